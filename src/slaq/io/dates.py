"""The dates of a table's rows, and the columns that hold them."""

from __future__ import annotations

import re
from array import array
from collections.abc import Iterable
from contextlib import suppress
from datetime import date

import numpy as np
from numpy.typing import NDArray

from slaq.io.headings import Column
from slaq.io.table import Table
from slaq.model.errors import ModelError
from slaq.model.fields import show

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*[,. ]+")
_TIME = re.compile(r"(?:T|,? +)(\d\d?):(\d\d)[\d:.,]* ?(?:([AP])M)?", re.IGNORECASE | re.ASCII)
# Also what is a date in another language, so that a warning can say that it is not understood.
_WORDY = re.compile(r"\d\d?\.?[- ](?:de )?[^\W\d]{3,10}\.?[- ](?:de )?(?:19|20)\d\d")
# A spreadsheet's count of days, from 2009 to 2036. It could be a counter, so it is only warned of.
_SERIAL = re.compile(r"4\d{4}")
_LONGEST = 80  # Characters of a cell that are read.
_MOST_DATES = 100_000  # Far more days than any trace has.
_MOST_COLUMNS = 8  # Each takes work in every row.


class AmbiguousDateError(ModelError):
    """The dates change, by a number of days that depends on how they are read."""


class Dates:
    """A date for each row. Only all of them tell 1 February from 2 January, so they are read last.

    `named` says that the user chose the column, and `guessed` that only its cells mark it.
    """

    def __init__(self, column: Column, *, named: bool = False, guessed: bool = False) -> None:
        self.column, self.named, self.guessed = column, named, guessed
        self._numbers: dict[str, int] = {"": -1}
        self._lines: list[int] = []  # Where each date first is.
        self._rows, self._minutes = array("i"), array("h")
        self._excess = 0  # The first line with a date too many.

    def __len__(self) -> int:
        """Return the number of different dates so far."""
        return len(self._lines)

    def add(self, cell: str, line: int) -> None:
        text, minutes = _parts(cell)
        if text not in self._numbers:
            if len(self._lines) == _MOST_DATES:
                self._excess = self._excess or line
                return
            self._numbers[text] = len(self._lines)
            self._lines.append(line)
        self._rows.append(self._numbers[text])
        self._minutes.append(minutes)

    @property
    def filled(self) -> NDArray[np.bool_]:
        return np.asarray(self._rows) >= 0

    @property
    def minutes(self) -> NDArray[np.int64]:
        """The time of day that follows each date, or 0."""
        return np.asarray(self._minutes, np.int64)

    def days(self) -> NDArray[np.int64]:
        """Return the days from the first date to that of each row, or 0 where it has none."""
        if self._excess:
            raise ModelError(f"line {self._excess}: there are over {_MOST_DATES:,} dates")
        if len(self) == 1 and not self.named:
            return np.zeros(len(self._rows), np.int64)
        texts = list(self._numbers)[1:]
        readings = [[_ordinal(text, day_first) for text in texts] for day_first in (True, False)]
        valid = [np.array(days) - days[0] for days in readings if all(days)]
        if not valid:
            wrong = max(days.index(0) for days in readings)
            error, problem = ModelError, "is not understood"
        elif (valid[0] != valid[-1]).any():
            wrong = int((valid[0] != valid[-1]).argmax())
            error, problem = (
                AmbiguousDateError,
                "is ambiguous, as the day or the month may come first",
            )
        else:
            return np.asarray(np.append(valid[0], 0)[np.asarray(self._rows)], np.int64)
        raise error(
            f"line {self._lines[wrong]}: the date {show(texts[wrong])} {problem}; "
            "write it like 2024-01-31"
        )


def find_dates(table: Table, named: bool) -> list[Dates]:
    """Return the column that the user named, or else those whose heading or cells say dates."""
    found = [Dates(column, named=named) for column in table.found.get("date", ())]
    if not named:
        found += [Dates(x, guessed=True) for x in table.others() if _has_dates(x, table.sample(x))]
    return found[:_MOST_COLUMNS]


def _has_dates(column: Column, cells: list[str]) -> bool:
    if not cells:
        return False
    if all(map(_SERIAL.fullmatch, cells)):
        return cells == sorted(cells) and not column.mentions("port|seq|^no$|number|id$")
    # Two of three, so that a damaged cell does not hide the column.
    return sum(_is_date(cells[n]) for n in (0, len(cells) // 2, -1)) > 1


def _is_date(cell: str) -> bool:
    text, _ = _parts(cell)
    if text.isdecimal() and not text.startswith("20"):  # Likelier a counter.
        return False
    return bool(_ordinal(text, True) or _ordinal(text, False) or _WORDY.fullmatch(text))


def _parts(cell: str) -> tuple[str, int]:
    """Part a date from the time that may follow it, which is returned in minutes."""
    text = cell.strip()[:_LONGEST]
    if ":" not in text or not (match := _TIME.search(text)):
        return text, 0
    hour = int(match[1]) % 12 + 12 * (match[3] in "Pp") if match[3] else int(match[1])
    return text[: match.start()], 60 * hour + int(match[2])


def _ordinal(text: str, day_first: bool) -> int:
    """Return the number of a date's day, or 0 if it is no date."""
    with suppress(ValueError, OverflowError):
        if match := re.fullmatch(r"(\d{4})/(\d{3})", text):  # Wireshark's day of the year.
            return date(int(match[1]), 1, 1).toordinal() + int(match[2]) - 1
        if match := re.fullmatch(r"(\d{4})(\d\d)(\d\d)", text):
            return _day(match.groups())
        parts = re.split(r"[-/., ]+", _WEEKDAY.sub("", text.lower()))
        if len(parts) == 3:
            named = next((n for n in (0, 1) if parts[n][:3] in _MONTHS), None)
            if named is not None:
                parts[named], day_first = str(_MONTHS.index(parts[named][:3]) + 1), bool(named)
            if len(parts[0]) == 4:
                return _day(parts)
            # Nobody who writes a date with points puts the month first.
            dotted = "." in text and named is None
            day, month = parts[:2] if day_first or dotted else parts[1::-1]
            return _day((f"20{parts[2]}" if len(parts[2]) == 2 else parts[2], month, day))
    return 0


def _day(parts: Iterable[str]) -> int:
    return date(*map(int, parts)).toordinal()

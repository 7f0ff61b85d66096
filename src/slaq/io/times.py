"""A table's times: numbers, times of day, or dates with them."""

from __future__ import annotations

import re
from array import array
from collections.abc import Iterable
from contextlib import suppress
from datetime import date
from decimal import Context, Decimal

import numpy as np
from numpy.typing import NDArray

from slaq.io.cells import Numbers
from slaq.io.records import LARGEST_NUMBER
from slaq.model.distributions import Array
from slaq.model.errors import ModelError
from slaq.model.fields import show

_CLOCK = re.compile(
    r"(?:(?P<day>[\w ,./-]{5,20}?)(?:T|,? +))?([01]?\d|2[0-3]):([0-5]\d):([0-5]\d)"
    r"(?:[.,](\d{1,18}))?(?: ?([AaPp])[Mm]\b)? ?(?P<zone>[-+]\d\d(?::?\d\d)?|[^\W\d][^\d:]{0,60})?"
)
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
# Hours east of UTC. They matter only where a table changes its zone, as for summer time.
_ZONES = {
    **dict.fromkeys(("", "Z", "UTC", "GMT", "WET"), 0),
    **{"WEST": 1, "BST": 1, "CET": 1, "CEST": 2, "EET": 2, "EEST": 3, "AEST": 10, "AEDT": 11},
    **{"EDT": -4, "EST": -5, "CDT": -5, "CST": -6, "MDT": -6, "MST": -7, "PDT": -7, "PST": -8},
}
_EXACT = Context(prec=80, traps=[])  # More than the 70 digits that `Numbers` admits.
_DIGITS = 18  # Of a fraction of a second, which then fits an integer of 64 bits.
_DAY = 86_400
_LATE = 60  # Seconds by which a row may be out of order across midnight.
_MOST_DATES = 100_000  # Far more days than any trace has.


class Times:
    """Reads times as offsets from the first, in decimals: a float has no room for epoch ns."""

    def __init__(self, grouping: str, unit: float) -> None:
        self.form: str | None = None  # "number", "date" or "time of day".
        self._numbers, self._unit = Numbers("time", grouping), unit
        self._origin = Decimal(0)
        self._seconds, self._fractions = array("d"), array("q")
        # Only the whole column tells 1 February from 2 January, so dates are read at the end.
        self._dates: dict[tuple[str, str], int] = {}  # With their zones, and numbered.
        self._lines: list[int] = []  # Where each of them first is.
        self._date_of_row, self._day = array("I"), ""

    def add(self, cell: str, day: str, line: int) -> None:
        """Take a row's time, and the cell of its date column; a blank one repeats the last."""
        day, zone = day.strip() or self._day, ""
        self._day = day
        if ":" in cell:
            match = _CLOCK.fullmatch(cell.strip())
            if match is None:
                raise ModelError(
                    f"line {line}: the time {show(cell.strip())} is not understood; "
                    "write seconds, or a date such as 2024-01-31 12:00:00.000123"
                )
            own, hours, minutes, seconds, fraction, half, zone = match.groups("")
            form, day = "date" if own else "time of day", own or day
            hour = int(hours) % 12 + 12 * (half in "Pp") if half else int(hours)
            self._seconds.append(3600 * hour + 60 * int(minutes) + int(seconds))
            self._fractions.append(int(fraction.ljust(_DIGITS, "0")))
        else:
            form, value = "number", Decimal(self._numbers.read(cell, line))
            if self.form is None:
                self._origin = value
            offset = float(_EXACT.subtract(value, self._origin)) * self._unit
            if not -LARGEST_NUMBER < offset < LARGEST_NUMBER:
                raise ModelError(f"line {line}: the time {show(cell)} is out of range")
            self._seconds.append(offset)
        if form != self.form:
            if self.form:
                raise ModelError(
                    f"line {line}: the time is a {form}, but the first is a {self.form}"
                )
            self.form = form
        if (day, zone) not in self._dates:
            if len(self._lines) == _MOST_DATES:
                raise ModelError(f"line {line}: there are over {_MOST_DATES:,} dates; split it")
            self._dates[day, zone] = len(self._lines)
            self._lines.append(line)
        self._date_of_row.append(self._dates[day, zone])

    def finish(self, warnings: list[str]) -> Array:
        """Return the seconds since the first row."""
        self._numbers.finish()
        seconds, which = np.frombuffer(self._seconds), np.asarray(self._date_of_row)
        if self.form == "number":
            return seconds if len(self._dates) == 1 else self._beside_dates(seconds, warnings)
        seconds = seconds - self._zones()[which]
        if any(day for day, _ in self._dates):
            seconds += self._days()[which]
        else:
            seconds += _DAY * _midnights(seconds, warnings)
        borrowed, fractions = np.divmod(
            np.asarray(self._fractions) - self._fractions[0], 10**_DIGITS
        )
        return np.asarray(seconds - seconds[0] + borrowed + fractions / 10**_DIGITS)

    def _beside_dates(self, seconds: Array, warnings: list[str]) -> Array:
        """Tell a clock that runs on from one that starts again each day."""
        first = float(self._origin) * self._unit
        if not 0 <= first + seconds.min() <= first + seconds.max() <= _DAY:
            return seconds
        try:
            days = self._days()[np.asarray(self._date_of_row)]
        except ModelError as error:
            warnings.append(f"the date column is not used: {error}")
            return seconds
        runs_on = np.ptp(days) <= _DAY and (np.diff(seconds)[np.diff(days) > 0] >= 0).all()
        if runs_on:
            warnings.append(
                "the date changes, and the times are taken to run on across it; if they count "
                "from each midnight, write them like 12:00:00.5"
            )
            return seconds
        warnings.append("the times are taken to count from the midnight of each row's date")
        return np.asarray(seconds + days)

    def _zones(self) -> Array:
        if len({zone for _, zone in self._dates}) == 1:
            return np.zeros(len(self._dates))
        offsets = []
        for (_, zone), line in zip(self._dates, self._lines, strict=True):
            if zone in _ZONES:
                offsets.append(3600 * _ZONES[zone])
            elif zone[0] in "+-":
                digits = zone[1:].replace(":", "").ljust(4, "0")
                offsets.append(int(f"{zone[0]}60") * (60 * int(digits[:2]) + int(digits[2:])))
            else:
                raise ModelError(
                    f"line {line}: the time zone changes, and {show(zone)} is not known; "
                    "export the times in UTC, or as seconds since the epoch"
                )
        return np.array(offsets, float)

    def _days(self) -> Array:
        """Return the seconds from the first date to each."""
        texts = [day for day, _ in self._dates]
        if len(set(texts)) == 1 and self.form != "date":
            return np.zeros(len(texts))
        readings = [[_ordinal(text, day_first) for text in texts] for day_first in (True, False)]
        valid = [np.array(days) - days[0] for days in readings if all(days)]
        if not valid:
            wrong = max(days.index(0) for days in readings)
            problem = "is not understood"
        elif (valid[0] != valid[-1]).any():
            wrong = int((valid[0] != valid[-1]).argmax())
            problem = "is ambiguous, as the day or the month may come first"
        else:
            return np.asarray(valid[0] * _DAY, float)
        raise ModelError(
            f"line {self._lines[wrong]}: the date {show(texts[wrong])} {problem}; "
            "write it like 2024-01-31"
        )


def _midnights(seconds: Array, warnings: list[str]) -> NDArray[np.int64]:
    """Return the days that have passed at each time of day."""
    steps = np.diff(seconds, prepend=seconds[0])
    forward = steps < -_DAY / 2
    if forward.any():
        warnings.append(
            "the times of day pass midnight and have no dates; where they fall by over 12 hours, "
            "the next day is taken to begin"
        )
        return np.cumsum(forward) - np.cumsum(steps > _DAY - _LATE)
    return np.zeros(len(seconds), np.int64)


def _ordinal(text: str, day_first: bool) -> int:
    """Return the number of a date's day, or 0 if it is no date."""
    with suppress(ValueError, OverflowError):
        if match := re.fullmatch(r"(\d{4})/(\d{3})", text):  # Wireshark's day of the year.
            return date(int(match[1]), 1, 1).toordinal() + int(match[2]) - 1
        if match := re.fullmatch(r"(\d{4})(\d\d)(\d\d)", text):
            return _day(match.groups())
        # A spreadsheet may write a date with a time of 0.
        parts = re.split(r"[-/., ]+", re.sub(r"[T ]0?0:00(:00)?$", "", text.lower()))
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

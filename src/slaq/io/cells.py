"""Numbers and times in the cells of a table."""

from __future__ import annotations

import re
from datetime import UTC, datetime, timedelta
from decimal import Context, Decimal

from slaq.model.errors import ModelError
from slaq.model.fields import show
from slaq.model.units import dimension_of, parse

_NUMBER = re.compile(r"[-+]?(?=[.,]?\d)\d{0,30}(?:([.,])\d{0,40})?(?:[eE][-+]?\d{1,3})?", re.ASCII)
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_CLOCK = re.compile(
    r"(\d{4}-\d\d-\d\d[T ])?(\d\d?:\d\d:\d\d)(?:[.,](\d{1,18}))? ?(Z|[-+]\d\d:?\d\d)?", re.ASCII
)
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_EXACT = Context(prec=80, traps=[])  # More than the 70 digits that `_NUMBER` admits.
_LONGEST_SYMBOL = 3  # Letters, as in KiB; a longer unit is taken for a word.
_SPELLINGS = {
    **dict.fromkeys(("second", "seconds", "secs"), "s"),
    **dict.fromkeys(("milliseconds", "millis"), "ms"),
    **dict.fromkeys(("microseconds", "micros"), "us"),
    **dict.fromkeys(("nanoseconds", "nanos"), "ns"),
    **dict.fromkeys(("b", "octets"), "B"),
}


def unit_size(unit: str, dimension: str) -> float:
    """Return the seconds or bytes in the unit of a heading; 1 if it has none."""
    if not unit:
        return 1.0
    # Letter case tells kB from kb, but means nothing in a time or in a whole word.
    spelt = unit if dimension == "data" and len(unit) <= _LONGEST_SYMBOL else unit.lower()
    try:
        amount = parse(f"1 {_SPELLINGS.get(spelt.lower(), spelt)}", "unit", dimension)
    except ModelError:
        amount = 0.0
    if dimension_of(amount) is None:
        known = "s, ms, us or ns" if dimension == "time" else "B, kB, KiB or bits"
        raise ModelError(f"the header has the unknown unit {show(unit)}; use {known}")
    return float(amount)


class Numbers:
    """Reads one column, whose decimal mark is a point or a comma throughout.

    `grouping` holds the marks that might instead group thousands there, as in 1,500.
    """

    def __init__(self, name: str, grouping: str) -> None:
        self._name, self._grouping = name, grouping
        self._mark: str | None = None
        self._proven = False  # Whether some value shows that the mark is decimal.
        self._doubt: str | None = None

    def read(self, cell: str, line: int) -> str:
        """Return the number as Python spells it."""
        text = cell.strip()
        match = _NUMBER.fullmatch(text)
        if match is None:
            raise ModelError(
                f"line {line}: the {self._name} {show(text)} is not a plain number; write digits "
                "with no grouping, and put any unit in the header"
            )
        mark = match[1]
        if mark and not (self._proven and mark == self._mark):
            if self._mark not in (None, mark):
                raise ModelError(
                    f"line {line}: the {self._name} {text!r} has {mark!r} where others have "
                    f"{self._mark!r}; use one decimal mark, and do not group digits"
                )
            self._mark = mark
            self._proven = not (mark in self._grouping and _GROUPED.fullmatch(text))
            self._doubt = self._doubt or f"line {line}: the {self._name} {text!r}"
        return text.replace(",", ".") if mark == "," else text

    def finish(self) -> None:
        """Refuse the column if nothing in it settled what its mark means."""
        if self._doubt and not self._proven:
            raise ModelError(
                f"{self._doubt} is ambiguous, as {self._mark!r} may group thousands; "
                "write it ungrouped, or with four decimals"
            )


class Times(Numbers):
    """Reads times as offsets from the first, in decimals: a float has no room for epoch ns."""

    def __init__(self, grouping: str) -> None:
        super().__init__("time", grouping)
        self._origin: Decimal | None = None
        self.form: str | None = None  # "number", "date" or "time of day".

    def offset(self, cell: str, line: int) -> float:
        if ":" in cell:
            form, value = _clock(cell.strip(), line)
        else:
            form, value = "number", Decimal(self.read(cell, line))
        if self._origin is None:
            self._origin, self.form = value, form
        if form != self.form:
            raise ModelError(f"line {line}: the time is a {form}, but the first is a {self.form}")
        return float(_EXACT.subtract(value, self._origin))


def _clock(text: str, line: int) -> tuple[str, Decimal]:
    match = _CLOCK.fullmatch(text)
    try:
        if match is None:
            raise ValueError
        day, clock, fraction, zone = match.groups()
        moment = datetime.fromisoformat(f"{day or '1970-01-01 '}{clock:0>8}{zone or 'Z'}")
    except ValueError:
        raise ModelError(
            f"line {line}: the time {show(text)} is not understood; "
            "write seconds, or a date such as 2024-01-31 12:00:00.000123"
        ) from None
    seconds = (moment - _EPOCH) // timedelta(seconds=1)
    return "date" if day else "time of day", _EXACT.add(seconds, Decimal(f"0.{fraction or 0}"))

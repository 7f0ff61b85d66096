"""Numbers and units in the cells of a table."""

from __future__ import annotations

import re

from slaq.model.errors import ModelError
from slaq.model.fields import show
from slaq.model.units import dimension_of, parse

_NUMBER = re.compile(r"[-+]?(?=[.,]?\d)\d{0,30}(?:([.,])\d{0,40})?(?:[eE][-+]?\d{1,3})?", re.ASCII)
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_LONGEST_SYMBOL = 3  # Letters, as in KiB; a longer unit is taken for a word.
# Headings have these besides the model's names of units.
_SPELLINGS = {"secs": "s", "millis": "ms", "micros": "us", "nanos": "ns", "b": "B"}


def is_unit(text: str, dimension: str | None) -> bool:
    """Tell whether `text` is a unit of that dimension."""
    try:
        return bool(text and dimension and unit_size(text, dimension))
    except ModelError:
        return False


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

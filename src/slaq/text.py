"""Users' text as it is written out: it stays text in a terminal, a table or a spreadsheet."""

from __future__ import annotations

import math
import unicodedata
from collections.abc import Callable, Container, Sequence


def printable(text: str) -> str:
    """Spell out control characters."""
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)


def inert(text: str) -> str:
    """Put an apostrophe in front of what a spreadsheet would run as a formula."""
    formula = text.lstrip().startswith(tuple("=+-@＝＋－＠")) or text.startswith(("\t", "\r", "\n"))
    return "'" + text if formula else text


def finite(value: float | None) -> float | None:
    """Return a plain float, or None for what strict JSON cannot hold."""
    return float(value) if value is not None and math.isfinite(value) else None


def width(text: str) -> int:
    """Return the columns that a text takes in a terminal."""
    visible = (char for char in text if not unicodedata.combining(char))
    return sum(2 if unicodedata.east_asian_width(char) in "WF" else 1 for char in visible)


def table_lines(
    rows: Sequence[Sequence[str]],
    right: Container[int] = (),
    escape: Callable[[str], str] = printable,
) -> list[str]:
    """Lay `rows` out in columns, with those numbered in `right` aligned to the right."""
    cells = [[escape(cell) for cell in row] for row in rows]
    widths = [max(map(width, column)) for column in zip(*cells, strict=True)]

    def pad(cell: str, column: int) -> str:
        fill = " " * (widths[column] - width(cell))
        return fill + cell if column in right else cell + fill

    return ["  ".join(pad(cell, i) for i, cell in enumerate(row)).rstrip() for row in cells]

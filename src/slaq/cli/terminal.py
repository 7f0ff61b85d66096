"""Tables and a progress bar that are safe on any terminal."""

from __future__ import annotations

import os
import sys
import time
import unicodedata
from collections.abc import Callable, Container, Sequence
from contextlib import suppress


def escape(text: str) -> str:
    """Spell out control characters, and those that standard output cannot encode."""
    text = "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    return text.encode(encoding, "backslashreplace").decode(encoding)


def format_table(rows: Sequence[Sequence[str]], right: Container[int] = ()) -> str:
    """Lay `rows` out in columns, with those numbered in `right` aligned to the right."""
    cells = [[escape(cell) for cell in row] for row in rows]
    widths = [max(map(_width, column)) for column in zip(*cells, strict=True)]

    def pad(cell: str, column: int) -> str:
        fill = " " * (widths[column] - _width(cell))
        return fill + cell if column in right else cell + fill

    lines = ("  ".join(pad(cell, column) for column, cell in enumerate(row)) for row in cells)
    return "\n".join(line.rstrip() for line in lines)


def _width(text: str) -> int:
    visible = (char for char in text if not unicodedata.combining(char))
    return sum(2 if unicodedata.east_asian_width(char) in "WF" else 1 for char in visible)


class ProgressBar:
    """A one-line bar on standard error, drawn only on a terminal and wiped at the end."""

    _CELLS = 24
    _PAUSE = 0.1  # Seconds between drawings.

    def __init__(self, label: str) -> None:
        self._label = label
        self._enabled = sys.stderr is not None and sys.stderr.isatty()
        self._drawn = 0  # The width of the line on the screen.
        self._due = 0.0

    def __enter__(self) -> Callable[[float], None]:
        """Return the callback that takes the fraction done."""
        self._update(0.0)
        return self._update

    def __exit__(self, *_: object) -> None:
        if self._drawn:
            # Two more columns, for the ^C that a terminal echoes.
            print("\r" + " " * (self._drawn + 2), end="\r", file=sys.stderr, flush=True)

    def _update(self, fraction: float) -> None:
        if not self._enabled or time.monotonic() < self._due:
            return
        self._due = time.monotonic() + self._PAUSE
        done = min(1.0, max(0.0, fraction))
        line = f"[{'#' * int(done * self._CELLS):.<{self._CELLS}}] {done:4.0%} {self._label}"
        # A line that wraps cannot be drawn over.
        room = max(_columns() - 3, 0)
        while _width(line) > room:
            line = line[: min(room, len(line) - 1)]
        line += " " * (self._drawn - _width(line))
        self._drawn = _width(line)
        print("\r" + line, end="", file=sys.stderr, flush=True)


def _columns() -> int:
    with suppress(OSError, ValueError):
        return os.get_terminal_size(sys.stderr.fileno()).columns or 80
    return 80

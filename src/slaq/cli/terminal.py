"""Tables, JSON, messages and a progress bar that are safe on any terminal."""

from __future__ import annotations

import argparse
import json
import os
import sys
import time
from collections.abc import Callable, Container, Iterable, Sequence
from contextlib import suppress

from slaq.cli.flags import in_flags
from slaq.text import printable, table_lines, width

_DEFAULT_COLUMNS = 80  # The customary width, for a terminal that does not tell its own.


def escape(text: str) -> str:
    """Spell out control characters, and those that standard output cannot encode."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    return printable(text).encode(encoding, "backslashreplace").decode(encoding)


def format_table(rows: Sequence[Sequence[str]], right: Container[int] = ()) -> str:
    return "\n".join(table_lines(rows, right, escape))


def format_warnings(warnings: Iterable[str], args: argparse.Namespace) -> str:
    """Return a line for each different warning, in the words of the command's flags."""
    return "\n".join(escape(f"warning: {in_flags(text, args)}") for text in dict.fromkeys(warnings))


def format_json(document: object) -> str:
    """Return strict JSON, which has no NaN and no infinity."""
    return json.dumps(document, indent=2, allow_nan=False)


def tell(message: str) -> None:
    """Print a line on standard error, if that is open."""
    if sys.stderr is not None:
        with suppress(OSError):
            print(f"slaq: {escape(message)}", file=sys.stderr)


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
        while width(line) > room:
            line = line[: min(room, len(line) - 1)]
        line += " " * (self._drawn - width(line))
        self._drawn = width(line)
        print("\r" + line, end="", file=sys.stderr, flush=True)


def _columns() -> int:
    with suppress(OSError, ValueError):
        return os.get_terminal_size(sys.stderr.fileno()).columns or _DEFAULT_COLUMNS
    return _DEFAULT_COLUMNS

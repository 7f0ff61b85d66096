"""Tables as people save them: finding the separator, the header and the rows."""

from __future__ import annotations

import csv
import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from itertools import chain, islice
from typing import BinaryIO, NamedTuple

from slaq.io.text import read_lines
from slaq.model.errors import ModelError
from slaq.model.fields import show

# The comma comes late, since it may be a decimal mark. None is any run of spaces.
_SEPARATORS = ("\t", ";", "|", ",", None)
_MOST_TITLE = 100  # Lines searched for the table's start, so that a wrong file fails soon.
_MOST_HEADINGS = 1000  # Matching them is slow, and is tried on every line of the title.
_LONGEST_HEADING = 100  # Characters that are matched, for the same reason.
_FIGURE = re.compile(r"[-+]?[.,]?\d[-+\d.,:eETZ]{0,60} ?%?")
_WORD = re.compile(r'"([^"]*)"|(\S+(?:\s[(\[]\S{1,20}[)\]])?)')
_BLANK = ' \t\n,;|"\xa0'


class Column(NamedTuple):
    """Where a column is, and the unit in its heading, if any."""

    position: int
    unit: str = ""


class Table:
    """The rows of a file, with its columns found by heading or else by position.

    `headings` has a pattern for each role; the first two roles are required. A heading is matched
    in lower case with spaces between its words, and whatever follows the pattern is its unit.
    """

    def __init__(self, file: BinaryIO, headings: Mapping[str, str], example: str) -> None:
        self._headings, self._example = headings, example
        self._lines = (item for item in read_lines(file) if item[1].strip(_BLANK))
        self._head = list(islice(self._lines, _MOST_TITLE))
        self.cut_off: int | None = None  # The last line, if it is incomplete.
        self._free_text = False  # Whether the last column may hold the separator.
        start, self.separator, cells, columns = self._find_start()
        self.has_header = columns is not None
        self.title = self._head[:start]
        self._head = self._head[start + self.has_header :]
        self._width = len(cells)
        self.columns = columns or self._by_position(cells)

    def __iter__(self) -> Iterator[tuple[int, list[str]]]:
        separator, width = self.separator, self._width
        # Between spaces, a missing cell would shift the others.
        least = max(item.position for item in self.columns.values()) + 1 if separator else width
        for number, line in chain(self._head, self._lines):
            if line[0] == "#" and not self._is_row(line):
                continue
            cells = _split(line, separator)
            if line[-1] != "\n" and (len(cells) < least or line.count('"') % 2):
                self.cut_off = number
            elif len(cells) < least or (
                len(cells) > width and not self._free_text and "".join(cells[width:]).strip()
            ):
                raise ModelError(
                    f"line {number} has {len(cells)} columns where the table has {width}: "
                    f"{show(line.strip())}; mend or remove it"
                )
            else:
                yield number, cells

    def _is_row(self, line: str) -> bool:
        """Tell a row whose first cell starts with # from a comment."""
        cells = _split(line, self.separator)
        if len(cells) != self._width:
            return False
        return any(_FIGURE.fullmatch(cells[c.position].strip()) for c in self.columns.values())

    def _find_start(self) -> tuple[int, str | None, list[str], dict[str, Column] | None]:
        for start, (number, line) in enumerate(self._head):
            for separator in _SEPARATORS:
                cells = _filled(_split(line.lstrip("#"), separator))
                columns = self._by_heading(cells, number)
                if columns and self._heads_rows(start, separator, columns):
                    self._free_text = cells[-1].lower() == "info"
                    return start, separator, cells, columns
                if line[0] != "#" and len(cells) > 1 and all(map(_FIGURE.fullmatch, cells[:2])):
                    return start, separator, cells, None
        if not self._head:
            raise ModelError("the file is empty")
        number, line = self._head[0]
        raise ModelError(
            f"found no table; line {number} is {show(line.strip())}. "
            f"Give rows of numbers under a header such as {self._example!r}"
        )

    def _heads_rows(self, start: int, separator: str | None, columns: Mapping[str, Column]) -> bool:
        """Tell a header from a title such as "Time and size of packets"."""
        if separator is not None:
            return True
        rows = (line for _, line in self._head[start + 1 :] if line[0] != "#")
        cells = _split(next(rows, ""), None)
        first = columns[next(iter(self._headings))].position
        heading = _split(self._head[start][1].lstrip("#"), None)
        return len(cells) == len(heading) and bool(_FIGURE.fullmatch(cells[first]))

    def _by_heading(self, cells: Sequence[str], number: int) -> dict[str, Column] | None:
        if len(cells) > _MOST_HEADINGS:
            return None
        found: dict[str, list[Column]] = {}
        for position, cell in enumerate(cells):
            name = unicodedata.normalize("NFKC", cell[:_LONGEST_HEADING]).replace("\u03bc", "u")
            name = re.sub(r"(?<=[a-z]{3})(?=[A-Z])", " ", name)
            name = " ".join(re.sub(r"[-_.()\[\]/]", " ", name).split())
            for role, pattern in self._headings.items():
                if match := re.fullmatch(rf"(?:{pattern})(?: (?:in )?(?P<unit>\S+))?", name, re.I):
                    found.setdefault(role, []).append(Column(position, match["unit"] or ""))
                    break
        if not all(role in found for role in islice(self._headings, 2)):
            return None
        for role, columns in found.items():
            if len(columns) > 1:
                one, other = (show(cells[item.position]) for item in columns[:2])
                raise ModelError(
                    f"line {number}: both {one} and {other} could be the {role}; rename one"
                )
        return {role: columns[0] for role, columns in found.items()}

    def _by_position(self, cells: Sequence[str]) -> dict[str, Column]:
        advice = f"start the table with a header such as {self._example!r}"
        # What could be a header that is not understood, or a damaged row, is no title.
        for number, line in self.title[-1:]:
            above = _filled(_split(line.lstrip("#"), self.separator))
            if len(above) == len(cells) or (self.separator and len(above) > 1 and line[0] != "#"):
                raise ModelError(
                    f"line {number} is neither a row of numbers nor a known header: "
                    f"{show(line.strip())}; {advice}"
                )
        if len(cells) > min(len(self._headings), 3) or any(map(_FIGURE.fullmatch, cells[2:])):
            raise ModelError(
                f"line {self._head[0][0]} has {len(cells)} columns, and nothing says which is "
                f"which; {advice}"
            )
        return {role: Column(n) for n, role in enumerate(islice(self._headings, len(cells)))}


def _split(line: str, separator: str | None) -> list[str]:
    if separator is None:
        if '"' in line or "(" in line or "[" in line:
            return [quoted or word for quoted, word in _WORD.findall(line)]
        return line.split()
    if '"' not in line:
        return line.split(separator)
    # Line by line, so that a stray quote cannot swallow the rows after it.
    return next(csv.reader([line.rstrip("\n")], delimiter=separator, skipinitialspace=True))


def _filled(cells: Sequence[str]) -> list[str]:
    """Strip the cells, and drop the empty ones that spreadsheets leave at the end."""
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells

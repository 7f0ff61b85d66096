"""Tables as people save them: finding the separator, the header and the rows."""

from __future__ import annotations

import csv
import re
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from itertools import chain, islice
from typing import BinaryIO

from slaq.io.headings import Column, Columns, Roles
from slaq.io.text import read_lines
from slaq.model.errors import ModelError
from slaq.model.fields import show

# The comma comes late, since it may be a decimal mark. None is any run of spaces.
_SEPARATORS = ("\t", ";", "|", ",", None)
_MOST_TITLE = 100  # Lines searched for the table's start, so that a wrong file fails soon.
_MOST_OTHERS = 1000  # Columns without a header that are looked at; each takes work in every row.
_CLOCK = r"\d\d?:\d\d:\d\d(?:\.\d{1,18})?"
# tshark writes frame.time with a comma and spaces, and by default without quotes.
_FRAME_TIME = rf"[A-Z][a-z]{{2}} [ \d]?\d, \d{{4}} {_CLOCK}"
_ZONE = r"[-+]\d{2,4}|(?:[A-Z][\w.]* ){1,4}Time|[A-Z]{3,5}"
_BARE_TIME = re.compile(rf"(?<![^\s,;|]){_FRAME_TIME}(?: (?:{_ZONE}))?")
_DATED = rf"(?:{_FRAME_TIME}|[-\d/.]{{8,10}} {_CLOCK})(?: ?(?:{_ZONE}|[-+]\d\d:\d\d|Z))?"
_FIGURE = re.compile(rf"[-+]?[.,]?\d[-+\d.,:eETZ]{{0,60}} ?%?|{_DATED}")
_WORD = re.compile(r'"([^"]*)"|(\S+(?:\s[(\[]\S{1,20}[)\]])?)')
_SINGLE_QUOTES = re.compile(r"[\s,;|]*'[^']*'(?![^\s,;|])")
# A field of tshark that a packet may have twice, as in a tunnel; it parts the values by commas.
_REPEATABLE = re.compile(r"(?:ip|ipv6|eth|vlan|mpls|udp|tcp)\.[\w.]+")
_INFO = ("info", "_ws.col.info")  # Wireshark's summary of a packet.
_QUOTE = "export with -E quote=d"
_BLANK = ' \t\n,;|"\xa0'


class Table:
    """The rows of a file, with its columns found by heading or else by position.

    `found` has the columns of each role, and `columns` the first of each.
    """

    def __init__(self, file: BinaryIO, roles: Roles, example: str) -> None:
        self._roles, self._example = roles, example
        self._lines = (item for item in read_lines(file) if item[1].strip(_BLANK))
        self._head = list(islice(self._lines, _MOST_TITLE))
        self.cut_off: int | None = None  # The last line, if it is incomplete.
        self.warnings: list[str] = []
        start, self.separator, cells, found = self._find_start()
        self.has_header = found is not None
        self.title, (number, line) = self._head[:start], self._head[start]
        self._head = self._head[start + self.has_header :]
        self._width = len(cells)
        self._headings = cells if self.has_header else [""] * min(len(cells), _MOST_OTHERS)
        # Whether the last column may hold the separator.
        self._free_text = self.has_header and cells[-1].lower() in _INFO
        if self.separator is None and cells[-1].lower() == _INFO[-1]:
            self.separator = " "  # Its words would make up for blank cells.
        self._most = None  # Cells in a row, if even blank ones beyond that may mean a shift.
        if self.separator == "," and any(map(_REPEATABLE.fullmatch, cells[:-1])):
            self._most = len(_split(line, ","))
        if found is None:
            self.found = self._by_position(cells)
        else:
            self.found = roles.settle(found, number, self.warnings)
            if self._head and (units := self._units(self._head[0][1], self.separator, self.found)):
                self.found = roles.with_units(self.found, units, self._head.pop(0)[0])
        self.columns = {role: columns[0] for role, columns in self.found.items()}

    def others(self) -> list[Column]:
        """Return the columns that have no role."""
        taken = {column.position for columns in self.found.values() for column in columns}
        return [Column(n, "", text) for n, text in enumerate(self._headings) if n not in taken]

    def sample(self, column: Column) -> list[str]:
        """Return the cells of a column that are filled in the first rows."""
        cells = (row[column.position] for row in self._first_rows if column.position < len(row))
        return list(filter(None, map(str.strip, cells)))

    @cached_property
    def _first_rows(self) -> list[list[str]]:
        lines = (line for _, line in self._head if line[0] != "#" or self._is_row(line))
        return [_cells(line, self.separator, self._width)[: self._width] for line in lines]

    def rows(
        self, lacks: Callable[[Sequence[str]], bool] = lambda _: False
    ) -> Iterator[tuple[int, list[str]]]:
        """Yield the number of each row, and a cell for each column.

        `lacks` tells whether an unended last line stops short of an optional cell that matters.
        """
        separator, most = self.separator, self._most
        ends = {role: max(x.position for x in items) + 1 for role, items in self.found.items()}
        used = max(len(self._headings), *ends.values())
        width = max(self._width, used)
        # Between spaces, a missing cell would shift the others. Editors strip blank last cells.
        least = max(end for role, end in ends.items() if role not in self._roles.optional)
        if separator is None:
            least = width
        for number, line in chain(self._head, self._lines):
            if line[0] == "#" and not self._is_row(line):
                continue
            cells = _cells(line, separator, width)
            count = len(cells)
            shifted = most is not None and count > most
            if line[-1] != "\n" and (count < least or line.count('"') % 2 or lacks(cells)):
                self.cut_off = number
            elif count < least or (
                count > width
                and not self._free_text
                and (shifted or "".join(cells[width:]).strip())
            ):
                raise ModelError(
                    f"line {number} has {count} columns where the table has {width}: "
                    f"{show(line.strip())}; {_QUOTE if shifted else 'mend or remove it'}"
                )
            else:
                if shifted:
                    most = None
                    self.warnings.append(
                        f"line {number} has more commas than the header; if a field has two "
                        f"values, as in a tunnel, later columns are misread, so {_QUOTE}"
                    )
                yield number, cells if count >= used else cells + [""] * (used - count)

    def _is_row(self, line: str) -> bool:
        """Tell a row whose first cell starts with # from a comment."""
        cells = _split(line, self.separator)
        if len(cells) != self._width:
            return False
        return any(_is_figure(cells, self.columns[role].position) for role in self._roles.required)

    def _find_start(self) -> tuple[int, str | None, list[str], Columns | None]:
        roles = self._roles
        places = [roles.numbered.get(role, n) for n, role in enumerate(roles.required)]
        by_position = len(roles.numbered) == len(roles.named)
        for start, (_, line) in enumerate(self._head):
            for separator in _SEPARATORS:
                cells = _filled(_split(line.lstrip("#"), separator))
                is_row = by_position and all(_is_figure(cells, place) for place in places)
                found = None if is_row else roles.find(cells)
                if found and self._heads_rows(start, separator, found):
                    return start, separator, cells, found
                if is_row and line[0] != "#":
                    return start, separator, _split(line, separator) if roles.named else cells, None
        if not self._head:
            raise ModelError("the file is empty")
        number, line = self._head[0]
        if roles.named:
            names = ", ".join(map(show, roles.named.values()))
            raise ModelError(
                f"found no table with the columns {names}, and a {' and a '.join(roles.required)}; "
                f"line {number} is {show(line.strip())}"
            )
        raise ModelError(
            f"found no table; line {number} is {show(line.strip())}. "
            f"Give rows of numbers under a header such as {self._example}"
        )

    def _heads_rows(self, start: int, separator: str | None, found: Columns) -> bool:
        """Tell a header from a title such as "Time and size of packets"."""
        if separator is not None and not self._roles.numbered:
            return True
        rows = (line for _, line in self._head[start + 1 :] if line[0] != "#")
        row = next(rows, "")
        if self._units(row, separator, found):
            row = next(rows, "")
        first = found[next(iter(self._roles.required))][0].position
        heading = _split(self._head[start][1].lstrip("#"), separator)
        cells = _cells(row, separator, len(heading))
        fits = separator or len(cells) == len(heading) or heading[-1].lower() == _INFO[-1]
        return bool(fits) and _is_figure(cells, first)

    def _units(self, line: str, separator: str | None, found: Columns) -> dict[str, str] | None:
        line, comment = line.lstrip("#"), line.startswith("#")
        cells = line.split() if separator is None else _split(line, separator)
        units = self._roles.units(found, cells)
        # A comment is free text, unless all that it has in these columns is units.
        return None if units and comment and not self._roles.are_known(units) else units

    def _by_position(self, cells: Sequence[str]) -> Columns:
        roles = self._roles
        advice = f"start the table with a header such as {self._example}"
        if roles.named:
            places = {role: n for n, role in enumerate(roles.required)} | roles.numbered
            if len(set(places.values())) < len(places) or max(places.values()) >= len(cells):
                raise ModelError(
                    f"line {self._head[0][0]} has {len(cells)} columns and no header; give each "
                    f"of {', '.join(places)} its own number, from 1"
                )
            return {role: [Column(n)] for role, n in places.items()}
        # What could be a header that is not understood, or a damaged row, is no title.
        for number, line in self.title[-1:]:
            above = _filled(_split(line.lstrip("#"), self.separator))
            if len(above) == len(cells) or (self.separator and len(above) > 1 and line[0] != "#"):
                raise ModelError(
                    f"line {number} is neither a row of numbers nor a known header: "
                    f"{show(line.strip())}; {advice}"
                )
        if len(cells) > min(len(roles.patterns), 3) or any(map(_FIGURE.fullmatch, cells[2:])):
            raise ModelError(
                f"line {self._head[0][0]} has {len(cells)} columns, and nothing says which is "
                f"which; {advice}"
            )
        return {role: [Column(n)] for n, role in enumerate(islice(roles.patterns, len(cells)))}


def _is_figure(cells: Sequence[str], position: int) -> bool:
    return position < len(cells) and bool(_FIGURE.fullmatch(cells[position].strip()))


def _cells(line: str, separator: str | None, width: int) -> list[str]:
    cells = _split(line, separator)
    if separator is None and len(cells) < width:
        # tshark shows a blank cell as a second space.
        spaced = _split(line.rstrip("\n"), " ")
        return spaced if len(spaced) == width else cells
    return cells


def _split(line: str, separator: str | None) -> list[str]:
    quote = "'" if "'" in line and _SINGLE_QUOTES.match(line) else '"'
    if ", " in line and separator in (",", " ", None) and quote not in line:
        line = _BARE_TIME.sub(r'"\g<0>"', line)
    if separator is None:
        if quote == "'":
            line = line.replace("'", '"')
        if '"' in line or "(" in line or "[" in line:
            return [quoted or word for quoted, word in _WORD.findall(line)]
        return line.split()
    if quote not in line:
        return line.split(separator)
    # Line by line, so that a stray quote cannot swallow the rows after it.
    rows = [line.rstrip("\n")]
    return next(
        csv.reader(rows, delimiter=separator, quotechar=quote, skipinitialspace=separator != " ")
    )


def _filled(cells: Sequence[str]) -> list[str]:
    """Strip the cells, and drop the empty ones that spreadsheets leave at the end."""
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells

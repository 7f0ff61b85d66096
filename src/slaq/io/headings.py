"""Which column of a table has which role, by its heading or by the user's word."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from slaq.io.cells import is_unit, unit_size
from slaq.model.errors import ModelError
from slaq.model.fields import show

_MOST_HEADINGS = 1000  # Matching them is slow, and is tried on every line of the title.
_LONGEST_HEADING = 100  # Characters that are matched, for the same reason.
_NO_UNIT = re.compile(r"|-+|h+:m+:s+\S*|yy\S*(?: \S+)?", re.IGNORECASE)


class Column(NamedTuple):
    """Where a column is, and the unit in its heading, if any."""

    position: int
    unit: str = ""
    heading: str = ""

    def __str__(self) -> str:
        return f"the column {show(self.heading) if self.heading else self.position + 1}"

    def option(self, role: str) -> str:
        """Spell the keyword that gives this column a role."""
        plain = re.fullmatch(r"[A-Za-z][\w.]{0,40}", self.heading, re.ASCII)
        name = f'"{self.heading}"' if plain else self.position + 1
        return f'columns={{"{role}": {name}}}'

    def mentions(self, pattern: str) -> bool:
        """Tell whether the pattern matches some of the heading's words."""
        return bool(re.search(pattern, _words(self.heading), re.IGNORECASE))


Columns = dict[str, list[Column]]  # By role, the likeliest first.


@dataclass(frozen=True)
class Roles:
    """The columns that a reader looks for.

    A heading is matched in any letter case with spaces between its words, and whatever follows the
    pattern is its unit.
    """

    patterns: Mapping[str, str]  # The first two roles are required.
    dimensions: tuple[str | None, str | None]  # Of those two.
    optional: Collection[str] = ()  # Roles that may have several columns, and blank cells.
    preferred: Sequence[str] = ()  # Headings that outrank others of their role, the best first.
    last_resort: str = r"(?!)"  # Matches headings that count only if no other has their role.
    named: Mapping[str, str] = field(default_factory=dict)  # The user's headings, or numbers.
    advice: str = "rename one"  # Where two columns could have a role.

    @property
    def required(self) -> dict[str, str | None]:
        return dict(zip(self.patterns, self.dimensions, strict=False))

    @property
    def numbered(self) -> dict[str, int]:
        """The positions that the user gave."""
        return {
            role: int(name) - 1
            for role, name in self.named.items()
            if re.fullmatch(r"[1-9]\d{0,5}", name)
        }

    def find(self, cells: Sequence[str]) -> Columns | None:
        """Return the columns that could have each role, or None if the cells are no header."""
        if len(cells) > _MOST_HEADINGS:
            return None
        found: Columns = {}
        for role in self.named:
            if not (columns := self._by_name(role, cells)):
                return None
            found[role] = columns
        taken = {column.position for columns in found.values() for column in columns}
        for position, cell in enumerate(cells):
            name = _words(cell)
            for role, pattern in self.patterns.items():
                if match := re.fullmatch(rf"(?:{pattern})(?: (?:in )?(?P<unit>\S+))?", name, re.I):
                    if role not in self.named and position not in taken:
                        column = Column(position, match["unit"] or "", cell)
                        found.setdefault(role, []).append(column)
                    break
        return found if all(role in found for role in self.required) else None

    def settle(self, found: Columns, line: int, warnings: list[str]) -> Columns:
        """Leave one column for each role that can have no more, or refuse."""
        settled = dict(found)
        for role, columns in found.items():
            if len(columns) == 1 or role in self.optional:
                continue
            best = [x for name in self.preferred for x in columns if x.heading.lower() == name][:1]
            if not best:
                plain = [x for x in columns if not re.match(self.last_resort, _words(x.heading))]
                columns = plain or columns
                best = columns if len(columns) == 1 else []
            if not best:
                # What follows the word in "time 2" or "time zone" is no unit.
                dimension = self.required.get(role)
                best = [x for x in columns if not x.unit or is_unit(x.unit, dimension)] or columns
                other = next(x for x in (*best[1:], *columns) if x != best[0])
                both = f"both {show(best[0].heading)} and {show(other.heading)} could be the {role}"
                advice = self.advice.replace("ROLE", role)
                if len(best) > 1:
                    raise ModelError(f"line {line}: {both}; {advice}")
                warnings.append(f"{both}, and the first of these is used; otherwise {advice}")
            settled[role] = best
        return settled

    def units(self, found: Columns, cells: Sequence[str]) -> dict[str, str] | None:
        """Return the units of the required roles, if the cells are a row of units."""
        units = {}
        for role in self.required:
            position = found[role][0].position
            text = cells[position].strip().strip("()[]").strip() if position < len(cells) else ""
            if re.search(r"\d", text) and (self.required[role] or text != "1"):
                return None
            units[role] = "" if _NO_UNIT.fullmatch(text) else _words(text).removeprefix("in ")
        measured = [(units[role], kind) for role, kind in self.required.items() if kind]
        if any(is_unit(unit, kind) for unit, kind in measured):
            return units
        # The row may give units for other columns only.
        unstated = not any(unit for unit, _ in measured)
        return units if unstated and not re.search(r"\d", "".join(cells)) else None

    def are_known(self, units: Mapping[str, str]) -> bool:
        return all(is_unit(units[role], kind) for role, kind in self.required.items() if kind)

    def with_units(self, found: Columns, units: Mapping[str, str], line: int) -> Columns:
        """Give the columns the units of a row of them, which their headings must not gainsay."""
        found = dict(found)
        for role, dimension in self.required.items():
            column, unit = found[role][0], units[role]
            if not unit or not dimension:
                continue
            if column.unit and unit_size(column.unit, dimension) != unit_size(unit, dimension):
                raise ModelError(
                    f"line {line} gives the unit {show(unit)} for {show(column.heading)}; keep one"
                )
            found[role] = [column._replace(unit=unit)]
        return found

    def _by_name(self, role: str, cells: Sequence[str]) -> list[Column]:
        name, dimension = self.named[role], self.required.get(role)
        if role in self.numbered:
            positions = [n for n in (self.numbered[role],) if n < len(cells)]
        else:
            positions = [n for n, cell in enumerate(cells) if cell == name] or [
                n
                for n, cell in enumerate(cells)
                if name.casefold() in (cell.casefold(), _without_unit(cell).casefold())
            ]
        columns = []
        for position in positions:
            cell = cells[position]
            _, _, last = _words(cell).partition(" ")
            last = last.rpartition(" ")[2]
            stated = _without_unit(cell) != cell or is_unit(last, dimension)
            columns.append(Column(position, last if stated else "", cell))
        return columns


def _without_unit(heading: str) -> str:
    if heading.endswith((")", "]")):
        return re.split(r"[(\[]", heading, maxsplit=1)[0].strip()
    return heading


def _words(heading: str) -> str:
    name = unicodedata.normalize("NFKC", heading[:_LONGEST_HEADING]).replace("\u03bc", "u")
    name = re.sub(r"(?<=[a-z]{3})(?=[A-Z])", " ", name.removeprefix("_ws.col."))
    return " ".join(re.sub(r"[-_.()\[\]/]", " ", name).split())

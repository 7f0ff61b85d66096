"""A table's classes: by name, or by the markings in its columns."""

from __future__ import annotations

import re
from array import array
from collections import Counter
from collections.abc import Collection, Sequence

import numpy as np
from numpy.typing import NDArray

from slaq.io.headings import Column
from slaq.io.markings import ABSENT, MARKINGS, Markings, choose_marks, spell_doubts
from slaq.io.records import UNCLASSIFIED
from slaq.io.table import Table
from slaq.model.dscp import code_point
from slaq.model.errors import ModelError
from slaq.model.fields import show
from slaq.model.traffic import MAX_CLASSES

MARKING_ROLES = ("dscp", "dsfield", "vlan", "mpls")
_BLANKS = ("", "-", "na", "n/a", "nan", "null", "none")  # As programs write a missing value.
# Wireshark's columns spell a VLAN priority out.
_PRIORITIES = (
    *("best effort", "background", "excellent effort", "critical applications"),
    *("video", "voice", "internetwork control", "network control"),
)
_MOST_KNOWN = 10_000  # Spellings that are remembered, so that each is read once.
_MOST_COLUMNS = 64  # Of markings; each takes a byte for every row.
_TWO_DSCPS = (
    "packets have two DSCPs that differ, as in a tunnel; the table does not say which is the "
    "outer, so the leftmost is used, and a DSCP column before a DS field"
)
# Words in other headings that suggest a marking, by the role that they would have.
_HINTS = {
    "dscp": r"dscp|code ?point",
    "dsfield": r"(?<![a-z])(?:tos(?:v[46])?|type of service|ds ?field|diffserv|tclass)(?![a-z])"
    r"|differentiated services|traffic class",
}
_BYTE = re.compile(r"0x0{0,6}[\da-f]{2}(?:,.*)?", re.IGNORECASE)  # As Wireshark writes one.

Marks = tuple[NDArray[np.uint8], list[str] | None]


def choose_marker(
    table: Table, marking: str | None, named: Collection[str]
) -> Labels | Codes | TrafficClass:
    """A class column comes before markings, and a column that the user names before both."""
    label, found = table.columns.get("class"), dict(table.found)
    if label and "class" in named:
        return Labels(label.position)
    asked = marking or any(role in named for role in MARKING_ROLES)
    chosen = {"dscp", "dsfield"}.intersection(named)
    for role in {"dscp", "dsfield"} - chosen if chosen else ():
        found.pop(role, None)
    # Wireshark calls IPv6's DS field so.
    is_field = (
        label and label.mentions("^traffic") and all(map(_BYTE.fullmatch, table.sample(label)))
    )
    if label and is_field and not chosen:
        found["dsfield"] = [*found.get("dsfield", ()), label]
    if label and not asked and not is_field:
        return Labels(label.position)
    if not marking and "dscp" not in found and "dsfield" not in found:
        marking = next((role for role in MARKING_ROLES if role in named), None)
    columns = [(x, role) for role in MARKING_ROLES for x in sorted(found.get(role, ()))]
    hinted = [
        (x, hint)
        for x in (() if chosen else table.others())
        if (hint := next((role for role, words in _HINTS.items() if x.mentions(words)), None))
    ]
    codes = Codes(columns, hinted[:_MOST_COLUMNS], marking, named)
    return TrafficClass(label, codes) if label and not asked else codes


class Labels:
    """Numbers the names in a class column."""

    def __init__(self, position: int) -> None:
        self._position, self._marks = position, array("B")
        self._known: dict[str, int] = {}

    def lacks(self, cells: Sequence[str]) -> bool:
        return self._position >= len(cells)

    def add(self, cells: Sequence[str], line: int) -> None:
        text = cells[self._position].strip()
        if text not in self._known:
            if "\ufffd" in text:
                raise ModelError(
                    f"line {line}: the class is not valid text; save the file as UTF-8"
                )
            if not 0 < len(text) <= 200:
                raise ModelError(f"line {line}: the class needs a name of 1 to 200 characters")
            if len(self._known) == MAX_CLASSES:
                raise ModelError(
                    f"line {line}: there are more than {MAX_CLASSES} classes; merge some"
                )
            self._known[text] = len(self._known)
        self._marks.append(self._known[text])

    def finish(self, warnings: list[str]) -> Marks:
        if len({name.casefold() for name in self._known}) < len(self._known):
            warnings.append("some classes differ only in letter case, and are kept apart")
        return np.frombuffer(self._marks, np.uint8), list(self._known)


class TrafficClass:
    """Reads a class column of bytes, which name classes unless some packet has none."""

    def __init__(self, column: Column, codes: Codes) -> None:
        self._column, self._codes = column, codes
        self._labels: Labels | None = Labels(column.position)

    def lacks(self, cells: Sequence[str]) -> bool:
        return (self._labels or self._codes).lacks(cells)

    def add(self, cells: Sequence[str], line: int) -> None:
        self._codes.add(cells, line)
        if not cells[self._column.position].strip():
            self._labels = None
        if self._labels:
            self._labels.add(cells, line)

    def finish(self, warnings: list[str]) -> Marks:
        if self._labels:
            warnings.append(
                f"{self._column} gives the classes their names, but seems to be IPv6's DS field; "
                'to go by its DSCP, choose marking="dscp"'
            )
        return (self._labels or self._codes).finish(warnings)


class Codes:
    """Reads the columns of DSCPs, DS fields, VLAN priorities and MPLS traffic classes, if any.

    Each comes with its role, in order of precedence. The `hinted` ones are only warned of.
    """

    def __init__(
        self,
        columns: Sequence[tuple[Column, str]],
        hinted: Sequence[tuple[Column, str]],
        marking: str | None,
        named: Collection[str],
    ) -> None:
        if len(columns) > _MOST_COLUMNS:
            raise ModelError(f"the table has over {_MOST_COLUMNS} columns of markings; remove some")
        self._columns, self._used = [*columns, *hinted], len(columns)
        self._marking, self._named = marking, named
        self._errors: dict[int, ModelError] = {}  # The first of each column that cannot be read.
        if marking and not self._readable(marking):
            raise ModelError(
                f'the table has no column for marking="{marking}"; '
                f'name it, as with columns={{"{marking}": "HEADING"}}'
            )
        self._known: dict[tuple[str, ...], bytes] = {}
        self._rows = bytearray()  # A byte for each column, and then `ABSENT`.

    def lacks(self, cells: Sequence[str]) -> bool:
        """Tell whether a row ends before the marking that decides its class."""
        order = [self._marking, "dscp"] if self._marking else ["dscp", "mpls", "vlan"]
        if not self._marking and not self._readable("dscp"):
            return False
        for n in (n for kind in order for n in self._readable(kind)):
            position = self._columns[n][0].position
            if position >= len(cells) or cells[position].strip():
                return position >= len(cells)
        return False

    def add(self, cells: Sequence[str], line: int) -> None:
        key = tuple([cells[column.position] for column, _ in self._columns])
        if key not in self._known:
            if len(self._known) == _MOST_KNOWN:
                self._known.clear()
            self._known[key] = self._read(key, line)
        self._rows += self._known[key]

    def finish(self, warnings: list[str]) -> Marks:
        values = np.frombuffer(self._rows, np.int8).reshape(-1, len(self._columns) + 1).T
        self._report_errors(warnings)
        firsts = dict.fromkeys(MARKINGS, values[-1])
        for kind in MARKINGS:
            for n in self._readable(kind):
                firsts[kind] = np.where(firsts[kind] == ABSENT, values[n], firsts[kind])
        dscp, has_dscp = firsts["dscp"], bool(self._readable("dscp"))
        others = values[self._readable("dscp")]
        doubts = Counter({_TWO_DSCPS: int(((others != ABSENT) & (others != dscp)).any(0).sum())})
        for n, (column, role) in list(enumerate(self._columns))[self._used :]:
            doubts[
                f"packets seem to be marked in {column}, which is not used; "
                f"to go by it, choose {column.option(role)}"
            ] = int(((values[n] > 0) & (dscp == ABSENT)).sum())
        # Without a column of DSCPs, nothing shows that a packet has none.
        unknown = np.full(len(dscp), not has_dscp)
        markings = Markings(dscp, firsts["vlan"], firsts["mpls"], unknown)
        marks = choose_marks(markings, self._marking, doubts)
        warnings += spell_doubts(doubts)
        return marks, None if has_dscp or self._marking else [UNCLASSIFIED]

    def _readable(self, kind: str) -> list[int]:
        """Return which columns give that one of `MARKINGS`."""
        return [
            n
            for n, (_, role) in enumerate(self._columns[: self._used])
            if _kind(role) == kind and n not in self._errors
        ]

    def _report_errors(self, warnings: list[str]) -> None:
        """Refuse where the classes were meant to come from a column, and otherwise warn."""
        for n, error in self._errors.items():
            column, role = self._columns[n]
            if n >= self._used:
                continue
            meant = _kind(role) == self._marking or (role == "dscp" and not column.mentions("[46]"))
            if role in self._named or (meant and not self._readable(_kind(role))):
                raise error
            warnings.append(f"{column} is ignored: {error}")

    def _read(self, cells: Sequence[str], line: int) -> bytes:
        values = array("b", [ABSENT] * (len(cells) + 1))
        for n, (cell, (_, role)) in enumerate(zip(cells, self._columns, strict=True)):
            # What is not IP has none, and a tunnel lists the outer one first.
            text = re.split(r"[,;|]|(?<=\d)\s+(?=\d)", cell.strip(), maxsplit=1)[0].strip()
            if text.lower() not in _BLANKS:
                try:
                    values[n] = _code(text, role, line)
                except ModelError as error:
                    self._errors.setdefault(n, error)
        return values.tobytes()


def _kind(role: str) -> str:
    return "dscp" if role == "dsfield" else role


def _code(text: str, role: str, line: int) -> int:
    match = re.fullmatch(r"0x([\da-f]{1,8})|(\d{1,3})(?:\.0+)?", text, re.IGNORECASE | re.ASCII)
    number = None if match is None else int(match[1], 16) if match[1] else int(match[2])
    if role == "dscp":
        point = number if number is not None and number < 64 else code_point(text)
        if point is None:
            raise ModelError(
                f"line {line}: {show(text)} is no DSCP; write it like 46 or EF, or if it is the "
                'whole DS field, say so with columns={"dsfield": "HEADING"}'
            )
        return point
    if role == "dsfield":
        if number is None or number > 255:
            raise ModelError(f"line {line}: {show(text)} is no DS field; write it like 0xb8 or 184")
        return number >> 2
    name = text.lower().removesuffix(" (default)")
    number = _PRIORITIES.index(name) if name in _PRIORITIES else number
    if number is None or number > 7:
        raise ModelError(f"line {line}: {show(text)} is no {role.upper()} marking; write 0 to 7")
    return number

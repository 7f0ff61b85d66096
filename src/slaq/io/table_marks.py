"""A table's classes: by name, or by the markings in its columns."""

from __future__ import annotations

import re
from array import array
from collections import Counter
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from slaq.io.dscp import code_point
from slaq.io.headings import Columns
from slaq.io.markings import ABSENT, Markings, choose_marks, spell_doubts
from slaq.io.records import UNCLASSIFIED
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
_TWO_DSCPS = (
    "packets have two DSCPs that differ, as in a tunnel; the table does not say which is the "
    "outer, so the leftmost is used"
)


class Labels:
    """Numbers the names in a class column."""

    def __init__(self, position: int) -> None:
        self._position, self._marks = position, array("B")
        self._known: dict[str, int] = {}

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

    def finish(self, warnings: list[str]) -> tuple[NDArray[np.uint8], list[str] | None]:
        if len({name.casefold() for name in self._known}) < len(self._known):
            warnings.append("some classes differ only in letter case, and are kept apart")
        return np.frombuffer(self._marks, np.uint8), list(self._known)


class Codes:
    """Reads the columns of DSCPs, DS fields, VLAN priorities and MPLS traffic classes, if any."""

    def __init__(self, found: Columns, marking: str | None) -> None:
        columns = [(x.position, role) for role in MARKING_ROLES for x in found.get(role, ())]
        self._columns, self._marking = sorted(columns), marking
        self._has_dscp = "dscp" in found or "dsfield" in found
        if marking and not (self._has_dscp if marking == "dscp" else marking in found):
            raise ModelError(
                f'the table has no column for marking="{marking}"; '
                f'name it, as with columns={{"{marking}": "HEADING"}}'
            )
        self._known: dict[tuple[str, ...], bytes] = {}
        self._rows = bytearray()  # Four bytes each: the three markings, and whether DSCPs differ.

    def add(self, cells: Sequence[str], line: int) -> None:
        key = tuple([cells[position] for position, _ in self._columns])
        if key not in self._known:
            if len(self._known) == _MOST_KNOWN:
                self._known.clear()
            self._known[key] = self._read(key, line)
        self._rows += self._known[key]

    def finish(self, warnings: list[str]) -> tuple[NDArray[np.uint8], list[str] | None]:
        dscp, priority, traffic_class, differ = np.frombuffer(self._rows, np.int8).reshape(-1, 4).T
        # Without a column of DSCPs, nothing shows that a packet has none.
        unknown = np.full(len(dscp), not self._has_dscp)
        doubts = Counter({_TWO_DSCPS: int(np.count_nonzero(differ))})
        markings = Markings(dscp, priority, traffic_class, unknown)
        marks = choose_marks(markings, self._marking, doubts)
        warnings += spell_doubts(doubts)
        return marks, None if self._has_dscp or self._marking else [UNCLASSIFIED]

    def _read(self, cells: Sequence[str], line: int) -> bytes:
        values: dict[str, list[int]] = {"dscp": [], "vlan": [], "mpls": []}
        for cell, (_, role) in zip(cells, self._columns, strict=True):
            # What is not IP has none, and a tunnel lists the outer one first.
            text = re.split(r"[,;|]|(?<=\d)\s+(?=\d)", cell.strip(), maxsplit=1)[0].strip()
            if text.lower() in _BLANKS:
                continue
            try:
                values["dscp" if role == "dsfield" else role].append(_code(text, role, line))
            except ModelError:
                # A column of priorities that nobody chose may hold something else.
                if role in ("dscp", "dsfield", self._marking):
                    raise
        firsts = [found[0] if found else ABSENT for found in values.values()]
        return array("b", [*firsts, len(set(values["dscp"])) > 1]).tobytes()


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

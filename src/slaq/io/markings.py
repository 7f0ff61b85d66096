"""Which of a packet's markings gives its class: the DSCP, the VLAN priority or that of MPLS."""

from __future__ import annotations

from collections import Counter
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from slaq.model.dscp import FIRST_PRIORITY, FIRST_TRAFFIC_CLASS
from slaq.model.fields import choose

ABSENT = -1
MARKINGS = ("dscp", "vlan", "mpls")
_UNUSED = (
    'packets count as unmarked, but have {} above 0; if the port goes by that, choose marking="{}"'
)
_UNUSED_PRIORITY = _UNUSED.format("a VLAN priority (PCP)", "vlan")
_UNUSED_TRAFFIC_CLASS = _UNUSED.format("an MPLS traffic class", "mpls")
_STANDS_IN = (
    "packets have no DSCP, so their VLAN priority (PCP) or MPLS traffic class gives their class; "
    "with marking=\"dscp\" they are 'standard'"
)
_LACKING = "packets lack the chosen marking, so their DSCP gives their class, if they have one"


class Markings(NamedTuple):
    """Each packet's outermost markings, or `ABSENT`."""

    dscp: NDArray[np.signedinteger[Any]]
    priority: NDArray[np.signedinteger[Any]]
    traffic_class: NDArray[np.signedinteger[Any]]
    link_control: NDArray[np.bool_]  # ARP and its like, which should not make classes of their own.


def read_marking(marking: object) -> str | None:
    """Check the user's choice of a marking."""
    return None if marking is None else choose(marking, "marking", MARKINGS)


def choose_marks(found: Markings, marking: str | None, doubts: Counter[str]) -> NDArray[np.uint8]:
    """Return each packet's mark, and count in `doubts` the packets that need a warning."""
    marks: NDArray[np.integer[Any]] = np.maximum(found.dscp, 0)
    priority = np.where(found.priority > 0, FIRST_PRIORITY + found.priority, 0)
    traffic_class = np.where(found.traffic_class > 0, FIRST_TRAFFIC_CLASS + found.traffic_class, 0)
    if marking is None:
        other = np.where(traffic_class > 0, traffic_class, priority)
        stands_in = (found.dscp == ABSENT) & ~found.link_control & (other > 0)
        marks = np.where(stands_in, other, marks)
        doubts[_STANDS_IN] += int(stands_in.sum())
        doubts[_UNUSED_PRIORITY] += int(((marks == 0) & (priority > 0)).sum())
        doubts[_UNUSED_TRAFFIC_CLASS] += int(((marks == 0) & (traffic_class > 0)).sum())
    elif marking != "dscp":
        vlan = marking == "vlan"
        lacking = (found.priority if vlan else found.traffic_class) == ABSENT
        marks = np.where(lacking, marks, priority if vlan else traffic_class)
        doubts[_LACKING] += int(lacking.sum())
    return marks.astype(np.uint8)


def spell_doubts(doubts: Counter[str]) -> list[str]:
    """Return the warnings on counted packets."""
    return [f"{count:,} {doubt}" for doubt, count in doubts.items() if count]

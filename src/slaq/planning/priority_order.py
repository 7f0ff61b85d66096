"""Recognises priorities that are numbered as in 802.1Q, where the largest is served first."""

from __future__ import annotations

import math
import re

from slaq.model.node import Node
from slaq.model.sla import each_sla
from slaq.model.traffic import TrafficClass

_HIGHEST_PCP = 7  # 802.1Q's priority code point has three bits
_LEAST_SIGNS = 2  # any order may be meant, so the numbering alone is not enough
_URGENT = {"voice", "voip", "telephony", "ef", "control", "realtime", "urllc", "ecpri", "ptp"}
_PATIENT = {"data", "bulk", "be", "effort", "default", "backup", "background", "scavenger"}


def inverted_pair(port: Node) -> tuple[TrafficClass, TrafficClass] | None:
    """Return a class with the least number and one with the largest, if they seem swapped."""
    numbers = sorted({item.priority for item in port.placed if item.priority is not None})
    if port.scheduler == "fifo" or len(numbers) < 2 or numbers[-1] > _HIGHEST_PCP:
        return None
    rows = list(zip(port.classes, port.placed, strict=True))
    first, last = (
        min((x for x, at in rows if at.priority == number), key=lambda x: (_limit(x), -_rank(x)))
        for number in (numbers[0], numbers[-1])
    )
    if _limit(first) < _limit(last) < math.inf or _rank(first) > max(_rank(last), 0):
        return None
    first_load, last_load = (port.loads[port.index(item.name)] for item in (first, last))
    signs = [
        numbers[-1] > len(numbers),  # Ranks run from 1 without gaps; code points do not.
        _rank(last) > 0 >= _rank(first),
        _rank(last) > 0 > _rank(first),
        _limit(last) < _limit(first) < math.inf
        or (_limit(last) < _limit(first) and numbers[-1] > len(numbers) + 1),
        2 * last.size.mean <= first.size.mean and last_load < first_load,
    ]
    return (first, last) if sum(signs) >= _LEAST_SIGNS and _rank(last) >= _rank(first) else None


def _limit(item: TrafficClass) -> float:
    return min((sla.delay for sla in each_sla(item.sla) if sla.delay), default=math.inf)


def _rank(item: TrafficClass) -> int:
    """Return 1 if a name suggests urgent traffic, -1 if patient traffic, and else 0."""
    words = set(re.findall("[a-z]+", item.name.lower()))
    return bool(words & _URGENT) - bool(words & _PATIENT)

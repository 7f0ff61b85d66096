"""How `tilted` starts periodic streams in step; see `_kernel/alignment.pxd`."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from slaq.estimation.description import System
from slaq.estimation.twist import RenewalTwist
from slaq.model.distributions import Array


class AlignmentSpec(NamedTuple):
    clusters: Array
    periods: Array
    stream_of: Array


def find_alignment(system: System) -> AlignmentSpec | None:
    """Return clusters of every tightness, since any of them may be what the tail needs."""
    periods = {
        i: twist.gaps.mean
        for i, twist in enumerate(system.twists)
        if isinstance(twist, RenewalTwist) and twist.gaps.is_discrete and len(twist.gaps.atoms) == 1
    }
    if len(periods) < 2:
        return None
    stream_of = np.full(max(system.source_of) + 1, -1.0)
    stream_of[[system.source_of[i] for i in periods]] = range(len(periods))
    burst = sum(map(system.service_time, periods)) / system.node.servers
    chances = (1.0, 0.6) if len(periods) < 12 else (1.0, 0.7, 0.45, 0.3, 0.2)
    clusters = [
        (chance, chance * burst * part) for chance in chances for part in (1, 0.4, 0.15, 0.03)
    ]
    clusters += [(1.0, burst * part) for part in (3e-3, 1e-4, 1e-6)]
    # A quarter of the runs keep true phases, which bounds every weight by 4.
    clusters += [(0.0, burst)] * (len(clusters) // 3 + 1)
    return AlignmentSpec(np.array(clusters), np.array(list(periods.values())), stream_of)

"""A delay that no packet exceeds, where a buffer or periodic traffic makes that plain."""

from __future__ import annotations

import math

import numpy as np

from slaq.estimation.question import Question
from slaq.estimation.theory.periodic import longest_periodic_delay


def longest_delay(question: Question) -> float:
    """Return a delay that no packet of the target exceeds; infinite unless one is plain to see."""
    return min(longest_periodic_delay(question), _longest_in_buffer(question))


def _longest_in_buffer(question: Question) -> float:
    system, target, port = question.system, question.target, question.system.port
    if (
        target is None
        or question.route
        or port.controls.is_shaped
        or port.disciplines[0] != "fifo"
        or system.tiers[target] > 0
    ):
        return math.inf
    laws = zip(system.sizes, system.rates, strict=True)
    largest = np.array([law.largest + port.overhead if rate else 0 for law, rate in laws])
    own = system.tiers == 0
    itself = largest[target] if question.metric == "sojourn" else 0.0
    bounds = [math.inf]
    if port.limits is not None:
        with np.errstate(invalid="ignore"):  # no place, for packets of any size, holds nothing
            by_count = port.limits[:, 0] * np.append(largest, largest[own].max())
        by_size = np.inf if port.overhead else port.limits[:, 1]
        room = np.minimum(np.nan_to_num(by_count, posinf=np.inf), by_size)
        waiting = min(room[:-1][own].sum(), room[-1])
        # One that waits is a part of that itself, behind one packet in service at most.
        bounds.append(largest.max() + waiting if waiting else itself)
    return float(min(bounds) / port.speed)

"""Reads the sums of a run or a pilot as a tail."""

from __future__ import annotations

import math

import numpy as np

from slaq.estimation.question import Question
from slaq.estimation.statistics.intervals import Band, Reading, crossing
from slaq.model.distributions import Array
from slaq.simulation.sums import ARRIVALS, DELIVERED, OFFERED, Sums

_MOST_DROPPED = 0.3  # of the expected packets; with more, the difference is the noisier count
_STANDARD_ERRORS = 2  # on each side of a pilot's quantile: about 95%


def target_packets(question: Question, sums: Sums) -> Array:
    """Return, by section, the number of the target's packets that the mass is a part of.

    It is their expected number: a sparse class's own would add far more noise than its branches.
    """
    system, target = question.system, question.target
    assert target is not None
    expected = np.asarray(sums.rows[:, ARRIVALS] * system.share(target))
    if question.statistic == "loss" or not system.node.is_limited(target):
        return expected
    delivered = sums.rows[:, DELIVERED]
    dropped = sums.rows[:, OFFERED] - delivered
    return expected - dropped if dropped.sum() <= _MOST_DROPPED * expected.sum() else delivered


def pilot_readings(question: Question, band: Band) -> list[Reading]:
    """Read a pilot at each level in question, with intervals free of its coarse bins' width."""
    if question.statistic != "quantile":
        return [band.at(level) for level in question.levels]
    readings = []
    for eps in question.levels:
        reading = band.quantile(eps)
        if math.isfinite(reading.high) and reading.effective_size > 0 and reading.value > 0:
            factor = math.exp(_STANDARD_ERRORS / math.sqrt(reading.effective_size))
            edges = band.sums.grid.edges
            low, high = (crossing(edges, band.value, eps * f) for f in (factor, 1 / factor))
            reading = reading._replace(low=max(low, reading.low), high=min(high, reading.high))
        readings.append(reading)
    return readings

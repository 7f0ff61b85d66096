"""The short plain run that every sampled question starts with. It never enters an estimate."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from slaq.estimation.naive.method import Naive
from slaq.estimation.statistics.intervals import Band, Reading, crossing
from slaq.estimation.statistics.stopping import shortfall
from slaq.model.stability import stable
from slaq.simulation.sums import ARRIVALS, PACKETS

_SECTIONS = 16
_FIRST = 3e4  # arrivals
_LEAST, _MOST = 0.005, 0.15  # parts of the other method's cost: without any hits, and with some
_SHORT_WARMUP = 5000  # arrivals; a preview that took a longer one would no longer be cheap
_INFORMATIVE = 30  # the effective size from which a plain run's spread means something
_PART = 0.02  # of a tilted run's packets, for the plain run that checks it
_FLUKE = 1e-4  # the chance, at most, that a plain run contradicts a right result
_FEWEST_HITS = 3  # below which there is no telling what a plain run would cost


def run_preview(naive: Naive, other_cost: float) -> Band:
    """Run until the event has shown often enough to price it, or plainly does not show.

    `other_cost` is the least, in packets, that the method takes which it could replace.
    """
    band, most = _longer(naive, None, _FIRST), _MOST * other_cost
    while band.sums.total(ARRIVALS) < most and not naive.runner.stop():
        readings = naive.read(band)
        if naive.question.statistic == "quantile":
            expected = min(naive.question.levels) * band.counts.sum() / band.sums.total(ARRIVALS)
            shows = expected * most >= _INFORMATIVE
        else:
            shows = all(item.value > 0 for item in readings)
        done, is_priced = (
            band.sums.total(ARRIVALS),
            min(x.effective_size for x in readings) >= _INFORMATIVE,
        )
        if is_priced or not (shows or done < _LEAST * other_cost):
            break
        band = _longer(naive, band, 2 * done)
    return band


def extend_preview(naive: Naive, band: Band) -> Band:
    """Go on for a small part of the work that has been done since."""
    arrivals = _PART * naive.runner.packets
    is_worth_it = arrivals > 2 * band.sums.total(PACKETS) and not naive.runner.stop()
    return _longer(naive, band, arrivals) if is_worth_it else band


def is_settled(naive: Naive) -> bool:
    """Return whether the run has its whole warm-up. Without, it can only show too little."""
    system, target = naive.question.system, naive.question.target
    # An overloaded class's loss is common, however long its buffer takes to fill.
    is_common = naive.question.statistic == "loss" and not stable(system.node)[target or 0]
    return naive.warmup <= _SHORT_WARMUP or is_common


def _longer(naive: Naive, band: Band | None, arrivals: float) -> Band:
    warmup = naive.warmup if is_settled(naive) else _SHORT_WARMUP
    budgets = naive.runner.budgets(
        _SECTIONS, packets=arrivals, warmup=warmup, restarts=naive.restarts
    )
    sums = naive.sample(budgets, arrivals, (0, 0))
    return naive.band(sums if band is None else band.sums + sums)


def plain_cost(naive: Naive, band: Band) -> float:
    """Return about the packets in which `naive` would converge; infinite if there is no telling."""
    question, readings, needs = naive.question, naive.read(band), [1.0]
    for level, reading in zip(question.levels, readings, strict=True):
        hits = level * band.counts.sum() if question.statistic == "quantile" else math.inf
        if min(reading.effective_size, hits) < _FEWEST_HITS:
            return math.inf
        if naive.doubts(level, reading):
            return math.inf
        # The bins are coarse and the sections few, so take the width from the effective size.
        error = 2 / math.sqrt(reading.effective_size)
        low, high = reading.value * (1 - error), reading.value * (1 + error)
        if question.statistic == "quantile":
            tails = (level * math.exp(error), level * math.exp(-error))
            low, high = (crossing(band.sums.grid.edges, band.value, tail) for tail in tails)
        if high - low < reading.high - reading.low:
            reading = reading._replace(low=low, high=high)
        needs.append(shortfall(reading, naive.runner.options))
    warmups = 2 * naive.sections * naive.warmup
    return max(max(needs) * band.sums.total(PACKETS), naive.arrivals_needed(readings), warmups)


def contradicts(naive: Naive, band: Band, readings: list[Reading]) -> bool:
    """Return whether a plain run rules out any of another method's intervals."""
    if not band.counts.any():
        return False
    question, edges = naive.question, band.sums.grid.edges
    sure = replace(band, confidence=1 - _FLUKE)
    needed = naive.arrivals_needed(naive.read(band))
    is_long = is_settled(naive) and band.sums.total(ARRIVALS) >= needed
    for level, reading in zip(question.levels, readings, strict=True):
        # Each end claims that the tail at some delay is at most, or at least, some value.
        claims = (level, reading.high), (level, reading.low)
        if question.statistic == "quantile":
            claims = (reading.high, level), (reading.low, level)
        (far, most), (near, least) = claims
        above = int(np.searchsorted(edges, far))
        if above < len(edges):
            seen = sure.at(edges[above])
            # Markov's inequality needs no spread, so that a single packet can be enough.
            if seen.value * _FLUKE > most or (
                seen.effective_size >= _INFORMATIVE and seen.low > most
            ):
                return True
        below = int(np.searchsorted(edges, near, side="right")) - 1
        if below >= 0 and near > 0 and is_long:
            seen = sure.at(edges[below])
            if seen.effective_size >= _INFORMATIVE and seen.high < least:
                return True
    return False

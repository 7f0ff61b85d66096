"""How long a plain run must be to meet the bursts of several sources at once.

Each source may show all its phases while a rare overlap, which overloads the link, never does.
"""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from slaq.model.distributions import Array
from slaq.simulation.settling import MOST_SECOND_MOMENT
from slaq.simulation.streams import ModulatedStream
from slaq.simulation.system import System

_LEVELS = 1024  # of the total load
_VISITS = 6  # a run of this mean misses them all once in 400
_PART = 0.05  # of a tail, that an overlap must be able to cause to matter
# The total rate of a source's copies is kept at so many levels, down to this share of the time.
_COPY_LEVELS, _LEAST_SHARE = 96, 1e-30


class _Levels(NamedTuple):
    """The rates that some copies have together."""

    rates: Array
    shares: Array  # of the time
    changes: Array  # from each, in a unit of time


def arrivals_to_see_overlaps(system: System, tail: float | None, rtol: float) -> float:
    """Return the arrivals that hold a few visits to the highest total loads that can matter to
    a tail probability, or without one to a mean."""
    affecting = system.stable & (system.rates > 0)
    if system.target is not None and system.node.buffer is None:
        affecting = affecting & (system.tiers <= system.tiers[system.target])
    streams = {
        i: x
        for i, x in enumerate(system.streams)
        if isinstance(x, ModulatedStream) and affecting[i]
    }
    if sum(x.copies for x in streams.values()) < 2:
        return 0.0
    totals = {i: _of_copies(x, x.copies) for i, x in streams.items()}
    means = {i: x.copies * x.rate for i, x in streams.items()}
    loads = {i: x.rates * system.loads[i] / means[i] for i, x in totals.items()}
    step = sum(x.max() for x in loads.values()) / _LEVELS
    # By total load: its share of time, that of the target's packets, and how often it changes.
    time, seen, changes = np.ones(1), np.ones(1), np.zeros(1)
    for i, total in totals.items():
        levels = np.round(loads[i] / step).astype(int)
        shares = np.bincount(levels, total.shares)
        leaving = np.bincount(levels, total.changes)
        changes = np.convolve(changes, shares) + np.convolve(time, leaving)
        time = np.convolve(time, shares)
        if i == system.target:
            shares = np.bincount(levels, total.shares * total.rates / means[i])
        seen = np.convolve(seen, shares)
    steady = system.loads[affecting].sum() - system.loads[list(streams)].sum()
    load = steady + step * np.arange(len(time))
    if system.target is None:
        seen = time * load / (time @ load)
    if tail is None:
        seen = seen * _mean_wait(system, affecting, load, time / np.maximum(changes, 1e-300))
    least = rtol / 2 * seen.sum() if tail is None else _PART * tail
    highest = np.cumsum(seen[::-1]).searchsorted(least)
    return float(_VISITS * system.arrival_rate / changes[::-1][: highest + 1].sum())


@lru_cache(maxsize=256)
def _of_copies(stream: ModulatedStream, copies: int) -> _Levels:
    if copies == 1:
        changes = -stream.shares * stream.generator.diagonal()
        return _Levels(stream.phase_rates, stream.shares, changes)
    a, b = _of_copies(stream, copies // 2), _of_copies(stream, copies - copies // 2)
    shares = np.outer(a.shares, b.shares)
    kept = shares > _LEAST_SHARE
    changes = (np.outer(a.changes, b.shares) + np.outer(a.shares, b.changes))[kept]
    rates, shares = np.add.outer(a.rates, b.rates)[kept], shares[kept]
    levels = np.round((rates - rates.min()) / (np.ptp(rates) or 1) * _COPY_LEVELS).astype(int)
    sums = np.array([np.bincount(levels, x) for x in (rates * shares, shares, changes)])
    weighted, shares, changes = sums[:, sums[1] > 0]
    return _Levels(weighted / shares, shares, changes)


def _mean_wait(system: System, affecting: Array, load: Array, duration: Array) -> Array:
    """Return roughly the wait while a load lasts: a queue's, a random walk's or a fluid's."""
    moments = np.array(
        [
            (law.mean, min(law.second_moment, MOST_SECOND_MOMENT * law.mean**2))
            for law in system.sizes
        ]
    )
    first, second = (system.rates * affecting) @ moments
    service = second / first / system.capacity / 2
    settled = np.minimum(service * load / np.maximum(1 - load, 1e-9), np.sqrt(service * duration))
    return np.asarray(settled + np.maximum(load - 1, 0) * duration)

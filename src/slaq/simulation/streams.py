"""A class's arrival process: what the core draws, and what the warm-up reckons with."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from slaq.caching import cached_property
from slaq.model.arrivals import Modulated, Renewing
from slaq.model.distributions import Array, Distribution, Sampler
from slaq.model.markov import stationary
from slaq.model.traffic import TrafficClass

# Times, in mean gaps, between which the law of a first arrival is taken to be uniform. They differ
# by 0.2% where most of it lies.
_KNOTS = np.unique([0, *np.geomspace(1e-9, 1e15, 2000), *np.geomspace(0.01, 30, 4000)])


class PhasesSpec(NamedTuple):
    phase_rates: Array
    jumps: Array  # the generator, with 0 on its diagonal
    shares: Array  # of the phases at the start


class GapsSpec(NamedTuple):
    gaps: Sampler
    waits: Array  # with copies or batches: rising times,
    chances: Array  # and the chance that a copy's first arrival comes by each


class Stream:
    """A Poisson process, and the base of the others. `rate` is that of one copy's arrivals, each of
    which is a `batch` of packets."""

    kind = "poisson"

    def __init__(self, rate: float, copies: int = 1, batch: int = 1) -> None:
        self.rate, self.copies, self.batch = rate, copies, batch

    @property
    def spec(self) -> PhasesSpec | GapsSpec | None:
        return None


class ModulatedStream(Stream):
    kind = "modulated"

    def __init__(
        self, rate: float, phase_rates: Array, generator: Array, copies: int, batch: int
    ) -> None:
        super().__init__(rate, copies, batch)
        self.phase_rates, self.generator = phase_rates, generator
        self.shares = stationary(generator)

    @property
    def spec(self) -> PhasesSpec:
        jumps = self.generator - np.diag(self.generator.diagonal())
        return PhasesSpec(self.phase_rates, jumps, self.shares)


class RenewalStream(Stream):
    kind = "renewal"

    def __init__(self, gaps: Distribution, copies: int, batch: int) -> None:
        super().__init__(1 / gaps.mean, copies, batch)
        self.gaps = gaps

    @cached_property
    def spec(self) -> GapsSpec:
        if self.copies * self.batch == 1:
            return GapsSpec(self.gaps.sampler(), np.empty(0), np.empty(0))
        waits, chances = first_arrivals(self.gaps)
        chances /= chances[-1]
        rises = np.append(True, np.diff(chances) > 0)
        return GapsSpec(self.gaps.sampler(), waits[rises], chances[rises])


class ClockedStream(RenewalStream):
    """A periodic stream with an offset. Its copies arrive together, and so are one batch."""

    kind = "clocked"


def first_arrivals(gaps: Distribution) -> tuple[Array, Array]:
    """Return times, and the chance that a renewal process in its steady state has an arrival within
    each. The density of that wait is the gaps' survival function over their mean."""
    times = np.union1d(gaps.mean * _KNOTS, [*gaps.atoms, min(gaps.largest, gaps.mean * _KNOTS[-1])])
    return times, np.append(0, np.cumsum(first_arrival_between(gaps, times[:-1], times[1:])))


def first_arrival_between(gaps: Distribution, low: Array, high: Array) -> Array:
    """Return the chance of that arrival to come between times that no knot lies between."""
    nodes, weights = np.polynomial.legendre.leggauss(4)
    survival = gaps.survival(low[..., None] + (high - low)[..., None] * (1 + nodes) / 2)
    return np.asarray((survival * weights).sum(axis=-1) / 2 * (high - low) / gaps.mean)


def stream_of(item: TrafficClass) -> Stream:
    arrivals, mean_size, copies, batch = item.arrivals, item.size.mean, item.count, item.batch
    rate = arrivals.packet_rate(mean_size, batch) / batch
    if isinstance(arrivals, Modulated):
        phase_rates, generator = arrivals.modulation(mean_size, batch)
        if len(phase_rates) > 1:
            return ModulatedStream(rate, phase_rates, generator, copies, batch)
    if isinstance(arrivals, Renewing):
        gaps = arrivals.gaps(mean_size, batch)
        if item.is_clocked:
            return ClockedStream(gaps, 1, copies * batch)
        return RenewalStream(gaps, copies, batch)
    return Stream(copies * rate, 1, batch)  # Poisson copies are one Poisson process

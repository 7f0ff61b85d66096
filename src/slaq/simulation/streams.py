"""A class's arrival process, in packets: what the core draws, and what the warm-up reckons with."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from slaq.model.arrivals import Arrivals, Modulated, Renewing
from slaq.model.distributions import Array, Distribution, Sampler
from slaq.model.markov import stationary


class PhasesSpec(NamedTuple):
    phase_rates: Array
    jumps: Array  # the generator, with 0 on its diagonal
    shares: Array  # of the phases at the start


class Stream:
    """A Poisson process, and the base of the others."""

    kind = "poisson"
    spec: PhasesSpec | Sampler | None = None

    def __init__(self, rate: float) -> None:
        self.rate = rate


class ModulatedStream(Stream):
    kind = "modulated"

    def __init__(self, rate: float, phase_rates: Array, generator: Array) -> None:
        super().__init__(rate)
        self.phase_rates, self.generator = phase_rates, generator
        self.shares = stationary(generator)
        self.spec = PhasesSpec(phase_rates, generator - np.diag(generator.diagonal()), self.shares)


class RenewalStream(Stream):
    kind = "renewal"

    def __init__(self, gaps: Distribution) -> None:
        super().__init__(1 / gaps.mean)
        self.gaps, self.spec = gaps, gaps.sampler()


def stream_of(arrivals: Arrivals, mean_size: float) -> Stream:
    rate = arrivals.packet_rate(mean_size)
    if isinstance(arrivals, Modulated):
        phase_rates, generator = arrivals.modulation(mean_size)
        if len(phase_rates) > 1:
            return ModulatedStream(rate, phase_rates, generator)
    if isinstance(arrivals, Renewing):
        return RenewalStream(arrivals.gaps(mean_size))
    return Stream(rate)

"""Exponential twists of arrival processes.

Twisting by zeta weighs a path by exp(zeta * arrivals - cumulant(zeta) * time), up to terms at its
two ends. That is the cheapest way for a process to run at a higher rate.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from slaq.caching import cached_property
from slaq.model.arrivals import Arrivals, Modulated, Renewing
from slaq.model.distributions import Array, Distribution, Sampler
from slaq.model.markov import stationary

_CAUTION = 0.05


class PhasesSpec(NamedTuple):
    phase_rates: Array
    jumps: Array  # the generator, with 0 on its diagonal
    shares: Array  # of the phases at the start


class GapsSpec(NamedTuple):
    gaps: Sampler
    true_gaps: Sampler
    caution: float


class Twisted(NamedTuple):
    """A twisted process for the core, and the terms of its ratio; see `_kernel/likelihood.pxd`."""

    process: PhasesSpec | GapsSpec | None
    arrival: float = 0.0
    excess: float = 0.0
    gap: float = 0.0
    gap_rate: float = 0.0
    potentials: Array = np.empty(0)


class Twist:
    """The twists of a Poisson process, and the base of the others'."""

    kind = "poisson"
    caution = 0.0

    def __init__(self, rate: float) -> None:
        self.rate = rate

    def cumulant(self, zeta: Array) -> Array:
        """Return ln E exp(zeta * arrivals) for a unit of time, in the long run."""
        return np.asarray(self.rate * np.expm1(zeta))

    def rate_at(self, zeta: Array) -> Array:
        """Return the mean rate of the twisted process."""
        return np.asarray(self.rate * np.exp(zeta))

    def at_rate(self, rate: float) -> Twisted:
        """Return the twist whose mean rate is about `rate`."""
        if rate == self.rate:
            return Twisted(None)
        return Twisted(None, float(np.log(rate / self.rate)), rate - self.rate)


class _Tabulated(Twist):
    """A twist whose cumulant is interpolated. That only aims it: its ratio is exact."""

    _table: tuple[Array, Array]  # zeta, rising from near 0, and the cumulant

    @cached_property
    def _rates(self) -> Array:
        zetas, cumulants = self._table
        slopes = np.maximum.accumulate(np.maximum(np.gradient(cumulants, zetas), self.rate))
        return np.append(self.rate, slopes)

    def cumulant(self, zeta: Array) -> Array:
        zetas, cumulants = self._table
        return np.asarray(zeta * np.interp(zeta, zetas, cumulants / zetas, right=np.inf))

    def rate_at(self, zeta: Array) -> Array:
        return np.asarray(np.interp(zeta, np.append(0, self._table[0]), self._rates))

    def _for_rate(self, rate: float, column: Array) -> float:
        if rate <= self.rate or self._rates[-1] <= self.rate * (1 + 1e-6):
            return 0.0
        return float(np.interp(rate, self._rates, np.append(0, column)))


class ModulatedTwist(_Tabulated):
    kind = "modulated"

    def __init__(self, rate: float, phase_rates: Array, generator: Array) -> None:
        super().__init__(rate)
        self.phase_rates, self.generator = phase_rates, generator
        self.shares = stationary(generator)

    def _tilted(self, zeta: Array | float) -> Array:
        return np.asarray(
            self.generator + np.multiply.outer(np.expm1(zeta), np.diag(self.phase_rates))
        )

    @cached_property
    def _table(self) -> tuple[Array, Array]:  # type: ignore[override]
        zetas = np.geomspace(1e-8, 16, 240)
        cumulants = np.linalg.eigvals(self._tilted(zetas)).real.max(axis=1)
        return zetas, np.maximum(cumulants, self.rate * zetas)

    def at_rate(self, rate: float) -> Twisted:
        zeta = self._for_rate(rate, self._table[0])
        jumps = self.generator - np.diag(self.generator.diagonal())
        if zeta == 0:
            process = PhasesSpec(self.phase_rates, jumps, self.shares)
            return Twisted(process, potentials=np.zeros(len(jumps)))
        matrix = self._tilted(zeta)
        values, vectors = np.linalg.eig(matrix)
        cumulant = float(values.real.max())
        # Solve for the eigenvector's small entries, which eig gives only to an absolute error.
        top = np.abs(vectors[:, values.real.argmax()]).argmax()
        rest, vector = np.arange(len(matrix)) != top, np.ones(len(matrix))
        shifted = cumulant * np.eye(len(matrix)) - matrix
        vector[rest] = np.linalg.solve(shifted[np.ix_(rest, rest)], matrix[rest, top])
        process = PhasesSpec(
            self.phase_rates * np.exp(zeta), jumps * vector / vector[:, None], self.shares
        )
        return Twisted(process, zeta, cumulant, potentials=np.log(vector))


class RenewalTwist(_Tabulated):
    """A gap's whole ratio counts when it begins, though the delay may be settled before it ends.

    So unless the class is the target, whose arrivals end its gaps, a few true gaps are mixed in.
    Otherwise a long last gap would have no bound on its weight.
    """

    kind = "renewal"

    def __init__(self, gaps: Distribution, cautious: bool) -> None:
        super().__init__(1 / gaps.mean)
        self.gaps = gaps
        self.caution = _CAUTION * cautious

    @cached_property
    def _table(self) -> tuple[Array, Array]:  # type: ignore[override]
        cumulants = self.rate * np.geomspace(1e-8, 1e6, 320)
        zetas = -self.gaps.log_mgf(-cumulants)
        # A law that is drawn by rejection has no strata for still rarer gaps.
        useful = zetas < (150 if self.gaps.cut == np.inf else 18)
        return zetas[useful], cumulants[useful]

    def at_rate(self, rate: float) -> Twisted:
        cumulant = self._for_rate(rate, self._table[1])
        process = GapsSpec(self.gaps.sampler(-cumulant), self.gaps.sampler(), self.caution)
        zeta = -float(self.gaps.log_mgf(-cumulant)) if cumulant else 0.0
        return Twisted(process, gap=zeta, gap_rate=cumulant)


def twist_of(arrivals: Arrivals, mean_size: float, is_target: bool) -> Twist:
    rate = arrivals.packet_rate(mean_size)
    if isinstance(arrivals, Modulated):
        phase_rates, generator = arrivals.modulation(mean_size)
        if len(phase_rates) > 1:
            return ModulatedTwist(rate, phase_rates, generator)
    if isinstance(arrivals, Renewing):
        return RenewalTwist(arrivals.gaps(mean_size), cautious=not is_target)
    return Twist(rate)

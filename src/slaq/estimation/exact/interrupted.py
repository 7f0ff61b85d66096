"""Laplace transforms of the delay tail of a packet that higher tiers interrupt.

Until it first starts, it waits as if there were no tier below. Its own service time X then
stretches into a busy period of the tiers above: E exp(-σ X), or E exp(-(σ - s) X) for the
interruptions alone.
"""

import math

import numpy as np

from slaq.estimation.exact.bounded import ROUNDING
from slaq.estimation.exact.tiers import Tier
from slaq.estimation.exact.transforms import TailTransform
from slaq.estimation.exact.work import Complex, Real, Work


class InterruptedTransform(TailTransform):
    """The transform of the whole tail of the sojourn, or of the wait with its interruptions."""

    def __init__(self, tier: Tier, own: Work, sojourn: bool) -> None:
        self._own = own
        self._sojourn = sojourn
        self._interruptions = math.fsum(rate for rate, _ in tier.above)
        # Packets of constant size that meet nothing make jumps, which are not inverted.
        self._jumps = Work(
            part._replace(
                weight=part.weight * (1 - tier.busy) * math.exp(-self._interruptions * part.mean)
            )
            for part in own.parts
            if sojourn and math.isinf(part.shape)
        )
        super().__init__(tier)
        self.noise = 64 * ROUNDING if self._jumps.parts else 0.0

    def known(self, x: float) -> float:
        """The part of f(x) that `remainder` leaves out."""
        return math.fsum(part.weight for part in self._jumps.parts if part.mean > x)

    def remainder(self, real: float, frequencies: Real) -> Complex:
        """The transform of f - known along a vertical line; NaN where it cannot be found."""
        s = real + 1j * frequencies
        return super().remainder(real, frequencies) - self._jumps(s).drop / s

    def early(self, x: float) -> float:
        """A bound on f(0) - f(x): such a delay holds a wait or a whole packet of at most x."""
        if x <= 0:
            return 0.0
        chance = 0.0
        for _, mean, shape in self._own.parts if self._sojourn else self.above:
            if x >= mean:
                return self.start
            if math.isfinite(shape):  # Chernoff's bound on a gamma law's lower tail
                exponent = shape * (1 + math.log(x) - math.log(mean) - x / mean)
                chance = max(chance, math.exp(exponent))
        return super().early(x) + self.start * chance

    def sharpness(self, step: float) -> float:
        """How much of a lattice of interruptions with this step shows as jumps in the tail."""
        if not self._sojourn:
            return 1.0
        return math.fsum(part.weight * part.coherence(step) for part in self._own.parts)

    def _start(self) -> float:
        if self._sojourn:
            return 1.0
        hit = float(self._own(np.array([complex(self._interruptions)])).drop[0].real)
        return self.tier.busy + (1 - self.tier.busy) * hit

    def _evaluate(self, s: Complex, sigma: Complex) -> Complex:
        drop = self._own(sigma if self._sojourn else self._above(sigma).drop).drop
        return super()._evaluate(s, sigma) * (1 - drop) + drop / s

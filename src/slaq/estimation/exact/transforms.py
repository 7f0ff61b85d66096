"""Laplace transforms of the delay tail of a packet that has to wait.

With R(s) the sum over classes of rate * (S(s) - 1 + s E X), the tail of the wait has

    T(s) = R_all(σ) / (s [spare σ + R_above(σ) + R_level(σ)]),   spare_above σ + R_above(σ) = s.

This is (1 - W(s)) / s rearranged so that nothing cancels at small s, or at loads near 0 or 1.
"""

import math

import numpy as np
from numpy.typing import NDArray

from slaq.estimation.exact.bounded import ROUNDING
from slaq.estimation.exact.tiers import Tier
from slaq.estimation.exact.work import Complex, Real, Work, in_time

_NEWTON_STEPS = 100  # ends a search that stalls; its root is then NaN
_NEWTON_RTOL = 256 * ROUNDING  # above the residual's own rounding; one more step follows
_BACK_OFF = 4  # divides the trust in a failed step; over the 2 that a good one restores
# The largest tilt is bracketed on a log grid, in units of 1 / the longest mean service time. Each
# further pass cuts the bracket into equal parts, and so gains five bits.
_TILT_GRID = np.geomspace(1e-24, 1e4, 64)
_TILT_PASSES, _TILT_PARTS = 8, 32
_LARGEST_MGF = 1e200  # leaves room for the products formed from it
# Fractions of the largest tilt at which Chernoff's bound is tabulated: dense at both ends.
_TILTS = 1 / (1 + np.exp(-np.linspace(-20, 20, 321)))


class TailTransform:
    """The transform of f(x) = P(wait > 0, wait + service > x); service is 0 if not given."""

    noise = 0.0  # rounding from cancellation in `remainder`, relative to Chernoff's bound

    def __init__(self, tier: Tier, service: Work | None = None) -> None:
        self.tier = tier
        self._service = service
        self._above = Work(in_time(tier.above, tier.speed))
        self._level = Work(in_time(tier.level, tier.speed))
        self._below = Work(in_time(tier.below, tier.speed))
        self._all = Work(in_time(tier.above + tier.level + tier.below, tier.speed))
        self.above = self._above.parts
        self.components = len(self._all.parts)
        self.kinked = any(math.isinf(part.shape) for part in self._all.parts)
        self.start = self._start()  # f(0)
        # With no tier above, each constant size d puts the ramp rate * max(d - x, 0) in the
        # tail. Those are its only sharp corners, so they are left out of the inversion.
        ramps = self.kinked and not self.above and service is None
        self._ramps = Work(p for p in self._all.parts if ramps and math.isinf(p.shape))
        self._rest = Work(p for p in self._all.parts if not (ramps and math.isinf(p.shape)))
        with np.errstate(all="ignore"):
            self._edge = self._largest_tilt()
            self._tilts, self._log_moments = self._tabulate()

    def known(self, x: float) -> float:
        """The part of f(x) that `remainder` leaves out."""
        return math.fsum(part.weight * max(part.mean - x, 0) for part in self._ramps.parts)

    def remainder(self, real: float, frequencies: Real) -> Complex:
        """The transform of f - known along a vertical line; NaN where it cannot be found."""
        s = real + 1j * frequencies
        if self._ramps.parts:
            level = self._level(s)
            top = self._rest(s).bend + self._ramps(s).bend * (level.drop / s)
            return top / s / (self.tier.spare * s + level.bend)
        if not self.above:
            return self._evaluate(s, s)
        origin = np.array([complex(real)])
        start = origin if real > 0 else origin / self.tier.spare_above
        floor = float(self._busy_root(origin, start, -self._edge)[0].real)
        start = s + self._above(floor + 1j * frequencies).drop
        return self._evaluate(s, self._busy_root(s, start, floor))

    def early(self, x: float) -> float:
        """A bound on f(0) - f(x)."""
        # The wait's density is a rate of level crossings, so at most the packet rate.
        return max(x, 0.0) * self._all.rate

    def sharpness(self, step: float) -> float:
        """How much of a lattice of busy periods with this step shows as jumps in the tail."""
        return 0.0

    def chernoff(self, x: float) -> tuple[float, float]:
        """The best tilt θ at x, and log C such that f(y) <= C exp(-θ y) for every y."""
        best = np.argmin(self._log_moments - self._tilts * x)
        return float(self._tilts[best]), float(self._log_moments[best])

    def beyond(self, eps: float) -> float:
        """A delay at which f is at most eps, and at most half of f(0)."""
        eps = min(eps, self.start / 2)
        reach = (self._log_moments[1:] - math.log(eps)) / self._tilts[1:]
        return float(reach.min(initial=math.inf))

    def _start(self) -> float:
        return self.tier.busy

    def _evaluate(self, s: Complex, sigma: Complex) -> Complex:
        ahead = self._above(sigma).bend + self._level(sigma).bend
        wait = (ahead + self._below(sigma).bend) / (self.tier.spare * sigma + ahead) / s
        if self._service is None:
            return wait
        drop = self._service(s).drop
        return wait * (1 - drop) + self.tier.busy * drop / s

    def _busy_root(self, s: Complex, start: Complex, floor: float) -> Complex:
        """Solve for σ, by Newton's method kept in the half-plane Re σ >= floor.

        There σ -> s + drop(σ) is a contraction, so the root is unique. A step that does not
        shrink the residual is retried closer to that contraction's, which always does.
        """
        spare = self.tier.spare_above
        roots = np.full_like(s, np.nan)
        index = np.arange(s.size)
        sigma, trial = start, start
        residual, derivative = np.full_like(s, np.inf), np.ones_like(s)
        trust = np.ones(s.size)
        for _ in range(_NEWTON_STEPS):
            trial = np.maximum(trial.real, floor) + 1j * trial.imag
            _drop, bend, slope = self._above(trial)
            miss = spare * trial + bend - s
            better = np.abs(miss) < np.abs(residual)
            sigma = np.where(better, trial, sigma)
            residual = np.where(better, miss, residual)
            derivative = np.where(better, 1 - slope, derivative)
            trust = np.where(better, np.minimum(2 * trust, 1), trust / _BACK_OFF)
            done = np.abs(residual) <= _NEWTON_RTOL * (np.abs(s) + spare * np.abs(sigma))
            roots[index[done]] = (sigma - residual / derivative)[done]
            if done.all():
                break
            left = ~done
            index, s, sigma, trust = index[left], s[left], sigma[left], trust[left]
            residual, derivative = residual[left], derivative[left]
            trial = sigma - residual * (trust / derivative + 1 - trust)
        return roots

    def _analytic(self, z: Real) -> NDArray[np.bool_]:
        """Whether σ = -z lies before all three kinds of singularity."""
        sigma = -z.astype(complex)
        above = self._above(sigma)
        before_size_law = -self._all(sigma).drop.real < _LARGEST_MGF * self._all.rate
        before_branch_point = above.slope.real < 1
        before_pole = (above.bend + self._level(sigma).bend).real < self.tier.spare * z
        if self._service is not None:  # one of several servers is slower than the queue moves
            before_pole &= self.tier.spare_above * z - above.bend.real < self._service.tail_rate
        return (z < self._all.tail_rate) & before_size_law & before_branch_point & before_pole

    def _largest_tilt(self) -> float:
        """The value of -σ at the dominant singularity, from below."""
        low = 0.0
        grid = _TILT_GRID / max(part.mean for part in self._all.parts)
        for _ in range(_TILT_PASSES):
            count = int(np.logical_and.accumulate(self._analytic(grid)).sum())
            low = float(grid[count - 1]) if count else low
            if count == grid.size:
                break
            grid = np.linspace(low, grid[count], _TILT_PARTS + 1)[1:]
        return low

    def _tabulate(self) -> tuple[Real, Real]:
        """Tilts θ, from 0, and log E[exp(θ delay); wait > 0] at each."""
        sigma = (-self._edge * _TILTS).astype(complex)
        s = self.tier.spare_above * sigma + self._above(sigma).bend
        moments = self.start - (s * self._evaluate(s, sigma)).real
        sound = np.isfinite(moments) & (moments >= self.start) & (s.real < 0)
        return np.append(0.0, -s.real[sound]), np.log(np.append(self.start, moments[sound]))

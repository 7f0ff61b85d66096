"""Transforms of the work that a group of Poisson classes brings."""

import math
from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from slaq.model.distributions import (
    Constant,
    Discrete,
    Distribution,
    Exponential,
    Gamma,
    Hyperexponential,
)

Complex = NDArray[np.complex128]
Real = NDArray[np.float64]

# Below this modulus the closed forms cancel, and these series reach rounding.
_SERIES_BELOW = 0.5
_EXP_SERIES = [(-1) ** n / math.factorial(n) for n in range(16, 1, -1)]
_ATANH_SERIES = [1 / n for n in range(35, 1, -2)]
_BLOCK = 8192  # points times components evaluated at once, to stay in the cache
_LEAST_POINTS = 16  # in a block, so that NumPy's cost for each call stays small


class Component(NamedTuple):
    """One gamma law in a mixture. Shape 1 is exponential, and shape inf is constant."""

    weight: float
    mean: float
    shape: float

    def coherence(self, step: float) -> float:
        """The modulus of the characteristic function at the frequency of a lattice."""
        return float(math.hypot(1, 2 * math.pi * self.mean / step / self.shape) ** -self.shape)


def components(law: Distribution) -> list[Component]:
    """The law as a mixture of gamma laws; empty if it is not one."""
    if isinstance(law, Exponential):
        return [Component(1.0, law.mean, 1.0)]
    if isinstance(law, Gamma):
        return [Component(1.0, law.mean, law.shape)]
    if isinstance(law, Constant):
        return [Component(1.0, law.atoms[0], math.inf)]
    if isinstance(law, Hyperexponential):
        return _mixture(law.weights, law.means, 1.0)
    if isinstance(law, Discrete):
        return _mixture(law.weights, law.values, math.inf)
    return []


def _mixture(weights: tuple[float, ...], means: tuple[float, ...], shape: float) -> list[Component]:
    total = math.fsum(weights)
    return [Component(w / total, m, shape) for w, m in zip(weights, means, strict=True)]


def in_time(streams: Iterable[tuple[float, Distribution]], speed: float) -> list[Component]:
    """Service-time components of (packet rate, size law) pairs, weighted by packet rate."""
    merged: dict[tuple[float, float], float] = defaultdict(float)
    for rate, law in streams:
        for weight, mean, shape in components(law):
            merged[mean / speed, shape] += rate * weight
    return [Component(rate, *key) for key, rate in merged.items() if rate > 0]


class Exponent(NamedTuple):
    """Sums over components of rate times a function of the transform S(s) = E exp(-s X)."""

    drop: Complex  # 1 - S(s)
    bend: Complex  # S(s) - 1 + s E X, formed without cancellation near s = 0
    slope: Complex  # -S'(s)


class Work:
    """A compound Poisson stream, or with weights that sum to 1 a single service time."""

    def __init__(self, parts: Iterable[Component]) -> None:
        self.parts = list(parts)
        self.rate = math.fsum(part.weight for part in self.parts)
        self.tail_rate = min((part.shape / part.mean for part in self.parts), default=math.inf)
        rates, means, shapes = np.array(self.parts, dtype=float).reshape(-1, 3).T
        constant, exponential = np.isinf(shapes), shapes == 1
        self._families = [
            (family, rates[chosen, None], means[chosen, None], shapes[chosen, None])
            for family, chosen in (
                (_constant, constant),
                (_exponential, exponential),
                (_gamma, ~constant & ~exponential),
            )
            if chosen.any()
        ]

    def __call__(self, s: Complex) -> Exponent:
        """Evaluate at each point of a one-dimensional array."""
        drop, bend, slope = np.zeros((3, s.size), dtype=complex)
        for family, rates, means, shapes in self._families:
            step = max(_BLOCK // rates.size, _LEAST_POINTS)
            for start in range(0, s.size, step):
                block = slice(start, start + step)
                each = family(means * s[block], shapes)
                drop[block] += (rates * each.drop).sum(axis=0)
                bend[block] += (rates * each.bend).sum(axis=0)
                slope[block] += (rates * means * each.slope).sum(axis=0)
        return Exponent(drop, bend, slope)


# Each family takes u = s * mean, and gives the Exponent of its law of mean 1.


def _exponential(u: Complex, _shape: Real) -> Exponent:
    transform = 1 / (1 + u)
    drop = u * transform
    return Exponent(drop, u * drop, transform * transform)


def _constant(u: Complex, _shape: Real) -> Exponent:
    transform = np.exp(-u)
    drop = 1 - transform
    bend = u - drop
    small = np.abs(u) < _SERIES_BELOW
    if small.any():
        near = u[small]
        bend[small] = near * near * np.polyval(_EXP_SERIES, near)
        drop[small] = near - bend[small]
    return Exponent(drop, bend, transform)


def _gamma(u: Complex, shape: Real) -> Exponent:
    y = u / shape
    log = np.log(1 + y)
    excess = y - log
    small = np.abs(y) < _SERIES_BELOW
    if small.any():  # NumPy's complex log1p loses digits here, which a large shape magnifies
        near = y[small]
        w = near / (2 + near)
        excess[small] = near * w - 2 * w * w * w * np.polyval(_ATANH_SERIES, w * w)
        log[small] = near - excess[small]
    drop, bend, transform = _constant(np.asarray(shape * log, dtype=complex), shape)
    return Exponent(drop, bend + shape * excess, transform / (1 + y))

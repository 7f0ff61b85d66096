"""Laws with no transform in closed form, which are drawn through their quantile function.

Each is X = min(Q(u), cap) for an exponential u, the hazard -ln P(X > x). Most have no moment
generating function, so their tilt is exp(theta * min(X, cut)), normalised by quadrature in u.
"""

from __future__ import annotations

import copy
import math
from abc import abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from slaq.caching import cached_property
from slaq.model.distributions import Array, Distribution, Sampler, log_mean_exp
from slaq.model.errors import ModelError
from slaq.model.floats import quiet
from slaq.model.parameters import Amount, amount, in_range, like, same_units

_DEEPEST = 100.0  # a hazard beyond any that matters
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(6)
_BOUNDS = np.concatenate(
    [[0], 0.1 * 0.4 ** np.arange(25, 0, -1), np.arange(0.1, 3, 0.1), np.arange(3, _DEEPEST, 0.5)]
)


class QuantileLaw(Distribution):
    """The base of these laws."""

    cap: float | None
    _kind: ClassVar[str]
    _parameters: tuple[float, float]  # as `_kernel/base/hazards.pxd` takes them
    _cut_hazard = _DEEPEST

    @abstractmethod
    def _quantile(self, u: Array) -> Array:
        """Return the uncapped size of each hazard."""

    @abstractmethod
    def _hazard(self, x: Array) -> Array:
        """Return the inverse of `_quantile`."""

    @abstractmethod
    def _moment(self, power: int) -> float:
        """Return a moment of the uncapped law."""

    @property
    def _is_subexponential(self) -> bool:
        return True

    @quiet
    def _finish(self, unit: float, cap: Amount | None, scale: float, shape: float) -> None:
        self._set(cap=None if cap is None else amount(cap, "cap"), _parameters=(scale, shape))
        if self.cap is not None:
            same_units((unit, self.cap), "cap and the other parameters")
        mean = self._capped_moment(1)
        if not 1e-30 <= mean <= 1e30:
            raise ModelError("this law has no finite mean; give it a cap or a lighter tail")
        self._set(mean=like(mean, unit))

    def _capped_moment(self, power: int) -> float:
        if self.cap is None or self._cap_hazard >= _DEEPEST:
            return min(self._moment(power), float(self.cap or math.inf) ** power)
        sizes, shares = self._points
        return float(sizes**power @ shares)

    @cached_property
    def _cap_hazard(self) -> float:
        with np.errstate(divide="ignore", over="ignore"):
            return math.inf if self.cap is None else float(self._hazard(np.array(self.cap)))

    @cached_property
    def _strata(self) -> Array:
        """Bounds in u, on each of which the tilt is smooth; the last stratum is all at the cut."""
        last = min(self._cut_hazard, self._cap_hazard)
        return np.append(_BOUNDS[last > _BOUNDS], last)

    @cached_property
    def _points(self) -> tuple[Array, Array]:
        low, half = self._strata[:-1, None], np.diff(self._strata)[:, None] / 2
        u = low + half * (1 + _NODES)
        shares = np.append(half * _WEIGHTS * np.exp(-u), math.exp(-self._strata[-1]))
        return np.append(self._quantile(u), self.cut), shares / shares.sum()

    @property
    def second_moment(self) -> float:
        return self._capped_moment(2)

    @property
    def atoms(self) -> tuple[float, ...]:
        return () if self._cap_hazard == math.inf else (float(self.cap or 0),)

    @property
    def largest(self) -> float:
        return min(float(self._quantile(np.array(np.inf))), self.cap or math.inf)

    @property
    def cut(self) -> float:
        return min(float(self._quantile(np.array(self._cut_hazard))), self.cap or math.inf)

    @property
    def is_bounded(self) -> bool:
        return self._cap_hazard <= self._cut_hazard

    @property
    def is_heavy(self) -> bool:
        return self._is_subexponential and not self.is_bounded

    def cut_at(self, size: float) -> Distribution:
        with np.errstate(divide="ignore", over="ignore"):
            hazard = float(np.clip(self._hazard(np.array(size)), 3, _DEEPEST))
        if not self._is_subexponential or self._cap_hazard <= hazard:
            return self
        law = copy.copy(self)
        for name in ("_strata", "_points"):
            vars(law).pop(name, None)
        law._set(_cut_hazard=hazard)
        return law

    def tilt_limits(self, depth: float) -> tuple[float, float]:
        if self.is_bounded:
            return (depth + 30) / self.cut, math.inf
        if self.is_heavy:
            return 2 * self._cut_hazard / self.cut + 1 / self.cut, (self.mean + self.cut) / 2
        return 3 * _DEEPEST / self.cut, self.mean + float(self._quantile(np.array(depth)))

    def survival(self, x: ArrayLike) -> Array:
        x = np.maximum(x, 0.0)
        with np.errstate(divide="ignore", over="ignore"):
            return np.asarray(np.exp(-self._hazard(x)) * (x < (self.cap or math.inf)))

    def mgf_minus_one(self, theta: ArrayLike) -> Array:
        sizes, shares = self._points
        return np.asarray(np.expm1(np.multiply.outer(theta, sizes)) @ shares)

    def mgf_slope(self, theta: ArrayLike) -> Array:
        sizes, shares = self._points
        return np.asarray(np.exp(np.multiply.outer(theta, sizes)) @ (sizes * shares))

    def log_mgf(self, theta: ArrayLike) -> Array:
        return log_mean_exp(theta, *self._points)

    def sampler(self, theta: float = 0.0) -> Sampler:
        plain = Sampler(self._kind, *self._parameters, cap=self.cap or math.inf)
        if theta == 0:
            return plain
        bounds = np.append(self._strata, np.inf)
        with np.errstate(divide="ignore"):
            sizes = np.append(np.minimum(self._quantile(self._strata), self.cut), self.cut)
        peaks = sizes[1:] if theta > 0 else sizes[:-1]
        logs = theta * peaks - bounds[:-1] + np.log(-np.expm1(-np.diff(bounds)))
        weights = np.exp(logs - logs.max())
        return plain._replace(
            values=np.append(bounds, peaks), weights=weights, theta=theta, cut=self.cut
        )


@dataclass(frozen=True, init=False)
class Uniform(QuantileLaw):
    """The uniform law between two sizes.

    Parameters
    ----------
    low, high : float or str
    cap : float or str, optional
        Larger values become this one.
    """

    low: float
    high: float
    cap: float | None
    _kind = "uniform"

    def __init__(self, *, low: Amount, high: Amount, cap: Amount | None = None) -> None:
        low, high = amount(low, "low", zero=True), amount(high, "high")
        same_units((low, high) if low else (), "low and high")
        if low >= high:
            raise ModelError(f"low = {low!r} must be below high = {high!r}")
        self._set(low=low, high=high)
        self._finish(high, cap, float(low), high - low)

    @property
    def _is_subexponential(self) -> bool:
        return False

    @property
    def is_bounded(self) -> bool:
        return True

    def _quantile(self, u: Array) -> Array:
        return np.asarray(float(self.low) - (self.high - self.low) * np.expm1(-u))

    def _hazard(self, x: Array) -> Array:
        return np.asarray(-np.log1p(-np.clip((x - self.low) / (self.high - self.low), 0, 1)))

    def _moment(self, power: int) -> float:
        return sum(self.low**i * self.high ** (power - i) for i in range(power + 1)) / (power + 1)


@dataclass(frozen=True, init=False)
class Lognormal(QuantileLaw):
    """The lognormal law, from its `mean` and either `std` or `sigma`, or `median` and `sigma`.

    Parameters
    ----------
    mean, std, median : float or str
        Before any cap.
    sigma : float
        The standard deviation of the logarithm, from 0.001 to 5.
    cap : float or str, optional
        Larger values become this one; the attribute `mean` is that after the cap.
    """

    median: float
    sigma: float
    cap: float | None
    _kind = "lognormal"

    def __init__(
        self,
        *,
        mean: Amount | None = None,
        std: Amount | None = None,
        median: Amount | None = None,
        sigma: float | None = None,
        cap: Amount | None = None,
    ) -> None:
        if mean is not None and std is not None and sigma is None:
            mean, std = amount(mean, "mean"), amount(std, "std")
            same_units((mean, std), "mean and std")
            sigma = math.sqrt(math.log1p(in_range(std / mean, "std / mean", 2e-3, 1e5) ** 2))
            std = None
        if sigma is None or std is not None or (mean is None) == (median is None):
            raise ModelError(
                "a lognormal takes its mean, and either std or sigma; or its median and sigma"
            )
        sigma = in_range(sigma, "sigma", 1e-3, 5)
        if mean is not None:
            mean = amount(mean, "mean")
            median = like(mean * math.exp(-(sigma**2) / 2), mean)
        self._set(median=amount(median, "median"), sigma=sigma)
        self._finish(self.median, cap, float(self.median), sigma)

    @property
    def _is_subexponential(self) -> bool:
        return self.sigma > 0.2  # below that its hazard rate rises through every size that matters

    def _quantile(self, u: Array) -> Array:
        from scipy.special import ndtri_exp

        return np.asarray(float(self.median) * np.exp(-self.sigma * ndtri_exp(-u)))

    def _hazard(self, x: Array) -> Array:
        from scipy.special import log_ndtr

        return np.asarray(-log_ndtr(-np.log(x / float(self.median)) / self.sigma))

    def _moment(self, power: int) -> float:
        return self.median**power * math.exp((power * self.sigma) ** 2 / 2)


@dataclass(frozen=True, init=False)
class Weibull(QuantileLaw):
    """The Weibull law, P(X > x) = exp(-(x / scale) ** shape), from its `mean` or its `scale`.

    Parameters
    ----------
    mean, scale : float or str
        Give one; before any cap.
    shape : float
        From 0.1 to 100. Below 1 the tail is heavy.
    cap : float or str, optional
        Larger values become this one; the attribute `mean` is that after the cap.
    """

    scale: float
    shape: float
    cap: float | None
    _kind = "weibull"

    def __init__(
        self,
        *,
        mean: Amount | None = None,
        scale: Amount | None = None,
        shape: float,
        cap: Amount | None = None,
    ) -> None:
        shape = in_range(shape, "shape", 0.1, 100)
        self._set(scale=_scale(mean, scale, math.gamma(1 + 1 / shape)), shape=shape)
        self._finish(self.scale, cap, float(self.scale), shape)

    @property
    def _is_subexponential(self) -> bool:
        return self.shape < 1

    def _quantile(self, u: Array) -> Array:
        return np.asarray(float(self.scale) * u ** (1 / self.shape))

    def _hazard(self, x: Array) -> Array:
        return np.asarray((x / float(self.scale)) ** self.shape)

    def _moment(self, power: int) -> float:
        return self.scale**power * math.gamma(1 + power / self.shape)


@dataclass(frozen=True, init=False)
class Pareto(QuantileLaw):
    """The classical Pareto law, P(X > x) = (scale / x) ** shape, from its `mean` or its `scale`.

    Parameters
    ----------
    mean, scale : float or str
        Give one; before any cap. The scale is the least value.
    shape : float
        From 0.2 to 1000, and above 1 unless there is a `scale` and a `cap`.
    cap : float or str, optional
        Larger values become this one; the attribute `mean` is that after the cap.
    """

    scale: float
    shape: float
    cap: float | None
    _kind = "pareto"

    def __init__(
        self,
        *,
        mean: Amount | None = None,
        scale: Amount | None = None,
        shape: float,
        cap: Amount | None = None,
    ) -> None:
        shape = in_range(shape, "shape", 0.2, 1000)
        if shape <= 1 and (mean is not None or cap is None):
            raise ModelError(
                f"a Pareto law of shape = {shape:g} has no mean; raise the shape above 1, or give "
                "a scale and a cap"
            )
        self._set(scale=_scale(mean, scale, shape / max(shape - 1, 1e-300)), shape=shape)
        self._finish(self.scale, cap, float(self.scale), shape)

    @property
    def tail_index(self) -> float:
        return self.shape if self.cap is None else math.inf

    def _quantile(self, u: Array) -> Array:
        return np.asarray(float(self.scale) * np.exp(u / self.shape))

    def _hazard(self, x: Array) -> Array:
        return np.asarray(self.shape * np.log(np.maximum(x / float(self.scale), 1)))

    def _moment(self, power: int) -> float:
        if self.shape <= power:
            return math.inf
        return self.scale**power * self.shape / (self.shape - power)


def _scale(mean: Amount | None, scale: Amount | None, mean_over_scale: float) -> float:
    if mean is not None and scale is None:
        mean = amount(mean, "mean")
        return amount(like(mean / mean_over_scale, mean), "scale")
    if scale is not None and mean is None:
        return amount(scale, "scale")
    raise ModelError("give either mean or scale")

"""Laws of packet sizes.

The constructors' fields are the public interface. The methods serve the estimators.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from slaq.caching import cached_property
from slaq.model.errors import ModelError
from slaq.model.parameters import Amount, amount, in_range, like, same_units, weighted
from slaq.model.units import dimension_of

Array: TypeAlias = NDArray[Any]


class Sampler(NamedTuple):
    """A law as the core draws it; `_kernel/base/laws.pxd` says what each kind's fields mean."""

    kind: str
    scale: float = 0.0
    shape: float = 0.0
    values: ArrayLike = ()
    weights: ArrayLike = ()
    cap: float = math.inf
    theta: float = 0.0
    cut: float = math.inf
    parts: Sequence[Any] = ()  # of a blend: more samplers


class Distribution(ABC):
    """The law of a positive random amount X."""

    mean: float

    @property
    def dimension(self) -> str | None:
        """``"data"``, ``"time"``, or None without units."""
        return dimension_of(self.mean)

    @property
    @abstractmethod
    def second_moment(self) -> float:
        """E X**2."""

    @property
    def tail_rate(self) -> float:
        """The least theta at which E exp(theta X) is infinite."""
        return math.inf

    @property
    def atoms(self) -> tuple[float, ...]:
        """The values that have a positive probability."""
        return ()

    @property
    def is_discrete(self) -> bool:
        """Whether the atoms are all that there is."""
        return False

    @property
    def is_bounded(self) -> bool:
        return self.is_discrete

    @property
    def largest(self) -> float:
        """The least value that X never exceeds."""
        return self.atoms[-1] if self.is_discrete else math.inf

    @property
    def is_heavy(self) -> bool:
        """Whether a large sum is likelier to come from one large term than from many."""
        return False

    @property
    def tail_index(self) -> float:
        """The least power at which a moment is infinite."""
        return math.inf

    @property
    def cut(self) -> float:
        """Tilts, and the functions of theta below, are those of min(X, cut)."""
        return math.inf

    def cut_at(self, size: float) -> Distribution:
        """Return this law with a cut at about that size, if it needs one to be tilted."""
        return self

    def tilt_limits(self, depth: float) -> tuple[float, float]:
        """Return the largest tilt, and tilted mean, that a tail of exp(-depth) can call for."""
        if self.is_bounded:
            return (depth + 30) / self.atoms[-1], math.inf
        return self.tail_rate * (1 - 1e-6), 2 * self.mean + depth / self.tail_rate

    def log_mgf(self, theta: ArrayLike) -> Array:
        """Return ln E exp(theta X), for a real theta that may be far below 0."""
        return np.asarray(np.log1p(self.mgf_minus_one(theta)))

    @abstractmethod
    def survival(self, x: ArrayLike) -> Array:
        """Return P(X > x)."""

    @abstractmethod
    def mgf_minus_one(self, theta: ArrayLike) -> Array:
        """Return E exp(theta X) - 1, for complex theta too, with no cancellation near 0."""

    @abstractmethod
    def mgf_slope(self, theta: ArrayLike) -> Array:
        """Return E X exp(theta X)."""

    @abstractmethod
    def sampler(self, theta: float = 0.0) -> Sampler:
        """Describe the law whose density is this one's times exp(theta x), normalised."""

    def _set(self, **values: object) -> None:
        for name, value in values.items():
            object.__setattr__(self, name, value)


@dataclass(frozen=True, init=False)
class Constant(Distribution):
    """Always the same value.

    Parameters
    ----------
    value : float or str
        Such as ``1.5`` or ``"1500 B"``.
    """

    value: float

    def __init__(self, *, value: Amount) -> None:
        value = amount(value, "value")
        self._set(value=value, mean=value)

    @property
    def second_moment(self) -> float:
        return self.value**2

    @property
    def atoms(self) -> tuple[float, ...]:
        return (float(self.value),)

    @property
    def is_discrete(self) -> bool:
        return True

    def log_mgf(self, theta: ArrayLike) -> Array:
        return np.asarray(np.multiply(theta, float(self.value)))

    def survival(self, x: ArrayLike) -> Array:
        return np.where(np.asarray(x) < self.value, 1.0, 0.0)

    def mgf_minus_one(self, theta: ArrayLike) -> Array:
        return np.asarray(np.expm1(np.multiply(theta, float(self.value))))

    def mgf_slope(self, theta: ArrayLike) -> Array:
        return np.asarray(float(self.value) * np.exp(np.multiply(theta, float(self.value))))

    def sampler(self, theta: float = 0.0) -> Sampler:
        return Sampler("constant", scale=self.value)


@dataclass(frozen=True, init=False)
class Exponential(Distribution):
    """The exponential law.

    Parameters
    ----------
    mean : float or str
        Such as ``1.5`` or ``"1400 B"``.
    """

    mean: float

    def __init__(self, *, mean: Amount) -> None:
        self._set(mean=amount(mean, "mean"))

    @property
    def second_moment(self) -> float:
        return 2 * self.mean**2

    @property
    def tail_rate(self) -> float:
        return 1 / self.mean

    def survival(self, x: ArrayLike) -> Array:
        return np.asarray(np.exp(-np.maximum(x, 0) / float(self.mean)))

    def mgf_minus_one(self, theta: ArrayLike) -> Array:
        z = np.multiply(theta, float(self.mean))
        return np.asarray(z / (1 - z))

    def mgf_slope(self, theta: ArrayLike) -> Array:
        return np.asarray(float(self.mean) / (1 - np.multiply(theta, float(self.mean))) ** 2)

    def sampler(self, theta: float = 0.0) -> Sampler:
        return Sampler("exponential", scale=self.mean / (1 - theta * self.mean))


@dataclass(frozen=True, init=False)
class Gamma(Distribution):
    """The gamma law; a whole `shape` gives Erlang's.

    Parameters
    ----------
    mean : float or str
    shape : float
        From 0.001 to a million. The standard deviation is ``mean / sqrt(shape)``.
    """

    mean: float
    shape: float

    def __init__(self, *, mean: Amount, shape: float) -> None:
        self._set(mean=amount(mean, "mean"), shape=in_range(shape, "shape", 1e-3, 1e6))

    @property
    def second_moment(self) -> float:
        return self.mean**2 * (1 + 1 / self.shape)

    @property
    def tail_rate(self) -> float:
        return self.shape / self.mean

    def survival(self, x: ArrayLike) -> Array:
        from scipy.special import gammaincc

        return np.asarray(gammaincc(self.shape, np.maximum(x, 0) * self.tail_rate))

    def mgf_minus_one(self, theta: ArrayLike) -> Array:
        return np.asarray(np.expm1(self.log_mgf(theta)))

    def log_mgf(self, theta: ArrayLike) -> Array:
        return np.asarray(-self.shape * _log1p(np.divide(theta, -self.tail_rate)))

    def mgf_slope(self, theta: ArrayLike) -> Array:
        power = -(self.shape + 1) * _log1p(np.divide(theta, -self.tail_rate))
        return np.asarray(float(self.mean) * np.exp(power))

    def sampler(self, theta: float = 0.0) -> Sampler:
        return Sampler("gamma", scale=1 / (self.tail_rate - theta), shape=self.shape)


@dataclass(frozen=True, init=False)
class Hyperexponential(Distribution):
    """A mixture of exponential laws, from `means` and `weights` or from `mean` and `std`.

    Parameters
    ----------
    means, weights : sequence
        Each branch's mean and relative frequency.
    mean, std : float or str
        Fits two branches that each carry half of the mean. `std` is at least `mean`.
    """

    means: tuple[float, ...]
    weights: tuple[float, ...]

    def __init__(
        self,
        *,
        means: Iterable[Amount] | None = None,
        weights: Iterable[float] | None = None,
        mean: Amount | None = None,
        std: Amount | None = None,
    ) -> None:
        if mean is not None and std is not None and means is None and weights is None:
            means, weights = _balanced_branches(mean, std)
        elif means is None or weights is None or mean is not None or std is not None:
            raise ModelError("a hyperexponential takes either means and weights, or mean and std")
        means, weights, average = weighted(means, weights, "means")
        self._set(means=means, weights=weights, mean=average)

    @cached_property
    def _branches(self) -> tuple[Array, Array]:
        return _support(self.means, self.weights)

    @property
    def second_moment(self) -> float:
        means, shares = self._branches
        return float(2 * means**2 @ shares)

    @property
    def tail_rate(self) -> float:
        return float(1 / self._branches[0][-1])

    def survival(self, x: ArrayLike) -> Array:
        means, shares = self._branches
        return np.asarray(np.exp(np.divide.outer(-np.maximum(x, 0), means)) @ shares)

    def mgf_minus_one(self, theta: ArrayLike) -> Array:
        means, shares = self._branches
        z = np.multiply.outer(theta, means)
        return np.asarray((z / (1 - z)) @ shares)

    def mgf_slope(self, theta: ArrayLike) -> Array:
        means, shares = self._branches
        return np.asarray((means / (1 - np.multiply.outer(theta, means)) ** 2) @ shares)

    def sampler(self, theta: float = 0.0) -> Sampler:
        means, shares = self._branches
        stretch = 1 / (1 - theta * means)
        return Sampler("hyperexponential", values=means * stretch, weights=shares * stretch)


@dataclass(frozen=True, init=False)
class Discrete(Distribution):
    """One of a list of values.

    Parameters
    ----------
    values : sequence of float or str
    weights : sequence of float, optional
        Relative frequencies; equal by default.
    """

    values: tuple[float, ...]
    weights: tuple[float, ...]

    def __init__(self, *, values: Iterable[Amount], weights: Iterable[float] | None = None) -> None:
        values, weights, average = weighted(values, weights, "values")
        self._set(values=values, weights=weights, mean=average)

    @cached_property
    def _points(self) -> tuple[Array, Array]:
        return _support(self.values, self.weights)

    @property
    def second_moment(self) -> float:
        values, shares = self._points
        return float(values**2 @ shares)

    @property
    def atoms(self) -> tuple[float, ...]:
        return tuple(self._points[0].tolist())

    @property
    def is_discrete(self) -> bool:
        return True

    def log_mgf(self, theta: ArrayLike) -> Array:
        return log_mean_exp(theta, *self._points)

    def survival(self, x: ArrayLike) -> Array:
        values, shares = self._points
        above = np.append(np.cumsum(shares[::-1])[::-1], 0.0)
        return np.asarray(above[np.searchsorted(values, np.asarray(x), side="right")])

    def mgf_minus_one(self, theta: ArrayLike) -> Array:
        values, shares = self._points
        return np.asarray(np.expm1(np.multiply.outer(theta, values)) @ shares)

    def mgf_slope(self, theta: ArrayLike) -> Array:
        values, shares = self._points
        return np.asarray(np.exp(np.multiply.outer(theta, values)) @ (values * shares))

    def sampler(self, theta: float = 0.0) -> Sampler:
        values, shares = self._points
        power = theta * values
        return Sampler("discrete", values=values, weights=shares * np.exp(power - power.max()))


def log_mean_exp(theta: ArrayLike, values: Array, shares: Array) -> Array:
    """Return ln E exp(theta X) over some points, precisely both near 0 and far below it."""
    powers = np.multiply.outer(theta, values)
    top = powers.max(axis=-1)
    far = top + np.log(np.exp(powers - top[..., None]) @ shares)
    return np.asarray(
        np.where(np.abs(far) < 0.5, np.log1p(np.clip(np.expm1(powers) @ shares, -0.9, 1)), far)
    )


def _log1p(z: Array) -> Array:
    if not np.iscomplexobj(z):
        return np.asarray(np.log1p(z))
    # NumPy's complex log1p forms 1 + z, and so loses a small z.
    x, y = z.real, z.imag
    small = np.abs(z) < 0.5
    near = 0.5 * np.log1p(np.where(small, x * (2 + x) + y * y, 0.0))
    return np.asarray(np.where(small, near, np.log(np.abs(1 + z))) + 1j * np.arctan2(y, 1 + x))


def _support(values: tuple[float, ...], weights: tuple[float, ...]) -> tuple[Array, Array]:
    """Return the distinct values that can occur, in rising order, and their probabilities."""
    distinct, index = np.unique(np.array(values, dtype=float), return_inverse=True)
    shares = np.bincount(index, weights) / math.fsum(weights)
    return distinct[shares > 0], shares[shares > 0]


def _balanced_branches(mean: Amount, std: Amount) -> tuple[list[float], list[float]]:
    mean, std = amount(mean, "mean"), amount(std, "std")
    same_units((mean, std), "mean and std")
    if not 1 <= std / mean <= 1e6:
        raise ModelError(
            f"std is {std!r}, but a hyperexponential's is from 1 to a million times its mean "
            f"({mean!r}); for a smaller spread use a gamma law"
        )
    square = (std / mean) ** 2
    rare = 1 / ((square + 1) * (1 + math.sqrt((square - 1) / (square + 1))))
    return [like(mean / (2 * share), mean) for share in (1 - rare, rare)], [1 - rare, rare]


IMIX = Discrete(values=("64 B", "594 B", "1518 B"), weights=(7, 4, 1))

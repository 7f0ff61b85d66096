"""The simplest sum of on-off sources and a Poisson stream that varies as a trace does.

Cumulants of independent sources add, and those of an on-off source have a closed form, so the fit
is a small least-squares problem whatever the length of the trace. Units are those of `Scales`.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from slaq.fitting.scales import Scales
from slaq.model.distributions import Array

# On-off sources, and whether a Poisson stream runs beside them.
_SHAPES = ((1, False), (1, True), (2, True), (3, True))
_PENALTY = 8.0  # What a further parameter must take off the sum of squares.
_SHORTEST = 0.01  # Mean gaps: faster sources would spend a run on changes of phase.
# In standard errors. Tighter limits would fit sources to noise, and looser ones miss bursts.
_MOST_ERROR, _MOST_MEAN_SQUARE = 3.5, 2  # Of a close fit: at any one scale, and over all.
_MOST_OVER_POISSON = 3  # By which the variance of a trace that is taken as Poisson may exceed it.
_SURE = 2  # By which a shortfall is reduced, so that noise causes no warning.
_SERIES_BELOW = 1e-2  # A window over a source's memory; the closed form cancels to nothing there.
# Bounds on log odds, which keep a source from vanishing or from being always on.
_DUTY_BOUNDS, _SHARE_BOUNDS = (-18, 3), (-12, 9)
# The sum of squares has local minima, so the solver starts at several points: where the memories
# lie within their range, and the log odds of the duty.
_STARTS = ((0.25, -4.0), (0.5, -1.0), (0.75, -3.0), (0.9, -0.5))
_MOST_EVALUATIONS = 60  # From each start; bounds the time spent on a poor one.


class Source(NamedTuple):
    """A source that is Poisson while on."""

    share: float  # Its part of the mean rate.
    duty: float  # The fraction of the time that it is on.
    memory: float  # One over the sum of the rates of starting and of stopping.

    @property
    def peak(self) -> float:
        return self.share / self.duty

    @property
    def start(self) -> float:
        return self.duty / self.memory

    @property
    def stop(self) -> float:
        return (1 - self.duty) / self.memory


def fit_sources(scales: Scales) -> list[Source]:
    """Return the on-off sources; what their shares leave of 1 is Poisson."""
    best: list[Source] = []
    errors = _residuals(best, scales)
    # Traffic that is smoother than Poisson is covered by it.
    excess = -errors[: len(scales.windows)].min()
    if excess < _MOST_OVER_POISSON and _is_close(np.minimum(errors, 0)):
        return best
    lowest = float(errors @ errors)
    for count, background in _SHAPES:
        sources = _solve(scales, count, background)
        errors = _residuals(sources, scales)
        cost = float(errors @ errors) + _PENALTY * (3 * count - 1 + background)
        if cost < lowest:
            best, lowest = sources, cost
        if _is_close(errors):
            break
    return best


def shortfall(sources: Sequence[Source], scales: Scales) -> float:
    """Return by what factor the trace's variance surely exceeds the model's, at worst."""
    errors = _residuals(sources, scales)[: len(scales.windows)]
    return float(np.exp(((-errors - _SURE) * scales.second_error).max()))


def modulation(sources: Sequence[Source]) -> tuple[Array, Array]:
    """Return the rates and the generator of the sum of the sources and the Poisson stream."""
    rates = np.array([max(1 - sum(source.share for source in sources), 0.0)])
    generator = np.zeros((1, 1))
    for source in sources:
        own = np.array([[-source.start, source.start], [source.stop, -source.stop]])
        generator = np.kron(generator, np.eye(2)) + np.kron(np.eye(len(rates)), own)
        rates = np.add.outer(rates, [0, source.peak]).ravel()
    return rates, generator


def _is_close(errors: Array) -> bool:
    return bool(np.abs(errors).max() < _MOST_ERROR and np.mean(errors**2) < _MOST_MEAN_SQUARE)


def _residuals(sources: Sequence[Source], scales: Scales) -> Array:
    """Return the model's cumulants less the trace's, in standard errors."""
    second, third = np.zeros((2, len(scales.windows)))  # Of the integral of the rate.
    for source in sources:
        x = scales.windows / source.memory
        variance = source.peak**2 * source.duty * (1 - source.duty)
        skew = variance * source.peak * (1 - 2 * source.duty)
        second += 2 * variance * source.memory * (1 + np.expm1(-x) / x)
        shape = np.where(x < _SERIES_BELOW, x * x * (2 - x) / 12, 2 + (x + 2) * np.expm1(-x) / x)
        third += 6 * skew * source.memory**2 * shape
    square, cube = scales.size_moments
    errors = np.append(
        np.log((square + second) / scales.second) / scales.second_error,
        (cube + 3 * square * second + third - scales.third) / scales.third_error,
    )
    # Links space packets more evenly than any such model can. If that excess of the model's
    # counted in full, the fit would shed real bursts to be rid of it.
    return np.where(errors > 0, 2 * np.arcsinh(errors / 2), errors)


def _solve(scales: Scales, count: int, background: bool) -> list[Source]:
    from scipy.optimize import least_squares

    def decode(x: Array) -> list[Source]:
        odds = np.exp(x[2 * count :]) if background else np.ones(1)
        shares = odds / (odds.sum() + background)
        duties, memories = 1 / (1 + np.exp(-x[:count])), np.exp(x[count : 2 * count])
        return [Source(*row) for row in np.column_stack([shares, duties, memories]).tolist()]

    def errors(x: Array) -> Array:
        return _residuals(decode(x), scales)

    # Nothing is known of memory beyond the longest window.
    shortest = math.log(min(scales.windows[0] / 4, _SHORTEST))
    longest = math.log(scales.windows[-1])
    sizes = [count, count, count * background]
    lower, upper = zip(_DUTY_BOUNDS, (shortest, longest), _SHARE_BOUNDS, strict=True)
    bounds = np.repeat(lower, sizes), np.repeat(upper, sizes)
    results = []
    for shift, duty in _STARTS:
        memories = shortest + (longest - shortest) * (np.arange(count) + shift) / count
        start = np.concatenate([np.full(count, duty), memories, np.zeros(sizes[2])])
        results.append(least_squares(errors, start, bounds=bounds, max_nfev=_MOST_EVALUATIONS))
    return decode(min(results, key=lambda result: result.cost).x)

"""Inversion of a tail transform by a filtered Fourier series, with an error bound."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from slaq.estimation.exact.bounded import ROUNDING
from slaq.estimation.exact.transforms import TailTransform
from slaq.estimation.exact.work import Complex, Real
from slaq.simulation.clock import check_time

_DAMPING = 38.0  # each period of the series is exp(-_DAMPING) of the one before
_TERMS_PER_DELAY = 128  # at first, so that no filter reaches back to the jump at zero
# These bound the time for one series; where it then falls short, its error bound is wider.
_MOST_TERMS = 2**16
_MOST_EVALUATIONS = 2**18  # terms times size components
_ALWAYS_AFFORDED = 2048  # terms, however many the components: room to refine the first series
_AT_ONCE = 2**17  # evaluations between looks at the clock
# The first period, in delays. A shorter one resolves corners with fewer terms, but magnifies
# rounding more.
_PERIOD, _KINKED_PERIOD = 8, 4
_LONG_PERIOD = 64  # in delays: costs 8 times the terms, and magnifies rounding 60 times less
_SAFETY = 6.0  # an unresolved jump errs by 2.3 times its last octave, and a corner by less
_FILTER_WIDTH = 12  # erfc(6) is below rounding, so the weights run from 1 to 0 in full
# A series is used again for delays within these ratios to its own, if Chernoff's bound at its tilt
# is within exp(_MOST_LOG_EXCESS) of the best. Wider limits save series, and cost accuracy.
_REUSE_FROM, _REUSE_TO, _MOST_LOG_EXCESS = 0.75, 1.05, 2


class Sum(NamedTuple):
    """The value of a series at one delay, and its errors."""

    value: float
    truncation: float  # shrinks with more terms
    rounding: float  # shrinks with a longer period
    fixed: float

    @property
    def error(self) -> float:
        """The bound on all errors together."""
        return self.truncation + self.rounding + self.fixed


@cache
def _filter(terms: int) -> Real:
    """Weights that fall from 1 to 0 as a Gaussian step, so that a corner's error stays local."""
    return np.array(
        [math.erfc(_FILTER_WIDTH * ((k + 0.5) / terms - 0.5)) / 2 for k in range(terms)]
    )


def _phases(terms: int, turns: float) -> Complex:
    """exp(2πi (k + ½) turns), dropping whole turns before they cost digits."""
    coarse = round(turns * 2**30) / 2**30  # has so few bits that k * coarse is exact
    k = np.arange(terms) + 0.5
    return np.asarray(np.exp(2j * np.pi * (k * coarse % 1 + k * (turns - coarse))))


class Series:
    """The trapezoid rule for Bromwich's integral, good for delays near the one it is built for.

    The contour passes just right of the saddle point of Chernoff's bound, so the terms are
    of the size of the answer however small that is. Frequencies are odd multiples of
    π / period, which avoids the removable singularity at 0.
    """

    def __init__(self, transform: TailTransform, delay: float) -> None:
        self._transform = transform
        self._delay = delay
        self._tilt, self._log_moment = transform.chernoff(delay)
        affordable = _MOST_EVALUATIONS // transform.components
        self._most_terms = min(
            _MOST_TERMS, max(_ALWAYS_AFFORDED, 1 << max(affordable.bit_length() - 1, 0))
        )
        self._restart(_KINKED_PERIOD if transform.kinked else _PERIOD)

    def serves(self, x: float) -> bool:
        """Whether this series is about as good at x as one built there."""
        tilt, log_moment = self._transform.chernoff(x)
        excess = self._log_moment - log_moment - (self._tilt - tilt) * x
        return _REUSE_FROM <= x / self._delay <= _REUSE_TO and excess < _MOST_LOG_EXCESS

    def refine(self, last: Sum) -> bool:
        """Reduce the largest error of `last`; False if that cannot be done."""
        if last.truncation > last.rounding + last.fixed:
            if self._terms.size >= self._most_terms:
                return False
            self._extend(2 * self._terms.size)
            return True
        if last.rounding > last.fixed and self._span < _LONG_PERIOD:
            self._restart(_LONG_PERIOD)
            return True
        return False

    def __call__(self, x: float) -> Sum:
        """Sum the series at x."""
        count = self._terms.size
        size = float(np.abs(self._terms).max())
        if not 0 < size < math.inf:
            return Sum(0.0, 0.0, 0.0, math.inf)
        scale = math.exp(self._real * x + math.log(size) + math.log(2 / self._period))
        terms = self._terms / size * _phases(count, x / self._period)
        fine, middle, coarse = (
            complex((terms[:n] * _filter(n)).sum()) for n in (count, count // 2, count // 4)
        )
        value = self._transform.known(x) + scale * fine.real
        # An octave is what doubling the terms adds. Its modulus, unlike its real part, does not
        # pass through zero as x moves. Two are used, since corners can cancel in one.
        truncation = _SAFETY * scale * max(abs(fine - middle), abs(middle - coarse) / 4)
        rounding = 4 * ROUNDING * scale * float((np.abs(terms) * _filter(count)).sum())
        if truncation < _SAFETY * rounding:  # the octaves hold only noise
            truncation, rounding = 0.0, max(truncation, rounding)
        aliasing = 2 * math.exp(self._log_moment - self._tilt * x - _DAMPING)
        noise = self._transform.noise
        rounding += noise and noise * math.exp(self._log_moment + self._real * x)
        # Rounding the loads moves the decay rate, the more so the fuller the link.
        conditioning = 16 * ROUNDING * (1 + self._tilt * x) / self._transform.tier.spare
        ripple = self._ripple(x, value, count)
        lasting = self._ripple(x, value, self._most_terms)
        if ripple > lasting:
            truncation, lasting = truncation + ripple, 0.0
        return Sum(value, truncation, rounding, aliasing + conditioning * abs(value) + lasting)

    def _ripple(self, x: float, value: float, terms: int) -> float:
        """Allow for ripples too fast for the series to see.

        Busy periods of near-constant packets above the target keep a lattice for ever. It
        makes the tail a row of arcs, off the smooth curve by under (hazard * step)² / 8.
        Under pre-emption it can make a staircase, off by under hazard * step / 2.
        """
        if value <= 0:
            return 0.0
        square = stair = widest = 0.0
        for part in self._transform.above:
            _, size, shape = part
            if shape > max(2, x / size / 2):  # otherwise the packets' spread blurs the lattice
                step = min(size, 2 * self._period / terms)
                kept = part.coherence(step)
                square = max(square, kept * (step / x) ** 2)
                stair, widest = max(stair, kept * step / x), max(widest, step)
        falls = max(self._tilt * x, 1 + math.log(self._transform.start) - math.log(value))
        if stair:
            stair *= self._transform.sharpness(widest)
        return value * (falls**2 * square / 4 + falls * stair)

    def _restart(self, span: int) -> None:
        self._span = span
        self._period = span * self._delay
        self._real = _DAMPING / self._period - self._tilt
        self._terms: Complex = np.empty(0, dtype=complex)
        self._extend(_TERMS_PER_DELAY * span)

    def _extend(self, terms: int) -> None:
        frequencies = (np.arange(self._terms.size, terms) + 0.5) * (2 * np.pi / self._period)
        step = max(_AT_ONCE // self._transform.components, 1)
        for start in range(0, frequencies.size, step):
            check_time()
            with np.errstate(all="ignore"):
                more = self._transform.remainder(self._real, frequencies[start : start + step])
            self._terms = np.append(self._terms, more)

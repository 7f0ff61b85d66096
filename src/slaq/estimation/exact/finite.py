"""The delay of the packets that an M/M/c/K queue delivers in order of arrival."""

import math
from typing import NamedTuple

import numpy as np

from slaq.estimation.exact import erlang
from slaq.estimation.exact.bounded import ROUNDING, TINY, Bounded
from slaq.estimation.exact.work import Real

# Where the Poisson sum of `FiniteCurve` is cut. Each cut leaves out less than exp(-750), which
# underflows.
_DEVIATIONS, _EXTRA_TICKS = 40, 600  # to each side of the mean, and further for the upper tail
_TICKS_PER_SERVER, _SPARE_TICKS = 800, 6400  # in the mean from which the whole sum is left out


class FiniteQueue(NamedTuple):
    """An M/M/c/K queue, with K = servers + places."""

    load: float  # offered, as a fraction of all the servers
    service: float  # mean time
    servers: int
    places: int

    def mean(self, sojourn: bool) -> Bounded:
        """The mean delay."""
        if not self.places and not sojourn:
            return Bounded(0.0, 0.0, 0.0)
        wait = erlang.admitted(self.load, self.servers, self.places).wait
        value = (wait + 1 if sojourn else wait) * self.service
        return Bounded.around(value, erlang.sensitivity(self.servers + self.places))


class FiniteCurve:
    """P(delay > x), as a sum of positive terms.

    Let a clock tick at the rate of all the servers together. A packet that finds j waiting
    starts after j + 1 ticks, and each later tick ends its service with chance 1 / servers. So the
    tail is the Poisson average, over the ticks i that x holds, of P(it needs more than i).
    """

    def __init__(self, queue: FiniteQueue, sojourn: bool) -> None:
        self._queue = queue
        self._sojourn = sojourn
        self._tick = queue.service / queue.servers
        self._log_load = math.log(queue.load)
        self._found = erlang.admitted(queue.load, queue.servers, queue.places)
        self.atoms = [] if sojourn else [0.0]

    def beyond(self, eps: float) -> float:
        """A first guess at a delay whose tail is below eps."""
        falls = 1 - math.log(eps)
        ticks = self._queue.places + falls
        if self._queue.load < 1:
            ticks = min(ticks, falls / (1 - self._queue.load))
        return ticks * self._tick + (falls * self._queue.service if self._sojourn else 0.0)

    def __call__(self, delay: float, versus: float | None = None) -> Bounded:
        """The tail at a delay, always to full accuracy."""
        from scipy.special import gammaln, xlogy

        _, _, servers, places = self._queue
        if delay < 0 or (delay == 0 and self._sojourn):
            return Bounded(1.0, 1.0, 1.0)
        if delay == math.inf or not (places or self._sojourn):
            return Bounded(0.0, 0.0, 0.0)
        expected = delay / self._tick
        if expected > 2 * (places + _TICKS_PER_SERVER * servers) + _SPARE_TICKS:
            return Bounded(0.0, 0.0, TINY)
        reach = _DEVIATIONS * math.sqrt(expected)
        first, end = max(0, int(expected - reach)), int(expected + reach) + _EXTRA_TICKS
        ticks = np.arange(first, end, dtype=float)
        with np.errstate(all="ignore"):
            powers, factorials = xlogy(ticks, expected), gammaln(ticks + 1)
            logs = powers - expected - factorials + self._log_needs_more(ticks)
            peak = float(logs.max())
            if peak == -math.inf:
                return Bounded(0.0, 0.0, TINY)
            terms = np.exp(logs - peak)
            # A logarithm errs in proportion to the parts that it was summed from.
            parts = np.abs(powers) + factorials + ticks * (2 + abs(self._log_load))
            size = float(np.average(np.where(terms > 0, parts, 0), weights=terms))
            value = math.exp(peak + math.log(terms.sum()))
        size += expected + abs(peak) + abs(self._found.log_first)
        relative = 8 * ROUNDING * size + erlang.sensitivity(servers + places)
        return Bounded(*(min(number, 1.0) for number in Bounded.around(value, relative)))

    def _log_needs_more(self, ticks: Real) -> Real:
        _, _, servers, places = self._queue
        free, first, _ = self._found
        load = self._log_load
        waiting = first + ticks * load + _log_geometric(load, np.maximum(places - ticks, 0))
        if not self._sojourn:
            return waiting
        if servers == 1:  # in service only if it started on the last tick
            started = np.where(ticks <= places, first + (ticks - 1) * load, -np.inf)
            serving = np.where(ticks == 0, free, started)
        else:
            stay = math.log1p(-1 / servers)
            started = first - stay + _log_geometric(load - stay, np.minimum(ticks, places))
            serving = ticks * stay + np.logaddexp(free, started)
        return np.asarray(np.logaddexp(waiting, serving))


def _log_geometric(log_ratio: float, terms: Real) -> Real:
    """log(1 + ratio + ratio**2 + ...), to so many terms."""
    if log_ratio == 0:
        return np.asarray(np.log(terms))
    fall = -abs(log_ratio)
    largest = (terms - 1) * max(log_ratio, 0.0)
    return np.asarray(largest + np.log(np.expm1(terms * fall) / math.expm1(fall)))

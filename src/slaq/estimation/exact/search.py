"""Quantiles of a tail that is known only within bounds."""

import bisect
import math
import sys
from typing import Protocol

from slaq.estimation.exact.bounded import Bounded
from slaq.simulation.clock import OutOfTime, check_time

_MOST_STEPS = 100  # of each loop; ends one that stalls, and the limits hold anyway
_RESOLUTION = 1e-13  # relative, of a delay: a few hundred roundings
_UNDERFLOW = 1e-250  # below this delay, a size law's survival function may see 0 in its place

# These trade evaluations of the tail against the width of the limits, which hold whatever they are.
_PAST_ATOM = 1.01  # times the last jump's delay, at least, for the first right end of a bracket
_FIRST_SHRINK = 0.8  # where its left end is first sought; near, as Chernoff's bound is a good guess
_WIDE_BRACKET = 4  # the ratio of its ends, from which it is bisected on a log scale
_STEPS_TO_HALVE = 4  # a bracket that has not halved in so many steps is bisected
_MOST_TAIL_ERROR = 1e-3  # relative; a wider bound on the tail makes the search no coarser
_ROOT_SHARPER = 1000  # than the tail's bound, since the real error is mostly far below that
# The first step from the value to a limit, relative: the tail's error over `_GAP_SHARPER`, or at
# least ten resolutions. It starts small and grows, so that the limits are close.
_LEAST_GAP, _GAP_SHARPER, _GAP_GROWTH = 1e-12, 100, 3


class Tail(Protocol):
    """A tail that is known within bounds."""

    @property
    def atoms(self) -> list[float]:
        """The delays at which it is known to jump, in order."""

    def beyond(self, eps: float) -> float:
        """A first guess at a delay whose tail is below eps."""

    def __call__(self, delay: float, versus: float | None = None) -> Bounded:
        """The tail at a delay. With `versus`, only as well as it takes to compare the two."""


class Search:
    """Finds inf{x: tail(x) <= eps}.

    The limits move only to delays at which the tail's whole bound is on one side of eps, so
    they hold however the search for the value fares.
    """

    def __init__(self, curve: Tail, eps: float) -> None:
        self._curve = curve
        self._eps = eps
        self._low, self._high = 0.0, math.inf
        self._tail_error = 0.0  # relative, of the last tail, if too large to tell it from eps

    def run(self) -> Bounded:
        """The quantile and its limits. If time runs out, the limits so far."""
        try:
            value = self._locate()
            self._close_in(value)
        except OutOfTime:
            if self._high == math.inf:
                return Bounded(math.nan, self._low, math.inf)
            value = (self._low + self._high) / 2
        low = self._low if self._low > _UNDERFLOW else 0.0
        return Bounded(value, min(low, value), max(self._high, value))

    def _excess(self, x: float) -> float:
        """log(tail / eps), which is nearly linear in x."""
        check_time()
        tail = self._curve(x, versus=self._eps)
        self._tail_error = 0.0
        if tail.low > self._eps:
            self._low = max(self._low, math.nextafter(x, math.inf))
        elif tail.high <= self._eps:
            self._high = min(self._high, x)
        else:
            self._tail_error = min((tail.high - tail.low) / self._eps, _MOST_TAIL_ERROR)
        ratio = tail.value / self._eps
        return math.log(min(max(ratio, sys.float_info.min), sys.float_info.max))

    def _locate(self) -> float:
        atoms = self._curve.atoms
        if atoms and self._excess(atoms[-1]) > 0:
            return self._between(atoms[-1], math.inf)
        first = bisect.bisect_left(atoms, True, key=lambda atom: self._excess(atom) <= 0)
        if first == len(atoms):
            return self._between(0.0, math.inf)
        atom = atoms[first]
        before = math.nextafter(atom, 0)
        if atom == 0 or self._excess(before) > 0:
            return atom
        return self._between(atoms[first - 1] if first else 0.0, before)

    def _between(self, start: float, end: float) -> float:
        """The crossing, given that the tail is continuous from start to end and crosses there."""
        right = end if end < math.inf else max(self._curve.beyond(self._eps), _PAST_ATOM * start)
        for _ in range(_MOST_STEPS):
            if (at_right := self._excess(right)) <= 0:
                break
            start, right = right, 2 * right
        shrink = _FIRST_SHRINK
        for _ in range(_MOST_STEPS):
            left = start + shrink * (right - start)
            if (at_left := self._excess(left)) > 0 or left == start:
                break
            right, at_right, shrink = left, at_left, shrink * shrink
        return self._root(left, at_left, right, at_right)

    def _root(self, left: float, at_left: float, right: float, at_right: float) -> float:
        """The Illinois method, with bisection where the bracket spans scales or shrinks slowly."""
        side, width = 0, math.inf
        for step in range(_MOST_STEPS):
            if right - left <= _RESOLUTION * right or not at_left > 0 > at_right:
                break
            x = left + (right - left) * (at_left / (at_left - at_right))
            is_slow = (step + 1) % _STEPS_TO_HALVE == 0 and right - left > width / 2
            if right > _WIDE_BRACKET * left > 0:
                x = math.sqrt(left) * math.sqrt(right)
            elif not left < x < right or is_slow:
                x = (left + right) / 2
            if step % _STEPS_TO_HALVE == 0:
                width = right - left
            excess = self._excess(x)
            if abs(excess) < max(_RESOLUTION, self._tail_error / _ROOT_SHARPER):
                return x
            if excess > 0:
                left, at_left, at_right, side = x, excess, at_right / (2 if side > 0 else 1), 1
            else:
                right, at_right, at_left, side = x, excess, at_left / (2 if side < 0 else 1), -1
        return right

    def _close_in(self, value: float) -> None:
        """Step away from the value on each side until the tail is surely past eps."""
        scale = value or self._curve.beyond(self._eps)
        gap = max(_LEAST_GAP, self._tail_error / _GAP_SHARPER) * scale
        for _ in range(_MOST_STEPS):
            if self._low >= max(value - gap, 0) and self._high <= value + gap:
                break
            if self._low < value - gap:
                self._excess(value - gap)
            if self._high > value + gap:
                self._excess(value + gap)
            gap *= _GAP_GROWTH

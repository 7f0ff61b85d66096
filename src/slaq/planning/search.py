"""Finds where one goal turns from violated to met, from noisy estimates.

A goal's score is 0 at its limit and positive where it is met: ``limit / delay - 1``, both
without the links' delay, or ``log(limit / loss)``. In a single queue the first is linear in the
rate and in the traffic, and the second in the buffer, so secant steps need few runs. Where that
fails, the search bisects a bracket. A jitter is scored as the limit that it sets on the delay.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from slaq.estimation.estimate import Estimate
from slaq.planning.goals import Goal
from slaq.planning.parameter import Parameter
from slaq.planning.session import ROUGH_RTOL, Look

ACCURACY = 0.01  # relative; what `size` documents
TOLERANCE = 0.0098  # that, less what rounding may add
_EXACT_TOLERANCE = 0.0005  # precision is cheap without simulation
_EXACT_NOISE = 1e-5  # of a score; an exact result with a wider error bound counts as simulated
# These cap a run's cost where the score is flat.
_FINEST_RTOL = {"quantile": 0.001, "jitter": 0.001, "mean": 0.001, "loss": 0.005}

# In parts of the tolerance: where the last run aims below the root, the half-width of that run,
# and where the answer lies above the root. The answer must clear the root in a fresh run.
_BELOW, _PRECISION, _ABOVE = 0.3, 0.28, 0.62
# Likewise: how far above a violation the answer may come out, before it is cut back to 1. More
# ends the search sooner, but leaves the answer less room above the root.
_REACH = 1.15
LEAST_STEP = 0.1  # likewise, from a point already run: a nearer run would say nothing new
_WHOLE_PRECISION = 0.15  # a run's half-width in packets or bytes: tells neighbours apart

# These trade the number of runs against their cost. The answer is checked whatever they are.
_CURVATURE = 0.15  # the error of a Newton step over its length, as scores are not quite linear
_WIDE_BRACKET = 4  # the ratio of its ends, from which it is bisected on a log scale
_MOST_STRIDE = 8.0  # the factor by which a secant step may go beyond the points so far
_MOST_DOUBLINGS = 12  # of that factor, where there is no secant to trust
_NARROWING = 4  # each run aims to divide the root's error by this
_NEARLY_FINE = 1.6  # times the final rtol; a run so costly may as well be the final one
_BLIND_NARROWING = 5  # the rough rtol over the final one, while there is no slope to go by
_CLEAR_RISE = 4  # times the noise of two points, for their secant to be more than noise
_CLEAR_MISS = 3  # times its noise, for a point to be clearly off the root
_LEAST_PROGRESS = 0.7  # a step that leaves more of the score than this has stalled


class Point(NamedTuple):
    """A goal's score at a position."""

    position: float
    score: float  # infinite if only its sign is known
    noise: float  # the half-width of the score's interval
    is_met: bool | None  # None if the run was too rough to say
    is_sound: bool  # as in `Look`
    is_exact: bool
    side: int = 0  # of the limit, as `Look.side` gives it


class Search:
    """What is known of one goal along a parameter, and the run that would add the most to it."""

    def __init__(self, goal: Goal, parameter: Parameter, edge: float | None, metric: str) -> None:
        self.goal, self.parameter, self.edge, self._metric = goal, parameter, edge, metric
        self.points: list[Point] = []
        # Where the class is overloaded, delay is infinite and loss is of the order of 1.
        score = math.log(goal.limit) if goal.eps is None else -1.0
        self._edge = None if edge is None else Point(edge, score, 0.0, False, True, True)

    def add(self, position: float, look: Look, is_fine: bool) -> None:
        """Record a run. A fine one counts for its side of the limit even within its noise."""
        goal = self.goal.resolved(self.parameter.model(position), self._metric)
        estimate, side = look.answer, look.side(goal.limit)
        score, noise, is_exact = math.inf if side > 0 else -math.inf, 0.0, True
        if isinstance(estimate, Estimate):
            is_exact, value = estimate.method == "exact", estimate.value - goal.links
            if 0 < value < math.inf:
                ratio, (low, high) = goal.allowance / value, estimate.ci
                # A run without an upper end still hints at where the root is.
                is_open = high >= (1 if self.goal.eps is None else math.inf)
                width = estimate.value - low if is_open else (high - low) / 2
                noise = width / value
                score = math.log(ratio) if self.goal.eps is None else ratio - 1
                noise *= 1 if self.goal.eps is None else ratio
            elif value <= 0 and (not look.is_cut or self._saw_none(estimate)):
                score = math.inf  # Only a hint: no answer stands without a fresh check.
        is_clear = is_fine or is_exact or abs(score) > noise or (look.is_bound and side > 0)
        is_met = score >= 0 if is_clear else None
        is_sound = look.is_sound or side > 0
        self.points.append(Point(position, score, noise, is_met, is_sound, is_exact, side))

    @property
    def bad(self) -> Point | None:
        """The safest point that is estimated to violate the goal."""
        # A failed run is taken for a violation, unless a sound one says otherwise.
        met = min((x.position for x in self.points if x.is_met and x.is_sound), default=math.inf)
        return max(
            (x for x in self.points if x.is_met is False and (x.is_sound or x.position < met)),
            default=None,
        )

    @property
    def good(self) -> Point | None:
        """The nearest point beyond `bad` that is estimated to meet it."""
        floor = self.bad.position if self.bad else -math.inf
        return min((x for x in self.points if x.is_met and x.position > floor), default=None)

    @property
    def tolerance(self) -> float:
        """How far above `bad` the answer may lie, as a fraction."""
        sharp = all(
            x.is_exact and x.noise < _EXACT_NOISE * max(1, abs(x.score)) for x in self.points
        )
        return _EXACT_TOLERANCE if sharp else TOLERANCE

    def root(self) -> tuple[float, float]:
        """Return where the score is estimated to be 0, and roughly the error of that."""
        bad, good, slope = self.bad, self.good, self._slope()
        root = math.nan
        if slope:
            # Each point's Newton step, weighted by its noise and by how far it has to reach.
            steps = [
                (
                    x.position - x.score / slope,
                    math.hypot(x.noise, _CURVATURE * x.score, 1e-12) / slope,
                )
                for x in self.points
                if math.isfinite(x.score)
            ]
            weight = sum(error**-2 for _, error in steps)
            root, error = sum(at / error**2 for at, error in steps) / weight, weight**-0.5
        if bad and good:
            low, high = bad.position, good.position
            slack = error if slope else 0.0
            if not low - slack <= root <= high + slack or self._is_stalled():
                is_wide = low * high > 0 and not 1 / _WIDE_BRACKET < low / high < _WIDE_BRACKET
                middle = math.copysign(math.sqrt(low * high), low) if is_wide else (low + high) / 2
                return middle, (high - low) / 2
            return min(max(root, low), high), min(error, high - low)
        known = bad or good
        if known is None:  # Every run was within its noise of the limit.
            return (root, error) if slope else (self.points[-1].position, 0.0)
        # No bracket yet: go on, with strides that grow if the goal does not respond.
        is_blind = self._is_stalled() or not slope
        stride = 2.0 ** min(len(self.points), _MOST_DOUBLINGS) if is_blind else _MOST_STRIDE
        is_up = (bad is not None) == (known.position >= 0)
        far = known.position * stride if is_up else known.position / stride
        if far == 0 and bad:
            far = self.parameter.start
        near, far = known.position, min(max(far, self.parameter.riskiest), self.parameter.safest)
        if is_blind:
            return far, abs(far - near)
        return sorted((near, root, far))[1], error

    def answer(self) -> float | None:
        """Return a position that should meet the goal and is close enough to one that does not."""
        bad, good = self.bad, self.good
        if bad is None:
            return good.position if good and good.position <= self.parameter.riskiest else None
        parameter, tolerance, (root, error) = self.parameter, self.tolerance, self.root()
        close = parameter.beyond(bad.position, tolerance * (_REACH - _ABOVE))
        is_sharp = error <= max(2 * _PRECISION * tolerance * abs(root), parameter.is_whole)
        if (good and good.position <= close) or (root <= close and is_sharp):
            clear = max(parameter.snap(root + _ABOVE * tolerance * abs(root)), close)
            return min(clear, parameter.beyond(bad.position, tolerance))
        return None

    def next_run(self) -> tuple[float, float, bool]:
        """Return a position, an rtol, and whether that is as fine as the search needs."""
        parameter, (root, error), bad, good = self.parameter, self.root(), self.bad, self.good
        position = parameter.snap(root - _BELOW * self.tolerance * abs(root))
        least = LEAST_STEP * self.tolerance
        if good:
            below = good.position - max(least * abs(good.position), parameter.is_whole)
            position = min(position, parameter.snap(below))
        if bad:
            position = max(position, parameter.beyond(bad.position, least))
        fine, rough = self.fine_rtol(root), ROUGH_RTOL[self.goal.statistic]
        slope = self._slope()
        rtol = min(error * slope / _NARROWING, rough) if slope else rough
        is_fine = rtol < _NEARLY_FINE * fine or any(x.position == position for x in self.points)
        return position, fine if is_fine else rtol, is_fine

    def fine_rtol(self, position: float) -> float:
        """Return the rtol that tells positions apart within the tolerance."""
        width = max(
            _PRECISION * TOLERANCE * abs(position), _WHOLE_PRECISION * self.parameter.is_whole
        )
        slope, statistic = self._slope(), self.goal.statistic
        rtol = width * slope if slope else ROUGH_RTOL[statistic] / _BLIND_NARROWING
        return min(max(rtol, _FINEST_RTOL[statistic]), ROUGH_RTOL[statistic])

    def _saw_none(self, estimate: Estimate) -> bool:
        """Return whether a run without a drop was long enough to expect one at the limit."""
        return self.goal.eps is None and estimate.packets * self.goal.limit > 1

    def _slope(self) -> float | None:
        """Return the secant from the point nearest the root to the nearest that clearly differs."""
        points = [point for point in self.points if math.isfinite(point.score)]
        if not points:
            return None
        best = min(points, key=lambda point: abs(point.score) + point.noise)
        points.sort(key=lambda point: abs(point.position - best.position))
        if self._edge and self._edge.position < best.position:
            points.append(self._edge)
        for other in points:
            rise, run = other.score - best.score, other.position - best.position
            if rise * run > 0 and abs(rise) > _CLEAR_RISE * (other.noise + best.noise):
                return rise / run
        return None

    def _is_stalled(self) -> bool:
        """Return whether the last run came out far from the limit, and no nearer than before."""
        *earlier, last = self.points
        if not earlier or abs(last.score) <= _CLEAR_MISS * last.noise:
            return False
        slope = self._slope()
        if slope and abs(last.score) <= slope * self.tolerance * abs(last.position):
            return False
        return not abs(last.score) < _LEAST_PROGRESS * abs(earlier[-1].score)

"""Point estimates and confidence intervals from independent sections."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from slaq.caching import cached_property
from slaq.model.distributions import Array
from slaq.simulation.sums import CYCLES, Sums

# With fewer sections than this in effect behind a number, its spread says nothing.
_FEW = 8

# Below this effective size, skewed evidence makes Student's interval too short too often.
LEAST_EFFECTIVE_SIZE = 250
_MOST_SHARE = 0.8  # of the largest part of a result that its effective size would allow one group
_MOST_VARIANCE = 0.01  # relative; beyond it, a bias has no first order to speak of
_MOST_BATCH_WORTH = 10  # groups that one batch may count for, however alike the batches are


class Rule(NamedTuple):
    """How an interval is made, and the effective size that it needs."""

    least_size: float
    is_skewed: bool = False  # whether weights far above any that were met are to be expected
    # The inequality of Vysochanskij and Petunin holds for any law with one mode, however skewed.
    # With its factor for the upper limit, an interval needs only a fair idea of the spread.
    is_cautious: bool = False


STUDENT = Rule(LEAST_EFFECTIVE_SIZE)
BRANCHES = Rule(LEAST_EFFECTIVE_SIZE, is_skewed=True)
PROBES = Rule(120, is_skewed=True)  # less: a mixture bounds its weights, and probes are costly
CAUTIOUS = Rule(30, is_skewed=True, is_cautious=True)


class Reading(NamedTuple):
    """An estimate, and the evidence behind it."""

    value: float
    low: float
    high: float
    effective_size: float = 0.0
    largest_share: float = 1.0  # of the result, from one cycle with its tilted branches
    resolution: float = 0.0  # the width of the bin that a quantile lies in
    least_size: float = LEAST_EFFECTIVE_SIZE  # that its interval needs

    @property
    def most_share(self) -> float:
        """Of the result, that one group may carry."""
        return _MOST_SHARE / math.sqrt(self.least_size)

    @property
    def half_width(self) -> float:
        return (self.high - self.low) / 2


def student(confidence: float, degrees: int) -> float:
    """Return the multiple of a standard error that a two-sided interval spans on each side."""
    from scipy.special import stdtrit

    return float(-stdtrit(degrees, (1 - confidence) / 2)) if degrees > 0 else math.inf


def crossing(edges: Array, tail: Array, eps: float) -> float:
    """Return the least delay whose tail is at most `eps`, interpolated within its bin."""
    index = int(np.searchsorted(-tail, -eps))
    if index == len(edges):
        return math.inf
    if index == 0 or edges[index - 1] == np.nextafter(edges[index], 0):
        return float(edges[index])
    before, after = tail[index - 1], tail[index]
    part = math.log(before / eps) / math.log(before / after) if after else 1 - eps / before
    return float(edges[index - 1] + part * (edges[index] - edges[index - 1]))


@dataclass(frozen=True)
class Band:
    """The ratio of each edge's mass to the packets that `counts` gives by section."""

    sums: Sums
    counts: Array
    confidence: float
    by_batches: bool = False
    longest: float = math.inf  # a delay that none exceeds
    extended: bool = False  # whether the run went on because of what it had seen
    rule: Rule = STUDENT
    near_longest: float = math.inf  # a quantile above this needs no evidence from further up

    @cached_property
    def _sections(self) -> int:
        return int(np.count_nonzero(self.sums.rows.any(axis=1)))

    @cached_property
    def value(self) -> Array:
        return np.asarray(self.sums.above.sum(axis=0) / (self.counts.sum() or math.nan))

    @cached_property
    def limits(self) -> tuple[Array, Array]:
        """Student's interval for a ratio, widened where too few sections have any mass."""
        above, total, sections = self.sums.above, self.counts.sum(), self._sections
        if sections < _FEW or total == 0:
            return np.zeros(above.shape[1]), np.full(above.shape[1], np.inf)
        residuals = above - np.outer(self.counts, self.value)
        spread = np.einsum("ij,ij->j", residuals, residuals) * sections / (sections - 1)
        if self.rule.is_skewed:  # a run would otherwise stop when its few sections happen to agree
            size = np.maximum(self.sums.effective_size[np.maximum(self._marks_passed - 1, 0)], 1)
            spread = np.maximum(spread, (self.value * total) ** 2 * (1 / size - 1 / total))
        # Heavy weights make the spread less sure than it is for normal sections.
        factor = student(self.confidence, sections // 2)
        caution = self.rule.is_cautious * 2 / 3 / math.sqrt(1 - self.confidence)
        margin, upward = np.outer([factor, max(factor, caution)], np.sqrt(spread) / total)
        # A sample that lacks them is both low and tight, so the interval leans upward.
        scale = np.where(self.value > 0, self.value, 1)
        # The sections' effective number, were their counts equal, is below _FEW.
        sparse = (self.value * total) ** 2 * (1 / _FEW - 1 / sections) <= spread
        high = self.value + upward * (1 + upward / scale)
        if self.sums.grid.by_delay:
            high[sparse] = np.inf
        else:
            high += self._unseen() / total * (sparse | self.rule.is_skewed)
        downward = np.where(sparse, np.minimum(margin, self.value), margin / (1 + margin / scale))
        return self.value - downward, high

    def _shortfalls(self, index: int) -> tuple[float, float]:
        """Return the relative variance at an edge, and the relative bias from going on.

        A run that goes on after a heavy weight, until its spread is small, dilutes that weight,
        while one that meets none stops low. To first order the bias is a ratio of cumulants.
        """
        residuals = self.sums.above[:, index] - self.counts * self.value[index]
        total, second = self.sums.above[:, index].sum(), residuals @ residuals
        if not total * second:  # the weights are so small that their powers underflow
            return 0.0, 0.0
        variance = min(second / total**2, _MOST_VARIANCE)
        bias = (residuals**3).sum() / (total * second) - 2 * variance
        return float(variance), float(np.clip(bias, 0, math.sqrt(variance) / 2) * self.extended)

    @cached_property
    def _marks_passed(self) -> Array:
        """By edge, how many marks are not beyond it."""
        return np.searchsorted(self.sums.grid.marks, self.sums.grid.edges, side="right")

    def _unseen(self) -> Array:
        """Return, by edge, the mass of the groups that bad luck alone may have hidden.

        That is the rule of three, with each group as heavy as the heaviest at the last mark
        that many groups passed.
        """
        sums = self.sums
        heaviest = np.append(max(1.0, sums.largest[0]), sums.largest)
        known = np.append(True, sums.effective_size >= _FEW)
        last = np.maximum.accumulate(np.where(known, np.arange(len(known)), 0))
        groups = -math.log((1 - self.confidence) / 2)
        return np.asarray(groups * heaviest[last[self._marks_passed]])

    def at(self, delay: float) -> Reading:
        """Read the tail probability at an edge, or a mean at the edge 0."""
        grid = self.sums.grid
        index = int(np.searchsorted(grid.edges, delay))
        most = math.inf if grid.by_delay else 1.0
        value, low, high = (min(float(row[index]), most) for row in (self.value, *self.limits))
        value = min(value * (1 + self._shortfalls(index)[1]), high)
        if grid.by_delay and high - low < 1e-9 * value:  # all were alike, but a rare one may wait
            high = value * (1 - math.log((1 - self.confidence) / 2) / float(self.counts.sum()))
        elif value == low == 1:  # every packet did: the rule of three, for the others
            low = max(1 + math.log((1 - self.confidence) / 2) / self.sums.total(CYCLES), 0)
        evidence = self._evidence(np.searchsorted(grid.marks, delay))
        return Reading(value, low, high, *evidence, least_size=self.rule.least_size)

    def quantile(self, eps: float) -> Reading:
        """Read where the tail crosses `eps`, between the outermost crossings of its band.

        The interval ends on edges, so it holds whatever lies within a bin, atoms too.
        """
        edges, (low, high) = self.sums.grid.edges, self.limits
        if not self.counts.any():
            return Reading(math.nan, 0.0, math.inf)
        value = crossing(edges, self.value, eps)
        if value < math.inf:
            # A quantile follows the logarithm of the tail, which is low by half the variance.
            variance, bias = self._shortfalls(max(int(np.searchsorted(edges, value)) - 1, 0))
            value = min(crossing(edges, self.value, eps / (1 + bias + variance / 2)), edges[-1])
        # Bounds hold beyond their edge, since a tail never rises.
        surely_above, surely_below = edges[low > eps], edges[(high <= eps) & (edges >= value)]
        least = float(surely_above[-1]) if len(surely_above) else 0.0
        most = float(surely_below[0]) if len(surely_below) else math.inf
        most = min(most, self.longest)
        value = min(value, most)
        index = int(np.searchsorted(edges, value))
        if index == len(edges):
            return Reading(value, least, most, resolution=math.inf)
        if value == 0:  # shown by the absence of waits, so the band is all the evidence there is
            return Reading(0.0, 0.0, most, float(self.counts.sum()), 0.0)
        width = float(edges[index] - (edges[index - 1] if index else 0.0))
        mark = np.searchsorted(self.sums.grid.marks, min(value, self.near_longest)) - 1
        return Reading(
            float(value), least, most, *self._evidence(mark), width, self.rule.least_size
        )

    def batched_quantile(self, eps: float) -> Reading:
        """Read equation 9 of Guang et al., with the batching interval of their equation 10.

        Student's factor replaces their 1.96.
        """
        pooled = self.quantile(eps)
        if not math.isfinite(pooled.high) or pooled.value == 0:
            return pooled
        edges = self.sums.grid.edges
        pairs = zip(self.sums.above, self.counts, strict=True)
        batches = np.array([crossing(edges, above / count, eps) for above, count in pairs if count])
        if len(batches) < _FEW:
            return pooled
        error = math.sqrt(((batches - pooled.value) ** 2).sum() / (len(batches) - 1) / len(batches))
        margin = max(student(self.confidence, len(batches) - 1) * error, pooled.resolution)
        return pooled._replace(low=max(pooled.value - margin, 0), high=pooled.value + margin)

    def _evidence(self, mark: np.intp) -> tuple[float, float]:
        sums = self.sums
        if not 0 <= mark < len(sums.mass) or sums.mass[mark] == 0:
            return 0.0, 1.0
        size, batches = float(sums.effective_size[mark]), sums.total(CYCLES)
        if self.by_batches and size > batches / 2:
            # Batches that are nearly alike are worth more than their number: count them by
            # their coefficient of variation, as Kish's formula does for rare events.
            size = min(1 / max(1 / size - 1 / batches, 1e-9), _MOST_BATCH_WORTH * batches)
        return size, float(sums.largest[mark] / sums.mass[mark])

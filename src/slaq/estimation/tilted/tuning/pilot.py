"""One pilot run's particles, and the levels that they show."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from slaq.caching import cached_property
from slaq.estimation.question import LEAST_EPS
from slaq.estimation.tilted.law.ratios import Layout
from slaq.estimation.tilted.law.spec import RECORD
from slaq.estimation.tilted.tuning.cross_entropy import effective_size
from slaq.model.distributions import Array

NEGLIGIBLE = 1e-4  # the part of a loss at one limit, even if a run has put it far too low

_FEWEST_HITS = 12  # samples beyond a level that a fit can aim at
_MOST_LEVELS = 16  # that a law is fitted to
ROUNDING = 1e-9  # relative; values that are so close are one atom
PILOT_ROUGHNESS = 10  # the factor by which a pilot's tail may be too low
NEAR_MISS = 5  # times as often as a level is passed: enough more samples, and still on its paths


class Records(NamedTuple):
    """A stage's particles; `Record` in `_kernel/probe/filter.pxd` explains the fields."""

    parent: Array
    ratio: Array
    local: Array
    gain: Array
    stay: Array
    value: Array
    weight: Array
    fills: Array
    carried: Array
    sums: Array  # by section and particle


class Levels(NamedTuple):
    """The values that a law is to aim at, in rising order."""

    values: list[float]
    is_reached: bool  # whether no higher one is wanted
    is_cut_off: bool  # whether that is because what lies beyond is too rare to matter


@dataclass(frozen=True)
class Pilot:
    layout: Layout
    stages: list[Records]

    @classmethod
    def read(cls, layout: Layout, rows: Array, population: int) -> Pilot:
        """Take the records from the end of each section's row."""
        head, stages = RECORD.itemsize // rows.itemsize, []
        widths = [head + (width + 1) // 2 for width in layout.widths]
        start = rows.shape[1] - population * sum(widths)
        for width, count in zip(widths, layout.widths, strict=True):
            table = rows[:, start : start + population * width].reshape(-1, population, width)
            records = table[:, :, :head].view(RECORD).ravel()
            fields = {name: np.ascontiguousarray(records[name]) for name in Records._fields[:-1]}
            firsts = np.arange(len(records)) // population * population
            fields["parent"] = fields["parent"].astype(int) + firsts
            sums = table[:, :, head:].view(np.float32)[:, :, :count]
            stages.append(Records(**fields, sums=sums))
            start += population * width
        return cls(layout, stages)

    @cached_property
    def values(self) -> Array:
        """A particle that was not weighed counts as a dropped one."""
        return np.where(self.stages[-1].weight > 0, self.stages[-1].value, -1)

    @cached_property
    def weights(self) -> Array:
        return np.asarray(self.stages[-1].weight / len(self.values))

    def quantile(self, eps: float) -> float:
        return weighted_quantile(self.values, self.weights, eps)

    def tail(self, value: float) -> float:
        return float(self.weights[self.values > value].sum())

    @cached_property
    def furthest(self) -> float:
        return furthest_of(self.values)

    @cached_property
    def wanted(self) -> Array:
        """The question's levels, or some that span them, from the commonest to the rarest."""
        question = self.layout.topology.question
        wanted = np.unique(question.levels)[:: -1 if question.statistic == "quantile" else 1]
        chosen = np.linspace(0, len(wanted) - 1, _MOST_LEVELS).astype(int)
        return np.asarray(wanted[np.unique(chosen)])

    @cached_property
    def levels(self) -> Levels:
        topology, is_cut_off = self.layout.topology, False
        if topology.question.statistic == "quantile":
            values = list(map(self._around_quantile, self.wanted.tolist()))
            values = [min(value, topology.highest_level) for value in values]
        else:
            least = (topology.least_loss if topology.is_loss else LEAST_EPS) / PILOT_ROUGHNESS
            end = _just_below(self.quantile(least))
            is_cut_off = self.tail(self.furthest) < least and end < self.wanted[-1]
            values = np.minimum(self.wanted, end if is_cut_off else np.inf).tolist()
        reached = [min(value, self.furthest) for value in values]
        return Levels(reached, reached[-1] == values[-1], is_cut_off)

    @property
    def floor(self) -> float:
        """A value below which the next run has little to find."""
        return -np.inf if self.layout.topology.question.whole else self._near_miss

    @cached_property
    def _near_miss(self) -> float:
        """A value that is passed several times as often as the least level."""
        least = self.levels.values[0]
        return min(_just_below(self.quantile(NEAR_MISS * self.tail(least))), least)

    def _around_quantile(self, eps: float) -> float:
        """At an atom, it is the tail beyond it that has yet to be shown."""
        value = max(self.quantile(eps), 0)
        is_atom = np.count_nonzero(abs(self.values - value) <= ROUNDING * value) >= _FEWEST_HITS
        beyond = value * (1 + ROUNDING)
        return beyond if is_atom and beyond < self.furthest else _just_below(value)

    def contributions(self, levels: Sequence[float]) -> Array:
        """Return each particle's part of the tails at these levels, which all count alike."""
        parts = ((self.values > level) / (self.tail(level) or np.inf) for level in levels)
        return np.asarray(self.weights * sum(parts))

    def elite_masses(self, levels: Sequence[float]) -> Array:
        """Return their contributions, and a like part for near misses and each limit that matters.

        Near misses are more numerous, and show the paths that the hits have yet to take.
        A limit whose path has yet to be found would otherwise never be aimed at. Its part goes to
        the particles that came nearest to it, whose chance bounds that of its drops. It is as large
        as the fullest that any found the buffer.
        """
        own = self.contributions([self._near_miss, *levels])
        if not (self.layout.topology.is_loss and own.any()):
            return own if own.any() else np.ones(len(own))
        parts = []
        for limit in self.stages[-1].fills.T:
            fills = limit * (self.weights > 0)
            masses = self.weights * (fills > min(levels[-1], max(furthest_of(fills), 0)))
            if masses.sum() > NEGLIGIBLE / PILOT_ROUGHNESS * self.tail(levels[-1]):
                parts.append(masses / masses.sum() * min(fills.max(), 1))
        return np.asarray(own + sum(parts))

    def effective_size(self, levels: Sequence[float]) -> float:
        """Count the particles that descend from one at the first stage as one."""
        families = self.ancestors(np.arange(len(self.values)))[0]
        return effective_size(np.bincount(families, self.contributions(levels)))

    def sums(self, step: int, chosen: Array) -> Array:
        records = self.stages[step]
        sums = np.ascontiguousarray(records.sums[np.divmod(chosen, records.sums.shape[1])])
        sums[records.ratio[chosen] == 0, 0] = np.nan
        return sums

    def ancestors(self, chosen: Array) -> list[Array]:
        """Return, by stage, the particles that some of the last stage's descend from."""
        line = [chosen]
        for records in self.stages[:0:-1]:
            line.insert(0, records.parent[line[0]])
        return line

    def own_weights(self, step: int) -> Array:
        """Return the weights of a stage's particles, as if the earlier stages were not tilted.

        Those that follow a spanning component bring tilted traffic along, and hardly count.
        """
        records = self.stages[step]
        weights = records.local / np.where(records.ratio > 0, records.ratio, np.inf)
        return np.asarray(weights / (weights.sum() or 1))


def weighted_quantile(values: Array, weights: Array, eps: float) -> float:
    """Return the highest value that has a weight of `eps` at or above it; else the least."""
    order = np.argsort(-values)
    place = int(np.searchsorted(np.cumsum(weights[order]), eps))
    return float(values[order[min(place, len(order) - 1)]])


def furthest_of(values: Array) -> float:
    """Return the highest level that enough of the values have passed."""
    return _just_below(float(np.sort(values)[-min(_FEWEST_HITS, len(values))]))


def _just_below(value: float) -> float:
    return value - ROUNDING * abs(value) - 1e-300

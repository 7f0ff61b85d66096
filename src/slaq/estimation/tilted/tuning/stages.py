"""Fits the particle filter of a route: its importance function, and each stage's own mixture.

Both take the stages' parts of the delay to be independent. That only aims them.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from slaq.caching import cached_property
from slaq.estimation.question import LEAST_EPS
from slaq.estimation.tilted.law.spec import CARRIED, Importance
from slaq.estimation.tilted.tuning.cross_entropy import (
    LEAST_ELITE,
    Elite,
    choose_elite,
    effective_size,
)
from slaq.estimation.tilted.tuning.pilot import NEAR_MISS, Pilot, furthest_of, weighted_quantile
from slaq.estimation.tilted.tuning.products import product
from slaq.model.distributions import Array

_BINS = 600  # of a stage's histogram; one is narrower than 1% of a level
_RANGES = 8  # of the delay so far, each with its own shares at the next stage
_LEAST_POPULATION = 1 / 8  # of a stage, as a part of the largest
_NEAR_MISSES = {NEAR_MISS: 0.3, 100: 0.1}  # the parts of levels passed so many times as often
_STANDS_OUT = 2.5  # standard errors, for a slope to count
_FEWEST_FOR_SLOPES, _RIDGE = 30, 1e-3  # samples, for a regression; and what keeps it well posed
_LOCAL_POWER = 4  # of the chance of a local component: a spanning one tilts both cause and effect
_HEADROOM = 1.3  # of the histograms, beyond the level
_LEAST_CHANCE = 1e-3  # of the rarest level's, so that no particle's importance is 0
# A level is aimed just below, since the histograms round; a predicted end of the tail, further.
_BELOW_LEVEL, _BELOW_END = 0.995, 0.97


class StageElite(NamedTuple):
    """A stage's elite, and its weights again for each range of the delay so far."""

    elite: Elite
    by_range: Array


@dataclass(frozen=True)
class Stages:
    """What a pilot shows of the stages, for a run that aims at some `found` levels."""

    pilot: Pilot
    found: list[float]

    @cached_property
    def slopes(self) -> Array:
        """By stage: how the delay at the later stages grows with what a particle carries there."""
        topology, records = self.pilot.layout.topology, self.pilot.stages
        slopes = np.zeros((len(records), CARRIED))
        for step in reversed(range(1, len(records))):
            own, system = records[step], topology.systems[topology.route_nodes[step]]
            later = own.gain + product(own.carried, slopes[step])
            carried = records[step - 1].carried[own.parent]
            found = _regression(carried, later, own.local**_LOCAL_POWER * (own.ratio > 0))
            # A packet delays the probe by about its own service time at a node, at most.
            unit = max(law.mean for law in system.sizes) if topology.redraws else 1
            slopes[step - 1] = np.minimum(found, slopes[step].max() + unit / system.capacity)
        return slopes

    @cached_property
    def gains(self) -> list[Array]:
        """By stage: what it adds to the delay, or predicts, less what was predicted of it.

        These are more nearly independent than the delays themselves.
        """
        gains, before = [], np.zeros(len(self.pilot.values))
        for records, slopes in zip(self.pilot.stages, self.slopes, strict=True):
            predicted = product(records.carried, slopes)
            gains.append(records.gain + predicted - before[records.parent])
            before = predicted
        return gains

    @property
    def _eps(self) -> float:
        question = self.pilot.layout.topology.question
        return min(question.levels) if question.statistic == "quantile" else LEAST_EPS

    @cached_property
    def _histograms(self) -> tuple[Array, float, list[Array]]:
        """Each stage's least gain, which may be below 0; a bin's width; and each one's bins.

        They end where too few samples are left to fit to, so that a stage climbs level by level.
        """
        capped = (np.minimum(gain, furthest_of(gain)) for gain in self.gains)
        pairs = [(gain, self.pilot.own_weights(i)) for i, gain in enumerate(capped)]
        starts = np.array([gain[weights > 0].min(initial=0) for gain, weights in pairs])
        span = max(sum(weighted_quantile(*pair, self._eps) for pair in pairs), self.found[-1])
        width = _HEADROOM * (span - starts.sum()) / _BINS or 1.0
        masses = [
            np.bincount(
                np.clip((gain - start) / width + 0.5, 0, _BINS).astype(int), weights, _BINS + 1
            )
            for (gain, weights), start in zip(pairs, starts, strict=True)
        ]
        return starts, width, masses

    def _log_tail(self, steps: range, delays: Array) -> Array:
        """Return the log of the chance that some stages add more than each delay, or of a floor."""
        (starts, width, masses), mass = self._histograms, np.ones(1)
        for step in steps:
            mass = np.convolve(mass, masses[step])
            mass = np.append(mass[:_BINS], mass[_BINS:].sum())
        tail = np.append(np.cumsum(mass[::-1])[::-1], 0) + _LEAST_CHANCE * self._eps
        places = (delays - starts[steps].sum()) / width + 0.5
        return np.asarray(np.interp(places, np.arange(len(tail)), np.log(tail)))

    @property
    def _delays(self) -> Array:
        return self._histograms[1] * np.arange(_BINS)

    @cached_property
    def levels(self) -> Array:
        """Those that were found; or until the filter gets so far, what the stages predict."""
        pilot, question = self.pilot, self.pilot.layout.topology.question
        if self.found[-1] < pilot.furthest and pilot.effective_size(self.found) >= LEAST_ELITE:
            return np.array(self.found)
        tail, wanted = self._log_tail(range(len(self.gains)), self._delays), pilot.wanted
        rarest = wanted if question.statistic == "quantile" else self._eps
        predicted = self._delays[np.minimum(np.searchsorted(-tail, -np.log(rarest)), _BINS - 1)]
        if question.statistic != "quantile":
            predicted = np.minimum(wanted, _BELOW_END * predicted)
        return np.maximum(predicted, self.found)

    @cached_property
    def _aims(self) -> tuple[Array, Array]:
        """The levels and some near misses; and for each its part, over its chance.

        Without those, a level that was put too high would leave the tail below it unsampled.
        """
        steps, levels = range(len(self.gains)), _BELOW_LEVEL * self.levels
        commoner = self._log_tail(steps, levels[:1]) + np.log(list(_NEAR_MISSES))
        places = np.searchsorted(-self._log_tail(steps, self._delays), -commoner)
        lower = np.minimum(self._delays[np.maximum(places - 1, 0)], levels[0])
        parts = np.append(np.ones(len(levels)), list(_NEAR_MISSES.values()))
        levels = np.append(levels, lower)
        return levels, parts / parts.sum() / np.exp(self._log_tail(steps, levels))

    def chance(self, step: int, delays: Array) -> Array:
        """Return the chance that the stages after one add what each delay lacks, over the chance
        at the start."""
        later, (levels, factors) = range(step + 1, len(self.gains)), self._aims
        logs = self._log_tail(later, np.subtract.outer(levels, delays.ravel()))
        return product(factors, np.exp(logs)).reshape(delays.shape)

    @property
    def _range_width(self) -> float:
        return max(float(self.levels[-1]), 1e-300) / _RANGES

    def _populations(self, costs: Array) -> Array:
        """Share the work among the stages by Neyman's rule, from the variance that each adds."""
        pilot, delays, sizes = self.pilot, np.zeros(len(self.pilot.values)), []
        for step, records in enumerate(pilot.stages[:-1]):
            delays = delays[records.parent] + self.gains[step]
            sizes.append(effective_size(records.weight * self.chance(step, delays)))
        contributions = pilot.contributions(self.found)
        sizes.append(effective_size(contributions))
        # What the importance function fails to predict shows in the particles' descendants.
        lines = pilot.ancestors(np.arange(len(contributions)))
        left = [1 / max(effective_size(np.bincount(line, contributions)), 1) for line in lines]
        variances = 1 / np.maximum(sizes, 1) - np.diff(left, append=0)
        # With little evidence, a stage may just have missed its heavy weights.
        parts = np.sqrt((variances + variances.mean() * np.sqrt(left[0])) / costs)
        return np.asarray(np.maximum(parts / parts.max(), _LEAST_POPULATION))

    def importance(self, shares: list[Array], costs: Array) -> Importance:
        """`costs` are those of one particle at each stage."""
        logs = [np.log(self.chance(step, self._delays)) for step in range(len(self.gains) - 1)]
        return Importance(
            logs,
            self.slopes,
            self._histograms[1],
            shares,
            self._range_width,
            self._populations(costs),
        )

    def elite(self, step: int) -> StageElite:
        pilot, ranges = self.pilot, np.arange(_RANGES if step else 1)
        so_far = (ranges + 0.5) * self._range_width * (step > 0)
        wanted = self.chance(step, np.add.outer(so_far, self.gains[step]))
        wanted *= pilot.own_weights(step) * (pilot.stages[step].value >= 0) + 1e-200
        edges = np.concatenate([[-np.inf], ranges[1:] * self._range_width, [np.inf]])
        reached = -np.diff(np.exp(self._log_tail(range(step), edges)))
        # The rarer ranges count for more than their part, since a miss there is a heavy weight.
        parts = np.sqrt(np.maximum(reached, 0) * wanted.sum(axis=1)) + 1e-200
        wanted /= wanted.sum(axis=1, keepdims=True)
        masses = product(parts / parts.sum(), wanted)
        chosen, weights = choose_elite(masses)
        by_range = weights * (wanted[:, chosen] / masses[chosen] + 1e-9)
        elite = Elite(pilot.layout, {step: pilot.sums(step, chosen)}, weights, {})
        return StageElite(elite, by_range / by_range.sum(axis=1, keepdims=True))


def _regression(columns: Array, values: Array, weights: Array) -> Array:
    """Return least-squares slopes, without those that fall or do not stand out from the noise."""
    slopes, total = np.zeros(columns.shape[1]), weights.sum()
    if total < _FEWEST_FOR_SLOPES:
        return slopes
    columns, values = (x - product(weights, x) / total for x in (columns, values))
    spreads = np.sqrt(product(weights, columns**2))
    kept = np.flatnonzero(spreads > 0)
    while len(kept):
        scaled = columns[:, kept] / spreads[kept]
        weighted = scaled.T * weights
        inverse = np.linalg.inv(product(weighted, scaled) + _RIDGE * np.eye(len(kept)))
        found = inverse @ product(weighted, values)
        variance = product(weights, (values - product(scaled, found)) ** 2) / total
        noise = np.sqrt(inverse.diagonal() * variance)
        scores = found / (noise + 1e-150)
        if scores.min() > _STANDS_OUT:
            slopes[kept] = found / spreads[kept]
            break
        kept = np.delete(kept, scores.argmin())
    return slopes

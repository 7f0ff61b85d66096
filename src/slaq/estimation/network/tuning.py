"""The pilot runs of `tilted` on a network, and their cross-entropy updates."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from slaq.estimation.intervals import Band, crossing
from slaq.estimation.network.branching import DELAY_BINS, RATIO_BINS
from slaq.estimation.network.layout import Layout
from slaq.estimation.network.plan import Plan, as_chances, as_hazards, first_plan
from slaq.estimation.network.spec import describe_plan
from slaq.estimation.network.ways import Ways
from slaq.estimation.pilots import Climb, Level, Pilots, Trial
from slaq.estimation.question import Question
from slaq.estimation.runner import Runner
from slaq.estimation.sums import CYCLES, PACKETS, Sums
from slaq.model.distributions import Array

_KEPT = 0.25  # of a law stays as theory made it, whatever the pilots saw
_PRIOR = 6  # elite trials that the last law counts for
_FAR = 50  # times rarer than the deepest level, a delay is seldom worth following


@dataclass(frozen=True)
class Notes:
    """The sums of a pilot run; see `_kernel/tagged.pxd`. Masses are parts of the elite's."""

    effective_size: float
    cost: float
    chances: Array
    starts: Array
    elite: Array
    visits: Array
    counts: Array  # by stream of giants and row
    strata: list[Array]  # by stream

    @classmethod
    def read(cls, sums: Sums, layout: Layout, plan: Plan, forks: int) -> Notes:
        route, streams = layout.route, layout.giants.streams
        values = sums.extra.sum(axis=0)[(len(sums.grid.marks) + 1) * (len(route.path) + 1) :]
        checks = len(plan.branching.promises)
        cuts = np.cumsum([2, 2 * plan.hazards.size, 2 * checks, checks * DELAY_BINS * RATIO_BINS])
        (mass, squares), switches, elite, visits, rest = np.split(values, cuts)
        scale, excursions, by_hop = 1 / (mass or 1), forks * sums.total(CYCLES), {}
        for hop in sorted({item.hop for item in streams}):
            classes, strata = layout.giants.strata(hop).rates.shape
            rows, sizes, rest = np.split(rest, np.cumsum([layout.rows, strata]) * classes)
            by_hop[hop] = rows.reshape(-1, classes).T * scale, sizes.reshape(classes, -1) * scale
        chances, starts = switches.reshape(2, *plan.hazards.shape) * scale
        return cls(
            mass**2 / squares if squares else 0.0,
            sums.total(PACKETS),
            chances,
            starts,
            elite.reshape(checks, 2) * scale,
            visits.reshape(checks, DELAY_BINS, RATIO_BINS) / max(excursions, 1),
            np.array([by_hop[x.hop][0][x.local] for x in streams]).reshape(plan.counts.shape),
            [by_hop[item.hop][1][item.local] for item in streams],
        )


def plan_update(start: Plan, plan: Plan, notes: Notes) -> Plan:
    """Return the law that a pilot run under `plan` suggests."""
    trust = notes.effective_size / (notes.effective_size + _PRIOR)

    def blend(seen: Array, last: Array, first: Array) -> Array:
        return np.asarray((1 - _KEPT) * (trust * seen + (1 - trust) * last) + _KEPT * first)

    slices = plan.hazards.shape[1] - 1
    passes = max(2, round((slices / 16) ** 2))
    starts, chances = (
        notes.effective_size * _smooth(seen.swapaxes(1, 2), slices, passes).swapaxes(1, 2)
        for seen in (notes.starts, notes.chances)
    )
    hazards = (starts + _PRIOR * plan.hazards) / (chances + _PRIOR)
    shares = [
        blend(_smooth(seen) * (first > 0), last * seen.sum(), first * (seen.sum() + 0.1))
        for seen, last, first in zip(notes.strata, plan.shares, start.shares, strict=True)
    ]
    return replace(
        plan,
        hazards=as_hazards((1 - _KEPT) * as_chances(hazards) + _KEPT * as_chances(start.hazards)),
        counts=blend(_smooth(notes.counts, slices), plan.counts, start.counts),
        shares=[row / row.sum() for row in shares],
        branching=plan.branching.fitted(notes.visits, notes.elite, notes.effective_size),
    )


def _smooth(rows: Array, count: int | None = None, passes: int = 1) -> Array:
    """In each pass, move a quarter of each of the first so many entries to either neighbour."""
    head, rest = np.split(rows, [rows.shape[-1] if count is None else count], axis=-1)
    for _ in range(passes):
        padded = np.concatenate([head[..., :1], head, head[..., -1:]], axis=-1)
        head = padded[..., :-2] / 4 + padded[..., 1:-1] / 2 + padded[..., 2:] / 4
    return np.concatenate([head, rest], axis=-1)


class RouteTuner(Pilots[Plan, Notes]):
    """Building one runs the pilots; `best` is then a law for `layout`."""

    def __init__(self, question: Question, runner: Runner, band: Callable[[Sums], Band]) -> None:
        super().__init__(question, runner, band)
        self._packets_per_arrival = 30.0
        climb = self._find_levels()
        self._start, plan = climb.start, climb.trial.law
        if climb.reached:
            plan = self._update(climb.trial, climb.levels)
        self.best = self._tune(plan, climb, least=3 if len(plan.branching.promises) else 2)

    @property
    def eps(self) -> float:
        return self.ways.eps

    @property
    def decay(self) -> float:
        return self.ways.decay

    def guess(self, eps: float) -> float:
        if self.ways.is_loss:
            return 1.0
        theories = self.ways.theories
        alone = [theory.guess(eps) for theory in theories]
        # A packet of bounded size can block at each node; one that keeps its size, in any case.
        longest = [
            max(law.largest if law.is_bounded else 0 for law in item.system.sizes)
            / item.system.node.speed
            for item in theories
        ]
        return max(alone) + 0.15 * (sum(alone) - max(alone)) + sum(longest) - max(longest)

    def _sample(self, law: Plan, focus: Array) -> tuple[object, Callable[[Sums], Notes]]:
        spec = describe_plan(self.layout, law, focus)
        return spec, lambda sums: Notes.read(sums, self.layout, law, spec.forks)

    def _update(self, trial: Trial[Plan, Notes], levels: list[Level]) -> Plan:
        plan, deepest = plan_update(self._start, trial.law, trial.journal), max(levels)
        tail = self.band(trial.sums).value
        far = max(crossing(trial.sums.grid.edges, tail, deepest.eps / _FAR), 1.1 * deepest.delay)
        return replace(
            plan,
            deadline=self._deadline(1.15 * deepest.delay),
            far=math.inf if self.ways.is_loss else far,
        )

    def _deadline(self, delay: float) -> float:
        return self.layout.leads[0] + self.layout.delay if self.ways.is_loss else delay

    def _design_for(self, eps: float) -> None:
        self.ways = Ways(self.question, eps)
        self.layout = Layout(self.ways, max(self._guesses()).delay)

    def _begin(self, levels: list[Level]) -> tuple[Plan, float, float]:
        layout = self.layout
        cost = min(max(3e4, 400 * layout.leads[0] * layout.route.arrival_rate), 3e6)
        return first_plan(layout, self._deadline(2 * layout.level)), cost, 8

    def _step(
        self, climb: Climb[Plan, Notes], count: int, stalls: int, cost: float
    ) -> tuple[Plan, float]:
        plan = plan_update(climb.start, climb.trial.law, climb.trial.journal)
        deadline = max(plan.deadline, self._deadline(2 * max(climb.levels).delay))
        return replace(plan, deadline=deadline), cost * (2 if stalls else 1.2)

    def _is_outrun(self, levels: list[Level]) -> bool:
        longer = self._is_quantile and max(levels).delay >= self.layout.reach
        return longer or super()._is_outrun(levels)

    def _redesign(self, climb: Climb[Plan, Notes]) -> list[Level]:
        """A quantile far from its guess needs other slices."""
        if not self._is_quantile:
            return super()._redesign(climb)
        seen = max(climb.levels).delay
        shorter = climb.reached and 0 < seen < self.layout.level / 2.5
        if not (shorter or self._is_outrun(climb.levels)):
            return []
        margin = 1 if climb.reached else self.layout.reach / self.layout.level
        self.layout = Layout(self.ways, seen * margin)
        return climb.levels

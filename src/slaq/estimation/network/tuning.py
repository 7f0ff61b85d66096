"""The pilot runs of `tilted` on a network, and their cross-entropy updates."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from slaq.estimation.intervals import Band
from slaq.estimation.network.branching import DELAY_BINS, RATIO_BINS
from slaq.estimation.network.plan import Layout, Plan, as_chances, as_hazards
from slaq.estimation.network.ways import Ways
from slaq.estimation.pilots import Level, Pilots, Trial
from slaq.estimation.question import Question
from slaq.estimation.runner import Runner
from slaq.estimation.sums import CYCLES, PACKETS, Sums
from slaq.model.distributions import Array

_KEPT = 0.25  # of a law stays as theory made it, whatever the pilots saw
_PRIOR = 6  # elite trials that the last law counts for
_MOST_STEPS = 30
_MOST_STALLS = 6
_MOST_LAYOUTS = 4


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
        values = sums.extra.sum(axis=0)[(len(sums.grid.marks) + 1) * len(route.path) :]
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
    starts, chances = (
        notes.effective_size * _smooth(_smooth(seen.swapaxes(1, 2), slices), slices).swapaxes(1, 2)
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


def _smooth(rows: Array, count: int | None = None) -> Array:
    """Move a quarter of each of the first so many entries to either neighbour."""
    head, rest = np.split(rows, [rows.shape[-1] if count is None else count], axis=-1)
    padded = np.concatenate([head[..., :1], head, head[..., -1:]], axis=-1)
    spread = padded[..., :-2] / 4 + padded[..., 1:-1] / 2 + padded[..., 2:] / 4
    return np.concatenate([spread, rest], axis=-1)


class RouteTuner(Pilots[Plan, Notes]):
    """Building one runs the pilots; `best` is then a law for `layout`."""

    def __init__(self, question: Question, runner: Runner, band: Callable[[Sums], Band]) -> None:
        super().__init__(question, runner, band)
        self._packets_per_arrival = 30.0
        self.ways = Ways(question, self._wanted[0] if self._is_quantile else 1e-9)
        if not self._is_quantile:
            self.ways = Ways(question, min(self._guesses()[-1].eps, 0.1))
        levels = self._guesses()
        self.layout = Layout(self.ways, max(levels).delay)
        start, plan, levels, trial = self._climb(levels)
        self.levels = levels or self._guesses()
        self._start = start
        self.best = self._tune(plan, levels, trial, least=3 if len(plan.branching.promises) else 2)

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
        spec = self.layout.describe(law, focus)
        return spec, lambda sums: Notes.read(sums, self.layout, law, spec.forks)

    def _update(self, trial: Trial[Plan, Notes], levels: list[Level]) -> Plan:
        plan = plan_update(self._start, trial.law, trial.journal)
        return replace(plan, deadline=self._deadline(1.15 * max(levels).delay))

    def _deadline(self, delay: float) -> float:
        return self.layout.leads[0] + self.layout.delay if self.ways.is_loss else delay

    def _climb(self, levels: list[Level]) -> tuple[Plan, Plan, list[Level], Trial[Plan, Notes]]:
        """Return the start, a law that sees the levels, the levels, and the last pilot.

        Each pilot is tuned to the deepest level that the last one saw well. Where the levels turn
        out to be far from the guess, the slices and the laws are laid out anew.
        """
        start = plan = self.layout.start(self._deadline(2 * self.layout.level))
        cost = min(max(3e4, 400 * self.layout.leads[0] * self.layout.route.arrival_rate), 3e6)
        stalls, deepest, layouts = 0, 1.0, 1
        trial = self._trial(plan, levels, 0, cost)
        for _ in range(_MOST_STEPS):
            levels, reached = self._locate(trial.sums, 8)
            eps = min(level.eps for level in levels) if trial.sums.mass.any() else 1.0
            stalls, deepest = (stalls + 1, deepest) if eps > deepest / 3 else (0, eps)
            if self.runner.stop() or stalls > _MOST_STALLS:
                break
            if layouts < _MOST_LAYOUTS and self._lay_out_anew(levels, reached):
                start = plan = self.layout.start(self._deadline(2 * self.layout.level))
                stalls, deepest, layouts = 0, 1.0, layouts + 1
            elif reached:
                break
            else:
                plan = plan_update(start, plan, trial.journal)
                plan = replace(
                    plan, deadline=max(plan.deadline, self._deadline(2 * max(levels).delay))
                )
                cost *= 2 if stalls else 1.2
            latest = self._trial(plan, levels, 0, cost)
            if self.runner.stop():  # its layout may have changed, so keep the law with it
                trial = latest._replace(sums=trial.sums)
                break
            trial = latest
        else:
            reached = False
        if reached:
            plan = plan_update(start, trial.law, trial.journal)
            plan = replace(plan, deadline=self._deadline(1.2 * max(levels).delay))
        return start, plan, self._within_reach(levels, trial.sums, reached), trial

    def _lay_out_anew(self, levels: list[Level], reached: bool) -> bool:
        level, eps = self.layout.level, self.ways.eps
        if self._is_quantile:
            seen = max(levels).delay
            if seen < 1.4 * level and not (reached and 0 < seen < level / 2.5):
                return False
            level = seen if reached else 1.5 * seen
        else:
            seen = min(max(min(item.eps for item in levels), self._least), 0.1)
            if (seen > eps / 100 and not (reached and seen > 1e3 * eps)) or eps == self._least:
                return False
            eps = seen if reached else max(seen * 1e-4, self._least)
            self.ways = Ways(self.question, eps)
        self.layout = Layout(self.ways, level)
        return True

"""Tunes the law of `tilted` for one node."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from slaq.estimation.cross_entropy import Journal, mixture_update
from slaq.estimation.design import Design
from slaq.estimation.intervals import Band
from slaq.estimation.mixture import Mixture, describe_mixture
from slaq.estimation.pilots import Level, Pilots, Trial
from slaq.estimation.question import Question
from slaq.estimation.runner import Runner
from slaq.estimation.sums import Sums
from slaq.model.distributions import Array

_MOST_STEPS = 60
_MOST_STALLS = 7  # steps in a row that get no deeper, each twice as long as the last

_Trial = Trial[Mixture, Journal]


class Tuner(Pilots[Mixture, Journal]):
    def __init__(self, question: Question, runner: Runner, band: Callable[[Sums], Band]) -> None:
        super().__init__(question, runner, band)
        self.design = Design(question, self._wanted[0] if self._is_quantile else 1e-9)
        if not self._is_quantile:
            self.design = Design(question, min(self._guesses()[-1].eps, 0.1))
        self._start, levels, trial = self._find_levels()
        self.levels = levels or self._guesses()
        self.best = self._tune(self._start, levels, trial, least=3 if self.design.is_unsure else 2)

    @property
    def eps(self) -> float:
        return self.design.eps

    @property
    def decay(self) -> float:
        design = self.design
        return design.blocked.decay or min(design.steady.decay, 10 / max(self._wanted[-1], 1e-300))

    def guess(self, eps: float) -> float:
        return self.design.guess(eps)

    def _sample(self, law: Mixture, focus: Array) -> tuple[object, Callable[[Sums], Journal]]:
        design = self.design
        return describe_mixture(design, law, focus), lambda sums: Journal.read(sums, design, law)

    def _update(self, trial: _Trial, levels: list[Level]) -> Mixture:
        prior = self._start
        if self.design.is_unsure:
            prior = replace(prior, tilts=trial.law.tilts)
        mixture = mixture_update(self.design, prior, trial.law, trial.journal)
        return mixture if mixture.deadline is None else replace(mixture, deadline=max(levels).delay)

    def _climb(self, levels: list[Level]) -> tuple[Mixture, list[Level], _Trial, bool]:
        """Return a start, the levels, the last pilot, and whether that reached them.

        Theory usually sees the rare event at once. If not, each pilot is tuned to the deepest
        level that the last one saw well, which is the multilevel form of cross-entropy.
        """
        design = self.design
        start = mixture = design.start(levels, steered=False)
        cost = max(1e4, 200 * design.system.arrival_rate * design.duration)
        cost = min(cost, 3e6)
        stalls, deepest = 0, 1.0
        trial = self._trial(mixture, levels, 0, cost)
        for step in range(_MOST_STEPS):
            levels, reached = self._locate(trial.sums, 15 if design.is_unsure else 3)
            eps = min(level.eps for level in levels) if trial.sums.mass.any() else 1.0
            stalls, deepest = (stalls + 1, deepest) if eps > deepest / 3 else (0, eps)
            # A tail far below the design's has outrun its strata, and needs a new design.
            outrun = not self._is_quantile and eps < max(design.eps / 100, self._least)
            if reached or outrun or self.runner.stop() or stalls > _MOST_STALLS:
                break
            if step >= (1 if design.is_unsure else 2):
                mixture = mixture_update(
                    design, replace(start, tilts=mixture.tilts), mixture, trial.journal
                )
                mixture = replace(mixture, bars=start.with_rates(mixture.rates).bars)
            cost = max(cost, trial.journal.cost) * (2 if stalls or not design.is_unsure else 1)
            latest = self._trial(mixture, levels, 0, cost)
            trial = trial if self.runner.stop() else latest
        fresh = design.start(levels, steered=True)
        if mixture is start or design.steering:
            mixture = fresh
        elif np.array_equal(fresh.chains > 0, mixture.chains > 0):
            mixture = replace(mixture, links=fresh.links)
        return mixture, levels, trial, reached

    def _find_levels(self) -> tuple[Mixture, list[Level], _Trial]:
        start, levels, trial, reached = self._climb(self._guesses())
        for _ in range(0 if self._is_quantile else 12):
            # Theory gives a tail's rate of decay but not its size, which the design must fit.
            eps = max(min(level.eps for level in levels), self._least)
            if self.runner.stop() or (not reached and eps >= self.design.eps / 100):
                break
            eps = min(eps if reached else max(eps * 1e-4, self._least), 0.1)
            if eps == self.design.eps or (reached and 0.1 < eps / self.design.eps < 1e3):
                break
            self.design = Design(self.question, eps)
            levels = [*levels[:-1], Level(self._wanted[-1], eps)]
            start, levels, trial, reached = self._climb(levels)
        return start, self._within_reach(levels, trial.sums, reached), trial

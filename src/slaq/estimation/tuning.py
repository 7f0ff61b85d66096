"""Tunes the law of `tilted` for one node."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from slaq.estimation.cross_entropy import Journal, mixture_update
from slaq.estimation.design import Design
from slaq.estimation.intervals import Band
from slaq.estimation.mixture import Mixture, describe_mixture
from slaq.estimation.pilots import Climb, Level, Pilots, Trial
from slaq.estimation.question import Question
from slaq.estimation.runner import Runner
from slaq.estimation.start import first_mixture
from slaq.estimation.sums import Sums
from slaq.model.distributions import Array

_Trial = Trial[Mixture, Journal]
_Climb = Climb[Mixture, Journal]


class Tuner(Pilots[Mixture, Journal]):
    def __init__(self, question: Question, runner: Runner, band: Callable[[Sums], Band]) -> None:
        super().__init__(question, runner, band)
        climb = self._find_levels()
        design, mixture = self.design, climb.trial.law
        self._start = fresh = first_mixture(design, climb.levels, steered=True)
        if mixture is not climb.start and not design.steering:
            alike = np.array_equal(fresh.chains > 0, mixture.chains > 0)
            self._start = replace(mixture, links=fresh.links) if alike else mixture
        self.best = self._tune(self._start, climb, least=3 if design.is_unsure else 2)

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

    def _design_for(self, eps: float) -> None:
        self.design = Design(self.question, eps)

    def _begin(self, levels: list[Level]) -> tuple[Mixture, float, float]:
        design = self.design
        cost = min(max(1e4, 200 * design.system.arrival_rate * design.duration), 3e6)
        return first_mixture(design, levels, steered=False), cost, 15 if design.is_unsure else 3

    def _step(self, climb: _Climb, count: int, stalls: int, cost: float) -> tuple[Mixture, float]:
        design, start, (mixture, _, journal) = self.design, climb.start, climb.trial
        if count >= (1 if design.is_unsure else 2):
            mixture = mixture_update(design, replace(start, tilts=mixture.tilts), mixture, journal)
            mixture = replace(mixture, bars=start.with_rates(mixture.rates).bars)
        return mixture, max(cost, journal.cost) * (2 if stalls or not design.is_unsure else 1)

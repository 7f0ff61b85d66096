"""`tilted`: excursions from a plain main line, under a mixture of tuned tilts."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from slaq.estimation.cross_entropy import Journal, mixture_update
from slaq.estimation.description import TallySpec
from slaq.estimation.design import Design
from slaq.estimation.grid import grid_at
from slaq.estimation.intervals import Reading, crossing
from slaq.estimation.mixture import GIANTS, TUNED, Mixture, describe_mixture
from slaq.estimation.question import LEAST_EPS, Question
from slaq.estimation.runner import Runner
from slaq.estimation.stopping import LEAST_EFFECTIVE_SIZE, Method, margin, shortfall
from slaq.estimation.sums import ARRIVALS, PACKETS, Sums
from slaq.estimation.tilt import describe_tilt
from slaq.model.distributions import Array

_PILOT_SECTIONS = 16
_PILOT_OVERHEAD = 1e5  # packets that take as long as the Python around a pilot, a few times over
_FIRST_SIZE = 20  # the effective size of the first pilot; each later one has twice as much
_MOST_TRIALS = 7
_MOST_STEPS = 24
_MOST_FOCI = 32


class Level(NamedTuple):
    delay: float
    eps: float


class Trial(NamedTuple):
    """A law, and how it did in a pilot run."""

    mixture: Mixture
    sums: Sums
    journal: Journal

    @property
    def efficiency(self) -> float:
        return self.journal.effective_size / max(self.journal.cost, 1)


class Tilted(Method):
    name = "tilted"

    def __init__(self, question: Question, runner: Runner) -> None:
        super().__init__(question, runner)
        self._design = _design(question)
        levels = np.unique(question.levels)
        self._levels = levels[np.unique(np.linspace(0, len(levels) - 1, _MOST_FOCI).astype(int))]
        self._wide = self.grid.edges[:: 2 if question.statistic == "quantile" else 1]
        self._closer = np.empty(0)  # marks around the deepest level
        self._mixture = self._tune()
        self._spec = describe_mixture(self._design, self._mixture, None)
        by_giants = self._mixture.giants.sum() > self._mixture.launches.sum()
        self.tilt = describe_tilt(
            question.system, self._mixture.tilts[GIANTS if by_giants else TUNED]
        )

    def sample(self, budgets: Array, cost: float, progress: tuple[float, float]) -> Sums:
        return self.runner.run(
            "tilted", budgets, self.grid, self._spec, cost=cost, progress=progress
        )

    def counts(self, sums: Sums) -> Array:
        # The expected count: a thin class's own would add far more noise than its excursions do.
        return np.asarray(sums.rows[:, ARRIVALS] * self.question.system.share(self.question.target))

    def doubts(self, level: float, reading: Reading) -> list[str]:
        tail = level if self.question.statistic == "quantile" else reading.value
        if self._design.hidden <= tail * self.runner.options.rtol / 10:
            return []
        return [
            f"packets too large to simulate may add up to {self._design.hidden:.2g} to this tail "
            "probability; cap the sizes, or ask about a commoner delay"
        ]

    def _guesses(self) -> list[Level]:
        design = self._design
        if self.question.statistic == "quantile":  # the guess tends to be high
            return [Level(design.guess(eps) * f, eps) for eps in self._levels for f in (0.6, 0.9)]
        tails = np.maximum(np.exp(-design.blocked.decay * self._levels), LEAST_EPS)
        return [Level(*pair) for pair in zip(self._levels, tails, strict=True)]

    def _locate(self, sums: Sums) -> tuple[list[Level], bool]:
        """Return the levels as a pilot saw them, held back to the deepest that it reached well."""
        edges, tail = sums.grid.edges, self.band(sums).value
        seen = np.flatnonzero(sums.effective_size >= 3)
        if len(seen) == 0:
            return self._guesses(), False
        deepest = int(np.searchsorted(edges, sums.grid.marks[seen[-1]]))
        if self.question.statistic == "quantile":
            wanted = np.maximum(np.searchsorted(-tail, -self._levels) - 1, 0)
            # The tail may fall off a cliff, as after a long packet of constant size.
            end = edges[min(wanted.max() + 1, len(edges) - 1)]
            cliff = end <= edges[deepest] * 1.001 and sums.effective_size[seen[-1]] >= 10
            reached = cliff or tail[deepest] <= 5 * self._levels[0]
            self._closer = np.linspace(edges[min(deepest, wanted.max())], end, 25)
        else:
            wanted = np.searchsorted(edges, self._levels)
            reached = wanted.max() <= deepest or tail[deepest] < LEAST_EPS
        held = np.minimum(wanted, deepest)
        if reached and self.question.statistic == "quantile":
            held = wanted
        return [Level(*pair) for pair in zip(edges[held], tail[held], strict=True)], bool(reached)

    def _pilot_grid(self, levels: list[Level]) -> tuple[TallySpec, Array]:
        """Return a coarse grid, and by band the worth of a packet: every level counts alike."""
        delays, tails = np.array(levels).T
        guess = self._design.guess(self._design.eps)
        near = np.append(0, np.geomspace(guess / 64, guess * 4, 150))
        marks = np.unique(
            np.concatenate([near[::2], near[-1] * 2.0 ** np.arange(12), self._closer, delays])
        )
        grid = grid_at(self.question, np.union1d(self._wide, near), marks)
        return grid, np.append(0, (grid.marks[:, None] >= delays) @ (1 / tails))

    def _trial(self, mixture: Mixture, levels: list[Level], size: float, cost: float) -> Trial:
        """Run a law for about `cost` packets, and on until its elite have an effective `size`."""
        runner = self.runner
        grid, focus = self._pilot_grid(levels)
        spec = describe_mixture(self._design, mixture, focus)
        total, step = None, cost
        while True:
            budgets = runner.budgets(_PILOT_SECTIONS, packets=step / self.packets_per_arrival)
            sums = runner.run("tilted", budgets, grid, spec, cost=step)
            total = sums if total is None else total + sums
            journal = Journal.read(total, self._design, mixture)
            spent = total.total(PACKETS)
            self.packets_per_arrival = max(spent / max(total.total(ARRIVALS), 1), 1)
            if journal.effective_size >= size or spent > 20 * cost or runner.stop():
                return Trial(mixture, total, journal)
            step = spent * min(max(1.2 * size / max(journal.effective_size, 1) - 1, 0.3), 2)

    def _climb(self, levels: list[Level] | None = None) -> tuple[Mixture, list[Level], Trial]:
        """Return the start, the levels, and a first pilot that reached them.

        Theory usually sees the rare event at once. If not, each pilot is tuned to the deepest
        level that the last one saw, which is the multilevel form of cross-entropy.
        """
        design = self._design
        levels = levels or self._guesses()
        start = mixture = design.start(levels, steered=False)
        self.packets_per_arrival = 6.0
        cost = max(1e4, 200 * self.question.system.arrival_rate * design.guess(design.eps))
        for step in range(_MOST_STEPS):
            trial = self._trial(mixture, levels, 0, cost)
            levels, reached = self._locate(trial.sums)
            # A tail far below the design's has outrun its strata, and needs a new design.
            outrun = self.question.statistic == "tail" and levels[-1].eps < design.eps / 100
            if reached or outrun or self.runner.stop():
                break
            if step >= 2:
                mixture = mixture_update(design, start, mixture, trial.journal)
                mixture = replace(mixture, bars=start.with_rates(mixture.rates).bars)
            cost = 2 * max(cost, trial.journal.cost)
        return (design.start(levels, steered=True) if mixture is start else mixture), levels, trial

    def _tune(self) -> Mixture:
        """Improve the law for as long as that is cheap beside the run proper."""
        start, levels, trial = self._climb()
        for _ in range(4 if self.question.statistic == "tail" else 0):
            # Theory gives a tail's rate of decay but not its size, which the design must fit.
            eps = max(min(level.eps for level in levels), LEAST_EPS)
            if 0.1 < eps / self._design.eps < 1e3 or self.runner.stop():
                break
            self._design = Design(self.question, min(eps, 0.1))
            start, levels, trial = self._climb(levels)
        trials = [self._trial(start, levels, _FIRST_SIZE, trial.journal.cost / 2)]
        while len(trials) < _MOST_TRIALS and not self.runner.stop():
            trial = trials[-1]
            size = min(_FIRST_SIZE * 2 ** len(trials), LEAST_EFFECTIVE_SIZE)
            cost = size * trial.journal.cost / max(trial.journal.effective_size, 1)
            # A longer pilot must be able to pay for itself; a short one costs next to nothing.
            if len(trials) > 1 and max(6 * cost, _PILOT_OVERHEAD) > self._needed(trial):
                break
            located, reached = self._locate(trial.sums)
            levels = located if reached else levels
            mixture = mixture_update(self._design, start, trial.mixture, trial.journal)
            if mixture.deadline is not None:
                mixture = replace(mixture, deadline=max(level.delay for level in levels))
            trials.append(self._trial(mixture, levels, size, cost / 3))
        best = _best(trials)
        self._plan(best)
        return best.mixture

    def _readings(self, trial: Trial) -> list[Reading]:
        """Read a pilot, with intervals free of the width of its coarse bins."""
        band = self.band(trial.sums)
        readings = self.read(band)
        if self.question.statistic != "quantile":
            return readings
        tight = []
        for eps, reading in zip(self.question.levels, readings, strict=True):
            if math.isfinite(reading.high) and reading.effective_size > 0 and reading.value > 0:
                factor = math.exp(2 / math.sqrt(reading.effective_size))
                low, high = (
                    crossing(band.sums.grid.edges, band.value, eps * f)
                    for f in (factor, 1 / factor)
                )
                reading = reading._replace(low=max(low, reading.low), high=min(high, reading.high))
            tight.append(reading)
        return tight

    def _needed(self, trial: Trial) -> float:
        """Return the packets that the run proper would take under this law."""
        rtol = self.runner.options.rtol
        needs = [
            shortfall(reading._replace(largest_share=0), rtol) for reading in self._readings(trial)
        ]
        return min(max(needs), 1e4) * trial.sums.total(PACKETS)

    def _plan(self, trial: Trial) -> None:
        """Size the first round so that it is usually the last: a stop that is chosen in the light
        of the sample itself biases it."""
        arrivals, packets = max(trial.sums.total(ARRIVALS), 1), max(trial.sums.total(PACKETS), 1)
        self.packets_per_arrival = max(packets / arrivals, 1)
        needed = self._needed(trial)
        needed *= margin(trial.journal.effective_size * needed / packets)
        if needed > 40 * packets:  # better sized from a first part of itself
            needed = min(needed / 2, 40 * packets)
        self.first_round = max(needed / self.packets_per_arrival, self.sections)
        if self.question.statistic == "quantile":
            self.grid = self.zoom(self._readings(trial))


def _design(question: Question) -> Design:
    if question.statistic == "quantile":
        return Design(question, min(question.levels))
    decay = Design(question, 1e-9).blocked.decay
    return Design(question, min(max(math.exp(-decay * max(question.levels)), LEAST_EPS), 0.1))


def _best(trials: list[Trial]) -> Trial:
    """Return the law that measured best. Later pilots are longer, so they get the doubt."""
    best = max(range(len(trials)), key=lambda i: trials[i].efficiency * 1.3**i)
    return trials[best] if trials[best].efficiency >= trials[0].efficiency else trials[0]

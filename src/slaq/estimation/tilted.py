"""`tilted`: excursions from a plain main line, under a mixture of tuned tilts."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from slaq.estimation.cross_entropy import Journal, mixture_update
from slaq.estimation.description import TallySpec
from slaq.estimation.grid import first_grid, grid_at
from slaq.estimation.intervals import Reading, crossing
from slaq.estimation.mixture import GIANTS, TUNED, Design, Mixture
from slaq.estimation.question import LEAST_EPS, Question
from slaq.estimation.runner import Runner
from slaq.estimation.stopping import LEAST_EFFECTIVE_SIZE, Method, shortfall
from slaq.estimation.sums import ARRIVALS, PACKETS, Sums
from slaq.estimation.tilt import describe_tilt
from slaq.model.distributions import Array

_PILOT_SECTIONS = 16
_MOST_PILOTS = 24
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
        return self.journal.effective_size / self.journal.cost


class Tilted(Method):
    name = "tilted"

    def __init__(self, question: Question, runner: Runner) -> None:
        super().__init__(question, runner)
        self._design = _design(question)
        levels = np.unique(question.levels)
        self._levels = levels[np.unique(np.linspace(0, len(levels) - 1, _MOST_FOCI).astype(int))]
        self._wide = np.union1d(first_grid(question).edges, self._lattice())
        self._mixture = self._tune()
        self._spec = self._design.spec(self._mixture, None)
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

    def _lattice(self) -> Array:
        """Return edges around the theory's guess, on which a pilot can place any level."""
        guess = self._design.guess(self._design.eps)
        return np.append(0, np.geomspace(guess / 256, guess * 8, 160))

    def _guesses(self) -> list[Level]:
        design = self._design
        if self.question.statistic == "quantile":
            return [Level(design.guess(eps), eps) for eps in self._levels]
        tails = np.maximum(np.exp(-design.blocked.decay * self._levels), LEAST_EPS)
        return [Level(*pair) for pair in zip(self._levels, tails, strict=True)]

    def _locate(self, sums: Sums) -> tuple[list[Level], bool]:
        """Return the levels as a pilot saw them, held back to the deepest that it reached well."""
        edges, tail = sums.grid.edges, self.band(sums).value
        seen = sums.grid.marks[sums.effective_size >= 5]
        if len(seen) == 0:
            return self._guesses(), False
        delays = self._levels
        if self.question.statistic == "quantile":
            delays = np.array([crossing(edges, tail, eps) for eps in self._levels])
        held = edges[
            np.maximum(np.searchsorted(edges, np.minimum(delays, seen[-1]), "right") - 1, 0)
        ]
        tails = tail[np.searchsorted(edges, held)]
        reached = delays.max() <= seen[-1] * 1.1 or tails.min() < LEAST_EPS
        return [Level(*pair) for pair in zip(held, tails, strict=True)], bool(reached)

    def _pilot_grid(self, levels: list[Level]) -> tuple[TallySpec, Array]:
        """Return a coarse grid, and by band the worth of a packet: every level counts alike."""
        delays, tails = np.array(levels).T
        grid = grid_at(self.question, self._wide, np.union1d(self._lattice()[::2], delays))
        return grid, np.append(0, (grid.marks[:, None] >= delays) @ (1 / tails))

    def _trial(self, mixture: Mixture, levels: list[Level], size: float, cost: float) -> Trial:
        """Run a law until its elite have an effective `size`, or for some times `cost` packets."""
        runner = self.runner
        grid, focus = self._pilot_grid(levels)
        spec = self._design.spec(mixture, focus)
        total, spent = None, 0.0
        step = cost
        while True:
            budgets = runner.budgets(_PILOT_SECTIONS, packets=step / self.packets_per_arrival)
            sums = runner.run("tilted", budgets, grid, spec, cost=step)
            total = sums if total is None else total + sums
            journal = Journal.read(total, self._design, mixture)
            spent = max(total.total(PACKETS), spent + 1)
            self.packets_per_arrival = spent / max(total.total(ARRIVALS), 1)
            if journal.effective_size >= size or spent > 4 * cost or runner.stop():
                return Trial(mixture, total, journal)
            step = spent * min(max(size / max(journal.effective_size, 1) - 1, 0.5), 3.5)

    def _tune(self) -> Mixture:
        """Find the levels, then improve the law for as long as that is cheap beside the run."""
        design, runner = self._design, self.runner
        levels = self._guesses()
        mixture = design.start(levels)
        self.packets_per_arrival = 4.0
        cost = max(1e4, 20 * self.question.system.arrival_rate * design.guess(design.eps))
        trial = self._trial(mixture, levels, 0, cost)
        trials: list[Trial] = []  # at the true levels; the first is the start
        start, size = None, 25.0
        for _ in range(_MOST_PILOTS):
            if runner.stop():
                break
            levels, reached = self._locate(trial.sums)
            if start is None:
                start = mixture = design.start(levels if reached else self._guesses())
            else:
                mixture = mixture_update(design, start, mixture, trial.journal)
            if not reached:
                mixture = Mixture(mixture.tilts, mixture.launches, mixture.giants, start.bar)
            per_size = trial.journal.cost / max(trial.journal.effective_size, 2)
            cost = max(size * per_size if trials else cost * (1 if reached else 2), 1e4)
            trial = self._trial(mixture, levels, size, cost)
            if reached and trial.journal.effective_size >= size / 2:
                trials.append(trial)
                size = min(2 * size, 4 * LEAST_EFFECTIVE_SIZE)
                if len(trials) >= 3 and self._needed(trial) < 10 * trial.journal.cost:
                    break
                if len(trials) == 7:
                    break
        best = _best(trials) if trials else trial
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
        needed = min(1.4 * self._needed(trial), 40 * packets)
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

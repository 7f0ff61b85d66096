"""The pilot runs of `tilted`: they find the levels in question, and tune the law to them."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from slaq.estimation.cross_entropy import Journal, mixture_update
from slaq.estimation.description import TallySpec
from slaq.estimation.design import Design
from slaq.estimation.grid import first_grid, grid_at
from slaq.estimation.intervals import Band, Reading, crossing
from slaq.estimation.mixture import Mixture, describe_mixture
from slaq.estimation.question import LEAST_EPS, Question
from slaq.estimation.runner import Runner
from slaq.estimation.stopping import LEAST_EFFECTIVE_SIZE, shortfall
from slaq.estimation.sums import ARRIVALS, PACKETS, Sums

_SECTIONS = 16
_OVERHEAD = 1e5  # packets that take as long as the Python around a pilot, a few times over
_FIRST_SIZE = 20  # the effective size of the first trial; each later one has twice as much
_MOST_TRIALS = 7
_MOST_STEPS = 60
_MOST_STALLS = 7  # steps in a row that get no deeper, each twice as long as the last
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


class Tuner:
    """Building one runs the pilots. `best` is then the law to use, unless it is `beyond` reach."""

    def __init__(self, question: Question, runner: Runner, band: Callable[[Sums], Band]) -> None:
        self.question, self.runner, self.band = question, runner, band
        self._is_quantile = question.statistic == "quantile"
        wanted = np.unique(question.levels)
        self._wanted = wanted[np.unique(np.linspace(0, len(wanted) - 1, _MOST_FOCI).astype(int))]
        self._least = max(LEAST_EPS, runner.options.negligible / 100)
        self._closer = np.empty(0)  # marks around the deepest level
        self._packets_per_arrival = 6.0
        self.design = Design(question, wanted[0] if self._is_quantile else 1e-9)
        if not self._is_quantile:
            self.design = Design(question, min(self._guesses()[-1].eps, 0.1))
        self.beyond: Level | None = None  # the deepest level seen, if a wanted tail lies beyond it
        start, levels, trial = self._find_levels()
        self.levels = levels or self._guesses()
        self.best = self._tune(start, levels, trial)

    def readings(self, trial: Trial) -> list[Reading]:
        """Read a pilot, with intervals free of the width of its coarse bins."""
        band = self.band(trial.sums)
        if not self._is_quantile:
            return [band.at(level) for level in self.question.levels]
        readings = []
        for eps in self.question.levels:
            reading = band.quantile(eps)
            if math.isfinite(reading.high) and reading.effective_size > 0 and reading.value > 0:
                factor = math.exp(2 / math.sqrt(reading.effective_size))
                edges = band.sums.grid.edges
                low, high = (crossing(edges, band.value, eps * f) for f in (factor, 1 / factor))
                reading = reading._replace(low=max(low, reading.low), high=min(high, reading.high))
            readings.append(reading)
        return readings

    def needed(self, trial: Trial) -> float:
        """Return the packets that the run proper would take under this law."""
        pairs = zip(self.question.levels, self.readings(trial), strict=True)
        needs = [
            shortfall(reading._replace(largest_share=0), self.runner.options)
            for level, reading in pairs
            if self.beyond is None or level <= self.beyond.delay
        ]
        return min(max(needs, default=0), 1e4) * trial.sums.total(PACKETS)

    def _guesses(self) -> list[Level]:
        design = self.design
        if self._is_quantile:  # the guess tends to be high
            return [Level(design.guess(eps) * f, eps) for eps in self._wanted for f in (0.6, 0.9)]
        decay = design.blocked.decay or min(design.steady.decay, 10 / max(self._wanted[-1], 1e-300))
        tails = np.maximum(np.exp(-decay * self._wanted), self._least)
        return [Level(*pair) for pair in zip(self._wanted, tails, strict=True)]

    def _locate(self, sums: Sums, size: float = 3) -> tuple[list[Level], bool]:
        """Return the levels as a pilot saw them, and whether it reached them. If not, they are
        held back to the deepest that has an effective `size`."""
        edges, tail = sums.grid.edges, self.band(sums).value
        seen = np.flatnonzero(sums.effective_size >= 3)
        if len(seen) == 0 or np.isnan(tail[0]):
            return self._guesses(), False
        firm = np.flatnonzero(sums.effective_size >= min(size, sums.effective_size.max()))
        deepest, held = np.searchsorted(edges, sums.grid.marks[[seen[-1], firm[-1]]])
        if self._is_quantile:
            wanted = np.maximum(np.searchsorted(-tail, -self._wanted) - 1, 0)
            # The tail may fall off a cliff, as after a long packet of constant size.
            end = edges[min(wanted.max() + 1, len(edges) - 1)]
            cliff = end <= edges[deepest] * 1.001 and sums.effective_size[seen[-1]] >= 10
            reached = cliff or tail[deepest] <= 5 * self._wanted[0]
        else:
            wanted = np.searchsorted(edges, self._wanted)
            end = edges[min(np.count_nonzero(tail), wanted.max())]
            reached = wanted.max() <= deepest
        self._closer = np.linspace(edges[min(deepest, wanted.max())], end, 25)
        places = wanted if reached else np.minimum(wanted, held)
        tails = np.maximum(tail[places], self._wanted if self._is_quantile else self._least / 2)
        return [Level(*pair) for pair in zip(edges[places], tails, strict=True)], bool(reached)

    def _grid(self, levels: list[Level]) -> tuple[TallySpec, np.ndarray]:
        """Return a coarse grid, and by band the worth of a packet: every level counts alike."""
        delays, tails = np.array(levels).T
        guess = self.design.guess(self.design.eps)
        near = np.append(0, np.geomspace(guess / 64, guess * 4, 150))
        far = near[-1] * 2.0 ** np.arange(12)
        if self.design.is_loss:
            near = far = np.linspace(0, 1, 101)
        marks = np.unique(np.concatenate([near[::2], far, self._closer, delays]))
        edges = first_grid(self.question).edges
        if self._is_quantile:
            edges = edges[::2]
        else:
            marks = np.union1d(marks, self._wanted)
        grid = grid_at(self.question, np.union1d(edges, near), marks)
        return grid, np.append(0, (grid.marks[:, None] >= delays) @ (1 / tails))

    def _trial(self, mixture: Mixture, levels: list[Level], size: float, cost: float) -> Trial:
        """Run a law for about `cost` packets, and on until its elite have an effective `size`."""
        runner = self.runner
        grid, focus = self._grid(levels)
        spec = describe_mixture(self.design, mixture, focus)
        total, step = None, cost
        while True:
            budgets = runner.budgets(_SECTIONS, packets=step / self._packets_per_arrival)
            sums = runner.run("tilted", budgets, grid, spec, cost=step)
            total = sums if total is None else total + sums
            journal = Journal.read(total, self.design, mixture)
            spent = total.total(PACKETS)
            self._packets_per_arrival = max(spent / max(total.total(ARRIVALS), 1), 1)
            if journal.effective_size >= size or spent > 20 * cost or runner.stop():
                return Trial(mixture, total, journal)
            step = spent * min(max(1.2 * size / max(journal.effective_size, 1) - 1, 0.3), 2)

    def _climb(self, levels: list[Level]) -> tuple[Mixture, list[Level], Trial, bool]:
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

    def _find_levels(self) -> tuple[Mixture, list[Level], Trial]:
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
        if not reached and not self._is_quantile and trial.sums.mass.any():
            deepest = max(levels)
            self.beyond = deepest._replace(eps=self.band(trial.sums).at(deepest.delay).high)
            levels = [level for level in levels if level.delay in self._wanted]
        return start, levels, trial

    def _tune(self, start: Mixture, levels: list[Level], trial: Trial) -> Trial:
        """Improve the law for as long as that is cheap beside the run proper."""
        if not levels or self.runner.stop():
            return trial
        trials = [self._trial(start, levels, _FIRST_SIZE, trial.journal.cost / 2)]
        while len(trials) < _MOST_TRIALS and not self.runner.stop():
            trial = trials[-1]
            size = min(_FIRST_SIZE * 2 ** len(trials), LEAST_EFFECTIVE_SIZE)
            cost = size * trial.journal.cost / max(trial.journal.effective_size, 1)
            # A longer pilot must be able to pay for itself; a short one costs next to nothing.
            least = 3 if self.design.is_unsure else 2
            if len(trials) >= least and max(6 * cost, _OVERHEAD) > self.needed(trial):
                break
            located, reached = self._locate(trial.sums)
            levels = located if reached else levels
            prior = replace(start, tilts=trial.mixture.tilts) if self.design.is_unsure else start
            mixture = mixture_update(self.design, prior, trial.mixture, trial.journal)
            if mixture.deadline is not None:
                mixture = replace(mixture, deadline=max(levels).delay)
            trials.append(self._trial(mixture, levels, size, cost / 3))
        # Keep the law that measured best. Later pilots are longer, so they get the doubt.
        best = max(range(len(trials)), key=lambda i: trials[i].efficiency * 1.3**i)
        return trials[best] if trials[best].efficiency >= trials[0].efficiency else trials[0]

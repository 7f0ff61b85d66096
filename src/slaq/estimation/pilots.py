"""The pilot runs of `tilted`: they find the levels in question, and improve a law for them."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Generic, NamedTuple, Protocol, TypeVar

import numpy as np

from slaq.estimation.description import TallySpec
from slaq.estimation.grid import first_grid, grid_at
from slaq.estimation.intervals import Band, Reading, crossing
from slaq.estimation.question import LEAST_EPS, Question
from slaq.estimation.runner import Runner
from slaq.estimation.stopping import LEAST_EFFECTIVE_SIZE, shortfall
from slaq.estimation.sums import ARRIVALS, PACKETS, Sums
from slaq.model.distributions import Array

_SECTIONS = 16
_OVERHEAD = 1e5  # packets that take as long as the Python around a pilot, a few times over
_FIRST_SIZE = 20  # the effective size of the first trial; each later one has twice as much
_MOST_TRIALS = 7
_MOST_FOCI = 32


class Evidence(Protocol):
    """What a pilot has noted of its elite: the packets beyond the levels."""

    @property
    def effective_size(self) -> float: ...
    @property
    def cost(self) -> float: ...


Law = TypeVar("Law")
Noted = TypeVar("Noted", bound=Evidence)


class Level(NamedTuple):
    delay: float
    eps: float


class Trial(NamedTuple, Generic[Law, Noted]):
    """A law, and how it did in a pilot run."""

    law: Law
    sums: Sums
    journal: Noted

    @property
    def efficiency(self) -> float:
        return self.journal.effective_size / max(self.journal.cost, 1)


class Pilots(ABC, Generic[Law, Noted]):
    """Building one runs the pilots. `best` is then the law to use, unless it is `beyond` reach."""

    levels: list[Level]
    best: Trial[Law, Noted]

    def __init__(self, question: Question, runner: Runner, band: Callable[[Sums], Band]) -> None:
        self.question, self.runner, self.band = question, runner, band
        self._is_quantile = question.statistic == "quantile"
        wanted = np.unique(question.levels)
        self._wanted = wanted[np.unique(np.linspace(0, len(wanted) - 1, _MOST_FOCI).astype(int))]
        self._least = max(LEAST_EPS, runner.options.negligible / 100)
        self._closer = np.empty(0)  # marks around the deepest level
        self._packets_per_arrival = 6.0
        self.beyond: Level | None = None  # the deepest level seen, if a wanted tail lies beyond it

    @property
    @abstractmethod
    def eps(self) -> float:
        """The depth that the laws are made for."""

    @property
    @abstractmethod
    def decay(self) -> float:
        """About the rate at which the tail falls; 0 if it is not known."""

    @abstractmethod
    def guess(self, eps: float) -> float:
        """Return the level that has this tail probability, to within a small factor."""

    @abstractmethod
    def _sample(self, law: Law, focus: Array) -> tuple[object, Callable[[Sums], Noted]]:
        """Return a pilot's law as the core takes it, and what reads its notes."""

    @abstractmethod
    def _update(self, trial: Trial[Law, Noted], levels: list[Level]) -> Law:
        """Return the law that a trial suggests."""

    def readings(self, trial: Trial[Law, Noted]) -> list[Reading]:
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

    def needed(self, trial: Trial[Law, Noted]) -> float:
        """Return the packets that the run proper would take under this law."""
        pairs = zip(self.question.levels, self.readings(trial), strict=True)
        needs = [
            shortfall(reading._replace(largest_share=0), self.runner.options)
            for level, reading in pairs
            if self.beyond is None or level <= self.beyond.delay
        ]
        return min(max(needs, default=0), 1e4) * trial.sums.total(PACKETS)

    def _guesses(self) -> list[Level]:
        if self._is_quantile:  # the guess tends to be high
            return [Level(self.guess(eps) * f, eps) for eps in self._wanted for f in (0.6, 0.9)]
        tails = np.maximum(np.exp(-self.decay * self._wanted), self._least)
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

    def _grid(self, levels: list[Level]) -> tuple[TallySpec, Array]:
        """Return a coarse grid, and by band the worth of a packet: every level counts alike."""
        delays, tails = np.array(levels).T
        guess = self.guess(self.eps)
        near = np.append(0, np.geomspace(guess / 64, guess * 4, 150))
        far = near[-1] * 2.0 ** np.arange(12)
        if self.question.statistic == "loss":
            near = far = np.linspace(0, 1, 101)
        marks = np.unique(np.concatenate([near[::2], far, self._closer, delays]))
        edges = first_grid(self.question).edges
        if self._is_quantile:
            edges = edges[::2]
        else:
            marks = np.union1d(marks, self._wanted)
        grid = grid_at(self.question, np.union1d(edges, near), marks)
        return grid, np.append(0, (grid.marks[:, None] >= delays) @ (1 / tails))

    def _trial(self, law: Law, levels: list[Level], size: float, cost: float) -> Trial[Law, Noted]:
        """Run a law for about `cost` packets, and on until its elite have an effective `size`."""
        runner = self.runner
        grid, focus = self._grid(levels)
        spec, read = self._sample(law, focus)
        total, step = None, cost
        while True:
            budgets = runner.budgets(_SECTIONS, packets=step / self._packets_per_arrival)
            sums = runner.run("tilted", budgets, grid, spec, cost=step)
            total = sums if total is None else total + sums
            journal = read(total)
            spent = total.total(PACKETS)
            self._packets_per_arrival = max(spent / max(total.total(ARRIVALS), 1), 1)
            if journal.effective_size >= size or spent > 20 * cost or runner.stop():
                return Trial(law, total, journal)
            step = spent * min(max(1.2 * size / max(journal.effective_size, 1) - 1, 0.3), 2)

    def _within_reach(self, levels: list[Level], sums: Sums, reached: bool) -> list[Level]:
        """Return the wanted levels of a tail that the last pilot saw, and note the deepest."""
        if reached or self._is_quantile or not sums.mass.any():
            return levels
        deepest = max(levels)
        self.beyond = deepest._replace(eps=self.band(sums).at(deepest.delay).high)
        return [level for level in levels if level.delay in self._wanted]

    def _tune(
        self, start: Law, levels: list[Level], trial: Trial[Law, Noted], least: int
    ) -> Trial[Law, Noted]:
        """Improve the law in at `least` so many trials, and for as long as that is cheap."""
        if not levels or self.runner.stop():
            return trial
        trials = [self._trial(start, levels, _FIRST_SIZE, trial.journal.cost / 2)]
        while len(trials) < _MOST_TRIALS and not self.runner.stop():
            trial = trials[-1]
            size = min(_FIRST_SIZE * 2 ** len(trials), LEAST_EFFECTIVE_SIZE)
            cost = size * trial.journal.cost / max(trial.journal.effective_size, 1)
            # A longer pilot must be able to pay for itself; a short one costs next to nothing.
            if len(trials) >= least and max(6 * cost, _OVERHEAD) > self.needed(trial):
                break
            located, reached = self._locate(trial.sums)
            levels = located if reached else levels
            trials.append(self._trial(self._update(trial, levels), levels, size, cost / 3))
        # Keep the law that measured best. Later pilots are longer, so they get the doubt.
        best = max(range(len(trials)), key=lambda i: trials[i].efficiency * 1.3**i)
        return trials[best] if trials[best].efficiency >= trials[0].efficiency else trials[0]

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
_MOST_PACKETS = 5e7  # for all of them, so that a hard case keeps most of its time for the run
_MOST_FOCI = 32
_MOST_DESIGNS = 13
_MOST_STEPS = 60
_MOST_STALLS = 7  # steps in a row that get no deeper, each twice as long as the last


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


class Climb(NamedTuple, Generic[Law, Noted]):
    """The levels as the last pilot of a climb saw them, or else as far as it got."""

    start: Law
    levels: list[Level]
    trial: Trial[Law, Noted]
    reached: bool


class Pilots(ABC, Generic[Law, Noted]):
    """Building one runs the pilots. `best` is then the law to use, unless it is `beyond` reach."""

    levels: list[Level]
    best: Trial[Law, Noted]

    def __init__(self, question: Question, runner: Runner, band: Callable[[Sums], Band]) -> None:
        self.question, self.runner, self.band = question, runner, band
        self._is_quantile = question.statistic == "quantile"
        wanted = np.unique(question.levels)
        self._wanted = wanted[np.unique(np.linspace(0, len(wanted) - 1, _MOST_FOCI).astype(int))]
        self._closer = np.empty(0)  # marks around the deepest level
        self._packets_per_arrival = 6.0
        self.beyond: float | None = None  # the deepest level seen, if a wanted tail lies beyond it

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
    def _design_for(self, eps: float) -> None:
        """Let theory lay the laws out for this depth."""

    @abstractmethod
    def _begin(self, levels: list[Level]) -> tuple[Law, float, float]:
        """Return theory's law, the packets for a first pilot, and the effective size at which a
        level counts as well seen."""

    @abstractmethod
    def _step(
        self, climb: Climb[Law, Noted], count: int, stalls: int, cost: float
    ) -> tuple[Law, float]:
        """Return the law and the packets for the next pilot, after `count` such steps."""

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
            if self.beyond is None or level <= self.beyond
        ]
        return min(max(needs, default=0), 1e4) * trial.sums.total(PACKETS)

    def _guesses(self) -> list[Level]:
        if self._is_quantile:  # the guess tends to be high
            return [Level(self.guess(eps) * f, eps) for eps in self._wanted for f in (0.6, 0.9)]
        tails = np.maximum(np.exp(-self.decay * self._wanted), LEAST_EPS)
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
        tails = np.maximum(tail[places], self._wanted if self._is_quantile else LEAST_EPS / 2)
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

    def _trial(
        self, law: Law, levels: list[Level], cost: float, size: float = 0, most: float = 0
    ) -> Trial[Law, Noted]:
        """Run a law for about `cost` packets, and on until its elite have an effective `size`,
        or it has run for `most` times as many."""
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
            if journal.effective_size >= size or spent > most * cost or runner.stop():
                return Trial(law, total, journal)
            growth = min(1.2 * size / max(journal.effective_size, 1), 1.1 * most * cost / spent)
            step = spent * min(max(growth - 1, 0.3), 2)

    def _find_levels(self) -> Climb[Law, Noted]:
        """Climb, under a new design for as long as the last turns out not to fit."""
        self._design_for(self._wanted[0] if self._is_quantile else 1e-9)
        if not self._is_quantile:
            self._design_for(min(self._guesses()[-1].eps, 0.1))
        climb = self._climb(self._guesses())
        for _ in range(_MOST_DESIGNS - 1):
            if self.runner.stop() or not (levels := self._redesign(climb)):
                break
            earlier, climb = climb.trial.sums, self._climb(levels)
            if self.runner.stop() and climb.trial.sums.total(ARRIVALS) < earlier.total(ARRIVALS):
                climb = climb._replace(trial=climb.trial._replace(sums=earlier))
        _, levels, trial, reached = climb
        if not (reached or self._is_quantile) and trial.sums.mass.any():
            self.beyond = max(levels).delay
        self.levels = self._within_reach(levels) or self._guesses()
        return climb

    def _within_reach(self, levels: list[Level]) -> list[Level]:
        return [level for level in levels if self.beyond is None or level.delay in self._wanted]

    def _climb(self, levels: list[Level]) -> Climb[Law, Noted]:
        """Theory usually sees the rare event at once. If not, each pilot is tuned to the deepest
        level that the last one saw well, which is the multilevel form of cross-entropy."""
        start, cost, size = self._begin(levels)
        stalls, deepest = 0, 1.0
        trial = self._trial(start, levels, cost)
        for count in range(_MOST_STEPS):
            levels, reached = self._locate(trial.sums, size)
            climb = Climb(start, levels, trial, reached)
            eps = min(level.eps for level in levels) if trial.sums.mass.any() else 1.0
            stalls, deepest = (stalls + 1, deepest) if eps > deepest / 3 else (0, eps)
            outrun = trial.sums.mass.any() and self._is_outrun(levels)
            if reached or outrun or self.runner.stop() or stalls > _MOST_STALLS:
                break
            law, cost = self._step(climb, count, stalls, cost)
            trial = self._trial(law, levels, cost)
            if self.runner.stop():
                break
        return climb

    def _is_outrun(self, levels: list[Level]) -> bool:
        """Return whether a climb has got far beyond what the design is for."""
        least = max(self.eps / 100, LEAST_EPS)
        return not self._is_quantile and min(level.eps for level in levels) < least

    def _redesign(self, climb: Climb[Law, Noted]) -> list[Level]:
        """Make a design that fits a climb better, if there is one, and return its levels.

        Theory gives a tail's rate of decay but not its size, which the design must fit.
        """
        _, levels, _, reached = climb
        eps = max(min(level.eps for level in levels), LEAST_EPS)
        if self._is_quantile or (not reached and eps >= self.eps / 100):
            return []
        eps = min(eps if reached else max(eps * 1e-4, LEAST_EPS), 0.1)
        if eps == self.eps or (reached and 0.1 < eps / self.eps < 1e3):
            return []
        self._design_for(eps)
        return [*levels[:-1], Level(self._wanted[-1], eps)]

    def _tune(self, start: Law, climb: Climb[Law, Noted], least: int) -> Trial[Law, Noted]:
        """Improve the law in at `least` so many trials, and for as long as that is cheap."""
        levels, trial = self._within_reach(climb.levels), climb.trial
        if not levels or self.runner.stop():
            return trial
        trials = [self._trial(start, levels, trial.journal.cost / 2, _FIRST_SIZE, 20)]
        while len(trials) < _MOST_TRIALS and not self.runner.stop():
            trial = trials[-1]
            size = min(_FIRST_SIZE * 2 ** len(trials), LEAST_EFFECTIVE_SIZE)
            cost = size * trial.journal.cost / max(trial.journal.effective_size, 1)
            left = _MOST_PACKETS - sum(item.sums.total(PACKETS) for item in trials)
            if left < trial.sums.total(PACKETS):
                break
            # A longer pilot must be able to pay for itself; a short one costs next to nothing.
            if len(trials) >= least and max(6 * cost, _OVERHEAD) > self.needed(trial):
                break
            located, reached = self._locate(trial.sums)
            # A short pilot may have missed the weights that put a quantile further out.
            if reached or (self._is_quantile and max(located) > max(levels)):
                levels = located
            # After one heavy weight, an effective size would take far too long to recover.
            cost = min(cost, left / 4)
            trials.append(self._trial(self._update(trial, levels), levels, cost / 3, size, 6))
        if len(trials) > 1 and not trials[-1].sums.rows.any(axis=1).all():  # it was cut short
            trials.pop()
        # Keep the law that measured best. Later pilots are longer, so they get the doubt.
        best = max(range(len(trials)), key=lambda i: trials[i].efficiency * 1.3**i)
        return trials[best] if trials[best].efficiency >= trials[0].efficiency else trials[0]

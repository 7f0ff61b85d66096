"""The pilot runs of the fast path: they find the levels in question, and improve a law for them."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from slaq.estimation.question import LEAST_EPS, Question
from slaq.estimation.statistics.grid import first_grid, grid_at
from slaq.estimation.statistics.intervals import LEAST_EFFECTIVE_SIZE, Band, Reading, crossing
from slaq.estimation.statistics.stopping import shortfall
from slaq.estimation.tilted.fast_path.cross_entropy import Journal, mixture_update
from slaq.estimation.tilted.fast_path.design import Design
from slaq.estimation.tilted.fast_path.mixture import Mixture, describe_mixture
from slaq.estimation.tilted.fast_path.sections import run_sections
from slaq.estimation.tilted.fast_path.start import first_mixture
from slaq.model.distributions import Array
from slaq.simulation.runner import Runner
from slaq.simulation.sums import ARRIVALS, PACKETS, Sums
from slaq.simulation.system import TallySpec

_SECTIONS = 16
_OVERHEAD = 1e5  # packets that take as long as the Python around a pilot, a few times over
_FIRST_SIZE = 20  # the effective size of the first trial; each later one has twice as much
_MOST_TRIALS = 7
_MOST_PACKETS = 5e7  # for all of them, so that a hard case keeps most of its time for the run
_MOST_FOCI = 32
_MOST_DESIGNS = 13
_MOST_STEPS = 60
_MOST_STALLS = 7  # steps in a row that get no deeper, each twice as long as the last


class Level(NamedTuple):
    delay: float
    eps: float


class Trial(NamedTuple):
    """A law, and how it did in a pilot run."""

    law: Mixture
    sums: Sums
    journal: Journal

    @property
    def efficiency(self) -> float:
        return self.journal.effective_size / max(self.journal.cost, 1)


class Climb(NamedTuple):
    """The levels as the last pilot of a climb saw them, or else as far as it got."""

    start: Mixture
    levels: list[Level]
    trial: Trial
    reached: bool


class Pilots:
    """Building one runs the pilots. `best` is then the law to use, unless it is `beyond` reach."""

    design: Design
    levels: list[Level]

    def __init__(self, question: Question, runner: Runner, band: Callable[[Sums], Band]) -> None:
        self.question, self.runner, self.band = question, runner, band
        self._is_quantile = question.statistic == "quantile"
        wanted = np.unique(question.levels)
        self._wanted = wanted[np.unique(np.linspace(0, len(wanted) - 1, _MOST_FOCI).astype(int))]
        self._closer = np.empty(0)  # marks around the deepest level
        self._packets_per_arrival = 6.0
        self.beyond: float | None = None  # the deepest level seen, if a wanted tail lies beyond it
        self.best = self._tune(self._find_levels())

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
            if self.beyond is None or level <= self.beyond
        ]
        return min(max(needs, default=0), 1e4) * trial.sums.total(PACKETS)

    def _guesses(self) -> list[Level]:
        design = self.design
        if self._is_quantile:  # the guess tends to be high
            return [Level(design.guess(eps) * f, eps) for eps in self._wanted for f in (0.6, 0.9)]
        decay = design.blocked.decay or min(design.steady.decay, 10 / max(self._wanted[-1], 1e-300))
        tails = np.maximum(np.exp(-decay * self._wanted), LEAST_EPS)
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
        guess = self.design.guess(self.design.eps)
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
        self, law: Mixture, levels: list[Level], cost: float, size: float = 0, most: float = 0
    ) -> Trial:
        """Run a law for about `cost` packets, and on until its elite have an effective `size`,
        or it has run for `most` times as many."""
        runner = self.runner
        grid, focus = self._grid(levels)
        spec = describe_mixture(self.design, law, focus)
        total, step = None, cost
        while True:
            budgets = runner.budgets(_SECTIONS, packets=step / self._packets_per_arrival)
            sums = runner.run(run_sections, budgets, grid, runner.model, spec, cost=step)
            total = sums if total is None else total + sums
            journal = Journal.read(total, self.design, law)
            spent = total.total(PACKETS)
            self._packets_per_arrival = max(spent / max(total.total(ARRIVALS), 1), 1)
            if journal.effective_size >= size or spent > most * cost or runner.stop():
                return Trial(law, total, journal)
            growth = min(1.2 * size / max(journal.effective_size, 1), 1.1 * most * cost / spent)
            step = spent * min(max(growth - 1, 0.3), 2)

    def _find_levels(self) -> Climb:
        """Climb, under a new design for as long as the last turns out not to fit."""
        self.design = Design(self.question, self._wanted[0] if self._is_quantile else 1e-9)
        if not self._is_quantile:
            self.design = Design(self.question, min(self._guesses()[-1].eps, 0.1))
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

    def _climb(self, levels: list[Level]) -> Climb:
        """Theory usually sees the rare event at once. If not, each pilot is tuned to the deepest
        level that the last one saw well, which is the multilevel form of cross-entropy."""
        design, is_unsure = self.design, self.design.is_unsure
        start = first_mixture(design, levels, steered=False)
        cost = min(max(1e4, 200 * design.system.arrival_rate * design.duration), 3e6)
        stalls, deepest = 0, 1.0
        trial = self._trial(start, levels, cost)
        for count in range(_MOST_STEPS):
            levels, reached = self._locate(trial.sums, 15 if is_unsure else 3)
            climb = Climb(start, levels, trial, reached)
            eps = min(level.eps for level in levels) if trial.sums.mass.any() else 1.0
            stalls, deepest = (stalls + 1, deepest) if eps > deepest / 3 else (0, eps)
            outrun = trial.sums.mass.any() and self._is_outrun(levels)
            if reached or outrun or self.runner.stop() or stalls > _MOST_STALLS:
                break
            law, _, journal = trial
            if count >= (1 if is_unsure else 2):
                law = mixture_update(design, replace(start, tilts=law.tilts), law, journal)
                law = replace(law, bars=start.with_rates(law.rates).bars)
            cost = max(cost, journal.cost) * (2 if stalls or not is_unsure else 1)
            trial = self._trial(law, levels, cost)
            if self.runner.stop():
                break
        return climb

    def _is_outrun(self, levels: list[Level]) -> bool:
        """Return whether a climb has got far beyond what the design is for."""
        least = max(self.design.eps / 100, LEAST_EPS)
        return not self._is_quantile and min(level.eps for level in levels) < least

    def _redesign(self, climb: Climb) -> list[Level]:
        """Make a design that fits a climb better, if there is one, and return its levels.

        Theory gives a tail's rate of decay but not its size, which the design must fit.
        """
        _, levels, _, reached = climb
        eps = max(min(level.eps for level in levels), LEAST_EPS)
        if self._is_quantile or (not reached and eps >= self.design.eps / 100):
            return []
        eps = min(eps if reached else max(eps * 1e-4, LEAST_EPS), 0.1)
        if eps == self.design.eps or (reached and 0.1 < eps / self.design.eps < 1e3):
            return []
        self.design = Design(self.question, eps)
        return [*levels[:-1], Level(self._wanted[-1], eps)]

    def _first_law(self, climb: Climb) -> Mixture:
        """Return the law to tune: what the climb has learnt, unless theory can steer."""
        law, fresh = climb.trial.law, first_mixture(self.design, climb.levels, steered=True)
        if law is climb.start or self.design.steering:
            return fresh
        alike = np.array_equal(fresh.chains > 0, law.chains > 0)
        return replace(law, links=fresh.links) if alike else law

    def _update(self, start: Mixture, trial: Trial, levels: list[Level]) -> Mixture:
        """Return the law that a trial suggests."""
        prior = replace(start, tilts=trial.law.tilts) if self.design.is_unsure else start
        law = mixture_update(self.design, prior, trial.law, trial.journal)
        return law if law.deadline is None else replace(law, deadline=max(levels).delay)

    def _tune(self, climb: Climb) -> Trial:
        """Improve the law in a few trials, and on for as long as that is cheap."""
        levels, trial = self._within_reach(climb.levels), climb.trial
        if not levels or self.runner.stop():
            return trial
        start, least = self._first_law(climb), 3 if self.design.is_unsure else 2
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
            law = self._update(start, trial, levels)
            trials.append(self._trial(law, levels, cost / 3, size, 6))
        if len(trials) > 1 and not trials[-1].sums.rows.any(axis=1).all():  # it was cut short
            trials.pop()
        # Keep the law that measured best. Later pilots are longer, so they get the doubt.
        best = max(range(len(trials)), key=lambda i: trials[i].efficiency * 1.3**i)
        return trials[best] if trials[best].efficiency >= trials[0].efficiency else trials[0]

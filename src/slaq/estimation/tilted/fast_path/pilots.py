"""Runs one pilot of the fast path, and finds the levels in question in its tail."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from slaq.estimation.question import LEAST_EPS, Question
from slaq.estimation.statistics.grid import first_grid, grid_at
from slaq.estimation.statistics.intervals import STUDENT, Band
from slaq.estimation.theory.longest_delay import longest_delay
from slaq.estimation.tilted.fast_path.design import Design
from slaq.estimation.tilted.fast_path.dominant_paths import TINY
from slaq.estimation.tilted.fast_path.elite_sums import EliteSums, read_elite_sums
from slaq.estimation.tilted.fast_path.initial_mixture import Level
from slaq.estimation.tilted.fast_path.kernel_spec import describe_mixture
from slaq.estimation.tilted.fast_path.mixture import Mixture
from slaq.estimation.tilted.fast_path.readings import target_packets
from slaq.estimation.tilted.fast_path.sections import run_branches
from slaq.model.distributions import Array
from slaq.simulation.runner import Runner
from slaq.simulation.sums import ARRIVALS, PACKETS, Sums
from slaq.simulation.system import TallySpec

_SECTIONS = 16  # enough for a rough interval
_MOST_LEVELS = 32  # of a curve; a law that serves these serves those between them
_FIRST_PACKETS_PER_ARRIVAL = 6.0  # a guess, until a pilot has measured it
# A pilot that goes on aims a little past its goals, so that one more round is usually enough.
_SIZE_OVERSHOOT, _COST_OVERSHOOT = 1.2, 1.1
_LEAST_ROUND, _MOST_ROUND = 0.3, 2  # of the work so far: worth a call, but not on a rough forecast

_GUESS_FACTORS = (0.6, 0.9)  # theory's guess of a quantile tends to be high
_UNTILTED_DEPTH = 10  # the most -ln eps to assume of a delay that a heavy tail makes
SEEN = 3  # the effective size from which a level counts as seen
_CLIFF_RATIO = 1.001  # a quantile within this factor of the deepest level seen is as good as found,
_SEEN_AT_CLIFF = 10  # if this effective size rules out that the tail fell there by chance
_NEAR_ENOUGH = 5  # times the tail that is wanted; tuning gets from there to the quantile

# The grid. Finer ones locate a level better, but every section returns a sum for each bin.
_NEAR_EDGES, _NEAR_RANGE = 150, (1 / 64, 4)  # around theory's guess, in multiples of it
_FAR_DOUBLINGS = 12  # beyond those, in case the guess is far too low
_FILL_EDGES = 101  # for a loss: each percent of the buffer
_FRONTIER_MARKS = 25  # from the deepest level that a pilot saw to the one that is wanted


class Pilot(NamedTuple):
    """A law, and how it did in a short run."""

    mixture: Mixture
    sums: Sums
    elite: EliteSums

    @property
    def efficiency(self) -> float:
        return self.elite.effective_size / max(self.elite.cost, 1)


class PilotRunner:
    """Runs pilots, and carries their cost and the focus of the grid from one to the next."""

    def __init__(self, question: Question, runner: Runner) -> None:
        self.question, self.runner = question, runner
        self.is_quantile = question.statistic == "quantile"
        levels = np.unique(question.levels)
        # Rising probabilities for a quantile, and rising delays otherwise.
        self.wanted = levels[np.unique(np.linspace(0, len(levels) - 1, _MOST_LEVELS).astype(int))]
        self._longest = longest_delay(question)
        self._frontier = np.empty(0)
        self._packets_per_arrival = _FIRST_PACKETS_PER_ARRIVAL

    def run(
        self,
        design: Design,
        mixture: Mixture,
        levels: list[Level],
        cost: float,
        size: float = 0,
        most: float = 0,
    ) -> Pilot:
        """Run a law for about `cost` packets, and on until its elite have an effective `size`,
        or it has run for `most` times as many."""
        runner = self.runner
        grid, elite_worth = self._grid(design, levels)
        spec = describe_mixture(design, mixture, elite_worth)
        total, step = None, cost
        while True:
            budgets = runner.budgets(_SECTIONS, packets=step / self._packets_per_arrival)
            sums = runner.run(run_branches, budgets, grid, runner.model, spec, cost=step)
            total = sums if total is None else total + sums
            elite, spent = read_elite_sums(total, design, mixture), total.total(PACKETS)
            self._packets_per_arrival = max(spent / max(total.total(ARRIVALS), 1), 1)
            if elite.effective_size >= size or spent > most * cost or runner.stop():
                return Pilot(mixture, total, elite)
            growth = min(
                _SIZE_OVERSHOOT * size / max(elite.effective_size, 1),
                _COST_OVERSHOOT * most * cost / spent,
            )
            step = spent * min(max(growth - 1, _LEAST_ROUND), _MOST_ROUND)

    def band(self, sums: Sums) -> Band:
        """Return Student's band, as a pilot's heaviest weight would foretell far too long a run."""
        counts, confidence = target_packets(self.question, sums), self.runner.options.confidence
        return Band(sums, counts, confidence, longest=self._longest, rule=STUDENT)

    def guesses(self, design: Design) -> list[Level]:
        """Return the levels as theory sees them."""
        wanted = self.wanted
        if self.is_quantile:
            return [Level(design.guess(eps) * f, eps) for eps in wanted for f in _GUESS_FACTORS]
        most_decay = _UNTILTED_DEPTH / max(wanted[-1], TINY)
        decay = design.with_jump.decay or min(design.steady.decay, most_decay)
        tails = np.maximum(np.exp(-decay * wanted), LEAST_EPS)
        return [Level(*pair) for pair in zip(wanted, tails, strict=True)]

    def locate(self, design: Design, sums: Sums, size: float = SEEN) -> tuple[list[Level], bool]:
        """Return the levels as a pilot saw them, and whether it reached them. If not, they are
        held back to the deepest that has an effective `size`. The next grid is finest there."""
        edges, tail = sums.grid.edges, self.band(sums).value
        seen = np.flatnonzero(sums.effective_size >= SEEN)
        if len(seen) == 0 or np.isnan(tail[0]):
            return self.guesses(design), False
        firm = np.flatnonzero(sums.effective_size >= min(size, sums.effective_size.max()))
        deepest, held = np.searchsorted(edges, sums.grid.marks[[seen[-1], firm[-1]]])
        if self.is_quantile:
            wanted = np.maximum(np.searchsorted(-tail, -self.wanted) - 1, 0)
            # The tail may fall off a cliff, as after a long packet of constant size.
            end = edges[min(wanted.max() + 1, len(edges) - 1)]
            is_steep = end <= edges[deepest] * _CLIFF_RATIO
            is_cliff = is_steep and sums.effective_size[seen[-1]] >= _SEEN_AT_CLIFF
            reached = is_cliff or tail[deepest] <= _NEAR_ENOUGH * self.wanted[0]
        else:
            wanted = np.searchsorted(edges, self.wanted)
            end = edges[min(np.count_nonzero(tail), wanted.max())]
            reached = wanted.max() <= deepest
        self._frontier = np.linspace(edges[min(deepest, wanted.max())], end, _FRONTIER_MARKS)
        places = wanted if reached else np.minimum(wanted, held)
        tails = np.maximum(tail[places], self.wanted if self.is_quantile else LEAST_EPS / 2)
        return [Level(*pair) for pair in zip(edges[places], tails, strict=True)], bool(reached)

    def _grid(self, design: Design, levels: list[Level]) -> tuple[TallySpec, Array]:
        """Return a coarse grid, and a packet's worth by the marks passed: levels count alike."""
        delays, tails = np.array(levels).T
        if design.is_loss:
            near = far = np.linspace(0, 1, _FILL_EDGES)
        else:
            low, high = np.multiply(design.guess(design.eps), _NEAR_RANGE)
            near = np.append(0, np.geomspace(low, high, _NEAR_EDGES))
            far = near[-1] * 2.0 ** np.arange(_FAR_DOUBLINGS)
        marks = np.unique(np.concatenate([near[::2], far, self._frontier, delays]))
        edges = first_grid(self.question).edges
        if self.is_quantile:
            edges = edges[::2]
        else:
            marks = np.union1d(marks, self.wanted)
        grid = grid_at(self.question, np.union1d(edges, near), marks)
        return grid, np.append(0, (grid.marks[:, None] >= delays) @ (1 / tails))

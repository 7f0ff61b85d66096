"""What a sampler gives the stopping rule."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod

from slaq.estimation.question import Question
from slaq.estimation.statistics.grid import first_grid, grid_around
from slaq.estimation.statistics.intervals import (
    STUDENT,
    Band,
    Reading,
)
from slaq.estimation.theory.longest_delay import longest_delay
from slaq.model.distributions import Array
from slaq.simulation.runner import Runner
from slaq.simulation.sums import DELIVERED, OFFERED, Sums
from slaq.simulation.system import TallySpec

# An interval ends on edges, so the fine bins must add next to nothing to its width.
_BINS_IN_RTOL, _WIDEST_FINE_BIN = 64, 2.0**-13
_NEAR_LONGEST = 0.01  # relative; so that a coarse run gives as near a value as a usual one
_OPEN_WINDOW = 0.8  # of a lower limit, from which a quantile with no upper one is looked for


class Method(ABC):
    """A sampler with its sampling law fixed, as `converge` runs it. Building one runs nothing."""

    sections = 64
    rule = STUDENT
    warmup = 0  # the arrivals that each section leaves out

    def __init__(self, question: Question, runner: Runner) -> None:
        self.question = question
        self.runner = runner
        self.grid = first_grid(question)
        self.longest = longest_delay(question)
        self.near_longest = near_longest(self.longest, runner.options.rtol)
        self.by_batches = False  # whether the groups of evidence are batches of equal length
        self.may_be_cautious = False  # whether a costly run may end early, with a wider interval
        self.patience = math.inf  # the packets that it may foresee for enough evidence
        self.growth = 7.0  # the most that a round may add, in times the work so far
        self.first_round = 2e4  # arrivals
        self.most_cycles = 1 << 24  # in one round
        self.packets_per_arrival = 1.0
        self.least_arrivals = 0.0  # below which rare sizes may not have shown at all
        self.rarity = "rare large packets or bursts"  # why `least_arrivals`, for a warning
        self.rough: Band | None = None  # from a pilot, in case time runs out before the run
        self.tilt: dict[str, dict[str, float]] | None = None

    @abstractmethod
    def sample(self, budgets: Array, cost: float, progress: tuple[float, float]) -> Sums:
        """Run a round on the present grid."""

    def budgets(self, *, packets: float = 0, cycles: int = 0) -> Array:
        """Share a round among the sections."""
        return self.runner.budgets(self.sections, packets=packets, cycles=cycles)

    def counts(self, sums: Sums) -> Array:
        """Return, by section, the number of the target's packets that the mass is a part of."""
        return sums.rows[:, OFFERED if self.question.statistic == "loss" else DELIVERED]

    def band(self, sums: Sums) -> Band:
        counts, confidence = self.counts(sums), self.runner.options.confidence
        return Band(
            sums,
            counts,
            confidence,
            self.by_batches,
            self.longest,
            rule=self.rule,
            near_longest=self.near_longest,
        )

    def read(self, band: Band) -> list[Reading]:
        read = band.quantile if self.question.statistic == "quantile" else band.at
        return [read(level) for level in self.question.levels]

    def causes(self, sums: Sums) -> Array | None:
        """Return a loss's drops by cause, up to a factor; None if the method serves only one."""
        return None

    def arrivals_needed(self, readings: list[Reading]) -> float:
        """Return the arrivals below which a run with these readings may have met too little."""
        return self.least_arrivals

    def is_hopeless(self, level: float) -> bool:
        """Return whether the time left could not even bound the answer at this level."""
        return False

    def is_bound(self, level: float) -> bool:
        """Return whether the reading at this level is that of a commoner event."""
        return False

    def zoom(self, readings: list[Reading]) -> TallySpec:
        """Return a grid that is fine wherever these rough readings leave the quantiles."""
        readings = [x._replace(low=min(x.low, self.near_longest)) for x in readings]
        return zoom(self.question, readings, self.runner.options.rtol)

    def doubts(self, level: float, reading: Reading) -> list[str]:
        """Return the warnings that no longer run would lift."""
        return []

    def cautions(self, level: float, reading: Reading) -> list[str]:
        """Return the warnings that hold although the run has met its goal."""
        return []

    def advice(self) -> str:
        """Return what to try, other than a longer run."""
        return ""


def near_longest(longest: float, rtol: float) -> float:
    """Return the delay above which a quantile is known well enough. No sampler may get further."""
    return longest * (1 - min(rtol, _NEAR_LONGEST))


def zoom(question: Question, readings: list[Reading], rtol: float) -> TallySpec:
    """Return a grid that is fine wherever these rough readings leave the quantiles."""
    resolution = min(rtol / _BINS_IN_RTOL, _WIDEST_FINE_BIN)
    return grid_around(question, [window(reading) for reading in readings], resolution)


def window(reading: Reading) -> tuple[float, float]:
    """Return a range that very likely holds the quantile."""
    if not math.isfinite(reading.high):
        return reading.low * _OPEN_WINDOW, math.inf
    margin = 2 * reading.half_width
    return max(reading.low - margin, reading.low / 2), reading.high + margin

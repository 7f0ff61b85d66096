"""The run proper of `switching`, under the law that its pilots have found."""

from __future__ import annotations

import numpy as np

from slaq.estimation.question import Question
from slaq.estimation.statistics.doubts import lower_bound_doubts
from slaq.estimation.statistics.intervals import Band, Reading
from slaq.estimation.statistics.method import Method
from slaq.estimation.statistics.stopping import Outcome, converge
from slaq.estimation.switching.cycles import run_cycles
from slaq.estimation.switching.given import GivenTilt
from slaq.estimation.switching.pilots import Tuned, tune
from slaq.estimation.theory.poisson_tilts import describe_tilt
from slaq.model.distributions import Array
from slaq.simulation.runner import Runner
from slaq.simulation.sums import Sums

# The tail below which intervals fell short under two tiers. Under eight they did at 1e-3 too.
_DOUBTFUL = 2e-4


def run_switching(
    question: Question, runner: Runner, given: GivenTilt | None
) -> tuple[Method, Outcome]:
    method = Switching(question, runner, tune(question, runner, given))
    return method, converge(method)


class Switching(Method):
    sections = 32

    def __init__(self, question: Question, runner: Runner, tuned: Tuned) -> None:
        super().__init__(question, runner)
        self._law, self.grid = tuned.law, tuned.grid
        self.packets_per_arrival = tuned.packets_per_arrival
        self.first_round = tuned.first_round or self.first_round
        self.tilt = describe_tilt(question.system, tuned.law.tilt)

    def sample(self, budgets: Array, cost: float, progress: tuple[float, float]) -> Sums:
        budgets = budgets.copy()
        if not budgets["cycles"].any():  # both runs need the same number of cycles
            idle = 1 - sum(self.question.system.node.loads)
            budgets["cycles"] = np.ceil(budgets["packets"] * idle)
            budgets["packets"] = 0
        return run_cycles(
            self.question,
            self.runner,
            self._law,
            budgets,
            self.grid,
            cost=cost,
            packets_per_arrival=self.packets_per_arrival,
            progress=progress,
        )

    def read(self, band: Band) -> list[Reading]:
        if self.question.statistic == "quantile":
            return [band.batched_quantile(eps) for eps in self.question.levels]
        return super().read(band)

    def doubts(self, level: float, reading: Reading) -> list[str]:
        return lower_bound_doubts(self.question, level, reading)

    def cautions(self, level: float, reading: Reading) -> list[str]:
        tail = level if self.question.statistic == "quantile" else reading.value
        tiers = len(self.question.system.port.tier_of)
        if tiers == 1 or (tiers == 2 and tail > _DOUBTFUL):
            return []
        return [
            "under priority, Algorithm 1's one sampling law misses rare paths, and its interval "
            'has held as seldom as 2 times in 3; use method="tilted"'
        ]

    def advice(self) -> str:
        return ', or use method="tilted"'

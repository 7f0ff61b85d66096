"""`naive`: regenerative simulation under the true law."""

from __future__ import annotations

import numpy as np

from slaq.estimation.description import System
from slaq.estimation.question import Question
from slaq.estimation.runner import Runner
from slaq.estimation.stopping import Method
from slaq.estimation.sums import Sums
from slaq.estimation.tilt import size_range, survival
from slaq.model.distributions import Array


class Naive(Method):
    name = "naive"

    def __init__(self, question: Question, runner: Runner) -> None:
        super().__init__(question, runner)
        self.least_arrivals = arrivals_to_see_large_sizes(question.system)
        if question.statistic == "quantile":
            pilot = self.sample(runner.budgets(32, packets=self.first_round), 0, (0, 0))
            self.grid = self.zoom(self.read(self.band(pilot)))

    def sample(self, budgets: Array, cost: float, progress: tuple[float, float]) -> Sums:
        return self.runner.run("naive", budgets, self.grid, cost=cost, progress=progress)

    def is_hopeless(self, level: float) -> bool:
        question = self.question
        if question.statistic != "quantile" or self.runner.packets < 1e6:
            return False
        return 30 * self.runner.reach() * level * question.system.share(question.target) < 1

    def advice(self) -> str:
        return "" if self.question.statistic == "mean" else ', or use method="tilted"'


def arrivals_to_see_large_sizes(system: System) -> float:
    """Return the arrivals that hold 100 of the largest packets that make up a tenth of E X**2.

    Waits grow with that moment. A run that has met none of those packets cannot tell.
    """
    sizes = size_range(system, 1e-18)
    above = survival(system, sizes).sum(axis=0)
    moment = np.cumsum((-np.diff(above, append=0) * sizes**2)[::-1])[::-1]
    start = np.flatnonzero(moment >= moment[0] / 10)[-1]
    return float(100 * system.arrival_rate / above[start])

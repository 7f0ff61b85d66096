"""`naive`: regenerative simulation under the true law."""

from __future__ import annotations

from collections.abc import Callable
from copy import copy

import numpy as np

from slaq.estimation.naive.overlaps import arrivals_to_see_overlaps
from slaq.estimation.naive.rare_inputs import (
    MEAN_SHAPE,
    TAIL_SHAPE,
    arrivals_for_mean,
    arrivals_to_see_all,
)
from slaq.estimation.question import Question
from slaq.estimation.statistics.intervals import Band, Reading
from slaq.estimation.statistics.method import Method
from slaq.model.distributions import Array
from slaq.simulation.port import CAUSES
from slaq.simulation.runner import Runner
from slaq.simulation.sums import Sums
from slaq.simulation.system import System
from slaq.simulation.warmup import least_warmup

_LONG_WARMUP, _FEWER_SECTIONS = 1e4, 24  # each section pays for a warm-up
# A level is given up if the time left would pass it with a chance below one in so many. The pace
# is judged after so many packets.
_HOPELESS, _PACE_PACKETS = 30, 1e6


class Naive(Method):
    """Regenerative cycles; or where the system never starts afresh, batches after a warm-up."""

    def __init__(self, question: Question, runner: Runner) -> None:
        super().__init__(question, runner)
        self.restarts, route, system = False, question.route, question.system
        if route is not None:
            self.restarts, self.warmup = route.restarts, route.warmup
        elif not system.regenerates:
            self.restarts, self.warmup = system.restarts, least_warmup(system)
        if self.warmup > _LONG_WARMUP:
            self.sections = _FEWER_SECTIONS
        self.by_batches = self.warmup > 0
        self.least_arrivals = self._at_every_node(self._arrivals_to_see_all)
        self.replaces: str | None = None  # the method that was asked for, and was overruled

    def after(self, preview: Band, is_settled: bool, warmup: int, replaces: str | None) -> Naive:
        """Return the method of the run proper. The preview places its fine bins, and may serve in
        its place if time runs out."""
        method = copy(self)
        method.warmup, method.replaces = warmup, replaces
        method.rough = preview if is_settled else None
        if self.question.statistic == "quantile":
            method.grid = self.zoom(self.read(preview))
        return method

    def budgets(self, *, packets: float = 0, cycles: int = 0) -> Array:
        return self.runner.budgets(
            self.sections,
            packets=packets,
            cycles=cycles,
            warmup=self.warmup,
            restarts=self.restarts,
        )

    def _at_every_node(self, needed: Callable[[System], float]) -> float:
        route = self.question.route
        return route.arrivals_for(needed) if route else needed(self.question.system)

    def arrivals_needed(self, readings: list[Reading]) -> float:
        question, rtol = self.question, self.runner.options.rtol
        tails = question.levels if question.statistic == "quantile" else [x.value for x in readings]
        tail = None if question.statistic == "mean" else min((x for x in tails if x > 0), default=1)
        joint = self._at_every_node(lambda system: arrivals_to_see_overlaps(system, tail, rtol))
        return max(self.least_arrivals, joint)

    def _arrivals_to_see_all(self, system: System) -> float:
        least = arrivals_to_see_all(system)
        if self.question.statistic != "mean":
            return least
        return max(least, arrivals_for_mean(system, self.runner.options.rtol))

    def sample(self, budgets: Array, cost: float, progress: tuple[float, float]) -> Sums:
        return self.runner.run("naive", budgets, self.grid, cost=cost, progress=progress)

    def causes(self, sums: Sums) -> Array:
        return np.asarray(sums.extra[:, -len(CAUSES) :].sum(axis=0))

    def is_hopeless(self, level: float) -> bool:
        question = self.question
        if question.statistic != "quantile" or self.runner.packets < _PACE_PACKETS:
            return False
        return _HOPELESS * self.runner.reach() * level * question.system.share(question.target) < 1

    def doubts(self, level: float, reading: Reading) -> list[str]:
        statistic, route = self.question.statistic, self.question.route
        if route is None:
            return heavy_tail_doubts(self.question)
        local = [Question(statistic, x, x.target, "", ()) for x in route.systems]
        return [text for item in local for text in heavy_tail_doubts(item)][:1]

    def cautions(self, level: float, reading: Reading) -> list[str]:
        text = f'plain simulation contradicted method "{self.replaces}", and gave this result'
        return [text] if self.replaces else []

    def advice(self) -> str:
        return (
            "" if self.question.statistic == "mean" or self.replaces else ', or use method="tilted"'
        )


def heavy_tail_doubts(question: Question) -> list[str]:
    """Warn if a cycle's sum has no finite variance, which Student's interval needs."""
    system, target = question.system, question.target
    targets = range(len(system.sizes)) if target is None else [target]
    needed = MEAN_SHAPE if question.statistic in ("mean", "transient") else TAIL_SHAPE
    if question.statistic == "transient" or all(map(system.node.is_limited, targets)):
        needed = TAIL_SHAPE
    index = min(
        law.tail_index for law, rate in zip(system.sizes, system.rates, strict=True) if rate
    )
    if index > needed:
        return []
    return [
        f"with Pareto sizes of shape {index:g}, not above {needed}, this estimate has an infinite "
        "variance, so its interval is likely to be too low; cap the sizes"
    ]

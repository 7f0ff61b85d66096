"""The mean delay of a class's n-th packet from an empty start, by independent runs."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from slaq.estimation.question import Question
from slaq.estimation.statistics.intervals import LEAST_EFFECTIVE_SIZE, Reading, student
from slaq.estimation.statistics.stopping import MOST_ROUND, margin, shortfall
from slaq.model.distributions import Array
from slaq.simulation.runner import Runner
from slaq.simulation.sums import COUNTS, CYCLES

_SECTIONS = 64
_FIRST_RUNS = 4 * LEAST_EFFECTIVE_SIZE  # enough evidence, if a fair part of the packets wait
_GROWTH = 8  # the most by which a round multiplies the runs, as an early spread is rough
_MOST_ZEROS = 1e6  # runs; a delay that has been 0 in so many is not worth waiting for


class TransientSpec(NamedTuple):
    target: int | None
    metric: str
    orders: Array
    lindley: bool


def run_transient(question: Question, runner: Runner) -> tuple[list[Reading], int]:
    """Return a reading for each order in the question, and the number of runs."""
    system, options = question.system, runner.options
    port, orders = system.port, np.unique(np.array(question.levels, np.int64))
    lindley = len(port.tier_of) == port.servers == 1 and port.limits is None and not port.overhead
    spec = TransientSpec(question.target, question.metric, orders, lindley)
    length = orders[-1] / system.share(question.target)
    total = np.zeros(COUNTS + 3 * len(orders))
    goal = options.cycles or _FIRST_RUNS
    while True:
        runs = int(min(goal - total[CYCLES], max(MOST_ROUND / length, _SECTIONS)))
        done = (total[CYCLES] / goal, (total[CYCLES] + runs) / goal)
        budgets = runner.budgets(_SECTIONS, cycles=runs)
        total += runner.rows("transient", budgets, spec, cost=runs * length, progress=done).sum(
            axis=0
        )
        readings = [
            _read(question, order, moments, options.confidence)
            for order, moments in zip(orders, total[COUNTS:].reshape(-1, 3), strict=True)
        ]
        need = max(shortfall(reading, options) for reading in readings)
        if options.cycles is None and need > 1:
            is_zero = need == math.inf and total[CYCLES] > _MOST_ZEROS
            need = 0 if is_zero else min(need * margin(0) ** 0.5, _GROWTH)
            goal = math.ceil(total[CYCLES] * need)
        elif options.cycles is None:
            goal = 0
        if total[CYCLES] >= goal or runner.stop():
            places = np.searchsorted(orders, question.levels)
            return [readings[place] for place in places], int(total[CYCLES])


def _read(question: Question, order: int, moments: Array, confidence: float) -> Reading:
    count, total, squares = moments.tolist()
    node = question.system.node
    if question.metric == "wait" and len(node.classes) == 1 and order <= node.servers:
        return Reading(0.0, 0.0, 0.0, math.inf, 0.0)  # it finds a server free, for certain
    if count < 2 or total == 0:
        return Reading(total / count if count else math.nan, 0.0, math.inf)
    mean = total / count
    error = math.sqrt(max(squares / count - mean**2, 0) / (count - 1))
    half_width = student(confidence, int(count) - 1) * error
    return Reading(mean, max(mean - half_width, 0), mean + half_width, total**2 / squares, 0.0)

"""Runs cycles under a switching change of measure."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from slaq.estimation.question import Question
from slaq.estimation.statistics.grid import first_grid, grid_at
from slaq.estimation.theory.poisson_tilts import Tilt, Tilts
from slaq.model.distributions import Array
from slaq.simulation.runner import Runner
from slaq.simulation.sums import ARRIVALS, DELIVERED, FINISHED, Sums
from slaq.simulation.system import TallySpec, TrafficSpec


class SwitchingSpec(NamedTuple):
    traffic: TrafficSpec
    factors: Array  # by class, as in `_kernel/switching/switching.pxd`
    target: int | None
    level: float
    peaks: int  # room in each row for the longest delay of so many cycles


class SwitchingLaw(NamedTuple):
    """A cycle follows the tilt until a packet's delay passes the level, and then the true law."""

    tilts: Tilts
    tilt: Tilt
    level: float  # the paper's gamma_max


def describe_law(law: SwitchingLaw, target: int | None, peaks: int = 0) -> SwitchingSpec:
    system, (rates, thetas) = law.tilts.system, law.tilt
    factors = [np.log(rates / system.rates), thetas, -np.log(law.tilts.mgf(thetas))]
    return SwitchingSpec(
        law.tilts.traffic(law.tilt),
        np.column_stack([*factors, rates - system.rates]),
        target,
        law.level,
        peaks,
    )


def run_cycles(
    question: Question,
    runner: Runner,
    law: SwitchingLaw,
    budgets: Array,
    grid: TallySpec,
    *,
    cost: float,
    packets_per_arrival: float,
    progress: tuple[float, float] = (0, 0),
) -> Sums:
    """Run equation 4: weighted cycles for the mass, and as many plain ones for the count."""
    nothing = grid_at(question, np.array([1e300]))
    plain = runner.run("naive", budgets, nothing, cost=cost / packets_per_arrival)
    spec = describe_law(law, question.target)
    rows = runner.run("switching", budgets, grid, spec, cost=cost, progress=progress).rows
    rows[:, [ARRIVALS, DELIVERED]] = plain.rows[:, [ARRIVALS, DELIVERED]]
    rows[rows[:, FINISHED] * plain.rows[:, FINISHED] == 0] = 0
    return Sums(grid, rows)


def longest_delays(question: Question, runner: Runner, law: SwitchingLaw, budgets: Array) -> Array:
    """Return, by section and cycle, the target's longest delay."""
    count = int(budgets[0, 0])
    spec = describe_law(law, question.target, count)
    return runner.run("switching", budgets, first_grid(question), spec, cost=0).extra[:, -count:]

"""Runs cycles under a switching change of measure."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from slaq import _switching
from slaq.estimation.question import Question
from slaq.estimation.statistics.grid import first_grid, grid_at
from slaq.estimation.theory.poisson_tilts import Tilt, Tilts
from slaq.model.distributions import Array
from slaq.simulation.runner import Runner, Stop
from slaq.simulation.sums import ARRIVALS, DELIVERED, FINISHED, Sums
from slaq.simulation.system import ModelSpec, TallySpec, TrafficSpec

# `Factors` in `_kernel/switching/switching.pxd`.
_FACTORS = np.dtype([(name, float) for name in ("arrival", "theta", "size", "excess_rate")])


class SwitchingSpec(NamedTuple):
    model: ModelSpec  # under the true law
    traffic: TrafficSpec
    factors: Array  # of _FACTORS, by class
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
    factors = np.zeros(len(rates), _FACTORS)
    factors["arrival"] = np.log(rates / system.rates)
    factors["theta"], factors["size"] = thetas, -np.log(law.tilts.mgf(thetas))
    factors["excess_rate"] = rates - system.rates
    return SwitchingSpec(
        system.spec, law.tilts.traffic(law.tilt), factors, target, law.level, peaks
    )


def _run_switching(
    stop: Stop, seeds: Array, budgets: Array, grid: TallySpec, spec: SwitchingSpec
) -> Array:
    return _switching.run(stop, seeds, budgets, grid, spec.model, spec)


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
    rows = runner.run(_run_switching, budgets, grid, spec, cost=cost, progress=progress).rows
    rows[:, [ARRIVALS, DELIVERED]] = plain.rows[:, [ARRIVALS, DELIVERED]]
    rows[rows[:, FINISHED] * plain.rows[:, FINISHED] == 0] = 0
    return Sums(grid, rows)


def longest_delays(question: Question, runner: Runner, law: SwitchingLaw, budgets: Array) -> Array:
    """Return, by section and cycle, the target's longest delay."""
    count = int(budgets["cycles"][0])
    spec = describe_law(law, question.target, count)
    return runner.run(_run_switching, budgets, first_grid(question), spec, cost=0).extra[:, -count:]

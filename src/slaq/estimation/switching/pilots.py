"""Tunes the law and the level of `switching` by cross-entropy, as in the paper's Remark 1."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from slaq.estimation.question import Question
from slaq.estimation.statistics.grid import first_grid, grid_at
from slaq.estimation.statistics.intervals import Band
from slaq.estimation.statistics.method import zoom
from slaq.estimation.switching.cycles import SwitchingLaw, longest_delays, run_cycles
from slaq.estimation.switching.given import GivenTilt, given_law
from slaq.estimation.theory.longest_delay import longest_delay
from slaq.estimation.theory.poisson_tilts import Tilt, Tilts
from slaq.model.distributions import Array
from slaq.simulation.runner import Runner
from slaq.simulation.sums import ARRIVALS, CYCLES, DELIVERED, PACKETS
from slaq.simulation.system import TallySpec

_PILOT_CYCLES, _ELITE = 10_000, 0.1  # the paper's N and rho
_SECTIONS = 16
_MOST_STEPS, _MOST_CYCLES = 200, 1 << 20  # so that a level that has stalled ends the tuning
_DEPTH = 100  # the size laws are tabulated for tails down to exp(-depth), beyond any question
# Under a heavy load, fewer than rho of the cycles grow long under any law. The level then still
# rises by this factor, as long as so many cycles pass it.
_LEAST_RISE, _FEWEST_ELITE = 1.2, 50
_LEAST_RATE = 1 / 4  # of its true rate: a class that the elite happen to lack must stay possible
_HEADROOM = 4  # service times above twice the level, at which a pilot's cycle is no longer tilted


class Tuned(NamedTuple):
    """A law, and what its pilots show of the run to come."""

    law: SwitchingLaw
    grid: TallySpec
    packets_per_arrival: float
    first_round: float | None  # arrivals; None if time ran out


def tune(question: Question, runner: Runner, given: GivenTilt | None) -> Tuned:
    """Raise the level with the law, until it is shown to be beyond the quantile.

    A law that is `given` stays, and only its level rises.
    """
    tilts, options = Tilts(question.system, _DEPTH), runner.options
    tilt = tilts.tilt(np.zeros(len(tilts.laws))) if given is None else given_law(tilts, given)
    law, fine, per_arrival = SwitchingLaw(tilts, tilt, 0.0), first_grid(question), 1.0
    wide = fine.edges
    goal = max(question.levels) if question.statistic == "tail" else math.inf
    cycles, steps_at_goal = _PILOT_CYCLES, 0
    for _ in range(_MOST_STEPS):
        budgets, last = runner.budgets(_SECTIONS, cycles=cycles), law.level
        level = goal if last >= goal else min(_next_level(question, runner, law, budgets), goal)
        law = law._replace(level=level)
        if level <= last < goal:
            cycles = min(2 * cycles, _MOST_CYCLES)
        grid = grid_at(question, wide, np.append(wide[wide < level][::2], level))
        cost = cycles * per_arrival
        sums = run_cycles(
            question, runner, law, budgets, grid, cost=cost, packets_per_arrival=per_arrival
        )
        if runner.stop():
            return Tuned(law, fine, per_arrival, None)
        per_arrival = 1 + sums.total(PACKETS) / sums.total(ARRIVALS)
        if given is None and sums.mass[-1] > 0:
            terms = sums.extra.sum(axis=0) / sums.mass[-1]
            law = law._replace(tilt=_updated_law(tilts, law.tilt, terms))
        if question.statistic == "quantile":
            delivered, longest = sums.rows[:, DELIVERED], longest_delay(question)
            band = Band(sums, delivered, options.confidence, longest=longest)
            readings = [band.quantile(eps) for eps in question.levels]
            fine = zoom(question, readings, options.rtol)
            bound = max(reading.high for reading in readings)
            if goal == math.inf and bound <= level:
                goal = bound
        steps_at_goal += level == goal
        if steps_at_goal == 2:
            break
    first_round = 2 * sums.total(ARRIVALS) * _PILOT_CYCLES / sums.total(CYCLES)
    return Tuned(law, fine, per_arrival, first_round)


def _next_level(question: Question, runner: Runner, law: SwitchingLaw, budgets: Array) -> float:
    """Return the level that a fraction rho of the cycles pass under the present law."""
    system = question.system
    # A tilted cycle may never end, so these too go back to the true law, well above the level.
    limit = 2 * law.level + _HEADROOM * max(map(system.service_time, range(len(system.sizes))))
    delays = longest_delays(question, runner, law._replace(level=limit), budgets)
    elite, few = np.quantile(delays, [1 - _ELITE, 1 - _FEWEST_ELITE / budgets["cycles"].sum()])
    return float(min(max(elite, min(_LEAST_RISE * law.level, few), law.level), limit))


def _updated_law(tilts: Tilts, law: Tilt, terms: Array) -> Tilt:
    """Apply equations 7 and 8 of Guang et al. to the elite's mean time, counts and work."""
    time, (arrivals, sizes, work) = terms[0], terms[1:].reshape(-1, 3).T
    rates, thetas = law.rates.copy(), law.thetas.copy()
    if time > 0:
        rates = np.maximum(arrivals / time, tilts.system.rates * _LEAST_RATE)
    for i in np.flatnonzero(sizes).tolist():
        thetas[i] = tilts.theta_for(i, work[i] / sizes[i])
    return Tilt(rates, thetas)

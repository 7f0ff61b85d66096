"""Runs a method in growing rounds until its interval is narrow and its evidence is enough."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

from slaq.estimation.statistics.doubts import evidence_doubts, excess_width, judge
from slaq.estimation.statistics.intervals import (
    CAUTIOUS,
    LEAST_EFFECTIVE_SIZE,
    Band,
    Reading,
)
from slaq.estimation.statistics.method import Method
from slaq.estimation.theory.upper_bounds import bound_warning, upper_bound
from slaq.simulation.options import Options
from slaq.simulation.sums import ARRIVALS, CYCLES, Sums

_COSTLY = 1e7  # packets, beyond which a cautious interval will do if it is narrow enough
_WELL_AIMED = 1e-3  # the effective size for one probe, below which far heavier weights are likely

_LOCATED = 12  # the effective size at which a rough interval can place the fine bins
MOST_ROUND = 2.0**28  # packets; keeps tasks short, since an executor's cannot be interrupted
_OVERSHOOT = 7  # standard errors of the effective size, that a plan adds to what it foresees
_LEAST_GROWTH = 0.1  # of the work so far, for a round, since every look biases a little
_BLIND_GROWTH = 3  # the same while nothing tells how long the run must be
_FORESIGHT = 4  # times the work so far, up to which a lack of evidence is taken at its word
_OUT_OF_REACH = 100  # times what there is time for, beyond which only a warning is left
_BINS_IN_INTERVAL = 16  # with fewer in a half-width, a longer run needs a finer grid


@dataclass(frozen=True)
class Outcome:
    """The readings of a run, and for each its warnings; one without any has converged."""

    readings: list[Reading]
    warnings: list[tuple[str, ...]]
    band: Band
    cycles: int
    is_trusted: bool  # whether no reading lacks more than precision


def converge(method: Method) -> Outcome:
    """Sample until the goal is met or time runs out."""
    cycles = method.runner.options.cycles
    band = _run_to_rtol(method) if cycles is None else _run_cycles(method, cycles)
    if (
        method.rough
        and band.sums.total(ARRIVALS) < method.rough.sums.total(ARRIVALS)
        and method.runner.stop()
    ):
        band = method.rough
    readings, sums, options = method.read(band), band.sums, method.runner.options
    is_short = sums.total(ARRIVALS) < method.arrivals_needed(readings)
    judged: list[tuple[Reading, tuple[str, ...]]] = []
    is_trusted = True
    for level, reading in zip(method.question.levels, readings, strict=True):
        doubts = method.doubts(level, reading)
        if not (doubts and method.is_hopeless(level)):
            doubts[:0] = evidence_doubts(reading, options, sums.total(CYCLES), method.advice())
        if not doubts and band is method.rough:
            doubts = ["time ran out during tuning, so this is a pilot's result; raise max_time"]
        if not doubts and is_short:
            doubts = [
                f"{method.rarity} shape this result, and {sums.total(ARRIVALS):,} arrivals are too "
                "few to meet enough of them; run longer" + method.advice()
            ]
        is_trusted &= not doubts
        if method.is_bound(level) and not doubts:
            judged.append((Reading(0.0, 0.0, reading.high), (bound_warning(reading.high, True),)))
            continue
        if method.is_bound(level):
            reading = reading._replace(value=0.0, low=0.0)
        most = _most(method, level) if doubts else math.inf
        judged.append(judge(reading, doubts, options, sums.total(CYCLES), most))
    readings, warnings = [x for x, _ in judged], [x for _, x in judged]
    return Outcome(readings, warnings, band, sums.total(CYCLES), is_trusted)


def _most(method: Method, level: float) -> float:
    """Return what the answer at a level is proven not to exceed."""
    question = method.question
    if question.statistic in ("tail", "loss"):
        return upper_bound(question, level)
    return method.longest


def shortfall(reading: Reading, options: Options) -> float:
    """Return about how many times the work done so far this reading needs."""
    if not math.isfinite(reading.high) or reading.effective_size == 0:
        return math.inf
    few = max(
        reading.least_size / reading.effective_size, reading.largest_share / reading.most_share
    )
    return max(excess_width(reading, options) ** 2, few)


def margin(effective_size: float) -> float:
    """Return by what factor to overshoot a plan for so much evidence.

    Every further look at a sample biases it a little, so a plan should usually be enough.
    """
    return 1 + _OVERSHOOT / math.sqrt(max(effective_size, LEAST_EFFECTIVE_SIZE))


def _run_cycles(method: Method, cycles: int) -> Band:
    runner, done = method.runner, 0
    total: Sums | None = None
    while total is None or (done < cycles and not runner.stop()):
        count = min(cycles - done, method.most_cycles)
        budgets = method.budgets(cycles=count)
        cost = count * max(budgets["warmup"][0], 2) * method.packets_per_arrival
        sums = method.sample(budgets, cost, (done / cycles, (done + count) / cycles))
        total = sums if total is None else total + sums
        done += count
    return method.band(total)


def _run_to_rtol(method: Method) -> Band:
    runner, rtol = method.runner, method.runner.options.rtol
    total: Sums | None = None
    earlier: Band | None = None  # on a grid that was given up
    arrivals = method.first_round
    done, goal = 0.0, 1.25 * arrivals
    while True:
        most = min(MOST_ROUND, max(runner.most_packets - runner.packets, method.sections))
        arrivals = min(arrivals, most / method.packets_per_arrival)
        sums = method.sample(
            method.budgets(packets=arrivals),
            arrivals * method.packets_per_arrival,
            (done / goal, min((done + arrivals) / goal, 0.99)),
        )
        total = sums if total is None else total + sums
        band, done = replace(method.band(total), extended=done > 0), total.total(ARRIVALS)
        if runner.stop():
            return earlier if earlier and earlier.sums.total(ARRIVALS) > done else band
        readings, need = _needs(method, band)
        is_costly = need > 1 and need * done * method.packets_per_arrival > _COSTLY
        is_well_aimed = all(item.effective_size >= _WELL_AIMED * done for item in readings)
        if method.may_be_cautious and is_costly and is_well_aimed:
            cautious = replace(band, rule=CAUTIOUS)
            others, other_need = _needs(method, cautious)
            if other_need < need:
                band, readings, need = cautious, others, other_need
        lacking = max(shortfall(x._replace(low=0, high=0), runner.options) for x in readings)
        spent = done * method.packets_per_arrival
        is_impatient = lacking > 1 and spent * min(lacking, _FORESIGHT) > method.patience
        if need <= 1 or is_impatient:
            return band
        if need < math.inf:
            need *= math.sqrt(margin(need * min(reading.effective_size for reading in readings)))
        goal = done * min(need, 1e6)
        arrivals = done * min(
            max(need - 1, _LEAST_GROWTH), method.growth if need < math.inf else _BLIND_GROWTH
        )
        if any(_is_too_coarse(reading, rtol) for reading in readings):
            grid = method.zoom(readings)
            if len(grid.edges) != len(total.grid.edges) or (grid.edges != total.grid.edges).any():
                method.grid, earlier, total = grid, band, None
                arrivals, done = arrivals + done, 0


def _needs(method: Method, band: Band) -> tuple[list[Reading], float]:
    """Return a band's readings, and how many times the work so far they call for."""
    readings, runner = method.read(band), method.runner
    pairs = zip(method.question.levels, readings, strict=True)
    needs = [shortfall(x, runner.options) for level, x in pairs if not method.is_hopeless(level)]
    least = method.arrivals_needed(readings)
    if needs and least < _OUT_OF_REACH * runner.reach():
        needs.append(least / band.sums.total(ARRIVALS))
    return readings, max(needs, default=0)


def _is_too_coarse(reading: Reading, rtol: float) -> bool:
    if reading.value > 0 and reading.resolution >= reading.value:  # off either end of the grid
        return reading.low > 0 or math.isfinite(reading.high)
    width = reading.half_width if math.isfinite(reading.high) else reading.value - reading.low
    is_located = reading.effective_size >= _LOCATED
    return is_located and reading.resolution > max(rtol * reading.value, width) / _BINS_IN_INTERVAL

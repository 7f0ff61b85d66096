"""Finds a sampling law by pilot runs, which never enter an estimate."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from slaq.estimation.description import TallySpec
from slaq.estimation.intervals import LEAST_PROBES, student
from slaq.estimation.question import Options
from slaq.estimation.runner import Runner
from slaq.estimation.sums import FINISHED
from slaq.estimation.tilted.components import AHEAD, BEHIND
from slaq.estimation.tilted.cross_entropy import effective_size
from slaq.estimation.tilted.mixing import make_law, points_ahead
from slaq.estimation.tilted.pilot import Pilot
from slaq.estimation.tilted.plan import Plan, first_aim
from slaq.estimation.tilted.ratios import lay_out
from slaq.estimation.tilted.refitting import Refitting
from slaq.estimation.tilted.scarcity import Trial, probes_needed
from slaq.estimation.tilted.spec import Law, describe_law, run_filter, used_points

_SECTIONS = 4
_MOST_PILOTS = 12
_FIT_COST = 2e6  # packets that take as long as a fit
_RATIOS_COST = 600  # and as one particle's ratios for the whole dictionary
_FIRST_COST, _MOST_COST = 3e6, 2.5e7  # packets: of the first pilot; of all, once the law will do
_FEWEST_PARTICLES, _FIRST_PARTICLES = 256, 4096
_MOST_BYTES = 1 << 27  # of one pilot's records
_RECORD_BYTES = 256  # for a particle at a stage, without its sums
_MOST_CARRIED = 1e6  # packets, of one population from stage to stage
_AGREEMENT = 5  # the factor within which two pilots find the same paths


class Tuned(NamedTuple):
    law: Law
    trials: list[Trial]
    efficiency: float = 0.0  # of the last pilot: its effective size for one particle
    cut_off: float | None = None  # the level beyond which all is too rare to matter
    is_cramped: bool = False  # whether the longest window that is allowed is too short
    least_probes: float = 0.0  # that the run needs, to meet what the pilots have


def tune(plan: Plan, runner: Runner) -> Tuned:
    """Run pilots until they reach the levels and agree, and another would not pay."""
    aim, rng = first_aim(plan), np.random.default_rng(runner.seeds(1)[0])
    tuned, last = Tuned(make_law(plan, aim, None, True, rng), []), None
    cost = particle_cost(plan, tuned.law)
    particles, spent = (
        int(np.clip(_FIRST_COST / (cost + _RATIOS_COST), _FEWEST_PARTICLES, _FIRST_PARTICLES)),
        0.0,
    )
    goal = _goal(plan, runner.options)
    if plan.is_cramped:
        return tuned._replace(is_cramped=True)
    for number in range(1, _MOST_PILOTS + 1):
        pilot = None if runner.stop() else _run_pilot(plan, tuned.law, runner, particles)
        if pilot is None:
            break
        levels, count = pilot.levels, len(pilot.values)
        level = levels.values[-1]
        # A pilot that finds far less than the last has lost a path, and one that finds far more
        # has only just come upon one.
        change = pilot.tail(last[0]) / last[1] if last and last[1] else 1
        refit = Refitting(plan, aim, tuned.law, pilot, rng).run(has_lost=change < 1 / _AGREEMENT)
        size = pilot.effective_size([level])
        # Each stage's own fit learns from all its particles, whatever becomes of them.
        evidence = min(effective_size(pilot.worth([level])), 8 * size) if plan.local else size
        # A pilot that is far shorter than the run meets none of the weights that will slow it.
        fitting = goal * count / max(evidence, 1) / 10
        is_stalled = evidence >= 30 and (bool(plan.local) or size / count < 1.3 * tuned.efficiency)
        is_stalled &= count >= fitting
        trials = [*tuned.trials, Trial.of(pilot)]
        cut_off = level if levels.is_cut_off else None
        tuned = Tuned(refit.law, trials, size / count, cut_off, refit.is_cramped)
        aim, last = refit.aim, (level, pilot.tail(level))
        each = particle_cost(plan, tuned.law)
        spent += count * each + _FIT_COST * (1 + len(plan.local) / 2)
        if levels.is_reached and not refit.has_grown and 1 / _AGREEMENT < change < _AGREEMENT:
            is_short_run = goal * each < spent * tuned.efficiency
            if evidence >= 15 and number >= 3 - (size >= 40) and (is_short_run or is_stalled):
                break
        if (
            levels.is_reached
            and not refit.has_grown
            and spent > _MOST_COST * (1 if evidence >= 4 else 1.6)
        ):
            break
        if size < 30 and number >= 2:
            particles = int(max(1.6 * particles, min(4 * particles, _FIT_COST / each)))
        elif size >= 30:
            particles = int(np.clip(1.5 * fitting, particles, 4 * particles))
    if last is None or plan.local or runner.stop():
        return tuned
    return tuned._replace(least_probes=probes_needed(tuned.trials, tuned.law.spanning, last[0]))


def _goal(plan: Plan, options: Options) -> float:
    """Return about the effective size that the run will need."""
    is_quantile = plan.topology.question.statistic == "quantile"
    rtol = options.rtol * (plan.topology.depth if is_quantile else 1)  # of the probability
    return max((student(options.confidence, 16) / rtol) ** 2, LEAST_PROBES)


def particle_cost(plan: Plan, law: Law) -> float:
    """Return about the work for one particle, in packets."""
    return float(plan.costs(law.extents).sum())


def most_population(plan: Plan, law: Law) -> int:
    """Return how many particles have room for the packets that they carry from stage to stage."""
    through = sum(flow.rate for flow in plan.topology.flows if len(flow.stops) > 1)
    return int(np.clip(_MOST_CARRIED / (1 + through * law.extents.sum(axis=1).max()), 1, 1024))


def _run_pilot(plan: Plan, law: Law, runner: Runner, particles: int) -> Pilot | None:
    """Return a pilot with the sums for every candidate's ratio, or None if time ran out."""
    topology = plan.topology
    ahead = np.concatenate([used_points(law)[AHEAD], *map(points_ahead, law.reaches[:, AHEAD])])
    points = np.arange(law.reaches[:, BEHIND].max() + 1), np.unique(ahead)
    jumping = law.jumping.union(*(item.jumping for item in (*plan.local, *plan.spanning)))
    layout = lay_out(topology, points, law.reaches, jumping)
    most = _MOST_BYTES // (4 * sum(layout.widths) + _RECORD_BYTES * len(layout.widths))
    if len(layout.widths) > 1:
        most = min(most, 2 * _SECTIONS * most_population(plan, law))
    population = max(min(particles, most) // _SECTIONS, 1)
    if plan.local:  # each stage's own fit takes all its particles
        law = replace(law, floor=-np.inf)
    spec = describe_law(layout, law, population, is_pilot=True)
    metric = "fill" if topology.is_loss else topology.question.metric
    grid = TallySpec(None, metric, False, np.zeros(1), np.zeros(1))
    budgets = runner.budgets(_SECTIONS, packets=population * _SECTIONS, warmup=0)
    cost = particle_cost(plan, law) * population * _SECTIONS
    rows = runner.rows(run_filter, budgets, grid, spec, cost=cost, progress=(0, 0))
    return Pilot.read(layout, rows, population) if rows[:, FINISHED].all() else None

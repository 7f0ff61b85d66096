"""Finds a sampling law by pilot runs, which never enter an estimate."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from slaq.estimation.statistics.intervals import PROBES, student
from slaq.estimation.tilted.law.components import AHEAD, BEHIND
from slaq.estimation.tilted.law.ratios import lay_out
from slaq.estimation.tilted.law.spec import Law, describe_law, run_filter, used_points
from slaq.estimation.tilted.tuning.cross_entropy import effective_size
from slaq.estimation.tilted.tuning.mixing import make_law, points_ahead
from slaq.estimation.tilted.tuning.pilot import Pilot
from slaq.estimation.tilted.tuning.plan import Plan, first_aim
from slaq.estimation.tilted.tuning.refitting import Refitting
from slaq.estimation.tilted.tuning.scarcity import Trial, probes_needed
from slaq.simulation.options import Options
from slaq.simulation.runner import Runner
from slaq.simulation.sums import FINISHED
from slaq.simulation.system import TallySpec

# Of a run, however soon its interval is narrow: a missed path shows only by its rare weights.
FEWEST_PACKETS = 5e6

_SECTIONS = 4  # of a pilot: few, since each is a population of its own
# Two pilots can agree and both lack a path, since the second follows the first.
_FEWEST_PILOTS, _MOST_PILOTS = 3, 12
_FIT_COST = 2e6  # packets that take as long as a fit
_RATIOS_COST = 600  # and as one particle's ratios for the whole dictionary
_FIRST_COST = 3e6  # packets, of the first pilot
_MOST_COST = (3e7, 4.5e7)  # of all, once the level is reached: the run's own, within this range
_FAIR, _SOUND = 15, 30  # the evidence that prices a run, and that tells one law from another
_GAIN = 1.3  # in efficiency, that makes another pilot worth while
_FEWEST_PARTICLES, _FIRST_PARTICLES = 256, 4096  # the range of the first pilot
_MOST_BYTES = 1 << 27  # of one pilot's records
_RECORD_BYTES = 256  # for a particle at a stage, without its sums
_MOST_CARRIED = 1e6  # packets, of one population from stage to stage
_MOST_POPULATION = 1024  # beyond which resampling gains little, and tasks grow long
_AGREEMENT = 5  # the factor within which two pilots find the same paths
_FAMILY_EVIDENCE = 8  # the most that a route's fits learn from one family of particles
_INFORMATIVE_PART = 10  # a pilot shorter than this part of the run meets none of its heavy weights
_GROWTH, _SLACK = (1.6, 4), 1.5  # from pilot to pilot; and beyond the count that would be enough


class Tuned(NamedTuple):
    law: Law
    trials: list[Trial]
    # Of the last pilot: the highest level that it reached, the chance to pass that, and its
    # effective size for one particle.
    level: float = 0.0
    tail: float = 0.0
    efficiency: float = 0.0
    cut_off: float | None = None  # the level beyond which all is too rare to matter
    is_window_too_short: bool = False  # whether the longest window that is allowed is too short
    least_probes: float = 0.0  # that the run needs, to meet what the pilots have


class _Progress(NamedTuple):
    """What a pilot has shown at the highest level that it reached."""

    level: float
    tail: float
    particles: int
    size: float  # effective
    evidence: float  # the same, for the fit

    @classmethod
    def of(cls, plan: Plan, pilot: Pilot) -> _Progress:
        level = pilot.levels.values[-1]
        size = evidence = pilot.effective_size([level])
        if plan.local:  # each stage's own fit learns from all its particles, whatever their fate
            evidence = min(effective_size(pilot.contributions([level])), _FAMILY_EVIDENCE * size)
        return cls(level, pilot.tail(level), len(pilot.values), size, evidence)

    @property
    def efficiency(self) -> float:
        return self.size / self.particles

    def run_cost(self, goal: float, each: float) -> float:
        """Return the packets for an effective size, at so many for each particle."""
        return goal * each / max(self.efficiency, 1e-9)

    def informative_count(self, goal: float) -> float:
        """Return the particles of a pilot that tells how the run will go."""
        return goal * self.particles / max(self.evidence, 1) / _INFORMATIVE_PART


def tune(plan: Plan, runner: Runner) -> Tuned:
    return deque(refinements(plan, runner), maxlen=1).pop()


def refinements(plan: Plan, runner: Runner) -> Iterator[Tuned]:
    """Yield a law after each pilot, until they reach the levels and agree, and another would not
    pay. Other work may use the runner in between."""
    aim, rng = first_aim(plan), np.random.default_rng(runner.seeds(1)[0])
    tuned = Tuned(make_law(plan, aim, None, True, rng), [])
    last: _Progress | None = None
    if plan.is_window_too_short:
        yield tuned._replace(is_window_too_short=True)
        return
    goal, spent, is_settled = _goal(plan, runner.options), 0.0, False
    fit_cost = _FIT_COST * (1 + len(plan.local) / 2)
    count = _FIRST_COST / (particle_cost(plan, tuned.law) + _RATIOS_COST)
    count = np.clip(count, _FEWEST_PARTICLES, _FIRST_PARTICLES)
    for number in range(1, _MOST_PILOTS + 1):
        start = runner.packets
        pilot = None if runner.stop() else _run_pilot(plan, tuned.law, runner, int(count))
        if pilot is None:
            break
        now = _Progress.of(plan, pilot)
        # A pilot that finds far less than the last has lost a path, and one that finds far more
        # has only just come upon one.
        change = pilot.tail(last.level) / last.tail if last and last.tail else 1
        is_reached = pilot.levels.is_reached
        agrees = 1 / _AGREEMENT < change < _AGREEMENT and number >= _FEWEST_PILOTS
        cut_off = now.level if pilot.levels.is_cut_off else None
        trials = [*tuned.trials, Trial.of(pilot, keeps_inputs=not plan.local)]
        tuned = Tuned(tuned.law, trials, now.level, now.tail, now.efficiency, cut_off)
        before, last = last, now
        # A fit can save no more than what the run takes beyond the shortest.
        may_save = now.run_cost(goal, particle_cost(plan, tuned.law)) - FEWEST_PACKETS
        if is_settled and is_reached and agrees and now.size >= _FAIR and may_save < fit_cost:
            break
        refit = Refitting(plan, aim, tuned.law, pilot, rng).run(has_lost=change < 1 / _AGREEMENT)
        tuned = tuned._replace(law=refit.law, is_window_too_short=refit.is_window_too_short)
        aim, each = refit.aim, particle_cost(plan, tuned.law)
        is_settled = is_reached and not (refit.has_grown or refit.is_window_too_short)
        spent += runner.packets - start + now.particles * plan.overhead + fit_cost
        del pilot  # its records are large, and many tunings may be paused at once
        yield tuned
        if number > 1 or now.size >= _SOUND:
            count = _next_count(now, goal, fit_cost / each)
        if not is_reached or refit.has_grown:
            continue
        run_cost = now.run_cost(goal, each)
        if spent + count * each > np.clip(run_cost, *_MOST_COST):
            break
        if before and agrees:
            is_short_run = run_cost < spent and now.evidence >= _FAIR
            is_stalled = bool(plan.local) or now.efficiency < _GAIN * before.efficiency
            is_informative = now.evidence >= _SOUND and now.particles >= now.informative_count(goal)
            if is_short_run or (is_stalled and is_informative):
                break
    if last and not (plan.local or runner.stop()):
        least = probes_needed(tuned.trials, tuned.law.spanning, last.level)
        trials = [trial._replace(hits=None) for trial in tuned.trials]  # to free their sums
        tuned = tuned._replace(trials=trials, least_probes=least)
    yield tuned


def _next_count(last: _Progress, goal: float, per_fit: float) -> float:
    """Return the particles of the next pilot. `per_fit` particles take as long as a fit."""
    least, most = (factor * last.particles for factor in _GROWTH)
    if last.size < _SOUND:  # a pilot may as well take as long as its fit
        return max(least, min(most, per_fit))
    return float(np.clip(_SLACK * last.informative_count(goal), last.particles, most))


def _goal(plan: Plan, options: Options) -> float:
    """Return about the effective size that the run will need."""
    is_quantile = plan.topology.question.statistic == "quantile"
    rtol = options.rtol * (plan.topology.depth if is_quantile else 1)  # of the probability
    return max((student(options.confidence, 16) / rtol) ** 2, PROBES.least_size)


def particle_cost(plan: Plan, law: Law) -> float:
    """Return about the work for one particle, in packets."""
    return float(plan.costs(law.extents).sum())


def most_population(plan: Plan, law: Law) -> int:
    """Return how many particles have room for the packets that they carry from stage to stage."""
    through = sum(flow.rate for flow in plan.topology.flows if len(flow.visits) > 1)
    return int(
        np.clip(_MOST_CARRIED / (1 + through * law.extents.sum(axis=1).max()), 1, _MOST_POPULATION)
    )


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
    budgets = runner.budgets(_SECTIONS, packets=population * _SECTIONS)
    cost = particle_cost(plan, law) * population * _SECTIONS
    rows = runner.rows(run_filter, budgets, grid, spec, cost=cost, progress=(0, 0))
    return Pilot.read(layout, rows, population) if rows[:, FINISHED].all() else None

"""Tunes the fast path's sampling law, in pilot runs that never enter the estimate."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from slaq.estimation.question import Question
from slaq.estimation.statistics.intervals import LEAST_EFFECTIVE_SIZE, Reading
from slaq.estimation.statistics.stopping import shortfall
from slaq.estimation.tilted.fast_path.cross_entropy import refit
from slaq.estimation.tilted.fast_path.design import Design
from slaq.estimation.tilted.fast_path.initial_mixture import Level, initial_mixture
from slaq.estimation.tilted.fast_path.mixture import Mixture
from slaq.estimation.tilted.fast_path.multilevel import Search, find_levels
from slaq.estimation.tilted.fast_path.pilots import Pilot, PilotRunner
from slaq.estimation.tilted.fast_path.readings import pilot_readings
from slaq.simulation.runner import Runner
from slaq.simulation.sums import PACKETS

_FIRST_SIZE = 20  # the first pilot's effective size, enough for a fit; each later one doubles it
_LEAST_PILOTS, _LEAST_PILOTS_IF_ROUGH = 2, 3  # even if the run looks short, so that a fit is tried
_MOST_PILOTS = 7  # by then, three have had as much evidence as a run needs
_MOST_PACKETS = 5e7  # for all of them, so that a hard case keeps most of its time for the run
_MOST_SHARE = 0.25  # of those that are left: after one heavy weight, a size recovers far too slowly
_PAYBACK = 6  # a pilot must be this many times shorter than the run, to pay for itself
_OVERHEAD = 1e5  # packets that take as long as the Python around a pilot, a few times over
# A pilot begins with 1 / so much of its foreseen cost, in case its law is better than the last,
# and may then grow by the second factor, in case it is worse.
_FIRST_START, _FIRST_GROWTH = 2, 20
_LATER_START, _LATER_GROWTH = 3, 6
_LATER_BONUS = 1.3  # on the efficiency of each later pilot, which is longer and so less often lucky
_MOST_FORECAST = 1e4  # times a pilot's length; keeps the forecast finite if it saw nothing


@dataclass(frozen=True)
class Tuned:
    """The sampling law to use, and what the pilots found."""

    design: Design
    pilot: Pilot  # the best, with its law
    readings: list[Reading]  # of that pilot, at the question's levels
    packets_needed: float  # by the run, as that pilot foretells
    least_eps: float  # about the tail at the deepest level within reach
    deepest_seen: float | None  # if a delay in question lies beyond it, and so out of reach


def tune_fast_path(question: Question, runner: Runner) -> Tuned:
    """Run the pilots: first to find the levels in question, and then to improve the law."""
    pilots = PilotRunner(question, runner)
    search = find_levels(pilots)
    levels, best, deepest_seen = search.levels, search.pilot, None
    if not (search.reached or pilots.is_quantile) and best.sums.mass.any():
        deepest_seen = max(levels).delay
        levels = [level for level in levels if level.delay in pilots.wanted]
    if levels and not runner.stop():
        best = _most_efficient(_improve(pilots, search, levels, deepest_seen))
    return Tuned(
        design=search.design,
        pilot=best,
        readings=pilot_readings(question, pilots.band(best.sums)),
        packets_needed=_packets_needed(pilots, best, deepest_seen),
        least_eps=min(level.eps for level in levels or pilots.guesses(search.design)),
        deepest_seen=deepest_seen,
    )


def _improve(
    pilots: PilotRunner, search: Search, levels: list[Level], deepest_seen: float | None
) -> list[Pilot]:
    """Refit the law in a few pilots, and on for as long as that is cheap."""
    design, first = search.design, _first_mixture(search)
    least = _LEAST_PILOTS_IF_ROUGH if design.is_rough else _LEAST_PILOTS
    cost = search.pilot.elite.cost / _FIRST_START
    done = [pilots.run(design, first, levels, cost, _FIRST_SIZE, _FIRST_GROWTH)]
    while len(done) < _MOST_PILOTS and not pilots.runner.stop():
        last = done[-1]
        size = min(_FIRST_SIZE * 2 ** len(done), LEAST_EFFECTIVE_SIZE)
        cost = size * last.elite.cost / max(last.elite.effective_size, 1)
        left = _MOST_PACKETS - sum(pilot.sums.total(PACKETS) for pilot in done)
        if left < last.sums.total(PACKETS):
            break
        worthwhile = max(_PAYBACK * cost, _OVERHEAD)
        if len(done) >= least and worthwhile > _packets_needed(pilots, last, deepest_seen):
            break
        located, reached = pilots.locate(design, last.sums)
        # A short pilot may have missed the weights that put a quantile further out.
        if reached or (pilots.is_quantile and max(located) > max(levels)):
            levels = located
        prior = replace(first, tilts=last.mixture.tilts) if design.is_rough else first
        mixture = refit(design, prior, last.mixture, last.elite)
        if mixture.deadline is not None:
            mixture = replace(mixture, deadline=max(levels).delay)
        cost = min(cost, left * _MOST_SHARE) / _LATER_START
        done.append(pilots.run(design, mixture, levels, cost, size, _LATER_GROWTH))
    is_cut_short = not done[-1].sums.rows.any(axis=1).all()
    return done[:-1] if is_cut_short and len(done) > 1 else done


def _first_mixture(search: Search) -> Mixture:
    """Return the law to improve: what the search has learnt, unless theory has regimes to add."""
    learnt = search.pilot.mixture
    fresh = initial_mixture(search.design, search.levels, state_dependent=True)
    if learnt is search.initial or search.design.regimes:
        return fresh
    alike = np.array_equal(fresh.launches.multi_jumps > 0, learnt.launches.multi_jumps > 0)
    return replace(learnt, multi_jump_shares=fresh.multi_jump_shares) if alike else learnt


def _most_efficient(done: list[Pilot]) -> Pilot:
    """Return the pilot that measured best, but none that did worse than the first."""
    best = done[max(range(len(done)), key=lambda i: done[i].efficiency * _LATER_BONUS**i)]
    return best if best.efficiency >= done[0].efficiency else done[0]


def _packets_needed(pilots: PilotRunner, pilot: Pilot, deepest_seen: float | None) -> float:
    """Return the packets that the run would take under a pilot's law."""
    question = pilots.question
    readings = pilot_readings(question, pilots.band(pilot.sums))
    needs = [
        shortfall(reading._replace(largest_share=0), pilots.runner.options)
        for level, reading in zip(question.levels, readings, strict=True)
        if deepest_seen is None or level <= deepest_seen
    ]
    return min(max(needs, default=0), _MOST_FORECAST) * pilot.sums.total(PACKETS)

"""Finds the levels in question, and a design that fits them.

Theory's law usually sees the rare event at once. If not, each pilot is tuned to the deepest level
that the last one saw well, which is the multilevel form of cross-entropy.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

from slaq.estimation.question import LEAST_EPS
from slaq.estimation.tilted.fast_path.cross_entropy import refit
from slaq.estimation.tilted.fast_path.design import Design
from slaq.estimation.tilted.fast_path.initial_mixture import Level, initial_mixture
from slaq.estimation.tilted.fast_path.mixture import Mixture
from slaq.estimation.tilted.fast_path.pilots import SEEN, Pilot, PilotRunner
from slaq.simulation.sums import ARRIVALS

# Theory gives a tail's rate of decay but not its size, which the design must fit.
_FIRST_EPS = 1e-9  # a typical question's, for the design that makes the first guess
_MOST_EPS = 0.1  # no design is for a commoner event, which needs no tilt
_OUTRUN = 100  # times rarer than its design: a search that gets so far needs a new one,
_LEAP = 1e-4  # which is made for this part of the tail so far, so that few are needed
_GOOD_FIT = (0.1, 1e3)  # the tail over the design's; within it, a new one is not worth its pilots
_MOST_DESIGNS = 13  # ends a search whose designs never settle

# The first pilot is as long as so many rare events, within bounds in packets: long enough to be
# worth the Python around it, and short beside the run.
_FIRST_EVENTS, _LEAST_PACKETS, _MOST_PACKETS = 200, 1e4, 3e6
_SEEN_WELL = 15  # the effective size of a level to tune to, where the fit must replace theory
# So many steps run theory's law again, in case it only lacked luck; fewer if theory is rough.
_UNFITTED_STEPS, _UNFITTED_STEPS_IF_ROUGH = 2, 1
_PROGRESS = 3  # times rarer; a step that gains less has stalled, and the next is twice as long
_MOST_STALLS = 7  # in a row; by then a step costs over a hundred times the first
_MOST_STEPS = 60  # ends a search that only creeps on


class Search(NamedTuple):
    """The levels as the last pilot saw them, or else as far as it got."""

    design: Design
    initial: Mixture
    levels: list[Level]
    pilot: Pilot
    reached: bool


def find_levels(pilots: PilotRunner) -> Search:
    """Search, under a new design for as long as the last turns out not to fit."""
    question, stop = pilots.question, pilots.runner.stop
    if pilots.is_quantile:  # whose tail is given
        design = Design(question, pilots.wanted[0])
        return _search(pilots, design, pilots.guesses(design))
    guess = pilots.guesses(Design(question, _FIRST_EPS))[-1]
    design = Design(question, min(guess.eps, _MOST_EPS))
    search = _search(pilots, design, pilots.guesses(design))
    for _ in range(_MOST_DESIGNS - 1):
        if stop() or (eps := _better_eps(search)) is None:
            break
        earlier, levels = search.pilot.sums, [*search.levels[:-1], Level(pilots.wanted[-1], eps)]
        search = _search(pilots, Design(question, eps), levels)
        if stop() and search.pilot.sums.total(ARRIVALS) < earlier.total(ARRIVALS):
            search = search._replace(pilot=search.pilot._replace(sums=earlier))
    return search


def _search(pilots: PilotRunner, design: Design, levels: list[Level]) -> Search:
    """Go deeper under one design, until the levels are reached or it is of no use."""
    stop, is_rough = pilots.runner.stop, design.is_rough
    initial = initial_mixture(design, levels, state_dependent=False)
    cost = _FIRST_EVENTS * design.system.arrival_rate * design.duration
    cost = min(max(_LEAST_PACKETS, cost), _MOST_PACKETS)
    stalls, deepest = 0, 1.0
    pilot = pilots.run(design, initial, levels, cost)
    for step in range(_MOST_STEPS):
        levels, reached = pilots.locate(design, pilot.sums, _SEEN_WELL if is_rough else SEEN)
        search = Search(design, initial, levels, pilot, reached)
        eps = min(level.eps for level in levels) if pilot.sums.mass.any() else 1.0
        stalls, deepest = (stalls + 1, deepest) if eps > deepest / _PROGRESS else (0, eps)
        is_outrun = not pilots.is_quantile and eps < max(design.eps / _OUTRUN, LEAST_EPS)
        if reached or is_outrun or stop() or stalls > _MOST_STALLS:
            break
        mixture = pilot.mixture
        if step >= (_UNFITTED_STEPS_IF_ROUGH if is_rough else _UNFITTED_STEPS):
            mixture = refit(design, replace(initial, tilts=mixture.tilts), mixture, pilot.elite)
            # Thresholds that fit this level would cut off the paths to the next.
            thresholds = initial.with_rates(mixture.launches.flat).thresholds
            mixture = replace(mixture, thresholds=thresholds)
        cost = max(cost, pilot.elite.cost) * (2 if stalls or not is_rough else 1)
        pilot = pilots.run(design, mixture, levels, cost)
        if stop():
            break
    return search


def _better_eps(search: Search) -> float | None:
    """Return the tail for which a design would fit a search better, if there is one."""
    designed = search.design.eps
    eps = max(min(level.eps for level in search.levels), LEAST_EPS)
    if not search.reached and eps >= designed / _OUTRUN:
        return None
    eps = min(eps if search.reached else max(eps * _LEAP, LEAST_EPS), _MOST_EPS)
    low, high = _GOOD_FIT
    return None if eps == designed or (search.reached and low < eps / designed < high) else eps

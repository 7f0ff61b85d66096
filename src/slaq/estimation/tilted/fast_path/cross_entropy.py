"""Cross-entropy: fits a sampling law to the paths that reached the rare event in a pilot run.

Each update is a weighted maximum-likelihood estimate within the exponential tilts.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from slaq.estimation.theory.poisson_tilts import Tilt
from slaq.estimation.tilted.fast_path.design import Design
from slaq.estimation.tilted.fast_path.elite_sums import Draws, EliteSums
from slaq.estimation.tilted.fast_path.mixture import (
    AFTER_JUMP,
    COMPONENTS,
    DEFENSIVE,
    TUNED,
    Launches,
    Mixture,
    Thresholds,
)
from slaq.model.distributions import Array

# The prior counts as so many elite paths, and more for each class that is fitted: each free
# parameter adds about 1 / paths to the variance of the weights.
_PRIOR_PATHS, _PRIOR_PATHS_PER_CLASS = 2, 0.5
_LIFETIME_MARGIN = 4  # times the elite's mean time to arrive, so that nearly all of them do

_KEPT = 0.15  # of the launches stay as theory placed them, whatever the pilot saw
_KEPT_MULTI_JUMPS = 0.6  # few of those succeed, so a short pilot says little about them
_NEIGHBOUR_SHARE = 0.5  # of the next strata's evidence counts too, as one alone has little
# The nominal path's part of the variance is a noisy difference, so what follows from it is bounded.
_LEAST_NOMINAL_VARIANCE = 0.03  # of the branches' own
_LEAST_BRANCH_WORK, _MOST_BRANCH_WORK = 0.5, 10  # packets, for each of the nominal path

# The parts of a level's elite that may meet each roulette: more saves time, and adds variance.
_PAST_ARRIVAL_THRESHOLD, _PAST_WAITING_THRESHOLD = 0.05, 0.1
_LEAST_OCTAVES = 2  # between thresholds: a survivor's weight doubles, and its score must still fall
# Below this load the dominant paths differ in M by many decades, and thresholds that are fitted to
# one of them would leave next to nothing of another.
_IDLE_LOAD = 1e-5


def refit(design: Design, prior: Mixture, mixture: Mixture, elite: EliteSums) -> Mixture:
    """Return the law that a pilot run under `mixture` suggests, shrunk toward the prior."""
    if not elite.squares.any():
        return mixture
    tilts, stop_rates, target = list(mixture.tilts), mixture.stop_rates.copy(), design.target
    ordinary, jumps, multi_jumps = mixture.launches
    component = Launches(
        ordinary=np.repeat(COMPONENTS, ordinary.shape[1]),
        jumps=np.repeat(design.jump_components, jumps.shape[1]),
        multi_jumps=np.full(multi_jumps.size, AFTER_JUMP),
    ).flat
    free = design.relevant & ~(design.overtaking & (mixture.deadline is not None))
    # The defensive component's elite are as good a sample of a path without a jump as the tuned.
    for j, members in ((AFTER_JUMP, [AFTER_JUMP]), (TUNED, [TUNED, DEFENSIVE])):
        mine = np.isin(component, members)
        mass, squares = elite.masses[mine].sum(), elite.squares[mine].sum()
        if squares > 0:
            means = Draws(*(sums[members].sum(axis=0) / mass for sums in elite.draws))
            tilts[j] = _fit_tilt(design, prior.tilts[j], free, means, mass**2 / squares)
            if stop_rates[j]:
                lifetime = _LIFETIME_MARGIN * (means.time[target] + 1 / design.system.rates[target])
                stop_rates[j] = np.sqrt(stop_rates[j] / lifetime)
    if design.system.loads.sum() < _IDLE_LOAD:
        thresholds = prior.thresholds
    else:
        thresholds = _fit_thresholds(elite, len(design.question.levels))
    fitted = replace(mixture, tilts=tuple(tilts), stop_rates=stop_rates, thresholds=thresholds)
    return fitted.with_rates(_fit_launch_rates(prior, mixture, elite))


def _fit_tilt(design: Design, prior: Tilt, free: Array, means: Draws, paths: float) -> Tilt:
    """Fit the `free` classes' rates and tilts to the mean draws, by class, of so many paths."""
    tilts, rates, thetas = design.tilts, prior.rates.copy(), prior.thetas.copy()
    prior_paths = _PRIOR_PATHS + free.sum() * _PRIOR_PATHS_PER_CLASS
    for i in np.flatnonzero(free).tolist():
        weight = 1 + prior_paths * rates[i] * means.time[i]
        fitted = (means.arrivals[i] * paths + weight) / (means.time[i] * paths + weight / rates[i])
        rates[i] = max(fitted, design.system.rates[i])
        weight = 1 + prior_paths * max(means.sizes[i], 0)
        work = means.work[i] * paths + weight * tilts.mean_size(i, thetas[i])
        thetas[i] = tilts.theta_for(i, work / (means.sizes[i] * paths + weight))
    return Tilt(rates, thetas)


def _fit_launch_rates(prior: Mixture, mixture: Mixture, elite: EliteSums) -> Array:
    """Return flat rates that move launches to the kinds that add the most variance for their cost.

    The least variance for a given cost has squares / packets the same for every kind.
    """
    paths = elite.masses.sum() ** 2 / elite.squares.sum()

    def factor(pooled: Array) -> Array:
        # One average elite path is the prior, so that a kind with little evidence stays put.
        variance, cost = pooled
        return np.asarray(np.sqrt((variance + 1 / paths) / (cost + 1 / paths)))

    old = mixture.launches
    parts = old.unflatten(
        np.array([elite.squares / elite.squares.sum(), elite.packets / elite.packets.sum()])
    )
    ordinary = old.ordinary * factor(parts.ordinary.sum(axis=1))
    by_class = ordinary[TUNED] + ordinary[DEFENSIVE]
    defensive = _KEPT
    if mixture.deadline is not None:  # it alone has a fixed tilt, so it may deserve more
        worth = factor(parts.ordinary.sum(axis=2)) * old.ordinary.sum(axis=1)
        defensive = np.clip(worth[DEFENSIVE] / worth.sum(), _KEPT, 1 - _KEPT)
    ordinary[TUNED], ordinary[DEFENSIVE] = (1 - defensive) * by_class, defensive * by_class
    jumps = old.jumps
    if jumps.any():
        padded = np.pad(parts.jumps.sum(axis=1), ((0, 0), (1, 1)))
        below, within, above = padded[:, :-2], padded[:, 1:-1], padded[:, 2:]
        by_stratum = factor(below * _NEIGHBOUR_SHARE + within + above * _NEIGHBOUR_SHARE)
        by_class = factor(parts.jumps.sum(axis=2)) / factor(parts.jumps.sum(axis=(1, 2)))
        jumps = jumps * by_stratum * by_class[:, None]
    rates = Launches(ordinary, jumps, old.multi_jumps * factor(parts.multi_jumps)).flat

    cost = elite.packets @ (rates / np.where(old.flat > 0, old.flat, 1))
    rates *= _best_cost(elite) / cost
    kept, from_theory = np.full(len(rates), _KEPT), prior.launches.flat
    kept[-old.multi_jumps.size :] = _KEPT_MULTI_JUMPS
    return np.asarray(np.maximum(rates, kept * from_theory * rates.sum() / from_theory.sum()))


def _best_cost(elite: EliteSums) -> float:
    """Return the work that branches deserve beside this nominal path.

    More of them shrink their own variance, but not that of the states that they start from.
    """
    own, arrivals = elite.squares.sum(), elite.arrivals
    nominal = max(elite.group_squares - own, _LEAST_NOMINAL_VARIANCE * own)
    best = np.sqrt(own / nominal * arrivals * elite.packets.sum())
    return float(np.clip(best, _LEAST_BRANCH_WORK * arrivals, _MOST_BRANCH_WORK * arrivals))


def _fit_thresholds(elite: EliteSums, levels: int) -> Thresholds:
    """Return thresholds that few of the elite pass before they score, even at the deepest level."""

    def octave_passed_by(part: float, octaves: Array) -> int:
        below = np.cumsum(octaves) / elite.arrival_octaves.sum()
        return int(np.searchsorted(below, 1 - part / levels)) + 1

    median = octave_passed_by(0.5, elite.arrival_octaves)
    high = octave_passed_by(_PAST_ARRIVAL_THRESHOLD, elite.arrival_octaves)
    last = max(octave_passed_by(_PAST_WAITING_THRESHOLD, elite.waiting_octaves), high)
    # Beyond the elite's own range, the weight may double no faster than their mass falls off.
    step = max((high - median) / 2, _LEAST_OCTAVES)
    return Thresholds(2.0 ** min(high + step / 2, last), 2.0**step, 2.0**last)

"""Cross-entropy: fits a sampling law to the paths that reached the rare event in a pilot run.

Each update is a weighted maximum-likelihood estimate within the exponential tilts.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from slaq import _fast_path
from slaq.estimation.theory.poisson_tilts import Tilt
from slaq.estimation.tilted.fast_path.design import Design
from slaq.estimation.tilted.fast_path.mixture import GIANTS, GUARD, TUNED, Bars, Mixture
from slaq.model.distributions import Array
from slaq.simulation.sums import ARRIVALS, Sums

_KEPT = 0.15  # of the launches stay as theory placed them, whatever the pilot saw
_KEPT_CHAINS = 0.6  # few of those succeed, so a short pilot says little about them
_LAUNCH_COST = 3  # in packets: the copy of the state


@dataclass(frozen=True)
class Journal:
    """The sums of a pilot run; see `_kernel/fast_path/journal.pxd`."""

    arrivals: float  # on the main line
    mass: float  # of the elite
    group_squares: float
    levels: Array  # the elite mass by octave of the gate's level, and of the path's
    packets: Array  # by kind of launch, as in `Mixture.rates`: the work spent,
    masses: Array  # the elite mass found,
    squares: Array  # and its squares by excursion
    draws: dict[int, Array]  # by component and class: arrivals, time, sizes and work

    @classmethod
    def read(cls, sums: Sums, design: Design, mixture: Mixture) -> Journal:
        launched = mixture.rates > 0
        cuts = np.cumsum([2, 2 * _fast_path.ROULETTE_LEVELS, 4 * launched.sum()])
        totals, levels, launches, draws = np.split(sums.extra.sum(axis=0), cuts)
        kinds = np.zeros((len(launched), 4))
        kinds[launched] = launches.reshape(-1, 4)
        count, packets, masses, squares = kinds.T
        used = design.components(mixture)
        return cls(
            sums.total(ARRIVALS),
            totals[0],
            totals[1],
            levels.reshape(2, -1),
            packets + _LAUNCH_COST * count,
            masses,
            squares,
            dict(zip(used, draws.reshape(len(used), -1, 4), strict=True)),
        )

    @property
    def effective_size(self) -> float:
        return self.mass**2 / self.group_squares if self.group_squares else 0.0

    @property
    def cost(self) -> float:
        return float(self.arrivals + self.packets.sum())


def mixture_update(design: Design, start: Mixture, mixture: Mixture, journal: Journal) -> Mixture:
    """Return the law that a pilot run under `mixture` suggests; `start` is the prior."""
    if not journal.squares.any():
        return mixture
    tilts, hazards = list(mixture.tilts), mixture.hazards.copy()
    component = np.concatenate(
        [
            np.repeat([GIANTS, TUNED, GUARD], mixture.launches.shape[1]),
            np.repeat(design.giant_laws, mixture.giants.shape[1]),
            np.full(mixture.chains.size, GIANTS),
        ]
    )
    free = design.watched & ~(design.later & (mixture.deadline is not None))
    # The guard's paths are as good a sample of the way without a giant as the tuned law's own.
    for j, members in ((GIANTS, [GIANTS]), (TUNED, [TUNED, GUARD])):
        mine = np.isin(component, members)
        mass, squares = journal.masses[mine].sum(), journal.squares[mine].sum()
        if squares > 0:
            draws = np.sum([journal.draws[member] for member in members], axis=0) / mass
            tilts[j] = _fit_tilt(design, start.tilts[j], free, draws, mass**2 / squares)
            if hazards[j]:  # long enough for nearly all of the elite to have arrived
                lifetime = 4 * draws[design.target, 1] + 4 / design.system.rates[design.target]
                hazards[j] = np.sqrt(hazards[j] / lifetime)
    tuned = replace(
        mixture,
        tilts=tuple(tilts),
        hazards=hazards,
        bars=start.bars if design.is_idle else _bars(journal, len(design.question.levels)),
    )
    return tuned.with_rates(_launch_rates(start, mixture, journal))


def _fit_tilt(design: Design, prior: Tilt, free: Array, draws: Array, paths: float) -> Tilt:
    """Fit rates and tilts to the mean draws of so many elite paths, shrunk toward the prior.

    Each parameter fitted freely adds about 1 / paths to the variance of the weights.
    """
    tilts, rates, thetas = design.tilts, prior.rates.copy(), prior.thetas.copy()
    prior_paths = 2 + free.sum() / 2
    for i in np.flatnonzero(free).tolist():
        arrivals, time, sizes, work = draws[i] * paths
        weight = 1 + prior_paths * rates[i] * draws[i, 1]
        fitted = (arrivals + weight) / (time + weight / rates[i])
        rates[i] = max(fitted, design.system.rates[i])
        weight = 1 + prior_paths * max(draws[i, 2], 0)
        mean = (work + weight * tilts.mean_size(i, thetas[i])) / (sizes + weight)
        thetas[i] = tilts.theta_for(i, mean)
    return Tilt(rates, thetas)


def _launch_rates(start: Mixture, mixture: Mixture, journal: Journal) -> Array:
    """Move launches to the kinds that add the most variance for their cost.

    The least variance for a given cost has squares / packets the same for every kind.
    """
    paths = journal.masses.sum() ** 2 / journal.squares.sum()
    sums = np.array(
        [journal.squares / journal.squares.sum(), journal.packets / journal.packets.sum()]
    )

    def factor(pooled: Array) -> Array:
        # One average elite path is the prior, so that a kind with little evidence stays put.
        return np.asarray(np.sqrt((pooled[0] + 1 / paths) / (pooled[1] + 1 / paths)))

    plain, giant, chain = mixture.split(sums)
    launches = mixture.launches * factor(plain.sum(axis=1))
    ordinary = launches[TUNED] + launches[GUARD]
    guard = _KEPT
    if mixture.deadline is not None:  # the guard alone is not steered, so it may deserve more
        worth = factor(plain.sum(axis=2)) * mixture.launches.sum(axis=1)
        guard = np.clip(worth[GUARD] / worth.sum(), _KEPT, 1 - _KEPT)
    launches[TUNED], launches[GUARD] = (1 - guard) * ordinary, guard * ordinary
    giants = mixture.giants
    if giants.any():
        by_stratum = np.pad(giant.sum(axis=1), ((0, 0), (1, 1)))
        neighbours = by_stratum[:, :-2] / 2 + by_stratum[:, 1:-1] + by_stratum[:, 2:] / 2
        by_class = factor(giant.sum(axis=2)) / factor(giant.sum(axis=(1, 2)))
        giants = giants * factor(neighbours) * by_class[:, None]
    chains = mixture.chains * factor(chain)
    rates = np.concatenate([launches.ravel(), giants.ravel(), chains.ravel()])

    cost = journal.packets @ (rates / np.where(mixture.rates > 0, mixture.rates, 1))
    rates *= _best_cost(journal) / cost
    kept = np.full(len(rates), _KEPT)
    kept[-mixture.chains.size :] = _KEPT_CHAINS
    return np.asarray(np.maximum(rates, kept * start.rates * rates.sum() / start.rates.sum()))


def _best_cost(journal: Journal) -> float:
    """Return the work that excursions deserve beside this main line.

    More of them shrink their own variance, but not that of the states that they start from.
    """
    own = journal.squares.sum()
    shared = max(journal.group_squares - own, 0.03 * own)
    best = np.sqrt(own / shared * journal.arrivals * journal.packets.sum())
    return float(np.clip(best, 0.5 * journal.arrivals, 10 * journal.arrivals))


def _bars(journal: Journal, levels: int) -> Bars:
    """Return levels that few of the elite pass before they score, even at the deepest mark."""
    gate, life = np.cumsum(journal.levels, axis=1) / journal.levels[0].sum()
    middle, high = np.searchsorted(gate, 1 - np.array([0.5, 0.05]) / levels) + 1
    last = np.searchsorted(life, 1 - 0.1 / levels) + 1
    # Beyond the elite's own range, the weight may double no faster than their mass falls off.
    step = max((high - middle) / 2, 2)
    return Bars(2.0 ** min(high + step / 2, max(last, high)), 2.0**step, 2.0 ** max(last, high))

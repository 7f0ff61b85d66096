"""The convex programme that finds the exponential tilt behind a class's tail.

Each class's work is tilted by its own theta, and psi is its cumulant function. The price m is the
Lagrange multiplier of the link's capacity c. Theta and m are per unit of size, and the tail's rate
of decay eta is per unit of time. A class's peers are the other queues of its tier.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from slaq.estimation.theory.poisson_tilts import Tilts
from slaq.model.distributions import Array


class _Search(NamedTuple):
    """A search on ever finer grids; more of either field costs time, and less risks a miss."""

    rounds: int
    cells_kept: float  # on each side of the best point, for the next round


_POINTS = 25  # on each side of a grid
_LINE_SEARCH = _Search(4, 1)  # in m alone, the maximum lies next to the best point
_PLANE_SEARCH = _Search(7, 3.5)  # with peers, it may lie further along a ridge
_LOG_PRICE_RANGE = 36  # below the highest price: about all that a double resolves
_LOG_PRICE_NOISE = 28  # further below it, only rounding makes a tilt look feasible
_ROUNDING = 1e-12  # keeps exp(log(m)) within the highest price


class Optimum(NamedTuple):
    """The tilt of a dominant path to a rare event; all 0 if there is none."""

    thetas: Array  # by class
    price: float  # m: a unit of work that holds the link makes the event exp(m) times likelier
    decay: float  # eta: the tail falls as exp(-eta * level)


# What to maximise, given the target's theta; eta = c m - the sum of psi over other queues; and the
# slack c m - the sum of all psi.
Goal: TypeAlias = Callable[[Array, Array, Array], Array]


def _delay_goal(theta: Array, eta: Array, slack: Array) -> Array:
    return np.where(slack >= 0, eta, -np.inf)


def find_optimum(
    tilts: Tilts,
    target: int,
    most_price: float,
    goal: Goal = _delay_goal,
    pooled: Array | None = None,
    peer_boost: float = 1.0,
) -> Optimum:
    """Find the tilt that maximises a goal. `pooled` classes count as one queue, alone, and
    the peers' weights count `peer_boost` times.

    At the optimum, every peer with 0 < theta < m has a tilted load in the same proportion to
    its weight. That leaves two unknowns, m and this proportion, for a search on a grid.
    """
    system, capacity = tilts.system, tilts.system.node.capacity
    tiers, queues, present = system.tiers, system.queues, system.rates > 0
    best = no_tilt = Optimum(np.zeros(len(tiers)), 0.0, 0.0)
    weights = system.weights / system.port.weights[queues[target]] * peer_boost
    own = present & (queues == queues[target] if pooled is None else pooled)
    higher = present & (tiers < tiers[target]) & (pooled is None)
    peers = present & (tiers == tiers[target]) & ~own & (pooled is None)
    log_loads = {}
    for i in np.flatnonzero(peers).tolist():
        _, means, logs = tilts.tables[i]
        log_loads[i] = np.log(system.rates[i] * np.exp(logs) * means / weights[i])

    def evaluate(m: Array, log_load: Array) -> tuple[dict[int, Array], Array]:
        thetas = dict.fromkeys(np.flatnonzero(higher).tolist(), m)
        for i, table in log_loads.items():
            thetas[i] = np.minimum(m, np.interp(log_load, table, tilts.tables[i][0]))
        unused = (weights[i] * (m - thetas.get(i, 0)) for i in np.flatnonzero(peers).tolist())
        thetas |= dict.fromkeys(np.flatnonzero(own).tolist(), m + sum(unused))
        eta = slack = m * capacity + 0 * log_load
        for i, theta in thetas.items():
            psi = system.rates[i] * np.expm1(tilts.log_mgf(i, theta))
            slack = np.where(theta <= tilts.most[i], slack - psi, -np.inf)
            eta = eta if own[i] else eta - psi
        possible = slack > -np.inf
        worth = goal(thetas[target], *np.where(possible, [eta, slack], 0))
        return thetas, np.where(possible, worth, -np.inf)

    if most_price == 0:
        return no_tilt
    top = np.log(min(most_price, tilts.most[own | higher].min())) - _ROUNDING
    bounds = np.array([[top - _LOG_PRICE_RANGE, top], [0.0, 0.0]])
    if log_loads:
        # No peer's load in proportion to its weight can pass the whole link's.
        least = min(table[0] for table in log_loads.values())
        bounds[1] = least, max(least, np.log(capacity / weights[list(log_loads)].min())) + 1
    box, search = bounds.copy(), _PLANE_SEARCH if log_loads else _LINE_SEARCH
    for _ in range(search.rounds):
        log_m = np.linspace(box[0, 0], box[0, 1], _POINTS)
        log_load = np.linspace(box[1, 0], box[1, 1], _POINTS if log_loads else 1)
        thetas, eta = evaluate(np.exp(log_m)[:, None], log_load[None, :])
        row, column = np.unravel_index(np.argmax(eta), eta.shape)
        if eta[row, column] > best.decay:
            found = np.zeros(len(tiers))
            for i, theta in thetas.items():
                found[i] = np.broadcast_to(theta, eta.shape)[row, column]
            best = Optimum(found, float(np.exp(log_m[row])), float(eta[row, column]))
        half_width = np.diff(box) * search.cells_kept / (_POINTS - 1)
        centre = np.array([[log_m[row]], [log_load[column]]])
        box = np.clip(centre + half_width * [-1, 1], bounds[:, :1], bounds[:, 1:])
        # While m is far too small every proportion looks alike, so narrow m first.
        if np.diff(box[0]) > 1:
            box[1] = bounds[1]
    return best if best.price > np.exp(top - _LOG_PRICE_NOISE) else no_tilt

"""The convex programme that finds the tilt behind a class's delay tail.

Here theta and m are per unit of size, and eta per unit of time.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from slaq.estimation.theory.poisson_tilts import Tilts
from slaq.model.distributions import Array

_POINTS = 25  # on each side of the search grid


class Optimum(NamedTuple):
    """The likeliest way to a long delay."""

    thetas: Array
    price: float  # m: what a unit of work that blocks the link is worth
    decay: float  # eta: the tail falls as exp(-eta * delay)


# Of the target's theta; eta = c m - the sum of psi over other queues; and c m - the sum of all psi.
Goal: TypeAlias = Callable[[Array, Array, Array], Array]


def decay_rate(theta: Array, eta: Array, slack: Array) -> Array:
    """The goal for a delay."""
    return np.where(slack >= 0, eta, -np.inf)


def find_optimum(
    tilts: Tilts,
    target: int,
    most_price: float,
    goal: Goal = decay_rate,
    pooled: Array | None = None,
    handicap: float = 1.0,
) -> Optimum:
    """Find the tilt that maximises a goal. `pooled` classes count as one queue, alone, and
    the peers' weights count `handicap` times.

    At the optimum, every peer with 0 < theta < m has a tilted load in the same proportion to
    its weight. That leaves two unknowns, m and this proportion, for a search on a grid.
    """
    system, capacity = tilts.system, tilts.system.node.capacity
    tiers, queues, present = system.tiers, system.queues, system.rates > 0
    best = Optimum(np.zeros(len(tiers)), 0.0, 0.0)
    weights = system.weights / system.port.weights[queues[target]] * handicap
    own = present & (queues == queues[target] if pooled is None else pooled)
    above = present & (tiers < tiers[target]) & (pooled is None)
    peers = present & (tiers == tiers[target]) & ~own & (pooled is None)
    log_loads = {}
    for i in np.flatnonzero(peers).tolist():
        _, means, logs = tilts.tables[i]
        log_loads[i] = np.log(system.rates[i] * np.exp(logs) * means / weights[i])

    def evaluate(m: Array, log_load: Array) -> tuple[dict[int, Array], Array]:
        thetas = dict.fromkeys(np.flatnonzero(above).tolist(), m)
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
        return best
    top = np.log(min(most_price, tilts.most[own | above].min())) - 1e-12
    bounds = np.array([[top - 36, top], [0.0, 0.0]])
    if log_loads:
        # No peer's load in proportion to its weight can pass the whole link's.
        least = min(table[0] for table in log_loads.values())
        bounds[1] = least, max(least, np.log(capacity / weights[list(log_loads)].min())) + 1
    box = bounds.copy()
    for _ in range(7 if log_loads else 4):
        log_m = np.linspace(box[0, 0], box[0, 1], _POINTS)
        log_load = np.linspace(box[1, 0], box[1, 1], _POINTS if log_loads else 1)
        thetas, eta = evaluate(np.exp(log_m)[:, None], log_load[None, :])
        row, column = np.unravel_index(np.argmax(eta), eta.shape)
        if eta[row, column] > best.decay:
            found = np.zeros(len(tiers))
            for i, theta in thetas.items():
                found[i] = np.broadcast_to(theta, eta.shape)[row, column]
            best = Optimum(found, float(np.exp(log_m[row])), float(eta[row, column]))
        reach = np.diff(box) * (3.5 if log_loads else 1) / (_POINTS - 1)
        centre = np.array([[log_m[row]], [log_load[column]]])
        box = np.clip(centre + reach * [-1, 1], bounds[:, :1], bounds[:, 1:])
        # While m is far too small every proportion looks alike, so narrow m first.
        if np.diff(box[0]) > 1:
            box[1] = bounds[1]
    # At a load within a hair of 1, only rounding makes a tiny tilt look feasible.
    return best if best.price > np.exp(top - 28) else Optimum(0 * best.thetas, 0.0, 0.0)

"""Exponential tilts, and the convex programme that finds the one behind a class's delay tail.

Here theta and m are per unit of size, and rates and eta per unit of time.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from slaq.estimation.description import System
from slaq.model.distributions import Array

_POINTS = 25  # on each side of the search grid


class Tilt(NamedTuple):
    """A sampling law: each class's arrival rate, and the tilt of its sizes."""

    rates: Array
    thetas: Array


class Optimum(NamedTuple):
    """The likeliest way to a long delay."""

    thetas: Array
    price: float  # m: what a unit of work that blocks the link is worth
    decay: float  # eta: the tail falls as exp(-eta * delay)


def survival(system: System, sizes: Array) -> Array:
    """Return, by class, the rate of the packets that are larger than each size."""
    return np.asarray([law.survival(sizes) for law in system.sizes] * system.rates[:, None])


def size_range(system: System, least: float) -> Array:
    """Return rising sizes, up to one that at most a fraction `least` of the packets exceed."""
    means = [system.sizes[index].mean for index in np.flatnonzero(system.rates).tolist()]
    tops = max(means) * 2.0 ** np.arange(1, 100)
    rare = survival(system, tops).sum(axis=0) <= least * system.arrival_rate
    return np.geomspace(min(means) / 8, tops[rare.argmax() if rare.any() else -1], 512)


@dataclass(frozen=True)
class Tilts:
    """The tilts of a system's sizes that are of use down to a tail of exp(-depth)."""

    system: System
    depth: float

    @cached_property
    def _tables(self) -> list[tuple[Array, Array]]:
        """By class: rising tilts, dense near 0, and the tilted mean size at each."""
        steps = np.sin(np.linspace(0, np.pi / 2, 129)) ** 4
        tables = []
        for law in self.system.sizes:
            # A bounded law needs a tilt that can raise its rate by exp(depth), and no more.
            bounded = law.tail_rate == np.inf
            top = (self.depth + 30) / law.atoms[-1] if bounded else law.tail_rate * (1 - 1e-6)
            thetas = top * steps
            with np.errstate(over="ignore", invalid="ignore"):
                mgf = 1 + law.mgf_minus_one(thetas)
                means = law.mgf_slope(thetas) / mgf
            # Sizes beyond those that the tail itself holds would only waste work.
            most = np.inf if bounded else 2 * law.mean + self.depth / law.tail_rate
            keep = (means <= most) & (mgf < 1e60)
            tables.append((thetas[keep], means[keep]))
        return tables

    @cached_property
    def most(self) -> Array:
        """Each class's largest useful tilt."""
        return np.array([thetas[-1] for thetas, _ in self._tables])

    def mgf(self, thetas: Array) -> Array:
        pairs = zip(self.system.sizes, thetas, strict=True)
        return np.array([1 + law.mgf_minus_one(theta) if theta else 1.0 for law, theta in pairs])

    def mean_size(self, index: int, theta: float) -> float:
        return float(np.interp(theta, *self._tables[index]))

    def theta_for(self, index: int, mean: float) -> float:
        """Return the tilt that gives a class this mean size; 0 if none changes the mean."""
        thetas, means = self._tables[index]
        return float(np.interp(mean, means, thetas)) if means[-1] > means[0] * (1 + 1e-9) else 0.0

    def tilt(self, thetas: Array) -> Tilt:
        """Return the law that tilts each class's whole stream of work."""
        return Tilt(self.system.rates * self.mgf(thetas), thetas)

    def optimum(self, target: int, most_price: float = np.inf) -> Optimum:
        """Maximise eta = m - sum of psi over the other queues, while the sum of all psi <= m.

        At the optimum, every peer with 0 < theta < m has a tilted load in the same proportion to
        its weight. That leaves two unknowns, m and this proportion, for a search on a grid.
        """
        system, port = self.system, self.system.port
        tiers, queues = np.array(system.node.tiers), np.array(port.queue_of)
        weights = np.array(port.weights)[queues] / port.weights[queues[target]]
        own = queues == queues[target]
        above = tiers < tiers[target]
        peers = (tiers == tiers[target]) & ~own & (system.rates > 0)
        free = np.flatnonzero(peers & system.stable).tolist()
        log_loads = {}
        for i in free:
            slopes = system.sizes[i].mgf_slope(self._tables[i][0])
            log_loads[i] = np.log(system.rates[i] * slopes / weights[i])

        def evaluate(m: Array, log_load: Array) -> tuple[dict[int, Array], Array]:
            thetas = dict.fromkeys(np.flatnonzero(above).tolist(), m)
            for i in free:
                thetas[i] = np.minimum(m, np.interp(log_load, log_loads[i], self._tables[i][0]))
            theta = m + sum(
                weights[i] * (m - thetas.get(i, 0)) for i in np.flatnonzero(peers).tolist()
            )
            thetas |= dict.fromkeys(np.flatnonzero(own).tolist(), theta)
            eta = slack = m * system.node.speed + 0 * log_load
            for i, theta in thetas.items():
                psi = system.rates[i] * system.sizes[i].mgf_minus_one(
                    np.minimum(theta, self.most[i])
                )
                slack = np.where(theta <= self.most[i], slack - psi, -np.inf)
                eta = eta if own[i] else eta - psi
            return thetas, np.where(slack >= 0, eta, -np.inf)

        top = np.log(min(most_price, self.most[own | above].min())) - 1e-12
        bounds = np.array([[top - 36, top], [0.0, 0.0]])
        if log_loads:
            # No peer's load in proportion to its weight can pass the whole link's.
            least = min(table[0] for table in log_loads.values())
            bounds[1] = least, max(least, np.log(system.node.speed / weights[free].min())) + 1
        box = bounds.copy()
        best = Optimum(np.zeros(len(tiers)), 0.0, 0.0)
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
        return best


def describe_tilt(system: System, tilt: Tilt) -> dict[str, dict[str, float]]:
    """Return a law as users see it, with theta per unit of service time."""
    return {
        item.name: {"rate": float(rate), "theta": float(theta * system.node.speed)}
        for item, rate, theta in zip(system.node.classes, *tilt, strict=True)
    }

"""Exponential tilts, and the convex programme that finds the one behind a class's delay tail.

Here theta and m are per unit of size, and rates and eta per unit of time.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np

from slaq.caching import cached_property
from slaq.estimation.description import System, TrafficSpec
from slaq.model.distributions import Array, Distribution
from slaq.model.stability import stable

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


# Of the target's theta; eta = c m - the sum of psi over other queues; and c m - the sum of all psi.
Goal: TypeAlias = Callable[[Array, Array, Array], Array]


def decay_rate(theta: Array, eta: Array, slack: Array) -> Array:
    """The goal for a delay."""
    return np.where(slack >= 0, eta, -np.inf)


@dataclass(frozen=True)
class Tilts:
    """The tilts of a system's sizes that are of use down to a tail of exp(-depth)."""

    system: System
    depth: float

    @cached_property
    def laws(self) -> list[Distribution]:
        return [law.for_depth(self.depth) for law in self.system.sizes]

    @cached_property
    def _tables(self) -> list[tuple[Array, Array, Array]]:
        """By class: rising tilts, dense near 0; the tilted mean size; and ln E exp(theta X)."""
        steps = np.sin(np.linspace(0, np.pi / 2, 129)) ** 4
        tables: dict[int, tuple[Array, Array, Array]] = {}
        for law in self.laws:
            if id(law) not in tables:
                top, most = law.tilt_limits(self.depth)
                thetas = top * steps
                with np.errstate(over="ignore", invalid="ignore"):
                    excess = law.mgf_minus_one(thetas)
                    means = law.mgf_slope(thetas) / (1 + excess)
                # Sizes beyond those that the tail itself holds would only waste work.
                keep = ((means <= most) & (excess < 1e60)) | (thetas <= thetas[1])
                tables[id(law)] = thetas[keep], means[keep], np.log1p(excess[keep])
        return [tables[id(law)] for law in self.laws]

    @cached_property
    def most(self) -> Array:
        """Each class's largest useful tilt."""
        return np.array([table[0][-1] for table in self._tables])

    def mgf(self, thetas: Array) -> Array:
        pairs = zip(self.laws, thetas, strict=True)
        return np.array([1 + law.mgf_minus_one(theta) if theta else 1.0 for law, theta in pairs])

    def mean_size(self, index: int, theta: float) -> float:
        return float(np.interp(theta, *self._tables[index][:2]))

    def theta_for(self, index: int, mean: float) -> float:
        """Return the tilt that gives a class this mean size; 0 if none changes the mean."""
        thetas, means, _ = self._tables[index]
        return float(np.interp(mean, means, thetas)) if means[-1] > means[0] * (1 + 1e-9) else 0.0

    def tilt(self, thetas: Array) -> Tilt:
        """Return the law that tilts each class's whole stream of work."""
        pairs = zip(self.system.twists, np.log(self.mgf(thetas)), strict=True)
        return Tilt(np.array([twist.rate_at(zeta) for twist, zeta in pairs]), thetas)

    def traffic(self, tilt: Tilt) -> TrafficSpec:
        return self.system.traffic(*tilt, self.laws)

    def log_mgf(self, index: int, theta: Array) -> Array:
        """Return about ln E exp(theta X) for a class, up to its largest tilt."""
        law, theta = self.laws[index], np.minimum(theta, self.most[index])
        if law.tail_rate < np.inf:
            return np.asarray(np.log1p(law.mgf_minus_one(theta)))
        thetas, means, logs = self._tables[index]  # a sum over many points, but a smooth one
        return np.asarray(
            theta * np.interp(theta, thetas, np.append(means[0], logs[1:] / thetas[1:]))
        )

    def optimum(
        self,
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
        system, capacity = self.system, self.system.node.capacity
        tiers, queues, present = system.tiers, system.queues, system.rates > 0
        best = Optimum(np.zeros(len(tiers)), 0.0, 0.0)
        weights = system.weights / system.port.weights[queues[target]] * handicap
        own = present & (queues == queues[target] if pooled is None else pooled)
        above = present & (tiers < tiers[target]) & (pooled is None)
        peers = present & (tiers == tiers[target]) & ~own & (pooled is None)
        log_loads = {}  # a peer beyond its share needs no tilt to take all of that
        for i in np.flatnonzero(peers & stable(system.node)).tolist():
            _, means, logs = self._tables[i]
            log_loads[i] = np.log(system.twists[i].rate_at(logs) * means / weights[i])

        def evaluate(m: Array, log_load: Array) -> tuple[dict[int, Array], Array]:
            thetas = dict.fromkeys(np.flatnonzero(above).tolist(), m)
            for i, table in log_loads.items():
                thetas[i] = np.minimum(m, np.interp(log_load, table, self._tables[i][0]))
            unused = (weights[i] * (m - thetas.get(i, 0)) for i in np.flatnonzero(peers).tolist())
            thetas |= dict.fromkeys(np.flatnonzero(own).tolist(), m + sum(unused))
            eta = slack = m * capacity + 0 * log_load
            for i, theta in thetas.items():
                psi = system.twists[i].cumulant(self.log_mgf(i, theta))
                slack = np.where(theta <= self.most[i], slack - psi, -np.inf)
                eta = eta if own[i] else eta - psi
            possible = slack > -np.inf
            worth = goal(thetas[target], *np.where(possible, [eta, slack], 0))
            return thetas, np.where(possible, worth, -np.inf)

        if most_price == 0:
            return best
        top = np.log(min(most_price, self.most[own | above].min())) - 1e-12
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
        # At a load of exactly 1, only rounding makes a tiny tilt look feasible.
        return best if best.price > np.exp(top - 28) else Optimum(0 * best.thetas, 0.0, 0.0)


def describe_tilt(system: System, tilt: Tilt) -> dict[str, dict[str, float]]:
    """Return a law as users see it, with theta per unit of service time."""
    return {
        item.name: {"rate": float(rate), "theta": float(theta * system.node.speed)}
        for item, rate, theta in zip(system.node.classes, *tilt, strict=True)
    }

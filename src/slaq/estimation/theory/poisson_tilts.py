"""Exponential tilts of Poisson traffic. Theta is per unit of size, and rates per unit of time."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from slaq.caching import cached_property
from slaq.model.distributions import Array, Distribution
from slaq.simulation.system import System, TrafficSpec, poisson_traffic


class Tilt(NamedTuple):
    """A sampling law: each class's arrival rate, and the tilt of its sizes."""

    rates: Array
    thetas: Array


@dataclass(frozen=True)
class Tilts:
    """The tilts of a system's sizes that are of use down to a tail of exp(-depth)."""

    system: System
    depth: float
    cut: float = np.inf  # for heavy tails

    @cached_property
    def laws(self) -> list[Distribution]:
        return [law.cut_at(self.cut) for law in self.system.sizes]

    @cached_property
    def tables(self) -> list[tuple[Array, Array, Array]]:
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
        return np.array([table[0][-1] for table in self.tables])

    def mgf(self, thetas: Array) -> Array:
        pairs = zip(self.laws, thetas, strict=True)
        return np.array([1 + law.mgf_minus_one(theta) if theta else 1.0 for law, theta in pairs])

    def mean_size(self, index: int, theta: float) -> float:
        return float(np.interp(theta, *self.tables[index][:2]))

    def theta_for(self, index: int, mean: float) -> float:
        """Return the tilt that gives a class this mean size; 0 if none changes the mean."""
        thetas, means, _ = self.tables[index]
        return float(np.interp(mean, means, thetas)) if means[-1] > means[0] * (1 + 1e-9) else 0.0

    def tilt(self, thetas: Array) -> Tilt:
        """Return the law that tilts each class's whole stream of work."""
        return Tilt(self.system.rates * self.mgf(thetas), thetas)

    def traffic(self, tilt: Tilt) -> TrafficSpec:
        pairs = zip(self.laws, tilt.thetas, strict=True)
        return poisson_traffic(tilt.rates, [law.sampler(theta) for law, theta in pairs])

    def log_mgf(self, index: int, theta: Array) -> Array:
        """Return about ln E exp(theta X) for a class, up to its largest tilt."""
        law, theta = self.laws[index], np.minimum(theta, self.most[index])
        if law.tail_rate < np.inf:
            return np.asarray(np.log1p(law.mgf_minus_one(theta)))
        thetas, means, logs = self.tables[index]  # a sum over many points, but a smooth one
        return np.asarray(
            theta * np.interp(theta, thetas, np.append(means[0], logs[1:] / thetas[1:]))
        )


def describe_tilt(system: System, tilt: Tilt) -> dict[str, dict[str, float]]:
    """Return a law as users see it, with theta per unit of service time."""
    return {
        item.name: {"rate": float(rate), "theta": float(theta * system.node.speed)}
        for item, rate, theta in zip(system.node.classes, *tilt, strict=True)
    }

"""One size law for the Poisson classes of a queue, when only the count of its packets matters.

The loss in a shared buffer of so many packets does not depend on the classes of those that wait.
With a common law, neither do the weights.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from slaq.model.distributions import Array, Distribution, Sampler
from slaq.simulation.system import System


class Blend(Distribution):
    """A mixture of laws that all have a moment generating function."""

    def __init__(self, laws: list[Distribution], weights: Array) -> None:
        self._laws, self._shares = laws, weights / weights.sum()
        self.mean = float(self._shares @ [law.mean for law in laws])

    def _average(self, method: str, argument: ArrayLike) -> Array:
        values = [getattr(law, method)(argument) for law in self._laws]
        return np.tensordot(self._shares, values, 1)

    @property
    def second_moment(self) -> float:
        return float(self._shares @ [law.second_moment for law in self._laws])

    @property
    def is_bounded(self) -> bool:
        return all(law.is_bounded for law in self._laws)

    def tilt_limits(self, depth: float) -> tuple[float, float]:
        limits = [law.tilt_limits(depth) for law in self._laws]
        return min(limits)[0], max(min(limits)[1], 2 * self.mean)

    def survival(self, x: ArrayLike) -> Array:
        return self._average("survival", x)

    def mgf_minus_one(self, theta: ArrayLike) -> Array:
        return self._average("mgf_minus_one", theta)

    def mgf_slope(self, theta: ArrayLike) -> Array:
        return self._average("mgf_slope", theta)

    def sampler(self, theta: float = 0.0) -> Sampler:
        weights = self._shares * [1 + law.mgf_minus_one(theta) for law in self._laws]
        return Sampler("blend", weights=weights, parts=[law.sampler(theta) for law in self._laws])


def blended(system: System) -> System:
    """Return a system with the same losses, in which classes that can share a size law do."""
    node, sizes = system.node, list(system.sizes)
    # A packet that can be dropped in service is at risk for as long as its own size keeps it there.
    if not isinstance(node.buffer, int) or (system.port.preemptive and system.port.push_out):
        return system
    if system.port.controls.is_used:  # a policer, RED or a queue's limit tells classes apart
        return system
    unlimited = np.array([item.buffer is None for item in node.classes])
    light = np.array([not law.is_heavy for law in sizes])
    for queue in set(system.port.queue_of):
        members = np.flatnonzero((system.queues == queue) & system.poisson & unlimited & light)
        if len({sizes[i] for i in members}) > 1:
            blend = Blend([sizes[i] for i in members], system.rates[members])
            for i in members:
                sizes[i] = blend
    return replace(system, sizes=sizes)

"""The flat description of a model that the core takes. All of it is picklable."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from slaq.model.distributions import Array, Distribution, Sampler
from slaq.model.node import WEIGHTED, Node
from slaq.model.stability import shares, stable

MOST_WAITING = 1 << 22  # packets, of 32 bytes each, on one sample path


class PortSpec(NamedTuple):
    speed: float
    servers: int
    queue_of: list[int]  # by class
    tier_of: list[int]  # by queue
    weights: list[float]  # by queue
    disciplines: list[str]  # by tier


class SourceSpec(NamedTuple):
    kind: str
    rates: Array  # by class


class TrafficSpec(NamedTuple):
    sources: list[SourceSpec]
    source_of: list[int]  # by class
    sizes: list[Sampler]  # by class

    def only(self, classes: Array) -> TrafficSpec:
        """Return this without the other classes' Poisson arrivals."""
        first, *others = self.sources
        return self._replace(sources=[first._replace(rates=first.rates * classes), *others])


class ModelSpec(NamedTuple):
    port: PortSpec
    traffic: TrafficSpec
    most_waiting: int


class TallySpec(NamedTuple):
    target: int | None
    metric: str
    by_delay: bool
    edges: Array
    marks: Array


@dataclass(frozen=True)
class System:
    """A node in its steady state, as the simulations see it.

    An overloaded queue never empties, so a saturated source stands in for its arrivals, and a
    starved class is left out. That keeps memory bounded and changes no stable class's delay.
    """

    node: Node

    @cached_property
    def sizes(self) -> list[Distribution]:
        return [item.size for item in self.node.classes]

    @cached_property
    def stable(self) -> Array:
        return np.array(stable(self.node))

    @cached_property
    def rates(self) -> Array:
        """Each class's packets per unit of time: its arrivals, or if unstable its departures."""
        served = np.divide(shares(self.node), self.node.loads)
        return np.asarray(np.where(self.stable, 1.0, served) * self.node.packet_rates)

    @cached_property
    def arrival_rate(self) -> float:
        """The rate of the arrivals that the core counts."""
        return float(self.rates[self.stable].sum())

    @property
    def regenerates(self) -> bool:
        """Whether the link empties, and then starts afresh."""
        return bool(self.stable.all())

    @cached_property
    def port(self) -> PortSpec:
        node = self.node
        tiers = list(node.tiers)
        if node.scheduler not in WEIGHTED:
            ranks = list(range(max(tiers) + 1))
            return PortSpec(node.speed, 1, tiers, ranks, [1.0] * len(ranks), ["fifo"] * len(ranks))
        drr = node.scheduler == "drr"
        weights = node.quanta if drr else [item.weight for item in node.classes]
        name = "overdraw" if drr and node.overdraw else node.scheduler
        disciplines = [name if tiers.count(tier) > 1 else "fifo" for tier in range(max(tiers) + 1)]
        return PortSpec(node.speed, 1, list(range(len(tiers))), tiers, list(weights), disciplines)

    @cached_property
    def source_of(self) -> list[int]:
        """Each class's source: 0 for Poisson arrivals, and one more for each saturated queue."""
        saturated = ~self.stable & (self.rates > 0)
        queues = sorted(set(np.array(self.port.queue_of)[saturated].tolist()))
        pairs = zip(self.port.queue_of, saturated, strict=True)
        return [1 + queues.index(queue) if full else 0 for queue, full in pairs]

    @cached_property
    def spec(self) -> ModelSpec:
        return ModelSpec(self.port, self.traffic(self.rates, [0.0] * len(self.sizes)), MOST_WAITING)

    def sources(self, rates: Array) -> list[SourceSpec]:
        source_of = np.array(self.source_of)
        return [
            SourceSpec("saturated" if index else "poisson", np.where(source_of == index, rates, 0))
            for index in range(max(self.source_of) + 1)
        ]

    def traffic(self, rates: Array, thetas: Sequence[float] | Array) -> TrafficSpec:
        """Describe the traffic with other rates, and with sizes tilted by `thetas`."""
        sizes = [size.sampler(theta) for size, theta in zip(self.sizes, thetas, strict=True)]
        return TrafficSpec(self.sources(rates), self.source_of, sizes)

    def share(self, target: int | None) -> float:
        """Return the target's fraction of the counted arrivals."""
        return 1.0 if target is None else float(self.rates[target] / self.arrival_rate)

    def service_time(self, index: int) -> float:
        """Return a class's mean service time."""
        return self.sizes[index].mean / self.node.speed

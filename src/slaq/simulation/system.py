"""The flat description of a model that the core takes. All of it is picklable."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from slaq.caching import cached_property
from slaq.model.distributions import Array, Distribution, Sampler
from slaq.model.node import Node
from slaq.model.schedulers import SCHEDULERS
from slaq.simulation.streams import PhasesSpec, RenewalStream, Stream, stream_of

MOST_WAITING = 1 << 22  # packets, of 32 bytes each, on one sample path
# Servers that are busy on average. All are idle for about exp(-busy) of the time, so with more the
# cycles grow too long.
_MOST_BUSY = 5
# Mean service times after which the clock is set back. Later would cost digits, and sooner time.
_HORIZON = 1e4


# How long a section runs; see `Budget` in `_kernel/sums/tally.pxd`.
BUDGET = np.dtype([(name, np.int64) for name in ("cycles", "packets", "warmup", "restarts")])


class PortSpec(NamedTuple):
    speed: float
    servers: int
    preemptive: bool
    queue_of: list[int]  # by class
    tier_of: list[int]  # by queue
    weights: list[float]  # by queue
    disciplines: list[str]  # by tier
    limits: Array | None  # in packets and in size: by class, and then the shared ones
    push_out: bool

    @property
    def packet_limits(self) -> Array | None:
        return None if self.limits is None else self.limits[:, 0]

    @property
    def size_limits(self) -> Array | None:
        return None if self.limits is None else self.limits[:, 1]


class SourceSpec(NamedTuple):
    kind: str
    rates: Array  # by class
    process: PhasesSpec | Sampler | None = None  # a renewal process has the law of its gaps


class TrafficSpec(NamedTuple):
    sources: list[SourceSpec]
    source_of: list[int]  # by class
    sizes: list[Sampler]  # by class


def poisson_traffic(rates: Array, sizes: list[Sampler]) -> TrafficSpec:
    return TrafficSpec([SourceSpec("poisson", rates)], [0] * len(sizes), sizes)


class ModelSpec(NamedTuple):
    port: PortSpec
    traffic: TrafficSpec
    most_waiting: int
    horizon: float


class TallySpec(NamedTuple):
    """A grid: whose delays a run counts, and in which bins. See `_kernel/sums/tally.pxd`."""

    target: int | None
    metric: str
    by_delay: bool
    edges: Array
    marks: Array


@dataclass(frozen=True, eq=False)
class System:
    """A node as a simulation sees it; `steady.find_system` makes that of the steady state.

    A saturated source stands in for the arrivals of a class that is not `stable`, and a class
    whose rate is 0 is left out.
    """

    node: Node
    stable: Array
    rates: Array  # each class's packets per unit of time: its arrivals, or else its departures
    sizes: list[Distribution]
    target: int | None = None

    @classmethod
    def offered(cls, node: Node) -> System:
        """Return the node with all its traffic, whether or not that has a steady state."""
        sizes = [item.size for item in node.classes]
        return cls(node, np.ones(len(sizes), bool), np.array(node.packet_rates), sizes)

    @cached_property
    def arrival_rate(self) -> float:
        """The rate of the arrivals that the core counts."""
        return float(self.rates[self.stable].sum())

    @cached_property
    def loads(self) -> Array:
        return np.asarray(self.rates * [law.mean for law in self.sizes] / self.node.capacity)

    @cached_property
    def tiers(self) -> Array:
        return np.array(self.node.tiers)

    @cached_property
    def queues(self) -> Array:
        return np.array(self.port.queue_of)

    @cached_property
    def weights(self) -> Array:
        """By class, its queue's weight, or quantum, in proportion to its load there."""
        weights = [self.port.weights[queue] for queue in self.port.queue_of]
        return np.array(self.node.shares_of(weights, self.node.loads))

    @cached_property
    def streams(self) -> list[Stream]:
        return [
            stream_of(item.arrivals, item.size.mean)
            if self.stable[i] and self.rates[i]
            else Stream(self.rates[i])
            for i, item in enumerate(self.node.classes)
        ]

    @cached_property
    def poisson(self) -> Array:
        """By class, whether it is a part of source 0."""
        return np.asarray(np.array(self.source_of) == 0)

    @property
    def regenerates(self) -> bool:
        """Whether the system often empties, and then starts afresh."""
        load = self.loads.sum()
        return bool(self.poisson.all() and load < 1 and load * self.node.servers < _MOST_BUSY)

    @property
    def restarts(self) -> bool:
        """Whether some sources keep their relative phases for ever, so that one run will not do."""
        return self.periodic_streams > 1

    @property
    def periodic_streams(self) -> int:
        return sum(isinstance(x, RenewalStream) and x.gaps.is_discrete for x in self.streams)

    @cached_property
    def port(self) -> PortSpec:
        node, scheduler = self.node, SCHEDULERS[self.node.scheduler]
        tiers = list(node.tiers)
        ranks = list(range(max(tiers) + 1))
        queue_of, tier_of, weights, names = tiers, ranks, [1.0] * len(ranks), ["fifo"] * len(ranks)
        if scheduler.discipline:
            name = (node.overdraw and scheduler.overdraw_discipline) or scheduler.discipline
            queue_of = list(node.queues)
            firsts = [queue_of.index(queue) for queue in range(max(queue_of) + 1)]
            tier_of = [tiers[i] for i in firsts]
            weights = [
                node.quanta[i] if scheduler.uses_quantum else node.classes[i].weight for i in firsts
            ]
            names = [name if tier_of.count(rank) > 1 else "fifo" for rank in ranks]
        limits = np.array([_limit(item.buffer) for item in node.classes] + [_limit(node.buffer)])
        return PortSpec(
            speed=node.speed,
            servers=node.servers,
            preemptive=scheduler.preemptive,
            queue_of=queue_of,
            tier_of=tier_of,
            weights=weights,
            disciplines=names,
            limits=limits if np.isfinite(limits).any() else None,
            push_out=node.overflow == "push-out",
        )

    @cached_property
    def source_of(self) -> list[int]:
        """Each class's source: 0 if Poisson, else its own, or that of its saturated queue."""
        keys: list[tuple[str, int]] = [("poisson", 0)]
        sources = []
        for i, stream in enumerate(self.streams):
            key = keys[0] if stream.kind == "poisson" else (stream.kind, i)
            if not self.stable[i] and self.rates[i]:
                key = ("saturated", self.port.queue_of[i])
            if key not in keys:
                keys.append(key)
            sources.append(keys.index(key))
        return sources

    @cached_property
    def spec(self) -> ModelSpec:
        source_of = np.array(self.source_of)
        sources = [SourceSpec("poisson", self.rates * self.poisson)]
        for index in range(1, max(self.source_of) + 1):
            i = self.source_of.index(index)
            kind = self.streams[i].kind if self.stable[i] else "saturated"
            sources.append(
                SourceSpec(kind, self.rates * (source_of == index), self.streams[i].spec)
            )
        traffic = TrafficSpec(sources, self.source_of, [law.sampler() for law in self.sizes])
        horizon = _HORIZON * min(law.mean for law in self.sizes) / self.node.speed
        return ModelSpec(self.port, traffic, MOST_WAITING, horizon)

    def share(self, target: int | None) -> float:
        """Return the target's fraction of the counted arrivals."""
        return 1.0 if target is None else float(self.rates[target] / self.arrival_rate)

    def service_time(self, index: int) -> float:
        """Return a class's mean service time."""
        return self.sizes[index].mean / self.node.speed


def _limit(buffer: float | None) -> tuple[float, float]:
    if buffer is None:
        return math.inf, math.inf
    return (buffer, math.inf) if isinstance(buffer, int) else (math.inf, float(buffer))

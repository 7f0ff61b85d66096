"""The flat description of a model that the core takes. All of it is picklable."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from slaq.caching import cached_property
from slaq.model.distributions import Array, Distribution, Sampler
from slaq.model.node import Node
from slaq.simulation.offsets import Beat, SharedClock, shared_clock
from slaq.simulation.port import PortSpec, describe_port, limit
from slaq.simulation.streams import (
    ClockedStream,
    GapsSpec,
    PhasesSpec,
    RenewalStream,
    Stream,
    stream_of,
)

MOST_WAITING = 1 << 22  # packets, of 32 bytes each, on one sample path
# Servers that are busy on average. All are idle for about exp(-busy) of the time, so with more the
# cycles grow too long.
_MOST_BUSY = 5
# Mean service times after which the clock is set back. Later would cost digits, and sooner time.
_HORIZON = 1e4


# How long a section runs; see `Budget` in `_kernel/sums/tally.pxd`.
BUDGET = np.dtype([(name, np.int64) for name in ("cycles", "packets", "warmup", "restarts")])


class ClockedSpec(NamedTuple):
    cls: int
    batch: int
    beat: Beat


class SourceSpec(NamedTuple):
    kind: str
    rates: Array  # by class
    process: PhasesSpec | GapsSpec | list[ClockedSpec] | None = None
    copies: int = 1
    batch: int = 1


class TrafficSpec(NamedTuple):
    sources: list[SourceSpec]
    source_of: list[int]  # by class
    sizes: list[Sampler]  # by class
    clock: SharedClock | None = None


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


class Bottleneck(NamedTuple):
    """What a backlog of work builds up at: the link, or a bucket, whose backlog is its lack of
    tokens and whatever waits for those."""

    members: Array  # by class, whether its work goes through it
    loads: Array  # by class, as fractions of its capacity
    capacity: float
    burst: float  # the backlog that holds up no packet
    is_policer: bool = False  # then there is no more backlog than that

    @property
    def load(self) -> float:
        return float(self.loads[self.members].sum())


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
    network_clock: SharedClock | None = None  # as this node sees it, if it is part of a network
    passing: Array | None = None  # by class, the part that its policer passes, if that was measured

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
        """By class, the fraction of `capacity` that it takes once past its policer and shaper."""
        work = self.policed_work
        for bucket in (item for item in self.buckets if not item.is_policer):
            work = np.where(bucket.members, work * min(1 / (bucket.load or 1), 1), work)
        return np.asarray(work / self.capacity)

    @cached_property
    def capacity(self) -> float:
        """The size that the port can send in a unit of time, in the long run."""
        return min(self.node.capacity, self.node.shaper.speed if self.node.shaper else math.inf)

    @property
    def speed(self) -> float:
        """The same for one packet: it holds up others by its tokens as well as by its server."""
        return min(self.node.speed, self.capacity)

    @cached_property
    def offered_work(self) -> Array:
        """By class, the size that it brings in a unit of time, with the overhead."""
        return np.asarray(self.rates * [law.mean + self.node.overhead for law in self.sizes])

    @cached_property
    def policed_work(self) -> Array:
        """The same, past its policer."""
        speeds = [x.policer.speed if x.policer else math.inf for x in self.node.classes]
        work = self.offered_work * (1 if self.passing is None else self.passing)
        return np.where(self.stable, np.minimum(work, speeds), self.offered_work)

    @cached_property
    def link(self) -> Bottleneck:
        """The servers, or the port's shaper if that is slower."""
        shaper = self.node.shaper
        burst = shaper.burst if shaper and shaper.speed < self.node.capacity else 0.0
        return Bottleneck(self.rates > 0, self.loads, self.capacity, burst)

    @cached_property
    def buckets(self) -> list[Bottleneck]:
        """The policers, and then the shapers of the queues, that have any traffic."""
        node, work, found = self.node, self.offered_work, []
        for index, item in enumerate(node.classes):
            if item.policer and self.stable[index] and work[index]:
                members, speed = np.arange(len(work)) == index, item.policer.speed
                found.append(Bottleneck(members, work / speed, speed, item.policer.burst, True))
        work = self.policed_work
        for index, queue in enumerate(node.placed):
            members = (self.named_queues == index) & (work > 0)
            if (shaper := queue.settings.shaper) and members.any():
                found.append(Bottleneck(members, work / shaper.speed, shaper.speed, shaper.burst))
        return found

    @cached_property
    def named_queues(self) -> Array:
        """By class, the first class in its queue as the user names it."""
        return np.array([queue.first for queue in self.node.placed])

    @cached_property
    def limits(self) -> Array:
        """In packets and in size: about the most that each class can have waiting by its own
        limits, its queue's and RED, and then the shared limit."""
        node, rows = self.node, []
        shared = np.array(limit(node.buffer))
        for item, queue in zip(node.classes, node.placed, strict=True):
            own = [limit(item.buffer), limit(queue.settings.buffer)]
            if alpha := queue.settings.alpha:
                own.append(tuple(shared * alpha / (1 + alpha)))
            if red := item.red:
                own.append((red.max, math.inf) if red.counts_packets else (math.inf, red.max))
            rows.append(np.min(own, axis=0))
        return np.array([*rows, shared])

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
            stream_of(item) if self.stable[i] and self.rates[i] else Stream(self.rates[i])
            for i, item in enumerate(self.node.classes)
        ]

    @cached_property
    def clock(self) -> SharedClock | None:
        return self.network_clock or shared_clock([self.node])

    @cached_property
    def poisson(self) -> Array:
        """By class, whether it is a part of source 0."""
        return np.asarray(np.array(self.source_of) == 0)

    @property
    def regenerates(self) -> bool:
        """Whether the system often empties, and then starts afresh."""
        if self.port.controls.has_memory:
            return False
        load = self.loads.sum()
        return bool(self.poisson.all() and load < 1 and load * self.node.servers < _MOST_BUSY)

    @property
    def restarts(self) -> bool:
        """Whether some sources keep their relative phases for ever, so that one run will not do."""
        return self.periodic_streams > 1

    @property
    def periodic_streams(self) -> int:
        """Each place in a batch counts as one."""
        streams = (x for x in self.streams if isinstance(x, RenewalStream) and x.gaps.is_discrete)
        return sum(x.copies * x.batch for x in streams)

    @cached_property
    def port(self) -> PortSpec:
        return describe_port(self.node, self.stable.tolist())  # a stand-in is past its policer

    @cached_property
    def source_of(self) -> list[int]:
        """Each class's source: 0 if Poisson without batches, else its own, that of all the streams
        with an offset, or that of its saturated queue."""
        keys: list[tuple[str, int]] = [("poisson", 0)]
        sources = []
        for i, stream in enumerate(self.streams):
            is_shared = stream.kind == "clocked" or (stream.kind == "poisson" and stream.batch == 1)
            key = (stream.kind, 0 if is_shared else i + 1)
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
            stream, rates = self.streams[i], self.rates * (source_of == index)
            if isinstance(stream, ClockedStream):
                sources.append(SourceSpec(stream.kind, rates, self.timetable))
            else:
                kind = stream.kind if self.stable[i] else "saturated"
                sources.append(SourceSpec(kind, rates, stream.spec, stream.copies, stream.batch))
        sizes = [law.sampler() for law in self.sizes]
        traffic = TrafficSpec(sources, self.source_of, sizes, self.clock)
        horizon = _HORIZON * min(law.mean for law in self.sizes) / self.node.speed
        return ModelSpec(self.port, traffic, MOST_WAITING, horizon)

    @cached_property
    def timetable(self) -> list[ClockedSpec]:
        """The streams with an offset."""
        return [
            ClockedSpec(i, stream.batch, self.clock.beat(self.node.classes[i]))
            for i, stream in enumerate(self.streams)
            if self.clock and isinstance(stream, ClockedStream)
        ]

    def share(self, target: int | None) -> float:
        """Return the target's fraction of the counted arrivals."""
        return 1.0 if target is None else float(self.rates[target] / self.arrival_rate)

    def service_time(self, index: int) -> float:
        """Return a class's mean service time."""
        return (self.sizes[index].mean + self.node.overhead) / self.node.speed

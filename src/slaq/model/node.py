"""A switch port."""

from __future__ import annotations

import numbers
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

from slaq.caching import cached_property
from slaq.model.errors import ModelError
from slaq.model.fields import choose, show, within
from slaq.model.schedulers import SCHEDULERS
from slaq.model.traffic import TrafficClass, check_buffer, check_classes, find_class
from slaq.model.units import dimension_of, parse

OVERFLOWS = ("drop", "push-out")
SETTINGS = ("scheduler", "rate", "quantum", "overdraw", "servers", "buffer", "overflow")
MAX_SERVERS = 1024
_ETHERNET_MTU = 1500.0


@dataclass(frozen=True, init=False)
class Node:
    """A port: one or more servers, the queues of its classes, and a scheduler.

    A model has units everywhere, and then results are in seconds, or nowhere. A scheduler ignores
    the settings that it does not use, so it can be swapped alone. A node may be overloaded: only
    questions about its unstable classes are refused.

    Parameters
    ----------
    classes : sequence of TrafficClass
        From 1 to 256 classes.
    scheduler : str, default "fifo"
        How the next packet is chosen, such as ``"priority"``, ``"preemptive"``, ``"wfq"`` or
        ``"drr"``. Only ``preemptive`` interrupts a packet, which resumes later.
    rate : float or str, optional
        The speed of each server, such as ``"3 Gbps"``. Without it, sizes are service times.
    quantum : float or str, optional
        DRR's credit per round for each unit of weight. The default is 1500 B if sizes are amounts
        of data, and otherwise the largest mean size.
    overdraw : bool, default False
        Under DRR, let a class send while its deficit is positive, as Huawei CloudEngine switches
        do, and not only while its head packet fits.
    servers : int, default 1
        From 1 to 1024 equal servers, which take packets from the same queues.
    buffer : int or str, optional
        The waiting room that all classes share, without the packets in service: a count up to
        2,000,000, or a size such as ``"2 MB"``. A plain number is always a count.
    overflow : {"drop", "push-out"}, default "drop"
        At a full shared buffer, drop the arrival, or the newest waiting packets of lower tiers.

    Examples
    --------
    >>> data = TrafficClass("data", arrivals="400 Mbps", size="1000 B")
    >>> Node([data], rate="1 Gbps").loads
    (0.4,)
    """

    classes: tuple[TrafficClass, ...]
    scheduler: str
    rate: float | None
    quantum: float | None
    overdraw: bool
    servers: int
    buffer: int | float | None  # An int counts packets; a Quantity limits the sum of their sizes.
    overflow: str
    # Compared, since "1 s" equals 1.0 but a model in seconds is not a model without units.
    has_units: bool = field(init=False, repr=False)
    _buffer_dimension: str | None = field(init=False, repr=False)

    def __init__(
        self,
        classes: Iterable[TrafficClass],
        *,
        scheduler: str = "fifo",
        rate: float | str | None = None,
        quantum: float | str | None = None,
        overdraw: bool = False,
        servers: int = 1,
        buffer: float | str | None = None,
        overflow: str = "drop",
    ) -> None:
        vars(self).update(classes=check_classes(classes))
        vars(self).update(
            check_settings(scheduler, rate, quantum, overdraw, servers, buffer, overflow),
            has_units=self.classes[0].size.dimension is not None,
        )
        _check_queues(self)
        _check_units(self)
        for item in self.classes:
            with within(f"class {show(item.name)}"):
                item.arrivals.check_size(item.size)
                if item.route is not None:
                    raise ModelError("a route needs a slaq.Network, or [[node]] tables with names")

    @cached_property
    def speed(self) -> float:
        """Size that one server serves per unit of time: bytes per second, or 1 without a rate."""
        if self.rate is None:
            return 1.0
        return self.rate / 8.0 if self.has_units else self.rate

    @cached_property
    def capacity(self) -> float:
        """Size that all servers together serve per unit of time."""
        return self.speed * self.servers

    @cached_property
    def packet_rates(self) -> tuple[float, ...]:
        """Each class's packets per unit of time."""
        return tuple(item.arrivals.packet_rate(item.size.mean) for item in self.classes)

    @cached_property
    def loads(self) -> tuple[float, ...]:
        """The fraction of all servers' capacity that each class asks for."""
        pairs = zip(self.packet_rates, self.classes, strict=True)
        return tuple(float(rate * item.size.mean / self.capacity) for rate, item in pairs)

    @cached_property
    def tiers(self) -> tuple[int, ...]:
        """Each class's tier, numbered without gaps from 0, which is served first."""
        if not SCHEDULERS[self.scheduler].has_tiers:
            return (0,) * len(self.classes)
        together = SCHEDULERS[self.scheduler].discipline is not None
        keys = [
            (1, 0 if together else first) if item.priority is None else (0, item.priority)
            for first, item in zip(self._first_in_queue, self.classes, strict=True)
        ]
        order = sorted(set(keys))
        return tuple(order.index(key) for key in keys)

    @cached_property
    def queues(self) -> tuple[int, ...]:
        """Each class's queue, numbered without gaps from 0. A tier without weights has one."""
        if not SCHEDULERS[self.scheduler].discipline:
            return self.tiers
        order = sorted(set(self._first_in_queue))
        return tuple(map(order.index, self._first_in_queue))

    @cached_property
    def _first_in_queue(self) -> tuple[int, ...]:
        names = [item.queue for item in self.classes]
        return tuple(i if name is None else names.index(name) for i, name in enumerate(names))

    @cached_property
    def quanta(self) -> tuple[float, ...]:
        """The DRR credit per round of each class's queue, in units of size."""
        quantum = self.quantum
        if quantum is None:
            in_bytes = self.classes[0].size.dimension == "data"
            quantum = _ETHERNET_MTU if in_bytes else max(item.size.mean for item in self.classes)
        return tuple(float(item.weight * quantum) for item in self.classes)

    def shares_of(self, weights: Sequence[float], loads: Sequence[float]) -> list[float]:
        """Return, by class, its part of what its queue gets when backlogged, up to a factor for
        each tier. `weights` are those of the classes' queues; a queue divides its own by load."""
        totals, packets = [0.0] * len(loads), [0.0] * len(loads)
        for item, queue, load in zip(self.classes, self.queues, loads, strict=True):
            totals[queue] += load
            packets[queue] += load / item.size.mean
        share = SCHEDULERS[self.scheduler].share
        return [
            share(weight, totals[queue] / packets[queue]) * (load / totals[queue])
            for weight, queue, load in zip(weights, self.queues, loads, strict=True)
        ]

    def index(self, name: str) -> int:
        """Return the position of the class called `name`."""
        return find_class(self.classes, name)

    def is_limited(self, index: int) -> bool:
        """Return whether the class at `index` has a buffer, its own or the shared one."""
        return self.buffer is not None or self.classes[index].buffer is not None


def check_settings(
    scheduler: object,
    rate: object,
    quantum: object,
    overdraw: object,
    servers: object,
    buffer: object,
    overflow: object,
) -> dict[str, Any]:
    """Return the attributes that a `Node` and a `Hop` have in common."""
    if not isinstance(overdraw, bool):
        raise ModelError(f"overdraw = {show(overdraw)} must be true or false, without quotes")
    settings: dict[str, Any] = {
        "scheduler": choose(scheduler, "scheduler", tuple(SCHEDULERS)),
        "rate": None if rate is None else parse(rate, "rate", "bitrate"),
        "quantum": None if quantum is None else parse(quantum, "quantum", "data", "time"),
        "overdraw": overdraw,
        "servers": _servers(servers),
        "buffer": check_buffer(buffer),
        "overflow": choose(overflow, "overflow", OVERFLOWS),
    }
    return {**settings, "_buffer_dimension": dimension_of(settings["buffer"])}


def _servers(value: object) -> int:
    count = int(value) if isinstance(value, numbers.Integral) else 0
    if isinstance(value, bool) or not 1 <= count <= MAX_SERVERS:
        raise ModelError(
            f"servers = {show(value)} must be a whole number from 1 to {MAX_SERVERS}, "
            "without quotes"
        )
    return count


def _check_queues(node: Node) -> None:
    for index, item in zip(node._first_in_queue, node.classes, strict=True):
        first = node.classes[index]
        for name in ("priority", "weight"):
            if getattr(item, name) != getattr(first, name):
                raise ModelError(
                    f"classes {show(first.name)} and {show(item.name)} share queue "
                    f"{show(item.queue)} but differ in {name}; give both that of the queue"
                )


def _measures(node: Node) -> Iterator[tuple[str, str | None]]:
    """Yield a description and the dimension of every setting that can have a unit."""
    for item in node.classes:
        owner = f"of class {show(item.name)}"
        yield f"size (mean {item.size.mean!r}) {owner}", item.size.dimension
        yield f"arrivals = {item.arrivals.rate!r} {owner}", item.arrivals.dimension
        if dimension := dimension_of(item.buffer):  # A count suits any model.
            yield f"buffer = {item.buffer!r} {owner}", dimension
        if item.sla is not None and item.sla.delay is not None:
            yield f"sla delay = {item.sla.delay!r} {owner}", dimension_of(item.sla.delay)
    for name, value in (("rate", node.rate), ("quantum", node.quantum)):
        if value is not None:
            yield f"{name} = {value!r}", dimension_of(value)
    if dimension := dimension_of(node.buffer):
        yield f"buffer = {node.buffer!r}", dimension


def _check_units(node: Node) -> None:
    measures = list(_measures(node))
    with_unit = [text for text, dimension in measures if dimension is not None]
    without = [text for text, dimension in measures if dimension is None]
    if not with_unit:
        return
    if without:
        raise ModelError(
            f"mixed units: {without[0]} has no unit, but {with_unit[0]} has one; "
            "give units everywhere or nowhere"
        )
    if node.rate is None:
        expected = "time"
        mend = 'needs a link rate; give the node one, such as rate = "1 Gbps", or use times'
    else:
        expected = "data"
        mend = f'is a time, but the node has rate = {node.rate!r}; give a size such as "1500 B"'
    for item in node.classes:
        with within(f"class {show(item.name)}"):
            if item.size.dimension != expected:
                raise ModelError(f"size (mean {item.size.mean!r}) {mend}")
            if dimension_of(item.buffer) not in (None, expected):
                raise ModelError(f"buffer = {item.buffer!r} {mend}")
    for name, value in (("quantum", node.quantum), ("buffer", node.buffer)):
        if dimension_of(value) not in (None, expected):
            raise ModelError(f"{name} = {value!r} {mend}")

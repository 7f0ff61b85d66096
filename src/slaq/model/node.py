"""A switch port."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from slaq.caching import cached_property
from slaq.model.consistency import check_mechanisms, check_units
from slaq.model.errors import ModelError
from slaq.model.fields import choose, show, within
from slaq.model.queues import (
    NO_QUEUES,
    Placed,
    Queue,
    Queues,
    as_spelt,
    check_queues,
    place,
    tier_weights,
)
from slaq.model.relative import absolute_class, absolute_settings, repr_as_given
from slaq.model.schedulers import SCHEDULERS
from slaq.model.settings import check_buffer, check_count
from slaq.model.token_bucket import TokenBucket, as_bucket
from slaq.model.traffic import TrafficClass, check_classes, find_class
from slaq.model.units import dimension_of, parse

OVERFLOWS = ("drop", "push-out")
SETTINGS = (
    "scheduler",
    "rate",
    "quantum",
    "overdraw",
    "servers",
    "buffer",
    "overflow",
    "queues",
    "shaper",
    "overhead",
)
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
        2,000,000, a size such as ``"2 MB"``, or a time such as ``"5 ms"``, for what `rate` sends
        in it. A plain number is always a count.
    overflow : {"drop", "push-out"}, default "drop"
        At a full shared buffer, drop the arrival, or the newest waiting packets of lower tiers.
    queues : mapping of str to Queue, optional
        The settings of queues, by the names that the classes give them.
    shaper : TokenBucket or mapping, optional
        For the whole port. It says when a packet may start, and the scheduler says which. The
        packet then leaves at `rate`.
    overhead : float or str, default 0
        What each packet adds on the wire, such as ``"24 B"``. It takes time and tokens, not room.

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
    # With defaults, which a node that an earlier release pickled lacks.
    queues: Queues = NO_QUEUES
    shaper: TokenBucket | None = None
    overhead: float = 0.0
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
        queues: Mapping[str, Queue | Mapping[str, Any]] | None = None,
        shaper: TokenBucket | Mapping[str, Any] | None = None,
        overhead: float | str = 0,
    ) -> None:
        vars(self).update(classes=check_classes(classes))
        vars(self).update(
            check_settings(
                scheduler,
                rate,
                quantum,
                overdraw,
                servers,
                buffer,
                overflow,
                queues,
                shaper,
                overhead,
            ),
            has_units=self.classes[0].size.dimension is not None,
        )
        vars(self).update(
            absolute_settings(self.settings),
            classes=tuple(absolute_class(item, self.rate) for item in self.classes),
        )
        vars(self).update(queues=as_spelt(self.queues, self.classes))
        self.placed, self.weights  # noqa: B018  # they refuse queues that do not fit the classes
        check_units(self.classes, self.settings)
        check_mechanisms(self.classes, self.placed, self.settings)
        for item in self.classes:
            with within(f"class {show(item.name)}"):
                item.arrivals.check_size(item.size)
                if item.route is not None:
                    raise ModelError("a route needs a slaq.Network, or [[node]] tables with names")

    __repr__ = repr_as_given

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Release 0.1 cached each class's queue under this name.
        vars(self).update(
            item
            for item in state.items()
            if not (item[0] == "queues" and isinstance(item[1], tuple))
        )

    @property
    def settings(self) -> dict[str, Any]:
        """Its keywords."""
        return {name: getattr(self, name) for name in SETTINGS}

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
        return tuple(item.packet_rate for item in self.classes)

    @cached_property
    def loads(self) -> tuple[float, ...]:
        """The fraction of all servers' capacity that each class asks for, with the overhead."""
        pairs = zip(self.packet_rates, self.classes, strict=True)
        return tuple(
            float(rate * (item.size.mean + self.overhead) / self.capacity) for rate, item in pairs
        )

    @cached_property
    def tiers(self) -> tuple[int, ...]:
        """Each class's tier, numbered without gaps from 0, which is served first."""
        if not SCHEDULERS[self.scheduler].has_tiers:
            return (0,) * len(self.classes)
        together = SCHEDULERS[self.scheduler].discipline is not None
        keys = [
            (1, 0 if together else item.first) if item.priority is None else (0, item.priority)
            for item in self.placed
        ]
        order = sorted(set(keys))
        return tuple(order.index(key) for key in keys)

    @cached_property
    def placed(self) -> tuple[Placed, ...]:
        """Each class's queue, with the settings that hold for it."""
        return place(self.classes, self.queues)

    @cached_property
    def queue_of(self) -> tuple[int, ...]:
        """Each class's queue as the scheduler sees it, numbered without gaps from 0.

        A tier without weights has one, unless a shaper can hold back a part of it.
        """
        has_shapers = any(item.settings.shaper for item in self.placed)
        if not (SCHEDULERS[self.scheduler].discipline or has_shapers):
            return self.tiers
        keys = [
            (item.first, 0)
            if SCHEDULERS[self.scheduler].discipline or item.settings.shaper
            else (-1, tier)
            for item, tier in zip(self.placed, self.tiers, strict=True)
        ]
        return tuple(map(sorted(set(keys)).index, keys))

    @cached_property
    def weights(self) -> tuple[float, ...]:
        """The weight of each class's queue, as a plain number."""
        if not SCHEDULERS[self.scheduler].discipline:
            return tuple(float(item.weight) for item in self.placed)
        found: dict[int, float] = {}
        for tier in set(self.tiers):
            firsts = [
                i for i, x in enumerate(self.placed) if x.first == i and self.tiers[i] == tier
            ]
            found |= zip(firsts, tier_weights([self.placed[i] for i in firsts]), strict=True)
        return tuple(found[item.first] for item in self.placed)

    @cached_property
    def quanta(self) -> tuple[float, ...]:
        """The DRR credit per round of each class's queue, in units of size."""
        quantum = self.quantum
        if quantum is None:
            in_bytes = self.classes[0].size.dimension == "data"
            quantum = _ETHERNET_MTU if in_bytes else max(item.size.mean for item in self.classes)
        return tuple(float(weight * quantum) for weight in self.weights)

    def shares_of(self, weights: Sequence[float], loads: Sequence[float]) -> list[float]:
        """Return, by class, its part of what its queue gets when backlogged, up to a factor for
        each tier. `weights` are those of the classes' queues; a queue divides its own by load."""
        totals, packets = [0.0] * len(loads), [0.0] * len(loads)
        for item, queue, load in zip(self.classes, self.queue_of, loads, strict=True):
            totals[queue] += load
            packets[queue] += load / (item.size.mean + self.overhead)
        share = SCHEDULERS[self.scheduler].share
        return [
            share(weight, totals[queue] / packets[queue]) * (load / totals[queue])
            for weight, queue, load in zip(weights, self.queue_of, loads, strict=True)
        ]

    def index(self, name: str) -> int:
        """Return the position of the class called `name`."""
        return find_class(self.classes, name)

    def is_limited(self, index: int) -> bool:
        """Return whether a buffer or RED bounds what the class at `index` has waiting."""
        item, queue = self.classes[index], self.placed[index].settings
        return any(x is not None for x in (self.buffer, queue.buffer, item.buffer, item.red))

    def can_drop(self, index: int) -> bool:
        """Return whether anything may drop a packet of the class at `index`."""
        return self.is_limited(index) or self.classes[index].policer is not None

    @cached_property
    def features(self) -> tuple[str, ...]:
        """What it has beyond single arrivals, a scheduler, and buffers for classes and the node.

        A method that rests on a theory of the port refuses any of these that it does not list.
        """
        queues = self.queues.values()
        found = {
            "copies of a source": any(item.count > 1 for item in self.classes),
            "batches": any(item.batch > 1 for item in self.classes),
            "offsets": any(item.is_clocked for item in self.classes),
            "overhead": self.overhead > 0,
            "a queue's buffer": any(item.buffer is not None for item in queues),
            "a dynamic threshold": any(item.alpha for item in queues),
            "a shaper": bool(self.shaper) or any(item.shaper for item in queues),
            "a policer": any(item.policer for item in self.classes),
            "RED": any(item.red for item in self.classes),
        }
        return tuple(name for name, is_used in found.items() if is_used)


def check_settings(
    scheduler: object,
    rate: object,
    quantum: object,
    overdraw: object,
    servers: object,
    buffer: object,
    overflow: object,
    queues: object,
    shaper: object,
    overhead: object,
) -> dict[str, Any]:
    """Return the attributes that a `Node` and a `Hop` have in common."""
    if not isinstance(overdraw, bool):
        raise ModelError(f"overdraw = {show(overdraw)} must be true or false, without quotes")
    settings: dict[str, Any] = {
        "scheduler": choose(scheduler, "scheduler", tuple(SCHEDULERS)),
        "rate": None if rate is None else parse(rate, "rate", "bitrate"),
        "quantum": None if quantum is None else parse(quantum, "quantum", "data", "time"),
        "overdraw": overdraw,
        "servers": check_count(servers, "servers", MAX_SERVERS),
        "buffer": check_buffer(buffer),
        "overflow": choose(overflow, "overflow", OVERFLOWS),
        "queues": check_queues(queues),
        "shaper": as_bucket(shaper, "shaper"),
        "overhead": parse(overhead, "overhead", "data", "time", zero=True) or 0.0,
    }
    return {**settings, "_buffer_dimension": dimension_of(settings["buffer"])}

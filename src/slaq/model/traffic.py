"""A traffic class."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import islice
from typing import Any, TypeAlias

from slaq.model.arrivals import Arrivals, Periodic, as_arrivals
from slaq.model.distributions import Distribution
from slaq.model.errors import ModelError
from slaq.model.fields import check_keys, hint, is_list, show, within
from slaq.model.laws import as_distribution
from slaq.model.red import RED, as_red
from slaq.model.settings import check_buffer, check_count, check_name, check_priority, check_weight
from slaq.model.sla import SLA, as_sla
from slaq.model.token_bucket import TokenBucket, as_bucket
from slaq.model.units import dimension_of, parse

MAX_CLASSES = 256
MAX_NODES = 64
MAX_COUNT = MAX_BATCH = 100_000
MAX_AT_ONCE = 100_000  # packets, from all the copies of a stream on the shared clock

Overrides: TypeAlias = tuple[tuple[str, tuple[tuple[str, Any], ...]], ...]


@dataclass(frozen=True, init=False)
class TrafficClass:
    """A stream of packets, and how nodes treat it.

    Parameters
    ----------
    name : str
        Unique within a model.
    arrivals : Arrivals, float, str or mapping
        An arrival process. A bare rate (``0.2``, ``"10 Mbps"``, ``"12500 pps"``) means Poisson,
        and ``"30%"`` is that share of the first node's rate.
    size : Distribution, float, str or mapping
        The law of packet sizes, a constant size, or ``"imix"``. On a node without a rate, a size
        is a service time.
    priority : int, optional
        The tier; 1 is served first. Classes without one come after all that have one.
    weight : float or str, default 1
        The share of its queue within the tier under ``wfq`` and ``drr``.
        One in percent, such as ``"30%"``, is that share of the tier.
    queue : str, optional
        Classes that name the same queue share it, first in, first out. They must have the same
        priority and weight. By default a class has a queue of its own.
    buffer : int or str, optional
        The class's own limit on waiting packets: a count, a size such as ``"64 kB"``, or a time at
        the node's rate. An arrival that would exceed it is dropped.
    sla : SLA, mapping or a sequence of them, optional
        What the class is promised. A sequence is kept as a tuple.
    count : int, default 1
        So many independent copies of the source, up to 100,000. `arrivals` describes one of them.
    batch : int, default 1
        Each arrival is so many packets at once. A rate is still that of packets or bits, while a
        period or a gap lies between batches.
    policer : TokenBucket or mapping, optional
        Drops the packets that find too few tokens: of all the copies together, at the first node.
    red : RED or mapping, optional
        Drops packets at random, by what waits in their queue.
    route : sequence of str, optional
        In a `Network`: the nodes that its packets pass, in order.
    at : mapping, optional
        In a `Network`: by the name of a node, another ``priority``, ``weight``, ``queue``,
        ``buffer``, ``policer`` or ``red`` for there, such as ``{"core": {"weight": 4}}``.
    fitted_rate : str, optional
        The only port rate near which the class's model holds, such as ``"100 Mbps"``; `fit` sets
        it. It changes no estimate, but `check`, `sweep` and `size` warn at other rates.

    Examples
    --------
    >>> TrafficClass("voice", arrivals="10 Mbps", size="200 B", priority=1).arrivals
    Poisson(rate='10 Mbps')
    """

    name: str
    arrivals: Arrivals
    size: Distribution
    priority: int | None
    weight: float
    buffer: int | float | None  # An int counts packets; a Quantity limits the sum of their sizes.
    sla: SLA | tuple[SLA, ...] | None
    # With defaults, which a class that an earlier release pickled lacks.
    queue: str | None = None
    route: tuple[str, ...] | None = None
    at: Overrides = ()
    count: int = 1
    batch: int = 1
    policer: TokenBucket | None = None
    red: RED | None = None
    fitted_rate: float | None = None
    # Compared, since "100 B" equals 100 but is not 100 packets.
    _buffer_dimension: str | None = field(init=False, repr=False, default=None)

    def __init__(
        self,
        name: str,
        *,
        arrivals: Arrivals | float | str | Mapping[str, Any],
        size: Distribution | float | str | Mapping[str, Any],
        priority: int | None = None,
        weight: float | str = 1,
        queue: str | None = None,
        buffer: float | str | None = None,
        sla: SLA | Mapping[str, Any] | Sequence[SLA | Mapping[str, Any]] | None = None,
        route: Sequence[str] | None = None,
        at: Mapping[str, Mapping[str, Any]] | Overrides = (),
        count: int = 1,
        batch: int = 1,
        policer: TokenBucket | Mapping[str, Any] | None = None,
        red: RED | Mapping[str, Any] | None = None,
        fitted_rate: float | str | None = None,
    ) -> None:
        name = check_name(name, "name", "voice")
        with within(f"class {show(name)}"):
            vars(self).update(
                name=name,
                arrivals=as_arrivals(arrivals, "arrivals"),
                size=as_distribution(size, "size"),
                priority=check_priority(priority),
                weight=check_weight(weight),
                queue=_queue(queue),
                buffer=check_buffer(buffer),
                sla=as_sla(sla, "sla"),
                route=_route(route),
                count=check_count(count, "count", MAX_COUNT),
                batch=check_count(batch, "batch", MAX_BATCH),
                policer=as_bucket(policer, "policer"),
                red=as_red(red),
                fitted_rate=_fitted_rate(fitted_rate),
            )
            if self.is_clocked and self.count * self.batch > MAX_AT_ONCE:
                raise ModelError(
                    f"with an offset, all {self.count:,} copies send their batches of "
                    f"{self.batch:,} at one instant, and the most is {MAX_AT_ONCE:,} packets"
                )
            vars(self).update(at=_overrides(at, self.route))
        vars(self).update(_buffer_dimension=dimension_of(self.buffer))

    @property
    def packet_rate(self) -> float:
        """The packets in a unit of time, of all its copies together."""
        return self.count * self.arrivals.packet_rate(self.size.mean, self.batch)

    @property
    def is_clocked(self) -> bool:
        """Whether it is periodic with an offset, on the clock that all such streams share."""
        return isinstance(self.arrivals, Periodic) and self.arrivals.offset is not None


def check_classes(value: object) -> tuple[TrafficClass, ...]:
    if not is_list(value):
        raise ModelError(f"classes = {show(value)} must be a list of TrafficClass")
    assert isinstance(value, Iterable)
    classes = tuple(islice(value, MAX_CLASSES + 1))
    if not classes:
        raise ModelError("classes is empty; add at least one class")
    if len(classes) > MAX_CLASSES:
        raise ModelError(f"there are more than {MAX_CLASSES} classes; merge some")
    names = set()
    for item in classes:
        if not isinstance(item, TrafficClass):
            raise ModelError(f"classes holds {show(item)}; it must be a list of TrafficClass")
        if item.name in names:
            raise ModelError(f"two classes have name = {show(item.name)}; rename one")
        names.add(item.name)
    return classes


def find_class(classes: Sequence[TrafficClass], name: str) -> int:
    names = [item.name for item in classes]
    if not isinstance(name, str) or name not in names:
        raise ModelError(f"no class is named {show(name)}; {hint(name, names)}")
    return names.index(name)


def _queue(value: object) -> str | None:
    return None if value is None else check_name(value, "queue", "EF")


def _fitted_rate(value: float | str | None) -> float | None:
    if value is None:
        return None
    rate = parse(value, "fitted_rate", "bitrate")
    if dimension_of(rate) is None:
        raise ModelError(f'fitted_rate = {show(value)} needs a unit, as in "100 Mbps"')
    return rate


_PER_NODE: dict[str, Callable[[object], object]] = {
    "priority": check_priority,
    "weight": check_weight,
    "queue": _queue,
    "buffer": check_buffer,
    "policer": lambda value: as_bucket(value, "policer"),
    "red": as_red,
}


def _route(value: Any) -> tuple[str, ...] | None:
    if value is None:
        return None
    names = tuple(islice(value, MAX_NODES + 1)) if is_list(value) else ()
    if not 0 < len(names) <= MAX_NODES or not all(isinstance(name, str) for name in names):
        raise ModelError(
            f"route = {show(value)} must be a list of 1 to {MAX_NODES} names of nodes, "
            'such as ["access", "core"]'
        )
    for name in names:
        if names.count(name) > 1:
            raise ModelError(f"its route has a loop: it passes node {show(name)} more than once")
    return tuple(map(str, names))


def _overrides(value: Any, route: tuple[str, ...] | None) -> Overrides:
    try:
        tables = {node: dict(table) for node, table in dict(value).items()}
    except (TypeError, ValueError):
        raise ModelError(
            f"at = {show(value)} must hold a table for each node, as in at.core = {{ weight = 4 }}"
        ) from None
    # The keys of a scenario file come in lower case.
    known = {name.strip().lower(): name for name in route or ()}
    overrides = {}
    for key, table in tables.items():
        node = known.get(key.strip().lower()) if isinstance(key, str) else None
        if node is None:
            mend = hint(key, route) if route else "give the class a route"
            raise ModelError(f"at names node {show(key)}, which is not on its route; {mend}")
        with within(f"at node {show(node)}"):
            check_keys(table, _PER_NODE)
            overrides[node] = tuple((name, _PER_NODE[name](table[name])) for name in sorted(table))
    return tuple(sorted(overrides.items()))

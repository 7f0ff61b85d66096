"""Nodes in a feed-forward network, and the classes that are routed through them."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from graphlib import CycleError, TopologicalSorter
from itertools import islice, pairwise
from typing import Any, TypeAlias

from slaq.caching import cached_property
from slaq.model.errors import ModelError
from slaq.model.fields import hint, is_list, show, within
from slaq.model.node import SETTINGS, Node, check_settings
from slaq.model.queues import NO_QUEUES, Queue, Queues
from slaq.model.relative import repr_as_given, with_absolute_traffic
from slaq.model.settings import check_name
from slaq.model.token_bucket import TokenBucket
from slaq.model.traffic import MAX_NODES, TrafficClass, check_classes, find_class
from slaq.model.units import dimension_of, parse


@dataclass(frozen=True, init=False)
class Hop:
    """A node of a `Network`: an output port, and the link behind it.

    Parameters
    ----------
    name : str
        What routes call it.
    delay : float or str, default 0
        The link's propagation delay, such as ``"50 us"``.
    scheduler, rate, quantum, overdraw, servers, buffer, overflow, queues, shaper, overhead
        As for `Node`.
    """

    name: str
    delay: float
    scheduler: str
    rate: float | None
    quantum: float | None
    overdraw: bool
    servers: int
    buffer: int | float | None
    overflow: str
    # With defaults, which a node that an earlier release pickled lacks.
    queues: Queues = NO_QUEUES
    shaper: TokenBucket | None = None
    overhead: float = 0.0
    _buffer_dimension: str | None = field(init=False, repr=False)

    def __init__(
        self,
        name: str,
        *,
        delay: float | str = 0,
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
        name = check_name(name, "name", "core")
        with within(f"node {show(name)}"):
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
                name=name,
                delay=parse(delay, "delay", "time", zero=True),
            )

    __repr__ = repr_as_given


@dataclass(frozen=True, init=False)
class Network:
    """Nodes, and classes that each follow a route through them. No route may lead back.

    A class's delay is from its arrival at the first node of its route to the end of the last link.

    Parameters
    ----------
    nodes : sequence of Hop
        From 1 to 64, in any order.
    classes : sequence of TrafficClass
        From 1 to 256, each with a `route`, unless there is only one node.
    redraw_sizes : bool, default False
        Draw a packet's size anew at each node, as Jackson networks do. Real packets keep theirs.

    Examples
    --------
    >>> path = Network(
    ...     [Hop("access", rate="1 Gbps", delay="5 us"), Hop("core", rate="10 Gbps")],
    ...     [TrafficClass("data", arrivals="400 Mbps", size="imix", route=["access", "core"])],
    ... )
    >>> path.node("core").loads
    (0.04,)
    """

    nodes: tuple[Hop, ...]
    classes: tuple[TrafficClass, ...]
    redraw_sizes: bool
    has_units: bool = field(init=False, repr=False)

    def __init__(
        self, nodes: Iterable[Hop], classes: Iterable[TrafficClass], *, redraw_sizes: bool = False
    ) -> None:
        if not isinstance(redraw_sizes, bool):
            raise ModelError(
                f"redraw_sizes = {show(redraw_sizes)} must be true or false, without quotes"
            )
        hops = _check_nodes(nodes)
        routed = tuple(_routed(item, hops) for item in check_classes(classes))
        vars(self).update(
            nodes=hops,
            classes=routed,
            redraw_sizes=redraw_sizes,
            has_units=routed[0].size.dimension is not None,
        )
        vars(self).update(_order=_sort(hops, routed))
        vars(self).update(_ports={hop.name: self._port(hop) for hop in self.order})

    @property
    def order(self) -> tuple[Hop, ...]:
        """The nodes that carry traffic, each after all that feed it."""
        order: tuple[Hop, ...] = vars(self)["_order"]
        return order

    @cached_property
    def routes(self) -> tuple[tuple[str, ...], ...]:
        """Each class's route."""
        return tuple(item.route or () for item in self.classes)

    @cached_property
    def packet_rates(self) -> tuple[float, ...]:
        """Each class's packets per unit of time."""
        return tuple(item.packet_rate for item in self.classes)

    @cached_property
    def loads(self) -> tuple[float, ...]:
        """The fraction of the capacity that each class asks for, at its slowest node."""
        return tuple(
            max(node.loads[index] for node, index in self.stops(i))
            for i in range(len(self.classes))
        )

    def hop(self, name: str) -> Hop:
        """Return the settings of the node called `name`."""
        names = [hop.name for hop in self.nodes]
        if not isinstance(name, str) or name not in names:
            raise ModelError(f"no node is named {show(name)}; {hint(name, names)}")
        return self.nodes[names.index(name)]

    def node(self, name: str) -> Node:
        """Return one node by itself, as if each class there came straight from its source."""
        ports: dict[str, Node] = vars(self)["_ports"]
        if self.hop(name).name not in ports:
            raise ModelError(f"no route passes node {show(name)}; name one that carries traffic")
        return ports[name]

    def stops(self, index: int) -> list[tuple[Node, int]]:
        """Return the nodes on the route of the class at `index`, each with its position there."""
        nodes = map(self.node, self.routes[index])
        return [(node, node.index(self.classes[index].name)) for node in nodes]

    def index(self, name: str) -> int:
        """Return the position of the class called `name`."""
        return find_class(self.classes, name)

    def can_drop(self, index: int) -> bool:
        """Return whether anything on its route may drop a packet of the class at `index`."""
        return any(node.can_drop(position) for node, position in self.stops(index))

    def _port(self, hop: Hop) -> Node:
        classes = [_at(item, hop.name) for item in self.classes if hop.name in (item.route or ())]
        with within(f"node {show(hop.name)}"):
            port = Node(classes, **{name: getattr(hop, name) for name in SETTINGS})
            delay_fits = not hop.delay or self.has_units == bool(dimension_of(hop.delay))
            if port.has_units != self.has_units or not delay_fits:
                odd = "its traffic" if delay_fits else f"delay = {hop.delay!r}"
                has = "has no unit" if self.has_units else "has a unit"
                raise ModelError(
                    f"mixed units: {odd} {has}, unlike the size of class "
                    f"{show(self.classes[0].name)}; give units everywhere or nowhere"
                )
        return port


Model: TypeAlias = Node | Network


def _at(item: TrafficClass, name: str) -> TrafficClass:
    """Return a class as one node treats it. Its own policer is at its first node only."""
    changes: dict[str, Any] = {} if name in (item.route or ())[:1] else {"policer": None}
    return replace(item, route=None, at=(), **changes | dict(dict(item.at).get(name, ())))


def _check_nodes(value: Any) -> tuple[Hop, ...]:
    hops = tuple(islice(value, MAX_NODES + 1)) if is_list(value) else ()
    if not hops or not all(isinstance(hop, Hop) for hop in hops):
        raise ModelError(f"nodes = {show(value)} must be a list of at least one Hop")
    if len(hops) > MAX_NODES:
        raise ModelError(f"there are more than {MAX_NODES} nodes; keep those that feed the path")
    names = [hop.name.strip().lower() for hop in hops]
    for hop, name in zip(hops, names, strict=True):
        if names.count(name) > 1:
            raise ModelError(f"two nodes have name = {show(hop.name)}; rename one")
    return hops


def _routed(item: TrafficClass, hops: tuple[Hop, ...]) -> TrafficClass:
    names = [hop.name for hop in hops]
    with within(f"class {show(item.name)}"):
        if item.route is None and len(names) > 1:
            raise ModelError(f"it has no route; add one such as route = {show(names[:2])}")
        for name in item.route or ():
            if name not in names:
                raise ModelError(
                    f"its route passes the unknown node {show(name)}; {hint(name, names)}"
                )
    first = hops[names.index(item.route[0]) if item.route else 0]
    return with_absolute_traffic(
        item if item.route else replace(item, route=(first.name,)), first.rate
    )


def _sort(hops: tuple[Hop, ...], classes: tuple[TrafficClass, ...]) -> tuple[Hop, ...]:
    sorter: TopologicalSorter[str] = TopologicalSorter()
    for item in classes:
        assert item.route is not None
        sorter.add(item.route[0])
        for before, after in pairwise(item.route):
            sorter.add(after, before)
    by_name = {hop.name: hop for hop in hops}
    try:
        return tuple(by_name[name] for name in sorter.static_order())
    except CycleError as error:
        raise ModelError(
            f"the routes form a loop, {' -> '.join(map(show, error.args[1]))}; a network must be "
            "feed-forward, so give each direction of a link a node of its own"
        ) from None

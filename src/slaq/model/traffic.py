"""A traffic class."""

from __future__ import annotations

import numbers
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import islice
from typing import Any, TypeAlias

from slaq.model.arrivals import Arrivals, as_arrivals
from slaq.model.distributions import Distribution
from slaq.model.errors import ModelError
from slaq.model.fields import check_keys, hint, is_list, show, within
from slaq.model.laws import as_distribution
from slaq.model.sla import SLA, as_sla
from slaq.model.units import dimension_of, parse, parse_packets

MAX_CLASSES = 256
MAX_NODES = 64
MAX_BUFFER = 2_000_000  # Packets.

Overrides: TypeAlias = tuple[tuple[str, tuple[tuple[str, Any], ...]], ...]


@dataclass(frozen=True, init=False)
class TrafficClass:
    """A stream of packets, and how nodes treat it.

    Parameters
    ----------
    name : str
        Unique within a model.
    arrivals : Arrivals, float, str or mapping
        An arrival process. A bare rate (``0.2``, ``"10 Mbps"``, ``"12500 pps"``) means Poisson.
    size : Distribution, float, str or mapping
        The law of packet sizes, a constant size, or ``"imix"``. On a node without a rate, a size
        is a service time.
    priority : int, optional
        The tier; 1 is served first. Classes without one come after all that have one.
    weight : float, default 1
        The share of its queue within the tier under ``wfq`` and ``drr``.
    queue : str, optional
        Classes that name the same queue share it, first in, first out. They must have the same
        priority and weight. By default a class has a queue of its own.
    buffer : int or str, optional
        The class's own limit on waiting packets: a count, or a size such as ``"64 kB"``. An
        arrival that would exceed it is dropped.
    sla : SLA or mapping, optional
        What the class is promised.
    route : sequence of str, optional
        In a `Network`: the nodes that its packets pass, in order.
    at : mapping, optional
        In a `Network`: by the name of a node, another ``priority``, ``weight``, ``queue`` or
        ``buffer`` for there, such as ``{"core": {"weight": 4}}``.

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
    sla: SLA | None
    # With defaults, which a class that an earlier release pickled lacks.
    queue: str | None = None
    route: tuple[str, ...] | None = None
    at: Overrides = ()
    # Compared, since "100 B" equals 100 but is not 100 packets.
    _buffer_dimension: str | None = field(init=False, repr=False, default=None)

    def __init__(
        self,
        name: str,
        *,
        arrivals: Arrivals | float | str | Mapping[str, Any],
        size: Distribution | float | str | Mapping[str, Any],
        priority: int | None = None,
        weight: float = 1,
        queue: str | None = None,
        buffer: float | str | None = None,
        sla: SLA | Mapping[str, Any] | None = None,
        route: Sequence[str] | None = None,
        at: Mapping[str, Mapping[str, Any]] | Overrides = (),
    ) -> None:
        name = check_name(name, "name", "voice")
        with within(f"class {show(name)}"):
            vars(self).update(
                name=name,
                arrivals=as_arrivals(arrivals, "arrivals"),
                size=as_distribution(size, "size"),
                priority=_priority(priority),
                weight=_weight(weight),
                queue=_queue(queue),
                buffer=check_buffer(buffer),
                sla=as_sla(sla, "sla"),
                route=_route(route),
            )
            vars(self).update(at=_overrides(at, self.route))
        vars(self).update(_buffer_dimension=dimension_of(self.buffer))


def check_name(value: object, field: str, example: str = "voice") -> str:
    if not isinstance(value, str) or not value.strip() or len(value) > 200:
        raise ModelError(
            f'{field} = {show(value)} must be a text of 1 to 200 characters, such as "{example}"'
        )
    return str(value)


def check_buffer(value: object) -> int | float | None:
    if value is None:
        return None
    amount = parse_packets(value, "buffer", "data", "time", zero=True)
    if dimension_of(amount) is not None:
        return amount
    if not amount.is_integer() or amount > MAX_BUFFER:
        raise ModelError(
            f"buffer = {show(value)} counts packets, so it must be a whole number from 0 to "
            f'{MAX_BUFFER:,}; for a size give a unit, as in "2 MB", and for no limit leave it out'
        )
    return int(amount)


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


def _priority(value: object) -> int | None:
    if value is None:
        return None
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < 1:
        raise ModelError(
            f"priority = {show(value)} must be a whole number from 1 (served first), without quotes"
        )
    return int(value)


def _weight(value: object) -> float:
    return parse(value, "weight")


def _queue(value: object) -> str | None:
    return None if value is None else check_name(value, "queue", "EF")


_PER_NODE = {"priority": _priority, "weight": _weight, "queue": _queue, "buffer": check_buffer}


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

"""Copies of a model with one thing changed."""

from __future__ import annotations

import inspect
import math
from collections import defaultdict
from contextlib import nullcontext
from typing import Any, TypeVar, cast

from slaq.model.arrivals import MMPP, Arrivals, OnOff, Periodic, Poisson, Renewal
from slaq.model.distributions import Distribution
from slaq.model.errors import ModelError
from slaq.model.fields import show, within
from slaq.model.network import Hop, Model, Network
from slaq.model.node import Node
from slaq.model.queues import Queue
from slaq.model.red import RED
from slaq.model.settings import Percent
from slaq.model.stability import cap
from slaq.model.traffic import TrafficClass
from slaq.model.units import dimension_of, measured

_Part = TypeVar("_Part", bound=Node | Network | Hop | TrafficClass | Queue | RED)


def changed(part: _Part, **changes: Any) -> _Part:
    """Return a model or a part of one with other settings, checked as any new one is."""
    kind: Any = type(part)
    settings = {name: getattr(part, name) for name in inspect.signature(kind).parameters}
    return cast(_Part, kind(**{**settings, **changes}))


def named_ports(model: Model, node: str | None = None) -> dict[str | None, Node]:
    """Return the node of this name, or else all that a model has. A lone one has no name."""
    if isinstance(model, Network):
        names = [hop.name for hop in model.order] if node is None else [model.hop(node).name]
        return {name: model.node(name) for name in names}
    if node is not None:
        raise ModelError(f"node = {show(node)} is for a network, and this is one node; name none")
    return {None: model}


def ports(model: Model, node: str | None = None) -> list[Node]:
    return list(named_ports(model, node).values())


class Edits:
    """Changes at single nodes, which are checked together: one alone may not be valid."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self._nodes: dict[str | None, dict[str, Any]] = defaultdict(dict)
        self._classes = {item.name: item for item in model.classes}

    def set_node(self, node: str | None, **changes: Any) -> None:
        self._nodes[node] |= changes

    def set_queue(self, node: str | None, name: str, **changes: Any) -> None:
        queues = dict(self._nodes[node].get("queues", ports(self.model, node)[0].queues))
        # The keys of a scenario file come in lower case.
        key = next((key for key in queues if key.strip().lower() == name.strip().lower()), name)
        self.set_node(node, queues=queues | {key: changed(queues.get(key, Queue()), **changes)})

    def set_class(self, node: str | None, name: str, **changes: Any) -> None:
        item = self._classes[name]
        at = {hop: dict(table) for hop, table in item.at}
        # A class's own policer is the one at its first node.
        is_own = set(changes) == {"policer"} and (item.route or ())[:1] == (node,)
        if node is not None and not (is_own and "policer" not in at.get(node, {})):
            changes = {"at": at | {node: at.get(node, {}) | changes}}
        self._classes[name] = changed(item, **changes)

    def applied(self) -> Model:
        classes = self._classes.values()
        if isinstance(self.model, Node):
            return changed(self.model, classes=classes, **self._nodes[None])
        hops = [changed(hop, **self._nodes[hop.name]) for hop in self.model.nodes]
        return changed(self.model, nodes=hops, classes=classes)


def with_settings(model: Model, node: str | None, **changes: Any) -> Model:
    """Change the settings of one node, or of all."""
    if isinstance(model, Node):
        return changed(model, **changes)
    hops = [changed(hop, **changes) if node in (None, hop.name) else hop for hop in model.nodes]
    return changed(model, nodes=hops)


def with_class(model: Model, node: str | None, target: str, **changes: Any) -> Model:
    """Change the settings of one class, at one node or at all."""
    edits = Edits(model)
    if node is None:
        tables = {name: dict(table) for name, table in model.classes[model.index(target)].at}
        changes["at"] = {
            name: {key: table[key] for key in table.keys() - changes}
            for name, table in tables.items()
        }
    edits.set_class(node, target, **changes)
    return edits.applied()


def with_weight(model: Model, node: str | None, target: str, weight: float) -> Model:
    """Set the weight of a class's queue, at one node or at all that it passes."""
    edits = Edits(model)
    for name, port in named_ports(model, node).items():
        if node is None and all(item.name != target for item in port.classes):
            continue
        with within(f"node {show(name)}") if name else nullcontext():
            weights = _new_weights(port, port.index(target), weight)
        for item, queue in zip(port.classes, port.placed, strict=True):
            if queue.first in weights:
                edits.set_class(name, item.name, weight=weights[queue.first])
                if queue.settings.weight is not None:
                    edits.set_queue(name, queue.name, weight=weights[queue.first])
    return edits.applied()


def _new_weights(port: Node, index: int, weight: float) -> dict[int, float]:
    """Return the weights that change, by the first class of each queue.

    Percentages that add up to 100 go on doing so: the others keep their ratios.
    """
    own = port.placed[index]
    if isinstance(own.weight, Percent) and not isinstance(weight, Percent):
        raise ModelError(
            f"the weight of {show(own.name)} is in percent, so weight = {weight:g} needs that "
            'unit too, as in "30%"'
        )
    rows = zip(port.placed, port.tiers, strict=True)
    tier = {queue.first: queue.weight for queue, number in rows if number == port.tiers[index]}
    is_full = math.isclose(math.fsum(tier.values()), 100)
    if len(tier) == 1 or not (is_full and all(isinstance(x, Percent) for x in tier.values())):
        return {own.first: weight}
    if weight == Percent(100):
        raise ModelError("weight = '100%' leaves nothing for the other queues; give less")
    factor = (100 - weight) / math.fsum(x for first, x in tier.items() if first != own.first)
    return {first: Percent(x * factor) for first, x in tier.items()} | {own.first: weight}


def rate_of(model: Model, node: str | None) -> float | None:
    """Return the rate that `with_rate` sets; None if that is a factor."""
    return None if isinstance(model, Network) and node is None else ports(model, node)[0].rate


def with_rate(model: Model, rate: float, node: str | None = None) -> Model:
    """Set a node's rate, in base units. On a node without one, or for all the nodes of a network,
    it is a factor on the speed. Traffic stays as it is, and so do buffers and buckets, but for
    those given as a time or a share."""
    if isinstance(model, Network):
        if model.has_units and any(port.rate is None for port in ports(model, node)):
            raise ModelError(
                "the sizes are times, so no node has a rate to vary; give sizes in bytes, and "
                "each node a rate"
            )
        if node is not None:
            return with_settings(
                model, node, rate=measured(rate, dimension_of(rate_of(model, node)))
            )
        hops = [changed(hop, rate=_times(hop.rate or 1.0, rate)) for hop in model.nodes]
        return changed(model, nodes=hops)
    if model.rate is not None or not model.has_units:
        return changed(model, rate=measured(rate, dimension_of(model.rate)))

    # Sizes in seconds admit no rate, so everything that is measured like them shrinks.
    def faster(amount: float | None) -> float | None:
        return _times(amount, 1 / rate) if amount and dimension_of(amount) else amount

    classes = [
        changed(
            item,
            size=_stretched(item.size, 1 / rate),
            buffer=faster(item.buffer),
            red=item.red and changed(item.red, min=faster(item.red.min), max=faster(item.red.max)),
        )
        for item in model.classes
    ]
    queues = {name: changed(x, buffer=faster(x.buffer)) for name, x in model.queues.items()}
    amounts = {name: faster(getattr(model, name)) for name in ("quantum", "buffer", "overhead")}
    return changed(model, classes=classes, queues=queues, **amounts)


def with_traffic(model: Model, target: str | None, factor: float) -> Model:
    """Run the sources of one class, or of all, `factor` times as fast."""
    classes = [
        changed(item, arrivals=_faster(item.arrivals, factor))
        if target in (None, item.name)
        else item
        for item in model.classes
    ]
    return changed(model, classes=classes)


def load_of(model: Model, target: str | None = None, node: str | None = None) -> float:
    """Return the load of one class, or of all; at one node, or where it is highest."""
    if target is None:
        return max(math.fsum(port.loads) for port in ports(model, node))
    owner = model if node is None else ports(model, node)[0]
    with within(f"node {show(node)}") if node else nullcontext():
        return owner.loads[owner.index(target)]


def usable_part(model: Model) -> float:
    """Return the least part of a link that a port's shaper lets through; 1 without any."""
    return min(1.0, *(cap(port, port.shaper) for port in ports(model)))


def _times(value: float, factor: float) -> float:
    return measured(value * factor, dimension_of(value))


def _faster(source: Arrivals, factor: float) -> Arrivals:
    """Return the same pattern of packets on a faster clock."""
    if isinstance(source, Poisson):
        return Poisson(rate=_times(source.rate, factor))
    if isinstance(source, OnOff):
        timed = dimension_of(source.burst) == "time"
        return OnOff(
            rate=_times(source.rate, factor),
            peak=_times(source.peak, factor),
            burst=_times(source.burst, 1 / factor) if timed else source.burst,
        )
    if isinstance(source, MMPP):
        return MMPP(
            rates=[_times(rate, factor) for rate in source.rates],
            generator=[[entry * factor for entry in row] for row in source.generator],
        )
    if isinstance(source, Renewal):
        return Renewal(gap=_stretched(source.gap, 1 / factor))
    if isinstance(source, Periodic):
        offset = source.offset and _times(source.offset, 1 / factor)
        if source.period is None:
            return Periodic(rate=_times(source.rate, factor), offset=offset)
        return Periodic(period=_times(source.period, 1 / factor), offset=offset)
    raise ModelError(f"arrivals = {show(source)} cannot be scaled; use one of slaq's processes")


def _stretched(law: Distribution, factor: float) -> Distribution:
    """Return the law of `factor` times X."""
    known = inspect.signature(type(law)).parameters
    given = {name: value for name in known if (value := getattr(law, name, None)) is not None}
    given.pop("std", None)
    if given.keys() & {"scale", "median", "means"}:
        del given["mean"]
    for name, value in given.items():
        if name in ("values", "means"):
            given[name] = [_times(item, factor) for item in value]
        elif name not in ("shape", "sigma", "weights"):
            given[name] = _times(value, factor)
    return type(law)(**given)

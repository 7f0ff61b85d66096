"""Copies of a model with one thing changed."""

from __future__ import annotations

import inspect
import math
from contextlib import nullcontext
from typing import Any, TypeVar, cast

from slaq.model.arrivals import MMPP, Arrivals, OnOff, Periodic, Poisson, Renewal
from slaq.model.distributions import Distribution
from slaq.model.errors import ModelError
from slaq.model.fields import show, within
from slaq.model.network import Hop, Model, Network
from slaq.model.node import Node
from slaq.model.quantile_laws import Lognormal
from slaq.model.traffic import TrafficClass
from slaq.model.units import dimension_of, measured

_Part = TypeVar("_Part", bound=Node | Network | Hop | TrafficClass)


def changed(part: _Part, **changes: Any) -> _Part:
    """Return a model or a part of one with other settings, checked as any new one is."""
    kind: Any = type(part)
    settings = {name: getattr(part, name) for name in inspect.signature(kind).parameters}
    return cast(_Part, kind(**{**settings, **changes}))


def ports(model: Model, node: str | None = None) -> list[Node]:
    """Return the node of this name, or else all that a model has."""
    if isinstance(model, Network):
        return [
            model.node(name)
            for name in ([hop.name for hop in model.order] if node is None else [node])
        ]
    if node is not None:
        raise ModelError(f"node = {show(node)} is for a network, and this is one node; name none")
    return [model]


def with_settings(model: Model, node: str | None, **changes: Any) -> Model:
    """Change the settings of one node, or of all."""
    if isinstance(model, Node):
        return changed(model, **changes)
    hops = [changed(hop, **changes) if node in (None, hop.name) else hop for hop in model.nodes]
    return changed(model, nodes=hops)


def with_class(model: Model, node: str | None, target: str, **changes: Any) -> Model:
    """Change the settings of one class, at one node or at all. A weight is that of its queue."""
    classes, mates = list(model.classes), {target}
    for port in ports(model, node):
        if "weight" in changes and any(item.name == target for item in port.classes):
            queue = port.classes[port.index(target)].queue
            mates |= {item.name for item in port.classes if queue and item.queue == queue}
    for index in map(model.index, mates):
        at = {name: dict(table) for name, table in classes[index].at}
        if node is None:
            at = {
                name: {key: table[key] for key in table.keys() - changes}
                for name, table in at.items()
            }
            classes[index] = changed(classes[index], at=at, **changes)
        else:
            classes[index] = changed(
                classes[index], at={**at, node: {**at.get(node, {}), **changes}}
            )
    return changed(model, classes=classes)


def rate_of(model: Model, node: str | None) -> float | None:
    """Return the rate that `with_rate` sets; None if that is a factor."""
    return None if isinstance(model, Network) and node is None else ports(model, node)[0].rate


def with_rate(model: Model, rate: float, node: str | None = None) -> Model:
    """Set a node's rate, in base units. On a node without one, or for all the nodes of a network,
    it is a factor on the speed."""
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
        changed(item, size=_stretched(item.size, 1 / rate), buffer=faster(item.buffer))
        for item in model.classes
    ]
    return changed(
        model, classes=classes, quantum=faster(model.quantum), buffer=faster(model.buffer)
    )


def with_traffic(model: Model, target: str | None, factor: float) -> Model:
    """Run the sources of one class, or of all, `factor` times as fast."""
    classes = [
        changed(item, arrivals=_faster(item.arrivals, factor))
        if target in (None, item.name)
        else item
        for item in model.classes
    ]
    return changed(model, classes=classes)


def with_buffer(model: Model, node: str | None, target: str | None, buffer: float | str) -> Model:
    """Set a class's own buffer, or the shared one."""
    if target is None:
        return with_settings(model, node, buffer=buffer)
    return with_class(model, node, target, buffer=buffer)


def load_of(model: Model, target: str | None = None, node: str | None = None) -> float:
    """Return the load of one class, or of all; at one node, or where it is highest."""
    if target is None:
        return max(math.fsum(port.loads) for port in ports(model, node))
    owner = model if node is None else ports(model, node)[0]
    with within(f"node {show(node)}") if node else nullcontext():
        return owner.loads[owner.index(target)]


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
        if source.period is None:
            return Periodic(rate=_times(source.rate, factor))
        return Periodic(period=_times(source.period, 1 / factor))
    raise ModelError(f"arrivals = {show(source)} cannot be scaled; use one of slaq's processes")


def _stretched(law: Distribution, factor: float) -> Distribution:
    """Return the law of `factor` times X."""
    known = inspect.signature(type(law)).parameters
    given = {name: value for name in known if (value := getattr(law, name, None)) is not None}
    given.pop("std", None)
    if isinstance(law, Lognormal):  # Its attribute is the mean after the cap.
        given["mean"] = measured(law.median * math.exp(law.sigma**2 / 2), law.dimension)
    elif "scale" in given or "means" in given:
        del given["mean"]
    for name, value in given.items():
        if name in ("values", "means"):
            given[name] = [_times(item, factor) for item in value]
        elif name not in ("shape", "sigma", "weights"):
            given[name] = _times(value, factor)
    return type(law)(**given)

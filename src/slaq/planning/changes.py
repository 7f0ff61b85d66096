"""Copies of a model with one thing changed."""

from __future__ import annotations

import inspect
import math
from typing import Any, TypeVar

from slaq.model.arrivals import MMPP, Arrivals, OnOff, Periodic, Poisson, Renewal
from slaq.model.distributions import Distribution
from slaq.model.errors import ModelError
from slaq.model.fields import show
from slaq.model.node import Node, TrafficClass
from slaq.model.quantile_laws import Lognormal
from slaq.model.units import Quantity, dimension_of

_Part = TypeVar("_Part", Node, TrafficClass)


def changed(part: _Part, **changes: Any) -> _Part:
    """Return a node or a class with other settings, checked as any new one is."""
    settings = {name: getattr(part, name) for name in inspect.signature(type(part)).parameters}
    return type(part)(**{**settings, **changes})


def with_class(node: Node, target: str, **changes: Any) -> Node:
    """Change the settings of one class."""
    classes, index = list(node.classes), node.index(target)
    classes[index] = changed(classes[index], **changes)
    return changed(node, classes=classes)


def with_rate(node: Node, rate: float) -> Node:
    """Set the rate, in base units; on a node without one, it is a speed factor."""
    if node.rate is not None or not node.has_units:
        return changed(node, rate=measured(rate, dimension_of(node.rate)))

    # Sizes in seconds admit no rate, so everything that is measured like them shrinks.
    def faster(amount: float | None) -> float | None:
        return _times(amount, 1 / rate) if amount and dimension_of(amount) else amount

    classes = [
        changed(item, size=_stretched(item.size, 1 / rate), buffer=faster(item.buffer))
        for item in node.classes
    ]
    return changed(node, classes=classes, quantum=faster(node.quantum), buffer=faster(node.buffer))


def with_traffic(node: Node, target: str | None, factor: float) -> Node:
    """Run the sources of one class, or of all, `factor` times as fast."""
    classes = [
        changed(item, arrivals=_faster(item.arrivals, factor))
        if target in (None, item.name)
        else item
        for item in node.classes
    ]
    return changed(node, classes=classes)


def with_buffer(node: Node, target: str | None, buffer: float | str) -> Node:
    """Set a class's own buffer, or the shared one."""
    if target is None:
        return changed(node, buffer=buffer)
    return with_class(node, target, buffer=buffer)


def load_of(node: Node, target: str | None = None) -> float:
    """Return the load of one class, or of all."""
    return math.fsum(node.loads) if target is None else node.loads[node.index(target)]


def measured(value: float, dimension: str | None) -> float:
    return float(value) if dimension is None else Quantity(value, dimension)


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

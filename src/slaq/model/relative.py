"""Amounts that are given relative to a node's rate: shares of it, and limits as times.

A node holds them as plain rates and sizes, so nothing else needs to know of them. Its own settings
remember how they were given, and follow a change of its rate. Traffic does not, or no faster link
could lower the load.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import fields, replace
from fractions import Fraction
from typing import Any, TypeVar

from slaq.model.arrivals import MMPP, Arrivals, OnOff, Periodic, Poisson
from slaq.model.errors import ModelError
from slaq.model.fields import show, within
from slaq.model.queues import Queue, Queues
from slaq.model.red import RED
from slaq.model.token_bucket import TokenBucket
from slaq.model.traffic import TrafficClass
from slaq.model.units import Derived, dimension_of, measured, parse

_Part = TypeVar("_Part", bound=TrafficClass | Queue | RED | TokenBucket)

# What may be relative in each part, or holds something that may.
_FIELDS = {
    TrafficClass: ("buffer", "policer", "red"),
    Queue: ("buffer", "shaper"),
    RED: ("min", "max"),
    TokenBucket: ("rate",),
}


def with_absolute_traffic(item: TrafficClass, rate: float | None) -> TrafficClass:
    """Return a class whose arrivals in percent have become that share of `rate`."""
    size = item.size

    def absolute(amount: float) -> float:
        if dimension_of(amount) != "share":
            return amount
        if dimension_of(rate):
            return measured(_product(amount, rate or 1.0), "bitrate")
        return measured(_product(amount, rate or 1.0) / size.mean, size.dimension and "frequency")

    source = item.arrivals
    if not source.is_relative:
        return item
    changed: Arrivals
    with within(f"class {show(item.name)}: arrivals"):
        if isinstance(source, MMPP):
            changed = replace(source, rates=tuple(map(absolute, source.rates)))
        elif isinstance(source, OnOff):
            changed = replace(source, rate=absolute(source.rate), peak=absolute(source.peak))
        else:
            assert isinstance(source, Poisson | Periodic)
            changed = replace(source, rate=absolute(source.rate))
    return replace(item, arrivals=changed)


def absolute_class(item: TrafficClass, rate: float | None) -> TrafficClass:
    """Return a class as a node of this rate holds it."""
    item = with_absolute_traffic(item, rate)
    with within(f"class {show(item.name)}"):
        return _absolute_part(item, rate)


def absolute_settings(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Return a node's buffer, shaper and queues at its rate."""
    rate, queues = settings["rate"], {}
    for name, queue in settings["queues"].items():
        with within(f"queue {show(name)}"):
            queues[name] = _absolute_part(queue, rate)
    own = {key: _absolute(settings[key], key, rate) for key in ("buffer", "shaper")}
    return {**own, "queues": Queues(queues), "_buffer_dimension": dimension_of(own["buffer"])}


def repr_as_given(node: Any) -> str:
    """Return a node's repr with its times and shares, so that a pasted one follows its rate too."""
    names = (item.name for item in fields(node) if item.repr)
    keywords = (f"{name}={_as_given(getattr(node, name))!r}" for name in names)
    return f"{type(node).__qualname__}({', '.join(keywords)})"


def _as_given(value: Any) -> Any:
    if isinstance(value, Queues):
        return Queues({name: _as_given(queue) for name, queue in value.items()})
    if isinstance(value, tuple):
        return tuple(map(_as_given, value))
    if keys := _FIELDS.get(type(value)):
        return replace(value, **{key: _as_given(getattr(value, key)) for key in keys})
    return value.given if isinstance(value, Derived) else value


def _absolute_part(part: _Part, rate: float | None) -> _Part:
    keys = next(keys for kind, keys in _FIELDS.items() if isinstance(part, kind))
    values = {key: _absolute(getattr(part, key), key, rate) for key in keys}
    is_same = all(value is getattr(part, key) for key, value in values.items())
    return part if is_same else replace(part, **values)


def _absolute(value: Any, field: str, rate: float | None) -> Any:
    if isinstance(value, RED | TokenBucket):
        with within(field):
            return _absolute_part(value, rate)
    given = value.given if isinstance(value, Derived) else value
    kind = dimension_of(given)
    if rate is None or not dimension_of(rate):
        if kind == "share":
            raise ModelError(
                f"{field} = {given!r} is a share of the node's rate, which must then be a bit "
                "rate; without units, give a plain number"
            )
        return given
    if kind == "share":
        amount = Derived(_product(given, rate), "bitrate", given)
    elif kind == "time":
        amount = Derived(_product(given, rate) / 8, "data", given)
    else:
        return value
    return parse(amount, f"at the node's rate, {field}", amount.dimension, zero=True)


def _product(first: float, second: float) -> float:
    """Multiply in decimal, so that 7% of 100 Mbps is the float that "7 Mbps" is."""
    return float(Fraction(repr(float(first))) * Fraction(repr(float(second))))

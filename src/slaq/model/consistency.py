"""Checks that a node's settings and its classes fit together."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from slaq.model.errors import ModelError
from slaq.model.fields import show, within
from slaq.model.queues import Placed
from slaq.model.sla import each_sla
from slaq.model.token_bucket import TokenBucket
from slaq.model.traffic import TrafficClass
from slaq.model.units import dimension_of, measured


class _Measure(NamedTuple):
    """A setting that can have a unit."""

    text: str
    kind: str  # of its owner: "class", "queue", or nothing for the node
    owner: str
    dimension: str | None
    is_size: bool  # whether it must be in the unit of sizes

    @property
    def described(self) -> str:
        return f"{self.text} of {self.kind} {show(self.owner)}" if self.kind else self.text


def _measures(classes: Sequence[TrafficClass], settings: Mapping[str, Any]) -> Iterator[_Measure]:
    def given(name: str, value: Any, kind: str, owner: str, is_size: bool) -> list[_Measure]:
        measure = _Measure(f"{name} = {value!r}", kind, owner, dimension_of(value), is_size)
        return [] if value is None else [measure]

    def amount(name: str, value: Any, kind: str = "", owner: str = "") -> list[_Measure]:
        """A count suits any model."""
        return given(name, value, kind, owner, True) if dimension_of(value) else []

    def bucket(name: str, value: Any, kind: str = "", owner: str = "") -> list[_Measure]:
        rate, burst = (None, None) if value is None else (value.rate, value.burst)
        rates = given(f"{name} rate", rate, kind, owner, False)
        return rates + given(f"{name} burst", burst, kind, owner, True)

    for item in classes:
        own = "class", item.name
        yield _Measure(f"size (mean {item.size.mean!r})", *own, item.size.dimension, True)
        yield _Measure(f"arrivals = {item.arrivals.rate!r}", *own, item.arrivals.dimension, False)
        yield from amount("buffer", item.buffer, *own)
        for sla in each_sla(item.sla):
            for key in ("delay", "jitter", "mean"):
                yield from given(f"sla {key}", getattr(sla, key), *own, False)
        yield from bucket("policer", item.policer, *own)
        yield from amount("red max", item.red and item.red.max, *own)
    yield from given("rate", settings["rate"], "", "", False)
    yield from given("quantum", settings["quantum"], "", "", True)
    yield from amount("buffer", settings["buffer"])
    yield from given("overhead", settings["overhead"] or None, "", "", True)
    yield from bucket("shaper", settings["shaper"])
    for name, queue in settings["queues"].items():
        yield from amount("buffer", queue.buffer, "queue", name)
        yield from bucket("shaper", queue.shaper, "queue", name)


def check_units(classes: Sequence[TrafficClass], settings: Mapping[str, Any]) -> None:
    """Raise ModelError unless there are units everywhere or nowhere, and of the right kinds."""
    measures, rate = list(_measures(classes, settings)), settings["rate"]
    with_unit = [item.described for item in measures if item.dimension is not None]
    without = [item.described for item in measures if item.dimension is None]
    if not with_unit:
        return
    if without:
        raise ModelError(
            f"mixed units: {without[0]} has no unit, but {with_unit[0]} has one; "
            "give units everywhere or nowhere"
        )
    if rate is None:
        expected = "time"
        mend = 'needs a link rate; give the node one, such as rate = "1 Gbps", or use times'
    else:
        expected = "data"
        mend = f'is a time, but the node has rate = {rate!r}; give a size such as "1500 B"'
    for item in measures:
        if item.is_size and item.dimension != expected:
            place = f"{item.kind} {show(item.owner)}: " if item.kind else ""
            raise ModelError(f"{place}{item.text} {mend}")


def check_mechanisms(
    classes: Sequence[TrafficClass], placed: Sequence[Placed], settings: Mapping[str, Any]
) -> None:
    """Raise ModelError if a bucket is too small for a packet, or a threshold has no buffer."""
    for item, queue in zip(classes, placed, strict=True):
        _check_burst("shaper", settings["shaper"], item, settings["overhead"])
        with within(f"class {show(item.name)}"):
            _check_burst("policer", item.policer, item, settings["overhead"])
        with within(f"queue {show(queue.name)}"):
            _check_burst("shaper", queue.settings.shaper, item, settings["overhead"])
            if queue.settings.alpha and settings["buffer"] is None:
                raise ModelError(
                    f"alpha = {queue.settings.alpha:g} is a multiple of what is free of the shared "
                    "buffer, but the node has none; give it a buffer"
                )


def _check_burst(
    field: str, bucket: TokenBucket | None, item: TrafficClass, overhead: float
) -> None:
    largest = item.size.largest + overhead
    if bucket is None or bucket.burst >= largest * (1 - 1e-12):
        return
    packet = f"the largest packet of class {show(item.name)}"
    if largest == math.inf:
        raise ModelError(
            f"{field} burst = {bucket.burst!r} is below {packet}, whose sizes have no bound; give "
            "it sizes that have one"
        )
    size = f"{measured(largest, item.size.dimension)!r}{' with the overhead' if overhead else ''}"
    raise ModelError(f"{field} burst = {bucket.burst!r} is below {packet}, {size}; raise the burst")

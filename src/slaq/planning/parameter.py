"""What `size` can vary: the rate, the traffic or a buffer."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

from slaq.model.errors import ModelError, UnstableError
from slaq.model.fields import choose, show
from slaq.model.network import Model, Network
from slaq.model.settings import MAX_BUFFER
from slaq.model.units import dimension_of, measured
from slaq.planning.changes import (
    load_of,
    ports,
    rate_of,
    with_buffer,
    with_rate,
    with_traffic,
)
from slaq.planning.goals import Goal
from slaq.simulation.route import Route

# Where a search starts. These are only first guesses: stable, yet with a queue to measure.
_FIRST_LOAD = 0.7
_FIRST_BUFFER = 16  # packets
# Where it ends. The loads go past 1, since a class can meet its SLA while others are overloaded.
_MOST_LOAD_BY_RATE, _MOST_LOAD_BY_TRAFFIC = 1e3, 10
# An SLA that fails even here is called impossible.
_MOST_SPEEDUP = 1e12  # over the rate at a load of 1
_LEAST_TRAFFIC = 1e-6  # as a factor on the present traffic
_BISECTION_RTOL = 2e-4  # well within a search's tolerance; each step only builds a model
_UNITS = {"bitrate": "bps", "data": "B", "time": "s", None: None}


@dataclass(frozen=True)
class Parameter:
    """The setting that `size` varies, and the range that it searches.

    A position is the value, or its negative if less is safer, as for traffic. So a larger position
    is always safer, and ``riskiest <= start <= safest``.
    """

    name: str
    unit: str | None
    build: Callable[[float], Model]  # from a value
    riskiest: float
    start: float
    safest: float
    goals: list[Goal]  # those that a safer position helps
    is_whole: bool = False  # whether only whole numbers will do
    overload: str | None = None  # what ends a network's range, just beyond `riskiest`

    def model(self, position: float) -> Model:
        return self.build(abs(position))

    def snap(self, position: float) -> float:
        """Round to a setting that can be printed in full, within the ends."""
        position = min(max(position, self.riskiest), self.safest)
        return math.floor(position) if self.is_whole else float(f"{position:.5g}")

    def beyond(self, position: float, fraction: float) -> float:
        """Return the position that is safer by a fraction, or by one whole unit."""
        step = max(fraction * abs(position), self.is_whole)
        return self.snap(position + step)

    def last_failing(self, fails: Callable[[float], object]) -> float | None:
        """Return about the safest position that fails a test, if some do and some do not."""
        low, high = self.riskiest, self.safest
        if not fails(low) or fails(high):
            return None
        while abs(low / high - 1) > _BISECTION_RTOL:
            middle = math.copysign(math.sqrt(low * high), low)
            low, high = (middle, high) if fails(middle) else (low, middle)
        return low

    def short_of_overload(self, fraction: float) -> Parameter:
        """Return the parameter with a range that ends a fraction before a network is refused.

        A class can meet its SLA until another overloads a node, and runs get ever longer there.
        """
        edge = None if self.name == "buffer" else self.last_failing(self._overload_at)
        if edge is None:
            return self
        least, overload = self.beyond(edge, fraction), self._overload_at(edge)
        return replace(self, riskiest=least, start=max(self.start, least), overload=overload)

    def _overload_at(self, position: float) -> str | None:
        model = self.model(position)
        if not isinstance(model, Network):
            return None
        targets = (model.index(goal.target) for goal in self.goals)
        try:  # routes with one last node depend on the same nodes
            for target in {model.routes[i][-1]: i for i in targets}.values():
                Route(model, target).require_steady(delivered=False)
        except UnstableError as error:
            return error.cause
        return None


def find_parameter(
    model: Model,
    goals: list[Goal],
    vary: str,
    node: str | None,
    target: str | None,
    unit: str | None,
) -> Parameter:
    vary = choose(vary, "vary", ("rate", "traffic", "buffer"))
    load = load_of(model, target, node)
    if unit is not None and vary != "buffer":
        raise ModelError(f'unit = {show(unit)} is for vary="buffer"; leave it out')
    if vary == "buffer":
        return _buffer(model, goals, node, target, unit)
    if vary == "traffic":
        if node is not None:
            raise ModelError(f"traffic belongs to classes, not to node {show(node)}; name no node")
        start = _FIRST_LOAD / load if target is None else min(1.0, _FIRST_LOAD / load)
        ends = _rounded(-_MOST_LOAD_BY_TRAFFIC / load, -start, -_LEAST_TRAFFIC * min(1, 1 / load))
        return Parameter(vary, None, partial(with_traffic, model, target), *ends, goals)
    if target is not None:
        raise ModelError(
            f"the rate is the link's, and not that of class {show(target)}; name no class, "
            'or vary "traffic" or "buffer"'
        )
    rate = rate_of(model, node)
    full = load * (rate or 1.0)
    ends = _rounded(full / _MOST_LOAD_BY_RATE, full / _FIRST_LOAD, full * _MOST_SPEEDUP)
    return Parameter(
        vary, _UNITS[dimension_of(rate)], partial(with_rate, model, node=node), *ends, goals
    )


def _buffer(
    model: Model, goals: list[Goal], node: str | None, target: str | None, unit: str | None
) -> Parameter:
    helped = [goal for goal in goals if goal.eps is None and target in (None, goal.target)]
    if not helped:
        owner = "no class has a" if target is None else f"class {show(target)} has no"
        raise ModelError(f"{owner} loss target to size a buffer for; add sla = {{ loss = 1e-7 }}")
    owners = [
        owner
        for port in ports(model, node)
        for owner in ([port] if target is None else [x for x in port.classes if x.name == target])
    ]
    dimension = next(filter(None, (dimension_of(owner.buffer) for owner in owners)), None)
    if unit is not None:
        dimension = "data" if choose(unit, "unit", ("packets", "bytes")) == "bytes" else None
    if dimension == "data" and model.classes[0].size.dimension != "data":
        raise ModelError('a buffer in bytes needs sizes such as "1500 B"; size it in packets')
    packet = 1.0
    if dimension is not None:
        packet = max(item.size.mean for item in model.classes if target in (None, item.name))

    def build(value: float) -> Model:
        return with_buffer(model, node, target, measured(value, dimension))

    is_whole = dimension != "time"
    ends = (0.0, _FIRST_BUFFER * packet, MAX_BUFFER * packet)
    low, start, high = map(math.ceil, ends) if is_whole else _rounded(*ends)
    return Parameter(
        "buffer", _UNITS[dimension] or "packets", build, low, start, high, helped, is_whole
    )


def _rounded(low: float, start: float, high: float) -> tuple[float, float, float]:
    return float(f"{low:.3g}"), float(f"{start:.5g}"), float(f"{high:.3g}")

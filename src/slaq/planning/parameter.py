"""What `size` can vary: the rate, the traffic, a count, a buffer or a token bucket."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

from slaq.model.errors import ModelError, UnstableError
from slaq.model.fields import choose, show
from slaq.model.network import Model, Network
from slaq.model.settings import MAX_BUFFER
from slaq.model.stability import policed
from slaq.model.traffic import MAX_AT_ONCE, MAX_COUNT
from slaq.model.units import dimension_of, measured
from slaq.planning.changes import load_of, rate_of, usable_part, with_rate, with_traffic
from slaq.planning.display import unit_of
from slaq.planning.goals import Goal
from slaq.planning.varied import BUCKET_SETTINGS, Place, Varied
from slaq.simulation.route import Route

SIZED = ("rate", "traffic", "buffer", "count", *BUCKET_SETTINGS)

# Where a search starts. These are only first guesses: stable, yet with a queue to measure.
_FIRST_LOAD = 0.7
_FIRST_BUFFER = 16  # packets
# Where it ends. The loads go past 1, since a class can meet its SLA while others are overloaded.
_MOST_LOAD_BY_RATE, _MOST_LOAD_BY_TRAFFIC = 1e3, 10
# An SLA that fails even here is called impossible.
_MOST_SPEEDUP = 1e12  # over the rate at a load of 1
_LEAST_TRAFFIC = 1e-6  # as a factor on the present traffic
_MOST_POLICER_RATE = 1e6  # over its class's mean; sources have no link, so no rate bounds theirs
# A burst's range ends at the larger of these. Runs grow with the time that a bucket takes to fill.
_MOST_BURST_PACKETS, _MOST_BURST_GROWTH = 10_000, 100
_ABOVE_OVERLOAD = 1.01  # over its traffic, the least rate of a shaper that must keep up
_BISECTION_RTOL = 2e-4  # well within a search's tolerance; each step only builds a model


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
    is_floored: bool = False  # whether `riskiest` is the least valid value, and so an answer
    overload: str | None = None  # what ends a network's range, just beyond `riskiest`
    factor: str = ""  # words to follow a value, if it is a factor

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
        return math.ceil(low) if self.is_whole else low

    def short_of_overload(self, fraction: float) -> Parameter:
        """Return the parameter with a range that ends a fraction before a network is refused.

        A class can meet its SLA until another overloads a node, and runs get ever longer there.
        """
        edge = None if self.is_floored else self.last_failing(self._overload_at)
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


def find_parameter(model: Model, goals: list[Goal], varied: Varied, unit: str | None) -> Parameter:
    vary, node, target, _ = varied
    load = load_of(model, target, node)
    if unit is not None and vary != "buffer":
        raise ModelError(f'unit = {show(unit)} is for vary="buffer"; leave it out')
    if vary == "buffer":
        return _buffer(model, goals, varied, unit)
    if vary == "count":
        return _count(model, goals, varied, load)
    if vary in BUCKET_SETTINGS:
        return _bucket(model, goals, varied)
    if vary == "traffic":
        start = _FIRST_LOAD * usable_part(model) / load
        start = start if target is None else min(1.0, start)
        safest = min(start, _LEAST_TRAFFIC * min(1, 1 / load))
        ends = _rounded(-_MOST_LOAD_BY_TRAFFIC / load, -start, -safest)
        build = partial(with_traffic, model, target)
        return Parameter(vary, None, build, *ends, goals, factor=" times the traffic")
    rate = rate_of(model, node)
    full = load * (rate or 1.0)
    ends = _rounded(full / _MOST_LOAD_BY_RATE, full / _FIRST_LOAD, full * _MOST_SPEEDUP)
    factor = " times the rates" if isinstance(model, Network) and node is None else ""
    build = partial(with_rate, model, node=node)
    return Parameter(vary, unit_of(dimension_of(rate)), build, *ends, goals, factor=factor)


def _count(model: Model, goals: list[Goal], varied: Varied, load: float) -> Parameter:
    assert varied.target is not None
    item = model.classes[model.index(varied.target)]
    most = min(
        MAX_AT_ONCE // item.batch if item.is_clocked else MAX_COUNT,
        math.ceil(_MOST_LOAD_BY_TRAFFIC * item.count / load) + 1,
    )

    def build(value: float) -> Model:
        return varied.build(model, math.floor(value))

    return Parameter("count", None, build, -most, -min(item.count, most), -1, goals, is_whole=True)


def _buffer(model: Model, goals: list[Goal], varied: Varied, unit: str | None) -> Parameter:
    places = varied.places(model)
    helped = _helped(goals, varied, places) if varied.owner else [x for x in goals if x.eps is None]
    if not helped:
        owner = f"{varied.owner} has no" if varied.owner else "no class has a"
        raise ModelError(f"{owner} loss target to size a buffer for; add sla = {{ loss = 1e-7 }}")
    dimension = next(filter(None, (dimension_of(varied.present(x)) for x in places)), None)
    if unit is not None:
        dimension = "data" if choose(unit, "unit", ("packets", "bytes")) == "bytes" else None
    if dimension == "data" and model.classes[0].size.dimension != "data":
        raise ModelError('a buffer in bytes needs sizes such as "1500 B"; size it in packets')
    packet = 1.0
    if dimension is not None:
        packet = max(x.port.classes[i].size.mean for x in places for i in x.members)

    def build(value: float) -> Model:
        return varied.build(model, measured(value, dimension))

    is_whole, unit = dimension != "time", unit_of(dimension) or "packets"
    ends = (0.0, _FIRST_BUFFER * packet, MAX_BUFFER * packet)
    low, start, high = map(math.ceil, ends) if is_whole else _rounded(*ends)
    return Parameter("buffer", unit, build, low, start, high, helped, is_whole, is_floored=True)


def _bucket(model: Model, goals: list[Goal], varied: Varied) -> Parameter:
    """More tokens help the bucket's own classes, and can only hurt the others.

    So the least is sought if its own have goals that it helps, and otherwise the greatest.
    """
    places = varied.places(model)
    helped, presents = _helped(goals, varied, places), [varied.present(x) or 0.0 for x in places]
    dimension, present = dimension_of(presents[0]), float(max(presents))

    def build(value: float) -> Model:
        return varied.build(model, measured(value, dimension))

    is_whole = dimension == "data"
    if varied.key == "burst":
        low, start = max(map(_largest_packet, places)), present
        high = max(_MOST_BURST_PACKETS * low, _MOST_BURST_GROWTH * present)
        if is_whole:
            low, start, high = map(math.ceil, (low, start, high))
    else:
        low, start, high = _bucket_rates(model, varied, places, None if helped else present)
    name, unit = varied.name, unit_of(dimension)
    if not helped:
        return Parameter(name, unit, build, -high, -start, -low, goals, is_whole)
    return Parameter(name, unit, build, low, start, high, helped, is_whole, varied.key == "burst")


def _largest_packet(place: Place) -> float:
    return max(place.port.classes[i].size.largest for i in place.members) + place.port.overhead


def _bucket_rates(
    model: Model, varied: Varied, places: list[Place], present: float | None
) -> tuple[float, float, float]:
    """Return the least, the first and the greatest. A search upward starts at the `present`."""
    is_shaper = varied.mechanism == "shaper"
    links = [(x.port.rate or 1.0) * x.port.servers for x in places]
    offered = max(
        link * math.fsum((policed(x.port) if is_shaper else x.port.loads)[i] for i in x.members)
        for x, link in zip(places, links, strict=True)
    )
    high = max(links) if is_shaper else offered * _MOST_POLICER_RATE
    low = min(offered, high) / _MOST_LOAD_BY_RATE
    is_limited = all(x.port.is_limited(i) for x in places for i in x.members)
    if present and is_shaper and isinstance(model, Network) and not is_limited:
        low = min(offered * _ABOVE_OVERLOAD, high)  # A network is refused once a queue overloads.
    start = min(max(present or offered / _FIRST_LOAD, low), high)
    return float(f"{low:.5g}"), float(f"{start:.5g}"), float(f"{high:.5g}")


def _helped(goals: list[Goal], varied: Varied, places: list[Place]) -> list[Goal]:
    """Return the goals of its own classes; of a limit that drops, only those on loss."""
    names = {x.port.classes[i].name for x in places for i in x.members}
    delays = varied.mechanism == "shaper"
    return [goal for goal in goals if goal.target in names and (delays or goal.eps is None)]


def _rounded(low: float, start: float, high: float) -> tuple[float, float, float]:
    return float(f"{low:.3g}"), float(f"{start:.5g}"), float(f"{high:.3g}")

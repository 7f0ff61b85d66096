"""The longest delay along a route, in a first tier that has only streams with offsets.

Lower tiers and random sizes make each packet's times uncertain. So each packet of one hyperperiod
is followed from node to node with the earliest and the latest time at which it can be there. It
leaves at the latest if all come ahead of it that can, behind a lower tier's longest packet.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from slaq.model.distributions import Array, Distribution
from slaq.model.traffic import MAX_CLASSES
from slaq.simulation.route import Route
from slaq.simulation.system import System

MOST_PACKETS = 200_000  # in a hyperperiod, that are gone through; more would take a while
_MOST_TOLERANCES = 1e12  # in a hyperperiod, beyond which rounding would upset an instant's order


class _Times(NamedTuple):
    """By packet of one class, in their order."""

    earliest: Array
    latest: Array
    is_whole: bool = True  # whether none can have been dropped so far


def is_fifo_first(system: System) -> bool:
    """Return whether the first tier is one FIFO queue, which its one server keeps up with."""
    port, own = system.port, system.tiers == 0
    return bool(
        port.servers == 1
        and port.disciplines[0] == "fifo"
        and not port.controls.is_shaped
        and system.stable[own].all()
        and largest_sizes(system)[own] @ system.rates[own] <= port.speed
    )


def largest_sizes(system: System) -> Array:
    return np.where(system.rates > 0, [x.largest + system.node.overhead for x in system.sizes], 0)


def least_size(law: Distribution) -> float:
    return min(law.atoms) if law.is_discrete else 0.0


def blocking(system: System) -> float:
    """Return the longest packet that the first tier may have to wait for."""
    lower = largest_sizes(system)[system.tiers > 0]
    return 0.0 if system.port.preemptive else float(lower.max(initial=0))


def has_room(system: System, index: int, work: float) -> bool:
    """Return whether a class of the first tier is never dropped, if it finds this work at most."""
    node, own = system.node, np.flatnonzero(system.tiers == 0).tolist()
    item, queue = node.classes[index], node.placed[index].settings
    is_shared = node.buffer is not None and len(own) < len(node.classes)
    if work == math.inf or item.policer or item.red or queue.alpha or is_shared:
        return False
    least = min(least_size(system.sizes[i]) for i in own) + node.overhead
    packets, size = system.limits[[index, -1]].min(axis=0)
    fits_packets = packets == math.inf or work + least <= packets * least
    return bool(fits_packets and work + system.sizes[index].largest <= size)


def longest_on_route(route: Route) -> tuple[float, bool]:
    """Return a bound on the target's delay without the links, and whether it is never dropped."""
    clock, target, unknown = route.clock, route.target, (math.inf, False)
    if clock is None or target is None:
        return unknown
    span = clock.hyperperiod * clock.tick
    clocked = sum(system.rates[x.cls] for system in route.sources for x in system.timetable)
    if clocked * span > MOST_PACKETS or span > _MOST_TOLERANCES * clock.tolerance:
        return unknown
    known: dict[int, _Times] = {}
    sent, spent = np.zeros(0), 0.0
    for hop, system in enumerate(route.systems):
        members = route.members[hop]
        for stream in route.sources[hop].timetable:
            times: Array = np.arange(0, clock.hyperperiod, stream.beat.period) * clock.tick
            # At one instant they go by class.
            times += stream.beat.offset + clock.tolerance * stream.cls / MAX_CLASSES
            times = times.repeat(stream.batch)
            known[members[stream.cls]] = _Times(times, times)
            sent = times if members[stream.cls] == target else sent
        coming = {i: known.pop(index) for i, index in enumerate(members) if index in known}
        own = np.flatnonzero(system.tiers == 0).tolist()
        is_bounded = is_fifo_first(system) and blocking(system) < math.inf
        if not (is_bounded and all(i in coming for i in own)):
            continue
        for i, gone in _departures(system, {i: coming[i] for i in own}, span).items():
            lag, slack = route.lag_after(hop, members[i]), 2 * clock.tolerance
            known[members[i]] = gone._replace(
                earliest=gone.earliest + lag - slack, latest=gone.latest + lag + slack
            )
            if members[i] == target:
                service = (least_size(system.sizes[i]) + system.node.overhead) / system.port.speed
                spent += lag + service * (route.metric == "wait")
    if target not in known:
        return unknown
    return float((known[target].latest - sent).max() - spent), known[target].is_whole


def _departures(system: System, coming: dict[int, _Times], span: float) -> dict[int, _Times]:
    """Return by class when its packets leave."""
    speed, longest = system.port.speed, largest_sizes(system) / system.port.speed
    early = _Work([(x.earliest, longest[i]) for i, x in coming.items()], span)
    late = _Work([(x.latest, longest[i]) for i, x in coming.items()], span)
    # A busy period that starts at s holds nothing that surely came before s.
    starts = np.concatenate([late.times - span, late.times])
    before = np.concatenate([late.sums[:-1] - late.total, late.sums[:-1]])
    leads = np.maximum.accumulate(starts - before)
    found = {}
    for i, (earliest, latest, is_whole) in coming.items():
        turns, rest = np.divmod(latest, span)
        lead = leads[np.searchsorted(starts, rest, side="right") - 1] + turns * (span - late.total)
        others = early.by(latest) - _Work([(earliest, longest[i])], span).by(latest)
        own = longest[i] * np.arange(1, len(latest) + 1)
        last = lead + others + own + blocking(system) / speed
        is_whole &= has_room(system, i, float((last - earliest).max() - longest[i]) * speed)
        # It is no sooner than if its class had the link to itself, unless some was dropped.
        shortest = (least_size(system.sizes[i]) + system.node.overhead) / speed
        steps = shortest * np.arange(len(earliest)) * is_whole
        first = np.maximum.accumulate(earliest - steps) + steps + shortest
        found[i] = _Times(first, last, is_whole)
    return found


class _Work:
    """The service time of some packets that repeat in each hyperperiod, counted from the first."""

    def __init__(self, parts: list[tuple[Array, float]], span: float) -> None:
        turns, times = np.divmod(np.concatenate([x for x, _ in parts]), span)
        services = np.concatenate([np.full(len(x), service) for x, service in parts])
        order = np.argsort(times)
        self.span, self.times, self.total = span, times[order], services.sum()
        self.sums = np.append(0, np.cumsum(services[order])) - turns @ services

    def by(self, times: Array) -> Array:
        turns, rest = np.divmod(times, self.span)
        return np.asarray(turns * self.total + self.sums[self.times.searchsorted(rest, "right")])

"""The classes that matter along a route, but are so thin that luck seldom brings one packet.

A tilt favours the one cheapest way to a delay, and at a light load leaves the others as rare as
they were. A crowd makes a packet or two of each such class likely, at its true sizes.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from slaq.caching import cached_property
from slaq.estimation.clock import check_time
from slaq.estimation.giants import LONG
from slaq.estimation.network.giants import Giants
from slaq.estimation.network.ways import Ways
from slaq.estimation.theory import LIGHT
from slaq.estimation.twist import RenewalTwist

_THIN = 0.01  # a class's load
_MEETINGS = 50  # of a tag with a class that only the main line can bring
_NEGLIGIBLE = 1e-3  # of the tail
_PACKETS = 1.5  # of a whole crowd, in its window
_ALIKE = 10  # the ratio of windows that one crowd serves well


class Member(NamedTuple):
    window: float  # how long before the tag a packet of its can come and still matter
    number: int  # in the network
    load: float
    part: float  # about the most tail probability that it accounts for


class Crowd(NamedTuple):
    """Classes that share a switch."""

    indexes: list[int]
    window: float

    def rate(self, time: float = 0) -> float:
        """Return each class's rate, for a stretch that lasts at least this `time`."""
        return min(_PACKETS / len(self.indexes), 0.7) / max(self.window, time)


@dataclass(frozen=True)
class Crowds:
    """The crowds for a tag that is under way for `delay`, of which `wait` is not its service."""

    ways: Ways
    giants: Giants
    delay: float
    wait: float

    @cached_property
    def _members(self) -> list[Member]:
        ways, everyone = self.ways, [self._member(index) for index in self.ways.stops]
        least = _NEGLIGIBLE * ways.eps
        chosen = {
            item.number
            for item in everyone
            if item.load < _THIN and item.part > max(math.exp(LONG) * item.load * ways.eps, least)
        }
        # At a light node a delay takes only a few packets, and any of its classes can supply them.
        light = [theory.system.loads.sum() < LIGHT for theory in ways.theories]
        for step, hop in enumerate(ways.route.hop_at):
            if all(light) or (light[step] and chosen & set(ways.route.members[hop])):
                chosen |= set(ways.route.members[hop])
        return sorted(item for item in everyone if item.number in chosen)

    def _member(self, index: int) -> Member:
        check_time()
        ways, route = self.ways, self.ways.route
        stops = [(ways.theories[step].system, i) for step, i in ways.stops[index]]
        load = max(float(system.loads[i]) for system, i in stops)
        law = stops[0][0].sizes[stops[0][1]]
        size = law.largest if law.is_bounded else law.mean
        names = [name for name in route.network.routes[index] if name in route.step_of]
        window = sum(size / route.network.node(name).speed for name in names)
        window /= min(max(1 - system.loads.sum(), 0.1) for system, _ in stops)
        depth = ways.tilts[0].depth
        price = max(ways.decay * (not ways.is_loss), depth / self.wait)
        longest = sum(size / system.node.speed for system, _ in stops)
        part = load * ways.eps * math.exp(min(price * longest, depth))
        as_giant = [x.worth for x in self.giants.streams if route.members[x.hop][x.local] == index]
        return Member(window, index, load, max(part, min(sum(as_giant) * ways.eps, load)))

    def _can_crowd(self, member: Member) -> bool:
        """No tilt can cut short a renewal gap that has begun."""
        hop, local = self.ways.entry(member.number)
        return not isinstance(self.ways.route.systems[hop].twists[local], RenewalTwist)

    @cached_property
    def crowds(self) -> list[Crowd]:
        """One crowd, or two if short packets would swamp the long window of others."""
        groups = [list(filter(self._can_crowd, self._members))]
        logs = np.log([item.window for item in groups[0]])
        if len(logs) and logs[-1] - logs[0] > math.log(_ALIKE):
            count = int(np.searchsorted(logs, (logs[0] + logs[-1]) / 2))
            groups = [groups[0][:count], groups[0][count:]]
        return [Crowd([x.number for x in group], group[-1].window) for group in groups if group]

    @cached_property
    def is_likely(self) -> bool:
        """Whether the crowds may well account for much of the tail."""
        members = [item for item in self._members if self._can_crowd(item)]
        is_light = all(item.system.loads.sum() < LIGHT for item in self.ways.theories)
        return any(is_light or item.part > 0.2 * self.ways.eps for item in members)

    @property
    def least_trials(self) -> float:
        """The trials in which the main line meets the classes that no crowd can hold."""
        others = (item for item in self._members if item.number != self.ways.route.target)
        return max((_MEETINGS / x.load for x in others if not self._can_crowd(x)), default=0.0)

    def hidden(self, duration: float) -> float:
        """Return the tail that packets can add which are too long for trials of this duration."""
        members = filter(self._can_crowd, self._members)
        return sum(item.part for item in members if item.window > duration)

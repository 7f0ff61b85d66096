"""The large packets that can make a delay along a route, and where they have to be drawn."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from slaq.caching import cached_property
from slaq.estimation.clock import check_time
from slaq.estimation.giants import LONG, Strata, find_strata, large_sizes
from slaq.estimation.network.ways import Ways
from slaq.estimation.theory import LIGHT
from slaq.model.distributions import Array

_NEGLIGIBLE = 1e-7  # of the tail from one giant, as several together can make far more
_MISSED = 1e-3  # of the giants' part of the tail may begin before a trial


class Stream(NamedTuple):
    """One class's sizes as one node draws them."""

    hop: int
    local: int
    steps: list[int]  # of the route, at which they count
    cost: float  # the delay that a unit of size can add
    lead: float  # about how long before the tag such a packet must come
    shares: Array  # of the strata
    worth: float  # about its part in the tail


@dataclass(frozen=True)
class Giants:
    """The giants that matter for a delay `level`, or for a loss."""

    ways: Ways
    level: float

    def strata(self, hop: int) -> Strata:
        return self._strata[hop]

    @cached_property
    def _strata(self) -> dict[int, Strata]:
        route, strata = self.ways.route, {}
        for hop in {hop for hop, *_ in self._candidates}:
            check_time()
            system = route.systems[hop]
            spare = max(1 - system.loads.sum(), 0.02)
            strata[hop] = find_strata(
                system, self.ways.eps, spare, np.full(len(system.sizes), np.inf)
            )
        return strata

    @cached_property
    def _candidates(self) -> list[tuple[int, int, list[tuple[int, int]]]]:
        """The node and class of each stream that no steady tilt covers, and its stops."""
        ways, route, found = self.ways, self.ways.route, []
        tilted = {way.step for way in ways.backlogs} | {way.step for way in ways.overflows}
        for index, stops in ways.stops.items():
            parts = [(*ways.entry(index), stops)]
            if route.network.redraw_sizes:
                parts = [(route.hop_at[step], i, [(step, i)]) for step, i in stops]
            for hop, local, own in parts:
                (step, i), law = own[0], ways.tilts[hop].laws[local]
                theory = ways.theories[step]
                covered = step in tilted and (theory.own[i] or theory.above[i]) and len(own) == 1
                covered &= theory.system.loads.sum() >= LIGHT
                plain = theory.system.node.servers == 1 and not law.is_heavy and not ways.is_loss
                rare = not law.is_bounded or law.survival(law.largest / 2) < 0.03
                if rare and not (covered and plain):
                    found.append((hop, local, own))
        return found

    @cached_property
    def streams(self) -> list[Stream]:
        streams = [self._stream(*candidate) for candidate in self._candidates]
        return [item for item in streams if item.worth > _NEGLIGIBLE]

    def _stream(self, hop: int, local: int, stops: list[tuple[int, int]]) -> Stream:
        check_time()
        ways, steps = self.ways, [step for step, _ in stops]
        bounds, rates, _ = self.strata(hop)
        sizes, law = bounds[1:], ways.route.systems[hop].sizes[local]
        # Only a class in the target's queue, or behind it, goes on ahead of the tag.
        costs = [1 / ways.theories[step].reach(1.0) for step in steps]
        cost = max(costs) if ways.is_loss else sum(costs)
        if ways.is_loss:
            cost = 1 / max(min(way.theory.reach(1.0) for way in ways.overflows), law.mean)
        reach = max(self.level / cost, bounds[0])
        times = self._time_before(hop, local, steps[0]) * reach
        spare = min(max(1 - ways.theories[s].system.loads.sum(), 0.05) for s in steps)
        speed = min(ways.theories[step].system.node.speed for step in steps)
        beyond = float(law.survival(reach)) / max(float(law.survival(1.25 * reach)), 1e-300)
        excess = reach / 4 / math.log(beyond) if beyond > 1.01 else law.second_moment / law.mean
        lead = min(max(excess, law.mean), 2 * reach) / speed / spare
        # Chernoff's bound on the chance of the level after such a packet.
        chance = np.exp(np.minimum(ways.decay * (sizes * cost - self.level), 0))
        chance = np.where(ways.decay > 0, chance, np.minimum(sizes / reach, 1) ** 8)
        parts = rates[local] * chance * np.maximum(lead, sizes / speed) / ways.eps
        if law.is_bounded:
            parts *= ways.decay * sizes * cost > LONG
        shares = (rates[local] > 0) * (np.sqrt(parts / (parts.max(initial=0) or 1)) + 0.2)
        shares /= np.maximum(sizes / reach, 1) ** (1 if law.is_heavy else 8)
        shares /= shares.sum() or 1
        return Stream(hop, local, steps, cost, lead + times, shares, float(parts.sum()))

    def _time_before(self, hop: int, local: int, step: int) -> float:
        """Return the time that a unit of size takes to get from a node to a step of the route."""
        route = self.ways.route
        names = route.network.routes[route.members[hop][local]]
        before = names[names.index(route.names[hop]) : names.index(route.path[step])]
        return sum(1 / route.network.node(name).speed for name in before)

    @cached_property
    def decay(self) -> float | None:
        """The eta beyond which a giant is likelier than a build-up; None if no giant matters."""
        rates: list[float] = [math.inf]
        for item in self.streams:
            tilts = self.ways.tilts[item.hop]
            if not tilts.laws[item.local].is_bounded:
                rates.append(
                    tilts.most[item.local] / item.cost * (not tilts.laws[item.local].is_heavy)
                )
        return float(min(rates)) if self.streams else None

    def duration(self) -> float:
        """Return how long before the tag a giant may have to come."""
        times = [6 * item.lead for item in self.streams]
        for item in self.streams:
            ages, hidden = self._ages(item)
            count = int(np.count_nonzero(hidden > _MISSED * hidden[0]))
            times.append(ages[min(count, len(ages) - 1)])
        return float(max(times, default=0))

    def hidden(self, duration: float) -> float:
        """Return the tail that giants can add which are too old for a trial, or too large."""
        total = sum(self.strata(hop).hidden for hop in {item.hop for item in self.streams})
        for item in self.streams:
            if self.ways.tilts[item.hop].laws[item.local].is_heavy:
                total += float(np.interp(duration, *self._ages(item), right=0))
        return total

    def _ages(self, item: Stream) -> tuple[Array, Array]:
        """Return rising ages, and the tail that is due to giants that came longer ago."""
        check_time()
        system = self.ways.route.systems[item.hop]
        sizes, above, _ = large_sizes(system, self.ways.eps, 0.02)
        there = [self.ways.theories[step].system for step in item.steps]
        drain = min(x.node.speed * max(1 - x.loads.sum(), 0.02) for x in there)
        ages = np.maximum(sizes - self.level / item.cost, 0) / drain
        parts = above[item.local] * np.diff(ages, append=ages[-1])
        return ages, np.cumsum(parts[::-1])[::-1]

"""The part of a network that can affect one class, and its flat description for the core."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from slaq.caching import cached_property
from slaq.model.distributions import Array
from slaq.model.errors import ModelError, StarvedError, UnstableError
from slaq.model.fields import show, within
from slaq.model.network import Network
from slaq.model.stability import carried_loads, shares, stable
from slaq.simulation.clock import OutOfTime
from slaq.simulation.offsets import SharedClock, shared_clock
from slaq.simulation.settling import settling_time, warmup_arrivals
from slaq.simulation.steady import measured_passing, require_tokens
from slaq.simulation.system import MOST_WAITING, ModelSpec, System

_BLOCK = 512  # packets in one turn through the nodes
# A delay is lost to rounding if a double's step at the links' delay is this part of a service time,
# and it lies within so many steps of that.
_COARSE_STEP, _FEWEST_STEPS = 1e-4, 1e5
_SIMULTANEOUS = 1e-11  # of the horizon: times that differ by less do so only by rounding


class LegSpec(NamedTuple):
    """One class at one node; see `Leg` in `_kernel/network/network.pxd`."""

    cls: int
    step: int
    link: int
    next_cls: int


class HopSpec(NamedTuple):
    model: ModelSpec  # with the classes that enter here for its traffic
    legs: list[LegSpec]
    links: range  # those that lead here


class NetworkSpec(NamedTuple):
    """See `_kernel/network/network.pxd`."""

    hops: list[HopSpec]
    lags: list[float]
    redraw: bool
    tolerance: float
    block: float
    horizon: float
    arrival_rate: float
    target: int | None
    propagation: Array  # by step of the target's route
    offsets: Array  # by class


@dataclass(frozen=True, eq=False)
class Route:
    """The nodes on a class's route and all that feed them; for the target None, every node.

    A node's step is the first on the route that it can affect. Nodes are in the order of those.
    """

    network: Network
    target: int | None
    metric: str = "sojourn"

    @cached_property
    def path(self) -> tuple[str, ...]:
        return () if self.target is None else self.network.routes[self.target]

    @cached_property
    def step_of(self) -> dict[str, int]:
        """By name, each node's step."""
        order = [hop.name for hop in self.network.order]
        if self.target is None:
            return dict.fromkeys(order, 0)
        steps = {name: step for step, name in enumerate(self.path)}
        links = {link for route in self.network.routes for link in pairwise(route)}
        for name in reversed(order):
            later = [steps[after] for before, after in links if before == name and after in steps]
            if later and name not in steps:
                steps[name] = min(later)
        return {
            name: steps[name]
            for name in sorted(filter(steps.__contains__, order), key=steps.__getitem__)
        }

    @cached_property
    def names(self) -> list[str]:
        return list(self.step_of)

    @cached_property
    def hop_at(self) -> list[int]:
        """By step, the node."""
        return list(map(self.names.index, self.path))

    @cached_property
    def members(self) -> list[list[int]]:
        """By node, the network's numbers of its classes."""
        routes = self.network.routes
        return [[i for i, route in enumerate(routes) if name in route] for name in self.names]

    @cached_property
    def entering(self) -> list[Array]:
        """By node and class there, whether that is where it comes in."""
        pairs = zip(self.names, self.members, strict=True)
        return [np.array([self.network.routes[i][0] == name for i in own]) for name, own in pairs]

    @cached_property
    def systems(self) -> list[System]:
        """Each node by itself, as if its traffic came straight from the sources."""
        return [
            replace(
                System.offered(self.network.node(name)),
                target=self.local(index, self.target),
                network_clock=self.clock and self.clock._replace(shift=self._shifts[index]),
            )
            for index, name in enumerate(self.names)
        ]

    @cached_property
    def clock(self) -> SharedClock | None:
        return shared_clock(map(self.network.node, self.names))

    @cached_property
    def sources(self) -> list[System]:
        """Each node with no arrivals but those that enter there."""
        pairs = zip(self.systems, self.entering, strict=True)
        return [replace(system, rates=system.rates * entering) for system, entering in pairs]

    def local(self, hop: int, index: int | None) -> int | None:
        """Return the number at a node of one of the network's classes, if it passes there."""
        return self.members[hop].index(index) if index in self.members[hop] else None

    @property
    def is_one_node(self) -> bool:
        """Whether the methods of one node serve, as only a constant is to be added to theirs."""
        return len(self.names) == 1

    @cached_property
    def busiest(self) -> System:
        """The most heavily loaded node of the route."""
        systems = [self.systems[i] for i in self.hop_at] or self.systems
        return max(systems, key=lambda system: system.loads.sum())

    @cached_property
    def arrival_rate(self) -> float:
        return sum(system.arrival_rate for system in self.sources)

    def arrivals_for(self, needed: Callable[[System], float]) -> float:
        """Return the network's arrivals in which every node gets as many as it needs."""
        return max(needed(x) / x.arrival_rate for x in self.systems) * self.arrival_rate

    @property
    def offset(self) -> float:
        """What the links add to every delay of the target."""
        return math.fsum(self.propagation)

    @cached_property
    def propagation(self) -> Array:
        """By step, the delay of the link. It is no part of a wait."""
        names = self.names if self.is_one_node else self.path
        delays = [float(self.network.hop(name).delay) for name in names]
        return np.array(delays, float) if self.metric == "sojourn" else np.zeros(len(delays))

    def require_resolved(self, delays: Iterable[float]) -> None:
        """Refuse a delay that rounding cannot tell from the links' own, if that moves its tail."""
        offset, system = self.offset, self.busiest
        step = math.ulp(offset)
        service = system.service_time(system.target or 0)
        for delay in delays:
            if step > _COARSE_STEP * service and abs(delay - offset) < _FEWEST_STEPS * step:
                raise ModelError(
                    f"the links' delay of {offset:g} so dwarfs the service time of {service:g} "
                    f"that the queueing in a delay of {delay!r} is lost to rounding; set the "
                    "links' delays to 0, and ask about the rest"
                )

    @property
    def restarts(self) -> bool:
        return sum(system.periodic_streams for system in self.sources) > 1

    @cached_property
    def _links(self) -> list[tuple[int, int]]:
        """The links between these nodes, as pairs of the far end and the near one. Packets that
        reach a node at one instant go in this order."""
        index = {name: i for i, name in enumerate(self.names)}
        links = {link for route in self.network.routes for link in pairwise(route)}
        pairs = [(index[after], index[before]) for before, after in links if after in index]
        return sorted(pairs, key=lambda pair: (pair[0], self.places[pair[1]]))

    @cached_property
    def places(self) -> list[int]:
        """By node, its place in the user's list, which does not depend on the target."""
        return list(map([hop.name for hop in self.network.nodes].index, self.names))

    @cached_property
    def _delays(self) -> list[float]:
        return [float(self.network.hop(name).delay) for name in self.names]

    @cached_property
    def _shifts(self) -> list[float]:
        """By node, how far its clock is set back: by the time that packets take to get there."""
        delays = self._delays
        clocks = [0.0] * len(delays)
        for i in reversed(range(len(delays))):
            ends = [clocks[far] for far, near in self._links if near == i]
            clocks[i] = max(ends, default=delays[i]) - delays[i]
        for i in range(len(delays)):
            arrivals = [clocks[near] + delays[near] for far, near in self._links if far == i]
            clocks[i] = min(arrivals, default=clocks[i])
        return clocks

    @cached_property
    def _lags(self) -> list[float]:
        """By link, what is left of its delay between those clocks. That is nothing, unless two ways
        between two nodes differ."""
        clocks, delays = self._shifts, self._delays
        return [max(clocks[near] + delays[near] - clocks[far], 0) for far, near in self._links]

    def lag_after(self, hop: int, index: int) -> float:
        """Return that lag for the link on which one of the network's classes leaves a node."""
        route = self.network.routes[index]
        later = [
            name for name in route[route.index(self.names[hop]) + 1 :][:1] if name in self.names
        ]
        return self._lags[self._links.index((self.names.index(later[0]), hop))] if later else 0.0

    @cached_property
    def carried(self) -> list[System]:
        """Each node with what the overloaded nodes before it let through."""
        loads = carried_loads(self.network)
        return [
            replace(
                x,
                rates=x.rates * np.maximum(np.divide(loads[name], x.node.loads), 1e-9),
                passing=measured_passing(System.offered(x.node)),
            )
            for name, x in zip(self.names, self.systems, strict=True)
        ]

    @cached_property
    def warmup(self) -> int:
        """The arrivals after which the empty start no longer shows at any node."""
        times = [0.0] * len(self.names)
        for i, system in enumerate(self.carried):
            pairs = zip(self._links, self._lags, strict=True)
            fed = max((times[near] + lag for (far, near), lag in pairs if far == i), default=0)
            times[i] = fed + 2 * settling_time(replace(system, target=None))
        return warmup_arrivals(max(times) * self.arrival_rate, self.sources)

    @cached_property
    def spec(self) -> NetworkSpec:
        network = self.network
        horizon = min(system.spec.horizon for system in self.sources)
        tolerance = _SIMULTANEOUS * horizon
        offsets = np.zeros(len(network.classes))
        if self.target is None and self.metric == "sojourn":
            offsets += [math.fsum(network.hop(x).delay for x in route) for route in network.routes]
        # A node must know of the arrivals within the tolerance of the time that it runs to, so each
        # link takes a little longer. Streams with offsets must meet as if it did not.
        late = [0.0] * len(self.names)
        for far, near in self._links if self.clock else ():
            late[far] = max(late[far], late[near] + 2 * tolerance)
        extras = [max(late[far] - late[near], 2 * tolerance) for far, near in self._links]
        return NetworkSpec(
            hops=[self._hop(i, late[i], tolerance) for i in range(len(self.names))],
            lags=[lag + extra for lag, extra in zip(self._lags, extras, strict=True)],
            redraw=network.redraw_sizes,
            tolerance=tolerance,
            block=min(_BLOCK / self.arrival_rate, horizon),
            horizon=horizon,
            arrival_rate=self.arrival_rate,
            target=self.target,
            propagation=self.propagation[: len(self.path)],
            offsets=offsets,
        )

    def _hop(self, hop: int, late: float, tolerance: float) -> HopSpec:
        legs = []
        for index in self.members[hop]:
            route = self.network.routes[index]
            step, link, there = route.index(self.names[hop]), -1, 0
            if step + 1 < len(route) and route[step + 1] in self.step_of:
                after = self.names.index(route[step + 1])
                link, there = self._links.index((after, hop)), self.members[after].index(index)
            legs.append(LegSpec(cls=index, step=step, link=link, next_cls=there))
        ends = [far for far, _ in self._links]
        first = sum(far < hop for far in ends)
        system = self.sources[hop]
        if clock := system.clock:
            clock = clock._replace(shift=clock.shift - late, tolerance=tolerance)
            system = replace(system, network_clock=clock)
        model = system.spec._replace(most_waiting=MOST_WAITING // len(self.names))
        return HopSpec(model, legs, range(first, first + ends.count(hop)))

    def require_steady(self, delivered: bool) -> None:
        """Raise UnstableError if a queue without a limit is overloaded at any of these nodes, or
        if the target has to be `delivered` and is starved."""
        carried = carried_loads(self.network)
        for name, system in zip(self.names, self.systems, strict=True):
            node, loads = system.node, carried[name]
            for i, (item, ok) in enumerate(zip(node.classes, stable(node, loads), strict=True)):
                starved = delivered and i == system.target and not shares(node, loads)[i]
                if starved or not (ok or node.is_limited(i)):
                    fate = "is starved" if starved else "has no buffer limit"
                    cause = (
                        f"node {show(name)} is overloaded: its load is {math.fsum(loads):.6g}, "
                        f"and class {show(item.name)} {fate} there"
                    )
                    kind = StarvedError if starved else UnstableError
                    error = kind(f"{cause}; lower the traffic or raise the rate")
                    error.cause = cause
                    raise error
        for name, system in zip(self.names, self.carried, strict=True):
            try:
                with within(f"node {show(name)}"), suppress(OutOfTime):
                    require_tokens(system)
            except UnstableError as refusal:
                refusal.cause = str(refusal).rpartition(";")[0]
                raise

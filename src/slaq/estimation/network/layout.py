"""How the trials of `tilted` on a network are laid out: their slices, rows and checks."""

from __future__ import annotations

import math
from dataclasses import dataclass
from itertools import chain, compress, pairwise

import numpy as np

from slaq.caching import cached_property
from slaq.estimation.description import TrafficSpec
from slaq.estimation.network.accounts import (
    AccountSpec,
    describe_account,
    describe_roles,
    describe_worths,
)
from slaq.estimation.network.crowds import Crowds
from slaq.estimation.network.giants import Giants
from slaq.estimation.network.route import Route
from slaq.estimation.network.tiltings import find_tiltings
from slaq.estimation.network.ways import Ways
from slaq.model.distributions import Array

_SLICES = 5  # and one for each factor of e by which the build-up is rare
_MORE_SLICES = 6  # for each factor of a weight
_MOST_ARRIVALS = 2e5  # in a trial, where it is only giants that call for more
_BLOCKING = 1.5  # the logarithm of the factor by which a packet in service must raise the tail


@dataclass(frozen=True)
class Layout:
    """The slices, switches and laws for a delay `level`, or a loss, with a tail of `ways.eps`."""

    ways: Ways
    level: float

    @property
    def route(self) -> Route:
        return self.ways.route

    @cached_property
    def giants(self) -> Giants:
        return Giants(self.ways, self.level)

    @cached_property
    def thin(self) -> Crowds:
        wait = self.delay - self._service * (self.ways.question.metric != "wait")
        return Crowds(self.ways, self.giants, self.delay, max(wait, self.delay / 10))

    @cached_property
    def delay(self) -> float:
        """About how long the tag is under way."""
        if not self.ways.is_loss:
            return max(self.level, self._service)
        return min(way.theory.fill_time for way in self.ways.overflows) + self._service

    @cached_property
    def _service(self) -> float:
        return sum(theory.system.service_time(theory.target) for theory in self.ways.theories)

    @cached_property
    def _blocking(self) -> Array:
        """By step, the longest time that a packet without precedence holds the link, if that is
        bounded and raises the tail much. No tilt makes one start just before the tag: luck must."""
        times, crowded = [], [index for crowd in self.thin.crowds for index in crowd.indexes]
        for hop, theory in zip(self.route.hop_at, self.ways.theories, strict=True):
            lucky = ~theory.own & ~theory.above & ~np.isin(self.route.members[hop], crowded)
            laws = compress(theory.system.sizes, lucky)
            size = max((law.largest for law in laws if law.is_bounded), default=0)
            times.append(size / theory.system.node.speed)
        return np.asarray(np.multiply(times, np.multiply(times, self._decay) > _BLOCKING))

    @property
    def margin(self) -> float:
        """How long before its first tilt an excursion must set out, to have luck of its own."""
        return 1.2 * float(self._blocking.max())

    @property
    def _decay(self) -> float:
        """About the price of a delay."""
        rates = (self.ways.decay, self.giants.decay)
        return min(filter(None, rates), default=self.ways.tilts[0].depth / self.delay)

    @cached_property
    def durations(self) -> list[float]:
        """By switch but that of the giants, how long before the tag it may have to come on."""
        return [
            max(self.ways.duration(way, self.level) for way in ways) for ways in self.ways.switches
        ]

    @cached_property
    def rivals(self) -> float:
        """How many nodes are about as slow as the slowest."""
        ways = self.ways
        return 0 if ways.is_loss else sum((ways.decay / way.decay) ** 8 for way in ways.backlogs)

    @property
    def _factors(self) -> float:
        """About how many noisy factors a weight has: one for each switch, and for each rival."""
        return max(len(self.ways.switches), 1) + max(self.rivals, 1)

    @cached_property
    def build_ups(self) -> list[float]:
        """By switch, how long its build-up lasts. The more rivals, the less each has to add."""
        return [duration / 2 / max(self.rivals, 1) for duration in self.durations]

    @cached_property
    def _near_leads(self) -> Array:
        giants = [item.lead for item in self.giants.streams]
        near = max([*self.durations, *(6 * lead for lead in giants), self._service]) + self.margin
        # Where switches are likely to come on, a slice too early or late would cost the most.
        times = np.linspace(0, near, 2049)
        scales = np.array([*self.build_ups, *giants[:1], near / 8, near])[:, None] * 2.5
        parts = (np.expm1(-times / scales) / np.expm1(-near / scales)).mean(axis=0)
        depth = self.ways.tilts[0].depth
        if self.margin:
            depth = np.clip(self._decay * (self.delay - self._blocking.sum()), 5, depth)
        # A build-up that begins within a slice goes partly unweighed, and so for each factor.
        more = _MORE_SLICES * min(self._factors - 1, 10) * self.is_queued
        count = _SLICES + min(depth, 40) + more
        return np.asarray(np.interp(np.linspace(0, 1, int(count) + 1), parts, times))

    @cached_property
    def leads(self) -> Array:
        """How long before the tag each slice begins, and then 0. The last are the shortest."""
        leads = self._near_leads
        far = max(self.giants.duration(), *(2 * crowd.window for crowd in self.thin.crowds), 0)
        far = min(far, _MOST_ARRIVALS / self.route.arrival_rate)
        more = math.ceil(math.log(max(far / leads[-1], 1)) / math.log(1.6))
        return np.append(leads, leads[-1] * 1.6 ** np.arange(1, min(more, 30) + 1))[::-1].copy()

    @cached_property
    def is_queued(self) -> bool:
        """Whether the delay is mostly a backlog of the target's own queue, which takes long to
        build up. Slices that travel in that queue suit it, but otherwise they would bunch up
        behind a long packet, or a long busy period of other classes."""
        return self.ways.is_loss or max(self.durations, default=0) > 1.2 * self.delay + self.margin

    @property
    def anchored(self) -> int:
        """The first slice that each node counts back from the tag's arrival there."""
        return len(self.leads) - (1 if self.is_queued else len(self._near_leads))

    @property
    def rows(self) -> int:
        return len(self.leads) + 1 + len(self.route.path)

    @cached_property
    def hidden(self) -> float:
        """The most tail probability that packets out of the trials' reach can account for."""
        return self.giants.hidden(self.leads[0]) + self.thin.hidden(self.leads[0])

    @cached_property
    def is_sealed(self) -> bool:
        """Whether the packets that leave a node after the tag cannot matter to it any more."""
        route, ways = self.route, self.ways
        links = set(pairwise(route.path))
        for before, after in chain.from_iterable(map(pairwise, route.network.routes)):
            # Only the route's own links may lead from one step's nodes to another's.
            onward = after in route.step_of and route.step_of[after] != route.step_of[before]
            if onward and (before, after) not in links:
                return False
        for step, theory in enumerate(ways.theories):
            node, members = theory.system.node, route.members[route.hop_at[step]]
            if node.servers > 1 or (node.buffer is not None and node.scheduler != "fifo"):
                return False
            for index, later in zip(members, theory.later, strict=True):
                names = route.network.routes[index]
                place = names.index(route.path[step])
                if later and any(name in route.path for name in names[:place]):
                    return False
        return True

    @property
    def branches(self) -> bool:
        """Whether the tilts leave enough to luck for splitting to repay its checks."""
        # The cost of a giant, or of a crowd, shows before its worth does.
        if self.thin.is_likely or (self.is_queued and self.giants.streams):
            return False
        lucky = self.margin or self.giants.streams or any(x.later.any() for x in self.ways.theories)
        return bool(lucky) and not self.ways.is_loss

    @property
    def reach(self) -> float:
        """The longest delay that this layout serves."""
        return self.level * (1.1 if self.branches else 1.4)

    @property
    def headroom(self) -> float:
        """The factor by which an interval has to reach further up than Student's.

        The more factors a weight has, the more of its mean and variance lies in values that a run
        seldom meets. Five equal nodes without this held 85% of their intervals, and five with one
        bottleneck 90%. Splitting and giants leave such weights too.
        """
        least = 1.5 if self.branches or self.giants.streams or self.thin.crowds else 1
        return float(np.clip(1 + (self._factors - 2) / 8, least, 3))

    @cached_property
    def accounts(self) -> tuple[list[TrafficSpec], list[AccountSpec]]:
        traffics: list[TrafficSpec] = []
        with_giants = {item.hop for item in self.giants.streams}
        accounts = [
            describe_account(self.ways, hop, tilting, hop in with_giants, self.is_sealed, traffics)
            for hop, tilting in enumerate(find_tiltings(self.ways, self.thin, self.giants.decay))
        ]
        return traffics, accounts

    @cached_property
    def posts(self) -> list[tuple[int, int, Array, Array]]:
        posts = []
        for hop, step in enumerate(self.route.step_of.values()):
            target = self.route.systems[hop].target
            there = -1 if target is None else target
            posts.append(
                (step, there, describe_roles(self.ways, hop), describe_worths(self.ways, hop))
            )
        return posts

"""The sampling law of `tilted` on a network: where theory starts it, and its form in the core."""

from __future__ import annotations

import math
from dataclasses import dataclass
from itertools import chain, compress, pairwise
from typing import NamedTuple

import numpy as np

from slaq.caching import cached_property
from slaq.estimation.description import TrafficSpec
from slaq.estimation.network.accounts import (
    AccountSpec,
    describe_account,
    describe_roles,
    describe_worths,
)
from slaq.estimation.network.branching import Branching
from slaq.estimation.network.giants import Giants
from slaq.estimation.network.route import Route
from slaq.estimation.network.ways import Backlog, Overflow, Ways
from slaq.estimation.twist import RenewalTwist
from slaq.model.distributions import Array
from slaq.model.errors import ModelError

_SLICES = 5  # and one for each factor of e by which the build-up is rare
_MORE_SLICES = 6  # for each factor of a weight
_MOST_ARRIVALS = 2e5  # in a trial, where it is only giants that call for more
_MOST_COUNTED = 2**31 - 1  # of the target's packets in a trial, as the core counts in an int
_BLOCKING = 1.5  # the logarithm of the factor by which a packet in service must raise the tail


class GiantsSpec(NamedTuple):
    bounds: Array
    chances: Array
    spared: Array
    shares: Array
    ratios: Array


class PlanSpec(NamedTuple):
    """See `_kernel/ledger.pxd`, `_kernel/walk.pxd` and `_kernel/tagged.pxd`."""

    leads: Array
    arrivals_counted: int
    anchors: Array
    anchored: int
    rows: int
    hazards: Array
    traffics: list[TrafficSpec]
    accounts: list[AccountSpec]
    giants: list[GiantsSpec | None]
    hop_at: Array
    posts: list[tuple[int, int, Array, Array]]
    forks: int
    fork_at: Array
    branching: Branching
    chunk: float
    deadline: float
    far: float
    target_rate: float
    arrivals: float
    sealed: bool
    focus: Array | None


@dataclass(frozen=True)
class Plan:
    """What tuning can change."""

    hazards: Array  # of a switch: by switch, slice or the tag, and whether the one before is on
    counts: Array  # by stream of giants and row: how many an excursion draws, once they are on
    shares: list[Array]  # by stream: of the strata
    branching: Branching
    deadline: float  # the tag's delay at which all tilts end
    far: float = math.inf  # and at which it plays roulette


def as_hazards(chances: Array) -> Array:
    """Return the hazards of the laws along the last axis but one, whose last entry is for never."""
    left = np.cumsum(chances[..., ::-1, :], axis=-2)[..., :0:-1, :]
    return np.ascontiguousarray(chances[..., :-1, :] / np.maximum(left, 1e-300))


def as_chances(hazards: Array) -> Array:
    return np.asarray(-np.diff(np.cumprod(1 - hazards, axis=-2), axis=-2, prepend=1, append=0))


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
        times = []
        for theory in self.ways.theories:
            laws = compress(theory.system.sizes, ~theory.own & ~theory.above)
            size = max((law.largest for law in laws if law.is_bounded), default=0)
            times.append(size / theory.system.node.speed)
        return np.asarray(np.multiply(times, np.multiply(times, self._decay) > _BLOCKING))

    @property
    def _margin(self) -> float:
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
    def _rivals(self) -> float:
        """How many nodes are about as slow as the slowest."""
        ways = self.ways
        return 0 if ways.is_loss else sum((ways.decay / way.decay) ** 8 for way in ways.backlogs)

    @property
    def _factors(self) -> float:
        """About how many noisy factors a weight has: one for each switch, and for each rival."""
        return max(len(self.ways.switches), 1) + max(self._rivals, 1)

    @cached_property
    def _build_ups(self) -> list[float]:
        """By switch, how long its build-up lasts. The more rivals, the less each has to add."""
        return [duration / 2 / max(self._rivals, 1) for duration in self.durations]

    @cached_property
    def _near_leads(self) -> Array:
        giants = [item.lead for item in self.giants.streams]
        near = max(*self.durations, *(6 * lead for lead in giants), self._service) + self._margin
        # Where switches are likely to come on, a slice too early or late would cost the most.
        times = np.linspace(0, near, 2049)
        scales = np.array([*self._build_ups, *giants[:1], near / 8, near])[:, None] * 2.5
        parts = (np.expm1(-times / scales) / np.expm1(-near / scales)).mean(axis=0)
        depth = self.ways.tilts[0].depth
        if self._margin:
            depth = np.clip(self._decay * (self.delay - self._blocking.sum()), 5, depth)
        # A build-up that begins within a slice goes partly unweighed, and so for each factor.
        more = _MORE_SLICES * min(self._factors - 1, 10) * self._is_queued
        count = _SLICES + min(depth, 40) + more
        return np.asarray(np.interp(np.linspace(0, 1, int(count) + 1), parts, times))

    @cached_property
    def leads(self) -> Array:
        """How long before the tag each slice begins, and then 0. The last are the shortest."""
        leads = self._near_leads
        far = min(self.giants.duration(), _MOST_ARRIVALS / self.route.arrival_rate)
        more = math.ceil(math.log(max(far / leads[-1], 1)) / math.log(1.6))
        return np.append(leads, leads[-1] * 1.6 ** np.arange(1, min(more, 30) + 1))[::-1].copy()

    @cached_property
    def _is_queued(self) -> bool:
        """Whether the delay is mostly a backlog of the target's own queue, which takes long to
        build up. Slices that travel in that queue suit it, but otherwise they would bunch up
        behind a long packet, or a long busy period of other classes."""
        return self.ways.is_loss or max(self.durations, default=0) > 1.2 * self.delay + self._margin

    @property
    def _anchored(self) -> int:
        """The first slice that each node counts back from the tag's arrival there."""
        return len(self.leads) - (1 if self._is_queued else len(self._near_leads))

    @property
    def rows(self) -> int:
        return len(self.leads) + 1 + len(self.route.path)

    @cached_property
    def hidden(self) -> float:
        """The most tail probability that giants out of the trials' reach can account for."""
        return self.giants.hidden(self.leads[0])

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
            for index, later in zip(members, ways.later[step], strict=True):
                names = route.network.routes[index]
                place = names.index(route.path[step])
                if later and any(name in route.path for name in names[:place]):
                    return False
        return True

    @property
    def _branches(self) -> bool:
        """Whether the tilts leave enough to luck for splitting to repay its checks."""
        if self._is_queued and self.giants.streams:  # a giant's cost shows before its worth does
            return False
        lucky = self._margin or self.giants.streams or any(map(np.any, self.ways.later))
        return bool(lucky) and not self.ways.is_loss

    @property
    def reach(self) -> float:
        """The longest delay that this layout serves."""
        return self.level * (1.1 if self._branches else 1.4)

    @property
    def headroom(self) -> float:
        """The factor by which an interval has to reach further up than Student's.

        The more factors a weight has, the more of its mean and variance lies in values that a run
        seldom meets. Five equal nodes without this held 85% of their intervals, and five with one
        bottleneck 90%. Splitting and giants leave such weights too.
        """
        least = 1.5 if self._branches or self.giants.streams else 1
        return float(np.clip(1 + (self._factors - 2) / 8, least, 3))

    def start(self, deadline: float) -> Plan:
        """Return an untuned law."""
        streams = self.giants.streams
        priors = [
            self._prior(*pair) for pair in zip(self.ways.switches, self._build_ups, strict=True)
        ]
        counts = np.array([self._giant_rows(i) for i in range(len(streams))]).reshape(-1, self.rows)
        if streams:
            # Giants come on a little before they are drawn.
            slices = counts.sum(axis=0)[: len(self.leads)]
            prior = np.append(slices[1:], 0) + slices / 2
            used = np.clip(2 * max(item.worth for item in streams) ** 0.25, 0.2, 0.75)
            priors.append(np.append(used * prior / prior.sum(), 1 - used))
        checks = (2 * len(self.route.path) - 1) * self._branches
        return Plan(
            self._hazards(np.array(priors).reshape(-1, len(self.leads) + 1)),
            counts,
            [item.shares for item in streams],
            Branching.neutral(checks, 1.15 * self.delay, self.ways.tilts[0].depth),
            deadline,
        )

    def _hazards(self, priors: Array) -> Array:
        """Return the hazards of switches that come on by these laws, each by itself.

        But a node without cross traffic takes all of the price from those before it. So a run of
        such nodes that are equally slow has to come on in order, and they share one build-up.
        """
        hazards = as_hazards(np.repeat(priors[..., None], 2, axis=2))
        for run in self.ways.relays if self._is_queued else ():
            mean = self._build_ups[run[0]] * len(run) / 2.5
            first = np.diff(np.exp(-self.leads / mean) * (1 + self.leads / mean))
            first = np.append(0.95 * first / first.sum(), [0.02, 0.03])
            hazards[run[0]] = as_hazards(first[:, None])
            for left, switch in enumerate(reversed(run[1:]), 1):
                hazards[switch, :, 0] *= 0.05
                kept = (self.leads[1:] / self.leads[:-1]) ** left
                hazards[switch, :, 1] = np.minimum(np.append(1 - kept, 1), 0.6)
        return hazards

    def _prior(self, ways: list[Backlog | Overflow], mean: float) -> Array:
        decays = [way.decay for way in ways if isinstance(way, Backlog)]
        nearness = 0.7 if self._rivals else 1 / len(self.ways.switches)
        if decays and self._rivals:
            nearness = (self.ways.decay / min(decays)) ** 4
        slices = np.diff(np.exp(-self.leads / mean))
        at_tag = 0.3 if any(self.ways.later[way.step].any() for way in ways) else 0.05
        used = 0.3 + 0.6 * nearness
        return np.append(used * np.append((1 - at_tag) * slices / slices.sum(), at_tag), 1 - used)

    def _giant_rows(self, number: int) -> Array:
        streams, slices = self.giants.streams, len(self.leads) - 1
        item, rows = streams[number], np.zeros(self.rows)
        rows[:slices] = np.diff(1 / (1 + self.leads / item.lead))
        index = self.route.members[item.hop][item.local]
        rows[slices] = 0.5 * (index == self.route.target)
        for step, local in self.ways.stops[index]:
            if step in item.steps and self.ways.later[step][local]:
                rows[slices + 1 + step] = 0.5
        worths = np.array([other.worth for other in streams])
        counts = 0.8 * (worths / worths.max()) ** 0.25
        counts *= min(len(self.route.path) / counts.sum(), 1)
        return np.asarray(counts[number] * rows / rows.sum())

    @cached_property
    def _accounts(self) -> tuple[list[TrafficSpec], list[AccountSpec]]:
        traffics: list[TrafficSpec] = []
        with_giants = {item.hop for item in self.giants.streams}
        accounts = [
            describe_account(self.ways, hop, tilting, hop in with_giants, self.is_sealed, traffics)
            for hop, tilting in enumerate(self.ways.tiltings(self.giants.decay))
        ]
        return traffics, accounts

    @cached_property
    def _posts(self) -> list[tuple[int, int, Array, Array]]:
        posts = []
        for hop, step in enumerate(self.route.step_of.values()):
            target = self.route.systems[hop].target
            there = -1 if target is None else target
            posts.append(
                (step, there, describe_roles(self.ways, hop), describe_worths(self.ways, hop))
            )
        return posts

    def _giants_spec(self, plan: Plan, hop: int) -> GiantsSpec | None:
        own = [(i, item) for i, item in enumerate(self.giants.streams) if item.hop == hop]
        if not own:
            return None
        system, (bounds, rates, _) = self.route.systems[hop], self.giants.strata(hop)
        chances, shares = np.zeros((self.rows, len(rates))), np.zeros(rates.shape)
        lengths = np.full(self.rows, self.delay / len(self.route.path))
        lengths[: len(self.leads) - 1] = -np.diff(self.leads)
        for i, item in own:
            packets = system.rates[item.local] * lengths
            packets[len(self.leads) - 1] = 1
            chances[:, item.local] = np.minimum(plan.counts[i] / packets, 0.7)
            shares[item.local] = plan.shares[i]
        ratios = np.ascontiguousarray(
            shares * system.rates[:, None] / np.where(rates > 0, rates, np.inf)
        )
        return GiantsSpec(bounds, chances, np.log1p(-chances), shares, ratios)

    def describe(self, plan: Plan, focus: Array | None) -> PlanSpec:
        """Describe a law to the core; a `focus` makes the run a pilot."""
        route, leads = self.route, self.leads
        traffics, accounts = self._accounts
        first = route.sources[route.hop_at[0]]
        assert first.target is not None
        twist, pace, count, span = first.twists[first.target], 1.0, 0, leads[0]
        if isinstance(twist, RenewalTwist):  # its slices are counted in its own packets
            pace = twist.rate * math.sqrt(accounts[route.hop_at[0]].speedups[first.target])
            count = math.ceil(leads[0] * pace * (1 + 1e-9))
            span = count / twist.rate
            if count > _MOST_COUNTED:
                raise ModelError(
                    f"a rare event here builds up over some {count:.1g} packets of the class, too "
                    "many to simulate; lower the load, the bursts or the largest sizes"
                )
        first_on = as_chances(1 - (1 - plan.hazards).prod(axis=0))[:, 0]
        fork_at = np.searchsorted(-leads, -np.append(leads, 0) - self._margin, side="right") - 1
        fork_at = np.clip(fork_at, 0, self._anchored)
        lead = first_on @ leads[fork_at] + self.delay / 2
        busiest = max(system.arrival_rate for system in route.systems)
        return PlanSpec(
            leads=leads * pace,
            arrivals_counted=count,
            anchors=leads,
            anchored=self._anchored,
            rows=self.rows,
            hazards=plan.hazards,
            traffics=traffics,
            accounts=accounts,
            giants=[self._giants_spec(plan, hop) for hop in range(len(route.names))],
            hop_at=np.array(route.hop_at),
            posts=self._posts,
            forks=int(np.clip((8 + 16 * (not self._is_queued)) * span / lead, 3, 256)),
            fork_at=fork_at,
            branching=plan.branching,
            chunk=float(np.clip(3 / busiest, self.delay / 256, self.delay / 8)),
            deadline=plan.deadline,
            far=plan.far,
            target_rate=twist.rate,
            arrivals=max(span * route.arrival_rate, 1),
            sealed=self.is_sealed,
            focus=focus,
        )

"""A question's port or network as the sampler sees it: sources, their legs, and stages."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from slaq.caching import cached_property
from slaq.estimation.question import Question
from slaq.estimation.theory.large_sizes import size_cut
from slaq.estimation.tilted.law.components import LEVELS
from slaq.estimation.tilted.law.sources import (
    Effects,
    Gaps,
    Mates,
    Phases,
    Process,
    Sizes,
    process_of,
)
from slaq.model.arrivals import Poisson
from slaq.model.distributions import Array, Exponential
from slaq.simulation.steady import usable_speed
from slaq.simulation.streams import Stream
from slaq.simulation.system import Bottleneck, System

MOST_WINDOW = 1e6  # packets at one node, for one probe; a thousand such probes take a minute
# The lattice's times differ by this step in their logarithm, so that neighbouring tilts overlap, or
# by more if they would be too many. They begin at a small part of a packet's time.
_LATTICE_STEP, _MOST_POINTS, _FINEST = 0.14, 240, 64
LEAST_LOSS = 1e-20  # far below any SLA


class Visit(NamedTuple):
    """A flow at one node."""

    node: int
    cls: int
    lag: float  # of the link to its next node; see `Route.lag_after`


@dataclass(frozen=True, eq=False)
class Flow:
    """Sources that are alike and are treated alike, or the probe."""

    classes: tuple[int, ...]  # their numbers in the model
    visits: tuple[Visit, ...]
    process: Process | None  # None for the probe
    sizes: Sizes
    copies: int = 1
    is_own: bool = False  # it sent the probe, and is seen from that packet
    is_saturated: bool = False  # it stands in for an overloaded queue, and is never tilted

    @property
    def rate(self) -> float:
        return self.copies * self.process.batch * self.process.rate if self.process else 0.0

    def class_at(self, node: int) -> int | None:
        return next((visit.cls for visit in self.visits if visit.node == node), None)


class Source(NamedTuple):
    """What is drawn at one node for one flow: its packets, or only new sizes for them."""

    flow: Flow
    node: int
    leg: int

    @property
    def process(self) -> Process | None:
        return self.flow.process if self.node == self.flow.visits[0].node else None

    @property
    def levels(self) -> dict[str, tuple[int, int]]:
        """By field of a tilt, the least and the greatest level."""
        if self.flow.is_saturated:
            return dict.fromkeys(LEVELS, (0, 0))
        most = self.process.most_level if self.process else 0
        return {
            "rate": (0, most),
            "burst": (0, most * self.is_bursty),
            "size": self.flow.sizes.levels,
        }

    @property
    def is_bursty(self) -> bool:
        return isinstance(self.process, Phases) and len(self.process.rates) > 1

    @property
    def kind(self) -> str:
        if self.process is not None:
            return self.process.kind
        return "probe" if self.node == self.flow.visits[0].node else "resizing"


class Stage(NamedTuple):
    """A node of the route, with the nodes beside the route that first feed it there."""

    nodes: range  # the route's own is the last
    sources: range
    ends_early: bool  # what leaves after the probe cannot affect it
    looks_ahead: bool  # what comes after the probe can

    @property
    def node(self) -> int:
        return self.nodes[-1]


@dataclass(frozen=True, eq=False)
class Topology:
    """`depth` is about the negative logarithm of the probability in question.

    If it `counts_drops`, the probe is a mere point in time, and the loss is the rate of the drops
    shortly before. Drops come in clusters, and one probe would meet few of them.
    """

    question: Question
    depth: float
    counts_drops: bool = False
    steps: int | None = None  # of the route, if it is cut short
    highest_level: float = np.inf  # beyond which a quantile's law need not aim
    least_loss: float = LEAST_LOSS  # below which a bound will do

    @property
    def is_loss(self) -> bool:
        return self.question.statistic == "loss"

    @cached_property
    def route_nodes(self) -> list[int]:
        """By stage, the route's node. A loss is that at the last of these."""
        route = self.question.route
        return [0] if route is None else route.hop_at[: self.steps]

    @cached_property
    def systems(self) -> list[System]:
        """Each node by itself, as if its traffic came straight from the sources."""
        route, system = self.question.route, self.question.system
        if route is None:
            return [replace(system, sizes=[item.size for item in system.node.classes])]
        return route.systems[: self.route_nodes[-1] + 1]

    @cached_property
    def shapers(self) -> list[list[tuple[Bottleneck, float]]]:
        """By node, the shapers of stable queues not below the probe's, with what each can pass."""
        route, found = self.question.route, []
        for system in route.carried[: len(self.systems)] if route else self.systems:
            last = system.tiers.max() if system.target is None else system.tiers[system.target]
            ahead = system.stable & (system.tiers <= last)
            shapers = (x for x in system.buckets if not x.is_policer and ahead[x.members].all())
            found.append([(item, usable_speed(system, item)) for item in shapers])
        return found

    @cached_property
    def flows(self) -> list[Flow]:
        """The probe is the first."""
        route, count = self.question.route, len(self.systems)
        visits: dict[int, list[Visit]] = {}
        for node, system in enumerate(self.systems):
            members = route.members[node] if route else range(len(system.sizes))
            for cls, index in enumerate(members):
                if system.rates[cls]:
                    lag = route.lag_after(node, index) if route and node + 1 < count else 0.0
                    visits.setdefault(index, []).append(Visit(node, cls, lag))
        target = route.target if route else self.question.target
        assert target is not None
        groups: dict[object, list[int]] = {}
        for index, own in visits.items():
            groups.setdefault(
                self._likeness(index, own, index == target and not self.counts_drops), []
            ).append(index)
        laws = {law for system in self.systems for law in system.sizes}
        cut = max(size_cut(self.question, x, np.exp(-self.depth)) for x in self.systems)
        sizes = {law: Sizes(law.cut_at(cut), self.depth) for law in laws}
        flows = []
        for members in groups.values():
            node, cls, _ = (own_visits := tuple(visits[members[0]]))[0]
            system, item = self.systems[node], self.systems[node].node.classes[cls]
            stream, is_own = system.streams[cls], target in members and not self.counts_drops
            if not system.stable[cls]:  # twice what can be sent keeps its queue from emptying
                share = system.loads[~system.stable].sum()
                if shaper := system.node.placed[cls].settings.shaper:
                    work = system.offered_work[system.named_queues == system.named_queues[cls]]
                    share = max(share, work.sum() / shaper.speed)
                stream = Stream(float(2 * system.rates[cls] / share))
            flow = Flow(tuple(members), own_visits, None, sizes[item.size])
            flow = replace(flow, is_saturated=not system.stable[cls])
            copies = len(members) * stream.copies
            if stream.kind == "poisson":  # its copies are one Poisson process
                flows.append(replace(flow, process=process_of(stream, copies), is_own=is_own))
                continue
            if others := copies - is_own:  # which know nothing of the probe
                flows.append(replace(flow, process=process_of(stream, others), copies=others))
            if is_own:
                flows.append(replace(flow, process=process_of(stream, 1), is_own=True))
        sender = next(flow for flow in flows if target in flow.classes)
        probe = Flow((target,), tuple(visits[target]), None, sender.sizes)
        if sender.process and sender.process.batch > 1 and not self.counts_drops:
            flows.append(replace(probe, process=Mates(sender.process.batch)))
        return [probe, *flows]

    @property
    def target_flow(self) -> Flow:
        return next(flow for flow in self.flows[1:] if self.flows[0].classes[0] in flow.classes)

    def flow_of(self, node: int, cls: int) -> Flow | None:
        route = self.question.route
        index = route.members[node][cls] if route else cls
        return next((flow for flow in self.flows[1:] if index in flow.classes), None)

    @cached_property
    def lag(self) -> float:
        """The most by which two paths between two nodes differ in their links' delays."""
        return max(sum(visit.lag for visit in flow.visits) for flow in self.flows)

    def _likeness(self, index: int, visits: list[Visit], is_target: bool) -> object:
        """Return a key that the classes share which can be drawn as copies of one."""
        items = [self.systems[node].node.classes[cls] for node, cls, _ in visits]
        is_apart = items[0].is_clocked or (is_target and not isinstance(items[0].arrivals, Poisson))
        if is_apart or any(x.buffer is not None or x.policer or x.red for x in items):
            return index
        queues = tuple((node, _queue_at(self.systems[node], cls)) for node, cls, _ in visits)
        return items[0].arrivals, items[0].size, items[0].count, items[0].batch, queues

    @cached_property
    def first_legs(self) -> list[int]:
        """By flow, the number of its first leg."""
        return list(accumulate((len(flow.visits) for flow in self.flows[:-1]), initial=0))

    @property
    def redraws(self) -> bool:
        return self.question.route is not None and self.question.route.network.redraw_sizes

    @cached_property
    def sources(self) -> list[Source]:
        """In the order of their nodes."""
        sources = [
            Source(flow, visit.node, first + step)
            for flow, first in zip(self.flows, self.first_legs, strict=True)
            for step, visit in enumerate(flow.visits)
            if step == 0 or (self.redraws and not flow.sizes.is_constant)
            if flow.process or not self.counts_drops
        ]
        return sorted(sources, key=lambda source: source.node)

    def sources_at(self, nodes: range) -> range:
        places = [source.node for source in self.sources]
        return range(*np.searchsorted(places, [nodes.start, nodes.stop]).tolist())

    def source_of(self, flow: Flow, node: int | None = None) -> int:
        """Return the source of a flow's arrivals, or that of the sizes which it has at a node."""
        return self._source_at.get((flow, node), self._source_at[flow, flow.visits[0].node])

    @cached_property
    def _source_at(self) -> dict[tuple[Flow, int | None], int]:
        return {(source.flow, source.node): i for i, source in enumerate(self.sources)}

    @cached_property
    def stages(self) -> list[Stage]:
        stages, first = [], 0
        # A stage ends early only if the later ones do: there the packets behind the probe would
        # hold up others, which overtake it further on.
        steps = reversed(range(len(self.route_nodes)))
        last_late = next((step for step in steps if not self._may_end_early(step)), -1)
        for step, node in enumerate(self.route_nodes):
            nodes, first = range(first, node + 1), node + 1
            ends_early, system = step > last_late, self.systems[node]
            is_last = node == self.route_nodes[-1]
            looks_ahead = not ends_early or _is_overtaken(system, system.rates > 0)
            if self.is_loss and is_last:
                looks_ahead = system.port.push_out and system.node.buffer is not None
            if self.counts_drops:
                ends_early, looks_ahead = True, False
            stages.append(Stage(nodes, self.sources_at(nodes), ends_early, looks_ahead))
        return stages

    def is_lazy(self, node: int) -> bool:
        """Return whether a size matters only once this node's scheduler looks at it.

        A limit in size reads each on arrival, and a later node those that leave too late here.
        """
        is_last = any(x.node == node and x.ends_early for x in self.stages)
        return is_last and not self.limits_sizes(node)

    def is_read_at_start(self, flow: Flow, node: int) -> bool:
        """Return whether nothing at a node depends on a flow's size before its service starts."""
        system = self.systems[node]
        tier = system.tiers == system.tiers[flow.class_at(node)]
        return self.is_lazy(node) and len(set(system.queues[tier])) == 1

    def is_censored(self, source: Source) -> bool:
        """Return whether its ratios leave out the rest of a size that is in service at the end.

        Only without memory is the ratio of the part that was served linear in that part.
        """
        is_last = source.node == self.route_nodes[-1]
        is_memoryless = isinstance(source.flow.sizes.law, Exponential)
        return is_last and is_memoryless and self.is_read_at_start(source.flow, source.node)

    def limits_packets(self, node: int) -> bool:
        return bool(np.isfinite(self.systems[node].limits[:, 0]).any())

    def limits_sizes(self, node: int) -> bool:
        """Return whether a limit or a bucket looks at sizes before the scheduler does."""
        system = self.systems[node]
        return bool(np.isfinite(system.limits[:, 1]).any() or system.port.controls.buckets)

    @cached_property
    def by_reading(self) -> Array:
        """By source: whether its sizes behind the probe are tilted by when the node reads them.

        Those of a lower tier are, since it is their start that delays the probe.
        """
        return np.array(
            [
                self.is_lazy(node) and self.rank(flow, node) > 0 and not flow.sizes.is_constant
                for flow, node, _ in self.sources
            ]
        )

    def rank(self, flow: Flow, node: int) -> int:
        """Return by how many tiers a flow is below the probe at a node; 0 off the route."""
        system = self.systems[node]
        if system.target is None:
            return 0
        return int(system.tiers[flow.class_at(node)]) - int(system.tiers[system.target])

    def _may_end_early(self, step: int) -> bool:
        node, later = self.route_nodes[step], self.route_nodes[step + 1 :]
        if not later:
            return True
        if self.systems[node].node.servers > 1 or self.systems[later[0]].node.servers > 1:
            return False
        onward = []
        for flow in self.flows:
            nodes = [visit.node for visit in flow.visits]
            rest = [i for i in nodes if i > node]
            if nodes[0] <= node and rest:
                if node not in nodes or rest != later[: len(rest)]:  # it has another path there
                    return False
                onward.append(flow)
        for i in later:
            system, behind = self.systems[i], np.zeros(len(self.systems[i].sizes), bool)
            behind[[cls for flow in onward if (cls := flow.class_at(i)) is not None]] = True
            if _is_overtaken(system, behind):
                return False
            # In a shared buffer they can take the room of those that would overtake it.
            if system.node.buffer is not None and _is_overtaken(system, system.rates > 0):
                return False
        return True

    @cached_property
    def lattice(self) -> Array:
        """The times from the probe at which a tilt can begin or end."""
        systems = [self.systems[node] for node in self.route_nodes]
        unit = min(
            min(x.loads.sum() * x.node.servers / x.rates.sum(), x.service_time(x.target or 0))
            for x in systems
        )
        longest = max(MOST_WINDOW / max(map(self.rate_at, range(len(self.systems)))), unit)
        step = max(_LATTICE_STEP, np.log(_FINEST * longest / unit) / _MOST_POINTS)
        fine = np.exp(np.arange(np.log(unit / _FINEST), np.log(longest) + step, step))
        # Below those, a few that fall ever faster, for the window of a jump just before the probe.
        return np.concatenate([[0], fine[0] * 2.0 ** -(np.arange(12, 0, -1) ** 1.35), fine])

    def rate_at(self, node: int) -> float:
        """Return the packets that come to a node in a unit of time, and the changes of phase."""
        return self._rates[node]

    @cached_property
    def _rates(self) -> list[float]:
        rates = [0.0] * len(self.systems)
        for flow in self.flows:
            for visit in flow.visits:
                rates[visit.node] += flow.rate
            if isinstance(process := flow.process, Phases):
                rates[flow.visits[0].node] += (
                    flow.copies * process.shares @ process.forward.sum(axis=1)
                )
        return rates

    @cached_property
    def near_probe(self) -> int:
        """The packets that come with a probe or are put near it, however short its window."""
        processes = [x.process for x in self.flows if x.process]
        mates = sum(x.batch for x in processes if x.kind == "mates")
        return mates + max((x.batch for x in processes if x.kind == "clocked"), default=0)

    def effects(self, flow: Flow) -> Effects:
        """Return what tilts over the lattice's times do to all the copies of a flow."""
        if flow not in self._effects:
            process, times = flow.process, self.lattice
            if process is None:
                one = Effects(np.ones((1, len(times))), np.zeros((1, len(times))))
            elif isinstance(process, Gaps):
                one = process.effects(times, flow.is_own)
            else:
                one = process.effects(times)
            tables = (np.minimum(flow.copies * table, 1e30).astype(np.float32) for table in one)
            self._effects[flow] = Effects(*tables)
        return self._effects[flow]

    @cached_property
    def _effects(self) -> dict[Flow, Effects]:
        return {}


def _queue_at(system: System, cls: int) -> int:
    """Return a class's queue, as finely as the port tells queues apart."""
    return int((system.named_queues if system.port.controls.queues else system.queues)[cls])


def _is_overtaken(system: System, classes: Array) -> bool:
    """Return whether these classes' packets can change the fate of one that came before them."""
    target = system.target
    assert target is not None
    # While it waits for its own queue's tokens, a lower tier may start, and then hold the link.
    is_shaped = system.node.placed[target].settings.shaper is not None
    rivals = (system.tiers <= system.tiers[target]) | is_shaped
    rivals &= system.queues != system.queues[target]
    is_pushed = system.port.push_out and system.node.buffer is not None and system.tiers[target] > 0
    return bool((rivals & classes).any() or is_pushed)

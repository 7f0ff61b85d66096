"""What stays the same from one pilot to the next, and the windows that the first one looks at."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from slaq.estimation.question import Question
from slaq.estimation.statistics.method import near_longest
from slaq.estimation.theory.longest_delay import longest_delay
from slaq.estimation.tilted.dictionary.entries import Dictionary
from slaq.estimation.tilted.law.components import AHEAD, BEHIND
from slaq.estimation.tilted.law.holds import Hold, Release, find_holds, release_of
from slaq.estimation.tilted.law.topology import LEAST_LOSS, Topology
from slaq.estimation.tilted.law.windows import (
    drain_time,
    jitter,
    least_times,
    own_buckets,
    rooms,
    settling_time,
)
from slaq.model.distributions import Array
from slaq.simulation.settling import bunching_time

_USUAL_DEPTH = 24.0  # -log(probability) that size laws are prepared for, where it is unknown
_FIRST_DEPTH = 28.0  # that the first pilot then reaches
_FIRST_WINDOW = 3e4  # packets, at most, before any pilot has shown that more are needed
_OVERHEAD = 60  # packets that take as long as the ratios of one particle at one stage
_SOME_THROUGH, _MUCH_THROUGH = 0.005, 0.25  # loads, of the traffic from earlier stages
_LEAST_DEPTH = 7  # a commoner event still gets a dictionary that reaches 1e-3
_STEEPNESS = 10  # a quantile's tail changes about so many times as much as the quantile does
_MOST_TOLERANCE = 0.01  # so that a coarse run is no more biased than a usual one
_LEAST_COUNTED_DEPTH = 8  # so that drops are counted over a sixteenth of the horizon at most
# The first windows have slack, since one that is too short costs a pilot: behind, for the work of a
# level, a buffer and a long packet; ahead, for a level.
_LEVEL_SLACK, _BUFFER_SLACK, _PACKET_SLACK, _AHEAD_SLACK = 1.5, 2, 1.5, 1.3
_SMALL_PART = 10  # of the first window, for a long packet; and of a stay, for a level of 0
# The part of the backlog from which a hold competes with the other paths, and is tilted.
_LEAST_RELEASE = 0.5


class Aim(NamedTuple):
    """What a law is made for."""

    depth: float
    horizons: Array  # by stage: the furthest point behind of the components that end there
    aheads: Array  # by stage: the time ahead in which the probe's fate is settled


@dataclass(frozen=True)
class Plan:
    topology: Topology
    local: list[Dictionary]  # by stage; none unless a delay adds up over several
    spanning: list[Dictionary]  # those of the later stages first
    margins: Array  # by stage: how long it is replayed before the furthest horizon
    least_times: Array  # by source; see `windows.least_times`
    tolerance: float  # the part of the probability that a window may leave out
    coupling: float  # from 0 to 1: how much the stages' delays depend on through traffic
    holds: list[Hold]
    _releases: dict[float, list[Release]] = field(default_factory=dict)  # by depth

    @property
    def is_window_too_short(self) -> bool:
        """Whether the longest window that is allowed is too short to forget its start."""
        return bool(self.margins.max() > self._longest_margin)

    @property
    def _longest_margin(self) -> float:
        return float(2 * self.topology.lattice[-1])

    @property
    def overhead(self) -> float:
        """The work for one particle beside its packets, in packets."""
        return _OVERHEAD * len(self.margins)

    def reaches(self, aim: Aim) -> Array:
        """Return, by stage and side, the furthest point that may be tilted."""
        ahead = np.searchsorted(self.topology.lattice, aim.aheads, side="right") - 1
        return np.column_stack([np.maximum.accumulate(aim.horizons[::-1])[::-1], ahead])

    def extents(self, aim: Aim) -> Array:
        """Return, by stage and side, how far the sources are drawn."""
        topology = self.topology
        extents = np.empty((len(topology.stages), 2))
        extents[:, AHEAD] = aim.aheads + min(topology.lag, self._longest_margin) * (aim.aheads > 0)
        needed = topology.lattice[aim.horizons] + np.minimum(self.margins, self._longest_margin)
        needed += np.minimum(self._for_holds(aim.depth), topology.lattice[-1])
        behind = 0.0
        for step in reversed(range(len(extents))):  # a stage must bring the next one's packets
            behind = max(behind, needed[step]) + jitter(topology, topology.stages[step])
            extents[step, BEHIND] = behind
        return extents

    def releases(self, depth: float) -> list[Release]:
        if depth not in self._releases:
            self._releases[depth] = [release_of(self.topology, hold, depth) for hold in self.holds]
        return self._releases[depth]

    def strong_holds(self, step: int, depth: float) -> list[tuple[Hold, Release]]:
        """Return those that can bring about much of a stage's backlog."""
        pairs = zip(self.holds, self.releases(depth), strict=True)
        return [(x, y) for x, y in pairs if x.step == step and y.part > _LEAST_RELEASE]

    def _for_holds(self, depth: float) -> Array:
        """Return, by stage, how much further back the holds call for, whether or not any tilt makes
        them. One that brings only a part of the backlog counts for far less."""
        times = np.zeros(len(self.margins))
        for hold, (building, draining, part) in zip(self.holds, self.releases(depth), strict=True):
            first = next(i for i, x in enumerate(self.topology.stages) if hold.node in x.nodes)
            times[first] = max(times[first], part**2 * (building + draining))
            times[hold.step] = max(times[hold.step], part**2 * draining)
        return times

    def counted_times(self, aim: Aim) -> Array:
        """Return, by stage, a time in which a tilt's ratio changes little; 0 with a probe."""
        times = self.topology.lattice[aim.horizons] / (2 * max(aim.depth, _LEAST_COUNTED_DEPTH))
        return np.asarray(times * self.topology.counts_drops)

    def costs(self, extents: Array) -> Array:
        """Return, by stage, about the work for one particle, in packets."""
        topology = self.topology
        rates = [sum(map(topology.rate_at, stage.nodes)) for stage in topology.stages]
        return np.asarray(extents.sum(axis=1) * rates + topology.near_probe + _OVERHEAD)


def make_plan(
    question: Question, rtol: float, steps: int | None = None, least_loss: float = LEAST_LOSS
) -> Plan:
    """Plan for the first `steps` nodes of a route, or for all. A loss is that at the last."""
    is_quantile = question.statistic == "quantile"
    depth = max(-math.log(min(question.levels)), _LEAST_DEPTH) if is_quantile else _USUAL_DEPTH
    highest = near_longest(longest_delay(question), rtol) if is_quantile else math.inf
    topology = Topology(question, depth, steps=steps, highest_level=highest, least_loss=least_loss)
    if topology.is_loss and _drops_cluster(topology):
        topology = replace(topology, counts_drops=True)
    tolerance = min(rtol if is_quantile else rtol / _STEEPNESS, _MOST_TOLERANCE)
    margins = [
        topology.lag + max(settling_time(topology, node, tolerance) for node in stage.nodes)
        for stage in topology.stages
    ]
    stages = np.arange(len(margins))
    through = np.array([_through_load(topology, step) for step in stages.tolist()])
    is_sum = len(stages) > 1 and not topology.is_loss
    aimed_at = stages[through > _SOME_THROUGH] if is_sum else stages[-1:]
    return Plan(
        topology,
        local=[Dictionary(topology, step, False) for step in stages.tolist() if is_sum],
        spanning=[Dictionary(topology, step, True) for step in aimed_at[::-1].tolist()],
        margins=np.array(margins),
        least_times=np.array([least_times(topology, x.flow, x.node) for x in topology.sources]),
        tolerance=tolerance,
        coupling=min(through.max() / _MUCH_THROUGH, 1),
        holds=list(find_holds(topology)),
    )


def _drops_cluster(topology: Topology) -> bool:
    """Return whether several of the target's packets come while a buffer stays nearly full."""
    node = topology.route_nodes[-1]
    time, flow = drain_time(topology, node) / topology.depth, topology.target_flow
    return flow.process is not None and flow.process.batch < time * flow.rate < math.inf


def _through_load(topology: Topology, step: int) -> float:
    """Return the load from earlier stages, of the tiers that are served no later than the probe."""
    stage = topology.stages[step]
    system, work = topology.systems[stage.node], 0.0
    for flow in topology.flows[1:]:
        cls = flow.class_at(stage.node)
        if cls is not None and flow.visits[0].node < stage.nodes.start:
            affects = system.tiers[cls] <= system.tiers[system.target]
            work += flow.rate * flow.sizes.law.mean * affects
    return work / system.capacity


def first_aim(plan: Plan) -> Aim:
    """Return windows that reach as far as a backlog or a long packet is likely to."""
    topology, question = plan.topology, plan.topology.question
    lattice, horizons = topology.lattice, []
    depth = topology.depth if question.statistic == "quantile" else _FIRST_DEPTH
    level = max(question.levels) if question.statistic == "tail" else math.inf
    for step, node in enumerate(topology.route_nodes):
        system, rate = topology.systems[node], topology.rate_at(node)
        limits = rooms(system, system.target or 0)  # either may be the one that fills
        widest = limits[np.isfinite(limits)].max(initial=limits.min())
        needed = min(_LEVEL_SLACK * level * system.capacity, _BUFFER_SLACK * widest)
        needed += system.link.burst + sum(item.burst for item in own_buckets(topology, node))
        dictionaries = [x for x in (*plan.local, *plan.spanning) if x.step == step]
        reach = max((x.natural_reach(depth, needed) for x in dictionaries), default=1)
        flows = [x for x in topology.flows[1:] if x.class_at(node) is not None]
        longest = max(flow.sizes.rare_size(depth) for flow in flows) / system.speed
        held = max((x.building for _, x in plan.strong_holds(step, depth)), default=0.0)
        backlog = min(max(lattice[reach], held), _FIRST_WINDOW / rate / len(topology.stages))
        time = max(backlog, min(_PACKET_SLACK * longest, _FIRST_WINDOW / rate / _SMALL_PART))
        horizons.append(min(int(np.searchsorted(lattice, time)) + 1, len(lattice) - 1))
    drains = [drain_time(topology, i) for i in topology.route_nodes]
    stays = np.minimum(lattice[horizons], drains)
    for step, system in enumerate(topology.systems[i] for i in topology.route_nodes):
        if system.timetable:  # their backlog takes no tilt, and so no horizon
            stays[step] += bunching_time(system, system.link, 0)
    most = _AHEAD_SLACK * level + stays.min() / _SMALL_PART
    return Aim(depth, np.array(horizons), times_ahead(topology, stays, most))


def times_ahead(topology: Topology, stays: Array, most: float) -> Array:
    """Return the time ahead that each stage needs, from the probe's longest stay at each."""
    later, most = np.cumsum(stays[::-1])[::-1], min(most, topology.lattice[-1])
    rows = zip(topology.stages, stays, later, strict=True)
    return np.array([min(a if x.ends_early else b, most) * x.looks_ahead for x, a, b in rows])

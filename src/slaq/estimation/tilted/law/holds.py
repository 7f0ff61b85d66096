"""Earlier nodes that can build a backlog at a later one, by holding traffic back and releasing it.

Taken by itself, the later node shows no sign of that. A rare event there picks out the long busy
periods of the earlier node, so that needs a longer window and tilts of its own.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from slaq.estimation.theory.large_sizes import LEAST_SPARE
from slaq.estimation.tilted.law.topology import Topology
from slaq.estimation.tilted.law.windows import carried, own_buckets, room, spare_at, spare_capacity
from slaq.simulation.settling import backlog_time


class Hold(NamedTuple):
    """A node that holds traffic back, and the stage whose node it is released into."""

    node: int
    step: int
    is_first: bool  # whether nothing overtakes that traffic, so that it waits only for a backlog
    gain: float  # the later backlog, for each unit of time that the traffic is held
    spare: float  # the rate at which that backlog drains
    room: float  # the backlog that causes a drop; infinite for a delay


class Release(NamedTuple):
    """The likeliest course of a hold, at some depth."""

    building: float  # the time that the earlier node takes
    draining: float  # and the later one
    part: float  # of the backlog that the event needs, or that the later node builds by itself


def find_holds(topology: Topology) -> Iterator[Hold]:
    steps = range(len(topology.stages))
    for step in steps[-1:] if topology.is_loss else steps:
        later = topology.route_nodes[step]
        system = carried(topology, later)
        waiting = room(system) if topology.is_loss else math.inf
        places = [(system.link, waiting, spare_capacity(topology, later))]
        for at in own_buckets(topology, later):
            places.append((at, 0.0 if at.is_policer else waiting, spare_at(at)))
        affecting = (system.tiers <= system.tiers[system.target]) | (system.node.buffer is not None)
        for node, earlier in enumerate(topology.systems[:later]):
            passing, is_overtaken = np.zeros((2, len(system.sizes)))
            for flow in topology.flows[1:]:
                here, there = flow.class_at(node), flow.class_at(later)
                if here is not None and there is not None and affecting[there]:
                    passing[there] += flow.rate * (flow.sizes.law.mean + system.node.overhead)
                    is_first = earlier.tiers[here] == 0 and earlier.port.disciplines[0] == "fifo"
                    is_overtaken[there] += not is_first
            for at, most, spare in places:
                work = float(passing[at.members].sum())
                staying = 1 - (spare + work) / earlier.node.capacity  # of what is released
                if work and staying > 0 and (most < math.inf or not topology.is_loss):
                    is_first = not is_overtaken[at.members].any()
                    yield Hold(node, step, is_first, work * staying, spare, at.burst + most)


def release_of(topology: Topology, hold: Hold, depth: float) -> Release:
    """Take both backlogs for Brownian motions. A busy period that is as rare as exp(-depth) lasts
    for 2 depth times the variance over the drift squared; a backlog builds in a quarter of that."""
    earlier, later = (carried(topology, x) for x in (hold.node, topology.route_nodes[hold.step]))
    building = held = backlog_time(replace(earlier, target=None), 2 * depth)
    if hold.is_first:
        building, held = building / 2, building / 4 * max(1 - earlier.loads.sum(), LEAST_SPARE)
    needed = hold.room if topology.is_loss else backlog_time(later, depth / 2) * hold.spare
    backlog = min(held * hold.gain, hold.room)
    return Release(building, backlog / hold.spare, min(backlog / (needed or 1e-300), 1))

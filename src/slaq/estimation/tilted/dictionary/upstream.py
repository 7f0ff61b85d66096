"""What the nodes upstream do, in a component that aims at a later node's backlog."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from slaq.estimation.tilted.dictionary.patterns import Patterns
from slaq.estimation.tilted.law.components import BEHIND, ENDS, Components
from slaq.estimation.tilted.law.topology import Topology
from slaq.model.distributions import Array

# A node upstream is sped up in this part of the components, to a random speed in a range of times
# its tilted load. A stay there adds to a delay, but not to a loss, which so calls for more.
_SPED_UP, _LEAST_SPEED, _MOST_SPEED, _MOST_FOR_LOSS = 0.8, 0.85, 1.25, 1.8
# A flow that is held back is sent over up to so many more points, and so many nodes are slow on
# average, for its first few points.
_MOST_STRETCH, _SLOW_NODES, _MOST_SLOW_POINTS = 5, 1.2, 3
_HELD_FAMILY = 128  # added to a family's number, beyond that of any flow's jumps
_TAKES_PART = 0.9  # the chance of a node to have a part in a shared build-up
# A congested node is brought to a load in this range, from up to so many points within the reach.
# Its tilt ends some points later, at 75% to 10% of its horizon, for the backlog to pass on.
_CONGESTION, _CONGESTED_POINTS, _RELEASE_POINTS = (0.9, 1.7), 25, (2, 16)
_CONGESTED_PATTERN = 255  # the number of its family, beyond those of the patterns


def sped_up(topology: Topology, components: Components, rng: np.random.Generator) -> Components:
    """Where sizes are redrawn, let most components shorten them at the nodes that would otherwise
    hold their tilted arrivals back."""
    if not (topology.redraws and len(components)):
        return components
    tilts, first = components.copy_tilts(), components.sources.start
    behind, owners = tilts[:, :, BEHIND], np.array(topology.route_nodes)[components.stages]
    most = _MOST_FOR_LOSS if topology.is_loss else _MOST_SPEED
    wanted = rng.uniform(_LEAST_SPEED, most, len(tilts)) * (rng.random(len(tilts)) < _SPED_UP)
    for node, system in enumerate(topology.systems[:-1]):
        flows = [x for x in topology.flows[1:] if x.class_at(node) is not None]
        load, far = np.zeros(len(tilts)), np.zeros(len(tilts), np.int16)
        for flow in flows:
            rate, source = flow.rate, topology.source_of(flow)
            if source in components.sources:
                tilt = behind[:, source - first]
                packets = topology.effects(flow).packets
                ends = np.maximum(tilt["far"], 1)
                rate = packets[tilt["rate"], ends] / topology.lattice[ends]
                far = np.maximum(far, tilt["far"] * (tilt["rate"] > 0))
            load += rate * flow.sizes.law.mean / system.capacity
        for flow in flows:
            source, (least, _) = topology.source_of(flow, node), flow.sizes.levels
            if source not in components.sources or not least:
                continue
            tilt = behind[:, source - first]
            chosen = (load * wanted > 1) & (node < owners) & (far > 0) & (tilt["size"] == 0)
            chosen &= (tilt["rate"] == 0) | (tilt["far"] == far)
            chosen &= components.jumps["source"] != source
            shrinking = flow.sizes.law.mean / flow.sizes.means[-1 : least - 1 : -1]
            steps = np.searchsorted(shrinking, (load * wanted)[chosen])
            tilt["size"][chosen] = np.maximum(-1 - steps, least)
            tilt["far"][chosen] = far[chosen]
    return replace(components, tilts=tilts)


def held_back(topology: Topology, components: Components, rng: np.random.Generator) -> Components:
    """Return components that send the same packets over a longer time, while earlier nodes are
    slow at first. Those then pass them on faster than they were sent."""
    components = components[(components.jumps["source"] < 0) & (components.stages > 0)]
    tilts, count = components.copy_tilts(), len(components)
    behind, owners = tilts[:, :, BEHIND], np.array(topology.route_nodes)[components.stages]
    steps, (far, level) = rng.integers(0, _MOST_STRETCH + 1, count), np.zeros((2, count), int)
    nodes = np.arange(len(topology.systems))[:, None]
    is_slow = (nodes < owners) & (rng.random((len(nodes), count)) < _SLOW_NODES / owners)
    starts = -rng.integers(1, _MOST_SLOW_POINTS + 1, is_slow.shape)
    trains = [x for x in topology.flows[1:] if len(x.visits) > 1]
    for flow in trains:
        tilt, packets = behind[:, topology.source_of(flow)], topology.effects(flow).packets
        chosen = (flow.visits[0].node < owners) & (tilt["rate"] > 0)
        far[chosen] = np.minimum(tilt["far"] + steps, len(topology.lattice) - 1)[chosen]
        sent = packets[tilt["rate"], tilt["far"]][chosen]
        most = topology.sources[topology.source_of(flow)].levels["rate"][1]
        level[chosen] = np.clip((packets[:, far[chosen]] <= sent).sum(axis=0) - 1, 0, most)
        tilt["rate"][chosen] = level[chosen]
        tilt["burst"][chosen] = (level * (tilt["burst"] > 0))[chosen]
        for index in {topology.source_of(flow, visit.node) for visit in flow.visits}:
            behind["far"][chosen, index] = (far * (behind["far"][:, index] > 0))[chosen]
    for index, source in enumerate(topology.sources):
        tilt, start = behind[:, index], np.maximum(far + starts[source.node], 0)
        chosen = is_slow[source.node] & (level > 0) & (source.flow.process is not None)
        if source.flow not in trains:
            for field, (_, most) in source.levels.items():
                tilt[field][chosen] = np.minimum(level, most)[chosen]
            tilt["near"][chosen] = start[chosen]
        elif topology.redraws:
            tilt["size"][chosen] = np.minimum(level, source.levels["size"][1])[chosen]
        else:
            continue
        tilt["sized"][chosen], tilt["far"][chosen] = start[chosen], far[chosen]
    return replace(components, tilts=tilts, families=components.families + _HELD_FAMILY)[level > 0]


def congested(
    patterns: Patterns, node: int, reach: int, count: int, rng: np.random.Generator
) -> Components:
    """Return components that keep an earlier node busy for a while before the probe, so that it
    holds back the traffic for the node that the patterns aim at."""
    topology, sources = patterns.topology, patterns.sources
    system, components = topology.systems[node], Components.untilted(sources, count)
    flows = [x for x in topology.flows[1:] if x.class_at(node) is not None]
    tilted = [x for x in flows if topology.sources[topology.source_of(x)].kind == "modulated"]
    tilted = [x for x in tilted if topology.source_of(x) in sources and not x.is_saturated]
    if not tilted:
        return components[:0]
    far = np.maximum(reach - rng.integers(0, _CONGESTED_POINTS, count), 1)
    near = np.maximum(far - rng.integers(*_RELEASE_POINTS, count), 0)
    prices = np.unique(np.concatenate([x.sizes.rising for x in tilted]))
    work = np.zeros((len(prices), count))
    for flow in flows:
        levels = flow.sizes.level(prices) * (flow in tilted)
        sizes = flow.sizes.means[levels, None] + system.node.overhead
        packets = topology.effects(flow).packets
        work += packets[np.minimum(levels, len(packets) - 1)[:, None], far] * sizes
    wanted = rng.uniform(*_CONGESTION, count) * system.capacity * topology.lattice[far]
    price = prices[np.minimum((work < wanted).sum(axis=0), len(prices) - 1)]
    for flow in tilted:
        for index in {topology.source_of(flow), topology.source_of(flow, node)} & set(sources):
            tilt = components.tilts[:, index - sources.start, BEHIND]
            tilt["near"], tilt["sized"], tilt["far"] = near, near, far
            for field, (_, most) in topology.sources[index].levels.items():
                tilt[field] = np.minimum(flow.sizes.level(price), most)
    family = (patterns.step * 256 + _CONGESTED_PATTERN) * 256 + node
    return replace(components, stages=0 * far + patterns.step, families=0 * far + family)


def shared_out(topology: Topology, components: Components, rng: np.random.Generator) -> Components:
    """Return components whose build-up is shared among the route's nodes, at random times.

    A long delay can be one long train of packets, whose earlier part is held up at one node and its
    later part at the next. So the train's arrivals stay tilted throughout, and what each node
    draws for itself only for its own part of the time.
    """
    components = components[(components.jumps["source"] < 0) & (components.stages > 0)]
    tilts, lattice = components.copy_tilts(), topology.lattice
    behind, count, steps = tilts[:, :, BEHIND], len(components), len(topology.stages)
    rows, is_sojourn = np.arange(count), topology.question.metric == "sojourn"
    # The train is the tilted flow that comes from the furthest upstream.
    trains = np.array([x.process is not None and len(x.flow.visits) > 1 for x in topology.sources])
    is_train = trains & (behind["rate"] > 0)
    train = is_train.argmax(axis=1)
    far, level = behind["far"][rows, train], behind["rate"][rows, train]
    laws = [x.flow.sizes for x in topology.sources]
    speeds = np.array([topology.systems[node].speed for node in topology.route_nodes])
    prices = np.array([_theta(laws[i].rising, x) for i, x in zip(train, level, strict=True)])
    prices = prices * speeds[components.stages]  # of a unit of time
    entry = np.array([x.node for x in topology.sources])[train]
    on_the_way = np.array(topology.route_nodes) >= entry[:, None]
    on_the_way &= np.arange(steps) <= components.stages[:, None]
    parts = (
        rng.exponential(size=(count, steps))
        * on_the_way
        * (rng.random((count, steps)) < _TAKES_PART)
    )
    parts[rows, components.stages] += 1e-3
    ends = np.cumsum(parts[:, ::-1], axis=1)[:, ::-1] / parts.sum(axis=1, keepdims=True)
    starts = np.column_stack([ends[:, 1:], np.zeros(count)])
    if topology.redraws:  # the packet with which the delay moves on is slow at both nodes
        tables = [topology.effects(x.flow).packets for x in topology.sources]
        sent = np.array([tables[i][x, y] for i, x, y in zip(train, level, far, strict=True)])
        starts = starts - rng.exponential(size=starts.shape) / (1 + sent[:, None])
    starts, ends = (_nearest(lattice, x * lattice[far][:, None]) for x in (starts, ends))
    for step, node in enumerate(topology.route_nodes):
        system, here = topology.systems[node], on_the_way[:, step]
        for index in topology.sources_at(range(node, node + 1)):
            source, tilt = topology.sources[index], behind[:, index]
            cls = source.flow.class_at(node)
            if source.flow.is_saturated or system.tiers[cls] > system.tiers[system.target]:
                continue
            start, end = starts[:, step], ends[:, step]
            levels = source.flow.sizes.level(prices / speeds[step]) * (end > start)
            passes = here & is_train[:, index]
            if source.flow.process is None:  # the probe is the train's last packet
                levels, start, end = levels * (start == 0) * is_sojourn, 0 * start, 0 * end + 1
            elif topology.redraws:
                tilt["size"][passes] = np.minimum(levels, source.levels["size"][1])[passes]
                tilt["sized"][passes] = np.minimum(start, tilt["far"])[passes]
            if source.flow.process or topology.redraws:
                own = here & ~passes
                for field, (_, most) in source.levels.items():
                    tilt[field][own] = np.minimum(levels, most)[own]
                for field, points in zip(ENDS, (start, start, end), strict=True):
                    tilt[field][own] = points[own]
    return replace(components, tilts=tilts)[is_train.any(axis=1)]


def _theta(thetas: Array, level: int) -> float:
    return float(thetas[min(level, len(thetas) - 1)])


def _nearest(lattice: Array, times: Array) -> Array:
    return np.asarray(np.searchsorted((lattice[1:] + lattice[:-1]) / 2, times))

"""How long before a tilt a node must be replayed, for its empty start not to show."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from slaq.estimation.theory.large_sizes import LEAST_SPARE
from slaq.estimation.tilted.law.sources import Gaps, Phases
from slaq.estimation.tilted.law.topology import Flow, Stage, Topology
from slaq.model.distributions import Array
from slaq.model.schedulers import WEIGHTED
from slaq.simulation.settling import (
    MOST_SECOND_MOMENT,
    backlog_time,
    bunching_time,
    common_period,
    lost_tokens_time,
    queue_shares,
    with_averaging,
)
from slaq.simulation.system import Bottleneck, System

_LOWER_TIERS = 2000  # packets, after which even a full link is idle less than 2% of the time
_UNCOVERED = 0.05  # the part of a lower tier's packets that may wait longer than a tilt lasts
# So many times a Brownian backlog's variance over its drift squared outlast all but a part t of
# its busy periods: about slope * ln(1 / t) - offset.
_BUSY_SLOPE, _BUSY_OFFSET, _LEAST_MULTIPLE = 1.5, 2.8, 4
_LEAST_DRIFT = 1e-3  # of the link; at a load of 1 the times would be infinite
_SATURATING = 30  # packets of a saturated source, after which its queue stays backlogged
# A long packet is replayed for, with some slack, if the like of it hold a server for this part of
# the tolerance of the time. None is, if all together hold it for less than the second part.
_LONG_PART, _IDLE_PART, _LONG_SLACK = 3, 1e-3, 1.2
_LEAST_WAIT_SPARE = 0.3  # of the link, that a lower tier's usual wait is reckoned with
_NEVER_IDLE, _JITTER_ROUNDS = 0.98, 12  # the load that needs a jitter, and its rounds of service


def carried(topology: Topology, node: int) -> System:
    """Return a node with what the overloaded nodes before it let through."""
    route = topology.question.route
    return topology.systems[node] if route is None else route.carried[node]


def rooms(system: System, cls: int) -> Array:
    """Return about the work that fills a class's own buffer, and the shared one."""
    own, mean = system.sizes[cls].mean, system.loads.sum() / system.rates.sum()
    sizes = [[own, 1], [mean * system.capacity, 1]]
    return np.asarray((system.limits[[cls, -1]] * sizes).min(axis=1) + own)


def room(system: System) -> float:
    """Return about the work that fills the target's tighter buffer; infinite if it has none."""
    return float(rooms(system, system.target or 0).min())


def own_buckets(topology: Topology, node: int) -> list[Bottleneck]:
    """Return the buckets that can hold up or drop the probe, as far as the question cares."""
    system = carried(topology, node)
    buckets = (item for item in system.buckets if item.members[system.target or 0])
    return [item for item in buckets if topology.is_loss or not item.is_policer]


def spare_at(bucket: Bottleneck) -> float:
    """Return how fast a bucket's backlog drains, or in an overload how fast it grows."""
    return max(abs(1 - bucket.load), _LEAST_DRIFT) * bucket.capacity


def drain_time(topology: Topology, node: int) -> float:
    """Return about how long the backlog lasts that drops the probe; infinite if none does."""
    buckets, waiting = own_buckets(topology, node), room(topology.systems[node])
    spares = [spare_at(item) for item in buckets if not item.is_policer]
    times = [item.burst / spare_at(item) for item in buckets if item.is_policer]
    return min([waiting / min([spare_capacity(topology, node), *spares]), *times])


def spare_capacity(topology: Topology, node: int) -> float:
    """Return about how fast the probe's backlog drains, or in an overload how fast it grows."""
    system = carried(topology, node)
    affecting = system.stable & (system.tiers <= system.tiers[system.target])
    spare = abs(1 - system.loads[affecting].sum())
    for members, share in queue_shares(system):
        if members[system.target]:
            spare = abs(share - system.loads[members].sum())
    return float(max(spare, _LEAST_DRIFT) * system.capacity)


def settling_time(topology: Topology, node: int, tolerance: float) -> float:
    """Return the time after which all but about `tolerance` of the starts have been forgotten."""
    system = carried(topology, node)
    multiple = max(-_BUSY_SLOPE * math.log(tolerance) - _BUSY_OFFSET, _LEAST_MULTIPLE)
    everyone = backlog_time(replace(system, target=None), multiple)
    time = max(backlog_time(system, multiple), min(everyone, _LOWER_TIERS / system.rates.sum()))
    for shaper, usable in topology.shapers[node]:
        time = max(time, lost_tokens_time(system, shaper, usable, multiple))
    time = with_averaging(system, time, multiple)
    link = system.link._replace(members=system.stable)
    return max(
        _with_flows(topology, node, item, time, multiple, tolerance)
        for item in (link, *system.buckets)
    )


def _with_flows(
    topology: Topology, node: int, at: Bottleneck, time: float, multiple: float, tolerance: float
) -> float:
    """Return a settling time, lengthened for the bursts and long packets that a Brownian backlog
    leaves out."""
    system = carried(topology, node)
    capacity, load, speed = at.capacity, at.load, min(at.capacity, system.node.speed)
    spare = max(abs(1 - load), LEAST_SPARE)
    bunch = variance = 0.0
    for flow in topology.flows[1:]:
        cls, process, law = flow.class_at(node), flow.process, flow.sizes.law
        if cls is None or not (at.members[cls] or flow.is_saturated):
            continue
        service = (law.mean + system.node.overhead) / capacity
        if flow.is_saturated:  # it must use up the bucket too
            time = max(time, _SATURATING / flow.rate + 2 * at.burst / capacity)
        elif isinstance(process, Phases):
            held = (at.burst + (0 if at.is_policer else rooms(system, cls).min())) / capacity
            service *= process.batch
            time = max(time, _burst_time(process, service, held, flow.is_own, load, tolerance))
        elif isinstance(process, Gaps):  # they may have no variance in the long run, but do bunch
            bunch += flow.copies * service
            variance += flow.rate * service**2
        sizes = law.mean * np.geomspace(1 - 1e-9, 1e6, 100)
        busy = flow.rate * sizes * law.survival(sizes) / speed
        if busy.max() > _IDLE_PART * tolerance:
            longest = sizes[np.flatnonzero(busy > tolerance / _LONG_PART).max(initial=0)]
            with_backlog = 1 + 1 / spare / system.node.servers
            time = max(time, _LONG_SLACK * longest / speed * with_backlog)
    bunching = min(bunch / spare, multiple * variance / spare**2, common_period(system, at))
    return time + max(bunching, bunching_time(system, at, multiple))


def long_packet_reach(topology: Topology, node: int, delay: float, tail: float) -> int:
    """Return the point beyond which one long packet causes such a delay with a chance below `tail`.

    Under a power law that chance fades so slowly with the packet's age that pilots never see its
    end. This covers classes that nothing limits, where the other servers cannot carry the load.
    """
    system, lattice = carried(topology, node), topology.lattice
    spare, target = spare_capacity(topology, node), system.target or 0
    if topology.is_loss or not tail or spare >= system.speed or system.node.is_limited(target):
        return 0
    sizes, rates = delay * system.capacity + spare * lattice, 0 * lattice
    for cls, law in enumerate(system.sizes):
        is_ahead = system.tiers[cls] <= system.tiers[target]
        if law.tail_index < math.inf and is_ahead and not system.node.is_limited(cls):
            rates += system.rates[cls] * law.survival(sizes)
    beyond = np.cumsum(((rates[1:] + rates[:-1]) / 2 * np.diff(lattice))[::-1])[::-1]
    return int(np.count_nonzero(beyond > tail))


def least_times(topology: Topology, flow: Flow, node: int) -> tuple[float, float]:
    """Return the shortest time over which a lower tier's arrivals may be tilted, and its sizes.

    Its packet delays the probe by when it starts, and may have waited before. A shorter tilt
    would bring only those that start at once. They would soon look like enough evidence, before
    any of the others had shown.
    """
    system = carried(topology, node)
    if topology.rank(flow, node) <= 0:
        return 0.0, 0.0
    load, laws = min(system.loads.sum(), 1), system.sizes
    moments = np.array(
        [(x.mean, min(x.second_moment, MOST_SECOND_MOMENT * x.mean**2)) for x in laws]
    )
    first, second = system.rates @ moments
    # The mean wait of one that waits.
    wait = second / first / system.capacity / 2 / max(1 - load, _LEAST_WAIT_SPARE)
    least = float(wait * math.log(max(load / _UNCOVERED, 1)))
    return least, 0.0 if topology.is_read_at_start(flow, node) else least


def jitter(topology: Topology, stage: Stage) -> float:
    """Return over how long a time the start of a stage's window must be spread.

    A link that never idles, or a bucket that never fills, keeps the rhythm of its first packets,
    if their sizes are constant.
    """
    rounds = [0.0]
    for system in (topology.systems[i] for i in stage.nodes):
        node = system.node
        longest = max(item.size.mean for item in node.classes) + node.overhead
        if sum(node.loads) * node.capacity / system.capacity > _NEVER_IDLE:
            rounds.append(
                max(longest, sum(node.quanta) * (node.scheduler in WEIGHTED)) / system.speed
            )
        rounds += [longest / item.capacity for item in system.buckets if item.load > _NEVER_IDLE]
    return min(_JITTER_ROUNDS * max(rounds), float(topology.lattice[-1]))


def _burst_time(
    process: Phases, service: float, held: float, is_own: bool, load: float, tolerance: float
) -> float:
    """Return how long a backlog lasts that one source builds in a phase of overload.

    A buffer that has `held` so much time's work forgets its start when it fills, too.
    """
    if len(process.rates) == 1:
        return 0.0
    excess: Array = np.maximum(load + (process.rates - process.rate) * service - 1, 0)
    seen = process.shares * (process.rates / process.rate if is_own else 1)
    filling = np.divide(held, excess, out=np.full(len(excess), np.inf), where=excess > 1e-12)
    bursts = np.minimum(-1 / process.generator.diagonal(), filling)
    lengths = bursts * (1 + excess / max(abs(1 - load), LEAST_SPARE))
    return float((lengths * np.log(np.maximum(seen / tolerance, 1)) * (excess > 0)).max() / 2)

"""How long a node takes to forget its start, by theory."""

from __future__ import annotations

import math
from collections.abc import Iterable
from itertools import compress

import numpy as np

from slaq.model.distributions import Array, Distribution
from slaq.model.stability import policed, shaped, shares, stable
from slaq.simulation.streams import ClockedStream, ModulatedStream, RenewalStream, Stream
from slaq.simulation.system import Bottleneck, System

_MEMORIES = 4  # relaxation times of a source, after which under 2% of its first phase is left
_BACKLOG_MULTIPLE = 8  # of variance over drift squared; a Brownian backlog's bias falls e-fold in 2
_WARMUPS = (128, 10**12)  # arrivals: enough to make a batch, and more than any run can take
# Times the packets that can come at once, in a warm-up. A stretch of that length is cut by count,
# and favours some places in a batch by about the inverse square of this.
_BATCHES = 20
_LEAST_DRIFT = 0.02  # of the link, that clears a bunch; at a load of 1 it would take for ever
_FEW_TOKENS = 0.1  # of a shaper's drift; losing fewer lengthens its backlog's time by little
# A second moment counts up to this many times the mean squared. A heavy tail's may be infinite,
# and its big jumps are not what a warm-up or a typical wait is about.
MOST_SECOND_MOMENT = 1e3


def warmup_arrivals(arrivals: float, systems: Iterable[System]) -> int:
    """Return a warm-up of so many arrivals, within its limits."""
    batches = [x.batch for system in systems for x in system.streams if x.batch > 1]
    arrivals = max(arrivals, _BATCHES * sum(batches))
    return int(min(max(arrivals, _WARMUPS[0]), _WARMUPS[1]))


def settling_time(system: System) -> float:
    """Return the time that the slowest source or backlog takes to forget its start."""
    places = system.link, *system.buckets
    bunching = max(bunching_time(system, at, _BACKLOG_MULTIPLE) for at in places)
    backlog = backlog_time(system, _BACKLOG_MULTIPLE) + bunching
    return max(
        with_averaging(system, backlog, _BACKLOG_MULTIPLE),
        *(_MEMORIES * _memory(stream) for stream in system.streams),
    )


def bunching_time(system: System, at: Bottleneck, multiple: float) -> float:
    """Return the time to clear the packets that copies, batches and offsets bring together.

    Regular streams have no variance in the long run, so `backlog_time` does not see that. Copies
    with random phases bunch no more than a Poisson stream does.
    """
    spare = max(abs(1 - at.loads[at.members & system.stable].sum()), _LEAST_DRIFT)
    certain = largest = possible = variance = 0.0
    for i, stream in enumerate(system.streams):
        time = at.members[i] * stream.batch * (system.sizes[i].mean + system.node.overhead)
        time /= at.capacity
        if isinstance(stream, ClockedStream):
            certain += time
        elif stream.copies * stream.batch > 1:
            largest = max(largest, time * (stream.batch > 1))
            if isinstance(stream, RenewalStream):
                possible += stream.copies * time
                variance += stream.copies * stream.rate * time**2
    time = (certain + largest + min(possible, multiple * variance / spare)) / spare
    return float(min(time, common_period(system, at)))


def common_period(system: System, at: Bottleneck) -> float:
    """Return the period of all that bunches at a bottleneck which keeps up; infinite without one.

    Such streams bring the same in every period, so no earlier one adds to their bunch.
    """
    periods = set()
    for stream in compress(system.streams, at.members):
        if isinstance(stream, RenewalStream) and _is_constant(stream.gaps):
            periods.add(float(stream.gaps.mean))
        elif isinstance(stream, RenewalStream | ClockedStream) or stream.batch > 1:
            return math.inf
    return periods.pop() if len(periods) == 1 and at.load < 1 else math.inf


def _is_constant(law: Distribution) -> bool:
    return law.is_discrete and len(law.atoms) == 1


def queue_shares(system: System) -> list[tuple[Array, float]]:
    """Return each weighted queue of an overloaded tier, as its classes and the share it can get."""
    node, found = system.node, []
    held, asked = np.array(shares(node)), np.minimum(policed(node), shaped(node))
    short = (held < asked * (1 - 1e-9)) & (held > 0)
    held *= node.capacity / system.capacity
    for tier in set(system.tiers[short]):
        level = (held / system.weights)[short & (system.tiers == tier)].max()
        for queue in sorted(set(system.queues[(system.tiers == tier) & system.stable])):
            members = system.queues == queue
            found.append((members, float(level * system.weights[members].sum())))
    return found


def backlog_time(system: System, multiple: float) -> float:
    """Return the time that the slowest backlog takes if it is a Brownian motion, as a `multiple`
    of its variance over its drift squared.

    Under priority, each tier's backlog together with those above it is one; under DRR and WFQ,
    each queue's against its share. So is each bucket's.
    """
    node, limits, link = system.node, system.limits, system.link
    present = system.stable & (system.rates > 0)
    # A lower tier bears on a higher one by more than a packet in service, if they share something.
    is_shared = node.buffer is not None or link.burst > 0
    if not is_shared and system.target is not None and not system.port.preemptive:
        present = present & (system.tiers <= system.tiers[system.target])
    groups = [(present & (system.tiers <= tier), 1.0) for tier in set(system.tiers[present])]
    groups += [pair for pair in queue_shares(system) if (pair[0] & present).any()]
    backlogs = [(link._replace(members=members), share) for members, share in groups]
    backlogs += [(item, 1.0) for item in system.buckets if (item.members & present).any()]
    means = np.array([law.mean for law in system.sizes])
    spreads = np.array([_spread(system, i) for i in range(len(means))])
    own, shared = np.minimum(limits[:-1, 0] * means, limits[:-1, 1]), limits[-1]
    times = [0.0]
    for item, share in backlogs:
        members = item.members
        drift, variance = (item.load - share) * item.capacity, spreads[members].sum()
        room = min(own[members].sum(), shared[0] * means[members].max(), shared[1])
        if drift > 0 and room == math.inf:  # the classes without a limit take only what is left
            room = own[members & np.isfinite(own)].sum()
        on_wire = 1 + node.overhead / means[members].min()
        room = item.burst + (0 if item.is_policer else room * on_wire)
        wandering = room**2 / variance if variance else math.inf
        filling = 2 * room / drift if drift > 0 else 0
        drifting = filling + multiple * variance / drift**2 if drift else math.inf
        times.append(min(wandering, drifting) if variance or drift else 0)
    return float(max(times))


def lost_tokens_time(system: System, shaper: Bottleneck, usable: float, multiple: float) -> float:
    """Return the same for a shaper that loses tokens while others hold the link, and so passes
    only a `usable` speed. What it passes then varies with their work."""
    members, work = shaper.members, shaper.load * shaper.capacity
    if shaper.capacity - usable < _FEW_TOKENS * abs(shaper.capacity - work):
        return 0.0
    spreads = np.array([_spread(system, i) for i in range(len(members))])
    variance = spreads @ np.where(members, 1, min(shaper.capacity / system.capacity, 1) ** 2)
    sizes = [[law.mean, 1] for law in system.sizes]
    rooms = (np.minimum(system.limits[:-1], system.limits[-1]) * sizes).min(axis=1)
    room = shaper.burst + rooms[members].sum() * (1 + system.node.overhead / min(sizes)[0])
    drift = max(abs(work - usable), _LEAST_DRIFT * shaper.capacity)
    filling = 2 * room / drift if work > usable and room < math.inf else 0
    wandering = room**2 / variance if variance else math.inf
    return float(min(wandering, filling + multiple * variance / drift**2))


def with_averaging(system: System, time: float, multiple: float) -> float:
    """Return a backlog's settling time, lengthened for RED's moving averages to forget their start.

    That of another queue than the target's matters only if it keeps an overload in check.
    """
    named, is_overloaded = system.named_queues, not all(stable(system.node))
    passed = np.divide(system.loads * system.capacity, system.offered_work + 1e-300) * system.rates
    memory = 0.0
    for index, item in enumerate(system.node.classes):
        matters = is_overloaded or system.target is None or named[index] == named[system.target]
        if item.red and item.red.averaging < 1 and matters and passed[index]:
            memory = max(
                memory, multiple / item.red.averaging / passed[named == named[index]].sum()
            )
    return float(time + memory if is_overloaded else max(time, memory))


def _spread(system: System, index: int) -> float:
    """Return the variance of the work that a class brings in a unit of time, in the long run."""
    law, stream = system.sizes[index], system.streams[index]
    sizes = min(law.second_moment / law.mean**2, MOST_SECOND_MOMENT) - 1
    counts: float | Array = 1.0
    if isinstance(stream, RenewalStream):
        counts = min(stream.gaps.second_moment * stream.rate**2, MOST_SECOND_MOMENT) - 1
    elif isinstance(stream, ModulatedStream):
        variance = stream.shares @ (stream.phase_rates - stream.rate) ** 2
        counts += 2 * _memory(stream) * variance / stream.rate
    counts *= stream.batch * (1 + system.node.overhead / law.mean) ** 2
    return float(system.rates[index] * law.mean**2 * max(sizes + counts, 0))


def _memory(stream: Stream) -> float:
    """Return the time in which a source forgets its phase."""
    if not isinstance(stream, ModulatedStream):
        return 0.0
    return float(1 / np.sort(np.abs(np.linalg.eigvals(stream.generator).real))[1])

"""The warm-up of a system that never starts afresh: White's MSER rule, above a floor from theory.

MSER alone mistakes a slow drift for noise, such as a large buffer that is still filling.
"""

from __future__ import annotations

import math

import numpy as np

from slaq import _core
from slaq.estimation.description import System
from slaq.estimation.runner import Runner
from slaq.estimation.streams import ModulatedStream, RenewalStream, Stream
from slaq.model.distributions import Array
from slaq.model.stability import shares

_BLOCKS = 64
_MARGIN = 4  # MSER cuts the bias that its short runs can see; a long run can see far less
_MOST = 10**12


def truncation(series: Array) -> int:
    """Return how many leading values to drop for the least standard error of the rest's mean."""
    kept = np.arange(len(series), 0, -1)
    centred = series - series[-1]
    mean, square = (np.cumsum(power[::-1])[::-1] / kept for power in (centred, centred**2))
    return int(np.argmin(((square - mean**2) / kept)[: len(series) // 2 + 1]))


def least_warmup(system: System) -> int:
    """Return the arrivals in which theory says that the empty start is forgotten."""
    return int(min(max(system.arrival_rate * settling_time(system), 128), _MOST))


def find_warmup(system: System, runner: Runner) -> int:
    """Return a number of arrivals after which the empty start no longer shows."""
    watched = np.zeros(len(system.port.tier_of))
    watched[system.queues[system.stable]] = 1
    least = least_warmup(system)
    block, settled = int(max(8, 2 * least / _BLOCKS)), 0
    while least < 1e5:  # beyond that, pilots would cost as much as the run
        # Averaged over runs, so that a drift stands out from the noise.
        runs = min(max(20_000 // block, 4), 16)
        simulator = _core.Simulator(system.spec, runner.stop)
        backlogs = simulator.backlogs(runner.seeds(runs), block, _BLOCKS, watched)
        runner.packets += runs * block * _BLOCKS
        if backlogs is None or runner.stop():
            return block * _BLOCKS
        cut = truncation(backlogs.mean(axis=0))
        # Twice in a row, since noise can hide a drift once.
        settled = settled + 1 if cut <= _BLOCKS // 4 else 0
        if settled == 2:
            return int(max(_MARGIN * min(cut, _BLOCKS // 8) * block, least))
        block += block // 2
    return int(least)


def arrivals_to_see_phases(system: System) -> float:
    """Return the arrivals that hold 100 visits to each phase."""
    visits = [
        (-stream.shares * stream.generator.diagonal())[stream.shares > 0].min(initial=np.inf)
        for stream in system.streams
        if isinstance(stream, ModulatedStream)
    ]
    return float(100 * system.arrival_rate / min(visits, default=np.inf))


def settling_time(system: System) -> float:
    """Return the time that the slowest source or backlog takes to forget its start."""
    return max(backlog_time(system, 8), *(_MARGIN * _memory(stream) for stream in system.streams))


def queue_shares(system: System) -> list[tuple[Array, float]]:
    """Return each weighted queue of an overloaded tier, as its classes and the share it can get."""
    held, found = np.array(shares(system.node)), []
    short = (held < np.array(system.node.loads) * (1 - 1e-9)) & (held > 0)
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
    each queue's against its share.
    """
    node, limits = system.node, system.port.limits
    present = system.stable & (system.rates > 0)
    if node.buffer is None and system.target is not None and not system.port.preemptive:
        present = present & (system.tiers <= system.tiers[system.target])
    groups = [(present & (system.tiers <= tier), 1.0) for tier in set(system.tiers[present])]
    groups += [pair for pair in queue_shares(system) if (pair[0] & present).any()]
    means = np.array([law.mean for law in system.sizes])
    spreads = np.array([_spread(system, i) for i in range(len(means))])
    if limits is None:
        limits = np.full((len(means) + 1, 2), np.inf)
    own, shared = np.minimum(limits[:-1, 0] * means, limits[:-1, 1]), limits[-1]
    times = [0.0]
    for members, share in groups:
        drift = (system.loads[members].sum() - share) * node.capacity
        variance = spreads[members].sum()
        room = min(own[members].sum(), shared[0] * means[members].max(), shared[1])
        if drift > 0 and room == math.inf:  # the classes without a limit take only what is left
            room = own[members & np.isfinite(own)].sum()
        wandering = room**2 / variance if variance else math.inf
        filling = 2 * room / drift if drift > 0 else 0
        drifting = filling + multiple * variance / drift**2 if drift else math.inf
        times.append(min(wandering, drifting) if variance or drift else 0)
    return float(max(times))


def _spread(system: System, index: int) -> float:
    """Return the variance of the work that a class brings in a unit of time, in the long run."""
    law, stream = system.sizes[index], system.streams[index]
    # A heavy tail's variance may be infinite; its giants are not what the warm-up is for.
    sizes = min(law.second_moment / law.mean**2, 1e3) - 1
    counts: float | Array = 1.0
    if isinstance(stream, RenewalStream):
        counts = min(stream.gaps.second_moment * stream.rate**2, 1e3) - 1
    elif isinstance(stream, ModulatedStream):
        variance = stream.shares @ (stream.phase_rates - stream.rate) ** 2
        counts += 2 * _memory(stream) * variance / stream.rate
    return float(system.rates[index] * law.mean**2 * max(sizes + counts, 0))


def _memory(stream: Stream) -> float:
    """Return the time in which a source forgets its phase."""
    if not isinstance(stream, ModulatedStream):
        return 0.0
    return float(1 / np.sort(np.abs(np.linalg.eigvals(stream.generator).real))[1])

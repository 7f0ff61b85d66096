"""Which classes have a steady state, and the system that a question about it is put to.

An overloaded queue with no limit never empties, so a saturated source stands in for its arrivals,
and the classes that it starves are left out. That keeps memory bounded, and changes no stable
class's delay.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from slaq import _core
from slaq.model.distributions import Array
from slaq.model.errors import ModelError, StarvedError, UnstableError
from slaq.model.fields import show
from slaq.model.node import Node
from slaq.model.schedulers import SCHEDULERS
from slaq.model.stability import policed, require_stable, shaped, shares, stable
from slaq.simulation.clock import check_time, is_overdue
from slaq.simulation.port import CAUSES
from slaq.simulation.system import MOST_WAITING, Bottleneck, System

_STARVED = 0.01  # the fraction of its packets delivered, at most
_NEVER_SERVED = 1e-3  # of its packets; a starved class gets a few through as a run starts
_UNPOLICED = 0.99  # a policer that passes this part of the packets hardly changes their sizes
_RUNS, _PACKETS = 8, 200_000  # that measure a share well enough, in a fraction of a second
_SURE = 4  # standard errors by which a class must get more than it offers, to count as stable
_FILLS, _MOST_PACKETS = 200, 1e7  # a test for starvation fills the buffer so often, if it can
# A backlog grows for ever if, in every run, it ends with this part of its class's arrivals, and
# with so many times what it had halfway. Steady growth doubles it; the rest is left for chance.
_LEAST_BACKLOG, _LEAST_GROWTH = 1e-3, 1.25


def find_system(node: Node, target: int | None) -> System:
    """Return the steady system; a class that is starved for certain has the rate 0 in it."""
    system = replace(System.offered(node), target=target)
    limited = np.array([node.is_limited(i) for i in range(len(node.classes))])
    is_shared = node.buffer is not None or node.shaper is not None
    if node.scheduler == "preemptive" and not is_shared and target is not None:
        system = replace(system, rates=system.rates * (system.tiers <= node.tiers[target]))
    overloaded = ~np.array(stable(node)) & ~limited & (system.rates > 0)
    served = np.divide(shares(node), node.loads)
    # What buckets and classes with a limit leave of the link has no formula, so measure it.
    system = replace(system, passing=measured_passing(system))
    passing = np.ones(len(served)) if system.passing is None else system.passing
    is_measured = any(map(node.can_drop, range(len(served)))) or _has_shaper(node).any()
    keeps_up = np.isinf(shaped(node, (passing * node.loads).tolist()))  # its queue's shaper
    while is_measured and overloaded.any():
        served, error = _served(_saturated(system, overloaded, passing))
        relieved = overloaded & keeps_up & (served - _SURE * error > passing)
        if not relieved.any():
            break
        overloaded &= ~relieved
    system = _saturated(system, overloaded, served)
    for index in np.flatnonzero(~system.stable & (system.rates > 0) & (passing < _UNPOLICED)):
        item = node.classes[index]
        if not (item.size.is_discrete and len(item.size.atoms) == 1):
            raise UnstableError(
                f"class {show(item.name)} is unstable, and its policer favours short packets, so "
                "no saturated source can stand in for it; give it a buffer"
            )
    require_tokens(system)
    return system


def require_tokens(system: System) -> None:
    """Raise UnstableError if a queue without a limit outgrows a shaper whose rate would do.

    A full bucket loses the tokens that come while the link is busy.
    """
    node, growing = system.node, np.zeros(len(system.rates), bool)
    for bucket in system.buckets:
        if not bucket.is_policer and bucket.load + system.loads.sum() >= 1:
            growing |= bucket.members & system.stable
    growing &= [not node.is_limited(i) for i in range(len(growing))]
    for seed in range(_RUNS):
        if growing.any():
            arrivals, backlogs = _backlogs(system, seed, 2 * _PACKETS)
            growing &= backlogs > _LEAST_BACKLOG * arrivals
        if not growing.any():
            return
        growing &= backlogs > _LEAST_GROWTH * _backlogs(system, seed, _PACKETS)[1]
    for index in np.flatnonzero(growing).tolist():
        raise UnstableError(
            f"class {show(node.classes[index].name)} is unstable, or too nearly so to tell: the "
            f"shaper of queue {show(node.placed[index].name)} loses the tokens that come while its "
            "bucket is full and the link is busy; raise its burst or its rate"
        )


def usable_speed(system: System, shaper: Bottleneck) -> float:
    """Return the size that a shaper passes in a unit of time if its queue never empties."""
    if not (system.stable & ~shaper.members & (system.rates > 0)).any():
        return shaper.capacity
    # A saturated source would stop if its packet were pushed out.
    node = Node(system.node.classes, **{**system.node.settings, "overflow": "drop"})
    trial = replace(system, node=node, stable=system.stable & ~shaper.members)
    counts, time = _census(trial, 0, _PACKETS)
    sent = counts[:, 1] * [law.mean + node.overhead for law in system.sizes]
    return float(sent[shaper.members].sum() / time)


def require_steady(system: System, target: int | None) -> None:
    """Raise UnstableError unless the target, or every class, has delays with a steady state."""
    node = system.node
    for i in range(len(node.classes)) if target is None else [target]:
        name = show(node.classes[i].name)
        if not system.stable[i] and not node.is_limited(i):
            if not any(map(node.is_limited, range(len(node.classes)))) or _is_shaped(node)[i]:
                require_stable(node, i)
            gets = system.loads[i] * system.capacity / node.capacity
            raise UnstableError(
                f"class {name} is unstable, or too nearly so to tell: it has load "
                f"{node.loads[i]:.6g} and no buffer limit, and gets about {gets:.3g} of "
                "the link; lower the traffic, raise the rate or give it a buffer"
            )
        if target is not None and is_starved(system, i):
            raise StarvedError(
                f"class {name} is starved: the traffic ahead of it fills the link (total load "
                f"{math.fsum(node.loads):.6g}), and under {_STARVED:.0%} of its packets get "
                "through; lower that traffic or raise the rate"
            )


def require_mean(system: System, target: int | None) -> None:
    """Raise UnstableError if sizes have so heavy a tail that the mean delay is infinite."""
    node = system.node
    if all(map(node.is_limited, range(len(node.classes)) if target is None else [target])):
        return
    # Of c servers, so many must each be held by a huge packet to stop the queue (Scheller-Wolf).
    blocked = node.servers - min(math.floor(system.loads.sum() * node.servers), node.servers - 1)
    for item, rate in zip(node.classes, system.rates, strict=True):
        if rate and (item.size.tail_index - 1) * blocked <= 1:
            raise UnstableError(
                f"the mean delay is infinite: the sizes of class {show(item.name)} have a Pareto "
                f"tail of shape {item.size.tail_index:g}, and it takes more than "
                f"{1 + 1 / blocked:g}; cap the sizes, or ask for a quantile"
            )


def is_starved(system: System, index: int) -> bool:
    """Return whether the tiers above a class with a limit leave it next to nothing."""
    if system.rates[index] == 0 or shares(system.node)[index] > 0:
        return bool(system.rates[index] == 0)
    places = system.limits
    fill = np.nan_to_num(places / [1, min(law.mean for law in system.sizes)], posinf=0).max()
    packets = int(min(max(_PACKETS, _FILLS * fill), _MOST_PACKETS))
    # The same stream twice, so that the difference is a run without its start.
    counts = _census(system, 0, 2 * packets)[0] - _census(system, 0, packets)[0]
    arrivals, departures = counts[index, :2]
    return bool(departures < _STARVED * arrivals)


def _is_shaped(node: Node) -> Array:
    """Return, by class, whether it is its queue's shaper that cannot keep up with it."""
    return np.asarray(np.equal(shares(node), shaped(node)))


def _has_shaper(node: Node) -> Array:
    return np.array([queue.settings.shaper is not None for queue in node.placed])


def _saturated(system: System, overloaded: Array, served: Array) -> System:
    if not overloaded.any():
        return system
    # A limit does not help a class that waits behind an endless queue, or in one. A queue with a
    # shaper leaves the link to others whenever it lacks tokens, though that may be never.
    node, by_shaper = system.node, overloaded & _is_shaped(system.node)
    endless = overloaded & ~_has_shaper(node)
    behind = system.tiers > system.tiers[endless].min(initial=len(overloaded))
    is_lower = system.tiers > system.tiers[overloaded & ~by_shaper].min(initial=len(overloaded))
    behind |= is_lower & overloaded & (served < _NEVER_SERVED)
    scheduler = SCHEDULERS[node.scheduler]
    for index in np.flatnonzero(by_shaper if scheduler.discipline else overloaded).tolist():
        # A stand-in is right where the scheduler goes by turns, and not by the age of a backlog.
        is_beside = (system.tiers == system.tiers[index]) & (system.queues != system.queues[index])
        if is_beside.any() and not scheduler.uses_quantum:
            require_stable(node, index)
    within = np.isin(system.queues, system.queues[overloaded]) & ~overloaded
    part = np.where(overloaded, np.clip(served, 1e-9, 1), 1) * ~(behind | within)
    return replace(system, stable=~(overloaded | behind | within), rates=system.rates * part)


def measured_passing(system: System) -> Array | None:
    """Return, from above, the fraction of each class that its policer passes, if the policers'
    rates would overload the node. A small bucket passes far less than its rate."""
    node = system.node
    if all(stable(node)) or not any(item.policer for item in node.classes):
        return None
    runs = np.array([_census(system, seed, _PACKETS)[0] for seed in range(_RUNS)])
    by_cause = runs[:, :, -len(CAUSES) :]
    parts = 1 - by_cause[:, :, CAUSES.index("policer")] / np.maximum(runs[:, :, 0], 1)
    most = parts.mean(axis=0) + _SURE * parts.std(axis=0, ddof=1) / math.sqrt(_RUNS)
    return np.asarray(np.minimum(most, np.divide(policed(node), node.loads)))


def _backlogs(system: System, seed: int, packets: int) -> tuple[Array, Array]:
    """Return each class's arrivals in a run, and those still present at its end."""
    arrivals, departures, drops = _census(system, seed, packets)[0].T[:3]
    return arrivals, arrivals - departures - drops


def _served(system: System) -> tuple[Array, Array]:
    """Return each class's departures as a fraction of its offered packets, and their error."""
    runs = [_census(system, seed, _PACKETS) for seed in range(_RUNS)]
    parts = np.array([counts[:, 1] / time for counts, time in runs]) / system.node.packet_rates
    return parts.mean(axis=0), parts.std(axis=0, ddof=1) / math.sqrt(_RUNS)


def _census(system: System, seed: int, packets: int) -> tuple[Array, float]:
    # Fixed streams: whether a question has an answer must not depend on the caller's seed.
    words = np.random.SeedSequence(seed).generate_state(3, np.uint64)
    try:
        counts, _, time = _core.Simulator(system.spec, is_overdue).census(words, packets, 1.0, 1)
    except MemoryError:
        raise ModelError(
            f"the link is overloaded, and more than {MOST_WAITING:,} packets wait at once; lower "
            "the traffic or the buffers"
        ) from None
    check_time()
    return counts, time

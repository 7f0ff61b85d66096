"""A lower bound on a delay's tail for one server and Poisson arrivals, from one other packet.

Under a light load the paths that take no more are nearly all of the tail. A sampling law that
misses one of them gives a narrow interval around the others, and nothing in the run shows it.
"""

from __future__ import annotations

import numpy as np

from slaq.estimation.question import Question
from slaq.model.distributions import Distribution
from slaq.simulation.clock import is_overdue
from slaq.simulation.system import System

_STEPS = np.append(0, np.geomspace(1e-10, 1e6, 1500))


def lower_bound(question: Question, delay: float) -> float:
    """Return a probability with which the target's delay exceeds `delay` at least."""
    system, target = question.system, question.target or 0
    own = system.sizes[target]
    if question.metric == "sojourn" and own.is_discrete:
        delay -= min(own.atoms) / system.node.speed * (1 - 1e-12)
    delay = max(delay, 0)
    # A Poisson packet sees the node as it is at any time, unless it may be dropped.
    if system.port.limits is None:
        return _least_tail(system, delay, 0)
    # Then count only the times at which the two packets have the node to themselves.
    rate = 2 * system.arrival_rate
    quiet = 1.0 - 2 * system.loads.sum() - rate * system.service_time(target)
    if quiet <= 0 or not _has_room(system):
        return 0.0
    return float(quiet * _least_tail(system, delay, rate))


def _has_room(system: System) -> bool:
    """Return whether any packet of the target fits an empty buffer."""
    assert system.port.limits is not None
    packets, size = system.port.limits[[system.target or 0, -1]].min(axis=0)
    return bool(
        packets >= 1 and (np.isinf(size) or system.sizes[system.target or 0].survival(size) == 0)
    )


def _least_tail(system: System, delay: float, rate: float) -> float:
    """Return a probability that the wait exceeds `delay` with at least, and that nothing comes
    meanwhile from a stream of this `rate`."""
    target, port, speed = system.target, system.port, system.node.speed
    assert target is not None
    ranks, size = system.tiers - system.tiers[target], delay * speed
    blocked = interruptions = 0.0
    blocking = (ranks <= 0) | (not port.preemptive)
    for i in np.flatnonzero(system.rates * blocking):
        if is_overdue():  # fewer classes still give a bound
            break
        blocked += system.rates[i] * _excess(system.sizes[i], size, rate / speed) / speed
        if port.preemptive and ranks[i] < 0:
            interruptions += system.rates[i] * float(system.sizes[i].survival(size))
    if not interruptions or rate:
        return blocked
    # Or it finds the link free, and a packet that is long enough interrupts it.
    own = system.sizes[target]
    sizes = own.mean * _STEPS
    hit = own.survival(sizes[1:]) @ np.diff(-np.expm1(-interruptions * sizes / speed))
    return float(blocked + max(1 - system.loads[ranks <= 0].sum(), 0) * hit)


def _excess(law: Distribution, size: float, discount: float) -> float:
    """Return E max(X - size, 0) max(1 - discount X, 0), from below."""
    beyond = max(size, law.mean) * _STEPS
    chances = -np.diff(law.survival(size + beyond))
    return float(chances @ (beyond[:-1] * np.maximum(1 - discount * (size + beyond[1:]), 0)))

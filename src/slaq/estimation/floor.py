"""A lower bound on a delay's tail, from the ways to it that take just one other packet.

Under a light load those are nearly all of the tail. A sampling law that misses one of them gives a
narrow interval around the others, and nothing in the run shows it.
"""

from __future__ import annotations

import numpy as np

from slaq.estimation.clock import is_overdue
from slaq.estimation.description import System
from slaq.estimation.intervals import Reading
from slaq.estimation.question import Question
from slaq.model.distributions import Array, Distribution

_STEPS = np.append(0, np.geomspace(1e-10, 1e6, 1500))
_LEEWAY = 3  # half-widths from the estimate, which chance alone never spans


def floor_doubts(question: Question, level: float, reading: Reading) -> list[str]:
    """Warn if a reading lies clearly below the bound."""
    if question.statistic == "loss":
        return []
    most = reading.value + _LEEWAY * (reading.high - reading.value)
    delay, tail = (most, level) if question.statistic == "quantile" else (level, most)
    if not np.isfinite(most) or _floor(question, delay) <= tail * (1 + 1e-6):
        return []
    return [
        "this is too low: one other packet alone makes such a delay likelier than the run found, "
        'as can happen under a very light load; use method="exact" if it applies'
    ]


def blocking_doubts(question: Question, reading: Reading) -> list[str]:
    """Warn if several queues may fill a shared buffer while one long packet holds the link.

    The tilts build up the last queue alone, so they miss that path.
    """
    if question.statistic != "loss" or question.limit == "own" or not reading.value > 0:
        return []
    route = question.route
    systems = [question.system] if route is None else [route.systems[i] for i in route.hop_at]
    if sum(map(_chance_when_blocked, systems)) < reading.value / 100:
        return []
    return [
        "several queues can fill the shared buffer behind one long packet, which the sampler "
        'seldom draws, so the value may be too low; try method="naive"'
    ]


def _chance_when_blocked(system: System) -> float:
    """Return roughly the chance that the arrivals during one packet fill the shared buffer."""
    node, present = system.node, np.flatnonzero(system.rates).tolist()
    if node.buffer is None or len(set(system.queues[present])) < 2:
        return 0.0
    # Each class's packets count as one, or as its mean size.
    worth = [1.0 if isinstance(node.buffer, int) else law.mean for law in system.sizes]
    prices = np.geomspace(1e-3, 15, 60) / max(worth)
    growth = sum(system.twists[i].cumulant(prices * worth[i]) for i in present)
    chance = 0.0
    for law in {system.sizes[i] for i in present}:
        sizes = law.mean * np.geomspace(0.1, 1e4, 300)
        exponents = np.multiply.outer(sizes / node.capacity, growth) - prices * node.buffer
        load = sum(system.loads[i] for i in present if system.sizes[i] == law)
        chances = np.exp(exponents.min(axis=1, initial=0))
        chance += load * float((law.survival(sizes * 0.96) * chances).max())
    return chance


def _floor(question: Question, delay: float) -> float:
    route, system = question.route, question.system
    nodes, entering, steps = [system], [np.ones(len(system.sizes), bool)], [0]
    if route is not None:
        nodes, entering, steps = route.systems, route.entering, route.hop_at
    path = [nodes[hop] for hop in steps]
    own = path[0].sizes[path[0].target or 0]
    if question.metric == "sojourn" and own.is_discrete:
        delay -= min(own.atoms) * sum(1 / item.node.speed for item in path) * (1 - 1e-12)
    delay = max(delay, 0)
    if not path[0].poisson[path[0].target]:
        return 0.0
    # A Poisson packet sees the first node as it is at any time, unless it may be dropped.
    first = 0.0
    if all(item.port.limits is None for item in nodes):
        first = _least_tail(path[0], entering[steps[0]], delay, 0)
    # Elsewhere, count only the times at which the two packets have every node to themselves.
    rate = 2 * sum(item.arrival_rate for item in nodes)
    quiet = 1.0 - sum(2 * item.loads.sum() * item.node.servers for item in nodes)
    quiet -= rate * sum(item.service_time(item.target or 0) for item in path)
    if quiet <= 0 or not all(map(_has_room, path)):
        return first
    alone = (
        _least_tail(nodes[hop], entering[hop], delay, rate, entering[hop] & nodes[hop].poisson)
        for hop in steps
    )
    return float(max(first, quiet * sum(alone)))


def _has_room(system: System) -> bool:
    """Return whether any packet of the target fits an empty buffer."""
    if system.port.limits is None:
        return True
    packets, size = system.port.limits[[system.target or 0, -1]].min(axis=0)
    return bool(
        packets >= 1 and (np.isinf(size) or system.sizes[system.target or 0].survival(size) == 0)
    )


def _least_tail(
    system: System, entering: Array, delay: float, rate: float, among: Array | bool = True
) -> float:
    """Return a probability that the wait exceeds `delay` with at least, and that nothing comes
    meanwhile from a stream of this `rate`."""
    target, port, speed = system.target, system.port, system.node.speed
    assert target is not None
    if port.servers > 1:
        return 0.0
    ranks, size = system.tiers - system.tiers[target], delay * speed
    blocked = interruptions = 0.0
    blocking = system.stable & among & ((ranks <= 0) | (not port.preemptive))
    for i in np.flatnonzero(system.rates * blocking):
        if is_overdue():  # fewer classes still give a bound
            break
        blocked += system.rates[i] * _excess(system.sizes[i], size, rate / speed) / speed
        if port.preemptive and ranks[i] < 0 and system.poisson[i] and entering[i]:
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

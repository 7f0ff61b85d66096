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
    route, system = question.route, question.system
    entering = np.ones(len(system.sizes), bool)
    if route is not None:  # the delay is at least that at the first node
        system, entering = route.systems[route.hop_at[0]], route.entering[route.hop_at[0]]
    others = [system] if route is None else route.systems
    if question.statistic == "loss" or any(item.port.limits is not None for item in others):
        return []
    most = reading.value + _LEEWAY * (reading.high - reading.value)
    delay, tail = (most, level) if question.statistic == "quantile" else (level, most)
    assert system.target is not None
    own = system.sizes[system.target]
    if question.metric == "sojourn" and own.is_discrete:
        delay = max(delay - min(own.atoms) / system.node.speed * (1 - 1e-12), 0)
    if not np.isfinite(most) or _least_tail(system, entering, delay) <= tail * (1 + 1e-6):
        return []
    return [
        "this is too low: one other packet alone makes such a delay likelier than the run found, "
        'as can happen under a very light load; use method="exact" if it applies'
    ]


def _least_tail(system: System, entering: Array, delay: float) -> float:
    """Return a probability that the wait exceeds `delay` with at least."""
    target, port, speed = system.target, system.port, system.node.speed
    assert target is not None
    if port.servers > 1 or not system.poisson[target]:
        return 0.0
    ranks, size = system.tiers - system.tiers[target], delay * speed
    blocked = interruptions = 0.0
    for i in np.flatnonzero(system.rates * system.stable * ((ranks <= 0) | (not port.preemptive))):
        if is_overdue():  # fewer classes still give a bound
            break
        blocked += system.rates[i] * _excess(system.sizes[i], size) / speed
        if port.preemptive and ranks[i] < 0 and system.poisson[i] and entering[i]:
            interruptions += system.rates[i] * float(system.sizes[i].survival(size))
    if not interruptions:
        return blocked
    # Or it finds the link free, and a packet that is long enough interrupts it.
    own = system.sizes[target]
    sizes = own.mean * _STEPS
    hit = own.survival(sizes[1:]) @ np.diff(-np.expm1(-interruptions * sizes / speed))
    return float(blocked + max(1 - system.loads[ranks <= 0].sum(), 0) * hit)


def _excess(law: Distribution, size: float) -> float:
    """Return E max(X - size, 0), from below."""
    beyond = max(size, law.mean) * _STEPS
    return float(law.survival(size + beyond[1:]) @ np.diff(beyond))

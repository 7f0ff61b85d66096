"""Jitter as RFC 5481 has it: a quantile of the delay, less the least possible delay."""

from __future__ import annotations

import math
from dataclasses import replace

from slaq.estimation.estimate import Estimate, Interval
from slaq.model.distributions import Distribution
from slaq.model.network import Model, Network
from slaq.model.quantile_laws import Pareto, Uniform

_ROUNDING = 1e-12  # of the least delay; what a subtraction leaves below this is no jitter


def least_delay(model: Model, target: str, metric: str) -> float:
    """Return the delay of a class's smallest packet if it never waits, with the links' delays."""
    if metric == "wait":
        return 0.0
    index = model.index(target)
    size, ports, links = _smallest(model.classes[index].size), [], []
    if isinstance(model, Network):
        ports += [port for port, _ in model.stops(index)]
        links += [float(model.hop(name).delay) for name in model.routes[index]]
    else:
        ports.append(model)
    return math.fsum([*links, *((size + port.overhead) / port.speed for port in ports)])


def as_jitter(quantile: Estimate, least: float) -> Estimate:
    """Return a quantile and its interval less the least delay, which is known exactly."""
    value, low, high = (
        0.0 if delay - least <= _ROUNDING * least else delay - least
        for delay in (quantile.value, *quantile.ci)
    )
    return replace(quantile, value=value, ci=Interval(low, high), metric="jitter", hop_shares=None)


def _smallest(law: Distribution) -> float:
    """Return the greatest size that no packet is below."""
    if law.is_discrete:
        return min(law.atoms)
    start = law.low if isinstance(law, Uniform) else law.scale if isinstance(law, Pareto) else 0.0
    return min(float(start), law.largest)  # a cap may lie below the start

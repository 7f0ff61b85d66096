"""Means, tails and quantiles of the M/G/1 queue under FIFO and non-pre-emptive priority.

Callers check `refusal`, stability and their arguments first. A target is the index of a
class, or None for all traffic weighted by packet rate; a metric is "sojourn" or "wait".
"""

import math

from slaq.estimation.exact.bounded import ROUNDING, Bounded
from slaq.estimation.exact.curve import Curve
from slaq.estimation.exact.search import Search
from slaq.estimation.exact.tiers import Tier
from slaq.estimation.exact.work import components, in_time
from slaq.model.arrivals import Poisson
from slaq.model.node import Node

__all__ = ["Bounded", "mean", "quantile", "refusal", "tail"]

_MOST_TIERS = 16  # in one tail of all traffic, which takes an inversion for each
_MOST_COMPONENTS = 2048  # distinct sizes and branches over all inversions: seconds of work


def refusal(node: Node, target: int | None, statistic: str) -> str | None:
    """Why there is no exact "mean", "tail" or "quantile" for the target, or None if there is."""
    if node.scheduler not in ("fifo", "priority", "wfq", "drr"):
        return f"no exact formula covers the {node.scheduler} scheduler"
    for traffic in node.classes:
        if not isinstance(traffic.arrivals, Poisson):
            return f"the arrivals of class {traffic.name!r} are not Poisson"
    mixture = _mixture(node, target)
    if node.scheduler in ("wfq", "drr"):
        for i in mixture:
            if node.tiers.count(node.tiers[i]) > 1:
                return (
                    f"class {node.classes[i].name!r} shares its tier by {node.scheduler}, and no "
                    "exact formula covers that; only a class alone in its tier has one"
                )
    if statistic == "mean":
        return None
    for traffic in node.classes:
        if not components(traffic.size):
            return f"the size law of class {traffic.name!r} has no transform in closed form"
    tiers = len({node.tiers[i] for i in mixture})
    if tiers > _MOST_TIERS:
        return (
            f"an exact {statistic} of all traffic together covers at most {_MOST_TIERS} tiers; "
            "ask for one class at a time"
        )
    sizes = len(in_time(((1.0, traffic.size) for traffic in node.classes), node.speed))
    if sizes * tiers > _MOST_COMPONENTS:
        return (
            f"the classes have {sizes} distinct sizes, and an exact {statistic} here covers at "
            f"most {_MOST_COMPONENTS // tiers}; group the sizes into fewer values"
        )
    return None


def mean(node: Node, target: int | None, metric: str) -> Bounded:
    """The mean delay."""
    mixture = _mixture(node, target)
    tiers = {rank: Tier.of(node, rank) for rank in {node.tiers[i] for i in mixture}}
    waits = {rank: tier.mean_wait() for rank, tier in tiers.items()}
    value = math.fsum(weight * waits[node.tiers[i]] for i, weight in mixture.items())
    if metric == "sojourn":
        value += math.fsum(w * node.classes[i].size.mean for i, w in mixture.items()) / node.speed
    relative = 16 * ROUNDING / min(tier.spare for tier in tiers.values())
    return Bounded(value, max(0.0, value * (1 - relative)), value * (1 + relative))


def tail(node: Node, target: int | None, metric: str, delay: float) -> Bounded:
    """P(the metric > delay)."""
    curve = Curve(node, _mixture(node, target), metric == "sojourn")
    return curve(curve.snap(float(delay)))


def quantile(node: Node, target: int | None, metric: str, eps: float) -> Bounded:
    """The least delay whose tail is at most eps."""
    return Search(Curve(node, _mixture(node, target), metric == "sojourn"), float(eps)).run()


def _mixture(node: Node, target: int | None) -> dict[int, float]:
    if target is not None:
        return {target: 1.0}
    total = math.fsum(node.packet_rates)
    return {i: rate / total for i, rate in enumerate(node.packet_rates) if rate > 0}

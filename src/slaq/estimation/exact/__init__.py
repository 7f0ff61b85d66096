"""Delays and losses of the M/G/1, M/M/c and M/M/c/K queues, under FIFO and priorities.

Callers check `refusal`, stability and their arguments first. A target is the index of a
class, or None for all traffic weighted by packet rate; a metric is "sojourn" or "wait".
"""

import math

from slaq.estimation.exact import erlang
from slaq.estimation.exact.bounded import ROUNDING, Bounded
from slaq.estimation.exact.curve import Curve
from slaq.estimation.exact.finite import FiniteCurve, FiniteQueue
from slaq.estimation.exact.scope import affecting, is_layered, is_lossless, limits, mixture, refusal
from slaq.estimation.exact.search import Search
from slaq.estimation.exact.tiers import Tier
from slaq.model.node import Node

__all__ = ["Bounded", "loss", "mean", "quantile", "refusal", "tail"]


def mean(node: Node, target: int | None, metric: str) -> Bounded:
    """The mean delay; infinite if a size that it depends on has no second moment."""
    sojourn = metric == "sojourn"
    if limits(node, target):
        return _finite_queue(node, target).mean(sojourn)
    shares = mixture(node, target)
    tiers = {rank: Tier.of(node, rank) for rank in {node.tiers[i] for i in shares}}
    waits = {rank: tier.mean_wait() for rank, tier in tiers.items()}
    terms = []
    for i, share in shares.items():
        rank, service = node.tiers[i], node.classes[i].size.mean / node.speed
        wait = waits[rank]
        if tiers[rank].interrupted and node.servers > 1:
            above, level = _loads_around(node, rank)
            wait = erlang.layer_wait(above, level, node.servers) * service
        elif tiers[rank].interrupted:
            wait += service * math.fsum(_loads_around(node, rank)[0]) / tiers[rank].spare_above
        terms.append(share * (wait + service if sojourn else wait))
    spare = min(tier.spare for tier in tiers.values())
    return Bounded.around(math.fsum(terms), 16 * ROUNDING * (node.servers - 1 + 1 / spare))


def tail(node: Node, target: int | None, metric: str, delay: float) -> Bounded:
    """P(the metric > delay)."""
    curve = _curve(node, target, metric)
    return curve(curve.snap(float(delay)) if isinstance(curve, Curve) else float(delay))


def quantile(node: Node, target: int | None, metric: str, eps: float) -> Bounded:
    """The least delay whose tail is at most eps."""
    return Search(_curve(node, target, metric), float(eps)).run()


def loss(node: Node, target: int | None) -> Bounded:
    """The fraction of the target's packets that are dropped."""
    if is_lossless(node, target):
        return Bounded(0.0, 0.0, 0.0)
    above: list[float] = []
    level = [node.loads[i] for i in affecting(node, target)]
    if target is not None and is_layered(node):
        above, level = _loads_around(node, node.tiers[target])
    places = int(min(limits(node, target)))
    value = erlang.layer_loss(above, level, node.servers, places)
    result = Bounded.around(value, erlang.sensitivity(node.servers + places))
    return result._replace(high=min(result.high, 1.0))


def _curve(node: Node, target: int | None, metric: str) -> Curve | FiniteCurve:
    if limits(node, target):
        return FiniteCurve(_finite_queue(node, target), metric == "sojourn")
    return Curve(node, mixture(node, target), metric == "sojourn")


def _finite_queue(node: Node, target: int | None) -> FiniteQueue:
    """The queue of the top tier, which is the only one whose delays `refusal` lets through."""
    return FiniteQueue(
        load=math.fsum(_loads_around(node, 0)[1]),
        service=node.classes[node.tiers.index(0)].size.mean / node.speed,
        servers=node.servers,
        places=int(min(limits(node, target))),
    )


def _loads_around(node: Node, rank: int) -> tuple[list[float], list[float]]:
    """The loads of the classes above a tier, and of those in it."""
    ranked = list(zip(node.tiers, node.loads, strict=True))
    return [x for tier, x in ranked if tier < rank], [x for tier, x in ranked if tier == rank]

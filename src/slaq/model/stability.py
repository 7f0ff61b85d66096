"""Which classes have a steady state, and how much of the link each gets.

This is the fluid picture of the offered loads: it ignores buffers, and the link is all servers.
A policer or a shaper is a cap on a rate.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

from slaq.model.errors import StarvedError, UnstableError
from slaq.model.fields import show
from slaq.model.network import Network
from slaq.model.node import Node
from slaq.model.schedulers import SCHEDULERS
from slaq.model.token_bucket import TokenBucket

# Loads that fill the link on paper may sum to a hair less in floating point.
_ROUNDING = 1e-12


def stable(node: Node, loads: Sequence[float] | None = None) -> tuple[bool, ...]:
    """Return, by class, whether its queue has a steady state; by default at the offered loads."""
    return tuple(map(math.isinf, _limits(node, loads or node.loads)))


def shares(node: Node, loads: Sequence[float] | None = None) -> tuple[float, ...]:
    """Return the long-run fraction of the link that each class gets; 0 means starved."""
    return tuple(map(min, policed(node, loads), _limits(node, loads or node.loads)))


def policed(node: Node, loads: Sequence[float] | None = None) -> list[float]:
    """Return each class's load as far as its policer lets it pass."""
    pairs = zip(node.classes, loads or node.loads, strict=True)
    return [min(load, cap(node, item.policer)) for item, load in pairs]


def shaped(node: Node, loads: Sequence[float] | None = None) -> list[float]:
    """Return the share that its queue's shaper holds each class to; infinite if that keeps up."""
    loads, totals = policed(node, loads), [0.0] * len(node.classes)
    for queue, load in zip(node.placed, loads, strict=True):
        totals[queue.first] += load
    parts = [cap(node, queue.settings.shaper) / totals[queue.first] for queue in node.placed]
    pairs = zip(loads, parts, strict=True)
    return [load * part if part <= 1 + _ROUNDING else math.inf for load, part in pairs]


def cap(node: Node, bucket: TokenBucket | None) -> float:
    """Return the fraction of the link that a bucket lets through."""
    return math.inf if bucket is None else bucket.speed / node.capacity


def carried_loads(network: Network) -> dict[str, list[float]]:
    """Return, by node, each class's load less what the overloaded nodes before it hold back."""
    passed = {item.name: 1.0 for item in network.classes}
    carried = {}
    for hop in network.order:
        node = network.node(hop.name)
        pairs = zip(node.classes, node.loads, strict=True)
        loads = carried[hop.name] = [load * passed[item.name] for item, load in pairs]
        for item, load, share in zip(node.classes, node.loads, shares(node, loads), strict=True):
            passed[item.name] = max(share / load, _ROUNDING)
    return carried


def require_stable(node: Node, index: int | None) -> None:
    """Raise UnstableError unless the class at `index`, or every class if None, is stable."""
    verdicts = stable(node)
    for i in range(len(verdicts)) if index is None else (index,):
        if not verdicts[i]:
            share = shares(node)[i]
            gets = f"can get at most {share:.6g} of the link" if share else "is starved"
            rate = "the rate"
            if share == shaped(node)[i]:
                rate = f"the rate of the shaper of queue {show(node.placed[i].name)}"
            elif cap(node, node.shaper) < 1:
                rate = "the rate of the port's shaper"
            raise (UnstableError if share else StarvedError)(
                f"class {show(node.classes[i].name)} is unstable: it has load {node.loads[i]:.6g} "
                f"and {gets} (total load {math.fsum(node.loads):.6g}); "
                f"lower the traffic or raise {rate}"
            )


def _weights(node: Node, loads: Sequence[float]) -> Sequence[float]:
    """Return each class's part of its queue's weight; without weights, its load.

    An overloaded FIFO order serves its classes in proportion to their loads, so that with these
    for weights they stand or fall together.
    """
    if not SCHEDULERS[node.scheduler].discipline:
        return loads
    return node.shares_of(node.weights, loads)


def _limits(node: Node, loads: Sequence[float]) -> list[float]:
    """Return the share that each unstable class is held to, and infinity for a stable one."""
    held = shaped(node, loads)
    at_link = _link_limits(node, list(map(min, policed(node, loads), held)))
    return list(map(min, held, at_link))


def _link_limits(node: Node, loads: Sequence[float]) -> list[float]:
    """Return the same, for what the link or the port's shaper alone holds back."""
    weights = _weights(node, loads)
    limits = [0.0] * len(loads)
    spare = min(1.0, cap(node, node.shaper))
    for tier in sorted(set(node.tiers)):
        members = [i for i, own in enumerate(node.tiers) if own == tier]
        # Water-filling: the least demanding go first and leave what they do not use to the rest.
        members.sort(key=lambda i: loads[i] / weights[i])
        while members and spare > _ROUNDING:
            level = spare / math.fsum(weights[i] for i in members)
            first = members[0]
            if loads[first] >= weights[first] * (level * (1.0 - _ROUNDING / spare)):
                for i in members:
                    limits[i] = weights[i] * level
                return limits
            limits[first] = math.inf
            spare -= loads[members.pop(0)]
    return limits

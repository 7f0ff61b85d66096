"""Which classes have a steady state, and how much of the link each gets.

This is the fluid picture of the offered loads: it ignores buffers, and the link is all servers.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

from slaq.model.errors import StarvedError, UnstableError
from slaq.model.fields import show
from slaq.model.network import Network
from slaq.model.node import Node
from slaq.model.schedulers import SCHEDULERS

# Loads that fill the link on paper may sum to a hair less in floating point.
_ROUNDING = 1e-12


def stable(node: Node, loads: Sequence[float] | None = None) -> tuple[bool, ...]:
    """Return, by class, whether its queue has a steady state; by default at the offered loads."""
    return tuple(map(math.isinf, _limits(node, loads or node.loads)))


def shares(node: Node, loads: Sequence[float] | None = None) -> tuple[float, ...]:
    """Return the long-run fraction of the link that each class gets; 0 means starved."""
    return tuple(map(min, loads or node.loads, _limits(node, loads or node.loads)))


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
            raise (UnstableError if share else StarvedError)(
                f"class {show(node.classes[i].name)} is unstable: it has load {node.loads[i]:.6g} "
                f"and {gets} (total load {math.fsum(node.loads):.6g}); "
                "lower the traffic or raise the rate"
            )


def _weights(node: Node, loads: Sequence[float]) -> Sequence[float]:
    """Return each class's part of its queue's weight; without weights, its load.

    An overloaded FIFO order serves its classes in proportion to their loads, so that with these
    for weights they stand or fall together.
    """
    if not SCHEDULERS[node.scheduler].discipline:
        return loads
    return node.shares_of([item.weight for item in node.classes], loads)


def _limits(node: Node, loads: Sequence[float]) -> list[float]:
    """Return the share that each unstable class is held to, and infinity for a stable one."""
    weights = _weights(node, loads)
    limits = [0.0] * len(loads)
    spare = 1.0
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

"""What a port does to the packets of a trace."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from slaq.io.trace import Trace
from slaq.model.distributions import Array
from slaq.model.node import Node
from slaq.model.stability import cap
from slaq.simulation.replay import replay

FEWEST_BEYOND = 10  # Packets; a level with fewer beyond it is little more than the maximum.
# A trace seems spaced by a link already if this many times fewer packets wait than would of random
# arrivals, and those are enough to rule out chance.
_FEWER_WAITING, _LEAST_EXPECTED = 5, 100
_NO_WAIT = 1.01  # A sojourn in service times; leaves room for rounded timestamps.


def sojourns(node: Node, trace: Trace) -> Array:
    """Return each packet's sojourn in seconds, or NaN if it is dropped."""
    return replay(node, trace.times, trace.sizes, trace.classes) - trace.times


def replay_doubts(node: Node, trace: Trace, delays: Array) -> list[str]:
    """Return the reasons why a replay says little about the port."""
    sizes = trace.sizes + node.overhead
    offered, room = sizes[1:].sum(), node.capacity * trace.times[-1]
    passed = offered
    if any(item.policer for item in node.classes):  # What they drop never meets the link.
        passed = sizes[1:][~np.isnan(delays[1:])].sum()
    tokens = room * cap(node, node.shaper) + node.shaper.burst if node.shaper else math.inf
    if passed > min(room, tokens):
        return ["the trace offers more than the port can send, so its queue never settles"]
    # Of random arrivals, a fraction equal to the load would find the server busy.
    expected = len(trace) * offered / room if offered and node.servers == 1 else 0
    service = sizes / node.speed
    waiting = (~(delays <= _NO_WAIT * service)).sum()
    if expected > _LEAST_EXPECTED and waiting < expected / _FEWER_WAITING:
        return [
            "hardly any packet waits in the replay; if the trace was captured on a link no faster "
            "than the port, that link has spaced the packets already and hides the queue"
        ]
    return []


def quantiles(delays: Array, eps: Sequence[float]) -> list[float | None]:
    """Return the least delay that at most `eps` of them exceed; None where they are too few."""
    ordered = np.sort(delays)
    # The factor keeps a product that is whole on paper from being rounded down.
    beyond = (math.floor(len(delays) * level * (1 + 1e-9)) for level in eps)
    return [
        float(ordered[max(len(delays) - 1 - count, 0)]) if count >= FEWEST_BEYOND else None
        for count in beyond
    ]

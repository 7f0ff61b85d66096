"""What must be waiting at a node for a packet to be dropped there."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

from slaq.model.node import Node


class Event(NamedTuple):
    """What a busy period at a node must bring about, beyond keeping the link busy."""

    members: list[int]  # the classes whose waiting packets count
    packets: float = 0.0  # so many of those wait,
    size: float = 0.0  # or so much,
    delay: float = 0.0  # or the period lasts for so long after the target's arrival


def drop_events(node: Node, local: int) -> Iterator[list[Event]]:
    """Yield for each limit of a class, and for RED, some events that a drop takes every one of."""
    item, queue, everyone = node.classes[local], node.placed[local], range(len(node.classes))
    pushes = node.overflow == "push-out" and node.scheduler != "preemptive"
    sharing = [i for i in everyone if node.tiers[i] <= node.tiers[local] or not pushes]
    together = [i for i in everyone if node.placed[i].first == queue.first]
    for room, members in (item.buffer, [local]), (queue.settings.buffer, together):
        if room is not None:
            yield [_filling(members, room, isinstance(room, int))]
    if red := item.red:  # nothing is proven of a moving average
        yield [_filling(together, red.min, red.counts_packets)] * (red.averaging == 1)
    if node.buffer is not None:
        is_count, left = isinstance(node.buffer, int), _left_by_others(node, local)
        own = [_filling(together, left, is_count)] * (left > 0 and node.overflow == "drop")
        yield [_filling(sharing, node.buffer, is_count), *own]
        if alpha := queue.settings.alpha:
            part = alpha / (1 + alpha) * (1 - 1e-9)
            own = [_filling(together, part * left, is_count)] * (left > 0)
            yield [_filling(list(everyone), part * node.buffer, is_count), *own]


def _filling(members: list[int], room: float, is_count: bool) -> Event:
    return Event(members, (math.ceil(room) + 1) * is_count, room * (not is_count))


def _left_by_others(node: Node, local: int) -> float:
    """Return the least of the shared buffer that the other queues' thresholds leave.

    The worst is that they fill one after another, each taking its part of what is left.
    """
    others = {x.first: x.settings.alpha for x in node.placed if x.first != node.placed[local].first}
    if (
        node.buffer is None
        or node.scheduler == "preemptive"
        or not (others and all(others.values()))
    ):
        return 0.0
    packet = 1 if isinstance(node.buffer, int) else max(x.size.largest for x in node.classes)
    left = node.buffer / math.prod(1 + (alpha or 0) for alpha in others.values())
    return max(left - len(others) * packet, 0.0)

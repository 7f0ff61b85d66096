"""A model as slaq understands it, in a few lines: order of service, shares and buffers."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from slaq.model.fields import show
from slaq.model.network import Model, Network
from slaq.model.node import Node
from slaq.model.schedulers import SCHEDULERS, WEIGHTED
from slaq.model.traffic import TrafficClass
from slaq.planning.wording import show_count, show_names, show_sending, show_size, some

# Longer lists are cut short, so that the outline of any model is a few lines.
_MOST_NODES = 4
_MOST_QUEUES = 8  # as many as a switch port has
_MOST_BUFFERS = 4
_MOST_IN_TIER = 4
_FIRST_TIERS = 3  # named, with the last, when there are over `_MOST_QUEUES`


class Queue(NamedTuple):
    """The classes that wait in one order of arrival."""

    classes: list[TrafficClass]
    priority: int | None
    weight: float
    quantum: float

    def __str__(self) -> str:
        first, *others = self.classes
        if others and first.queue and all(item.queue == first.queue for item in others):
            return f"queue {show(first.queue)}"
        return show_names(item.name for item in self.classes)


def tiers_of(port: Node) -> list[list[Queue]]:
    """Return the queues of each tier, in the order of service."""
    tiers: list[dict[int, Queue]] = [{} for _ in set(port.tiers)]
    rows = zip(port.classes, port.tiers, port.queue_of, port.quanta, strict=True)
    for item, tier, queue, quantum in rows:
        empty = Queue([], item.priority, item.weight, quantum)
        tiers[tier].setdefault(queue, empty).classes.append(item)
    return [list(tier.values()) for tier in tiers]


def mean_size(port: Node) -> float:
    """Return the mean size of all the packets that are offered."""
    return math.fsum(port.loads) * port.capacity / math.fsum(port.packet_rates)


def outline(model: Model, *, traffic: bool = True) -> tuple[str, ...]:
    """Return the lines. Without `traffic`, a port's say nothing that rests on its sources."""
    if isinstance(model, Network):
        return tuple(_network(model))
    load = f", total load {math.fsum(model.loads):.4g}" if traffic else ""
    buffers = list(_buffers(model, traffic)) or ["buffers: unlimited"]
    return (_link(model) + load, *_service(model), *buffers)


def _network(network: Network) -> Iterator[str]:
    ports = {hop.name: network.node(hop.name) for hop in network.order}
    loads = {name: math.fsum(port.loads) for name, port in ports.items()}
    ranked = sorted(loads, key=loads.__getitem__, reverse=True)
    count = show_count(len(network.nodes), "node")
    yield f"{count}, highest load {loads[ranked[0]]:.4g} at {show(ranked[0])}"
    others = ranked[_MOST_NODES - 1 :] if len(ranked) > _MOST_NODES else []
    for hop in network.order:
        if hop.name not in others:
            port, delay = ports[hop.name], f", link delay {hop.delay}" if hop.delay else ""
            first = f"node {show(hop.name)}: {_link(port)}, load {loads[hop.name]:.4g}{delay}"
            service = _service(port) if port.scheduler != "fifo" else ()
            yield "; ".join([first, *service, *_buffers(port, True)])
    if others:
        rest = [ports[name] for name in others]
        kinds = Counter(port.scheduler for port in rest)
        limited = sum(any(map(port.can_drop, range(len(port.classes)))) for port in rest)
        schedulers = ", ".join(f"{number} {kind}" for kind, number in kinds.items())
        yield f"{len(rest)} other nodes: {schedulers}; {limited or 'none'} with a buffer limit"


def _link(port: Node) -> str:
    rate = "" if port.rate is None else f"rate {port.rate}, "
    servers = f"{port.servers} servers, " if port.servers > 1 else ""
    return f"{rate}{servers}scheduler {port.scheduler}"


def _service(port: Node) -> Iterator[str]:
    if port.scheduler == "fifo":
        yield "order of service: as packets arrive, whatever their class"
        return
    tiers = tiers_of(port)
    texts = [_tier(tier) for tier in tiers]
    if len(texts) > _MOST_QUEUES:
        texts[_FIRST_TIERS:-1] = [f"{len(texts) - _FIRST_TIERS - 1} more tiers"]
    yield f"order of service: {', then '.join(texts)}"
    if port.scheduler in WEIGHTED and (shared := [tier for tier in tiers if len(tier) > 1]):
        shares = [text for tier in shared for text in _shares(port, tier)]
        kind = "quanta" if SCHEDULERS[port.scheduler].uses_quantum else "weights"
        yield f"{kind}: {some(shares, _MOST_QUEUES)}"


def _tier(tier: Sequence[Queue]) -> str:
    text = some([str(queue) for queue in tier], _MOST_IN_TIER)
    if len(tier) > 1:
        text += " by weight"
    elif len(tier[0].classes) > 1:
        text += " as they arrive"
    return text if tier[0].priority is None else f"{text} (priority {tier[0].priority})"


def _shares(port: Node, tier: Sequence[Queue]) -> Iterator[str]:
    total = math.fsum(queue.weight for queue in tier)
    uses_quantum = SCHEDULERS[port.scheduler].uses_quantum
    for queue in tier:
        amount = show_size(port, queue.quantum) if uses_quantum else f"{queue.weight:g}"
        yield f"{queue} {amount} ({100 * queue.weight / total:.3g}%)"


def _buffers(port: Node, traffic: bool) -> Iterator[str]:
    if port.buffer is not None:
        limit, about = _room(port, port.buffer, mean_size(port) if traffic else None)
        yield f"shared buffer {limit} ({port.overflow})" + (about and f": {about}")
    owners: dict[str, list[str]] = {}
    for item in port.classes:
        if item.buffer is not None:
            limit, about = _room(port, item.buffer, item.size.mean if traffic else None)
            owners.setdefault(limit + (about and f" ({about})"), []).append(item.name)
    if owners:
        texts = [f"{show_names(names)} {room}" for room, names in owners.items()]
        yield f"own buffers: {some(texts, _MOST_BUFFERS)}"


def _room(port: Node, buffer: float, packet: float | None) -> tuple[str, str]:
    """Write a limit with its unit, and what it comes to in other units."""
    in_bytes = port.classes[0].size.dimension == "data"
    if not isinstance(buffer, int):
        about = f"{show_sending(port, buffer)} to send" if in_bytes and buffer else ""
        return show_size(port, buffer, 9), about
    limit = show_count(buffer, "packet")
    if packet is None or not buffer:
        return limit, ""
    size = f"{show_size(port, buffer * packet, 3)}, " if in_bytes else ""
    return limit, f"about {size}{show_sending(port, buffer * packet)} to send"

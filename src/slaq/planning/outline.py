"""A model as slaq understands it, in a few lines: order of service, shares, limits and sources."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from slaq.model.arrivals import Periodic
from slaq.model.fields import show
from slaq.model.network import Model, Network
from slaq.model.node import Node
from slaq.model.queues import Placed
from slaq.model.red import RED
from slaq.model.schedulers import SCHEDULERS, WEIGHTED
from slaq.model.stability import cap
from slaq.model.token_bucket import TokenBucket
from slaq.model.traffic import TrafficClass
from slaq.planning.wording import show_count, show_names, show_sending, show_size, some

# Longer lists are cut short, so that the outline of any model is a few lines.
_MOST_NODES = 4
_MOST_QUEUES = 8  # as many as a switch port has
_MOST_SETTINGS = 4  # of one kind
_MOST_IN_TIER = 4
_FIRST_TIERS = 3  # named, with the last, when there are over `_MOST_QUEUES`


class Queue(NamedTuple):
    """The classes that wait in one order of arrival."""

    classes: list[TrafficClass]
    name: str | None  # None if they are of several named queues
    priority: int | None
    weight: float
    quantum: float

    def __str__(self) -> str:
        if len(self.classes) > 1 and self.name:
            return f"queue {show(self.name)}"
        return show_names(item.name for item in self.classes)


def tiers_of(port: Node) -> list[list[Queue]]:
    """Return the queues of each tier, in the order of service; without weights, one a tier."""
    tiers: list[dict[int, list[int]]] = [{} for _ in set(port.tiers)]
    for index, (tier, queue) in enumerate(zip(port.tiers, port.queue_of, strict=True)):
        tiers[tier].setdefault(queue if port.scheduler in WEIGHTED else 0, []).append(index)
    return [[_queue(port, members) for members in tier.values()] for tier in tiers]


def _queue(port: Node, members: list[int]) -> Queue:
    first = members[0]
    placed = port.placed[first]
    name = placed.name if all(port.placed[i].first == first for i in members) else None
    classes = [port.classes[i] for i in members]
    return Queue(classes, name, placed.priority, port.weights[first], port.quanta[first])


def named_queues(port: Node) -> list[Placed]:
    """Return each queue that a limit or a shaper can belong to, once."""
    return [item for index, item in enumerate(port.placed) if item.first == index]


def mean_size(port: Node, queue: Placed | None = None) -> float:
    """Return the mean size of the packets that are offered to a queue, or to all."""
    rows = zip(port.packet_rates, port.classes, port.placed, strict=True)
    own = [(rate, x.size.mean) for rate, x, at in rows if not queue or at.first == queue.first]
    return math.fsum(rate * size for rate, size in own) / math.fsum(rate for rate, _ in own)


def outline(model: Model, *, traffic: bool = True) -> tuple[str, ...]:
    """Return the lines. Without `traffic`, a port's say nothing that rests on its sources."""
    if isinstance(model, Network):
        return (*_network(model), *_sources(model))
    load = f", total load {_load(model)}" if traffic else ""
    buffers = list(_buffers(model, traffic)) or ["buffers: unlimited"]
    sources = _sources(model) if traffic else ()
    return (_link(model) + load, *_service(model), *buffers, *_controls(model), *sources)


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
            first = f"node {show(hop.name)}: {_link(port)}, load {_load(port)}{delay}"
            service = _service(port) if port.scheduler != "fifo" else ()
            yield "; ".join([first, *service, *_buffers(port, True), *_controls(port)])
    if others:
        rest = [ports[name] for name in others]
        kinds = Counter(port.scheduler for port in rest)
        limited = sum(any(map(port.is_limited, range(len(port.classes)))) for port in rest)
        schedulers = ", ".join(f"{number} {kind}" for kind, number in kinds.items())
        yield f"{len(rest)} other nodes: {schedulers}; {limited or 'none'} with a buffer limit"


def _link(port: Node) -> str:
    rate = "" if port.rate is None else f"rate {port.rate}, "
    servers = f"{port.servers} servers, " if port.servers > 1 else ""
    shaper = f"shaped to {_bucket(port, port.shaper)}, " if port.shaper else ""
    overhead = f"overhead {show_size(port, port.overhead)}, " if port.overhead else ""
    return f"{rate}{servers}{shaper}{overhead}scheduler {port.scheduler}"


def _load(port: Node) -> str:
    load, part = math.fsum(port.loads), cap(port, port.shaper)
    return f"{load:.4g}" + (f" ({load / part:.4g} of the shaper's rate)" if part < 1 else "")


def _bucket(port: Node, bucket: TokenBucket) -> str:
    rate = bucket.rate if port.has_units else f"{bucket.rate:g}"
    return f"{rate} (burst {show_size(port, bucket.burst, 9)})"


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

    def room(buffer: float, packet: float) -> str:
        limit, about = _room(port, buffer, packet if traffic else None)
        return limit + (about and f" ({about})")

    queues = named_queues(port)
    alphas = [(x.name, f"alpha {x.settings.alpha:g}") for x in queues if x.settings.alpha]
    yield from _listed("dynamic thresholds", alphas)
    limits = ((x, x.settings.buffer) for x in queues)
    rooms = [(x.name, room(limit, mean_size(port, x))) for x, limit in limits if limit is not None]
    yield from _listed("queue buffers", rooms)
    own = [(x.name, room(x.buffer, x.size.mean)) for x in port.classes if x.buffer is not None]
    yield from _listed("own buffers", own)


def _controls(port: Node) -> Iterator[str]:
    shapers = ((x.name, x.settings.shaper) for x in named_queues(port))
    yield from _listed("shapers", [(name, _bucket(port, x)) for name, x in shapers if x])
    policers = [(x.name, _bucket(port, x.policer)) for x in port.classes if x.policer]
    yield from _listed("policers", policers)
    yield from _listed("RED", [(x.name, _curve(port, x.red)) for x in port.classes if x.red])


def _curve(port: Node, red: RED) -> str:
    span = f"{red.min:g} to {red.max:g} packets"
    if not red.counts_packets:
        span = f"{show_size(port, red.min)} to {show_size(port, red.max)}"
    averaging = f", averaging {red.averaging:.3g}" if red.averaging < 1 else ""
    return f"{span} (up to {100 * red.probability:.3g}%{averaging})"


def _sources(model: Model) -> Iterator[str]:
    def described(item: TrafficClass) -> str:
        offset = item.arrivals.offset if isinstance(item.arrivals, Periodic) else None
        parts = [f"x {item.count:,}"] * (item.count > 1)
        parts += [f"in batches of {item.batch:,}"] * (item.batch > 1)
        return " ".join([*parts, *([] if offset is None else [f"at offset {offset}"])])

    return _listed("sources", [(x.name, text) for x in model.classes if (text := described(x))])


def _listed(title: str, settings: Iterable[tuple[str, str]]) -> Iterator[str]:
    """Yield a line, if there are any settings. Owners with the same one are named together."""
    owners: dict[str, list[str]] = {}
    for name, text in settings:
        owners.setdefault(text, []).append(name)
    if owners:
        texts = [f"{show_names(names)} {text}" for text, names in owners.items()]
        yield f"{title}: {some(texts, _MOST_SETTINGS)}"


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

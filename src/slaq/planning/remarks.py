"""Warnings on input that is valid, but may not be what its writer meant.

Each kind comes once for a model, with a few of the names that it concerns. None changes a result.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator
from decimal import Decimal

from slaq.model.fields import show
from slaq.model.network import Model, Network
from slaq.model.node import Node
from slaq.model.schedulers import WEIGHTED, either
from slaq.planning.fit_remarks import other_rates
from slaq.planning.goals import sla_goals
from slaq.planning.limit_remarks import (
    batch_beyond_limit,
    idle_shaper,
    red_beyond_buffer,
    slow_policer,
)
from slaq.planning.outline import Queue, mean_size, named_queues, tiers_of
from slaq.planning.priority_order import inverted_pair
from slaq.planning.wording import show_names, show_sending, show_size, some

# A count looks like bytes from so many packets, if they also take so many seconds to send. Limits
# of up to 4096 packets are common, and fast ports have more.
_LIKE_BYTES = ((3000, 0.1), (5000, 0.005), (30_000, 0.0))
# DRR quanta, in packets, from which a turn is long enough to remark on. The largest is allowed more
# if the least cannot shrink, since then the ratio of the weights forces it.
_LARGE_LEAST_QUANTUM, _LARGE_QUANTUM, _LARGE_FORCED_QUANTUM = 8, 16, 64


def remarks(
    model: Model, *, ignored: bool = True, limits: bool = True, fitted: bool = True
) -> tuple[str, ...]:
    """Return all the remarks. Without `ignored`, none is on settings that the scheduler ignores;
    without `limits`, none on what a buffer is too small for; and without `fitted`, none on the
    rate that a class was fitted at."""
    rules = [slow_policer, *([red_beyond_buffer, batch_beyond_limit] if limits else [])]
    rates = other_rates([model]) if fitted else ()
    return (*rates, *_on_slas(model), *_on_settings(model, ignored), *_apply(model, rules))


def port_remarks(model: Model) -> tuple[str, ...]:
    """Return the remarks that rest neither on the SLAs nor on the arrivals."""
    return (*_on_settings(model, True), *_apply(model, [red_beyond_buffer]))


def _on_settings(model: Model, ignored: bool) -> Iterator[str]:
    for key in ("priority", "weight") if ignored else ():
        yield from _ignored(model, key)
    yield from _apply(model, [_inverted_order, _large_quanta, _count_like_bytes, idle_shaper])


def _apply(model: Model, rules: Iterable[Callable[[Node], str | None]]) -> Iterator[str]:
    for rule in rules:
        texts = {name: text for name, port in _ports(model).items() if (text := rule(port))}
        if texts:
            first, *others = texts
            also = f" (likewise at {show_names(others)})" if others else ""
            yield f"{_at([first])}{texts[first]}{also}"


def level_remarks(levels: Iterable[float]) -> tuple[str, ...]:
    """Return a remark if any of these tail probabilities asks for less than the median."""
    low = [eps for eps in levels if eps > 0.5]
    return (_low_level(max(low)),) if low else ()


def _low_level(eps: float) -> str:
    tail = Decimal(repr(eps))
    # A p below 1e-16 leaves an eps of 1, and nothing to suggest.
    given, meant = (f"{1 - tail:f}", f"{tail:f}") if eps < 1 else ("0", "0.99999")
    return (
        f"p = {given} is about the shortest delays, since p is the fraction of packets within the "
        f"delay, not beyond it; for the longest, give p = {meant}"
    )


def _on_slas(model: Model) -> Iterator[str]:
    goals = sla_goals(model)
    if low := [(goal.target, goal.eps) for goal in goals if goal.eps and goal.eps > 0.5]:
        also = f" (likewise for {show_names(name for name, _ in low[1:])})" if low[1:] else ""
        yield f"the SLA of {show(low[0][0])}: {_low_level(low[0][1])}{also}"
    limits = (goal.target for goal in goals if goal.statistic == "loss")
    if names := [name for name in limits if not model.can_drop(model.index(name))]:
        yield (
            f"the loss SLA of {show_names(names)} tests nothing: with no buffer limit, no packet "
            "is ever dropped; give the class or a node on its way a buffer"
        )


def _ports(model: Model) -> dict[str, Node]:
    if isinstance(model, Network):
        return {hop.name: model.node(hop.name) for hop in model.order}
    return {"": model}


def _at(nodes: list[str]) -> str:
    return f"at node{'s' * (len(nodes) > 1)} {show_names(nodes)}: " if any(nodes) else ""


def _ignored(model: Model, key: str) -> Iterator[str]:
    """Yield a remark on each reason why classes' `key`, a priority or a weight, has no effect."""
    ports = _ports(model)
    heeded = {name: _heeded(port, key) for name, port in ports.items()}
    somewhere = set[str]().union(*heeded.values())
    local = {(node, x.name) for x in model.classes for node, table in x.at if key in dict(table)}
    local |= {
        (node, item.name)
        for node, port in ports.items()
        for item, queue in zip(port.classes, port.placed, strict=True)
        if getattr(queue.settings, key) is not None
    }
    cases: dict[str, dict[str, list[str]]] = {}
    for node, port in ports.items():
        names = [name for name in _set_on(port, key) if name not in heeded[node]]
        # A class takes its settings along its route, and not every hop need use them.
        if somewhere.intersection(names):
            names = [name for name in names if (node, name) in local]
        if names:
            cases.setdefault(port.scheduler, {})[node] = names
    for scheduler, places in cases.items():
        who = show_names(name for names in places.values() for name in names)
        if scheduler in WEIGHTED:
            why = "a queue that is alone at its priority shares with none; give equal priorities"
            why += ", or none, to those that should share"
        else:
            mend = '"priority"' if key == "priority" else either(map(show, WEIGHTED))
            why = f"the scheduler is {scheduler}; give the node scheduler = {mend}"
        yield f"{_at(list(places))}the {key} of {who} is ignored: {why}"


def _set_on(port: Node, key: str) -> list[str]:
    """Return the classes whose `key` would make a difference to some scheduler."""
    rows = list(zip(port.classes, port.placed, strict=True))
    if key == "priority":
        differ = len({queue.priority for queue in port.placed}) > 1
        return [item.name for item, queue in rows if differ and queue.priority is not None]
    return [item.name for item, queue in rows if queue.weight != 1 and named_queues(port)[1:]]


def _heeded(port: Node, key: str) -> set[str]:
    if key == "priority":
        return {item.name for item in port.classes if port.scheduler != "fifo"}
    shared = (tier for tier in tiers_of(port) if len(tier) > 1)
    return {item.name for tier in shared for queue in tier for item in queue.classes}


def _inverted_order(port: Node) -> str | None:
    if (pair := inverted_pair(port)) is None:
        return None
    first, last = (
        f"{show(item.name)} (priority {port.placed[port.index(item.name)].priority})"
        for item in pair
    )
    return (
        f"{first} is served before {last}: priority 1 is the highest, unlike in 802.1Q, where 7 "
        "is; if you meant that order, number them from 1 for the first served"
    )


def _large_quanta(port: Node) -> str | None:
    for tier in tiers_of(port) if port.scheduler == "drr" else ():
        least, most = (pick(tier, key=lambda queue: queue.quantum) for pick in (min, max))
        # A quantum that is large for a weight of 1 is no surprise to its writer.
        packet = max(least.quantum / least.weight, *map(_largest_packet, tier))
        can_shrink = least.quantum >= 2 * packet
        large = _LARGE_QUANTUM if can_shrink else _LARGE_FORCED_QUANTUM
        is_large = least.quantum >= _LARGE_LEAST_QUANTUM * packet or most.quantum >= large * packet
        if len(tier) > 1 and is_large:
            quanta = [f"{show_size(port, queue.quantum)} for {queue}" for queue in tier]
            smaller = show_size(port, packet / least.weight, 3)
            mend = f'for the same shares in shorter turns, give quantum = "{smaller}"'
            return (
                f"DRR multiplies each weight by the quantum, which makes quanta of "
                f"{some(quanta, 4)}: far above a packet, so that one turn can hold the others up "
                f"for {show_sending(port, most.quantum)}; "
                + (mend if can_shrink else "use closer weights, or a priority")
            )
    return None


def _largest_packet(queue: Queue) -> float:
    laws = (item.size for item in queue.classes)
    return max(law.largest if math.isfinite(law.largest) else law.mean for law in laws)


def _count_like_bytes(port: Node) -> str | None:
    if port.classes[0].size.dimension != "data":
        return None
    limits = [("the node", port.buffer, mean_size(port))]
    limits += [(show(item.name), item.buffer, item.size.mean) for item in port.classes]
    limits += [
        (f"queue {show(x.name)}", x.settings.buffer, mean_size(port, x)) for x in named_queues(port)
    ]
    suspects = [
        (owner, count, count * packet)
        for owner, count, packet in limits
        if isinstance(count, int)
        and any(count >= n and count * packet >= time * port.capacity for n, time in _LIKE_BYTES)
    ]
    if not suspects:
        return None
    (owner, count, size), *others = suspects
    also = f" (likewise for {some([other[0] for other in others], 3)})" if others else ""
    return (
        f"buffer = {count} of {owner} counts packets, which is about {show_size(port, size, 3)} "
        f'or {show_sending(port, size)}; if you meant bytes, give buffer = "{count} B"{also}'
    )

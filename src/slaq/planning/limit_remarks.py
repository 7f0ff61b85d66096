"""Remarks on a shaper, a policer or RED that never acts, and on a limit that always does."""

from __future__ import annotations

import math
from collections.abc import Iterator

from slaq.model.fields import show
from slaq.model.node import Node
from slaq.model.stability import cap
from slaq.model.units import format_quantity
from slaq.planning.outline import named_queues
from slaq.planning.wording import show_count, show_names, show_size, some


def idle_shaper(port: Node) -> str | None:
    shapers = [("the port", port.shaper)]
    shapers += [(f"queue {show(x.name)}", x.settings.shaper) for x in named_queues(port)]
    if not (idle := [owner for owner, shaper in shapers if shaper and cap(port, shaper) > 1]):
        return None
    return (
        f"the shaper of {some(idle, 3)} is faster than the link, so it limits no rate; "
        "lower its rate, or raise the node's"
    )


def slow_policer(port: Node) -> str | None:
    rows = zip(port.classes, port.loads, strict=True)
    if not (slow := [(item, load) for item, load in rows if cap(port, item.policer) < load]):
        return None
    (item, load), *others = slow
    mean = load * port.capacity
    rate = format_quantity(8 * mean, "bitrate", 4) if port.has_units else f"{mean:.4g}"
    copies = f" of all {item.count:,} copies" * (item.count > 1)
    overhead = ", with the overhead" * bool(port.overhead)
    return (
        f"the policer of {show(item.name)} is slower than the mean rate{copies}, {rate}{overhead}, "
        f"so it drops at least {100 * (1 - cap(port, item.policer) / load):.3g}% of that"
        + _likewise([item.name for item, _ in others])
    )


def red_beyond_buffer(port: Node) -> str | None:
    found = [
        (item.name, item.red.min >= limit, text)
        for index, item in enumerate(port.classes)
        if item.red
        for limit, text in _limits(port, index, item.red.counts_packets, own=False)
        if item.red.max > limit
    ]
    if not found:
        return None
    name, is_idle, text = max(found, key=lambda row: row[1])
    how = "RED never acts" if is_idle else "the queue is full before RED reaches its max"
    return (
        f"the RED curve of {show(name)} lies beyond {text}, so {how}; lower min and max, or raise "
        f"that limit{_likewise([row[0] for row in found if row[0] != name])}"
    )


def batch_beyond_limit(port: Node) -> str | None:
    found = []
    for index, item in enumerate(port.classes):
        together = item.batch * (item.count if item.is_clocked else 1)
        waiting, size = together - port.servers, item.size.mean
        texts = [text for limit, text in _limits(port, index, True) if waiting > limit]
        texts += [text for limit, text in _limits(port, index, False) if waiting * size > limit]
        if item.policer and together * (size + port.overhead) > item.policer.burst:
            texts.append(f"its policer's burst of {show_size(port, item.policer.burst)}")
        found += [(item.name, together, text) for text in texts[:1] if together > 1]
    if not found:
        return None
    (name, together, text), *others = found
    return (
        f"{show(name)} sends {together:,} packets at once, which is more than {text} takes, so it "
        f"loses some even at an idle port{_likewise([row[0] for row in others])}"
    )


def _limits(
    port: Node, index: int, in_packets: bool, own: bool = True
) -> Iterator[tuple[float, str]]:
    """Yield the most that a class can have waiting, by each limit in packets or in size."""
    queue = port.placed[index].settings
    limits = {"its queue's buffer": queue.buffer, "the shared buffer": port.buffer}
    if own or sum(x.first == port.placed[index].first for x in port.placed) == 1:
        limits["its own buffer"] = port.classes[index].buffer
    for name, limit in limits.items():
        if limit is None or isinstance(limit, int) != in_packets:
            continue
        if queue.alpha and name == "the shared buffer":
            name, limit = "its dynamic threshold", limit * queue.alpha / (1 + queue.alpha)
            limit = math.ceil(limit) if in_packets else limit
        amount = show_count(int(limit), "packet") if in_packets else show_size(port, limit, 4)
        yield limit, f"{name} of {amount}"


def _likewise(names: list[str]) -> str:
    return f" (likewise for {show_names(names)})" if names else ""

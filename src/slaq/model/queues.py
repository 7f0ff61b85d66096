"""A node's queues, and which class is in which."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import islice
from typing import Any, NamedTuple

from slaq.model.errors import ModelError
from slaq.model.fields import check_keys, hint, show, within
from slaq.model.settings import Percent, check_buffer, check_name, check_priority, check_weight
from slaq.model.token_bucket import TokenBucket, as_bucket
from slaq.model.traffic import MAX_CLASSES, TrafficClass
from slaq.model.units import dimension_of, parse

QUEUE_KEYS = ("priority", "weight", "buffer", "alpha", "shaper")

_ROUNDING = 1e-9  # of percentages that add up to 100 on paper


@dataclass(frozen=True, init=False)
class Queue:
    """The settings of a queue, for all the classes in it. A table with these keys serves as well.

    Parameters
    ----------
    priority, weight : optional
        As for a `TrafficClass`. Without them, those of its classes hold.
    buffer : int or str, optional
        A limit on the whole queue: a count, a size such as ``"64 kB"``, or a time at the node's
        rate.
    alpha : float, optional
        A dynamic threshold: a packet is admitted only while the queue holds less than `alpha` times
        the free part of the node's shared buffer.
    shaper : TokenBucket or mapping, optional
        The scheduler passes over the queue until its head packet has its tokens.

    Examples
    --------
    >>> Queue(weight="30%", buffer=64)
    Queue(priority=None, weight='30%', buffer=64, alpha=None, shaper=None)
    """

    priority: int | None
    weight: float | None
    buffer: int | float | None  # An int counts packets; a Quantity limits the sum of their sizes.
    alpha: float | None
    shaper: TokenBucket | None
    # Compared, since "100 B" equals 100 but is not 100 packets.
    _buffer_dimension: str | None = field(init=False, repr=False)

    def __init__(
        self,
        *,
        priority: int | None = None,
        weight: float | str | None = None,
        buffer: float | str | None = None,
        alpha: float | None = None,
        shaper: TokenBucket | Mapping[str, Any] | None = None,
    ) -> None:
        vars(self).update(
            priority=check_priority(priority),
            weight=None if weight is None else check_weight(weight),
            buffer=check_buffer(buffer),
            alpha=None if alpha is None else parse(alpha, "alpha"),
            shaper=as_bucket(shaper, "shaper"),
        )
        vars(self).update(_buffer_dimension=dimension_of(self.buffer))


class Queues(Mapping[str, Queue]):
    """A node's queues by name. Unlike a dict it is immutable, so that a model can be hashed."""

    def __init__(self, queues: Mapping[str, Queue]) -> None:
        self._queues = dict(queues)

    def __getitem__(self, name: str) -> Queue:
        return self._queues[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._queues)

    def __len__(self) -> int:
        return len(self._queues)

    def __hash__(self) -> int:
        return hash(frozenset(self._queues.items()))

    def __repr__(self) -> str:
        return repr(self._queues)


NO_QUEUES = Queues({})


class Placed(NamedTuple):
    """The queue of a class, with the settings that hold for it."""

    name: str
    first: int  # the first class in that queue
    settings: Queue
    priority: int | None
    weight: float  # as it was given


def check_queues(value: object) -> Queues:
    if value is None:
        return NO_QUEUES
    if not isinstance(value, Mapping) or len(value) > MAX_CLASSES:
        raise ModelError(
            f"queues = {show(value)} must hold a table for each of up to {MAX_CLASSES} queues by "
            "name, as in [node.queue.voice]"
        )
    queues = {}
    for name, item in islice(value.items(), MAX_CLASSES):
        with within(f"queue {show(check_name(name, 'a queue', 'voice'))}"):
            if not isinstance(item, Queue | Mapping):
                raise ModelError(f"{show(item)} must be a table of its settings, or a slaq.Queue")
            if isinstance(item, Mapping):
                check_keys(item, QUEUE_KEYS)
            queues[name] = item if isinstance(item, Queue) else Queue(**item)
    return Queues(queues)


def as_spelt(queues: Queues, classes: Sequence[TrafficClass]) -> Queues:
    """Return the queues under the names that the classes give them, letter case and all."""
    names = [item.queue or item.name for item in classes]
    settings = {_spelling(key, names): item for key, item in queues.items()}
    if len(settings) < len(queues):
        raise ModelError("two queues have names that differ only in letter case; keep one")
    return Queues(settings)


def place(classes: Sequence[TrafficClass], queues: Queues) -> tuple[Placed, ...]:
    """Return each class's queue. A class without one is in a queue that has its name, and which
    others share only if the node has settings for it."""
    names = [item.queue or item.name for item in classes]
    keys = [
        name if item.queue or name in queues else index
        for index, (item, name) in enumerate(zip(classes, names, strict=True))
    ]
    placed = []
    for item, name, key in zip(classes, names, keys, strict=True):
        first, queue = keys.index(key), queues.get(name, Queue())
        priority = _setting("priority", None, item, classes[first], name, queue)
        weight = _setting("weight", 1, item, classes[first], name, queue)
        placed.append(Placed(name, first, queue, priority, weight))
    return tuple(placed)


def _spelling(key: str, names: Sequence[str]) -> str:
    """The keys of a scenario file come in lower case."""
    found = sorted({name for name in names if name.strip().lower() == key.strip().lower()})
    if not found:
        advice = hint(key, dict.fromkeys(names), f"give one queue = {show(key)}, or remove it")
        raise ModelError(f"no class uses queue {show(key)}; {advice}")
    if len(found) > 1:
        raise ModelError(f"queue {show(key)} may be any of {show(found)}; rename one of those")
    return found[0]


def _setting(
    key: str, default: Any, item: TrafficClass, first: TrafficClass, name: str, queue: Queue
) -> Any:
    own, common = getattr(item, key), getattr(queue, key)
    if common is None and own != getattr(first, key):
        raise ModelError(
            f"classes {show(first.name)} and {show(item.name)} share queue {show(name)} but "
            f"differ in {key}; give both that of the queue"
        )
    if common is not None and own not in (default, common):
        raise ModelError(
            f"class {show(item.name)} has {key} = {show(own)}, but its queue {show(name)} has "
            f"{show(common)}; keep only the queue's"
        )
    return own if common is None else common


def tier_weights(queues: Sequence[Placed]) -> list[float]:
    """Return the weights of a tier's queues as plain numbers.

    Where some are in percent, the others share what is left, and the least weight becomes 1.
    """
    weights = [queue.weight for queue in queues]
    shares = math.fsum(weight for weight in weights if isinstance(weight, Percent))
    plain = math.fsum(weight for weight in weights if not isinstance(weight, Percent))
    if not shares:
        return weights
    if shares > 100 + _ROUNDING or (plain and shares > 100 - _ROUNDING):
        listed = ", ".join(f"{show(queue.name)} {show(queue.weight)}" for queue in queues[:8])
        rest = ", and leave nothing for the other queues" if shares < 100 + _ROUNDING else ""
        raise ModelError(
            f"the weights in percent of one tier add up to {shares:g}%{rest}: {listed}"
        )
    weights = [x if isinstance(x, Percent) else x / plain * (100 - shares) for x in weights]
    return [weight / min(weights) for weight in weights]

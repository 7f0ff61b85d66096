"""A setting that `size` or `sweep` varies, and the node, queue or class that has it."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace
from typing import NamedTuple

from slaq.model.errors import ModelError
from slaq.model.fields import choose, hint, show
from slaq.model.network import Model
from slaq.model.node import Node
from slaq.model.token_bucket import TokenBucket
from slaq.planning.changes import Edits, named_ports, with_class, with_settings

BUCKET_SETTINGS = ("shaper-rate", "shaper-burst", "policer-rate", "policer-burst")
_NAME_CLASS = "name it with target=NAME, or --of NAME"
_NAME_QUEUE = "name it with queue=NAME, or --queue NAME"


class Place(NamedTuple):
    """A node that has the setting, and the classes there that it holds for."""

    name: str | None  # None outside a network
    port: Node
    members: list[int]


class Varied(NamedTuple):
    """What varies. Without a `node`, it does so at every node that has it."""

    name: str
    node: str | None
    target: str | None
    queue: str | None

    @property
    def mechanism(self) -> str:
        """The first part of the name, as "shaper" is of "shaper-rate"."""
        return self.name.partition("-")[0]

    @property
    def key(self) -> str:
        """The last part of the name."""
        return self.name.rpartition("-")[2]

    @property
    def owner(self) -> str:
        """The class or the queue in words, or nothing."""
        if self.queue is not None:
            return f"queue {show(self.queue)}"
        return "" if self.target is None else f"class {show(self.target)}"

    def places(self, model: Model) -> list[Place]:
        """Return where the model has the setting, which it must somewhere."""
        ports, at = named_ports(model, self.node), f" at node {show(self.node)}" * bool(self.node)
        places = [Place(name, port, self._members(port)) for name, port in ports.items()]
        if not (places := [place for place in places if place.members]):
            queues = dict.fromkeys(item.name for port in ports.values() for item in port.placed)
            mend = "name a node on its route" if self.queue is None else hint(self.queue, queues)
            raise ModelError(f"there is no {self.owner}{at}; {mend}")
        if self.name in BUCKET_SETTINGS and not (places := list(filter(self._bucket, places))):
            other = "" if self.owner else f"; for a queue's, {_NAME_QUEUE}"
            raise ModelError(
                f"{self.owner or 'the port'} has no {self.mechanism}{at} to vary; give it one, as "
                f'in {self.mechanism} = {{ rate = "50 Mbps", burst = "16 kB" }}{other}'
            )
        return places

    def present(self, place: Place) -> float | None:
        """Return the buffer, or the bucket's rate or burst, as it is."""
        if self.name in BUCKET_SETTINGS:
            value: float = getattr(self._bucket(place), self.key)
            return value
        if self.queue is not None:
            return place.port.placed[place.members[0]].settings.buffer
        return (place.port if self.target is None else place.port.classes[place.members[0]]).buffer

    def build(self, model: Model, value: float) -> Model:
        """Return the model with another count, buffer, or rate or burst of a bucket."""
        if self.name not in BUCKET_SETTINGS and self.queue is None:
            if self.target is None:
                return with_settings(model, self.node, buffer=value)
            return with_class(model, self.node, self.target, **{self.name: value})
        edits = Edits(model)
        for place in self.places(model):
            bucket = self._bucket(place) if self.name in BUCKET_SETTINGS else None
            change = {self.mechanism: replace(bucket, **{self.key: value}) if bucket else value}
            if self.queue is not None:
                edits.set_queue(place.name, self.queue, **change)
            elif self.target is not None:
                edits.set_class(place.name, self.target, **change)
            else:
                edits.set_node(place.name, **change)
        return edits.applied()

    def _members(self, port: Node) -> list[int]:
        rows = enumerate(zip(port.classes, port.placed, strict=True))
        members = [
            index
            for index, (item, queue) in rows
            if self.target in (None, item.name) and self.queue in (None, queue.name)
        ]
        if self.queue is not None and len({port.placed[i].first for i in members}) > 1:
            raise ModelError(f"{self.owner} is also the name of a class outside it; rename one")
        return members

    def _bucket(self, place: Place) -> TokenBucket | None:
        if self.target is not None:
            return place.port.classes[place.members[0]].policer
        queue = place.port.placed[place.members[0]].settings
        return (place.port if self.queue is None else queue).shaper


def check_varied(
    model: Model,
    known: Collection[str],
    vary: str,
    node: str | None,
    target: str | None,
    queue: str | None,
) -> Varied:
    """Return what varies, if it is one of `known` and has the kind of owner that is named."""
    varied = Varied(choose(vary, "vary", known), node, target, queue)
    kind = varied.mechanism
    if target is not None:
        model.index(target)
    if queue is not None and kind not in ("buffer", "shaper"):
        raise ModelError(f"queue = {show(queue)} is for a buffer or a shaper; name no queue")
    if target is None and kind in ("weight", "count", "policer"):
        raise ModelError(f"a {kind} belongs to a class; {_NAME_CLASS}")
    if target is not None and kind == "shaper":
        raise ModelError(
            f"a shaper is the port's or a queue's, not class {show(target)}'s; name no class, and "
            f"for a queue's, {_NAME_QUEUE}"
        )
    if target is not None and queue is not None:
        raise ModelError("a buffer is a class's own or a queue's; name only one of them")
    if target is not None and kind in ("rate", "scheduler"):
        raise ModelError(f"the {kind} is the link's, not class {show(target)}'s; name no class")
    if node is not None and kind in ("traffic", "count"):
        raise ModelError(f"the {kind} belongs to classes, not to node {show(node)}; name no node")
    return varied

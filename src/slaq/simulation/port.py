"""The flat description of a node's port: its queues, limits, RED and token buckets."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from slaq.model.distributions import Array
from slaq.model.node import Node
from slaq.model.red import RED
from slaq.model.schedulers import SCHEDULERS
from slaq.model.token_bucket import TokenBucket

# Of a drop, in the order of `Cause` in `_kernel/port/buffers.pxd`.
CAUSES = ("shared_buffer", "class_buffer", "queue_buffer", "threshold", "red", "policer")


class NamedQueueSpec(NamedTuple):
    first: int  # the first class in it
    packets: float  # its limits
    size: float
    alpha: float


class RedSpec(NamedTuple):
    least: float = 0.0
    most: float = 0.0
    probability: float = 0.0
    averaging: float = 1.0
    counts_packets: bool = False


class BucketSpec(NamedTuple):
    """See `_kernel/port/token_bucket.pxd`."""

    pace: float = 0.0
    depth: float = 0.0


class ControlsSpec(NamedTuple):
    """Each list is empty if the port has no use for it."""

    queues: list[NamedQueueSpec]  # by class
    reds: list[RedSpec]  # by class
    buckets: list[BucketSpec]  # the policers by class, the shapers by queue, and the port's
    is_shaped: bool

    @property
    def is_used(self) -> bool:
        return bool(self.queues or self.buckets)

    @property
    def has_memory(self) -> bool:
        """Whether an empty port still has a state."""
        return bool(self.buckets) or any(red.averaging < 1 for red in self.reds)


class PortSpec(NamedTuple):
    speed: float
    overhead: float
    servers: int
    preemptive: bool
    queue_of: list[int]  # by class
    tier_of: list[int]  # by queue
    weights: list[float]  # by queue
    disciplines: list[str]  # by tier
    # In packets and in size: by class, and then the shared ones. None if nothing is ever refused
    # or held back.
    limits: Array | None
    push_out: bool
    controls: ControlsSpec

    @property
    def packet_limits(self) -> Array | None:
        return None if self.limits is None else self.limits[:, 0]

    @property
    def size_limits(self) -> Array | None:
        return None if self.limits is None else self.limits[:, 1]


def describe_port(node: Node, policed: Sequence[bool]) -> PortSpec:
    """Only the `policed` classes keep their policers."""
    scheduler, queue_of = SCHEDULERS[node.scheduler], list(node.queue_of)
    firsts = [queue_of.index(queue) for queue in range(max(queue_of) + 1)]
    tier_of = [node.tiers[i] for i in firsts]
    name = (node.overdraw and scheduler.overdraw_discipline) or scheduler.discipline or "oldest"
    weights = node.quanta if scheduler.uses_quantum else node.weights
    limits = np.array([limit(item.buffer) for item in node.classes] + [limit(node.buffer)])
    controls = _controls(node, firsts, policed)
    return PortSpec(
        speed=node.speed,
        overhead=float(node.overhead),
        servers=node.servers,
        preemptive=scheduler.preemptive,
        queue_of=queue_of,
        tier_of=tier_of,
        weights=[weights[i] if scheduler.discipline else 1.0 for i in firsts],
        disciplines=[name if tier_of.count(x) > 1 else "fifo" for x in range(max(tier_of) + 1)],
        limits=limits if np.isfinite(limits).any() or controls.is_used else None,
        push_out=node.overflow == "push-out",
        controls=controls,
    )


def limit(buffer: float | None) -> tuple[float, float]:
    """Return a buffer as a limit in packets and one in size."""
    if buffer is None:
        return math.inf, math.inf
    return (buffer, math.inf) if isinstance(buffer, int) else (math.inf, float(buffer))


def possible_causes(node: Node, index: int) -> list[str]:
    """Return what may drop a packet of a class."""
    item, queue = node.classes[index], node.placed[index].settings
    settings = (node.buffer, item.buffer, queue.buffer, queue.alpha, item.red, item.policer)
    return [name for name, setting in zip(CAUSES, settings, strict=True) if setting is not None]


def _controls(node: Node, firsts: Sequence[int], policed: Sequence[bool]) -> ControlsSpec:
    reds = [item.red for item in node.classes]
    queues = [
        NamedQueueSpec(x.first, *limit(x.settings.buffer), x.settings.alpha or 0.0)
        for x in node.placed
    ]
    has_limits = any(x.alpha or x.buffer is not None for x in node.queues.values())
    pairs = zip(node.classes, policed, strict=True)
    shapers = [*(node.placed[i].settings.shaper for i in firsts), node.shaper]
    buckets = [*(item.policer if is_kept else None for item, is_kept in pairs), *shapers]
    return ControlsSpec(
        queues=queues if has_limits or any(reds) else [],
        reds=list(map(_red, reds)) if any(reds) else [],
        buckets=list(map(_bucket, buckets)) if any(buckets) else [],
        is_shaped=any(shapers),
    )


def _red(red: RED | None) -> RedSpec:
    if red is None:
        return RedSpec()
    return RedSpec(red.min, red.max, red.probability, red.averaging, red.counts_packets)


def _bucket(bucket: TokenBucket | None) -> BucketSpec:
    return BucketSpec(1 / bucket.speed, bucket.burst / bucket.speed) if bucket else BucketSpec()

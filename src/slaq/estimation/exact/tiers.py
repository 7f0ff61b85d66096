"""What a packet of one tier sees of a node, and its mean wait."""

import math
from dataclasses import dataclass

from slaq.estimation.exact.erlang import delay_chance
from slaq.model.distributions import Distribution
from slaq.model.node import Node
from slaq.model.stability import shares

Streams = list[tuple[float, Distribution]]  # (packets served per unit of time, size law)


@dataclass(frozen=True)
class Tier:
    """The traffic above, in and below one stable tier.

    While all are busy, several exponential servers act as one of their joint speed. So the
    fields describe that one server, and `scale` corrects for how often it is busy.
    """

    above: Streams
    level: Streams
    below: Streams
    speed: float
    spare_above: float  # 1 - the load above
    spare: float  # 1 - the load above and in the tier
    busy: float  # the chance that an arrival has to wait
    all_busy: float  # the same chance at the real servers
    interrupted: bool  # by the tiers above

    @property
    def scale(self) -> float:
        """The real tail of the wait over that at the one server."""
        return 1.0 if self.all_busy == self.busy else self.all_busy / self.busy

    @classmethod
    def of(cls, node: Node, tier: int) -> "Tier":
        """Split the classes of a node around one tier."""
        preemptive = node.scheduler == "preemptive"
        above: Streams = []
        level: Streams = []
        below: Streams = []
        for traffic, rank, rate, load, share in zip(
            node.classes, node.tiers, node.packet_rates, node.loads, shares(node), strict=True
        ):
            if rank <= tier:
                (above if rank < tier else level).append((rate, traffic.size))
            elif share > 0 and not preemptive:
                # An overloaded class blocks only as often as it is served.
                below.append((rate if share >= load else rate * share / load, traffic.size))
        ranked = list(zip(node.tiers, node.loads, strict=True))
        busy = min(1.0, math.fsum(load for rank, load in ranked if rank <= tier or not preemptive))
        return cls(
            above,
            level,
            below,
            node.capacity,
            spare_above=math.fsum([1, *(-load for rank, load in ranked if rank < tier)]),
            spare=math.fsum([1, *(-load for rank, load in ranked if rank <= tier)]),
            busy=busy,
            all_busy=busy if node.servers == 1 else delay_chance(busy, node.servers),
            interrupted=preemptive and tier > 0,
        )

    def mean_wait(self) -> float:
        """Cobham's formula, for the wait until service first starts."""
        streams = self.above + self.level + self.below
        residual = math.fsum(rate * law.second_moment for rate, law in streams if rate > 0) / 2
        return self.scale * residual / self.speed / self.speed / (self.spare_above * self.spare)

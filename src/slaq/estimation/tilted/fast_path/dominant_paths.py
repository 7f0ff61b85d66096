"""The dominant paths to a rare delay or loss, and their scales of time and size."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from slaq.caching import cached_property
from slaq.estimation.question import Question
from slaq.estimation.theory.large_sizes import decisive_size, size_cut
from slaq.estimation.theory.poisson_tilts import Tilts
from slaq.estimation.tilted.fast_path.optimal_tilt import Optimum, find_optimum
from slaq.model.distributions import Array
from slaq.simulation.system import System

TINY = 1e-300  # stands in for 0 in a divisor or a logarithm

# The scales only aim the sampler, so these floors and caps bear on its cost and not on its mean.
LEAST_FREE_SHARE = 0.1  # of the link; a time that is divided by it would explode near full load
_LEAST_SPARE = 1e-9  # keeps `spare` above 0 despite rounding
_LEAST_SPARE_IF_LIMITED = 0.02  # a buffer ends the long busy periods of a load near 1
_LEAST_DEPTH = 3.0  # -ln eps; large deviations say little of a commoner event
_LEAST_DEPTH_ONCE_FULL = 2  # the same, for what is left of it once the buffer has filled
_FILL_TIMES = 4  # a generous delay behind a full buffer, in the times that it takes to drain
_MOST_SLOW_RUNS = 1e3  # caps a delay that has no tilt, in runs of `depth` of the slowest packets

_LONG_ROUND = 0.5  # of the delay by weights alone; a longer round of DRR is a dominant path too
_PEER_BOOSTS = (1.2, 1.5, 2, 3, 5, 10, 30, 100)  # coarse, as each costs a solution of the programme


class Buffer(NamedTuple):
    """A limit, and the classes that count against it. An amount without one is infinite."""

    members: Array
    packets: float
    size: float


@dataclass(frozen=True)
class DominantPaths:
    """What large deviations say about one class's tail, down to a probability `eps`.

    A level is a delay, or for a loss how full the buffer is, from 0 to 1.
    """

    question: Question
    eps: float

    @property
    def system(self) -> System:
        return self.question.system

    @property
    def target(self) -> int:
        assert self.question.target is not None
        return self.question.target

    @property
    def is_loss(self) -> bool:
        return self.question.statistic == "loss"

    @cached_property
    def tilts(self) -> Tilts:
        cut = size_cut(self.question, self.system, self.eps)
        return Tilts(self.system, max(-math.log(self.eps), _LEAST_DEPTH), cut)

    @cached_property
    def higher(self) -> Array:
        """The classes of the tiers above the target's."""
        return np.asarray(
            (self.system.tiers < self.system.tiers[self.target]) & (self.system.rates > 0)
        )

    @cached_property
    def own(self) -> Array:
        """The classes of the target's queue."""
        return np.asarray(self.system.queues == self.system.queues[self.target])

    @cached_property
    def overtaking(self) -> Array:
        """The classes whose arrivals can delay a packet of the target that came before."""
        system = self.system
        ahead = (system.tiers <= system.tiers[self.target]) & ~self.own & (system.rates > 0)
        return np.asarray(ahead & (not self.is_loss))  # a drop is settled when it happens

    @cached_property
    def buffer(self) -> Buffer:
        """The buffer whose loss is in question, or else the one that is likelier to fill."""
        system, limits = self.system, self.system.port.limits
        assert limits is not None
        sharing = system.rates > 0
        if system.port.push_out:
            sharing = sharing & (system.tiers <= system.tiers[self.target])
        alone = np.arange(len(sharing)) == self.target
        own, shared = Buffer(alone, *limits[self.target]), Buffer(sharing, *limits[-1])
        if self.is_loss:  # which comes from one limit
            return own if system.node.buffer is None else shared
        finite = [item for item in (own, shared) if min(item.packets, item.size) < math.inf]
        return min(finite, key=lambda item: self._overflow(item).decay)

    def _overflow(self, buffer: Buffer, most_price: float = np.inf) -> Optimum:
        """Return the optimum for filling a buffer, with the decay of its chance from 0 to full."""
        tilts, system, members = self.tilts, self.system, buffer.members
        # Under priority the backlog gathers in the last tier.
        last = np.flatnonzero(members & (system.tiers == system.tiers[members].max())).tolist()
        others = zip(tilts.laws, (system.rates > 0) & ~members, strict=True)
        longest = max((law.largest for law, other in others if other and law.is_bounded), default=0)

        def goal(theta: Array, eta: Array, slack: Array) -> Array:
            # What arrives while another class's packet holds the link needs no steady build-up.
            blocking = (eta - slack) * longest / system.node.speed
            return np.where(slack >= 0, self._log_ratio(last, theta, buffer) - blocking, -np.inf)

        return find_optimum(
            tilts, self.target, most_price, goal, members if members.sum() > 1 else None
        )

    def _log_ratio(self, classes: list[int], theta: Array, buffer: Buffer) -> Array:
        """Return the log likelihood ratio of a tilt, for a buffer that these classes fill."""
        system = self.system
        if math.isinf(buffer.packets):
            return np.asarray(theta * (buffer.size + system.sizes[self.target].mean))
        logs = [self.tilts.log_mgf(i, theta) for i in classes]
        mean = np.tensordot(system.rates[classes] / system.rates[classes].sum(), logs, 1)
        return np.asarray((buffer.packets + 1) * mean)

    @cached_property
    def fills_buffer(self) -> bool:
        """Whether the target's buffer is full before its backlog alone makes a rare delay."""
        limited = not self.is_loss and self.system.node.is_limited(self.target)
        return limited and self._overflow(self.buffer).decay < self.tilts.depth

    def _behind_full_buffer(self, most_price: float) -> Optimum:
        """Return the optimum for the last packet in a full buffer, whose decay is an average.

        The work ahead of it is then given, so nothing but the depth limits the tilt.
        """
        tilts, buffer = self.tilts, self.buffer
        depth = max(tilts.depth - self._overflow(buffer).decay, _LEAST_DEPTH_ONCE_FULL)
        ahead = np.flatnonzero(buffer.members & (self.own | self.higher)).tolist()

        def goal(theta: Array, eta: Array, slack: Array) -> Array:
            return np.asarray(eta * tilts.depth / (depth + self._log_ratio(ahead, theta, buffer)))

        optimum = find_optimum(tilts, self.target, most_price, goal)
        # Under a limit in size, larger packets of its own would only be dropped.
        own = optimum.thetas if math.isfinite(buffer.packets) else 0
        thetas = np.where(self.own, own, optimum.thetas)
        return optimum._replace(thetas=np.maximum(thetas, self.by_backlog.thetas * self.own))

    def _optimum(self, most_price: float) -> Optimum:
        if self.is_loss:
            return self._overflow(self.buffer, most_price)
        if self.fills_buffer and most_price:
            return self._behind_full_buffer(most_price)
        if self._peer_boost == 1 and math.isinf(most_price):
            return self._by_weights
        return find_optimum(self.tilts, self.target, most_price, peer_boost=self._peer_boost)

    @cached_property
    def _by_weights(self) -> Optimum:
        return find_optimum(self.tilts, self.target, np.inf)

    @cached_property
    def _peer_boost(self) -> float:
        """How many times their weights the peers seem to have, where a round of DRR is long.

        They may each send a quantum before the target sends any, with no backlog of its own. So
        their weights are raised until the programme's delay gains half a round.
        """
        system, tilts, decay = self.system, self.tilts, self._by_weights.decay
        tier = system.tiers[self.target]
        if system.port.disciplines[tier] not in ("drr", "overdraw") or not decay:
            return 1.0
        peers = (system.tiers == tier) & ~self.own & (system.rates > 0)
        one_round = system.weights[peers].sum() / system.node.capacity
        gradual = tilts.depth / decay
        if one_round < _LONG_ROUND * gradual:
            return 1.0
        for boost in _PEER_BOOSTS:
            decay = find_optimum(tilts, self.target, np.inf, peer_boost=boost).decay
            if decay * (gradual + one_round / 2) <= tilts.depth:
                break
        return boost if decay else 1.0

    @cached_property
    def by_backlog(self) -> Optimum:
        """The optimum that builds the target's own queue up, where theory finds one."""
        return self.steady if self.is_loss else self._by_weights

    @cached_property
    def steady(self) -> Optimum:
        """The optimum without a big jump."""
        return self._optimum(np.inf)

    @cached_property
    def with_jump(self) -> Optimum:
        """The optimum when any class may hold the link with one big jump; `steady` if none helps.

        The price then cannot pass the tail rate of any unbounded law of sizes.
        """
        tilts = self.tilts
        laws = zip(tilts.laws, tilts.most, self.system.rates, strict=True)
        prices = [
            most * (not law.is_heavy) for law, most, rate in laws if rate and not law.is_bounded
        ]
        price = min(prices, default=np.inf)
        return self.steady if price >= self.steady.price else self._optimum(price)

    @cached_property
    def spare(self) -> float:
        """The capacity that the tilted classes leave: also a rough chance that a path gets far."""
        system = self.system
        spare = 1 - system.loads[self.own | self.higher | (self.steady.thetas > 0)].sum()
        least = _LEAST_SPARE if system.port.limits is None else _LEAST_SPARE_IF_LIMITED
        return float(max(spare, least))

    @property
    def _tier_share(self) -> float:
        """The part of the link that the higher tiers leave."""
        return float(max(1 - self.system.loads[self.higher].sum(), LEAST_FREE_SHARE))

    @cached_property
    def fill_time(self) -> float:
        """About how long the target's buffer takes to fill or to drain; infinite if it has none."""
        system, limits = self.system, self.system.port.limits
        if limits is None:
            return math.inf
        mean = system.loads.sum() * system.node.capacity / system.rates.sum()
        sizes = limits[[self.target, -1]] * [[system.sizes[self.target].mean, 1], [mean, 1]]
        if self.is_loss:
            sizes = sizes[int(system.node.buffer is not None)]
        return float(sizes.min() / system.node.capacity + system.service_time(self.target))

    def guess(self, eps: float) -> float:
        """Return the level that has this tail probability, to within a small factor."""
        if self.is_loss:
            return 1.0
        system, depth = self.system, -math.log(eps)
        one_packet = 0.0
        if any(law.is_heavy for law in self.tilts.laws):  # one packet may outlast any decay
            one_packet = decisive_size(system, eps, self.spare)
        longest = max(
            one_packet, *(max(law.atoms, default=0) * law.is_bounded for law in self.tilts.laws)
        )
        decay = self.with_jump.decay or self.steady.decay
        slow_run = depth * max(map(system.service_time, np.flatnonzero(system.rates).tolist()))
        full = self.fill_time / self._tier_share * _FILL_TIMES + slow_run
        gradual = depth / decay if decay else min(full, _MOST_SLOW_RUNS * slow_run)
        return float(max(gradual, longest / system.node.speed))

    @cached_property
    def duration(self) -> float:
        """About how long the rare event takes to build up."""
        if not self.is_loss:
            return self.guess(math.exp(-self.tilts.depth))
        others = np.flatnonzero((self.system.rates > 0) & ~self.buffer.members).tolist()
        blocking = max(map(self.system.service_time, others), default=0)
        return self.fill_time / max(self.spare, LEAST_FREE_SHARE) + blocking

    @property
    def time_decay(self) -> float:
        """The rate in time at which the event gets e times rarer."""
        return self.tilts.depth / self.duration

    def jump_size(self, level: float) -> float:
        """Return about the least size that brings this level about alone."""
        system = self.system
        if not self.is_loss:
            return level * system.node.speed * self._tier_share
        members, packets, size = self.buffer
        arriving = packets / system.rates[members].sum() * system.node.speed
        return float(level * min(arriving, size))

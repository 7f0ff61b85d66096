"""The likeliest ways to a rare delay or loss, and their scales of time and size."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from slaq.caching import cached_property
from slaq.estimation.question import Question
from slaq.estimation.theory.large_sizes import decisive_size, size_cut
from slaq.estimation.theory.poisson_tilts import Tilts
from slaq.estimation.tilted.fast_path.optimum import Optimum, find_optimum
from slaq.model.distributions import Array
from slaq.simulation.system import System

LIGHT = 0.05  # below this load, a rare event takes only a few packets, which luck seldom brings

_LONG_ROUND = 0.5  # of the delay that the weights alone would give
_HANDICAPS = (1.2, 1.5, 2, 3, 5, 10, 30, 100)


@dataclass(frozen=True)
class Theory:
    """What large deviations say about one class's tail, down to a probability `eps`.

    The tail is in the delay, or for a loss in how full the buffer is, from 0 to 1.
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
        return Tilts(self.system, max(-math.log(self.eps), 3.0), cut)

    @cached_property
    def above(self) -> Array:
        return np.asarray(
            (self.system.tiers < self.system.tiers[self.target]) & (self.system.rates > 0)
        )

    @cached_property
    def own(self) -> Array:
        return np.asarray(self.system.queues == self.system.queues[self.target])

    @cached_property
    def later(self) -> Array:
        """The classes whose arrivals can delay a packet of the target that came before."""
        system = self.system
        ahead = (system.tiers <= system.tiers[self.target]) & ~self.own & (system.rates > 0)
        return np.asarray(ahead & (not self.is_loss))  # a drop is settled when it happens

    @cached_property
    def buffer(self) -> tuple[Array, Array]:
        """The classes that fill the buffer in question, or the tighter one; and its two limits."""
        system, limits = self.system, self.system.port.limits
        assert limits is not None
        sharing = system.rates > 0
        if system.port.push_out:
            sharing = sharing & (system.tiers <= system.tiers[self.target])
        alone = np.arange(len(sharing)) == self.target
        choices = [(alone, limits[self.target]), (sharing, limits[-1])]
        if self.is_loss:  # which comes from one limit
            return choices[system.node.buffer is not None]
        choices = [choice for choice in choices if np.isfinite(choice[1]).any()]
        return min(choices, key=lambda choice: self._overflow(choice[0], choice[1], np.inf).decay)

    def _overflow(self, members: Array, limit: Array, most_price: float) -> Optimum:
        """Return the optimum for filling a buffer, with the decay of its chance from 0 to full."""
        tilts, system = self.tilts, self.system
        # Under priority the backlog gathers in the last tier.
        last = np.flatnonzero(members & (system.tiers == system.tiers[members].max())).tolist()
        others = zip(tilts.laws, (system.rates > 0) & ~members, strict=True)
        longest = max((law.largest for law, other in others if other and law.is_bounded), default=0)

        def goal(theta: Array, eta: Array, slack: Array) -> Array:
            # What arrives while another class's packet holds the link needs no steady build-up.
            rarity = self._worth(last, theta, limit) - (eta - slack) * longest / system.node.speed
            return np.where(slack >= 0, rarity, -np.inf)

        return find_optimum(
            tilts, self.target, most_price, goal, members if members.sum() > 1 else None
        )

    def _worth(self, classes: list[int], theta: Array, limit: Array) -> Array:
        """Return the logarithm of the tilt's ratio for a buffer that these classes have filled."""
        system, (packets, size) = self.system, limit
        if math.isinf(packets):
            return np.asarray(theta * (size + system.sizes[self.target].mean))
        logs = [self.tilts.log_mgf(i, theta) for i in classes]
        mean = np.tensordot(system.rates[classes] / system.rates[classes].sum(), logs, 1)
        return np.asarray((packets + 1) * mean)

    @cached_property
    def is_window_too_short(self) -> bool:
        """Whether a rare delay fills the target's buffer, and has to come about some other way."""
        limited = not self.is_loss and self.system.node.is_limited(self.target)
        return limited and self._overflow(*self.buffer, np.inf).decay < self.tilts.depth

    def _behind_full_buffer(self, most_price: float) -> Optimum:
        """Return the optimum for the last packet in a full buffer, whose decay is an average.

        The work ahead of it is then given, so nothing but the depth limits the tilt.
        """
        tilts, (members, limit) = self.tilts, self.buffer
        depth = max(tilts.depth - self._overflow(*self.buffer, np.inf).decay, 2)
        ahead = np.flatnonzero(members & (self.own | self.above)).tolist()

        def goal(theta: Array, eta: Array, slack: Array) -> Array:
            return np.asarray(eta * tilts.depth / (depth + self._worth(ahead, theta, limit)))

        optimum = find_optimum(tilts, self.target, most_price, goal)
        # Under a limit in size, larger packets of its own would only be dropped.
        own = optimum.thetas if math.isfinite(limit[0]) else 0
        thetas = np.maximum(np.where(self.own, own, optimum.thetas), self.fluid.thetas * self.own)
        return optimum._replace(thetas=thetas)

    def _optimum(self, most_price: float) -> Optimum:
        if self.is_loss:
            return self._overflow(*self.buffer, most_price)
        if self.is_window_too_short and most_price:
            return self._behind_full_buffer(most_price)
        if self._handicap == 1 and math.isinf(most_price):
            return self._by_weights
        return find_optimum(self.tilts, self.target, most_price, handicap=self._handicap)

    @cached_property
    def _by_weights(self) -> Optimum:
        return find_optimum(self.tilts, self.target, np.inf)

    @cached_property
    def _handicap(self) -> float:
        """How many times their weights the peers seem to have, where a round of DRR is long.

        They may each send a quantum before the target sends any, with no backlog of its own.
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
        for handicap in _HANDICAPS:
            decay = find_optimum(tilts, self.target, np.inf, handicap=handicap).decay
            if decay * (gradual + one_round / 2) <= tilts.depth:
                break
        return handicap if decay else 1.0

    @cached_property
    def fluid(self) -> Optimum:
        """The optimum that builds the target's queue up, where theory finds one."""
        return self.steady if self.is_loss else self._by_weights

    @cached_property
    def steady(self) -> Optimum:
        """The optimum with no giant packet."""
        return self._optimum(np.inf)

    @cached_property
    def blocked(self) -> Optimum:
        """The optimum when any class may block the link with one giant."""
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
        spare = 1 - system.loads[self.own | self.above | (self.steady.thetas > 0)].sum()
        return float(max(spare, 1e-9) if system.port.limits is None else np.clip(spare, 0.02, 1))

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
        decay = self.blocked.decay or self.steady.decay
        slow = depth * max(map(system.service_time, np.flatnonzero(system.rates).tolist()))
        full = self.fill_time / max(1 - system.loads[self.above].sum(), 0.1) * 4 + slow
        gradual = depth / decay if decay else min(full, 1e3 * slow)
        return float(max(gradual, longest / system.node.speed))

    @cached_property
    def duration(self) -> float:
        """About how long the rare event takes to build up."""
        if not self.is_loss:
            return self.guess(math.exp(-self.tilts.depth))
        others = np.flatnonzero((self.system.rates > 0) & ~self.buffer[0]).tolist()
        blocking = max(map(self.system.service_time, others), default=0)
        return self.fill_time / max(self.spare, 0.1) + blocking

    @property
    def pace(self) -> float:
        """The rate in time at which the event gets e times rarer."""
        return self.tilts.depth / self.duration

    def reach(self, level: float) -> float:
        """Return about the least size that brings this level about alone."""
        system = self.system
        if not self.is_loss:
            return level * system.node.speed * max(1 - system.loads[self.above].sum(), 0.1)
        members, (packets, size) = self.buffer
        arriving = packets / system.rates[members].sum() * system.node.speed
        return float(level * min(arriving, size))

"""Each class's part in a run of the fast path: all that theory fixes and tuning leaves alone."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from slaq.caching import cached_property
from slaq.estimation.theory.poisson_tilts import Tilt
from slaq.estimation.tilted.fast_path.big_jumps import Strata, find_strata
from slaq.estimation.tilted.fast_path.dominant_paths import DominantPaths
from slaq.estimation.tilted.fast_path.mixture import AFTER_JUMP, DEFENSIVE, TUNED, Mixture
from slaq.estimation.tilted.fast_path.state_dependent import (
    PeerRegimes,
    TierRegimes,
    find_peer_regimes,
    find_tier_regimes,
)
from slaq.model.distributions import Array
from slaq.simulation.system import TrafficSpec

_LIGHT_LOAD = 0.05  # below it, a rare event takes only a few packets, which luck seldom brings
_JUMPS_COMPETE = 0.5  # of a class's largest tilt; at a lower price, the steady tilt is far likelier
_FILL_MARGIN = 4  # a limit within so many times the traffic of one rare event may come into play


@dataclass(frozen=True)
class Design(DominantPaths):
    """The arrays are by class; `Terms` in the kernel says what each does to the weights."""

    @cached_property
    def strata(self) -> Strata:
        return find_strata(self)

    @cached_property
    def jump_components(self) -> Array:
        """The component that follows a class's big jumps. A bounded size sets no price."""
        bounded = np.array([law.is_bounded for law in self.tilts.laws])
        return np.where(bounded & (self.with_jump is not self.steady), TUNED, AFTER_JUMP)

    def components(self, mixture: Mixture) -> list[int]:
        """Return the components that have launches."""
        _, jumps, multi_jumps = mixture.launches
        launched = jumps[self.jump_components == AFTER_JUMP].any() or multi_jumps.any()
        return [AFTER_JUMP, TUNED, DEFENSIVE] if launched else [TUNED, DEFENSIVE]

    @cached_property
    def multi_jumping(self) -> Array:
        """The classes of which several big jumps can add to one delay; no tilt makes those."""
        system, laws = self.system, self.tilts.laws
        large = self.strata.rates.any(axis=1) & (not self.is_loss)
        heavy = np.array([law.is_heavy for law in laws])
        large &= heavy | (self.steady.price > _JUMPS_COMPETE * self.tilts.most)
        others = large & ~self.own & ~self.higher & [not law.is_bounded for law in laws]
        peers = others & self.overtaking
        discipline = system.port.disciplines[system.tiers[self.target]]
        if discipline == "overdraw" and peers.any():  # then even a lower tier's may come first
            return np.asarray(others)
        return np.asarray(peers & (discipline == "drr" and peers.sum() > 1))

    @cached_property
    def relevant(self) -> Array:
        """The classes that bear on the event. A branch ends when none of them has a packet left."""
        system = self.system
        optima = (self.steady, self.with_jump, self.by_backlog)
        tilted = np.any([optimum.thetas > 0 for optimum in optima], axis=0)
        # Under a limit, theory may be silent on classes that tuning then finds to matter.
        unsure = self.is_rough & (system.tiers <= system.tiers[self.target])
        filling = self.buffer.members if self.is_loss else self.own
        everyone = system.loads.sum() < _LIGHT_LOAD
        chosen = self.own | self.higher | tilted | unsure | filling | everyone
        return np.asarray((chosen | (self.multi_jumping & self.overtaking)) & (system.rates > 0))

    @cached_property
    def _may_fill(self) -> Array:
        """Whether a class's buffer may fill as the rare event builds up."""
        system, limits = self.system, self.system.port.limits
        if limits is None:
            return np.zeros(len(system.sizes), bool)
        packets = self.tilts.tilt(self.steady.thetas).rates.sum() * self.duration
        need = _FILL_MARGIN * np.array([packets, self.duration * system.node.capacity])
        tighter = np.minimum(limits[:-1], limits[-1])
        return np.asarray((tighter < (np.inf if self.is_loss else need)).any(axis=1))

    @cached_property
    def is_rough(self) -> bool:
        """Whether theory is only a start, so that tuning may have to find the rare event."""
        return bool(self._may_fill.any() or not self.by_backlog.decay)

    @cached_property
    def _has_size_limit(self) -> Array:
        """Whether a limit in size applies, so that a packet's size counts from its arrival."""
        limits = self.system.port.limits
        if limits is None:
            return np.zeros(len(self.system.sizes), bool)
        return np.asarray(np.isfinite(np.minimum(limits[:-1, 1], limits[-1, 1])))

    @cached_property
    def lazy(self) -> Array:
        """Whether a class's sizes are drawn only when read, so that no dropped one is weighed."""
        needed_at_once = self._has_size_limit | self.multi_jumping
        return np.asarray(self._may_fill & self.relevant & ~needed_at_once)

    @cached_property
    def jumps_on_arrival(self) -> Array:
        """Whether a class's big jumps count from their arrival, and not from their start."""
        # For a loss, such a jump may be the very packet that is dropped.
        return np.asarray(self._has_size_limit & (self.buffer.members if self.is_loss else False))

    @cached_property
    def needs_forks(self) -> bool:
        """Whether the packets behind one of the target's can change its delay, or its weight.

        It then scores in a fork: a copy of its branch in which those follow the true law.
        """
        system, port = self.system, self.system.port
        if self.is_loss:
            return False
        rivals = self.overtaking & ~(self.higher & port.push_out)
        read_early = system.node.scheduler == "wfq"  # their sizes may be read while it waits
        shared = system.node.buffer is not None
        return bool((shared and rivals.any()) or (read_early and self.lazy.any()))

    @cached_property
    def head_only(self) -> Array:
        """The peers whose packets count in a weight only up to the head of their queue."""
        system = self.system
        unlimited = [not system.node.is_limited(i) for i in range(len(system.sizes))]
        alone = np.bincount(system.queues)[system.queues] == 1
        peers = self.overtaking & self.relevant & ~self.higher & unlimited & alone
        return np.asarray(peers & (self.regimes is None))  # the kernel's `Behind` needs one tilt

    @cached_property
    def own_size_counts(self) -> bool:
        """Whether a packet's own size is part of its weight."""
        port = self.system.port
        discipline = port.disciplines[self.system.tiers[self.target]]
        counted = port.preemptive or bool(self.multi_jumping[self.target])
        return self.question.metric != "wait" or discipline != "fifo" or counted

    @cached_property
    def regimes(self) -> TierRegimes | PeerRegimes | None:
        """The state-dependent tilt of the overtaking classes, if one helps."""
        peers = self.overtaking & ~self.higher
        if self.is_rough:
            return None
        if not peers.any():
            return find_tier_regimes(self)
        if self.with_jump is not self.steady or self.multi_jumping.any():
            return None
        return find_peer_regimes(self, peers)

    @cached_property
    def regime_laws(self) -> list[tuple[Tilt, TrafficSpec]]:
        """By regime from 1, the tilt of the overtaking classes, and its `draining` traffic."""
        thetas = self.regimes.thetas if self.regimes else ()
        tilts = [self.tilts.tilt(theta * self.overtaking) for theta in thetas]
        return [(tilt, self.draining(tilt)) for tilt in tilts]

    def draining(self, tilt: Tilt) -> TrafficSpec:
        """Return the traffic of a branch once the target's arrivals have stopped.

        What the weights leave out follows the true law, or is absent if it can change nothing.
        """
        rates = np.where(self.overtaking, tilt.rates, self.system.rates * self.needs_forks)
        return self.tilts.traffic(Tilt(rates, tilt.thetas * (self.overtaking | self.lazy)))

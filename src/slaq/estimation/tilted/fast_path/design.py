"""Each class's part in a run of the fast path."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from slaq.caching import cached_property
from slaq.estimation.theory.poisson_tilts import Tilt
from slaq.estimation.tilted.fast_path.giants import LONG, Strata, find_strata
from slaq.estimation.tilted.fast_path.mixture import GIANTS, GUARD, TUNED, Mixture
from slaq.estimation.tilted.fast_path.steering import (
    Schedule,
    Steering,
    find_schedule,
    find_steering,
)
from slaq.estimation.tilted.fast_path.theory import LIGHT, Theory
from slaq.model.distributions import Array
from slaq.simulation.system import TrafficSpec

_IDLE = 1e-5  # see `is_idle`


@dataclass(frozen=True)
class Design(Theory):
    """The flags are by class; `Terms` in the kernel says what each does to the weights."""

    @cached_property
    def chained(self) -> Array:
        """The classes of which several giants can add to one delay, though no tilt makes them."""
        system, laws = self.system, self.tilts.laws
        large = self.strata.rates.any(axis=1) & (not self.is_loss)
        heavy = np.array([law.is_heavy for law in laws])
        # Where a steady tilt is much the likelier way, no number of giants can compete.
        large &= heavy | (self.steady.price > 0.5 * self.tilts.most)
        others = large & ~self.own & ~self.above & [not law.is_bounded for law in laws]
        rivals = others & self.later
        discipline = system.port.disciplines[system.tiers[self.target]]
        if discipline == "overdraw" and rivals.any():  # then even a lower tier's may come first
            return np.asarray(others)
        return np.asarray(rivals & (discipline == "drr" and rivals.sum() > 1))

    @cached_property
    def watched(self) -> Array:
        system = self.system
        optima = (self.steady, self.blocked, self.fluid)
        tilted = np.any([optimum.thetas > 0 for optimum in optima], axis=0)
        # Under a limit, theory may be silent on classes that tuning then finds to matter.
        unsure = (self.is_unsure & (system.tiers <= system.tiers[self.target])) | self._sharing
        everyone = system.loads.sum() < LIGHT
        chosen = self.own | self.above | tilted | unsure | everyone
        return np.asarray((chosen | (self.chained & self.later)) & (system.rates > 0))

    @property
    def is_idle(self) -> bool:
        """Whether the load is so light that ways to the event differ in M by many decades.

        Bars that are fitted to one of them would leave next to nothing of another.
        """
        return bool(self.system.loads.sum() < _IDLE)

    @property
    def window(self) -> float:
        """About the longest time between giants that are still served one after the other."""
        return float(1 / self.pace / max(1 - self.system.loads.sum(), 0.1) ** 0.5)

    @property
    def _sharing(self) -> Array:
        return self.buffer[0] if self.is_loss else self.own

    @cached_property
    def _is_pressed(self) -> Array:
        """Whether a class's buffer may fill on the way to the rare event."""
        system, limits = self.system, self.system.port.limits
        if limits is None:
            return np.zeros(len(system.sizes), bool)
        packets = self.tilts.tilt(self.steady.thetas).rates.sum() * self.duration
        need = 4 * np.array([packets, self.duration * system.node.capacity])
        near = (np.minimum(limits[:-1], limits[-1]) < (np.inf if self.is_loss else need)).any(
            axis=1
        )
        return np.asarray(near)

    @cached_property
    def is_unsure(self) -> bool:
        """Whether theory is only a start, so that tuning may have to find the rare event."""
        return bool(self._is_pressed.any() or not self.fluid.decay)

    @cached_property
    def _by_size(self) -> Array:
        """Whether a limit in size applies, so that a packet's size counts from its arrival."""
        limits = self.system.port.limits
        if limits is None:
            return np.zeros(len(self.system.sizes), bool)
        return np.asarray(np.isfinite(np.minimum(limits[:-1, 1], limits[-1, 1])))

    @cached_property
    def lazy(self) -> Array:
        return np.asarray(self._is_pressed & self.watched & ~(self._by_size | self.chained))

    @cached_property
    def prompt(self) -> Array:
        """Whether a class's giants count from their arrival, and not from their start."""
        # For a loss, such a giant may be the very packet that is dropped.
        return np.asarray(self._by_size & (self.buffer[0] if self.is_loss else False))

    @cached_property
    def is_entangled(self) -> bool:
        """Whether the packets behind one of the target's can change its delay, or its D."""
        system, port = self.system, self.system.port
        if self.is_loss:
            return False
        rivals = self.later & ~(self.above & port.push_out)
        read_early = system.node.scheduler == "wfq"  # their sizes may be read while it waits
        shared = system.node.buffer is not None
        return bool((shared and rivals.any()) or (read_early and self.lazy.any()))

    @cached_property
    def peers(self) -> Array:
        system = self.system
        unlimited = [not system.node.is_limited(i) for i in range(len(system.sizes))]
        alone = np.bincount(system.queues)[system.queues] == 1
        unseen = self.later & self.watched & ~self.above & unlimited & alone
        return np.asarray(unseen & (self.steering is None))  # `Behind` needs a fixed tilt

    @cached_property
    def own_size(self) -> bool:
        port = self.system.port
        discipline = port.disciplines[self.system.tiers[self.target]]
        counted = port.preemptive or bool(self.chained[self.target])
        return self.question.metric != "wait" or discipline != "fifo" or counted

    @cached_property
    def steering(self) -> Steering | Schedule | None:
        peers = self.later & ~self.above
        if self.is_unsure:
            return None
        if not peers.any():
            return find_steering(self.tilts, self.later, self.steady, self.blocked)
        if self.blocked is not self.steady or self.chained.any():
            return None
        return find_schedule(self.tilts, self.target, peers, self.steady)

    @cached_property
    def steered(self) -> list[tuple[Tilt, TrafficSpec]]:
        """By regime from 1, the law of the `later` classes, and that of an excursion's ending."""
        thetas = self.steering.thetas if self.steering else ()
        tilts = [self.tilts.tilt(theta * self.later) for theta in thetas]
        return [(tilt, self.ending(tilt)) for tilt in tilts]

    def ending(self, tilt: Tilt) -> TrafficSpec:
        """Return the law once the gate is shut: what D leaves out is true, or absent."""
        rates = np.where(self.later, tilt.rates, self.system.rates * self.is_entangled)
        return self.tilts.traffic(Tilt(rates, tilt.thetas * (self.later | self.lazy)))

    @cached_property
    def giant_laws(self) -> Array:
        """The component that follows a class's giants. A bounded size sets no price."""
        bounded = np.array([law.is_bounded for law in self.tilts.laws])
        return np.where(bounded & (self.blocked is not self.steady), TUNED, GIANTS)

    @cached_property
    def strata(self) -> Strata:
        # The worst delays behind a long packet of bounded size need the very start of its service.
        bounded = np.array([law.is_bounded for law in self.tilts.laws])
        long = LONG / max(self.steady.price, 1e-300)
        untilted = bounded & (self.steady.thetas == 0)
        strata = find_strata(self.system, self.eps, self.spare, np.where(untilted, long, np.inf))
        # Under pre-emption a lower tier's size delays nobody.
        lower = self.system.tiers > self.system.tiers[self.target]
        unfelt = lower & (self.system.port.preemptive and not self.is_loss)
        return strata._replace(rates=strata.rates * ~unfelt[:, None])

    def components(self, mixture: Mixture) -> list[int]:
        """Return the components that have launches."""
        launched = mixture.giants[self.giant_laws == GIANTS].any() or mixture.chains.any()
        return [GIANTS, TUNED, GUARD] if launched else [TUNED, GUARD]

"""What theory says about a class's tail, and the sampling law that `tilted` starts from."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from slaq.estimation.description import TrafficSpec
from slaq.estimation.mixture import GIANTS, GUARD, TUNED, Bars, Mixture
from slaq.estimation.question import Question
from slaq.estimation.steering import Steering, find_steering
from slaq.estimation.tilt import Optimum, Tilt, Tilts, size_range, survival
from slaq.model.distributions import Array

_GIANT_RARITY = 0.03  # a commoner packet needs no launch of its own
_HIDDEN = 1e-5  # of the tail may lie beyond the strata
_LONG = 3  # a size that raises the tail by exp(_LONG) when it blocks the link


@dataclass(frozen=True)
class Design:
    """What theory says about one class's tail, down to a probability `eps`."""

    question: Question
    eps: float

    @property
    def target(self) -> int:
        assert self.question.target is not None
        return self.question.target

    @cached_property
    def tilts(self) -> Tilts:
        return Tilts(self.question.system, max(-math.log(self.eps), 3.0))

    @cached_property
    def steady(self) -> Optimum:
        """The optimum with no giant packet."""
        return self.tilts.optimum(self.target)

    @cached_property
    def blocked(self) -> Optimum:
        """The optimum when any class may block the link with one giant."""
        system = self.question.system
        laws = zip(system.sizes, self.tilts.most, system.rates, strict=True)
        price = min((most for law, most, rate in laws if rate and not law.atoms), default=np.inf)
        return self.steady if price >= self.steady.price else self.tilts.optimum(self.target, price)

    @cached_property
    def later(self) -> Array:
        """By class, whether a packet can delay one of the target's that came before it."""
        system = self.question.system
        tiers, queues = np.array(system.node.tiers), np.array(system.port.queue_of)
        return np.asarray((tiers <= tiers[self.target]) & (queues != queues[self.target]))

    @cached_property
    def watched(self) -> Array:
        """By class, whether it is tilted; an excursion ends when all of those are gone."""
        system = self.question.system
        tiers, queues = np.array(system.node.tiers), np.array(system.port.queue_of)
        ahead = (tiers < tiers[self.target]) | (queues == queues[self.target])
        return np.asarray(ahead | (self.steady.thetas > 0) | (self.blocked.thetas > 0))

    @cached_property
    def peers(self) -> Array:
        """By class, whether it is tilted and shares the target's tier from a queue of its own."""
        tiers = np.array(self.question.system.node.tiers)
        return np.asarray(self.later & self.watched & (tiers == tiers[self.target]))

    @cached_property
    def steering(self) -> Steering | None:
        tiers = np.array(self.question.system.node.tiers)
        if not np.array_equal(self.later, tiers < tiers[self.target]):
            return None
        return find_steering(self.tilts, self.later, self.steady, self.blocked)

    @cached_property
    def steered(self) -> list[tuple[Tilt, TrafficSpec]]:
        """By regime from 1, the law of the tiers above, and that traffic alone."""
        thetas = self.steering.thetas if self.steering else ()
        tilts = [self.tilts.tilt(theta * self.later) for theta in thetas]
        return [(tilt, self.question.system.traffic(*tilt).only(self.later)) for tilt in tilts]

    @cached_property
    def own_size(self) -> bool:
        port = self.question.system.port
        discipline = port.disciplines[port.tier_of[port.queue_of[self.target]]]
        return self.question.metric == "sojourn" or discipline != "fifo"

    @cached_property
    def giant_laws(self) -> Array:
        """By class, the component that follows its giants. A bounded size sets no price."""
        bounded = np.array([bool(law.atoms) for law in self.question.system.sizes])
        return np.where(bounded & (self.blocked is not self.steady), TUNED, GIANTS)

    @cached_property
    def _large_sizes(self) -> tuple[Array, Array, Array]:
        """Sizes; by class, the rate of larger packets; and a bound on the tail that those cause.

        That is the fraction of the time that they, and the backlog that they leave, hold the link.
        """
        system = self.question.system
        spread = system.arrival_rate * max(law.mean for law in system.sizes) / system.node.speed
        sizes = size_range(system, self.eps * _HIDDEN * self._takeoff / (1e4 * spread + 1))
        above = survival(system, sizes)
        total = above.sum(axis=0)
        work = -np.diff(total, append=0) * np.append(sizes[1:], 2 * sizes[-1]) / system.node.speed
        return sizes, above, np.cumsum(work[::-1])[::-1] / self._takeoff

    @cached_property
    def hidden(self) -> float:
        """The most tail probability that packets beyond the last stratum can account for.

        No launch makes those, so no spread between sections would ever show their absence.
        """
        hidden = self._large_sizes[2]
        return float(hidden[hidden <= max(_HIDDEN * self.eps, hidden[-1])][0])

    @cached_property
    def strata(self) -> tuple[Array, Array]:
        """The bounds of the giants' sizes, and by class the rate of the packets between them."""
        system = self.question.system
        sizes, above, hidden = self._large_sizes
        rarity = above.sum(axis=0) / system.arrival_rate
        # A packet that is long beside the tail's scale counts too, however common: the worst
        # delays then need the very start of its service.
        untilted = np.array([bool(law.atoms) for law in system.sizes]) & ~self.watched
        long = _LONG / self.steady.price
        chosen = (rarity <= _GIANT_RARITY) | (untilted[:, None] & (sizes >= long) & (above > 0))
        first = int(np.argmax(chosen.any(axis=0)))
        last = int(np.argmax(hidden <= self.hidden))
        # A new stratum whenever packets get e times rarer or half as large again.
        span = slice(first, max(last, first) + 1)
        progress = np.floor(
            2 * np.log(sizes[span])
            - np.log(np.maximum(rarity[span], rarity[max(last - 1, 0)] / 3 + 1e-300))
        )
        steps = np.flatnonzero(np.diff(progress))
        keep = first + np.union1d(steps + 1, [0, len(progress) - 1])
        return sizes[keep], -np.diff(above[:, keep], axis=1) * chosen[:, keep[:-1]]

    def guess(self, eps: float) -> float:
        """Return the delay of this tail probability, to within a small factor."""
        system = self.question.system
        longest = max(max(law.atoms, default=0) for law in system.sizes) / system.node.speed
        return max(-math.log(eps) / self.blocked.decay, longest)

    def start(self, levels: Sequence[tuple[float, float]], steered: bool) -> Mixture:
        """Return an untuned law for these pairs of a delay and its tail probability."""
        system, depth, target = self.question.system, self.tilts.depth, self.target
        tilts = []
        # A thin target needs more arrivals, to be there when the queue is: right after a giant,
        # or at the end of a long climb.
        for optimum, often in (
            (self.blocked, 0.25),
            (self.steady, 2 / depth),
            (self.steady, 0.5 / depth),
        ):
            rates, thetas = self.tilts.tilt(optimum.thetas)
            rates[target] = max(rates[target], often * optimum.decay)
            tilts.append(Tilt(rates, thetas))
        giants, importance = self._giants(levels)
        launches = np.zeros((3, len(system.sizes)))
        opening = np.where(self.watched, tilts[TUNED].rates, 0)
        opening[target] += opening.sum()
        launches[[TUNED, GUARD]] = np.outer([0.7, 0.3], opening / opening.sum())
        part = 0.6 * importance if self.steady is self.blocked else 0.8 * importance
        # About three packets of excursions for one of the main line.
        rate = min(3 * self.blocked.decay / depth / self._takeoff, 0.5 * system.arrival_rate)
        deadline = max(delay for delay, _ in levels) if steered and self.steering else None
        # D at the deepest level: the launches, over the mass that they have to share.
        crowd = 1 + tilts[TUNED].rates[target] / self.blocked.decay / self._takeoff
        bar = 10 * crowd * rate / (system.rates[target] * min(eps for _, eps in levels))
        return Mixture(
            tuple(tilts),
            launches * rate * (1 - part),
            giants * rate * part,
            Bars(bar, 4, bar),
            deadline,
        )

    @property
    def _takeoff(self) -> float:
        """A rough chance that a tilted path gets far; the same as its drift, under heavy load."""
        loads = np.array(self.question.system.node.loads)
        return float(max(1 - loads[self.watched].sum(), 1e-9))

    def _giants(self, levels: Sequence[tuple[float, float]]) -> tuple[Array, float]:
        """Return the giants' shares of their launches, and how much they matter, from 0 to 1."""
        bounds, rates = self.strata
        if not rates.any():
            return np.zeros_like(rates), 0.0
        column, worth = rates.sum(axis=0), np.zeros(rates.shape[1])
        lasting = np.maximum(1 / self.blocked.decay, bounds[1:] / self.question.system.node.speed)
        for delay, eps in levels:
            # Chernoff's bound on the chance of this delay after such a giant.
            exponents = [
                o.price * bounds[1:] - o.decay * delay for o in (self.steady, self.blocked)
            ]
            chance = np.exp(np.minimum(np.minimum(*exponents), 0))
            worth += np.minimum(column * chance * lasting / eps, 1)
        shares = np.sqrt(worth) * rates / np.where(column > 0, column, 1)
        shares[shares < 1e-4 * shares.max()] = 0
        if not shares.any():
            return shares, 0.0
        return shares / shares.sum(), float(np.clip(worth.sum(), 0.03, 1))

    def components(self, mixture: Mixture) -> list[int]:
        """Return the components that have launches."""
        launched = mixture.giants[self.giant_laws == GIANTS].any()
        return [GIANTS, TUNED, GUARD] if launched else [TUNED, GUARD]

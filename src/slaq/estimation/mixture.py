"""The sampling law of `tilted`: its components, its launches, and how theory starts them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from slaq import _core
from slaq.estimation.description import SourceSpec, TrafficSpec
from slaq.estimation.question import Question
from slaq.estimation.tilt import Optimum, Tilt, Tilts, size_range, survival
from slaq.model.distributions import Array

# The components. The last keeps its tilt from theory, in case tuning misses a way to a long delay.
GIANTS, TUNED, GUARD = range(3)

_GIANT_RARITY = 0.03  # a commoner packet needs no launch of its own
_LONG = 3  # a size that raises the tail by exp(_LONG) when it blocks the link


class Bars(NamedTuple):
    """Where roulette begins: on M for the packets to come, and on D for those that wait."""

    gate: float
    gate_step: float
    life: float


class MixtureSpec(NamedTuple):
    """See `_kernel/likelihood.pxd` and `_kernel/tilted.pxd`."""

    traffics: list[TrafficSpec]
    endings: list[TrafficSpec]
    terms: Array
    bounds: Array
    giants: Array
    launches: Array  # by kind: component, class and stratum
    launch_rates: list[Array]  # by source and kind
    bars: Bars
    own_size: bool
    focus: Array | None


@dataclass(frozen=True)
class Mixture:
    """What tuning can change. Launch rates are per unit of time on the main line."""

    tilts: tuple[Tilt, ...]
    launches: Array  # by component, and the class of the first packet
    giants: Array  # by class and stratum
    bars: Bars

    @property
    def rates(self) -> Array:
        """Every kind of launch in one row."""
        return np.concatenate([self.launches.ravel(), self.giants.ravel()])

    def with_rates(self, rates: Array) -> Mixture:
        """Return this with other launch rates, and the bars moved along as D does."""
        scale = rates.sum() / self.rates.sum()
        launches, giants = np.split(rates, [self.launches.size])
        return replace(
            self,
            launches=launches.reshape(self.launches.shape),
            giants=giants.reshape(self.giants.shape),
            bars=self.bars._replace(gate=self.bars.gate * scale, life=self.bars.life * scale),
        )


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
    def strata(self) -> tuple[Array, Array]:
        """The bounds of the giants' sizes, and by class the rate of the packets between them."""
        system = self.question.system
        least = self.eps * 1e-4 * system.share(self.target)
        sizes = size_range(system, least)
        above = survival(system, sizes)
        rarity = above.sum(axis=0) / system.arrival_rate
        # A packet that is long beside the tail's scale counts too, however common: the worst
        # delays then need the very start of its service.
        untilted = np.array([bool(law.atoms) for law in system.sizes]) & ~self.watched
        long = _LONG / self.steady.price
        chosen = (rarity <= _GIANT_RARITY) | (untilted[:, None] & (sizes >= long) & (above > 0))
        first = int(np.argmax(chosen.any(axis=0)))
        last = int(np.argmax(rarity <= least)) or len(sizes) - 1
        # A new stratum whenever packets get e times rarer or half as large again.
        span = slice(first, max(last, first) + 1)
        progress = np.floor(2 * np.log(sizes[span]) - np.log(np.maximum(rarity[span], least / 3)))
        steps = np.flatnonzero(np.diff(progress))
        keep = first + np.union1d(steps + 1, [0, len(progress) - 1])
        return sizes[keep], -np.diff(above[:, keep], axis=1) * chosen[:, keep[:-1]]

    def guess(self, eps: float) -> float:
        """Return the delay of this tail probability, to within a small factor."""
        system = self.question.system
        longest = max(max(law.atoms, default=0) for law in system.sizes) / system.node.speed
        return max(-math.log(eps) / self.blocked.decay, longest)

    def start(self, levels: Sequence[tuple[float, float]]) -> Mixture:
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
        launches[[TUNED, GUARD]] = opening / opening.sum() / 2
        part = 0.6 * importance if self.steady is self.blocked else 0.8 * importance
        # About three packets of excursions for one of the main line.
        rate = min(3 * self.blocked.decay / depth / self._takeoff, 0.5 * system.arrival_rate)
        # D at the deepest level: the launches, over the mass that they have to share.
        crowd = 1 + tilts[TUNED].rates[target] / self.blocked.decay / self._takeoff
        bar = 10 * crowd * rate / (system.rates[target] * min(eps for _, eps in levels))
        return Mixture(
            tuple(tilts), launches * rate * (1 - part), giants * rate * part, Bars(bar, 4, bar)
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
        for delay, eps in levels:
            # Chernoff's bound on the chance of this delay after such a giant.
            exponents = [
                o.price * bounds[1:] - o.decay * delay for o in (self.steady, self.blocked)
            ]
            chance = np.exp(np.minimum(np.minimum(*exponents), 0))
            worth += np.minimum(column * chance / (self.blocked.decay * eps), 1)
        shares = np.sqrt(worth) * rates / np.where(column > 0, column, 1)
        shares[shares < 1e-4 * shares.max()] = 0
        if not shares.any():
            return shares, 0.0
        return shares / shares.sum(), float(np.clip(worth.sum(), 0.03, 1))

    def spec(self, mixture: Mixture, focus: Array | None) -> MixtureSpec:
        """Describe a law to the core."""
        system = self.question.system
        bounds, stratum_rates = self.strata
        used = self.components(mixture)
        rates = np.where(system.rates > 0, system.rates, np.inf)  # a starved class has no terms
        terms = np.zeros((len(rates), 5, _core.COMPONENTS))
        excess = np.array([mixture.tilts[j].rates - system.rates for j in used])
        for slot, j in enumerate(used):
            thetas = mixture.tilts[j].thetas
            factors = [np.log1p(excess[slot] / rates), thetas, -np.log(self.tilts.mgf(thetas))]
            terms[:, :, slot] = np.column_stack(
                [*factors, mixture.launches[j] / rates, excess[slot]]
            )
        # The core looks for giants from each class's first stratum that has launches.
        launched = np.column_stack([mixture.giants > 0, np.ones(len(rates), bool)])
        floors = np.append(bounds[:-1], np.inf)[launched.argmax(axis=1)]

        giant_slots = self.giant_laws - used[0]
        slots, classes = np.nonzero(mixture.launches[used])
        giant_classes, strata = np.nonzero(mixture.giants)
        kinds = np.vstack(
            [
                np.column_stack([slots, classes, np.full(len(slots), -1)]),
                np.column_stack([giant_slots[giant_classes], giant_classes, strata]),
            ]
        )
        sources = np.array(system.source_of)
        launch_rates = mixture.rates[mixture.rates > 0]
        launch_sources = sources[kinds[:, 1].astype(int)]
        traffics = [system.traffic(*mixture.tilts[j]) for j in used]
        return MixtureSpec(
            traffics=traffics,
            endings=[
                traffic._replace(
                    sources=[_thinned(traffic.sources[0], self.later), *traffic.sources[1:]]
                )
                for traffic in traffics
            ],
            terms=np.column_stack(
                [
                    terms.reshape(len(rates), -1),
                    self.later,
                    self.watched,
                    self.peers,
                    floors,
                    giant_slots,
                ]
            ),
            bounds=bounds,
            giants=mixture.giants / np.where(stratum_rates > 0, stratum_rates, 1),
            launches=kinds.astype(float),
            launch_rates=[
                np.where(launch_sources == source, launch_rates, 0) / rate
                for source, rate in enumerate(np.bincount(sources, system.rates))
            ],
            bars=mixture.bars,
            own_size=self.own_size,
            focus=focus,
        )

    def components(self, mixture: Mixture) -> list[int]:
        """Return the components that have launches."""
        launched = mixture.giants[self.giant_laws == GIANTS].any()
        return [GIANTS, TUNED, GUARD] if launched else [TUNED, GUARD]


def _thinned(source: SourceSpec, kept: Array) -> SourceSpec:
    return source._replace(rates=source.rates * kept)

"""The sampling law of `tilted`: its components and its launches, and their form in the core."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from slaq import _core
from slaq.estimation.description import TrafficSpec
from slaq.estimation.steering import SteeringSpec
from slaq.estimation.tilt import Tilt
from slaq.model.distributions import Array

if TYPE_CHECKING:
    from slaq.estimation.design import Design

# The components. The last keeps its tilt from theory, in case tuning misses a way to a long delay.
GIANTS, TUNED, GUARD = range(3)


class Bars(NamedTuple):
    """Where roulette begins: on M for the packets to come, and on D for those that wait."""

    gate: float
    gate_step: float
    life: float


class MixtureSpec(NamedTuple):
    """See `_kernel/likelihood.pxd` and `_kernel/tilted.pxd`."""

    components: int
    traffics: list[TrafficSpec]
    laws: list[list[tuple[int, int]]]  # by regime and component: the traffic, gate shut and open
    terms: Array  # by regime and class
    steering: SteeringSpec | None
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
    deadline: float | None  # the delay that steering aims at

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


def describe_mixture(design: Design, mixture: Mixture, focus: Array | None) -> MixtureSpec:
    """Describe a law to the core; a `focus` makes the run a pilot."""
    system, used = design.question.system, design.components(mixture)
    bounds, stratum_rates = design.strata
    slots, classes = np.nonzero(mixture.launches[used])
    giant_classes, strata = np.nonzero(mixture.giants)
    kinds = np.column_stack(
        [
            np.append(slots, design.giant_laws[giant_classes] - used[0]),
            np.append(classes, giant_classes),
            np.append(np.full(len(slots), -1), strata),
        ]
    )
    sources = np.array(system.source_of)
    launch_rates, launch_sources = mixture.rates[mixture.rates > 0], sources[kinds[:, 1]]
    steering = None
    if design.steering and mixture.deadline is not None:
        own_time = (design.question.metric == "sojourn") / system.node.speed
        steering = design.steering.spec(mixture.deadline, own_time)
    traffics, laws, terms = _regimes(design, mixture)
    return MixtureSpec(
        components=len(used),
        traffics=traffics,
        laws=laws,
        terms=terms,
        steering=steering,
        bounds=bounds,
        giants=mixture.giants / np.where(stratum_rates > 0, stratum_rates, 1),
        launches=kinds.astype(float),
        launch_rates=[
            np.where(launch_sources == source, launch_rates, 0) / rate
            for source, rate in enumerate(np.bincount(sources, system.rates))
        ],
        bars=mixture.bars,
        own_size=design.own_size,
        focus=focus,
    )


def _regimes(
    design: Design, mixture: Mixture
) -> tuple[list[TrafficSpec], list[list[tuple[int, int]]], Array]:
    """Return the distinct traffics, each regime's choice of them, and each regime's terms."""
    system, used, later = design.question.system, design.components(mixture), design.later
    steered = design.steered if mixture.deadline is not None else []
    # By regime, component and class.
    rates, thetas = (
        np.repeat([[mixture.tilts[j][part] for j in used]], 1 + len(steered), axis=0)
        for part in range(2)
    )
    for regime, (tilt, _) in enumerate(steered, 1):
        rates[regime, :-1, later] = tilt.rates[later, None]
        thetas[regime, :-1, later] = tilt.thetas[later, None]

    traffics = [system.traffic(*mixture.tilts[j]) for j in used]
    traffics += [traffic.only(later) for traffic in traffics]
    laws = [[(slot + len(used), slot) for slot in range(len(used))]]
    for regime, (_, above) in enumerate(steered, 1):
        shut = len(traffics)
        traffics.append(above)
        for slot in range(len(used) - 1):
            pairs = zip(traffics[slot].sizes, above.sizes, strict=True)
            sizes = [pair[int(ahead)] for pair, ahead in zip(pairs, later, strict=True)]
            traffics.append(
                above._replace(sources=system.sources(rates[regime, slot]), sizes=sizes)
            )
        laws.append([(shut, shut + 1 + slot) for slot in range(len(used) - 1)] + [laws[0][-1]])

    true = np.where(system.rates > 0, system.rates, np.inf)  # a starved class has no terms
    excess = rates - system.rates
    mgf = [1 + law.mgf_minus_one(thetas[..., i]) for i, law in enumerate(system.sizes)]
    launches = np.broadcast_to(mixture.launches[used] / true, rates.shape)
    vectors = np.zeros((len(rates), len(true), 5, _core.COMPONENTS))
    parts = [np.log1p(excess / true), thetas, -np.log(np.stack(mgf, axis=-1)), launches, excess]
    vectors[..., : len(used)] = np.transpose(parts, (1, 3, 0, 2))
    # The core looks for giants from each class's first stratum that has launches.
    launched = np.column_stack([mixture.giants > 0, np.ones(len(true), bool)])
    floors = np.append(design.strata[0][:-1], np.inf)[launched.argmax(axis=1)]
    flags = np.column_stack(
        [later, design.watched, design.peers, floors, design.giant_laws - used[0]]
    )
    flat = vectors.reshape(len(rates), len(true), -1)
    return traffics, laws, np.concatenate([flat, np.repeat([flags], len(rates), axis=0)], axis=2)

"""The fast path's sampling law: its components and its launches, and their form in the core."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from slaq import _fast_path
from slaq.estimation.theory.poisson_tilts import Tilt
from slaq.estimation.tilted.fast_path.chains import ChainSpec, describe_chains
from slaq.estimation.tilted.fast_path.steering import SteeringSpec
from slaq.model.distributions import Array
from slaq.simulation.system import TrafficSpec, poisson_traffic

if TYPE_CHECKING:
    from slaq.estimation.tilted.fast_path.design import Design

# The components. The last keeps its tilt from theory, in case tuning misses a way to a long delay.
GIANTS, TUNED, GUARD = range(3)

_NO_STRATUM, _FIRST_CHAIN = -1, -2
_PROBES = 10


class Bars(NamedTuple):
    """Where roulette begins: on M for the packets to come, and on D for those that wait."""

    gate: float
    gate_step: float
    life: float


class MixtureSpec(NamedTuple):
    """See `likelihood.pxd` and `tilted.pxd` in `_kernel/excursions`."""

    components: int
    traffics: list[TrafficSpec]
    laws: list[list[tuple[int, int]]]  # by regime and component: the traffic, gate shut and open
    terms: Array  # by regime and class
    hazards: Array
    steering: SteeringSpec | None
    chains: list[ChainSpec]
    bounds: Array
    giants: Array
    launches: Array  # by kind: component, class and stratum
    launch_rates: Array  # by kind, for each arrival of the main line
    bars: Bars
    own_size: bool
    probing: float
    focus: Array | None


@dataclass(frozen=True)
class Mixture:
    """What tuning can change. Launch rates are per unit of time on the main line."""

    tilts: tuple[Tilt, ...]
    hazards: Array  # by component: the rate at which the gate shuts of itself
    launches: Array  # by component, and the class of the first packet
    giants: Array  # by class and stratum
    chains: Array  # of giants, by length
    links: Array  # by length, class and stratum: the shares of their giants
    bars: Bars
    deadline: float | None  # the delay that steering aims at

    @property
    def rates(self) -> Array:
        """Every kind of launch in one row."""
        return np.concatenate([self.launches.ravel(), self.giants.ravel(), self.chains.ravel()])

    def split(self, rows: Array) -> tuple[Array, Array, Array]:
        """Return the parts of rows that are laid out like `rates`."""
        cuts, lead = np.cumsum([self.launches.size, self.giants.size]), rows.shape[:-1]
        launches, giants, chains = np.split(rows, cuts, axis=-1)
        return (
            launches.reshape(lead + self.launches.shape),
            giants.reshape(lead + self.giants.shape),
            chains.reshape(lead + self.chains.shape),
        )

    def with_rates(self, rates: Array) -> Mixture:
        """Return this with other launch rates, and the bars moved along as D does."""
        scale = rates.sum() / self.rates.sum()
        launches, giants, chains = self.split(rates)
        return replace(
            self,
            launches=launches,
            giants=giants,
            chains=chains,
            bars=self.bars._replace(gate=self.bars.gate * scale, life=self.bars.life * scale),
        )


def describe_mixture(design: Design, mixture: Mixture, focus: Array | None) -> MixtureSpec:
    """Describe a law to the core; a `focus` makes the run a pilot."""
    system, used = design.question.system, design.components(mixture)
    bounds, stratum_rates, _ = design.strata
    slots, classes = np.nonzero(mixture.launches[used])
    giant_classes, strata = np.nonzero(mixture.giants)
    chains = np.arange(np.count_nonzero(mixture.chains))
    kinds = np.column_stack(
        [
            [*slots, *(design.giant_laws[giant_classes] - used[0]), *[GIANTS] * len(chains)],
            [*classes, *giant_classes, *[0] * len(chains)],
            [*[_NO_STRATUM] * len(slots), *strata, *(_FIRST_CHAIN - chains)],
        ]
    )
    steering = None
    if design.steering and mixture.deadline is not None:
        # Under pre-emption a packet's own service is among the work ahead of it.
        own_time = (
            (design.question.metric == "sojourn") - system.port.preemptive
        ) / system.node.speed
        steering = design.steering.spec(mixture.deadline, own_time)
    traffics, laws, tilts = _regimes(design, mixture)
    # A handful of probes in the time that the event takes, as each costs about that much.
    probing = min(_PROBES / (mixture.tilts[TUNED].rates[design.target] * design.duration), 1)
    return MixtureSpec(
        components=len(used),
        traffics=traffics,
        laws=laws,
        terms=_terms(design, mixture, tilts),
        hazards=mixture.hazards[used],
        steering=steering,
        chains=describe_chains(design, mixture.links, mixture.chains),
        bounds=bounds,
        giants=mixture.giants / np.where(stratum_rates > 0, stratum_rates, 1),
        launches=kinds.astype(float),
        launch_rates=mixture.rates[mixture.rates > 0] / system.arrival_rate,
        bars=mixture.bars,
        own_size=design.own_size,
        probing=probing * design.is_entangled,
        focus=focus,
    )


def _regimes(
    design: Design, mixture: Mixture
) -> tuple[list[TrafficSpec], list[list[tuple[int, int]]], Array]:
    """Return the distinct traffics, each regime's choice of them, and each regime's tilts.

    The last is by regime and component, and holds the rates and then the thetas.
    """
    used, later = design.components(mixture), design.later
    steered = design.steered if mixture.deadline is not None else []
    tilts = np.repeat([[mixture.tilts[j] for j in used]], 1 + len(steered), axis=0)
    traffics = [design.tilts.traffic(mixture.tilts[j]) for j in used]
    traffics += [design.ending(mixture.tilts[j]) for j in used]
    laws = [[(slot + len(used), slot) for slot in range(len(used))]]
    for regime, (tilt, above) in enumerate(steered, 1):
        tilts[regime, :-1] = np.where(later, tilt, tilts[regime, :-1])
        shut = len(traffics)
        traffics.append(above)
        for slot in range(len(used) - 1):
            pairs = zip(traffics[slot].sizes, above.sizes, strict=True)
            sizes = [pair[int(ahead)] for pair, ahead in zip(pairs, later, strict=True)]
            traffics.append(poisson_traffic(tilts[regime, slot, 0], sizes))
        laws.append([(shut, shut + 1 + slot) for slot in range(len(used) - 1)] + [laws[0][-1]])
    return traffics, laws, tilts


def _terms(design: Design, mixture: Mixture, tilts: Array) -> Array:
    """Return each class's Terms by regime."""
    system, used = design.system, design.components(mixture)
    rates, thetas = tilts[:, :, 0], tilts[:, :, 1]
    true = np.where(system.rates > 0, system.rates, np.inf)  # an absent class has no terms
    excess = rates - system.rates
    mgf = [1 + law.mgf_minus_one(thetas[..., i]) for i, law in enumerate(design.tilts.laws)]
    launches = np.broadcast_to(mixture.launches[used] / true, rates.shape)
    vectors = np.zeros((len(rates), len(true), 5, _fast_path.COMPONENTS))
    size = -np.log(np.stack(mgf, axis=-1))
    by_component = [np.log1p(excess / true), thetas, size, launches, excess]
    vectors[..., : len(used)] = np.transpose(by_component, (1, 3, 0, 2))

    # The core looks for giants from each class's first stratum that has launches.
    launched = np.column_stack([mixture.giants > 0, np.ones(len(true), bool)])
    floors = np.append(design.strata.bounds[:-1], np.inf)[launched.argmax(axis=1)]
    scalars = np.column_stack(
        [
            [law.cut for law in design.tilts.laws],
            design.lazy,
            design.later,
            design.watched,
            design.peers,
            np.where(design.prompt, np.inf, floors),
            np.where(design.prompt, floors, np.inf),
            design.giant_laws - used[0],
        ]
    )
    flat = vectors.reshape(len(rates), len(true), -1)
    return np.concatenate([flat, np.repeat([scalars], len(rates), axis=0)], axis=2)

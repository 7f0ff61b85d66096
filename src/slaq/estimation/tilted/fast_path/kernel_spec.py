"""A sampling law as the kernel takes it. `_kernel/fast_path/build.pxd` reads these by name.

The kernel has only the components with launches, and numbers them from 0.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from slaq.estimation.tilted.fast_path.design import Design
from slaq.estimation.tilted.fast_path.mixture import (
    AFTER_JUMP,
    COMPONENTS,
    TUNED,
    Mixture,
    Thresholds,
)
from slaq.estimation.tilted.fast_path.multi_jump import JUMP_COUNTS, next_jump_chance
from slaq.estimation.tilted.fast_path.state_dependent import RegimeTable
from slaq.model.distributions import Array
from slaq.simulation.system import TrafficSpec, poisson_traffic

_FORKS = 10  # in the time that the event takes: a handful, as each costs about that much

# The kernel's structs of the same names, which say what each field means.
_TERMS = np.dtype(
    [(name, float, len(COMPONENTS)) for name in ("arrival", "theta", "size", "launches", "excess")]
    + [(name, float) for name in ("cut", "lazy", "overtaking", "relevant", "head_only")]
    + [("jump_at_start", float), ("jump_at_arrival", float), ("jump_component", np.intc)],
    align=True,
)
_LAUNCH = np.dtype([(name, np.intc) for name in ("component", "cls", "stratum", "multi_jump")])
_NONE = -1  # for a launch's stratum or its several jumps


class TrafficChoice(NamedTuple):
    """A component's places in `MixtureSpec.traffics`."""

    arriving: int
    draining: int  # once the target's arrivals have stopped


class MultiJumpSpec(NamedTuple):
    """The fields of the kernel's `MultiJump`."""

    jumps: int
    chance: float
    launches: float
    ratios: Array
    shares: Array


class MixtureSpec(NamedTuple):
    components: int
    terms: NDArray[np.void]  # by regime and class
    traffics: list[TrafficSpec]
    choices: list[list[TrafficChoice]]  # by regime and component
    regime_table: RegimeTable | None
    stop_rates: Array  # by component
    bounds: Array  # of the strata
    jump_launches: Array  # by class and stratum, for each such packet
    multi_jumps: list[MultiJumpSpec]
    launches: NDArray[np.void]
    launch_rates: Array  # of those, for each arrival of the nominal path
    thresholds: Thresholds
    own_size_counts: bool
    fork_chance: float
    elite_worth: Array | None  # in a pilot, by the number of marks that a packet has passed


def describe_mixture(
    design: Design, mixture: Mixture, elite_worth: Array | None = None
) -> MixtureSpec:
    """Describe a law to the kernel. With `elite_worth`, the run also returns its elite's sums."""
    used, strata, rates = design.components(mixture), design.strata, mixture.launches.flat
    traffics, choices, tilts = _regimes(design, mixture)
    arrivals = mixture.tilts[TUNED].rates[design.target] * design.duration
    return MixtureSpec(
        components=len(used),
        terms=_terms(design, mixture, tilts),
        traffics=traffics,
        choices=choices,
        regime_table=_regime_table(design, mixture),
        stop_rates=mixture.stop_rates[used],
        bounds=strata.bounds,
        jump_launches=mixture.launches.jumps / np.where(strata.rates > 0, strata.rates, 1),
        multi_jumps=_multi_jumps(design, mixture),
        launches=_launches(design, mixture),
        launch_rates=rates[rates > 0] / design.system.arrival_rate,
        thresholds=mixture.thresholds,
        own_size_counts=design.own_size_counts,
        fork_chance=min(_FORKS / arrivals, 1) * design.needs_forks,
        elite_worth=elite_worth,
    )


def _launches(design: Design, mixture: Mixture) -> NDArray[np.void]:
    """Return the kinds that have launches, in the order of `Launches.flat`."""
    used, rates = design.components(mixture), mixture.launches
    kinds = np.zeros(np.count_nonzero(rates.flat), _LAUNCH)
    kinds["stratum"] = kinds["multi_jump"] = _NONE
    ends = np.cumsum([np.count_nonzero(rates.ordinary), np.count_nonzero(rates.jumps)])
    ordinary, jumps, multi_jumps = np.split(kinds, ends)
    ordinary["component"], ordinary["cls"] = np.nonzero(rates.ordinary[used])
    jumps["cls"], jumps["stratum"] = np.nonzero(rates.jumps)
    jumps["component"] = design.jump_components[jumps["cls"]] - used[0]
    multi_jumps["component"], multi_jumps["multi_jump"] = AFTER_JUMP, np.arange(len(multi_jumps))
    return kinds


def _multi_jumps(design: Design, mixture: Mixture) -> list[MultiJumpSpec]:
    rate, true, launches = design.system.arrival_rate, design.strata.rates, mixture.launches
    specs = []
    for slot in np.flatnonzero(launches.multi_jumps).tolist():
        shares = mixture.multi_jump_shares[slot]
        shares = shares / shares.sum(axis=1).sum()
        specs.append(
            MultiJumpSpec(
                jumps=JUMP_COUNTS[slot],
                chance=next_jump_chance(design),
                launches=launches.multi_jumps[slot] / rate,
                ratios=shares * rate / np.where(true > 0, true, 1),
                shares=shares,
            )
        )
    return specs


def _regime_table(design: Design, mixture: Mixture) -> RegimeTable | None:
    if design.regimes is None or mixture.deadline is None:
        return None
    # Under pre-emption a packet's own service is among the work ahead of it.
    own_service = (design.question.metric == "sojourn") - design.system.port.preemptive
    return design.regimes.table(mixture.deadline, own_service / design.system.node.speed)


def _regimes(
    design: Design, mixture: Mixture
) -> tuple[list[TrafficSpec], list[list[TrafficChoice]], Array]:
    """Return the distinct traffics, each regime's choice of them, and each regime's tilts.

    The last is by regime and component, and holds the rates and then the thetas. The defensive
    component, which comes last, is the same in every regime.
    """
    used, overtaking = design.components(mixture), design.overtaking
    laws = design.regime_laws if mixture.deadline is not None else []
    tilts = np.repeat([[mixture.tilts[j] for j in used]], 1 + len(laws), axis=0)
    traffics = [design.tilts.traffic(mixture.tilts[j]) for j in used]
    traffics += [design.draining(mixture.tilts[j]) for j in used]
    choices = [[TrafficChoice(slot, draining=slot + len(used)) for slot in range(len(used))]]
    for regime, (tilt, draining) in enumerate(laws, 1):
        tilts[regime, :-1] = np.where(overtaking, tilt, tilts[regime, :-1])
        place, chosen = len(traffics), []
        traffics.append(draining)
        for slot in range(len(used) - 1):
            triples = zip(overtaking, draining.sizes, traffics[slot].sizes, strict=True)
            sizes = [changing if overtakes else fixed for overtakes, changing, fixed in triples]
            chosen.append(TrafficChoice(len(traffics), draining=place))
            traffics.append(poisson_traffic(tilts[regime, slot, 0], sizes))
        choices.append([*chosen, choices[0][-1]])
    return traffics, choices, tilts


def _terms(design: Design, mixture: Mixture, tilts: Array) -> NDArray[np.void]:
    system, used, laws = design.system, design.components(mixture), design.tilts.laws
    rates, thetas = tilts[:, :, 0], tilts[:, :, 1]
    true = np.where(system.rates > 0, system.rates, np.inf)  # an absent class has no terms
    excess = rates - system.rates
    mgf = [1 + law.mgf_minus_one(thetas[..., i]) for i, law in enumerate(laws)]
    by_component = {
        "arrival": np.log1p(excess / true),
        "theta": thetas,
        "size": -np.log(np.stack(mgf, axis=-1)),
        "launches": mixture.launches.ordinary[used] / true,
        "excess": excess,
    }
    terms = np.zeros((len(rates), len(true)), _TERMS)
    for name, values in by_component.items():
        terms[name][..., : len(used)] = values.swapaxes(-1, -2)
    terms["cut"] = [law.cut for law in laws]
    terms["lazy"], terms["overtaking"] = design.lazy, design.overtaking
    terms["relevant"], terms["head_only"] = design.relevant, design.head_only
    # The kernel looks for big jumps from each class's first stratum that has launches.
    launched = np.where(mixture.launches.jumps > 0, design.strata.bounds[:-1], np.inf)
    least = launched.min(axis=1, initial=np.inf)
    terms["jump_at_start"] = np.where(design.jumps_on_arrival, np.inf, least)
    terms["jump_at_arrival"] = np.where(design.jumps_on_arrival, least, np.inf)
    terms["jump_component"] = design.jump_components - used[0]
    return terms

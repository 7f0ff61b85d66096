"""One node's tilted laws and the terms of their ratios, as `_kernel/ledger.pxd` takes them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from slaq.estimation.clock import check_time
from slaq.estimation.description import System, TrafficSpec
from slaq.estimation.network.tiltings import Tilting
from slaq.estimation.network.ways import Ways
from slaq.estimation.twist import ModulatedTwist
from slaq.model.distributions import Array

_TIME, _SPARED, _FIRST_CLASS, _CLASS_COLUMNS = 0, 1, 2, 5
_DIGITS = 300  # steps to a class's largest tilt; laws that differ by less are one


class AccountSpec(NamedTuple):
    first_variant: Array
    variant_of: Array
    laws: list[int]
    coefficients: Array
    speedups: Array  # by class: its highest tilted rate over its true one


def describe_account(
    ways: Ways, hop: int, tilting: Tilting, giants: bool, sealed: bool, traffics: list[TrafficSpec]
) -> AccountSpec:
    """Describe a node's laws, and add those that are new to `traffics`."""
    system, laws = ways.route.sources[hop], ways.tilts[hop].laws
    kinds, states, classes = tilting.thetas.shape
    tilts = np.concatenate(tilting, axis=2)
    unit = tilts.max(axis=(0, 1)) / _DIGITS
    tilts = np.floor(tilts / np.where(unit > 0, unit, 1) + 1e-9) * unit
    with_giants = (np.arange(states) >= states // 2) * giants
    variants, variant_of, first = [], [], [0]
    for kind in range(kinds):
        check_time()
        distinct, chosen = np.unique(
            np.column_stack([with_giants, tilts[kind]]), axis=0, return_inverse=True
        )
        variants += [(row, sealed and kind > 1) for row in distinct]
        variant_of.append(first[-1] + chosen.ravel())
        first.append(len(variants))

    known: dict[tuple[bytes, bool], tuple[int, Array]] = {}
    chosen_laws, columns, speedups = [], [], np.ones(classes)
    for row, behind in variants:
        key = (row[1:].tobytes(), behind)
        if key not in known:
            check_time()
            zetas, thetas = row[1:].reshape(2, -1)
            pairs = zip(system.twists, zetas, strict=True)
            rates = np.array([twist.rate_at(zeta) if zeta else twist.rate for twist, zeta in pairs])
            speedups = np.maximum(speedups, rates / np.where(system.rates > 0, system.rates, 1))
            traffic = system.traffic(rates, thetas, laws)
            if behind and hop in ways.route.hop_at:  # the others need not even be simulated
                later = ways.theories[ways.route.hop_at.index(hop)].later
                traffic = traffic.only(later | (zetas > 0))
            norms = [
                np.log1p(law.mgf_minus_one(x)) if x else 0
                for law, x in zip(laws, thetas, strict=True)
            ]
            known[key] = len(traffics), _coefficients(system, rates, thetas, np.array(norms))
            traffics.append(traffic)
        law, column = known[key]
        chosen_laws.append(law)
        columns.append(column + row[0] * (np.arange(len(column)) == _SPARED))
    coefficients = np.ascontiguousarray(np.transpose(columns))
    return AccountSpec(np.array(first), np.array(variant_of), chosen_laws, coefficients, speedups)


def _coefficients(system: System, rates: Array, thetas: Array, norms: Array) -> Array:
    head, potentials = np.zeros(_FIRST_CLASS), []
    terms = np.zeros((len(rates), _CLASS_COLUMNS))
    for i, twist in enumerate(system.twists):
        twisted = twist.at_rate(rates[i])
        head[_TIME] -= twisted.excess
        terms[i] = twisted.arrival, -norms[i], thetas[i], twisted.gap, -twisted.gap_rate
        potentials.append(twisted.potentials)
    return np.concatenate([head, terms.ravel(), *potentials])


def describe_roles(ways: Ways, hop: int) -> Array:
    """Return each class's Role at a node; see `_kernel/route.pxd`."""
    route = ways.route
    system, limits = route.sources[hop], route.systems[hop].port.limits
    # The sizes of the packets that fill a buffer of so many packets have no part in a drop.
    by_count = ways.is_loss and limits is not None and np.isinf(limits[:, 1]).all()
    lazy = np.full(len(system.sizes), by_count and hop in route.hop_at)
    phases = [len(x.shares) if isinstance(x, ModulatedTwist) else 0 for x in system.twists]
    first_phases = _FIRST_CLASS + _CLASS_COLUMNS * len(phases) + np.cumsum([0, *phases[:-1]])
    cuts = [law.cut for law in ways.tilts[hop].laws]
    return np.column_stack([cuts, lazy, first_phases]).astype(float)


def describe_worths(ways: Ways, hop: int) -> Array:
    """Return the delay that a node's packets stand for; see `_kernel/branching.pxd`."""
    system = ways.route.systems[hop]
    if hop not in ways.route.hop_at:
        return np.zeros(len(system.sizes) + 1)
    theory = ways.theories[ways.route.hop_at.index(hop)]
    thetas, price, decay = theory.fluid
    if not decay:
        thetas, price, decay = (theory.own | theory.above) * 1.0, 1.0, system.node.capacity
    blocking = price * system.node.speed * (not system.port.preemptive)
    return np.append(thetas / decay, blocking / decay)

"""The laws of chains of giants; see `_kernel/fast_path/chains.pxd`."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from slaq.estimation.theory.large_sizes import survival
from slaq.model.distributions import Array

if TYPE_CHECKING:
    from slaq.estimation.tilted.fast_path.design import Design

LENGTHS = (2, 3, 4)
_NEGLIGIBLE = 2e-3  # of the tail


class ChainSpec(NamedTuple):
    length: int
    chance: float
    launches: float
    ratios: Array
    links: Array


def find_links(design: Design, reach: float, eps: float) -> Array:
    """Return, by length, class and stratum, the giants that together come to `reach`.

    Each length's shares add up to a rough guess, at most 1, of its part in a tail of `eps`.
    """
    low, high = design.strata.bounds[:-1], design.strata.bounds[1:]
    rates = design.strata.rates * design.chained[:, None]
    column = rates.sum(axis=0)
    links = np.zeros((len(LENGTHS), *rates.shape))
    for slot, length in enumerate(LENGTHS if column.any() and reach else ()):
        centres, spread, tail = _shape(design, length, reach)
        if tail < _NEGLIGIBLE * eps:
            continue
        # With long flanks, in case the centre is off.
        distance = np.log(np.sqrt(low * high) / centres[:, None]) / spread
        near = (1 + distance**2 / 4) ** -3 * np.log(high / low) * (low < 3 * reach)
        # Within a size, a class deserves its share; across sizes, rarity must not count.
        shares = near * rates / np.where(column > 0, column, 1)
        shares[shares < 1e-3 * shares.max()] = 0
        links[slot] = shares / (shares.sum() or 1) * min(tail / eps, 1)
    return links


def _shape(design: Design, length: int, reach: float) -> tuple[Array, float, float]:
    """Return a link's likeliest size by class, its relative spread, and about the chain's tail."""
    system, members = design.system, design.chained
    count = len(members)

    def rates_above(sizes: Array) -> Array:
        return np.asarray(survival(system, sizes).diagonal() * members)

    together = design.window ** (length - 1) / design.pace
    if system.port.disciplines[system.tiers[design.target]] == "overdraw":  # any sizes will do
        centres = np.full(count, reach / length)
        ways = design.tilts.depth ** (length - 1) / math.factorial(length)
        return 0.8 * centres, 0.7, float(rates_above(centres).sum() ** length * together * ways)
    # Each has waited for credit as many rounds as the others, to within one.
    quanta = np.array(system.port.weights)[system.queues]
    chosen = np.argsort(-rates_above(np.full(count, reach / length)))[:length]
    centres = 0.95 * reach * quanta / quanta[chosen].sum()
    coincide = min(quanta[chosen].mean() * design.pace / system.node.speed, design.tilts.depth / 2)
    ways = math.comb(int(members.sum()), length) * coincide ** (length - 1)
    spread = min(0.15 + length * quanta[chosen].mean() / reach / 2, 0.7)
    return centres, spread, float(rates_above(centres)[chosen].prod() * together * ways)


def describe_chains(design: Design, links: Array, launches: Array) -> list[ChainSpec]:
    """Describe the chains that have launches; both arrays are by length."""
    rate, true = design.system.arrival_rate, design.strata.rates
    chance = min(1 / (design.window * rate), 0.7)
    chains = []
    for slot in np.flatnonzero(launches).tolist():
        shares = links[slot] / links[slot].sum(axis=1).sum()
        ratios = shares * rate / np.where(true > 0, true, 1)
        chains.append(ChainSpec(LENGTHS[slot], chance, launches[slot] / rate, ratios, shares))
    return chains

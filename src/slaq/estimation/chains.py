"""The laws of chains of giants; see `_kernel/chains.pxd`."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from slaq.estimation.description import System
from slaq.estimation.giants import Strata, survival
from slaq.model.distributions import Array

if TYPE_CHECKING:
    from slaq.estimation.design import Design

LENGTHS = (2, 3, 4)
_NEGLIGIBLE = 2e-3  # of the tail


class ChainSpec(NamedTuple):
    length: int
    chances: Array
    launches: Array
    ratios: Array
    links: list[Array]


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

    if system.node.servers > 1:  # each holds a server for all of the delay
        return np.full(count, 1.2 * reach), 0.35, float(length <= system.node.servers)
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


def describe_chains(
    system: System, strata: Strata, links: Array, launches: Array, window: float
) -> list[ChainSpec]:
    """Describe the chains that have launches, by length and source, with gaps of about `window`."""
    sources = np.array(system.source_of)
    rates = np.maximum(np.bincount(sources, system.rates), 1e-300)
    chains = []
    for slot in np.flatnonzero(launches.any(axis=1)).tolist():
        shares = np.bincount(sources, links[slot].sum(axis=1))
        own = links[slot] / np.where(shares > 0, shares, 1)[sources, None]
        chains.append(
            ChainSpec(
                length=LENGTHS[slot],
                chances=np.minimum(shares / shares.sum() / (window * rates), 0.7),
                launches=launches[slot] / rates,
                ratios=own * rates[sources, None] / np.where(strata.rates > 0, strata.rates, 1),
                links=[own * (sources == source)[:, None] for source in range(len(rates))],
            )
        )
    return chains

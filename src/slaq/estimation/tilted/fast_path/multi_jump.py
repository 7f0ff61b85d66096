"""The laws of several big jumps in quick succession; see `_kernel/fast_path/multi_jump.pxd`.

Under DRR those of several peers can be sent in one round. A few moderate jumps are then as likely
as one large one, and no launch of a single jump makes them.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from slaq.estimation.theory.large_sizes import survival
from slaq.estimation.tilted.fast_path.design import Design
from slaq.estimation.tilted.fast_path.dominant_paths import LEAST_FREE_SHARE
from slaq.model.distributions import Array

JUMP_COUNTS = (2, 3, 4)  # up to the kernel's MOST_JUMPS

_NEGLIGIBLE = 2e-3  # of the tail; a number of jumps that adds less is not launched
_LEAST_SHARE = 1e-3  # of the likeliest size's; a stratum with less is not drawn
_MOST_SIZE = 3  # times the size that alone makes the delay; single jumps cover what lies beyond
# ln(size) has a density like Student's: long flanks, in case the centre is off.
_FLANK_SCALE, _FLANK_POWER = 4, 3
# The centres lie a little below an even split, as ordinary packets add the rest of the delay.
_OVERDRAW_CENTRE, _DRR_CENTRE = 0.8, 0.95
# The spread of ln(size): a narrow one succeeds more often, and a wide one misses less.
_LEAST_SPREAD, _MOST_SPREAD = 0.15, 0.7
_MOST_CHANCE = 0.7  # that a packet is the next jump; ordinary ones must be able to come between


class _Sizes(NamedTuple):
    centres: Array  # by class, a jump's likeliest size
    spread: float  # of its logarithm
    tail: float  # about the probability that so many jumps add to the tail


def find_multi_jump_shares(design: Design, total: float, eps: float) -> Array:
    """Return, by their number, class and stratum, the jumps that together come to `total`.

    Each number's shares add up to a rough guess, at most 1, of its part in a tail of `eps`.
    """
    low, high = design.strata.bounds[:-1], design.strata.bounds[1:]
    rates = design.strata.rates * design.multi_jumping[:, None]
    by_stratum = rates.sum(axis=0)
    result = np.zeros((len(JUMP_COUNTS), *rates.shape))
    for slot, count in enumerate(JUMP_COUNTS if by_stratum.any() and total else ()):
        centres, spread, tail = _likeliest_sizes(design, count, total)
        if tail < _NEGLIGIBLE * eps:
            continue
        distance = np.log(np.sqrt(low * high) / centres[:, None]) / spread
        density = (1 + distance**2 / _FLANK_SCALE) ** -_FLANK_POWER
        near = density * np.log(high / low) * (low < _MOST_SIZE * total)
        # Within a size, a class deserves its share; across sizes, rarity must not count.
        shares = near * rates / np.where(by_stratum > 0, by_stratum, 1)
        shares[shares < _LEAST_SHARE * shares.max()] = 0
        result[slot] = shares / (shares.sum() or 1) * min(tail / eps, 1)
    return result


def next_jump_chance(design: Design) -> float:
    """Return the chance that a packet after one jump is replaced by the next."""
    return min(1 / (_longest_gap(design) * design.system.arrival_rate), _MOST_CHANCE)


def _longest_gap(design: Design) -> float:
    """Return about the longest time between jumps that are still served one after the other."""
    free = max(1 - design.system.loads.sum(), LEAST_FREE_SHARE)
    return float(1 / design.time_decay / free**0.5)


def _likeliest_sizes(design: Design, count: int, total: float) -> _Sizes:
    system, members, depth = design.system, design.multi_jumping, design.tilts.depth

    def rates_above(sizes: Array) -> Array:
        return np.asarray(survival(system, sizes).diagonal() * members)

    even = np.full(len(members), total / count)
    together = _longest_gap(design) ** (count - 1) / design.time_decay
    if system.port.disciplines[system.tiers[design.target]] == "overdraw":  # any sizes will do
        splits = depth ** (count - 1) / math.factorial(count)
        tail = rates_above(even).sum() ** count * together * splits
        return _Sizes(_OVERDRAW_CENTRE * even, _MOST_SPREAD, float(tail))
    # Each has waited for credit as many rounds as the others, to within one.
    quanta = np.array(system.port.weights)[system.queues]
    chosen = np.argsort(-rates_above(even))[:count]
    centres = _DRR_CENTRE * total * quanta / quanta[chosen].sum()
    coincide = min(quanta[chosen].mean() * design.time_decay / system.node.speed, depth / 2)
    splits = math.comb(int(members.sum()), count) * coincide ** (count - 1)
    spread = min(_LEAST_SPREAD + count * quanta[chosen].mean() / total / 2, _MOST_SPREAD)
    return _Sizes(centres, spread, float(rates_above(centres)[chosen].prod() * together * splits))

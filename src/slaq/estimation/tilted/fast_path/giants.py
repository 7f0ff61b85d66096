"""The strata of large sizes, from which the fast path launches its giants."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from slaq.estimation.theory.large_sizes import HIDDEN, large_sizes
from slaq.model.distributions import Array
from slaq.simulation.system import System

LONG = 3  # a packet counts as long if it alone raises the tail by exp(LONG)

_RARITY = 0.03  # a commoner packet needs no launch of its own


class Strata(NamedTuple):
    bounds: Array
    rates: Array  # by class and stratum: of the packets that may be launched as giants
    hidden: float  # the most tail probability that still larger packets can account for


def find_strata(system: System, eps: float, spare: float, long: Array) -> Strata:
    """Return strata for a tail of `eps`. By class, sizes from `long` count however common they are.

    No launch makes a size beyond the last stratum, so no spread between sections would ever show
    its absence. Hence the bound on what those hide.
    """
    sizes, above, hidden = large_sizes(system, eps, spare)
    rarity = above.sum(axis=0) / system.arrival_rate
    chosen = (rarity <= _RARITY) | ((sizes >= long[:, None]) & (above > 0))
    first = int(np.argmax(chosen.any(axis=0)))
    last = max(int(np.argmax(hidden <= max(HIDDEN * eps, hidden[-1]))), first)
    # A new stratum whenever packets get e times rarer or half as large again.
    span = slice(first, last + 1)
    least = rarity[max(last - 1, 0)] / 3 + 1e-300
    progress = np.floor(2 * np.log(sizes[span]) - np.log(np.maximum(rarity[span], least)))
    keep = first + np.union1d(np.flatnonzero(np.diff(progress)) + 1, [0, last - first])
    rates = -np.diff(above[:, keep], axis=1) * chosen[:, keep[:-1]]
    return Strata(sizes[keep], rates, float(hidden[last]))

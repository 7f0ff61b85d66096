"""The strata of large sizes, from which the fast path launches its giants."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from slaq.estimation.description import MOST_WAITING, System
from slaq.estimation.sizes import size_range, survival
from slaq.model.distributions import Array

LONG = 3  # a packet counts as long if it alone raises the tail by exp(LONG)

_RARITY = 0.03  # a commoner packet needs no launch of its own
_HIDDEN = 1e-5  # of the tail may lie beyond the strata


class Strata(NamedTuple):
    bounds: Array
    rates: Array  # by class and stratum: of the packets that may be launched as giants
    hidden: float  # the most tail probability that still larger packets can account for


def large_sizes(system: System, eps: float, spare: float) -> tuple[Array, Array, Array]:
    """Return sizes; by class, the rate of larger packets; and a bound on the tail that those cause.

    That is the fraction of the time that they hold the link, with the backlog that they leave
    when a fraction `spare` of it is free to clear that.
    """
    per_size = system.arrival_rate / system.node.speed
    crowd = per_size * max(law.mean for law in system.sizes)
    # The packets that come during one giant must fit in memory.
    sizes = size_range(
        system, eps * _HIDDEN * spare / (1e4 * crowd + 1), MOST_WAITING / 5 / per_size
    )
    above = survival(system, sizes)
    index = min(law.tail_index for law in system.sizes)
    beyond = max(2, 1 + 1 / (index - 1)) * sizes[-1]
    work = -np.diff(above.sum(axis=0), append=0) * np.append(sizes[1:], beyond) / system.node.speed
    return sizes, above, np.cumsum(work[::-1])[::-1] / spare


def find_strata(system: System, eps: float, spare: float, long: Array) -> Strata:
    """Return strata for a tail of `eps`. By class, sizes from `long` count however common they are.

    No launch makes a size beyond the last stratum, so no spread between sections would ever show
    its absence. Hence the bound on what those hide.
    """
    sizes, above, hidden = large_sizes(system, eps, spare)
    rarity = above.sum(axis=0) / system.arrival_rate
    chosen = (rarity <= _RARITY) | ((sizes >= long[:, None]) & (above > 0))
    first = int(np.argmax(chosen.any(axis=0)))
    last = max(int(np.argmax(hidden <= max(_HIDDEN * eps, hidden[-1]))), first)
    # A new stratum whenever packets get e times rarer or half as large again.
    span = slice(first, last + 1)
    least = rarity[max(last - 1, 0)] / 3 + 1e-300
    progress = np.floor(2 * np.log(sizes[span]) - np.log(np.maximum(rarity[span], least)))
    keep = first + np.union1d(np.flatnonzero(np.diff(progress)) + 1, [0, last - first])
    rates = -np.diff(above[:, keep], axis=1) * chosen[:, keep[:-1]]
    return Strata(sizes[keep], rates, float(hidden[last]))

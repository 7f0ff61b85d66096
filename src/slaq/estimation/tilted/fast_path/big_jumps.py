"""Big jumps: single packets so large that no steady tilt makes them well.

A branch that is launched with one draws its size from the true law, within one of many strata.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from slaq.estimation.theory.large_sizes import HIDDEN, large_sizes
from slaq.estimation.tilted.fast_path.dominant_paths import TINY, DominantPaths
from slaq.model.distributions import Array

_LONG = 3  # a bounded size is a big jump, however common, if it raises the tail by exp(_LONG)
_RARITY = 0.03  # of the packets; a commoner size needs no launch of its own
# A new stratum begins when ln(size) times this, less ln(rarity), has grown by 1. Finer strata
# aim better, but each has a launch rate to tune.
_SIZE_STEPS = 2
_LAST_DROP = 3  # the most that rarity counts as falling at the last size, where it may reach 0


class Strata(NamedTuple):
    bounds: Array  # stratum i is bounds[i] < size <= bounds[i + 1]
    rates: Array  # by class and stratum: the true rate of the packets that count as big jumps
    hidden: float  # the most tail probability that still larger packets can account for


def find_strata(paths: DominantPaths) -> Strata:
    """Return the strata of the sizes that matter to a tail.

    No launch makes a size beyond the last stratum, so no spread between sections would ever show
    its absence. Hence the bound on what those hide.
    """
    system, eps, steady = paths.system, paths.eps, paths.steady
    # The worst delays behind a long packet of bounded size need the very start of its service.
    untilted = np.array([law.is_bounded for law in paths.tilts.laws]) & (steady.thetas == 0)
    long = np.where(untilted, _LONG / max(steady.price, TINY), np.inf)
    sizes, above, hidden = large_sizes(system, eps, paths.spare)
    rarity = above.sum(axis=0) / system.arrival_rate
    chosen = (rarity <= _RARITY) | ((sizes >= long[:, None]) & (above > 0))
    first = int(np.argmax(chosen.any(axis=0)))
    last = max(int(np.argmax(hidden <= max(HIDDEN * eps, hidden[-1]))), first)
    span = slice(first, last + 1)
    least = rarity[max(last - 1, 0)] / _LAST_DROP + TINY
    progress = np.floor(_SIZE_STEPS * np.log(sizes[span]) - np.log(np.maximum(rarity[span], least)))
    keep = first + np.union1d(np.flatnonzero(np.diff(progress)) + 1, [0, last - first])
    rates = -np.diff(above[:, keep], axis=1) * chosen[:, keep[:-1]]
    # Under pre-emption a lower tier's size delays nobody.
    lower = system.tiers > system.tiers[paths.target]
    harmless = lower & (system.port.preemptive and not paths.is_loss)
    return Strata(sizes[keep], rates * ~harmless[:, None], float(hidden[last]))

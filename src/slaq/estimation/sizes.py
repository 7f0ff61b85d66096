"""How often large packets come."""

from __future__ import annotations

import numpy as np

from slaq.estimation.description import System
from slaq.model.distributions import Array


def survival(system: System, sizes: Array) -> Array:
    """Return, by class, the rate of the packets that are larger than each size."""
    return np.asarray([law.survival(sizes) for law in system.sizes] * system.rates[:, None])


def size_range(system: System, least: float, most: float = np.inf) -> Array:
    """Return rising sizes, up to one that at most a fraction `least` of the packets exceed."""
    means = [system.sizes[index].mean for index in np.flatnonzero(system.rates).tolist()]
    tops = max(means) * 2.0 ** np.arange(1, 100)
    rare = (survival(system, tops).sum(axis=0) <= least * system.arrival_rate) | (tops > most)
    return np.geomspace(min(means) / 8, tops[rare.argmax() if rare.any() else -1], 512)

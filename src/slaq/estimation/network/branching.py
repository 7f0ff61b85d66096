"""How excursions through a network split and die; see `_kernel/branching.pxd`."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from slaq.model.distributions import Array

DELAY_BINS, RATIO_BINS = 96, 32
_LEAST_RATIO = -6.0
_LEAST = 0.15  # of the paths that pass a check do so whatever their promise
_LAST_SPREAD = 4.0  # about the factor by which what follows the last check raises the variance
_BY_DELAY = np.append(0, np.geomspace(0.005, 3, 48))  # for a bin
_BY_RATIO = np.linspace(0, 2, 21)


class Branching(NamedTuple):
    delay_step: float
    ratio_step: float
    least_ratio: float
    promises: Array

    @classmethod
    def neutral(cls, checks: int, level: float, depth: float) -> Branching:
        """Return checks that let every path pass. Beyond the `level`, a delay promises no more."""
        promises = np.tile([1.0, -np.inf, 0, 0], (checks, 1))
        ratio_step = max((depth + 4 - _LEAST_RATIO) / RATIO_BINS, 0.5)
        return cls(level / DELAY_BINS, ratio_step, _LEAST_RATIO, promises)

    def fitted(self, visits: Array, elite: Array, size: float) -> Branching:
        """Return promises under which the paths that pass are on average like a pilot's elite,
        which had an effective `size`. The `visits` are for each excursion."""
        if not size or not visits.any(axis=(1, 2)).all() or not len(visits):
            return self
        delays, ratios = np.arange(DELAY_BINS) + 0.5, np.arange(RATIO_BINS) + 0.5
        by_delay, by_ratio = _BY_DELAY[:, None], -self.ratio_step * _BY_RATIO
        rising, falling = np.exp(by_delay * delays), np.exp(ratios[:, None] * by_ratio)
        trust, rows, spreads = size / (size + 1), [], []
        for seen, (delay, ratio) in zip(visits, elite, strict=True):
            likelihood = by_delay * delay + by_ratio * ratio - np.log(rising @ seen @ falling)
            i, j = np.unravel_index(likelihood.argmax(), likelihood.shape)
            slopes = trust * _BY_DELAY[i], trust * by_ratio[j]
            promise = np.exp(np.add.outer(slopes[0] * delays, slopes[1] * ratios))
            total = (seen * promise).sum()
            rows.append((0, -np.log(total), *slopes))
            spreads.append((seen * (promise / total) ** 2).sum())
        # Each stretch between checks deserves paths as the root of the variance that it adds.
        added = np.maximum(np.append(np.divide(spreads, [1, *spreads[:-1]]), _LAST_SPREAD), 1.5)
        paths = np.clip(np.sqrt(added[1:] / added[0]), 0.05, 2)
        promises = np.array(rows)
        promises[:, 0] = _LEAST * paths.min()
        promises[:, 1] += np.log((1 - _LEAST) * paths)
        return self._replace(promises=promises)

"""A size law with few values."""

from __future__ import annotations

import numpy as np

from slaq.model.distributions import Array

MOST_VALUES = 128  # More would follow the sizes closer, but lengthen the file and slow `exact`.


def condense(values: Array, weights: Array) -> tuple[Array, Array]:
    """Return at most `MOST_VALUES` of the sorted `values`, with weights that keep the mean.

    Each size that is left out is split between its two neighbours. That keeps the largest size,
    and can only add variance, so it errs towards longer delays.
    """
    if len(values) <= MOST_VALUES:
        return values, weights
    ends = values[0], values[-1]
    grid = np.append(np.geomspace(*ends, MOST_VALUES // 2), np.linspace(*ends, MOST_VALUES // 4))
    spread = np.minimum(np.searchsorted(values, grid), len(values) - 1)
    commonest = np.argsort(weights, kind="stable")[-MOST_VALUES // 4 :]
    kept = values[np.union1d(spread, commonest)]
    below = np.minimum(np.searchsorted(kept, values, side="right") - 1, len(kept) - 2)
    up = (values - kept[below]) / (kept[below + 1] - kept[below])
    shares = np.bincount(below, weights * (1 - up), len(kept))
    return kept, shares + np.bincount(below + 1, weights * up, len(kept))

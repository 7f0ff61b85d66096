"""How much a class's traffic varies, over windows of every length.

A queue feels bytes and not packets, so bytes are counted: then large packets that come together
show as the burst that they are. Time is in mean gaps, and data in mean sizes.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from slaq.model.distributions import Array

_PARTS = 32  # The trace is cut into as many, whose spread gives the standard errors.
_FINEST = 2.0**-14  # The shortest window, in mean gaps; bounds the octaves at a tiny load.
_LEAST_VARIANCE = 1e-9  # Errors are relative to the variance, which evenly spaced traffic may lack.
_FLOOR = 0.005  # No relative error is taken as less: a closer match would change no delay.


class Scales(NamedTuple):
    """The second and third cumulants of the data in a window, each over the window's length."""

    windows: Array
    second: Array
    third: Array
    second_error: Array  # Relative.
    third_error: Array
    size_moments: tuple[float, float]  # The second and the third.


def measure(positions: Array, sizes: Array, shortest: float) -> Scales:
    """Measure packets at `positions` from 0 to 1, in windows that double from about `shortest`."""
    count = len(positions)
    amounts = sizes / sizes.mean()
    moments = float(np.mean(amounts**2)), float(np.mean(amounts**3))
    octaves = max(math.ceil(math.log2(count / _PARTS / max(shortest, _FINEST))), 0)
    cells = np.minimum(positions * (_PARTS << octaves), (_PARTS << octaves) - 1).astype(np.int64)
    rows = []
    for octave in range(octaves, -1, -1):
        # Only windows with packets are kept, so short ones cost no more than long ones.
        starts = np.flatnonzero(np.append(True, cells[1:] != cells[:-1]))
        cells, amounts = cells[starts], np.add.reduceat(amounts, starts)
        window, part = count / (_PARTS << octave), cells >> octave
        empty = 2.0**octave - np.bincount(part, minlength=_PARTS)
        excess = amounts - window
        squares = excess * excess
        second = (np.bincount(part, squares, _PARTS) + empty * window**2) * _PARTS / count
        third = (np.bincount(part, squares * excess, _PARTS) - empty * window**3) * _PARTS / count
        windows = _PARTS << octave
        variance = max(second.mean() * windows / (windows - 1), _LEAST_VARIANCE)
        # The spread of 32 parts can be small by luck; these bounds are those of normal data.
        second_error = max(_error(second) / variance, math.sqrt(2 / windows), _FLOOR)
        third_error = max(
            _error(third),
            math.sqrt(6 * variance**3 * window / windows),
            2 * _FLOOR * abs(third.mean()),
        )
        rows.append((window, variance, third.mean(), second_error, third_error))
        cells >>= 1
    lengths, second, third, second_errors, third_errors = np.array(rows).T
    return Scales(lengths, second, third, second_errors, third_errors, moments)


def _error(parts: Array) -> float:
    return float(parts.std(ddof=1)) / math.sqrt(len(parts))

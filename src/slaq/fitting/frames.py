"""Packets that are sent together, as those of a camera's frame are."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from slaq.fitting.periods import FEWEST_PERIODS
from slaq.model.distributions import Array

_FEWEST_PACKETS = 1.3  # In a frame, on average.
# Gaps within frames and between them are apart if, of the gaps above some length, at most this
# part is shorter than twice that. Of Poisson gaps, over a fifth are, wherever frames would result.
_MOST_BETWEEN = 0.12
_STEPS = 2  # Lengths tried in an octave.
_SHORTEST = 2.0**-24  # Of the mean gap.
_MOST_SPLITS = 4  # Bounds the time; real traffic has packets, slices and frames at most.


class Frames(NamedTuple):
    """A class's packets, and where each frame starts among them."""

    times: Array
    sizes: Array
    firsts: Array

    @property
    def starts(self) -> Array:
        return np.asarray(self.times[self.firsts])

    @property
    def packets(self) -> Array:
        return np.diff(self.firsts, append=len(self.times))

    @property
    def ends(self) -> Array:
        return np.asarray(self.times[self.firsts + self.packets - 1])

    @property
    def speed(self) -> float:
        """The bytes a second at which a frame is sent."""
        sending = float((self.ends - self.starts).sum())
        data = float(self.sizes.sum() - self.sizes[self.firsts].sum())
        return data / sending if sending else math.inf


def splits(times: Array, sizes: Array) -> Iterator[Frames]:
    """Yield the ways to part the packets at pauses that stand out, from the finest on."""
    gaps = np.diff(times)
    lengths = gaps.mean() * 2 ** np.arange(math.log2(_SHORTEST), math.log2(len(gaps)), 1 / _STEPS)
    above = len(gaps) - np.searchsorted(np.sort(gaps), lengths, side="right")
    between = 1 - above[_STEPS:] / np.maximum(above[:-_STEPS], 1)
    frames = above[:-_STEPS] + 1
    is_clear = (between <= _MOST_BETWEEN) & (frames >= FEWEST_PERIODS)
    is_clear &= frames * _FEWEST_PACKETS <= len(times)
    left = np.flatnonzero(is_clear)
    for _ in range(_MOST_SPLITS):
        if not len(left):
            return
        # Of lengths that give much the same frames, the clearest; a lost packet then splits none.
        is_alike = frames[left] >= frames[left[0]] * (1 - _MOST_BETWEEN)
        best = min(left[is_alike], key=between.__getitem__)
        yield Frames(times, sizes, np.flatnonzero(np.append(True, gaps > lengths[best + 1])))
        left = left[~is_alike]

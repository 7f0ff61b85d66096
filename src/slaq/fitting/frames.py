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
_MOST_STRAYS = 0.3  # Of the packets.
_STRAY = 0.25  # Of the frame that a typical packet is in; a group up to this long is no frame.
_ALIKE = 0.12  # By which the frames of like sources differ in length.
_FEW = 0.05  # Of the frames.


class Frames(NamedTuple):
    """A class's packets, and where each frame starts among them."""

    times: Array
    sizes: Array
    firsts: Array
    stray_sizes: Array = np.empty(0)  # Of the class's packets that are in no frame.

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

    def placed(self, chosen: Array, starts: Array) -> Frames:
        """Return copies of the frames with the `chosen` numbers, at these starts."""
        counts, firsts = self.packets[chosen], self.firsts[chosen]
        before = counts.cumsum() - counts
        packets = np.arange(counts.sum()) + np.repeat(firsts - before, counts)
        times = self.times[packets] + np.repeat(starts - self.times[firsts], counts)
        return Frames(times, self.sizes[packets], before, self.stray_sizes)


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


def without_strays(frames: Frames) -> Iterator[Frames]:
    """Yield the frames less the short groups between them, such as RTCP reports."""
    packets = frames.packets
    longest = _STRAY * float(np.median(np.repeat(packets, packets)))
    known = 0
    for limit in (1, max(longest, 1)):
        is_stray = packets <= limit
        strays = packets[is_stray].sum()
        kept = np.flatnonzero(~is_stray)
        if known < strays <= _MOST_STRAYS * len(frames.times) and len(kept) >= FEWEST_PERIODS:
            sizes = frames.sizes[np.repeat(is_stray, packets)]
            yield frames.placed(kept, frames.starts[kept])._replace(stray_sizes=sizes)
        known = strays


def parted(frames: Frames) -> Frames | None:
    """Take each frame that is several times the usual length for so many that overlap.

    Their packets cannot be told apart, so copies of single frames stand for them. Returns None
    unless nearly all lengths are such multiples.
    """
    packets = frames.packets
    usual = np.median(packets[packets <= (1 + 2 * _ALIKE) * np.quantile(packets, _FEW)])
    parts = np.maximum(np.round(packets / usual), 1).astype(int)
    is_multiple = np.abs(packets / (parts * usual) - 1) <= _ALIKE
    parts[~is_multiple] = 1
    singles = np.flatnonzero(is_multiple & (parts == 1))
    if usual < 2 or parts.max() == 1 or not len(singles) or np.mean(~is_multiple) > _FEW:
        return None
    lengths = frames.ends - frames.starts
    steps = np.maximum(lengths - np.median(lengths[singles]), 0) / np.maximum(parts - 1, 1)
    owners = np.repeat(np.arange(len(parts)), parts)
    places = np.arange(len(owners)) - (parts.cumsum() - parts)[owners]
    chosen = np.where(parts[owners] > 1, np.resize(singles, len(owners)), owners)
    return frames.placed(chosen, frames.starts[owners] + places * steps[owners])

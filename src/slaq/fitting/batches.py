"""The batch that stands for a class's frames.

A batch has a fixed number of packets, which come at once and draw their sizes independently. A
real frame takes time to send, varies in length and ends in a short packet. So both are sent through
a first-in, first-out port, and the batch is changed if it gives another delay than the frames do.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from slaq.fitting.frames import Frames
from slaq.fitting.periods import Streams
from slaq.model.distributions import Array
from slaq.model.traffic import MAX_BATCH

LEVEL = 0.999  # Deep enough for an SLA, and within the reach of a few minutes of video.
# A batch will do if its delay is within these ratios of the frames'.
_LOW, _HIGH = 0.93, 1.08
# The frame's own packets are the likeliest to hold at other rates, so they may err more, if safely.
_HIGHEST = 1.1
_SLIGHTLY_FEWER = 0.96, _LOW  # Parts of a frame; at no rate is such a batch's delay much too low.
_OTHER_LOADS = 0.8, 0.3  # Of the class alone, at which a batch is tried too.
_MOST_PACKETS = 1_000_000  # In a trial, with those of the other classes.
_FEWEST_FRAMES = 3000  # Of each stream in a trial; a small batch needs no more.
_DRIFT = 0.03  # The periods of a trial's streams differ by this, so that all phases occur.


class Port(NamedTuple):
    """What a class meets."""

    speed: float  # Bytes a second.
    duration: float  # Of the trace.
    other_sizes: Array  # Of the packets of all other classes.


class Batch(NamedTuple):
    """A batch, and its delay over that of the frames."""

    packets: int
    ratio: float
    is_even: bool = False  # Whether all its packets have the mean size.

    @property
    def is_close(self) -> bool:
        return _LOW <= self.ratio <= _HIGHEST

    @property
    def error(self) -> float:
        """How far off its delay is; 1 at the limits of what will do."""
        return math.log(self.ratio) / math.log(_HIGH if self.ratio > 1 else _LOW)


Trial = Callable[[int, bool], Batch]  # Of so many packets, and whether they are even.


def fit_batch(
    frames: Frames, streams: Streams | None, usual: int, rate: float, port: Port
) -> tuple[Batch, Batch, bool]:
    """Return the batch of the `usual` number of packets, the best one, and whether that holds only
    near the port's rate.

    The model is to send `rate` packets a second. Without `streams`, the frames come at random.
    """
    sizes = np.append(frames.sizes, frames.stray_sizes)
    literal = best = Batch(usual, 1.0)
    if (sizes.sum() + port.other_sizes.sum()) / port.duration < port.speed:  # Or no delay settles.
        trial = _trials(frames, streams, rate, port)
        room = max(_MOST_PACKETS // (streams.copies if streams else 1), usual)
        most = min(2 * int(frames.packets.max()), MAX_BATCH, room)
        literal = trial(usual, False)
        best = literal if _LOW <= literal.ratio <= _HIGHEST else _best(trial, usual, most)
    if not _LOW <= best.packets / usual <= _HIGH:
        return literal, best, True
    # A slower port hides how fast frames are sent, and shows how they vary.
    ports = (Port(rate * sizes.mean() / load, port.duration, sizes[:0]) for load in _OTHER_LOADS)
    others = (_trials(frames, streams, rate, item)(best.packets, best.is_even) for item in ports)
    return literal, best, any(batch.ratio < _LOW for batch in others)


def _best(trial: Trial, usual: int, most: int) -> Batch:
    """Return the first batch that is close, from the most like the frames on; or the nearest."""
    choices = []
    slightly_fewer = dict.fromkeys(math.ceil(usual * part) for part in _SLIGHTLY_FEWER)
    for packets in (usual, *slightly_fewer, None):
        for is_even in (False, True):
            choices.append(trial(packets, is_even) if packets else _nearest(trial, is_even, most))
            if choices[-1].error <= 1:
                return choices[-1]
    return min(choices, key=lambda batch: batch.error)


def _trials(frames: Frames, streams: Streams | None, rate: float, port: Port) -> Trial:
    """Return what compares a batch with the frames at this port."""
    times, sizes = frames.times, frames.sizes
    law = np.append(sizes, frames.stray_sizes)
    span = _MOST_PACKETS / (rate + len(port.other_sizes) / port.duration)
    if streams and streams.copies > 1:
        span = min(span, _FEWEST_FRAMES * streams.period)
        # Measured frames, at phases that the trace does not hold.
        starts = _starts(streams.copies, streams.period, span)
        chosen = np.random.default_rng(0).integers(len(frames.firsts), size=len(starts))
        times, sizes, *_ = frames.placed(chosen, starts)
    else:
        span = min(span, float(times[-1] - times[0]))
        kept = times - times[0] <= span
        times, sizes = times[kept] - times[0], sizes[kept]
    delay = _delay_among_others(port, span)
    stray_times, stray_sizes = _at_random(frames.stray_sizes, port.duration, span, seed=2)
    target = delay(np.append(times, stray_times), np.append(sizes, stray_sizes))
    pauses = frames.starts[1:] - frames.ends[:-1]

    @functools.cache
    def trial(packets: int, is_even: bool) -> Batch:
        gap = packets / rate
        if streams:
            starts = _starts(streams.copies, streams.copies * gap, span)
        else:  # The trace's own pauses, so that both sides have the same luck.
            starts = np.resize(pauses * (gap / pauses.mean()), math.ceil(span / gap)).cumsum()
        rng = np.random.default_rng(0)
        drawn = rng.choice([law.mean()] if is_even else law, len(starts) * packets)
        return Batch(packets, delay(np.repeat(starts, packets), drawn) / target, is_even)

    return trial


def _nearest(trial: Trial, is_even: bool, most: int) -> Batch:
    low, high = 1, most
    while high - low > 1 + low // 200:
        middle = max(round(math.sqrt(low * high)), low + 1)
        low, high = (middle, high) if trial(middle, is_even).ratio < 1 else (low, middle)
    return min(trial(low, is_even), trial(high, is_even), key=lambda batch: batch.error)


def _starts(copies: int, period: float, span: float) -> Array:
    """Return when the frames of streams with slightly different periods start, in order."""
    rng = np.random.default_rng(0)
    drifts = rng.uniform(-_DRIFT, _DRIFT, copies)
    beats = np.arange(math.ceil(span / period))[:, None] + rng.random(copies)
    return np.sort(beats * period / (1 + drifts - drifts.mean()), axis=None)


def _at_random(sizes: Array, duration: float, span: float, seed: int) -> tuple[Array, Array]:
    """Return Poisson traffic for the `span`, of which there are these `sizes` in the `duration`."""
    rng = np.random.default_rng(seed)
    count = round(len(sizes) * span / duration)
    return np.sort(rng.uniform(0, span, count)), rng.choice(sizes, count)


def _delay_among_others(port: Port, span: float) -> Callable[[Array, Array], float]:
    """Return what gives the sojourn of some packets at `LEVEL`.

    The other classes come at random. Their bursts, and their phases in this one trace, would hide
    the difference that a batch makes.
    """
    other_times, other_sizes = _at_random(port.other_sizes, port.duration, span, seed=1)

    def delay(own_times: Array, own_sizes: Array) -> float:
        times = np.append(own_times, other_times)
        order = np.argsort(times, kind="stable")
        services = np.append(own_sizes, other_sizes)[order] / port.speed
        surplus = services.cumsum() - times[order]
        sojourns = surplus - np.minimum.accumulate(surplus - services)  # Lindley's recursion.
        return float(np.quantile(sojourns[order < len(own_times)], LEVEL))

    return delay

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
# The frame's own number of packets holds at every rate, so it is kept while its delay is within
# these ratios of the frames'. Too long a delay is the lesser fault.
_LOW, _HIGH = 0.96, 1.07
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
        return _LOW <= self.ratio <= _HIGH

    @property
    def error(self) -> float:
        return math.log(self.ratio) / math.log(_HIGH if self.ratio > 1 else _LOW)


def fit_batch(
    frames: Frames, streams: Streams | None, usual: int, rate: float, port: Port
) -> list[Batch]:
    """Return the batch of the `usual` number of packets, and the best one.

    The model is to send `rate` packets a second. Without `streams`, the frames come at random.
    """
    times, sizes = frames.times, frames.sizes
    if (sizes.sum() + port.other_sizes.sum()) / port.duration >= port.speed:
        return [Batch(usual, 1.0)] * 2  # No delay settles.
    span = _MOST_PACKETS / (rate + len(port.other_sizes) / port.duration)
    if streams and streams.copies > 1:
        span = min(span, _FEWEST_FRAMES * streams.period)
        times, sizes = _at_all_phases(frames, streams, span)
    else:
        span = min(span, float(times[-1] - times[0]))
        kept = times - times[0] <= span
        times, sizes = times[kept] - times[0], sizes[kept]
    delay = _delay_among_others(port, span)
    target = delay(times, sizes)
    pauses = frames.starts[1:] - frames.ends[:-1]

    @functools.cache
    def trial(packets: int, is_even: bool = False) -> Batch:
        gap = packets / rate
        if streams:
            starts = _starts(streams.copies, streams.copies * gap, span)
        else:  # The trace's own pauses, so that both sides have the same luck.
            starts = np.resize(pauses * (gap / pauses.mean()), math.ceil(span / gap)).cumsum()
        law = [frames.sizes.mean()] if is_even else frames.sizes
        drawn = np.random.default_rng(0).choice(law, len(starts) * packets)
        return Batch(packets, delay(np.repeat(starts, packets), drawn) / target, is_even)

    literal, choices = trial(usual), []
    room = max(_MOST_PACKETS // (streams.copies if streams else 1), usual)
    most = min(2 * int(frames.packets.max()), MAX_BATCH, room)
    for is_tuned, is_even in ((False, False), (False, True), (True, False), (True, True)):
        attempt = functools.partial(trial, is_even=is_even)
        choices.append(_nearest(attempt, most) if is_tuned else attempt(usual))
        if choices[-1].is_close:
            break
    return [literal, min(choices, key=lambda batch: batch.error)]


def _nearest(trial: Callable[[int], Batch], most: int) -> Batch:
    low, high = 1, most
    while high - low > 1 + low // 200:
        middle = max(round(math.sqrt(low * high)), low + 1)
        low, high = (middle, high) if trial(middle).ratio < 1 else (low, middle)
    return min(trial(low), trial(high), key=lambda batch: batch.error)


def _starts(copies: int, period: float, span: float) -> Array:
    """Return when the frames of streams with slightly different periods start, in order."""
    rng = np.random.default_rng(0)
    drifts = rng.uniform(-_DRIFT, _DRIFT, copies)
    beats = np.arange(math.ceil(span / period))[:, None] + rng.random(copies)
    return np.sort(beats * period / (1 + drifts - drifts.mean()), axis=None)


def _at_all_phases(frames: Frames, streams: Streams, span: float) -> tuple[Array, Array]:
    """Return the times and sizes of measured frames, at phases that the trace does not hold."""
    starts = _starts(streams.copies, streams.period, span)
    chosen = np.random.default_rng(0).integers(len(frames.firsts), size=len(starts))
    counts, firsts = frames.packets[chosen], frames.firsts[chosen]
    packets = np.arange(counts.sum()) + np.repeat(firsts - (counts.cumsum() - counts), counts)
    times = frames.times[packets] + np.repeat(starts - frames.times[firsts], counts)
    return times, frames.sizes[packets]


def _delay_among_others(port: Port, span: float) -> Callable[[Array, Array], float]:
    """Return what gives the sojourn of some packets at `LEVEL`.

    The other classes come at random. Their bursts, and their phases in this one trace, would hide
    the difference that a batch makes.
    """
    rng = np.random.default_rng(1)
    count = round(len(port.other_sizes) * span / port.duration)
    other_times = np.sort(rng.uniform(0, span, count))
    other_sizes = rng.choice(port.other_sizes, count)

    def delay(own_times: Array, own_sizes: Array) -> float:
        times = np.append(own_times, other_times)
        order = np.argsort(times, kind="stable")
        services = np.append(own_sizes, other_sizes)[order] / port.speed
        surplus = services.cumsum() - times[order]
        sojourns = surplus - np.minimum.accumulate(surplus - services)  # Lindley's recursion.
        return float(np.quantile(sojourns[order < len(own_times)], LEVEL))

    return delay

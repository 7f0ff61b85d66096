"""A class of periodic streams, or of frames, and what `count` and `batch` leave out of it."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import numpy as np

from slaq.fitting.batches import LEVEL, Batch, Port, fit_batch
from slaq.fitting.bursts import fit_sources
from slaq.fitting.frames import Frames, parted, splits, without_strays
from slaq.fitting.periods import PAUSE, Streams, find_skipping, find_streams
from slaq.fitting.process import Process, brief, pps, rounded
from slaq.fitting.scales import measure
from slaq.model.distributions import Array
from slaq.model.traffic import MAX_BATCH
from slaq.model.units import Quantity, format_quantity

# Periodic streams should fill this part of the trace, give or take a few periods at its ends.
_LEAST_SPAN, _END_PERIODS = 0.9, 3
_COARSEST_CLOCK, _NO_JITTER = 0.016, 1e-3  # Seconds, as on Windows; and of its tick.
_ROUNDING = 0.02  # By which a whole batch may change the load before the period makes up for it.
_MOST_RATE = 1.05  # The model's over the trace's, as the model makes up for missing packets.
_FEWEST_FRAMES = 64  # Fewer do not show whether they come at random.
# The interquartile range of the packets in random frames, over their median. That of an on-off
# source's bursts is 1.6, and such a source is the better model well before.
_MOST_SPREAD = 0.7
_MOST_JOINED = 4  # Frames of several sources now and then run into one another, and count as one.
_VARYING = 1.15  # The largest frame over the mean one, from which their length is said to vary.
_OVERLAPPING = 1.05  # Frames that hold several come at least this much faster than single ones.
_SLOW = 30  # A frame that comes this many times as fast as the port sends is as good as a batch.


def fit_regular(times: Array, sizes: Array, port: Port) -> Process | None:
    """Fit periodic packets, or frames that are periodic or Poisson; else return None."""
    streams = find_streams(times)
    if streams and not streams.is_bunched:
        return _packets(times, sizes, streams, port)
    bunched = None
    for split in splits(times, sizes):
        frames, found = _periodic_frames(split)
        if found:
            if _are_ticks(frames, found):
                return None
            if not found.is_bunched:
                return _frames(frames, found, port)
            bunched = frames, found
        elif not streams and not bunched and _is_poisson(frames):
            return _frames(frames, None, port)
    return _frames(*bunched, port) if bunched else None


def _periodic_frames(split: Frames) -> tuple[Frames, Streams | None]:
    """Return the frames that the sources sent, and their streams if they are periodic."""
    choices = [split, *without_strays(split)]
    tried = (_apart(choice, find_streams(choice.starts)) for choice in choices)
    if periodic := [(frames, found) for frames, found in tried if found]:
        # Short groups are frames too, unless the periods are filled more evenly without them.
        return min(periodic, key=lambda pair: round(_misfit(*pair), 2))
    for choice in choices:
        if found := find_skipping(choice.starts):
            return choice, found
    return split, None


def _apart(frames: Frames, streams: Streams | None) -> tuple[Frames, Streams | None]:
    """Part the frames of like sources that overlap in time, if that explains the long ones."""
    single = parted(frames)
    if not single or not (found := find_streams(single.starts)) or found.copies == 1:
        return frames, streams
    is_better = _misfit(single, found) < _misfit(frames, found)
    # A source with frames of twice the length is not two, which would be sent faster.
    is_more = streams and streams.copies < found.copies
    if not is_better or (is_more and frames.speed <= _OVERLAPPING * single.speed):
        return frames, streams
    return single, found


def _are_ticks(frames: Frames, streams: Streams) -> bool:
    """Return whether the frames are only random packets that a coarse clock gives the same time."""
    is_clock = streams.period < _COARSEST_CLOCK and streams.jitter < _NO_JITTER
    is_random = frames.packets.var() > frames.packets.mean() / 4
    return bool(is_clock and is_random and frames.speed == math.inf)


def _is_poisson(frames: Frames) -> bool:
    """Return whether frames of much the same length come at random."""
    low, median, high = np.quantile(frames.packets, [0.25, 0.5, 0.75])
    if len(frames.firsts) < _FEWEST_FRAMES or low < 2 or high - low > _MOST_SPREAD * median:
        return False
    ends = (frames.starts[1:] - frames.ends[:-1]).cumsum()
    pauses = np.diff(ends)
    is_random = pauses.std() > 0.7 * pauses.mean()
    return bool(is_random and not fit_sources(measure(ends / ends[-1], np.ones(len(ends)), 0.25)))


def _packets(times: Array, sizes: Array, streams: Streams, port: Port) -> Process:
    left_out = []
    if streams.jitter * streams.period > (streams.period - sizes.max() / port.speed) / 4 > 0:
        left_out.append(f"its gaps deviate by {streams.jitter:.1%}, and the model's do not")
    return Process(
        _periodic(streams.period),
        _about(streams, ""),
        list(_stream_doubts(times, streams, port)),
        copies=streams.copies,
        left_out=left_out,
    )


def _frames(frames: Frames, streams: Streams | None, port: Port) -> Process:
    packets = frames.packets
    count = len(frames.times) + len(frames.stray_sizes)
    mean, rate = float(np.median(packets)), count / port.duration
    if streams:
        # Missing frames are made up for, and stray packets between the frames are added to them.
        beats = streams.copies * _running(frames.starts, streams) / streams.period
        mean = count / min(len(packets), beats)
        rate = streams.copies * mean / streams.period
    usual = min(round(mean), MAX_BATCH)
    literal, batch, is_bound = fit_batch(frames, streams, usual, rate, port)
    what = f"frames of {mean:.4g} packets"
    is_joined = (packets > usual) & (packets % usual == 0) & (packets <= _MOST_JOINED * usual)
    lengths = packets if streams and streams.copies == 1 else packets[~is_joined]
    unlike = list(_unlike_batches(frames, lengths, port))
    doubts = list(_batch_doubts(literal, batch, is_bound, unlike))
    if lengths.max() > _VARYING * lengths.mean():
        is_mixed = streams and streams.copies > 1
        doubts.append(
            f"its frames vary, up to {lengths.max():,} packets, and the model's do not; beyond "
            f"p = {LEVEL}, or at a lower rate, the model's delays may be too low"
            + ("; if its sources differ or overlap in time, give each a class" if is_mixed else "")
        )
    if streams is None:
        table, copies = {"process": "poisson", "rate": pps(rate)}, 1
        about, error = f"Poisson {what}.", 1 / math.sqrt(len(packets))
    else:
        period = streams.period * batch.packets / mean
        if batch.packets == usual and abs(period / streams.period - 1) <= _ROUNDING:
            period = streams.period
        table, copies = _periodic(period), streams.copies
        about, error = _about(streams, f" of {what}"), 0.0
        doubts += _stream_doubts(frames.starts, streams, port)
    return Process(
        table,
        about,
        doubts,
        error,
        copies,
        batch.packets,
        batch.is_even,
        unlike,
        bool(unlike),
        is_bound,
    )


def _periodic(period: float) -> dict[str, object]:
    return {"process": "periodic", "period": Quantity(rounded(period), "time")}


def _about(streams: Streams, what: str) -> str:
    every = f"{what}, every {brief(streams.period)}"
    if streams.copies > 1:
        return f"{streams.copies:,} periodic streams{every}, each with a random phase."
    return f"A periodic stream{every}; its gaps deviate by {streams.jitter:.1%}, which is left out."


def _running(starts: Array, streams: Streams) -> float:
    """Return for how long the streams run."""
    gaps = np.diff(starts)
    return float(gaps[gaps < PAUSE * streams.period].mean()) * len(starts)


def _mean_streams(starts: Array, streams: Streams) -> float:
    return len(starts) * streams.period / _running(starts, streams)


def _misfit(frames: Frames, streams: Streams) -> float:
    """Return by what part there are more or fewer frames than the streams would send."""
    return abs(_mean_streams(frames.starts, streams) / streams.copies - 1)


def _stream_doubts(starts: Array, streams: Streams, port: Port) -> Iterator[str]:
    if _running(starts, streams) + _END_PERIODS * streams.period < _LEAST_SPAN * port.duration:
        yield "it runs for only a part of the trace, but all the time in the model"
    mean = _mean_streams(starts, streams)
    if streams.copies == 1 > _MOST_RATE * mean:
        yield (
            f"it sends nothing in {1 - mean:.0%} of its periods, but the model skips none, and so "
            f"has {1 / mean:.2f} times its load"
        )
    elif streams.copies > _MOST_RATE * mean:
        yield (
            f"streams come and go, or lose packets: the trace has {mean:.4g} on average, and the "
            f"model has the most, {streams.copies:,}, all the time"
        )
    if streams.is_bunched:
        yield (
            f"its {streams.copies:,} streams send closer together than random phases would have "
            "them, so the model's delays may be too low; if they share a clock, give them an offset"
        )


def _unlike_batches(frames: Frames, lengths: Array, port: Port) -> Iterator[str]:
    if frames.speed < _SLOW * port.speed:
        speed = format_quantity(8 * frames.speed, "bitrate", 3)
        yield f"its frames are sent at {speed}, but a batch comes at once"
    if lengths.min() < lengths.max():
        yield (
            f"its frames have from {lengths.min():,} to {lengths.max():,} packets, but a batch has "
            "a fixed number"
        )
    if strays := len(frames.stray_sizes):
        yield f"{strays:,} of its packets come between the frames, but are in the batches"
    if frames.sizes.min() < frames.sizes.max():
        yield "the sizes in a frame go together, but a batch draws each by itself"


def _batch_doubts(
    literal: Batch, batch: Batch, is_bound: bool, unlike: Sequence[str]
) -> Iterator[str]:
    causes = "; ".join(unlike) or "its frames are unlike batches"
    bound = (
        ". At another rate or with other traffic its delays may be far too low, so it has a "
        "fitted_rate; fit again for those"
    ) * is_bound
    if batch.packets != literal.packets:
        yield (
            f"{causes}. A batch of {literal.packets:,} would give {literal.ratio:.2f} times their "
            f"delay at p = {LEVEL}, so the model has batch = {batch.packets} at the same load, "
            f"which gives {batch.ratio:.2f}{bound}"
        )
    elif not batch.is_close:
        yield f"{causes}. Batches give {batch.ratio:.2f} times their delay at p = {LEVEL}{bound}"
    elif is_bound:
        yield causes + bound
    if batch.is_even:
        yield (
            "its packets all have the mean size in the model, since sizes drawn one by one would "
            "make its frames vary too much"
        )

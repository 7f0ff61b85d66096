"""Whether events repeat with a period, as one stream or as many with their own phases."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from slaq.model.distributions import Array
from slaq.model.traffic import MAX_COUNT

FEWEST_PERIODS = 10  # Fewer can be evenly spaced by chance.
# The most that one stream's gaps deviate, as a fraction of the period: in any case, and if the
# spectrum shows that the deviations are jitter around a steady clock.
_STEADY, _MOST_JITTER = 0.1, 0.3
_FEW_STREAMS = 4  # More are not so evenly spaced by chance; they are one, with patterned jitter.
_MOST_MISSING = 0.1  # With more, it is a source that pauses.
_MOST_SKIPPED = 0.7  # Frames, for each that is sent; the median gap must still be one period.
PAUSE, _MOST_PAUSES = 10, 2  # So many periods of silence are no loss, but a break in the stream.
_LONGEST_SAMPLE, _MOST_CELLS = 1 << 21, 1 << 22  # They bound the time and the memory.
_CELLS = 16  # In a mean gap.
_LONGEST_TICK = 0.25  # Mean gaps; a longer least gap may be the spacing of streams.
# A spectral line stands this far above the median of its band; of noise, one in 2**50 would.
_LINE, _BAND = 50, 64
_LEAST_NOISE = 0.02  # Power is in units of that of Poisson events.
# Well below the frequency of periodic streams, the power is only the part that is lost.
_MOST_NOISE, _WELL_BELOW = 0.12, 0.1
_RECURS = 0.9  # The autocorrelation of the periodic part, after one period.
_COUNTED = 8  # Periods over which the streams are counted.
_MOST_OVER_MEAN = 1.25  # The most streams at once over their mean; beyond, they are on and off.
_CHANCE = 1e-3  # Random phases are taken to be bunched about this often, by each test.
_SHORT_GAPS = 0.1, 0.01, 0.001  # Of the mean gap.


class Streams(NamedTuple):
    """Periodic streams of one period."""

    copies: int  # The most at once.
    period: float
    jitter: float = 0.0  # The standard deviation of a single stream's gaps, over the period.
    is_bunched: bool = False  # Whether the phases lie closer together than random ones would.


def find_streams(times: Array) -> Streams | None:
    """Return the streams that sent at `times`, or None if these are not periodic."""
    times = times[:_LONGEST_SAMPLE]
    if len(times) < FEWEST_PERIODS or times[-1] == times[0]:
        return None
    single = _single(np.diff(times), _MOST_MISSING)
    if single and single.jitter < _STEADY:
        return single
    streams = _several(times)
    return single if single and streams and streams.copies > _FEW_STREAMS else streams


def find_skipping(starts: Array) -> Streams | None:
    """Return the one stream with a steady clock that sent these frames, and skipped others."""
    single = _single(np.diff(starts), _MOST_SKIPPED)
    return single if single and single.jitter < _STEADY else None


def hidden_period(times: Array) -> float | None:
    """Return a period of some part of the events, if their spectrum has a line."""
    times = times[:_LONGEST_SAMPLE]
    if times[-1] == times[0]:
        return None
    # The lowest band is left out: long bursts make the spectrum steep there.
    lines = _lines(_spectrum(times, math.inf), 1.0)[_BAND:]
    if not lines.any():
        return None
    lowest = int(np.argmax(lines > _LEAST_NOISE * lines.max()))
    peak = lowest + int(lines[lowest : lowest + _BAND].argmax())
    return float(times[-1] - times[0]) / (peak + _BAND)


def _single(gaps: Array, most_missing: float) -> Streams | None:
    period = float(np.median(gaps))
    running = gaps[gaps < PAUSE * period]
    if len(gaps) - len(running) > _MOST_PAUSES or len(running) < FEWEST_PERIODS - 1:
        return None
    for _ in range(2):
        slots = np.round(running / period)
        period = float(running.sum() / max(slots.sum(), 1))
    jitter = float(np.std(running / period - slots))
    if np.abs(slots - 1).mean() > most_missing or jitter > _MOST_JITTER:
        return None
    return Streams(1, period, jitter)


def _several(times: Array) -> Streams | None:
    span, power = float(times[-1] - times[0]), _spectrum(times, _LONGEST_TICK)
    periods = _fundamental(_lines(power, _LEAST_NOISE))
    if periods is None or periods > len(times) * _MOST_OVER_MEAN:
        return None
    below = power[2 : round(max(_WELL_BELOW * periods, min(periods / 2, _BAND / 2)))]
    if np.median(below) > _MOST_NOISE * math.log(2):  # The median of an exponential law.
        return None
    period = span / periods
    edges = times[0] + np.arange(0, periods, _COUNTED) * period
    copies = round(np.diff(np.searchsorted(times, edges)).max() / _COUNTED)
    if not 1 <= copies <= min(_MOST_OVER_MEAN * len(times) / periods, MAX_COUNT):
        return None
    jitter = float(np.diff(times).std() / period) if copies == 1 else 0.0
    return Streams(copies, period, jitter, _is_bunched(times, copies, period))


def _spectrum(times: Array, longest_tick: float) -> Array:
    """Return the power at each number of cycles in the whole span; that of Poisson events is 1."""
    cells = min(max(1 << math.ceil(math.log2(_CELLS * len(times))), 2 * _BAND), _MOST_CELLS)
    gaps, ends = np.diff(times), (times[0], times[-1])
    # A clock's ticks make lines of their own, unless the events are spread over them.
    if (tick := gaps[gaps > 0].min()) < longest_tick * gaps.mean():
        times = times + tick * np.random.default_rng(0).random(len(times))
    counts, window = np.histogram(times, cells, ends)[0], np.hanning(cells)
    amplitudes = np.fft.rfft((counts - counts.mean()) * window)[:-1]
    return np.asarray(np.abs(amplitudes) ** 2 / (len(times) * np.mean(window**2)))


def _lines(power: Array, least_noise: float) -> Array:
    """Return the spectrum with all but its lines set to 0."""
    bands = power.reshape(-1, _BAND)
    noise = np.maximum(np.median(bands, axis=1, keepdims=True), least_noise)
    lines = np.where(bands > _LINE * noise, bands, 0.0).ravel()
    lines[: FEWEST_PERIODS - 1] = 0
    return lines


def _fundamental(lines: Array) -> float | None:
    """Return the periods in the span. The lowest line will not do, as phases can cancel it."""
    # Smoothing makes each peak of the autocorrelation several cells wide.
    lines = lines * np.exp(-((8 * np.arange(len(lines)) / len(lines)) ** 2))
    if not lines.any():
        return None
    cells = 2 * len(lines)
    correlation = np.fft.irfft(lines, cells)[: cells // (FEWEST_PERIODS - 1)]
    middle = correlation[1:-1]
    is_peak = (middle > correlation[:-2]) & (middle >= correlation[2:])
    peaks = np.flatnonzero(is_peak & (middle > _RECURS * correlation[0])) + 1
    if not len(peaks):
        return None
    # The strongest line is a harmonic, and gives the frequency far more finely.
    top = int(lines.argmax())
    near = np.arange(top - 2, min(top + 3, len(lines)))
    harmonic = max(round(top * peaks[0] / cells), 1)
    periods = float(np.average(near, weights=lines[near])) / harmonic
    return periods if periods > _COUNTED else None


def _is_bunched(times: Array, copies: int, period: float) -> bool:
    """Test for a longer silence in each period, or more short gaps, than random phases leave."""
    from scipy.special import bdtrc

    gaps = np.diff(times) / period
    silence = min(float(np.quantile(gaps, 1 - 0.5 / copies)), 1.0)
    chances = [copies * (1 - silence) ** (copies - 1)]
    tick = 1.5 * gaps[gaps > 0].min() * copies  # Shorter gaps may be rounded to 0.
    for short in np.maximum(_SHORT_GAPS, min(tick, max(_SHORT_GAPS))):
        seen = round(float(np.mean(gaps < short / copies)) * copies)
        chances.append(bdtrc(seen - 1, copies, short))
    return bool(min(chances) < _CHANCE)

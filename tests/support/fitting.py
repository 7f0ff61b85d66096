"""Traces to fit, which are drawn without slaq's own samplers."""

import numpy as np
import pytest

import slaq
from slaq.fitting import fit

RUN = {"rng": 1, "workers": 1, "rtol": 0.03}


def during(rng, on, off, peak):
    """Poisson arrivals in the periods `on`, each after its pause in `off`."""
    busy = np.sort(rng.uniform(0, on.sum(), rng.poisson(on.sum() * peak)))
    return busy + off.cumsum()[np.searchsorted(on.cumsum(), busy)]


def on_off(rng, packets, rate, peak, burst):
    bursts = int(packets / burst)
    on = rng.exponential(burst / peak, bursts)
    return during(rng, on, rng.exponential(burst / rate - burst / peak, bursts), peak)


def imix(rng, count):
    return rng.choice([64, 594, 1518], count, p=np.array([7, 4, 1]) / 12)


def check_recovery(trace, arrivals, size):
    source = slaq.Node([slaq.TrafficClass("all", arrivals=arrivals, size=size)], rate="1 Gbps")
    result = fit(trace, rate="1 Gbps", p=0.9999, **RUN)
    assert type(result.model.classes[0].arrivals) is type(arrivals)
    truth = slaq.quantile(source, "all", 0.9999, **{**RUN, "rng": 2}).value
    assert result.quantiles[0].model.value == pytest.approx(truth, rel=0.1)
    assert all("disagree" in text for text in result.warnings)  # One replay's tail is noisy.


def camera(rng, frames, line, *, fps=30.0, jitter=1e-4, mtu=1400, loss=0.0):
    """The times and sizes of `frames`, each so many bytes, cut into packets sent at `line` bps."""
    frames = np.asarray(frames).round().astype(int)
    counts = -(-frames // mtu)
    sizes = np.full(counts.sum(), mtu)
    lasts = counts.cumsum() - 1
    sizes[lasts] = np.maximum(frames - (counts - 1) * mtu, 64)
    starts = (np.arange(len(frames)) + rng.random()) / fps + rng.normal(0, jitter, len(frames))
    sent = sizes.cumsum()
    times = (
        np.repeat(starts, counts) + (sent - np.repeat(sent[lasts - counts + 1], counts)) * 8 / line
    )
    kept = rng.random(len(times)) >= loss
    return times[kept], sizes[kept]


def calls(rng, count, seconds, *, period=0.02, jitter=1e-4, ppm=50, loss=0.0):
    """The times of periodic streams, each with its own phase and its own clock."""
    beats = np.arange(round(seconds / period))[:, None] + rng.random(count)
    times = beats * period * (1 + 1e-6 * rng.uniform(-ppm, ppm, count))
    times = (times + rng.normal(0, jitter, times.shape)).ravel()
    return np.sort(times[rng.random(len(times)) >= loss])

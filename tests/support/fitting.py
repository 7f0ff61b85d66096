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

"""Sampling on many kinds of port, against closed forms, `exact` and plain simulation."""

import math

import numpy as np
import pytest

import slaq
from reference import closed_forms
from support.ports import SURE, UNIT, assert_agree, assert_covers, assert_matches_exact, port
from support.random_models import random_priority_model, random_shared_model

pytestmark = pytest.mark.filterwarnings("error")

TILTED = {"method": "tilted", **SURE}


def wired(scheduler, *classes, **settings):
    """Return a 1 Gbps port of IMIX classes, named "0", "1" and so on."""
    members = [slaq.TrafficClass(str(i), size="imix", **keys) for i, keys in enumerate(classes)]
    return slaq.Node(members, rate="1 Gbps", scheduler=scheduler, **settings)


BURSTS = slaq.OnOff(rate="150 Mbps", peak="600 Mbps", burst=6)


NO_FORMULA = {
    "drr-bytes": (
        wired(
            "drr",
            {"arrivals": "300 Mbps", "buffer": "5 kB"},
            {"arrivals": "350 Mbps", "buffer": "8 kB", "weight": 2},
        ),
        None,
    ),
    "priority-shared": (port([0.3, 0.3], [1, slaq.Gamma(mean=1, shape=2)], buffer=6), None),
    "wfq-packets": (
        wired("wfq", {"arrivals": "300 Mbps", "buffer": 9}, {"arrivals": "300 Mbps", "buffer": 5}),
        None,
    ),
    "push-out": (port([0.4, 0.4], [1, UNIT], buffer=4, overflow="push-out"), None),
    "bursty-pq-drr": (
        wired(
            "drr",
            {"arrivals": BURSTS},
            {"arrivals": BURSTS, "priority": 1},
            {"arrivals": "200 Mbps"},
        ),
        "100 us",
    ),
    "two-servers": (port([0.6, 0.6], [1, UNIT], servers=2, scheduler="wfq"), 5),
}


@pytest.mark.parametrize("case", NO_FORMULA)
def test_tilted_matches_naive(case):
    model, delay = NO_FORMULA[case]
    estimator, level = (slaq.loss, ()) if delay is None else (slaq.tail, (delay,))
    tilted = estimator(model, "0", *level, rtol=0.2, **TILTED)
    naive = estimator(model, "0", *level, method="naive", rtol=0.15, **{**SURE, "rng": 2})
    assert 3e-4 < naive.value < 2e-2
    assert_agree(tilted, naive)


@pytest.mark.parametrize("seed", range(5))
def test_random_priority_models_match_exact(seed):
    model, target = random_priority_model(np.random.default_rng(seed), 0.2 + 0.1 * seed)
    assert_matches_exact(slaq.quantile, model, target, eps=1e-7, method="tilted", rtol=0.05)


@pytest.mark.parametrize("seed", range(4))  # benchmarks/agreement.py draws many more
def test_random_shared_models_match_naive(seed):
    model, target = random_shared_model(np.random.default_rng(seed), 0.3 + 0.1 * seed)
    delay = slaq.quantile(model, target, eps=1e-3, rtol=0.1, rng=2, workers=1).value
    tilted, naive = (
        slaq.tail(model, target, delay, method=method, rtol=rtol, **{**SURE, "rng": rng})
        for method, rtol, rng in (("tilted", 0.1, 3), ("naive", 0.3, 4))
    )
    assert_agree(tilted, naive)


@pytest.mark.parametrize(
    ("rate", "servers", "buffer", "rtol"), [(0.5, 1, 28, 0.1), (0.6, 3, 12, 0.3), (2, 1, 5, 0.1)]
)
def test_mmck_loss(rate, servers, buffer, rtol):
    result = slaq.loss(port([rate], servers=servers, buffer=buffer), "0", rtol=rtol, **TILTED)
    assert_covers(result, closed_forms.mmck_loss(rate, servers, buffer))


@pytest.mark.parametrize(("rate", "buffer", "delay"), [(0.6, 10, 40), (1.5, 8, 30)])
def test_delay_in_a_finite_queue(rate, buffer, delay):
    result = slaq.tail(port([rate], buffer=buffer), "0", delay, rtol=0.25, **TILTED)
    assert_covers(result, closed_forms.mm1k_sojourn_tail(rate, buffer, delay))


def test_a_shaper_that_loses_tokens_settles_slowly():
    classes = [
        slaq.TrafficClass("a", arrivals=0.32, size=1),
        slaq.TrafficClass("b", arrivals=0.1, size=4),
    ]
    queues = {"a": slaq.Queue(shaper={"rate": 0.5, "burst": 1})}  # it can pass about 0.343
    model = slaq.Node(classes, scheduler="priority", queues=queues)
    tilted = slaq.tail(model, "a", 120, rtol=0.3, **TILTED)
    assert tilted.method == "tilted"
    assert_agree(tilted, slaq.tail(model, "a", 120, method="naive", rtol=0.2, **SURE))


@pytest.mark.parametrize(("rate", "servers"), [(1.2, 2), (5, 8)])
def test_erlang_c(rate, servers):
    model = port([rate], servers=servers)
    result = slaq.quantile(model, "0", eps=1e-9, metric="wait", rtol=0.02, **TILTED)
    assert_covers(result, closed_forms.erlang_c_wait(rate, servers, 1e-9))


@pytest.mark.parametrize(
    ("arrivals", "laplace"),
    [
        (slaq.OnOff(rate=0.3, peak=1.5, burst=5), closed_forms.on_off_laplace(0.3, 1.5, 5)),
        (slaq.Renewal(gap=slaq.Gamma(mean=2, shape=4)), lambda s: (1 + s / 2) ** -4),
        (slaq.Renewal(gap=slaq.Uniform(low=0, high=4)), lambda s: -math.expm1(-4 * s) / (4 * s)),
        (slaq.Periodic(period=2), lambda s: math.exp(-2 * s)),
    ],
    ids=["on-off", "gamma", "uniform", "periodic"],
)
def test_gim1(arrivals, laplace):
    result = slaq.quantile(port([arrivals]), "0", eps=1e-9, rtol=0.02, **TILTED)
    assert_covers(result, closed_forms.gim1_sojourn(laplace, 1e-9))


@pytest.mark.parametrize("scheduler", ["drr", "wfq"])
def test_class_within_its_share_matches_an_overloaded_trace(scheduler):
    model = port([0.3, 1.2], weights=[2, 1], scheduler=scheduler)
    rng, count = np.random.default_rng(1), 1_000_000
    times = np.cumsum(rng.exponential(1 / 1.5, count))
    ours = rng.uniform(size=count) < 0.2
    names = np.where(ours, "0", "1").tolist()
    sojourns = (slaq.replay(model, times, rng.exponential(1, count), names) - times)[ours]
    batches = np.array([np.mean(part > 6) for part in np.array_split(sojourns[1000:], 50)])
    slack = 4.3 * batches.std(ddof=1) / math.sqrt(len(batches))
    assert slack < 0.15 * batches.mean()
    for method in ("tilted", "naive"):
        result = slaq.tail(model, "0", 6, method=method, rtol=0.1, **SURE)
        assert_covers(result, batches.mean(), slack)


MIXED = port(
    [0.2, 0.1, 0.1], [1, slaq.Gamma(mean=2, shape=3), slaq.Hyperexponential(mean=1, std=2)]
)


@pytest.mark.parametrize("metric", ["sojourn", "wait"])
@pytest.mark.parametrize("target", ["0", "2", None])
def test_naive_matches_exact(target, metric):
    question = {"method": "naive", "metric": metric}
    assert_matches_exact(slaq.mean, MIXED, target, rtol=0.03, **question)
    assert_matches_exact(slaq.tail, MIXED, target, 6, rtol=0.05, **question)
    assert_matches_exact(slaq.quantile, MIXED, target, 0.99, rtol=0.05, **question)


def test_periodic_streams_do_not_set_the_rhythm_of_a_saturated_link():
    """Near the longest wait, all five others and the rest of a low packet must be ahead."""
    period, gap = 10.37, 0.4
    stream = {"arrivals": slaq.Periodic(period=period), "size": 1, "count": 6}
    classes = [slaq.TrafficClass("a", **stream), slaq.TrafficClass("b", arrivals=1, size=1)]
    model, question = slaq.Node(classes, scheduler="priority"), {"metric": "wait", "rtol": 0.05}
    result = slaq.tail(model, "a", 6 - gap, **question, **TILTED)
    assert_covers(result, gap**6 / 6 / period**5)

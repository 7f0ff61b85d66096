"""`tilted` on many kinds of port, against `exact` and against plain simulation."""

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

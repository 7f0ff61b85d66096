import math

import numpy as np
import pytest
from ports import SURE, TWO, assert_agree, assert_covers, assert_matches_exact, example, port
from random_models import random_priority_model, random_shared_model
from truth import TRUTH

import slaq
from slaq.simulation.clock import OutOfTime

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize(
    "row", [row for row in TRUTH if row.eps == 1e-9], ids=lambda row: f"{row.case}-{row.target}"
)
def test_truth(row):
    model = example(row.case)
    result = slaq.quantile(model, row.target, eps=row.eps, method="tilted", rtol=0.03, **SURE)
    assert_covers(result, row.quantile, 2 * row.half_width)


@pytest.mark.parametrize("metric", ["sojourn", "wait"])
@pytest.mark.parametrize("target", ["high", "low"])
def test_matches_exact(target, metric):
    question = {"method": "tilted", "metric": metric}
    assert_matches_exact(slaq.quantile, TWO, target, eps=1e-15, rtol=0.01, **question)
    assert_matches_exact(slaq.quantile, TWO, target, 0.9, rtol=0.05, **question)
    assert_matches_exact(slaq.tail, TWO, target, 25, rtol=0.1, **question)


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


def test_the_general_sampler_takes_over_at_once_if_the_pilots_promise_little(monkeypatch):
    fast = "slaq.estimation.tilted.fast_path.method"
    monkeypatch.setattr(f"{fast}._FAR_BEYOND", 0)
    monkeypatch.setattr(f"{fast}.Excursions.sample", lambda *_: pytest.fail("the fast path ran"))
    result = slaq.tail(TWO, "low", 40, method="tilted", rtol=0.3, **SURE)
    assert_covers(result, slaq.tail(TWO, "low", 40, method="exact").value)


def test_the_fast_paths_pilot_stands_if_time_runs_out_as_it_hands_over(monkeypatch):
    def too_late(question, runner):
        runner.stop.requested.set()
        raise OutOfTime

    monkeypatch.setattr("slaq.estimation.tilted.fast_path.method._FAR_BEYOND", 0)
    monkeypatch.setattr("slaq.estimation.sampling._general", too_late)
    result = slaq.tail(TWO, "low", 40, method="tilted", rng=1)
    exact = slaq.tail(TWO, "low", 40, method="exact").value
    assert not result.converged and 0.5 < result.value / exact < 2


def test_light_class_behind_a_long_round_of_drr():
    classes = [
        slaq.TrafficClass(name, arrivals=rate, size=slaq.Gamma(mean=size, shape=4), weight=weight)
        for name, rate, size, weight in (
            ("a", 0.06, 4, 2),
            ("b", 0.03, 5, 3),
            ("light", 0.01, 1, 8),
        )
    ]
    model = slaq.Node(classes, scheduler="drr", quantum=15)
    tilted, naive = (
        slaq.tail(model, "light", 30, method=method, rtol=rtol, **{**SURE, "rng": rng})
        for method, rtol, rng in (("tilted", 0.1, 3), ("naive", 0.3, 4))
    )
    assert_agree(tilted, naive)
    # The way there is a backlog of the peers, so theirs are the rates to raise.
    assert tilted.tilt["a"]["rate"] > 1.4 * 0.06


@pytest.mark.parametrize("target", ["high", "low"])
def test_tail_curve_down_to_1e_15(target):
    curve = slaq.tail_curve(TWO, target, method="tilted", rtol=0.05, **SURE)
    assert curve.converged and curve.method == "tilted"
    assert (np.diff(curve.delay) > 0).all() and (np.diff(curve.probability) <= 0).all()
    assert curve.probability[0] > 0.9 and curve.probability[-1] < 2e-15
    points = np.linspace(1, len(curve.delay) - 1, 12).astype(int)
    exact = [item.value for item in slaq.tail(TWO, target, curve.delay[points], method="exact")]
    assert (curve.low[points] <= exact).all() and (exact <= curve.high[points]).all()
    assert (curve.high[points] < 3 * curve.low[points]).all()


@pytest.mark.parametrize("count", [64, 256])
def test_many_classes(count):
    model = port([0.4 / count] * count)
    assert_matches_exact(slaq.quantile, model, str(count - 1), eps=1e-6, method="tilted", rtol=0.1)
    assert_matches_exact(slaq.mean, model, str(count - 1), method="naive", rtol=0.2)


@pytest.mark.parametrize("method", ["tilted", "naive"])
def test_stable_high_class_on_an_overloaded_link(method):
    eps = 1e-9 if method == "tilted" else 1e-2
    model = port([0.3, 2, 0.1])
    result = assert_matches_exact(slaq.quantile, model, "0", eps=eps, method=method, rtol=0.03)
    assert (result.warmup > 0) == (method == "naive")  # a probe has a window of its own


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

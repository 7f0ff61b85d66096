"""What the estimators promise, whatever the method."""

import dataclasses
import json
import math
import pickle

import numpy as np
import pytest

import slaq
from support.ports import SURE, TWO, assert_covers, example, port

pytestmark = pytest.mark.filterwarnings("error")

METHODS = ["naive", "switching", "tilted"]


@pytest.fixture(autouse=True)
def never_prints(capfd):
    yield
    assert capfd.readouterr() == ("", "")


def assert_doubtful(result):
    assert not result.converged and result.warnings
    assert result.ci.low < result.ci.high
    assert "NOT CONVERGED" in repr(result)
    json.dumps(result.to_dict(), allow_nan=False)


def test_auto_takes_exact_where_it_applies():
    assert slaq.quantile(TWO, "low", 0.999).method == "exact"
    drr = example("drr-three")
    assert slaq.quantile(drr, "small", eps=1e-9, cycles=100, rng=1).method == "tilted"
    assert slaq.quantile(drr, None, 0.9, cycles=100, rng=1).method == "naive"
    with pytest.raises(slaq.ModelError, match="does not apply"):
        slaq.quantile(drr, "small", 0.999, method="exact")


@pytest.mark.parametrize("method", METHODS)
def test_several_levels_keep_their_order(method):
    for estimator, levels in (
        (slaq.quantile, [0.99, 0.9, 0.999, 0.99]),
        (slaq.tail, np.array([6.0, 2, 9, 6])),
    ):
        results = estimator(TWO, "low", levels, method=method, rtol=0.15, **SURE)
        assert isinstance(results, tuple) and results[0] == results[3]
        for level, result in zip(levels, results, strict=True):
            assert (result.p or result.delay) == pytest.approx(level)
            assert_covers(result, estimator(TWO, "low", level).value)


def test_p_is_read_in_decimal():
    assert slaq.quantile(TWO, "high", 0.999999999999999).eps == 1e-15


def test_delays_take_units():
    model = example("switch-port")
    result = slaq.tail(model, "EF", "50 us")
    assert result.unit == "s"
    assert result.value == pytest.approx(slaq.tail(model, "EF", 50e-6).value)


@pytest.mark.parametrize("method", ["exact", *METHODS])
def test_quantiles_on_atoms(method):
    model = port([0.1, 0.1], [1.5, 2])
    wait = slaq.quantile(model, "0", 0.5, metric="wait", method=method, **SURE)
    sojourn = slaq.quantile(model, "0", 0.5, method=method, **SURE)
    assert (wait.value, sojourn.value) == (0, 1.5)
    assert_covers(wait, 0)
    assert_covers(sojourn, 1.5)


def test_exact_tail_curve():
    curve = slaq.tail_curve(port([0.5]), "0")
    assert curve.method == "exact" and curve.converged
    np.testing.assert_allclose(curve.probability, np.exp(-curve.delay / 2), rtol=1e-6)
    assert curve.probability[-1] == pytest.approx(1e-15, rel=1e-4, abs=0)


@pytest.mark.parametrize("method", ["auto", "exact", *METHODS])
@pytest.mark.parametrize(("rates", "target"), [([0.3, 0.7], "1"), ([2, 0.1], "1"), ([1], None)])
def test_unstable(rates, target, method):
    for estimator, level in ((slaq.quantile, [0.9]), (slaq.tail, [1]), (slaq.mean, [])):
        with pytest.raises(slaq.UnstableError, match=f"class .{target or 0}. .* load"):
            estimator(port(rates), target, *level, method=method)


@pytest.mark.parametrize("cycles", [1, 5, 100])
@pytest.mark.parametrize("method", METHODS)
def test_few_cycles_do_not_converge(method, cycles):
    keywords = {"method": method, "cycles": cycles, "rng": 1, "workers": 1}
    result = slaq.quantile(TWO, "low", eps=1e-4, **keywords)
    assert result.cycles == cycles
    for item in (result, slaq.tail(TWO, "low", 15, **keywords), slaq.mean(TWO, **keywords)):
        assert_doubtful(item)
        assert "raise cycles" in item.warnings[0]


@pytest.mark.parametrize("max_time", [1e-9, "20 ms"])
@pytest.mark.parametrize("method", METHODS)
def test_little_time_does_not_converge(real_clock, limit_work, method, max_time):
    limit_work(1e8)  # far more than any machine does in that time
    keywords = {"method": method, "max_time": max_time, "rtol": 1e-6, "rng": 1, "workers": 1}
    for estimator, level in ((slaq.quantile, [1 - 1e-6]), (slaq.tail, [20]), (slaq.mean, [])):
        result = estimator(TWO, "low", *level, **keywords)
        assert_doubtful(result)
        assert result.packets < 5e7
    curve = slaq.tail_curve(TWO, "low", **keywords)
    assert not curve.converged and curve.warnings
    json.dumps(curve.to_dict(), allow_nan=False)


def test_naive_admits_that_1e_9_is_out_of_reach(limit_work):
    keywords = {"method": "naive", "rng": 1, "workers": 1, **limit_work(5e5)}
    quantile = slaq.quantile(TWO, "low", eps=1e-9, **keywords)
    tail = slaq.tail(TWO, "low", 39.4565146, **keywords)
    for result, truth in ((quantile, 39.4565146), (tail, 1e-9)):
        assert_doubtful(result)
        assert "tilted" in result.warnings[0]
        assert result.ci.low <= truth <= result.ci.high


@pytest.mark.parametrize("method", ["exact", *METHODS])
def test_estimate_is_plain_frozen_data(method):
    result = slaq.quantile(TWO, "low", np.float64(0.99), method=method, rtol=0.1, rng=np.int64(1))
    data = result.to_dict()
    assert json.loads(json.dumps(data, allow_nan=False)) == data
    assert (data["value"], data["ci"], data["p"]) == (result.value, list(result.ci), 0.99)
    assert pickle.loads(pickle.dumps(result)) == result
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.value = 0


BAD = {
    "model": ["port.toml", None],
    "target": ["lo", 0, ["low"]],
    "p": [0, 1, -0.1, 99.9, math.nan, "0.9", True, [], [0.9, 2], [[0.9]], None],
    "eps": [0.1],  # together with p
    "metric": ["delay", None],
    "method": ["fast", None],
    "rtol": [0, -1, 1, math.nan, "1%"],
    "confidence": [0, 1, 95, None],
    "cycles": [0, -1, 1.5, True, math.inf, "9"],
    "max_time": [0, -1, math.nan, "1 B", None],
    "rng": [-1, 1.5, "1", True, np.random.RandomState(1)],
    "workers": [0, -1, 1.5, 10**6],
    "executor": [4],
    "progress": [True],
    "tilt": [0.4],  # without method="switching"
}


@pytest.mark.parametrize(("name", "value"), [(name, x) for name in BAD for x in BAD[name]])
def test_bad_argument(name, value):
    with pytest.raises(slaq.ModelError, match="class" if name == "target" else rf"\b{name}\b"):
        slaq.quantile(**{"model": TWO, "target": "low", "p": 0.9, name: value})


@pytest.mark.parametrize("delay", [-1, math.nan, math.inf, "1 us", "1 B", None, []])
def test_bad_delay(delay):
    with pytest.raises(slaq.ModelError, match="delay"):
        slaq.tail(TWO, "low", delay)


@pytest.mark.parametrize("eps", [0, 1, 1e-31, math.nan, [1e-3, 0]])
@pytest.mark.parametrize("estimator", [slaq.quantile, slaq.tail_curve])
def test_bad_eps(estimator, eps):
    with pytest.raises(slaq.ModelError, match="eps"):
        estimator(TWO, "low", eps=eps)


def test_bad_combinations():
    with pytest.raises(slaq.ModelError, match="rtol and cycles"):
        slaq.mean(TWO, rtol=0.1, cycles=10)
    with pytest.raises(slaq.ModelError, match="one class"):
        slaq.quantile(TWO, None, 0.9, method="tilted")
    with pytest.raises(TypeError, match="workers"):
        slaq.mean(TWO, worker=1)

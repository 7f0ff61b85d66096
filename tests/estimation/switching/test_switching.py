import pytest

import slaq
from reference.truth import TRUTH
from support.ports import SURE, TWO, assert_covers, assert_matches_exact, example, port

pytestmark = pytest.mark.filterwarnings("error")

MM1 = port([0.5], scheduler="fifo")


@pytest.mark.parametrize("metric", ["sojourn", "wait"])
@pytest.mark.parametrize("target", ["high", "low"])
def test_cross_entropy_matches_exact(target, metric):
    question = {"method": "switching", "metric": metric}
    assert_matches_exact(slaq.quantile, TWO, target, eps=5e-4, rtol=0.05, **question)
    assert_matches_exact(slaq.tail, TWO, target, 7, rtol=0.25, **question)


@pytest.mark.parametrize(
    "row",
    [row for row in TRUTH if row.case == "two-class" and row.eps in (1e-3, 1e-5)],
    ids=lambda row: f"{row.target}-{row.eps}",
)
def test_truth(row):
    result = slaq.quantile(TWO, row.target, eps=row.eps, method="switching", rtol=0.04, **SURE)
    assert result.converged and result.ci.low <= row.quantile <= result.ci.high
    # Its measured coverage falls short at this depth, and it says so.
    assert ["misses rare paths" in text for text in result.warnings] == [True] * (row.eps < 1e-3)


@pytest.mark.parametrize("metric", ["sojourn", "wait"])
@pytest.mark.parametrize(
    "tilt", [0.4, {"0": {"rate": 0.9, "service_rate": 0.6}}, {"0": {"rate": 0.9, "theta": 0.4}}]
)
def test_given_law(tilt, metric):
    for estimator, level, rtol in ((slaq.tail, 25, 0.15), (slaq.quantile, 1 - 1e-6, 0.02)):
        truth = estimator(MM1, "0", level, metric=metric).value
        result = estimator(
            MM1, "0", level, metric=metric, method="switching", tilt=tilt, rtol=rtol, **SURE
        )
        assert_covers(result, truth)
        assert result.tilt["0"] == pytest.approx({"rate": 0.9, "theta": 0.4}, rel=1e-3)


def test_classes_without_given_rates_keep_their_own():
    tilt = {"high": {"rate": 0.333, "service_rate": 0.3}}
    result = slaq.tail(TWO, "high", 8, method="switching", tilt=tilt, cycles=1000, rng=1)
    assert result.tilt["low"] == pytest.approx({"rate": 0.2, "theta": 0})


@pytest.mark.parametrize(
    "tilt",
    [
        -0.1,
        1.5,
        float("nan"),
        "much",
        [0.4],
        {"1": {"rate": 1}},
        {"0": 0.4},
        {"0": {"rate": 0}},
        {"0": {"speed": 1}},
        {"0": {"service_rate": 2}},
        {"0": {"theta": 0.1, "service_rate": 0.5}},
    ],
    ids=repr,
)
def test_bad_tilt(tilt):
    with pytest.raises(slaq.ModelError):
        slaq.tail(MM1, "0", 5, method="switching", tilt=tilt)


def test_refusals():
    with pytest.raises(slaq.ModelError, match="not drr"):
        slaq.tail(example("drr-three"), "small", 5, method="switching")
    with pytest.raises(slaq.ModelError, match="overloaded"):
        slaq.tail(port([0.3, 2]), "0", 5, method="switching")


def test_many_tiers_warn_at_any_depth():
    size = slaq.Exponential(mean=1)
    classes = [slaq.TrafficClass(name, arrivals=0.1, size=size) for name in "abc"]
    port = slaq.Node(classes, scheduler="priority")
    result = slaq.quantile(port, "a", 0.99, method="switching", rtol=0.1, rng=1)
    assert ["misses rare paths" in text for text in result.warnings] == [True]

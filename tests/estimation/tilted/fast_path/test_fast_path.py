"""`tilted` on one node with Poisson arrivals, against `exact` and against plain simulation."""

import numpy as np
import pytest

import slaq
from reference.truth import TRUTH
from support.ports import (
    SURE,
    TWO,
    assert_agree,
    assert_covers,
    assert_matches_exact,
    example,
    port,
)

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
    # The dominant path is a backlog of the peers, so theirs are the rates to raise.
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

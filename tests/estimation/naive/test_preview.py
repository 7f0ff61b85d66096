"""The plain run that comes first, and the intervals of runs that have not converged."""

import math
from dataclasses import replace

import numpy as np
import pytest

import slaq
from reference.closed_forms import mmck_loss
from slaq.estimation.tilted import run as tilted

UNIT = slaq.Exponential(mean=1)
MD1 = slaq.Node([slaq.TrafficClass("c", arrivals=0.7, size=1)], buffer=6)


def test_a_common_loss_costs_about_as_much_as_by_naive(limit_work):
    classes = [slaq.TrafficClass(name, arrivals=1, size=1) for name in ("high", "low")]
    node, keywords = slaq.Node(classes, scheduler="priority", buffer=20), limit_work(1e8)
    auto, naive = (slaq.loss(node, "low", method=x, rng=1, **keywords) for x in ("auto", "naive"))
    assert auto.converged and auto.method == "naive" and auto.packets <= 1.5 * naive.packets
    assert auto.value == pytest.approx(0.5, rel=0.03)  # the link takes one of every two


def test_a_rare_loss_is_still_tilted(limit_work):
    node = replace(MD1, buffer=30)
    assert slaq.loss(node, "c", rng=1, **limit_work(1e8)).method == "tilted"


@pytest.mark.parametrize("factor", [1e-9, 0.3, 3])
def test_a_result_that_the_plain_run_contradicts_is_replaced(monkeypatch, limit_work, factor):
    converge = tilted.converge

    def misled(method):
        outcome = converge(method)
        (x,) = outcome.readings
        wrong = x._replace(value=x.value * factor, low=x.low * factor, high=x.high * factor)
        return replace(outcome, readings=[wrong])

    monkeypatch.setattr(tilted, "converge", misled)
    node = slaq.Node([slaq.TrafficClass("c", arrivals=0.7, size=UNIT)], buffer=6)
    result = slaq.loss(node, "c", method="tilted", rng=1, **limit_work(1e8))
    assert result.method == "naive" and "contradicted" in result.warnings[0]
    assert result.value == pytest.approx(mmck_loss(0.7, 1, 6), rel=0.1)


@pytest.mark.parametrize("method", ["naive", "tilted"])
def test_an_interval_with_too_little_evidence_is_open_above(method):
    node = slaq.Node([slaq.TrafficClass("c", arrivals=0.5, size=UNIT)])
    result = slaq.quantile(node, "c", eps=1e-3, method=method, cycles=100, rng=1)
    assert not result.converged and result.ci.low <= 2 * math.log(1e3) < result.ci.high == math.inf


def test_an_interval_that_is_only_too_wide_stays_closed(limit_work):
    node = slaq.Node([slaq.TrafficClass("c", arrivals=0.5, size=UNIT)])
    result = slaq.quantile(node, "c", eps=0.01, method="naive", rtol=1e-5, rng=1, **limit_work(1e6))
    assert not result.converged
    assert result.ci == pytest.approx([2 * math.log(100)] * 2, rel=0.04)


def test_a_curve_is_open_above_where_the_run_saw_too_little():
    node = slaq.Node([slaq.TrafficClass("c", arrivals=0.5, size=UNIT)])
    curve = slaq.tail_curve(node, "c", eps=1e-5, method="naive", cycles=200_000, rng=1)
    deep = curve.probability < 3e-4
    assert deep.any() and (curve.high[deep] > 3e-4).all()
    assert (curve.high[deep] > np.exp(-curve.delay[deep] / 2)).all()


def test_a_mean_that_needs_two_rare_bursts_at_once_is_not_vouched_for_without_them(limit_work):
    source = slaq.OnOff(rate=5e-5, peak=0.7, burst=2e4)
    node = slaq.Node([slaq.TrafficClass(name, arrivals=source, size=UNIT) for name in "ab"])
    result = slaq.mean(
        node, "a", metric="wait", method="naive", rtol=0.05, rng=1, **limit_work(2e7)
    )
    # One source alone waits 0.7 / 0.3 on average, and their rare overlaps add a quarter to that.
    assert not result.converged and result.ci.high == math.inf
    assert result.value == pytest.approx(0.7 / 0.3, rel=0.1)

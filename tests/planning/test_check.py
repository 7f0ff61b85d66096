"""Verdicts on SLAs."""

import json
import math
import pickle
from dataclasses import FrozenInstanceError, replace

import pytest

import slaq
from slaq.estimation.tilted.tuning import nodes
from slaq.planning import session

EXP = slaq.Exponential(mean=1)
LEAST_RATE = 0.5 + math.log(1e5) / 10  # of `link`


def link(rate=None, **settings):
    settings = {"sla": {"delay": 10, "p": 0.99999}, "arrivals": 0.5, **settings}
    return slaq.Node([slaq.TrafficClass("data", size=EXP, **settings)], rate=rate)


@pytest.mark.parametrize(("method", "step"), [("auto", 1e-6), ("exact", 1e-6), ("tilted", 0.005)])
def test_flips_at_the_closed_form(method, step):
    for factor, verdict in ((1 + step, "met"), (1 - step, "violated")):
        result = slaq.check(link(LEAST_RATE * factor), method=method, rng=1, workers=1)
        (only,) = result.results
        assert (result.verdict, result.classes) == (verdict, {"data": verdict})
        assert (only.margin > 0) == (verdict == "met")
        assert only.estimate.method == method.replace("auto", "exact")


def test_delay_and_loss_have_a_verdict_each():
    result = slaq.check(link(buffer=2, sla={"delay": 100, "p": 0.999, "loss": 0.05}))
    assert [(x.statistic, x.verdict) for x in result.results] == [
        ("quantile", "met"),
        ("loss", "violated"),
    ]
    assert result.results[1].margin == pytest.approx(1 - (1 / 15) / 0.05)
    assert result.verdict == result.classes["data"] == "violated"


@pytest.mark.parametrize("buffer", [None, 5])
@pytest.mark.parametrize("sla", [{"delay": 1e9, "p": 0.5}, {"loss": 0.5}])
def test_an_unstable_or_starved_class_violates(buffer, sla):
    high = slaq.TrafficClass("high", arrivals=1.5, size=EXP)
    low = slaq.TrafficClass("low", arrivals=0.1, size=EXP, buffer=buffer, sla=sla)
    result = slaq.check(slaq.Node([high, low], scheduler="priority"), rng=1, workers=1)
    assert result.classes == {"low": "violated"}
    assert "'high' has no SLA" in result.warnings[-1]


def test_a_tie_is_undecided():
    result = slaq.check(link(LEAST_RATE))
    assert result.verdict == "undecided"
    assert "too close" in result.warnings[0]


def test_time_runs_out_for_one_class_only(ticking):
    hard = slaq.TrafficClass("hard", arrivals=0.01, size=EXP, sla={"delay": 99, "p": 1 - 1e-12})
    lost = slaq.TrafficClass("lost", arrivals=2, size=EXP, sla={"delay": 1, "p": 0.9})
    model = slaq.Node([hard, lost], scheduler="priority")
    result = slaq.check(model, method="naive", max_time=1, rng=1, workers=1)
    assert result.classes == {"hard": "undecided", "lost": "violated"}
    assert result.verdict == "violated"
    assert any(text.startswith("hard") and "time ran out" in text for text in result.warnings)


def test_a_bound_on_an_unreachable_loss_shows_met():
    data = slaq.TrafficClass("data", arrivals="100 Mbps", size="imix", sla={"loss": 1e-7})
    result = slaq.check(slaq.Node([data], rate="1 Gbps", buffer="20 MB"), rng=1, workers=1)
    assert result.verdict == "met"
    assert result.results[0].estimate.ci.high < 1e-7


def pretend(monkeypatch, **changes):
    """Let every quantile be the true one with `changes`, and return the keywords of the calls."""
    calls, true = [], slaq.quantile(link(), "data", 0.99999)

    def quantile(model, target, eps, **keywords):
        calls.append(keywords)
        return (replace(true, method="tilted", **changes),)

    monkeypatch.setattr(session, "quantile", quantile)
    return calls


@pytest.mark.parametrize("value", [1.0, 100.0])
@pytest.mark.parametrize("converged", [True, False])
def test_no_decision_rests_on_a_warning(monkeypatch, value, converged):
    ci = slaq.Interval(value, value)
    pretend(monkeypatch, value=value, ci=ci, converged=converged, warnings=("doubt",))
    result = slaq.check(link())
    assert result.verdict == "undecided"
    assert "doubt" in result.warnings[0]


def test_looks_are_independent_and_share_the_error_rate(monkeypatch):
    calls = pretend(monkeypatch, value=10.0, ci=slaq.Interval(9.0, 11.0))
    assert slaq.check(link(), confidence=0.9, rng=1).verdict == "undecided"
    assert len({call["rng"] for call in calls}) == len(calls) > 2
    assert sum(1 - call["confidence"] for call in calls) < 0.1
    rtols = [call["rtol"] for call in calls]
    assert rtols == sorted(set(rtols), reverse=True)


def test_a_seed_repeats_and_the_result_is_plain():
    done = []
    result = slaq.check(link(2), method="tilted", workers=1, progress=done.append)
    assert result == slaq.check(link(2), method="tilted", workers=2, rng=result.seed)
    assert done == sorted(done) and done[-1] == 1
    assert pickle.loads(pickle.dumps(result)) == result
    assert json.loads(json.dumps(result.to_dict(), allow_nan=False))["verdict"] == "met"
    with pytest.raises(FrozenInstanceError):
        result.seed = 1


def test_names_stay_text():
    data = slaq.TrafficClass("<b>\x1b", arrivals=0.5, size=EXP, sla={"loss": 0.1})
    result = slaq.check(slaq.Node([data]))
    assert "<b>" not in result._repr_html_() and "\x1b" not in repr(result)


def test_bad_input():
    with pytest.raises(slaq.ModelError, match="no class has an SLA"):
        slaq.check(link(sla=None))
    with pytest.raises(slaq.ModelError, match="confidence"):
        slaq.check(link(), confidence=95)
    with pytest.raises(TypeError, match="rtol"):
        slaq.check(link(), rtol=0.1)


def test_a_proven_bound_decides_a_delay_that_no_run_does(limit_work):
    """M/D/1 with overhead, which `exact` refuses, and with too little work for a plain run."""

    def link(size, delay, **settings):
        sla = {"delay": delay, "p": 1 - 1e-9}
        return slaq.Node([slaq.TrafficClass("a", arrivals=0.5, size=size, sla=sla)], **settings)

    limit_work(1e4)
    truth = slaq.quantile(link(1, 1), "a", eps=1e-9, method="exact").value
    (far,) = slaq.check(link(0.5, 3 * truth, overhead=0.5), method="naive", rng=1).results
    assert far.verdict == "met" and truth <= far.estimate.ci.high < 2 * truth
    near = slaq.check(link(0.5, 0.99 * truth, overhead=0.5), method="naive", rng=1)
    assert near.verdict == "undecided"


def test_a_loss_that_is_hard_to_sample_is_met_by_that_of_a_less_full_buffer(monkeypatch):
    monkeypatch.setattr(nodes, "_TRIED", 1)
    monkeypatch.setattr(nodes, "_POOR", math.inf)
    gaps = slaq.Renewal(gap=slaq.Gamma(mean=2, shape=2))
    # RED with averaging has no proven bound. With 40 packets waiting, the loss is below 1e-13.
    red = {"min": 40, "max": 60, "probability": 0.1, "averaging": 0.5}
    (verdict,) = slaq.check(link(arrivals=gaps, red=red, sla={"loss": 1e-3}), rng=1).results
    assert verdict.verdict == "met" and verdict.estimate.value == 0
    assert 1e-7 < verdict.estimate.ci.high < 1e-5

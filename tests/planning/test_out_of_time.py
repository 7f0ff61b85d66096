"""What `check` and `size` say when they cannot finish."""

import dataclasses
import math

import pytest

import slaq
from slaq.planning import session

EXP = slaq.Exponential(mean=1)
LEAST_SPEED = 0.5 + math.log(100) / 10


def link(sla, **settings):
    return slaq.Node([slaq.TrafficClass("data", arrivals=0.5, size=EXP, sla=sla)], **settings)


@pytest.mark.parametrize(("limit", "where"), [(1e-4, "below"), (1e-7, "above")])
def test_an_interval_that_cleared_is_not_said_not_to_have(monkeypatch, stopped_clock, limit, where):
    def cut_short(model, target, late, metric, options):
        stopped_clock.now += options.max_time
        warning = "time ran out with a relative half-width of 0.3, not 0.25; raise max_time or rtol"
        changes = {"value": 2.5e-6, "ci": slaq.Interval(2e-6, 3e-6), "warnings": (warning,)}
        return dataclasses.replace(slaq.loss(model, "data"), converged=False, **changes)

    monkeypatch.setattr(session, "find_loss", cut_short)
    monkeypatch.setattr(session, "proven_loss", lambda *_: None)
    (result,) = slaq.check(link({"loss": limit}, buffer=16)).results
    (warning,) = result.warnings
    assert result.verdict == "undecided" and f"lies {where} the limit" in warning
    assert warning.endswith("half-width of 0.3, not 0.25; raise max_time")


@pytest.mark.parametrize("runs", [1, 2])
@pytest.mark.parametrize(
    ("vary", "truth"), [("rate", LEAST_SPEED), ("traffic", 2 * (1 - math.log(100) / 10))]
)
def test_size_gives_the_range_that_it_has(monkeypatch, stopped_clock, vary, truth, runs):
    done = []

    def quantile(*args, **keywords):
        done.append(slaq.quantile(*args, **keywords))
        stopped_clock.now += 1e6 * (len(done) == runs)
        return done[-1]

    monkeypatch.setattr(session, "quantile", quantile)
    result = slaq.size(link({"delay": 10, "p": 0.99}), vary, method="naive", rng=1)
    low, high = result.bracket
    assert result.status == "undecided" and result.to_dict()["bracket"] == [low, high]
    assert (low or 0) <= truth <= (high or math.inf)
    assert f"{low or high:g}" in repr(result).splitlines()[0]


def test_a_range_has_both_ends_once_a_run_has_met_the_limit(monkeypatch, stopped_clock):
    def quantile(*args, **keywords):
        stopped_clock.now += 1e6
        return slaq.quantile(*args, **keywords)

    monkeypatch.setattr(session, "quantile", quantile)
    # The search starts at a load of 0.7, where the quantile is 21.5.
    result = slaq.size(link({"delay": 30, "p": 0.99}))
    assert result.value is None and result.bracket == pytest.approx((0.5, 0.5 / 0.7), rel=1e-3)
    assert "between 0.49" in repr(result)

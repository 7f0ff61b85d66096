"""How the fast path hands a question over to the general sampler."""

import pytest

import slaq
from slaq.simulation.clock import OutOfTime
from support.ports import (
    SURE,
    TWO,
    assert_covers,
)

pytestmark = pytest.mark.filterwarnings("error")


def test_the_general_sampler_takes_over_at_once_if_the_pilots_do_poorly(monkeypatch):
    fast = "slaq.estimation.tilted.fast_path.method"
    monkeypatch.setattr(f"{fast}._FAR_BEYOND", 0)
    monkeypatch.setattr(f"{fast}.FastPath.sample", lambda *_: pytest.fail("the fast path ran"))
    result = slaq.tail(TWO, "low", 40, method="tilted", rtol=0.3, **SURE)
    assert_covers(result, slaq.tail(TWO, "low", 40, method="exact").value)


def test_the_fast_paths_pilot_stands_if_time_runs_out_as_it_hands_over(monkeypatch):
    def too_late(question, runner):
        runner.stop.requested.set()
        raise OutOfTime

    monkeypatch.setattr("slaq.estimation.tilted.fast_path.method._FAR_BEYOND", 0)
    monkeypatch.setattr("slaq.estimation.tilted.run._general", too_late)
    result = slaq.tail(TWO, "low", 40, method="tilted", rng=1)
    exact = slaq.tail(TWO, "low", 40, method="exact").value
    assert not result.converged and 0.5 < result.value / exact < 2

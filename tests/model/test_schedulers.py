"""A row in the table of schedulers is all that the rest of slaq needs."""

import pytest

import slaq
from slaq.model import stability
from slaq.model.schedulers import SCHEDULERS, Scheduler


def port(scheduler, arrivals=0.1):
    classes = [
        slaq.TrafficClass("short", arrivals=arrivals, size=1),
        slaq.TrafficClass("long", arrivals=arrivals, size=3),
    ]
    return slaq.Node(classes, scheduler=scheduler)


@pytest.mark.parametrize("scheduler", SCHEDULERS)
def test_the_kernel_has_each_rows_discipline(scheduler):
    departures = slaq.replay(port(scheduler), [0, 0], [1, 3], ["short", "long"])
    assert departures.tolist() in ([1, 4], [4, 3])


def test_a_discipline_that_was_not_built_is_named(monkeypatch):
    monkeypatch.setitem(SCHEDULERS, "new", Scheduler(discipline="missing"))
    with pytest.raises(ValueError, match="no discipline missing"):
        slaq.replay(port("new"), [0], [1], ["short"])


@pytest.mark.parametrize("method", ["exact", "switching"])
def test_a_method_refuses_a_scheduler_that_it_does_not_list(monkeypatch, method):
    monkeypatch.setitem(SCHEDULERS, "new", Scheduler(discipline="drr"))
    with pytest.raises(slaq.ModelError, match=r"\bnew\b"):
        slaq.quantile(port("new"), "short", eps=1e-3, method=method)


def test_an_overloaded_tier_is_shared_as_the_row_says(monkeypatch):
    by_packets = Scheduler(discipline="drr", share=lambda weight, size: weight * size)
    monkeypatch.setitem(SCHEDULERS, "new", by_packets)
    assert stability.shares(port("drr", 2)) == pytest.approx([0.5, 0.5])
    assert stability.shares(port("new", 2)) == pytest.approx([0.25, 0.75])

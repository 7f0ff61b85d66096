"""`tilted` on copies, batches and offsets: against closed forms, and against plain simulation."""

import math
from functools import partial

import pytest

import slaq
from reference import solvers
from reference.traffic import batch_loss, batch_sojourn_tail, enumerated_sojourns
from slaq import Discrete, Exponential, Gamma, Node, OnOff, Periodic, Renewal, TrafficClass
from support.general_sampler import (
    AB,
    CYCLE,
    MIX,
    PRIORITY,
    assert_mean,
    by_section,
    laws_of,
    line,
    other,
    plainly,
    plan_for,
    probe,
    third,
)
from support.offsets import UNIT as TIME
from support.offsets import model_of, random_streams
from support.ports import SURE, assert_agree, assert_covers

pytestmark = pytest.mark.filterwarnings("error")

EPS = 1e-9
TILTED = {"method": "tilted", **SURE}


def periodic(count, period):
    tail = solvers.periodic_tail([count - 1], [1], period)
    return probe(arrivals=Periodic(period=period), size=1, count=count), lambda x: tail(x - 1)


CLOSED_FORMS = {
    "500 periodic": periodic(500, 550),
    "100,000 periodic": periodic(100_000, 150_000),
    "on-off": (
        probe(arrivals=OnOff(rate=0.006, peak=0.05, burst=3), count=50),
        solvers.mmpp_tail([solvers.on_off(0.006, 0.05, 3, 50)], 0, "sojourn"),
    ),
    "100,000 renewal": (
        probe(arrivals=Renewal(gap=Exponential(mean=2e5)), count=100_000),
        lambda x: math.exp(-x / 2),
    ),
    "batches": (probe(arrivals=0.5, batch=8), batch_sojourn_tail(0.5, 8)),
    "rare batches": (probe(arrivals=0.001, batch=100), batch_sojourn_tail(0.001, 100)),
}


@pytest.mark.parametrize("case", CLOSED_FORMS)
def test_a_quantile_matches_a_closed_form(case):
    item, tail = CLOSED_FORMS[case]
    found = slaq.quantile(Node([item]), "probe", eps=EPS, **TILTED)
    assert_covers(found, solvers.quantile(tail, EPS))


def test_a_loss_of_batches_matches_a_chain():
    port = Node([probe(arrivals=0.3, batch=4)], buffer=45)
    assert_covers(slaq.loss(port, "probe", rtol=0.15, **TILTED), batch_loss(0.3, 4, 45))


def test_copies_are_as_so_many_classes():
    source = partial(TrafficClass, arrivals=OnOff(rate=0.1, peak=0.4, burst=3), size=1)
    apart, together = Node([source(str(i)) for i in range(4)]), Node([source("0", count=4)])
    first = slaq.quantile(apart, "0", eps=EPS, **TILTED)
    assert_agree(first, slaq.quantile(together, "0", eps=EPS, **TILTED | {"rng": 2}))


@pytest.mark.parametrize("on_network", [False, True])
def test_offsets_give_the_longest_delay_of_an_enumeration(on_network):
    streams, delays = random_streams(13, on_network)
    found = slaq.quantile(model_of(streams, delays), "1", eps=EPS, **TILTED)
    truth = TIME * max(enumerated_sojourns(streams, delays)[1])
    assert_covers(found, truth, slack=1e-9)
    assert found.value == pytest.approx(truth, rel=1e-3)


def below(**keys):
    """A low tier, which feels the other source both behind the probe and ahead of it."""
    return Node([probe(arrivals=0.1, priority=2), other(priority=1, **keys)], **PRIORITY)


def at(period, offset):
    return Periodic(period=period, offset=offset)


DELAYS = {
    "own modulated": (Node([probe(arrivals=CYCLE, size=0.4, count=3, batch=2)]), 2),
    "own periodic": (Node([probe(arrivals=Periodic(period=20), count=3, batch=3)]), 5),
    "own renewal": (Node([probe(arrivals=Renewal(gap=Gamma(mean=20, shape=2)), count=8)]), 3),
    "many modulated": (below(arrivals=OnOff(rate=0.005, peak=0.3, burst=2), count=60), 3),
    "many periodic": (below(arrivals=Periodic(period=200), count=60), 3),
    "many renewal": (below(arrivals=Renewal(gap=Gamma(mean=200, shape=0.4)), count=60), 3),
    "few renewal": (
        below(arrivals=Renewal(gap=Discrete(values=[0.5, 5])), size=0.2, count=2, batch=2),
        2,
    ),
    "batches in turns": (
        Node(
            [probe(arrivals=0.2, batch=3), other(arrivals=0.2, size=MIX, batch=2)], scheduler="drr"
        ),
        6,
    ),
    "below offsets": (below(arrivals=at(40, 0), batch=8), 5),
    "among offsets": (
        Node([other(arrivals=at(6, 1)), probe(arrivals=at(9, 1), batch=2), third(arrivals=0.1)]),
        4,
    ),
    "offsets on a route": (
        line(
            probe(arrivals=at(12, 0), batch=2, route=AB),
            other(arrivals=at(8, 7), batch=2, route=["b"]),
            third(arrivals=0.1, batch=2, route=AB),
            a={"delay": 29},
            b={},
        ),
        37,
    ),
}


@pytest.mark.parametrize("case", DELAYS)
def test_weights_have_mean_one_and_give_the_plain_tail(case):
    model, delay = DELAYS[case]
    plain = plainly(slaq.tail, model, "probe", delay)
    plan = plan_for(model, delay - 29 * (case == "offsets on a route"))
    for law in laws_of(plan):
        weights, tails = by_section(plan, law, 20_000)
        assert_mean(weights, 1, within=0.03)
        assert_mean(tails, *plain, within=0.05)


LOSSES = {
    "batches": Node([probe(arrivals=0.3, batch=3), other(arrivals=0.2, batch=2)], buffer=4),
    "copies": Node([probe(arrivals=Periodic(period=60), size=1, count=50)], buffer=3),
    "offsets": Node([probe(arrivals=at(9, 0), batch=3), other(arrivals=at(6, 0))], buffer=3),
}


@pytest.mark.parametrize("counts_drops", [False, True])
@pytest.mark.parametrize("case", LOSSES)
def test_a_probe_and_a_count_of_drops_give_the_plain_loss(monkeypatch, case, counts_drops):
    monkeypatch.setattr("slaq.estimation.tilted.tuning.plan._drops_cluster", lambda _: counts_drops)
    plain, plan = plainly(slaq.loss, LOSSES[case], "probe"), plan_for(LOSSES[case])
    for law in laws_of(plan):
        assert_mean(by_section(plan, law, 30_000)[1], *plain, within=0.15)


def test_a_stream_that_seldom_holds_the_link_is_met():
    """The packets that come in the first half of its batch, one in 2e8, wait for over 5."""
    port = Node([probe(arrivals=1e-6, size=1e-3), other(arrivals=at(1e9, 0), size=1, batch=10)])
    assert_covers(slaq.tail(port, "probe", 5, metric="wait", rtol=0.2, **TILTED), 5e-9)

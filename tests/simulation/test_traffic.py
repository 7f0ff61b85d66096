"""Copies, batches and offsets in plain runs, and what is certain about periodic streams."""

import math

import numpy as np
import pytest

import slaq
from reference import solvers
from reference.traffic import batch_loss, batch_sojourn_tail, enumerated_sojourns
from slaq import Gamma, Lognormal, Node, OnOff, Periodic, Renewal, TrafficClass
from slaq.estimation.theory.periodic_route import longest_on_route
from slaq.estimation.theory.upper_bounds import loss_bound
from slaq.simulation.route import Route
from support.offsets import UNIT as TIME
from support.offsets import model_of, random_streams
from support.ports import SURE, UNIT, assert_covers

PLAIN = {"method": "naive", "rtol": 0.1, **SURE}
CALLS = solvers.periodic_tail([99], [1], 125)


def alone(arrivals, size=UNIT, buffer=None, **keys):
    return Node([TrafficClass("a", arrivals=arrivals, size=size, **keys)], buffer=buffer)


def clocked(name, period, offset, **keys):
    return TrafficClass(name, arrivals=Periodic(period=period, offset=offset), size=0.1, **keys)


CLOSED_FORMS = {
    "periodic copies": (alone(Periodic(period=125), 1, count=100), 4, lambda x: CALLS(x - 1)),
    "on-off copies": (
        alone(OnOff(rate=0.0125, peak=0.25, burst=3), count=40),
        8,
        solvers.mmpp_tail([solvers.on_off(0.0125, 0.25, 3, 40)], 0, "sojourn"),
    ),
    "renewal copies": (
        alone(Renewal(gap=slaq.Exponential(mean=2000)), count=1000),
        4,
        lambda x: math.exp(-x / 2),
    ),
    "batches": (alone(0.25, batch=4, count=2), 12, batch_sojourn_tail(0.5, 4)),
}


@pytest.mark.parametrize("case", CLOSED_FORMS)
def test_a_plain_run_matches_a_closed_form(case):
    model, delay, tail = CLOSED_FORMS[case]
    assert_covers(slaq.tail(model, "a", delay, **PLAIN), tail(delay))


def test_a_batch_is_admitted_as_far_as_it_fits():
    model, truth = alone(0.5, batch=4, buffer=6), batch_loss(0.5, 4, 6)
    assert_covers(slaq.loss(model, "a", **PLAIN), truth)
    assert batch_loss(0.5, 4, 200) < loss_bound(alone(0.5, batch=4, buffer=200), 0) < 1e-3


@pytest.mark.parametrize("gap", [2e5, Lognormal(mean=2e5, sigma=1.5), Gamma(mean=2e5, shape=8)])
def test_copies_start_in_their_steady_state(gap):
    """Long before any has sent twice, so many are as one Poisson stream of their mean rate."""
    model = Node(
        [
            TrafficClass("many", arrivals=Renewal(gap=gap), size=1, count=100_000),
            TrafficClass("one", arrivals=0.5, size=0.1),
        ]
    )
    arrivals = sum(slaq.simulate(model, 40, rng=seed)["many"].arrivals for seed in range(40))
    assert arrivals == pytest.approx(800, abs=5 * 20)


def test_a_transient_counts_the_packets_of_a_batch():
    waits = slaq.transient(alone(1e-3, 1, batch=3), "a", n=[2, 3], metric="wait", rng=1)
    assert [item.value for item in waits] == pytest.approx([1, 2])


@pytest.mark.parametrize("on_network", [False, True])
@pytest.mark.parametrize("seed", [2, 7, 13])
def test_offsets_match_an_enumeration(seed, on_network):
    streams, delays = random_streams(seed, on_network)
    model, truths = model_of(streams, delays), enumerated_sojourns(streams, delays)
    run = slaq.simulate(model, 100_000, rng=1)
    means = [item.mean_sojourn for item in run.classes.values()]
    assert means == pytest.approx([TIME * np.mean(x) for x in truths], rel=1e-3)
    assert slaq.tail(model, "1", TIME * (max(truths[1]) + 1e-6)).ci == (0, 0)


def test_a_packet_that_ends_as_the_next_arrives_is_gone():
    classes = [clocked(str(i), 0.7, 0.1 * i) for i in range(7)]
    run = slaq.simulate(Node(classes, buffer=0), 200_000, rng=1)
    assert [(x.drops, x.mean_wait) for x in run.classes.values()] == [(0, 0)] * 7


@pytest.mark.parametrize("below", [[], [TrafficClass("low", arrivals=0.1, size=0.1, priority=2)]])
def test_a_buffer_that_periodic_streams_cannot_fill_loses_nothing(below):
    def loss(buffer):
        radios = clocked("a", 1, 0, count=2, batch=3, buffer=buffer, priority=1)
        return slaq.loss(Node([radios, *below], scheduler="priority"), "a", **PLAIN)

    assert loss(7).ci == (0, 0) and loss(7).converged
    assert loss(4).value > 0.15


def test_periods_without_a_common_multiple_are_refused():
    classes = [clocked(str(i), math.sqrt(x), 0) for i, x in enumerate([2, 3, 5])]
    with pytest.raises(slaq.ModelError, match="no common multiple"):
        slaq.simulate(Node(classes), 10)


@pytest.mark.parametrize("seed", range(3))
def test_offsets_above_other_traffic_bound_the_delay_on_a_route(seed):
    streams, delays = random_streams(seed, on_network=True)
    network = model_of([{**x, "priority": 1} for x in streams], delays)
    lower = [
        TrafficClass(name, arrivals=0.3, size=0.1, priority=2, buffer=2, route=[name])
        for name in delays
    ]
    network = slaq.Network(network.nodes, [*network.classes, *lower])
    route, run = Route(network, 0), slaq.simulate(network, 200_000, rng=1)["0"]
    longest = longest_on_route(route)[0] + route.offset
    assert run.edges[-2] < longest < 1.2 * run.edges[-1]


def test_a_drop_in_the_warm_up_does_not_count():
    assert slaq.loss(Node([clocked("a", 0.1, 0, batch=2)], buffer=3), "a", **PLAIN).value == 0.5

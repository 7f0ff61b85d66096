"""Delays and drops that take a few packets of several classes, each of which luck seldom brings."""

import math

import pytest

import slaq
from slaq import Hop, Network, Node
from slaq import TrafficClass as Class
from support.ports import SURE, UNIT, assert_covers, assert_out_of_reach
from support.thin_classes import RATE, ROUGH, crossing, holds

pytestmark = pytest.mark.filterwarnings("error")


def test_the_shorter_packets_count_too():
    # Half a unit of wait: behind one of its own at a, or a long one at b.
    holds(slaq.tail(crossing((RATE, 5)), "t", 2.5, **ROUGH), RATE * (0.5 + 4.5))


@pytest.mark.parametrize("is_network", [False, True])
def test_a_rare_long_periodic_packet_is_found(is_network):
    # So rare a packet finds the node as a Poisson one does. The first hop adds a wait of 0.06 on
    # average, and the even flow that it lets through takes no more than that away at the second.
    network = crossing((slaq.Periodic(rate=1e-10), 40), (0.1, 1), buffer=1000)
    question = {"eps": 1e-9, "metric": "wait"}
    truth = slaq.quantile(crossing((1e-10, 40), (0.1, 1)).node("b"), "t", **question).value
    model = network if is_network else network.node("b")
    assert_covers(
        slaq.quantile(model, "t", **question, rtol=0.03, **SURE), truth, 0.06 * is_network
    )


@pytest.mark.parametrize("is_network", [False, True])
def test_any_class_fills_a_buffer_behind_any_other(is_network):
    rate = 1e-5  # at RATE the loss is so far below any SLA that it gets only a bound
    sizes, route = {"t": 1, "x": UNIT, "y": 3}, {"t": ["a", "b"], "x": ["b"], "y": ["b"]}
    classes = [Class(name, arrivals=rate, size=x, route=route[name]) for name, x in sizes.items()]
    model = Network([Hop("a", rate=100), Hop("b", scheduler="priority", buffer=2)], classes)
    truth = rate * (3 * rate) ** 2 * (1 + 6 + 27) / 6
    holds(slaq.loss(model if is_network else model.node("b"), "t", **ROUGH), truth)


def test_the_bound_on_a_loss_far_below_any_sla_holds():
    sizes = {"t": 1, "x": UNIT, "y": 3}
    classes = [Class(name, arrivals=RATE, size=x) for name, x in sizes.items()]
    result = slaq.loss(Node(classes, scheduler="priority", buffer=2), "t", **ROUGH)
    assert_out_of_reach(result, RATE * (3 * RATE) ** 2 * (1 + 6 + 27) / 6)
    assert result.ci.high < 1e-12


def test_any_two_packets_hold_two_servers():
    classes = [Class("t", arrivals=1e-6, size=1), Class("x", arrivals=1e-6, size=UNIT)]
    result = slaq.tail(Node(classes, servers=2), "t", 0.5, metric="wait", **ROUGH)
    holds(result, (1e-6 * (0.5 + math.exp(-0.5))) ** 2 / 2)

"""Delays and drops that take only a few packets, of classes that luck seldom brings.

Under a faint load each truth is the first term of a series in the rates.
"""

import math

import pytest

import slaq
from slaq import Hop, Network, Node
from slaq import TrafficClass as Class
from slaq.estimation.asking import ask
from slaq.estimation.statistics.doubts import lower_bound_doubts
from slaq.estimation.statistics.intervals import Reading
from support.ports import SURE, assert_covers, assert_out_of_reach

pytestmark = pytest.mark.filterwarnings("error")

RATE, UNIT = 1e-8, slaq.Exponential(mean=1)
ROUGH = {"method": "tilted", "rtol": 0.2, "confidence": 0.9999, "rng": 1}


def crossing(other, own=(RATE, 1), **settings):
    """The class t passes a and b, and meets x at b."""
    classes = [
        Class("x", arrivals=other[0], size=other[1], route=["b"], priority=settings.pop("x", None)),
        Class(
            "t", arrivals=own[0], size=own[1], route=["a", "b"], priority=settings.pop("t", None)
        ),
    ]
    return Network([Hop("a", **settings), Hop("b", **settings)], classes)


def holds(result, truth):
    assert result.converged and result.ci.low < truth < result.ci.high, (result, truth)


def test_the_shorter_packets_count_too():
    # Half a unit of wait: behind one of its own at a, or a long one at b.
    holds(slaq.tail(crossing((RATE, 5)), "t", 2.5, **ROUGH), RATE * (0.5 + 4.5))


def test_a_big_jump_has_first_to_arrive():
    holds(slaq.tail(crossing((RATE, UNIT), buffer=3), "t", 8, **ROUGH), RATE * math.exp(-6))


def test_a_wait_shorter_than_the_service_before_it():
    # Behind one of its own or of the other class, or interrupted by that.
    network = crossing((RATE, 1), scheduler="preemptive")
    holds(slaq.tail(network, "t", 0.1, metric="wait", **ROUGH), RATE * (0.9 + 0.9 + 1))


def test_a_rare_long_packet_of_a_lower_tier_on_a_busy_route():
    network = crossing((1e-9, 100), (0.2, 1), scheduler="priority", t=1, x=2)
    truth = slaq.tail(network.node("b"), "t", 49, method="exact").value
    assert slaq.tail(network, "t", 50, **ROUGH).value == pytest.approx(truth, rel=0.2)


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


def test_a_service_that_has_just_begun_at_a_later_node_is_warned_of(limit_work):
    # No run finds the first hundred-thousandth of a service, and two packets then seem to dominate.
    result = slaq.tail(crossing((RATE, 5)), "t", 7 - 1e-5, **ROUGH, **limit_work(2e5))
    assert_out_of_reach(result, RATE * 1e-5)


@pytest.mark.parametrize("buffer", [None, 1])
def test_the_floor_covers_buffers(buffer):
    delay, truth = 6 - 1e-5, RATE * 1e-5
    question = ask("tail", crossing((RATE, 5), buffer=buffer).node("b"), "t", "sojourn", (delay,))
    assert not lower_bound_doubts(question, delay, Reading(*[truth] * 3))
    assert lower_bound_doubts(question, delay, Reading(*[0.95 * truth] * 3))

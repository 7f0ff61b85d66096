"""Delays and drops that take only a few packets, of classes that luck seldom brings.

Under a faint load each truth is the first term of a series in the rates.
"""

import math

import pytest

import slaq
from slaq.estimation.asking import ask
from slaq.estimation.statistics.doubts import lower_bound_doubts
from slaq.estimation.statistics.intervals import Reading
from support.ports import UNIT, assert_out_of_reach
from support.thin_classes import RATE, ROUGH, crossing, holds

pytestmark = pytest.mark.filterwarnings("error")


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

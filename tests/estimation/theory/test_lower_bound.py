"""The lower bound that exposes an estimate which has missed a dominant path."""

import pytest

import slaq
from slaq.estimation.asking import ask
from slaq.estimation.statistics.doubts import lower_bound_doubts
from slaq.estimation.statistics.intervals import Reading
from support.ports import UNIT, named_port

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize("scheduler", ["fifo", "priority", "preemptive"])
@pytest.mark.parametrize("load", [1e-9, 0.3])
def test_the_floor_is_below_the_truth_and_near_it_under_a_faint_load(scheduler, load):
    node = named_port(scheduler, b=(load, UNIT), a=(load, 1))
    question, truth = ask("tail", node, "a", "sojourn", (5,)), slaq.tail(node, "a", 5).value
    assert not lower_bound_doubts(question, 5, Reading(truth, truth, truth))
    if load == 1e-9:
        assert lower_bound_doubts(question, 5, Reading(0.95 * truth, 0.95 * truth, 0.95 * truth))

"""Which ports the fast path takes."""

import copy
from dataclasses import replace

import pytest

import slaq
from slaq.estimation.question import Question
from slaq.estimation.tilted.fast_path.scope import serves
from slaq.simulation.steady import find_system


@pytest.mark.parametrize("scheduler", ["fifo", "priority", "preemptive", "wfq", "drr"])
def test_a_scheduler_that_it_does_not_list_is_left_to_the_general_sampler(scheduler):
    classes = [
        slaq.TrafficClass(name, arrivals=0.3, size=1, priority=priority)
        for priority, name in enumerate("ab", 1)
    ]
    system = find_system(slaq.Node(classes, scheduler=scheduler), 0)
    question = Question("quantile", system, 0, "wait", (1e-9,))
    assert serves(question)
    unknown = copy.copy(system.node)
    object.__setattr__(unknown, "scheduler", "a new one")
    assert not serves(replace(question, system=replace(system, node=unknown)))

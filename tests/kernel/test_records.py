"""The core takes an array only if it is laid out as the struct that will read it."""

import numpy as np
import pytest

import slaq
from slaq import _core
from slaq.simulation.sums import CYCLES
from slaq.simulation.system import BUDGET, System, TallySpec

NAMES = BUDGET.names
SEEDS = np.ones((1, 3), np.uint64)


def run(dtype, seeds=SEEDS):
    node = slaq.Node([slaq.TrafficClass("a", arrivals=0.5, size=1)])
    budgets = np.zeros(1, dtype)
    budgets["cycles"] = 7
    grid = TallySpec(None, "wait", False, np.ones(1), np.ones(1))
    return _core.Simulator(System.offered(node).spec, lambda: False).naive(seeds, budgets, grid)


def test_records_are_read_by_name():
    assert run(BUDGET)[0, CYCLES] == 7


@pytest.mark.parametrize(
    "fields",
    [
        pytest.param([(name, "i8") for name in NAMES[::-1]], id="order"),
        pytest.param([(name, "f8") for name in NAMES], id="type"),
        pytest.param([(name, "i8") for name in NAMES[:-1]], id="size"),
        pytest.param([(name, "i8") for name in (*NAMES[:-1], "other")], id="name"),
    ],
)
def test_other_records_are_refused(fields):
    with pytest.raises(TypeError, match="not a struct"):
        run(fields)


def test_numbers_of_another_type_are_refused():
    with pytest.raises(TypeError, match="not of uint32"):
        run(BUDGET, SEEDS.astype(np.uint32))

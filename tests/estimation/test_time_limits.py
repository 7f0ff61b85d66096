"""Every stage of a call stops when `max_time` runs out, and says so."""

import math

import numpy as np
import pytest

import slaq
from slaq import Node, TrafficClass
from support.lines import Line
from support.ports import assert_out_of_reach, named_port

EPS = 1e-15

pytestmark = pytest.mark.filterwarnings("error")

HURRIED = {"max_time": 0.1, "rng": 1, "workers": 1}  # ten looks at a `ticking` clock


def many(load, **settings):
    sizes = [slaq.Gamma(mean=1, shape=1 + i / 50) for i in range(256)]
    classes = [TrafficClass(f"c{i}", arrivals=load / 256, size=x) for i, x in enumerate(sizes)]
    return Node(classes, **settings)


def ran_out(result):
    assert not result.converged
    assert "time ran out" in " ".join(result.warnings)
    result.to_dict()


@pytest.mark.parametrize("method", ["auto", "exact"])
def test_exact_stops_on_time_with_limits_that_hold(ticking, method):
    node = named_port("priority", b=(0.1, 3), a=(0.3, 1))
    levels = [1e-3, 1e-6, 1e-9, 1e-12, EPS]
    truths = slaq.quantile(node, "a", eps=levels, method=method, max_time=math.inf)
    results = slaq.quantile(node, "a", eps=levels, method=method, **HURRIED)
    for result, truth in zip(results, truths, strict=True):
        assert result.ci.low <= truth.value <= result.ci.high
    ran_out(results[-1])


def test_an_exact_curve_that_is_cut_short_spans_its_range(ticking):
    node = named_port(a=(0.5, slaq.Discrete(values=[0.5, 1.5])))
    whole = slaq.tail_curve(node, "a", eps=0.01, max_time=math.inf)
    curve = slaq.tail_curve(node, "a", eps=0.01, max_time=1)
    ran_out(curve)
    assert whole.converged and len(curve.delay) < len(whole.delay)
    assert curve.delay[[0, -1]].tolist() == whole.delay[[0, -1]].tolist()
    assert (curve.probability == whole.probability[np.isin(whole.delay, curve.delay)]).all()


@pytest.mark.parametrize("cross", [False, True])
def test_preparing_a_long_line_stops_on_time(ticking, cross):
    line = Line(64, equal=True, cross=cross)
    result = slaq.quantile(line.network, "through", eps=EPS, **HURRIED)
    ran_out(result)
    assert_out_of_reach(result, line.quantile(EPS))
    if cross:
        ran_out(slaq.tail_curve(line.network, "through", **HURRIED))


def test_the_loss_of_256_classes_stops_on_time(ticking):
    result = slaq.loss(many(0.9, buffer=50, scheduler="drr"), **HURRIED)
    ran_out(result)
    assert result.ci.low >= 0 and 0.9 < result.ci.high <= 1


def test_telling_whether_a_class_is_starved_stops_on_time(ticking):
    ran_out(slaq.mean(many(2, buffer=2_000_000, scheduler="priority"), "c255", **HURRIED))

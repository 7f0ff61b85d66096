"""Small models and checks that the estimators' tests share."""

import math

import numpy as np

import slaq
from slaq.io.examples import example_text
from slaq.io.scenario import parse_scenario

UNIT = slaq.Exponential(mean=1)

# An honest interval at this level misses once in 10,000 runs, whatever the seed.
SURE = {"confidence": 0.9999, "rng": 1, "workers": 1}


def example(name):
    return parse_scenario(example_text(name))


def port(rates, sizes=None, weights=None, **settings):
    """Return a node whose classes are named "0", "1" and so on."""
    rows = zip(rates, sizes or [UNIT] * len(rates), weights or [1] * len(rates), strict=True)
    classes = [
        slaq.TrafficClass(str(i), arrivals=rate, size=size, weight=weight)
        for i, (rate, size, weight) in enumerate(rows)
    ]
    return slaq.Node(classes, **{"scheduler": "priority", **settings})


def named_port(scheduler="fifo", *, buffer=None, **classes):
    """Return a node whose classes are given as pairs of arrivals and size."""
    listed = [slaq.TrafficClass(name, arrivals=a, size=s) for name, (a, s) in classes.items()]
    return slaq.Node(listed, scheduler=scheduler, buffer=buffer)


TWO = example("two-class")


def assert_covers(estimate, truth, slack=0.0):
    assert estimate.converged and not estimate.warnings, estimate
    assert estimate.ci.low <= estimate.value <= estimate.ci.high, estimate
    assert estimate.ci.low - slack <= truth <= estimate.ci.high + slack, (estimate, truth)


def assert_out_of_reach(estimate, truth):
    assert not estimate.converged and estimate.warnings, estimate
    assert estimate.ci.low <= truth <= estimate.ci.high, (estimate, truth)


def assert_agree(one, other):
    """Compare the estimates of two independent runs."""
    assert one.converged and other.converged, (one, other)
    margin = math.hypot(*((item.ci.high - item.ci.low) / 2 for item in (one, other)))
    assert abs(one.value - other.value) <= margin, (one, other)


def assert_matches_exact(estimator, model, target, *level, method, rtol, **question):
    exact = estimator(model, target, *level, method="exact", **question)
    result = estimator(model, target, *level, method=method, rtol=rtol, **question, **SURE)
    assert result.method == method
    assert_covers(result, exact.value, exact.ci.high - exact.ci.low)
    assert result.ci.high - result.ci.low <= 2 * rtol * result.value
    return result


def z_score(first, second):
    assert first.converged and second.converged  # an open interval would agree with anything
    errors = [(item.ci.high - item.ci.low) / 4 / item.value for item in (first, second)]
    return np.log(first.value / second.value) / np.hypot(*errors)


def assert_right(estimator, model, target, **question):
    truth = estimator(model, target, method="exact", **question).value
    result = estimator(model, target, method="tilted", **question, **SURE)
    assert result.converged and result.ci.low <= truth <= result.ci.high, (result, truth)

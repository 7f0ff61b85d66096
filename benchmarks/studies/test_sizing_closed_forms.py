"""What `size` finds for a bucket, a queue's buffer and a count, against closed forms."""

import itertools
import math

import numpy as np
import pytest

import slaq
from reference.closed_forms import mmck_loss, ndd1_wait_tail

OPTIONS = {"rng": 1, "workers": 1}
FAST = 1e4  # a link that adds next to nothing to a shaper's wait


def flow(name="a", **settings):
    return slaq.TrafficClass(name, **{"arrivals": 0.5, "size": 1, **settings})


def assert_near(result, truth):
    """The answer is up to 1% on the safe side; a run may miss either end by a hair."""
    excess = (result.value / truth - 1) * (1 if result.sought == "least" else -1)
    assert result.converged and -0.002 < excess < 0.014


def root(function, low, high):
    """Return where a falling function is 0."""
    for _ in range(30):
        middle = (low + high) / 2
        low, high = (middle, high) if function(middle) > 0 else (low, middle)
    return low


def shaper_wait(rate, burst):
    """Return the wait at 1e-6: that of M/D/1, less the time that the spare tokens stand for."""
    link = slaq.Node([flow()], rate=rate)
    wait = slaq.quantile(link, "a", eps=1e-6, metric="wait", method="exact").value
    return wait - (burst - 1) / rate


def policer_loss(rate, burst):
    """Return the loss of M/D/1/K with `burst` places, from the chain at departures."""
    load = 0.5 / rate
    arrive = [math.exp(-load) * load**n / math.factorial(n) for n in range(60)]
    beyond = np.cumsum(arrive[::-1])[::-1][1:]
    found = [1.0]
    for n in range(1, burst):  # each level is crossed as often down as up
        up = beyond[n - 1] + sum(found[i] * beyond[n - i] for i in range(1, n))
        found.append(up / arrive[0])
    return 1 - 1 / (1 / sum(found) + load)


@pytest.mark.parametrize("queue", [None, "a"])
def test_a_shaper(queue):
    shaper = {"shaper": {"rate": 1, "burst": 3}}
    settings = {"queues": {queue: shaper}} if queue else shaper
    port = slaq.Node([flow(sla={"delay": 2, "p": 0.999999})], rate=FAST, **settings)
    vary = "shaper-burst" if queue else "shaper-rate"
    truth = shaper_wait(1, 1) - 1 if queue else root(lambda x: shaper_wait(x, 3) - 2, 0.6, 9)
    assert_near(slaq.size(port, vary, queue=queue, metric="wait", **OPTIONS), truth)


def test_a_policer():
    policed = flow(policer={"rate": 1, "burst": 6}, sla={"loss": policer_loss(1.2, 6)})
    port = slaq.Node([policed], rate=FAST)
    assert_near(slaq.size(port, "policer-rate", target="a", **OPTIONS), 1.2)


def test_a_queues_buffer():
    port = slaq.Node([flow(size=slaq.Exponential(mean=1), sla={"loss": 1.4e-6})])
    least = next(n for n in itertools.count() if mmck_loss(0.5, 1, n) <= 1.4e-6)
    assert slaq.size(port, "buffer", queue="a", **OPTIONS).value == least


def test_a_count_of_periodic_streams():
    calls = flow(arrivals=slaq.Periodic(period=60), sla={"delay": 8, "p": 0.9999})
    most = max(n for n in range(10, 60) if ndd1_wait_tail(n, 60, 8) <= 1e-4)
    result = slaq.size(slaq.Node([calls]), "count", target="a", metric="wait", **OPTIONS)
    assert result.value == most


def greedy_above(**settings):
    """Both queues are always full, so the first takes a part r of the link, and the other 1 - r."""
    greedy = flow("greedy", arrivals=2, buffer=20, **settings)
    low = flow(arrivals=1, buffer=20, sla={"loss": 0.5})
    shaped = {"greedy": {"shaper": {"rate": 0.3, "burst": 3}}}
    return slaq.Node([greedy, low], scheduler="priority", queues=shaped)


def test_the_greatest_rate_that_the_others_allow():
    result = slaq.size(greedy_above(), "shaper-rate", queue="greedy", **OPTIONS)
    assert (result.sought, result.binding) == ("greatest", "a")
    assert_near(result, 0.5)


def test_a_shaper_that_is_fast_enough_for_its_own_class_hurts_another():
    result = slaq.size(greedy_above(sla={"loss": 0.6}), "shaper-rate", queue="greedy", **OPTIONS)
    assert (result.status, result.binding) == ("impossible", "a")

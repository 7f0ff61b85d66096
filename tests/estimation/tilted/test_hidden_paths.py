"""Dominant paths that are easy to leave unsampled, and so to miss with confidence."""

import pytest

import slaq
from support.ports import SURE, assert_right, port

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize("load", [1e-9, 1e-6])
@pytest.mark.parametrize(
    ("scheduler", "target"), [("fifo", "0"), ("priority", "0"), ("priority", "1")]
)
def test_light_load_wait_counts_other_classes_ordinary_packets(scheduler, target, load):
    model = port([load / 3, 2 * load / 3], scheduler=scheduler)
    assert_right(slaq.tail, model, target, delay=0, metric="wait")


def test_light_load_sojourn_just_above_a_constant_size():
    model = port([1e-9, 1e-9], [1, slaq.Exponential(mean=1)])
    assert_right(slaq.tail, model, "0", delay=1)


def test_light_load_loss():
    assert_right(slaq.loss, port([1e-6, 2e-6], buffer=0), "0")


def test_warm_up_outlasts_a_slow_fill():
    model = port([slaq.Periodic(period=1)], [1.01], buffer=100)
    result = slaq.mean(model, "0", **SURE)
    assert result.value == pytest.approx(101.5, rel=0.01), result


def test_delay_beyond_the_maximum_is_impossible():
    result = slaq.tail(port([0.5], [1], buffer=5), "0", 7, method="tilted", **SURE)
    assert result.converged and result.ci == (0, 0), result


@pytest.mark.parametrize(("size", "load"), [(24, 0.001), (24, 0.01)])
def test_big_jumps_reach_beyond_the_delay_of_a_tail(size, load):
    model = port([0.3, load / size], [slaq.Exponential(mean=1), slaq.Exponential(mean=size)])
    delay = slaq.quantile(model, "0", eps=1e-9).value
    assert_right(slaq.tail, model, "0", delay=delay)


def test_a_packet_dropped_in_service_keeps_its_own_size_law():
    classes = [
        slaq.TrafficClass(name, arrivals=rate, size=slaq.Exponential(mean=mean), priority=tier)
        for name, rate, mean, tier in (("h", 0.2, 0.1, 1), ("s", 0.01, 0.1, 2), ("b", 0.01, 5, 2))
    ]
    model = slaq.Node(classes, scheduler="preemptive", buffer=0, overflow="push-out")
    for name, truth in (("s", 0.063), ("b", 0.522)):  # by its four-state chain
        assert slaq.loss(model, name, rtol=0.02, rng=1).value == pytest.approx(truth, rel=0.05)


def test_a_thin_limited_class_that_a_pilot_never_meets():
    sync = slaq.TrafficClass("sync", arrivals="1 kpps", size="90 B", buffer="16 kB")
    data = slaq.TrafficClass("data", arrivals="10 Gbps", size="1500 B", buffer="160 kB")
    model = slaq.Node([sync, data], scheduler="priority", rate="25 Gbps")
    for seed in range(3):
        result = slaq.quantile(model, "sync", eps=1e-3, rng=seed)
        # It waits for the rest of one data packet, which holds the link 40% of the time.
        assert result.value == pytest.approx(480e-9 * (1 - 1e-3 / 0.4) + 28.8e-9, rel=0.01)


def test_loss_of_a_thin_class_behind_one_long_packet():
    sync = slaq.TrafficClass("sync", arrivals=1e-3, size=1e-3, buffer=2)
    model = slaq.Node([sync, slaq.TrafficClass("data", arrivals=0.4, size=1)], scheduler="priority")
    # Two packets come before it in the same service, of which a uniform part has passed.
    truth = 0.4 * 1e-3**2 / 6
    assert slaq.loss(model, "sync", rng=1).value == pytest.approx(truth, rel=0.1)


@pytest.mark.parametrize("method", ["tilted", "naive"])
def test_one_periodic_stream_never_waits(method):
    model = port([slaq.Periodic(period=2)], [1])
    assert slaq.mean(model, "0", metric="wait", method=method).ci == (0, 0)
    result = slaq.quantile(model, "0", eps=1e-9, method=method, rng=1)
    assert result.converged and result.value == result.ci.high == 1

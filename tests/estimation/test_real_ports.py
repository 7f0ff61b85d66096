"""Estimates for several servers, pre-emption, buffers, bursts and heavy tails."""

import math

import pytest

import slaq
from reference import closed_forms
from support.ports import SURE, UNIT, assert_covers, assert_matches_exact, port

pytestmark = pytest.mark.filterwarnings("error")

TILTED = {"method": "tilted", **SURE}


def test_preemptive_top_class_is_alone():
    model = port([0.2, 0.4], scheduler="preemptive")
    assert_covers(slaq.quantile(model, "0", eps=1e-9, **TILTED), math.log(1e9) / 0.8)


@pytest.mark.parametrize("metric", ["sojourn", "wait"])
def test_preemptive_low_class(metric):
    model = port([0.2, 0.3], scheduler="preemptive")
    assert_matches_exact(
        slaq.quantile, model, "1", eps=1e-9, metric=metric, method="tilted", rtol=0.02
    )


def test_pareto_wait_is_one_long_service():
    load, shape, delay = 0.5, 3, 385
    model = port([load], [slaq.Pareto(mean=1, shape=shape)])
    result = slaq.tail(model, "0", delay, metric="wait", rtol=0.1, **TILTED)
    asymptote = load / (1 - load) * ((shape - 1) / shape / delay) ** (shape - 1) / shape
    assert asymptote == pytest.approx(1e-6, rel=0.01)
    assert_covers(result, asymptote, 0.02 * asymptote)  # the next term is 0.7% of it


def test_periodic_streams_match_ndd1():
    model = port([slaq.Periodic(period=12)] * 8, [1] * 8, scheduler="fifo")
    result = slaq.tail(model, "0", 1.5, metric="wait", rtol=0.25, **TILTED)
    assert_covers(result, closed_forms.ndd1_wait_tail(8, 12, 1.5))


def test_overloaded_queue_reports_its_warm_up():
    result = slaq.mean(port([1.5], buffer=200), "0", method="naive", **SURE)
    assert_covers(result, 199)  # an arrival that gets in finds 2 places to spare, on average
    assert result.warmup >= 600  # the arrivals that it takes to fill
    assert slaq.mean(port([0.5], buffer=200), "0", method="naive", rtol=0.1, **SURE).warmup == 0


@pytest.mark.parametrize(
    ("method", "buffer", "deadline"), [("auto", 28, 42), ("tilted", 28, 42), ("naive", 4, 6)]
)
def test_late_or_lost(method, buffer, deadline):
    lost = closed_forms.mmck_loss(0.5, 1, buffer)
    truth = lost + (1 - lost) * closed_forms.mm1k_sojourn_tail(0.5, buffer, deadline)
    model = port([0.5], buffer=buffer)
    result = slaq.loss(model, "0", deadline=deadline, method=method, rtol=0.1, **SURE)
    assert_covers(result, truth, 1e-9 * truth)
    assert (result.statistic, result.delay) == ("loss", deadline)


@pytest.mark.parametrize(("method", "buffer"), [("auto", 28), ("tilted", 28), ("naive", 4)])
def test_loss_of_all_traffic(method, buffer):
    model = port([0.2, 0.3], buffer=buffer, overflow="push-out")
    result = slaq.loss(model, method=method, rtol=0.15, **SURE)
    truth = closed_forms.mmck_loss(0.5, 1, buffer)  # whoever is dropped, the count is the same
    assert_covers(result, truth, 1e-9 * truth)
    assert result.target is None


def own_buffers(rates, buffers, scheduler="priority"):
    classes = [
        slaq.TrafficClass(str(i), arrivals=rate, size=UNIT, buffer=buffer)
        for i, (rate, buffer) in enumerate(zip(rates, buffers, strict=True))
    ]
    return slaq.Node(classes, scheduler=scheduler)


@pytest.mark.parametrize("method", ["auto", "tilted", "naive"])
def test_unlimited_class_loses_nothing(method):
    result = slaq.loss(own_buffers([0.3, 0.3], [None, 2]), "0", method=method, **SURE)
    assert result.converged and (result.value, *result.ci) == (0, 0, 0)


def test_unstable_class_has_no_loss():
    with pytest.raises(slaq.UnstableError):
        slaq.loss(own_buffers([0.3, 2], [2, None]), "1")


@pytest.mark.parametrize("first", [None, 50])
def test_starved_class_has_a_loss_but_no_delay(first):
    model = own_buffers([2, 0.1], [first, 5])
    with pytest.raises(slaq.UnstableError, match="starved"):
        slaq.quantile(model, "1", 0.99, **SURE)
    assert slaq.loss(model, "1", rtol=0.008, **SURE).value > 0.99


def test_stability_depends_on_another_class_s_buffer():
    # With no waiting room, class 0 takes under 55% of the link; with 50 places, all of it.
    result = slaq.mean(own_buffers([1.2, 0.2], [0, None]), "1", rtol=0.1, **SURE)
    # Class 1 is M/M/1 with vacations: between its services, class 0 holds the link so often.
    held = 1.2 * 0.8 / (1 + 1.2)
    assert_covers(result, (1 + held) / 0.8)
    with pytest.raises(slaq.UnstableError, match="unstable"):
        slaq.mean(own_buffers([1.2, 0.2], [50, None]), "1", **SURE)


@pytest.mark.parametrize("method", ["auto", "naive"])
@pytest.mark.parametrize("target", ["0", "1", None])
def test_infinite_mean_is_refused(target, method):
    model = port([0.2, 0.2], [UNIT, slaq.Pareto(mean=1, shape=1.8)])
    with pytest.raises(slaq.UnstableError, match="infinite"):
        slaq.mean(model, target, method=method)


def test_preemption_shields_a_mean_from_heavy_tails():
    model = port([0.2, 0.2], [UNIT, slaq.Pareto(mean=1, shape=1.8)], scheduler="preemptive")
    assert slaq.mean(model, "0").value == pytest.approx(1.25)


def test_loss_beyond_reach_gives_a_bound_and_a_warning():
    result = slaq.loss(port([0.5], [1], buffer=1000), "0", **TILTED)
    assert result.warnings and not result.converged
    assert result.ci.low == 0 and 0 < result.ci.high < 1e-3
    assert result.packets < 1e8  # it gave up by itself


@pytest.mark.parametrize(("estimator", "level"), [(slaq.loss, ()), (slaq.tail, (6,))])
@pytest.mark.usefixtures("short_runs")
def test_same_bits_for_any_workers(estimator, level):
    model = port([slaq.OnOff(rate=0.2, peak=1, burst=4), 0.2], scheduler="drr", buffer=6)
    keywords = {"method": "tilted", "rtol": 0.4, "rng": 5}
    one, two = (estimator(model, "0", *level, workers=n, **keywords) for n in (1, 2))
    assert one == two and one.method == "tilted"


def test_a_policer_sees_the_sizes_of_its_own_class():
    policed = slaq.TrafficClass("a", arrivals=0.2, size=1, policer={"rate": 0.5, "burst": 1})
    model = slaq.Node([policed, slaq.TrafficClass("b", arrivals=0.02, size=6)], buffer=200)
    erlang = 0.4 / 1.4  # the bucket holds one packet
    assert_covers(slaq.loss(model, "a", method="naive", rtol=0.03, **SURE), erlang)

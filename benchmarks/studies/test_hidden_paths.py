"""The models whose dominant paths take the most work to find."""

import pytest

import slaq
from reference import solvers
from reference.closed_forms import mmck_loss
from support.ports import (
    SURE,
    assert_covers,
    assert_out_of_reach,
    assert_right,
    port,
)

pytestmark = pytest.mark.filterwarnings("error")


def test_light_load_wait_quantile():
    model = port([1e-6 / 3, 2e-6 / 3])
    assert_right(slaq.quantile, model, "0", eps=1e-7, metric="wait", rtol=0.02)


def test_a_rare_phase_is_found():
    source = slaq.MMPP(rates=[0.3, 0.8], generator=[[-1e-12, 1e-12], [1e-4, -1e-4]])
    result = slaq.loss(port([source], buffer=30), "0", rtol=0.2, **SURE)
    # The phase brings 2.7e-8 of the packets, and lasts long enough to lose as M/M/1/31 does,
    # but for the 2% or so of it in which the queue fills.
    truth = 1e-8 * 0.8 / 0.3 * mmck_loss(0.8, 1, 30)
    assert_covers(result, truth, 0.03 * truth)


def test_long_packets_on_several_servers_are_warned_of(limit_work):
    # The count is enough for a narrow interval around the wait that short packets alone cause.
    model = port([0.1, 1e-9], [slaq.Exponential(mean=1), 1e5], servers=2)
    result = slaq.quantile(model, "0", eps=1e-9, metric="wait", rtol=0.1, rng=1, **limit_work(2e7))
    # Both servers are held for x more with probability 5e-9 (1 - x / 1e5)**2.
    assert_out_of_reach(result, 55_300)


def test_drops_at_both_limits_are_counted():
    unit, sources = slaq.Exponential(mean=1), [solvers.poisson(0.1), solvers.poisson(0.5)]
    high = slaq.TrafficClass("high", arrivals=0.1, size=unit, buffer=5)
    low = slaq.TrafficClass("low", arrivals=0.5, size=unit)
    truth, own_alone = (
        solvers.MarkovPort(sources, [0, 1], [1, 1], [5, 60], shared).loss(0) for shared in (21, 65)
    )
    assert 0.3 < own_alone / truth < 0.7
    model = slaq.Node([high, low], scheduler="priority", buffer=21)
    assert_covers(slaq.loss(model, "high", rtol=0.2, **SURE), truth)


def test_a_high_class_fills_the_shared_buffer_during_one_long_low_packet():
    model = port([0.3, 0.03], [slaq.Exponential(mean=x) for x in (1, 10)], buffer=36)
    sources = [solvers.poisson(0.3), solvers.poisson(0.03)]
    truth = solvers.MarkovPort(sources, [0, 1], [1, 10], shared=36).loss(0)
    assert_covers(slaq.loss(model, "0", rtol=0.4, **SURE), truth)


def test_a_thin_top_class_fills_its_few_places_during_one_long_low_packet():
    high = slaq.TrafficClass("high", arrivals=8e-4, size=slaq.Exponential(mean=1), buffer=4)
    low = slaq.TrafficClass("low", arrivals=0.014, size=slaq.Exponential(mean=10), buffer=8)
    sources = [solvers.poisson(8e-4), solvers.poisson(0.014)]
    truth = solvers.MarkovPort(sources, [0, 1], [1, 10], [4, 8]).loss(0)
    model = slaq.Node([high, low], scheduler="priority", buffer=12)
    assert_covers(slaq.loss(model, "high", rtol=0.4, **SURE), truth)


def test_several_big_jumps_in_one_round_of_drr():
    size = slaq.Exponential(mean=10)
    peers = [slaq.TrafficClass(name, arrivals=0.02, size=size) for name in "abc"]
    small = slaq.TrafficClass("small", arrivals=0.1, size=0.5, weight=2)
    model = slaq.Node([small, *peers], scheduler="drr", quantum=10, overdraw=True)
    tilted, naive = (
        slaq.tail(model, "small", 90, method=method, cycles=cycles, **SURE)
        for method, cycles in (("tilted", 300_000), ("naive", 2_000_000))
    )
    assert naive.converged and naive.ci.low <= tilted.value <= naive.ci.high
    # So few cycles place the value, but cannot rule out paths with still more big jumps.
    assert not tilted.converged and tilted.warnings
    assert tilted.value < 1.4 * tilted.ci.low and naive.ci.low <= tilted.ci.high

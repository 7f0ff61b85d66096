"""Extreme but valid models get a right answer, or a refusal that says why."""

import math

import numpy as np
import pytest

import slaq
from slaq import Exponential, Hop, ModelError, Network, Node, TrafficClass, _core
from slaq.simulation.route import Route
from support.lines import Line
from support.ports import UNIT, assert_out_of_reach, named_port

pytestmark = pytest.mark.filterwarnings("error")

EPS = 1e-15
SEEDED = {"rng": 1, "workers": 1}


def right(result, truth):
    # Twice the interval, so that chance never fails it.
    assert result.converged
    assert abs(result.value - truth) <= result.ci.high - result.ci.low + 1e-9 * truth


def mm1(statistic, load, size, rate, **keywords):
    """Return an estimate for M/M/1, and its closed form."""
    arrivals, decay = load * rate / size, (1 - load) * rate / size
    node = Node([TrafficClass("a", arrivals=arrivals, size=Exponential(mean=size))], rate=rate)
    delay = -math.log(EPS) / decay
    if statistic == "quantile":
        return slaq.quantile(node, "a", eps=EPS, **keywords), delay
    if statistic == "tail":
        return slaq.tail(node, "a", delay, **keywords), EPS
    return slaq.mean(node, "a", **keywords), 1 / decay


FAINT, HALF, FULL = (1e-9, 1e12, 1e-9), (0.5, 1e-9, 1e12), (0.9999, 1, 1)
# Every method samples a mean as `naive` does.
RARE = [(x, method) for x in ("quantile", "tail") for method in ("tilted", "switching")]


@pytest.mark.parametrize("statistic", ["quantile", "tail", "mean"])
@pytest.mark.parametrize("queue", [FAINT, HALF, FULL], ids=str)
def test_mm1(queue, statistic):
    right(*mm1(statistic, *queue, **SEEDED))


@pytest.mark.parametrize(("statistic", "method"), [*RARE, ("mean", "naive")])
@pytest.mark.parametrize("queue", [FAINT, HALF], ids=str)
def test_mm1_sampled(queue, statistic, method, limit_work):
    right(*mm1(statistic, *queue, method=method, **SEEDED, **limit_work(1e8)))


@pytest.mark.parametrize("statistic", ["quantile", "tail"])
@pytest.mark.parametrize("queue", [FAINT, HALF], ids=str)
def test_mm1_beyond_plain_simulation(queue, statistic, limit_work):
    assert_out_of_reach(*mm1(statistic, *queue, method="naive", **SEEDED, **limit_work(2e5)))


@pytest.mark.parametrize(
    ("statistic", "method"),
    [*RARE, ("quantile", "naive"), ("tail", "naive"), ("mean", "naive")],
)
def test_mm1_too_full_to_sample(ticking, statistic, method):
    # A count ends a run only between rounds, and one busy period here can take 1e8 packets.
    assert_out_of_reach(*mm1(statistic, *FULL, method=method, max_time=0.05, **SEEDED))


@pytest.mark.parametrize("method", ["exact", "tilted"])
@pytest.mark.parametrize(("load", "buffer"), [(1e-9, 1), (0.5, 48)])
def test_mm1k_loss(load, buffer, method):
    truth = (1 - load) * load ** (buffer + 1) / (1 - load ** (buffer + 2))
    right(slaq.loss(named_port(a=(load, UNIT), buffer=buffer), "a", method=method, **SEEDED), truth)


@pytest.mark.parametrize("scale", [2.0**-30, 2.0**40])
def test_a_single_run_only_scales(scale):
    def wait(unit):
        node = named_port("wfq", a=(0.3 / unit, unit), b=(0.2 / unit, Exponential(mean=2 * unit)))
        return slaq.simulate(node, 10_000, rng=1)["a"].mean_wait / unit

    assert wait(scale) == pytest.approx(wait(1), rel=1e-9)


@pytest.mark.parametrize("scheduler", ["drr", "wfq"])
def test_sizes_21_decades_apart(ticking, scheduler):
    node = named_port(
        scheduler, b=(0.4e9, Exponential(mean=1e-9)), a=(0.4e-12, Exponential(mean=1e12))
    )
    # One long service spans 4e20 arrivals. The short packets are a fluid that takes 0.4 of the
    # link, so `a` is M/M/1 at rate 0.6 if they pass, and at rate 1 at best.
    result = slaq.quantile(node, "a", eps=EPS, max_time=0.05, **SEEDED)
    for spare in (0.6 - 0.4, 1 - 0.4):
        assert_out_of_reach(result, -math.log(EPS) * 1e12 / spare)


def test_an_interruption_under_a_faint_load():
    # It waits as often for an interruption as for a packet of either class that it finds.
    node = named_port("preemptive", b=(1e-9, UNIT), a=(1e-9, UNIT))
    result = slaq.tail(node, "a", 4, metric="wait", method="tilted", **SEEDED)
    right(result, 3e-9 * math.exp(-4))
    node = named_port("preemptive", b=(1e-9, UNIT), a=(1e-9, 1))
    right(slaq.tail(node, "a", 5, method="tilted", **SEEDED), 2e-9 * math.exp(-4))


def test_a_small_packet_waits_too_under_a_faint_load():
    node = named_port("preemptive", a=(1e-9, slaq.Discrete(values=[1, 1e6], weights=[1, 1e-9])))
    right(slaq.quantile(node, "a", eps=EPS, metric="wait", method="tilted", **SEEDED), 999_000)


def test_a_mean_allows_for_a_wait_that_no_packet_had():
    result = slaq.mean(named_port(a=(1e-9, 3)), "a", method="naive", **SEEDED)
    assert result.converged and result.ci.low <= 3 + 4.5e-9 <= result.ci.high


def test_both_orders_of_two_packets_under_a_faint_load():
    # The second long packet comes before the probe in 1 case of 12, and else overtakes it.
    node = named_port("priority", b=(1e-9 / 3, 3), a=(1e-9, 1))
    keywords = {"method": "tilted", "workers": 1}
    values = [slaq.tail(node, "a", 6.5, rng=seed, **keywords).value for seed in range(16)]
    assert np.mean(values) == pytest.approx(1.5e-18 / 9, rel=0.02, abs=0)


MIXED = named_port("priority", a=(1e-9, slaq.Hyperexponential(mean=1, std=1e4)), b=(1e-10, 1e6))
BLOCKED = named_port("priority", a=(1e-3, Exponential(mean=1e-3)), b=(1e-12, 1000))


@pytest.mark.parametrize(
    ("node", "delay", "method", "truth"),
    [
        # Only a packet that comes in the first millionth of another's service waits so long.
        pytest.param(
            named_port("preemptive", a=(1e-9, 1)), 1 - 1e-6, "tilted", EPS, id="just begun"
        ),
        pytest.param(MIXED, 999_994.95, "tilted", 1e-9, id="two paths"),
        pytest.param(BLOCKED, 0.03, "switching", 1e-9, id="blocked"),
    ],
)
def test_a_missed_path_is_never_confident(node, delay, method, truth, limit_work):
    keywords = {"metric": "wait", "method": method, "rtol": 0.1, **SEEDED, **limit_work(2e5)}
    assert_out_of_reach(slaq.tail(node, "a", delay, **keywords), truth)


def test_a_thin_class_that_is_mostly_dropped(limit_work):
    node = named_port(a=(1e-9, UNIT), b=(10, UNIT), buffer=0)
    keywords = {"method": "tilted", "rtol": 0.1, **SEEDED, **limit_work(1e7)}
    assert_out_of_reach(slaq.tail(node, "a", -math.log(1e-3), **keywords), 1e-3)


@pytest.mark.parametrize(("rate", "size"), [(1e-20, 1e11), (1e-13, 1e6)])
def test_a_mean_wait_that_unseen_big_jumps_add_to(rate, size, limit_work):
    node = named_port(a=(0.5, UNIT), b=(rate, size))
    result = slaq.mean(node, "a", metric="wait", method="naive", **SEEDED, **limit_work(2e7))
    assert_out_of_reach(result, 1 + rate * size**2)


@pytest.mark.parametrize("hops", [16, 64])
def test_long_lines(hops, limit_work):
    network = Line(hops, equal=True, cross=True).network
    right(slaq.mean(network, "through", rtol=0.05, **SEEDED, **limit_work(1e8)), 2 * hops)
    assert slaq.simulate(network, 2000, rng=1)["through"].departures


def test_a_long_line_is_out_of_reach_of_a_short_run(limit_work):
    line = Line(16, equal=True, cross=True)
    result = slaq.quantile(line.network, "through", eps=1e-9, **SEEDED, **limit_work(1e4))
    assert_out_of_reach(result, line.quantile(1e-9))


@pytest.mark.parametrize("hops", [1, 2])
def test_links_that_dwarf_the_queueing(hops):
    def line(service):
        names = ["x", "y"][:hops]
        size = Exponential(mean=service)
        through = TrafficClass("a", arrivals=0.5 / service, size=size, route=names)
        return Network([Hop(name, delay=1e12) for name in names], [through], redraw_sizes=True)

    right(slaq.mean(line(1), "a", metric="wait", rtol=0.05, **SEEDED), hops)
    with pytest.raises(ModelError, match="lost to rounding"):
        slaq.tail(line(1e-9), "a", hops * 1e12 + 1e-7, **SEEDED)
    with pytest.raises(ModelError, match="lost to rounding"):
        slaq.loss(line(1e-9), "a", deadline=hops * 1e12 + 1e-7, **SEEDED)


def test_a_window_of_too_many_packets_is_warned_of(limit_work, monkeypatch):
    monkeypatch.setattr("slaq.estimation.tilted.law.topology.MOST_WINDOW", 1e4)  # it needs 1e12
    classes = [
        TrafficClass("a", arrivals=slaq.Periodic(rate=0.3), size=UNIT, route=["x", "y"]),
        TrafficClass("b", arrivals=3e-13, size=Exponential(mean=1e12), route=["x", "y"]),
    ]
    network = Network([Hop("x"), Hop("y")], classes)
    result = slaq.quantile(network, "a", eps=1e-9, **SEEDED, **limit_work(1e6))
    assert "too many to simulate" in " ".join(result.warnings)
    # A long packet is in service 0.3 of the time, so the quantile is above its mean.
    assert not result.converged and result.ci.low < 1e12 and result.ci.high == math.inf


def test_a_backlog_beside_a_fast_node_counts_as_work():
    # The clocks are set back at each arrival, and with them every packet that waits.
    overload = TrafficClass("a", arrivals=2, size=1, route=["x", "y"])
    network = Network([Hop("x", buffer=2_000_000), Hop("y", rate=1e9)], [overload])
    simulator = _core.NetworkSimulator(Route(network, None).spec, lambda: True)
    counts, *_ = simulator.census(np.ones(3, np.uint64), 20_000, 1.0, 1)
    assert counts[0, 0] < 10_000
    with pytest.raises(ModelError, match="too slow"):
        slaq.simulate(network, rng=1)


def test_buffers_that_outgrow_memory():
    classes = [TrafficClass(name, arrivals=1e9, size=1, buffer=2_000_000) for name in "abc"]
    with pytest.raises(ModelError, match="packets wait at once"):
        slaq.mean(Node(classes, scheduler="priority"), "c", **SEEDED)

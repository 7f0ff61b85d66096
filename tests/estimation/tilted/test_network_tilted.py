"""`tilted` along a route, against Jackson's formula and against plain simulation."""

import numpy as np
import pytest
from closed_forms import mmck_loss
from lines import SIZE, Line
from paths import DELAYS, EXP, GAPS, LOSSES, hops, pair, poisson
from ports import SURE, assert_covers, assert_out_of_reach

import slaq
from slaq import Hop


def z_score(first, second):
    assert first.converged and second.converged  # an open interval would agree with anything
    errors = [(item.ci.high - item.ci.low) / 4 / item.value for item in (first, second)]
    return np.log(first.value / second.value) / np.hypot(*errors)


@pytest.mark.parametrize(
    "line", [Line(2, True, False), Line(3, True, True), Line(3, False, True, load=0.2)], ids=str
)
def test_one_in_a_billion_along_a_line(line):
    result = slaq.quantile(line.network, "through", eps=1e-9, rtol=0.02, confidence=0.999, rng=1)
    assert result.method == "tilted" and result.converged and not result.warnings
    assert result.ci.low < line.quantile(1e-9) < result.ci.high
    # Given their sum, independent exponentials with nearly equal rates split it evenly.
    slowest = line.decays == line.decays.min()
    shares = np.array(list(result.hop_shares.values()))
    assert shares.sum() == pytest.approx(1)
    assert shares[slowest] == pytest.approx(shares[slowest].mean(), abs=0.07)
    means = 1 / (line.decays[~slowest] - line.decays.min())
    assert shares[~slowest] == pytest.approx(means / result.value, abs=0.03)


# One of each kind; benchmarks/networks.py runs them all.
@pytest.mark.parametrize(
    "name",
    [
        "PQ+DRR, video, cross traffic",
        "FIFO, exponential sizes kept",
        "blocked by long packets",
        "pre-empted",
        "WFQ",
        "two servers",
        "on-off target",
        "on-off cross traffic",
        "periodic target",
        "capped Pareto cross traffic",
        "fed by slow links, and overtaken",
    ],
)
def test_agrees_with_plain_simulation(name):
    network, target = DELAYS[name]
    summary = slaq.simulate(network, 100_000, rng=0)[target]
    beyond = np.cumsum(summary.histogram[::-1])[::-1] / summary.departures
    delay = summary.edges[np.count_nonzero(beyond > 0.03)]
    naive = slaq.tail(network, target, delay, method="naive", rtol=0.1, rng=1)
    tilted = slaq.tail(network, target, delay, method="tilted", rtol=0.1, rng=1)
    assert abs(z_score(tilted, naive)) < 4
    assert tilted.hop_shares == pytest.approx(naive.hop_shares, abs=0.06)


@pytest.mark.parametrize(
    "network",
    [
        pair(poisson(0.5, EXP), poisson(0.6, EXP), buffer=7),
        pair(poisson(0.7, buffer=5), poisson(1.1), scheduler="drr", quantum=1.5),
        slaq.Network(
            hops(scheduler="priority", buffer=7, overflow="push-out"),
            LOSSES["loss, pushed out"][0].classes,
        ),
    ],
)
def test_losses_agree_with_plain_simulation(network):
    naive = slaq.loss(network, "t", method="naive", rtol=0.1, rng=2)
    tilted = slaq.loss(network, "t", method="tilted", rtol=0.12, rng=2)
    assert abs(z_score(tilted, naive)) < 4
    assert tilted.hop_shares == pytest.approx(naive.hop_shares, abs=0.1)


def test_a_curve_holds_the_truth_from_the_body_on():
    line = Line(2, False, True, load=0.4)
    curve = slaq.tail_curve(line.network, "through", eps=1e-6, rtol=0.05, confidence=0.9999, rng=3)
    truth = np.array([line.tail(delay) for delay in curve.delay])
    assert curve.converged and curve.probability[-1] < 2e-6
    assert ((curve.low <= truth) & (truth <= curve.high)).all()


def test_a_seed_gives_the_same_bits_on_any_number_of_threads():
    network = Line(2, True, True).network
    one, three = (
        slaq.quantile(network, "through", eps=1e-4, cycles=3000, rng=4, workers=n) for n in (1, 3)
    )
    assert one == three and one.method == "tilted"


def test_what_is_far_too_rare_gets_a_bound():
    far = slaq.tail(Line(2, False, False, 0.1).network, "through", 1e5, rng=5)
    assert not far.converged and far.ci.low == 0 < far.ci.high < 1e-20  # a sampled bound
    roomy = slaq.loss(pair(poisson(0.5), poisson(0.5), buffer=100_000), "t", rng=5)
    assert not roomy.converged and roomy.ci == (0, 1e-30)


def test_a_hurried_run_is_warned_of(limit_work):
    line = Line(3, True, True)
    result = slaq.quantile(line.network, "through", eps=1e-12, rng=5, **limit_work(1e4))
    assert_out_of_reach(result, line.quantile(1e-12))


def test_periodic_streams_line_up_along_a_route():
    # It meets one stream at each node, and waits for the rest of its packet a quarter of the time.
    # Three such waits are uniform, and fall short of 3 by less than x with probability x**3 / 6.
    periodic = poisson(slaq.Periodic(period=4), 1)
    result = slaq.tail(pair(periodic, periodic), "t", 5.5, method="tilted", rtol=0.2, **SURE)
    assert_covers(result, 0.5**3 / 6 / 4**3)


def two_nodes(classes, a=None, b=None, more=(), redraw=True):
    nodes = [Hop("a", **a or {}), Hop("b", **b or {}), *more]
    return slaq.Network(nodes, classes, redraw_sizes=redraw)


def stream(name, rate, route, **more):
    return slaq.TrafficClass(name, **{"size": SIZE, **more}, arrivals=rate, route=list(route))


TRAPS = {
    "a feeder of two steps keeps running": (
        two_nodes(
            [
                stream("t", 0.1, "ab", priority=2),
                stream("u", 0.05, "xa"),
                stream("v", 0.5, "xb", priority=1),
            ],
            a={"rate": 4},
            b={"scheduler": "priority"},
            more=[Hop("x", rate=4)],
        ),
        20,
    ),
    "a thin class at a lossy node counts its delivered packets": (
        two_nodes([stream("t", 1e-2, "ab"), stream("v", 1.5, "a")], a={"buffer": 5}),
        10,
    ),
    "a renewal target's gaps may round to nothing": (
        two_nodes([stream("t", slaq.Renewal(gap=slaq.Gamma(mean=20, shape=0.05)), "ab", size=1)]),
        2.5,
    ),
    "a renewal target shares its first node with a feeder": (
        two_nodes([stream("t", GAPS, "ab", size=0.5), stream("u", 0.3, "xa")], more=[Hop("x")]),
        8,
    ),
}


@pytest.mark.parametrize("name", TRAPS)
def test_traps(name):
    network, delay = TRAPS[name]
    rtol = 0.02 if delay < 3 else 0.08
    naive = slaq.tail(network, "t", delay, method="naive", rtol=rtol, rng=6)
    tilted = slaq.tail(network, "t", delay, method="tilted", rtol=rtol, rng=6)
    assert abs(z_score(tilted, naive)) < 4


def test_nodes_that_a_dropped_tag_never_reaches_do_not_weigh():
    classes = [stream("t", 0.1, "ab"), stream("w", 0.4, "a"), stream("v", 0.6, "b")]
    result = slaq.loss(two_nodes(classes, {"buffer": 6}, {"buffer": 10}), "t", rtol=0.03, rng=7)
    assert result.value * result.hop_shares["a"] == pytest.approx(mmck_loss(0.5, 1, 6), rel=0.08)


def thin_across(*buffers):
    """A class so thin that each node is the M/M/1/K queue of its own cross traffic."""
    names = "abc"[: len(buffers)]
    nodes = [slaq.Hop(name, buffer=buffer) for name, buffer in zip(names, buffers, strict=True)]
    return slaq.Network(nodes, [stream("t", 1e-6, names), *(stream(x, 0.3, x) for x in names)])


@pytest.mark.parametrize("buffers", [(14, 12, 13), (12, 40, 13)])
def test_a_loss_is_the_sum_of_those_at_the_nodes(buffers):
    parts = np.array([mmck_loss(0.3, 1, buffer) for buffer in buffers])
    result = slaq.loss(thin_across(*buffers), "t", rtol=0.2, confidence=0.9999, rng=1)
    assert result.converged and result.ci.low < parts.sum() < result.ci.high
    assert list(result.hop_shares.values()) == pytest.approx(parts / parts.sum(), abs=0.08)


def test_a_loss_at_several_nodes_takes_the_cycles_that_were_asked_for():
    one, two = (slaq.loss(thin_across(8, 9), "t", cycles=777, rng=2, workers=n) for n in (1, 2))
    assert one == two and one.cycles == 777


def test_a_buffer_that_cannot_fill_adds_no_doubt():
    nodes = [slaq.Hop("a", buffer=10), slaq.Hop("b", buffer=2)]
    network = slaq.Network(nodes, [slaq.TrafficClass("t", arrivals=0.4, size=1, route=["a", "b"])])
    result = slaq.loss(network, "t", rtol=0.2, confidence=0.9999, rng=3)
    assert result.converged and result.hop_shares == {"a": 1, "b": 0}
    alone = slaq.loss(network.node("a"), "t", rng=3)  # by the fast path
    assert result.ci.low < alone.value < result.ci.high


def test_a_node_that_shows_no_drops_warns_and_leaves_the_others_their_probes():
    nodes = [slaq.Hop("a", buffer=10), slaq.Hop("b", buffer=0)]  # each comes as the last is done
    network = slaq.Network(nodes, [slaq.TrafficClass("t", arrivals=0.4, size=1, route=["a", "b"])])
    alone = slaq.loss(network.node("a"), "t", rng=3)
    result = slaq.loss(network, "t", cycles=20_000, rng=3)
    assert not result.converged and result.value == pytest.approx(alone.value, rel=0.4)


def test_a_loss_keeps_its_cycles_when_the_work_is_cut_short(limit_work):
    limit_work(1.2e7)
    result = slaq.loss(thin_across(8, 9), "t", cycles=10**7, rng=2)
    assert 0 < result.cycles < 10**7
    assert result.value == pytest.approx(mmck_loss(0.3, 1, 8) + mmck_loss(0.3, 1, 9), rel=0.2)


def test_a_very_long_gap_keeps_its_weight():
    gaps = slaq.Renewal(gap=slaq.Hyperexponential(means=[4, 4000], weights=[0.99, 0.01]))
    network = two_nodes([stream("t", 0.3, "ab"), stream("x", gaps, "a")], b={"rate": 1000})
    options = {"rtol": 0.3, "rng": 8}
    alone = slaq.tail(network.node("a"), "t", 25, **options)
    assert 0.5 < slaq.tail(network, "t", 25, **options).value / alone.value < 2


def test_losses_at_the_edges():
    classes = [stream("h", 0.4, "a"), stream("t", 0.05, "ab"), stream("v", 0.3, "b")]
    behind = two_nodes(classes, {"scheduler": "priority"}, {"buffer": 12})
    assert 3e-7 < slaq.loss(behind, "t", rtol=0.3, rng=1).value < 3e-6
    no_room = two_nodes(classes[1:], b={"buffer": 0, "delay": 5})
    assert slaq.loss(no_room, "t", rng=9).value == pytest.approx(0.35 / 1.35, rel=0.1)
    assert slaq.tail(no_room, "t", 3, rng=9).value == 1
    assert slaq.loss(no_room, "v", deadline=3, method="naive", rng=9).value == pytest.approx(1)


def test_a_policer_leaves_no_way_to_tilt():
    classes = [stream("t", 0.1, "b", size=0.2), stream("x", 1, "ab", size=1.5)]
    network = two_nodes(classes, {"rate": 0.3, "buffer": 20}, redraw=False)
    naive = slaq.tail(network, "t", 1, method="naive", rtol=0.1, rng=10)
    tilted = slaq.tail(network, "t", 1, method="tilted", rtol=0.1, rng=10)
    assert abs(z_score(tilted, naive)) < 4

"""`tilted` along many kinds of route, against closed forms and against plain simulation."""

import numpy as np
import pytest

import slaq
from reference.closed_forms import mmck_loss
from slaq import Hop
from support.lines import Line
from support.networks import (
    DELAYS,
    EXP,
    GAPS,
    LOSSES,
    hops,
    pair,
    poisson,
    stream,
    thin_across,
    two_nodes,
)
from support.ports import z_score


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


def test_a_very_long_gap_keeps_its_weight():
    gaps = slaq.Renewal(gap=slaq.Hyperexponential(means=[4, 4000], weights=[0.99, 0.01]))
    network = two_nodes([stream("t", 0.3, "ab"), stream("x", gaps, "a")], b={"rate": 1000})
    options = {"rtol": 0.3, "rng": 8}
    alone = slaq.tail(network.node("a"), "t", 25, **options)
    assert 0.5 < slaq.tail(network, "t", 25, **options).value / alone.value < 2


def test_a_policer_leaves_nothing_to_tilt():
    classes = [stream("t", 0.1, "b", size=0.2), stream("x", 1, "ab", size=1.5)]
    network = two_nodes(classes, {"rate": 0.3, "buffer": 20}, redraw=False)
    naive = slaq.tail(network, "t", 1, method="naive", rtol=0.1, rng=10)
    tilted = slaq.tail(network, "t", 1, method="tilted", rtol=0.1, rng=10)
    assert abs(z_score(tilted, naive)) < 4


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


@pytest.mark.parametrize("buffers", [(14, 12, 13), (12, 40, 13)])
def test_a_loss_is_the_sum_of_those_at_the_nodes(buffers):
    parts = np.array([mmck_loss(0.3, 1, buffer) for buffer in buffers])
    result = slaq.loss(thin_across(*buffers), "t", rtol=0.2, confidence=0.9999, rng=1)
    assert result.converged and result.ci.low < parts.sum() < result.ci.high
    assert list(result.hop_shares.values()) == pytest.approx(parts / parts.sum(), abs=0.08)


@pytest.mark.parametrize("places", [7, 13])
def test_a_drop_on_the_release_of_what_an_earlier_node_held_back(places):
    classes = [
        slaq.TrafficClass("ahead", arrivals=0.05, size=9.871, route=["x"]),
        slaq.TrafficClass("held", arrivals=slaq.Periodic(period=10), size=1, route=["x", "y"]),
    ]
    hops = [slaq.Hop("x", scheduler="priority"), slaq.Hop("y", rate=0.2137, buffer=places)]
    model = slaq.Network(hops, classes)
    plain, tilted = (
        slaq.loss(model, "held", method=method, rtol=0.07, confidence=0.999, rng=1)
        for method in ("naive", "tilted")
    )
    assert plain.converged and tilted.converged
    assert tilted.ci.low < plain.ci.high and plain.ci.low < tilted.ci.high


@pytest.mark.parametrize("delay", [6, 12])
def test_a_wait_behind_cross_traffic_that_another_node_held_back(delay):
    classes = [
        slaq.TrafficClass("ahead", arrivals=0.05, size=9.871, route=["x"]),
        slaq.TrafficClass("held", arrivals=slaq.Periodic(period=10), size=1, route=["x", "y"]),
        slaq.TrafficClass("t", arrivals=0.05, size=0.1, route=["y"]),
    ]
    model = slaq.Network([slaq.Hop("x", scheduler="priority"), slaq.Hop("y", rate=0.5)], classes)
    options = {"metric": "wait", "rtol": 0.12, "confidence": 0.999, "rng": 1}
    plain, tilted = (slaq.tail(model, "t", delay, method=x, **options) for x in ("naive", "tilted"))
    assert plain.converged and tilted.converged
    assert tilted.ci.low < plain.ci.high and plain.ci.low < tilted.ci.high


def test_a_curve_holds_the_truth_from_the_body_on():
    line = Line(2, False, True, load=0.4)
    curve = slaq.tail_curve(line.network, "through", eps=1e-6, rtol=0.05, confidence=0.9999, rng=3)
    truth = np.array([line.tail(delay) for delay in curve.delay])
    assert curve.converged and curve.probability[-1] < 2e-6
    assert ((curve.low <= truth) & (truth <= curve.high)).all()

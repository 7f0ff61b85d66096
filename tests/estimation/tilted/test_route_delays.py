"""Delays by `tilted` along a route, against Jackson's formula and against plain simulation."""

import numpy as np
import pytest

import slaq
from slaq import Hop
from support.lines import Line
from support.networks import DELAYS, GAPS, pair, poisson, stream, two_nodes
from support.ports import SURE, assert_covers, assert_out_of_reach, z_score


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


def test_a_curve_holds_the_truth_from_the_body_on():
    line = Line(2, False, True, load=0.4)
    curve = slaq.tail_curve(line.network, "through", eps=1e-6, rtol=0.05, confidence=0.9999, rng=3)
    truth = np.array([line.tail(delay) for delay in curve.delay])
    assert curve.converged and curve.probability[-1] < 2e-6
    assert ((curve.low <= truth) & (truth <= curve.high)).all()


@pytest.mark.usefixtures("short_runs")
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

"""`tilted` along a route, against Jackson's formula and against plain simulation."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from lines import Line
from paths import BACKHAUL, DELAYS, EXP, LOSSES, hops, pair, poisson
from scipy import stats

import slaq


def z_score(first, second):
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


def test_coverage_and_bias_over_many_seeds():
    line, seeds = Line(2, True, True, load=0.4), range(40)
    delay = line.quantile(1e-4)

    def run(seed):
        return slaq.tail(line.network, "through", delay, rtol=0.2, rng=seed, workers=1)

    with ThreadPoolExecutor(2) as pool:
        results = list(pool.map(run, seeds))
    covered = sum(item.ci.low < 1e-4 < item.ci.high for item in results)
    assert covered >= stats.binom.ppf(0.002, len(seeds), 0.95)
    assert stats.ttest_1samp([item.value for item in results], 1e-4).pvalue > 0.002


@pytest.mark.parametrize("name", DELAYS)
def test_agrees_with_plain_simulation(name):
    network, target = DELAYS[name]
    summary = slaq.simulate(network, 100_000, rng=0)[target]
    beyond = np.cumsum(summary.histogram[::-1])[::-1] / summary.departures
    delay = summary.edges[np.count_nonzero(beyond > 0.03)]
    naive = slaq.tail(network, target, delay, method="naive", rtol=0.1, rng=1)
    tilted = slaq.tail(network, target, delay, rtol=0.1, rng=1)
    assert tilted.converged and abs(z_score(tilted, naive)) < 4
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
    tilted = slaq.loss(network, "t", rtol=0.12, rng=2)
    assert tilted.converged and abs(z_score(tilted, naive)) < 4
    assert tilted.hop_shares == pytest.approx(naive.hop_shares, abs=0.1)


def test_a_curve_holds_the_truth_from_the_body_on():
    line = Line(2, False, True, load=0.4)
    curve = slaq.tail_curve(line.network, "through", eps=1e-6, rtol=0.05, confidence=0.9999, rng=3)
    truth = np.array([line.tail(delay) for delay in curve.delay])
    assert curve.converged and curve.probability[-1] < 2e-6
    assert ((curve.low <= truth) & (truth <= curve.high)).all()


def test_a_seed_gives_the_same_bits_on_any_number_of_threads():
    results = [
        slaq.quantile(BACKHAUL, "video", eps=1e-4, cycles=300, rng=4, workers=n) for n in (1, 3)
    ]
    assert results[0] == results[1]


def test_what_is_out_of_reach_gets_a_bound_or_a_warning():
    line = Line(2, True, False).network
    far = slaq.tail(line, "through", 1e5)
    assert not far.converged and far.ci == (0, 1e-30)
    roomy = slaq.loss(pair(poisson(0.5), poisson(0.5), buffer=100_000), "t")
    assert not roomy.converged and roomy.ci == (0, 1e-30)
    periodic = poisson(slaq.Periodic(period=4), 1)
    aligned = slaq.quantile(pair(periodic, periodic), "t", 0.99, cycles=100, rng=5)
    assert not aligned.converged and "periodic streams line up" in aligned.warnings[-1]
    hurried = slaq.quantile(BACKHAUL, "urllc", eps=1e-12, max_time=0.05, rng=5)
    assert not hurried.converged and hurried.warnings

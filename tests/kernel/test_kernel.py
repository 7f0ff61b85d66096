"""The kernel's parts, through _kernel/test_hooks.pxi."""

import numpy as np
import pytest
from scipy import integrate, stats

import slaq
from slaq import _core

pytestmark = pytest.mark.filterwarnings("error")

WORDS = np.random.SeedSequence(1).generate_state(3, np.uint64)
RARE = 1e-4  # the chance that a right sampler fails a test
SMOOTH = [
    slaq.Exponential(mean=2),
    slaq.Gamma(mean=2, shape=0.3),
    slaq.Gamma(mean=2, shape=1),
    slaq.Gamma(mean=2, shape=7.5),
    slaq.Hyperexponential(means=[0.5, 2, 6], weights=[6, 3, 1]),
]
DISCRETE = slaq.Discrete(values=[5, 1, 2, 9, 3], weights=[1, 7, 4, 0, 0.1])


def assert_follows(draws, survival, points):
    """Compare the counts between rising points with a survival function."""
    shares = -np.diff([1, *survival(points), 0])
    counts = np.bincount(np.searchsorted(points, draws), minlength=len(shares))
    assert stats.chisquare(counts, shares * len(draws)).pvalue > RARE


@pytest.mark.parametrize("seed", [0, 1, 2**100])
def test_stream_is_numpys_sfc64(seed):
    words = np.random.SeedSequence(seed).generate_state(3, np.uint64)
    assert _core._raw_stream(words, 1000) == np.random.SFC64(seed).random_raw(1000).tolist()


@pytest.mark.parametrize("law", SMOOTH, ids=repr)
def test_draws(law):
    draws = _core._draws(law.sampler(), WORDS, 100_000)
    assert stats.kstest(draws, lambda x: 1 - law.survival(x)).pvalue > RARE
    assert abs(np.corrcoef(draws[1:], draws[:-1])[0, 1]) < 4.5 / np.sqrt(len(draws))


def test_ziggurat_body_and_tail():
    law = slaq.Exponential(mean=1)
    draws = _core._draws(law.sampler(), WORDS, 2_000_000)
    assert_follows(draws, law.survival, -np.log(np.linspace(1, 0, 1001)[1:-1]))
    base = 7.69711747013105  # where the layers end
    assert_follows(draws, law.survival, np.array([6, 7, base, 8, 9, 10, 11]))
    assert stats.kstest(draws[draws > base] - base, "expon").pvalue > RARE


@pytest.mark.parametrize("part", [-1, 0.3, 0.8])
@pytest.mark.parametrize("law", SMOOTH, ids=repr)
def test_tilted_draws(law, part):
    theta = part * law.tail_rate

    def survival(x):  # by parts, from the true survival function alone
        below = integrate.quad(lambda y: np.exp(theta * y) * law.survival(y), 0, x)[0]
        mass = 1 - np.exp(theta * x) * law.survival(x) + theta * below
        return 1 - mass / (1 + law.mgf_minus_one(theta))

    draws = _core._draws(law.sampler(theta), WORDS, 50_000)
    points = law.mgf_slope(theta) / (1 + law.mgf_minus_one(theta)) * np.linspace(0.4, 2.2, 7)
    assert_follows(draws, np.vectorize(survival), points)


@pytest.mark.parametrize("theta", [0, 0.7])
def test_discrete_draws(theta):
    draws = _core._draws(DISCRETE.sampler(theta), WORDS, 100_000)
    values, counts = np.unique(draws, return_counts=True)
    assert values.tolist() == [1, 2, 3, 5]
    weights = np.array([7, 4, 0.1, 1]) * np.exp(theta * values)
    assert stats.chisquare(counts, weights / weights.sum() * len(draws)).pvalue > RARE


@pytest.mark.parametrize("between", [None, (1, 3)])
def test_constant_draws(between):
    assert set(_core._draws(slaq.Constant(value=3).sampler(0.5), WORDS, 10, between)) == {3}


@pytest.mark.parametrize("between", [(0.5, 1), (1, 3), (40, 44)])
@pytest.mark.parametrize("law", SMOOTH, ids=repr)
def test_draws_between(law, between):
    draws = _core._draws(law.sampler(), WORDS, 20_000, between)
    assert between[0] < draws.min() and draws.max() <= between[1]
    top, bottom = law.survival(between)
    assert stats.kstest((top - law.survival(draws)) / (top - bottom), "uniform").pvalue > RARE


def test_discrete_draws_between_are_open_on_the_left():
    draws = _core._draws(DISCRETE.sampler(), WORDS, 50_000, (1, 5))
    values, counts = np.unique(draws, return_counts=True)
    assert values.tolist() == [2, 3, 5]
    assert stats.chisquare(counts, np.array([4, 0.1, 1]) / 5.1 * len(draws)).pvalue > RARE


@pytest.mark.parametrize("count", [1, 2, 3, 10, 257])
def test_calendar_orders_by_time_then_insertion(count):
    rng = np.random.default_rng(count)
    times = rng.integers(0, 1 + count // 3, count).astype(float)
    order = np.argsort(times, kind="stable").tolist()
    assert _core._calendar_order(times, []) == order
    for _ in range(20):
        places = [int(rng.integers(count - i)) for i in range(count // 2)]
        rest = _core._calendar_order(times, places)
        assert len(rest) == count - len(places)
        assert rest == [index for index in order if index in rest]


@pytest.mark.parametrize(
    "edges",
    [
        [0.0],
        [3.0],
        [0.0, 1.0],
        np.append(0, np.geomspace(1e-12, 1e12, 500)),
        np.linspace(1, 1.001, 3000),
        1 + np.arange(128) / 64,
        [0.0, np.nextafter(2, 0), 2.0, 1e300],
    ],
)
def test_bins_match_searchsorted(edges):
    edges = np.array(edges)
    spread = 10 ** np.random.default_rng(1).uniform(-14, 14, 2000)
    near = [edges, np.nextafter(edges, 0), np.nextafter(edges, np.inf)]
    delays = np.concatenate([*near, spread, [0, 5e-324, 1e308]])
    assert _core._bins_of(edges, delays) == np.searchsorted(edges, delays).tolist()


def test_quick_exp():
    points = np.append(np.random.default_rng(1).uniform(-300, 300, 20_000), [-300, 1e-20, 300])
    np.testing.assert_allclose([_core._quick_exp(x) for x in points], np.exp(points), rtol=1e-13)
    assert _core._quick_exp(0) == 1
    for sign in (-1, 1):
        assert _core._quick_exp(sign * np.inf) == _core._quick_exp(sign * 300)

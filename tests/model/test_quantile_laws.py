"""Uniform, lognormal, Weibull and Pareto sizes, against SciPy's laws."""

import dataclasses
import math
import pickle

import numpy as np
import pytest
from scipy import integrate, stats

import slaq
from slaq import _core

pytestmark = pytest.mark.filterwarnings("error")

WORDS = np.random.SeedSequence(1).generate_state(3, np.uint64)
RARE = 1e-4  # the chance that a right sampler fails a test
PAIRS = [
    (slaq.Uniform(low=1, high=4), stats.uniform(1, 3)),
    (slaq.Uniform(low=0, high=4, cap=3), stats.uniform(0, 4)),
    (slaq.Lognormal(mean=2, sigma=0.8), stats.lognorm(0.8, scale=2 * math.exp(-0.32))),
    (slaq.Lognormal(mean=2, std=2, cap=6), stats.lognorm(math.log(2) ** 0.5, scale=2**0.5)),
    (slaq.Weibull(mean=2, shape=0.5), stats.weibull_min(0.5)),
    (slaq.Weibull(scale=2, shape=3), stats.weibull_min(3, scale=2)),
    (slaq.Weibull(scale=2, shape=0.7, cap=9), stats.weibull_min(0.7, scale=2)),
    (slaq.Pareto(mean=1.5, shape=3), stats.pareto(3)),
    (slaq.Pareto(scale=1, shape=0.8, cap=20), stats.pareto(0.8)),
]
every_law = pytest.mark.parametrize(("law", "known"), PAIRS, ids=[repr(law) for law, _ in PAIRS])


def expectation(law, known, function, above=0.0):
    """Return E[function(X); X > above] for the capped law, with `above` below the cap."""
    low, high = known.support()
    cap = min(law.cap or math.inf, high)
    body = integrate.quad(lambda x: function(x) * known.pdf(x), max(low, above), cap, limit=200)[0]
    return body + (function(cap) * known.sf(cap) if law.cap else 0)


def assert_follows(draws, points, survival):
    shares = -np.diff([1, *survival, 0])
    counts = np.bincount(np.searchsorted(points, draws), minlength=len(shares))
    assert stats.chisquare(counts, shares * len(draws)).pvalue > RARE


@every_law
def test_moments_and_survival(law, known):
    assert law.mean == pytest.approx(expectation(law, known, lambda x: x))
    assert law.second_moment == pytest.approx(expectation(law, known, lambda x: x * x))
    x = np.array([-1, 0, 0.5, 1, 2.5, 3, 6, 20, 1e3])
    expected = known.sf(x) * (x < (law.cap or math.inf))
    assert law.survival(x) == pytest.approx(expected, rel=1e-9, abs=0)
    assert law.atoms == ((law.cap,) if law.cap else ())


@every_law
def test_draws(law, known):
    draws = _core._draws(law.sampler(), WORDS, 50_000)
    points = known.isf([*np.linspace(0.98, 0.02, 25), 1e-3])
    if law.cap:
        assert draws.max() == law.cap
        points = np.append(points[points < law.cap], np.nextafter(law.cap, 0))
    assert_follows(draws, points, known.sf(points))


@pytest.mark.parametrize("theta", [-0.5, 0.15])
@every_law
def test_tilted_draws(law, known, theta):
    law = law.cut_at(known.isf(math.exp(-6)))

    def weight(x):
        return math.exp(theta * min(x, law.cut))

    total = expectation(law, known, weight)
    assert law.log_mgf(theta) == pytest.approx(math.log(total), abs=1e-6)
    points = [x for x in known.isf([0.9, 0.6, 0.3, 0.12]) if x < (law.cap or math.inf)]
    survival = [expectation(law, known, weight, x) / total for x in points]
    assert_follows(_core._draws(law.sampler(theta), WORDS, 50_000), points, survival)


@pytest.mark.parametrize("tails", [(0.8, 0.3), (1e-8, 1e-10)])
@every_law
def test_draws_between(law, known, tails):
    low, high = known.isf(tails)
    if law.cap and law.cap < low:  # a stratum that ends at the cap takes its atom
        low = known.isf(0.5)
        draws = _core._draws(law.sampler(), WORDS, 10_000, (low, law.cap))
        assert_follows(draws, [np.nextafter(law.cap, 0)], [known.sf(law.cap) / 0.5])
        return
    draws = _core._draws(law.sampler(), WORDS, 10_000, (low, high))
    assert low <= draws.min() and draws.max() <= high
    assert stats.kstest((known.sf(draws) - tails[1]) / -np.diff(tails), "uniform").pvalue > RARE


def test_pareto_moments_may_be_infinite():
    assert slaq.Pareto(mean=1, shape=2).second_moment == math.inf
    assert slaq.Pareto(mean=1, shape=2, cap=100).second_moment < math.inf


def test_a_cap_below_every_size_makes_a_constant():
    law = slaq.Pareto(scale=2, shape=3, cap=1)
    assert (law.mean, law.second_moment) == pytest.approx((1, 1))
    assert set(_core._draws(law.sampler(), WORDS, 100)) == {1}


@pytest.mark.parametrize(
    "law", [*(law for law, _ in PAIRS), slaq.Pareto(mean="1 kB", shape=2, cap="9 kB")], ids=repr
)
def test_picklable_frozen_and_readable(law):
    copy = pickle.loads(pickle.dumps(law))
    assert (copy, hash(copy), copy.mean) == (law, hash(law), law.mean)
    assert copy.dimension == law.dimension
    assert repr(law).startswith(f"{type(law).__name__}(") and f"cap={law.cap!r})" in repr(law)
    with pytest.raises(dataclasses.FrozenInstanceError):
        law.cap = 1


@pytest.mark.parametrize(
    ("law", "keywords", "field"),
    [
        (slaq.Uniform, {"low": 2, "high": 2}, "below"),
        (slaq.Uniform, {"low": -1, "high": 2}, "low"),
        (slaq.Uniform, {"low": 1, "high": "2 B"}, "units"),
        (slaq.Lognormal, {"mean": 1}, "either"),
        (slaq.Lognormal, {"mean": 1, "std": 1, "sigma": 1}, "either"),
        (slaq.Lognormal, {"mean": 1, "sigma": 6}, "sigma"),
        (slaq.Lognormal, {"mean": "1 B", "std": 1}, "units"),
        (slaq.Weibull, {"shape": 1}, "either"),
        (slaq.Weibull, {"mean": 1, "scale": 1, "shape": 1}, "either"),
        (slaq.Weibull, {"mean": 1, "shape": math.nan}, "shape"),
        (slaq.Pareto, {"scale": 1, "shape": 1}, "no mean"),
        (slaq.Pareto, {"mean": 1, "shape": 0.9, "cap": 5}, "no mean"),
        *((slaq.Pareto, {"mean": 1, "shape": 2, "cap": x}, "cap") for x in (0, math.nan, "9 B")),
    ],
)
def test_bad_input(law, keywords, field):
    with pytest.raises(slaq.ModelError, match=field):
        law(**keywords)

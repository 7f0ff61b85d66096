import dataclasses
import math
import pickle

import numpy as np
import pytest
from scipy import integrate

import slaq

pytestmark = pytest.mark.filterwarnings("error")

LAWS = [
    slaq.Constant(value=2),
    slaq.Exponential(mean=2),
    slaq.Gamma(mean=2, shape=0.4),
    slaq.Gamma(mean=2, shape=5),
    slaq.Hyperexponential(means=[1, 4], weights=[3, 1]),
    slaq.Hyperexponential(mean=1, std=2),
    slaq.Discrete(values=[3, 1, 3, 8], weights=[1, 2, 1, 0]),
]


def expectation(law, slope):
    """Return E f(X) - f(0) from the slope of f and the survival function."""
    points = [*law.atoms, 1e-3, 10, 50]
    return integrate.quad(lambda x: slope(x) * law.survival(x), 0, 400, points=points)[0]


@pytest.mark.parametrize("law", LAWS, ids=repr)
def test_moments(law):
    assert law.mean == pytest.approx(expectation(law, lambda x: 1))
    assert law.second_moment == pytest.approx(expectation(law, lambda x: 2 * x))
    assert law.survival([-1, 0]) == pytest.approx([1, 1])


@pytest.mark.parametrize("theta", [-0.5, 0.08])
@pytest.mark.parametrize("law", LAWS, ids=repr)
def test_mgf(law, theta):
    mgf = expectation(law, lambda x: theta * math.exp(theta * x))
    slope = expectation(law, lambda x: (1 + theta * x) * math.exp(theta * x))
    assert law.mgf_minus_one(theta) == pytest.approx(mgf)
    assert law.mgf_slope(theta) == pytest.approx(slope)
    assert law.mgf_minus_one(theta + 1e-9j).imag == pytest.approx(1e-9 * slope, rel=1e-6, abs=0)


@pytest.mark.parametrize("theta", [1e-18, 1e-18j])
@pytest.mark.parametrize("law", LAWS, ids=repr)
def test_mgf_does_not_cancel_near_zero(law, theta):
    assert law.mgf_minus_one(theta) / theta == pytest.approx(law.mean, rel=1e-12)


def test_tail_rates_and_atoms():
    assert [law.tail_rate for law in LAWS[:5]] == [math.inf, 0.5, 0.2, 2.5, 0.25]
    assert [law.atoms for law in (LAWS[0], LAWS[1], LAWS[-1])] == [(2,), (), (1, 3)]


def test_imix():
    assert slaq.IMIX.mean == pytest.approx((7 * 64 + 4 * 594 + 1518) / 12)
    assert slaq.IMIX.survival([63, 64, 594, 1518]) == pytest.approx([1, 5 / 12, 1 / 12, 0])
    assert slaq.TrafficClass("a", arrivals="1 Mbps", size="imix").size == slaq.IMIX


@pytest.mark.parametrize("std", [3, 3.0001, 10, 3e6])
def test_hyperexponential_from_mean_and_std(std):
    law = slaq.Hyperexponential(mean=3, std=std)
    assert law.mean == pytest.approx(3)
    assert math.sqrt(law.second_moment - 9) == pytest.approx(std)
    assert np.multiply(law.means, law.weights) == pytest.approx([1.5, 1.5])


@pytest.mark.parametrize(
    ("law", "keywords", "field"),
    [
        *((slaq.Exponential, {"mean": x}, "mean") for x in (0, -1, math.nan, math.inf, True, None)),
        (slaq.Constant, {"value": "3 Gbps"}, "value"),
        (slaq.Gamma, {"mean": 1, "shape": 1e-9}, "shape"),
        (slaq.Gamma, {"mean": 1, "shape": "2 B"}, "shape"),
        (slaq.Hyperexponential, {"mean": 2, "std": 1}, "std"),
        (slaq.Hyperexponential, {"mean": "2 B", "std": 3}, "units"),
        (slaq.Hyperexponential, {"mean": 2}, "either"),
        (slaq.Hyperexponential, {"means": [1], "weights": [1], "std": 2}, "either"),
        (slaq.Discrete, {"values": []}, "values"),
        (slaq.Discrete, {"values": "12"}, "values"),
        (slaq.Discrete, {"values": np.ones((2, 2))}, "values"),
        (slaq.Discrete, {"values": [1, "2 B"]}, "units"),
        *((slaq.Discrete, {"values": [1, 2], "weights": w}, "weights") for w in ([1], [0, 0])),
        (slaq.Discrete, {"values": [1, 2], "weights": [2, -1]}, "weights"),
    ],
)
def test_bad_input(law, keywords, field):
    with pytest.raises(slaq.ModelError, match=field):
        law(**keywords)


@pytest.mark.parametrize("law", [slaq.Constant, slaq.Exponential, slaq.Discrete])
def test_parameters_are_keyword_only(law):
    with pytest.raises(TypeError):
        law(1)


@pytest.mark.parametrize("law", [*LAWS, slaq.IMIX, slaq.Exponential(mean="1 us")], ids=repr)
def test_picklable_and_frozen(law):
    copy = pickle.loads(pickle.dumps(law))
    assert (copy, hash(copy), copy.mean) == (law, hash(law), law.mean)
    assert copy.dimension == law.dimension
    with pytest.raises(dataclasses.FrozenInstanceError):
        law.mean = 1

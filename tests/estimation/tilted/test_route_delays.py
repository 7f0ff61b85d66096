"""Delays by `tilted` along a route, against closed forms, and when out of reach."""

import pytest

import slaq
from support.lines import Line
from support.networks import pair, poisson
from support.ports import SURE, assert_covers, assert_out_of_reach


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

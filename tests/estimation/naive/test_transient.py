import math

import pytest

import slaq
from support.ports import SURE, assert_agree, assert_covers, port

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize("buffer", [None, 1000])  # Lindley's recursion, and the event loop
@pytest.mark.parametrize("rate", [0.5, 2])
def test_first_packets_of_mm1(rate, buffer):
    p = rate / (1 + rate)  # the chance that an arrival comes before a departure
    model = port([rate], buffer=buffer)
    third, first, second = slaq.transient(model, "0", [3, 1, 2], rtol=0.03, **SURE)
    assert_covers(first, 0)
    assert_covers(second, p)
    assert_covers(third, p * (2 * p + (1 - p) * p) + (1 - p) * p)
    assert (third.n, third.statistic, third.metric) == (3, "transient", "wait")


def test_sojourn_adds_the_service():
    result = slaq.transient(port([1], [1]), "0", 2, metric="sojourn", **SURE)
    assert_covers(result, 1 + math.exp(-1))


def test_two_servers():
    second, third = slaq.transient(port([1], servers=2), "0", [2, 3], rtol=0.05, **SURE)
    assert_covers(second, 0)
    assert_covers(third, 1 / 2 * 1 / 3 * 1 / 2)


def test_only_delivered_packets_count():
    # The third packet finds 0, 1 or 2 with chances 3/8, 3/8 and 1/4, and is dropped at 2.
    assert_covers(slaq.transient(port([1], buffer=1), "0", 3, rtol=0.03, **SURE), 1 / 2)


def test_overloaded_periodic_stream():
    result = slaq.transient(port([slaq.Periodic(period=1)], [1.5]), "0", 11, **SURE)
    assert result.value == pytest.approx(5)


@pytest.mark.parametrize("arrivals", [0.9, slaq.OnOff(rate=0.6, peak=2, burst=4)], ids=repr)
def test_lindley_matches_the_event_loop(arrivals):
    size = slaq.Gamma(mean=1, shape=2)
    lindley = slaq.transient(port([arrivals], [size]), "0", 30, rtol=0.03, **SURE)
    model = port([arrivals, 1e-9], [size, size])
    assert_agree(lindley, slaq.transient(model, "0", 30, rtol=0.03, **{**SURE, "rng": 2}))


def test_cycles_counts_runs_for_any_workers():
    model = port([0.4, 0.4])
    one, two = (slaq.transient(model, "1", 5, cycles=3000, rng=1, workers=n) for n in (1, 2))
    assert one == two and one.cycles == 3000


@pytest.mark.parametrize(
    ("name", "value"),
    [*(("n", x) for x in (0, 1.5, "3", [], 10**10)), ("method", "tilted"), ("target", "x")],
)
def test_bad_argument(name, value):
    with pytest.raises(slaq.ModelError):
        slaq.transient(**{"model": port([0.5]), "target": "0", "n": 2, name: value})

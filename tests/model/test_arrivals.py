import dataclasses
import itertools
import math
import pickle

import numpy as np
import pytest

from slaq.model.arrivals import MMPP, OnOff, Periodic, Poisson, Renewal, as_arrivals
from slaq.model.distributions import Constant, Gamma
from slaq.model.errors import ModelError
from slaq.model.node import Node, TrafficClass

FLIP = [[-1, 1], [3, -3]]


def carry(arrivals, size=1, **settings):
    return Node([TrafficClass("a", arrivals=arrivals, size=size)], **settings)


@pytest.mark.parametrize(
    ("name", "process", "keywords", "packet_rate"),
    [
        ("poisson", Poisson, {"rate": "8 kbps"}, 10),
        ("MMPP", MMPP, {"rates": [1, 5], "generator": FLIP}, 2),
        ("mmpp", MMPP, {"rates": [0, "32 kbps"], "generator": [["-1 /s", "1 /s"], [3, -3]]}, 10),
        ("mmpp", MMPP, {"rates": np.array([2]), "generator": np.zeros((1, 1))}, 2),
        ("on-off", OnOff, {"rate": 1, "peak": 4, "burst": "2.5 packets"}, 1),
        ("onoff", OnOff, {"rate": "8 kbps", "peak": "1 Mbps", "burst": "3 kB"}, 10),
        ("renewal", Renewal, {"gap": Gamma(mean="2 ms", shape=4)}, 500),
        ("renewal", Renewal, {"gap": 4}, 0.25),
        ("periodic", Periodic, {"rate": "8 kbps"}, 10),
        ("periodic", Periodic, {"period": "20 ms"}, 50),
    ],
)
def test_processes_are_immutable_values(name, process, keywords, packet_rate):
    source = process(**keywords)
    assert source.packet_rate(100) == pytest.approx(packet_rate, rel=1e-14)
    twins = [
        as_arrivals({"process": name, **keywords}, "arrivals"),
        pickle.loads(pickle.dumps(source)),
        eval(repr(source), {process.__name__: process, "Gamma": Gamma, "Constant": Constant}),
    ]
    for twin in twins:
        assert (twin, hash(twin), twin.dimension) == (source, hash(source), source.dimension)
    with pytest.raises(dataclasses.FrozenInstanceError):
        source.rate = 1


@pytest.mark.parametrize("burst", [20, "20 packets", "20 kB", "0.16 ms"])
def test_each_form_of_burst_gives_the_same_source(burst):
    rates, generator = OnOff(rate="200 Mbps", peak="1 Gbps", burst=burst).modulation(1000)
    assert rates.tolist() == [0, 125_000]
    assert generator == pytest.approx(np.array([[-1562.5, 1562.5], [6250, -6250]]))


def test_a_burst_of_bytes_is_not_one_of_packets():
    source = OnOff(rate="1 pps", peak="2 pps", burst=20)
    assert dataclasses.replace(source, burst="20 B") != source


def test_rows_sum_to_exactly_zero_and_the_mean_rate_is_stationary():
    rng = np.random.default_rng(1)
    given = rng.lognormal(0, 2, (32, 32))
    np.fill_diagonal(given, 0)
    np.fill_diagonal(given, -given.sum(axis=1) * (1 + 1e-7))
    source = MMPP(rates=rng.random(32), generator=given)
    rates, generator = source.modulation(1)
    assert not generator.sum(axis=1).any()
    assert not any(map(math.fsum, generator))
    assert generator == pytest.approx(given, rel=1e-6)
    times = np.linalg.solve(np.vstack([generator.T[1:], np.ones(32)]), np.eye(32)[-1])
    assert source.rate == pytest.approx(times @ rates, rel=1e-10)


def test_phases_whose_frequencies_span_more_than_a_float():
    generator = np.diag([1e11] * 31, 1) + np.diag([1.0] * 31, -1)
    generator -= np.diag(generator.sum(axis=1))
    assert MMPP(rates=range(32), generator=generator).rate == pytest.approx(31)


def test_gaps():
    assert Periodic(period=49).gaps(1) == Constant(value=49)
    assert Periodic(rate=4).gaps(100) == Constant(value=0.25)
    gaps = Periodic(rate="64 kbps").gaps(160)
    assert (gaps, gaps.dimension) == (Constant(value="20 ms"), "time")
    assert Renewal(gap={"dist": "gamma", "mean": 2, "shape": 3}).gaps(1) == Gamma(mean=2, shape=3)


@pytest.mark.parametrize(
    ("rates", "generator", "message"),
    [
        (3, FLIP, "rates = 3 must be a list"),
        (itertools.count(), FLIP, "from 1 to 32"),
        ([0, 0], FLIP, "all 0"),
        ([1, -1], FLIP, "0 or more"),
        (["1 pps", "1 bps"], FLIP, "mix units"),
        (["1 pps", 1], FLIP, "mix units"),
        ([1, 2], np.array(1.0), "must be a list"),
        ([1, 2], [[0]], "needs 2 rows"),
        ([1, 2], [1, 2], "row 1: .* must be a list"),
        ([1, 2], [[-1, 1], [0]], "row 2: .* needs 2 entries"),
        ([1, 2], [[0.9, 0.1], [0.5, 0.5]], "entry 1 must be -0.1 and not 0.9"),
        ([1, 2], [[1, -1], [1, -1]], "entry 2 = -1 must be 0 or more"),
        ([1, 2], [[math.nan, 1], [1, -1]], "finite"),
        ([1, 2], [["-1 /s", "1 /s"], [1, -1]], "mixed units"),
        ([1, 2], [[-1, 1], [0, 0]], "from phase 2 to phase 1"),
        ([1, 2, 3], [[-1, 1, 1e-20], [1, -1, 0], [1, 0, -1]], "differ more than"),
    ],
)
def test_bad_mmpps_are_refused(rates, generator, message):
    with pytest.raises(ModelError, match=message):
        MMPP(rates=rates, generator=generator)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: OnOff(rate=2, peak=2, burst=5), "must be above the mean"),
        (lambda: OnOff(rate="1 pps", peak="1 Gbps", burst=5), "mix units"),
        (lambda: OnOff(rate=1, peak=2, burst="1 ms"), "mixed units: burst"),
        (lambda: OnOff(rate=1, peak=2, burst=0), "burst = 0"),
        (lambda: Renewal(gap="imix"), "must be a time"),
        (lambda: Periodic(), "either rate or period"),
        (lambda: Periodic(rate=1, period=1), "either rate or period"),
        (lambda: carry({"process": "mmpp", "rates": [1]}), "'generator' is missing"),
        (lambda: carry({"rate": 1, "peak": 2, "burst": 3}), 'add process = "on-off"'),
        (lambda: carry(Gamma(mean=1, shape=2)), "use Renewal"),
        (lambda: carry(Renewal(gap="1 ms")), "mixed units"),
        (lambda: carry(Periodic(rate="1 Mbps"), "1 us"), "give a packet rate"),
        (lambda: carry(OnOff(rate="1 pps", peak="2 pps", burst="1 kB"), "1 us"), "sizes are times"),
        (lambda: carry(OnOff(rate=1, peak=2, burst=1e-9)), "class 'a': arrivals change phase"),
        (lambda: carry(Periodic(rate="1e-30 bps"), "1 kB", rate="1 Gbps"), "gap .* out of range"),
    ],
)
def test_bad_sources_are_refused(build, message):
    with pytest.raises(ModelError, match=message):
        build()

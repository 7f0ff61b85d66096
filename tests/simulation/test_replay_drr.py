"""Replay under deficit round robin, classic and with overdraw."""

from itertools import accumulate

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import slaq
from reference.schedulers import Drr, departures
from reference.traces import burst, make_node, random_classes, tied_trace

both_variants = pytest.mark.parametrize("overdraw", [False, True], ids=["classic", "overdraw"])


def assert_matches_model(seed, count, tiers, quantum, overdraw):
    rng = np.random.default_rng(seed)
    weights, priorities, members = random_classes(rng, count, tiers)
    trace = tied_trace(rng, weights, 400, load=rng.uniform(0.7, 1.3))
    node = make_node(
        "drr", weights, priorities=priorities, weights=weights, quantum=quantum, overdraw=overdraw
    )
    model = [(names, Drr({n: quantum * weights[n] for n in names}, overdraw)) for names in members]
    assert_array_equal(slaq.replay(node, *trace), departures(model, *trace))


@pytest.mark.parametrize(
    ("overdraw", "sent"), [(False, [400, 900, 300, 600, 500]), (True, [900, 400, 300, 600, 500])]
)
def test_worked_example(overdraw, sent):
    trace = burst(a=[900, 600], b=[400, 300, 500])
    node = make_node("drr", "ab", weights={"a": 4, "b": 3}, quantum=100, overdraw=overdraw)
    model = [("ab", Drr({"a": 400, "b": 300}, overdraw))]
    for result in slaq.replay(node, *trace), departures(model, *trace):
        assert trace.sizes[np.argsort(result)].tolist() == sent


# Powers of two and whole sizes keep the deficits exact, so that "just fits" is put to the test.
@both_variants
@pytest.mark.parametrize("quantum", [0.125, 1, 4, 32])
@pytest.mark.parametrize("tiers", [1, 3])
@pytest.mark.parametrize("seed", range(3))
def test_matches_the_model(seed, tiers, quantum, overdraw):
    assert_matches_model(seed, 3 + 3 * seed, tiers, quantum, overdraw)


@both_variants
@pytest.mark.parametrize(("count", "tiers"), [(64, 1), (256, 1), (256, 100)])
def test_many_classes_match_the_model(count, tiers, overdraw):
    assert_matches_model(count, count, tiers, 1, overdraw)


@both_variants
def test_quantum_is_a_size_whatever_the_rate(overdraw):
    trace = tied_trace(np.random.default_rng(5), "abc", 400)
    node = make_node("drr", "abc", quantum=3, overdraw=overdraw, rate=8.0)
    expected = departures([("abc", Drr(dict.fromkeys("abc", 3), overdraw))], *trace)
    assert_array_equal(8 * slaq.replay(node, trace.times / 8, trace.sizes, trace.names), expected)


@both_variants
@pytest.mark.parametrize("rate", [3.0, 10.0, 1.25e8])
def test_rounding_of_service_times_does_not_decide_what_fits(rate, overdraw):
    rng = np.random.default_rng(6)
    trace = burst(**{name: rng.choice([500, 1000, 1500], 100) for name in "abc"})
    node = make_node("drr", "abc", quantum=1500, overdraw=overdraw, rate=rate)
    expected = departures([("abc", Drr(dict.fromkeys("abc", 1500), overdraw))], *trace)
    assert_allclose(rate * slaq.replay(node, *trace), expected, rtol=1e-12)


@both_variants
def test_deficit_is_lost_when_the_last_packet_starts(overdraw):
    # Had `a` kept its place and its 9 units of credit, it would go before `b`.
    node = make_node("drr", "ab", quantum=10, overdraw=overdraw)
    assert_array_equal(slaq.replay(node, [0, 0, 0.5], [1, 1, 1], list("aba")), [1, 2, 3])


def test_debt_is_lost_when_the_last_packet_starts():
    node = make_node("drr", "ab", quantum=1, overdraw=True)
    assert_array_equal(slaq.replay(node, [0, 1, 2], [9, 1, 1], list("aab")), [9, 10, 11])


def test_classes_without_a_priority_share_the_last_tier():
    trace = tied_trace(np.random.default_rng(7), "abc", 400)
    node = make_node("drr", "abc", priorities={"b": 9}, quantum=2)
    model = [("b", Drr({"b": 2})), ("ac", Drr({"a": 2, "c": 2}))]
    assert_array_equal(slaq.replay(node, *trace), departures(model, *trace))


@both_variants
@pytest.mark.parametrize("quantum", [1e-9, 2.0**-30])
def test_quantum_a_billion_times_below_the_packet_size(quantum, overdraw):
    rng = np.random.default_rng(8)
    weights = {"a": 1, "b": 2, "c": 5}
    queues = {name: rng.integers(1, 20, 100).tolist() for name in weights}
    if quantum == 1e-9:  # not a power of two: avoid packets that fit to the last bit
        queues = {name: rng.uniform(1, 20, 100).tolist() for name in weights}
    # With all packets there from the start, the round in which each goes has a closed form.
    rounds = []
    for name, sizes in queues.items():
        credit = quantum * weights[name]
        for size, total in zip(sizes, accumulate(sizes), strict=True):
            rounds.append((total - size) // credit + 1 if overdraw else -(-total // credit))
    node = make_node("drr", weights, weights=weights, quantum=quantum, overdraw=overdraw)
    result = slaq.replay(node, *burst(**queues))
    assert_array_equal(np.argsort(result), np.argsort(rounds, kind="stable"))


@both_variants
@pytest.mark.parametrize("quantum", [10, 1500])
def test_backlogged_classes_share_bytes_by_weight(quantum, overdraw):
    rng = np.random.default_rng(9)
    weights = {"a": 1, "b": 2, "c": 5}
    trace = burst(a=rng.integers(64, 1500, 3000), b=[64] * 30_000, c=[1500] * 3000)
    node = make_node("drr", weights, weights=weights, quantum=quantum, overdraw=overdraw)
    early = slaq.replay(node, *trace) <= 4e6  # before any class runs out
    shares = [trace.sizes[early & (np.array(trace.names) == n)].sum() / 4e6 for n in weights]
    assert_allclose(shares, [1 / 8, 2 / 8, 5 / 8], rtol=0.005)

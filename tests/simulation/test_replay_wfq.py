"""Replay under weighted fair queueing."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import slaq
from reference.fluid import gps_departures
from reference.schedulers import Pgps, departures
from reference.traces import burst, make_node, random_classes, smooth_trace


def bursty_trace(rng, names, packets, load):
    """Return tied arrivals of sizes that never tie: rounding must not decide between tags."""
    trace = smooth_trace(rng, names, packets, load)
    return trace._replace(times=np.floor(trace.times / 2) * 2)


def assert_matches_model(seed, count, tiers, make_trace):
    rng = np.random.default_rng(seed)
    weights, priorities, members = random_classes(rng, count, tiers)
    trace = make_trace(rng, weights, 300, rng.uniform(0.7, 1.2))
    node = make_node("wfq", weights, priorities=priorities, weights=weights)
    model = [(names, Pgps({name: weights[name] for name in names})) for names in members]
    assert_allclose(slaq.replay(node, *trace), departures(model, *trace), rtol=1e-12)


@pytest.mark.parametrize("make_trace", [smooth_trace, bursty_trace])
@pytest.mark.parametrize("tiers", [1, 2, 3])
@pytest.mark.parametrize("seed", range(4))
def test_matches_the_model(seed, tiers, make_trace):
    assert_matches_model(seed, 3 + 2 * seed, tiers, make_trace)


@pytest.mark.parametrize(("count", "tiers"), [(64, 1), (256, 1), (256, 100)])
def test_many_classes_match_the_model(count, tiers):
    assert_matches_model(count, count, tiers, bursty_trace)


@pytest.mark.parametrize("load", [0.3, 0.9, 1.3])
@pytest.mark.parametrize("seed", range(4))
def test_at_most_one_largest_packet_behind_gps(seed, load):
    rng = np.random.default_rng(seed)
    weights = dict(zip("abcde", 10 ** rng.uniform(-1, 1, 5), strict=True))
    # Sizes close to the largest make the bound tight.
    trace = bursty_trace(rng, weights, 2000, load)._replace(sizes=rng.uniform(0.9, 1.1, 2000))
    result = slaq.replay(make_node("wfq", weights, weights=weights), *trace)
    assert np.max(result - gps_departures(weights, *trace)) <= trace.sizes.max() + 1e-9


@pytest.mark.parametrize("idle", [0.0, 0.5, 1e6])
def test_first_packet_after_an_idle_period(idle):
    # `a` has just had the link to itself; a stale tag would put it behind every packet of `b`.
    weights = {"a": 1, "b": 4}
    trace = ([0.0] * 20 + [20 + idle] * 21, [1.0] * 41, ["a"] * 21 + ["b"] * 20)
    result = slaq.replay(make_node("wfq", weights, weights=weights), *trace)
    assert result[20] == 24 + idle
    assert np.max(result - gps_departures(weights, *trace)) <= 1 + 1e-9


def test_first_packet_after_an_idle_period_is_charged_to_its_class():
    # `a` starts at once, yet its second packet has tag 5, against 4 for `b`.
    result = slaq.replay(make_node("wfq", "ab"), [7, 8, 8], [4, 1, 3], list("aab"))
    assert_array_equal(result, [11, 15, 14])


def test_virtual_time_follows_the_fluid_backlog():
    # `a` is sent by time 1 but stays in the fluid system until 2, so at time 3 virtual time is
    # 2, not 2.5. The tag of `c` is 5.75, just ahead of the 6 of the second packet of `b`.
    result = slaq.replay(make_node("wfq", "abc"), [0, 0, 0, 3], [1, 4, 2, 3.75], list("abbc"))
    assert_array_equal(result, [1, 5, 10.75, 8.75])


def test_equal_tags_go_in_arrival_order():
    node = make_node("wfq", "abc", weights={"a": 1, "b": 2, "c": 4})
    assert_array_equal(slaq.replay(node, [0] * 3, [2, 4, 1], list("bca")), [2, 6, 7])
    assert_array_equal(slaq.replay(node, [0] * 3, [4, 1, 2], list("cab")), [4, 5, 7])
    # The second packet of `b` (tag 4) came before that of `a` (tag 1 + 3).
    assert_array_equal(slaq.replay(node, [0, 0, 2], [4, 4, 3], list("bba")), [4, 8, 11])


def test_virtual_time_stands_still_under_a_higher_tier():
    # Had virtual time run on while `top` was sent, the tag of `b` would be 4, behind the 2 of `a`.
    node = make_node("wfq", ["top", "a", "b"], priorities={"top": 1})
    result = slaq.replay(node, [0, 0, 0, 3], [10, 2, 2, 1], ["top", "a", "a", "b"])
    assert_array_equal(result, [10, 13, 15, 11])


def test_virtual_time_stands_still_under_a_lower_tier():
    node = make_node("wfq", ["a", "b", "bulk"], priorities={"a": 1, "b": 1})
    result = slaq.replay(node, [0, 1, 1, 4], [10, 2, 2, 1], ["bulk", "a", "a", "b"])
    assert_array_equal(result, [10, 13, 15, 11])


@pytest.mark.parametrize("members", ["ab", "cde"])
@pytest.mark.parametrize("seed", range(3))
def test_each_tier_tracks_gps_on_the_service_it_gets(seed, members):
    rng = np.random.default_rng(seed)
    weights = dict(zip("abcde", [1, 3, 1, 2, 8], strict=True))
    trace = smooth_trace(rng, weights, 1500, 0.95)._replace(sizes=rng.uniform(0.9, 1.1, 1500))
    node = make_node("wfq", weights, priorities={"a": 1, "b": 1}, weights=weights)
    own = np.isin(trace.names, list(members))
    ends, sizes = slaq.replay(node, *trace)[own], trace.sizes[own]

    def service_so_far(times):
        return np.clip(times[:, None] - (ends - sizes), 0, sizes).sum(axis=1)

    names = np.array(trace.names)[own].tolist()
    fluid = gps_departures(weights, service_so_far(trace.times[own]), sizes, names)
    assert np.max(service_so_far(ends) - fluid) <= sizes.max() + 1e-9


def test_backlogged_classes_share_bytes_by_weight():
    rng = np.random.default_rng(9)
    weights = {"a": 1, "b": 2, "c": 5}
    trace = burst(a=rng.integers(64, 1500, 3000), b=[64] * 30_000, c=[1500] * 3000)
    early = slaq.replay(make_node("wfq", weights, weights=weights), *trace) <= 4e6
    shares = [trace.sizes[early & (np.array(trace.names) == n)].sum() / 4e6 for n in weights]
    assert_allclose(shares, [1 / 8, 2 / 8, 5 / 8], rtol=0.005)

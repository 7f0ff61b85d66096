"""Buffers and servers in `replay` and `simulate`, under every scheduler."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import slaq
from reference.port import Limit, Port
from reference.traces import make_node, smooth_trace, tied_trace
from slaq.model import schedulers

pytestmark = pytest.mark.filterwarnings("error")

NAN = math.nan
SCHEDULERS = list(schedulers.SCHEDULERS)
PRIORITIES = {"a": 1, "b": 2, "c": 2, "d": 3, "e": 3}
WEIGHTS = {"a": 1, "b": math.e, "c": 1, "d": math.pi, "e": math.sqrt(2)}  # no two tags tie
QUANTUM = 3
LIMITS = {  # shared, and each class's own
    "none": (Limit(), Limit()),
    "zero": (Limit(packets=0), Limit()),
    "packets": (Limit(packets=4), Limit()),
    "bytes": (Limit(size=20), Limit()),
    "own-packets": (Limit(), Limit(packets=2)),
    "own-bytes": (Limit(), Limit(size=10)),
    "both": (Limit(size=25), Limit(packets=2)),
}
CASES = [
    (name, overflow)
    for name, (shared, _) in LIMITS.items()
    for overflow in (["drop"] if shared == Limit() else ["drop", "push-out"])
]


def buffer(limit):
    if limit == Limit():
        return None
    return limit.packets if limit.size == math.inf else f"{limit.size} B"


def node_for(scheduler, servers, limits, overflow="drop"):
    """Return a node that serves a byte a second, and is offered twice what it can serve."""
    shared, own = LIMITS[limits]
    classes = [
        slaq.TrafficClass(
            name,
            arrivals=f"{0.4 * servers} B/s",
            size=slaq.Discrete(values=["1 B", "4 B", "9 B"]),
            priority=PRIORITIES[name],
            weight=WEIGHTS[name],
            buffer=buffer(own),
        )
        for name in PRIORITIES
    ]
    return slaq.Node(
        classes,
        rate="1 B/s",
        scheduler=scheduler,
        quantum=f"{QUANTUM} B",
        servers=servers,
        buffer=buffer(shared),
        overflow=overflow,
    )


def trace_for(ties, packets, load):
    rng = np.random.default_rng(packets)
    if ties:
        return tied_trace(rng, PRIORITIES, packets, load)
    trace = smooth_trace(rng, PRIORITIES, packets, load)
    return trace._replace(times=6 * trace.times, sizes=6 * trace.sizes)


def most_waiting(trace, result, chosen):
    """Return the most packets and bytes that waited at once, of those that were delivered."""
    chosen = chosen & ~np.isnan(result)
    times = np.append(trace.times[chosen], (result - trace.sizes)[chosen] - 1e-9)
    order = np.argsort(times)
    amounts = np.ones(chosen.sum()), trace.sizes[chosen]
    return [np.cumsum(np.append(item, -item)[order]).max(initial=0) for item in amounts]


def assert_matches_the_model(scheduler, servers, limits, overflow, ties):
    node = node_for(scheduler, servers, limits, overflow)
    trace = trace_for(ties, 150, servers * (0.9 if limits == "none" else 1.6))
    result = slaq.replay(node, *trace)
    assert_allclose(result, Port(node).run(*trace).departures, rtol=1e-12)
    assert np.isnan(result).any() == (limits != "none")


def assert_within_the_limits(scheduler, limits, overflow, ties):
    shared, own = LIMITS[limits]
    for servers in (1, 3):
        trace = trace_for(ties, 3000, 1.5 * servers)
        result = slaq.replay(node_for(scheduler, servers, limits, overflow), *trace)
        assert 0 < np.isnan(result).mean() < 0.9  # to drop them all would keep any limit
        names = np.array(trace.names)
        for limit, chosen in [(shared, names != ""), *((own, names == x) for x in PRIORITIES)]:
            packets, size = most_waiting(trace, result, chosen)
            assert packets <= limit.packets and size <= limit.size + 1e-6


@pytest.mark.parametrize(("limits", "overflow"), CASES)
@pytest.mark.parametrize("servers", [1, 3])
@pytest.mark.parametrize("scheduler", SCHEDULERS)
def test_replay_matches_the_model(scheduler, servers, limits, overflow):
    assert_matches_the_model(scheduler, servers, limits, overflow, ties=False)
    assert_matches_the_model(scheduler, servers, limits, overflow, ties=True)


@pytest.mark.parametrize(("limits", "overflow"), CASES[1:])
@pytest.mark.parametrize("scheduler", ["fifo", "priority", "wfq", "drr"])
def test_occupancy_stays_within_the_limits(scheduler, limits, overflow):
    assert_within_the_limits(scheduler, limits, overflow, ties=False)
    assert_within_the_limits(scheduler, limits, overflow, ties=True)


@pytest.mark.parametrize(("limits", "overflow"), CASES[1:])
@pytest.mark.parametrize("servers", [1, 3])
@pytest.mark.parametrize("scheduler", SCHEDULERS)
def test_overload_drops_and_accounts_for_every_packet(scheduler, servers, limits, overflow):
    run = slaq.simulate(node_for(scheduler, servers, limits, overflow), 5000, rng=1)
    shared, own = LIMITS[limits]
    rows = run.classes.values()
    assert sum(item.arrivals for item in rows) == 5000
    assert sum(item.drops for item in rows) > 1000
    for item in rows:
        assert item.arrivals == item.departures + item.drops + item.present
        assert item.histogram.sum() == item.departures
        assert item.loss == item.drops / item.arrivals
        assert 0 <= item.present <= min(own) + servers  # no packet is under a byte
    assert sum(item.present for item in rows) <= min(shared) + servers


@pytest.mark.parametrize("ties", [False, True])
@pytest.mark.parametrize("servers", [2, 7])
@pytest.mark.parametrize("scheduler", SCHEDULERS)
def test_no_server_idles_while_a_packet_waits(scheduler, servers, ties):
    trace = trace_for(ties, 3000, 0.9 * servers)
    result = slaq.replay(node_for(scheduler, servers, "none"), *trace)
    times = np.append(trace.times, result)
    order = np.argsort(times)
    present = np.cumsum(np.repeat([1, -1], len(result))[order])
    work = np.minimum(present[:-1], servers) @ np.diff(times[order])
    assert work == pytest.approx(trace.sizes.sum(), rel=1e-10)


@pytest.mark.parametrize(
    ("scheduler", "options", "expected"),
    [
        ("fifo", {"buffer": 0}, [5, NAN, NAN]),
        ("priority", {"buffer": 1}, [5, 7, NAN]),
        ("priority", {"buffer": 1, "overflow": "push-out"}, [5, NAN, 6]),
        ("priority", {"buffer": 1, "overflow": "push-out", "buffers": {"a": 0}}, [5, 7, NAN]),
        ("preemptive", {}, [6, 8, 3]),
        ("preemptive", {"servers": 2}, [5, 4, 3]),
        ("preemptive", {"buffers": {"b": 1}}, [6, 8, 3]),
        ("preemptive", {"buffer": 1, "overflow": "push-out"}, [6, NAN, 3]),
        ("preemptive", {"buffer": 0, "overflow": "push-out"}, [NAN, NAN, 3]),
    ],
)
def test_small_cases(scheduler, options, expected):
    node = make_node(scheduler, "ab", **options)
    assert_array_equal(slaq.replay(node, [0, 1, 2], [5, 2, 1], list("bba")), expected)


def test_a_departure_frees_its_place_for_an_arrival_at_that_instant():
    result = slaq.replay(make_node("fifo", "a", buffer=0), [0, 1, 1, 2], [1] * 4, ["a"] * 4)
    assert_array_equal(result, [1, 2, NAN, 3])


def test_tied_push_out_keeps_a_class_in_order():
    node = make_node("preemptive", "ab", buffer=1, overflow="push-out")
    assert slaq.replay(node, [0, 1, 1], [9, 1, 1], list("baa"))[1:].tolist() == [2, 3]


def test_tied_push_out_still_interrupts():
    node = make_node("preemptive", "ab", servers=2, buffer=1, overflow="push-out")
    assert slaq.replay(node, [0, 0, 1, 1], [9, 9, 1, 1], list("bbaa"))[2:].tolist() == [2, 2]


@pytest.mark.parametrize(
    ("scheduler", "buffers", "times", "names"),
    [("priority", {"b": 0}, [0, 0], "ba"), ("preemptive", {"a": 0}, [0, 0.5, 0.5], "baa")],
)
def test_ties_keep_a_class_within_its_own_buffer(scheduler, buffers, times, names):
    node = make_node(scheduler, "ab", buffers=buffers)
    waits = slaq.replay(node, times, [1] * len(times), list(names)) - times - 1
    own = waits[np.isin(list(names), list(buffers))]
    assert not (own > 0).any() and (waits == 0).any()

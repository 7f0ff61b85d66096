"""Shapers, policers, RED, thresholds and overhead, packet by packet."""

import math
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import slaq
from reference.port import Port
from reference.traces import Trace
from support.random_ports import (
    MECHANISMS,
    QUEUES,
    SCHEDULERS,
    assert_replay_matches,
    random_mix,
    random_port,
    random_trace,
)

NAN = math.nan
CAUSES = {"policer", "red", "threshold", "class_buffer", "queue_buffer", "shared_buffer"}
SLOW = {"rate": 0.25, "burst": 2}


def port(a=None, b=None, **settings):
    """Return a node of rate 1, whose classes "a" and "b" have the given settings."""
    pairs = ("a", a or {}), ("b", b or {})
    return slaq.Node(
        [slaq.TrafficClass(x, arrivals=0.01, size=1, **y) for x, y in pairs], **settings
    )


@pytest.mark.parametrize("place", ["port", "queue"])
def test_five_packets_at_once_into_a_bucket_of_two(place):
    shaper = {"shaper": {"rate": "8 Mbps", "burst": "3000 B"}}
    data = slaq.TrafficClass("data", arrivals="1 Mbps", size="1500 B")
    settings = shaper if place == "port" else {"queues": {"data": shaper}}
    node = slaq.Node([data], rate="1 Gbps", **settings)
    starts = slaq.replay(node, [0] * 5, [1500] * 5, ["data"] * 5) - 12e-6
    assert_allclose(1e3 * starts, [0, 0.012, 1.5, 3, 4.5], atol=1e-9)


@pytest.mark.parametrize(
    ("node", "packets", "expected"),  # a packet is its class, time and size
    [
        pytest.param(
            port(overhead=1, a={"policer": {"rate": 0.25, "burst": 4}}),
            "a01 a01 a41 a81",
            [2, 4, NAN, 10],
            id="overhead takes time and tokens, and a packet that is policed takes none",
        ),
        pytest.param(
            port(a={"policer": SLOW, "buffer": 0}),
            "b02 a12 a32",
            [2, NAN, NAN],
            id="a policer's tokens are not given back",
        ),
        pytest.param(
            port(queues={"a": {"shaper": SLOW}}),
            "a02 a02 b11 b71 b71",
            [2, 10, 3, 8, 11],
            id="the oldest head that has tokens goes first",
        ),
        pytest.param(
            port(shaper=SLOW, scheduler="priority"),
            "b02 b02 a31",
            [2, 14, 5],
            id="a higher tier passes a packet that waits for the port's tokens",
        ),
        pytest.param(
            port(shaper=SLOW, scheduler="wfq", a={"weight": 9}),
            "b02 b02 a31",
            [2, 10, 13],
            id="within a tier a choice stands",
        ),
        pytest.param(
            port(shaper={"rate": 0.25, "burst": 3}, scheduler="preemptive"),
            "b02 a11",
            [3, 2],
            id="a resumed packet needs no tokens",
        ),
        pytest.param(
            port(shaper=SLOW, buffer=0),
            "a02 a42 a82",
            [2, NAN, 10],
            id="only a packet that starts at once needs no room",
        ),
        pytest.param(
            port(buffer=4, queues={"a": {"alpha": 1}}),
            "a09 b11 b11 a21 a21 b31",
            [9, 10, 11, 12, NAN, 13],
            id="a threshold falls as others fill the buffer",
        ),
        pytest.param(
            port(
                a={"red": {"min": 1, "max": 1, "probability": 0}},
                b={"queue": "a"},
                queues={"a": {}},
            ),
            "a02 b11 a11 b11",
            [2, 3, NAN, 4],
            id="RED goes by the whole queue",
        ),
    ],
)
def test_small_cases(node, packets, expected):
    names, times, sizes = zip(*packets.split(), strict=True)
    trace = Trace(np.array(times, float), np.array(sizes, float), names)
    assert_array_equal(assert_replay_matches(node, trace).departures, expected)


@pytest.mark.parametrize("mechanism", MECHANISMS[:-1])
def test_each_mechanism_alone_matches_the_model(mechanism):
    rng, causes = np.random.default_rng(1), set()
    for scheduler in SCHEDULERS:
        node = random_port(rng, scheduler, [mechanism])
        for ties in (False, True):
            causes |= {
                *assert_replay_matches(node, random_trace(rng, node, 40, ties)).causes.values()
            }
    assert causes >= {mechanism} & CAUSES


def test_random_mixes_match_the_model():
    runs = [assert_replay_matches(*random_mix(seed, 40)) for seed in range(90)]
    assert {cause for run in runs for cause in run.causes.values()} == CAUSES


@pytest.mark.parametrize("scheduler", SCHEDULERS)
def test_a_shaper_that_always_has_tokens_changes_nothing(scheduler):
    rng = np.random.default_rng(7)
    for limit in ["shared_buffer", "push-out"] * 3:
        node = random_port(rng, scheduler, [limit, "class_buffer"])
        trace = random_trace(rng, node, 500, ties=False)
        shaped = replace(node, shaper={"rate": "1 Mbps", "burst": "1 MB"})
        assert_allclose(slaq.replay(shaped, *trace), slaq.replay(node, *trace), rtol=1e-9)


@pytest.mark.parametrize("averaging", [1, 0.1])
def test_red_drops_as_often_as_its_curve_says(averaging):
    """The model follows replay's own draws, and gives the chance that each had."""
    curves = [{"min": 1, "max": 5, "probability": x, "averaging": averaging} for x in (0.9, 0.3)]
    node = port(*({"queue": "q", "red": curve} for curve in curves))
    rng = np.random.default_rng(2)
    trace = rng.exponential(0.7, 2000).cumsum(), np.ones(2000), rng.choice(["a", "b"], 2000)
    result = slaq.replay(node, *trace, rng=3)
    model = Port(node, draw=np.isnan(result).item).run(*trace)
    assert_allclose(result, model.departures, rtol=1e-9)
    chances, drops = np.array([*model.chances.values()]), np.isnan(result[[*model.chances]])
    for part in (chances < 0.2, chances >= 0.2):
        spread = math.sqrt(chances[part] @ (1 - chances[part]))
        assert spread > 5 and abs(drops[part].sum() - chances[part].sum()) < 4 * spread
    assert_array_equal(result, slaq.replay(node, *trace, rng=3))
    assert not np.array_equal(result, slaq.replay(node, *trace, rng=4), equal_nan=True)


def tokens_left(bucket, times, sizes):
    """Return what a bucket holds after each packet, which is negative if it did not conform."""
    level, before, levels = bucket.burst, 0.0, []
    for time, size in sorted(zip(times, sizes, strict=True)):
        level, before = min(bucket.burst, level + bucket.speed * (time - before)) - size, time
        levels.append(level)
    return np.array(levels)


@pytest.mark.parametrize("scheduler", ["fifo", "priority", "drr", "wfq"])
def test_what_is_sent_conforms_to_every_bucket(scheduler):
    rng = np.random.default_rng(4)
    node = random_port(rng, scheduler, ["overhead", "policer", "queue_shaper", "port_shaper"])
    times, sizes, names = trace = random_trace(rng, node, 2000, ties=False)
    wire, names = sizes + node.overhead, np.array(names)
    starts = slaq.replay(node, *trace) - wire
    queues = np.array([QUEUES[name] for name in names])
    checks = [(node.shaper, starts, True)]
    checks += [(queue.shaper, starts, queues == name) for name, queue in node.queues.items()]
    checks += [(item.policer, times, names == item.name) for item in node.classes]
    lows = []
    for bucket, when, chosen in checks:
        if bucket:
            sent = chosen & ~np.isnan(starts)
            lows.append(tokens_left(bucket, when[sent], wire[sent]).min())
    assert len(lows) > 2 and min(lows) == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize("scheduler", ["fifo", "priority", "drr", "wfq"])
def test_the_link_never_idles_while_a_packet_is_eligible(scheduler):
    rng = np.random.default_rng(5)
    node = random_port(rng, scheduler, ["queue_shaper"])
    times, sizes, names = trace = random_trace(rng, node, 2000, ties=False)
    ends = slaq.replay(node, *trace)
    starts, eligible = ends - sizes, times.copy()
    for name, queue in node.queues.items():
        own = np.flatnonzero([QUEUES[x] == name for x in names])
        eligible[own[1:]] = np.maximum(times[own[1:]], starts[own[:-1]])
        if queue.shaper:
            missing = sizes[own[1:]] - tokens_left(queue.shaper, starts[own], sizes[own])[:-1]
            ready = starts[own[:-1]] + missing / queue.shaper.speed
            eligible[own[1:]] = np.maximum(eligible[own[1:]], ready)
    order = np.argsort(starts)
    soonest = np.minimum.accumulate(eligible[order][::-1])[::-1]  # of those still to start
    assert_allclose(starts[order][1:], np.maximum(ends[order][:-1], soonest[1:]), rtol=1e-9)
    assert (starts[order][1:] > ends[order][:-1] + 1e-6).sum() > 20


@pytest.mark.parametrize("scheduler", SCHEDULERS)
def test_a_run_accounts_for_every_packet_by_cause(scheduler):
    node = random_port(np.random.default_rng(6), scheduler, MECHANISMS)
    node = replace(node, classes=[replace(item, arrivals="0.5 B/s") for item in node.classes])
    run = slaq.simulate(node, 5000, rng=1)
    assert sum(item.arrivals for item in run.classes.values()) == 5000
    for item in run.classes.values():
        assert item.arrivals == item.departures + item.drops + item.present
        assert item.drops == sum(item.drops_by_cause.values()) > 0
        assert 0 <= item.present <= 8 + node.servers and set(item.drops_by_cause) <= CAUSES


def clocked(node, rng, **settings):
    """Return the node's classes as periodic streams with offsets, whose trace is known."""
    return [
        replace(
            item,
            arrivals=slaq.Periodic(period=f"{period} s", offset=f"{rng.uniform(0, period)} s"),
            size=f"{rng.uniform(1, 12)} B",
            batch=int(rng.integers(1, 4)),
            **settings,
        )
        for item, period in zip(node.classes, 15 * rng.integers(2, 7, len(QUEUES)), strict=True)
    ]


def trace_of(classes, packets):
    rows = sorted(
        (item.arrivals.offset + n * item.arrivals.period, item.size.mean, item.name)
        for item in classes
        for n in range(packets)
        for _ in range(item.batch)
    )
    return Trace(*map(np.array, zip(*rows[:packets], strict=True)))


def test_a_run_gives_each_drop_the_models_cause():
    seen = set()
    for seed in range(24):
        rng = np.random.default_rng(seed)
        limits = [name for name in MECHANISMS if name == "shared_buffer" or rng.random() < 0.5]
        node = random_port(rng, SCHEDULERS[seed % len(SCHEDULERS)], limits)
        node = replace(node, classes=clocked(node, rng))
        trace, run = trace_of(node.classes, 100), slaq.simulate(node, 100, rng=1)
        causes = Counter((trace.names[i], x) for i, x in Port(node).run(*trace).causes.items())
        counts = {(name, x): n for name in QUEUES for x, n in run[name].drops_by_cause.items()}
        assert Counter(counts) == causes, seed
        seen |= {cause for _, cause in causes}
    assert seen == CAUSES


@pytest.mark.parametrize("seed", range(8))
def test_a_network_is_one_replay_after_another(seed):
    rng, hops, at = np.random.default_rng(seed), [], {name: {} for name in QUEUES}
    for name in "xyz":
        chosen = [item for item in MECHANISMS if item == "shared_buffer" or rng.random() < 0.4]
        node = random_port(rng, SCHEDULERS[rng.integers(len(SCHEDULERS))], chosen)
        # Unlike rates, or packets that left back to back would tie at the next node.
        settings = node.settings | {"rate": f"{rng.uniform(1, 2)} B/s"}
        hops.append(slaq.Hop(name, **settings))
        for item in node.classes:
            at[item.name][name] = {key: getattr(item, key) for key in ("policer", "red", "buffer")}
    classes = [replace(x, at=at[x.name]) for x in clocked(node, rng, route=[*"xyz"])]
    network = slaq.Network(hops, classes)
    run = slaq.simulate(network, 1000, rng=1)
    entered, sizes, names = trace_of(classes, 1000)
    times = entered.copy()
    for hop in hops:
        order = np.argsort(times, kind="stable")[: np.isfinite(times).sum()]
        part = times[order], sizes[order], names[order]
        times[order] = slaq.replay(network.node(hop.name), *part)
    for name, item in run.classes.items():
        # The run ends with its last arrival, so it has not seen what becomes of those present.
        lost = np.isnan(times[names == name])
        assert item.arrivals == len(lost) and 0 <= lost.sum() - item.drops <= item.present
        if item.departures:
            first = np.argsort(times[names == name])[: item.departures]
            sojourns = (times - entered)[names == name][first]
            assert item.mean_sojourn == pytest.approx(sojourns.mean(), rel=1e-9)

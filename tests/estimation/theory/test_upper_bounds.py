"""A bound must hold for its model, and a verdict may rest on nothing weaker."""

import math
from dataclasses import replace

import numpy as np
import pytest

import slaq
from reference.closed_forms import gim1_sojourn, mmck_loss, ndd1_wait_tail, on_off_laplace
from slaq.estimation.asking import ask
from slaq.estimation.theory.upper_bounds import loss_bound, upper_bound

UNIT = slaq.Exponential(mean=1)


def tail_bound(model, name, delay):
    return upper_bound(ask("tail", model, name, "sojourn", (delay,)), delay)


@pytest.mark.parametrize(("load", "places"), [(0.1, 40), (0.5, 150), (0.7, 500)])
def test_a_loss_bound_holds_and_has_much_of_the_exponent(load, places):
    node = slaq.Node([slaq.TrafficClass("c", arrivals=load, size=UNIT)], buffer=places)
    truth = mmck_loss(load, 1, places)
    assert truth < loss_bound(node, 0) < truth**0.2


@pytest.mark.parametrize(
    ("arrivals", "laplace"),
    [
        (0.6, lambda s: 0.6 / (0.6 + s)),
        (slaq.OnOff(rate=0.3, peak=2, burst=50), on_off_laplace(0.3, 2, 50)),
        (slaq.Periodic(period=1.25), lambda s: math.exp(-1.25 * s)),
        (slaq.Renewal(gap=slaq.Gamma(mean=2, shape=0.25)), lambda s: (1 + 8 * s) ** -0.25),
    ],
)
def test_a_tail_bound_holds_and_has_most_of_the_exponent(arrivals, laplace):
    node = slaq.Node([slaq.TrafficClass("c", arrivals=arrivals, size=UNIT)])
    assert 1e-40 < tail_bound(node, "c", gim1_sojourn(laplace, 1e-40)) < 1e-28


def test_a_bound_allows_for_periodic_streams_in_step():
    streams = [
        slaq.TrafficClass(f"s{i}", arrivals=slaq.Periodic(period=200), size=1) for i in range(9)
    ]
    assert tail_bound(slaq.Node(streams), "s0", 8.5) > ndd1_wait_tail(9, 200, 7.5) > 0


def random_model(rng):
    """Return a port or a line whose buffers are large enough for a bound to say something."""
    classes, hops = [], [f"n{i}" for i in range(rng.integers(1, 3))]
    for i, load in enumerate(rng.dirichlet([2, 2, 2]) * rng.uniform(0.2, 0.5)):
        size = float(rng.choice([0.3, 1, 3]))
        rate = load / size
        arrivals = [
            rate,
            slaq.OnOff(rate=rate, peak=3 * rate, burst=3),
            slaq.Periodic(rate=rate),
        ][rng.integers(3)]
        route = hops if i == 0 else [str(rng.choice(hops))]
        classes.append(slaq.TrafficClass(f"c{i}", arrivals=arrivals, size=size, route=route))
    schedulers = ["fifo", "priority", "preemptive", "wfq", "drr"]
    nodes = [slaq.Hop(name, scheduler=str(rng.choice(schedulers))) for name in hops]
    return slaq.Network(nodes, classes)


@pytest.mark.parametrize("seed", range(12))
def test_no_packet_of_a_plain_run_goes_where_the_bound_says_that_none_will(seed):
    model = random_model(np.random.default_rng(seed))
    longest = slaq.simulate(model, 300_000, rng=seed)["c0"].edges[-2]
    assert tail_bound(model, "c0", longest) > 1e-5
    assert tail_bound(model, "c0", 100 * longest) < 1e-30


def jumbo_port(places):
    return slaq.Node(
        [
            slaq.TrafficClass("small", arrivals="400 Mbps", size="64 B", sla={"loss": 1e-9}),
            slaq.TrafficClass("jumbo", arrivals="100 Mbps", size="9000 B"),
        ],
        rate="1 Gbps",
        scheduler="priority",
        buffer=places,
    )


def test_small_packets_that_fill_a_buffer_behind_a_jumbo_frame_are_lost(limit_work):
    keywords = {"rng": 1, **limit_work(1e8)}
    plain = slaq.simulate(jumbo_port(64), 10_000_000, rng=1)["small"].loss
    result = slaq.loss(jumbo_port(64), "small", **keywords)
    assert result.converged and result.value == pytest.approx(plain, rel=0.15)
    assert loss_bound(jumbo_port(64), 0) > plain
    assert slaq.check(jumbo_port(64), **keywords).verdict == "violated"


def fed_by_links(rng):
    """Return a node behind two links that are no faster together, with a limit that is tight."""
    sizes = slaq.Discrete(values=[1, 1.5, 4], weights=[0.1, 0.2, 0.7])
    schedulers = [str(x) for x in rng.choice(["fifo", "priority", "preemptive", "drr"], 3)]
    hops = [
        slaq.Hop("a", scheduler=schedulers[0]),
        slaq.Hop("b", scheduler=schedulers[1]),
        slaq.Hop("c", scheduler=schedulers[2], rate=2.5, buffer=int(rng.integers(2, 16))),
    ]
    classes = [
        slaq.TrafficClass(f"c{i}", arrivals=0.14, size=sizes, route=[first, "c"])
        for i, first in enumerate("abab")
    ]
    clock = slaq.TrafficClass("clock", arrivals=slaq.Periodic(period=4), size=2, route=["c"])
    return slaq.Network(hops, [*classes, clock])


def test_a_buffer_that_slower_links_cannot_fill_drops_nothing():
    models = [fed_by_links(np.random.default_rng(seed)) for seed in range(40)]
    is_proven = np.array([loss_bound(model, 3) == 0 for model in models])
    drops = np.array([slaq.simulate(model, 20_000, rng=1)["c3"].drops for model in models])
    assert is_proven.sum() >= 5 and not drops[is_proven].any() and drops.any()


def test_a_proven_bound_meets_an_sla_without_a_run():
    (verdict,) = slaq.check(jumbo_port(20_000), rng=1).results
    assert verdict.verdict == "met" and verdict.estimate.packets == 0
    assert verdict.estimate.ci == (0, 1e-30)


def test_what_is_neither_reached_nor_proven_is_not_met(limit_work):
    size = slaq.Lognormal(mean=1, sigma=0.5)  # it has no transform, and so no bound
    node = slaq.Node(
        [slaq.TrafficClass("c", arrivals=0.5, size=size, sla={"loss": 1e-9})], buffer=500
    )
    result = slaq.check(node, method="naive", rng=1, **limit_work(1e6))
    assert result.verdict == "undecided" and result.results[0].estimate.ci == (0, 1)


@pytest.mark.parametrize("places", [60, 120])
def test_a_share_under_drr_bounds_a_loss_whatever_its_sibling_offers(places):
    classes = [
        slaq.TrafficClass("c", arrivals=0.35, size=1, buffer=places),
        slaq.TrafficClass("flood", arrivals=3, size=1, buffer=10),
    ]
    # Beside a queue that never empties, it is served as by a link of half the rate.
    half = slaq.loss(slaq.Node([replace(classes[0], size=2)]), "c", method="tilted", rng=1).ci.high
    assert half < loss_bound(slaq.Node(classes, scheduler="drr"), 0) < half**0.15


def test_nothing_is_claimed_behind_a_queues_own_shaper():
    queue = slaq.Queue(buffer=1000, shaper={"rate": 0.1, "burst": 1})
    node = slaq.Node([slaq.TrafficClass("c", arrivals=0.2, size=1)], queues={"c": queue})
    assert loss_bound(node, 0) == 1


@pytest.mark.parametrize(
    ("own", "node"),
    [
        ({}, {"queues": {"c": {"buffer": 150}}}),
        ({}, {"queues": {"c": {"alpha": 1}}, "buffer": 300}),
        ({"red": {"min": 150, "max": 150, "probability": 1}}, {}),
    ],
)
def test_each_limit_of_a_queue_is_bounded_as_a_buffer_is(own, node):
    port = slaq.Node([slaq.TrafficClass("c", arrivals=0.5, size=UNIT, **own)], **node)
    truth = mmck_loss(0.5, 1, 150)
    assert truth < loss_bound(port, 0) < truth**0.2


def test_thresholds_keep_room_for_a_top_class_among_floods():
    floods = [slaq.TrafficClass(name, arrivals=2, size=1, priority=2) for name in "ab"]
    top = slaq.TrafficClass("top", arrivals=0.1, size=1, priority=1)
    queues = {name: {"alpha": 1} for name in ("top", "a", "b")}
    port = slaq.Node([top, *floods], scheduler="priority", buffer=400, queues=queues)
    assert loss_bound(port, 0) < 1e-12
    assert loss_bound(replace(port, queues={"top": queues["top"], "a": queues["a"]}), 0) == 1


def test_thresholds_leave_nothing_for_sure_beside_unbounded_sizes():
    classes = [slaq.TrafficClass(name, arrivals=0.2, size=UNIT) for name in "ab"]
    queues = {name: slaq.Queue(alpha=1) for name in "ab"}
    port = slaq.Node(classes, buffer=100.0, queues=queues)
    # The two queues together must hold half of the buffer, as they must fill one of that size.
    half = loss_bound(slaq.Node(classes, buffer=50.0), 0)
    assert 0 < half < 1e-3 and loss_bound(port, 0) == pytest.approx(half, rel=0.01)

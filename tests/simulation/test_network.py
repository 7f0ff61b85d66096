"""Networks as models, and their plain runs."""

import pickle
from dataclasses import replace

import numpy as np
import pytest

import slaq
from slaq import Hop, ModelError, Network, UnstableError
from slaq import TrafficClass as Class
from slaq.io.scenario import parse_scenario
from support.lines import Line
from support.networks import ABC, BACKHAUL, DELAYS, EXP, IMIX, LOSSES, hops, pair, poisson, pq_drr

SCENARIO = """
[network]
redraw_sizes = true

[[node]]
name = "Edge"
rate = "1 Gbps"
scheduler = "drr"
delay = "5 us"

[[node]]
name = "core"
rate = "2 Gbps"
scheduler = "wfq"

[[class]]
name = "a"
arrivals = "100 Mbps"
size = "imix"
route = ["Edge", "core"]
weight = 2
at.Edge = { priority = 1, buffer = 10 }
at.core = { queue = "shared" }

[[class]]
name = "b"
arrivals = "100 Mbps"
size = "imix"
route = ["core"]
weight = 2
queue = "shared"
"""


def test_scenario_gives_each_node_its_own_view_of_a_class():
    network = parse_scenario(SCENARIO)
    assert network.redraw_sizes and network.hop("Edge").delay == pytest.approx(5e-6)
    edge, core = network.node("Edge"), network.node("core")
    assert (edge.classes[0].priority, edge.classes[0].buffer) == (1, 10)
    assert (core.classes[0].priority, core.classes[0].buffer) == (None, None)
    assert core.queue_of == (0, 0) and core.loads == (0.05, 0.05)
    assert network.loads == (0.1, 0.05)
    copy = pickle.loads(pickle.dumps(network))
    assert copy == network and hash(copy) == hash(network) and copy.node("core") == core


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('["core"]', '["croe"]', "class 'b'.*unknown node 'croe'; did you mean 'core'"),
        ('["core"]', '["core", "Edge"]', "loop, '(core|Edge)' -> '(core|Edge)' -> "),
        ('["core"]', '["core", "Edge", "core"]', "class 'b'.*loop.*node 'core'"),
        ('route = ["core"]', "", "class 'b': it has no route"),
        ('["core"]', '"core"', "must be a list"),
        ('["core"]', "[]", "must be a list of 1 to"),
        ("at.core", "at.cure", "node 'cure', which is not on its route; did you mean 'core'"),
        ('queue = "shared" }', "wieght = 1 }", "at node 'core'.*did you mean 'weight'"),
        ('at.core = { queue = "shared" }', "at.core = 3", "a table for each node"),
        ('2\nqueue = "shared"', '3\nqueue = "shared"', "node 'core'.*differ in weight"),
        ('name = "core"', 'name = "edge"', "two nodes have name"),
        ('name = "core"', "", "node number 2: the key 'name' is missing"),
        ('"5 us"', "5", "node 'Edge': mixed units: delay"),
        ('"5 us"', '"-5 us"', "node 'Edge'.*delay"),
        ('rate = "2 Gbps"', "", "node 'core'.*needs a link rate"),
        ("true", '"yes"', "redraw_sizes = 'yes' must be true or false"),
        ("[network]", "", "belongs under \\[network\\]"),
    ],
)
def test_bad_networks_are_refused_by_name(old, new, message):
    assert old in SCENARIO
    with pytest.raises(ModelError, match=message):
        parse_scenario(SCENARIO.replace(old, new, 1))


def test_what_takes_one_node_says_so():
    with pytest.raises(ModelError, match="a route needs a slaq"):
        slaq.Node([Class("t", arrivals=0.1, size=1, route=["a"])])
    with pytest.raises(ModelError, match="replay takes one node"):
        slaq.replay(BACKHAUL, [0], [1], ["video"])
    with pytest.raises(ModelError, match="transient takes one node"):
        slaq.transient(BACKHAUL, "video", 3)
    for method in ("exact", "switching"):
        with pytest.raises(ModelError, match="it covers one node"):
            slaq.quantile(BACKHAUL, "video", 0.99, method=method)


def test_an_overloaded_hop_is_refused_where_it_matters():
    classes = [
        Class("t", arrivals=0.5, size=1, route=["a", "b"]),
        Class("x", arrivals=0.6, size=1, route=["b", "c"]),
        Class("early", arrivals=0.1, size=1, route=["a"]),
    ]
    network = Network(hops(), classes)
    for call in (slaq.mean, slaq.loss, lambda *both: slaq.quantile(*both, 0.99)):
        with pytest.raises(UnstableError, match=r"node 'b' is overloaded: its load is 1\.1"):
            call(network, "t")
    with pytest.raises(UnstableError, match="node 'b'"):
        slaq.simulate(network)
    assert slaq.mean(network, "early").value == pytest.approx(1.75)


def test_a_full_buffer_shields_the_next_node():
    nodes = [Hop("a", buffer=30), Hop("b", rate=1.25)]
    network = Network(nodes, [Class("t", arrivals=2, size=1, route=["a", "b"])])
    assert slaq.loss(network, "t", method="naive", rng=1).value == pytest.approx(0.5, rel=0.05)


@pytest.mark.parametrize("method", ["exact", "tilted", "naive"])
def test_a_network_of_one_node_gives_that_nodes_results(method):
    classes = [Class("high", arrivals=0.2, size=EXP), Class("low", arrivals=0.8, size=EXP)]
    settings = {"scheduler": "priority", "buffer": None if method == "exact" else 6}
    node, network = slaq.Node(classes, **settings), Network([Hop("a", **settings)], classes)
    options = {"method": method, "rng": 3, "rtol": 0.1}
    for call, level in (
        (slaq.quantile, [0.99]),
        (slaq.tail, [2]),
        (slaq.mean, []),
        (slaq.loss, []),
    ):
        result = call(network, "low", *level, **options)
        assert result.hop_shares == {"a": 1}
        assert replace(result, hop_shares=None, queueing_shares=None) == call(
            node, "low", *level, **options
        )
    runs = [slaq.simulate(model, 20_000, rng=3)["low"] for model in (node, network)]
    assert runs[0].mean_sojourn == runs[1].mean_sojourn


def test_propagation_adds_to_a_sojourn_but_not_to_a_wait():
    near = Line(2, True, True).network
    nodes = [replace(hop, delay=1e6) for hop in near.nodes]
    far = Network(nodes, near.classes, redraw_sizes=True)
    for target, links in (("through", 2e6), ("at n1", 1e6)):
        for metric, added in (("sojourn", links), ("wait", 0)):
            options = {"metric": metric, "rng": 1, "rtol": 0.05}
            first, second = (slaq.quantile(x, target, 0.99, **options) for x in (near, far))
            assert second.value - added == pytest.approx(first.value)
            assert second.ci.high - added == pytest.approx(first.ci.high)
    early, late = slaq.tail(far, "through", [1.9e6, 2e6 + 10], rng=1)
    assert (early.value, late.delay) == (1, 2e6 + 10)
    assert late.value == pytest.approx(Line(2, True, True).tail(10), rel=0.1)
    assert slaq.simulate(far, 10_000, rng=1)["through"].mean_sojourn == pytest.approx(2e6, rel=1e-5)
    assert slaq.mean(far, rng=1).value == pytest.approx(4e6 / 3, rel=0.02)


def test_a_line_of_sixteen_nodes_has_jacksons_mean():
    line = Line(16, False, True)
    result = slaq.mean(line.network, "through", rng=2, confidence=0.999, rtol=0.02)
    assert result.converged and result.ci.low < (1 / line.decays).sum() < result.ci.high
    shares = 1 / line.decays / (1 / line.decays).sum()
    assert list(result.hop_shares.values()) == pytest.approx(shares, rel=0.1)


@pytest.mark.parametrize("name", [*DELAYS, *LOSSES])
def test_every_packet_is_accounted_for(name):
    network, _ = (DELAYS | LOSSES)[name]
    run = slaq.simulate(network, 30_001, rng=4)
    assert sum(item.arrivals for item in run.classes.values()) == 30_001
    for item in run.classes.values():
        assert 0 <= item.present < 200 and item.histogram.sum() == item.departures


def test_plain_runs_agree_with_one_replay_after_another():
    network, rng, span = pq_drr(EXP, 1.2, cross=True), np.random.default_rng(5), 3e5
    times, sizes = {}, {}
    for item, rate in zip(network.classes, network.packet_rates, strict=True):
        times[item.name] = np.sort(rng.uniform(0, span, rng.poisson(rate * span)))
        sizes[item.name] = rng.exponential(EXP.mean, len(times[item.name]))
    entered = dict(times)
    for node in map(network.node, ABC):
        names = [item.name for item in node.classes]
        counts = [len(times[name]) for name in names]
        due, size = (np.concatenate([part[name] for name in names]) for part in (times, sizes))
        order, sent = np.argsort(due), np.empty(len(due))
        sent[order] = slaq.replay(node, due[order], size[order], np.repeat(names, counts)[order])
        times |= zip(names, np.split(sent, np.cumsum(counts)[:-1]), strict=True)
    run = slaq.simulate(network, 2_000_000, rng=5)
    for name in times:
        expected = np.mean(times[name] - entered[name])
        assert run[name].mean_sojourn == pytest.approx(expected, rel=0.04)


@pytest.mark.parametrize("load", [1e-9, 0.8])
def test_packets_sent_back_to_back_never_wait_again(load):
    """Each arrives just as the one before is done, and a buffer of 0 would show any rounding."""
    nodes = [Hop("a", rate=0.7, delay=0.1), Hop("b", rate=0.7, buffer=0, delay=1e3 / 3)]
    nodes.append(Hop("c", rate=0.7, buffer=0))
    network = Network(nodes, [Class("t", arrivals=load * 7, size=0.1, route=ABC)])
    result = slaq.simulate(network, 300_000, rng=6)["t"]
    assert result.drops == 0
    assert result.mean_wait == pytest.approx(load / (1 - load) / 14, rel=0.1, abs=1e-7)


def test_two_routes_of_unequal_length_keep_their_delays():
    """A skipping class makes the long route hold its packets, as clocks cannot absorb both."""
    classes = [
        Class("long", arrivals=slaq.Periodic(period=10), size=1, route=ABC),
        Class("skip", arrivals=1e-9, size=1, route=["a", "c"]),
    ]
    network = Network([Hop("a"), Hop("b", delay=250), Hop("c")], classes)
    result = slaq.simulate(network, 1000, rng=1)["long"]
    assert result.mean_sojourn == pytest.approx(253) and result.present in (25, 26)


@pytest.mark.parametrize("scheduler", ["drr", "wfq", "priority"])
def test_classes_in_one_queue_act_as_one(scheduler):
    other = Class("other", arrivals=0.9, size=IMIX)
    whole = [Class("a", arrivals=1.0, size=IMIX, weight=2), other]
    halves = [Class(name, arrivals=0.5, size=IMIX, weight=2, queue="q") for name in "ab"]
    options = {"eps": 1e-6, "method": "tilted", "rng": 7, "confidence": 0.999, "rtol": 0.02}
    one, two = (
        slaq.quantile(slaq.Node(classes, scheduler=scheduler), "a", **options)
        for classes in (whole, [halves[0], other, halves[1]])
    )
    assert one.converged and two.converged
    assert one.ci.low < two.ci.high and two.ci.low < one.ci.high


def test_classes_in_one_queue_share_its_stability():
    classes = [Class(name, arrivals=0.3, size=1, queue="q") for name in "ab"]
    node = slaq.Node([*classes, Class("c", arrivals=0.45, size=1)], scheduler="wfq")
    with pytest.raises(UnstableError, match="class 'a'"):
        slaq.mean(node, "a")
    assert slaq.mean(node, "c", rtol=0.2, rng=1).converged


def test_loss_of_all_traffic_and_of_late_packets():
    network = pair(poisson(0.8), poisson(1.2), buffer=3)
    run = slaq.simulate(network, 500_000, rng=8)
    drops = sum(item.drops for item in run.classes.values())
    assert slaq.loss(network, rng=8, rtol=0.1).value == pytest.approx(drops / 500_000, rel=0.15)
    own = run["t"]
    late = own.histogram[own.edges[:-1] >= 4].sum()
    expected = (own.drops + late) / own.arrivals
    assert slaq.loss(network, "t", deadline=4, rng=8).value == pytest.approx(expected, rel=0.1)
    assert slaq.loss(BACKHAUL, "video").value == 0

"""Queues, token buckets, RED, counts, batches and offsets, as a model holds them."""

import pickle
from dataclasses import replace

import pytest

import slaq
from slaq import RED, Hop, ModelError, Network, Node, Queue, TokenBucket, TrafficClass

BUCKET = {"rate": "50 Mbps", "burst": "16 kB"}
CURVE = {"min": "100 kB", "max": "400 kB", "probability": 0.1}
PERIODIC = {"process": "periodic", "period": "1 ms"}


def flow(name="a", arrivals="10 Mbps", size="1000 B", **more):
    return TrafficClass(name, arrivals=arrivals, size=size, **more)


def port(*classes, **settings):
    return Node(classes or [flow()], **{"rate": "1 Gbps", **settings})


def weighted(*weights, **more):
    return port(*(flow(f"c{i}", weight=x) for i, x in enumerate(weights)), scheduler="drr", **more)


QUEUE = Queue(priority=2, weight="30%", buffer="64 kB", alpha=0.5, shaper=BUCKET)
CLASS = flow(
    arrivals={**PERIODIC, "offset": "0 s"}, queue="q", count=3, batch=2, policer=BUCKET, red=CURVE
)
SETTINGS = {"queues": {"q": QUEUE}, "shaper": BUCKET, "overhead": "24 B", "buffer": "1 MB"}
HOP = Hop("edge", rate="1 Gbps", **SETTINGS)
ROUTED = replace(CLASS, route=["edge"], at={"edge": {"red": CURVE, "policer": BUCKET}})
OBJECTS = [CLASS.policer, CLASS.red, QUEUE, CLASS, ROUTED, port(CLASS, **SETTINGS), HOP]


@pytest.mark.parametrize("item", [*OBJECTS, Network([HOP], [ROUTED])], ids=type)
def test_copies_are_equal(item):
    names = {name: getattr(slaq, name) for name in slaq.__all__}
    for copy in pickle.loads(pickle.dumps(item)), replace(item), eval(repr(item), names):
        assert copy == item and hash(copy) == hash(item) and repr(copy) == repr(item)


def test_tables_equal_the_objects():
    assert flow(policer=BUCKET, red=CURVE) == flow(policer=TokenBucket(**BUCKET), red=RED(**CURVE))
    assert port(queues={"a": {"shaper": BUCKET}}) == port(queues={"a": Queue(shaper=BUCKET)})
    assert port(queues={}, overhead="0 B") == port()


@pytest.mark.parametrize(
    ("one", "other"),
    [
        (Queue(buffer=100), Queue(buffer="100 B")),
        (Queue(weight=30), Queue(weight="30%")),
        (flow(weight=30), flow(weight="30%")),
        (RED(min=1, max=2, probability=1), RED(min="1 B", max="2 B", probability=1)),
        (flow(arrivals=PERIODIC), flow(arrivals={**PERIODIC, "offset": 0})),
        (port(queues={"a": {"buffer": 1}}), port(queues={"a": {"buffer": 2}})),
    ],
)
def test_settings_that_act_differently_are_not_equal(one, other):
    assert one != other


def test_a_node_keeps_its_queues_when_the_dict_changes():
    queues = {"a": {"buffer": 5}}
    node = port(queues=queues)
    queues["a"]["buffer"] = 6
    assert node.queues["a"].buffer == 5
    with pytest.raises(TypeError):
        node.queues["a"] = Queue()


@pytest.mark.parametrize(
    ("arrivals", "packets"),
    [
        ("8 Mbps", 3000),
        ("1000 pps", 3000),
        (PERIODIC, 12000),
        ({"process": "periodic", "rate": "1000 pps"}, 3000),
        ({"process": "renewal", "gap": "1 ms"}, 12000),
        ({"process": "on-off", "rate": "8 Mbps", "peak": "80 Mbps", "burst": 20}, 3000),
    ],
)
def test_copies_multiply_any_source_and_batches_only_a_period_or_gap(arrivals, packets):
    node = port(flow(arrivals=arrivals, count=3, batch=4), overhead="250 B")
    assert node.packet_rates == pytest.approx([packets])
    assert node.loads == pytest.approx([packets * 1250 * 8 / 1e9])


def test_classes_take_the_settings_of_their_queue():
    classes = flow("a"), flow("b", queue="q"), flow("c", queue="q"), flow("d")
    node = port(*classes, scheduler="wfq", queues={"q": {"weight": 3}, "d": {"priority": 1}})
    assert (node.queue_of, node.tiers, node.weights) == ((0, 1, 1, 2), (1, 1, 1, 0), (1, 3, 3, 1))
    assert replace(node, scheduler="priority").tiers == (1, 2, 2, 0)


@pytest.mark.parametrize(
    ("weights", "expected"),
    [
        (["30%", "10%", "60%"], [3, 1, 6]),
        (["20%", "10%"], [2, 1]),
        (["60%", 1, 3], [6, 1, 3]),
        (["33.3%", "33.3%", "33.4%"], [1, 1, 33.4 / 33.3]),
        ([4, 2], [4, 2]),
    ],
)
def test_percentages_are_shares_and_the_least_gets_the_quantum(weights, expected):
    assert weighted(*weights, quantum="500 B").quanta == pytest.approx([500 * x for x in expected])


def test_each_tier_has_its_own_hundred_percent_and_a_queue_counts_once():
    classes = [flow(x, queue="q", weight="80%") for x in "ab"]
    classes += [flow("c"), flow("d", priority=1, weight="100%")]
    assert port(*classes, scheduler="wfq").weights == pytest.approx([4, 4, 1, 1])


def test_a_policer_is_at_the_first_node_and_red_at_all():
    other = {"rate": "20 Mbps", "burst": "2 kB"}
    item = flow(
        route=[*"xyz"], policer=BUCKET, red=CURVE, at={"z": {"policer": other, "red": None}}
    )
    network = Network([Hop(name, rate="1 Gbps") for name in "zyx"], [item])
    seen = [network.node(name).classes[0] for name in "xyz"]
    assert [x.policer for x in seen] == [TokenBucket(**BUCKET), None, TokenBucket(**other)]
    assert [x.red for x in seen] == [RED(**CURVE), RED(**CURVE), None]


@pytest.mark.parametrize(
    ("node", "feature", "drops", "is_limited"),
    [
        (port(flow(count=2)), "copies of a source", False, False),
        (port(flow(batch=2)), "batches", False, False),
        (port(flow(arrivals={**PERIODIC, "offset": 0})), "offsets", False, False),
        (port(overhead="1 B"), "overhead", False, False),
        (port(shaper=BUCKET), "a shaper", False, False),
        (port(queues={"a": {"shaper": BUCKET}}), "a shaper", False, False),
        (port(flow(policer=BUCKET)), "a policer", True, False),
        (port(flow(red=CURVE)), "RED", True, True),
        (port(queues={"a": {"buffer": 0}}), "a queue's buffer", True, True),
        (port(queues={"a": {"alpha": 1}}, buffer=9), "a dynamic threshold", True, True),
    ],
)
def test_features(node, feature, drops, is_limited):
    assert (node.features, node.can_drop(0), node.is_limited(0)) == ((feature,), drops, is_limited)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"count": 0}, "count = 0 must be a whole number from 1 to 100000"),
        ({"count": 100_001}, "count = 100001"),
        ({"count": True}, "count = True"),
        ({"batch": 2.5}, "batch = 2.5"),
        ({"arrivals": {**PERIODIC, "offset": "-1 ms"}}, "offset = '-1 ms'"),
        ({"arrivals": {**PERIODIC, "offset": "1 B"}}, "offset = '1 B'"),
        ({"arrivals": {**PERIODIC, "offset": 0.5}}, "offset"),
        ({"arrivals": {"process": "poisson", "rate": "1 pps", "offset": 0}}, "key 'offset'"),
        ({"arrivals": {**PERIODIC, "offset": 0}, "count": 1000, "batch": 101}, "one instant"),
        ({"weight": "101%"}, "100% at most"),
        ({"weight": "0%"}, "weight in percent"),
        ({"weight": "nan%"}, "weight in percent"),
        ({"policer": "10 Mbps"}, "policer = '10 Mbps' must be a table"),
        ({"policer": {"rate": "1 Mbps"}}, "policer: the key 'burst' is missing"),
        ({"policer": {**BUCKET, "brust": 1}}, "did you mean 'burst'"),
        ({"policer": {**BUCKET, "rate": "0 Mbps"}}, "policer: rate = '0 Mbps'"),
        ({"policer": {**BUCKET, "rate": "100 pps"}}, "policer: rate = '100 pps'"),
        ({"policer": {**BUCKET, "burst": 2000}}, "policer burst = 2000.0 of class 'a' has no unit"),
        ({"policer": {**BUCKET, "burst": "999 B"}}, "policer burst = '999 B' is below the largest"),
        ({"policer": BUCKET, "size": slaq.Exponential(mean="9 B")}, "sizes have no bound"),
        ({"red": 0.1}, "red = 0.1 must be a table"),
        ({"red": {"min": 1, "max": 2}}, "red: the key 'probability' is missing"),
        ({"red": {**CURVE, "min": "500 kB"}}, "red: min = '500 kB' is above max = '400 kB'"),
        ({"red": {**CURVE, "min": 5}}, "mix units"),
        ({"red": {**CURVE, "probability": 10}}, "probability = 10 must be from 0 to 1"),
        ({"red": {**CURVE, "averaging": 9}}, r"averaging = 9 .* 2 \*\* -n"),
        ({"red": {**CURVE, "averaging": 0}}, "averaging = 0"),
        ({"red": {**CURVE, "min": 0, "max": 4e6}}, "counts packets"),
    ],
)
def test_bad_classes_are_refused_by_name(settings, message):
    with pytest.raises(ModelError, match=message) as caught:
        port(flow(**settings))
    assert "class 'a'" in str(caught.value)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"overhead": "-1 B"}, "overhead = '-1 B'"),
        ({"overhead": 24}, "overhead = 24.0 has no unit"),
        ({"overhead": "1 us"}, "overhead = .* is a time"),
        ({"shaper": {**BUCKET, "burst": "1 kB"}, "overhead": "24 B"}, "'1024 B' with the overhead"),
        ({"shaper": {**BUCKET, "rate": 5}}, "shaper rate = 5.0 has no unit"),
        ({"queues": ["a"]}, "must hold a table for each"),
        ({"queues": {"a": 3}}, "queue 'a': 3 must be a table"),
        ({"queues": {1: {}}}, "a queue = 1 must be a text"),
        ({"queues": {"bulc": {}}}, "no class uses queue 'bulc'; did you mean 'bulk'"),
        ({"queues": {"b": {}}}, "no class uses queue 'b'"),
        ({"queues": {"a": {}, "A": {}}}, "differ only in letter case"),
        ({"queues": {"a": {"alhpa": 1}}}, "queue 'a': .*did you mean 'alpha'"),
        ({"queues": {"a": {"alpha": 1}}}, "queue 'a': alpha = 1 .* the node has none"),
        ({"queues": {"a": {"alpha": 0}}, "buffer": 9}, "queue 'a': alpha = 0"),
        ({"queues": {"a": {"buffer": 1.5}}}, "queue 'a': buffer = 1.5"),
        ({"queues": {"a": {"priority": 0}}}, "queue 'a': priority = 0"),
        ({"queues": {"bulk": {"weight": 3}}}, "class 'b' has weight = 2.0, but its queue 'bulk'"),
        ({"queues": {"bulk": {"priority": 1}}}, "class 'b' has priority = 2, but its queue"),
        (
            {"queues": {"bulk": {"shaper": {**BUCKET, "burst": "999 B"}}}},
            "queue 'bulk': shaper burst = '999 B' is below the largest packet of class 'b'",
        ),
    ],
)
def test_bad_nodes_are_refused_by_name(settings, message):
    classes = flow(route=["x"]), flow("b", queue="bulk", weight=2, priority=2, route=["x"])
    with pytest.raises(ModelError, match=message):
        port(*(replace(item, route=None) for item in classes), **settings)
    with pytest.raises(ModelError, match=f"node 'x': .*{message}"):
        Network([Hop("x", rate="1 Gbps", **settings)], classes)


@pytest.mark.parametrize(
    ("weights", "message"), [(["60%", "50%"], "add up to 110%"), (["100%", 1], "leave nothing")]
)
def test_percentages_beyond_a_tier_are_refused(weights, message):
    with pytest.raises(ModelError, match=message):
        weighted(*weights)


def test_a_burst_of_just_the_largest_packet_will_do():
    bucket = {"rate": 0.5, "burst": 0.3}
    node = Node([flow(arrivals=1, size=0.1)], overhead=0.2, shaper=bucket)
    assert node.shaper.burst < node.classes[0].size.largest + node.overhead  # by rounding

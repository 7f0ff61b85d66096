import dataclasses
import pickle

import numpy as np
import pytest

from slaq.model.arrivals import Poisson
from slaq.model.distributions import Constant
from slaq.model.errors import ModelError
from slaq.model.node import Node, TrafficClass
from slaq.model.sla import SLA


def flow(name="a", arrivals=0.1, size=1, **more):
    return TrafficClass(name, arrivals=arrivals, size=size, **more)


def port(**settings):
    classes = [
        flow("a", "10 Mbps", "100 B", sla={"delay": "50 us", "p": 0.999}),
        flow("b", "25 kpps", "1000 B", weight=2),
    ]
    return Node(classes, rate="1 Gbps", **settings)


def test_loose_forms_equal_the_objects():
    strict = flow(arrivals=Poisson(rate=0.1), size=Constant(value=1), sla=SLA(loss=0.1))
    assert flow(sla={"loss": 0.1}) == strict
    assert flow(arrivals={"process": "Poisson", "rate": 0.1}) == flow()


def test_derived_values():
    node = port()
    assert (node.has_units, node.speed, node.packet_rates) == (True, 1.25e8, (12500, 25000))
    assert node.loads == pytest.approx((0.01, 0.2))
    assert Node([flow(size=2)], rate=4).loads == (0.05,)
    timed = Node([flow(arrivals="100 kpps", size="2 us")])
    assert (timed.has_units, timed.speed, timed.loads) == (True, 1, pytest.approx((0.2,)))


def test_loads_are_fractions_of_all_servers():
    node = port(servers=4)
    assert (node.speed, node.capacity) == (1.25e8, 5e8)
    assert node.loads == pytest.approx((0.0025, 0.05))


@pytest.mark.parametrize("given", [100, 100.0, "100", "100 packets", "1e2 Packets"])
def test_a_plain_buffer_is_a_count_even_with_units(given):
    for buffer in (port(buffer=given).buffer, flow(buffer=given).buffer):
        assert (type(buffer), buffer) == (int, 100)


def test_a_buffer_with_a_unit_is_not_a_count():
    node = port(buffer="100 B")
    assert (node.buffer, node.buffer.dimension) == (100, "data")
    assert node != port(buffer=100)
    assert flow(buffer="100 B") != flow(buffer=100)
    assert pickle.loads(pickle.dumps(node)) == dataclasses.replace(node) == node
    assert Node([flow("a", "1 pps", "1 ms")], buffer="5 ms").buffer.dimension == "time"


def test_which_classes_are_limited():
    classes = [flow(buffer=0), flow("b")]
    assert [Node(classes).is_limited(i) for i in (0, 1)] == [True, False]
    assert Node(classes, buffer=0).is_limited(1)


@pytest.mark.parametrize("spelling", ["push-out", "pushout", "Push_Out"])
def test_spellings_of_push_out(spelling):
    assert port(overflow=spelling).overflow == "push-out"


def test_quanta():
    assert port().quanta == (1500, 3000)
    assert port(quantum="500 B").quanta == (500, 1000)
    assert Node([flow(weight=2), flow("b", size=3)]).quanta == (6, 3)


@pytest.mark.parametrize(
    ("scheduler", "tiers"),
    [
        ("fifo", (0, 0, 0, 0, 0)),
        ("priority", (2, 1, 0, 3, 1)),
        ("preemptive", (2, 1, 0, 3, 1)),
        ("wfq", (2, 1, 0, 2, 1)),
        ("drr", (2, 1, 0, 2, 1)),
    ],
)
def test_tiers(scheduler, tiers):
    classes = [flow(str(i), priority=p) for i, p in enumerate([None, 70, 3, None, 70])]
    assert Node(classes, scheduler=scheduler).tiers == tiers


def test_models_are_immutable_values():
    node = port(scheduler="drr")
    assert node.tiers == (0, 0)
    twin = pickle.loads(pickle.dumps(node))
    assert (twin, hash(twin), twin.loads) == (node, hash(node), node.loads)
    assert dataclasses.replace(node, scheduler="priority").tiers == (0, 1)
    assert dataclasses.replace(node.classes[0], weight=3).sla == node.classes[0].sla
    with pytest.raises(ModelError, match="rate = -1"):
        dataclasses.replace(node, rate=-1)
    with pytest.raises(dataclasses.FrozenInstanceError):
        node.rate = 1
    assert Node([flow(arrivals="0.1 pps", size="1 s")]) != Node([flow()])


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: flow(""), "name = ''"),
        (lambda: flow(arrivals=-1), "class 'a': arrivals = -1 must be greater than 0"),
        (lambda: flow(arrivals="3 B"), "wrong kind of unit"),
        (lambda: flow(arrivals={"process": "mmp"}), "did you mean 'mmpp'"),
        (lambda: flow(arrivals={"rates": 1}), "did you mean 'rate'"),
        (lambda: flow(priority=0), "priority = 0"),
        (lambda: flow(priority=1.5), "priority = 1.5"),
        (lambda: flow(priority=True), "priority = True"),
        (lambda: flow(weight=0), "weight = 0"),
        (lambda: flow(sla=3), "sla = 3 must be a table"),
        (lambda: flow(sla={}), "needs a bound"),
        (lambda: flow(sla={"delay": 1}), "delay and p go together"),
        (
            lambda: flow(sla={"delay": 1, "p": 99.9}),
            "sla: p = 99.9 must be a number between 0 and 1",
        ),
        (lambda: flow(buffer=-1), "class 'a': buffer = -1 must be 0 or more"),
        (lambda: flow(buffer="2.5 packets"), "'2.5 packets' counts packets"),
        (lambda: flow(buffer=2_000_001), "from 0 to 2,000,000"),
        (lambda: flow(buffer=True), "give a number of packets"),
        (lambda: flow(buffer="2 MB packets"), "unknown unit"),
        (lambda: port(buffer="1 Gbps"), "wrong kind of unit"),
        (lambda: port(quantum="1 ms"), "quantum = '1 ms' is a time"),
        (lambda: Node([flow(buffer="1 kB")]), "mixed units: .* buffer"),
        (lambda: Node([flow()], buffer="1 kB"), "mixed units: .* buffer"),
        (lambda: Node([flow("a", "1 pps", "1 us", buffer="1 kB")]), "'a': buffer .* link rate"),
        (lambda: port(servers=0), "servers = 0"),
        (lambda: port(servers=1025), "from 1 to 1024"),
        (lambda: port(servers=1.5), "whole number"),
        (lambda: port(servers=True), "whole number"),
        (lambda: port(overflow="red"), "choose from 'drop', 'push-out'"),
        (lambda: Node([]), "empty"),
        (lambda: Node(flow()), "list of TrafficClass"),
        (lambda: Node([1]), "list of TrafficClass"),
        (lambda: Node(np.array(1.0)), "list of TrafficClass"),
        (lambda: Node([flow(), flow()]), "two classes have name = 'a'"),
        (lambda: Node(flow(str(i)) for i in range(10**9)), "more than 256"),
        (lambda: Node([flow()], scheduler="prio"), "did you mean 'priority'"),
        (lambda: Node([flow()], overdraw="no"), "true or false"),
        (lambda: Node([flow()], rate="1 Gbps"), "mixed units: size"),
        (lambda: Node([flow(size="1 us")]), "mixed units: arrivals = 0.1 of class 'a'"),
        (lambda: Node([flow(sla=SLA(delay="1 s", p=0.9))]), "mixed units"),
        (lambda: port(quantum=1500), "mixed units: quantum"),
        (lambda: port(quantum="1 us"), "quantum = '1 us' is a time"),
        (lambda: Node([flow("a", "1 pps", "imix")]), "needs a link rate"),
        (lambda: Node([flow("a", "1 pps", "1 us")], rate="1 Gbps"), "is a time"),
        (lambda: Node([flow("a", "1 Mbps", "1 us")]), "give a packet rate"),
        (lambda: port().index("B"), "no class is named 'B'; did you mean 'b'"),
    ],
)
def test_bad_models_are_refused(build, message):
    with pytest.raises(ModelError, match=message):
        build()

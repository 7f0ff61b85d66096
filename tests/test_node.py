import dataclasses
import pickle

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


def test_quanta():
    assert port().quanta == (1500, 3000)
    assert port(quantum="500 B").quanta == (500, 1000)
    assert Node([flow(weight=2), flow("b", size=3)]).quanta == (6, 3)


@pytest.mark.parametrize(
    ("scheduler", "tiers"),
    [
        ("fifo", (0, 0, 0, 0, 0)),
        ("priority", (2, 1, 0, 3, 1)),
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
        (lambda: flow(arrivals={"process": "mmpp"}), "process = 'mmpp'"),
        (lambda: flow(arrivals={"rates": 1}), "did you mean 'rate'"),
        (lambda: flow(priority=0), "priority = 0"),
        (lambda: flow(priority=1.5), "priority = 1.5"),
        (lambda: flow(priority=True), "priority = True"),
        (lambda: flow(weight=0), "weight = 0"),
        (lambda: flow(sla=3), "sla = 3 must be a table"),
        (lambda: flow(sla={}), "needs a bound"),
        (lambda: flow(sla={"delay": 1}), "delay and p go together"),
        (lambda: flow(sla={"delay": 1, "p": 99.9}), "sla: p = 99.9 must be below 1"),
        (lambda: Node([]), "empty"),
        (lambda: Node(flow()), "list of TrafficClass"),
        (lambda: Node([1]), "list of TrafficClass"),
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

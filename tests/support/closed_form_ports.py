"""Ports whose shapers, policers, RED and thresholds have exact answers near 1e-9."""

from typing import NamedTuple

import slaq
from reference import mechanisms
from support.ports import SURE, UNIT, assert_covers


class Known(NamedTuple):
    """The tail of class "a"'s wait at `delay`, or without one its losses by cause."""

    node: slaq.Node
    truth: float | dict[str, float]
    delay: float | None = None


def flow(name="a", arrivals=0.5, size=UNIT, **settings):
    return slaq.TrafficClass(name, arrivals=arrivals, size=size, **settings)


def shaper(place, overhead=0.0):
    bucket = {"shaper": {"rate": 2, "burst": 3.5}}
    settings = bucket if place == "port" else {"queues": {"a": bucket}}
    node = slaq.Node([flow(arrivals=1, size=1 - overhead)], rate=100, overhead=overhead, **settings)
    return Known(node, mechanisms.shaper_wait_tail(1, 2, 3.5, 7), 7)


def overhead():
    node = slaq.Node([flow(size=0.25)], overhead=0.75)
    return Known(node, mechanisms.md1_wait_tail(0.5, 16), 16)


def policer(overhead=0.0):
    item = flow(arrivals=0.25, size=1 - overhead, policer={"rate": 0.5, "burst": 16})
    truth = mechanisms.policer_loss(0.25, 0.5, 16)
    return Known(slaq.Node([item], overhead=overhead), {"policer": truth})


def red(curves, room=None):
    """Two classes in one queue."""
    tables = [x and slaq.RED(min=x[0], max=x[1], probability=x[2]) for x in curves]
    classes = [flow(x, 0.25, queue="q", red=y) for x, y in zip("ab", tables, strict=True)]
    losses = mechanisms.BirthDeath([0.25] * 2, curves, room or mechanisms.MOST_PRESENT).losses(0)
    causes = {x: y for x, y in zip(("red", "queue_buffer"), losses, strict=True) if y}
    return Known(slaq.Node(classes, queues={"q": {"buffer": room}}), causes)


def threshold():
    node = slaq.Node([flow()], buffer=42, queues={"a": {"alpha": 2}})
    chain = mechanisms.BirthDeath([0.5], [None], mechanisms.threshold_room(2, 42))
    return Known(node, {"threshold": chain.losses(0)[1]})


def two_thresholds():
    queues = {"b": {"alpha": 2}, "a": {"alpha": 1}}
    node = slaq.Node(
        [flow("b", 0.2), flow("a", 0.3)], scheduler="priority", buffer=50, queues=queues
    )
    return Known(node, {"threshold": mechanisms.two_thresholds_loss([0.2, 0.3], [2, 1], 50)[1]})


KNOWN = {
    "a queue's shaper": lambda: shaper("queue"),
    "the port's shaper": lambda: shaper("port"),
    "a shaper with overhead": lambda: shaper("port", 0.5),
    "overhead": overhead,
    "a policer": policer,
    "a policer with overhead": lambda: policer(0.5),
    "RED": lambda: red([(22, 40, 0.2)] * 2),
    "WRED": lambda: red([(18, 30, 0.1), (8, 20, 0.5)]),
    "a queue's buffer": lambda: red([None, None], 28),
    "RED and a buffer": lambda: red([(24, 40, 0.5)] * 2, 28),
    "a threshold": threshold,
    "two thresholds": two_thresholds,
}


def assert_sampled_right(name, rtol):
    node, truth, delay = KNOWN[name]()
    options = {"method": "tilted", "rtol": rtol, **SURE}
    if delay is not None:
        assert_covers(slaq.tail(node, "a", delay, metric="wait", **options), truth)
        return
    result, total = slaq.loss(node, "a", **options), sum(truth.values())
    assert_covers(result, total)
    for cause in {*truth, *result.loss_causes}:
        share = truth.get(cause, 0) / total
        assert abs(result.loss_causes.get(cause, 0) - share) <= rtol * share, result.loss_causes

from dataclasses import replace

import pytest

from slaq.model.errors import UnstableError
from slaq.model.node import Node, TrafficClass
from slaq.model.stability import require_stable, shares, stable


def node(scheduler, loads, weights=None, priorities=None):
    rows = zip(loads, weights or [1] * len(loads), priorities or [None] * len(loads), strict=True)
    classes = [
        TrafficClass(f"c{i}", arrivals=load, size=1, weight=weight, priority=priority)
        for i, (load, weight, priority) in enumerate(rows)
    ]
    return Node(classes, scheduler=scheduler)


@pytest.mark.parametrize(
    ("model", "verdicts", "expected"),
    [
        (node("fifo", [0.5, 0.499999]), "++", [0.5, 0.499999]),
        (node("fifo", [0.5, 1.5], [9, 1]), "--", [0.25, 0.75]),
        (node("fifo", [0.1] * 10), "-" * 10, [0.1] * 10),
        (node("priority", [0.5, 0.6, 0.1]), "+--", [0.5, 0.5, 0]),
        (node("priority", [0.7, 0.2, 0.1, 1e-20]), "++--", [0.7, 0.2, 0.1, 0]),
        (node("priority", [0.5, 0.2, 0.8], None, [1, 2, 2]), "+--", [0.5, 0.1, 0.4]),
        (node("wfq", [0.1, 0.4, 2]), "++-", [0.1, 0.4, 0.5]),
        (node("wfq", [0.1, 0.45, 2]), "+--", [0.1, 0.45, 0.45]),
        (node("wfq", [0.7, 0.2, 0.1]), "-++", [0.7, 0.2, 0.1]),
        (node("drr", [0.8, 0.1], [1e-20, 1e20]), "++", [0.8, 0.1]),
        (node("drr", [0.2, 1, 1, 0.1], [1, 3, 1, 1], [1, 2, 2, 3]), "+---", [0.2, 0.6, 0.2, 0]),
    ],
)
def test_verdicts_and_shares(model, verdicts, expected):
    assert stable(model) == tuple(mark == "+" for mark in verdicts)
    assert shares(model) == pytest.approx(expected, rel=1e-9, abs=0)


def test_servers_count_and_buffers_do_not():
    classes = node("priority", [1.5, 1, 1]).classes
    model = Node(classes, scheduler="preemptive", servers=2, buffer=10)
    assert stable(model) == (True, False, False)
    assert shares(model) == pytest.approx([0.75, 0.25, 0])


def test_the_error_names_the_class_and_the_load():
    model = node("priority", [0.5, 0.6, 0.1])
    require_stable(model, 0)
    with pytest.raises(UnstableError, match=r"'c1'.*load 0\.6 .*at most 0\.5 .*total load 1\.2"):
        require_stable(model, None)
    with pytest.raises(UnstableError, match=r"'c2'.*starved"):
        require_stable(model, 2)


def bucket(rate):
    return {"rate": rate, "burst": 9}


def capped(scheduler, loads, policer=None, shaper=None, **settings):
    """The policer and the queue's shaper are those of the first class."""
    first, *rest = node(scheduler, loads).classes
    classes = [replace(first, policer=policer and bucket(policer)), *rest]
    queues = {"c0": {"shaper": shaper and bucket(shaper)}}
    return replace(Node(classes, scheduler=scheduler, queues=queues), **settings)


@pytest.mark.parametrize(
    ("model", "verdicts", "expected"),
    [
        (capped("priority", [2, 0.6], policer=0.3), "++", [0.3, 0.6]),
        (capped("priority", [2, 0.8], policer=0.3), "+-", [0.3, 0.7]),
        (capped("priority", [2, 0.6], shaper=0.3), "-+", [0.3, 0.6]),
        (capped("fifo", [2, 0.6], shaper=0.3), "-+", [0.3, 0.6]),
        (capped("fifo", [0.3], shaper=0.3), "-", [0.3]),
        (capped("fifo", [2], policer=0.2, shaper=0.3), "+", [0.2]),
        (capped("drr", [2, 2], shaper=0.3), "--", [0.3, 0.7]),
        (capped("drr", [2, 2], shaper=0.8), "--", [0.5, 0.5]),
        (capped("wfq", [0.2, 0.4], overhead=1), "+-", [0.4, 0.6]),
        (replace(node("drr", [0.1, 0.5]), shaper=bucket(0.4)), "+-", [0.1, 0.3]),
        (replace(node("priority", [0.5, 0.1]), shaper=bucket(0.4)), "--", [0.4, 0]),
        (replace(node("fifo", [1.5]), shaper=bucket(3)), "-", [1]),
        (replace(node("fifo", [1.5]), shaper=bucket(1.6), servers=2), "+", [0.75]),
    ],
)
def test_buckets_cap_a_rate(model, verdicts, expected):
    assert stable(model) == tuple(mark == "+" for mark in verdicts)
    assert shares(model) == pytest.approx(expected, rel=1e-9, abs=0)


def test_the_error_names_the_shaper_to_raise():
    with pytest.raises(UnstableError, match=r"at most 0\.3 .* the shaper of queue 'c0'"):
        require_stable(capped("drr", [0.4, 0.1], shaper=0.3), 0)
    with pytest.raises(UnstableError, match=r"at most 0\.3 .* the port's shaper"):
        require_stable(replace(node("fifo", [0.4]), shaper=bucket(0.3)), 0)

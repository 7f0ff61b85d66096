"""Classes that have a steady state on a link that has none."""

import pytest

import slaq
from slaq.estimation.question import Question
from slaq.estimation.theory.periodic import never_drops
from slaq.simulation.route import Route
from slaq.simulation.steady import find_system
from support.ports import (
    SURE,
    assert_covers,
    assert_matches_exact,
    port,
)

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize("method", ["tilted", "naive"])
def test_stable_high_class_on_an_overloaded_link(method):
    eps = 1e-9 if method == "tilted" else 1e-2
    model = port([0.3, 2, 0.1])
    result = assert_matches_exact(slaq.quantile, model, "0", eps=eps, method=method, rtol=0.03)
    assert (result.warmup > 0) == (method == "naive")  # a probe has a window of its own


def behind_a_policer(rate, **settings):
    """The bucket holds one packet, so by Erlang's loss formula it passes half: a load of 0.3."""
    policed = slaq.TrafficClass("b", arrivals=0.12, size=5, policer={"rate": 0.6, "burst": 5})
    return slaq.Node([slaq.TrafficClass("a", arrivals=rate, size=1), policed], **settings)


def test_a_small_policer_averts_an_overload():
    model = behind_a_policer(0.5, scheduler="priority")
    cobham = (0.5 * 1**2 + 0.06 * 5**2) / 2 / (1 - 0.5)
    assert_covers(slaq.mean(model, "a", metric="wait", rtol=0.03, **SURE), cobham)


def test_windows_go_by_what_a_policer_passes_into_a_buffer():
    system = find_system(behind_a_policer(0.5, buffer=60), 0)
    assert system.loads == pytest.approx([0.5, 0.3], rel=0.02)


def test_an_overload_despite_a_policer_in_the_same_queue():
    with pytest.raises(slaq.UnstableError):
        slaq.mean(behind_a_policer(0.8), "a")


@pytest.mark.parametrize("is_network", [False, True])
def test_a_shaper_that_loses_tokens_to_a_busy_link(is_network):
    def model(burst):
        route = ["x", "y"] if is_network else None
        classes = [
            slaq.TrafficClass(name, arrivals=slaq.Periodic(period=x, offset=0), size=y, route=route)
            for name, x, y in [("a", 2.5, 1), ("b", 25, 10)]
        ]
        queues = {"a": slaq.Queue(shaper={"rate": 0.5, "burst": burst})}
        settings = {"scheduler": "priority", "queues": queues}
        if is_network:
            return slaq.Network([slaq.Hop("x", **settings), slaq.Hop("y")], classes)
        return slaq.Node(classes, **settings)

    # Of each 25, the bucket is full for about 9, and so passes 8 of the 10 packets.
    with pytest.raises(slaq.UnstableError, match="raise its burst"):
        slaq.tail(model(1), "a", 2000)
    assert slaq.simulate(model(6), packets=10_000, rng=0).classes["a"].present < 10


def test_no_proof_from_a_run_that_a_shaper_keeps_from_repeating():
    classes = [
        slaq.TrafficClass("a", arrivals=slaq.Periodic(period=2.5, offset=0), size=1, buffer=2000),
        slaq.TrafficClass("b", arrivals=slaq.Periodic(period=25, offset=0), size=10),
    ]
    queues = {"a": slaq.Queue(shaper={"rate": 0.5, "burst": 1})}
    node = slaq.Node(classes, scheduler="priority", queues=queues)
    assert not never_drops(Question.of_loss(find_system(node, 0)))  # it loses 2 in 10


def test_an_overloaded_shaped_queue_leaves_gaps_to_lower_tiers():
    classes = [
        slaq.TrafficClass("a", arrivals=0.3, size=1),
        slaq.TrafficClass("b", arrivals=0.9, size=1),
        slaq.TrafficClass("c", arrivals=0.02, size=20),
    ]
    queues = {"b": slaq.Queue(shaper={"rate": 0.75, "burst": 1})}
    model = slaq.Node(classes, scheduler="priority", queues=queues)

    # Both "a" and "c" are stable, and "b" holds the link for 0.3 of the time at most.
    low, high = ((0.3 + b + 0.02 * 20**2) / 2 / (1 - 0.3) for b in (0, 0.3))
    result = slaq.mean(model, "a", metric="wait", rtol=0.03, **SURE)
    assert result.ci.low < high and result.ci.high > low


def test_no_stand_in_for_the_sizes_that_a_policer_passes():
    sizes = {"dist": "discrete", "values": [1, 10], "weights": [1, 1]}
    policed = slaq.TrafficClass("b", arrivals=0.4, size=sizes, policer={"rate": 0.9, "burst": 12})
    model = slaq.Node([slaq.TrafficClass("a", arrivals=0.5, size=1), policed], scheduler="priority")
    with pytest.raises(slaq.UnstableError, match="favours short packets"):
        slaq.mean(model, "a")


def test_windows_on_a_route_go_by_what_a_policer_passes():
    policer = {"rate": 0.6, "burst": 5}
    classes = [
        slaq.TrafficClass("a", arrivals=0.5, size=1, route=["x", "y"]),
        slaq.TrafficClass("b", arrivals=0.12, size=5, policer=policer, route=["x"]),
    ]
    network = slaq.Network([slaq.Hop("x", buffer=60), slaq.Hop("y")], classes)
    assert Route(network, 0, "sojourn").carried[0].loads == pytest.approx([0.5, 0.3], rel=0.02)


def test_no_stand_ins_for_queues_that_are_served_by_the_age_of_their_backlogs():
    classes = [
        slaq.TrafficClass(name, arrivals=rate, size=size)
        for name, rate, size in [("a", 0.2, 1), ("b", 1.5, 0.5), ("c", 0.05, 10)]
    ]
    queues = {"a": {"priority": 1}, "c": {"priority": 2}}
    queues["b"] = {"priority": 2, "shaper": {"rate": 0.9, "burst": 5}}
    with pytest.raises(slaq.UnstableError, match="'b' is unstable"):
        slaq.mean(slaq.Node(classes, scheduler="priority", queues=queues), "a")

"""Losses by `tilted` along a route, against closed forms and against single nodes."""

import pytest

import slaq
from reference.closed_forms import mmck_loss
from support.networks import stream, thin_across, two_nodes


def test_nodes_that_a_dropped_probe_never_reaches_do_not_weigh():
    classes = [stream("t", 0.1, "ab"), stream("w", 0.4, "a"), stream("v", 0.6, "b")]
    result = slaq.loss(two_nodes(classes, {"buffer": 6}, {"buffer": 10}), "t", rtol=0.03, rng=7)
    assert result.value * result.hop_shares["a"] == pytest.approx(mmck_loss(0.5, 1, 6), rel=0.08)


@pytest.mark.usefixtures("short_runs")
def test_a_loss_at_several_nodes_takes_the_cycles_that_were_asked_for():
    one, two = (slaq.loss(thin_across(8, 9), "t", cycles=777, rng=2, workers=n) for n in (1, 2))
    assert one == two and one.cycles == 777


def test_a_buffer_that_cannot_fill_adds_no_doubt():
    nodes = [slaq.Hop("a", buffer=10), slaq.Hop("b", buffer=2)]
    network = slaq.Network(nodes, [slaq.TrafficClass("t", arrivals=0.4, size=1, route=["a", "b"])])
    result = slaq.loss(network, "t", rtol=0.2, confidence=0.9999, rng=3)
    assert result.converged and result.hop_shares == {"a": 1, "b": 0}
    alone = slaq.loss(network.node("a"), "t", rng=3)  # by the fast path
    assert result.ci.low < alone.value < result.ci.high


def test_a_node_that_shows_no_drops_warns_and_leaves_the_others_their_probes():
    nodes = [slaq.Hop("a", buffer=10), slaq.Hop("b", buffer=0)]  # each comes as the last is done
    network = slaq.Network(nodes, [slaq.TrafficClass("t", arrivals=0.4, size=1, route=["a", "b"])])
    alone = slaq.loss(network.node("a"), "t", rng=3)
    result = slaq.loss(network, "t", cycles=20_000, rng=3)
    assert not result.converged and result.value == pytest.approx(alone.value, rel=0.4)


@pytest.mark.usefixtures("short_runs")
def test_a_loss_keeps_its_cycles_when_the_work_is_cut_short(limit_work):
    limit_work(3e6)
    result = slaq.loss(thin_across(8, 9), "t", cycles=10**7, rng=2)
    assert 0 < result.cycles < 10**7
    assert result.value == pytest.approx(mmck_loss(0.3, 1, 8) + mmck_loss(0.3, 1, 9), rel=0.2)


def test_losses_at_the_edges():
    classes = [stream("h", 0.4, "a"), stream("t", 0.05, "ab"), stream("v", 0.3, "b")]
    behind = two_nodes(classes, {"scheduler": "priority"}, {"buffer": 12})
    assert 3e-7 < slaq.loss(behind, "t", rtol=0.3, rng=1).value < 3e-6
    no_room = two_nodes(classes[1:], b={"buffer": 0, "delay": 5})
    assert slaq.loss(no_room, "t", rng=9).value == pytest.approx(0.35 / 1.35, rel=0.1)
    assert slaq.tail(no_room, "t", 3, rng=9).value == 1
    assert slaq.loss(no_room, "v", deadline=3, method="naive", rng=9).value == pytest.approx(1)

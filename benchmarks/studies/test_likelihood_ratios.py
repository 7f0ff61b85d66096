"""The general sampler's likelihood ratios have mean one, and undo any tilt or big jump."""

from dataclasses import replace

import numpy as np
import pytest

import slaq
from reference import solvers
from reference.closed_forms import mmck_loss
from slaq import Exponential, Node
from slaq.estimation.tilted.law.components import BEHIND, Components
from slaq.estimation.tilted.law.sources import ZETAS
from slaq.simulation.sums import OFFERED
from support.general_sampler import (
    DELAYS,
    LOSSES,
    assert_mean,
    by_section,
    describe,
    first_law,
    jumps,
    laws_of,
    narrowed,
    other,
    plainly,
    plan_for,
    probe,
    run,
    sized,
)


@pytest.mark.parametrize("case", DELAYS)
def test_weights_have_mean_one_and_give_the_plain_tail(case):
    model, delay = DELAYS[case]
    plan, plain = plan_for(model, delay), plainly(slaq.tail, model, "probe", delay)
    for law in laws_of(plan):
        weights, tails = by_section(plan, law, 12_000)
        assert_mean(weights, 1, within=0.03)
        assert_mean(tails, *plain, within=0.08)


def test_a_resizing_jump_counts_the_packets_that_come_too_late():
    """Most of those that left their source just before the probe are still at the feeder."""
    plan = plan_for(*DELAYS["feeder"])
    law = narrowed(first_law(plan, 1.0), lambda x: jumps(x) & (x.jumps["near"] == 0))
    assert len(law.spanning)
    assert_mean(by_section(plan, law, 24_000)[0], 1, within=0.005)


@pytest.mark.parametrize("case", ["blocked", "feeder", "backlog below"])
def test_a_lower_tier_is_tilted_by_when_its_sizes_are_read(case):
    plan, plain = (
        plan_for(*DELAYS[case]),
        plainly(slaq.tail, DELAYS[case][0], "probe", DELAYS[case][1]),
    )

    def by_reading(components):
        flags = plan.topology.by_reading[components.sources.start : components.sources.stop]
        return (components.tilts["size"][:, :, BEHIND] * flags).any(axis=1)

    law = narrowed(first_law(plan, 1.0), by_reading)
    assert len(law.spanning)
    weights, tails = by_section(plan, law, 12_000)
    assert_mean(weights, 1, within=0.01)
    assert_mean(tails, *plain, within=0.05)


@pytest.mark.parametrize("case", LOSSES)
def test_a_probe_and_a_count_of_drops_give_the_plain_loss(monkeypatch, case):
    plain = plainly(slaq.loss, LOSSES[case], "probe")
    steps = [1, 2] if case == "route" else [None]
    for counts_drops in (False, True):
        monkeypatch.setattr(
            "slaq.estimation.tilted.tuning.plan._drops_cluster", lambda _, x=counts_drops: x
        )
        plans = [plan_for(LOSSES[case], steps=count) for count in steps]
        by_node = [[by_section(x, law, 8000)[1] for law in laws_of(x)] for x in plans]
        for losses in zip(*by_node, strict=False):
            assert_mean(sum(losses), *plain, within=0.25)


# By engine of the replay, ports on which a slow packet is in service when the probe is dropped.
IN_SERVICE = {
    "one queue": {"scheduler": "fifo", "servers": 2},
    "one server": {"scheduler": "priority"},
    "servers": {"scheduler": "priority", "servers": 2},
    "preemptive": {"scheduler": "preemptive", "servers": 2},
    "push-out": {"scheduler": "priority", "overflow": "push-out"},
}


@pytest.mark.parametrize("counts_drops", [False, True])
@pytest.mark.parametrize("case", IN_SERVICE)
def test_the_rest_of_a_size_in_service_is_left_out(monkeypatch, case, counts_drops):
    settings, servers = IN_SERVICE[case], IN_SERVICE[case].get("servers", 1)
    means = [1] if settings["scheduler"] == "fifo" else [1, 2]
    classes = [probe(arrivals=0.3 * servers), other(arrivals=0.2, size=Exponential(mean=means[-1]))]
    chain = solvers.MarkovPort(
        [solvers.poisson(0.3 * servers), solvers.poisson(0.2)],
        [0, len(means) - 1],
        means,
        shared=2,
        servers=servers,
        preemptive=case == "preemptive",
        push_out=case == "push-out",
    )
    monkeypatch.setattr("slaq.estimation.tilted.tuning.plan._drops_cluster", lambda _: counts_drops)
    plan = plan_for(Node(classes, buffer=2, **settings))
    assert all(map(plan.topology.is_censored, plan.topology.sources))
    law = narrowed(first_law(plan, 1.0), lambda x: sized(x) | jumps(x), 60)
    assert_mean(by_section(plan, law, 20_000)[1], chain.loss(0), within=0.06)


def test_leaving_out_those_rests_evens_the_weights(monkeypatch):
    """Four packets hold all the servers. The one tilt makes each some thirty times as long."""

    def sums():
        plan = plan_for(Node([probe(arrivals=0.01)], servers=4, buffer=0))
        law, tilt = first_law(plan, 16.0), Components.untilted(range(2)).with_total(0.9)
        far = np.searchsorted(plan.topology.lattice, 8)
        rate, size = np.searchsorted(ZETAS, np.log([50, 30]))
        tilt.tilts[0, 1, BEHIND] = 0, 0, far, rate, 0, size
        return run(plan, describe(plan, replace(law, spanning=tilt)), 400_000)

    censored = sums()
    losses = censored.above[:, 0] / censored.rows[:, OFFERED]
    assert_mean(losses, mmck_loss(0.01, 4, 0), within=0.1)
    monkeypatch.setattr(
        "slaq.estimation.tilted.law.topology.Topology.is_censored", lambda *_: False
    )
    assert censored.effective_size[0] > 10 * sums().effective_size[0]

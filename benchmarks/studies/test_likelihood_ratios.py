"""The general sampler's likelihood ratios have mean one, and undo any tilt or big jump."""

import pytest

import slaq
from reference import solvers
from slaq import Exponential, Node
from support.general_sampler import (
    DELAYS,
    LOSSES,
    assert_mean,
    by_section,
    first_law,
    jumps,
    laws_of,
    narrowed,
    other,
    plainly,
    plan_for,
    probe,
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

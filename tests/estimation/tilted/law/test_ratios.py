"""Quick checks of the likelihood ratios; benchmarks/studies holds them against plain simulation."""

from dataclasses import replace

import numpy as np
import pytest

import slaq
from reference.closed_forms import mmck_loss
from slaq import Node
from slaq.estimation.tilted.law.components import BEHIND, Components
from slaq.estimation.tilted.law.sources import ZETAS
from slaq.simulation.sums import OFFERED
from support.general_sampler import (
    DELAYS,
    assert_mean,
    by_section,
    describe,
    first_law,
    jumps,
    narrowed,
    plainly,
    plan_for,
    probe,
    run,
)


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


def test_leaving_out_the_rests_of_sizes_evens_the_weights(monkeypatch):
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

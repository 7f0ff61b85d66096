"""The dictionary has the dominant paths that the general sampler needs."""

import math
from dataclasses import replace

import numpy as np
import pytest

import slaq
from slaq.estimation.tilted.dictionary.upstream import held_back, shared_out
from slaq.estimation.tilted.dictionary.variations import perturbed
from slaq.estimation.tilted.law.components import BEHIND, is_resizing
from slaq.estimation.tilted.tuning.mixing import within
from slaq.estimation.tilted.tuning.plan import first_aim
from support.general_sampler import (
    DELAYS,
    RARE,
    assert_mean,
    by_section,
    first_law,
    narrowed,
    plainly,
    plan_for,
    tilts,
)


@pytest.mark.parametrize("case", RARE)
def test_the_first_dictionary_gives_a_rare_closed_form(case):
    model, delay, metric, truth = RARE[case]
    plan = plan_for(model, delay, metric)
    law = narrowed(first_law(plan, -math.log(truth)), tilts, count=400)
    assert_mean(by_section(plan, law, 25_000)[1], truth, within=0.25)


def test_a_long_packet_of_a_lower_tier_may_follow_a_backlog():
    model, delay = DELAYS["backlog below"]
    plan = plan_for(model, delay)
    law = first_law(plan, 1.0)
    rng = np.random.default_rng(1)
    varied = within(plan, first_aim(plan), perturbed(plan.topology, law.spanning, 600, rng))

    def follows_backlog(components):
        places = np.arange(len(components)), components.jumps["source"], BEHIND
        return is_resizing(components.jumps) & (components.tilts[places]["size"] > 0)

    law = narrowed(replace(law, spanning=varied), follows_backlog)
    assert len(law.spanning) > 10
    weights, tails = by_section(plan, law, 12_000)
    assert_mean(weights, 1, within=0.01)
    assert_mean(tails, *plainly(slaq.tail, model, "probe", delay), within=0.05)


def test_a_packet_of_a_train_can_be_slow_at_two_nodes():
    plan = plan_for(*RARE["jackson"][:3])
    first = plan.spanning[0].sample(60, np.zeros(1, int), 16.0, 300, 0.5)
    tilts = shared_out(plan.topology, first, np.random.default_rng(1)).tilts[:, :, BEHIND]
    at_a, at_b = (tilts[:, plan.topology.source_of(plan.topology.flows[1], x)] for x in (0, 1))
    is_shared = (at_a["size"] > 0) & (at_b["size"] > 0)
    assert (at_a["sized"] < at_b["far"])[is_shared].mean() > 0.3


def test_the_prices_do_not_depend_on_where_the_laws_lie_in_memory():
    classes = [
        slaq.TrafficClass(name, arrivals=0.05, size=slaq.Exponential(mean=1 + i / 7))
        for i, name in enumerate(["probe", *"abcdefg"])
    ]
    plans = [plan_for(slaq.Node(classes, servers=2), 20.0) for _ in range(6)]
    assert len({plan.spanning[0].prices.tobytes() for plan in plans}) == 1


def test_a_jump_beyond_the_lattice_is_left_out():
    model, delay = DELAYS["backlog below"]
    plan = plan_for(model, delay)
    components = first_law(plan, 1.0).spanning
    components = components[
        (components.jumps["source"] >= 0) & (components.jumps["side"] == BEHIND)
    ]
    assert len(within(plan, first_aim(plan), components))
    jumps = components.jumps.copy()
    jumps["far"] = len(plan.topology.lattice)
    assert not len(within(plan, first_aim(plan), replace(components, jumps=jumps)))


def test_held_back_renewal_arrivals_keep_to_their_levels():
    gaps = slaq.Renewal(gap=slaq.Gamma(mean=4, shape=0.3))
    probe = slaq.TrafficClass("probe", arrivals=gaps, size=1, route=["a", "b"])
    plan = plan_for(slaq.Network([slaq.Hop("a"), slaq.Hop("b", rate=0.8, buffer=9)], [probe]))
    topology, components = plan.topology, first_law(plan, 20.0).spanning
    source = topology.source_of(topology.flows[1])
    tilts, most = components.copy_tilts(), topology.sources[source].levels["rate"][1]
    tilts["rate"][:, source, BEHIND] = most
    held = held_back(topology, replace(components, tilts=tilts), np.random.default_rng(1))
    assert held.tilts["rate"][:, source, BEHIND].max() == most


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("unit", [1e12, 1e28])
def test_the_dictionary_reaches_as_far_in_any_unit(unit):
    def horizons(unit):
        bursts = slaq.OnOff(rate=0.3 / unit, peak=0.9 / unit, burst=3)
        probe = slaq.TrafficClass("probe", arrivals=bursts, size=slaq.Exponential(mean=unit))
        other = slaq.TrafficClass("other", arrivals=0.2 / unit, size=unit)
        plan = plan_for(slaq.Node([probe, other], scheduler="drr"), 60 * unit)
        return first_law(plan, 16).extents / unit

    np.testing.assert_allclose(horizons(unit), horizons(1))

"""How the general sampler plans its pilots, and what it learns from them."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from slaq import Node, OnOff
from slaq.estimation.asking import ask
from slaq.estimation.tilted.law.components import Components
from slaq.estimation.tilted.law.spec import CARRIED, least_layout
from slaq.estimation.tilted.tuning.loop import refinements
from slaq.estimation.tilted.tuning.pilot import Pilot, Records
from slaq.estimation.tilted.tuning.plan import make_plan
from slaq.estimation.tilted.tuning.scarcity import probes_needed
from slaq.estimation.tilted.tuning.stages import Stages
from slaq.simulation.options import Options
from slaq.simulation.runner import Runner
from support.general_sampler import (
    AB,
    RARE,
    first_law,
    line,
    plan_for,
    probe,
)


def test_a_law_that_has_lost_the_pilots_path_calls_for_a_far_longer_run():
    model, delay, metric, truth = RARE["poisson"]
    plan = plan_for(model, delay, metric)
    options = Options("tilted", 0.2, 0.95, None, math.inf, 1, 1, None, None)
    with Runner(options, plan.topology.question.system.spec) as runner:
        *_, fitted, tuned = refinements(plan, runner)  # the last has let go of the pilots' hits
    law = tuned.law.spanning
    assert 0 < tuned.least_probes < 1e4
    # With next to nothing but the true law, three hits take about 3 / truth probes.
    assert probes_needed(fitted.trials, law.with_total(1e-20), delay) > 3 / truth


def slow_then_fast(gains, weights):
    """Return the stages of a pilot whose first adds these gains. Its sums are the gains too."""
    question = ask(
        "quantile", line(probe(arrivals=0.5, route=AB), a={}, b={}), "probe", "wait", (1e-9,)
    )
    plan, ones = make_plan(question, 0.01), np.ones(len(gains))
    carried, sums = np.zeros((len(gains), CARRIED)), gains[None, :, None].astype(np.float32)
    first = Records(
        np.arange(len(gains)), 1 / weights, ones, gains, gains, gains, weights, 0, carried, sums
    )
    second = first._replace(ratio=ones, gain=0 * ones)
    pilot = Pilot(least_layout(plan.topology, first_law(plan, 4)), [first, second])
    return Stages(pilot, pilot.levels.values)


def test_a_stage_that_falls_short_of_the_level_is_fitted_to_its_furthest_samples():
    gains = np.append(stats.expon.isf(np.arange(1, 1000) / 1000), 15)  # one is far beyond the rest
    elite = slow_then_fast(gains, np.ones(1000)).elite(0).elite
    assert elite.weights[elite.sums[0][:, 0] > 4].sum() > 0.7
    assert elite.weights.max() < 0.1


def test_particles_that_fall_just_short_of_a_quantile_are_still_resampled():
    gains = np.linspace(0, 30, 3000)
    stages = slow_then_fast(gains, 30 * np.exp(-gains))
    hit, near, far = stages.chance(0, math.log(1e9) + np.array([0.5, -1, -10]))
    assert hit > near > hit / 100 and far < 1e-9 * hit


def test_a_family_that_the_fit_passed_over_keeps_a_share_for_its_best():
    components = Components.untilted(range(1), 4)
    shares, families = np.array([0.9, 0.1, 9e-5, 1e-5]), np.array([0, 0, 1, 1])
    evened = replace(components, shares=shares, families=families).diversified().shares
    assert evened.sum() == pytest.approx(shares.sum())
    assert evened[2] > 0.03 and evened[2] == pytest.approx(9 * evened[3])


def test_a_small_buffer_forgets_a_long_burst_sooner():
    bursts = probe(arrivals=OnOff(rate=0.5, peak=5, burst=500))
    small, large = (plan_for(Node([bursts], buffer=x)).margins[0] for x in (10, 10_000))
    assert small < 100 and large > 2000

"""The size up to which a heavy tail is tilted."""

import math

import pytest

import slaq
from slaq.estimation.question import Question
from slaq.estimation.tilted.fast_path.dominant_paths import DominantPaths
from slaq.estimation.tilted.tuning.plan import make_plan
from slaq.simulation.steady import find_system
from support.ports import port


@pytest.mark.parametrize("load", [0.5, 0.8, 0.9])
@pytest.mark.parametrize("eps", [1e-6, 1e-12])
def test_both_samplers_tilt_up_to_the_size_that_alone_makes_the_tail(load, eps):
    """With a lower cut they miss a backlog that ends in one long packet, and read low."""
    model = port([load], [slaq.Weibull(mean=1, shape=0.5)])
    question = Question("quantile", find_system(model, 0), 0, "wait", (eps,))
    general = make_plan(question, 0.01).topology.flows[-1].sizes.law
    for law in (general, DominantPaths(question, eps).tilts.laws[0]):
        root = math.sqrt(2 * law.cut)
        by_one_packet = load / (1 - load) * (1 + root) * math.exp(-root)
        assert eps / 1000 < by_one_packet < eps

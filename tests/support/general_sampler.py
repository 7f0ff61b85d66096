"""Models for the general sampler, and runs of it under a law that the test chooses.

The sampler is unbiased under any law, so most of its tests tune none. They draw from the first
dictionary, and compare with plain simulation and with closed forms.
"""

import math
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from scipy import stats

import slaq
from reference.closed_forms import gim1_sojourn, mmck_loss, ndd1_wait_tail, on_off_laplace
from slaq import MMPP, Discrete, Exponential, Gamma, Hop, Network, Node, OnOff, Periodic, Renewal
from slaq.estimation.asking import ask
from slaq.estimation.question import Question
from slaq.estimation.tilted.law.spec import describe_law, least_layout, run_filter
from slaq.estimation.tilted.tuning.mixing import make_law
from slaq.estimation.tilted.tuning.plan import first_aim, make_plan
from slaq.simulation.route import Route
from slaq.simulation.steady import find_system
from slaq.simulation.sums import DELIVERED, OFFERED, Sums
from slaq.simulation.system import BUDGET, TallySpec

SECTIONS = 64

ERRORS = 5  # standard errors, which chance exceeds in about one comparison of 200,000


EXP = Exponential(mean=1)

MIX = Discrete(values=[0.3, 1, 4], weights=[6, 3, 1])

TENTHS = Discrete(values=[0.1, 0.3], weights=[9, 1])  # their sums tie, but for rounding

# A cycle of phases, which looks different in reversed time.
CYCLE = MMPP(rates=[0, 0.2, 0.9], generator=[[-0.4, 0.4, 0], [0, -0.5, 0.5], [1, 0, -1]])


probe = partial(slaq.TrafficClass, "probe", size=EXP)

other = partial(slaq.TrafficClass, "other", size=EXP)

third = partial(slaq.TrafficClass, "third", size=EXP)


def plan_for(model, delay=None, metric="sojourn", steps=None):
    """Plan for the first class's tail at a delay, or without one for its loss at the last step."""
    if delay is not None:
        return make_plan(ask("tail", model, "probe", metric, (delay,)), 0.05)
    if isinstance(model, Node):
        return make_plan(Question.of_loss(find_system(model, 0)), 0.05)
    route = Route(model, 0)
    return make_plan(Question.of_loss(route.busiest, route), 0.05, steps)


def first_law(plan, depth):
    aim = first_aim(plan)._replace(depth=depth)
    return make_law(plan, aim, None, True, np.random.default_rng(1))


def narrowed(law, choose, count=24):
    """Give half of each mixture to a few of the chosen components, so that no error in them is
    diluted, and the other half to the true law, so that no weight is large."""

    def some(components):
        return components[np.flatnonzero(choose(components))].thinned(count).with_total(0.5)

    local = []
    for part in law.local:
        tilted = part[1:]
        places = np.flatnonzero(choose(tilted))
        places = places[:: math.ceil(len(places) / count) or 1]
        shares = np.append(1, np.ones(len(places)) / max(len(places), 1))
        local.append(replace(part[np.append(0, places + 1)], shares=shares / shares.sum()))
    return replace(law, spanning=some(law.spanning), local=local)


def tilts(components):
    return components.jumps["source"] < 0


def jumps(components):
    return components.jumps["source"] >= 0


def sized(components):
    return components.tilts["size"].any(axis=(1, 2))


def nothing(components):
    return np.zeros(len(components), bool)


def describe(plan, law):
    return describe_law(least_layout(plan.topology, law), law, 128)


def run(plan, spec, particles, levels=None, stop=lambda: False):
    question = plan.topology.question
    edges = np.array(question.levels if levels is None else levels, float)
    grid = TallySpec(None, question.metric, False, edges, edges[:1])
    seeds = np.random.SeedSequence(1).generate_state(3 * SECTIONS, np.uint64).reshape(-1, 3)
    budgets = np.zeros(SECTIONS, BUDGET)
    budgets["packets"] = particles // SECTIONS
    return Sums(grid, run_filter(stop, seeds, budgets, grid, spec))


def by_section(plan, law, particles):
    """Return each section's mean weight of the delivered probes, and of those beyond the level."""
    sums = run(plan, describe(plan, law), particles)
    offered = sums.rows[:, OFFERED]
    return sums.rows[:, DELIVERED] / offered, sums.above[:, 0] / offered


def assert_mean(samples, truth, truth_error=0.0, *, within):
    """`within` bounds the relative standard error, so that noise alone cannot pass."""
    error = math.hypot(stats.sem(samples), truth_error)
    assert error < within * truth
    assert samples.mean() == pytest.approx(truth, abs=ERRORS * error + 1e-9 * truth)


def plainly(estimator, *arguments):
    """Return a value from plain simulation, and its standard error."""
    found = estimator(*arguments, method="naive", rtol=0.03, rng=1, workers=1)
    return found.value, (found.ci.high - found.ci.low) / 4


def laws_of(plan):
    """Yield shallow mixtures of tilts, and of jumps if the dictionary has any."""
    law = first_law(plan, depth=1.0)
    for choose in (tilts, jumps):
        if choose is tilts or any(choose(part).any() for part in (law.spanning, *law.local)):
            yield narrowed(law, choose)


def pair(scheduler, **settings):
    classes = [probe(arrivals=0.25, priority=2), other(arrivals=0.25, size=MIX, priority=1)]
    if scheduler in ("drr", "wfq"):
        classes = [probe(arrivals=0.25), other(arrivals=0.25, size=MIX, weight=2)]
    return Node(classes, scheduler=scheduler, **settings)


def beside(arrivals, size=EXP, copies=1):
    """A low tier, which feels the other source both behind the probe and ahead of it."""
    others = [
        slaq.TrafficClass(f"other{i}", arrivals=arrivals, size=size, priority=1)
        for i in range(copies)
    ]
    return Node([probe(arrivals=0.1, priority=2), *others], scheduler="priority")


def line(*classes, redraw_sizes=False, **hops):
    nodes = [Hop(name, **settings) for name, settings in hops.items()]
    return Network(nodes, classes, redraw_sizes=redraw_sizes)


AB, ABC, PRIORITY = ["a", "b"], ["a", "b", "c"], {"scheduler": "priority"}


DELAYS = {
    "own modulated": (Node([probe(arrivals=CYCLE)]), 3),
    "own periodic": (Node([probe(arrivals=Periodic(period=2))]), 2),
    "own renewal": (Node([probe(arrivals=Renewal(gap=Gamma(mean=3, shape=0.5)))]), 3),
    "beside modulated": (beside(CYCLE, 0.5, copies=2), 2.5),
    "beside one phase": (beside(MMPP(rates=[0.15], generator=[[0]]), copies=3), 4),
    "beside periodic": (beside(Periodic(period=7), MIX, copies=3), 3),
    "beside renewal": (beside(Renewal(gap=slaq.Lognormal(mean=5, sigma=0.8)), copies=2), 3),
    "beside discrete gaps": (beside(Renewal(gap=Discrete(values=[0.5, 5]))), 3),
    "capped pareto": (beside(0.4, slaq.Pareto(scale=0.3, shape=1.5, cap=15)), 3),
    "blocked": (
        Node([probe(arrivals=0.2, priority=1), other(arrivals=0.3, size=MIX)], **PRIORITY),
        3,
    ),
    "backlog below": (
        Node([probe(arrivals=0.3, priority=1), other(arrivals=0.9, buffer=4)], **PRIORITY),
        4,
    ),
    "preemptive": (pair("preemptive"), 3),
    "drr": (pair("drr"), 3),
    "wfq": (pair("wfq"), 3),
    "two servers": (pair("priority", servers=2, rate=0.5), 4),
    "kept sizes": (
        line(probe(arrivals=0.3, route=AB), other(arrivals=0.2, route=["b"]), a={}, b={}),
        6,
    ),
    "redrawn sizes": (
        line(
            probe(arrivals=0.2, route=AB, priority=1),
            other(arrivals=0.3, size=MIX, route=AB),
            a=PRIORITY,
            b=PRIORITY,
            redraw_sizes=True,
        ),
        5,
    ),
    # Packets leave their source behind the probe, and get their sizes after it has gone.
    "feeder": (
        line(
            probe(arrivals=0.05, size=0.1, route=["b"], priority=1),
            other(arrivals=0.7, route=AB),
            a={"rate": 1},
            b={"rate": 3, **PRIORITY},
            redraw_sizes=True,
        ),
        0.2,
    ),
    # At the second node, those behind the probe hold up others that overtake it at the third.
    "overtaken later": (
        line(
            probe(arrivals=0.35, size=1, route=ABC, priority=2),
            other(arrivals=0.3, size=1, route=["b", "c"], priority=1),
            third(arrivals=0.1, size=1, route=["c"], priority=1),
            a={"rate": 10},
            b={"rate": 1},
            c={"rate": 1, **PRIORITY},
        ),
        9.5,
    ),
    "ties": (
        line(
            probe(arrivals=5, size=TENTHS, route=AB),
            other(arrivals=2, size=0.1, route=["b"]),
            a={},
            b={"servers": 2},
            redraw_sizes=True,
        ),
        0.39,
    ),
}


LOSSES = {
    "shared": pair("fifo", buffer=2),
    "drr": pair("drr", buffer=2),
    "push-out": pair("priority", buffer=2, overflow="push-out"),
    "bursts": Node([probe(arrivals=OnOff(rate=0.4, peak=2, burst=4))], buffer=4),
    "bytes": Node([probe(arrivals="500 Mbps", size=slaq.IMIX)], rate="1 Gbps", buffer="2000 B"),
    "route": line(
        probe(arrivals=0.4, route=AB),
        other(arrivals=0.2, route=["b"]),
        a={"buffer": 2},
        b={"buffer": 2},
    ),
}


EPS = 1e-7

BURSTS = {"rate": 0.3, "peak": 0.9, "burst": 3}

STREAMS = [slaq.TrafficClass(f"s{i}", arrivals=Periodic(period=24), size=1) for i in range(15)]


RARE = {
    "poisson": (Node([probe(arrivals=0.5)]), -2 * math.log(EPS), "sojourn", EPS),
    "on-off": (
        Node([probe(arrivals=OnOff(**BURSTS))]),
        gim1_sojourn(on_off_laplace(**BURSTS), EPS),
        "sojourn",
        EPS,
    ),
    "renewal": (
        Node([probe(arrivals=Renewal(gap=Gamma(mean=2, shape=3)))]),
        gim1_sojourn(lambda s: (1 + s * 2 / 3) ** -3, EPS),
        "sojourn",
        EPS,
    ),
    "periodic": (
        Node([probe(arrivals=Periodic(period=24), size=1), *STREAMS]),
        9,
        "wait",
        ndd1_wait_tail(16, 24, 9),
    ),
    "jackson": (
        line(probe(arrivals=0.5, route=AB), a={}, b={}, redraw_sizes=True),
        30,
        "sojourn",
        stats.gamma.sf(30, 2, scale=2),
    ),
    "loss": (Node([probe(arrivals=0.5)], buffer=20), None, None, mmck_loss(0.5, 1, 20)),
}

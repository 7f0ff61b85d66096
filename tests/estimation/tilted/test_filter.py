"""The general sampler's particle filter: its replays of a port, its counts and its stops."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial

import numpy as np
import pytest

import slaq
from reference import solvers
from slaq import Node
from slaq.estimation.tilted.law.components import BEHIND
from slaq.simulation.port import CAUSES
from slaq.simulation.sums import DELIVERED, OFFERED
from support.general_sampler import (
    AB,
    DELAYS,
    LOSSES,
    PRIORITY,
    SECTIONS,
    assert_mean,
    describe,
    first_law,
    line,
    narrowed,
    nothing,
    other,
    pair,
    plan_for,
    probe,
    run,
    tilts,
)


def tied_loss():
    """Packets come back to back, each just as the one before it is done."""
    return line(
        probe(arrivals=7, size=0.1, route=AB, priority=2, at={"b": {"buffer": 1}}),
        other(arrivals=1.5, size=0.1, route=["b"], priority=1),
        a={},
        b=PRIORITY,
    )


def on_engine(spec, engine):
    """Add a limit that is never met, or push-out that has no victim, to rule out quicker ones."""
    nodes = []
    for node in spec.nodes:
        port = node.model.port
        free = np.full((len(port.queue_of) + 1, 2), np.inf)
        limits = free if port.limits is None else port.limits.copy()
        limits[:-1, 0] = np.minimum(limits[:-1, 0], 1e15)
        port = port._replace(limits=limits, push_out=engine == "calendar")
        nodes.append(node._replace(model=node.model._replace(port=port)))
    return spec._replace(nodes=nodes)


REPLAYS = {
    "fifo": (pair("fifo"), 3),
    "fifo with drops": (pair("fifo", buffer=3), 3),
    "loss": (LOSSES["shared"], None),
    "loss by size": (LOSSES["bytes"], None),
    "counted loss": (Node([probe(arrivals=0.95)], buffer=12), None),
    "priority": (pair("priority"), 3),
    "drr": (pair("drr"), 3),
    "wfq": (pair("wfq"), 3),
    "route": DELAYS["redrawn sizes"],
    "loss on a route": (LOSSES["route"], None),
    "loss with ties": (tied_loss(), None),
}


@pytest.mark.parametrize("case", REPLAYS)
def test_the_replay_engines_give_each_probe_the_same_fate(case):
    plan = plan_for(*REPLAYS[case])
    spec = describe(plan, replace(narrowed(first_law(plan, 1.0), nothing), importance=None))
    levels = [1.0] if plan.topology.is_loss else np.geomspace(0.0123, 30, 40)
    particles = 128 if plan.topology.counts_drops else 1500
    quickest = run(plan, spec, particles, levels)
    assert quickest.above.any()
    for engine in ("one server", "calendar"):
        slower = run(plan, on_engine(spec, engine), particles, levels)
        np.testing.assert_allclose(slower.above, quickest.above)
        np.testing.assert_allclose(slower.rows[:, DELIVERED], quickest.rows[:, DELIVERED])


def test_skipping_the_busy_periods_before_the_sums_changes_no_weight():
    """A packet that overtook the probe may come long before it, and still have its size summed."""
    classes = probe(arrivals=0.15, route=AB), other(arrivals=0.45, route=AB, priority=1)
    nodes = [slaq.Hop("a", **PRIORITY), slaq.Hop("b", buffer=2, **PRIORITY)]
    plan = plan_for(slaq.Network(nodes, classes, redraw_sizes=True))
    spec = describe(plan, first_law(plan, 28))
    stages = [x._replace(rows=(len(spec.points[BEHIND]), x.rows[1])) for x in spec.stages]
    quick, whole = (run(plan, x, 1000).above for x in (spec, spec._replace(stages=stages)))
    assert quick.any() and (quick == whole).all()


def test_a_stop_ends_a_run_within_a_section():
    plan = plan_for(*DELAYS["drr"])
    spec = describe(plan, narrowed(first_law(plan, 1.0), tilts))
    sums = run(plan, spec, SECTIONS * 10**6, stop=lambda: True)
    assert sums.total(OFFERED) < 10**5


@pytest.mark.usefixtures("short_runs")
def test_a_seed_gives_the_same_bits_however_the_work_is_shared(limit_work, monkeypatch):
    monkeypatch.setattr("slaq.estimation.tilted.run.serves", lambda _: False)
    model = line(probe(arrivals=0.2, route=AB), other(arrivals=0.1, route=["b"]), a={}, b={})
    keywords = {"method": "tilted", "cycles": 2048, "rng": 7, **limit_work(1e7)}
    estimate = partial(slaq.tail, model, "probe", 15, **keywords)
    with ThreadPoolExecutor(2) as executor:
        found = [estimate(workers=1), estimate(workers=2), estimate(executor=executor)]
    assert found[0].method == "tilted"
    assert found[0].value > 0
    assert len({(x.value, x.ci, x.packets) for x in found}) == 1


def test_the_drops_are_told_apart_by_their_limit():
    """The probe's own limit is 1, and the shared one leaves it no place if the other has 2."""
    classes = [probe(arrivals=0.25, buffer=1), other(arrivals=0.5)]
    plan = plan_for(Node(classes, scheduler="priority", buffer=2))
    sums = run(plan, describe(plan, narrowed(first_law(plan, 1.0), nothing)), 20_000)
    at_shared, at_own, *_ = sums.extra[:, -len(CAUSES) :].T / sums.rows[:, OFFERED]
    assert (at_shared + at_own).sum() == pytest.approx(
        (sums.above[:, 0] / sums.rows[:, OFFERED]).sum()
    )
    chain = solvers.MarkovPort(
        [solvers.poisson(0.25), solvers.poisson(0.5)], [0, 1], [1, 1], [1, 2], 2
    )
    own = sum(chance for (_, waiting, _), chance in chain.law.items() if waiting[0] == 1)
    assert_mean(at_own, own, within=0.03)
    assert_mean(at_shared, chain.loss(0) - own, within=0.03)

"""The general sampler is unbiased under any law, so most of these tests tune none.

They draw from the first dictionary, and compare with plain simulation and with closed forms.
"""

import math
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from closed_forms import gim1_sojourn, mmck_loss, ndd1_wait_tail, on_off_laplace
from scipy import stats

import slaq
from reference import solvers
from slaq import MMPP, Discrete, Exponential, Gamma, Hop, Network, Node, OnOff, Periodic, Renewal
from slaq.estimation.asking import ask
from slaq.estimation.question import Question
from slaq.estimation.tilted.dictionary.upstream import shared_out
from slaq.estimation.tilted.dictionary.variations import perturbed
from slaq.estimation.tilted.law.components import BEHIND, Components, is_resizing
from slaq.estimation.tilted.law.sources import ZETAS
from slaq.estimation.tilted.law.spec import CARRIED, describe_law, least_layout, run_filter
from slaq.estimation.tilted.tuning.loop import tune
from slaq.estimation.tilted.tuning.mixing import make_law, within
from slaq.estimation.tilted.tuning.pilot import Pilot, Records
from slaq.estimation.tilted.tuning.plan import first_aim, make_plan
from slaq.estimation.tilted.tuning.scarcity import probes_needed
from slaq.estimation.tilted.tuning.stages import Stages
from slaq.simulation.options import Options
from slaq.simulation.route import Route
from slaq.simulation.runner import Runner
from slaq.simulation.steady import find_system
from slaq.simulation.sums import DELIVERED, OFFERED, Sums
from slaq.simulation.system import TallySpec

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
    budgets = np.zeros((SECTIONS, 4), np.int64)
    budgets[:, 1] = particles // SECTIONS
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


def tied_loss():
    """Packets come back to back, each just as the one before it is done."""
    return line(
        probe(arrivals=7, size=0.1, route=AB, priority=2, at={"b": {"buffer": 1}}),
        other(arrivals=1.5, size=0.1, route=["b"], priority=1),
        a={},
        b=PRIORITY,
    )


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


@pytest.mark.parametrize("case", RARE)
def test_the_first_dictionary_gives_a_rare_closed_form(case):
    model, delay, metric, truth = RARE[case]
    plan = plan_for(model, delay, metric)
    law = narrowed(first_law(plan, -math.log(truth)), tilts, count=400)
    assert_mean(by_section(plan, law, 25_000)[1], truth, within=0.25)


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


def test_a_seed_gives_the_same_bits_however_the_work_is_shared(limit_work, monkeypatch):
    monkeypatch.setattr("slaq.estimation.sampling.serves", lambda _: False)
    model = line(probe(arrivals=0.2, route=AB), other(arrivals=0.1, route=["b"]), a={}, b={})
    keywords = {"method": "tilted", "cycles": 2048, "rng": 7, **limit_work(1e7)}
    estimate = partial(slaq.tail, model, "probe", 15, **keywords)
    with ThreadPoolExecutor(2) as executor:
        found = [estimate(workers=1), estimate(workers=2), estimate(executor=executor)]
    assert found[0].method == "tilted"
    assert found[0].value > 0
    assert len({(x.value, x.ci, x.packets) for x in found}) == 1


def test_a_law_that_has_lost_the_pilots_path_calls_for_a_far_longer_run():
    model, delay, metric, truth = RARE["poisson"]
    plan = plan_for(model, delay, metric)
    options = Options("tilted", 0.2, 0.95, None, math.inf, 1, 1, None, None)
    with Runner(options, plan.topology.question.system.spec) as runner:
        tuned = tune(plan, runner)
    law = tuned.law.spanning
    assert 0 < tuned.least_probes < 1e4
    # With next to nothing but the true law, three hits take about 3 / truth probes.
    assert probes_needed(tuned.trials, law.with_total(1e-20), delay) > 3 / truth


def slow_then_fast(gains, weights):
    """Return the stages of a pilot whose first adds these gains. Its sums are the gains too."""
    question = ask(
        "quantile", line(probe(arrivals=0.5, route=AB), a={}, b={}), "probe", "wait", (1e-9,)
    )
    plan, ones = make_plan(question, 0.01), np.ones(len(gains))
    carried, sums = np.zeros((len(gains), CARRIED)), gains[None, :, None].astype(np.float32)
    first = Records(
        np.arange(len(gains)), 1 / weights, ones, gains, gains, gains, weights, 0, 0, carried, sums
    )
    second = first._replace(ratio=ones, gain=0 * ones)
    pilot = Pilot(least_layout(plan.topology, first_law(plan, 4)), [first, second])
    return Stages(pilot, pilot.levels.values)


def test_a_stage_that_falls_short_of_the_level_is_fitted_to_its_furthest_samples():
    gains = np.append(stats.expon.isf(np.arange(1, 1000) / 1000), 15)  # one is far beyond the rest
    elite = slow_then_fast(gains, np.ones(1000)).wants(0).elite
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


def test_the_drops_are_told_apart_by_their_limit():
    """The probe's own limit is 1, and the shared one leaves it no place if the other has 2."""
    classes = [probe(arrivals=0.25, buffer=1), other(arrivals=0.5)]
    plan = plan_for(Node(classes, scheduler="priority", buffer=2))
    sums = run(plan, describe(plan, narrowed(first_law(plan, 1.0), nothing)), 20_000)
    at_shared, at_own = sums.extra[:, -2:].T / sums.rows[:, OFFERED]
    assert (at_shared + at_own).sum() == pytest.approx(
        (sums.above[:, 0] / sums.rows[:, OFFERED]).sum()
    )
    chain = solvers.MarkovPort(
        [solvers.poisson(0.25), solvers.poisson(0.5)], [0, 1], [1, 1], [1, 2], 2
    )
    own = sum(chance for (_, waiting, _), chance in chain.law.items() if waiting[0] == 1)
    assert_mean(at_own, own, within=0.03)
    assert_mean(at_shared, chain.loss(0) - own, within=0.03)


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


def test_a_small_buffer_forgets_a_long_burst_sooner():
    bursts = probe(arrivals=OnOff(rate=0.5, peak=5, burst=500))
    small, large = (plan_for(Node([bursts], buffer=x)).margins[0] for x in (10, 10_000))
    assert small < 100 and large > 2000

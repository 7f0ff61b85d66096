"""The exact method against closed forms and high-precision references that share no code."""

import math
from collections.abc import Callable, Sequence
from functools import cache
from importlib.resources import files
from typing import Any

import mpmath as mp
import numpy as np
import pytest

from reference.truth import TRUTH, Truth
from slaq.estimation import exact
from slaq.io import load
from slaq.model.distributions import (
    Constant,
    Discrete,
    Distribution,
    Exponential,
    Gamma,
    Hyperexponential,
)
from slaq.model.node import Node, TrafficClass

UNIT = Exponential(mean=1)


def port(
    *classes: tuple[float, Distribution],
    scheduler: str = "priority",
    tiers: Sequence[int] | None = None,
) -> Node:
    """A node from (load, size law) pairs."""
    return Node(
        [
            TrafficClass(
                f"c{i}", arrivals=share / law.mean, size=law, priority=tiers[i] if tiers else None
            )
            for i, (share, law) in enumerate(classes)
        ],
        scheduler=scheduler,
    )


def check(result: exact.Bounded, truth: Any, width: float) -> None:
    """The bound holds the truth, and is within a relative `width` of it."""
    assert result.low <= result.value <= result.high
    assert result.low <= truth <= result.high
    assert max(result.high - truth, truth - result.low) <= width * truth


def check_quantile(result: exact.Bounded, tail: Callable[[float], Any], eps: float) -> None:
    assert result.low <= result.value <= result.high
    assert tail(result.high) <= eps
    assert result.low == 0 or tail(math.nextafter(result.low, 0)) > eps


def blocks(node: Node, index: int, target: int) -> bool:
    return node.scheduler != "preemptive" or node.tiers[index] <= node.tiers[target]


def smooth_tail(node: Node, target: int, metric: str, x: float, order: int = 45) -> Any:
    """Euler inversion (Abate and Whitt) of the textbook transform, to 0.6 * order decimals."""

    def transform(law: Any, s: Any) -> Any:
        if isinstance(law, Hyperexponential):
            branches = zip(law.weights, law.means, strict=True)
            return mp.fsum(w / (1 + m * s) for w, m in branches) / mp.fsum(law.weights)
        shape = getattr(law, "shape", 1)
        return (1 + s * law.mean / shape) ** -shape

    def average(law: Any) -> Any:
        if isinstance(law, Hyperexponential):
            return mp.fdot(law.weights, law.means) / mp.fsum(law.weights)
        return law.mean

    def work(side: int, s: Any) -> Any:
        return mp.fsum(
            rate * (1 - transform(traffic.size, s))
            for rate, traffic, tier in zip(node.packet_rates, node.classes, node.tiers, strict=True)
            if np.sign(tier - node.tiers[target]) == side
        )

    def tail_transform(s: Any) -> Any:
        sigma = s + work(-1, s + work(-1, s))
        if node.tiers[target]:
            sigma = mp.findroot(lambda z: (z - work(-1, z)) / s - 1, (sigma, sigma * 1.01))
            assert sigma.real > 0
        if node.scheduler == "preemptive":
            own = transform(node.classes[target].size, sigma if metric == "sojourn" else sigma - s)
            return (1 - idle * sigma / (s - work(0, sigma)) * own) / s
        wait = (idle * sigma + work(1, sigma)) / (s - work(0, sigma))
        own = transform(node.classes[target].size, s) if metric == "sojourn" else 1
        return (1 - wait * own) / s

    with mp.workdps(order + 25):
        laws = (traffic.size for traffic in node.classes)
        rates = (rate * blocks(node, i, target) for i, rate in enumerate(node.packet_rates))
        idle = 1 - mp.fdot(rates, map(average, laws))
        total, weight = mp.mpf(0), mp.mpf(0)
        for k in range(2 * order, -1, -1):
            weight = weight + mp.binomial(order, 2 * order - k) / 2**order if k > order else 1
            term = tail_transform((order * mp.log(10) / 3 + 1j * mp.pi * k) / x).real
            total += (-1) ** k * weight * term / (1 if k else 2)
        return total * mp.mpf(10) ** (mp.mpf(order) / 3) / x


def lattice_tail(node: Node, target: int, x: float, own: int = 0) -> Any:
    """The wait's tail for whole-number sizes, in the time domain with no transform.

    The work ahead of a packet comes from Erlang's alternating series, and the time that
    higher tiers add to it from Kendall's identity. With `own`, the sojourn's tail for a packet
    of that size in the last tier, which the others pre-empt.
    """
    with mp.workdps(60 + int(2 * x * sum(node.packet_rates))):
        streams = []
        for rate, traffic, tier in zip(node.packet_rates, node.classes, node.tiers, strict=True):
            law: Any = traffic.size
            weights = getattr(law, "weights", (1,))
            for size, weight in zip(getattr(law, "values", law.atoms), weights, strict=True):
                share = mp.mpf(rate) * weight / mp.fsum(weights)
                streams.append((share, int(size), tier - node.tiers[target]))
        idle = 1 - mp.fsum(rate * size for rate, size, _ in streams)
        above = [(rate, size) for rate, size, side in streams if side < 0]
        ahead = [(rate, size) for rate, size, side in streams if side <= 0]
        below = [(rate, size) for rate, size, side in streams if side > 0]

        def compound(group: list[tuple[Any, int]], u: Any, count: int) -> list[Any]:
            """P(the group brings work 0, 1, ... in time u), by Panjer's recursion."""
            mass = [mp.exp(-u * mp.fsum(rate for rate, _ in group))]
            for n in range(1, count + 1):
                mass.append(u / n * mp.fsum(r * d * mass[n - d] for r, d in group if d <= n))
            return mass

        @cache
        def erlang(u: Any) -> Any:
            return mp.fsum(compound(ahead, n - u, n)[n] for n in range(int(mp.floor(u)) + 1))

        if not above and not below:
            return 1 - idle * erlang(mp.mpf(x))

        @cache
        def work_density(u: Any) -> Any:
            starts = [(idle * rate, size) for rate, size in ahead] + below
            return mp.fsum(rate * (erlang(u) - erlang(u - size)) for rate, size in starts)

        def density(u: Any) -> Any:
            added = enumerate(compound(above, u, int(u)))
            return mp.fsum(work_density(u - n - own) * (u - n) / u * mass for n, mass in added)

        rule = mp.calculus.quadrature.GaussLegendre(mp.mp).calc_nodes(3, 150)
        rule = [(mp.nint((point + 1) * 2**149) / 2**150, weight / 2) for point, weight in rule]
        pieces = [(n, min(mp.mpf(x) - n, 1)) for n in range(math.ceil(x))]
        at_once = idle
        if own:  # a packet that finds the link idle leaves at a whole time
            ends = range(own, int(x) + 1)
            at_once *= mp.fsum(compound(above, mp.mpf(u), u)[u - own] * own / u for u in ends)
        return 1 - at_once - mp.fsum(h * w * density(n + h * p) for n, h in pieces for p, w in rule)


def random_smooth(rng: np.random.Generator) -> Node:
    count = int(rng.integers(1, 5))
    laws: list[Distribution] = []
    for mean in 10 ** rng.uniform(-1, 1, count):
        choices = (
            Exponential(mean=mean),
            Gamma(mean=mean, shape=10 ** rng.uniform(-1, 1)),
            Hyperexponential(mean=mean, std=mean * rng.uniform(1, 5)),
        )
        laws.append(choices[rng.integers(3)])
    loads = 10 ** rng.uniform(-3, 0, count) * [law.mean for law in laws]
    loads *= rng.uniform(0.1, 0.97) / loads.sum()
    return port(*zip(loads, laws, strict=True), tiers=rng.integers(1, 4, count).tolist())


def random_lattice(rng: np.random.Generator) -> Node:
    count = int(rng.integers(1, 4))
    laws = [Discrete(values=rng.integers(1, 6, rng.integers(1, 3)).tolist()) for _ in range(count)]
    loads = 10 ** rng.uniform(-2, 0, count)
    loads *= rng.uniform(0.05, 0.95) / loads.sum()
    return port(*zip(loads, laws, strict=True))


@pytest.mark.parametrize(
    "row", [row for row in TRUTH if row.source == "exact"], ids=lambda r: f"{r.target}-{r.eps}"
)
def test_exact_rows_of_the_truth(row: Truth) -> None:
    node = load(str(files("slaq") / "scenarios" / f"{row.case}.toml"))
    result = exact.quantile(node, node.index(row.target), "sojourn", row.eps)
    assert result.value == pytest.approx(row.quantile, rel=1e-8, abs=0)
    assert result.high - result.low < 1e-7 * result.value


@pytest.mark.parametrize("row", [r for r in TRUTH if r.target == "voice"], ids=lambda r: str(r.eps))
def test_strict_class_above_drr_agrees_with_simulation(row: Truth) -> None:
    node = load(str(files("slaq") / "scenarios" / f"{row.case}.toml"))
    assert exact.refusal(node, node.index(row.target), "quantile") is None
    result = exact.quantile(node, node.index(row.target), "sojourn", row.eps)
    assert result.value == pytest.approx(row.quantile, abs=2 * row.half_width)


@pytest.mark.parametrize("size", [1e-12, 1.0, 1e9])
@pytest.mark.parametrize("share", [1e-9, 0.5, 0.9999])
def test_mm1_at_every_scale(size: float, share: float) -> None:
    node = port((share, Exponential(mean=size)))
    decay = (1 - share) / size
    check(exact.mean(node, 0, "sojourn"), 1 / decay, 1e-9)
    for eps in (0.5, 1e-6, 1e-15):
        x = -math.log(eps) / decay
        check(exact.tail(node, 0, "sojourn", x), eps, 1e-7)
        check(exact.tail(node, 0, "wait", x), share * eps, 1e-7)
        check(exact.quantile(node, 0, "sojourn", eps), x, 1e-7)
        check(exact.quantile(node, 0, "wait", share * eps), x, 1e-7)


def test_cobham_means() -> None:
    node = port((0.2, Constant(value=2)), (0.3, UNIT), (0.1, Gamma(mean=1, shape=0.5)))
    residual = (0.1 * 4 + 0.3 * 2 + 0.1 * 3) / 2
    waits = [residual / 0.8, residual / (0.8 * 0.5), residual / (0.5 * 0.4)]
    for target, wait in enumerate(waits):
        check(exact.mean(node, target, "wait"), wait, 1e-12)
    check(exact.mean(node, 0, "sojourn"), waits[0] + 2, 1e-12)
    check(exact.mean(node, None, "wait"), np.average(waits, weights=[1, 3, 1]), 1e-12)


@pytest.mark.parametrize("seed", range(4))
def test_smooth_tails_are_right_to_a_millionth(seed: int) -> None:
    rng = np.random.default_rng(seed)
    node = random_smooth(rng)
    target, metric = int(rng.integers(len(node.classes))), ("sojourn", "wait")[seed % 2]
    for eps in (1e-3, 1e-12):
        x = exact.quantile(node, target, metric, eps).value
        truth = smooth_tail(node, target, metric, x)
        check(exact.tail(node, target, metric, x), truth, 1e-6)
        assert float(truth) == pytest.approx(eps, rel=1e-6, abs=0)


@pytest.mark.parametrize(
    ("node", "target"),
    [
        pytest.param(port((0.8, UNIT), (1e-3, UNIT)), 1, id="busy-period branch point"),
        pytest.param(port((0.1, UNIT), (0.3, Exponential(mean=100))), 0, id="pole of a size"),
        pytest.param(port((0.1, UNIT), (0.3, Gamma(mean=1, shape=0.001))), 0, id="tiny shape"),
        pytest.param(port((0.5, UNIT), (1e-9, Exponential(mean=100))), 0, id="rare long packet"),
        pytest.param(port((0.9998, UNIT), (1e-4, UNIT)), 1, id="full link"),
    ],
)
def test_each_dominant_singularity(node: Node, target: int) -> None:
    x = exact.quantile(node, target, "sojourn", 1e-12).value
    check(exact.tail(node, target, "sojourn", x), smooth_tail(node, target, "sojourn", x), 1e-6)


def test_nearly_constant_gamma() -> None:
    node = port((0.5, Gamma(mean=1, shape=1e6)), (0.4, UNIT))
    truth = smooth_tail(node, 0, "sojourn", 30, order=180)  # near-corners need many terms
    check(exact.tail(node, 0, "sojourn", 30), truth, 1e-6)


@pytest.mark.parametrize("share", [1e-3, 0.3, 0.9])
def test_md1_against_erlang(share: float) -> None:
    node = port((share, Constant(value=1)))
    for x in (0.01, 0.999, 1.0, 1.001, 2.0, 3.5):
        check(exact.tail(node, 0, "wait", x), lattice_tail(node, 0, x), 1e-4)
    for eps in (1e-4, 1e-9):
        result = exact.quantile(node, 0, "sojourn", eps)
        check_quantile(result, lambda x: lattice_tail(node, 0, x - 1), eps)
        assert result.high - result.low < 1e-5 * result.value


@pytest.mark.parametrize("seed", range(8))
def test_bounds_hold_on_and_near_kinks(seed: int) -> None:
    rng = np.random.default_rng(seed)
    node = random_lattice(rng)
    target = int(rng.integers(len(node.classes)))
    kink = float(rng.integers(1, 8))
    for x in (kink, kink + 10 ** rng.uniform(-5, 0)):
        check(exact.tail(node, target, "wait", x), lattice_tail(node, target, x), 0.05)


@pytest.mark.parametrize("count", [3, 12])
def test_sojourn_with_discrete_sizes_is_a_mixture_of_waits(count: int) -> None:
    sizes = range(1, count + 1)
    node = port((0.6, Discrete(values=sizes)))
    for x in (2.0, 2.5, 20.0):
        truth = mp.fsum(lattice_tail(node, 0, x - d) if d <= x else 1 for d in sizes) / count
        check(exact.tail(node, 0, "sojourn", x), truth, 1e-4)


def test_quantiles_on_atoms() -> None:
    node = port((0.01, Discrete(values=[1, 3], weights=[9, 1])))
    assert exact.quantile(node, 0, "wait", 0.02) == (0, 0, 0)
    assert exact.quantile(node, 0, "sojourn", 0.5) == (1, 1, 1)
    assert exact.quantile(node, 0, "sojourn", 0.05) == (3, 3, 3)
    check(exact.tail(node, 0, "wait", 0), 0.01, 1e-12)


def test_delay_equal_to_a_service_time_on_paper_is_not_exceeded() -> None:
    node = Node([TrafficClass("a", arrivals="100 Mbps", size="64 B")], rate="1 Gbps")
    for delay in (512e-9, math.nextafter(512e-9, 0), math.nextafter(512e-9, 1)):
        check(exact.tail(node, 0, "sojourn", delay), 0.1, 1e-12)


@pytest.mark.parametrize("scheduler", ["priority", "wfq", "drr"])
def test_stable_class_on_an_overloaded_link(scheduler: str) -> None:
    # The link is always busy with unit exponentials, so the wait is an M/M/1 sojourn. The
    # last tier is starved, so its long packets never block.
    starved = (0.1, Exponential(mean=1000))
    classes = (0.3, UNIT), (0.1, UNIT), (2, UNIT), starved
    node = port(*classes, scheduler=scheduler, tiers=[1, 2, 2, 3])
    assert exact.refusal(node, 0, "tail") is None
    check(exact.mean(node, 0, "wait"), 1 / 0.7, 1e-12)
    check(exact.tail(node, 0, "wait", 30), math.exp(-0.7 * 30), 1e-7)


def test_all_traffic_is_weighted_by_packet_rate() -> None:
    node = port((0.2, UNIT), (0.3, Gamma(mean=3, shape=2)), (0.1, UNIT), tiers=[1, 2, 2])
    x = exact.quantile(node, None, "sojourn", 1e-6).value
    tails = [float(smooth_tail(node, target, "sojourn", x)) for target in range(3)]
    assert np.average(tails, weights=node.packet_rates) == pytest.approx(1e-6, rel=1e-7, abs=0)


def test_many_fifo_classes_act_as_one() -> None:
    means = np.linspace(1, 4, 256)
    node = port(*((0.7 / 256, Exponential(mean=m)) for m in means), scheduler="fifo")
    merged = port((0.7, Hyperexponential(means=means, weights=1 / means)))
    check(exact.tail(node, 17, "wait", 200), smooth_tail(merged, 0, "wait", 200), 1e-7)


@pytest.mark.parametrize("law", [UNIT, Constant(value=1)])
def test_extreme_delays(law: Distribution) -> None:
    node = port((0.2, law), (0.3, law))
    for x in (1e5, 1e300):
        value, low, high = exact.tail(node, 1, "sojourn", x)
        assert value == low == 0 < high < 1e-300
    for x in (5e-324, 1e-300, 1e-14):
        check(exact.tail(node, 1, "wait", x), 0.5, 1e-5)
    assert 0 < exact.quantile(node, 1, "wait", 1e-300).high < math.inf


@pytest.mark.parametrize("seed", [0, 2, 3, 4])
@pytest.mark.parametrize("metric", ["sojourn", "wait"])
def test_preemptive_smooth_tails(seed: int, metric: str) -> None:
    node = Node(random_smooth(np.random.default_rng(seed)).classes, scheduler="preemptive")
    target = node.tiers.index(min(1, max(node.tiers)))
    x = exact.quantile(node, target, metric, 1e-10).value
    truth = smooth_tail(node, target, metric, x, order=36)
    check(exact.tail(node, target, metric, x), truth, 1e-6)
    assert float(truth) == pytest.approx(1e-10, rel=1e-6, abs=0)


def test_preemptive_means_ignore_an_overloaded_tier_below() -> None:
    classes = (0.2, Constant(value=2)), (0.3, UNIT), (0.1, Gamma(mean=3, shape=0.5)), (5, UNIT)
    node = port(*classes, scheduler="preemptive", tiers=[1, 2, 2, 3])
    check(exact.mean(node, 0, "wait"), 0.2 / 0.8, 1e-12)
    start = (0.2 + 0.3 + 0.45) / (0.8 * 0.4)
    check(exact.mean(node, 1, "sojourn"), start + 1 / 0.8, 1e-12)
    check(exact.mean(node, 2, "wait"), start + 3 / 0.8 - 3, 1e-12)
    check(exact.tail(node, 1, "wait", 0), 1 - 0.4 / 1.1, 1e-12)
    check(exact.tail(node, 0, "wait", 3), lattice_tail(port(classes[0]), 0, 3), 1e-5)


@pytest.mark.parametrize("x", [2.0, 2.5, 4.0, 4.999])
def test_interruptions_of_constant_size_make_jumps(x: float) -> None:
    node = port((0.2, Constant(value=1)), (0.1, Constant(value=2)), scheduler="preemptive")
    truth = lattice_tail(node, 1, x, own=2)
    check(exact.tail(node, 1, "sojourn", x), truth, 1 if x == 4 else 0.05)
    check(exact.tail(node, 1, "wait", x - 2), truth, 1 if x == 4 else 0.05)


def test_preemptive_quantiles_on_atoms() -> None:
    node = port((0.01, Constant(value=1)), (0.01, Constant(value=2)), scheduler="preemptive")
    assert exact.quantile(node, 1, "wait", 0.1) == (0, 0, 0)
    assert exact.quantile(node, 1, "sojourn", 0.1) == (2, 2, 2)
    check(exact.quantile(node, 1, "sojourn", 0.015), 3, 2e-3)


def test_many_constant_sizes_that_are_interrupted() -> None:
    sizes = range(1, 10)
    node = port((0.1, Constant(value=1)), (0.2, Discrete(values=sizes)), scheduler="preemptive")
    truth = mp.fsum(lattice_tail(node, 1, 2.5, own=d) if d < 3 else 1 for d in sizes) / 9
    check(exact.tail(node, 1, "sojourn", 2.5), truth, 1e-3)


def test_refusals() -> None:
    node = port((0.2, UNIT), (0.2, UNIT), (0.2, UNIT), scheduler="drr", tiers=[1, 1, 2])
    assert "'c0' shares its tier by drr" in str(exact.refusal(node, 0, "mean"))
    assert exact.refusal(node, None, "tail") is not None
    assert exact.refusal(node, 2, "quantile") is None
    many = port(*[(0.01, UNIT)] * 40)
    assert exact.refusal(many, None, "mean") is None
    assert "one class at a time" in str(exact.refusal(many, None, "tail"))
    measured = port((0.5, Discrete(values=range(1, 5000))))
    assert "4999 distinct sizes" in str(exact.refusal(measured, 0, "quantile"))

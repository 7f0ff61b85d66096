"""The cases of the coverage study: a question, and an answer that `tilted` did not produce."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator
from functools import partial
from importlib.resources import files
from pathlib import Path
from typing import NamedTuple
from unittest.mock import patch

import numpy as np
from scipy import stats

import slaq

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from reference import solvers
from reference.closed_forms import (
    erlang_c_wait,
    gim1_sojourn,
    mg1_wait_tail,
    mmck_loss,
    on_off_laplace,
    pareto_wait_tail,
    weibull_wait_tail,
)
from reference.truth import TRUTH
from support.random_models import random_priority_model


class Case(NamedTuple):
    name: str
    model: slaq.Node | slaq.Network
    target: str
    eps: float
    truth: float
    truth_error: float = 0.0  # relative; allowed for in the test of bias alone
    ask: Callable[..., slaq.Estimate] | None = None  # in place of the quantile at eps
    costly: bool = False

    @property
    def key(self) -> str:
        return f"{self.name} at {self.eps:.0e}"

    def estimate(self, seed: int, max_time: float = 3600) -> slaq.Estimate:
        options = {"method": "tilted", "rng": seed, "workers": 1, "max_time": max_time}
        ask = self.ask or partial(slaq.quantile, eps=self.eps)
        return ask(self.model, self.target, **options)


def example(name: str) -> slaq.Node:
    return slaq.load(Path(str(files("slaq"))) / "scenarios" / f"{name}.toml")


def reference() -> Iterator[Case]:
    """Every class of the shipped scenarios at 1e-5 and 1e-9; two-class at 1e-3 and 1e-10 too."""
    for row in TRUTH:
        if row.eps in (1e-5, 1e-9) or row.case == "two-class":
            error = 0.0 if row.source == "exact" else 0.0015
            name = f"{row.case} {row.target}"
            yield Case(name, example(row.case), row.target, row.eps, row.quantile, error)


def priority(count: int = 30, seed: int = 0) -> Iterator[Case]:
    """Random priority models at evenly spread loads, against `exact`.

    A model whose delay spans over 20,000 packets takes many seconds a run. It gets an eighth of
    the seeds, and another model is drawn at its load, after all the rest.
    """
    rng = np.random.default_rng(seed)
    wanted = [(load, (1e-9, 1e-5)[i % 2]) for i, load in enumerate(np.linspace(0.1, 0.97, count))]
    for load, eps in wanted:
        model, target = random_priority_model(rng, load)
        truth = slaq.quantile(model, target, eps=eps, method="exact", rtol=1e-4)
        assert truth.converged
        share = model.packet_rates[model.index(target)] / sum(model.packet_rates)
        name = f"load {load:.2f}, class {target} of {len(model.classes)}, {share:.1%} of packets"
        costly = truth.value * sum(model.packet_rates) > 20_000
        if costly:
            wanted.append((load, eps))
        yield Case(name, model, target, eps, truth.value, costly=costly)


def blocked() -> Iterator[Case]:
    """Tails of small packets behind rare large ones, where big jumps are the whole answer."""
    for size, load in ((24, 0.001), (24, 0.01), (140, 0.05)):
        classes = [
            slaq.TrafficClass("small", arrivals=0.3, size=slaq.Exponential(mean=1)),
            slaq.TrafficClass("large", arrivals=load / size, size=slaq.Exponential(mean=size)),
        ]
        model = slaq.Node(classes, scheduler="priority")
        delay = slaq.quantile(model, "small", eps=1e-9, method="exact").value
        name = f"tail behind {size} times larger packets, at load {load:g}"
        yield Case(name, model, "small", 1e-9, 1e-9, ask=partial(slaq.tail, delay=delay))


def real() -> Iterator[Case]:
    """Servers, pre-emption, buffers and bursts, against closed forms."""
    unit, eps = slaq.Exponential(mean=1), 1e-9
    wait = partial(slaq.quantile, eps=eps, metric="wait")

    def port(*arrivals: object, size: object = unit, **settings: object) -> slaq.Node:
        classes = [
            slaq.TrafficClass(str(i + 1), arrivals=a, size=size) for i, a in enumerate(arrivals)
        ]
        return slaq.Node(classes, **settings)

    def against_exact(name: str, model: slaq.Node, target: str) -> Case:
        truth = slaq.quantile(model, target, eps=eps, method="exact", rtol=1e-4)
        assert truth.converged
        return Case(name, model, target, eps, truth.value)

    for rate, servers in ((1.2, 2), (5.6, 8)):
        truth = erlang_c_wait(rate, servers, eps)
        yield Case(f"M/M/{servers} wait", port(rate, servers=servers), "1", eps, truth, ask=wait)
    for target in "12":
        model = port(0.6, 1.2, servers=3, scheduler="priority")
        yield against_exact(f"M/M/3 priority, class {target}", model, target)
    for target in "123":
        model = port(0.1, 0.2, 0.2, size=slaq.Gamma(mean=1, shape=2), scheduler="preemptive")
        yield against_exact(f"pre-emptive, class {target}", model, target)
    for rate, servers, buffer in ((0.5, 1, 28), (2, 4, 26), (0.3, 2, 9)):
        truth, model = mmck_loss(rate, servers, buffer), port(rate, servers=servers, buffer=buffer)
        yield Case(
            f"M/M/{servers}/{servers + buffer} loss", model, "1", truth, truth, ask=slaq.loss
        )
    for rate, buffer in ((0.5, 10), (1.5, 30)):
        model = port(rate, buffer=buffer)
        yield against_exact(f"M/M/1/{buffer + 1} sojourn at load {rate}", model, "1")
    for rate, peak, burst in ((0.3, 0.8, 20), (0.3, 3, 5)):
        truth = gim1_sojourn(on_off_laplace(rate, peak, burst), eps)
        model = port(slaq.OnOff(rate=rate, peak=peak, burst=burst))
        yield Case(f"on-off/M/1, peak load {peak}", model, "1", eps, truth)
    truth = gim1_sojourn(lambda s: (1 + 2 * s / 0.5) ** -0.5, eps)
    yield Case("gamma/M/1", port(slaq.Renewal(gap=slaq.Gamma(mean=2, shape=0.5))), "1", eps, truth)
    truth = gim1_sojourn(lambda s: np.exp(-s / 0.7), eps)
    yield Case("periodic/M/1", port(slaq.Periodic(rate=0.7)), "1", eps, truth)


def heavy() -> Iterator[Case]:
    """The wait's tail behind heavy-tailed sizes of mean 1, by Pollaczek and Khinchine's sum."""

    def lognormal(x: np.ndarray) -> np.ndarray:
        return stats.norm.sf(np.log(x) - 0.5) - x * stats.norm.sf(np.log(x) + 0.5)

    for load, delay in ((0.5, 300), (0.8, 450)):
        for name, size, truth in (
            ("Pareto 3", slaq.Pareto(mean=1, shape=3), pareto_wait_tail(load, 3, delay)),
            ("Weibull 0.5", slaq.Weibull(mean=1, shape=0.5), weibull_wait_tail(load, delay)),
            ("lognormal 1", slaq.Lognormal(mean=1, sigma=1), mg1_wait_tail(load, lognormal, delay)),
        ):
            model = slaq.Node([slaq.TrafficClass("1", arrivals=load, size=size)])
            ask = partial(slaq.tail, delay=delay, metric="wait", rtol=0.2)
            yield Case(f"{name}, load {load}, to ±20%", model, "1", truth, truth, ask=ask)


def many() -> Iterator[Case]:
    """Sources by the dozen, and a buffer that fills behind one long packet, against solvers."""
    unit, eps = slaq.Exponential(mean=1), 1e-9
    wait = partial(slaq.quantile, eps=eps, metric="wait")

    def copies(count: int, arrivals: object, size: object) -> slaq.Node:
        classes = [slaq.TrafficClass(str(i), arrivals=arrivals, size=size) for i in range(count)]
        return slaq.Node(classes)

    truth = solvers.quantile(solvers.periodic_tail([23], [1.0], 32), eps)
    model = copies(24, slaq.Periodic(period=32), 1)
    yield Case("24 periodic streams", model, "0", eps, truth, ask=wait)
    shape = {"rate": 0.025, "peak": 0.15, "burst": 10}
    tail = solvers.mmpp_tail([solvers.on_off(**shape, copies=20)], 0, "wait")
    model = copies(20, slaq.OnOff(**shape), unit)
    yield Case("20 on-off sources", model, "0", eps, solvers.quantile(tail, eps), ask=wait)
    classes = [
        slaq.TrafficClass("short", arrivals=0.3, size=unit),
        slaq.TrafficClass("long", arrivals=0.03, size=slaq.Exponential(mean=10)),
    ]
    model, ask = slaq.Node(classes, scheduler="priority", buffer=95), partial(slaq.loss, rtol=0.2)
    sources = [solvers.poisson(0.3), solvers.poisson(0.03)]
    with patch.object(solvers, "MOST_STATES", 10_000):
        truth = solvers.MarkovPort(sources, [0, 1], [1.0, 10.0], shared=95).loss(0)
    yield Case("loss behind one long packet, to ±20%", model, "short", truth, truth, ask=ask)


def hidden() -> Iterator[Case]:
    """Losses with a second path beside the plainest one, against their Markov chains."""
    ask = partial(slaq.loss, rtol=0.2)
    for name, target, rates, means, buffers, shared, servers in (
        ("two long packets hold two servers", 1, (2.5e-5, 0.15), (30, 1), (2, 12), 14, 2),
        ("one long packet or two starve a queue", 1, (2e-5, 0.085), (100, 1), (3, 160), 163, 1),
        ("a thin top class behind a long packet", 0, (8e-4, 0.014), (1, 10), (4, 8), 12, 1),
        ("drops at two limits", 0, (0.1, 0.5), (1, 1), (8, 35), 35, 1),
    ):
        classes = [
            slaq.TrafficClass(str(i), arrivals=rate, size=slaq.Exponential(mean=mean), buffer=room)
            for i, (rate, mean, room) in enumerate(zip(rates, means, buffers, strict=True))
        ]
        sources = list(map(solvers.poisson, rates))
        truth = solvers.MarkovPort(sources, [0, 1], means, buffers, shared, servers).loss(target)
        model = slaq.Node(classes, scheduler="priority", servers=servers, buffer=shared)
        yield Case(f"{name}, to ±20%", model, str(target), truth, truth, ask=ask)


def routes() -> Iterator[Case]:
    """Delays and a loss along lines. A thin probe finds each node in its steady state."""
    eps, names, load = 1e-9, [f"n{i}" for i in range(8)], 0.5

    def eight_hops(size: object, **settings: object) -> slaq.Network:
        probe = slaq.TrafficClass("probe", arrivals=1e-6, size=1e-3, route=names, priority=1)
        cross = [slaq.TrafficClass(x, arrivals=load, size=size, route=[x]) for x in names]
        return slaq.Network([slaq.Hop(x, **settings) for x in names], [probe, *cross])

    def waits(tail: Callable[[int, float], float]) -> float:
        """Return the quantile from the tail of k waits, each of which has the load's chance."""
        chances = {k: stats.binom.pmf(k, len(names), load) for k in range(1, len(names) + 1)}
        return solvers.quantile(lambda x: sum(p * tail(k, x) for k, p in chances.items()), eps)

    wait = partial(slaq.quantile, eps=eps, metric="wait")
    truth = waits(lambda k, x: stats.gamma.sf(x, k, scale=1 / (1 - load)))
    model = eight_hops(slaq.Exponential(mean=1))
    yield Case("a thin probe across eight hops, FIFO", model, "probe", eps, truth, ask=wait)
    truth = waits(lambda k, x: stats.irwinhall.cdf(k - x, k))
    model = eight_hops(1, scheduler="priority")
    yield Case("a thin probe across eight hops, top class", model, "probe", eps, truth, ask=wait)

    unit, speeds, buffers = slaq.Exponential(mean=1), [2.5, 4.0], [22, 26]
    classes = [
        slaq.TrafficClass("through", arrivals=1, size=unit, route=["a", "b"]),
        slaq.TrafficClass("cross", arrivals=0.8, size=unit, route=["b"]),
    ]
    nodes = [slaq.Hop(x, rate=speeds[i], buffer=buffers[i]) for i, x in enumerate("ab")]
    model, ask = slaq.Network(nodes, classes, redraw_sizes=True), partial(slaq.loss, rtol=0.2)
    truth = solvers.tandem_loss(solvers.poisson(1), speeds, buffers, cross=0.8)
    yield Case("a loss at two nodes, to ±20%", model, "through", truth, truth, ask=ask)


FAMILIES = {
    x.__name__: x for x in (reference, priority, blocked, heavy, real, many, hidden, routes)
}

"""Whether `tilted` agrees with plain simulation on random models that have no closed form.

    python benchmarks/agreement.py [shared limited bursty] [--models 20] [--packets 1e8]

`tilted` finds a quantile, and independent runs of both methods estimate the tail at that delay.
z is the logarithm of their ratio over its standard error. Prints a Markdown table for each family,
and exits with 1 if one z, their mean or their spread is too large, or `tilted` does not converge.
"""

from __future__ import annotations

import argparse
import itertools
import math
import os
import sys
import time
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
from scipy import stats

import slaq

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support.random_models import random_shared_model

ALPHA = 0.01  # the false alarm rate of each test: the largest z, the mean and the spread
TAIL_RTOL = 0.03
STUDENT = stats.t.ppf(0.975, 32)  # standard errors in a half-width; see docs/background/methods.md


class Subject(NamedTuple):
    name: str
    model: slaq.Node
    target: str
    by_loss: bool = False  # compare the loss, in place of a tail


def shared(count: int, seed: int) -> Iterator[Subject]:
    """DRR, WFQ and their hybrids with priority, at evenly spread loads."""
    rng = np.random.default_rng(seed)
    for load in np.linspace(0.2, 0.85, count):
        model, target = random_shared_model(rng, load)
        tiers = len({item.priority for item in model.classes})
        kind = model.scheduler if tiers == 1 else f"{model.scheduler} in {tiers} tiers"
        name = f"{kind}, load {load:.2f}, class {target} of {len(model.classes)}"
        yield Subject(name, model, target)


def limited(count: int, seed: int) -> Iterator[Subject]:
    """The same, under DRR with limits in bytes; every other one by its loss, if that is common."""
    for index, (name, model, target, _) in enumerate(shared(count, seed + 1000)):
        classes = [in_bytes(item) for item in model.classes]
        room = f"{40 * max(item.size.mean for item in classes):.0f} B"
        settings = {"buffer": room} if index % 4 > 1 else {}
        if not settings:
            classes = [replace(item, buffer=f"{12 * item.size.mean:.0f} B") for item in classes]
        node = slaq.Node(classes, scheduler="drr", rate="8 Mbps", quantum="1500 B", **settings)
        kind = "a shared limit" if settings else "own limits"
        yield Subject(f"drr with {kind},{name.split(',', 1)[1]}", node, target, index % 2 == 1)


def in_bytes(item: slaq.TrafficClass) -> slaq.TrafficClass:
    """Return a class with the same load at 8 Mbps, and gamma sizes of a hundred bytes a unit."""
    size = slaq.Gamma(mean=f"{100 * item.size.mean:.0f} B", shape=4)
    return replace(item, arrivals=f"{1e4 * item.arrivals.rate:.6g} pps", size=size)


def bursty(count: int, seed: int) -> Iterator[Subject]:
    """On-off classes under PQ+DRR, with IMIX sizes."""
    rng = np.random.default_rng(seed)
    for load in np.linspace(0.25, 0.6, count):
        classes = [
            slaq.TrafficClass(
                str(i + 1),
                arrivals=slaq.OnOff(
                    rate=f"{rate:.1f} Mbps",
                    peak=f"{rate * rng.uniform(2, 8):.1f} Mbps",
                    burst=rng.uniform(3, 15),
                ),
                size="imix",
                priority=1 if i == 0 else 2,
                weight=int(rng.integers(1, 5)),
            )
            for i, rate in enumerate(1000 * load * rng.dirichlet([3, 5, 5, 5]))
        ]
        target = str(rng.integers(1, 5))
        node = slaq.Node(classes, scheduler="drr", rate="1 Gbps")
        yield Subject(f"on-off under PQ+DRR, load {load:.2f}, class {target} of 4", node, target)


FAMILIES = {"shared": shared, "limited": limited, "bursty": bursty}


def relative_error(tail: slaq.Estimate) -> float:
    return (tail.ci.high - tail.ci.low) / 2 / STUDENT / tail.value if tail.value else math.nan


class Comparison(NamedTuple):
    quantile: slaq.Estimate
    tilted: slaq.Estimate
    naive: slaq.Estimate
    seconds: float  # of both runs of `tilted`

    @property
    def error(self) -> float:
        """The standard error of the log ratio; NaN, which fails every test, if a run saw none."""
        return math.hypot(relative_error(self.tilted), relative_error(self.naive))

    @property
    def z(self) -> float:
        if math.isnan(self.error):
            return math.nan
        return math.log(self.tilted.value / self.naive.value) / self.error


def compare(subject: Subject, eps: float, packets: float, seeds: Iterator[int]) -> Comparison:
    _, model, target, by_loss = subject
    options = {"workers": 1, "max_time": 3600}
    start = time.process_time()
    quantile = slaq.quantile(model, target, eps=eps, method="tilted", rng=next(seeds), **options)
    ask = partial(slaq.tail, delay=quantile.value)
    if by_loss and slaq.loss(model, target, rtol=0.3, rng=0, **options).value > eps / 3:
        ask = slaq.loss
    tilted = ask(model, target, method="tilted", rtol=TAIL_RTOL, rng=next(seeds), **options)
    seconds = time.process_time() - start
    # A cycle has about 1 / (1 - load) packets, and a batch as many as the warm-up.
    cycles = math.ceil(
        packets / tilted.warmup if tilted.warmup else packets * (1 - sum(model.loads))
    )
    naive = ask(model, target, method="naive", cycles=cycles, rng=next(seeds), **options)
    return Comparison(quantile, tilted, naive, seconds)


def pooled(name: str, results: list[Comparison]) -> bool:
    """Test that the z are standard normal in mean and spread."""
    z, errors = np.array([(result.z, result.error) for result in results]).T
    mean_p = 2 * stats.norm.sf(abs(z.mean()) * math.sqrt(len(z)))
    spread_p = stats.chi2.sf((len(z) - 1) * z.var(ddof=1), len(z) - 1)
    precision = (errors**-2).sum()
    passed = bool(mean_p >= ALPHA and spread_p >= ALPHA)
    print(
        f"\n{name}: {len(z)} models, mean z {z.mean():+.2f} (p = {mean_p:.2f}), standard deviation "
        f"{z.std(ddof=1):.2f} (p = {spread_p:.2f}); tilted over naive, weighted by precision, "
        f"{(z / errors).sum() / precision:+.2%} ± {precision**-0.5:.2%}"
        + ("" if passed else " FAILS")
    )
    return passed


def family(name: str, options: argparse.Namespace) -> bool:
    subjects = list(FAMILIES[name](options.models, options.seed))
    most_z = stats.norm.isf(ALPHA / 2 / len(subjects))
    seeds = itertools.count(3 * len(subjects) * options.seed)
    print(
        f"\n## {name} at {options.eps:.0e}, {options.packets:.1e} plain packets a model\n\n"
        f"Each ± is one standard error, and |z| may be at most {most_z:.2f}.\n\n"
        "| model | delay | tilted | naive | naive's effective size | z | tilted CPU s | warned |\n"
        "|---|---|---|---|---|---|---|---|"
    )
    results, passed = [], True
    for subject in subjects:
        result = compare(subject, options.eps, options.packets, seeds)
        quantile, tilted, naive, seconds = result
        meets = abs(result.z) <= most_z and quantile.converged and tilted.converged
        warned = sorted({run.method for run in (quantile, tilted, naive) if run.warnings})
        print(
            f"| {subject.name} | {'loss' if tilted.delay is None else f'{tilted.delay:.5g}'} "
            f"| {tilted.value:.3e} ± {relative_error(tilted):.1%} "
            f"| {naive.value:.3e} ± {relative_error(naive):.1%} "
            f"| {naive.effective_sample_size:.0f} | {result.z:+.2f} | {seconds:.2f} "
            f"| {', '.join(warned)} |" + ("" if meets else " FAILS"),
            flush=True,
        )
        results.append(result)
        passed &= meets
    return pooled(name, results) and passed


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("families", nargs="*", help=f"of {', '.join(FAMILIES)}; by default all")
    parser.add_argument("--models", type=int, default=20)
    parser.add_argument("--packets", type=float, default=1e8, help="for `naive`, on each model")
    parser.add_argument("--eps", type=float, default=1e-4)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    if unknown := set(options.families) - set(FAMILIES):
        parser.error(f"no such family: {', '.join(sorted(unknown))}")
    if options.models < 2:
        parser.error("give at least 2 models")
    verdicts = [family(name, options) for name in options.families or FAMILIES]
    return 0 if all(verdicts) else 1


if __name__ == "__main__":
    raise SystemExit(main())

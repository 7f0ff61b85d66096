"""The cases of the coverage study: a question, and an answer that `tilted` did not produce."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator
from functools import partial
from importlib.resources import files
from pathlib import Path
from typing import NamedTuple

import numpy as np

import slaq

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from random_models import random_priority_model
from truth import TRUTH


class Case(NamedTuple):
    name: str
    model: slaq.Node
    target: str
    eps: float
    truth: float
    truth_error: float = 0.0  # relative; allowed for in the test of bias alone
    ask: Callable[..., slaq.Estimate] | None = None  # in place of the quantile at eps

    @property
    def key(self) -> str:
        return f"{self.name} at {self.eps:.0e}"

    def estimate(self, seed: int) -> slaq.Estimate:
        options = {"method": "tilted", "rng": seed, "workers": 1, "max_time": 3600}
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
    """Random priority models at evenly spread loads, against `exact`."""
    rng = np.random.default_rng(seed)
    for index, load in enumerate(np.linspace(0.1, 0.97, count)):
        model, target = random_priority_model(rng, load)
        eps = (1e-9, 1e-5)[index % 2]
        truth = slaq.quantile(model, target, eps=eps, method="exact", rtol=1e-4)
        assert truth.converged
        share = model.packet_rates[model.index(target)] / sum(model.packet_rates)
        name = f"load {load:.2f}, class {target} of {len(model.classes)}, {share:.1%} of packets"
        yield Case(name, model, target, eps, truth.value)


def blocked() -> Iterator[Case]:
    """Tails of small packets behind rare large ones, where giants are the whole answer."""
    for size, load in ((24, 0.001), (24, 0.01), (140, 0.05), (1000, 0.3)):
        classes = [
            slaq.TrafficClass("small", arrivals=0.3, size=slaq.Exponential(mean=1)),
            slaq.TrafficClass("large", arrivals=load / size, size=slaq.Exponential(mean=size)),
        ]
        model = slaq.Node(classes, scheduler="priority")
        delay = slaq.quantile(model, "small", eps=1e-9, method="exact").value
        name = f"tail behind {size} times larger packets, at load {load:g}"
        yield Case(name, model, "small", 1e-9, 1e-9, ask=partial(slaq.tail, delay=delay))


FAMILIES = {"reference": reference, "priority": priority, "blocked": blocked}

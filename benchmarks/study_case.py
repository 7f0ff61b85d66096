"""A case of the random study, as plain data that outlives any one version of slaq."""

from __future__ import annotations

import json
from typing import Any, NamedTuple

import numpy as np

import slaq

Table = dict[str, Any]  # a scenario or one of its tables, with the keys of a scenario file


class Question(NamedTuple):
    statistic: str  # "quantile", "tail" or "loss"
    target: str
    keywords: Table  # of eps, delay, deadline and metric

    def ask(self, model: slaq.Node | slaq.Network, **options: Any) -> slaq.Estimate:
        estimator = getattr(slaq, self.statistic)
        return estimator(model, self.target, workers=1, **self.keywords, **options)

    def call(self, **options: Any) -> str:
        """Return the Python that `ask` runs."""
        keywords = {**self.keywords, **options, "workers": 1}
        listed = ", ".join(f"{key}={value!r}" for key, value in keywords.items())
        return f"slaq.{self.statistic}(model, {self.target!r}, {listed})"


class Reference(NamedTuple):
    value: float
    low: float  # a 95% interval, or the bounds of an exact answer
    high: float
    probability: float  # of the event in question
    cycles: int = 0  # of a simulation
    events: float = 0.0  # the independent ones that it met, in effect


class Case(NamedTuple):
    scenario: Table
    question: Question
    reference: Reference
    labels: list[str]
    skipped: list[str]  # why each earlier draw for this number was given up

    @property
    def model(self) -> slaq.Node | slaq.Network:
        return build(self.scenario)


class Skip(Exception):
    """A drawn model has no usable reference. The message names the rule."""


def build(scenario: Table) -> slaq.Node | slaq.Network:
    classes = [slaq.TrafficClass(**item) for item in scenario["class"]]
    if "network" not in scenario:
        return slaq.Node(classes, **_keywords(scenario["node"]))
    return slaq.Network(
        [slaq.Hop(**_keywords(item)) for item in scenario["node"]], classes, **scenario["network"]
    )


def _keywords(node: Table) -> Table:
    return {"queues" if key == "queue" else key: value for key, value in node.items()}


def as_toml(scenario: Table) -> str:
    blocks = []
    for name, content in scenario.items():
        is_list = isinstance(content, list)
        for table in content if is_list else [content]:
            head = f"[[{name}]]" if is_list else f"[{name}]"
            blocks.append("\n".join([head, *_pairs(table)]))
    return "\n\n".join(blocks)


def _pairs(table: Table) -> list[str]:
    return [f"{key} = {_inline(value)}" for key, value in table.items()]


def _inline(value: object) -> str:
    return f"{{ {', '.join(_pairs(value))} }}" if isinstance(value, dict) else json.dumps(value)


def pick(rng: np.random.Generator, *choices: Any) -> Any:
    """Choose one, and keep its Python type."""
    return choices[rng.integers(len(choices))]


def between(rng: np.random.Generator, low: float, high: float) -> float:
    """Draw a short number whose logarithm is uniform."""
    return short(low * (high / low) ** rng.random())


def short(value: float, digits: int = 4) -> float:
    return float(f"{value:.{digits}g}")

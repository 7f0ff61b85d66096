"""Turns a model and the name of a class into a question that has an answer."""

from __future__ import annotations

from dataclasses import replace

from slaq.estimation.question import Question
from slaq.model.fields import show, within
from slaq.model.network import Model
from slaq.model.node import Node
from slaq.simulation.clock import OutOfTime
from slaq.simulation.route import Route
from slaq.simulation.steady import find_system, require_mean, require_steady
from slaq.simulation.system import System


def ask(
    statistic: str, model: Model, target: str | None, metric: str, levels: tuple[float, ...]
) -> Question:
    """Return a question about delays; raise UnstableError if they have no steady state."""
    index = None if target is None else model.index(target)
    if isinstance(model, Node):
        try:
            system = find_system(model, index)
            require_steady(system, index)
        except OutOfTime:
            return Question(
                statistic, System.offered(model), index, metric, levels, is_known_stable=False
            )
        if statistic == "mean":
            require_mean(system, index)
        return Question(statistic, system, index, metric, levels)
    route = Route(model, index, metric)
    if route.is_one_node:
        with within(f"node {show(route.names[0])}"):
            alone = ask(statistic, route.busiest.node, target, metric, levels)
        return replace(alone, route=route)
    question = Question(statistic, route.busiest, route.busiest.target, metric, levels, route=route)
    try:
        route.require_steady(delivered=True)
    except OutOfTime:
        return replace(question, is_known_stable=False)
    for name, system in zip(route.names, route.systems, strict=True):
        if statistic == "mean" and (index is None or name in route.path):
            with within(f"node {show(name)}"):
                require_mean(system, system.target)
    return question

"""The results that take no run: those that are certain, and those that there was no time for."""

from __future__ import annotations

import math
from dataclasses import replace

from slaq.estimation.estimate import Estimate, Interval
from slaq.estimation.question import Question
from slaq.model.network import Model
from slaq.simulation.clock import OUT_OF_TIME
from slaq.simulation.options import Options


def zero(model: Model, statistic: str, target: int | None, options: Options) -> Estimate:
    """Return an exact result of 0."""
    return Estimate(
        value=0.0,
        ci=Interval(0.0, 0.0),
        method="exact",
        converged=True,
        statistic=statistic,
        target=None if target is None else model.classes[target].name,
        metric=None,
        confidence=options.confidence,
        unit="s" if model.has_units else None,
    )


def certain(question: Question, level: float, options: Options, value: float = 0.0) -> Estimate:
    """Return an answer that follows from the model's form alone."""
    statistic = question.statistic
    return replace(
        zero(question.system.node, statistic, question.target, options),
        value=value,
        ci=Interval(value, value),
        metric=None if statistic == "loss" else question.metric,
        n=int(level) if statistic == "transient" else None,
        eps=level if statistic == "quantile" else None,
        delay=level if statistic == "tail" else None,
    )


def unanswered(estimate: Estimate, method: str, options: Options) -> Estimate:
    """Return a result like this one, but for which time ran out before any run."""
    return replace(
        estimate,
        value=math.nan,
        ci=Interval(0.0, largest(estimate.statistic)),
        method=method,
        converged=False,
        warnings=(OUT_OF_TIME,),
        seed=None if method == "exact" else options.seed,
    )


def largest(statistic: str) -> float:
    return 1.0 if statistic in ("tail", "loss") else math.inf

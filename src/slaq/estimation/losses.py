"""Losses that are made of several rare events: of all classes, or late as well as lost."""

from __future__ import annotations

import math
import time
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from slaq.estimation import exact
from slaq.estimation.answers import answer, certain
from slaq.estimation.blend import blended
from slaq.estimation.estimate import Estimate, Interval
from slaq.estimation.question import Options, Question
from slaq.estimation.steady import find_system, is_starved, require_steady
from slaq.model.node import Node


def find_loss(
    node: Node, target: int | None, deadline: float | None, metric: str, options: Options
) -> Estimate:
    """Return the fraction of the offered packets that are dropped, or delivered too late."""
    system = find_system(node, target)
    whole = Question("loss", blended(system), target, "fill", (1.0,))
    classes = range(len(node.classes)) if target is None else [target]
    for index in classes:
        if not node.is_limited(index):
            require_steady(system, index)
    if deadline is None and _is_one_question(whole, options):
        return answer(whole, options).estimates[0]

    # Each limit is a different way to a drop, and needs its own tilt.
    causes = {index: _causes(node, index, options) for index in classes}
    parts = _Parts(options, sum(len(own) + (deadline is not None) for own in causes.values()))
    # The last tiers first: what they lose tells how little of the others' loss can matter.
    for index in sorted(classes, key=lambda i: -node.tiers[i]):
        share = 1.0 if target is not None else node.packet_rates[index] / sum(node.packet_rates)
        own = system if target is not None else find_system(node, index)
        questions = [
            Question("loss", blended(own), index, cause, (1.0,)) for cause in causes[index]
        ]
        lost = sum(parts.add(question, share).value for question in questions)
        if deadline is not None and not is_starved(own, index):
            late = Question("tail", own, index, metric, (deadline,))
            parts.add(late, share * max(1 - lost, 0))
    if len(parts.estimates) == 1 and deadline is None and target is not None:
        return parts.estimates[0]
    return replace(
        _sum(parts.estimates, parts.weights, options),
        target=None if target is None else node.classes[target].name,
        metric=None if deadline is None else metric,
        delay=deadline,
    )


def _is_one_question(whole: Question, options: Options) -> bool:
    if options.method in ("auto", "exact"):
        return not exact.refusal(whole.system.node, whole.target, "loss")
    return options.method == "naive" and whole.target is None and bool(whole.system.stable.all())


def _causes(node: Node, index: int, options: Options) -> list[str]:
    is_exact = options.method in ("auto", "exact") and not exact.refusal(node, index, "loss")
    if options.method == "naive" or is_exact or not node.is_limited(index):
        return ["fill"]
    limits = {"shared fill": node.buffer, "own fill": node.classes[index].buffer}
    return [cause for cause, limit in limits.items() if limit is not None]


class _Parts:
    """Independent runs that share one call's time, seed and progress."""

    def __init__(self, options: Options, count: int) -> None:
        self.options, self.count = options, count
        self.deadline = time.monotonic() + options.max_time
        self.estimates: list[Estimate] = []
        self.weights: list[float] = []

    def add(self, question: Question, weight: float) -> Estimate:
        options, done, target = self.options, len(self.estimates), question.target
        assert target is not None
        if self.count > 1:
            so_far = float(np.dot(self.weights, [item.value for item in self.estimates]))
            report = options.progress
            options = replace(
                options,
                seed=options.seed + (done << 256),
                max_time=max(self.deadline - time.monotonic(), 0.01) / min(self.count - done, 2),
                negligible=options.rtol * so_far / (4 * self.count * max(weight, 1e-300)),
                progress=report and (lambda part: report((done + part) / self.count)),
            )
        system = question.system
        if question.statistic == "loss" and not system.node.is_limited(target):
            estimate = certain(question, 0.0, options)
        elif system.rates[target] == 0:
            estimate = certain(question, 1.0, options)
        else:
            estimate = answer(question, options).estimates[0]
        self.estimates.append(estimate)
        self.weights.append(weight)
        return estimate


def _sum(parts: Sequence[Estimate], weights: Sequence[float], options: Options) -> Estimate:
    """Add up weighted estimates: their random errors in quadrature, and their bounds plainly."""
    values, lows, highs = np.array([(item.value, *item.ci) for item in parts]).T * weights
    value = float(values.sum())
    random = np.array(
        [item.converged and item.method != "exact" and item.value > 0 for item in parts]
    )
    below, above = (
        math.hypot(*errors[random]) + float(errors[~random].sum())
        for errors in (values - lows, highs - values)
    )
    # A part in doubt does no harm if even its bound is too small to count.
    doubtful = [
        item
        for item, high in zip(parts, highs, strict=True)
        if not high <= options.rtol * value / 4
    ]
    warnings = tuple(dict.fromkeys(text for item in doubtful for text in item.warnings))
    simulated = [item for item in parts if item.method != "exact"]
    return replace(
        max(simulated or parts, key=lambda item: item.value),
        statistic="loss",
        value=min(value, 1.0),
        ci=Interval(max(value - below, 0.0), min(value + above, 1.0)),
        converged=not warnings,
        warnings=warnings,
        seed=options.seed if simulated else None,
        cycles=sum(item.cycles for item in parts),
        packets=sum(item.packets for item in parts),
    )

"""Losses that are made of several rare events: of all classes, or late as well as lost."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial

import numpy as np

from slaq.estimation import exact
from slaq.estimation.asking import ask
from slaq.estimation.dispatch import answer
from slaq.estimation.estimate import Estimate, Interval
from slaq.estimation.question import LEAST_EPS, Question
from slaq.estimation.statistics.causes import shares_of
from slaq.estimation.theory.blend import blended
from slaq.estimation.theory.periodic import never_drops
from slaq.estimation.theory.upper_bounds import bound_warning, loss_bound
from slaq.estimation.trivial import certain, unanswered, zero
from slaq.model.fields import show, within
from slaq.model.floats import quiet
from slaq.model.network import Model
from slaq.model.node import Node
from slaq.simulation.arguments import SEED_BITS
from slaq.simulation.clock import OutOfTime, check_time
from slaq.simulation.options import Options
from slaq.simulation.route import Route
from slaq.simulation.steady import find_system, is_starved, require_steady

_ALL_LOST = 0.999  # so few packets are left that their delays add nothing
_HARMLESS = 1 / 4  # of rtol: parts that add no more to the total need no precision
_LEAST_TIME = 0.01  # seconds for a part, so that one with a closed form still gets its answer


@quiet
def find_loss(
    model: Model, target: int | None, deadline: float | None, metric: str, options: Options
) -> Estimate:
    """Return the fraction of the offered packets that are dropped, or delivered too late."""
    try:
        return _in_model(model, target, deadline, metric, options)
    except OutOfTime:
        estimate = _unknown(model, target, options)
        return estimate if deadline is None else replace(estimate, metric=metric, delay=deadline)


@quiet
def proven_loss(model: Model, target: int, options: Options) -> Estimate | None:
    """Return a bound on a class's loss in place of an estimate, if it would have to be sampled."""
    is_exact = isinstance(model, Node) and not exact.refusal(model, target, "loss")
    if options.method == "exact" or (options.method == "auto" and is_exact):
        return None
    if not model.can_drop(target):
        return None
    bound = max(loss_bound(model, target), LEAST_EPS)
    if bound == 1:
        return None
    unknown = _unknown(model, target, options)
    return replace(unknown, value=0.0, ci=Interval(0.0, bound), warnings=(bound_warning(bound),))


def _unknown(model: Model, target: int | None, options: Options) -> Estimate:
    method = "tilted" if options.method == "auto" else options.method
    return unanswered(zero(model, "loss", target, options), method, options)


def _in_model(
    model: Model, target: int | None, deadline: float | None, metric: str, options: Options
) -> Estimate:
    if isinstance(model, Node):
        return _at_node(model, target, deadline, metric, options)
    route = Route(model, target, metric)
    if not route.is_one_node:
        return _along_routes(route, deadline, options)
    (name,), system = route.names, route.busiest
    route.require_resolved([] if deadline is None else [deadline])
    late = None if deadline is None else deadline - route.offset
    with within(f"node {show(name)}"):
        estimate = _at_node(system.node, system.target, late and max(late, 0.0), metric, options)
    if late is not None and late < 0:
        estimate = replace(estimate, value=1.0, ci=Interval(1.0, 1.0), loss_causes=None)
    return replace(estimate, delay=deadline, hop_shares=None if target is None else {name: 1.0})


def _along_routes(whole: Route, deadline: float | None, options: Options) -> Estimate:
    network, target = whole.network, whole.target
    whole.require_steady(delivered=False)
    classes = range(len(network.classes)) if target is None else [target]
    parts = _Parts(options, len(classes) * (1 + (deadline is not None)))
    for index in classes:
        route, name = Route(network, index, whole.metric), network.classes[index].name
        share = network.packet_rates[index] / sum(network.packet_rates[i] for i in classes)
        with parts.or_unknown(network, share):
            check_time()
            if route.is_one_node:
                parts.run(partial(find_loss, network, index, deadline, whole.metric), share)
                continue
            lost = parts.add(Question.of_loss(route.busiest, route=route), share).value
            if deadline is not None and lost < _ALL_LOST:
                late = ask("tail", network, name, whole.metric, (deadline,))
                parts.add(late, share * (1 - lost))
    return parts.total(
        None if target is None else network.classes[target].name, deadline, whole.metric
    )


def _at_node(
    node: Node, target: int | None, deadline: float | None, metric: str, options: Options
) -> Estimate:
    system = find_system(node, target)
    classes = range(len(node.classes)) if target is None else [target]
    for index in classes:
        if not node.is_limited(index):
            require_steady(system, index)
    if deadline is None and _is_one_question(Question.of_loss(system), options):
        return answer(Question.of_loss(system), options).estimates[0]

    parts = _Parts(options, len(classes) * (1 + (deadline is not None)))
    # The last tiers first: what they lose tells how little of the others' loss can matter.
    for index in sorted(classes, key=lambda i: -node.tiers[i]):
        share = 1.0 if target is not None else node.packet_rates[index] / sum(node.packet_rates)
        with parts.or_unknown(node, share):
            check_time()
            own = system if target is not None else find_system(node, index)
            lost = float(np.nan_to_num(parts.add(Question.of_loss(blended(own)), share).value))
            if deadline is not None and not is_starved(own, index):
                late = Question("tail", own, index, metric, (deadline,))
                parts.add(late, share * max(1 - lost, 0))
    return parts.total(None if target is None else node.classes[target].name, deadline, metric)


def _is_one_question(whole: Question, options: Options) -> bool:
    if options.method in ("auto", "exact"):
        return not exact.refusal(whole.system.node, whole.target, "loss")
    return options.method == "naive" and whole.target is None and bool(whole.system.stable.all())


class _Parts:
    """Independent runs that share one call's time, seed and progress."""

    def __init__(self, options: Options, count: int) -> None:
        self.options, self.count = options, count
        self.deadline = time.monotonic() + options.max_time
        self.estimates: list[Estimate] = []
        self.weights: list[float] = []

    @contextmanager
    def or_unknown(self, model: Model, weight: float) -> Iterator[None]:
        """If time runs out in the block, let any part of a class with this weight be lost."""
        try:
            yield
        except OutOfTime:
            self.estimates.append(_unknown(model, None, self.options))
            self.weights.append(weight)

    def add(self, question: Question, weight: float) -> Estimate:
        return self.run(partial(_part, question), weight)

    def run(self, estimator: Callable[[Options], Estimate], weight: float) -> Estimate:
        options, done = self.options, len(self.estimates)
        if self.count > 1:
            values = np.nan_to_num([item.value for item in self.estimates])
            so_far = float(np.dot(self.weights, values))
            report = options.progress
            options = replace(
                options,
                seed=options.seed + (done << SEED_BITS),
                max_time=max(self.deadline - time.monotonic(), _LEAST_TIME)
                / min(self.count - done, 2),
                negligible=_HARMLESS * options.rtol * so_far / (self.count * max(weight, 1e-300)),
                progress=report and (lambda part: report((done + part) / self.count)),
            )
        self.estimates.append(estimator(options))
        self.weights.append(weight)
        return self.estimates[-1]

    def total(self, target: str | None, deadline: float | None, metric: str) -> Estimate:
        if len(self.estimates) == 1 and deadline is None and target is not None:
            return self.estimates[0]
        return replace(
            _sum(self.estimates, self.weights, self.options),
            target=target,
            metric=None if deadline is None else metric,
            delay=deadline,
            hop_shares=None,
            queueing_shares=None,
        )


def _part(question: Question, options: Options) -> Estimate:
    system, route, target = question.system, question.route, question.target
    model, index = (system.node, target) if route is None else (route.network, route.target)
    assert index is not None
    if question.statistic == "loss" and (not model.can_drop(index) or never_drops(question)):
        return certain(question, 0.0, options)
    if system.rates[target] == 0:
        return certain(question, 0.0, options, 1.0)
    return answer(question, options).estimates[0]


def _causes(part: Estimate) -> dict[str, float]:
    return {"late": 1.0} if part.statistic == "tail" else part.loss_causes or {}


def _sum(parts: Sequence[Estimate], weights: Sequence[float], options: Options) -> Estimate:
    """Add up weighted estimates: their random errors in quadrature, and their bounds plainly."""
    values, lows, highs = np.array([(item.value, *item.ci) for item in parts]).T * weights
    is_known = not np.isnan(values).all()
    values = np.where(np.isnan(values), lows, values)  # such a part still has its bounds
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
        if not high <= _HARMLESS * options.rtol * value
    ]
    warnings = tuple(dict.fromkeys(text for item in doubtful for text in item.warnings))
    simulated = [item for item in parts if item.method != "exact"]
    return replace(
        max(simulated or parts, key=lambda item: item.value),
        statistic="loss",
        loss_causes=shares_of(
            (name, part * share)
            for item, part in zip(parts, values, strict=True)
            for name, share in _causes(item).items()
        ),
        value=min(value, 1.0) if is_known else math.nan,
        ci=Interval(max(value - below, 0.0), min(value + above, 1.0)),
        converged=not warnings,
        warnings=warnings,
        seed=options.seed if simulated else None,
        cycles=sum(item.cycles for item in parts),
        packets=sum(item.packets for item in parts),
    )

"""Chooses the method for a question, and runs it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from slaq.estimation import exact
from slaq.estimation.estimate import Estimate, Interval
from slaq.estimation.naive.method import heavy_tail_doubts
from slaq.estimation.naive.transient import run_transient
from slaq.estimation.question import LEAST_EPS, Question
from slaq.estimation.sampling import sample
from slaq.estimation.statistics.causes import only_cause, shares_of
from slaq.estimation.statistics.doubts import evidence_doubts, judge
from slaq.estimation.statistics.hop_shares import with_shares
from slaq.estimation.statistics.intervals import Band, Reading
from slaq.estimation.switching import scope as switching
from slaq.estimation.switching.given import GivenTilt
from slaq.estimation.theory.longest_delay import longest_delay
from slaq.estimation.theory.upper_bounds import bound_warning, upper_bound
from slaq.estimation.trivial import certain, largest, unanswered
from slaq.model.errors import ModelError
from slaq.simulation.clock import OUT_OF_TIME, OutOfTime, check_time, is_overdue, time_left
from slaq.simulation.options import Options
from slaq.simulation.port import CAUSES
from slaq.simulation.runner import Runner

_NO_NETWORKS = "it covers one node, and several bear on this class"


class Answer(NamedTuple):
    """An estimate for each level, and the band of a simulation."""

    estimates: tuple[Estimate, ...]
    band: Band | None  # of the delay less any propagation


def answer(question: Question, options: Options, tilt: GivenTilt | None = None) -> Answer:
    if tilt is not None and options.method != "switching":
        raise ModelError('tilt is for method="switching"; the other methods need none')
    route = question.route
    if route is None:
        return _answer(question, options, tilt)
    # Propagation adds the same to every packet, and may dwarf the queueing that is to be resolved.
    offset, levels = question.offset, question.levels
    if question.statistic == "tail":
        route.require_resolved(levels)
        levels = tuple(max(level - offset, 0.0) for level in levels)
    inner = replace(question, levels=levels, route=None if route.is_one_node else route)
    estimates, band = _answer(inner, options, tilt)
    moved = []
    for level, item in zip(question.levels, estimates, strict=True):
        if question.statistic != "tail":
            ci = Interval(item.ci.low + offset, item.ci.high + offset)
            item = replace(item, value=item.value + offset, ci=ci)
        elif level < offset:
            item = certain(question, level, options, 1.0)
        else:
            item = replace(item, delay=level)
        if len(route.path) == 1:
            whole = {route.path[0]: 1.0}
            queueing = None if question.statistic == "loss" else whole
            item = replace(item, hop_shares=whole, queueing_shares=queueing)
        moved.append(item)
    return Answer(tuple(moved), band)


def _answer(question: Question, options: Options, tilt: GivenTilt | None) -> Answer:
    method, result = options.method, None
    asked = min(question.levels) if question.statistic == "tail" else 0
    if not question.is_known_stable:
        name = method if method == "exact" else _simulation_method(question, method)
        result = _unanswered(question, name, options)
    elif question.statistic != "loss" and not question.whole and asked >= longest_delay(question):
        result = Answer(tuple(certain(question, x, options) for x in question.levels), None)
    elif method in ("auto", "exact"):
        node = question.system.node
        refusal = (
            _NO_NETWORKS
            if question.route
            else exact.refusal(node, question.target, question.statistic)
        )
        if refusal and method == "exact":
            raise ModelError(f'method "exact" does not apply: {refusal}; use method="auto"')
        estimates = () if refusal else _exact(question, options)
        is_final = method == "exact" or is_overdue() or all(item.converged for item in estimates)
        if estimates and is_final:
            result = Answer(estimates, None)
    if result is None:
        method, seconds = _simulation_method(question, method), max(time_left(), 1e-9)
        try:
            check_time()
            options = replace(options, max_time=min(options.max_time, seconds))
            result = _simulated(question, method, options, tilt)
        except OutOfTime:
            result = _unanswered(question, method, options)
    if question.statistic == "loss" and (loss := result.estimates[0]).value > 0:
        causes = loss.loss_causes or only_cause(question)
        result = result._replace(estimates=(replace(loss, loss_causes=causes),))
    if options.progress is not None:
        options.progress(1.0)
    return result


def _simulation_method(question: Question, method: str) -> str:
    if question.statistic == "mean":  # no rare event: both weighted methods' plain part serves
        return "naive"
    if question.target is None and method != "naive":
        if method != "auto":
            raise ModelError(f'method "{method}" needs one class as its target; name one')
        return "naive"
    if method == "switching":
        refusal = _NO_NETWORKS if question.route else switching.refusal(question.system)
        if refusal:
            raise ModelError(f'method "switching" does not apply: {refusal}; use method="tilted"')
    return "tilted" if method == "auto" else method


def _unanswered(question: Question, method: str, options: Options) -> Answer:
    zeros = (certain(question, level, options) for level in question.levels)
    return Answer(tuple(unanswered(item, method, options) for item in zeros), None)


def _computed(question: Question, level: float) -> exact.Bounded:
    arguments = (question.system.node, question.target, question.metric)
    if question.statistic == "mean":
        return exact.mean(*arguments)
    if question.statistic == "loss":
        return exact.loss(*arguments[:2])
    try:
        check_time()
        return (exact.tail if question.statistic == "tail" else exact.quantile)(*arguments, level)
    except OutOfTime:
        return exact.Bounded(math.nan, 0.0, largest(question.statistic))


def _exact(question: Question, options: Options) -> tuple[Estimate, ...]:
    estimates = []
    for level in question.levels:
        value, low, high = _computed(question, level)
        # A tail too small for a double is 0 for every purpose.
        tight = (high - low) / 2 <= options.rtol * value or high < 1e-290
        warning = f'the error bound is wider than rtol = {options.rtol:g}; try method="tilted"'
        estimates.append(
            replace(
                certain(question, level, options),
                value=value,
                ci=Interval(low, high),
                converged=tight,
                warnings=() if tight else (OUT_OF_TIME if is_overdue() else warning,),
            )
        )
    return tuple(estimates)


def _simulated(question: Question, name: str, options: Options, tilt: GivenTilt | None) -> Answer:
    route = question.route
    with Runner(options, question.system.spec if route is None else route.spec) as runner:
        if name == "tilted" and question.statistic != "quantile":
            bound = max(upper_bound(question, min(question.levels)), LEAST_EPS)
            if bound <= max(options.negligible, LEAST_EPS):
                results = [(Reading(0.0, 0.0, bound), (bound_warning(bound),))]
                results *= len(question.levels)
                return Answer(_estimates(question, runner, name, results, 0), None)
        name, method, outcome = sample(question, name, runner, tilt)
    pairs = zip(outcome.readings, outcome.warnings, strict=True)
    estimates = _estimates(question, runner, name, list(pairs), outcome.cycles)
    finished = []
    for item, level, reading in zip(estimates, question.levels, outcome.readings, strict=True):
        beyond = reading.value if question.statistic == "quantile" else level
        warnings = (*item.warnings, *method.cautions(level, reading))
        item = replace(item, tilt=method.tilt, warnings=warnings, warmup=method.warmup)
        drops = method.causes(outcome.band.sums) if question.statistic == "loss" else None
        if drops is not None and item.value > 0:
            item = replace(item, loss_causes=shares_of(zip(CAUSES, drops, strict=True)))
        finished.append(with_shares(item, route, outcome.band.sums, beyond) if route else item)
    return Answer(tuple(finished), outcome.band)


def answer_transient(question: Question, options: Options) -> tuple[Estimate, ...]:
    if options.method not in ("auto", "naive"):
        raise ModelError(f'method "{options.method}" has no transients; use method="auto"')
    with Runner(options, question.system.spec) as runner:
        readings, runs = run_transient(question, runner)
        runner.report(1.0)
    doubts = heavy_tail_doubts(question)
    pairs = [
        judge(item, evidence_doubts(item, options, runs, "") + doubts, options, runs)
        for item in readings
    ]
    return _estimates(question, runner, "naive", pairs, runs)


def _estimates(
    question: Question,
    runner: Runner,
    name: str,
    results: Sequence[tuple[Reading, tuple[str, ...]]],
    cycles: int,
) -> tuple[Estimate, ...]:
    return tuple(
        replace(
            certain(question, level, runner.options),
            value=reading.value,
            ci=Interval(reading.low, reading.high),
            method=name,
            converged=not warnings,
            warnings=warnings,
            seed=runner.options.seed,
            cycles=cycles,
            packets=runner.packets,
            effective_sample_size=reading.effective_size,
        )
        for level, (reading, warnings) in zip(question.levels, results, strict=True)
    )

"""Chooses among the samplers for a question, by a short plain run and by how each of them does."""

from __future__ import annotations

import math
from contextlib import suppress
from typing import NamedTuple

from slaq.estimation.naive.method import Naive
from slaq.estimation.naive.preview import (
    contradicts,
    extend_preview,
    is_settled,
    plain_cost,
    run_preview,
)
from slaq.estimation.question import Question
from slaq.estimation.statistics.stopping import Method, Outcome, converge
from slaq.estimation.switching.method import GivenTilt, Switching
from slaq.estimation.tilted.fast_path.method import Excursions
from slaq.estimation.tilted.fast_path.scope import serves
from slaq.estimation.tilted.loss import TiltedLoss
from slaq.estimation.tilted.method import Tilted
from slaq.estimation.tilted.tuning.loop import tune
from slaq.estimation.tilted.tuning.plan import make_plan
from slaq.simulation.clock import OutOfTime
from slaq.simulation.runner import Runner
from slaq.simulation.warmup import find_warmup, least_warmup

# Costs, in plainly simulated packets.
_FAST_TUNING, _TUNING = 2e6, 1.5e7  # of the quickest run by excursions, and by the general sampler
_TILTED_PACKET = 3


class Sampled(NamedTuple):
    name: str
    method: Method
    outcome: Outcome


def sample(question: Question, name: str, runner: Runner, tilt: GivenTilt | None) -> Sampled:
    """Run a method after a short plain run, which may take its place or overrule it."""
    options, route, system = runner.options, question.route, question.system
    if route is not None:
        runner.restarts, runner.warmup = route.restarts, route.warmup
    elif not system.regenerates:
        runner.restarts, runner.warmup = system.restarts, least_warmup(system)
    naive = Naive(question, runner)
    may_choose = options.method == "auto" and options.cycles is None
    is_general = may_choose and name == "tilted" and not serves(question)
    tuning = _TUNING if is_general else _FAST_TUNING
    preview = run_preview(naive, tuning)
    cost = plain_cost(naive, preview) if may_choose else math.inf
    if name != "naive" and cost > tuning:
        # Tilting may take as long as plain simulation would; so neither costs over twice the best.
        with runner.limited(cost / _TILTED_PACKET):
            method, outcome = _weighted(question, name, runner, tilt)
        gave_up = cost < math.inf and any(outcome.warnings) and not runner.stop()
        if not gave_up:
            preview = extend_preview(naive, preview)
            if not contradicts(naive, preview, outcome.readings):
                return Sampled(name, method, outcome)
            naive.replaces = None if options.method == "auto" else name
    naive.start_from(preview, is_settled(naive))
    if runner.warmup and route is None:
        runner.warmup = find_warmup(system, runner)
    return Sampled("naive", naive, converge(naive))


def _weighted(
    question: Question, name: str, runner: Runner, tilt: GivenTilt | None
) -> tuple[Method, Outcome]:
    method: Method
    if name == "switching":
        method = Switching(question, runner, tilt)
        return method, converge(method)
    if not serves(question):
        return _general(question, runner)
    with runner.limited(_TUNING):
        fast = Excursions(question, runner)
    is_only = runner.stop() or runner.options.cycles is not None
    first = converge(fast) if is_only or fast.is_promising else None
    if first and (is_only or first.is_trusted or runner.stop()):
        return fast, first
    with suppress(OutOfTime):
        method, outcome = _general(question, runner)
        if outcome.cycles:
            return method, outcome
    return fast, first or converge(fast)  # there was no time for a run of probes


def _general(question: Question, runner: Runner) -> tuple[Method, Outcome]:
    method: Method
    if question.statistic == "loss":
        method = TiltedLoss(question, runner)
    else:
        plan = make_plan(question, runner.options.rtol)
        method = Tilted(question, runner, plan, tune(plan, runner))
    return method, converge(method)

"""Runs `tilted`: by the fast path where that serves, and else by the general sampler."""

from __future__ import annotations

from contextlib import suppress

from slaq.estimation.question import Question
from slaq.estimation.statistics.method import Method
from slaq.estimation.statistics.stopping import Outcome, converge
from slaq.estimation.tilted.fast_path.method import FastPath
from slaq.estimation.tilted.fast_path.scope import serves
from slaq.estimation.tilted.fast_path.tuning import tune_fast_path
from slaq.estimation.tilted.loss import TiltedLoss
from slaq.estimation.tilted.method import Tilted
from slaq.estimation.tilted.tuning.loop import tune
from slaq.estimation.tilted.tuning.nodes import tune_nodes
from slaq.estimation.tilted.tuning.plan import make_plan
from slaq.simulation.clock import OutOfTime
from slaq.simulation.runner import Runner

# What the quickest run of each sampler costs, mostly in tuning, in plainly simulated packets.
FAST_TUNING, _GENERAL_TUNING = 2e6, 1.5e7


def least_cost(question: Question) -> float:
    """Return the packets within which plain simulation must converge, to be the cheaper."""
    return FAST_TUNING if serves(question) else _GENERAL_TUNING


def run_tilted(question: Question, runner: Runner) -> tuple[Method, Outcome]:
    """The fast path hands over if its pilots or its run lack evidence, and there is time."""
    if not serves(question):
        return _general(question, runner)
    with runner.limited(_GENERAL_TUNING):
        fast = FastPath(question, runner, tune_fast_path(question, runner))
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
        method = TiltedLoss(question, runner, tune_nodes(question, runner))
    else:
        plan = make_plan(question, runner.options.rtol)
        method = Tilted(question, runner, plan, tune(plan, runner))
    return method, converge(method)

"""Chooses among the samplers for a question, by a short plain run and by how each of them does."""

from __future__ import annotations

import math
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
from slaq.estimation.statistics.method import Method
from slaq.estimation.statistics.stopping import Outcome, converge
from slaq.estimation.switching.given import GivenTilt
from slaq.estimation.switching.method import run_switching
from slaq.estimation.tilted.run import FAST_TUNING, least_cost, run_tilted
from slaq.simulation.runner import Runner
from slaq.simulation.warmup import find_warmup

_TILTED_PACKET = 3  # plainly simulated packets that take as long as a tilted one


class Sampled(NamedTuple):
    name: str
    method: Method
    outcome: Outcome


def sample(question: Question, name: str, runner: Runner, tilt: GivenTilt | None) -> Sampled:
    """Run a method after a short plain run, which may take its place or overrule it."""
    options, route, system = runner.options, question.route, question.system
    naive, overruled = Naive(question, runner), None
    may_choose = options.method == "auto" and options.cycles is None
    tuning = least_cost(question) if may_choose and name == "tilted" else FAST_TUNING
    preview = run_preview(naive, tuning)
    cost = plain_cost(naive, preview) if may_choose else math.inf
    if name != "naive" and cost > tuning:
        # Tilting may take as long as plain simulation would; so neither costs over twice the best.
        with runner.limited(cost / _TILTED_PACKET):
            if name == "switching":
                method, outcome = run_switching(question, runner, tilt)
            else:
                method, outcome = run_tilted(question, runner)
        gave_up = cost < math.inf and any(outcome.warnings) and not runner.stop()
        if not gave_up:
            preview = extend_preview(naive, preview)
            if not contradicts(naive, preview, outcome.readings):
                return Sampled(name, method, outcome)
            overruled = None if options.method == "auto" else name
    warmup = find_warmup(system, runner) if naive.warmup and route is None else naive.warmup
    naive = naive.after(preview, is_settled(naive), warmup, overruled)
    return Sampled("naive", naive, converge(naive))

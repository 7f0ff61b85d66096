"""The many runs of one planning call, which share its seed, its time and its progress."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from contextlib import contextmanager
from dataclasses import replace
from typing import NamedTuple, TypedDict, cast

import numpy as np

from slaq.estimation.api import DELAY_RTOL, mean, quantile
from slaq.estimation.arguments import check_options, metric_of
from slaq.estimation.curve import TailCurve
from slaq.estimation.estimate import Estimate
from slaq.estimation.losses import find_loss, proven_loss
from slaq.estimation.question import Keywords
from slaq.estimation.theory.upper_bounds import is_bound
from slaq.model.errors import UnstableError
from slaq.model.fields import hint
from slaq.model.network import Model
from slaq.planning.curves import quantiles_and_curve
from slaq.planning.goals import Goal
from slaq.planning.proofs import bounded_by, proven_delay
from slaq.simulation.clock import time_limit
from slaq.simulation.options import Seed

# The rtol of a first or rough run: cheap, and enough where the value is far from its limit.
ROUGH_RTOL = {"quantile": 0.05, "jitter": 0.05, "mean": 0.05, "loss": 0.25}
# An unconverged run that used this part of its time is taken to have been cut short. It is not 1,
# since a loss of several parts gives the first only half of its time.
CUT_SHARE = 0.5
# A run that was cut short starts over, so it is repeated only with this many times the time.
RETRY_FACTOR = 1.5
_LEAST_TIME = 1e-3  # seconds; the estimators refuse a `max_time` of 0
_FAR_BELOW = 1e-6  # of its limit; a loss that is proven to be so small is not worth a run
_NEGLIGIBLE = 1e-2  # of its limit; for a smaller loss, a sampled bound will do
# For a goal that is proven to be met. A run only adds a value to show, or a slope to search
# by, and one that takes longer would take the time from goals that are still open.
_MOST_SECONDS_IF_PROVEN = 2.0


class PlanKeywords(TypedDict, total=False):
    """The keywords that `check`, `size` and `sweep` share; `slaq.check` describes them."""

    metric: str
    method: str
    confidence: float
    max_time: float | str
    rng: Seed
    workers: int | None
    executor: Executor | None
    progress: Callable[[float], object] | None


class Subject(NamedTuple):
    """What one run estimates."""

    model: Model
    target: str
    statistic: str  # "quantile", "mean" or "loss"
    eps: tuple[float, ...] = ()  # of the quantiles


class Look(NamedTuple):
    """One run on one goal: its estimate, or why the class has no steady state.

    The word is that of sequential testing, where each look at new data may end the test.
    """

    answer: Estimate | UnstableError
    seconds: float
    is_cut: bool  # whether its share of the time ran out first

    def side(self, limit: float) -> int:
        """Return 1 if the run shows the limit to be met, -1 if violated, and 0 if neither."""
        if isinstance(self.answer, UnstableError):
            return -1
        low, high = self.answer.ci
        if self.is_sound:
            return 1 if high <= limit else -1 if low > limit else 0
        return int(self.is_bound and high <= limit)

    @property
    def is_sound(self) -> bool:
        """Whether the class is unstable, or the estimate converged without a warning."""
        answer = self.answer
        return isinstance(answer, UnstableError) or (answer.converged and not answer.warnings)

    @property
    def is_bound(self) -> bool:
        """Whether the only warning is that a proven bound stands in for an estimate."""
        return isinstance(self.answer, Estimate) and is_bound(self.answer.warnings)


def side_of(answer: Estimate | UnstableError, limit: float) -> int:
    """Return `Look.side` for an estimate that was made for another purpose."""
    return Look(answer, 0.0, False).side(limit)


class Session:
    """Checks the keywords once, and makes each run with a stream that is named by a key."""

    def __init__(self, keywords: PlanKeywords, default_time: float) -> None:
        known = PlanKeywords.__annotations__
        for name in keywords:
            if name not in known:
                raise TypeError(f"unexpected keyword {name!r}; {hint(name, known)}")
        given = cast(Keywords, {"max_time": default_time, **keywords})
        self.options = check_options(given, DELAY_RTOL)
        self.metric = metric_of(given)
        self.runs = self.packets = 0
        self._draws = False  # whether runs on quantiles are to give tail curves too
        self.curves: dict[str, TailCurve] = {}  # by class, the best of those
        self._depths: dict[str, float] = {}  # by class, the eps of a curve that converged
        self._deadline = time.monotonic() + self.options.max_time
        self._done = self._next = self._shown = 0.0

    def left(self) -> float:
        """Return the seconds that remain."""
        return max(self._deadline - time.monotonic(), 0.0)

    def plan_progress(self, part: float) -> None:
        """Give the next run this part of what remains of the progress bar."""
        self._done = self._next
        self._next += part * (1 - self._done)

    @contextmanager
    def drawing(self, draws: bool) -> Iterator[None]:
        """If it `draws`, let the runs in the block, all on one model, give the `curves`."""
        self._draws, self.curves, self._depths = draws, {}, {}
        yield
        self._draws = False

    def finish(self) -> None:
        if self.options.progress is not None:
            self.options.progress(1.0)

    def look(
        self,
        model: Model,
        goal: Goal,
        key: Sequence[int],
        rtol: float,
        confidence: float,
        seconds: float,
    ) -> Look:
        """Estimate one goal's statistic; for a jitter, the quantile."""
        goal = goal.resolved(model, self.metric)
        answer: Estimate | UnstableError
        start = time.monotonic()
        subject = Subject(model, goal.target, goal.statistic, (goal.eps,) if goal.eps else ())
        is_loss = goal.statistic == "loss"
        proof = proven_loss(model, model.index(goal.target), self.options) if is_loss else None
        if proof and proof.ci.high <= _FAR_BELOW * goal.limit:
            return Look(proof, 0.0, False)
        try:
            bound = proven_delay(model, goal, self.metric, self.options.method, seconds)
            is_proven = bound is not None or (proof and proof.ci.high <= goal.limit)
            if is_proven and seconds < math.inf:
                seconds = min(seconds, _MOST_SECONDS_IF_PROVEN)
            negligible = _NEGLIGIBLE * goal.limit
            (answer,) = self.run(subject, key, rtol, confidence, seconds, self.report, negligible)
        except UnstableError as error:
            answer = error
        spent = time.monotonic() - start
        if isinstance(answer, Estimate) and answer.warnings:
            if proof and proof.ci.high <= goal.limit:
                return Look(proof, spent, False)
            if bound is not None:
                return Look(bounded_by(answer, bound()), spent, False)
        is_unfinished = isinstance(answer, Estimate) and not answer.converged
        return Look(answer, spent, is_unfinished and spent >= seconds * CUT_SHARE)

    def run(
        self,
        subject: Subject,
        key: Sequence[int],
        rtol: float,
        confidence: float,
        seconds: float,
        progress: Callable[[float], object],
        negligible: float = 0.0,
    ) -> tuple[Estimate, ...]:
        """Estimate a class's quantiles, its mean or its loss. A loss that is `negligible` needs no
        precision."""
        options, (model, target, statistic, eps) = self.options, subject
        words = np.random.SeedSequence(options.seed, spawn_key=tuple(key)).generate_state(
            1, np.uint64
        )
        keywords: Keywords = {
            # `switching` estimates delays only.
            "method": "auto" if options.method == "switching" and not eps else options.method,
            "metric": self.metric,
            "rtol": rtol,
            "confidence": confidence,
            "max_time": max(seconds, _LEAST_TIME),
            "rng": int(words[0]) >> 11,  # 53 bits survive a trip through JSON
            "workers": options.workers,
            "executor": options.executor,
            "progress": progress,
        }
        self.runs += 1
        if eps and self._draws and min(eps) < self._depths.get(target, 1):
            estimates, curve = quantiles_and_curve(model, target, eps, keywords)
            if curve.converged:
                self._depths[target] = min(eps)
            if curve.converged or (target not in self._depths and len(curve.delay) > 1):
                self.curves[target] = curve
        elif eps:
            estimates = quantile(model, target, eps=eps, **keywords)
        elif statistic == "mean":
            estimates = (mean(model, target, **keywords),)
        else:
            own = replace(check_options(keywords, rtol), negligible=negligible)
            with time_limit(own.max_time):
                estimates = (find_loss(model, model.index(target), None, self.metric, own),)
        self.packets += estimates[0].packets
        return estimates

    def report(self, fraction: float) -> None:
        """Report the whole call's progress, given the fraction done of the current run."""
        if self.options.progress is not None:
            self._shown = max(self._shown, self._done + fraction * (self._next - self._done))
            self.options.progress(min(self._shown, 1.0))

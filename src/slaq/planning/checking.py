"""Verdicts on SLAs, from repeated looks that share one error rate."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Unpack

from slaq.estimation.estimate import Estimate
from slaq.model.network import Model
from slaq.planning.dropping import with_losses
from slaq.planning.goals import Goal, overload_notes, require_goals
from slaq.planning.outline import outline
from slaq.planning.remarks import remarks
from slaq.planning.results import MET, UNDECIDED, VIOLATED, Verdict, Verdicts
from slaq.planning.session import RETRY_FACTOR, ROUGH_RTOL, Look, PlanKeywords, Session
from slaq.simulation.arguments import check_model

_FINEST_RTOL = 1e-4  # a value at its very limit never clears it, so the looks must end somewhere
# Each look divides the half-width by 2 to 4, which costs 4 to 16 times the work. Smaller steps
# would spend the risk on many looks, and larger ones overshoot the precision that is needed.
_LEAST_NARROWING, _MOST_NARROWING = 2, 4
_MOST_UNSOUND = 2  # looks that had all their time and still warn; more are unlikely to help
_TOO_RARE = 1e-6  # of its limit; a doubtful loss so small is unlikely to be so far too low
_LEAST_RISK = 1e-12  # a confidence must stay below 1 in floating point


def check(model: Model, **keywords: Unpack[PlanKeywords]) -> Verdicts:
    """Decide whether each class meets its SLA.

    Each delay and each loss is estimated by independent runs of growing precision, until its
    interval clears the limit. An unstable or starved class violates its SLA.

    Parameters
    ----------
    model : Node or Network
        At least one class must have an `SLA`.
    confidence : float, default 0.95
        The probability, at least, that no "met" or "violated" is wrong, over all runs and classes.
    max_time : float, default 60
        Seconds for the whole call. What is open by then is "undecided". Rough runs for the
        losses beside the delay verdicts may add 5%.
    metric, method, rng, workers, executor, progress
        As for `quantile`.

    Returns
    -------
    Verdicts

    Examples
    --------
    >>> import slaq
    >>> sla = slaq.SLA(delay=25, p=0.99999)
    >>> data = slaq.TrafficClass("data", arrivals=0.5, size=slaq.Exponential(mean=1), sla=sla)
    >>> verdicts = slaq.check(slaq.Node([data]))
    >>> verdicts.verdict, round(verdicts.results[0].margin, 3)
    ('met', 0.079)
    """
    model = check_model(model)
    session = Session(keywords, 60)
    goals = require_goals(model, session.metric)
    risk = (1 - session.options.confidence) / len(goals)
    trials = [Trial(model, goal, (index,), risk) for index, goal in enumerate(goals)]
    decide(trials, session)
    verdicts = annotated(summary(model, trials, session), model, session, remarks(model))
    session.finish()
    return verdicts


class Trial:
    """A sequential test of one goal, which errs with a probability of at most `risk`.

    Look k has the confidence ``1 - risk / 2**k``, so that the errors of all add up to `risk`.
    """

    def __init__(self, model: Model, goal: Goal, key: tuple[int, ...], risk: float) -> None:
        self.model, self.goal, self.key, self.risk = model, goal, key, risk
        self.rtol, self.finest = ROUGH_RTOL[goal.statistic], _FINEST_RTOL
        self.looks: list[Look] = []
        self.cut: Look | None = None  # the next look, if time cut it short
        self.side = 0  # of the limit, as `Look.side` gives it
        self.is_open = True

    def look(self, session: Session, seconds: float) -> None:
        # A look that was cut is repeated from the same stream: timing then changes no decision.
        count = len(self.looks) + 1
        confidence = 1 - max(self.risk / 2**count, _LEAST_RISK)
        look = session.look(
            self.model, self.goal, (*self.key, count), self.rtol, confidence, seconds
        )
        self.cut = look if look.is_cut else None
        if look.is_cut:
            return
        self.looks.append(look)
        self.side, estimate = look.side(self.goal.limit), look.answer
        if self.side or not isinstance(estimate, Estimate) or self.rtol <= self.finest:
            self.is_open = False
        elif not look.is_sound:
            self.is_open = sum(not item.is_sound for item in self.looks) < _MOST_UNSOUND
        elif estimate.method == "exact":
            # Only a simulation could say more, and only if the error bound is wide.
            width = (estimate.ci.high - estimate.ci.low) / 2 / self.goal.limit
            self.is_open = session.options.method == "auto" and width > 2 * self.finest
            self.rtol = max(width / _LEAST_NARROWING, self.finest)
        else:
            scale = max(self.goal.allowance, estimate.value - self.goal.links)
            gap = abs(estimate.value - self.goal.limit) / scale
            width = min((estimate.ci.high - estimate.ci.low) / 2 / scale, self.rtol)
            wanted = min(gap / 2, width / _LEAST_NARROWING)
            self.rtol = max(wanted, width / _MOST_NARROWING, self.finest)

    def verdict(self) -> Verdict:
        looks = [*self.looks, *filter(None, [self.cut])]
        best = next((x for x in reversed(looks) if x.is_sound), looks[-1] if looks else None)
        if self.side:
            best = looks[-1]
        answer = best and best.answer
        warnings = [] if answer is None else [str(answer)]
        if isinstance(answer, Estimate):
            warnings = [] if self.side else list(answer.warnings)
        if self.is_open:
            warnings.append("time ran out before an interval cleared the limit; raise max_time")
        elif not self.side and not warnings:
            last = looks[-1].answer
            assert isinstance(last, Estimate)
            warnings += last.warnings or ["the value is too close to the limit to tell"]
        is_tiny = (
            isinstance(answer, Estimate)
            and bool(answer.effective_sample_size)
            and answer.value < _TOO_RARE * self.goal.limit
        )
        if is_tiny and not self.side and self.goal.eps is None:
            warnings.append(
                "the loss seems far below its limit, but may be too rare for any run to show that; "
                "to decide the other SLAs, leave this loss target out"
            )
        return Verdict(
            target=self.goal.target,
            statistic=self.goal.statistic,
            eps=self.goal.eps,
            limit=self.goal.limit,
            verdict=(UNDECIDED, MET, VIOLATED)[self.side],
            estimate=answer if isinstance(answer, Estimate) else None,
            looks=len(looks),
            warnings=tuple(warnings),
        )


def decide(
    trials: Sequence[Trial], session: Session, reserve: float = 0.0, until_failure: bool = False
) -> None:
    """Give the open trials a look in turn, each with an equal share of the time that is left."""

    def left() -> float:
        return max(session.left() - reserve, 0.0)

    while waiting := [trial for trial in trials if trial.is_open]:
        # One that used up its share waits for what the others leave, and needs more than before.
        due = [trial for trial in waiting if trial.cut is None] or [
            trial for trial in waiting if trial.cut and RETRY_FACTOR * trial.cut.seconds < left()
        ][:1]
        if not due:
            return
        for trial in due:
            if not left():
                return
            sharing = sum(item.is_open and item.cut is None for item in trials)
            session.plan_progress(0.5 / max(sharing, 1))
            trial.look(session, left() / max(sharing, 1))
            if until_failure and not trial.is_open and trial.side < 1:
                return


def annotated(verdicts: Verdicts, model: Model, session: Session, notes: Sequence[str]) -> Verdicts:
    """Add what a reader needs beside final verdicts: the model's outline, losses and remarks."""
    verdicts = with_losses(verdicts, model, session)
    return replace(verdicts, setup=outline(model), notes=(*notes, *verdicts.notes))


def summary(model: Model, trials: Sequence[Trial], session: Session) -> Verdicts:
    looks = [look for trial in trials for look in (*trial.looks, trial.cut) if look]
    return Verdicts(
        results=tuple(trial.verdict() for trial in trials),
        confidence=session.options.confidence,
        metric=session.metric,
        unit="s" if model.has_units else None,
        seed=session.options.seed,
        notes=overload_notes(model),
        packets=sum(look.answer.packets for look in looks if isinstance(look.answer, Estimate)),
    )

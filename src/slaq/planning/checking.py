"""Verdicts on SLAs, from repeated looks that share one error rate."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Unpack

from slaq.estimation.curve import TailCurve
from slaq.estimation.estimate import Estimate
from slaq.model.errors import UnstableError
from slaq.model.floats import quiet
from slaq.model.network import Model
from slaq.planning.dropping import with_losses
from slaq.planning.goals import Goal, overload_notes, require_goals
from slaq.planning.jitter import as_jitter, least_delay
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

    Each delay, jitter, mean and loss is estimated by independent runs of growing precision, until
    its interval clears the limit. An unstable or starved class violates its SLA.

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
    return check_and_curves(model, False, **keywords)[0]


@quiet
def check_and_curves(
    model: Model, draws: bool, /, **keywords: Unpack[PlanKeywords]
) -> tuple[Verdicts, dict[str, TailCurve]]:
    """Return the verdicts, and if it `draws`, the tail curves that their runs can give too."""
    model = check_model(model)
    session = Session(keywords, 60)
    goals = require_goals(model, session.metric)
    risk = (1 - session.options.confidence) / len(goals)
    trials = [Trial(model, x, (index,), risk, session.metric) for index, x in enumerate(goals)]
    with session.drawing(draws):
        decide(trials, session)
    verdicts = annotated(summary(model, trials, session), model, session, remarks(model))
    session.finish()
    return verdicts, session.curves


class Trial:
    """A sequential test of one goal, which errs with a probability of at most `risk`.

    Look k has the confidence ``1 - risk / 2**k``, so that the errors of all add up to `risk`.
    """

    def __init__(
        self, model: Model, goal: Goal, key: tuple[int, ...], risk: float, metric: str
    ) -> None:
        self.model, self.goal, self.key, self.risk = model, goal, key, risk
        self._tested = goal.resolved(model, metric)
        is_jitter = goal.statistic == "jitter"
        self._least = least_delay(model, goal.target, metric) if is_jitter else None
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
        goal, estimate = self._tested, look.answer
        self.side = look.side(goal.limit)
        if self.side or not isinstance(estimate, Estimate) or self.rtol <= self.finest:
            self.is_open = False
        elif not look.is_sound:
            self.is_open = sum(not item.is_sound for item in self.looks) < _MOST_UNSOUND
        elif estimate.method == "exact":
            # Only a simulation could say more, and only if the error bound is wide.
            width = (estimate.ci.high - estimate.ci.low) / 2 / goal.limit
            self.is_open = session.options.method == "auto" and width > 2 * self.finest
            self.rtol = max(width / _LEAST_NARROWING, self.finest)
        else:
            scale = max(goal.allowance, estimate.value - goal.links)
            gap = abs(estimate.value - goal.limit) / scale
            width = min((estimate.ci.high - estimate.ci.low) / 2 / scale, self.rtol)
            wanted = min(gap / 2, width / _LEAST_NARROWING)
            self.rtol = max(wanted, width / _MOST_NARROWING, self.finest)

    def verdict(self) -> Verdict:
        looks = [*self.looks, *filter(None, [self.cut])]
        best = next((x for x in reversed(looks) if x.is_sound), looks[-1] if looks else None)
        if self.side:
            best = looks[-1]
        answer = best and best.answer
        estimate = answer if isinstance(answer, Estimate) else None
        warnings = [str(answer)] if isinstance(answer, UnstableError) else []
        if not self.side:
            warnings = self._reasons(estimate)
        if estimate and self._least is not None:
            estimate = as_jitter(estimate, self._least)
        return Verdict(
            target=self.goal.target,
            statistic=self.goal.statistic,
            eps=self.goal.eps or None,
            limit=self.goal.limit,
            verdict=(UNDECIDED, MET, VIOLATED)[self.side],
            estimate=estimate,
            looks=len(looks),
            warnings=tuple(warnings),
            least_delay=self._least,
        )

    def _reasons(self, shown: Estimate | None) -> list[str]:
        """Return why there is no decision, in words that fit the estimate that is shown."""
        if shown is None:
            return ["time ran out before its first run; raise max_time"]
        # The looks set their own precision, so the user has no rtol to raise.
        reasons = [text.replace("max_time or rtol", "max_time") for text in shown.warnings]
        limit = self._tested.limit
        if shown.ci.high <= limit or shown.ci.low > limit:
            where = "above" if shown.ci.low > limit else "below"
            lead = f"the interval lies {where} the limit, but a run with a warning decides nothing"
            reasons[:1] = [": ".join([lead, *reasons[:1]])]
            if self.is_open and not any("max_time" in text for text in reasons):
                reasons.append("there was no time for another run; raise max_time")
        elif self.is_open:
            reasons.append("time ran out before an interval cleared the limit; raise max_time")
        elif not reasons:
            last = self.looks[-1].answer
            assert isinstance(last, Estimate)
            reasons += last.warnings or ["the value is too close to the limit to tell"]
        is_tiny = bool(shown.effective_sample_size) and shown.value < _TOO_RARE * limit
        if is_tiny and self.goal.statistic == "loss":
            reasons.append(
                "the loss seems far below its limit, but may be too rare for any run to show that; "
                "to decide the other SLAs, leave this loss target out"
            )
        return reasons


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

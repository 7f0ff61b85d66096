"""The loss beside a delay verdict, which speaks of delivered packets alone."""

from __future__ import annotations

import time
from dataclasses import replace

from slaq.estimation.estimate import Estimate
from slaq.model.errors import ModelError
from slaq.model.network import Model
from slaq.planning.goals import Goal
from slaq.planning.results import Verdict, Verdicts
from slaq.planning.session import ROUGH_RTOL, Session

# These losses change no verdict, so they get little time.
MOST_SECONDS = 1.0  # for one class
_SHARE = 0.05  # of `max_time`, for all classes
_MOST_PARTS = 4  # into which the time left is divided: most runs end early, and leave theirs
_NOTABLE = 0.01  # a loss worth a warning beside a mean, which has no level to compare it with
_STREAM = 2  # with the index and a 0, a key that no verdict's run has


def with_losses(verdicts: Verdicts, model: Model, session: Session) -> Verdicts:
    """Add its loss to each delay verdict of a class that can lose packets.

    The runs come after the verdicts, on time and streams of their own, so that they change none.
    """
    lossy: dict[str, Goal] = {}  # A bound is of use only below the least tail.
    for item in sorted(verdicts.results, key=lambda item: -(item.eps or _NOTABLE)):
        if item.statistic != "loss" and model.can_drop(model.index(item.target)):
            lossy[item.target] = Goal(item.target, "loss", None, item.eps or _NOTABLE)
    losses: dict[str, Estimate | ModelError] = {
        item.target: item.estimate
        for item in verdicts.results
        if item.statistic == "loss" and item.target in lossy and item.estimate
    }
    missing = sorted(lossy.keys() - losses.keys(), key=model.index)
    deadline = time.monotonic() + _SHARE * session.options.max_time
    for done, name in enumerate(missing):
        parts = min(len(missing) - done, _MOST_PARTS)
        seconds = min((deadline - time.monotonic()) / parts, MOST_SECONDS)
        losses[name] = _rough_loss(model, lossy[name], session, seconds)
    results = (_beside(item, losses.get(item.target)) for item in verdicts.results)
    return replace(verdicts, results=tuple(results))


def loss_warnings(loss: Estimate, eps: float | None) -> tuple[str, ...]:
    """Return a warning if more packets are dropped than an SLA at `eps` allows to be late, or
    beside a mean, if many are."""
    allowed = f"the {eps:.3g} of packets that the SLA allows to be late" if eps else f"{_NOTABLE:g}"
    eps = eps or _NOTABLE
    if not (loss.value > eps or loss.ci.low > eps):
        return ()
    amount = f"{loss.value if loss.value > eps else loss.ci.low:.2g}"
    if not loss.converged:
        finding = f"the loss seems to be {amount}, by a run that did not converge, which is"
    else:
        finding = f"the loss is {amount}, {'which is' if loss.ci.low > eps else 'probably'}"
    return (
        f"{finding} more than {allowed}; delays are those of delivered packets only, so "
        "raise the buffer or the rate if drops matter",
    )


def _rough_loss(
    model: Model, goal: Goal, session: Session, seconds: float
) -> Estimate | ModelError:
    if seconds <= 0:
        return ModelError("time ran out; raise max_time")
    key, confidence = (_STREAM, model.index(goal.target), 0), session.options.confidence
    session.plan_progress(0.1)
    try:
        return session.look(model, goal, key, ROUGH_RTOL["loss"], confidence, seconds).answer
    except ModelError as error:  # A method may answer for a delay and refuse the loss.
        return error


def _beside(verdict: Verdict, loss: Estimate | ModelError | None) -> Verdict:
    if loss is None or verdict.statistic == "loss":
        return verdict
    if isinstance(loss, Estimate):
        warnings = loss_warnings(loss, verdict.eps)
        return replace(verdict, loss=loss, warnings=(*verdict.warnings, *warnings))
    if verdict.estimate is None:  # Its own warning has the reason.
        return verdict
    warning = f"the class can lose packets, but its loss was not estimated: {loss}"
    return replace(verdict, warnings=(*verdict.warnings, warning))

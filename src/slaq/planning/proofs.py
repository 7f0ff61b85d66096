"""A proven bound on a delay, for a limit so far beyond the quantile that it needs no estimate."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

from slaq.estimation import exact
from slaq.estimation.asking import ask
from slaq.estimation.estimate import Estimate, Interval
from slaq.estimation.theory.longest_delay import longest_delay
from slaq.estimation.theory.upper_bounds import BOUNDED, upper_bound
from slaq.model.network import Model
from slaq.model.node import Node
from slaq.planning.display import show_amount
from slaq.planning.goals import Goal
from slaq.simulation.clock import OutOfTime, time_limit

_HALVINGS = 6  # of the range of the bound, which is only shown, and so may be rough


def proven_delay(
    model: Model, goal: Goal, metric: str, method: str, seconds: float
) -> Callable[[], float] | None:
    """If a quantile would have to be sampled, and is proven to meet its limit, return a function
    that finds a closer bound on it."""
    eps, index = goal.eps, model.index(goal.target)
    if not eps or goal.allowance <= 0 or method == "exact":
        return None
    if method == "auto" and isinstance(model, Node) and not exact.refusal(model, index, "quantile"):
        return None
    try:
        with time_limit(seconds):
            question = ask("tail", model, goal.target, metric, (goal.allowance,))
            longest = longest_delay(question)
    except OutOfTime:
        return None

    def holds(delay: float) -> bool:
        return longest <= delay or upper_bound(question, delay) <= eps

    def closer() -> float:
        low, high = 0.0, min(longest, goal.allowance)
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            low, high = (low, middle) if holds(middle) else (middle, high)
        return min(goal.links + high, goal.limit)

    return closer if question.is_known_stable and holds(goal.allowance) else None


def bounded_by(estimate: Estimate, bound: float) -> Estimate:
    """Return a doubtful quantile with a proven bound for its upper end, and a warning on that."""
    value = estimate.value if estimate.value <= bound else bound
    warning = (
        f"{BOUNDED} to rely on, but the delay is proven to be at most "
        f"{show_amount(bound, 'quantile', estimate.unit)}"
    )
    interval = Interval(min(estimate.ci.low, value), bound)
    return replace(estimate, value=value, ci=interval, converged=False, warnings=(warning,))

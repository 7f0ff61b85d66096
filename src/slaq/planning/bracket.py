"""The range in which the runs of `size` have placed its answer."""

from __future__ import annotations

import math
from collections.abc import Sequence
from decimal import ROUND_FLOOR, Context

from slaq.planning.goals import Goal
from slaq.planning.parameter import Parameter

_ROUND_DOWN = Context(prec=5, rounding=ROUND_FLOOR)  # a riskier position still fails


def find_bracket(
    parameter: Parameter,
    goals: Sequence[Goal],
    sides: Sequence[tuple[float, Goal, int]],
    checked: float | None,
) -> tuple[float | None, float | None]:
    """Return the values between which the answer lies, the lesser first; None for an open end.

    `sides` has the position, the goal and the side of its limit for each run, so that only an
    interval that cleared the limit counts. `checked` is the position that was accepted, if any.
    """
    helped = set(parameter.goals)
    met = {goal: [at for at, own, side in sides if own == goal and side > 0] for goal in goals}

    def meets_all(position: float) -> bool:
        # What is met stays so at a safer position, if that helps it.
        return all(
            any(at <= position if goal in helped else at == position for at in met[goal])
            for goal in goals
        )

    safe = checked
    if safe is None:
        safe = min(filter(meets_all, {at for at, _, _ in sides}), default=None)
    end = math.inf if safe is None else safe
    failed = (at for at, goal, side in sides if side < 0 and goal in helped and at < end)
    risky = max(failed, default=None)
    if risky is not None and not parameter.is_whole:
        risky = float(_ROUND_DOWN.create_decimal(repr(float(risky))))
    low, high = (at if at is None else abs(at) for at in (risky, safe))
    return (high, low) if parameter.safest < 0 else (low, high)

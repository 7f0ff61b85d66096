"""A call's time limit, for the work that no `Runner` watches: `exact`, and preparing a run."""

from __future__ import annotations

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

OUT_OF_TIME = "time ran out before there was an answer; raise max_time"

# Such work is all or nothing, so what is quick may finish however small the limit is.
_GRACE = 0.3
_DEADLINE: ContextVar[float] = ContextVar("deadline", default=math.inf)


class OutOfTime(Exception):
    """Becomes a result that has not converged, and never reaches the user."""


@contextmanager
def time_limit(seconds: float) -> Iterator[None]:
    token = _DEADLINE.set(time.monotonic() + seconds)
    try:
        yield
    finally:
        _DEADLINE.reset(token)


def time_left() -> float:
    return _DEADLINE.get() - time.monotonic()


def is_overdue() -> bool:
    return time_left() < -_GRACE


def check_time() -> None:
    if is_overdue():
        raise OutOfTime

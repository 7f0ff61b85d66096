"""A fitted model's quantiles beside those of its trace."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from slaq.estimation.api import quantile
from slaq.estimation.estimate import Estimate
from slaq.fitting.replayed import FEWEST_BEYOND, quantiles
from slaq.io.trace import Trace
from slaq.model.distributions import Array
from slaq.model.errors import UnstableError
from slaq.model.node import Node
from slaq.model.units import format_time

# The ratio of quantiles from which the model and the replay are said to disagree. A few bursts
# decide a replay's deepest levels, so a tighter one would often blame a right model.
_TOLERANCE = 1.15


class Comparison(NamedTuple):
    """One class's sojourn quantile, in seconds, by the model and by the trace."""

    name: str
    p: float
    eps: float
    model: Estimate | None  # None if the class is unstable.
    replay: float | None  # None if the trace has too few packets beyond the level.

    @property
    def ratio(self) -> float | None:
        """The model's quantile over the replay's."""
        return self.model.value / self.replay if self.model and self.replay else None


def compare(
    node: Node, trace: Trace, delays: Array, eps: Sequence[float], keywords: dict[str, Any]
) -> Iterator[list[Comparison]]:
    """Yield the rows of each class, given the replay's `delays`."""
    for code, name in enumerate(trace.names):
        estimates: Sequence[Estimate | None]
        try:
            estimates = quantile(node, name, eps=eps, **keywords)
        except UnstableError:
            estimates = [None] * len(eps)
        rows = zip(eps, estimates, quantiles(delays[trace.codes == code], eps), strict=True)
        yield [Comparison(name, 1 - level, level, model, seen) for level, model, seen in rows]


def disagreements(rows: Sequence[Comparison], causes: Sequence[str]) -> Iterator[str]:
    """Yield what one class's rows say against the model, which `causes` may explain."""
    if rows[0].model is None:
        yield "it is unstable at this rate, so the model gives no delay; raise the rate"
    yield from dict.fromkeys(text for row in rows if row.model for text in row.model.warnings)
    apart = [
        f"{format_time(row.model.value)} against {format_time(row.replay)} at p = {row.p:.15g}"
        + (" (too low)" if row.model.value < row.replay else "")
        for row in rows
        if row.model and row.replay and not 1 / _TOLERANCE <= (row.ratio or 0) <= _TOLERANCE
    ]
    if apart:
        yield "; ".join([f"the model and the replay disagree: {', '.join(apart)}", *causes])
    if unchecked := [f"{row.p:.15g}" for row in rows if row.replay is None]:
        yield (
            f"the trace is too short to check the model at p = {', '.join(unchecked)}, with "
            f"fewer than {FEWEST_BEYOND} packets beyond"
        )

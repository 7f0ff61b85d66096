"""A whole tail curve."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from slaq.estimation.dispatch import Answer, answer
from slaq.estimation.estimate import Estimate
from slaq.estimation.question import Question
from slaq.model.distributions import Array
from slaq.model.units import format_time
from slaq.notebook import html_table
from slaq.simulation.clock import time_left, time_limit
from slaq.simulation.options import Options

_POINTS = 101
_SHARED = ("target", "metric", "method", "confidence", "unit", "seed", "packets")
_APART = 1.5  # the factor by which a decade must differ from the depth, to be a level of its own
# A run has evidence only near its levels. So where it is also to give a curve, they begin at this
# tail or above, and follow each other within this factor.
_FIRST_LEVEL, _WIDEST_GAP = 1e-3, 1e3


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class TailCurve:
    """P(delay > x) from the body down to a depth, with a band that holds at each point.

    Attributes
    ----------
    delay, probability, low, high : ndarray
        Rising delays, the tail at each, and its interval.
    target, metric, method, confidence, converged, warnings, unit, seed, packets
        As in `Estimate`.
    """

    delay: Array
    probability: Array
    low: Array
    high: Array
    target: str | None
    metric: str
    method: str
    confidence: float
    converged: bool
    warnings: tuple[str, ...]
    unit: str | None
    seed: int | None
    packets: int

    def to_dict(self) -> dict[str, Any]:
        """Return plain data that is strict JSON."""
        data = {item.name: getattr(self, item.name) for item in fields(self)}
        return {
            name: np.asarray(value).tolist() if isinstance(value, np.ndarray | tuple) else value
            for name, value in data.items()
        }

    def __repr__(self) -> str:
        state = "" if self.converged else ", NOT CONVERGED"
        notes = "".join(f"\n  warning: {warning}" for warning in self.warnings)
        return (
            f"<TailCurve {self.metric} of {self.target!r}: {len(self.delay)} points down to "
            f"{self.probability.min(initial=1):.2g}, {self.method}{state}{notes}>"
        )

    def _repr_html_(self) -> str:
        show = format_time if self.unit else "{:.5g}".format
        count = len(self.delay)
        points = np.column_stack([self.delay, self.probability, self.low, self.high])
        shown = points[np.linspace(0, count - 1, min(count, 11)).round().astype(int)].tolist()
        rows = [(show(x), f"{p:.3g}", f"[{low:.3g}, {high:.3g}]") for x, p, low, high in shown]
        level = "within" if self.method == "exact" else f"{100 * self.confidence:g}% CI"
        who = "all traffic" if self.target is None else repr(self.target)
        state = "" if self.converged else ", NOT CONVERGED"
        notes = "".join(f"\nwarning: {warning}" for warning in self.warnings)
        caption = f"Tail of {who}: {len(rows)} of {count} points, {self.method}{state}{notes}"
        return html_table([self.metric, "P(longer)", level], rows, caption)


def find_curve(question: Question, options: Options) -> TailCurve:
    """Run to a quantile at each decade, down to the question's, and read the tail between."""
    depth = question.levels[0]
    decades = tuple(10.0**-n for n in range(2, 31) if 10.0**-n > _APART * depth)
    question = replace(question, levels=(*decades, depth), whole=True)
    return _read_curve(question, options, answer(question, options))


def find_quantiles_and_curve(
    question: Question, options: Options
) -> tuple[tuple[Estimate, ...], TailCurve]:
    """Return the question's quantiles, and from the same run the tail down to the rarest."""
    asked = question.levels
    question = replace(question, levels=(*asked, *_between(asked)), whole=True)
    result = answer(question, options)
    return result.estimates[: len(asked)], _read_curve(question, options, result)


def _between(levels: Sequence[float]) -> list[float]:
    """Return the levels that close the wide gaps above and among these."""
    added, last = [], _FIRST_LEVEL * _WIDEST_GAP
    for level in sorted(levels, reverse=True):
        while level * _APART < (last := last / _WIDEST_GAP):
            added.append(float(f"{last:.3g}"))
        last = level
    return added


def _read_curve(question: Question, options: Options, result: Answer) -> TailCurve:
    estimates, band = result
    last = min(estimates, key=lambda item: item.eps or 0.0)
    end = max((item.value for item in estimates if math.isfinite(item.value)), default=0.0)
    offset = question.offset
    delays = np.unique(np.linspace(offset, max(end, offset), _POINTS))
    doubts = [item for item in estimates if item.warnings]
    warnings = [f"at eps = {item.eps:g}, {text}" for item in doubts[:1] for text in item.warnings]
    if question.route is not None:
        question.route.require_resolved([end])
    if band is None and last.method == "exact":
        wanted = len(delays)
        delays, columns = _exact_points(question, options, delays)
        if len(delays) < wanted:
            warnings.append(f"time ran out after {len(delays)} of {wanted} points; raise max_time")
    elif band is None:  # time ran out before any run
        delays, columns = np.empty(0), np.empty((3, 0))
    else:
        edges = band.sums.grid.edges + offset
        indexes = np.unique(np.minimum(np.searchsorted(edges, delays), len(edges) - 1))
        indexes = indexes[np.isfinite(band.value[indexes])]
        delays = edges[indexes]
        columns = np.minimum([row[indexes] for row in (band.value, *band.limits)], 1)
        # Beyond the first quantile that is open above, the tail is only known not to rise.
        doubted = min((x.ci.low for x in estimates if x.ci.high == math.inf), default=math.inf)
        vouched = max((x.value for x in estimates if x.ci.high < doubted), default=-math.inf)
        if doubted < math.inf:
            columns[2, delays > vouched] = columns[2, delays <= vouched].min(initial=1)
    return TailCurve(
        delay=delays,
        probability=columns[0],
        low=columns[1],
        high=columns[2],
        converged=not warnings,
        warnings=tuple(warnings),
        **{name: getattr(last, name) for name in _SHARED},
    )


def _exact_points(question: Question, options: Options, delays: Array) -> tuple[Array, Array]:
    """Return the delays that there was time for, and the tail and its limits at each."""
    # Coarse before fine, so that a curve that is cut short still spans its range.
    order = np.argsort(-np.gcd(np.arange(len(delays)), _POINTS - 1), kind="stable")
    tails = replace(question, statistic="tail", levels=tuple(delays[order].tolist()))
    with time_limit(max(time_left(), 0)):
        points = answer(tails, replace(options, method="exact", progress=None)).estimates
    columns = np.array([(point.value, *point.ci) for point in points])[np.argsort(order)].T
    known = ~np.isnan(columns[0])
    return delays[known], columns[:, known]

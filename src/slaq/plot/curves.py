"""Pictures of tail curves."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np

from slaq.estimation.arguments import check_eps, is_several, metric_of
from slaq.estimation.curve import TailCurve
from slaq.estimation.question import LEAST_EPS, Keywords
from slaq.model.errors import ModelError, UnstableError
from slaq.model.fields import show
from slaq.model.floats import quiet
from slaq.model.network import Model
from slaq.planning.curves import quantiles_and_curve
from slaq.planning.goals import Goal, levels_of, sla_goals
from slaq.planning.outline import outline
from slaq.planning.session import side_of
from slaq.plot.axes import (
    VIOLATED_MARK,
    add_key,
    finish,
    format_ticks,
    is_wide,
    line_style,
    new_axes,
    set_title,
    short_name,
)
from slaq.simulation.arguments import check_model

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.lines import Line2D

_SLA_MARK: dict[str, Any] = {"ls": "", "marker": "D", "mec": "black", "mew": 0.8, "zorder": 3}
# By the side of the limit: the legend's entry, and the style.
_MARKS: dict[int, tuple[str, dict[str, Any]]] = {
    1: ("SLA", _SLA_MARK),
    0: ("SLA, undecided", _SLA_MARK | {"mfc": "white", "mec": None, "mew": 1.5}),
    -1: ("SLA violated", VIOLATED_MARK),
}
_DECADES_BELOW_SLA = 2  # So that a curve is seen to pass its SLA's mark.
_DEFAULT_DEPTH = 1e-9
_ROOM = 0.04  # Of the axis, below a mark that would lie on its end.


@quiet
def tail_curve(curves: TailCurve | Iterable[TailCurve], ax: Axes | None = None) -> Axes:
    """Draw tail curves with their bands on a log axis. One that did not converge is dotted.

    Parameters
    ----------
    curves : TailCurve or iterable of TailCurve
        Results of `slaq.tail_curve`, all with units or all without.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    listed = list(curves) if isinstance(curves, Iterable) else [curves]
    if not listed or not all(isinstance(curve, TailCurve) for curve in listed):
        raise ModelError(f"curves = {show(curves)} must be one or more results of slaq.tail_curve")
    if len({curve.unit for curve in listed}) > 1:
        raise ModelError("some curves have units and some have none; draw them on separate Axes")
    ax = new_axes() if ax is None else ax
    for curve in listed:
        _draw_curve(ax, curve)
    depth = min(curve.probability[curve.probability > 0].min(initial=0.1) for curve in listed)
    _frame_tails(ax, listed, max(float(depth), LEAST_EPS))
    return ax


@quiet
def tails(
    model: Model,
    ax: Axes | None = None,
    *,
    classes: str | Iterable[str] | None = None,
    eps: float | None = None,
    **keywords: Unpack[Keywords],
) -> Axes:
    """Estimate and draw each class's tail curve, with its band and its SLA.

    A delay SLA is a diamond at ``(delay, 1 - p)``, and is met if the curve passes to its left. It
    is a red cross if the interval lies beyond it, and hollow if the run cannot tell. A jitter is
    marked at the delay that it allows. A class without a steady state is only named in the legend.

    Parameters
    ----------
    model : Node or Network
    ax : matplotlib.axes.Axes, optional
    classes : str or iterable of str, optional
        The names of the classes to draw; by default all.
    eps : float, optional
        The depth. By default two decades below the strictest delay SLA, or 1e-9 without one.
    **keywords
        As for `slaq.tail_curve`, for each class. SLAs bound the sojourn, so a wait has no marks.

    Returns
    -------
    matplotlib.axes.Axes

    Raises
    ------
    UnstableError
        If no class has a steady state.
    """
    model = check_model(model)
    names = _names(model, classes)
    if is_several(eps):
        raise ModelError("eps must be one number, the depth of the curves, such as 1e-15")
    goals = [goal for goal in sla_goals(model) if goal.eps and goal.target in names]
    (depth,) = check_eps(None, _sla_depth(goals) if eps is None else eps)
    goals = [
        goal for goal in goals if metric_of(keywords) == "sojourn" and depth <= (goal.eps or 0)
    ]
    ax = new_axes() if ax is None else ax  # A missing matplotlib fails before the long work.
    progress = keywords.get("progress")
    curves: dict[str, TailCurve] = {}
    sides, errors = dict[Goal, int](), []
    for step, name in enumerate(names):
        if callable(progress):
            keywords["progress"] = partial(_report, progress, step, len(names))
        levels = list(dict.fromkeys([*levels_of(goals, name), depth]))
        try:
            estimates, curves[name] = quantiles_and_curve(model, name, levels, keywords)
        except UnstableError as error:
            errors.append(error)
            sides |= {goal: -1 for goal in goals if goal.target == name}
            continue
        for goal in goals:
            if goal.target == name and goal.eps in levels:
                limit = goal.resolved(model, "sojourn").limit
                sides[goal] = side_of(estimates[levels.index(goal.eps)], limit)
    if not curves:
        raise errors[0]
    draw_tails(ax, model, {name: curves.get(name) for name in names}, sides, depth)
    return ax


def draw_tails(
    ax: Axes,
    model: Model,
    curves: Mapping[str, TailCurve | None],
    sides: Mapping[Goal, int],
    depth: float,
    heading: str = "",
) -> None:
    """Draw each class's curve, or None for no steady state, and the side of each goal's limit."""
    shown = set()
    for name, curve in curves.items():
        own = {goal: side for goal, side in sides.items() if goal.target == name}
        if curve is None:
            note = _violations(own)
            ax.plot(
                [], [], ls="", color="none", label=f"{short_name(name)} (no steady state){note}"
            )
            continue
        line = _draw_curve(ax, curve, _violations(own))
        for goal, side in own.items():
            if goal.eps and goal.eps >= depth and curve.metric == "sojourn":
                _draw_mark(ax, curve, goal, goal.resolved(model, "sojourn").limit, side, line)
                shown.add((side, goal.eps))
    for side in sorted({side for side, _ in shown}, reverse=True):
        add_key(ax, *_MARKS[side])
    depth = min([depth, *(eps ** (1 + _ROOM) for _, eps in shown)])
    set_title(ax, heading, outline(model)[0])
    _frame_tails(ax, [curve for curve in curves.values() if curve], depth)


def _violations(sides: Mapping[Goal, int]) -> str:
    """Return a line for the legend, which alone can show a violated mean or loss."""
    names = dict.fromkeys(goal.statistic for goal, side in sides.items() if side < 0)
    return f"\nviolated: {', '.join(names)}".replace("quantile", "delay") if names else ""


def _sla_depth(goals: Sequence[Goal]) -> float:
    """Return the tail two decades below the strictest level, if there is any."""
    if not (levels := [goal.eps for goal in goals if goal.eps]):
        return _DEFAULT_DEPTH
    decade = math.floor(math.log10(min(levels)) + 1e-9)
    return max(float(f"1e{decade - _DECADES_BELOW_SLA}"), LEAST_EPS)


def _names(model: Model, classes: str | Iterable[str] | None) -> list[str]:
    if classes is None:
        return [item.name for item in model.classes]
    given = [classes] if isinstance(classes, str) or not isinstance(classes, Iterable) else classes
    names = list(dict.fromkeys(model.classes[model.index(name)].name for name in given))
    if not names:
        raise ModelError("classes is empty; name a class, or leave it out to draw all")
    return names


def _report(progress: Callable[[float], object], step: int, steps: int, done: float) -> None:
    progress((step + done) / steps)


def _draw_curve(ax: Axes, curve: TailCurve, note: str = "") -> Line2D:
    label = "all traffic" if curve.target is None else short_name(curve.target)
    style = line_style(ax) if curve.converged else ":"
    label += "" if curve.converged else " (not converged)"
    # Without enough evidence, a tail of 0 says only that nothing was seen.
    tail = np.where(curve.converged | (curve.probability > 0), curve.probability, np.nan)
    (line,) = ax.plot(curve.delay, tail, ls=style, label=label + note)
    ax.fill_between(curve.delay, curve.low, curve.high, color=line.get_color(), alpha=0.25, lw=0)
    return line


def _draw_mark(
    ax: Axes, curve: TailCurve, goal: Goal, limit: float, side: int, line: Line2D
) -> None:
    """Mark an SLA, and tie it to its own curve by a line as long as the margin."""
    eps, colour = goal.eps or 0.0, line.get_color()
    ax.plot(limit, eps, color=colour, clip_on=False, **_MARKS[side][1])
    if goal.statistic == "jitter":
        place = {"xytext": (0, 7), "textcoords": "offset points", "ha": "center"}
        ax.annotate("jitter", (limit, eps), color=colour, fontsize="small", **place)  # type: ignore[arg-type]
    tail = np.minimum.accumulate(curve.probability)
    # A curve that ends at this very level may stop a little short of it.
    if curve.converged and tail.min(initial=1) <= 2 * eps:
        delay = np.interp(-math.log(eps), -np.log(np.maximum(tail, 1e-300)), curve.delay)
        ax.hlines(eps, delay, limit, color=colour, lw=0.8, alpha=0.7)


def _frame_tails(ax: Axes, curves: Sequence[TailCurve], depth: float) -> None:
    from matplotlib.ticker import LogLocator, NullLocator

    if ax.get_yscale() == "log":  # Keep in view what an earlier call drew.
        depth = min(depth, ax.get_ylim()[0])
    ax.set_ylim(depth, 1.5)
    ax.set_yscale("log", nonpositive="clip")
    ax.yaxis.set_major_locator(LogLocator(numticks=12))
    ax.yaxis.set_minor_locator(NullLocator())
    drawn = (np.asarray(line.get_xdata(), float) for line in ax.lines)
    ends = [end for delays in drawn if (end := delays.max(initial=0)) > 0]
    if is_wide(ends):
        ax.set_xlim(min(ends) / 20, max(ends) * 1.3)
        ax.set_xscale("log", nonpositive="mask")
    elif ends:
        ax.set_xlim(0, max(ends) * 1.04)
    format_ticks(ax.xaxis, curves[0].unit)
    metrics = {curve.metric for curve in curves}
    ax.set_xlabel(f"{metrics.pop()} time" if len(metrics) == 1 else "delay")
    ax.set_ylabel("fraction of packets that take longer")
    finish(ax)

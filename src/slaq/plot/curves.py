"""Pictures of tail curves."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np

from slaq.estimation import api as estimators
from slaq.estimation.curve import TailCurve
from slaq.estimation.question import LEAST_EPS, Keywords
from slaq.model.errors import ModelError, UnstableError
from slaq.model.fields import show
from slaq.model.network import Model
from slaq.planning.goals import sla_goals
from slaq.plot.axes import add_key, finish, format_ticks, is_wide, line_style, new_axes, short_name
from slaq.simulation.arguments import check_model

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.lines import Line2D

_SLA_MARK: dict[str, Any] = {"ls": "", "marker": "D", "mec": "black", "mew": 0.8, "zorder": 3}
_DECADES_BELOW_SLA = 2  # So that a curve is seen to pass its SLA's mark.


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


def tails(
    model: Model,
    ax: Axes | None = None,
    *,
    classes: str | Iterable[str] | None = None,
    eps: float | None = None,
    **keywords: Unpack[Keywords],
) -> Axes:
    """Estimate and draw each class's tail curve, with its band and its SLA.

    A delay SLA is a diamond at ``(delay, 1 - p)``, and is met if the curve passes to its left. A
    class without a steady state is only named in the legend.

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
    marks = _marks(model, names)
    depth = sla_depth(model, names, 1e-9) if eps is None else eps
    ax = new_axes() if ax is None else ax  # A missing matplotlib fails before the long work.
    progress = keywords.get("progress")
    curves: dict[str, TailCurve] = {}
    errors = []
    for step, name in enumerate(names):
        if callable(progress):
            keywords["progress"] = partial(_report, progress, step, len(names))
        try:
            curves[name] = estimators.tail_curve(model, name, eps=depth, **keywords)
        except UnstableError as error:
            errors.append(error)
    if not curves:
        raise errors[0]
    marked = False
    for name in names:
        if name not in curves:
            ax.plot([], [], ls="", color="none", label=f"{short_name(name)} (no steady state)")
            continue
        line = _draw_curve(ax, curves[name])
        if name in marks and curves[name].metric == "sojourn" and marks[name][1] >= depth:
            _draw_mark(ax, curves[name], *marks[name], line)
            marked = True
    if marked:
        add_key(ax, "SLA", _SLA_MARK)
    _frame_tails(ax, list(curves.values()), depth)
    return ax


def sla_depth(model: Model, names: Sequence[str], default: float) -> float:
    """Return the tail two decades below the strictest delay SLA of these classes, if any."""
    levels = [eps for _, eps in _marks(model, names).values()]
    if not levels:
        return default
    decade = math.floor(math.log10(min(levels)) + 1e-9)
    return float(f"1e{decade - _DECADES_BELOW_SLA}")


def _names(model: Model, classes: str | Iterable[str] | None) -> list[str]:
    if classes is None:
        return [item.name for item in model.classes]
    given = [classes] if isinstance(classes, str) or not isinstance(classes, Iterable) else classes
    names = list(dict.fromkeys(model.classes[model.index(name)].name for name in given))
    if not names:
        raise ModelError("classes is empty; name a class, or leave it out to draw all")
    return names


def _marks(model: Model, names: Sequence[str]) -> dict[str, tuple[float, float]]:
    """Return the delay and the tail probability of each delay SLA."""
    return {
        goal.target: (goal.limit, goal.eps)
        for goal in sla_goals(model)
        if goal.target in names and goal.eps is not None
    }


def _report(progress: Callable[[float], object], step: int, steps: int, done: float) -> None:
    progress((step + done) / steps)


def _draw_curve(ax: Axes, curve: TailCurve) -> Line2D:
    label = "all traffic" if curve.target is None else short_name(curve.target)
    style = line_style(ax) if curve.converged else ":"
    label += "" if curve.converged else " (not converged)"
    # Without enough evidence, a tail of 0 says only that nothing was seen.
    tail = np.where(curve.converged | (curve.probability > 0), curve.probability, np.nan)
    (line,) = ax.plot(curve.delay, tail, ls=style, label=label)
    ax.fill_between(curve.delay, curve.low, curve.high, color=line.get_color(), alpha=0.25, lw=0)
    return line


def _draw_mark(ax: Axes, curve: TailCurve, limit: float, eps: float, line: Line2D) -> None:
    """Mark an SLA, and tie it to its own curve by a line as long as the margin."""
    ax.plot(limit, eps, color=line.get_color(), clip_on=False, **_SLA_MARK)
    tail = np.minimum.accumulate(curve.probability)
    if curve.converged and tail.min(initial=1) <= eps:
        delay = np.interp(-math.log(eps), -np.log(np.maximum(tail, 1e-300)), curve.delay)
        ax.hlines(eps, delay, limit, color=line.get_color(), lw=0.8, alpha=0.7)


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

"""Pictures of results. They need matplotlib, which the ``plot`` extra installs.

Each function draws on the Axes that it is given, or on a new one that pyplot knows nothing of, and
returns it. Data stay in base units, such as seconds; only the ticks' labels are scaled.
"""

from __future__ import annotations

import io
import math
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np

from slaq.estimation import estimators
from slaq.estimation.arguments import check_eps, check_model
from slaq.estimation.curve import TailCurve
from slaq.estimation.question import LEAST_EPS, Keywords
from slaq.model.errors import ModelError, UnstableError
from slaq.model.fields import choose, show
from slaq.model.network import Model
from slaq.planning.results import Sweep
from slaq.text import printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis
    from matplotlib.lines import Line2D

__all__ = ["sweep", "tail_curve", "tails"]

_WIDE = 100  # Values that span more than this ratio get a log axis.
_MOST_LABELS, _LONGEST_LABEL = 20, 32
_UNLABELLED = re.compile(r"_child\d+|_nolegend_")  # matplotlib's names for lines without one
_SLA_MARK: dict[str, Any] = {"ls": "", "marker": "D", "mec": "black", "mew": 0.8, "zorder": 3}
_SLA_LINE: dict[str, Any] = {"ls": "--", "lw": 1}
_DOUBT_MARK: dict[str, Any] = {"ls": "", "marker": "o", "ms": 7, "mfc": "white", "zorder": 3}
_KEY = "0.45"  # The grey of a legend's entries that explain a mark.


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
    ax = _new_axes() if ax is None else ax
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
    depth = (_depth(marks) if marks else 1e-9) if eps is None else eps
    ax = _new_axes() if ax is None else ax  # A missing matplotlib fails before the long work.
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
            ax.plot([], [], ls="", color="none", label=f"{_short(name)} (no steady state)")
            continue
        line = _draw_curve(ax, curves[name])
        if name in marks and curves[name].metric == "sojourn" and marks[name][1] >= depth:
            _draw_mark(ax, curves[name], *marks[name], line)
            marked = True
    if marked:
        _key(ax, "SLA", _SLA_MARK)
    _frame_tails(ax, list(curves.values()), depth)
    return ax


def sweep(result: Sweep, ax: Axes | None = None, *, statistic: str | None = None) -> Axes:
    """Draw a sweep: each class's answers against the setting, with intervals and SLA limits.

    A hollow point did not converge, and a triangle on the upper edge has no finite answer.

    Parameters
    ----------
    result : Sweep
        From `slaq.sweep`.
    ax : matplotlib.axes.Axes, optional
    statistic : {"quantile", "loss"}, optional
        By default the delay quantiles, if the sweep has any.

    Returns
    -------
    matplotlib.axes.Axes
    """
    if not isinstance(result, Sweep) or not result.records:
        raise ModelError(f"result = {show(result)} must be a result of slaq.sweep")
    present = sorted({record["statistic"] for record in result.records}, reverse=True)
    statistic = present[0] if statistic is None else choose(statistic, "statistic", present)
    records = [record for record in result.records if record["statistic"] == statistic]
    ax = _new_axes() if ax is None else ax
    series: dict[tuple[str, float | None], list[Mapping[str, Any]]] = {}
    for record in records:
        series.setdefault((record["class"], record["eps"]), []).append(record)
    levels = {eps for _, eps in series}
    settings = list(dict.fromkeys(record["setting"] for record in records))
    named = any(isinstance(setting, str) for setting in settings)
    for number, ((name, eps), rows) in enumerate(series.items()):
        label = _short(name) + (f", {_percent(eps)}" if len(levels) > 1 and eps else "")
        if named:  # Side by side, so that equal answers do not hide each other.
            shift = 0.6 * ((number + 0.5) / len(series) - 0.5)
            places = [settings.index(row["setting"]) + shift for row in rows]
        else:
            rows.sort(key=lambda row: row["setting"])
            places = [row["setting"] for row in rows]
        _draw_series(ax, np.array(places, float), rows, label, joined=not named)
    _explain_sweep(ax, records)

    if named:
        ax.set_xticks(range(len(settings)), map(str, settings), parse_math=False, usetex=False)
        ax.set_xlim(-0.5, len(settings) - 0.5)
    else:
        if _is_wide(settings) and min(settings) > 0:
            ax.set_xscale("log")
        _format_ticks(ax.xaxis, result.setting_unit)
    owner = f" of {_short(result.target)}" if result.target else ""
    ax.set_xlabel(result.parameter + owner, parse_math=False, usetex=False)
    values = [value for record in records for value in (record["value"], record["sla"]) if value]
    if values and (statistic == "loss" or _is_wide(values)):
        ax.set_yscale("log", nonpositive="clip")
    else:
        ax.set_ylim(bottom=0, auto=None)
    if statistic == "loss":
        ax.set_ylabel("loss")
    else:
        level = next(iter(levels)) if len(levels) == 1 else None
        ax.set_ylabel(f"{_percent(level)} {result.metric}" if level else f"{result.metric} time")
        _format_ticks(ax.yaxis, result.unit)
    _finish(ax)
    if named:
        ax.xaxis.grid(False)
    return ax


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
        item.name: (float(item.sla.delay), check_eps(item.sla.p, None)[0])
        for item in model.classes
        if item.name in names and item.sla is not None and item.sla.delay is not None
    }


def _depth(marks: Mapping[str, tuple[float, float]]) -> float:
    decade = math.floor(math.log10(min((eps for _, eps in marks.values()), default=1)) + 1e-9)
    return float(f"1e{decade - 2}")


def _report(progress: Callable[[float], object], step: int, steps: int, done: float) -> None:
    progress((step + done) / steps)


def _draw_curve(ax: Axes, curve: TailCurve) -> Line2D:
    label = "all traffic" if curve.target is None else _short(curve.target)
    style = _style(ax) if curve.converged else ":"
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
    if _is_wide(ends):
        ax.set_xlim(min(ends) / 20, max(ends) * 1.3)
        ax.set_xscale("log", nonpositive="mask")
    elif ends:
        ax.set_xlim(0, max(ends) * 1.04)
    _format_ticks(ax.xaxis, curves[0].unit)
    metrics = {curve.metric for curve in curves}
    ax.set_xlabel(f"{metrics.pop()} time" if len(metrics) == 1 else "delay")
    ax.set_ylabel("fraction of packets that take longer")
    _finish(ax)


def _draw_series(
    ax: Axes, x: np.ndarray[Any, Any], rows: Sequence[Mapping[str, Any]], label: str, joined: bool
) -> None:
    value, low, high, sla = (
        np.array([row[key] for row in rows], float) for key in ("value", "low", "high", "sla")
    )
    known = np.isfinite(value)
    (line,) = ax.plot(x, value, ls=_style(ax) if joined else "", marker="o", ms=4, label=label)
    colour = line.get_color()
    if joined and len(x) > 1:
        ax.fill_between(x, low, high, color=colour, alpha=0.25, lw=0)
        if np.isfinite(sla).any():
            ax.plot(x, sla, color=colour, **_SLA_LINE)
    else:
        ax.vlines(x, low, high, color=colour, lw=2)
        ax.vlines(x, value, sla, color=colour, lw=0.8, alpha=0.4)  # the margin
        ax.hlines(sla, x - 0.05, x + 0.05, color=colour, **_SLA_LINE)
    doubtful = known & ~np.array([row["converged"] for row in rows], bool)
    if doubtful.any():
        ax.plot(x[doubtful], value[doubtful], color=colour, **_DOUBT_MARK)
    if not known.all():
        edge = ax.get_xaxis_transform()
        ax.plot(x[~known], np.ones(sum(~known)), "^", color=colour, transform=edge, clip_on=False)


def _explain_sweep(ax: Axes, records: Sequence[Mapping[str, Any]]) -> None:
    known = [item for item in records if item["value"] is not None and math.isfinite(item["value"])]
    if any(item["sla"] is not None for item in records):
        _key(ax, "SLA", _SLA_LINE)
    if not all(item["converged"] for item in known):
        _key(ax, "not converged", _DOUBT_MARK)
    if len(known) < len(records):
        _key(ax, "unstable or unknown", {"ls": "", "marker": "^"})


def _key(ax: Axes, label: str, style: Mapping[str, Any]) -> None:
    """Explain a mark in the legend, once."""
    if not any(line.get_label() == label and _is_key(line) for line in ax.lines):
        ax.plot([], [], color=_KEY, label=label, **style)


def _is_key(line: Line2D) -> bool:
    return line.get_color() == _KEY


def _labelled(ax: Axes) -> list[Line2D]:
    return [line for line in ax.lines if not _UNLABELLED.fullmatch(str(line.get_label()))]


def _style(ax: Axes) -> str:
    """Tell lines apart once the ten default colours start again."""
    return "-" if sum(np.size(line.get_xdata()) > 0 for line in _labelled(ax)) < 10 else "-."


def _finish(ax: Axes) -> None:
    """Add the grid and the legend."""
    from matplotlib.lines import Line2D

    ax.grid(True, color="0.5", alpha=0.2)
    ax.set_axisbelow(True)
    lines = [line for line in _labelled(ax) if not _is_key(line)]
    if len(lines) > _MOST_LABELS:
        more = f"and {len(lines) - _MOST_LABELS} more"
        lines[_MOST_LABELS:] = [Line2D([], [], ls="", label=more)]
    lines += filter(_is_key, _labelled(ax))
    # Beside the data, if the figure makes room for that.
    beside = ax.figure.figure.get_layout_engine() is not None
    legend = ax.legend(
        lines,
        ["-"] * len(lines),  # Set below: matplotlib would skip a name that starts with "_".
        loc="upper left" if beside else "best",
        bbox_to_anchor=(1.01, 1) if beside else None,
        borderaxespad=0 if beside else None,
        frameon=not beside,
        fontsize="medium" if len(lines) <= 14 else "x-small",
    )
    for text, line in zip(legend.get_texts(), lines, strict=True):
        text.set(text=line.get_label(), parse_math=False, usetex=False)


def _format_ticks(axis: Axis, unit: str | None) -> None:
    from matplotlib import ticker

    if axis.get_scale() == "log":
        low, high = axis.get_view_interval()
        axis.set_major_locator(ticker.LogLocator(subs=(1, 3) if high < 1e3 * low else (1,)))
        axis.set_minor_formatter(ticker.NullFormatter())
        axis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
    elif unit:  # Labels with a unit are wider than matplotlib allows for.
        axis.set_major_locator(ticker.MaxNLocator(6, steps=[1, 2, 5, 10]))
    if unit:
        axis.set_major_formatter(ticker.EngFormatter(unit, usetex=False, useMathText=False))


def _is_wide(values: Iterable[float]) -> bool:
    positive = [value for value in values if 0 < value < math.inf]
    return bool(positive) and max(positive) > _WIDE * min(positive)


def _percent(eps: float) -> str:
    return f"{100 - 100 * eps:.12g}%" if eps >= 1e-9 else f"1 − {eps:g}"


def _short(name: str) -> str:
    """Return a name that fits a legend, without the control characters that would spoil an SVG."""
    text = printable(name)
    half = _LONGEST_LABEL // 2
    return text if len(text) <= _LONGEST_LABEL else f"{text[: half - 1]}…{text[-half:]}"


def _new_axes() -> Axes:
    try:
        from matplotlib.figure import Figure
    except ImportError as error:
        raise ImportError(
            "pictures need matplotlib; install slaq's plot extra, or: pip install matplotlib"
        ) from error
    figure = Figure(figsize=(8, 4.5), layout="constrained")
    ax = figure.add_subplot()
    ax.spines[["top", "right"]].set_visible(False)
    # A notebook shows only pyplot's figures unasked; this lets it show the returned Axes.
    for item in (ax, figure):
        vars(item)["_repr_png_"] = partial(_render, ax, "png", 100)
    return ax


def _render(ax: Axes, file_format: str, dpi: int) -> bytes:
    picture = io.BytesIO()
    ax.figure.figure.savefig(picture, format=file_format, dpi=dpi)
    return picture.getvalue()

"""Pictures of sweeps."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from slaq.model.errors import ModelError
from slaq.model.fields import choose, show
from slaq.planning.results import Sweep
from slaq.plot.axes import add_key, finish, format_ticks, is_wide, line_style, new_axes, short_name

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SLA_LINE: dict[str, Any] = {"ls": "--", "lw": 1}
_DOUBT_MARK: dict[str, Any] = {"ls": "", "marker": "o", "ms": 7, "mfc": "white", "zorder": 3}
_LEAST_AS_PERCENT = 1e-9  # A smaller tail has too many nines to count.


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
    ax = new_axes() if ax is None else ax
    series: dict[tuple[str, float | None], list[Mapping[str, Any]]] = {}
    for record in records:
        series.setdefault((record["class"], record["eps"]), []).append(record)
    levels = {eps for _, eps in series}
    settings = list(dict.fromkeys(record["setting"] for record in records))
    named = any(isinstance(setting, str) for setting in settings)
    for number, ((name, eps), rows) in enumerate(series.items()):
        label = short_name(name) + (f", {_percent(eps)}" if len(levels) > 1 and eps else "")
        if named:  # Side by side, so that equal answers do not hide each other.
            shift = 0.6 * ((number + 0.5) / len(series) - 0.5)
            places = [settings.index(row["setting"]) + shift for row in rows]
        else:
            rows.sort(key=lambda row: row["setting"])
            places = [row["setting"] for row in rows]
        _draw_series(ax, np.array(places, float), rows, label, joined=not named)
    _explain_sweep(ax, records)

    is_plain = result.setting_unit in ("packets", "%")  # These take no prefix.
    if named:
        ax.set_xticks(range(len(settings)), map(str, settings), parse_math=False, usetex=False)
        ax.set_xlim(-0.5, len(settings) - 0.5)
    else:
        if is_wide(settings) and min(settings) > 0:
            ax.set_xscale("log")
        format_ticks(ax.xaxis, None if is_plain else result.setting_unit)
    owner = f" of {short_name(name)}" if (name := result.target or result.queue or "") else ""
    unit = f" ({result.setting_unit})" if is_plain else ""
    ax.set_xlabel(result.parameter + owner + unit, parse_math=False, usetex=False)
    values = [value for record in records for value in (record["value"], record["sla"]) if value]
    if values and (statistic == "loss" or is_wide(values)):
        ax.set_yscale("log", nonpositive="clip")
    else:
        ax.set_ylim(bottom=0, auto=None)
    if statistic == "loss":
        ax.set_ylabel("loss")
    else:
        level = next(iter(levels)) if len(levels) == 1 else None
        ax.set_ylabel(f"{_percent(level)} {result.metric}" if level else f"{result.metric} time")
        format_ticks(ax.yaxis, result.unit)
    finish(ax)
    if named:
        ax.xaxis.grid(False)
    return ax


def _draw_series(
    ax: Axes, x: np.ndarray[Any, Any], rows: Sequence[Mapping[str, Any]], label: str, joined: bool
) -> None:
    value, low, high, sla = (
        np.array([row[key] for row in rows], float) for key in ("value", "low", "high", "sla")
    )
    known = np.isfinite(value)
    (line,) = ax.plot(x, value, ls=line_style(ax) if joined else "", marker="o", ms=4, label=label)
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
        add_key(ax, "SLA", _SLA_LINE)
    if not all(item["converged"] for item in known):
        add_key(ax, "not converged", _DOUBT_MARK)
    if len(known) < len(records):
        add_key(ax, "unstable or unknown", {"ls": "", "marker": "^"})


def _percent(eps: float) -> str:
    return f"{100 - 100 * eps:.12g}%" if eps >= _LEAST_AS_PERCENT else f"1 − {eps:g}"

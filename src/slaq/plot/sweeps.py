"""Pictures of sweeps."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from slaq.model.errors import ModelError
from slaq.model.fields import choose, show
from slaq.model.floats import quiet
from slaq.planning.results import Sweep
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

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SLA_LINE: dict[str, Any] = {"ls": "--", "lw": 1}
_DOUBT_MARK: dict[str, Any] = {"ls": "", "marker": "o", "ms": 7, "mfc": "white", "zorder": 3}
_LEAST_AS_PERCENT = 1e-9  # A smaller tail has too many nines to count.


@quiet
def sweep(result: Sweep, ax: Axes | None = None, *, statistic: str | None = None) -> Axes:
    """Draw a sweep: each class's answers against the setting, with intervals and SLA limits.

    A red cross has its whole interval beyond the SLA. A hollow point did not converge, and a
    triangle on the upper edge has no finite answer.

    Parameters
    ----------
    result : Sweep
        From `slaq.sweep`.
    ax : matplotlib.axes.Axes, optional
    statistic : {"quantile", "jitter", "mean", "loss"}, optional
        By default all but the loss, if the sweep has any.

    Returns
    -------
    matplotlib.axes.Axes
    """
    if not isinstance(result, Sweep) or not result.records:
        raise ModelError(f"result = {show(result)} must be a result of slaq.sweep")
    present = list(dict.fromkeys(record["statistic"] for record in result.records))
    kinds = [name for name in present if name != "loss"] or present
    kinds = kinds if statistic is None else [choose(statistic, "statistic", present)]
    records = [record for record in result.records if record["statistic"] in kinds]
    ax = new_axes() if ax is None else ax
    series: dict[tuple[str, str], list[Mapping[str, Any]]] = {}
    for record in records:
        series.setdefault((record["class"], _question(record)), []).append(record)
    questions = {question for _, question in series}
    settings = list(dict.fromkeys(record["setting"] for record in records))
    named = any(isinstance(setting, str) for setting in settings)
    # A loss has no place among delays, so the legend alone can say that it is too high.
    unshown = (x for x in result.records if x["statistic"] == "loss" and "loss" not in kinds)
    lossy = Counter(record["class"] for record in unshown if _is_violated(record))
    for number, ((name, question), rows) in enumerate(series.items()):
        label = short_name(name) + (f", {question}" if len(questions) > 1 else "")
        if count := lossy.pop(name, 0):
            label += f"\nviolated: loss, at {count} of {len(settings)} settings"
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
    if values and (kinds == ["loss"] or is_wide(values)):
        ax.set_yscale("log", nonpositive="clip")
    else:
        ax.set_ylim(bottom=0, auto=None)
    if kinds == ["loss"]:
        ax.set_ylabel("loss")
    else:
        metric = "" if kinds == ["jitter"] else f" {result.metric}"
        ax.set_ylabel(questions.pop() + metric if len(questions) == 1 else f"{result.metric} time")
        format_ticks(ax.yaxis, result.unit)
    if result.setup:
        set_title(ax, "the model as given:", result.setup[0])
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
    violated = np.array(list(map(_is_violated, rows)), bool)
    if (violated & known).any():
        ax.plot(x[violated & known], value[violated & known], color=colour, **VIOLATED_MARK)
    if not known.all():
        edge = ax.get_xaxis_transform()
        ax.plot(x[~known], np.ones(sum(~known)), "^", color=colour, transform=edge, clip_on=False)


def _is_violated(record: Mapping[str, Any]) -> bool:
    is_sound = record["converged"] and not record.get("warnings")
    return bool(is_sound and record["sla"] and (record["low"] or 0) > record["sla"])


def _question(record: Mapping[str, Any]) -> str:
    """Write a level, a statistic other than the quantile, or both."""
    level = _percent(record["eps"]) if record["eps"] else ""
    return f"{level} {record['statistic']}".removesuffix("quantile").strip()


def _explain_sweep(ax: Axes, records: Sequence[Mapping[str, Any]]) -> None:
    known = [item for item in records if item["value"] is not None and math.isfinite(item["value"])]
    if any(item["sla"] is not None for item in records):
        add_key(ax, "SLA", _SLA_LINE)
    if any(map(_is_violated, known)):
        add_key(ax, "SLA violated", VIOLATED_MARK)
    if not all(item["converged"] for item in known):
        add_key(ax, "not converged", _DOUBT_MARK)
    if len(known) < len(records):
        add_key(ax, "unstable or unknown", {"ls": "", "marker": "^"})


def _percent(eps: float) -> str:
    return f"{100 - 100 * eps:.12g}%" if eps >= _LEAST_AS_PERCENT else f"1 − {eps:g}"

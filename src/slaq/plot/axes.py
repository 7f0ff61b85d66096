"""What all pictures share: the figure, its ticks and its legend."""

from __future__ import annotations

import io
import math
import re
import textwrap
from collections.abc import Iterable, Mapping
from functools import partial
from itertools import accumulate
from typing import TYPE_CHECKING, Any

import numpy as np

from slaq.text import printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis
    from matplotlib.lines import Line2D

_WIDE = 100  # Values that span more than this ratio get a log axis, or the least would not show.
_FEW_DECADES = 1e3  # A log axis that spans less gets ticks at 3 too, or it would have too few.
# What keeps a legend within the figure: its rows, those in the usual font, and their letters.
_MOST_LABELS, _MOST_LARGE_LABELS, _LONGEST_LABEL = 20, 14, 32
_COLOURS = 10  # In matplotlib's default cycle.
_UNLABELLED = re.compile(r"_child\d+|_nolegend_")  # matplotlib's names for lines without one
VIOLATED_MARK: dict[str, Any] = {
    "ls": "",
    "marker": "X",
    "ms": 10,
    "mec": "red",
    "mew": 1.5,
    "zorder": 4,
}
_TITLE_WIDTH, _TITLE_LINES = 64, 3  # In letters and lines, so that a title stays above the data.
_KEY = "0.45"  # The grey of a legend's entries that explain a mark.


def new_axes() -> Axes:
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
        vars(item)["_repr_png_"] = partial(render, ax, "png", 100)
    return ax


def render(ax: Axes, file_format: str, dpi: int) -> bytes:
    picture = io.BytesIO()
    ax.figure.figure.savefig(picture, format=file_format, dpi=dpi)
    return picture.getvalue()


def add_key(ax: Axes, label: str, style: Mapping[str, Any]) -> None:
    """Explain a mark in the legend, once."""
    if not any(line.get_label() == label and _is_key(line) for line in ax.lines):
        ax.plot([], [], color=_KEY, label=label, **style)


def set_title(ax: Axes, *lines: str) -> None:
    """Give the picture a title, unless its owner has."""
    if not any(ax.get_title(place) for place in ("left", "center", "right")):
        wrapped = [part for line in lines for part in textwrap.wrap(printable(line), _TITLE_WIDTH)]
        if len(wrapped) > _TITLE_LINES:
            wrapped[_TITLE_LINES - 1 :] = [f"{wrapped[_TITLE_LINES - 1]}…"]
        ax.set_title("\n".join(wrapped), fontsize="medium", parse_math=False, usetex=False)


def line_style(ax: Axes) -> str:
    """Tell lines apart once the default colours start again."""
    drawn = sum(np.size(line.get_xdata()) > 0 for line in _labelled(ax))
    return "-" if drawn < _COLOURS else "-."


def finish(ax: Axes) -> None:
    """Add the grid and the legend."""
    from matplotlib.lines import Line2D

    ax.grid(True, color="0.5", alpha=0.2)
    ax.set_axisbelow(True)
    lines = [line for line in _labelled(ax) if not _is_key(line)]
    fitting = sum(rows <= _MOST_LABELS for rows in accumulate(map(_rows, lines)))
    if fitting < len(lines):
        lines[fitting:] = [Line2D([], [], ls="", label=f"and {len(lines) - fitting} more")]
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
        fontsize="medium" if sum(map(_rows, lines)) <= _MOST_LARGE_LABELS else "x-small",
    )
    for text, line in zip(legend.get_texts(), lines, strict=True):
        text.set(text=line.get_label(), parse_math=False, usetex=False)


def format_ticks(axis: Axis, unit: str | None) -> None:
    from matplotlib import ticker

    if axis.get_scale() == "log":
        low, high = axis.get_view_interval()
        axis.set_major_locator(
            ticker.LogLocator(subs=(1, 3) if high < _FEW_DECADES * low else (1,))
        )
        axis.set_minor_formatter(ticker.NullFormatter())
        axis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
    elif unit:  # Labels with a unit are wider than matplotlib allows for.
        axis.set_major_locator(ticker.MaxNLocator(6, steps=[1, 2, 5, 10]))
    if unit:
        axis.set_major_formatter(ticker.EngFormatter(unit, usetex=False, useMathText=False))


def is_wide(values: Iterable[float]) -> bool:
    positive = [value for value in values if 0 < value < math.inf]
    return bool(positive) and max(positive) > _WIDE * min(positive)


def short_name(name: str) -> str:
    """Return a name that fits a legend, without the control characters that would spoil an SVG."""
    text = printable(name)
    half = _LONGEST_LABEL // 2
    return text if len(text) <= _LONGEST_LABEL else f"{text[: half - 1]}…{text[-half:]}"


def _rows(line: Line2D) -> int:
    return str(line.get_label()).count("\n") + 1


def _is_key(line: Line2D) -> bool:
    return line.get_color() == _KEY


def _labelled(ax: Axes) -> list[Line2D]:
    return [line for line in ax.lines if not _UNLABELLED.fullmatch(str(line.get_label()))]

"""How the planning results are written for people."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from decimal import Decimal
from typing import NamedTuple

from slaq.model.fields import show
from slaq.model.units import format_quantity, format_time
from slaq.notebook import html_table
from slaq.text import printable, table_lines

_DIMENSIONS = {"bps": "bitrate", "B": "data", "s": "time"}
_LEAST_IN_NINES = 1e-15  # the least tail that a p in floating point can state


class Table(NamedTuple):
    """A result in words, for a repr, a notebook or the command line."""

    title: str
    rows: Sequence[Sequence[str]]  # The header first, or none at all.
    warnings: Sequence[str]
    setup: Sequence[str]

    def as_repr(self, prefix: str) -> str:
        notes = (printable(f"warning: {text}") for text in self.warnings)
        lines = [
            *map(printable, [prefix + self.title, *self.setup]),
            *table_lines(self.rows),
            *notes,
        ]
        return "<" + "\n  ".join(lines) + ">"

    def as_html(self, prefix: str = "") -> str:
        header, *rows = self.rows or [[]]
        notes = [[text] for text in self.warnings]
        table = html_table(header, rows, "\n".join([prefix + self.title, *self.setup]))
        return table + (html_table(["warnings"], notes) if notes else "")


def show_question(statistic: str, eps: float | None, metric: str = "delay") -> str:
    """Write a statistic, with its level if it has one."""
    if not eps:
        return f"mean {metric}" if statistic == "mean" else statistic
    return f"{metric if statistic == 'quantile' else statistic} at p={show_level(eps)}"


def show_level(eps: float) -> str:
    """Write 1 - eps with all its nines, unless they are too many to count."""
    tail = Decimal(repr(eps))
    return f"{1 - tail:f}" if eps >= _LEAST_IN_NINES else f"1-{tail:e}"


def once(warnings: Iterable[tuple[str, str]]) -> list[str]:
    """Write each warning once, after all the subjects that it was given for."""
    subjects: dict[str, dict[str, None]] = {}
    for subject, text in warnings:
        subjects.setdefault(text, {})[subject] = None
    return [f"{'; '.join(names)}: {text}" for text, names in subjects.items()]


def unit_of(dimension: str | None) -> str | None:
    """Return the base unit of a setting's dimension."""
    return next((unit for unit, own in _DIMENSIONS.items() if own == dimension), None)


def show_setting(value: float | str, unit: str | None) -> str:
    """Write a setting without rounding it, which might be to the unsafe side."""
    if isinstance(value, str):
        return value
    if unit in _DIMENSIONS:
        return format_quantity(value, _DIMENSIONS[unit], digits=12)
    return f"{value:.12g}%" if unit == "%" else f"{value:.12g} {unit or ''}".strip()


def show_owner(target: str | None, queue: str | None, node: str | None) -> str:
    """Write whose setting varies, to follow its name."""
    parts = {" of class": target, " of queue": queue, " at node": node}
    return "".join(f"{words} {show(name)}" for words, name in parts.items() if name)


def as_given(setup: Sequence[str]) -> list[str]:
    """Mark an outline that stands above results for other settings."""
    return [*(f"as given: {line}" for line in setup[:1]), *setup[1:]]


def show_causes(amounts: Mapping[str, float] | None) -> str:
    """Write the cause of a loss, or the share of each of several, the largest first."""
    if not amounts or len(amounts) == 1:
        return "".join(amounts or ())
    total, ranked = sum(amounts.values()), sorted(amounts.items(), key=lambda item: -item[1])
    texts = (f"{name} {amount / total:.0%}".replace(" 0%", " <1%") for name, amount in ranked)
    return ", ".join(texts)


def show_amount(value: float | None, statistic: str, unit: str | None) -> str:
    """Write a delay or a loss."""
    if value is None or math.isnan(value):
        return "-"
    if statistic == "loss":
        return f"{value:.4g}"
    return format_time(value) if unit else f"{value:.5g}"

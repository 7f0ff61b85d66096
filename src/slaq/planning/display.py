"""How the planning results are written for people."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from decimal import Decimal

from slaq.model.units import format_time
from slaq.notebook import html_table
from slaq.text import printable, table_lines


def show_amount(value: float | None, statistic: str, unit: str | None) -> str:
    """Write a delay or a loss."""
    if value is None:
        return "-"
    if statistic == "loss":
        return f"{value:.4g}"
    return format_time(value) if unit else f"{value:.5g}"


def show_question(eps: float | None) -> str:
    """Write "loss", or the level of a delay with all its nines."""
    return "loss" if eps is None else f"delay at p={1 - Decimal(repr(eps)):f}"


def as_repr(title: str, rows: Sequence[Sequence[str]], warnings: Iterable[str]) -> str:
    """Lay a result out as a title, a table and warnings."""
    notes = (printable(f"warning: {text}") for text in warnings)
    return "<" + "\n  ".join([printable(title), *table_lines(rows), *notes]) + ">"


def as_html(title: str, rows: Sequence[Sequence[str]], warnings: Iterable[str]) -> str:
    """Lay the same out for a notebook."""
    notes = [[text] for text in warnings]
    table = html_table(rows[0], rows[1:], title) if rows else html_table([], [], title)
    return table + (html_table(["warnings"], notes, "") if notes else "")

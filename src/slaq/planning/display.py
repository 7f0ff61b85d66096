"""How the planning results are written for people."""

from __future__ import annotations

from collections.abc import Sequence
from decimal import Decimal
from typing import TYPE_CHECKING, NamedTuple

from slaq.estimation.estimate import Estimate
from slaq.estimation.theory.upper_bounds import BOUNDED
from slaq.model.fields import show
from slaq.model.network import Network
from slaq.model.units import format_quantity, format_time
from slaq.notebook import html_table
from slaq.text import printable, table_lines

if TYPE_CHECKING:
    from slaq.planning.results import Sizing, Sweep, Verdicts

_DIMENSIONS = {"bps": "bitrate", "B": "data", "s": "time"}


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


def verdicts_table(result: Verdicts) -> Table:
    return Table(_verdicts_title(result), _verdicts_rows(result), result.warnings, result.setup)


def sizing_table(result: Sizing) -> Table:
    rows = _verdicts_rows(result.verdicts) if result.verdicts else []
    return Table(_sizing_title(result), rows, result.warnings, _as_given(result.setup))


def sweep_table(result: Sweep) -> Table:
    warnings = [*_sweep_warnings(result), *result.warnings]
    return Table(_sweep_title(result), _sweep_rows(result), warnings, _as_given(result.setup))


def show_question(eps: float | None) -> str:
    """Write "loss", or the level of a delay with all its nines."""
    return "loss" if eps is None else f"delay at p={1 - Decimal(repr(eps)):f}"


def show_setting(value: float | str, unit: str | None) -> str:
    """Write a setting without rounding it, which might be to the unsafe side."""
    if isinstance(value, str):
        return value
    if unit in _DIMENSIONS:
        return format_quantity(value, _DIMENSIONS[unit], digits=12)
    return f"{value:.12g} {unit or ''}".strip()


def _as_given(setup: Sequence[str]) -> list[str]:
    """Mark an outline that stands above results for other settings."""
    return [*(f"as given: {line}" for line in setup[:1]), *setup[1:]]


def _verdicts_title(result: Verdicts) -> str:
    if result.verdict == "undecided":
        return result.verdict
    return f"{result.verdict} at {100 * result.confidence:.10g}% confidence"


def _verdicts_rows(result: Verdicts) -> list[list[str]]:
    rows = [["class", "SLA", "limit", "estimate", "interval", "margin", "method", "verdict"]]
    for item in result.results:
        cells, estimate = ["-", "", "", ""], item.estimate
        if estimate is not None:
            value, low, high = (
                _show_amount(x, item.statistic, result.unit) for x in (estimate.value, *estimate.ci)
            )
            cells = [value, f"[{low}, {high}]", _show_margin(item.margin), estimate.method]
        limit = _show_amount(item.limit, item.statistic, result.unit)
        question = show_question(item.eps).replace("delay", result.metric)
        rows.append([item.target, question, limit, *cells, item.verdict])
    if any(item.loss for item in result.results):
        losses = ["loss", *(_show_rough_loss(item.loss) for item in result.results)]
        rows = [[*row, loss] for row, loss in zip(rows, losses, strict=True)]
    return rows


def _sizing_title(result: Sizing) -> str:
    owner = result.target and f"class {show(result.target)}"
    what = {
        "rate": "least rate",
        "traffic": f"most growth of {owner or 'all traffic'}",
        "buffer": f"least buffer of {owner}" if owner else "least shared buffer",
    }[result.vary] + (f" at node {show(result.node)}" if result.node else "")
    if result.value is None:
        return f"{what}: none ({result.status})"
    amount = show_setting(result.value, result.unit)
    if result.vary == "traffic":
        amount += " times the present traffic"
    elif result.vary == "rate" and isinstance(result.model, Network) and result.node is None:
        rates = (f"{show(hop.name)} {hop.rate}" for hop in result.model.nodes)
        amount += f" times the present rates ({', '.join(rates)})"
    bound = f", bound by {show(result.binding)}" if result.binding else ""
    return f"{what}: {amount}{bound}{'' if result.converged else ', NOT CONVERGED'}"


def _sweep_title(result: Sweep) -> str:
    owner = f" of class {show(result.target)}" if result.target else ""
    owner += f" at node {show(result.node)}" if result.node else ""
    return f"{result.parameter}{owner}, {100 * result.confidence:.10g}% intervals"


def _sweep_rows(result: Sweep) -> list[list[str]]:
    rows = [[result.parameter, "class", "statistic", "value", "interval", "SLA", "method"]]
    for record in result.records:
        value, low, high, limit = (
            _show_amount(record[key], record["statistic"], result.unit)
            for key in ("value", "low", "high", "sla")
        )
        method = (record["method"] or "") + ("" if record["converged"] else " (not converged)")
        cells = [value, f"[{low}, {high}]", limit, method.strip()]
        if not record["stable"]:
            cells = ["unstable", "", limit, ""]
        question = show_question(record["eps"]).replace("delay", result.metric)
        setting = show_setting(record["setting"], result.setting_unit)
        rows.append([setting, record["class"], question, *cells])
    return rows


def _sweep_warnings(result: Sweep) -> list[str]:
    lines = (
        f"{record['class']} at {result.parameter} "
        f"{show_setting(record['setting'], result.setting_unit)}: {record['warnings']}"
        for record in result.records
        if record["warnings"]
    )
    return list(dict.fromkeys(lines))


def _show_amount(value: float | None, statistic: str, unit: str | None) -> str:
    """Write a delay or a loss."""
    if value is None:
        return "-"
    if statistic == "loss":
        return f"{value:.4g}"
    return format_time(value) if unit else f"{value:.5g}"


def _show_rough_loss(loss: Estimate | None) -> str:
    if loss is None:
        return ""
    if loss.converged and not loss.warnings:
        return f"{loss.value:.2g}"
    if loss.warnings and all(text.startswith(BOUNDED) for text in loss.warnings):
        return f"below {loss.ci.high:.2g}"
    return f"[{loss.ci.low:.2g}, {loss.ci.high:.2g}]{'' if loss.converged else ' (not converged)'}"


def _show_margin(margin: float | None) -> str:
    if margin is None:
        return ""
    return f"{margin:+.2%}" if margin > -9 else f"{1 - margin:.3g}x limit"

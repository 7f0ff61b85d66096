"""What `sweep` returns, and its table."""

from __future__ import annotations

import csv
import io
import os
from dataclasses import dataclass, field
from typing import Any

from slaq.planning.display import (
    Table,
    as_given,
    once,
    show_amount,
    show_owner,
    show_question,
    show_setting,
)
from slaq.text import inert


@dataclass(frozen=True, kw_only=True, repr=False)
class Sweep:
    """Delay quantiles and losses at each of several settings.

    Attributes
    ----------
    records : list of dict
        One flat row for each setting, class and statistic, with the keys ``parameter``,
        ``setting``, ``class``, ``statistic`` (``"quantile"``, ``"jitter"``, ``"mean"`` or
        ``"loss"``), ``p``, ``eps``, ``value``, ``low``, ``high``, ``method``, ``converged``,
        ``stable``, ``warnings`` (one text) and ``sla`` (the strictest limit). What is unbounded,
        unknown or does not apply is None.
    parameter, node, target, queue
        What was varied, at which node, and of which class or queue.
    unit : str or None
        ``"s"`` if delays are in seconds.
    setting_unit : str or None
        ``"bps"``, ``"B"``, ``"s"``, ``"packets"`` or ``"%"``, if the settings have a unit.
    metric, confidence, seed
        As in `Estimate`.
    setup : tuple of str
        The model that was given, as in `Verdicts`.
    warnings : tuple of str
        On input that may not be what was meant. Each record has the warnings of its own run.
    """

    records: list[dict[str, Any]] = field(hash=False)
    parameter: str
    node: str | None = None
    target: str | None = None
    queue: str | None = None
    unit: str | None = None
    setting_unit: str | None = None
    metric: str = "sojourn"
    confidence: float = 0.95
    seed: int | None = None
    setup: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    def to_dict(self) -> dict[str, Any]:
        """Return plain data that is strict JSON, in base units."""
        names = ("parameter", "target", "unit", "setting_unit", "metric", "confidence", "seed")
        return {
            **{name: getattr(self, name) for name in names},
            "node": self.node,
            "queue": self.queue,
            "records": [dict(record) for record in self.records],
            "setup": list(self.setup),
            "warnings": list(self.warnings),
        }

    def to_csv(self, path: str | os.PathLike[str] | None = None) -> str:
        """Return the records as CSV, and write them to `path` if it is given.

        A text that a spreadsheet would run as a formula gets an apostrophe in front.
        """
        stream = io.StringIO()
        # Every text is quoted, so that a semicolon in a name starts no cell in any locale.
        writer = csv.writer(stream, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
        csv.writer(stream, lineterminator="\n").writerows(self.records[:1])
        writer.writerows(
            [inert(x) if isinstance(x, str) else x for x in record.values()]
            for record in self.records
        )
        if path is not None:
            from slaq.io.output import write_whole

            write_whole(path, stream.getvalue())
        return stream.getvalue()

    def __repr__(self) -> str:
        return sweep_table(self).as_repr("Sweep of ")

    def _repr_html_(self) -> str:
        return sweep_table(self).as_html("Sweep of ")


def sweep_table(result: Sweep) -> Table:
    warnings = [*_sweep_warnings(result), *result.warnings]
    return Table(_sweep_title(result), _sweep_rows(result), warnings, as_given(result.setup))


def _sweep_title(result: Sweep) -> str:
    owner = show_owner(result.target, result.queue, result.node)
    return f"{result.parameter}{owner}, {100 * result.confidence:.10g}% intervals"


def _sweep_rows(result: Sweep) -> list[list[str]]:
    rows = [[result.parameter, "class", "statistic", "value", "interval", "SLA", "method"]]
    for record in result.records:
        value, low, high, limit = (
            show_amount(record[key], record["statistic"], result.unit)
            for key in ("value", "low", "high", "sla")
        )
        method = (record["method"] or "") + ("" if record["converged"] else " (not converged)")
        cells = [value, f"[{low}, {high}]", limit, method.strip()]
        if not record["stable"]:
            cells = ["unstable", "", limit, ""]
        question = show_question(record["statistic"], record["eps"], result.metric)
        setting = show_setting(record["setting"], result.setting_unit)
        rows.append([setting, record["class"], question, *cells])
    return rows


def _sweep_warnings(result: Sweep) -> list[str]:
    subjects: dict[tuple[str, str], dict[str, None]] = {}
    reasons: dict[str, str] = {}  # by class; those at other settings differ only in their figures
    for record in result.records:
        if text := record["warnings"]:
            name, setting = record["class"], show_setting(record["setting"], result.setting_unit)
            if not record["stable"]:
                text = reasons.setdefault(name, text)
            subjects.setdefault((name, text), {})[setting] = None

    def subject(name: str, text: str, first: str, *others: str) -> str:
        if others and text == reasons.get(name):
            return f"{name} at {result.parameter} {first} (likewise at {', '.join(others)})"
        return f"{name} at {result.parameter} {', '.join([first, *others])}"

    return once((subject(*key, *settings), key[1]) for key, settings in subjects.items())

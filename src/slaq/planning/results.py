"""What `check`, `size` and `sweep` return."""

from __future__ import annotations

import csv
import io
import os
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from slaq.estimation.estimate import Estimate
from slaq.model.fields import show
from slaq.model.network import Model, Network
from slaq.model.units import format_quantity
from slaq.planning.display import as_html, as_repr, show_amount, show_question
from slaq.text import finite, inert

MET, VIOLATED, UNDECIDED = "met", "violated", "undecided"
_DIMENSIONS = {"bps": "bitrate", "B": "data", "s": "time"}


@dataclass(frozen=True, kw_only=True)
class Verdict:
    """The verdict on one promise: a class's delay, or its loss.

    Attributes
    ----------
    target : str
        The class.
    statistic : {"quantile", "loss"}
    eps : float or None
        ``1 - p`` of a delay.
    limit : float
        What the SLA allows.
    verdict : {"met", "violated", "undecided"}
    estimate : Estimate or None
        The run that decided, or else the best one. None if the class is unstable or starved, or
        time ran out before its turn.
    looks : int
        The number of independent runs.
    warnings : tuple of str
        Why there is no decision or no estimate.
    """

    target: str
    statistic: str
    eps: float | None
    limit: float
    verdict: str
    estimate: Estimate | None
    looks: int
    warnings: tuple[str, ...] = ()

    @property
    def p(self) -> float | None:
        """The level of a delay."""
        return None if self.eps is None else 1.0 - self.eps

    @property
    def margin(self) -> float | None:
        """The fraction of the limit that is to spare, ``1 - value / limit``; negative if over."""
        return None if self.estimate is None else finite(1 - self.estimate.value / self.limit)

    def to_dict(self) -> dict[str, Any]:
        """Return plain data that is strict JSON, in base units."""
        details = self.estimate.to_dict() if self.estimate else {}
        return {
            "class": self.target,
            "statistic": self.statistic,
            "p": self.p,
            "eps": self.eps,
            "limit": self.limit,
            "verdict": self.verdict,
            "value": details.get("value"),
            "ci": details.get("ci", [None, None]),
            "margin": self.margin,
            "looks": self.looks,
            "warnings": list(self.warnings),
            "estimate": details or None,
        }


@dataclass(frozen=True, kw_only=True, repr=False)
class Verdicts:
    """Whether a model meets its SLAs.

    Attributes
    ----------
    results : tuple of Verdict
        One for each delay and each loss that is promised, in the order of the classes.
    confidence : float
        The probability, at least, that no "met" or "violated" is wrong.
    metric, unit, seed
        As in `Estimate`.
    notes : tuple of str
        What a planner should know of the classes without an SLA.
    packets : int
        All packets simulated.
    """

    results: tuple[Verdict, ...]
    confidence: float
    metric: str
    unit: str | None
    seed: int
    notes: tuple[str, ...] = ()
    packets: int = 0

    @property
    def verdict(self) -> str:
        """``"violated"`` if any promise is, ``"met"`` if all are, and else ``"undecided"``."""
        return _worst(self.results)

    @property
    def classes(self) -> dict[str, str]:
        """The verdict of each class that has an SLA, by name."""
        names = dict.fromkeys(item.target for item in self.results)
        return {name: _worst(x for x in self.results if x.target == name) for name in names}

    @property
    def warnings(self) -> tuple[str, ...]:
        """The warnings of all results, and the notes."""
        own = (
            f"{item.target}, {show_question(item.eps)}: {text}"
            for item in self.results
            for text in item.warnings
        )
        return (*own, *self.notes)

    def to_dict(self) -> dict[str, Any]:
        """Return plain data that is strict JSON, in base units."""
        names = ("verdict", "classes", "confidence", "metric", "unit", "seed", "packets")
        return {
            **{name: getattr(self, name) for name in names},
            "warnings": list(self.warnings),
            "results": [item.to_dict() for item in self.results],
        }

    def _title(self) -> str:
        level = "" if self.verdict == UNDECIDED else f" at {100 * self.confidence:.10g}% confidence"
        return f"{self.verdict}{level}"

    def _rows(self) -> list[list[str]]:
        rows = [["class", "SLA", "limit", "estimate", "interval", "margin", "method", "verdict"]]
        for item in self.results:
            cells, estimate = ["-", "", "", ""], item.estimate
            if estimate is not None:
                value, low, high = (
                    show_amount(x, item.statistic, self.unit)
                    for x in (estimate.value, *estimate.ci)
                )
                cells = [value, f"[{low}, {high}]", _show_margin(item.margin), estimate.method]
            limit = show_amount(item.limit, item.statistic, self.unit)
            question = show_question(item.eps).replace("delay", self.metric)
            rows.append([item.target, question, limit, *cells, item.verdict])
        return rows

    def __repr__(self) -> str:
        return as_repr(f"Verdicts: {self._title()}", self._rows(), self.warnings)

    def _repr_html_(self) -> str:
        return as_html(f"SLAs: {self._title()}", self._rows(), self.warnings)


@dataclass(frozen=True, kw_only=True, repr=False)
class Sizing:
    """The least rate or buffer, or the most traffic, at which every SLA is met.

    Attributes
    ----------
    value : float or None
        A value that is shown to meet every SLA; None if there is none to give.
    unit : str or None
        Of `value`: ``"bps"``, ``"packets"``, ``"B"`` or ``"s"``. None for a factor, or a rate
        without units.
    rate : float or None
        `value`, if the rate was varied. Otherwise the rate that the model was given. For all the
        nodes of a network it is a factor, and `rates` has each node's.
    vary, node, target
        The question.
    status : {"found", "impossible", "unbounded", "undecided"}
        Without a value: no value meets the SLAs, none is too far, or the runs could not tell.
    binding : str or None
        The class whose SLA sets the value, or rules every value out.
    converged : bool
        Whether there is a value, and one 1% beyond it is estimated to violate an SLA.
    warnings : tuple of str
    model : Node, Network or None
        The model at `value`.
    verdicts : Verdicts or None
        The fresh runs that show `model` to meet its SLAs.
    confidence, seed
        As in `Estimate`.
    runs, packets : int
        All estimates made, and all packets simulated.
    """

    value: float | None
    unit: str | None
    rate: float | None
    vary: str
    node: str | None = None
    target: str | None
    status: str
    binding: str | None
    converged: bool
    warnings: tuple[str, ...]
    model: Model | None
    verdicts: Verdicts | None
    confidence: float
    seed: int
    runs: int
    packets: int

    @property
    def rates(self) -> dict[str, float] | None:
        """By name, the rate of each node of `model`, if that is a network."""
        if not isinstance(self.model, Network):
            return None
        return {hop.name: float(hop.rate or 1) for hop in self.model.nodes}

    def to_dict(self) -> dict[str, Any]:
        """Return plain data that is strict JSON, in base units, without the model."""
        names = ("rate", "value", "unit", "vary", "target", "status", "binding", "converged")
        return {
            **{name: getattr(self, name) for name in names},
            "warnings": list(self.warnings),
            **{name: getattr(self, name) for name in ("confidence", "seed", "runs", "packets")},
            "node": self.node,
            "rates": self.rates,
            "verdicts": self.verdicts and self.verdicts.to_dict(),
        }

    def _title(self) -> str:
        owner = self.target and f"class {show(self.target)}"
        what = {
            "rate": "least rate",
            "traffic": f"most growth of {owner or 'all traffic'}",
            "buffer": f"least buffer of {owner}" if owner else "least shared buffer",
        }[self.vary] + (f" at node {show(self.node)}" if self.node else "")
        if self.value is None:
            return f"{what}: none ({self.status})"
        amount = show_setting(self.value, self.unit)
        if self.vary == "traffic":
            amount += " times the present traffic"
        elif self.vary == "rate" and isinstance(self.model, Network) and self.node is None:
            rates = (f"{show(hop.name)} {hop.rate}" for hop in self.model.nodes)
            amount += f" times the present rates ({', '.join(rates)})"
        bound = f", bound by {show(self.binding)}" if self.binding else ""
        return f"{what}: {amount}{bound}{'' if self.converged else ', NOT CONVERGED'}"

    def _rows(self) -> list[list[str]]:
        return self.verdicts._rows() if self.verdicts else []

    def __repr__(self) -> str:
        return as_repr(f"Sizing, {self._title()}", self._rows(), self.warnings)

    def _repr_html_(self) -> str:
        return as_html(self._title(), self._rows(), self.warnings)


@dataclass(frozen=True, kw_only=True, repr=False)
class Sweep:
    """Delay quantiles and losses at each of several settings.

    Attributes
    ----------
    records : list of dict
        One flat row for each setting, class and statistic, with the keys ``parameter``,
        ``setting``, ``class``, ``statistic`` (``"quantile"`` or ``"loss"``), ``p``, ``eps``,
        ``value``, ``low``, ``high``, ``method``, ``converged``, ``stable``, ``warnings`` (one text)
        and ``sla`` (the limit). What is unbounded, unknown or does not apply is None.
    parameter, node, target
        What was varied, at which node and of which class.
    unit : str or None
        ``"s"`` if delays are in seconds.
    setting_unit : str or None
        ``"bps"`` for a rate with units.
    metric, confidence, seed
        As in `Estimate`.
    """

    records: list[dict[str, Any]] = field(hash=False)
    parameter: str
    node: str | None = None
    target: str | None = None
    unit: str | None = None
    setting_unit: str | None = None
    metric: str = "sojourn"
    confidence: float = 0.95
    seed: int | None = None

    def to_dict(self) -> dict[str, Any]:
        """Return plain data that is strict JSON, in base units."""
        names = ("parameter", "target", "unit", "setting_unit", "metric", "confidence", "seed")
        return {
            **{name: getattr(self, name) for name in names},
            "node": self.node,
            "records": [dict(record) for record in self.records],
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

    def _title(self) -> str:
        owner = f" of class {show(self.target)}" if self.target else ""
        owner += f" at node {show(self.node)}" if self.node else ""
        return f"{self.parameter}{owner}, {100 * self.confidence:.10g}% intervals"

    def _rows(self) -> list[list[str]]:
        rows = [[self.parameter, "class", "statistic", "value", "interval", "SLA", "method"]]
        for record in self.records:
            value, low, high, limit = (
                show_amount(record[key], record["statistic"], self.unit)
                for key in ("value", "low", "high", "sla")
            )
            method = (record["method"] or "") + ("" if record["converged"] else " (not converged)")
            cells = [value, f"[{low}, {high}]", limit, method.strip()]
            if not record["stable"]:
                cells = ["unstable", "", limit, ""]
            question = show_question(record["eps"]).replace("delay", self.metric)
            setting = show_setting(record["setting"], self.setting_unit)
            rows.append([setting, record["class"], question, *cells])
        return rows

    def _warnings(self) -> list[str]:
        lines = (
            f"{record['class']} at {self.parameter} "
            f"{show_setting(record['setting'], self.setting_unit)}: {record['warnings']}"
            for record in self.records
            if record["warnings"]
        )
        return list(dict.fromkeys(lines))

    def __repr__(self) -> str:
        return as_repr(f"Sweep of {self._title()}", self._rows(), self._warnings())

    def _repr_html_(self) -> str:
        return as_html(f"Sweep of {self._title()}", self._rows(), self._warnings())


def show_setting(value: float | str, unit: str | None) -> str:
    """Write a setting without rounding it, which might be to the unsafe side."""
    if isinstance(value, str):
        return value
    if unit in _DIMENSIONS:
        return format_quantity(value, _DIMENSIONS[unit], digits=12)
    return f"{value:.12g} {unit or ''}".strip()


def _worst(results: Iterable[Verdict]) -> str:
    return max((item.verdict for item in results), key=(MET, UNDECIDED, VIOLATED).index)


def _show_margin(margin: float | None) -> str:
    if margin is None:
        return ""
    return f"{margin:+.2%}" if margin > -9 else f"{1 - margin:.3g}x limit"

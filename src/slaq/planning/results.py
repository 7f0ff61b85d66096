"""What `check`, `size` and `sweep` return."""

from __future__ import annotations

import csv
import io
import os
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from slaq.estimation.estimate import Estimate
from slaq.model.network import Model, Network
from slaq.planning.display import show_question, sizing_table, sweep_table, verdicts_table
from slaq.text import finite, inert

MET, VIOLATED, UNDECIDED = "met", "violated", "undecided"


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
        Why there is no decision or no estimate, and whether the loss exceeds `eps`.
    loss : Estimate or None
        Beside a delay, which is that of delivered packets: the loss of a class that has a buffer.
        It is rough, may not have converged, and has no part in the verdict.
    """

    target: str
    statistic: str
    eps: float | None
    limit: float
    verdict: str
    estimate: Estimate | None
    looks: int
    warnings: tuple[str, ...] = ()
    loss: Estimate | None = None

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
            "loss": self.loss and self.loss.to_dict(),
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
        Warnings on input that may not be what was meant, and on the classes without an SLA.
    packets : int
        All packets simulated for the verdicts.
    setup : tuple of str
        The model as understood, in a few lines: the order of service, the shares and the buffers.
    """

    results: tuple[Verdict, ...]
    confidence: float
    metric: str
    unit: str | None
    seed: int
    notes: tuple[str, ...] = ()
    packets: int = 0
    setup: tuple[str, ...] = ()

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
            "setup": list(self.setup),
        }

    def __repr__(self) -> str:
        return verdicts_table(self).as_repr("Verdicts: ")

    def _repr_html_(self) -> str:
        return verdicts_table(self).as_html("SLAs: ")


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
        Whether there is a value, and one 1% beyond it is estimated to violate an SLA, or
        overloads a node of a network.
    warnings : tuple of str
    model : Node, Network or None
        The model at `value`.
    verdicts : Verdicts or None
        The fresh runs that show `model` to meet its SLAs.
    confidence, seed
        As in `Estimate`.
    runs, packets : int
        All estimates made, and all packets simulated, to find and check the value.
    setup : tuple of str
        The model that was given, as in `Verdicts`.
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
    setup: tuple[str, ...] = ()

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
            "setup": list(self.setup),
        }

    def __repr__(self) -> str:
        return sizing_table(self).as_repr("Sizing, ")

    def _repr_html_(self) -> str:
        return sizing_table(self).as_html()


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
    setup : tuple of str
        The model that was given, as in `Verdicts`.
    warnings : tuple of str
        On input that may not be what was meant. Each record has the warnings of its own run.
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
    setup: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    def to_dict(self) -> dict[str, Any]:
        """Return plain data that is strict JSON, in base units."""
        names = ("parameter", "target", "unit", "setting_unit", "metric", "confidence", "seed")
        return {
            **{name: getattr(self, name) for name in names},
            "node": self.node,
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


def _worst(results: Iterable[Verdict]) -> str:
    return max((item.verdict for item in results), key=(MET, UNDECIDED, VIOLATED).index)

"""What `check` returns, and its table."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

from slaq.estimation.estimate import Estimate
from slaq.estimation.theory.upper_bounds import is_bound
from slaq.planning.display import Table, once, show_amount, show_causes, show_question
from slaq.text import finite

MET, VIOLATED, UNDECIDED = "met", "violated", "undecided"
_FAR_OVER = -9  # a margin; from ten times the limit, a factor reads better than a percentage


@dataclass(frozen=True, kw_only=True)
class Verdict:
    """The verdict on one limit of an SLA: on a class's delay, jitter, mean delay or loss.

    Attributes
    ----------
    target : str
        The class.
    statistic : {"quantile", "jitter", "mean", "loss"}
    eps : float or None
        ``1 - p`` of a quantile or a jitter.
    limit : float
        What the SLA allows.
    verdict : {"met", "violated", "undecided"}
    estimate : Estimate or None
        The run that decided, or else the best one. None if the class is unstable or starved, or
        time ran out before its turn. That of a jitter is the quantile less `least_delay`, and has
        the metric ``"jitter"``.
    looks : int
        The number of independent runs.
    warnings : tuple of str
        Why there is no decision or no estimate, and whether the loss exceeds `eps`.
    loss : Estimate or None
        Beside a delay, which is that of delivered packets: the loss of a class that can lose any.
        It is rough, may not have converged, and has no part in the verdict.
    least_delay : float or None
        Of a jitter: the delay of the class's smallest packet if it never waits, links included.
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
    least_delay: float | None = None

    @property
    def p(self) -> float | None:
        """The level of a quantile or a jitter."""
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
            "least_delay": self.least_delay,
        }


@dataclass(frozen=True, kw_only=True, repr=False)
class Verdicts:
    """Whether a model meets its SLAs.

    Attributes
    ----------
    results : tuple of Verdict
        One for each limit in an SLA, in the order of the classes.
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
        """``"violated"`` if any result is, ``"met"`` if all are, and else ``"undecided"``."""
        return _worst(self.results)

    @property
    def classes(self) -> dict[str, str]:
        """The verdict of each class that has an SLA, by name."""
        names = dict.fromkeys(item.target for item in self.results)
        return {name: _worst(x for x in self.results if x.target == name) for name in names}

    @property
    def warnings(self) -> tuple[str, ...]:
        """The warnings of all results, and the notes."""
        return (*(f"{subject}: {text}" for subject, text in _warnings(self)), *self.notes)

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


def _worst(results: Iterable[Verdict]) -> str:
    return max((item.verdict for item in results), key=(MET, UNDECIDED, VIOLATED).index)


def verdicts_table(result: Verdicts) -> Table:
    warnings = [*once(_warnings(result)), *result.notes]
    return Table(_verdicts_title(result), verdicts_rows(result), warnings, result.setup)


def _warnings(result: Verdicts) -> Iterator[tuple[str, str]]:
    for item in result.results:
        subject = f"{item.target}, {show_question(item.statistic, item.eps)}"
        yield from ((subject, text) for text in item.warnings)


def _verdicts_title(result: Verdicts) -> str:
    if result.verdict == "undecided":
        return result.verdict
    return f"{result.verdict} at {100 * result.confidence:.10g}% confidence"


def verdicts_rows(result: Verdicts) -> list[list[str]]:
    rows = [["class", "SLA", "limit", "estimate", "interval", "margin", "method", "verdict"]]
    for item in result.results:
        cells, estimate = ["-", "", "", ""], item.estimate
        if estimate is not None:
            value, low, high = (
                show_amount(x, item.statistic, result.unit) for x in (estimate.value, *estimate.ci)
            )
            cells = [value, f"[{low}, {high}]", _show_margin(item.margin), estimate.method]
            if is_bound(estimate.warnings):
                cells[0], cells[2] = f"below {high}", ""
        limit = show_amount(item.limit, item.statistic, result.unit)
        question = show_question(item.statistic, item.eps, result.metric)
        rows.append([item.target, question, limit, *cells, item.verdict])
    if any(item.loss for item in result.results):
        losses = ["loss", *(_show_rough_loss(item.loss) for item in result.results)]
        rows = [[*row, loss] for row, loss in zip(rows, losses, strict=True)]
    if any(causes := [_show_causes(item, result) for item in result.results]):
        rows = [[*row, text] for row, text in zip(rows, ["cause", *causes], strict=True)]
    return rows


def _show_causes(item: Verdict, result: Verdicts) -> str:
    """Once for a class: beside its loss verdict, if it has one, or else its first."""
    results = [x for x in result.results if x.target == item.target]
    own = next((x for x in results if x.statistic == "loss"), results[0])
    loss = item.estimate if item.statistic == "loss" else item.loss
    return show_causes(loss.loss_causes) if loss and own is item else ""


def _show_rough_loss(loss: Estimate | None) -> str:
    if loss is None:
        return ""
    if loss.converged and not loss.warnings:
        return f"{loss.value:.2g}"
    if is_bound(loss.warnings):
        return f"below {loss.ci.high:.2g}"
    return f"[{loss.ci.low:.2g}, {loss.ci.high:.2g}]{'' if loss.converged else ' (not converged)'}"


def _show_margin(margin: float | None) -> str:
    if margin is None:
        return ""
    return f"{margin:+.2%}" if margin > _FAR_OVER else f"{1 - margin:.3g}x limit"

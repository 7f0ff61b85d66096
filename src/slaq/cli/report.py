"""The results of ``slaq run``, as a table or as JSON."""

from __future__ import annotations

import argparse
import math
from collections.abc import Iterator, Sequence
from typing import Any

from slaq.cli.findings import Answer, ClassResult, Finding
from slaq.cli.levels import Level
from slaq.cli.terminal import escape, format_json, format_table, format_warnings
from slaq.estimation.estimate import Estimate
from slaq.model.errors import StarvedError, UnstableError
from slaq.model.network import Model, Network
from slaq.model.units import format_time
from slaq.planning.display import once, show_amount, show_causes
from slaq.planning.dropping import loss_warnings
from slaq.planning.goals import Goal, sla_goals, strictest
from slaq.planning.outline import outline
from slaq.planning.remarks import level_remarks, remarks
from slaq.planning.session import side_of

_LOSS_KEYS = ("value", "ci", "method", "converged", "warnings")
_LISTS = {"quantile": "results", "jitter": "jitters", "mean": "means"}  # by statistic, in JSON
_SIDES = ("unclear", "within", "OVER")  # by the side of its limit that an interval lies on


def as_json(
    model: Model, levels: Sequence[Level], results: Sequence[ClassResult], goals: Sequence[Goal]
) -> str:
    """Return strict JSON, in base units."""
    document: dict[str, Any] = {"results": []}
    limits, common = strictest(goals), {level.eps for level in levels}
    rows = [(result, item) for result in results for item in result.listed]
    # The levels that all classes have come first, so that an SLA moves no record.
    for result, item in sorted(rows, key=lambda row: row[1].eps not in common):
        goal = limits.get((result.name, item.statistic, item.eps))
        record = _record(result, item) | {"sla": goal and goal.limit}
        document.setdefault(_LISTS[item.statistic], []).append(record)
    if any(map(model.can_drop, range(len(model.classes)))):
        document["losses"] = [
            {"class": item.name, **_essentials(item.loss), "loss_causes": item.causes}
            for item in results
            if item.loss is not None
        ]
    document |= {"setup": outline(model), "warnings": _remarks(model, levels, results)}
    return format_json(document)


def _essentials(answer: Answer) -> dict[str, Any]:
    if isinstance(answer, UnstableError):
        return dict(zip(_LOSS_KEYS, (None, [None, None], None, False, [str(answer)]), strict=True))
    details = answer.to_dict()
    return {key: details[key] for key in _LOSS_KEYS}


def _record(result: ClassResult, finding: Finding) -> dict[str, Any]:
    answer = finding.answer
    record = {
        "class": result.name,
        "p": finding.level and finding.level.p,
        **_essentials(answer),
        "eps": finding.eps,
        "load": result.load,
        "stable": isinstance(answer, Estimate),
    }
    if isinstance(answer, Estimate):
        details = answer.to_dict()
        for key in ("p", "eps", "target", "statistic", "delay"):  # Given above, or constant.
            del details[key]
        record.update(details)
    return record


def as_text(
    model: Model,
    levels: Sequence[Level],
    results: Sequence[ClassResult],
    goals: Sequence[Goal],
    args: argparse.Namespace,
) -> str:
    """Return a few lines about the model, the table, and the notes below it."""
    estimates = [estimate for result in results for estimate in result.estimates]
    simulated = [estimate for estimate in estimates if estimate.method != "exact"]
    setup = list(outline(model))
    interval = "error bounds"
    if simulated:
        interval = f"{100 * simulated[0].confidence:.10g}% interval"
        setup[0] += f", seed {simulated[0].seed}"
    metric = next((item.metric for item in estimates if item.metric), "delay")
    rows = [["class", "load", "p", metric, interval, "+/-", "method", "SLA"]]
    rows[0] += ["loss", interval, "cause", "loss SLA"]
    limits, unit = strictest(goals), "s" if model.has_units else None
    for result in results:
        loss = _loss_cells(result.loss)
        loss.append(_sla_cell(limits.get((result.name, "loss", None)), result.loss, unit))
        for item in result.listed:
            sla = _sla_cell(limits.get((result.name, item.statistic, item.eps)), item.answer, unit)
            cells = [item.label, *_delay_cells(item.answer), sla]
            rows.append([result.name, f"{result.load:#.3g}", *cells, *loss])
            loss = [""] * len(loss)  # Once for each class: it does not depend on the level.
    used = [i for i in range(len(rows[0])) if i < 7 or any(row[i] for row in rows[1:])]
    right = [place for place, column in enumerate(used) if column in (1, 3, 5, 8)]
    parts = [
        "\n".join(map(escape, setup)),
        format_table([[row[i] for i in used] for row in rows], right),
    ]
    notes = [escape(note) for result in results for note in _warmup(result)]
    if isinstance(model, Network):
        parts.append(_hops(model, results))
        notes = []  # Every run there has a warm-up.
    warnings = once(pair for result in results for pair in _warnings(result))
    notes.append(format_warnings([*warnings, *_remarks(model, levels, results)], args))
    return "\n\n".join(filter(None, [*parts, "\n".join(filter(None, notes))]))


def _remarks(model: Model, levels: Sequence[Level], results: Sequence[ClassResult]) -> list[str]:
    """Return the warnings that belong to no one estimate."""
    losses = {result.name: result.loss for result in results}
    dropped = dict.fromkeys(
        f"{goal.target}: {text}"
        for goal in sla_goals(model)
        if goal.statistic != "loss" and isinstance(loss := losses.get(goal.target), Estimate)
        for text in loss_warnings(loss, goal.eps)
    )
    return [*dropped, *remarks(model), *level_remarks(level.eps for level in levels)]


def _sla_cell(goal: Goal | None, answer: Answer | None, unit: str | None) -> str:
    if goal is None or answer is None:
        return ""
    return f"{show_amount(goal.limit, goal.statistic, unit)} {_SIDES[side_of(answer, goal.limit)]}"


def _hops(network: Network, results: Sequence[ClassResult]) -> str:
    """Return a table of where on its route each class queues, apart from the links' delays."""
    rows = []
    for result in results:
        hops = [network.hop(name) for name in network.routes[network.index(result.name)]]
        for item in result.listed:
            answer = item.answer
            shares = answer.queueing_shares if isinstance(answer, Estimate) else None
            if not (isinstance(answer, Estimate) and shares) or item.statistic == "jitter":
                continue
            links = {x.name: x.delay for x in hops if x.delay and answer.metric == "sojourn"}
            if len(shares) > 1 or links:
                write = format_time if answer.unit else "{:.5g}".format
                queueing = write(max(answer.value - math.fsum(links.values()), 0.0))
                parts = ", ".join(f"{name} {part:.0%}" for name, part in shares.items())
                fixed = ", ".join(f"{name} {write(delay)}" for name, delay in links.items())
                rows.append([result.name, item.label, queueing, parts, fixed])
    header = ["class", "p", "queueing", "shares of the delay without links"]
    header.append("fixed delays of links" if any(row[-1] for row in rows) else "")
    return format_table([header, *rows], right=(2,)) if rows else ""


def _delay_cells(answer: Answer) -> list[str]:
    if isinstance(answer, UnstableError):
        return ["starved" if isinstance(answer, StarvedError) else "unstable", "", "", ""]
    write = format_time if answer.unit else "{:.5g}".format
    low, high = answer.ci
    error = (high - low) / 2 / answer.value if answer.value > 0 else math.nan
    return [
        write(answer.value),
        f"[{write(low)}, {write(high)}]",
        "-" if not math.isfinite(error) else "<0.01%" if error < 1e-4 else f"{error:.2%}",
        answer.method + _doubt(answer),
    ]


def _loss_cells(answer: Answer | None) -> list[str]:
    if not isinstance(answer, Estimate):
        return ["" if answer is None else "unstable", "", ""]
    low, high = answer.ci
    return [
        f"{answer.value:.4g}",
        f"[{low:.4g}, {high:.4g}]{_doubt(answer)}",
        show_causes(answer.loss_causes),
    ]


def _doubt(estimate: Estimate) -> str:
    return "" if estimate.converged else " (not converged)"


def _warmup(result: ClassResult) -> Iterator[str]:
    longest = max((estimate.warmup for estimate in result.estimates), default=0)
    if longest:
        yield f"warm-up: {result.name}: {longest:,} arrivals"


def _warnings(result: ClassResult) -> Iterator[tuple[str, str]]:
    """Yield each of a class's warnings once, after all that it concerns."""
    labels: dict[str, list[str]] = {}
    for item in result.delays:  # also those that are only drawn
        if item.level and item.statistic == "quantile":  # A jitter has its quantile's warnings.
            for warning in _messages(item.answer):
                labels.setdefault(warning, []).append(item.label)
    for warning, concerned in labels.items():
        yield f"{result.name} at p = {', '.join(concerned)}", warning
    for item in result.findings:
        if item.level is None:
            yield from ((f"{item.statistic} of {result.name}", x) for x in _messages(item.answer))


def _messages(answer: Answer) -> tuple[str, ...]:
    return answer.warnings if isinstance(answer, Estimate) else (str(answer),)

"""The results of ``slaq run``, as a table or as JSON."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from slaq.cli.levels import Level
from slaq.cli.terminal import escape, format_json, format_table
from slaq.estimation.estimate import Estimate
from slaq.model.errors import StarvedError, UnstableError
from slaq.model.network import Model, Network
from slaq.model.units import format_time
from slaq.planning.display import show_causes
from slaq.planning.dropping import loss_warnings
from slaq.planning.goals import sla_goals
from slaq.planning.outline import outline
from slaq.planning.remarks import level_remarks, remarks

_Answer = Estimate | UnstableError
_LOSS_KEYS = ("value", "ci", "method", "converged", "warnings")


class ClassResult(NamedTuple):
    """One class's answers, or the reasons why it has none."""

    name: str
    load: float
    delays: Sequence[Estimate] | UnstableError  # One estimate for each level.
    loss: _Answer | None  # None for a class that cannot lose packets.

    @property
    def estimates(self) -> list[Estimate]:
        """Every answer that there is, the loss last."""
        delays = () if isinstance(self.delays, UnstableError) else self.delays
        return [item for item in (*delays, self.loss) if isinstance(item, Estimate)]

    @property
    def causes(self) -> dict[str, float] | None:
        """The share of each cause of the loss."""
        return self.loss.loss_causes if isinstance(self.loss, Estimate) else None

    def by_level(self, levels: Sequence[Level]) -> Iterator[tuple[Level, _Answer]]:
        """Pair each level with its answer."""
        if isinstance(self.delays, UnstableError):
            return zip(levels, [self.delays] * len(levels), strict=True)
        return zip(levels, self.delays, strict=True)


def as_json(model: Model, levels: Sequence[Level], results: Sequence[ClassResult]) -> str:
    """Return strict JSON, in base units."""
    document: dict[str, object] = {
        "results": [_record(item, *pair) for item in results for pair in item.by_level(levels)]
    }
    if any(map(model.can_drop, range(len(model.classes)))):
        document["losses"] = [
            {"class": item.name, **_essentials(item.loss), "loss_causes": item.causes}
            for item in results
            if item.loss is not None
        ]
    document |= {"setup": outline(model), "warnings": _remarks(model, levels, results)}
    return format_json(document)


def _essentials(answer: _Answer) -> dict[str, Any]:
    if isinstance(answer, UnstableError):
        return dict(zip(_LOSS_KEYS, (None, [None, None], None, False, [str(answer)]), strict=True))
    details = answer.to_dict()
    return {key: details[key] for key in _LOSS_KEYS}


def _record(result: ClassResult, level: Level, answer: _Answer) -> dict[str, Any]:
    record = {
        "class": result.name,
        "p": level.p,
        **_essentials(answer),
        "eps": level.eps,
        "load": result.load,
        "stable": isinstance(answer, Estimate),
    }
    if isinstance(answer, Estimate):
        details = answer.to_dict()
        for key in ("p", "eps", "target", "statistic", "delay"):  # Given above, or constant.
            del details[key]
        record.update(details)
    return record


def as_text(model: Model, levels: Sequence[Level], results: Sequence[ClassResult]) -> str:
    """Return a few lines about the model, the table, and the notes below it."""
    estimates = [estimate for result in results for estimate in result.estimates]
    simulated = [estimate for estimate in estimates if estimate.method != "exact"]
    setup = list(outline(model))
    interval = "error bounds"
    if simulated:
        interval = f"{100 * simulated[0].confidence:.10g}% interval"
        setup[0] += f", seed {simulated[0].seed}"
    metric = next((item.metric for item in estimates if item.metric), "delay")
    rows = [["class", "load", "p", metric, interval, "+/-", "method"]]
    lossy = any(result.loss is not None for result in results)
    if lossy:
        rows[0] += ["loss", interval, "cause" if any(result.causes for result in results) else ""]
    for result in results:
        loss = _loss_cells(result.loss)
        for level, answer in result.by_level(levels):
            row = [result.name, f"{result.load:#.3g}", level.label, *_delay_cells(answer)]
            rows.append(row + loss if lossy else row)
            loss = _loss_cells(None)  # Once for each class: it does not depend on the level.
    notes = [note for result in results for note in _warmup(result)]
    if isinstance(model, Network):  # Every run there has one.
        notes = []
    notes += [note for result in results for note in _warnings(result, levels)]
    notes += [f"warning: {text}" for text in _remarks(model, levels, results)]
    parts = ["\n".join(map(escape, setup)), format_table(rows, right=(1, 3, 5, 7))]
    if isinstance(model, Network):
        parts.append(_hops(model, levels, results))
    return "\n\n".join(filter(None, [*parts, "\n".join(map(escape, notes))]))


def _remarks(model: Model, levels: Sequence[Level], results: Sequence[ClassResult]) -> list[str]:
    """Return the warnings that belong to no one estimate."""
    losses = {result.name: result.loss for result in results}
    dropped = [
        f"{goal.target}: {text}"
        for goal in sla_goals(model)
        if goal.eps is not None and isinstance(loss := losses.get(goal.target), Estimate)
        for text in loss_warnings(loss, goal.eps)
    ]
    return [*dropped, *remarks(model), *level_remarks(level.eps for level in levels)]


def _hops(network: Network, levels: Sequence[Level], results: Sequence[ClassResult]) -> str:
    """Return a table of where on its route each class queues, apart from the links' delays."""
    rows = []
    for result in results:
        hops = [network.hop(name) for name in network.routes[network.index(result.name)]]
        for level, answer in result.by_level(levels):
            if not isinstance(answer, Estimate) or not (shares := answer.queueing_shares):
                continue
            links = {x.name: x.delay for x in hops if x.delay and answer.metric == "sojourn"}
            if len(shares) > 1 or links:
                write = format_time if answer.unit else "{:.5g}".format
                queueing = write(max(answer.value - math.fsum(links.values()), 0.0))
                parts = ", ".join(f"{name} {part:.0%}" for name, part in shares.items())
                fixed = ", ".join(f"{name} {write(delay)}" for name, delay in links.items())
                rows.append([result.name, level.label, queueing, parts, fixed])
    header = ["class", "p", "queueing", "shares of the delay without links"]
    header.append("fixed delays of links" if any(row[-1] for row in rows) else "")
    return format_table([header, *rows], right=(2,)) if rows else ""


def _delay_cells(answer: _Answer) -> list[str]:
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


def _loss_cells(answer: _Answer | None) -> list[str]:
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


def _warnings(result: ClassResult, levels: Sequence[Level]) -> Iterator[str]:
    """Yield each of a class's warnings once, with the levels that it concerns."""
    labels: dict[str, list[str]] = {}
    for level, answer in result.by_level(levels):
        for warning in _messages(answer):
            labels.setdefault(warning, []).append(level.label)
    for warning, concerned in labels.items():
        yield f"warning: {result.name} at p = {', '.join(concerned)}: {warning}"
    if result.loss is not None:
        yield from (f"warning: loss of {result.name}: {text}" for text in _messages(result.loss))


def _messages(answer: _Answer) -> tuple[str, ...]:
    return answer.warnings if isinstance(answer, Estimate) else (str(answer),)

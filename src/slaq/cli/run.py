"""Print each class's delay quantiles, with confidence intervals."""

from __future__ import annotations

import argparse
import json
import math
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import slaq
from slaq.cli import options
from slaq.cli.levels import Level, from_eps, from_p
from slaq.cli.terminal import ProgressBar, escape, format_table
from slaq.estimation.estimate import Estimate
from slaq.model.errors import UnstableError
from slaq.model.node import Node
from slaq.model.units import format_time

_DEFAULT_LEVELS = (from_p("0.999"), from_p("0.99999"))


class _Row(NamedTuple):
    name: str
    load: float
    level: Level
    estimate: Estimate | None  # None for an unstable class.
    warnings: tuple[str, ...]


def configure(parser: argparse.ArgumentParser) -> None:
    # FILE comes first, since the options that take lists would swallow it.
    parser.usage = "%(prog)s FILE [options]"
    options.add_scenario(parser)
    add = partial(parser.add_argument, nargs="+", action="extend")
    add("--p", dest="levels", type=from_p, metavar="P", help="levels (default 0.999 0.99999)")
    add("--eps", dest="levels", type=from_eps, metavar="E", help="levels as 1 - p, such as 1e-9")
    add("--class", dest="names", metavar="NAME", help="classes to report (default: all)")
    parser.add_argument("--json", action="store_true", help="print strict JSON, in base units")
    options.add_estimation(parser)


def execute(args: argparse.Namespace) -> int:
    node = options.read_scenario(args.file)
    names = args.names or [item.name for item in node.classes]
    indices = [node.index(name) for name in dict.fromkeys(names)]
    levels = list({level.eps: level for level in args.levels or _DEFAULT_LEVELS}.values())
    rows = list(_estimate(node, indices, levels, options.estimation_keywords(args)))
    estimates = [row.estimate for row in rows if row.estimate is not None]
    if not estimates:
        raise UnstableError(rows[0].warnings[0])
    if args.json:
        print(json.dumps({"results": list(map(_record, rows))}, indent=2, allow_nan=False))
    else:
        print(_report(node, rows, estimates))
    return 0


def _estimate(
    node: Node, indices: Sequence[int], levels: Sequence[Level], keywords: dict[str, Any]
) -> Iterator[_Row]:
    eps = [level.eps for level in levels]
    with ProgressBar(len(indices)) as bar:
        for step, index in enumerate(indices):
            name, load = node.classes[index].name, node.loads[index]
            progress = partial(bar.update, step, name)
            progress(0.0)
            try:
                estimates = slaq.quantile(node, name, eps=eps, progress=progress, **keywords)
            except UnstableError as error:
                yield from (_Row(name, load, level, None, (str(error),)) for level in levels)
            else:
                for level, estimate in zip(levels, estimates, strict=True):
                    yield _Row(name, load, level, estimate, estimate.warnings)


def _record(row: _Row) -> dict[str, Any]:
    record = {
        "class": row.name,
        "p": row.level.p,
        "value": None,
        "ci": [None, None],
        "method": None,
        "converged": False,
        "warnings": list(row.warnings),
        "eps": row.level.eps,
        "load": row.load,
        "stable": row.estimate is not None,
    }
    if row.estimate is not None:
        details = row.estimate.to_dict()
        for key in ("p", "eps", "target", "statistic", "delay"):  # Given above, or constant.
            del details[key]
        record.update(details)
    return record


def _report(node: Node, rows: Sequence[_Row], estimates: Sequence[Estimate]) -> str:
    simulated = [estimate for estimate in estimates if estimate.method != "exact"]
    facts = [f"scheduler {node.scheduler}", f"total load {math.fsum(node.loads):.4g}"]
    if node.rate is not None:
        facts.insert(0, f"rate {node.rate}")
    interval = "error bounds"
    if simulated:
        interval = f"{100 * simulated[0].confidence:.10g}% interval"
        facts.append(f"seed {simulated[0].seed}")
    header = ("class", "load", "p", estimates[0].metric, interval, "+/-", "method")
    table = format_table([header, *map(_cells, rows)], right=(1, 3, 5))
    return "\n\n".join(filter(None, [", ".join(facts), table, "\n".join(_warnings(rows))]))


def _cells(row: _Row) -> tuple[str, ...]:
    question = (row.name, f"{row.load:#.3g}", row.level.label)
    estimate = row.estimate
    if estimate is None:
        return (*question, "unstable", "", "", "")
    show = format_time if estimate.unit else "{:.5g}".format
    low, high = estimate.ci
    error = (high - low) / 2 / estimate.value if estimate.value > 0 else math.nan
    return (
        *question,
        show(estimate.value),
        f"[{show(low)}, {show(high)}]",
        "-" if not math.isfinite(error) else "<0.01%" if error < 1e-4 else f"{error:.2%}",
        estimate.method + ("" if estimate.converged else " (not converged)"),
    )


def _warnings(rows: Sequence[_Row]) -> Iterator[str]:
    """Yield each class's warnings once, with the levels that they concern."""
    labels: dict[tuple[str, str], list[str]] = {}
    for row in rows:
        for warning in row.warnings:
            labels.setdefault((row.name, warning), []).append(row.level.label)
    for (name, warning), levels in labels.items():
        yield escape(f"warning: {name} at p = {', '.join(levels)}: {warning}")

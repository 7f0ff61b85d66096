"""Write a scenario file from a trace, and compare its delays with the trace's own."""

from __future__ import annotations

import argparse
from collections.abc import Sequence
from typing import Any

from slaq.cli import options
from slaq.cli.flags import flag
from slaq.cli.levels import Level
from slaq.cli.terminal import escape, format_json, format_table, format_warnings, tell
from slaq.cli.traces import add_trace, levels_of, trace_keywords
from slaq.fitting import Fit, fit
from slaq.fitting.comparison import Comparison
from slaq.fitting.fitted import link_rate
from slaq.fitting.size_table import fit_size_table
from slaq.io import read_trace
from slaq.io.output import check_output, write_whole
from slaq.io.records import UNCLASSIFIED
from slaq.model.errors import ModelError
from slaq.model.schedulers import SCHEDULERS, either
from slaq.model.traffic import TrafficClass
from slaq.model.units import format_time
from slaq.text import finite

_ESTIMATION = ("rtol", "max_time", "workers", "seed")


def configure(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s TRACE -o FILE --rate R [options]"
    add = parser.add_argument
    add("-o", "--output", required=True, metavar="FILE", help="the scenario file to write")
    add("--rate", required=True, metavar="R", help="the port's rate, such as 1Gbps")
    add("--scheduler", metavar="S", help=either(SCHEDULERS).replace("fifo", "fifo (default)", 1))
    add_trace(parser)
    add = parser.add_argument_group("a table of sizes in place of a trace").add_argument
    add("--arrivals", metavar="A", help="the rate of Poisson arrivals, such as 400Mbps or 5kpps")
    add("--interpolate", action="store_true", help="spread sizes evenly between the rows")
    add = parser.add_argument_group("the model's quantiles").add_argument
    add("--rtol", type=float, metavar="R", help="their relative half-width (default 0.02)")
    add("--max-time", type=float, metavar="S", help="seconds per class (default 10)")
    add("--workers", type=options.count, metavar="N", help="threads (default: all cores)")
    add("--seed", type=options.seed, metavar="N", help="repeat a run (default: a fresh seed)")


def execute(args: argparse.Namespace) -> int:
    check_output(args.output, [args.trace])
    link_rate(args.rate)  # Before a long read.
    levels = levels_of(args)
    result = _from_trace(args, levels) if args.arrivals is None else _from_sizes(args)
    write_whole(args.output, result.text, [args.trace])
    if args.json:
        records = [_record(row) for row in result.quantiles]
        document = {"file": args.output, "results": records, "warnings": result.warnings}
        print(format_json(document))
    else:
        print(_text(result, levels, args))
    return 0


def _from_trace(args: argparse.Namespace, levels: Sequence[Level]) -> Fit:
    if args.interpolate:
        raise ModelError("--interpolate is for a table of sizes; give --arrivals too")
    keywords = options.estimation_keywords(args)
    if args.scheduler is not None:
        keywords["scheduler"] = args.scheduler
    eps = [level.eps for level in levels]
    trace = read_trace(args.trace, **trace_keywords(args))
    return fit(trace, rate=args.rate, eps=eps, **keywords)


def _from_sizes(args: argparse.Namespace) -> Fit:
    if args.map or args.levels or args.scheduler:
        raise ModelError("--map, --p, --eps and --scheduler are for a trace, not for --arrivals")
    if readers := [name for name in trace_keywords(args) if name not in ("classes", "overhead")]:
        raise ModelError(f"{', '.join(map(flag, readers))}: for a trace, not for --arrivals")
    if idle := [name for name in _ESTIMATION if getattr(args, name) is not None]:
        flags = ", ".join(map(flag, idle))
        tell(f"warning: ignoring {flags}: with --arrivals, no quantiles are estimated")
    return fit_size_table(
        args.trace,
        name=args.one_class or UNCLASSIFIED,
        rate=args.rate,
        arrivals=args.arrivals,
        overhead=0 if args.overhead is None else args.overhead,
        interpolate=args.interpolate,
    )


def _record(row: Comparison) -> dict[str, Any]:
    model = row.model
    return {
        "class": row.name,
        "p": row.p,
        "eps": row.eps,
        "model": finite(model.value) if model else None,
        "ci": [finite(model.ci.low), finite(model.ci.high)] if model else [None, None],
        "converged": bool(model and model.converged),
        "seed": model.seed if model else None,
        "replay": row.replay,
        "ratio": finite(row.ratio),
    }


def _source(item: TrafficClass) -> str:
    keys = [f"{key} {n}" for key, n in (("count", item.count), ("batch", item.batch)) if n > 1]
    return ", ".join([type(item.arrivals).__name__, *keys])


def _text(result: Fit, levels: Sequence[Level], args: argparse.Namespace) -> str:
    node, labels = result.model, {level.eps: level.label for level in levels}
    rows = [["class", "arrivals", "load", "p", "model", "replay", "model/replay"]]
    for item, load in zip(node.classes, node.loads, strict=True):
        lead = [item.name, _source(item), f"{load:.3g}"]
        for row in (row for row in result.quantiles if row.name == item.name):
            model = format_time(row.model.value) if row.model else "unstable"
            model += "?" if row.model and not row.model.converged else ""
            replay = "-" if row.replay is None else format_time(row.replay)
            ratio = "-" if row.ratio is None else f"{row.ratio:.2f}"
            rows.append([*lead, labels[row.eps], model, replay, ratio])
            lead = [""] * 3
    lines = [f"Wrote {escape(args.output)}: load {sum(node.loads):.3g} at {node.rate}"]
    if result.quantiles:
        lines += ["", format_table(rows, (2, 4, 5, 6))]
    if any(row.model and not row.model.converged for row in result.quantiles):
        lines += ["", "?: the model's run did not converge"]
    if result.warnings:
        lines += ["", format_warnings(result.warnings, args)]
    return "\n".join(lines)

"""Find the least rate, buffer or bucket, or the most traffic or flows, that meets every SLA."""

from __future__ import annotations

import argparse

from slaq.cli import options, plans
from slaq.cli.plotting import check_plot
from slaq.cli.terminal import ProgressBar, tell
from slaq.planning.parameter import SIZED
from slaq.planning.results.sizing import sizing_table
from slaq.planning.results.verdicts import verdicts_table
from slaq.planning.sizing import size_and_curves


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--vary", default="rate", metavar="WHAT", help=f"{', '.join(SIZED)} (default: rate)")
    plans.add_owners(parser, "--of", "--class")
    add("--unit", help="of the buffer: packets or bytes (default: as in the file, else packets)")
    plans.add_shared(parser, seconds=300)


def execute(args: argparse.Namespace) -> int:
    model, keywords = options.read_scenario(args.file), options.estimation_keywords(args)
    check_plot(args, [args.file])
    with ProgressBar("size") as progress:
        varied = args.vary, args.node, args.target, args.queue, args.unit
        result, curves = size_and_curves(
            model, *varied, args.plot is not None, progress=progress, **keywords
        )
    table = sizing_table(result)
    title = table.title
    if result.verdicts is not None:
        title += f"; SLAs {verdicts_table(result.verdicts).title}"
    plans.show(args, result, table, title, result.seed if result.packets else None)
    if args.plot is not None and result.model and result.verdicts:
        plans.plot_verdicts(args, result.model, result.verdicts, curves, keywords, table.title)
    elif args.plot is not None:
        tell("no picture was written: there is no value to draw the model at")
    return 0 if result.converged else 1 if result.status in ("impossible", "unbounded") else 3

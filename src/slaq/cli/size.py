"""Find the least link rate or buffer, or the most traffic, that meets every SLA."""

from __future__ import annotations

import argparse

import slaq
from slaq.cli import options, plans
from slaq.cli.plotting import check_plot
from slaq.cli.terminal import ProgressBar
from slaq.planning.results.sizing import sizing_table
from slaq.planning.results.verdicts import verdicts_table


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--vary", default="rate", metavar="WHAT", help="rate (default), traffic or buffer")
    add("--node", metavar="NAME", help="in a network, the node that varies (default: all)")
    add("--of", dest="target", metavar="NAME", help="the class whose traffic or own buffer varies")
    add("--unit", help="of the buffer: packets or bytes (default: as in the file, else packets)")
    plans.add_shared(parser, seconds=300)


def execute(args: argparse.Namespace) -> int:
    model, keywords = options.read_scenario(args.file), options.estimation_keywords(args)
    check_plot(args, [args.file])
    with ProgressBar("size") as progress:
        result = slaq.size(
            model,
            args.vary,
            node=args.node,
            target=args.target,
            unit=args.unit,
            progress=progress,
            **keywords,
        )
    table = sizing_table(result)
    title = table.title
    if result.verdicts is not None:
        title += f"; SLAs {verdicts_table(result.verdicts).title}"
    plans.show(args, result, table, title, result.seed if result.packets else None)
    plans.plot_tails(args, result.model, keywords)
    return 0 if result.converged else 1 if result.status in ("impossible", "unbounded") else 3

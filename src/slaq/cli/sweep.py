"""Tabulate delays and losses as the load, the scheduler or another setting varies."""

from __future__ import annotations

import argparse
import os
from functools import partial
from typing import TYPE_CHECKING

import slaq
from slaq.cli import options, plans
from slaq.cli.levels import add_levels
from slaq.cli.plotting import check_plot, heading, save_plot
from slaq.cli.terminal import ProgressBar
from slaq.io.output import check_output, write_whole
from slaq.model.errors import ModelError
from slaq.planning.results.sweep import Sweep, sweep_table
from slaq.planning.sweeping import SWEPT
from slaq.plot import sweep as draw_sweep
from slaq.plot.axes import set_title

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def configure(parser: argparse.ArgumentParser) -> None:
    # FILE comes first, since the options that take lists would swallow it.
    parser.usage = "%(prog)s FILE --vary WHAT --values V [V ...] [options]"
    add = parser.add_argument
    several = partial(add, nargs="+", action="extend")
    add("--vary", required=True, metavar="WHAT", help=", ".join(SWEPT))
    several(
        "--values", required=True, metavar="V", help="such as 0.5 0.7, 50%% 70%%, or 1Gbps 2Gbps"
    )
    plans.add_owners(parser, "--of")
    several("--class", dest="names", metavar="NAME", help="classes to report (default: all)")
    add_levels(parser, "default: each SLA's, else 0.99999")
    add("--rtol", type=float, metavar="R", help="a quantile's relative half-width (default 0.01)")
    add("--csv", metavar="FILE", help="also write the records as CSV")
    plans.add_shared(parser, seconds=300)


def execute(args: argparse.Namespace) -> int:
    model, inputs = options.read_scenario(args.file), [args.file]
    check_plot(args, inputs)
    if args.csv is not None:
        check_output(args.csv, inputs)
        if args.plot is not None and os.path.realpath(args.plot) == os.path.realpath(args.csv):
            raise ModelError("--csv and --plot name the same file; give each its own")
    with ProgressBar("sweep") as progress:
        result = slaq.sweep(
            model,
            args.vary,
            args.values,
            node=args.node,
            target=args.target,
            queue=args.queue,
            classes=args.names,
            eps=args.levels and [level.eps for level in args.levels],
            progress=progress,
            **options.estimation_keywords(args),
        )
    if args.csv is not None:
        write_whole(args.csv, result.to_csv(), inputs)
    is_simulated = any(record["method"] not in (None, "exact") for record in result.records)
    table, seed = sweep_table(result), result.seed if is_simulated else None
    plans.show(args, result, table, f"sweep of {table.title}", seed)
    save_plot(args, partial(_draw, result, heading(args)), inputs)
    return 0


def _draw(result: Sweep, name: str, ax: Axes) -> None:
    set_title(ax, f"{name}, as given:", result.setup[0])
    draw_sweep(result, ax)

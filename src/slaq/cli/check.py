"""Decide whether each class meets its SLA. Exit status: 0 met, 1 violated, 3 undecided."""

from __future__ import annotations

import argparse

from slaq.cli import options, plans
from slaq.cli.plotting import check_plot
from slaq.cli.terminal import ProgressBar
from slaq.planning.checking import check_and_curves
from slaq.planning.results.verdicts import verdicts_table

_STATUS = {"met": 0, "violated": 1, "undecided": 3}


def configure(parser: argparse.ArgumentParser) -> None:
    plans.add_shared(parser, seconds=60)


def execute(args: argparse.Namespace) -> int:
    model, keywords = options.read_scenario(args.file), options.estimation_keywords(args)
    check_plot(args, [args.file])
    with ProgressBar("check") as progress:
        result, curves = check_and_curves(
            model, args.plot is not None, progress=progress, **keywords
        )
    is_simulated = result.packets or any(item.loss and item.loss.packets for item in result.results)
    table, seed = verdicts_table(result), result.seed if is_simulated else None
    plans.show(args, result, table, f"SLAs {table.title}", seed)
    if args.plot is not None:
        plans.plot_verdicts(args, model, result, curves, keywords, f"SLAs {table.title}")
    return _STATUS[result.verdict]

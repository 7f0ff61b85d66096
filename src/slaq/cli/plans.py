"""What the commands check, size and sweep have in common."""

from __future__ import annotations

import argparse
from typing import Any

from slaq.cli import options
from slaq.cli.plotting import add_plot_option, save_plot
from slaq.cli.terminal import escape, format_json, format_table, tell
from slaq.model.errors import UnstableError
from slaq.model.network import Model
from slaq.planning.display import Table
from slaq.planning.results import Sizing, Sweep, Verdicts
from slaq.plot import tails


def add_shared(parser: argparse.ArgumentParser, seconds: int) -> None:
    """Add the scenario, the forms of output and the options of the runs."""
    options.add_scenario(parser)
    options.add_json(parser)
    add_plot_option(parser)
    options.add_estimation(parser, budget=seconds)


def add_owners(parser: argparse.ArgumentParser, *class_flags: str) -> None:
    """Add the options that say whose setting varies."""
    add = parser.add_argument
    add(*class_flags, dest="target", metavar="NAME", help="the class whose setting varies")
    add("--queue", metavar="NAME", help="the queue whose buffer or shaper varies")
    add("--node", metavar="NAME", help="in a network, the node that varies (default: all)")


def show(
    args: argparse.Namespace,
    result: Verdicts | Sizing | Sweep,
    table: Table,
    title: str,
    seed: int | None,
) -> None:
    """Print a result as JSON, or as its table under `title`."""
    if args.json:
        print(format_json(result.to_dict()), flush=True)
        return
    title = title if seed is None else f"{title}, seed {seed}"
    head = "\n".join(map(escape, [title, *table.setup]))
    notes = "\n".join(escape(f"warning: {text}") for text in table.warnings)
    print("\n\n".join(filter(None, [head, format_table(table.rows), notes])), flush=True)


def plot_tails(args: argparse.Namespace, model: Model | None, keywords: dict[str, Any]) -> None:
    """Save the picture, if one was asked for. Having nothing to draw changes no verdict."""
    reason = "there is no value to draw the model at"
    try:
        if model is not None:
            save_plot(args, lambda ax: tails(model, ax, **keywords), [args.file])
            return
    except UnstableError as error:
        reason = str(error)
    if args.plot is not None:
        tell(f"no picture was written: {reason}")

"""What the commands check, size and sweep have in common."""

from __future__ import annotations

import argparse
from collections.abc import Mapping
from typing import Any, cast

from slaq.cli import options
from slaq.cli.plotting import add_plot_option, heading, save_plot
from slaq.cli.terminal import ProgressBar, escape, format_json, format_table, format_warnings, tell
from slaq.estimation.curve import TailCurve
from slaq.estimation.question import Keywords
from slaq.model.errors import UnstableError
from slaq.model.network import Model
from slaq.planning.curves import quantiles_and_curve
from slaq.planning.display import Table
from slaq.planning.goals import levels_of, sla_goals
from slaq.planning.results import MET, VIOLATED, Sizing, Sweep, Verdicts
from slaq.planning.session import ROUGH_RTOL
from slaq.plot.curves import draw_tails

_DEPTH = 1e-3  # Of the curve of a class whose SLAs have no level.
_SECONDS = 60  # For all the curves that take runs of their own, without --max-time.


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
    notes = format_warnings(table.warnings, args)
    print("\n\n".join(filter(None, [head, format_table(table.rows), notes])), flush=True)


def plot_verdicts(
    args: argparse.Namespace,
    model: Model,
    verdicts: Verdicts,
    known: Mapping[str, TailCurve],
    keywords: dict[str, Any],
    title: str,
) -> None:
    """Save a picture of the verdicts, with rough runs for the curves that are not `known`."""
    goals = sla_goals(model, verdicts.metric)
    curves: dict[str, TailCurve | None] = {x.name: known.get(x.name) for x in model.classes}
    levels = {name: levels_of(goals, name) or [_DEPTH] for name in curves}
    missing, reason = [name for name in curves if name not in known], ""
    seconds = keywords.get("max_time", _SECONDS) / max(len(missing), 1)
    rough = cast(Keywords, keywords | {"rtol": ROUGH_RTOL["quantile"], "max_time": seconds})
    if keywords.get("method", "").strip().lower() in ("exact", "switching"):
        rough["method"] = "auto"  # Those may not apply to a class that had no verdict.
    with ProgressBar("picture") as progress:
        for done, name in enumerate(missing):
            progress(done / len(missing))
            try:
                curves[name] = quantiles_and_curve(model, name, levels[name], rough)[1]
            except UnstableError as error:
                reason = reason or str(error)
    if not any(curves.values()):  # Having nothing to draw changes no verdict.
        tell(f"no picture was written: {reason}")
        return
    sides = {
        goal: (item.verdict == MET) - (item.verdict == VIOLATED)
        for goal, item in zip(goals, verdicts.results, strict=True)
    }
    depth, title = min(map(min, levels.values())), f"{heading(args)}: {title}"
    save_plot(args, lambda ax: draw_tails(ax, model, curves, sides, depth, title), [args.file])

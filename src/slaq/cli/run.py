"""Print each class's delay quantiles and loss, with confidence intervals."""

from __future__ import annotations

import argparse
from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import slaq
from slaq.cli import options
from slaq.cli.levels import Level, add_levels, distinct, from_p
from slaq.cli.plotting import add_plot_option, check_plot, save_plot
from slaq.cli.report import ClassResult, as_json, as_text
from slaq.cli.terminal import ProgressBar
from slaq.estimation.estimate import Estimate
from slaq.model.errors import UnstableError
from slaq.model.network import Model
from slaq.planning.concurrency import Report, run_concurrently
from slaq.plot.curves import sla_depth, tails

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DEFAULT_LEVELS = (from_p("0.999"), from_p("0.99999"))


def configure(parser: argparse.ArgumentParser) -> None:
    # FILE comes first, since the options that take lists would swallow it.
    parser.usage = "%(prog)s FILE [options]"
    options.add_scenario(parser)
    add_levels(parser, "default 0.999 0.99999")
    add = partial(parser.add_argument, nargs="+", action="extend")
    add("--class", dest="names", metavar="NAME", help="classes to report (default: all)")
    options.add_json(parser)
    add_plot_option(parser)
    options.add_estimation(parser)


def execute(args: argparse.Namespace) -> int:
    model = options.read_scenario(args.file)
    names = args.names or [item.name for item in model.classes]
    indices = [model.index(name) for name in dict.fromkeys(names)]
    levels = distinct(args.levels or _DEFAULT_LEVELS)
    keywords = options.estimation_keywords(args)
    check_plot(args, [args.file])
    results = _estimate(model, indices, levels, keywords)
    if not any(result.estimates for result in results):
        raise UnstableError(str(results[0].delays))
    print((as_json if args.json else as_text)(model, levels, results), flush=True)
    save_plot(args, partial(_draw, model, names, levels, keywords), [args.file])
    return 0


def _draw(
    model: Model, names: Sequence[str], levels: Sequence[Level], keywords: dict[str, Any], ax: Axes
) -> None:
    depth = min(sla_depth(model, names, 1e-2), *(level.eps for level in levels))
    with ProgressBar("picture") as progress:
        tails(model, ax, classes=names, eps=depth, progress=progress, **keywords)


def _estimate(
    model: Model, indices: Sequence[int], levels: Sequence[Level], keywords: dict[str, Any]
) -> list[ClassResult]:
    names = [model.classes[index].name for index in indices]
    lossy = [name for name, index in zip(names, indices, strict=True) if model.can_drop(index)]
    eps = [level.eps for level in levels]
    jobs: list[Callable[[Report], Any]] = [partial(_delays, model, x, eps, keywords) for x in names]
    jobs += [partial(_loss, model, name, keywords) for name in lossy]
    with ProgressBar("run") as progress:
        answers = run_concurrently(jobs, keywords.get("executor"), progress)
    losses = dict(zip(lossy, answers[len(names) :], strict=True))
    return [
        ClassResult(name, model.loads[index], delays, losses.get(name))
        for name, index, delays in zip(names, indices, answers, strict=False)
    ]


def _delays(
    model: Model, name: str, eps: Sequence[float], keywords: dict[str, Any], progress: Report
) -> Sequence[Estimate] | UnstableError:
    try:
        estimates: Sequence[Estimate] = slaq.quantile(
            model, name, eps=eps, progress=progress, **keywords
        )
    except UnstableError as error:
        return error
    return estimates


def _loss(
    model: Model, name: str, keywords: dict[str, Any], progress: Report
) -> Estimate | UnstableError:
    # A tolerance that suits a delay would cost far more on a small probability.
    keywords = {key: value for key, value in keywords.items() if key != "rtol"}
    if keywords.get("method", "").strip().lower() == "switching":  # It estimates delays only.
        keywords["method"] = "auto"
    try:
        return slaq.loss(model, name, progress=progress, **keywords)
    except UnstableError as error:
        return error

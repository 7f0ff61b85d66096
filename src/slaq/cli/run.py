"""Print each class's delay quantiles and loss, with confidence intervals."""

from __future__ import annotations

import argparse
from collections.abc import Callable, Sequence
from decimal import Decimal
from functools import partial
from typing import TYPE_CHECKING, Any, cast

import slaq
from slaq.cli import options
from slaq.cli.findings import Answer, ClassResult, Finding
from slaq.cli.levels import Level, add_levels, distinct, from_p
from slaq.cli.plotting import add_plot_option, check_plot, heading, save_plot
from slaq.cli.report import as_json, as_text
from slaq.cli.terminal import ProgressBar, tell
from slaq.estimation.arguments import metric_of
from slaq.estimation.curve import TailCurve
from slaq.estimation.estimate import Estimate
from slaq.estimation.question import Keywords
from slaq.model.errors import UnstableError
from slaq.model.network import Model
from slaq.planning.concurrency import Report, run_concurrently
from slaq.planning.curves import quantiles_and_curve
from slaq.planning.display import show_level
from slaq.planning.goals import Goal, jitter_levels, levels_of, sla_goals
from slaq.planning.jitter import as_jitter, least_delay
from slaq.planning.session import side_of
from slaq.plot.curves import draw_tails

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DEFAULT_LEVELS = (from_p("0.999"), from_p("0.99999"))


def configure(parser: argparse.ArgumentParser) -> None:
    # FILE comes first, since the options that take lists would swallow it.
    parser.usage = "%(prog)s FILE [options]"
    options.add_scenario(parser)
    add_levels(parser, "default: 0.999, 0.99999 and those of the class's SLAs")
    add = partial(parser.add_argument, nargs="+", action="extend")
    add("--class", dest="names", metavar="NAME", help="classes to report (default: all)")
    options.add_json(parser)
    add_plot_option(parser)
    options.add_estimation(parser)


def execute(args: argparse.Namespace) -> int:
    model = options.read_scenario(args.file)
    names = list(dict.fromkeys(args.names or [item.name for item in model.classes]))
    indices = [model.index(name) for name in names]
    levels = distinct(args.levels or _DEFAULT_LEVELS)
    keywords = options.estimation_keywords(args)
    check_plot(args, [args.file])
    goals = [goal for goal in sla_goals(model) if goal.target in names]
    jobs: list[Callable[[Report], Any]] = [
        partial(_delays, model, name, levels, goals, args, keywords) for name in names
    ]
    lossy = [name for name, index in zip(names, indices, strict=True) if model.can_drop(index)]
    jobs += [partial(_loss, model, name, keywords) for name in lossy]
    with ProgressBar("run") as progress:
        answers = run_concurrently(jobs, keywords.get("executor"), progress)
    losses = dict(zip(lossy, answers[len(names) :], strict=True))
    if metric_of(cast(Keywords, keywords)) != "sojourn":  # SLAs bound the sojourn.
        goals = [goal for goal in goals if goal.statistic == "loss"]
    results = [
        ClassResult(name, model.loads[index], delays, losses.get(name), curve)
        for name, index, (delays, curve) in zip(names, indices, answers, strict=False)
    ]
    if not any(result.estimates for result in results):
        raise UnstableError(str(results[0].delays[0].answer))
    if args.json:
        print(as_json(model, levels, results, goals), flush=True)
    else:
        print(as_text(model, levels, results, goals, args), flush=True)
    if any(result.curve for result in results):
        save_plot(args, partial(_draw, model, results, goals, heading(args)), [args.file])
    elif args.plot is not None:
        tell(f"no picture was written: {results[0].delays[0].answer}")
    return 0


def _delays(
    model: Model,
    name: str,
    asked: Sequence[Level],
    goals: Sequence[Goal],
    args: argparse.Namespace,
    keywords: dict[str, Any],
    progress: Report,
) -> tuple[list[Finding], TailCurve | None]:
    """Return a class's quantiles, what else its SLAs limit, and for a picture its curve."""
    goals = [goal for goal in goals if goal.target == name]
    known, is_drawn = [level.eps for level in asked], args.plot is not None
    levels = list(asked)
    if is_drawn or not args.levels:  # A picture always shows the SLAs.
        levels += (_level(eps) for eps in levels_of(goals, name) if eps not in known)
    if not args.levels:
        levels.sort(key=lambda level: -level.eps)
    eps, own = [level.eps for level in levels], cast(Keywords, {**keywords, "progress": progress})
    answers, curve = _quantiles(model, name, eps, own, is_drawn)
    found = [
        Finding("quantile", level, answer, is_listed=not args.levels or level.eps in known)
        for level, answer in zip(levels, answers, strict=True)
    ]
    jitters = jitter_levels(goals, eps, asked=bool(args.levels))
    for item, level in zip(tuple(found), levels, strict=True):
        if level.eps in jitters:
            answer = item.answer
            if isinstance(answer, Estimate):
                answer = as_jitter(answer, least_delay(model, name, metric_of(own)))
            found.append(item._replace(statistic="jitter", answer=answer))
    if any(goal.statistic == "mean" for goal in goals):
        try:
            found.append(Finding("mean", None, slaq.mean(model, name, **keywords)))
        except UnstableError as error:
            found.append(Finding("mean", None, error))
    return found, curve


def _quantiles(
    model: Model, name: str, eps: Sequence[float], keywords: Keywords, is_drawn: bool
) -> tuple[Sequence[Answer], TailCurve | None]:
    try:
        if is_drawn:
            return quantiles_and_curve(model, name, eps, keywords)
        estimates: Sequence[Estimate] = slaq.quantile(model, name, eps=eps, **keywords)
    except UnstableError as error:
        return [error] * len(eps), None
    return estimates, None


def _level(eps: float) -> Level:
    return Level(float(1 - Decimal(repr(eps))), eps, show_level(eps))


def _draw(
    model: Model, results: Sequence[ClassResult], goals: Sequence[Goal], title: str, ax: Axes
) -> None:
    answers = {(x.name, y.statistic, y.eps): y.answer for x in results for y in x.findings}
    sides = {
        goal: side_of(answer, goal.limit)
        for goal in goals
        if (answer := answers.get((goal.target, goal.statistic, goal.eps or None)))
    }
    depth = min(eps for _, _, eps in answers if eps)
    draw_tails(ax, model, {item.name: item.curve for item in results}, sides, depth, title)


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

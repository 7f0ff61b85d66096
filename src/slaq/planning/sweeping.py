"""Delay quantiles and losses at each of several settings."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from contextlib import nullcontext
from functools import partial
from typing import Any, NamedTuple, Unpack

from slaq.estimation.api import DELAY_RTOL, PROBABILITY_RTOL
from slaq.estimation.arguments import check_eps, fraction
from slaq.estimation.estimate import Estimate
from slaq.model.errors import ModelError, UnstableError
from slaq.model.fields import listed, show, within
from slaq.model.floats import quiet
from slaq.model.network import Model, Network
from slaq.model.schedulers import WEIGHTED, either
from slaq.model.settings import Percent, check_buffer, check_weight
from slaq.model.traffic import MAX_CLASSES
from slaq.model.units import dimension_of, parse, parse_ratio
from slaq.planning.changes import (
    load_of,
    ports,
    rate_of,
    with_rate,
    with_settings,
    with_traffic,
    with_weight,
)
from slaq.planning.concurrency import Report, concurrent_runs, run_concurrently
from slaq.planning.display import unit_of
from slaq.planning.fit_remarks import beyond_fit
from slaq.planning.goals import jitter_levels, levels_of, sla_goals, strictest
from slaq.planning.jitter import as_jitter, least_delay
from slaq.planning.outline import outline
from slaq.planning.remarks import level_remarks, remarks
from slaq.planning.results import Sweep
from slaq.planning.session import CUT_SHARE, RETRY_FACTOR, PlanKeywords, Session, Subject
from slaq.planning.varied import BUCKET_SETTINGS, Varied, check_varied
from slaq.simulation.arguments import check_model
from slaq.text import finite

SWEPT = ("load", "rate", "weight", "scheduler", "count", "buffer", *BUCKET_SETTINGS)
# All the settings' models and records are held at once, so a larger request is refused.
MOST_SETTINGS = 200
MOST_RECORDS = 100_000
_DEFAULT_EPS = 1e-5  # five nines, for a class without a delay SLA
_LIKE_PERCENT = 5  # a load from which a percentage was likelier meant


class _Question(NamedTuple):
    """One run at each setting."""

    target: str
    statistic: str
    eps: tuple[float, ...] = ()
    jitters: tuple[float, ...] = ()  # those of `eps` at which the jitter is wanted too

    @property
    def rows(self) -> list[tuple[str, float | None]]:
        """The statistic and the level of each record."""
        levels = self.eps or (None,)
        return [*((self.statistic, x) for x in levels), *(("jitter", x) for x in self.jitters)]


class _Run(NamedTuple):
    setting: float | str
    model: Model
    question: _Question


@quiet
def sweep(
    model: Model,
    vary: str,
    values: Iterable[float | str],
    *,
    node: str | None = None,
    target: str | None = None,
    queue: str | None = None,
    classes: Iterable[str] | str | None = None,
    p: float | Sequence[float] | None = None,
    eps: float | Sequence[float] | None = None,
    rtol: float | None = None,
    **keywords: Unpack[PlanKeywords],
) -> Sweep:
    """Estimate each class's delay quantile, and its loss, at each of several settings.

    A class whose SLA limits its jitter or its mean delay gets those too.

    Parameters
    ----------
    model : Node or Network
    vary : str
        ``"load"``, ``"rate"``, ``"weight"``, ``"scheduler"``, ``"count"``, ``"buffer"``,
        ``"shaper-rate"``, ``"shaper-burst"``, ``"policer-rate"`` or ``"policer-burst"``. A load is
        reached by speeding arrivals up or down, as in `size`.
    values : sequence
        Up to 200 settings, such as ``[0.5, 0.7]``, ``["1 Gbps", "2 Gbps"]`` or ``["wfq", "drr"]``.
    node : str, optional
        In a network, the node whose setting varies; by default all. Then a rate is a factor on
        every node's, and a load is that of the busiest.
    target : str, optional
        The class whose setting varies. By default a load is that of all traffic, and a buffer is
        the shared one.
    queue : str, optional
        The queue whose buffer or shaper varies; by default the port's.
    classes : sequence of str, optional
        The classes to report; by default all.
    p, eps : float or sequence of float, optional
        The levels; by default those of each class's SLAs, or else ``p=0.99999``.
    rtol : float, default 0.01
        Of the quantiles and means. Losses get 0.05, or `rtol` if that is larger.
    confidence : float, default 0.95
        The level of each interval.
    max_time : float, default 300
        Seconds for the whole call, shared among the runs.
    metric, method, rng, workers, executor, progress
        As for `quantile`.

    Returns
    -------
    Sweep
        An unstable or starved class has a record without a value.

    Examples
    --------
    >>> import slaq
    >>> data = slaq.TrafficClass("data", arrivals=0.5, size=slaq.Exponential(mean=1))
    >>> table = slaq.sweep(slaq.Node([data]), "load", [0.5, 0.9, 1.1], p=0.999)
    >>> [record["value"] and round(record["value"], 1) for record in table.records]
    [13.8, 69.1, None]
    """
    model = check_model(model)
    varied = check_varied(model, SWEPT, vary, node, target, queue)
    vary = varied.name
    if vary == "weight":
        _require_weights(model, node)
    given = [_read(model, varied, x) for x in listed(values, "values", MOST_SETTINGS, sets=True)]
    unit = _common_unit(vary, given)
    settings = [_setting(model, varied, item) for item in given]
    levels = None if p is None and eps is None else tuple(dict.fromkeys(check_eps(p, eps)))
    questions = list(_questions(settings[0][1], classes, levels))  # a buffer may add a loss
    if len(settings) * sum(len(item.rows) for item in questions) > MOST_RECORDS:
        raise ModelError(
            f"the sweep would have over {MOST_RECORDS:,} records; "
            "give fewer values, classes or levels"
        )
    rtol = DELAY_RTOL if rtol is None else fraction(rtol, "rtol", "0.01")
    session = Session(keywords, 300)
    runs = [_Run(*setting, question) for setting in settings for question in questions]
    limits = {key: goal.limit for key, goal in strictest(sla_goals(model)).items()}
    records = [
        {
            "parameter": vary,
            "setting": run.setting,
            "class": run.question.target,
            "statistic": statistic,
            "p": None if level is None else 1.0 - level,
            "eps": level,
            **cells,
            "sla": limits.get((run.question.target, statistic, level)),
        }
        for run, answers in zip(runs, _answers(runs, rtol, session), strict=True)
        for (statistic, level), cells in zip(run.question.rows, answers, strict=True)
    ]
    session.finish()
    return Sweep(
        records=records,
        parameter=vary,
        node=node,
        target=target,
        queue=queue,
        unit="s" if model.has_units else None,
        setting_unit=unit,
        metric=session.metric,
        confidence=session.options.confidence,
        seed=session.options.seed,
        setup=outline(model),
        warnings=(
            *beyond_fit([item for _, item in settings], vary),
            *_remarks(model, vary, settings),
            *level_remarks(levels or ()),
        ),
    )


def _remarks(model: Model, vary: str, settings: list[tuple[float | str, Model]]) -> Iterable[str]:
    if vary == "buffer":  # The one that was given is not used.
        return remarks(settings[0][1], limits=False, fitted=False)
    if vary == "load":
        return (
            *_percent_remarks([float(load) for load, _ in settings]),
            *remarks(model, fitted=False),
        )
    if vary != "scheduler":
        return remarks(model, fitted=False)
    # To compare schedulers is to let some of them ignore a setting.
    models = dict(settings).values()
    return dict.fromkeys(
        text for item in models for text in remarks(item, ignored=False, fitted=False)
    )


def _percent_remarks(loads: list[float]) -> Iterator[str]:
    if (most := max(loads)) >= _LIKE_PERCENT:
        yield (
            f"a load is a fraction of the link's rate, so {most:g} is {100 * most:g}% of it; for "
            f"{most:g}%, give {most / 100:g} or {most:g}%"
        )


def _answers(runs: list[_Run], rtol: float, session: Session) -> list[list[dict[str, Any]]]:
    """Give each run an equal share of the time, and then what is left to those that were cut."""
    late = _empty_cells("time ran out before this run; raise max_time", stable=True)
    answers = [[late] * len(run.question.rows) for run in runs]
    shares = dict.fromkeys(range(len(runs)), 0.0)  # the seconds that each unfinished run has had
    executor, confidence = session.options.executor, session.options.confidence

    def attempt(index: int, left: int, progress: Report) -> None:
        (_, model, question), before = runs[index], session.left()
        seconds = before * min(concurrent_runs(executor) / left, 1)
        if seconds <= RETRY_FACTOR * shares[index]:
            return
        own = max(rtol, PROBABILITY_RTOL) if question.statistic == "loss" else rtol
        subject = Subject(model, question.target, question.statistic, question.eps)
        try:
            estimates = session.run(subject, (index,), own, confidence, seconds, progress)
        except UnstableError as error:
            answers[index] = [_empty_cells(str(error), stable=False)] * len(answers[index])
            del shares[index]
            return
        if question.jitters:
            least = least_delay(model, question.target, session.metric)
            estimates += tuple(as_jitter(x, least) for x in estimates if x.eps in question.jitters)
        answers[index], shares[index] = list(map(_cells, estimates)), seconds
        used_its_time = before - session.left() > seconds * CUT_SHARE
        if all(item.converged for item in estimates) or not used_its_time:
            del shares[index]

    for _ in range(2):
        session.plan_progress(0.95)
        jobs = [partial(attempt, index, len(shares) - done) for done, index in enumerate(shares)]
        run_concurrently(jobs, executor, session.report)
    return answers


def _cells(estimate: Estimate) -> dict[str, Any]:
    return {
        "value": finite(estimate.value),
        "low": finite(estimate.ci.low),
        "high": finite(estimate.ci.high),
        "method": estimate.method,
        "converged": bool(estimate.converged),
        "stable": True,
        "warnings": ". ".join(estimate.warnings),
    }


def _empty_cells(reason: str, stable: bool) -> dict[str, Any]:
    unknown = dict.fromkeys(("value", "low", "high", "method"))
    return {**unknown, "converged": False, "stable": stable, "warnings": reason}


def _require_weights(model: Model, node: str | None) -> None:
    schedulers = [port.scheduler for port in ports(model, node)]
    if not set(schedulers) & set(WEIGHTED):
        mend = either(map(show, WEIGHTED))
        raise ModelError(f"scheduler {show(schedulers[0])} ignores weights; use {mend}")


def _read(model: Model, varied: Varied, value: object) -> Any:
    """Return a value as the model takes it. The command line gives them all as texts."""
    vary, node = varied.name, varied.node
    if vary == "scheduler":
        return value
    if vary == "weight":
        return check_weight(value)
    if vary == "buffer":
        if value is None:
            raise ModelError("buffer = None has no place in a sweep; give a large one")
        return check_buffer(value)
    if vary == "load":
        return parse_ratio(value, vary)
    if vary == "count":
        number = parse(value, vary)
        return int(number) if number.is_integer() else number
    if varied.name in BUCKET_SETTINGS and varied.key == "rate" and "%" in str(value):
        parse(value, vary, "share")  # refuses any other text
        return Percent(str(value).replace("%", ""))
    present = rate_of(model, node) if vary == "rate" else varied.present(varied.places(model)[0])
    dimension = dimension_of(present)
    is_factor = vary == "rate" and isinstance(model, Network) and node is None
    with within("with no node named, a rate is a factor") if is_factor else nullcontext():
        amount = parse(value, vary, *filter(None, [dimension]))
    if dimension_of(amount) != dimension:
        example = "16 kB" if varied.key == "burst" else "10 Gbps"
        raise ModelError(f'{vary} = {show(value)} needs a unit, as in "{example}"')
    return amount


def _common_unit(vary: str, values: list[Any]) -> str | None:
    plain = "packets" if vary == "buffer" else None
    units = {"%" if isinstance(x, Percent) else unit_of(dimension_of(x)) or plain for x in values}
    if len(units) > 1:
        raise ModelError(f"values = {show(values)} mix units; give each {vary} in the same kind")
    return units.pop()


def _setting(model: Model, varied: Varied, value: Any) -> tuple[float | str, Model]:
    vary, node, target, _ = varied
    if vary == "scheduler":
        model = with_settings(model, node, scheduler=value)
        return ports(model, node)[0].scheduler, model
    if vary == "rate":
        model = with_rate(model, value, node)
    elif vary == "load":
        model = with_traffic(model, target, value / load_of(model, target, node))
    elif vary == "weight":
        assert target is not None
        model = with_weight(model, node, target, value)
    else:
        varied.places(model)  # refuses a class that does not pass the node
        is_share = isinstance(value, Percent)
        model = varied.build(model, parse(str(value), vary, "share") if is_share else value)
    return value if isinstance(value, int) else float(value), model


def _questions(
    model: Model, classes: Iterable[str] | str | None, levels: tuple[float, ...] | None
) -> Iterator[_Question]:
    indices: Iterable[int] = range(len(model.classes))
    if classes is not None:
        names = [classes] if isinstance(classes, str) else classes
        indices = dict.fromkeys(map(model.index, listed(names, "classes", MAX_CLASSES, sets=True)))
    goals = sla_goals(model)
    for index in indices:
        name = model.classes[index].name
        own = [goal for goal in goals if goal.target == name]
        eps = levels or tuple(levels_of(own, name)) or (_DEFAULT_EPS,)
        yield _Question(name, "quantile", eps, jitter_levels(own, eps, asked=bool(levels)))
        limited = {goal.statistic for goal in own}
        if "mean" in limited:
            yield _Question(name, "mean")
        if model.can_drop(index) or "loss" in limited:
            yield _Question(name, "loss")

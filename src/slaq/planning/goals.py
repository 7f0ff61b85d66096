"""The goals in a model's SLAs: one for each limit on a delay, a jitter, a mean or a loss."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from slaq.estimation.arguments import check_eps
from slaq.model.errors import ModelError
from slaq.model.fields import show
from slaq.model.network import Model, Network
from slaq.model.sla import SLA, each_sla
from slaq.model.stability import cap, stable
from slaq.planning.changes import ports
from slaq.planning.display import show_question
from slaq.planning.jitter import least_delay
from slaq.simulation.route import Route


class Goal(NamedTuple):
    """A limit on one statistic of a class."""

    target: str
    statistic: str  # "quantile", "jitter", "mean" or "loss"
    eps: float | None  # the level; 0 for a mean, as in a `Question`, and None only for a loss
    limit: float
    links: float = 0.0  # their delay within the limit; no setting changes it, no `rtol` counts it

    @property
    def allowance(self) -> float:
        """The limit less the links' delays: what is left for the nodes."""
        return self.limit - self.links

    def resolved(self, model: Model, metric: str) -> Goal:
        """Return the goal as runs test it: a jitter as the limit that it sets on the quantile.

        That limit holds for this model alone, as the least delay changes with the rate.
        """
        if self.statistic != "jitter":
            return self
        limit = self.limit + least_delay(model, self.target, metric)
        links = _links(model, model.index(self.target), metric)
        return self._replace(statistic="quantile", limit=limit, links=links)

    def __str__(self) -> str:
        return f"the {show_question(self.statistic, self.eps)} of class {show(self.target)}"


def sla_goals(model: Model, metric: str = "sojourn") -> list[Goal]:
    """Return each goal once, in the order of the classes and of their SLAs."""
    goals: list[Goal] = []
    for index, item in enumerate(model.classes):
        links = _links(model, index, metric) if item.sla else 0.0
        goals += (goal for sla in each_sla(item.sla) for goal in _goals(item.name, sla, links))
    return list(dict.fromkeys(goals))


def _goals(target: str, sla: SLA, links: float) -> Iterator[Goal]:
    eps = sla.eps if sla.p is None else check_eps(sla.p, None)[0]
    if sla.delay is not None:
        yield Goal(target, "quantile", eps, float(sla.delay), links)
    if sla.jitter is not None:
        yield Goal(target, "jitter", eps, float(sla.jitter))
    if sla.mean is not None:
        yield Goal(target, "mean", 0.0, float(sla.mean), links)
    if sla.loss is not None:
        yield Goal(target, "loss", None, float(sla.loss))


def _links(model: Model, index: int, metric: str) -> float:
    return Route(model, index, metric).offset if isinstance(model, Network) else 0.0


def strictest(goals: Iterable[Goal]) -> dict[tuple[str, str, float | None], Goal]:
    """Return the goal with the least limit, by class, statistic and level, if that has one."""
    ordered = sorted(goals, key=lambda goal: -goal.limit)
    return {(goal.target, goal.statistic, goal.eps or None): goal for goal in ordered}


def levels_of(goals: Iterable[Goal], target: str) -> list[float]:
    """Return each eps at which a class's delay or jitter is limited, the rarest last."""
    levels = {goal.eps for goal in goals if goal.target == target and goal.eps}
    return sorted(levels - {1.0}, reverse=True)  # a p below 1e-16 leaves no level to ask for


def jitter_levels(goals: Iterable[Goal], eps: Iterable[float], asked: bool) -> tuple[float, ...]:
    """Return the `eps` at which to show the jitter of a class with these goals: those that limit
    it, or if it is limited and the user `asked` for them, all."""
    limited = {goal.eps for goal in goals if goal.statistic == "jitter"}
    return tuple(level for level in eps if limited and (asked or level in limited))


def require_goals(model: Model, metric: str) -> list[Goal]:
    """Return the goals, of which there must be one."""
    if goals := sla_goals(model, metric):
        return goals
    delay = '"50 us"' if model.has_units else "50"
    raise ModelError(
        f"no class has an SLA; give one a line such as sla = {{ delay = {delay}, p = 0.99999 }} "
        "or sla = { loss = 1e-7 }"
    )


def overloaded(model: Model) -> list[str]:
    """Return the classes that a link or a shaper would not keep up with, if no queue dropped."""
    verdicts = (zip(port.classes, stable(port), strict=True) for port in ports(model))
    return list(dict.fromkeys(item.name for pairs in verdicts for item, ok in pairs if not ok))


def overpoliced(model: Model, target: str) -> bool:
    """Return whether a class offers more than one of its policers passes."""
    rows = ((port, x) for port in ports(model) for x in zip(port.classes, port.loads, strict=True))
    return any(
        item.name == target and load > cap(port, item.policer) for port, (item, load) in rows
    )


def overload_notes(model: Model) -> tuple[str, ...]:
    """Return a note on each overloaded class that no verdict would show."""
    is_shaped = any("a shaper" in port.features for port in ports(model))
    limit = "the link or a shaper has left" if is_shaped else "the link has left"
    return tuple(
        f"class {show(name)} has no SLA, and offers more than {limit} for it; "
        "give it an SLA if that matters"
        for name in overloaded(model)
        if model.classes[model.index(name)].sla is None
    )

"""The goals in a model's SLAs: one for each limit on a delay or a loss."""

from __future__ import annotations

from typing import NamedTuple

from slaq.estimation.arguments import check_eps
from slaq.model.errors import ModelError
from slaq.model.fields import show
from slaq.model.network import Model, Network
from slaq.model.stability import cap, stable
from slaq.planning.changes import ports
from slaq.planning.display import show_question
from slaq.simulation.route import Route


class Goal(NamedTuple):
    """A limit on a class's delay quantile at `eps`, or without one on its loss."""

    target: str
    eps: float | None
    limit: float
    links: float = (
        0.0  # the route's link delays; no setting changes them, and no `rtol` counts them
    )

    @property
    def allowance(self) -> float:
        """The limit less the links' delays: what is left for the nodes."""
        return self.limit - self.links

    @property
    def statistic(self) -> str:
        return "loss" if self.eps is None else "quantile"

    def __str__(self) -> str:
        return f"the {show_question(self.eps)} of class {show(self.target)}"


def sla_goals(model: Model, metric: str = "sojourn") -> list[Goal]:
    """Return the goals in the order of the classes, each delay before its loss."""
    goals = []
    for index, item in enumerate(model.classes):
        if item.sla and item.sla.delay is not None:
            links = Route(model, index, metric).offset if isinstance(model, Network) else 0.0
            eps = check_eps(item.sla.p, None)[0]
            goals.append(Goal(item.name, eps, float(item.sla.delay), links))
        if item.sla and item.sla.loss is not None:
            goals.append(Goal(item.name, None, float(item.sla.loss)))
    return goals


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

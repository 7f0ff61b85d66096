"""The shares of a loss's causes."""

from __future__ import annotations

from collections.abc import Iterable

from slaq.estimation.question import Question
from slaq.model.network import Network
from slaq.simulation.port import possible_causes


def shares_of(amounts: Iterable[tuple[str, float]]) -> dict[str, float] | None:
    """Return each cause's part of the sum, the largest first; None if there is nothing."""
    totals: dict[str, float] = {}
    for name, amount in amounts:
        if amount > 0:
            totals[name] = totals.get(name, 0.0) + float(amount)
    total, ordered = sum(totals.values()), sorted(totals, key=totals.__getitem__, reverse=True)
    return {name: totals[name] / total for name in ordered} or None


def only_cause(question: Question) -> dict[str, float] | None:
    """Return the one cause that a loss can have; None if it can have several."""
    if question.target is None:
        node = question.system.node
        stops = [(node, index) for index in range(len(node.classes))]
    else:
        model, target = question.subject
        stops = model.stops(target) if isinstance(model, Network) else [(model, target)]
    names = {name for stop in stops for name in possible_causes(*stop)}
    return dict.fromkeys(names, 1.0) if len(names) == 1 else None

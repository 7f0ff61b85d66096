"""Where on a route a delay or a loss comes about."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from slaq.estimation.estimate import Estimate
from slaq.model.distributions import Array
from slaq.simulation.route import Route
from slaq.simulation.sums import Sums


def _by_node(route: Route, sums: Sums, level: float) -> Array:
    """Return by section each node's sum beyond a level, and then that of a unit of delay."""
    marks, width = sums.grid.marks, len(route.path) + 1
    by_band = sums.extra[:, : (len(marks) + 1) * width].reshape(len(sums.rows), -1, width)
    first = max(int(np.searchsorted(marks, level, side="right")), 1)
    return np.asarray(by_band[:, first:].sum(axis=1))


def with_shares(estimate: Estimate, route: Route, sums: Sums, level: float) -> Estimate:
    """Add each node's share of the delays beyond a level, or of the drops."""
    if not route.path or not math.isfinite(level):
        return estimate
    beyond = _by_node(route, sums, level).sum(axis=0)
    at_nodes, of_a_unit = beyond[:-1], beyond[-1]

    def by_name(parts: Array) -> dict[str, float] | None:
        total = parts.sum()
        return dict(zip(route.path, (parts / total).tolist(), strict=True)) if total > 0 else None

    return replace(
        estimate,
        hop_shares=by_name(at_nodes + of_a_unit * route.propagation),
        queueing_shares=None if estimate.statistic == "loss" else by_name(at_nodes),
    )

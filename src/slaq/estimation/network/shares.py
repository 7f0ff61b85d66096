"""Where on a route a delay or a loss comes about."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from slaq.estimation.estimate import Estimate
from slaq.estimation.network.route import Route
from slaq.estimation.sums import Sums
from slaq.model.distributions import Array


def with_shares(estimate: Estimate, route: Route, sums: Sums, level: float) -> Estimate:
    """Add each node's share of the delays beyond a level, or of the drops."""
    marks, width = sums.grid.marks, len(route.path) + 1
    if not route.path or not math.isfinite(level):
        return estimate
    by_band = sums.extra[:, : (len(marks) + 1) * width].sum(axis=0).reshape(-1, width)
    beyond = by_band[max(int(np.searchsorted(marks, level, side="right")), 1) :].sum(axis=0)
    at_nodes, of_a_unit = beyond[:-1], beyond[-1]

    def by_name(parts: Array) -> dict[str, float] | None:
        total = parts.sum()
        return dict(zip(route.path, (parts / total).tolist(), strict=True)) if total > 0 else None

    return replace(
        estimate,
        hop_shares=by_name(at_nodes + of_a_unit * route.propagation),
        queueing_shares=None if estimate.statistic == "loss" else by_name(at_nodes),
    )

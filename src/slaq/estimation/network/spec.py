"""A network's sampling law in the form that the core takes."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from slaq.estimation.description import TrafficSpec
from slaq.estimation.network.accounts import (
    AccountSpec,
)
from slaq.estimation.network.branching import Branching
from slaq.estimation.network.layout import Layout
from slaq.estimation.network.plan import Plan, as_chances
from slaq.estimation.twist import RenewalTwist
from slaq.model.distributions import Array
from slaq.model.errors import ModelError

_MOST_COUNTED = 2**31 - 1  # of the target's packets in a trial, as the core counts in an int


class GiantsSpec(NamedTuple):
    bounds: Array
    chances: Array
    spared: Array
    shares: Array
    ratios: Array


class PlanSpec(NamedTuple):
    """See `_kernel/ledger.pxd`, `_kernel/route.pxd` and `_kernel/tagged.pxd`."""

    leads: Array
    arrivals_counted: int
    anchors: Array
    anchored: int
    rows: int
    hazards: Array
    traffics: list[TrafficSpec]
    accounts: list[AccountSpec]
    giants: list[GiantsSpec | None]
    hop_at: Array
    posts: list[tuple[int, int, Array, Array]]
    forks: int
    fork_at: Array
    branching: Branching
    chunk: float
    deadline: float
    far: float
    target_rate: float
    arrivals: float
    sealed: bool
    focus: Array | None


def _giants_spec(layout: Layout, plan: Plan, hop: int) -> GiantsSpec | None:
    own = [(i, item) for i, item in enumerate(layout.giants.streams) if item.hop == hop]
    if not own:
        return None
    system, (bounds, rates, _) = layout.route.systems[hop], layout.giants.strata(hop)
    chances, shares = np.zeros((layout.rows, len(rates))), np.zeros(rates.shape)
    lengths = np.full(layout.rows, layout.delay / len(layout.route.path))
    lengths[: len(layout.leads) - 1] = -np.diff(layout.leads)
    for i, item in own:
        packets = system.rates[item.local] * lengths
        packets[len(layout.leads) - 1] = 1
        chances[:, item.local] = np.minimum(plan.counts[i] / packets, 0.7)
        shares[item.local] = plan.shares[i]
    ratios = np.ascontiguousarray(
        shares * system.rates[:, None] / np.where(rates > 0, rates, np.inf)
    )
    return GiantsSpec(bounds, chances, np.log1p(-chances), shares, ratios)


def describe_plan(layout: Layout, plan: Plan, focus: Array | None) -> PlanSpec:
    """Describe a law to the core; a `focus` makes the run a pilot."""
    route, leads = layout.route, layout.leads
    traffics, accounts = layout.accounts
    first = route.sources[route.hop_at[0]]
    assert first.target is not None
    twist, pace, count, span = first.twists[first.target], 1.0, 0, leads[0]
    if isinstance(twist, RenewalTwist):  # its slices are counted in its own packets
        pace = twist.rate * math.sqrt(accounts[route.hop_at[0]].speedups[first.target])
        count = math.ceil(leads[0] * pace * (1 + 1e-9))
        span = count / twist.rate
        if count > _MOST_COUNTED:
            raise ModelError(
                f"a rare event here builds up over some {count:.1g} packets of the class, too "
                "many to simulate; lower the load, the bursts or the largest sizes"
            )
    first_on = as_chances(1 - (1 - plan.hazards).prod(axis=0))[:, 0]
    fork_at = np.searchsorted(-leads, -np.append(leads, 0) - layout.margin, side="right") - 1
    fork_at = np.clip(fork_at, 0, layout.anchored)
    lead = first_on @ leads[fork_at] + layout.delay / 2
    busiest = max(system.arrival_rate for system in route.systems)
    return PlanSpec(
        leads=leads * pace,
        arrivals_counted=count,
        anchors=leads,
        anchored=layout.anchored,
        rows=layout.rows,
        hazards=plan.hazards,
        traffics=traffics,
        accounts=accounts,
        giants=[_giants_spec(layout, plan, hop) for hop in range(len(route.names))],
        hop_at=np.array(route.hop_at),
        posts=layout.posts,
        forks=int(np.clip((8 + 16 * (not layout.is_queued)) * span / lead, 3, 256)),
        fork_at=fork_at,
        branching=plan.branching,
        chunk=float(np.clip(3 / busiest, layout.delay / 256, layout.delay / 8)),
        deadline=plan.deadline,
        far=plan.far,
        target_rate=twist.rate,
        arrivals=max(span * route.arrival_rate, 1),
        sealed=layout.is_sealed,
        focus=focus,
    )

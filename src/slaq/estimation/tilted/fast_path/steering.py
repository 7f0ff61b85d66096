"""Feedback on the tilt, where the best fixed one leaves a backlog to wander.

That happens to the tiers above a low class, which it makes load the link exactly, and to the peers
under DRR and WFQ, which it makes use exactly their shares. Such a backlog has to last as long as
the delay in question, and no longer, which it seldom does by chance. Steering follows a Brownian
motion that is conditioned to do so (Doob's h-transform).
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from slaq.estimation.theory.poisson_tilts import Tilts
from slaq.estimation.tilted.fast_path.optimum import Optimum
from slaq.model.distributions import Array

_STRENGTHS = np.arange(13) / 5  # of the tilt in each regime: 1 loads the link exactly, 0 is none
_ROW_SCALE, _COLUMN_SCALE = 100.0, 64.0
_JUMP = 0.7
# The delay is known only roughly, so steering aims at several: offsets in 1 / eta, and shares.
_AIMS = {-1.0: 0.15, -0.2: 0.5, 0.6: 0.3, 1.6: 0.05}
_STAGES = 6  # of the peers' schedule
_TURNING = 0.5  # the part of the delay after which a peer's backlog is to shrink
_SWING = 3.0  # of a peer's tilt, in 1 / the spread of its work
_NEAR = 0.7  # how close to that tilt the optimum must be


class SteeringSpec(NamedTuple):
    """See `_kernel/fast_path/steering.pxd`."""

    table: Array
    row_scale: float
    column_scale: float
    margin: float
    deadline: float
    own_time: float


@dataclass(frozen=True)
class Schedule:
    """The peers' tilts by the age of the target's oldest packet: high at first, and low at last."""

    thetas: Array  # by regime from 1, and class

    def spec(self, delay: float, own_time: float) -> SteeringSpec:
        left = ((np.arange(64)[:, None] + 0.5) / 64) ** 2
        table = 1 + np.floor((1 - left) * _STAGES)
        return SteeringSpec(table, 64**2 / delay, 0.0, 0.0, delay, own_time)


@dataclass(frozen=True)
class Steering:
    """The higher tiers' tilt by that age, and by the work ahead of that packet."""

    thetas: Array  # by regime from 1
    decay: float  # eta at the tilt that loads the link exactly
    spread: float  # there, the standard deviation of the work that arrives in a unit of time

    def spec(self, delay: float, own_time: float) -> SteeringSpec:
        column_scale = _COLUMN_SCALE * np.sqrt(2 * self.decay) / self.spread
        return SteeringSpec(
            _table(),
            _ROW_SCALE * self.decay,
            column_scale,
            # Work comes in jumps, so the pull away from 0 stays finite: this is a part of one.
            _JUMP * self.spread**2,
            delay + max(_AIMS) / self.decay,
            own_time,
        )


def find_steering(tilts: Tilts, above: Array, steady: Optimum, blocked: Optimum) -> Steering | None:
    """Return the regimes for a class that waits for the classes `above` alone, if they help."""
    system = tilts.system
    if not above.any() or not blocked.decay:
        return None
    laws = [(system.rates[i], tilts.laws[i]) for i in np.flatnonzero(above)]
    speed = system.node.speed
    thetas = np.linspace(0, min(tilts.most[above].min(), 5 * steady.price), 1025)
    eta = thetas * speed - sum(rate * law.mgf_minus_one(thetas) for rate, law in laws)
    top = int(np.argmax(eta))
    if (
        top == len(eta) - 1
        or steady.price < _NEAR * thetas[top]
        or blocked.decay < _NEAR * eta[top]
    ):
        return None
    # For a Brownian motion eta is the parabola 1 - (strength - 1)**2; match that on each side.
    strengths = 1 + np.sign(thetas - thetas[top]) * np.sqrt(1 - eta / eta[top])
    curvature = -np.diff(eta[top - 1 : top + 2], 2)[0] / thetas[1] ** 2
    spread = float(np.sqrt(curvature) / speed)
    return Steering(np.interp(_STRENGTHS, strengths, thetas), float(eta[top]), spread)


def find_schedule(tilts: Tilts, target: int, peers: Array, steady: Optimum) -> Schedule | None:
    """Return the regimes for a class with these peers, if the tilt holds any near its share."""
    system, thetas = tilts.system, steady.thetas

    def tilted_loads(thetas: Array) -> Array:
        pairs = zip(system.rates, tilts.laws, thetas, strict=True)
        return np.array([rate * law.mgf_slope(theta) for rate, law, theta in pairs], float)

    step = 1e-3 * steady.price
    loads = tilted_loads(thetas)
    variances = (loads - tilted_loads(thetas - step)) / step
    weights, own = system.weights, system.queues == system.queues[target]
    # A peer at the full price needs less than its share, and leaves the rest to the others.
    modest = (system.tiers < system.tiers[target]) | (peers & (thetas >= steady.price))
    sharing = weights[own | (peers & ~modest)].sum()
    shares = (system.node.capacity - loads[modest].sum()) * weights / sharing
    lasting = tilts.depth / steady.decay * (1 + shares[target] / loads[target])
    if not (variances[peers] > 0).all():  # a peer's packets are so small that rounding hides them
        return None
    spreads = np.sqrt(np.where(peers, variances, 1) * lasting)
    nearness = peers * np.exp(-(((loads - shares) * lasting / spreads) ** 2) / 2)
    if not nearness.max() > 0.5:
        return None
    swings = nearness * np.minimum(_SWING / spreads, steady.price)
    ages = (np.arange(_STAGES)[:, None] + 0.5) / _STAGES
    return Schedule(np.clip(thetas + swings * (_TURNING - ages), 0, tilts.most))


@cache
def _table() -> Array:
    """Return the regime nearest to the slope in x of ln P(a start at x lasts for s).

    In these units the motion has drift -2 and variance 2.
    """
    from scipy.special import log_ndtr

    left = ((np.arange(100)[:, None] + 0.5) ** 2) / _ROW_SCALE - max(_AIMS)
    x = ((np.arange(128) + 0.5) ** 2) / _COLUMN_SCALE
    chance = slope = np.zeros((len(left), len(x)))
    for offset, share in _AIMS.items():
        s = np.maximum(left + offset, 1e-12)
        root = np.sqrt(2 * s)
        near, far = (x - 2 * s) / root, (-x - 2 * s) / root
        mirrored = np.exp(2 * x + log_ndtr(far))
        density = np.exp(-(near**2) / 2) / np.sqrt(2 * np.pi)
        worth = share * np.exp(offset)
        chance = chance + worth * (np.exp(log_ndtr(near)) - mirrored)
        slope = slope + worth * 2 * (density / root - mirrored)
    return np.asarray(1.0 + np.abs((slope / chance)[..., None] - _STRENGTHS).argmin(axis=-1))

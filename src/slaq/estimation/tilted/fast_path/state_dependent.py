"""State-dependent tilts, for where the best fixed one leaves a backlog to wander.

That happens to the tiers above a low class, which it makes load the link exactly, and to the peers
under DRR and WFQ, which it makes use exactly their shares. Such a backlog has to last as long as
the delay in question, and no longer, which it seldom does by chance. So the tilt changes among a
few regimes, to follow a Brownian motion that is conditioned to do so (Doob's h-transform).
Regime 0 is the fixed tilt, which holds while the target's queue is empty.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from slaq.estimation.tilted.fast_path.dominant_paths import DominantPaths
from slaq.model.distributions import Array

# For the higher tiers. The strength of each regime's tilt: 1 loads the link exactly, 0 is none.
_STRENGTHS = np.arange(13) / 5
_NEAR = 0.7  # of the tilt of strength 1; a weaker optimum lets the backlog drain, not wander
_THETA_POINTS, _MOST_PRICES = 1025, 5  # the grid on which that tilt is sought, and its end
# The table goes by square roots, so that it is finest where little time or work is left.
_ROWS, _COLUMNS = 100, 128
_ROW_SCALE, _COLUMN_SCALE = 100.0, 64.0  # so it spans 100 units of time and 256 of work
_OVERSHOOT = 0.7  # of a typical packet: work comes in jumps, so the pull away from 0 stays finite
# The delay is known only roughly, so the table aims at several: offsets in 1 / eta, and shares.
_AIMS = {-1.0: 0.15, -0.2: 0.5, 0.6: 0.3, 1.6: 0.05}
_INSTANT = 1e-12  # stands in for no time left

# For the peers. More stages follow the conditioned drift better, but each is a law to build.
_STAGES = 6
_STAGE_ROWS = 64  # enough to place the ends of the stages
_TURNING = 0.5  # the part of the delay after which a peer's backlog is to shrink
_SWING = 3.0  # of its tilt, in 1 / the spread of its work: a surer backlog, for wider weights
_NEAR_SHARE = 0.5  # a peer less near its share than this, from 0 to 1, has a drift of its own
_DERIVATIVE_STEP = 1e-3  # of the price: small beside it, and large beside rounding


class RegimeTable(NamedTuple):
    """The fields of `RegimeTable` in `_kernel/fast_path/state_dependent.pxd`."""

    regimes: Array
    row_scale: float
    column_scale: float
    margin: float
    deadline: float
    own_time: float


@dataclass(frozen=True)
class PeerRegimes:
    """The peers' tilts by the age of the target's oldest packet: high at first, and low at last."""

    thetas: Array  # by regime from 1, and class

    def table(self, delay: float, own_time: float) -> RegimeTable:
        left = ((np.arange(_STAGE_ROWS)[:, None] + 0.5) / _STAGE_ROWS) ** 2
        return RegimeTable(
            regimes=1 + np.floor((1 - left) * _STAGES),
            row_scale=_STAGE_ROWS**2 / delay,
            column_scale=0.0,
            margin=0.0,
            deadline=delay,
            own_time=own_time,
        )


@dataclass(frozen=True)
class TierRegimes:
    """The higher tiers' tilt by that age, and by the work ahead of that packet."""

    thetas: Array  # by regime from 1
    decay: float  # eta at the tilt that loads the link exactly
    spread: float  # there, the standard deviation of the work that arrives in a unit of time

    def table(self, delay: float, own_time: float) -> RegimeTable:
        return RegimeTable(
            regimes=_conditioned_regimes(),
            row_scale=_ROW_SCALE * self.decay,
            column_scale=_COLUMN_SCALE * np.sqrt(2 * self.decay) / self.spread,
            margin=_OVERSHOOT * self.spread**2,
            deadline=delay + max(_AIMS) / self.decay,
            own_time=own_time,
        )


def find_tier_regimes(paths: DominantPaths) -> TierRegimes | None:
    """Return the regimes for a class that only higher tiers overtake, if they help."""
    system, tilts, higher = paths.system, paths.tilts, paths.overtaking
    price, decay = paths.steady.price, paths.with_jump.decay
    if not higher.any() or not decay:
        return None
    laws = [(system.rates[i], tilts.laws[i]) for i in np.flatnonzero(higher)]
    speed = system.node.speed
    thetas = np.linspace(0, min(tilts.most[higher].min(), _MOST_PRICES * price), _THETA_POINTS)
    eta = thetas * speed - sum(rate * law.mgf_minus_one(thetas) for rate, law in laws)
    top = int(np.argmax(eta))
    if top == len(eta) - 1 or price < _NEAR * thetas[top] or decay < _NEAR * eta[top]:
        return None
    # For a Brownian motion eta is the parabola 1 - (strength - 1)**2; match that on each side.
    strengths = 1 + np.sign(thetas - thetas[top]) * np.sqrt(1 - eta / eta[top])
    curvature = -np.diff(eta[top - 1 : top + 2], 2)[0] / thetas[1] ** 2
    spread = float(np.sqrt(curvature) / speed)
    return TierRegimes(np.interp(_STRENGTHS, strengths, thetas), float(eta[top]), spread)


def find_peer_regimes(paths: DominantPaths, peers: Array) -> PeerRegimes | None:
    """Return the regimes for a class with these peers, if the tilt holds any near its share."""
    system, tilts, target, steady = paths.system, paths.tilts, paths.target, paths.steady

    def tilted_loads(thetas: Array) -> Array:
        pairs = zip(system.rates, tilts.laws, thetas, strict=True)
        return np.array([rate * law.mgf_slope(theta) for rate, law, theta in pairs], float)

    thetas, step = steady.thetas, _DERIVATIVE_STEP * steady.price
    loads = tilted_loads(thetas)
    variances = (loads - tilted_loads(thetas - step)) / step
    # A peer at the full price needs less than its share, and leaves the rest to the others.
    modest = (system.tiers < system.tiers[target]) | (peers & (thetas >= steady.price))
    sharing = system.weights[paths.own | (peers & ~modest)].sum()
    shares = (system.node.capacity - loads[modest].sum()) * system.weights / sharing
    lasting = tilts.depth / steady.decay * (1 + shares[target] / loads[target])
    if not (variances[peers] > 0).all():  # a peer's packets are so small that rounding hides them
        return None
    spreads = np.sqrt(np.where(peers, variances, 1) * lasting)
    nearness = peers * np.exp(-(((loads - shares) * lasting / spreads) ** 2) / 2)
    if not nearness.max() > _NEAR_SHARE:
        return None
    swings = nearness * np.minimum(_SWING / spreads, steady.price)
    ages = (np.arange(_STAGES)[:, None] + 0.5) / _STAGES
    return PeerRegimes(np.clip(thetas + swings * (_TURNING - ages), 0, tilts.most))


@cache
def _conditioned_regimes() -> Array:
    """Return the regime nearest to the slope in x of ln P(a start at x lasts for s).

    In these units the motion has drift -2 and variance 2.
    """
    from scipy.special import log_ndtr

    left = ((np.arange(_ROWS)[:, None] + 0.5) ** 2) / _ROW_SCALE - max(_AIMS)
    x = ((np.arange(_COLUMNS) + 0.5) ** 2) / _COLUMN_SCALE
    chance = slope = np.zeros((len(left), len(x)))
    for offset, share in _AIMS.items():
        s = np.maximum(left + offset, _INSTANT)
        root = np.sqrt(2 * s)
        near, far = (x - 2 * s) / root, (-x - 2 * s) / root
        mirrored = np.exp(2 * x + log_ndtr(far))
        density = np.exp(-(near**2) / 2) / np.sqrt(2 * np.pi)
        worth = share * np.exp(offset)
        chance = chance + worth * (np.exp(log_ndtr(near)) - mirrored)
        slope = slope + worth * 2 * (density / root - mirrored)
    return np.asarray(1.0 + np.abs((slope / chance)[..., None] - _STRENGTHS).argmin(axis=-1))

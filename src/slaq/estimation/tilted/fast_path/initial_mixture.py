"""The sampling law that theory suggests, before any tuning.

Its numbers bear on the variance and the cost of the pilots, and are the prior of their fits.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from slaq.estimation.theory.poisson_tilts import Tilt
from slaq.estimation.tilted.fast_path.design import Design
from slaq.estimation.tilted.fast_path.mixture import (
    AFTER_JUMP,
    COMPONENTS,
    DEFENSIVE,
    TUNED,
    Launches,
    Mixture,
    Thresholds,
)
from slaq.estimation.tilted.fast_path.multi_jump import find_multi_jump_shares
from slaq.estimation.tilted.fast_path.optimal_tilt import Optimum
from slaq.estimation.tilted.fast_path.state_dependent import PeerRegimes
from slaq.model.distributions import Array

# A target with few arrivals needs more, to be there when the queue is: so many in the time in
# which the event gets e times rarer after a jump, or else in all the time that it takes.
_ARRIVALS_AFTER_JUMP, _ARRIVALS_TUNED, _ARRIVALS_DEFENSIVE = 0.25, 2, 0.5
_FAINT_LOAD = 3e-3  # below it, the event takes so few packets that any class may supply one
_FAINT_RATE_SHARE = 0.5  # of its true share of the arrivals, which each such class then keeps
_MOST_MGF = 10  # the factor by which a tilt may then make small packets rarer
_MILDER_TILTS = 257  # the grid on which that tilt is sought

# The launches' shares. What one kind gains in variance, the others lose.
_DEFENSIVE_SHARE = 0.3  # of the ordinary ones
_DEFENSIVE_SHARE_WITH_PEER_REGIMES = 0.15
_SHARE_BY_LOAD = 0.3  # at a light load the target's tilted rate dwarfs those of its blockers
_MOST_JUMP_SHARE = 0.6  # of all launches
_MOST_JUMP_SHARE_IF_DOMINANT = 0.8  # where theory finds a big jump likelier than a steady tilt
_LEAST_JUMP_IMPORTANCE = 0.03  # Chernoff's bound is too rough to rule jumps out
_LEAST_STRATUM_SHARE = 1e-5  # of the largest; a stratum with less has no launches
_COSTLY_JUMP = 2  # times the size that makes the level; a larger one takes longer for no more
_MOST_MULTI_JUMP_SHARE = 0.8  # of the launches of jumps
_MULTI_JUMP_HALF = 0.02  # the part of the tail for which they get half of that, as few succeed

_BRANCH_PACKETS = 3  # for each of the nominal path, which only supplies their starting states
_HEAVY_LOAD_SLOWING = 10  # times the spare capacity: near full load, branches last much longer
_MOST_LAUNCHES = 0.5  # for each arrival; more would start from the same states
# The target's arrivals stop of themselves after about so long. Longer finds more, at a cost.
_FULL_BUFFER_STOP_RATE = 0.1  # in spare capacity / the time to fill the buffer
_NO_TILT_LIFETIME = 4  # in the times in which the event gets e times rarer
_THRESHOLD_MARGIN = 10  # over a typical D at the deepest level, so that roulette spares those paths
_THRESHOLD_GROWTH = 4  # a survivor's weight doubles, so its score still halves at each threshold


class Level(NamedTuple):
    """A delay or a fill of the buffer, and about the probability of passing it."""

    delay: float
    eps: float


def initial_mixture(design: Design, levels: Sequence[Level], state_dependent: bool) -> Mixture:
    """Return an untuned law for these levels; with a state-dependent tilt only if asked to."""
    depth = design.tilts.depth
    gradual = design.by_backlog if design.by_backlog.decay else design.steady
    tilts = (
        _initial_tilt(design, design.with_jump, _ARRIVALS_AFTER_JUMP),
        _initial_tilt(design, design.steady, _ARRIVALS_TUNED / depth),
        _initial_tilt(design, gradual, _ARRIVALS_DEFENSIVE / depth, is_defensive=True),
    )
    defensive = _DEFENSIVE_SHARE
    if state_dependent and isinstance(design.regimes, PeerRegimes):
        first_stage, _ = design.regime_laws[0]  # at which an empty queue is
        first = [Tilt(*np.where(design.overtaking, first_stage, tilt)) for tilt in tilts]
        tilts = (first[AFTER_JUMP], first[TUNED], tilts[DEFENSIVE])
        defensive = _DEFENSIVE_SHARE_WITH_PEER_REGIMES

    deepest = max(levels)
    jumps, importance = _jump_shares(design, levels)
    shares = find_multi_jump_shares(design, design.jump_size(deepest.delay), deepest.eps)
    multi_jumps = shares.sum(axis=2).sum(axis=1)
    multi_jumps *= _MOST_MULTI_JUMP_SHARE / (multi_jumps.sum() + _MULTI_JUMP_HALF)
    most = _MOST_JUMP_SHARE if design.steady is design.with_jump else _MOST_JUMP_SHARE_IF_DOMINANT
    jumping = most * max(importance, multi_jumps.sum())
    rate = _launch_rate(design)
    threshold = _threshold(design, tilts[TUNED], rate, min(level.eps for level in levels))
    return Mixture(
        tilts=tilts,
        stop_rates=np.full(len(COMPONENTS), _stop_rate(design)),
        launches=Launches(
            ordinary=_ordinary_shares(design, tilts[TUNED], defensive) * rate * (1 - jumping),
            jumps=jumps * rate * jumping * (1 - multi_jumps.sum()),
            multi_jumps=multi_jumps * rate * jumping,
        ),
        multi_jump_shares=shares,
        thresholds=Thresholds(threshold, _THRESHOLD_GROWTH, threshold),
        deadline=deepest.delay if state_dependent and design.regimes else None,
    )


def _initial_tilt(
    design: Design, optimum: Optimum, arrivals: float, is_defensive: bool = False
) -> Tilt:
    """Return an optimum's tilt, with at least so many of the target in 1 / `time_decay`."""
    system, tilts = design.system, design.tilts
    rates, thetas = tilts.tilt(optimum.thetas)
    if design.fills_buffer:  # its arrivals need only fill the buffer
        rates = np.where(design.own, tilts.tilt(design.by_backlog.thetas).rates, rates)
    least_rate = arrivals * design.time_decay
    if optimum.decay:
        rates[design.target] = max(rates[design.target], least_rate)
    if optimum.decay and system.loads.sum() < _FAINT_LOAD:
        return _for_faint_load(design, Tilt(rates, thetas), least_rate, is_defensive)
    return Tilt(rates, thetas)


def _for_faint_load(design: Design, tilt: Tilt, least_rate: float, is_defensive: bool) -> Tilt:
    """Cover the paths that the optimum leaves out when the event takes only a few packets."""
    system, target = design.system, design.target
    rates, thetas = tilt.rates, tilt.thetas.copy()
    if design.is_loss:  # any class can fill a place, behind a packet of any class
        part = system.rates * design.relevant / system.rates.sum()
        least = rates.sum() * part * _FAINT_RATE_SHARE
        return Tilt(np.maximum(rates, least), thetas * (not is_defensive))
    if system.port.preemptive:  # an interruption is as likely as a busy link
        part = system.loads * design.higher / system.loads.sum()
        rates = np.maximum(rates, least_rate * part)
    if design.own_size_counts and design.question.metric == "wait":  # a small packet waits too
        milder = thetas[target] * np.linspace(0, 1, _MILDER_TILTS)
        fits = design.tilts.log_mgf(target, milder) <= np.log(_MOST_MGF)
        thetas[target] = milder[fits][-1]
    return Tilt(rates, thetas)


def _ordinary_shares(design: Design, tilt: Tilt, defensive: float) -> Array:
    """Return the ordinary launches' shares, by component and the class of the first packet."""
    loads = design.system.loads
    opening = np.where(design.relevant, tilt.rates, 0)
    opening = opening / opening.sum() + _SHARE_BY_LOAD * (opening > 0) * loads / loads.sum()
    opening[design.target] += opening.sum()  # at least half open with a packet that can score
    shares = np.zeros((len(COMPONENTS), len(loads)))
    shares[[TUNED, DEFENSIVE]] = np.outer([1 - defensive, defensive], opening / opening.sum())
    return shares


def _jump_shares(design: Design, levels: Sequence[Level]) -> tuple[Array, float]:
    """Return the single jumps' shares of their launches, and how much they matter, from 0 to 1."""
    bounds, rates, _ = design.strata
    if not rates.any():
        return np.zeros_like(rates), 0.0
    sizes, by_stratum, worth = bounds[1:], rates.sum(axis=0), np.zeros(rates.shape[1])
    lasting = np.maximum(1 / design.time_decay, sizes / design.system.node.speed)
    optima = [optimum for optimum in (design.steady, design.with_jump) if optimum.decay]
    for delay, eps in levels:
        # Chernoff's bound on the chance of this level after such a jump.
        exponents = [optimum.price * sizes - optimum.decay * delay for optimum in optima]
        chance = np.exp(np.min([0 * sizes, *exponents], axis=0))
        excess = sizes / max(design.jump_size(delay), bounds[0])
        chance[excess >= 1] = 1
        part = np.minimum(by_stratum * chance * lasting / eps, 1)
        worth += part / np.maximum(excess / _COSTLY_JUMP, 1)
    shares = np.sqrt(worth) * rates / np.where(by_stratum > 0, by_stratum, 1)
    shares[shares < _LEAST_STRATUM_SHARE * shares.max()] = 0
    if not shares.any():
        return shares, 0.0
    return shares / shares.sum(), float(np.clip(worth.sum(), _LEAST_JUMP_IMPORTANCE, 1))


def _launch_rate(design: Design) -> float:
    """Return the launches in a unit of time.

    Under a light load most branches end at once. Under a heavy one they start from a backlog, and
    then climb slowly.
    """
    if_all_last = _BRANCH_PACKETS / design.duration
    rate = if_all_last * min(1 / design.spare, _HEAVY_LOAD_SLOWING * design.spare)
    rate = min(rate, _MOST_LAUNCHES * design.system.arrival_rate)
    return rate if design.by_backlog.decay else min(rate, if_all_last)


def _stop_rate(design: Design) -> float:
    """Return the rate at which the target's arrivals stop, where roulette would not stop them."""
    if not design.by_backlog.decay:  # no tilt builds it up, so the packets to score come at once
        return design.time_decay / _NO_TILT_LIFETIME
    if design.fills_buffer:  # a full buffer takes no more packets, however long it stays so
        return _FULL_BUFFER_STOP_RATE * design.spare / design.fill_time
    return 0.0


def _threshold(design: Design, tilt: Tilt, launch_rate: float, eps: float) -> float:
    """Return a roulette threshold from D: the launches, over the mass that they have to share."""
    target = design.target
    decay = design.time_decay if design.with_jump.decay else 1 / design.duration
    scoring = 1 + tilt.rates[target] / decay / design.spare  # packets, in a branch that succeeds
    return float(_THRESHOLD_MARGIN * scoring * launch_rate / (design.system.rates[target] * eps))

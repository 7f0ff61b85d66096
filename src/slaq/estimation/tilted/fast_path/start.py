"""The sampling law that theory starts the fast path from."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from slaq.estimation.theory.poisson_tilts import Tilt
from slaq.estimation.tilted.fast_path.chains import find_links
from slaq.estimation.tilted.fast_path.design import Design
from slaq.estimation.tilted.fast_path.mixture import GIANTS, GUARD, TUNED, Bars, Mixture
from slaq.estimation.tilted.fast_path.optimum import Optimum
from slaq.estimation.tilted.fast_path.steering import Schedule
from slaq.model.distributions import Array

_FAINT = 3e-3  # see `_for_faint_load`
_MOST_MGF = 10  # the factor by which a tilt may then make small packets rarer


def first_mixture(design: Design, levels: Sequence[tuple[float, float]], steered: bool) -> Mixture:
    """Return an untuned law for these pairs of a level and its tail probability."""
    system, depth, target = design.system, design.tilts.depth, design.target
    gradual = design.fluid if design.fluid.decay else design.steady
    tilts = (
        _start_tilt(design, design.blocked, 0.25),
        _start_tilt(design, design.steady, 2 / depth),
        _start_tilt(design, gradual, 0.5 / depth, is_guard=True),
    )
    guard = 0.3
    if steered and isinstance(design.steering, Schedule):  # an empty queue is at its first stage
        first = [Tilt(*np.where(design.later, design.steered[0][0], tilt)) for tilt in tilts]
        tilts, guard = (first[GIANTS], first[TUNED], tilts[GUARD]), 0.15
    giants, importance = _giants(design, levels)
    level, eps = max(levels)
    links = find_links(design, design.reach(level), eps)
    chains = links.sum(axis=2).sum(axis=1)
    chains *= 0.8 / (chains.sum() + 0.02)
    importance = max(importance, chains.sum())
    launches = np.zeros((3, len(system.sizes)))
    opening = np.where(design.watched, tilts[TUNED].rates, 0)
    # At a light load the target's tilted rate dwarfs the others', whose packets still block it.
    opening = opening / opening.sum() + 0.3 * (opening > 0) * system.loads / system.loads.sum()
    opening[target] += opening.sum()
    launches[[TUNED, GUARD]] = np.outer([1 - guard, guard], opening / opening.sum())
    part = 0.6 * importance if design.steady is design.blocked else 0.8 * importance
    # About three packets of excursions for one of the main line. Under a light load most end
    # at once; under a heavy one they start from a backlog, and then climb slowly.
    rate = 3 / design.duration * min(1 / design.spare, 10 * design.spare)
    rate = min(rate, 0.5 * system.arrival_rate)
    hazard = 0.0
    if design.is_window_too_short:  # a full buffer takes no more packets, however long it stays so
        hazard = 0.1 * design.spare / design.fill_time
    if not design.fluid.decay:  # no tilt builds it up, so the packets to score come at once
        hazard = design.pace / 4
        rate = min(rate, 3 / design.duration)
    # D at the deepest level: the launches, over the mass that they have to share.
    pace = design.pace if design.blocked.decay else 1 / design.duration
    crowd = 1 + tilts[TUNED].rates[target] / pace / design.spare
    bar = 10 * crowd * rate / (system.rates[target] * min(eps for _, eps in levels))
    return Mixture(
        tilts=tilts,
        hazards=np.full(3, hazard),
        launches=launches * rate * (1 - part),
        giants=giants * rate * part * (1 - chains.sum()),
        chains=chains * rate * part,
        links=links,
        bars=Bars(bar, 4, bar),
        deadline=max(delay for delay, _ in levels) if steered and design.steering else None,
    )


def _start_tilt(design: Design, optimum: Optimum, often: float, is_guard: bool = False) -> Tilt:
    system, tilts = design.system, design.tilts
    rates, thetas = tilts.tilt(optimum.thetas)
    if design.is_window_too_short:  # its arrivals need only fill the buffer
        rates = np.where(design.own, tilts.tilt(design.fluid.thetas).rates, rates)
    # A thin target needs more arrivals, to be there when the queue is: right after a giant,
    # or at the end of a long climb.
    if optimum.decay:
        rates[design.target] = max(rates[design.target], often * design.pace)
    if optimum.decay and system.loads.sum() < _FAINT:
        return _for_faint_load(design, Tilt(rates, thetas), often, is_guard)
    return Tilt(rates, thetas)


def _for_faint_load(design: Design, tilt: Tilt, often: float, is_guard: bool) -> Tilt:
    """Cover the ways that the optimum leaves out when the event takes only a few packets."""
    system, target = design.system, design.target
    rates, thetas = tilt.rates, tilt.thetas.copy()
    if design.is_loss:  # any class can fill a place, behind a packet of any class
        part = system.rates * design.watched / system.rates.sum()
        return Tilt(np.maximum(rates, rates.sum() * part / 2), thetas * (not is_guard))
    if system.port.preemptive:  # an interruption is as likely as a busy link
        part = system.loads * design.above / system.loads.sum()
        rates = np.maximum(rates, often * design.pace * part)
    if design.own_size and design.question.metric == "wait":  # a small packet waits too
        milder = thetas[target] * np.linspace(0, 1, 257)
        fits = design.tilts.log_mgf(target, milder) <= np.log(_MOST_MGF)
        thetas[target] = milder[fits][-1]
    return Tilt(rates, thetas)


def _giants(design: Design, levels: Sequence[tuple[float, float]]) -> tuple[Array, float]:
    """Return the giants' shares of their launches, and how much they matter, from 0 to 1."""
    bounds, rates, _ = design.strata
    if not rates.any():
        return np.zeros_like(rates), 0.0
    sizes, column, worth = bounds[1:], rates.sum(axis=0), np.zeros(rates.shape[1])
    lasting = np.maximum(1 / design.pace, sizes / design.system.node.speed)
    for level, eps in levels:
        # Chernoff's bound on the chance of this level after such a giant.
        optima = [optimum for optimum in (design.steady, design.blocked) if optimum.decay]
        exponents = [optimum.price * sizes - optimum.decay * level for optimum in optima]
        chance = np.exp(np.min([0 * sizes, *exponents], axis=0))
        beyond = sizes / max(design.reach(level), bounds[0])
        chance[beyond >= 1] = 1
        # Far beyond, a giant costs more than it is worth.
        worth += np.minimum(column * chance * lasting / eps, 1) / np.maximum(beyond / 2, 1)
    shares = np.sqrt(worth) * rates / np.where(column > 0, column, 1)
    shares[shares < 1e-5 * shares.max()] = 0
    if not shares.any():
        return shares, 0.0
    return shares / shares.sum(), float(np.clip(worth.sum(), 0.03, 1))

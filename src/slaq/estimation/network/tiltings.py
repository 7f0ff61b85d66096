"""Each node's laws, for every state of the switches.

When several nodes build up at once, an earlier one stretches the time in which a later one's cross
traffic arrives, and that sets its price. A price is per unit of time, and eta is that of the whole
delay.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from slaq.estimation.clock import check_time
from slaq.estimation.network.crowds import Crowd, Crowds
from slaq.estimation.network.ways import Backlog, Overflow, Ways
from slaq.estimation.theory import LIGHT
from slaq.model.distributions import Array


class Tilting(NamedTuple):
    """A node's laws, by kind of row, state of the switches and class; see `_kernel/ledger.pxd`."""

    zetas: Array  # the twists of the arrivals
    thetas: Array


def find_tiltings(ways: Ways, crowds: Crowds, giant_decay: float | None) -> list[Tilting]:
    """Return each node's laws. The crowds' switches follow those of the ways, and a last one for
    giants, if any, holds eta to their decay."""
    count = len(ways.switches) + len(crowds.crowds) + (giant_decay is not None)
    bits = (np.arange(1 << count) >> np.arange(count)[:, None] & 1).astype(bool)
    on = [(way, bits[i]) for i, group in enumerate(ways.switches) for way in group]
    backlogs = {way.step: (way, lit) for way, lit in on if isinstance(way, Backlog)}
    top = np.full(1 << count, np.inf)
    for way, lit in backlogs.values():
        top = np.where(lit, np.minimum(top, way.decay), top)
    top[np.isinf(top)] = 0
    if giant_decay is not None:
        top = np.where(bits[-1], np.minimum(top, giant_decay), top)
    scales, prices, _ = _pull_back(ways, backlogs, _largest_eta(ways, backlogs, top)[:, None])
    tiltings = [
        Tilting(*np.zeros((2, len(ways.theories) + 3, 1 << count, len(members))))
        for members in ways.route.members
    ]
    for index in ways.stops:
        check_time()
        _tilt_class(ways, tiltings, index, backlogs, {s: x[:, 0] for s, x in scales.items()})
    for full, lit in on:
        if isinstance(full, Overflow):
            _tilt_overflow(ways, tiltings, full, lit)
    for number, crowd in enumerate(crowds.crowds, len(ways.switches)):
        _tilt_crowd(ways, tiltings, crowd, bits[number], crowds.delay)
    if ways.question.metric == "sojourn":
        _tilt_tag(ways, tiltings, [price[:, 0] for price in prices])
    return tiltings


def _largest_eta(ways: Ways, backlogs: dict[int, tuple[Backlog, Array]], top: Array) -> Array:
    """Return, by state, the largest eta at which the build-up gets no rarer as it lasts."""
    best, span, steps = 0 * top, top, np.linspace(0, 1, 25)
    for _ in range(2):
        etas = np.minimum(best[:, None] + span[:, None] * steps, top[:, None])
        fits = _pull_back(ways, backlogs, etas)[2] <= etas * (1 + 1e-4)
        best, span = np.where(fits, etas, 0).max(axis=1), span / (len(steps) - 1)
    return best


def _pull_back(
    ways: Ways, backlogs: dict[int, tuple[Backlog, Array]], etas: Array
) -> tuple[dict[int, Array], list[Array], Array]:
    """Return by step the scale of the tilt and the price of a departure, and what the sources
    make of a unit of time before the first node."""
    redraw, price = ways.route.network.redraw_sizes, etas
    scales: dict[int, Array] = {}
    prices = []
    for step in reversed(range(len(ways.theories))):
        check_time()
        prices.append(price)
        if step in backlogs:
            way, lit = backlogs[step]
            scales[step] = way.scale(price) * lit[:, None]
            price = price * ~lit[:, None]
        tilts = ways.theories[step].tilts
        for (first, local), *others in ways.stops.values():
            parts = [
                scales[s] * backlogs[s][0].optimum.thetas[i]
                for s, i in [(first, local), *others]
                if first == step and s in scales and ways.theories[s].own[i]
            ]
            for_each = parts if redraw or not parts else [np.sum(parts, axis=0)]
            if for_each:
                zeta = np.sum([tilts.log_mgf(local, theta) for theta in for_each], axis=0)
                price = price + tilts.system.twists[local].cumulant(zeta)
                price[np.max(for_each, axis=0) > tilts.most[local] * (1 + 1e-9)] = np.inf
    return scales, prices[::-1], price


def _tilt_class(
    ways: Ways,
    tiltings: list[Tilting],
    index: int,
    backlogs: dict[int, tuple[Backlog, Array]],
    scales: dict[int, Array],
) -> None:
    """A packet in the target's queue counts at each node. One that gets ahead of the tag
    counts where it is worth most, and also while the tag waits."""
    hop, local = ways.entry(index)
    tilts, kinds = ways.tilts[hop], np.arange(len(ways.theories) + 3)[:, None]
    own, ahead = [0 * tiltings[hop].thetas[..., 0]], [0 * tiltings[hop].thetas[..., 0]]
    for step, i in ways.stops[index]:
        if step in scales:
            is_own = ways.theories[step].own[i]
            rows = (kinds == 0) | ((kinds > 1) & (kinds <= step + 2) & (not is_own))
            theta = rows * scales[step] * backlogs[step][0].optimum.thetas[i]
            (own if is_own else ahead).append(theta)
            if ways.route.network.redraw_sizes:
                tiltings[ways.route.hop_at[step]].thetas[..., i] = theta
    parts = [*own, np.max(ahead, axis=0)]
    if not ways.route.network.redraw_sizes:
        parts = [np.minimum(np.sum(parts, axis=0), tilts.most[local])]
        tiltings[hop].thetas[..., local] = parts[0]
    tiltings[hop].zetas[..., local] = np.sum([tilts.log_mgf(local, x) for x in parts], axis=0)


def _tilt_overflow(ways: Ways, tiltings: list[Tilting], way: Overflow, lit: Array) -> None:
    kinds = np.arange(len(ways.theories) + 3)[:, None]
    here = ways.route.hop_at[way.step]
    system = way.theory.system
    boosts = np.array([way.theory.tilts.log_mgf(i, x) for i, x in enumerate(way.arrivals)])
    if ways.is_loss and system.loads.sum() < LIGHT:  # any class can fill a place
        boosts = np.maximum(boosts, np.log(np.average(np.exp(boosts), weights=system.rates) / 2))
    for i, index in enumerate(ways.route.members[here]):
        rows = lit & ((kinds == 0) | ((kinds > 1) & (kinds <= way.step + 2) & way.lasting[i]))
        hop, local = ways.entry(index)
        zetas = tiltings[hop].zetas[..., local]
        np.maximum(zetas, rows * boosts[i], out=zetas)
        hop, local = (here, i) if ways.route.network.redraw_sizes else (hop, local)
        thetas = tiltings[hop].thetas[..., local]
        np.maximum(thetas, rows * way.sizes[i], out=thetas)


def _tilt_crowd(
    ways: Ways, tiltings: list[Tilting], crowd: Crowd, lit: Array, delay: float
) -> None:
    for index in crowd.indexes:
        hop, local = ways.entry(index)
        rates = np.zeros((len(ways.theories) + 3, 1))
        rates[0] = crowd.rate()
        for step, i in ways.stops[index]:
            if ways.theories[step].later[i]:
                rates[2 : step + 3] = crowd.rate(delay)
        # A modulated source's tilt also keeps it in its busiest phase.
        twist = ways.route.systems[hop].twists[local]
        steps = np.linspace(0, max(np.log(rates.max() / twist.rate), 0), 65)
        boosts = np.interp(
            np.log(np.maximum(rates, twist.rate)), np.log(twist.rate_at(steps)), steps
        )
        zetas = tiltings[hop].zetas[..., local]
        np.maximum(zetas, lit * boosts, out=zetas)


def _tilt_tag(ways: Ways, tiltings: list[Tilting], prices: list[Array]) -> None:
    pairs = zip(prices, ways.theories, strict=True)
    thetas = [price / theory.system.node.speed for price, theory in pairs]
    if not ways.route.network.redraw_sizes:
        thetas = [np.sum(thetas, axis=0)]
    for hop, theory, theta in zip(ways.route.hop_at, ways.theories, thetas, strict=False):
        # Giants make the larger ones, and a size that hardly varies gains little.
        most = theory.tilts.theta_for(theory.target, 4 * theory.system.sizes[theory.target].mean)
        tiltings[hop].thetas[1, :, theory.target] = np.minimum(theta, most)

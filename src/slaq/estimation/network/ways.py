"""The ways in which the nodes of a route bring about a long delay or a drop, and their tilts.

Each node's own tilt is that of `Theory`. When several nodes build up at once, an earlier one
stretches the time in which a later one's cross traffic arrives, and that sets its price. Here a
price is per unit of time, and eta is that of the whole delay.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from slaq.caching import cached_property
from slaq.estimation.clock import check_time
from slaq.estimation.network.route import Route
from slaq.estimation.question import Question
from slaq.estimation.theory import Theory
from slaq.estimation.tilt import Optimum, Tilts
from slaq.model.distributions import Array

_MOST_SWITCHES = 6
_MINOR = 4  # a node whose tail falls this many times faster than the slowest's needs no tilt
_MISSED = 5.0  # the build-ups that are longer than a trial hold about exp(-_MISSED) of the tail
_SCALES = np.linspace(0, 1, 129)


@dataclass(frozen=True)
class Backlog:
    """A long wait at one node, under its optimum scaled down to the price that it is worth."""

    step: int
    theory: Theory
    optimum: Optimum

    @cached_property
    def curves(self) -> tuple[Array, Array]:
        """By scale: eta, and the rate at which a build-up gets rarer with its length."""
        theory, system = self.theory, self.theory.system
        eta = slack = _SCALES * self.optimum.price * system.node.capacity
        for i in np.flatnonzero(self.optimum.thetas).tolist():
            zeta = theory.tilts.log_mgf(i, _SCALES * self.optimum.thetas[i])
            psi = system.twists[i].cumulant(zeta)
            eta, slack = eta if theory.own[i] else eta - psi, slack - psi
        return np.maximum.accumulate(eta), slack

    @property
    def decay(self) -> float:
        return float(self.curves[0][-1])

    def scale(self, price: Array | float) -> Array:
        return np.asarray(np.interp(price, self.curves[0], _SCALES))

    def duration(self, decay: float, delay: float) -> float:
        """Return a time that a build-up seldom exceeds, by Chernoff's bound."""
        eta, slack = self.curves
        rarity = np.maximum(decay - eta, 0) * delay + _MISSED
        return float((rarity / np.maximum(slack, 1e-300)).min())


class Overflow(NamedTuple):
    """A full buffer at one node: a fixed tilt of each class's arrivals, and of its sizes."""

    step: int
    theory: Theory
    arrivals: Array  # the thetas whose twists those get
    sizes: Array
    lasting: Array  # the classes that stay tilted while the tag waits there


class Tilting(NamedTuple):
    """A node's laws, by kind of row, state of the switches and class; see `_kernel/ledger.pxd`."""

    zetas: Array  # the twists of the arrivals
    thetas: Array


@dataclass(frozen=True)
class Ways:
    """What large deviations say about a route, down to a probability `eps`."""

    question: Question
    eps: float

    @property
    def route(self) -> Route:
        assert self.question.route is not None
        return self.question.route

    @property
    def is_loss(self) -> bool:
        return self.question.statistic == "loss"

    @cached_property
    def theories(self) -> list[Theory]:
        """By step, the theory of the delay at that node alone."""
        return [self._theory(hop, "quantile", "sojourn") for hop in self.route.hop_at]

    def _theory(self, hop: int, statistic: str, metric: str) -> Theory:
        system = self.route.systems[hop]
        return Theory(Question(statistic, system, system.target, metric, (1.0,)), self.eps)

    @cached_property
    def tilts(self) -> list[Tilts]:
        """By node."""
        known = dict(zip(self.route.hop_at, self.theories, strict=True))
        depth = self.theories[0].tilts.depth
        systems = enumerate(self.route.systems)
        return [known[i].tilts if i in known else Tilts(system, depth) for i, system in systems]

    @cached_property
    def backlogs(self) -> list[Backlog]:
        ways = []
        # A class that is held up behind others is let go in a burst, which may overflow a buffer.
        last = max((way.step for way in self.overflows), default=0) if self.is_loss else math.inf
        for step, theory in enumerate(self.theories):
            check_time()
            if step < last and (not self.is_loss or self.later[step].any()):
                optimum = theory.fluid if theory.is_cramped else theory.steady
                ways += [Backlog(step, theory, optimum)] * (optimum.decay > 0)
        least = min((way.decay for way in ways if not way.theory.is_cramped), default=math.inf)
        return [way for way in ways if 0 < way.decay < _MINOR * least]

    @cached_property
    def overflows(self) -> list[Overflow]:
        ways = []
        for step, (hop, theory) in enumerate(zip(self.route.hop_at, self.theories, strict=True)):
            check_time()
            node, target = theory.system.node, theory.target
            if not self.is_loss and theory.is_cramped:
                thetas = theory.steady.thetas
                arrivals = np.where(theory.own, theory.fluid.thetas, thetas)
                ways.append(Overflow(step, theory, arrivals, thetas, self.later[step]))
            limits = {"shared fill": node.buffer, "own fill": node.classes[target].buffer}
            for cause, limit in limits.items():
                if self.is_loss and limit is not None:
                    full = self._theory(hop, "loss", cause)
                    pushing = theory.above & (node.overflow == "push-out")
                    ways.append(
                        Overflow(step, full, full.steady.thetas, full.steady.thetas, pushing)
                    )
        return ways

    @cached_property
    def later(self) -> list[Array]:
        """By step and class there: whether its arrivals can delay a packet that came before."""
        return [
            (theory.system.tiers <= theory.system.tiers[theory.target]) & ~theory.own
            for theory in self.theories
        ]

    @cached_property
    def switches(self) -> list[list[Backlog | Overflow]]:
        """The ways that come on together. On a long route, neighbours have to."""
        ways: list[Backlog | Overflow] = [*self.backlogs, *self.overflows]
        ways.sort(key=lambda way: way.step)
        parts = np.array_split(np.arange(len(ways)), min(len(ways), _MOST_SWITCHES) or 1)
        return [[ways[i] for i in part] for part in parts if len(part)]

    @cached_property
    def relays(self) -> list[list[int]]:
        """The runs of switches, about as slow as the slowest, at which little traffic joins."""
        runs: list[list[int]] = [[]]
        for number, ways in enumerate(self.switches):
            slow = all(isinstance(x, Backlog) and x.decay < 1.1 * self.decay for x in ways)
            if not slow or max(self._joining(way.step) for way in ways) > 0.2:
                runs.append([])
            runs[-1] += [number] * slow
        return [run for run in runs if len(run) > 1]

    def _joining(self, step: int) -> float:
        """Return the part of a node's load that does not come from the step before."""
        loads = self.theories[step].system.loads
        new = [stops[0][1] for stops in self.stops.values() if stops[0][0] == step]
        return float(loads[new].sum() / loads.sum())

    @cached_property
    def decay(self) -> float:
        """The rate at which the tail falls, if no giant packet makes it slower; 0 if unknown."""
        if self.is_loss:
            return min(way.theory.steady.decay for way in self.overflows)
        return min((way.decay for way in self.backlogs), default=0.0)

    def duration(self, way: Backlog | Overflow, level: float) -> float:
        """Return how long before the tag a way may have to begin."""
        if isinstance(way, Overflow):
            return 3 * way.theory.duration
        decay = min(item.decay for item in self.backlogs)
        most = (way.theory.tilts.depth + 2 * len(self.backlogs)) / decay
        return way.duration(decay, most if self.is_loss else min(level, most))

    @cached_property
    def stops(self) -> dict[int, list[tuple[int, int]]]:
        """By class of the network: the steps that it shares with the target, and its numbers."""
        stops: dict[int, list[tuple[int, int]]] = {}
        for step, hop in enumerate(self.route.hop_at):
            for local, index in enumerate(self.route.members[hop]):
                stops.setdefault(index, []).append((step, local))
        return stops

    def tiltings(self, giant_decay: float | None) -> list[Tilting]:
        """Return each node's laws. A last switch for giants, if any, holds eta to their decay."""
        count = len(self.switches) + (giant_decay is not None)
        bits = (np.arange(1 << count) >> np.arange(count)[:, None] & 1).astype(bool)
        on = [(way, bits[i]) for i, ways in enumerate(self.switches) for way in ways]
        backlogs = {way.step: (way, lit) for way, lit in on if isinstance(way, Backlog)}
        top = np.full(1 << count, np.inf)
        for way, lit in backlogs.values():
            top = np.where(lit, np.minimum(top, way.decay), top)
        top[np.isinf(top)] = 0
        if giant_decay is not None:
            top = np.where(bits[-1], np.minimum(top, giant_decay), top)
        scales, prices, _ = self._pull_back(backlogs, self._largest_eta(backlogs, top)[:, None])
        tiltings = [
            Tilting(*np.zeros((2, len(self.theories) + 3, 1 << count, len(members))))
            for members in self.route.members
        ]
        for index in self.stops:
            check_time()
            self._tilt_class(tiltings, index, backlogs, {s: x[:, 0] for s, x in scales.items()})
        for full, lit in on:
            if isinstance(full, Overflow):
                self._tilt_overflow(tiltings, full, lit)
        if self.question.metric == "sojourn":
            self._tilt_tag(tiltings, [price[:, 0] for price in prices])
        return tiltings

    def _largest_eta(self, backlogs: dict[int, tuple[Backlog, Array]], top: Array) -> Array:
        """Return, by state, the largest eta at which the build-up gets no rarer as it lasts."""
        best, span, steps = 0 * top, top, np.linspace(0, 1, 25)
        for _ in range(2):
            etas = np.minimum(best[:, None] + span[:, None] * steps, top[:, None])
            fits = self._pull_back(backlogs, etas)[2] <= etas * (1 + 1e-4)
            best, span = np.where(fits, etas, 0).max(axis=1), span / (len(steps) - 1)
        return best

    def _pull_back(
        self, backlogs: dict[int, tuple[Backlog, Array]], etas: Array
    ) -> tuple[dict[int, Array], list[Array], Array]:
        """Return by step the scale of the tilt and the price of a departure, and what the sources
        make of a unit of time before the first node."""
        redraw, price = self.route.network.redraw_sizes, etas
        scales: dict[int, Array] = {}
        prices = []
        for step in reversed(range(len(self.theories))):
            check_time()
            prices.append(price)
            if step in backlogs:
                way, lit = backlogs[step]
                scales[step] = way.scale(price) * lit[:, None]
                price = price * ~lit[:, None]
            tilts = self.theories[step].tilts
            for (first, local), *others in self.stops.values():
                parts = [
                    scales[s] * backlogs[s][0].optimum.thetas[i]
                    for s, i in [(first, local), *others]
                    if first == step and s in scales and self.theories[s].own[i]
                ]
                for_each = parts if redraw or not parts else [np.sum(parts, axis=0)]
                if for_each:
                    zeta = np.sum([tilts.log_mgf(local, theta) for theta in for_each], axis=0)
                    price = price + tilts.system.twists[local].cumulant(zeta)
                    price[np.max(for_each, axis=0) > tilts.most[local] * (1 + 1e-9)] = np.inf
        return scales, prices[::-1], price

    def entry(self, index: int) -> tuple[int, int]:
        """Return the node at which a class enters, and its number there."""
        hop = self.route.names.index(self.route.network.routes[index][0])
        return hop, self.route.members[hop].index(index)

    def _tilt_class(
        self,
        tiltings: list[Tilting],
        index: int,
        backlogs: dict[int, tuple[Backlog, Array]],
        scales: dict[int, Array],
    ) -> None:
        """A packet in the target's queue counts at each node. One that gets ahead of the tag
        counts where it is worth most, and also while the tag waits."""
        hop, local = self.entry(index)
        tilts, kinds = self.tilts[hop], np.arange(len(self.theories) + 3)[:, None]
        own, ahead = [0 * tiltings[hop].thetas[..., 0]], [0 * tiltings[hop].thetas[..., 0]]
        for step, i in self.stops[index]:
            if step in scales:
                is_own = self.theories[step].own[i]
                rows = (kinds == 0) | ((kinds > 1) & (kinds <= step + 2) & (not is_own))
                theta = rows * scales[step] * backlogs[step][0].optimum.thetas[i]
                (own if is_own else ahead).append(theta)
                if self.route.network.redraw_sizes:
                    tiltings[self.route.hop_at[step]].thetas[..., i] = theta
        parts = [*own, np.max(ahead, axis=0)]
        if not self.route.network.redraw_sizes:
            parts = [np.minimum(np.sum(parts, axis=0), tilts.most[local])]
            tiltings[hop].thetas[..., local] = parts[0]
        tiltings[hop].zetas[..., local] = np.sum([tilts.log_mgf(local, x) for x in parts], axis=0)

    def _tilt_overflow(self, tiltings: list[Tilting], way: Overflow, lit: Array) -> None:
        kinds = np.arange(len(self.theories) + 3)[:, None]
        here = self.route.hop_at[way.step]
        for i, index in enumerate(self.route.members[here]):
            rows = lit & ((kinds == 0) | ((kinds > 1) & (kinds <= way.step + 2) & way.lasting[i]))
            hop, local = self.entry(index)
            zetas = tiltings[hop].zetas[..., local]
            np.maximum(zetas, rows * way.theory.tilts.log_mgf(i, way.arrivals[i]), out=zetas)
            hop, local = (here, i) if self.route.network.redraw_sizes else (hop, local)
            thetas = tiltings[hop].thetas[..., local]
            np.maximum(thetas, rows * way.sizes[i], out=thetas)

    def _tilt_tag(self, tiltings: list[Tilting], prices: list[Array]) -> None:
        pairs = zip(prices, self.theories, strict=True)
        thetas = [price / theory.system.node.speed for price, theory in pairs]
        if not self.route.network.redraw_sizes:
            thetas = [np.sum(thetas, axis=0)]
        for hop, theory, theta in zip(self.route.hop_at, self.theories, thetas, strict=False):
            # Giants make the larger ones, and a size that hardly varies gains little.
            most = theory.tilts.theta_for(
                theory.target, 4 * theory.system.sizes[theory.target].mean
            )
            tiltings[hop].thetas[1, :, theory.target] = np.minimum(theta, most)

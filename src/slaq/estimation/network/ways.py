"""The ways in which the nodes of a route bring about a long delay or a drop."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from slaq.caching import cached_property
from slaq.estimation.clock import check_time
from slaq.estimation.network.route import Route
from slaq.estimation.question import Question, limits_on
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
        systems = [self.route.systems[hop] for hop in self.route.hop_at]
        questions = [Question("quantile", x, x.target, "sojourn", (1.0,)) for x in systems]
        return [Theory(question, self.eps) for question in questions]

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
            if step < last and (not self.is_loss or theory.later.any()):
                optimum = theory.fluid if theory.is_cramped else theory.steady
                ways += [Backlog(step, theory, optimum)] * (optimum.decay > 0)
        least = min((way.decay for way in ways if not way.theory.is_cramped), default=math.inf)
        return [way for way in ways if 0 < way.decay < _MINOR * least]

    @cached_property
    def overflows(self) -> list[Overflow]:
        ways = []
        for step, theory in enumerate(self.theories):
            check_time()
            node, target = theory.system.node, theory.target
            if not self.is_loss and theory.is_cramped:
                thetas = theory.steady.thetas
                arrivals = np.where(theory.own, theory.fluid.thetas, thetas)
                ways.append(Overflow(step, theory, arrivals, thetas, theory.later))
            for limit in limits_on(node, target) if self.is_loss else ():
                full = Theory(Question.of_loss(theory.system, limit), self.eps)
                pushing = theory.above & (node.overflow == "push-out")
                ways.append(Overflow(step, full, full.steady.thetas, full.steady.thetas, pushing))
        return ways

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

    def entry(self, index: int) -> tuple[int, int]:
        """Return the node at which a class enters, and its number there."""
        hop = self.route.names.index(self.route.network.routes[index][0])
        return hop, self.route.members[hop].index(index)

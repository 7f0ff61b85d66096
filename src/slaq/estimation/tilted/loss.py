"""A loss by the general sampler: a sum over the route's nodes, each with a law of its own."""

from __future__ import annotations

import math

import numpy as np

from slaq.estimation.question import Question
from slaq.estimation.statistics.grid import grid_at
from slaq.estimation.statistics.intervals import PROBES, Band, Reading
from slaq.estimation.statistics.method import Method
from slaq.estimation.tilted.method import Tilted
from slaq.estimation.tilted.tuning.loop import Tuned
from slaq.estimation.tilted.tuning.nodes import NodeLaws
from slaq.estimation.tilted.tuning.pilot import NEGLIGIBLE
from slaq.model.distributions import Array
from slaq.simulation.port import CAUSES
from slaq.simulation.runner import Runner
from slaq.simulation.sums import ARRIVALS, CYCLES, FINISHED, OFFERED, Sums

_LONGEST_ROUND = 4  # first rounds; the parts take turns, so a round that is cut short is lost


class TiltedLoss(Method):
    """Each part counts the drops at one node, and replays the route no further."""

    rule = PROBES

    def __init__(self, question: Question, runner: Runner, nodes: NodeLaws) -> None:
        super().__init__(question, runner)
        self._parts = [Tilted(question, runner, plan, tuned) for plan, tuned in nodes.laws]
        self._is_whole = nodes.is_whole
        self._tuned = [part.tuned for part in self._parts]
        for part, tuned in zip(self._parts, self._tuned, strict=True):
            part.grid = grid_at(question, np.array([tuned.cut_off or 1.0]))
        # By part, over its last pilot and the run: the probes, their weights, and their squares.
        self._moments = np.array(list(map(_moments, self._tuned)))
        self._arrivals, (self._drawn, self._found) = 0, np.zeros((2, len(self._parts)))
        main = self._parts[int(np.argmax([tuned.tail for tuned in self._tuned]))]
        self.sections, self.growth, self.rarity = main.sections, main.growth, main.rarity
        self.tilt = main.tilt
        self._share_out()
        self.first_round = main.first_round * main.packets_per_arrival / self.packets_per_arrival
        if len(self._parts) > 1:
            self.most_cycles = _LONGEST_ROUND * math.ceil(self.first_round)

    def _share_out(self) -> None:
        """Give each part the probes for the evidence that `_size_by_limits` asks of it."""
        count, mass, squares = self._moments.T
        needs, known = np.zeros(len(mass)), mass > 1e-100  # lest a square underflow
        needs[known] = (count * squares)[known] / mass[known] ** 2
        needs[known] *= np.cbrt(mass[known] / count[known])
        self._fractions = np.where(needs > 0, needs / (needs.max() or 1), 1)
        costs = [part.packets_per_arrival for part in self._parts]
        self.packets_per_arrival = float(self._fractions @ costs)

    def sample(self, budgets: Array, cost: float, progress: tuple[float, float]) -> Sums:
        ends, parts = np.linspace(*progress, len(self._parts) + 1), []
        probes = budgets["cycles"] + budgets["packets"]
        for i, part in enumerate(self._parts):
            own = budgets.copy()
            for name in ("cycles", "packets"):
                own[name] = np.ceil(budgets[name] * self._fractions[i])
            drawn = own["cycles"] + own["packets"]
            sums = part.sample(own, drawn.sum() * part.packets_per_arrival, (ends[i], ends[i + 1]))
            self._drawn[i] += sums.total(ARRIVALS)
            self._found[i] += sums.mass[0]
            self._moments[i] += sums.total(ARRIVALS), sums.mass[0], sums.squares[0]
            parts.append(sums.scaled(probes / drawn))
        self._arrivals += int(probes.sum())
        self._share_out()
        total = sum(parts[1:], parts[0]).rows
        rows = np.hstack(
            [total[:, : -len(CAUSES)], *(part.extra[:, -len(CAUSES) :] for part in parts)]
        )
        rows[:, [ARRIVALS, OFFERED, CYCLES]] = probes[:, None]
        is_whole = np.all([part.rows[:, FINISHED] for part in parts], axis=0)
        return Sums(self.grid, rows * is_whole[:, None])

    def read(self, band: Band) -> list[Reading]:
        if not band.counts.any():  # time ran out before the run
            found = sum(tuned.tail for tuned in self._tuned if tuned.level == 1)
            return [Reading(min(found, 1), 0.0, 1.0)]
        (reading,) = super().read(band)
        if not (self._is_whole and self._found.all()):
            return [reading._replace(effective_size=0.0)]
        if self.is_bound(1):  # which needs no precision
            return [reading._replace(value=reading.high, low=reading.high)]
        size = min(reading.effective_size, _size_by_limits(self._drops(band.sums), band.counts))
        return [reading._replace(effective_size=size)]

    def _drops(self, sums: Sums) -> Array:
        """Return the drops by section, and by part and cause."""
        return sums.extra[:, -len(CAUSES) * len(self._parts) :]

    def causes(self, sums: Sums) -> Array:
        return np.asarray(self._drops(sums).reshape(-1, len(CAUSES)).sum(axis=0))

    def arrivals_needed(self, readings: list[Reading]) -> float:
        least = np.array([part.least_arrivals for part in self._parts])
        return float((least / np.maximum(self._drawn, 1)).max() * self._arrivals)

    def is_bound(self, level: float) -> bool:
        return any(tuned.cut_off is not None for tuned in self._tuned)

    def doubts(self, level: float, reading: Reading) -> list[str]:
        return next(filter(None, (part.doubts(level, reading) for part in self._parts)), [])


def _moments(tuned: Tuned) -> tuple[float, float, float]:
    if not tuned.tail or (tuned.level < 1 and tuned.cut_off is None):
        return 0.0, 0.0, 0.0
    count = len(tuned.trials[-1].values)
    return count, tuned.tail * count, tuned.tail**2 * count / tuned.efficiency


def _size_by_limits(drops: Array, counts: Array) -> float:
    """Return a loss's effective size, by the limit whose drops in the sections it knows the least.

    A limit that is poorly sampled seems to drop little, and so hardly shows in the spread. So each
    needs evidence of its own: half as much, if its part of the loss seems to be an eighth.
    """
    masses = drops.sum(axis=0)
    matters = masses > NEGLIGIBLE * masses.sum()
    drops, masses = drops[:, matters], masses[matters]
    if len(masses) < 2:
        return math.inf
    residuals = drops / masses - (counts / counts.sum())[:, None]
    variances = (residuals**2).sum(axis=0) * np.cbrt(masses / masses.sum())
    return float(1 / variances.max(initial=1e-300))

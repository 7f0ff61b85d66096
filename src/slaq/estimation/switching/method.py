"""`switching`: Algorithm 1 of Guang et al., arXiv 2207.03760."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import NamedTuple, TypeAlias

import numpy as np

from slaq.estimation.question import Question
from slaq.estimation.statistics.grid import first_grid, grid_at
from slaq.estimation.statistics.intervals import Band, Reading
from slaq.estimation.statistics.stopping import Method
from slaq.estimation.theory.lower_bound import floor_doubts
from slaq.estimation.theory.poisson_tilts import Tilt, Tilts, describe_tilt
from slaq.model.arrivals import Poisson
from slaq.model.distributions import Array
from slaq.model.errors import ModelError
from slaq.model.fields import check_keys, show, within
from slaq.model.units import parse
from slaq.simulation.runner import Runner
from slaq.simulation.sums import ARRIVALS, CYCLES, DELIVERED, FINISHED, PACKETS, Sums
from slaq.simulation.system import System, TallySpec, TrafficSpec

GivenTilt: TypeAlias = float | Mapping[str, Mapping[str, float | str]]

# The paper's N and rho.
_DOUBTFUL = 2e-4  # under two tiers; under eight, intervals fell short at 1e-3 too
_PILOT_CYCLES = 10_000
_ELITE = 0.1
_MOST_STEPS = 200


class SwitchingSpec(NamedTuple):
    traffic: TrafficSpec
    factors: Array  # by class, as in `_kernel/switching/switching.pxd`
    target: int | None
    level: float
    peaks: int  # room in each row for the longest delay of so many cycles


def refusal(system: System) -> str | None:
    """Return why Algorithm 1 does not apply, if so."""
    node = system.node
    if node.scheduler not in ("fifo", "priority"):
        return f"it covers fifo and priority, not {node.scheduler}"
    if node.servers > 1 or system.port.limits is not None:
        return "it covers one server with no buffer limit"
    if not all(isinstance(item.arrivals, Poisson) for item in node.classes):
        return "it covers Poisson arrivals"
    if any(law.cut < math.inf for law in system.sizes):
        return "it covers sizes with a transform in closed form"
    if not system.regenerates:
        return "it needs a link that empties, and this one is overloaded"
    return None


class Switching(Method):
    sections = 32

    def __init__(self, question: Question, runner: Runner, given: GivenTilt | None) -> None:
        super().__init__(question, runner)
        system = question.system
        self._tilts = Tilts(system, 100)
        self._tunes = given is None
        self._law = self._tilts.tilt(np.zeros(len(system.sizes)))
        if given is not None:
            self._law = _given_law(self._tilts, given)
        self._level = 0.0  # the paper's gamma_max
        self._climb()
        self.tilt = describe_tilt(system, self._law)

    def sample(self, budgets: Array, cost: float, progress: tuple[float, float]) -> Sums:
        budgets = budgets.copy()
        if not budgets[:, 0].any():  # both runs need the same number of cycles
            budgets[:, 0] = np.ceil(budgets[:, 1] * (1 - sum(self.question.system.node.loads)))
            budgets[:, 1] = 0
        return self._with_denominator(budgets, self.grid, cost, progress)

    def read(self, band: Band) -> list[Reading]:
        if self.question.statistic == "quantile":
            return [band.batched_quantile(eps) for eps in self.question.levels]
        return super().read(band)

    def doubts(self, level: float, reading: Reading) -> list[str]:
        return floor_doubts(self.question, level, reading)

    def cautions(self, level: float, reading: Reading) -> list[str]:
        tail = level if self.question.statistic == "quantile" else reading.value
        tiers = len(self.question.system.port.tier_of)
        if tiers == 1 or (tiers == 2 and tail > _DOUBTFUL):
            return []
        return [
            "under priority, Algorithm 1's one sampling law misses rare paths, and its interval "
            'has held as seldom as 2 times in 3; use method="tilted"'
        ]

    def advice(self) -> str:
        return ', or use method="tilted"'

    def _spec(self, level: float, peaks: int = 0) -> SwitchingSpec:
        system, (rates, thetas) = self.question.system, self._law
        factors = [np.log(rates / system.rates), thetas, -np.log(self._tilts.mgf(thetas))]
        return SwitchingSpec(
            self._tilts.traffic(self._law),
            np.column_stack([*factors, rates - system.rates]),
            self.question.target,
            level,
            peaks,
        )

    def _with_denominator(
        self, budgets: Array, grid: TallySpec, cost: float, progress: tuple[float, float] = (0, 0)
    ) -> Sums:
        """Run equation 4: weighted cycles for the mass, and as many plain ones for the count."""
        nothing = grid_at(self.question, np.array([1e300]))
        plain = self.runner.run("naive", budgets, nothing, cost=cost / self.packets_per_arrival)
        spec = self._spec(self._level)
        rows = self.runner.run("switching", budgets, grid, spec, cost=cost, progress=progress).rows
        rows[:, [ARRIVALS, DELIVERED]] = plain.rows[:, [ARRIVALS, DELIVERED]]
        rows[rows[:, FINISHED] * plain.rows[:, FINISHED] == 0] = 0
        return Sums(grid, rows)

    def _next_level(self, budgets: Array) -> float:
        """Return the level that a fraction rho of the cycles pass under the present law."""
        system = self.question.system
        # A tilted cycle may never end, so these too switch back, well above the last level.
        limit = 2 * self._level + 4 * max(map(system.service_time, range(len(system.sizes))))
        count = int(budgets[0, 0])
        sums = self.runner.run("switching", budgets, self.grid, self._spec(limit, count), cost=0)
        elite, few = np.quantile(sums.extra[:, -count:], [1 - _ELITE, 1 - 50 / budgets[:, 0].sum()])
        # Under heavy load fewer than rho of the cycles take off under any law; climb anyway.
        return float(min(max(elite, min(1.2 * self._level, few), self._level), limit))

    def _climb(self) -> None:
        """Raise the level with the law, until it is shown to be beyond the quantile (Remark 1)."""
        question, runner = self.question, self.runner
        wide = first_grid(question).edges
        goal = max(question.levels) if question.statistic == "tail" else math.inf
        cycles, steps_at_goal = _PILOT_CYCLES, 0
        for _ in range(_MOST_STEPS):
            budgets = runner.budgets(16, cycles=cycles)
            last = self._level
            self._level = goal if last >= goal else min(self._next_level(budgets), goal)
            if self._level <= last < goal:
                cycles = min(2 * cycles, 1 << 20)
            grid = grid_at(question, wide, np.append(wide[wide < self._level][::2], self._level))
            sums = self._with_denominator(budgets, grid, cycles * self.packets_per_arrival)
            if runner.stop():
                return
            self.packets_per_arrival = 1 + sums.total(PACKETS) / sums.total(ARRIVALS)
            if self._tunes and sums.mass[-1] > 0:
                terms = sums.extra.sum(axis=0) / sums.mass[-1]
                self._law = _updated_law(self._tilts, self._law, terms)
            if question.statistic == "quantile":
                readings = [self.band(sums).quantile(eps) for eps in question.levels]
                self.grid = self.zoom(readings)
                bound = max(reading.high for reading in readings)
                if goal == math.inf and bound <= self._level:
                    goal = bound
            steps_at_goal += self._level == goal
            if steps_at_goal == 2:
                break
        self.first_round = 2 * sums.total(ARRIVALS) * _PILOT_CYCLES / sums.total(CYCLES)


def _updated_law(tilts: Tilts, law: Tilt, terms: Array) -> Tilt:
    """Apply equations 7 and 8 of Guang et al. to the elite's mean time, counts and work."""
    time, (arrivals, sizes, work) = terms[0], terms[1:].reshape(-1, 3).T
    rates, thetas = law.rates.copy(), law.thetas.copy()
    if time > 0:
        # A class that the elite happen to lack must stay possible.
        rates = np.maximum(arrivals / time, tilts.system.rates / 4)
    for i in np.flatnonzero(sizes).tolist():
        thetas[i] = tilts.theta_for(i, work[i] / sizes[i])
    return Tilt(rates, thetas)


def _given_law(tilts: Tilts, given: GivenTilt) -> Tilt:
    system = tilts.system
    node, rates = system.node, system.rates.copy()
    if not isinstance(given, Mapping):
        theta = parse(given, "tilt", "frequency", zero=True)
        thetas = np.array([_size_tilt(tilts, i, theta) for i in range(len(rates))])
        # Siegmund's tilt of the random walk: sizes by theta, and gaps by minus theta.
        mix = rates * tilts.mgf(thetas)
        return Tilt(mix / mix.sum() * (rates.sum() + theta), thetas)
    thetas = np.zeros(len(rates))
    for name, law in given.items():
        i = node.index(name)
        with within(f"tilt of class {show(name)}"):
            if not isinstance(law, Mapping) or {"theta", "service_rate"} <= set(law):
                raise ModelError('give a dict with a "rate", and a "service_rate" or a "theta"')
            check_keys(law, ("rate", "theta", "service_rate"))
            rates[i] = parse(law.get("rate", rates[i]), "rate", "frequency")
            if "service_rate" in law:
                mean = node.speed / parse(law["service_rate"], "service_rate", "frequency")
                thetas[i] = tilts.theta_for(i, mean)
                if not math.isclose(tilts.mean_size(i, thetas[i]), mean, rel_tol=1e-3):
                    raise ModelError(
                        f"no tilt of its sizes gives service_rate = {show(law['service_rate'])}; "
                        "it must be at most the true rate, and not far below"
                    )
            else:
                theta = parse(law.get("theta", 0), "theta", "frequency", zero=True)
                thetas[i] = _size_tilt(tilts, i, theta)
    return Tilt(rates, thetas)


def _size_tilt(tilts: Tilts, index: int, theta: float) -> float:
    node = tilts.system.node
    if theta / node.speed > tilts.most[index] * (1 + 1e-9):
        raise ModelError(
            f"a tilt of {theta:g} is too strong for the sizes of class "
            f"{show(node.classes[index].name)}; keep it below {tilts.most[index] * node.speed:.4g}"
        )
    return theta / node.speed

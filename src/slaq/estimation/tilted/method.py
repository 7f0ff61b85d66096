"""`tilted` by the general sampler: the run proper, under the law that the pilots have found."""

from __future__ import annotations

import math

import numpy as np

from slaq.estimation.question import Question
from slaq.estimation.statistics.grid import grid_at
from slaq.estimation.statistics.intervals import PROBES, Band, Reading
from slaq.estimation.statistics.method import Method
from slaq.estimation.theory.upper_bounds import loss_bound
from slaq.estimation.tilted.law.components import BEHIND
from slaq.estimation.tilted.law.spec import Law, describe_law, least_layout, run_filter
from slaq.estimation.tilted.law.topology import MOST_WINDOW
from slaq.estimation.tilted.tuning.loop import FEWEST_PACKETS, Tuned, most_population
from slaq.estimation.tilted.tuning.pilot import ROUNDING, weighted_quantile
from slaq.estimation.tilted.tuning.plan import Plan
from slaq.model.distributions import Array
from slaq.simulation.offsets import alignments
from slaq.simulation.runner import Runner
from slaq.simulation.sums import DELIVERED, OFFERED, Sums

_FEWEST_PARTICLES = 1024  # of a run; see `FEWEST_PACKETS`
# Probes at the rarest meeting of the streams with offsets. A few in a hundred reach the level.
_PROBES_BY_MEETING = 100
_FLUKE = 0.01  # the chance, at most, that one pilot contradicts a right result
_SMALL_POPULATION = 16  # without resampling, a population only groups the work
_UNTILTED_PART = 4  # one untilted probe for so many tilted ones tells what part is delivered
_NEGLIGIBLE_LOSS = 10  # a loss below this fraction of the tolerance cannot move a delay's tail


class Tilted(Method):
    sections = 32
    rule = PROBES

    def __init__(self, question: Question, runner: Runner, plan: Plan, tuned: Tuned) -> None:
        super().__init__(question, runner)
        self.growth = 1.0  # early evidence is rough, and a probe is costly
        self.may_be_cautious = True
        topology, law, self.tuned = plan.topology, tuned.law, tuned
        population = most_population(plan, law) if plan.local else _SMALL_POPULATION
        self._spec = describe_law(least_layout(topology, law), law, population)
        self.packets_per_arrival = float(plan.costs(law.extents) @ law.populations)
        self.first_round = max(FEWEST_PACKETS / self.packets_per_arrival, _FEWEST_PARTICLES)
        self.least_arrivals = tuned.least_probes
        if clock := topology.systems[0].clock:  # no tilt makes streams with offsets meet
            meetings = alignments(clock, [system.node for system in topology.systems])
            self.least_arrivals = max(self.least_arrivals, _PROBES_BY_MEETING * meetings)
        self.rarity = "paths that the sampler seldom takes"
        self.tilt = _describe_tilt(plan, law)
        # Delays are those of delivered packets, whose part an untilted run tells best.
        self._untilted, self._delivered = None, 0.0
        if (
            not topology.is_loss
            and loss_bound(*question.subject) > plan.tolerance / _NEGLIGIBLE_LOSS
        ):
            local = [part[:1] for part in law.local]
            true = Law(law.spanning[:0], local, law.reaches, law.extents, law.counted_times)
            self._untilted = describe_law(least_layout(topology, true), true, _SMALL_POPULATION)
        self._enough_delivered = 3 / plan.tolerance  # the rule of three
        if tuned.cut_off is not None:
            self.grid = grid_at(question, np.union1d(question.levels, tuned.cut_off))
        elif question.statistic == "quantile" and tuned.trials:
            self.grid = self.zoom(list(map(self._from_pilot, question.levels)))

    def sample(self, budgets: Array, cost: float, progress: tuple[float, float]) -> Sums:
        run, grid = self.runner.run, self.grid
        sums = run(run_filter, budgets, grid, self._spec, cost=cost, progress=progress)
        sums.rows[:, DELIVERED] = sums.rows[:, OFFERED]
        if self._untilted is not None and self._delivered < self._enough_delivered:
            fewer = budgets.copy()
            for name in ("cycles", "packets"):
                fewer[name] = -(-budgets[name] // _UNTILTED_PART)
            rows = run(run_filter, fewer, grid, self._untilted, cost=cost / _UNTILTED_PART).rows
            offered, delivered = rows[:, OFFERED], rows[:, DELIVERED]
            sums.rows[:, DELIVERED] *= delivered / np.maximum(offered, 1)
            sums.rows[offered == 0] = 0
            # So many without a drop show that the loss is too small to matter.
            self._delivered += offered.sum() if (delivered == offered).all() else -math.inf
        return sums

    def read(self, band: Band) -> list[Reading]:
        levels, cut_off = self.question.levels, self.tuned.cut_off
        if self.tuned.trials and not band.counts.any():  # time ran out before the run
            return [self._from_pilot(level)._replace(low=0.0) for level in levels]
        readings = super().read(band)
        if cut_off is None:
            return readings
        # What lies beyond the cut-off is no likelier than that, and needs no precision.
        beyond = band.at(cut_off)
        bound = beyond._replace(value=beyond.high, low=beyond.high)
        return [bound if x > cut_off else own for x, own in zip(levels, readings, strict=True)]

    def _from_pilot(self, level: float) -> Reading:
        values, weights, *_ = self.tuned.trials[-1]
        if self.question.statistic != "quantile":
            return Reading(min(float(weights[values > level].sum()), 1), 0.0, 1.0)
        factor = math.exp(2 / math.sqrt(max(self.tuned.efficiency * len(values), 1)))
        tails = (level, level * factor, level / factor)
        value, low, high = (max(weighted_quantile(values, weights, tail), 0) for tail in tails)
        return Reading(value, low, high)

    def is_bound(self, level: float) -> bool:
        return self.tuned.cut_off is not None and level > self.tuned.cut_off

    def doubts(self, level: float, reading: Reading) -> list[str]:
        if self.tuned.is_window_too_short:
            return [
                f"a rare event here builds up over more than {MOST_WINDOW:,.0f} packets, too many "
                "to simulate; lower the load, the bursts or the largest sizes"
            ]
        # A pilot's tail is unbiased too, so by Markov's inequality it is seldom far too high.
        is_quantile = self.question.statistic == "quantile"
        delay, most = (reading.high, level) if is_quantile else (level, reading.high)
        delay *= 1 + ROUNDING
        if any(x.weights[x.values > delay].sum() * _FLUKE > most > 0 for x in self.tuned.trials):
            return [
                "a pilot run found this event to be far likelier than the run did, which has "
                "missed a path to it; try another seed"
            ]
        return []


def _describe_tilt(plan: Plan, law: Law) -> dict[str, dict[str, float]]:
    """Return the commonest tilt behind the probe, at the route's busiest node."""
    topology = plan.topology
    step = int(np.argmax([topology.systems[node].loads.sum() for node in topology.route_nodes]))
    node = topology.route_nodes[step]
    system, described = topology.systems[node], {}
    parts = [law.spanning[law.spanning.stages == step], law.local[step]]
    part = max(parts, key=lambda x: x.shares[x.families >= 0].sum())
    best = (
        part.tilts[np.argmax(part.shares * (part.families >= 0)), :, BEHIND] if len(part) else None
    )
    for cls, item in enumerate(system.node.classes):
        rate, theta = system.node.packet_rates[cls], 0.0
        flow = topology.flow_of(node, cls)
        if flow is not None and best is not None:
            arrivals, sizes = topology.source_of(flow), topology.source_of(flow, node)
            if arrivals in part.sources:
                tilt, packets = best[arrivals - part.sources.start], topology.effects(flow).packets
                true, tilted = packets[[0, tilt["rate"]], max(tilt["far"], 1)].tolist()
                rate *= tilted / true if true else 1
            if sizes in part.sources:
                field = "rate" if flow.sizes.is_constant else "size"
                theta = (
                    flow.sizes.thetas[best[sizes - part.sources.start][field]] * system.node.speed
                )
        described[item.name] = {"rate": float(rate), "theta": float(theta)}
    return described

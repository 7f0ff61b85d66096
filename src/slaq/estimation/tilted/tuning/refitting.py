"""From one pilot to the next law: new shares, new components, and windows that fit the elite."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from slaq.estimation.question import LEAST_EPS
from slaq.estimation.tilted.dictionary.entries import Dictionary
from slaq.estimation.tilted.law.components import Components, joined
from slaq.estimation.tilted.law.spec import Law
from slaq.estimation.tilted.law.windows import long_packet_reach
from slaq.estimation.tilted.tuning.cross_entropy import (
    LEAST_ELITE,
    Elite,
    Fit,
    choose_elite,
    fit_mixture,
    needed_reach,
    shares_by_range,
)
from slaq.estimation.tilted.tuning.mixing import (
    CANDIDATES,
    COUPLED_SPANNING,
    FULL_AT,
    UNTILTED,
    Fitted,
    from_dictionaries,
    kept_count,
    make_law,
    within,
)
from slaq.estimation.tilted.tuning.pilot import Pilot, weighted_quantile
from slaq.estimation.tilted.tuning.plan import Aim, Plan, times_ahead
from slaq.estimation.tilted.tuning.products import product
from slaq.estimation.tilted.tuning.stages import StageElite, Stages
from slaq.model.distributions import Array

_MOST_DEPTH = 8 - math.log(LEAST_EPS)  # a little beyond the rarest event that can be asked about
_FLATTENING = 0.6  # the power that the fitted shares are raised to; see `_best`
# The parts of the elite beyond a window that make it grow, and that call for another pilot too.
_PRESSING = (0.02, 0.15)
_CHEAP = 60  # packets in a window that is not worth shortening
# In points of the lattice, of which five double a horizon.
_SLACK, _GROWTH, _MOST_SHRINKAGE = 2, 5, 9
_BEST = 64  # components of a spanning fit whose levels are tuned; a stage's own fit takes half
_POOL, _FEWEST_KEPT = 6, 8  # times as many as are kept, among which shares are flattened; the least
_WITHIN_REACH = (
    0.9  # of the level that the stages predict, from which spanning components are fitted
)
_OTHERS, _TRUE_LAW = (
    0.5,
    0.05,
)  # the share that a fit starts the local components at, or the true law
_OUTSTAYING, _RARER = (
    0.005,
    100,
)  # the part of the elite, and of the tail, that may outstay a window
# The time ahead is short if it is within this factor of the probes' stays. It then becomes so many
# times those, and otherwise the last.
_TIGHT_AHEAD, _GROWN_AHEAD, _USUAL_AHEAD = 1.05, 2.0, 1.3
_DEPTH_STEP, _DEEPER = (
    4,
    1.5,
)  # depths are rounded, to reuse entries; and raised until the level shows


class Refit(NamedTuple):
    law: Law
    aim: Aim
    has_grown: bool  # whether a window was too short
    is_window_too_short: bool  # and cannot grow


@dataclass(frozen=True)
class Refitting:
    """A pilot, with the law and the aim that it ran under."""

    plan: Plan
    aim: Aim
    law: Law
    pilot: Pilot
    rng: np.random.Generator

    def run(self, has_lost: bool) -> Refit:
        """If the pilot `has_lost` a path that an earlier one found, keep half of the old law."""
        plan, pilot, levels = self.plan, self.pilot, self.pilot.levels.values
        needs = np.zeros((len(pilot.stages), 2), int)
        chosen, weights = choose_elite(pilot.elite_masses(levels))
        lines, stages = pilot.ancestors(chosen), Stages(pilot, levels)
        elites, local = [stages.elite(step) for step in range(len(plan.local))], []
        for step, (elite, _) in enumerate(elites):
            fit = self._fit(elite, plan.local[step : step + 1], [self.law.local[step]], 2)
            needs[step] = needed_reach(fit, elite.weights, step, _PRESSING)
            local.append(self._best(fit.components))
        spanning = self.law.spanning[:0]
        # Where the stages predict far longer delays, the spanning components have nothing to add.
        is_far_short = plan.local and pilot.furthest < _WITHIN_REACH * stages.levels[-1]
        if plan.spanning and not is_far_short:
            fit, total = self._fit_spanning(stages, local, lines, weights)
            spanning = self._best(fit.components, total)
            for step in (item.step for item in plan.spanning):
                needs[step] = np.maximum(needs[step], needed_reach(fit, weights, step, _PRESSING))
        if has_lost:
            halves = (spanning, self._best(self.law.spanning))
            spanning = joined([part.with_total(part.shares.sum() / 2) for part in halves])
            needs[:, 0] = np.maximum(needs[:, 0], self.aim.horizons - _SLACK)

        left_out = _PRESSING[0] * pilot.tail(levels[-1]) / len(needs)
        for step, node in enumerate(plan.topology.route_nodes):
            reach = long_packet_reach(plan.topology, node, levels[-1], left_out)
            needs[step] = np.maximum(needs[step], reach - _SLACK)
        horizons, is_tight = self._horizons(needs[:, 0]), needs[:, 1] >= self.aim.horizons
        aheads, is_short = self._aheads(
            stages.levels[-1] if plan.local else levels[-1], lines, weights
        )
        aim = Aim(self._depth(has_lost), horizons, aheads)
        has_grown = bool(is_short or (is_tight & (horizons > self.aim.horizons)).any())
        explores = has_grown or not (pilot.levels.is_reached or plan.local)
        law = make_law(plan, aim, Fitted(spanning, local), explores, self.rng)
        law = replace(law, floor=pilot.floor)
        if plan.local:
            shares = [self._by_range(*pair) for pair in zip(law.local, elites, strict=True)]
            law = replace(law, importance=stages.importance(shares, plan.costs(law.extents)))
        last = len(plan.topology.lattice) - 1
        return Refit(
            law,
            aim,
            has_grown,
            bool((needs[:, 0] >= last).any() or (aheads >= plan.topology.lattice[-1]).any()),
        )

    def _fit(
        self, elite: Elite, dictionaries: list[Dictionary], old: list[Components], divisor: int
    ) -> Fit:
        plan, aim = self.plan, self.aim
        fresh = from_dictionaries(
            plan, aim, dictionaries, (CANDIDATES // 2 if plan.local else 2 * CANDIDATES), self.rng
        )
        candidates = within(plan, aim, joined([*old, *fresh]))
        return fit_mixture(
            elite, candidates[elite.layout.holds(candidates)], _BEST // divisor, self.rng
        )

    def _best(self, components: Components, total: float | None = None) -> Components:
        tilted, kept = components[components.families >= 0], kept_count(self.plan, self.aim)
        total = tilted.shares.sum() if total is None else total
        # A path that the elite seldom takes costs more when it is missed than when it is sampled.
        tilted = tilted.diversified().thinned(_POOL * kept).merged()
        tilted = replace(tilted, shares=tilted.shares**_FLATTENING).with_total(total)
        count = int(np.clip(FULL_AT * kept * tilted.shares.sum(), _FEWEST_KEPT, kept))
        return tilted.thinned(count)

    def _fit_spanning(
        self, stages: Stages, local: list[Components], lines: list[Array], weights: Array
    ) -> tuple[Fit, float | None]:
        """Return the fit, and on a route what share its tilted components deserve together."""
        plan, pilot, rest = self.plan, self.pilot, {}
        sums = {step: pilot.sums(step, line) for step, line in enumerate(lines)}
        for step, tilted in enumerate(local):
            logs = Elite(pilot.layout, {step: sums[step]}, weights, {}).log_ratios(tilted)
            mixed = product(np.exp(np.minimum(logs.astype(float), 200)), tilted.shares)
            rest[step] = np.log(max(1 - tilted.shares.sum(), UNTILTED) + mixed)
        # One component stands for the local ones at every stage.
        others = replace(Components.untilted(self.law.spanning.sources), stages=np.array([-1]))
        old = [others.with_total(_OTHERS if local else _TRUE_LAW), self.law.spanning]
        fit = self._fit(Elite(pilot.layout, sums, weights, rest), plan.spanning, old, 1)
        if not local:
            return fit, None
        # Resampling makes up for much of what the earlier stages' mixtures lack.
        delays = sum(gain[line] for gain, line in zip(stages.gains[:-1], lines, strict=False))
        resampled = np.log(stages.chance(len(lines) - 2, np.asarray(delays)) / len(lines))
        bonus = np.exp(np.clip(resampled - sum(list(rest.values())[:-1]), 0, 50))
        part = np.clip(fit.parts[:, fit.components.families >= 0].sum(axis=1), 1e-30, 1)
        total = float(weights @ (part / (part + (1 - part) * bonus)))
        is_sure = pilot.effective_size(pilot.levels.values) >= LEAST_ELITE
        return fit, max(total * is_sure, COUPLED_SPANNING * plan.coupling)

    def _by_range(self, components: Components, own: StageElite) -> Array:
        """Return a stage's shares for each range of the delay so far."""
        known = self.pilot.layout.holds(components)
        table = np.tile(components.shares, (len(own.by_range), 1))
        shares = shares_by_range(own.elite, components[known].with_total(1), own.by_range)
        table[:, known] = shares * components.shares[known].sum()
        table[:, 0] = np.maximum(table[:, 0], UNTILTED / 2)
        return np.asarray(table / table.sum(axis=1, keepdims=True))

    def _horizons(self, needs: Array) -> Array:
        topology, old = self.plan.topology, self.aim.horizons
        cheap = [_CHEAP / topology.rate_at(node) for node in topology.route_nodes]
        least = np.maximum(
            old - _MOST_SHRINKAGE, np.minimum(topology.lattice.searchsorted(cheap), old)
        )
        horizons = np.where(needs >= old, old + _GROWTH, np.maximum(needs + _SLACK, least))
        return np.asarray(np.minimum(horizons, len(topology.lattice) - 1))

    def _aheads(self, level: float, lines: list[Array], weights: Array) -> tuple[Array, bool]:
        """Return the times ahead that the probe's stays call for, and whether these were short."""
        pilot, topology, most = self.pilot, self.plan.topology, math.inf
        elite = np.array([x.stay[line] for x, line in zip(pilot.stages, lines, strict=True)])
        stays = np.array([weighted_quantile(stay, weights, _OUTSTAYING) for stay in elite])
        if not topology.is_loss:
            rare = pilot.tail(pilot.levels.values[-1]) / _RARER
            pairs = ((x.stay, pilot.own_weights(i)) for i, x in enumerate(pilot.stages))
            stays = np.maximum(stays, [weighted_quantile(*pair, rare) for pair in pairs])
            # Beyond the level a delay need not be exact. A wait leaves out the service times.
            unseen = weighted_quantile(
                elite.sum(axis=0) - pilot.values[lines[-1]], weights, _OUTSTAYING
            )
            is_far = topology.question.statistic == "tail" and not pilot.levels.is_cut_off
            most = max(pilot.wanted[-1] if is_far else level, 0) + max(unseen, 0)
        least, longest = times_ahead(topology, stays, most), topology.lattice[-1]
        is_short = self.aim.aheads < np.minimum(_TIGHT_AHEAD * least, longest)
        outstaying = (elite > self.aim.aheads[:, None]) @ weights
        aheads = np.minimum(np.where(is_short, _GROWN_AHEAD, _USUAL_AHEAD) * least, longest)
        return aheads, bool((is_short & (outstaying > _PRESSING[1])).any())

    def _depth(self, has_lost: bool) -> float:
        pilot, old = self.pilot, self.aim.depth
        tail = pilot.tail(pilot.levels.values[-1])
        if self.plan.topology.question.statistic == "quantile" or not tail or has_lost:
            return old
        depth = _DEPTH_STEP * max(math.ceil(-math.log(tail) / _DEPTH_STEP), 1)
        return min(depth if pilot.levels.is_reached else max(_DEEPER * depth, old), _MOST_DEPTH)

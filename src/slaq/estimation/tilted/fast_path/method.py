"""The run of the fast path, under a tuned sampling law."""

from __future__ import annotations

import numpy as np

from slaq.estimation.question import Question
from slaq.estimation.statistics.doubts import lower_bound_doubts
from slaq.estimation.statistics.intervals import BRANCHES, Band, Reading
from slaq.estimation.statistics.method import Method
from slaq.estimation.statistics.stopping import margin
from slaq.estimation.theory.poisson_tilts import describe_tilt
from slaq.estimation.theory.upper_bounds import bound_warning, loss_bound, upper_bound
from slaq.estimation.tilted.fast_path.kernel_spec import describe_mixture
from slaq.estimation.tilted.fast_path.mixture import AFTER_JUMP, TUNED
from slaq.estimation.tilted.fast_path.readings import target_packets
from slaq.estimation.tilted.fast_path.sections import run_branches
from slaq.estimation.tilted.fast_path.tuning import Tuned
from slaq.model.distributions import Array
from slaq.simulation.runner import Runner
from slaq.simulation.sums import ARRIVALS, PACKETS, Sums

_PATIENCE = 3e7  # packets; the general sampler takes over what needs more for enough evidence
_FAR_BEYOND = 4  # times that, since a pilot may have been unlucky
_FEWEST_PROBES = 1e4  # that the general sampler needs, each with all the packets of one rare event
_LEAST_ROUNDS = 3  # within the patience, as it can hand over only between rounds
_MOST_FIRST_ROUND = 40  # times the pilot; a longer run is better sized from a first part of itself

# About one launch of several jumps in a thousand succeeds. A run with fewer would miss their part
# of the tail, and show no sign of it.
_MULTI_JUMP_LAUNCHES = 3e5
_SPARSE = 0.01  # of the arrivals; the nominal path may meet no packet of such a class
_SPARSE_PACKETS = 100  # of it show what part is delivered,
_NOTABLE_LOSS = 1e-3  # which matters only if more than this may be dropped
_HIDDEN_MARGIN = 10  # what no launch samples must be this many times below the tolerance
_COMMON = 1e-5  # a tail that plain simulation reaches in seconds


class FastPath(Method):
    """Tilted branches from a nominal path, weighed by the balance heuristic."""

    rule = BRANCHES

    def __init__(self, question: Question, runner: Runner, tuned: Tuned) -> None:
        super().__init__(question, runner)
        self._tuned = tuned
        design, (mixture, sums, elite) = tuned.design, tuned.pilot
        self._spec = describe_mixture(design, mixture)
        self.rough = self.band(sums)
        if question.statistic == "quantile":
            self.grid = self.zoom(tuned.readings)
        by_jumps = mixture.launches.jumps.sum() > mixture.launches.ordinary.sum()
        self.tilt = describe_tilt(question.system, mixture.tilts[AFTER_JUMP if by_jumps else TUNED])

        event_packets = question.system.arrival_rate * design.duration
        self.patience = max(_PATIENCE, _FEWEST_PROBES * event_packets)
        arrivals, packets = max(sums.total(ARRIVALS), 1), max(sums.total(PACKETS), 1)
        self.packets_per_arrival = max(packets / arrivals, 1)
        for_evidence = packets * self.rule.least_size / max(elite.effective_size, 1)
        self.is_promising = for_evidence < _FAR_BEYOND * self.patience
        first = min(_first_round(tuned, packets), self.patience / _LEAST_ROUNDS)
        self.first_round = max(first / self.packets_per_arrival, self.sections)

        self.least_arrivals = self._arrivals_to_see_multi_jumps()
        if (least := self._arrivals_to_see_drops()) > self.least_arrivals:
            self.least_arrivals, self.rarity = least, "the drops of this very thin class"

    def sample(self, budgets: Array, cost: float, progress: tuple[float, float]) -> Sums:
        runner = self.runner
        return runner.run(
            run_branches, budgets, self.grid, runner.model, self._spec, cost=cost, progress=progress
        )

    def counts(self, sums: Sums) -> Array:
        return target_packets(self.question, sums)

    def advice(self) -> str:
        return ', or try method="naive"' if self._tuned.least_eps >= _COMMON else ""

    def is_hopeless(self, level: float) -> bool:
        return self._tuned.deepest_seen is not None and level > self._tuned.deepest_seen

    def read(self, band: Band) -> list[Reading]:
        return [
            Reading(0.0, 0.0, 1.0) if self.is_hopeless(level) else reading
            for level, reading in zip(self.question.levels, super().read(band), strict=True)
        ]

    def doubts(self, level: float, reading: Reading) -> list[str]:
        if self.is_hopeless(level):
            bound = upper_bound(self.question, level)
            unknown = "the sampler did not reach this event, and no bound on it is known; try a "
            return [bound_warning(bound) if bound < 1 else unknown + 'commoner one, or "naive"']
        hidden = self._tuned.design.strata.hidden
        tail = level if self.question.statistic == "quantile" else reading.value
        if not tail or not hidden > tail * self.runner.options.rtol / _HIDDEN_MARGIN:
            return lower_bound_doubts(self.question, level, reading)
        return [
            f"packets too large to simulate may add up to {hidden:.2g} to this tail probability; "
            "cap the sizes, or ask about a commoner delay"
        ]

    def _arrivals_to_see_drops(self) -> float:
        """Return how long the nominal path must be to tell what part of the target is delivered."""
        question, target = self.question, self._tuned.design.target
        node, share = question.system.node, question.system.share(target)
        if question.statistic == "loss" or share >= _SPARSE:
            return 0.0
        return _SPARSE_PACKETS / share if loss_bound(node, target) > _NOTABLE_LOSS else 0.0

    def _arrivals_to_see_multi_jumps(self) -> float:
        """Return how long it must be to launch several jumps as often as their part calls for."""
        mixture = self._tuned.pilot.mixture
        launches = _MULTI_JUMP_LAUNCHES * min(mixture.multi_jump_shares.sum(), 1)
        rate = mixture.launches.multi_jumps.sum()
        return float(launches * self.question.system.arrival_rate / (rate or np.inf))


def _first_round(tuned: Tuned, pilot_packets: int) -> float:
    """Return the packets that the pilot foretells, or a first part of them if they are many."""
    needed = tuned.packets_needed
    needed *= margin(tuned.pilot.elite.effective_size * needed / pilot_packets)
    most = _MOST_FIRST_ROUND * pilot_packets
    return min(needed / 2, most) if needed > most else needed

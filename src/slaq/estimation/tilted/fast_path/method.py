"""`tilted` by the fast path: excursions from a plain main line, under a mixture of tuned tilts."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from slaq.estimation.question import Question
from slaq.estimation.statistics.intervals import EXCURSIONS, STUDENT, Band, Reading
from slaq.estimation.statistics.stopping import Method, margin
from slaq.estimation.theory.lower_bound import lower_bound_doubts
from slaq.estimation.theory.poisson_tilts import describe_tilt
from slaq.estimation.theory.upper_bounds import bound_warning, loss_bound, upper_bound
from slaq.estimation.tilted.fast_path.mixture import GIANTS, TUNED, describe_mixture
from slaq.estimation.tilted.fast_path.pilots import Pilots
from slaq.estimation.tilted.fast_path.sections import run_sections
from slaq.model.distributions import Array
from slaq.simulation.runner import Runner
from slaq.simulation.sums import ARRIVALS, DELIVERED, OFFERED, PACKETS, Sums

_PATIENCE = 3e7  # packets; the general sampler takes over what needs more for enough evidence
_FAR_BEYOND = 4  # times that, since a pilot may have been unlucky
_FEWEST_PROBES = 1e4  # that it would need, each with all the packets of one rare event
_CHAINS = 3e5
_THIN = 0.01  # of the arrivals; the main line may meet no packet of such a class
_COMMON = 1e-5  # a tail that plain simulation reaches in seconds


class Excursions(Method):
    rule = EXCURSIONS

    def __init__(self, question: Question, runner: Runner) -> None:
        super().__init__(question, runner)
        self._pilots = pilots = Pilots(question, runner, self._plain_band)
        window = question.system.arrival_rate * pilots.design.duration
        self.patience = max(_PATIENCE, _FEWEST_PROBES * window)
        mixture, sums, journal = pilots.best
        self._spec = describe_mixture(pilots.design, mixture, None)
        self.rough = self.band(sums)
        arrivals, packets = max(sums.total(ARRIVALS), 1), max(sums.total(PACKETS), 1)
        self.packets_per_arrival = max(packets / arrivals, 1)
        for_evidence = packets * self.rule.least_size / max(journal.effective_size, 1)
        self.is_promising = for_evidence < _FAR_BEYOND * self.patience
        needed = pilots.needed(pilots.best)
        needed *= margin(journal.effective_size * needed / packets)
        if needed > 40 * packets:  # better sized from a first part of itself
            needed = min(needed / 2, 40 * packets)
        needed = min(needed, self.patience / 3)  # it can hand over only between rounds
        self.first_round = max(needed / self.packets_per_arrival, self.sections)
        if self.question.statistic == "quantile":
            self.grid = self.zoom(pilots.readings(pilots.best))
        by_giants = mixture.giants.sum() > mixture.launches.sum()
        self.tilt = describe_tilt(question.system, mixture.tilts[GIANTS if by_giants else TUNED])
        self.least_arrivals = self._arrivals_to_see_chains()
        if (least := self._arrivals_to_see_drops()) > self.least_arrivals:
            self.least_arrivals, self.rarity = least, "the drops of this very thin class"

    def sample(self, budgets: Array, cost: float, progress: tuple[float, float]) -> Sums:
        return self.runner.run(
            run_sections,
            budgets,
            self.grid,
            self.runner.model,
            self._spec,
            cost=cost,
            progress=progress,
        )

    def _plain_band(self, sums: Sums) -> Band:
        """A pilot's heaviest weight would foretell far too long a run."""
        return replace(self.band(sums), rule=STUDENT)

    def advice(self) -> str:
        common = min(level.eps for level in self._pilots.levels) >= _COMMON
        return ', or try method="naive"' if common else ""

    def is_hopeless(self, level: float) -> bool:
        return self._pilots.beyond is not None and level > self._pilots.beyond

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
        hidden = self._pilots.design.strata.hidden
        tail = level if self.question.statistic == "quantile" else reading.value
        if not tail or not hidden > tail * self.runner.options.rtol / 10:
            return lower_bound_doubts(self.question, level, reading)
        return [
            f"packets too large to simulate may add up to {hidden:.2g} to this tail probability; "
            "cap the sizes, or ask about a commoner delay"
        ]

    def _arrivals_to_see_drops(self) -> float:
        """Return how long the main line must be to tell what part of the target is delivered."""
        question, target = self.question, self._pilots.design.target
        node, share = question.system.node, question.system.share(target)
        if question.statistic == "loss" or share >= _THIN:
            return 0.0
        return 100 / share if loss_bound(node, target) > 1e-3 else 0.0

    def _arrivals_to_see_chains(self) -> float:
        """Return how long the main line must be to launch enough chains of giants.

        About one in a thousand succeeds. A run with few of them would miss their part of the tail,
        and show no sign of it.
        """
        mixture = self._pilots.best.law
        launches = _CHAINS * min(mixture.links.sum(), 1) * self.question.system.arrival_rate
        return float(launches / (mixture.chains.sum() or np.inf))

    def counts(self, sums: Sums) -> Array:
        # The expected count: a thin class's own would add far more noise than its excursions do.
        system, target = self.question.system, self.question.target
        offered, delivered = sums.rows[:, OFFERED], sums.rows[:, DELIVERED]
        expected = np.asarray(sums.rows[:, ARRIVALS] * system.share(target))
        assert target is not None
        if self.question.statistic == "loss" or not system.node.is_limited(target):
            return expected
        dropped = offered - delivered
        return expected - dropped if dropped.sum() <= 0.3 * expected.sum() else delivered

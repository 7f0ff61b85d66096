"""`tilted`: excursions from a plain main line, under a mixture of tuned tilts."""

from __future__ import annotations

from typing import Any

import numpy as np

from slaq.estimation.bounds import bound_warning, loss_bound, upper_bound
from slaq.estimation.floor import blocking_doubts, floor_doubts
from slaq.estimation.giants import LONG, survival
from slaq.estimation.intervals import Band, Reading
from slaq.estimation.mixture import GIANTS, TUNED, describe_mixture
from slaq.estimation.pilots import Pilots
from slaq.estimation.question import Question
from slaq.estimation.runner import Runner
from slaq.estimation.stopping import Method, margin
from slaq.estimation.sums import ARRIVALS, DELIVERED, OFFERED, PACKETS, Sums
from slaq.estimation.tilt import describe_tilt
from slaq.estimation.tuning import Tuner
from slaq.estimation.twist import RenewalTwist
from slaq.estimation.warmup import arrivals_to_see_phases
from slaq.model.distributions import Array

RENEWALS = "the rare long packets of a periodic or renewal class"

_CHAINS = 3e5
_SERVERS_SIZE = 1200  # the effective size to aim at on several servers, whose weights skew more
_HEADROOM = 1.4  # measured on M/M/3 under priority, where 1 covers only 90%
_THIN = 0.01  # of the arrivals; the main line may meet no packet of such a class
_MEETINGS = 30  # with a long packet that only the main line can bring
_COMMON = 1e-5  # a tail that plain simulation reaches in seconds


class Tuned(Method):
    """What `tilted` does alike on a node and on a network, once its pilots have run."""

    def _adopt(
        self, pilots: Pilots[Any, Any], spec: object, hidden: float, size: float = 0
    ) -> None:
        """Plan the run proper, for at least an effective `size` if that is not much dearer.
        Packets out of the law's reach may add up to `hidden` to a tail."""
        self._pilots, self._spec, self._hidden = pilots, spec, hidden
        _, sums, journal = pilots.best
        self.rough = self.band(sums)
        arrivals, packets = max(sums.total(ARRIVALS), 1), max(sums.total(PACKETS), 1)
        self.packets_per_arrival = max(packets / arrivals, 1)
        needed = pilots.needed(pilots.best)
        needed *= margin(journal.effective_size * needed / packets)
        if needed > 40 * packets:  # better sized from a first part of itself
            needed = min(needed / 2, 40 * packets)
        needed = max(needed, min(size * packets / max(journal.effective_size, 1), 5 * needed))
        self.first_round = max(needed / self.packets_per_arrival, self.sections)
        if self.question.statistic == "quantile":
            self.grid = self.zoom(pilots.readings(pilots.best))

    def sample(self, budgets: Array, cost: float, progress: tuple[float, float]) -> Sums:
        return self.runner.run(
            "tilted", budgets, self.grid, self._spec, cost=cost, progress=progress
        )

    def _require(self, arrivals: float, rarity: str) -> None:
        """Let the main line run for at least so many arrivals, to meet what no tilt brings."""
        if arrivals > self.least_arrivals:
            self.least_arrivals, self.rarity = arrivals, rarity

    def advice(self) -> str:
        if self.rarity == RENEWALS:
            return ", or make the thin periodic or renewal class Poisson"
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
        hidden = self._hidden
        tail = level if self.question.statistic == "quantile" else reading.value
        if not tail or not hidden > tail * self.runner.options.rtol / 10:
            question = self.question
            return floor_doubts(question, level, reading) + blocking_doubts(question, reading)
        return [
            f"packets too large to simulate may add up to {hidden:.2g} to this tail probability; "
            "cap the sizes, or ask about a commoner delay"
        ]


class Tilted(Tuned):
    def __init__(self, question: Question, runner: Runner) -> None:
        super().__init__(question, runner)
        # On several servers a sojourn is mostly the packet's own service, times a factor for its
        # wait that only the main line samples. That factor may have no third moment.
        if question.metric == "sojourn" and question.system.node.servers > 1:
            self.headroom = _HEADROOM
        self._tuner = tuner = Tuner(question, runner, self.band)
        design, mixture = tuner.design, tuner.best.law
        size = _SERVERS_SIZE * (question.system.node.servers > 1)
        self._adopt(tuner, describe_mixture(design, mixture, None), design.strata.hidden, size)
        by_giants = mixture.giants.sum() > mixture.launches.sum()
        self.tilt = describe_tilt(question.system, mixture.tilts[GIANTS if by_giants else TUNED])
        self.least_arrivals = self._arrivals_to_see_all()
        self._require(self._arrivals_to_see_drops(), "the drops of this very thin class")
        self._require(self._arrivals_to_see_renewals(), RENEWALS)

    def _arrivals_to_see_renewals(self) -> float:
        """Return how long the main line must be to meet long packets of the renewal classes, as
        no tilt can cut short a gap that has begun."""
        system, design, arrivals = self.question.system, self._tuner.design, 0.0
        for i, (twist, law) in enumerate(zip(system.twists, system.sizes, strict=True)):
            size = law.largest if law.is_bounded else law.mean * design.tilts.depth
            is_long = not 0 < size * design.steady.price < LONG
            if isinstance(twist, RenewalTwist) and system.rates[i] and is_long:
                arrivals = max(arrivals, _MEETINGS / system.share(i))
        return arrivals

    def _arrivals_to_see_drops(self) -> float:
        """Return how long the main line must be to tell what part of the target is delivered."""
        question, target = self.question, self._tuner.design.target
        node, share = question.system.node, question.system.share(target)
        if question.statistic == "loss" or share >= _THIN:
            return 0.0
        return 100 / share if loss_bound(node, target) > 1e-3 else 0.0

    def _arrivals_to_see_all(self) -> float:
        """Return how long the main line must be to meet the rare states that last too long for
        one excursion: a source's phases, and a long packet that holds one of several servers."""
        tuner, system = self._tuner, self.question.system
        least = tuner.design.eps / 100
        arrivals = arrivals_to_see_phases(system, least)
        if system.node.servers == 1:
            # About one chain of giants in a thousand succeeds. A run with few of them would miss
            # their part of the tail, and show no sign of it.
            mixture = tuner.best.law
            launches = _CHAINS * min(mixture.links.sum(), 1) * system.arrival_rate
            return max(arrivals, launches / (mixture.chains.sum() or np.inf))
        design, level = tuner.design, max(tuner.levels).delay
        long = 3 * max(
            design.duration if design.is_loss else level, system.service_time(design.target)
        )
        rate = float(survival(system, np.array([long * system.node.speed])).sum())
        # Meanwhile the tail is that of one server less.
        decay = design.steady.decay * max(1 - 1 / (system.node.servers * design.spare), 0)
        matters = rate * long * np.exp(-decay * level) > least
        return max(arrivals, 100 * system.arrival_rate / rate if matters else 0)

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

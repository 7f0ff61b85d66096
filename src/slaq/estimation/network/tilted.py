"""`tilted` on a network."""

from __future__ import annotations

from slaq.estimation.intervals import Reading
from slaq.estimation.network.spec import describe_plan
from slaq.estimation.network.tuning import RouteTuner
from slaq.estimation.question import Question
from slaq.estimation.runner import Runner
from slaq.estimation.tilt import describe_tilt
from slaq.estimation.tilted import RENEWALS, Tuned
from slaq.estimation.warmup import arrivals_to_see_phases

_MOST_PERIODIC = 2  # streams whose phases a run meets in every arrangement by chance


class RouteTilted(Tuned):
    def __init__(self, question: Question, runner: Runner) -> None:
        super().__init__(question, runner)
        assert question.route is not None
        self.route = question.route
        tuner = RouteTuner(question, runner, self.band)
        self.headroom = tuner.layout.headroom
        spec = describe_plan(tuner.layout, tuner.best.law, None)
        self._adopt(tuner, spec, tuner.layout.hidden)
        least = tuner.eps / 100
        self.least_arrivals = self.route.arrivals_for(lambda x: arrivals_to_see_phases(x, least))
        self._require(tuner.layout.thin.least_trials * spec.arrivals, RENEWALS)
        if backlogs := tuner.ways.backlogs:
            way = min(backlogs, key=lambda way: way.decay)
            self.tilt = describe_tilt(way.theory.system, way.theory.tilts.tilt(way.optimum.thetas))

    def doubts(self, level: float, reading: Reading) -> list[str]:
        doubts = super().doubts(level, reading)
        if sum(system.periodic_streams for system in self.route.sources) > _MOST_PERIODIC:
            doubts.append(
                "rare delays and drops depend on how several periodic streams line up, and on a "
                "network no tilt makes them do so; the result may be too low, so model those "
                "streams as Poisson, which errs high"
            )
        return doubts

"""`tilted` on a network."""

from __future__ import annotations

from slaq.estimation.clock import check_time
from slaq.estimation.intervals import Reading
from slaq.estimation.network.route import Route
from slaq.estimation.network.spec import describe_plan
from slaq.estimation.network.tuning import RouteTuner
from slaq.estimation.network.ways import Ways
from slaq.estimation.question import LEAST_EPS, Question
from slaq.estimation.runner import Runner
from slaq.estimation.theory import Theory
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


def is_far_beyond(question: Question) -> bool:
    """Return whether theory puts every level's probability far below the least that is asked."""
    ways = Ways(question, LEAST_EPS)
    if not ways.is_loss:
        part = min(question.levels) / len(ways.theories)
        # Half of it, for the bursts in which other nodes let their backlogs go.
        for theory in ways.theories:
            check_time()
            if not theory.is_far_beyond(part / 2):
                return False
        return True
    return all(way.theory.is_far_beyond(1.0) for way in ways.overflows) and all(
        way.theory.is_far_beyond(1 - _bunched(ways.route, way.step) / way.theory.fill_time)
        for way in ways.overflows
    )


def _bunched(route: Route, step: int) -> float:
    """Return the most work, as a time at one step, that earlier nodes may hold back and let go."""
    hop, total = route.hop_at[step], 0.0
    for index, load in zip(route.members[hop], route.systems[hop].loads, strict=True):
        names = route.network.routes[index]
        for before in map(route.names.index, names[: names.index(route.path[step])]):
            check_time()
            question = Question(
                "tail", route.systems[before], route.local(before, index), "wait", ()
            )
            total += load * Theory(question, LEAST_EPS).guess(LEAST_EPS)
    return total

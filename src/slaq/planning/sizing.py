"""The least or the greatest value of a setting at which a model meets its SLAs."""

from __future__ import annotations

import math
from contextlib import suppress
from functools import cache
from typing import Unpack

from slaq.estimation.curve import TailCurve
from slaq.model.floats import quiet
from slaq.model.network import Model
from slaq.planning.bracket import find_bracket
from slaq.planning.changes import ports, rate_of
from slaq.planning.checking import Trial, annotated, decide, summary
from slaq.planning.display import show_setting
from slaq.planning.fit_remarks import beyond_fit
from slaq.planning.goals import Goal, overloaded, overpoliced, require_goals
from slaq.planning.outline import outline
from slaq.planning.parameter import SIZED, Parameter, find_parameter
from slaq.planning.remarks import remarks
from slaq.planning.results import Sizing, Verdicts
from slaq.planning.search import ACCURACY, LEAST_STEP, TOLERANCE, Search
from slaq.planning.session import ROUGH_RTOL, PlanKeywords, Session
from slaq.planning.varied import check_varied
from slaq.simulation.arguments import check_model
from slaq.simulation.clock import OutOfTime, time_limit

_RESERVE = 0.4  # of the time, for the final checks, without which there is no answer
# A search's run gets one of so many parts of the time left, which keeps some for later runs.
_FINE_PARTS, _ROUGH_PARTS = 1.5, 3
_MOST_RUNS = 60  # of one search; ends one that does not settle, even with no limit on time
_MOST_CHECKS = 8  # each has half the risk of the one before, and so costs more
_ROUGH_ROOT = 0.03  # the relative error of a root that is enough to tell which goal binds
_SEARCH_CONFIDENCE = 0.95  # only scales the search's noise; the user's applies to the checks
_RUSHED_MARGIN = 0.05  # beyond the estimated limit, where time allows only a rough check
_MOST_ROOT_ERROR = 0.25  # relative; more is not added to that margin, lest it be far too cautious
_MOST_RETREAT = 0.5  # likewise for the step after a failed check, which doubles each time
# The rtol of a check, in units of the search's last. The binding goal is known to be close, so its
# first look is nearly as fine. Looks end where a safer value is the cheaper way to a verdict, which
# is later if that is a whole packet or byte away.
_FIRST_LOOK, _LAST_LOOK, _LAST_WHOLE_LOOK = 1.2, 0.5, 0.25
_CLEAR_VIOLATION = 2  # times its noise, so that chance raises no warning of a non-monotone SLA
_SEARCH, _CHECK = 0, 1  # keys of streams, which keep the two independent


def size(
    model: Model,
    vary: str = "rate",
    *,
    node: str | None = None,
    target: str | None = None,
    queue: str | None = None,
    unit: str | None = None,
    **keywords: Unpack[PlanKeywords],
) -> Sizing:
    """Find the least link rate at which every SLA is met, to 1% and on the safe side.

    Fresh runs, which took no part in the search, show that the value meets every SLA. A value 1%
    beyond it is estimated not to, or overloads a node of a network.

    Parameters
    ----------
    model : Node or Network
        At least one class must have an `SLA`. Without a rate, the answer is a speed factor.
    vary : str, default "rate"
        ``"traffic"`` finds the largest factor by which arrivals can speed up: peaks grow with
        means, and bursts keep their packets. ``"count"`` finds the most copies of a class's source,
        and ``"buffer"`` the least for the loss targets. ``"shaper-rate"``, ``"shaper-burst"``,
        ``"policer-rate"`` and ``"policer-burst"`` find the least that the bucket's own classes
        need; or if they have no SLA that it helps, the greatest that the other SLAs allow.
    node : str, optional
        In a network, the node whose setting varies. By default all the rates are scaled together,
        and the answer is their factor; or all the nodes that have the setting get the same.
    target : str, optional
        The class whose traffic, count, policer or own buffer varies; by default all traffic, or the
        shared buffer.
    queue : str, optional
        The queue whose buffer or shaper varies; by default the port's.
    unit : {"packets", "bytes"}, optional
        Of the buffer; by default that of the present one, or else packets.
    confidence : float, default 0.95
        The probability, at least, that no value is returned that violates an SLA.
    max_time : float, default 300
        Seconds for the whole call. Rough runs for the losses beside the delay verdicts may add 5%.
    metric, method, rng, workers, executor, progress
        As for `quantile`.

    Returns
    -------
    Sizing
        Its `value` is None, and a warning says why, if no value is shown to meet the SLAs. If time
        runs out, its `bracket` has the range that the runs established. It is not `converged` at a
        rate other than a class's ``fitted_rate``.

    Examples
    --------
    >>> import slaq
    >>> sla = slaq.SLA(delay="100 us", p=0.99999)
    >>> sizes = slaq.Exponential(mean="1000 B")
    >>> data = slaq.TrafficClass("data", arrivals="400 Mbps", size=sizes, sla=sla)
    >>> sizing = slaq.size(slaq.Node([data], rate="1 Gbps"))
    >>> round(sizing.rate / 1e9, 2), sizing.binding
    (1.32, 'data')
    """
    return size_and_curves(model, vary, node, target, queue, unit, False, **keywords)[0]


@quiet
def size_and_curves(
    model: Model,
    vary: str,
    node: str | None,
    target: str | None,
    queue: str | None,
    unit: str | None,
    draws: bool,
    /,
    **keywords: Unpack[PlanKeywords],
) -> tuple[Sizing, dict[str, TailCurve]]:
    """Return the answer, and if it `draws`, the tail curves that the runs of its check give too."""
    model = check_model(model)
    session = Session(keywords, 300)
    goals = require_goals(model, session.metric)
    varied = check_varied(model, SIZED, vary, node, target, queue)
    parameter = find_parameter(model, goals, varied, unit)
    sizer = _Sizer(parameter, goals, session, draws)
    status = sizer.run()
    runs, packets = session.runs, session.packets
    bracket = sizer.bracket(status)
    value = abs(sizer.position) if status == "found" else None
    verdicts = sizer.verdicts if status == "found" else None
    sized = None if value is None else parameter.model(value)
    remarked = model if varied.name in ("rate", "traffic") else sized or model
    if varied.name == "buffer":  # One that is being sized is neither missing nor mistyped.
        remarked = parameter.model(parameter.start)
    answers = [sized or model]
    if varied.name == "rate" and not sized:  # The bracket is an answer too.
        answers = [parameter.model(end) for end in bracket if end] or answers
    unfitted = beyond_fit(answers, varied.name)
    notes = (*unfitted, *remarks(remarked, limits=varied.name != "buffer", fitted=False))
    if value and sizer.binding is None and (overload := sizer.parameter.overload):
        notes += (f"no SLA sets this value; within 1% of it, {overload}",)
    if verdicts and sized:
        verdicts = annotated(verdicts, sized, session, notes)
    session.finish()
    given = rate_of(model, node)
    sizing = Sizing(
        value=value,
        unit=parameter.unit,
        rate=value if parameter.name == "rate" else given and float(given),
        vary=parameter.name,
        node=node,
        target=target,
        queue=queue,
        sought="greatest" if parameter.safest < 0 else "least",
        status=status,
        binding=sizer.binding and sizer.binding.target,
        converged=status == "found" and not (sizer.warnings or unfitted),
        warnings=(*sizer.warnings, *(verdicts.warnings if verdicts else notes)),
        model=sized,
        verdicts=verdicts,
        confidence=session.options.confidence,
        seed=session.options.seed,
        runs=runs,
        packets=packets,
        setup=outline(model),
        bracket=bracket,
        _factor=parameter.factor,
    )
    return sizing, session.curves


class _Sizer:
    """Finds the binding goal with rough runs, searches on it alone, and checks the answer."""

    def __init__(
        self, parameter: Parameter, goals: list[Goal], session: Session, draws: bool
    ) -> None:
        self.parameter = parameter
        with suppress(OutOfTime), time_limit(session.options.max_time):  # it may simulate policers
            self.parameter = parameter.short_of_overload(TOLERANCE)
        self.goals, self.session, self._draws = goals, session, draws
        self.position = self.parameter.start
        self.binding: Goal | None = None
        self.verdicts: Verdicts | None = None
        self.warnings: list[str] = []
        self._checks: list[tuple[float, Goal, int]] = []  # each position, goal and side
        budget = session.options.max_time
        self._reserve = _RESERVE * budget if budget < math.inf else 0.0
        self._overloaded = cache(lambda position: overloaded(parameter.model(position)))
        edges = {goal: self._edge(parameter, goal) for goal in parameter.goals}
        self._searches = {
            goal: Search(goal, self.parameter, edge, session.metric) for goal, edge in edges.items()
        }
        # Some goal is all but sure to fail beyond this, so rough runs go no further.
        first = max((x for x in edges.values() if x is not None), default=-math.inf)
        is_inside = self.parameter.riskiest < first < self.position
        self._rough_end = self.parameter.beyond(first, TOLERANCE) if is_inside else -math.inf

    def run(self) -> str:
        """Return the status of the answer."""
        if beyond := [goal for goal in self.goals if goal.allowance <= 0]:
            self.binding = beyond[0]
            self.warnings.append(
                f"no {self.parameter.name} meets every SLA: the links' delays alone use up the "
                f"limit on {self.binding}; shorten the route, or relax that SLA"
            )
            return "impossible"
        search, floor = self._find_binding(), self.parameter.riskiest
        is_rushed = False  # whether there is time only for a rough check of a cautious value
        for attempt in range(_MOST_CHECKS):
            self.binding = search.goal
            position = None if is_rushed else self._refine(search, is_rough=False)
            if self._is_hopeless(search):
                return self._refuse(search)
            if position is None:
                position, is_rushed = self._fallback(search), is_rushed or not self._left()
            self.position = max(position, floor)
            failed = self._check(attempt, search, is_rushed)
            if failed is None:
                return self._accept()
            if failed.goal not in self._searches:
                return self._conflict(failed)
            search = self._searches[failed.goal]
            if failed.is_open or not (failed.side or failed.looks[-1].is_sound):
                if is_rushed:
                    break
                is_rushed, floor = True, self.parameter.beyond(self.position, _RUSHED_MARGIN)
                continue
            for look in failed.looks:
                search.add(self.position, look, is_fine=look is failed.looks[-1])
            step = _RUSHED_MARGIN if is_rushed else LEAST_STEP * search.tolerance
            floor = self.parameter.beyond(self.position, min(step * 2**attempt, _MOST_RETREAT))
        assert failed is not None
        self.warnings += [
            f"{failed.goal} could not be shown to meet its SLA at {self._show(self.position)}",
            *failed.verdict().warnings,
        ]
        return "undecided"

    def bracket(self, status: str) -> tuple[float | None, float | None]:
        """Return the values between which the runs place the answer, the lesser first."""
        if status not in ("found", "undecided"):
            return None, None
        searches = self._searches.values()
        sides = [(x.position, search.goal, x.side) for search in searches for x in search.points]
        sides += self._checks
        model = self.parameter.model(self.parameter.start)
        if not any(map(model.can_drop, range(len(model.classes)))):  # overload is then unstable
            sides += [(x.edge, x.goal, -1) for x in searches if x.edge and x.goal.eps is not None]
        checked = self.position if status == "found" else None
        return find_bracket(self.parameter, self.goals, sides, checked)

    def _find_binding(self) -> Search:
        """Follow the goal that seems the hardest, until no other seems harder where it is met."""
        position, followed = self.parameter.start, set[Goal]()
        while True:
            for search in self._searches.values():
                known = search.good and search.good.position <= position
                if not (known or search.goal in followed):
                    self._probe(search, position, ROUGH_RTOL[search.goal.statistic], False)
                if not self._left():
                    break
            seen = (search for search in self._searches.values() if search.points)
            worst = max(seen, key=lambda search: search.root()[0])
            if worst.goal in followed or not self._left():
                return worst
            followed.add(worst.goal)
            self._refine(worst, is_rough=True)
            if self._is_hopeless(worst):
                return worst
            position = self.parameter.snap(max(worst.root()[0], self._rough_end))

    def _refine(self, search: Search, is_rough: bool) -> float | None:
        """Run until the search has an answer, or if `is_rough` until it needs precision."""
        for _ in range(_MOST_RUNS):
            answer = search.answer()
            if answer is not None or self._is_hopeless(search) or not self._left():
                return None if self._is_hopeless(search) else answer
            position, rtol, is_fine = search.next_run()
            if is_rough and abs(search.root()[1]) < _ROUGH_ROOT * abs(position):
                break
            if is_rough and position < self._rough_end:
                break
            self._probe(search, position, rtol, is_fine)
        return None

    def _probe(self, search: Search, position: float, rtol: float, is_fine: bool) -> None:
        session, key = self.session, (_SEARCH, self.session.runs)
        unseen = sum(not item.points for item in self._searches.values())
        seconds = self._left() / (unseen + (_FINE_PARTS if is_fine else _ROUGH_PARTS))
        session.plan_progress(0.2 if is_fine else 0.03)
        model = self.parameter.model(position)
        look = session.look(model, search.goal, key, rtol, _SEARCH_CONFIDENCE, seconds)
        search.add(position, look, is_fine)

    def _check(self, attempt: int, binding: Search, is_rushed: bool) -> Trial | None:
        """Check the position afresh, and return a trial that did not show its goal to be met."""
        # To pass wrongly, a violated goal must pass, so the goals need not share the risk. The
        # attempts must. Only one end of an interval can do harm, and it has half of the risk.
        risk = 2 * (1 - self.session.options.confidence) / 2 ** (attempt + 1)
        model, trials = self.parameter.model(self.position), []
        for index, goal in enumerate(self.goals):
            trial = Trial(model, goal, (_CHECK, attempt, index), risk, self.session.metric)
            if search := self._searches.get(goal):
                fine = search.fine_rtol(self.position)
                trial.finest = fine * (_LAST_WHOLE_LOOK if self.parameter.is_whole else _LAST_LOOK)
                is_close = search.bad is not None and search.answer() is not None
                if search is binding and is_close and not is_rushed:
                    trial.rtol = min(_FIRST_LOOK * fine, trial.rtol)
            trials.append(trial)
        # The costly one last, since a failure of another makes it needless.
        order = sorted(trials, key=lambda trial: trial.goal == binding.goal)
        reserve = 0.0 if is_rushed else self._reserve / 2
        with self.session.drawing(self._draws):
            decide(order[:-1], self.session, reserve, until_failure=True)
            if all(trial.side > 0 for trial in order[:-1]):
                decide(order[-1:], self.session, reserve)
        self.verdicts = summary(model, trials, self.session)
        self._checks += [(self.position, trial.goal, trial.side) for trial in trials]
        failed = [trial for trial in order if trial.side < 1]
        return min(failed, key=lambda trial: (trial.side, trial.is_open), default=None)

    def _accept(self) -> str:
        """Say how sure it is that nothing riskier would do, and that anything safer would."""
        parameter, position = self.parameter, self.position
        if position <= parameter.riskiest:
            self.binding = None
            if parameter.is_floored or parameter.overload:
                return "found"
            self.warnings.append(
                f"no SLA limits the {parameter.name}: all are met even at {self._show(position)}, "
                "where the search ends; give an SLA to a class that would suffer"
            )
            return "unbounded"
        assert self.binding is not None
        search = self._searches[self.binding]
        if not self._is_tight(search) and self._left():
            step = max(TOLERANCE * abs(position), parameter.is_whole)
            below = math.ceil(position - step) if parameter.is_whole else position - step
            self._probe(search, below, search.fine_rtol(position), True)
        if not self._is_tight(search):
            self.warnings.append(
                f"{self._show(position)} meets every SLA, but may be over 1% too cautious: "
                + ("the runs cannot place the limit finer" if self._left() else "raise max_time")
            )
        for search in self._searches.values():
            for x in search.points:
                if x.position > position and x.is_sound and -x.score > _CLEAR_VIOLATION * x.noise:
                    self.warnings.append(
                        f"{search.goal} is not monotone in the {parameter.name}: it meets its SLA "
                        f"at {self._show(position)} but not at {self._show(x.position)}; use sweep"
                    )
                    break
        return "found"

    def _is_tight(self, search: Search) -> bool:
        """Return whether a run has found the goal violated just short of the position."""
        least = self.position - max(ACCURACY * abs(self.position), self.parameter.is_whole)
        return any(
            x.is_met is False and x.is_sound and least <= x.position < self.position
            for x in search.points
        )

    def _is_hopeless(self, search: Search) -> bool:
        """Return whether the goal is violated even at the safest position."""
        return search.bad is not None and search.bad.position >= self.parameter.safest

    def _refuse(self, search: Search) -> str:
        last, end = search.bad, self._show(self.parameter.safest)
        assert last is not None
        if not (last.is_sound and -last.score > last.noise):
            self.warnings.append(
                f"the runs could not show {search.goal} to meet its SLA at any value up to {end}; "
                "raise max_time"
            )
            return "undecided"
        if met := [x.position for x in search.points if x.is_met]:
            self.warnings.append(
                f"{search.goal} is not monotone in the {self.parameter.name}: it seems to meet "
                f"its SLA at {self._show(met[0])} but not at {end}; use sweep"
            )
            return "undecided"
        self.warnings.append(
            f"no {self.parameter.name} meets every SLA: {search.goal} is over its limit at every "
            f"value tried, even at {end}; change something else, or relax that SLA"
        )
        return "impossible"

    def _conflict(self, failed: Trial) -> str:
        """Report a goal that a safer position does not help, where the others are just met."""
        self.binding, where = failed.goal, self._show(self.position)
        tight = [x.bad for x in self._searches.values() if x.bad and self._is_tight(x)]
        is_certain = failed.side < 0 and (self.position <= self.parameter.riskiest or bool(tight))
        if is_certain and tight and self.position - tight[0].position > self.parameter.is_whole:
            # A value between the two might do, unless the goal fails at the smaller one too.
            model = self.parameter.model(tight[0].position)
            key = (_CHECK, _MOST_CHECKS)
            trial = Trial(model, failed.goal, key, failed.risk, self.session.metric)
            decide([trial], self.session)
            is_certain = trial.side < 0
        if is_certain:
            name = self.parameter.name
            needs, trade = "its own classes need", "more tokens let more traffic into the queues"
            if name == "buffer":
                needs = "the loss target takes"
                trade = "more room trades loss for delay and for the loss of others"
            self.warnings.append(
                f"no {name} meets every SLA: {needs} {where}, and there {failed.goal} is over its "
                f"limit. The SLAs are not monotone in the {name}, since {trade}; raise the "
                "port's rate"
            )
            return "impossible"
        self.warnings += [
            f"{failed.goal} could not be shown to meet its SLA at {where}",
            *failed.verdict().warnings,
        ]
        return "undecided"

    def _fallback(self, search: Search) -> float:
        """Return a position with room enough for a quick check, when the search is cut short."""
        root, error = search.root() if search.points else (self.position, 0.0)
        error = min(error, abs(root) * _MOST_ROOT_ERROR)
        return self.parameter.beyond(root + 2 * error, _RUSHED_MARGIN)

    def _edge(self, parameter: Parameter, goal: Goal) -> float | None:
        """Return the position below which the goal's class overloads a link or a bucket."""
        if parameter.name == "buffer":
            return -1.0 if parameter.is_whole else 0.0
        model = parameter.model(parameter.start)
        has_policer = goal.eps is None and any("a policer" in x.features for x in ports(model))

        def fails(position: float) -> bool:
            is_policed = has_policer and overpoliced(parameter.model(position), goal.target)
            return is_policed or goal.target in self._overloaded(position)

        return parameter.last_failing(fails)

    def _left(self) -> float:
        return max(self.session.left() - self._reserve, 0.0)

    def _show(self, position: float) -> str:
        text = show_setting(float(f"{abs(position):.10g}"), self.parameter.unit)
        return text + self.parameter.factor

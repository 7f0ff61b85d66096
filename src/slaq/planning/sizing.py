"""The least rate or buffer, or the most traffic, at which a model meets its SLAs."""

from __future__ import annotations

import math
from functools import cache
from typing import Unpack

from slaq.model.network import Model
from slaq.planning.changes import rate_of
from slaq.planning.checking import ROUGH, Trial, annotated, decide, summary
from slaq.planning.display import show_setting
from slaq.planning.goals import Goal, overloaded, require_promises
from slaq.planning.knobs import Knob, find_knob
from slaq.planning.outline import outline
from slaq.planning.remarks import remarks
from slaq.planning.results import Sizing, Verdicts
from slaq.planning.search import TOLERANCE, Search
from slaq.planning.session import PlanKeywords, Session
from slaq.simulation.arguments import check_model

_RESERVE = 0.4  # of the time, for the final checks
_MOST_RUNS = 60  # of one search
_MOST_CHECKS = 8
_ROOM = 0.05  # beyond the estimated limit, where time allows only a rough check
_SEARCH, _CHECK = 0, 1  # keys of streams, which keep the two independent


def size(
    model: Model,
    vary: str = "rate",
    *,
    node: str | None = None,
    target: str | None = None,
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
    vary : {"rate", "traffic", "buffer"}, default "rate"
        ``"traffic"`` finds the largest factor by which arrivals can speed up: peaks grow with
        means, and bursts keep their packets. ``"buffer"`` finds the least for the loss targets.
    node : str, optional
        In a network, the node whose rate or buffer varies. By default all the rates are scaled
        together, and the answer is their factor; or all the nodes get the same buffer.
    target : str, optional
        The class whose traffic or own buffer varies; by default all traffic, or the shared buffer.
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
        Its `value` is None, and a warning says why, if no value is shown to meet the SLAs.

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
    model = check_model(model)
    session = Session(keywords, 300)
    goals = require_promises(model, session.metric)
    knob = find_knob(model, goals, vary, node, target, unit)
    sizer = _Sizer(knob, goals, session)
    status = sizer.run()
    runs, packets = session.runs, session.packets
    value = abs(sizer.position) if status == "found" else None
    verdicts = sizer.verdicts if status == "found" else None
    sized = None if value is None else knob.model(value)
    # A buffer that is being sized is neither missing nor mistyped.
    notes = remarks(knob.model(knob.start) if knob.name == "buffer" else model)
    if value and sizer.binding is None and (overload := sizer.knob.overload):
        notes += (f"no SLA sets this value; within 1% of it, {overload}",)
    if verdicts and sized:
        verdicts = annotated(verdicts, sized, session, notes)
    session.finish()
    given = rate_of(model, node)
    return Sizing(
        value=value,
        unit=knob.unit,
        rate=value if knob.name == "rate" else given and float(given),
        vary=knob.name,
        node=node,
        target=target,
        status=status,
        binding=sizer.binding and sizer.binding.target,
        converged=status == "found" and not sizer.warnings,
        warnings=(*sizer.warnings, *(verdicts.warnings if verdicts else notes)),
        model=sized,
        verdicts=verdicts,
        confidence=session.options.confidence,
        seed=session.options.seed,
        runs=runs,
        packets=packets,
        setup=outline(model),
    )


class _Sizer:
    """Finds the binding goal with rough runs, searches on it alone, and checks the answer."""

    def __init__(self, knob: Knob, goals: list[Goal], session: Session) -> None:
        self.knob, self.goals, self.session = knob.short_of_overload(TOLERANCE), goals, session
        self.position = self.knob.start
        self.binding: Goal | None = None
        self.verdicts: Verdicts | None = None
        self.warnings: list[str] = []
        budget = session.options.max_time
        self._reserve = _RESERVE * budget if budget < math.inf else 0.0
        self._overloaded = cache(lambda position: overloaded(knob.model(position)))
        self._searches = {x: Search(x, self.knob, self._edge(knob, x)) for x in knob.goals}

    def run(self) -> str:
        """Return the status of the answer."""
        if beyond := [goal for goal in self.goals if goal.allowance <= 0]:
            self.binding = beyond[0]
            self.warnings.append(
                f"no {self.knob.name} meets every SLA: the links' delays alone use up the limit on "
                f"{self.binding}; shorten the route, or relax that SLA"
            )
            return "impossible"
        search, floor = self._find_binding(), self.knob.riskiest
        is_rushed = False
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
                is_rushed, floor = True, self.knob.beyond(self.position, _ROOM)
                continue
            for look in failed.looks:
                search.add(self.position, look, is_fine=look is failed.looks[-1])
            step = _ROOM if is_rushed else 0.1 * search.tolerance
            floor = self.knob.beyond(self.position, min(step * 2**attempt, 0.5))
        assert failed is not None
        self.warnings += [
            f"{failed.goal} could not be shown to meet its SLA at {self._show(self.position)}",
            *failed.verdict().warnings,
        ]
        return "undecided"

    def _find_binding(self) -> Search:
        """Follow the goal that seems the hardest, until no other seems harder where it is met."""
        position, followed = self.knob.start, set[Goal]()
        while True:
            for search in self._searches.values():
                known = search.good and search.good.position <= position
                if not (known or search.goal in followed):
                    self._probe(search, position, ROUGH[search.goal.statistic], False)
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
            position = self.knob.snap(worst.root()[0])

    def _refine(self, search: Search, is_rough: bool) -> float | None:
        """Run until the search has an answer, or if `is_rough` until it needs precision."""
        for _ in range(_MOST_RUNS):
            answer = search.answer()
            if answer is not None or self._is_hopeless(search) or not self._left():
                return None if self._is_hopeless(search) else answer
            position, rtol, is_fine = search.next_run()
            if is_rough and abs(search.root()[1]) < 0.03 * abs(position):
                break
            self._probe(search, position, rtol, is_fine)
        return None

    def _probe(self, search: Search, position: float, rtol: float, is_fine: bool) -> None:
        session, key = self.session, (_SEARCH, self.session.runs)
        unseen = sum(not item.points for item in self._searches.values())
        seconds = self._left() / (unseen + (1.5 if is_fine else 3))
        session.plan(0.2 if is_fine else 0.03)
        look = session.look(self.knob.model(position), search.goal, key, rtol, 0.95, seconds)
        search.add(position, look, is_fine)

    def _check(self, attempt: int, binding: Search, is_rushed: bool) -> Trial | None:
        """Check the position afresh, and return a trial that did not show its goal to be met."""
        # To pass wrongly, a violated goal must pass, so the goals need not share the risk. The
        # attempts must. Only one end of an interval can do harm, and it has half of the risk.
        risk = 2 * (1 - self.session.options.confidence) / 2 ** (attempt + 1)
        model, trials = self.knob.model(self.position), []
        for index, goal in enumerate(self.goals):
            trial = Trial(model, goal, (_CHECK, attempt, index), risk)
            if search := self._searches.get(goal):
                fine = search.fine_rtol(self.position)
                trial.finest = fine / (4 if self.knob.is_whole else 2)
                is_close = search.bad is not None and search.answer() is not None
                if search is binding and is_close and not is_rushed:
                    trial.rtol = min(1.2 * fine, trial.rtol)
            trials.append(trial)
        # The costly one last, since a failure of another makes it needless.
        order = sorted(trials, key=lambda trial: trial.goal == binding.goal)
        reserve = 0.0 if is_rushed else self._reserve / 2
        decide(order[:-1], self.session, reserve, until_failure=True)
        if all(trial.side > 0 for trial in order[:-1]):
            decide(order[-1:], self.session, reserve)
        self.verdicts = summary(model, trials, self.session)
        failed = [trial for trial in order if trial.side < 1]
        return min(failed, key=lambda trial: (trial.side, trial.is_open), default=None)

    def _accept(self) -> str:
        """Say how sure it is that nothing riskier would do, and that anything safer would."""
        knob, position = self.knob, self.position
        if position <= knob.riskiest:
            self.binding = None
            if knob.name == "buffer" or knob.overload:
                return "found"
            self.warnings.append(
                f"no SLA limits the {knob.name}: all are met even at {self._show(position)}, "
                "where the search ends; give an SLA to a class that would suffer"
            )
            return "unbounded"
        assert self.binding is not None
        search = self._searches[self.binding]
        if not self._is_tight(search) and self._left():
            step = max(TOLERANCE * abs(position), knob.is_whole)
            below = math.ceil(position - step) if knob.is_whole else position - step
            self._probe(search, below, search.fine_rtol(position), True)
        if not self._is_tight(search):
            self.warnings.append(
                f"{self._show(position)} meets every SLA, but may be over 1% too cautious: "
                + ("the runs cannot place the limit finer" if self._left() else "raise max_time")
            )
        for search in self._searches.values():
            for x in search.points:
                if x.position > position and x.is_sound and -x.score > 2 * x.noise:
                    self.warnings.append(
                        f"{search.goal} is not monotone in the {knob.name}: it meets its SLA at "
                        f"{self._show(position)} but not at {self._show(x.position)}; use sweep"
                    )
                    break
        return "found"

    def _is_tight(self, search: Search) -> bool:
        least = self.position - max(0.01 * abs(self.position), self.knob.is_whole)
        return any(
            x.is_met is False and x.is_sound and least <= x.position < self.position
            for x in search.points
        )

    def _is_hopeless(self, search: Search) -> bool:
        return search.bad is not None and search.bad.position >= self.knob.safest

    def _refuse(self, search: Search) -> str:
        last, end = search.bad, self._show(self.knob.safest)
        assert last is not None
        if not (last.is_sound and -last.score > last.noise):
            self.warnings.append(
                f"the runs could not show {search.goal} to meet its SLA at any value up to {end}; "
                "raise max_time"
            )
            return "undecided"
        if met := [x.position for x in search.points if x.is_met]:
            self.warnings.append(
                f"{search.goal} is not monotone in the {self.knob.name}: it seems to meet its SLA "
                f"at {self._show(met[0])} but not at {end}; use sweep"
            )
            return "undecided"
        self.warnings.append(
            f"no {self.knob.name} meets every SLA: {search.goal} is over its limit at every value "
            f"tried, even at {end}; change something else, or relax that SLA"
        )
        return "impossible"

    def _conflict(self, failed: Trial) -> str:
        """Report a goal that a larger buffer does not help, where the loss targets are just met."""
        self.binding, where = failed.goal, self._show(self.position)
        tight = [x.bad for x in self._searches.values() if x.bad and self._is_tight(x)]
        is_certain = failed.side < 0 and (self.position == 0 or bool(tight))
        if is_certain and tight and self.position - tight[0].position > self.knob.is_whole:
            # A buffer between the two might do, unless the goal fails at the smaller one too.
            model = self.knob.model(tight[0].position)
            trial = Trial(model, failed.goal, (_CHECK, _MOST_CHECKS), failed.risk)
            decide([trial], self.session)
            is_certain = trial.side < 0
        if is_certain:
            self.warnings.append(
                f"no buffer meets every SLA: the loss target takes {where}, and there "
                f"{failed.goal} is over its limit. The SLAs are not monotone in the buffer, since "
                "more room trades loss for delay and for the loss of others; raise the rate"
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
        return self.knob.beyond(root + 2 * min(error, abs(root) / 4), _ROOM)

    def _edge(self, knob: Knob, goal: Goal) -> float | None:
        """Return the position below which the goal's class is overloaded."""
        if knob.name == "buffer":
            return -1.0 if knob.is_whole else 0.0
        return knob.last_failing(lambda position: goal.target in self._overloaded(position))

    def _left(self) -> float:
        return max(self.session.left() - self._reserve, 0.0)

    def _show(self, position: float) -> str:
        text = show_setting(float(f"{abs(position):.10g}"), self.knob.unit)
        return f"{text} times the traffic" if self.knob.name == "traffic" else text

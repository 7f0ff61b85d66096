"""What periodic streams can never exceed: the longest delay, and the room that they need."""

from __future__ import annotations

import math

import numpy as np

from slaq.estimation.question import Question
from slaq.estimation.theory.periodic_route import (
    MOST_PACKETS,
    blocking,
    has_room,
    is_fifo_first,
    largest_sizes,
    longest_on_route,
)
from slaq.model.arrivals import Periodic
from slaq.model.distributions import Array
from slaq.simulation.clock import is_overdue
from slaq.simulation.runner import simulator
from slaq.simulation.sums import FINISHED, Sums
from slaq.simulation.system import BUDGET, Bottleneck, System, TallySpec
from slaq.simulation.warmup import least_warmup

# Buckets need not be full whenever a server is idle, so with them a run takes so many times longer,
# from so many starts.
_WITH_BUCKETS = 4
# The longest delay of a run is found among so many edges, so many times over, and is then rounded
# to the digits that the run's own rounding leaves.
_EDGES, _SEARCHES, _DIGITS = 2000, 4, 11
_DELAYS = (1e-7, 1e12)  # service times, between which the first search looks


def longest_periodic_delay(question: Question) -> float:
    """Return a delay that no packet of the target exceeds; infinite if periods do not bound it."""
    if question.target is None:
        return math.inf
    if arrivals := _arrivals_to_repeat(question):
        return _longest_in_run(question, arrivals)
    if question.route:
        return longest_on_route(question.route)[0]
    system, target = question.system, question.target
    work = _most_work_ahead(system, target)
    itself = system.sizes[target].largest + system.node.overhead
    return (work + (itself if question.metric == "sojourn" else 0)) / system.node.speed


def never_drops(question: Question) -> bool:
    """Return whether periods keep all the target's packets from being dropped."""
    system, target = question.system, question.target
    assert target is not None
    if arrivals := _arrivals_to_repeat(question):
        return bool(_run(question, arrivals, np.ones(1))[0] == 0)
    if question.route:
        return longest_on_route(question.route)[1]
    return has_room(system, target, _most_work_ahead(system, target))


def _most_work_ahead(system: System, target: int) -> float:
    """Return a bound on the work that a packet of the target finds, if it is in the first tier, and
    that is one FIFO queue of periodic streams which do not overload its one server.

    Streams with random phases may all come at once. Those with offsets come when they do.
    """
    port, own = system.port, system.tiers == 0
    items = (system.node.classes[i] for i in np.flatnonzero(own))
    is_periodic = all(isinstance(item.arrivals, Periodic) for item in items)
    if not (own[target] and is_periodic and is_fifo_first(system)):
        return math.inf
    largest = np.where(own, largest_sizes(system), 0)
    bursts = largest * [x.copies * x.batch for x in system.streams]
    clock, streams = system.clock, [x for x in system.timetable if own[x.cls]]
    if not (clock and streams) or (
        sum(clock.hyperperiod // x.beat.period for x in streams) > MOST_PACKETS
    ):
        return float(bursts.sum() - largest[target] + blocking(system))
    # From empty, the second hyperperiod is that of the steady state.
    ticks = [np.arange(0, 2 * clock.hyperperiod, x.beat.period) for x in streams]
    pairs = list(zip(streams, ticks, strict=True))
    times = np.concatenate([at * clock.tick + x.beat.offset for x, at in pairs])
    classes = np.concatenate([np.full(len(at), x.cls) for x, at in pairs])
    order = np.argsort(times)
    times, classes = times[order], classes[order]
    instants = np.cumsum(np.diff(times, prepend=times[0]) > clock.tolerance)
    classes = classes[np.lexsort((classes, instants))]
    free = np.ones(len(largest), bool)
    free[classes] = False
    speed = port.speed - largest[free] @ system.rates[free]
    after = np.cumsum(bursts[classes]) - speed * times
    backlogs = after - np.minimum.accumulate(after - bursts[classes])
    found = backlogs if free[target] else backlogs[classes == target]
    return float(found.max() + bursts[free].sum() - largest[target] + blocking(system))


def _arrivals_to_repeat(question: Question) -> int:
    """Return the arrivals of a warm-up and of a run that then show all that ever happens; or 0.

    That takes a model with nothing random in it. A server with a load below 1 empties in each
    hyperperiod, and so repeats itself from one hyperperiod after its input does.
    """
    route = question.route
    systems, clock = route.systems if route else [question.system], question.system.clock
    if clock is None or not all(map(_is_deterministic, systems)):
        return 0
    rate = route.arrival_rate if route else question.system.arrival_rate
    arrivals = (len(systems) + 1) * clock.hyperperiod * clock.tick * rate
    arrivals += route.warmup if route else least_warmup(question.system)
    return math.ceil(arrivals * _starts(question)) if arrivals <= MOST_PACKETS else 0


def _starts(question: Question) -> int:
    systems = question.route.systems if question.route else [question.system]
    return _WITH_BUCKETS if any(x.port.controls.buckets for x in systems) else 1


def _is_deterministic(system: System) -> bool:
    """An overloaded server or bucket may never repeat itself."""
    node = system.node
    return (
        all(x.is_clocked and len(x.size.atoms) == 1 and x.size.is_discrete for x in node.classes)
        and not any(x.red for x in node.classes)
        and bool(system.stable.all())
        and system.offered_work.sum() < system.speed
        and all(bucket.load < _sure_part(system, bucket) for bucket in system.buckets)
    )


def _sure_part(system: System, bucket: Bottleneck) -> float:
    """A shaper may lose the tokens that come while other queues hold the link."""
    return 1.0 if bucket.is_policer else float(1 - system.loads[~bucket.members].sum())


def _run(question: Question, arrivals: int, edges: Array) -> Array:
    """Return the packets beyond each edge; infinitely many if time ran out."""
    model = question.route.spec if question.route else question.system.spec
    grid = TallySpec(question.target, question.metric, False, edges, edges[:1])
    budgets = np.zeros(1, BUDGET)
    budgets["cycles"], budgets["warmup"], budgets["restarts"] = _starts(question), arrivals, 1
    rows = simulator(model, is_overdue).naive(np.ones((1, 3), np.uint64), budgets, grid)
    return Sums(grid, rows).above[0] if rows[0, FINISHED] else np.full(len(edges), np.inf)


def _longest_in_run(question: Question, arrivals: int) -> float:
    service = question.system.service_time(question.target or 0)
    edges = service * np.geomspace(*_DELAYS, _EDGES)
    for search in range(_SEARCHES):
        passed = int(np.count_nonzero(_run(question, arrivals, edges)))
        if passed == len(edges):
            return math.inf
        if not (passed or search):
            return 0.0
        edges = np.linspace(edges[max(passed - 1, 0)], edges[passed], _EDGES)
    return float(f"{edges[-1]:.{_DIGITS}g}")

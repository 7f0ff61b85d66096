"""What periodic streams can never exceed: the longest delay, and the room that they need."""

from __future__ import annotations

import math

import numpy as np

from slaq.estimation.question import Question
from slaq.model.arrivals import Periodic
from slaq.model.distributions import Array
from slaq.simulation.clock import is_overdue
from slaq.simulation.runner import simulator
from slaq.simulation.sums import FINISHED, Sums
from slaq.simulation.system import BUDGET, System, TallySpec

_MOST_ARRIVALS = 200_000  # in a hyperperiod, that are gone through; more would take a while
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
    system, target = question.system, question.target
    work = math.inf if question.route else _most_work_ahead(system, target)
    itself = system.sizes[target].largest + system.node.overhead
    return (work + (itself if question.metric == "sojourn" else 0)) / system.node.speed


def never_drops(question: Question) -> bool:
    """Return whether periods keep all the target's packets from being dropped."""
    system, target = question.system, question.target
    assert target is not None
    if arrivals := _arrivals_to_repeat(question):
        return bool(_run(question, arrivals, np.ones(1))[0] == 0)
    node, own = system.node, np.flatnonzero(system.tiers == 0).tolist()
    item, queue = node.classes[target], node.placed[target].settings
    is_shared = node.buffer is not None and len(own) < len(node.classes)
    if question.route or item.policer or item.red or queue.alpha or is_shared:
        return False
    work = _most_work_ahead(system, target)
    laws = [system.sizes[i] for i in own]
    least = min(min(law.atoms) if law.is_discrete else 0.0 for law in laws) + node.overhead
    packets, size = system.limits[[target, -1]].min(axis=0)
    fits_packets = packets == math.inf or work + least <= packets * least
    return bool(work < math.inf and fits_packets and work + system.sizes[target].largest <= size)


def _most_work_ahead(system: System, target: int) -> float:
    """Return a bound on the work that a packet of the target finds, if it is in the first tier, and
    that is one FIFO queue of periodic streams which do not overload its one server.

    Streams with random phases may all come at once. Those with offsets come when they do.
    """
    node, port, own = system.node, system.port, system.tiers == 0
    largest = np.where(system.rates > 0, [x.largest + node.overhead for x in system.sizes], 0)
    if (
        not (own[target] and port.servers == 1 and port.disciplines[0] == "fifo")
        or port.controls.is_shaped
        or not system.stable[own].all()
        or not all(isinstance(node.classes[i].arrivals, Periodic) for i in np.flatnonzero(own))
        or largest[own] @ system.rates[own] > port.speed
    ):
        return math.inf
    blocking = 0.0 if port.preemptive else largest[~own].max(initial=0)
    largest = np.where(own, largest, 0)
    bursts = largest * [x.copies * x.batch for x in system.streams]
    clock, streams = system.clock, [x for x in system.timetable if own[x.cls]]
    if not (clock and streams) or (
        sum(clock.hyperperiod // x.beat.period for x in streams) > _MOST_ARRIVALS
    ):
        return float(bursts.sum() - largest[target] + blocking)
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
    return float(found.max() + bursts[free].sum() - largest[target] + blocking)


def _arrivals_to_repeat(question: Question) -> int:
    """Return the arrivals of a warm-up and of a run that then show all that ever happens; or 0.

    That takes a model with nothing random in it. A server with a load below 1 empties in each
    hyperperiod, and so repeats itself from one hyperperiod after its input does.
    """
    route = question.route
    systems, clock = route.systems if route else [question.system], question.system.clock
    if clock is None or not all(map(_is_deterministic, systems)):
        return 0
    rate, warmup = (route.arrival_rate, route.warmup) if route else (systems[0].arrival_rate, 0)
    arrivals = warmup + (len(systems) + 1) * clock.hyperperiod * clock.tick * rate
    return math.ceil(arrivals) if arrivals <= _MOST_ARRIVALS else 0


def _is_deterministic(system: System) -> bool:
    node = system.node
    return (
        all(x.is_clocked and len(x.size.atoms) == 1 and x.size.is_discrete for x in node.classes)
        and not any(x.red for x in node.classes)
        and not system.port.controls.has_memory
        and sum(node.loads) * node.servers < 1
    )


def _run(question: Question, arrivals: int, edges: Array) -> Array:
    """Return the packets beyond each edge; infinitely many if time ran out."""
    model = question.route.spec if question.route else question.system.spec
    grid = TallySpec(question.target, question.metric, False, edges, edges[:1])
    budgets = np.zeros(1, BUDGET)
    budgets["cycles"], budgets["warmup"] = 1, arrivals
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

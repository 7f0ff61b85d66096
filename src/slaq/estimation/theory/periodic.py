"""The most work that periodic streams can put ahead of a packet."""

from __future__ import annotations

import numpy as np

from slaq.model.distributions import Array
from slaq.simulation.system import System

_MOST_ARRIVALS = 200_000  # in a hyperperiod, that are gone through; more would take a while


def most_work_ahead(system: System, target: int, largest: Array) -> float:
    """Return a bound on the work that a packet of the target finds in one FIFO queue, which does
    not overload its server. `largest` has each class's largest size, or 0 outside that queue.

    Streams with random phases may all come at once. Those with offsets come when they do.
    """
    bursts = largest * [x.copies * x.batch for x in system.streams]
    clock, streams = system.clock, [x for x in system.timetable if largest[x.cls]]
    if not (clock and streams) or (
        sum(clock.hyperperiod // x.beat.period for x in streams) > _MOST_ARRIVALS
    ):
        return float(bursts.sum() - largest[target])
    # From empty, the second hyperperiod is that of the steady state.
    ticks = [np.arange(0, 2 * clock.hyperperiod, x.beat.period) for x in streams]
    pairs = list(zip(streams, ticks, strict=True))
    times = np.concatenate([own * clock.tick + x.beat.offset for x, own in pairs])
    classes = np.concatenate([np.full(len(own), x.cls) for x, own in pairs])
    order = np.argsort(times)
    times, classes = times[order], classes[order]
    instants = np.cumsum(np.diff(times, prepend=times[0]) > clock.tolerance)
    classes = classes[np.lexsort((classes, instants))]
    free = np.ones(len(largest), bool)
    free[classes] = False
    speed = system.port.speed - largest[free] @ system.rates[free]
    after = np.cumsum(bursts[classes]) - speed * times
    backlogs = after - np.minimum.accumulate(after - bursts[classes])
    found = backlogs if free[target] else backlogs[classes == target]
    return float(found.max() + bursts[free].sum() - largest[target])

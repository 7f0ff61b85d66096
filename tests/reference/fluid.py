"""Fluid GPS of rate 1, by draining each class's work. It has no virtual time and no tags."""

from collections import deque
from math import inf


def gps_departures(weights, times, sizes, names):
    """Return the time at which the last bit of each packet leaves."""
    queues = {name: deque() for name in weights}  # of [position, work left]
    result = [None] * len(times)

    def drain(now, until):
        while busy := [name for name, queue in queues.items() if queue]:
            total = sum(weights[name] for name in busy)
            needed, first = min((queues[n][0][1] * total / weights[n], n) for n in busy)
            step = min(needed, until - now)
            for name in busy:
                queues[name][0][1] -= step * weights[name] / total
            now += step
            if step < needed:
                return
            result[queues[first].popleft()[0]] = now

    for position, until in enumerate([*times[1:], inf]):
        queues[names[position]].append([position, sizes[position]])
        drain(times[position], until)
    return result

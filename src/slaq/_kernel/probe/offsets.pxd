"""What streams with an offset need beyond their packets: a time on their clock, and an order."""

from libc.math cimport expm1, fabs, log1p

from slaq._kernel.base.clock cimport ClockTime, age_at, any_arrival, any_time, draw_below
from slaq._kernel.base.random cimport uniform
from slaq._kernel.probe.inputs cimport Inputs, put_in_order
from slaq._kernel.probe.replay cimport Leg
from slaq._kernel.probe.sources cimport CLOCKED, Draw, Source


cdef inline double draw_time(
    Draw* draw, const Source* sources, int count, ClockTime* time
) noexcept nogil:
    """Draw the clock's time at the probe, and return how much likelier that was than it is.

    A probe with an offset is any of its stream's arrivals. Another comes at any time, but a stream
    may hold the link for a tiny part of it. So half of them are put near an arrival of one stream,
    at a distance whose logarithm is uniform from the time of its batch to its period.
    """
    cdef const Source* source
    cdef int i, streams = 0
    cdef double age, period, distance, density = 0
    for i in range(count):
        if sources[i].kind == CLOCKED and sources[i].is_own:
            time[0] = any_arrival(&draw.clock, &sources[i].beat, draw.rng)
            return 1
        streams += sources[i].kind == CLOCKED
    time[0] = any_time(&draw.clock, draw.rng)
    if not streams:
        return 1
    cdef int chosen = draw_below(draw.rng, 2 * streams)
    for i in range(count):
        source = &sources[i]
        chosen -= source.kind == CLOCKED
        if source.kind == CLOCKED and chosen == -1:
            period = source.beat.period * draw.clock.tick
            distance = expm1(uniform(draw.rng) * log1p(period / source.batch_time))
            time[0] = any_arrival(&draw.clock, &source.beat, draw.rng)
            time.rest += distance * source.batch_time * (2 * draw_below(draw.rng, 2) - 1)
    for i in range(count):
        source = &sources[i]
        if source.kind == CLOCKED:
            period = source.beat.period * draw.clock.tick
            age = age_at(&draw.clock, &source.beat, time[0])
            density += (
                1 / (source.batch_time + age) + 1 / (source.batch_time + period - age)
            ) * period / (2 * log1p(period / source.batch_time))
    return (1 + density / streams) / 2


cdef inline void order_instants(
    Draw* draw, Py_ssize_t first, const Leg* legs, double tolerance
) noexcept nogil:
    """Put the packets of each instant in the order of their legs' ranks, and not of rounding."""
    cdef Inputs instant = draw.packets[0]
    cdef Py_ssize_t i
    cdef double time
    while first < draw.packets.count:
        time, instant.count = instant.items[first].time, first + 1
        while (
            instant.count < draw.packets.count
            and instant.items[instant.count].time < time + tolerance
        ):
            instant.count += 1
        if instant.count > first + 1:
            for i in range(first, instant.count):
                instant.items[i].time = legs[instant.items[i].leg].rank
            put_in_order(&instant, first, draw.spare)
            for i in range(first, instant.count):
                instant.items[i].time = time if fabs(time) > tolerance else 0
        first = instant.count
    draw.packets.full |= instant.full

"""All of a node's streams with an offset, as one source. At one instant they go by class."""

from libc.math cimport fabs
from libc.stdint cimport int64_t

from slaq._kernel.base.clock cimport ClockTime, age_at
from slaq._kernel.port.calendar cimport ARRIVAL, SHIFT, Calendar, schedule
from slaq._kernel.port.traffic cimport Clocked, Source, Timetable


cdef inline void start_timetable(Timetable* table, ClockTime time) noexcept nogil:
    cdef int i
    cdef Clocked* stream
    cdef double age
    for i in range(table.count):
        stream = &table.streams[i]
        age = age_at(&table.clock, &stream.beat, time)
        stream.next = ClockTime(stream.beat.period if age else 0, -age)
    table.reached, table.rounding = 0, 0


cdef inline double time_until(const Timetable* table, const Clocked* stream) noexcept nogil:
    return stream.next.ticks * table.clock.tick + (stream.next.rest - table.reached)


cdef inline double lead_of(const Timetable* table) noexcept nogil:
    """Return how long before an instant `begin_instant` comes: too long to be taken for it."""
    return 2 * table.clock.tolerance


cdef inline double later_by(Timetable* table, double now, double gap) noexcept nogil:
    """Add a gap with Kahan's correction, lest the nodes of a network drift apart."""
    gap += table.rounding
    cdef double time = max(now + gap, now)
    table.rounding = gap - (time - now)
    return time


cdef inline void schedule_timetable(
    Source* source, Calendar* calendar, double now, int index
) noexcept nogil:
    """Make the stream that is next the source's own, and schedule it."""
    cdef Timetable* table = &source.timetable
    cdef Clocked* stream = table.streams
    cdef int i
    for i in range(1, table.count):
        if time_until(table, &table.streams[i]) < time_until(table, stream) - table.clock.tolerance:
            stream = &table.streams[i]
    cdef double gap = time_until(table, stream)
    cdef int64_t ticks = stream.next.ticks
    source.classes.columns[0].label[0], source.left = stream.cls, stream.batch - 1
    if gap > table.clock.tolerance:
        for i in range(table.count):
            table.streams[i].next.ticks -= ticks
        table.reached = stream.next.rest
        schedule(calendar, later_by(table, now, gap - lead_of(table)), SHIFT, index)
    else:
        schedule(calendar, now, ARRIVAL, index)
    stream.next.ticks += stream.beat.period


cdef inline void begin_instant(
    Timetable* table, Calendar* calendar, double now, int index
) noexcept nogil:
    """Move the events that only rounding parts from the next arrivals to their instant.

    Otherwise rounding would decide whether a packet that ends just then is gone.
    """
    cdef double time = later_by(table, now, lead_of(table))
    cdef int i
    for i in range(calendar.count):
        if fabs(calendar.heap[i].time - time) <= lead_of(table):
            calendar.heap[i].time = time
    schedule(calendar, time, ARRIVAL, index)

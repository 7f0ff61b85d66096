"""The event calendar: a binary heap, ordered by time and then by insertion."""

from libc.math cimport INFINITY
from libc.stdint cimport int32_t, uint16_t, uint32_t
from libc.string cimport memcpy


cdef enum EventKind:
    DEPARTURE  # `index` is the server
    ARRIVAL    # `index` is the source
    SHIFT      # of that source's phase
    TIMER      # `index` says whose: the port looks again at what may start


cdef struct Event:
    double time
    uint32_t order  # wraps
    uint16_t kind, index


cdef struct Calendar:
    Event* heap  # heap[0].time is infinite when there is no event
    int count
    uint32_t inserted


cdef inline void calendar_clear(Calendar* calendar) noexcept nogil:
    calendar.count = 0
    calendar.heap[0].time = INFINITY


cdef inline void calendar_copy(Calendar* calendar, const Calendar* source) noexcept nogil:
    calendar.count = source.count
    calendar.inserted = source.inserted
    memcpy(calendar.heap, source.heap, max(source.count, 1) * sizeof(Event))


cdef inline bint precedes(const Event* a, const Event* b) noexcept nogil:
    return a.time < b.time or (a.time == b.time and <int32_t>(a.order - b.order) < 0)


cdef inline int hole_rise(Calendar* calendar, int hole, const Event* event) noexcept nogil:
    while hole > 0 and precedes(event, &calendar.heap[(hole - 1) >> 1]):
        calendar.heap[hole] = calendar.heap[(hole - 1) >> 1]
        hole = (hole - 1) >> 1
    return hole


cdef inline void schedule(
    Calendar* calendar, double time, int kind, int index
) noexcept nogil:
    cdef Event event = Event(time, calendar.inserted, kind, index)
    calendar.heap[hole_rise(calendar, calendar.count, &event)] = event
    calendar.inserted += 1
    calendar.count += 1


cdef inline void calendar_remove(Calendar* calendar, int hole) noexcept nogil:
    """Remove the event at a place in the heap; the earliest is at 0."""
    cdef Event* heap = calendar.heap
    calendar.count -= 1
    if calendar.count == 0:
        heap[0].time = INFINITY
        return
    cdef Event last = heap[calendar.count]
    hole = hole_rise(calendar, hole, &last)
    cdef int child = 2 * hole + 1
    while child < calendar.count:
        if child + 1 < calendar.count:
            child += precedes(&heap[child + 1], &heap[child])
        if not precedes(&heap[child], &last):
            break
        heap[hole] = heap[child]
        hole = child
        child = 2 * hole + 1
    heap[hole] = last


cdef inline void set_timer(Calendar* calendar, int index, double time) noexcept nogil:
    """Move a timer to a time, or with an infinite one, cancel it."""
    cdef int i
    for i in range(calendar.count):
        if calendar.heap[i].kind == TIMER and calendar.heap[i].index == index:
            if calendar.heap[i].time == time:
                return
            calendar_remove(calendar, i)
            break
    if time < INFINITY:
        schedule(calendar, time, TIMER, index)

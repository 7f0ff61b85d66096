"""Looks up from the work now and then, for Ctrl-C, a deadline or a stop from another thread."""

from slaq._kernel.base.platform cimport rare


cdef enum Status:
    RUNNING
    STOPPED
    OUT_OF_MEMORY


cdef struct Watch:
    void (*poll)(Watch*) noexcept nogil  # asks Python whether to stop
    void* call                           # the `Call` that owns this
    int period                           # packets between polls
    int countdown
    Status status


cdef inline bint must_stop(Watch* watch, int packets) noexcept nogil:
    """Count some work, and return whether the run is to end."""
    watch.countdown -= packets
    if rare(watch.countdown < 0):
        watch.poll(watch)
    return rare(watch.status != RUNNING)


cdef inline void need(Watch* watch, bint granted) noexcept nogil:
    if rare(not granted):
        watch.status = OUT_OF_MEMORY

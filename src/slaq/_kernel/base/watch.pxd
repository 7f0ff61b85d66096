"""Says when a run must end early: on Ctrl-C, at a deadline, on request, or for want of memory."""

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
    """End the run unless the memory that it asked for was granted."""
    if rare(not granted):
        watch.status = OUT_OF_MEMORY

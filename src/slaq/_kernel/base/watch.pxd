"""Looks up from the work now and then, for Ctrl-C, a deadline or a stop from another thread."""

from cpython.ref cimport PyObject

from slaq._kernel.base.platform cimport rare


cdef enum Status:
    RUNNING
    STOPPED
    OUT_OF_MEMORY


cdef struct Watch:
    PyObject* hooks  # a list: the callable that says whether to stop, then any error it raised
    int period       # packets between calls
    int countdown
    Status status


cdef inline void watch_build(Watch* watch, list hooks, int queue_count) noexcept:
    # Some tens of milliseconds; a scheduler's work for a packet can grow with its queues.
    cdef int period = (1 << 22) // (8 + queue_count)
    watch[0] = Watch(<PyObject*>hooks, period, period, RUNNING)


cdef inline void look_up(Watch* watch) noexcept with gil:
    cdef list hooks = <list>watch.hooks
    watch.countdown = watch.period
    try:
        if hooks[0]():  # calling Python code also runs pending signal handlers
            watch.status = STOPPED
    except BaseException as error:
        hooks.append(error)
        watch.status = STOPPED


cdef inline bint must_stop(Watch* watch, int packets) noexcept nogil:
    """Count some work, and return whether the run is to end."""
    watch.countdown -= packets
    if rare(watch.countdown < 0):
        look_up(watch)
    return rare(watch.status != RUNNING)


cdef inline void need(Watch* watch, bint granted) noexcept nogil:
    if rare(not granted):
        watch.status = OUT_OF_MEMORY

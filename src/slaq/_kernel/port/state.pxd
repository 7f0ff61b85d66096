"""A sample path's whole state. `path` moves it on."""

from slaq._kernel.base.random cimport Rng
from slaq._kernel.port.buffers cimport Cause
from slaq._kernel.port.calendar cimport Calendar, calendar_clear
from slaq._kernel.port.port cimport port_clear, port_free
from slaq._kernel.port.queues cimport Packet, Port
from slaq._kernel.port.traffic cimport Traffic


cdef enum Step:
    NOTHING
    DUE       # a packet is due from `source`; the caller makes it and calls `admit`
    RELAYED   # in a network: a packet is due from another node
    STARTED   # `server` has begun or resumed a packet
    DEPARTED  # `server` has finished its packet
    DROPPED   # `dropped` is lost
    SHIFTED   # `source` has changed its phase, or its next instant is at hand


cdef enum:
    # What a path has yet to do at this instant.
    PASSING = 1     # the next idle server holds a packet that skipped its queue
    HELD = 2        # `held` has yet to find room
    PREEMPTING = 4  # a waiting packet may outrank one in service
    UNPOLICED = 8   # `held` has yet to meet its policer,
    UNJUDGED = 16   # and RED
    SHAPED = 32     # always, on a port with a shaper: `resolve` takes each step


cdef struct Server:
    Packet packet
    double wait, service  # of that packet


cdef struct Path:
    double now
    double next_arrival  # from source 0; the busiest stream stays out of the calendar
    Traffic* traffic     # the law in force
    Rng* rng
    Calendar calendar
    Port port
    Server* servers
    int* idle_servers    # a stack of `idle` indexes
    int idle, server_count
    int pending
    Packet held, dropped
    int source
    Server* server
    bint preemptive
    bint saturated       # whether any source is
    bint full            # the backlog has outgrown memory
    int most_waiting
    double horizon       # the time beyond which the clock would begin to lose digits
    # Deals with all but PASSING. As a pointer it is not inlined, and only `_core` compiles it.
    Step (*resolve)(Path*) noexcept nogil
    int at_start, at_arrival  # what is `pending` then
    Cause cause          # of `dropped`
    double risk          # the last chance above 0 that RED gave `held`; a caller may clear it
    bint awaits_tokens   # whether the shapers' timer is set


cdef inline void path_free(Path* path) noexcept nogil:
    port_free(&path.port)


cdef inline void path_clear(Path* path) noexcept nogil:
    """Go to time 0, with nothing present and nothing to come but source 0's packet."""
    cdef int i
    port_clear(&path.port)
    calendar_clear(&path.calendar)
    path.now = path.next_arrival = 0
    path.idle = path.server_count
    path.pending, path.risk, path.awaits_tokens = path.at_start, 0, False
    for i in range(path.server_count):
        path.idle_servers[i] = i


cdef inline bint is_empty(const Path* path) noexcept nogil:
    return (
        path.port.waiting == 0 and path.idle == path.server_count
        and not path.pending & (PASSING | HELD)
    )


cdef inline bint has_work_now(const Path* path) noexcept nogil:
    """Return whether something may happen before the next arrival or event."""
    if path.pending & SHAPED:
        return path.pending & HELD or (path.port.waiting and path.idle and not path.awaits_tokens)
    return path.pending or (path.idle and path.port.waiting)


cdef inline bint instant_is_over(const Path* path) noexcept nogil:
    return min(path.calendar.heap[0].time, path.next_arrival) > path.now


cdef inline double sojourn(const Path* path) noexcept nogil:
    # Not a difference of clock times: a packet that does not wait gets exactly its service time.
    return path.server.wait + path.server.service

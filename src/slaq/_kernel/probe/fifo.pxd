"""The replay of one FIFO queue with no limit but the shared one, which needs no events.

It is Lindley's recursion, or with several servers that of Kiefer and Wolfowitz.
"""

from libc.math cimport INFINITY

from slaq._kernel.base.platform cimport loop, rare
from slaq._kernel.port.buffers cimport SHARED_BUFFER, Amount, fits, fullness
from slaq._kernel.port.state cimport Path
from slaq._kernel.probe.inputs cimport Input
from slaq._kernel.probe.reading cimport read_size
from slaq._kernel.probe.replay cimport (
    MOST_SERVERS, Replay, is_watched, note_unfinished, raise_fill, send,
)
from slaq._kernel.sums.tally cimport LOST


cdef struct Waiting:
    # The packets from `oldest` up to `newest` waited when they were last counted.
    Py_ssize_t oldest, newest
    Amount used


cdef inline void recount(
    Waiting* waiting, const Replay* replay, Py_ssize_t newest, double now
) noexcept nogil:
    """Bring the count up to date, for the packets before `newest`."""
    cdef const double* starts = replay.starts
    cdef Amount* used = &waiting.used
    cdef Py_ssize_t i = waiting.oldest
    now += replay.tolerance
    while i < waiting.newest and starts[i] <= now:
        if starts[i] > -INFINITY:
            used.packets -= 1
            used.size = (used.size - replay.packets[i].size) * (used.packets > 0)
        i += 1
    while i < newest and starts[i] <= now:
        i += 1
    waiting.oldest = i
    for i in range(max(i, waiting.newest), newest):
        if starts[i] > -INFINITY:
            used.packets += 1
            used.size += replay.packets[i].size
    waiting.newest = newest


cdef inline double exchange_least(double* times, int count, double time) noexcept nogil:
    """Add a time to some that are in order and end with infinity; take out the least."""
    cdef double least = min(times[0], time)
    cdef int i
    for i in range(count - 1):
        times[i] = min(max(times[i], time), times[i + 1])
    return least


cdef inline bint is_refused(
    Replay* replay, const Path* path, Waiting* waiting, Py_ssize_t index, double free_at,
    const double* later
) noexcept nogil:
    """Return whether a packet is dropped, and note how near it came."""
    cdef const Input* item = &replay.packets[index]
    cdef Amount limit = path.port.buffers.shared
    cdef int j, busy = free_at > item.time
    recount(waiting, replay, index, item.time)
    if is_watched(replay, item):
        for j in range(path.server_count - 1):
            busy += later[j] > item.time
        raise_fill(replay, SHARED_BUFFER, fullness(waiting.used, limit, busy, path.server_count))
    if free_at <= item.time + replay.tolerance or fits(waiting.used, limit, item.size):
        return False
    replay.starts[index] = -INFINITY
    if is_watched(replay, item):
        replay.lost[<int>SHARED_BUFFER] += 1
        raise_fill(replay, SHARED_BUFFER, LOST)
    return True


cdef inline loop replay_queue(Replay* replay, const Path* path) noexcept nogil:
    cdef Py_ssize_t i = 0
    cdef int j, servers = path.server_count, probe = replay.probe
    cdef Input* item
    cdef Waiting waiting = Waiting(0, 0, Amount(0, 0))
    cdef bint is_limited = path.port.buffers.limited
    cdef Amount limit = path.port.buffers.shared
    cdef double start, free_at = -INFINITY, speed = path.port.speed, pace = 1 / speed
    cdef double size, overhead = path.port.overhead
    cdef double end = replay.until, counts_from = replay.counts_from
    cdef double later[MOST_SERVERS]  # when the servers but the first to be free are, in order
    for j in range(servers):
        later[j] = -INFINITY if j + 1 < servers else INFINITY
    if servers > 1 and limit.size < INFINITY:  # the wait no longer bounds what waits
        limit.size = -INFINITY
    for i in range(replay.count):
        item = &replay.packets[i]
        start = max(free_at, item.time)
        if is_limited:
            if rare(
                (i - waiting.oldest >= limit.packets)
                | ((start - item.time) * speed + item.size >= 0.999 * limit.size)
                | (item.leg == probe) | (item.time >= counts_from)
            ) and is_refused(replay, path, &waiting, i, free_at, later):
                if item.leg != probe:
                    continue
                replay.is_dropped, replay.ended, end = True, item.time, item.time
                break
            if replay.is_lazy:
                read_size(&replay.reading, item, start)
        replay.starts[i] = start
        free_at = start + (item.size + overhead) * pace
        send(replay, item, free_at)
        if servers > 1:
            free_at = exchange_least(later, servers, free_at)
        if rare(item.leg == probe):
            replay.wait = (start - item.time) * (start > item.time + replay.tolerance)
            replay.service = (item.size + overhead) / speed
            if replay.ends_early:
                replay.ended, end = item.time, item.time if replay.ends_at_once else start
                break
    for j in range(i + 1 if replay.unfinished != NULL and (is_limited or servers > 1) else 0):
        start, size = replay.starts[j], replay.packets[j].size + overhead
        if rare(start <= end < start + size * pace):
            note_unfinished(replay, j, size - (end - start) * speed)
    if replay.is_lazy:  # the sizes of those that still wait have had no effect
        recount(&waiting, replay, i + 1, end)
        for i in range(waiting.oldest, i + 1):
            replay.packets[i].read = 0

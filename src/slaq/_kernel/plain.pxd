"""Runs under the true law: traces, single runs, warm-ups and the sections of `naive`."""

from libc.math cimport INFINITY
from libc.stdint cimport int32_t, int64_t

from slaq._kernel.histogram cimport cell_of
from slaq._kernel.path cimport (
    DEPARTED, DUE, Path, Step, admit, arrive, is_empty, path_clear, path_start, regenerate,
    sojourn, step
)
from slaq._kernel.random cimport Rng
from slaq._kernel.tally cimport Budget, Tally, close_cycle, count_arrival, is_target, score
from slaq._kernel.watch cimport Watch, must_stop, need


cdef struct Census:
    double arrivals, departures, wait, sojourn  # of one class; the last two are sums


cdef inline void run_trace(
    Path* path, Watch* watch, const double* times, const double* sizes, const int32_t* classes,
    double* departures, int64_t count
) noexcept nogil:
    cdef int64_t arrived = 0
    cdef Step happened
    path_clear(path)
    path.now = path.next_arrival = times[0]
    while arrived < count or not is_empty(path):
        happened = step(path)
        if happened == DUE:
            path.next_arrival = times[arrived + 1] if arrived + 1 < count else INFINITY
            need(watch, admit(path, classes[arrived], sizes[arrived], arrived, 0))
            arrived += 1
        elif happened == DEPARTED:
            departures[path.server.packet.mark] = path.now
        if must_stop(watch, 1):
            return


cdef inline void run_census(
    Path* path, Rng* rng, Watch* watch, int64_t packets, double least, int width, Census* census,
    double* histograms
) noexcept nogil:
    """Run from empty for some arrivals, and count every class.

    The histograms have a bin for each cell, from the one that ends at `least`.
    """
    cdef int cls
    cdef int64_t first = cell_of(least)
    cdef double delay
    cdef Step happened
    path_start(path)
    while True:
        happened = step(path)
        if happened == DUE:
            if packets == 0 or must_stop(watch, 1):
                return
            packets -= 1
            need(watch, arrive(path, rng, &cls))
            census[cls].arrivals += 1
        elif happened == DEPARTED:
            cls = path.server.packet.cls
            delay = sojourn(path)
            census[cls].departures += 1
            census[cls].wait += path.server.wait
            census[cls].sojourn += delay
            histograms[cls * width + min(max(cell_of(delay) - first, 0), width - 1)] += 1
            if is_empty(path):
                regenerate(path)


cdef inline double run_unobserved(
    Path* path, Rng* rng, Watch* watch, int64_t packets, const double* weights
) noexcept nogil:
    """Go on for some arrivals, and return the mean backlog they leave, weighted by queue."""
    cdef int cls, i
    cdef int64_t arrived = 0, looks = 0
    cdef double backlog = 0
    while arrived < packets and not must_stop(watch, 1):
        if step(path) == DUE:
            need(watch, arrive(path, rng, &cls))
            arrived += path.source == 0
            if weights != NULL:
                looks += 1
                for i in range(path.port.queue_count):
                    backlog += weights[i] * <int32_t>(
                        path.port.queues[i].packets.tail - path.port.queues[i].packets.head
                    )
    return backlog / max(looks, 1)


cdef inline void run_naive(
    Path* path, Rng* rng, Watch* watch, const Budget* budget, Tally* tally
) noexcept nogil:
    cdef int cls
    cdef double delay
    cdef Step happened
    path_start(path)
    run_unobserved(path, rng, watch, budget.warmup, NULL)
    tally.counts.packets = budget.warmup
    while True:
        happened = step(path)
        if happened == DUE:
            if must_stop(watch, 1) or (path.source == 0 and count_arrival(tally, budget)):
                return
            tally.counts.packets += 1
            need(watch, arrive(path, rng, &cls))
        elif happened == DEPARTED:
            if is_target(tally, path.server.packet.cls):
                tally.counts.delivered += 1
                delay = sojourn(path) if tally.sojourn else path.server.wait
                if delay > tally.floor:
                    score(tally, delay, 1)
            if not budget.warmup and is_empty(path):
                if close_cycle(tally, budget):
                    return
                regenerate(path)

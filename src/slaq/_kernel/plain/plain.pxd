"""Runs under the true law: traces, single runs, warm-ups and the sections of `naive`."""

from libc.math cimport INFINITY
from libc.stdint cimport int32_t, int64_t

from slaq._kernel.base.histogram cimport cell_of
from slaq._kernel.base.platform cimport loop, rare
from slaq._kernel.base.random cimport exponential
from slaq._kernel.base.ring cimport ring_count
from slaq._kernel.base.watch cimport Watch, must_stop, need
from slaq._kernel.plain.lindley cimport Batch, draw_batch
from slaq._kernel.port.buffers cimport CAUSES, Cause
from slaq._kernel.port.path cimport admit, arrive, step
from slaq._kernel.port.sources cimport draw_clock, is_offered, path_start, skip_idle_time
from slaq._kernel.port.state cimport (
    DEPARTED, DROPPED, DUE, STARTED, Path, Step, is_empty, path_clear, sojourn,
)
from slaq._kernel.port.traffic cimport PREDRAWN, Predrawn
from slaq._kernel.sums.tally cimport (
    LOST, Budget, Tally, close_cycle, count_arrival, delay_of, is_counted_drop, is_done, is_target,
    score, warmup_of,
)


cdef struct Census:
    double arrivals, departures, drops, wait, sojourn  # of one class; the last two are sums
    double causes[<int>CAUSES]                         # the drops by cause


cdef inline void count_drop(Census* census, Cause cause) noexcept nogil:
    census.drops += 1
    census.causes[<int>cause] += 1


cdef inline void count_departure(
    Census* census, double* histogram, int64_t first_cell, int bins, double wait, double delay
) noexcept nogil:
    census.departures += 1
    census.wait += wait
    census.sojourn += delay
    histogram[min(max(cell_of(delay) - first_cell, 0), bins - 1)] += 1


cdef inline loop run_trace(
    Path* path, Watch* watch, const double* times, const double* sizes, const int32_t* classes,
    double* departures, int32_t* causes, int64_t count
) noexcept nogil:
    cdef int64_t arrived = 0, gone = 0
    cdef Step happened
    path_clear(path)
    path.now = path.next_arrival = times[0]
    while gone < count and not must_stop(watch, 1):
        happened = step(path)
        if happened == DUE:
            path.next_arrival = times[arrived + 1] if arrived + 1 < count else INFINITY
            admit(path, classes[arrived], sizes[arrived], arrived, 0)
            arrived += 1
        elif happened == DEPARTED:
            departures[path.server.packet.mark] = path.now
        elif happened == DROPPED:
            causes[path.dropped.mark] = path.cause
        gone += happened == DEPARTED or happened == DROPPED
        need(watch, not path.full)


cdef inline loop run_census(
    Path* path, Watch* watch, int64_t packets, double least, int width, Census* census,
    double* histograms
) noexcept nogil:
    """Run from empty for some arrivals, and count every class.

    The histograms have a bin for each cell, from the one that ends at `least`.
    """
    cdef int cls
    cdef int64_t first = cell_of(least)
    cdef bint in_batches = can_use_lindley(path)
    cdef Batch batch
    cdef const Predrawn* packet
    cdef double size
    cdef Step happened
    path_start(path)
    batch.wait = batch.service = batch.contended_count = 0
    if in_batches:
        packets -= next_batch(path, &batch, packets, first, width, census, histograms)
    while True:
        happened = step(path)
        if happened == DUE and in_batches:
            if batch.contended_count == 0:
                return
            batch.contended_count -= 1
            packet = &path.traffic.predrawn[batch.contended[batch.contended_count]]
            cls, size = packet.cls, packet.size
            if rare(batch.contended_count == 0):
                if must_stop(watch, PREDRAWN):
                    return
                packets -= next_batch(path, &batch, packets, first, width, census, histograms)
            path.next_arrival = path.now + next_gap(&batch, path)
            need(watch, admit(path, cls, size, 0, 0))
            census[cls].arrivals += 1
        elif happened == DUE:
            if packets == 0 or must_stop(watch, 1):
                return
            packets -= 1
            need(watch, arrive(path, &cls))
            census[cls].arrivals += 1
        elif happened == DEPARTED:
            cls = path.server.packet.cls
            count_departure(
                &census[cls], histograms + cls * width, first, width, path.server.wait,
                sojourn(path)
            )
            if is_empty(path):
                skip_idle_time(path)
        elif happened != STARTED and must_stop(watch, 1):
            return
        elif happened == DROPPED:
            count_drop(&census[path.dropped.cls], path.cause)


cdef inline int next_batch(
    Path* path, Batch* batch, int64_t packets, int64_t first, int width, Census* census,
    double* histograms
) noexcept nogil:
    """Draw up to so many packets, count the uncontended ones, and return how many it took."""
    cdef int i, cls, index, count = min(packets, PREDRAWN)
    draw_batch(batch, path.traffic, path.rng, path.port.speed, count)
    for i in range(batch.uncontended_count):
        index = batch.uncontended[i]
        cls = path.traffic.predrawn[index].cls
        census[cls].arrivals += 1
        count_departure(
            &census[cls], histograms + cls * width, first, width, batch.waits[index],
            batch.waits[index] + batch.services[index]
        )
    return count


cdef inline double next_gap(const Batch* batch, Path* path) noexcept nogil:
    if rare(batch.contended_count == 0):  # the run ends when one more packet would come
        return path.traffic.mean_gap * exponential(path.rng)
    return batch.gaps[batch.contended[batch.contended_count - 1]]


cdef inline bint can_use_lindley(const Path* path) noexcept nogil:
    return path.server_count == path.traffic.source_count == 1 and not (
        path.preemptive or path.port.buffers.limited or path.port.overhead
    )


cdef inline double run_unobserved(
    Path* path, Watch* watch, int64_t packets, const double* weights
) noexcept nogil:
    """Go on for some arrivals. With `weights` by queue, return the mean backlog that they meet."""
    cdef int cls, i
    cdef int64_t arrived = 0
    cdef double backlog = 0
    while arrived < packets and not must_stop(watch, 1):
        if step(path) == DUE:
            if is_offered(path):
                arrived += 1
                if weights != NULL:
                    backlog += path.server_count - path.idle
                    for i in range(path.port.queue_count):
                        backlog += weights[i] * ring_count(&path.port.queues[i].packets)
            need(watch, arrive(path, &cls))
        elif is_empty(path):
            skip_idle_time(path)
    return backlog / max(arrived, 1)


cdef inline loop run_stretch(
    Path* path, Watch* watch, const Budget* budget, Tally* tally
) noexcept nogil:
    """Go on to the end of the section, or of a batch after which the path starts afresh."""
    cdef int cls
    cdef double delay
    cdef Step happened
    cdef double before = tally.counts.packets  # until it grows, a drop is the warm-up's
    while True:
        happened = step(path)
        if happened == DUE:
            if must_stop(watch, 1) or (is_offered(path) and count_arrival(tally, budget)):
                return
            tally.counts.packets += 1
            need(watch, arrive(path, &cls))
            tally.counts.offered += is_target(tally, cls)
        elif happened == DEPARTED:
            if is_target(tally, path.server.packet.cls):
                tally.counts.delivered += 1
                delay = delay_of(tally, path)
                if delay > tally.floor:
                    score(tally, delay, 1)
            if is_empty(path):
                if not budget.warmup and close_cycle(tally, budget):
                    return
                skip_idle_time(path)
        elif must_stop(watch, 1):
            return
        elif happened == DROPPED and is_counted_drop(tally, path) and tally.counts.packets > before:
            score(tally, LOST, 1)
            tally.causes[<int>path.cause] += 1


cdef inline void run_naive(
    Path* path, Watch* watch, const Budget* budget, Tally* tally
) noexcept nogil:
    cdef int64_t warmup
    while True:
        draw_clock(path)
        path_start(path)
        warmup = warmup_of(budget, path.rng)
        run_unobserved(path, watch, warmup, NULL)
        tally.counts.packets += warmup
        run_stretch(path, watch, budget, tally)
        if must_stop(watch, 0) or is_done(tally, budget):
            return

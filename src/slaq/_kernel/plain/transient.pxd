"""The delay of a class's n-th packet, over many runs from an empty start."""

from libc.stdint cimport int64_t

from slaq._kernel.base.platform cimport loop
from slaq._kernel.base.watch cimport Watch, must_stop, need
from slaq._kernel.port.path cimport admit, step
from slaq._kernel.port.sources cimport draw_next, path_start
from slaq._kernel.port.state cimport DEPARTED, DROPPED, DUE, Path, Step
from slaq._kernel.port.traffic cimport draw_packet


cdef struct Moments:
    double count, total, squares


cdef struct Transient:
    int target, count
    const int64_t* orders  # rising, from 1
    bint sojourn           # or else the wait
    Moments* moments       # by order
    double packets


cdef inline void observe(Transient* run, int index, double wait, double service) noexcept nogil:
    cdef double delay = wait + run.sojourn * service
    run.moments[index].count += 1
    run.moments[index].total += delay
    run.moments[index].squares += delay * delay


cdef inline loop run_lindley(Transient* run, Path* path, Watch* watch) noexcept nogil:
    """One FIFO server with no limit needs no queue: W' = max(W + S - gap, 0)."""
    cdef int cls, found = 0
    cdef int64_t order = 0
    cdef double service, work = 0, last = 0
    path_start(path)
    while found < run.count and not must_stop(watch, 1):
        if step(path) == DUE:
            service = draw_packet(path.traffic, path.source, path.rng, &cls) / path.port.speed
            draw_next(path)
            work = max(work - (path.now - last), 0)
            last = path.now
            run.packets += 1
            order += cls == run.target
            if order == run.orders[found]:
                observe(run, found, work, service)
                found += 1
            work += service


cdef inline loop run_from_empty(Transient* run, Path* path, Watch* watch) noexcept nogil:
    """Mark each packet that is wanted with its place in `orders`, from 1, and follow it out."""
    cdef int cls, mark, marked = 0, gone = 0
    cdef int64_t order = 0
    cdef double size
    cdef Step happened
    path_start(path)
    while gone < run.count and not must_stop(watch, 1):
        happened = step(path)
        if happened == DUE:
            size = draw_packet(path.traffic, path.source, path.rng, &cls)
            draw_next(path)
            run.packets += 1
            order += cls == run.target
            mark = 0
            if marked < run.count and order == run.orders[marked]:
                mark = marked = marked + 1
            need(watch, admit(path, cls, size, mark, 0))
        elif happened == DEPARTED and path.server.packet.mark:
            observe(run, path.server.packet.mark - 1, path.server.wait, path.server.service)
            gone += 1
        elif happened == DROPPED and path.dropped.mark:
            gone += 1

"""When each source's next packet comes."""

from libc.math cimport INFINITY

from slaq._kernel.base.alias cimport alias_draw
from slaq._kernel.base.laws cimport law_draw
from slaq._kernel.base.platform cimport outlined, rare
from slaq._kernel.base.random cimport exponential, uniform
from slaq._kernel.port.calendar cimport ARRIVAL, SHIFT, schedule
from slaq._kernel.port.port cimport set_buckets_back
from slaq._kernel.port.state cimport Path, path_clear
from slaq._kernel.port.traffic cimport MODULATED, RENEWAL, SATURATED, Phase, Source


cdef inline void draw_gap(Path* path) noexcept nogil:
    path.next_arrival = path.now + path.traffic.mean_gap * exponential(path.rng)


cdef inline void schedule_source(Path* path, int index) noexcept nogil:
    """Set the next event of a source other than 0."""
    cdef const Source* source = &path.traffic.sources[index]
    cdef const Phase* phase
    cdef double gap
    cdef int kind = ARRIVAL
    if source.kind == SATURATED:
        return
    if source.kind == MODULATED:
        phase = &source.phases[path.phases[index]]
        gap = phase.mean_gap * exponential(path.rng)
        kind = ARRIVAL if uniform(path.rng) < phase.arrival else SHIFT
    else:
        gap = law_draw(&source.gaps, path.rng)
    schedule(&path.calendar, path.now + gap, kind, index)


cdef inline void draw_next(Path* path) noexcept nogil:
    """Set the next arrival from the source that is due."""
    if rare(path.source != 0):
        schedule_source(path, path.source)
    else:
        draw_gap(path)


cdef inline void shift_phase(Path* path) noexcept nogil:
    cdef const Phase* phase = &path.traffic.sources[path.source].phases[path.phases[path.source]]
    path.phases[path.source] = alias_draw(&phase.successors, path.rng)
    schedule_source(path, path.source)


cdef inline bint is_offered(const Path* path) noexcept nogil:
    """Return whether the packet that is due is real traffic, and no saturated queue's refill."""
    return not rare(path.saturated) or path.traffic.sources[path.source].kind != SATURATED


cdef inline outlined path_start(Path* path) noexcept nogil:
    """Start empty, with every source running at a random phase."""
    cdef int i
    cdef const Source* source
    path_clear(path)
    path.traffic.left = 0  # a section owes nothing to the one before it
    if path.traffic.source_count > 1:
        path.next_arrival = INFINITY
        if path.traffic.mean_gap < INFINITY:
            draw_gap(path)
    for i in range(1, path.traffic.source_count):
        source = &path.traffic.sources[i]
        if source.kind == SATURATED:
            # Two packets, so that the scheduler never sees the queue run empty.
            schedule(&path.calendar, 0, ARRIVAL, i)
            schedule(&path.calendar, 0, ARRIVAL, i)
        elif source.kind == RENEWAL:
            schedule(
                &path.calendar, uniform(path.rng) * law_draw(&source.gaps, path.rng), ARRIVAL, i
            )
        else:
            path.phases[i] = alias_draw(&source.first_phase, path.rng)
            schedule_source(path, i)


cdef inline void skip_idle_time(Path* path) noexcept nogil:
    """Set an empty system's clock back, so that time never loses digits."""
    cdef int i
    cdef double upcoming
    if path.calendar.count == 0 and path.port.buckets == NULL:  # tokens come in the idle time
        path.now = path.next_arrival = 0
        return
    upcoming = min(path.calendar.heap[0].time, path.next_arrival)
    if upcoming > path.horizon:
        path.now = 0
        path.next_arrival -= upcoming
        set_buckets_back(&path.port, upcoming)
        for i in range(path.calendar.count):
            path.calendar.heap[i].time -= upcoming

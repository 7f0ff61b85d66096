"""When each source's next packet comes."""

from libc.math cimport INFINITY

from slaq._kernel.base.alias cimport alias_draw
from slaq._kernel.base.clock cimport any_time
from slaq._kernel.base.laws cimport law_draw
from slaq._kernel.base.platform cimport outlined, rare
from slaq._kernel.base.random cimport exponential, uniform
from slaq._kernel.port.calendar cimport ARRIVAL, SHIFT, schedule
from slaq._kernel.port.copies cimport (
    move_copy, next_of_phases, next_of_renewals, start_phases, start_renewals,
)
from slaq._kernel.port.port cimport set_buckets_back
from slaq._kernel.port.state cimport Path, path_clear
from slaq._kernel.port.timetable cimport begin_instant, schedule_timetable, start_timetable
from slaq._kernel.port.traffic cimport (
    CLOCKED, MODULATED, POISSON, RENEWAL, SATURATED, Phase, Source,
)


cdef inline void draw_gap(Path* path) noexcept nogil:
    path.next_arrival = path.now + path.traffic.mean_gap * exponential(path.rng)


cdef inline void schedule_source(Path* path, int index) noexcept nogil:
    """Set the next event of a source other than 0."""
    cdef Source* source = &path.traffic.sources[index]
    cdef const Phase* phase
    cdef double gap
    cdef int kind = ARRIVAL
    if rare(not source.is_simple):
        schedule_compound(path, index)
        return
    if source.kind == MODULATED:
        phase = &source.phases[source.phase]
        gap = phase.mean_gap * exponential(path.rng)
        kind = ARRIVAL if uniform(path.rng) < phase.arrival else SHIFT
    elif source.kind == RENEWAL:
        gap = law_draw(&source.gaps, path.rng)
    else:
        return
    schedule(&path.calendar, path.now + gap, kind, index)


cdef inline outlined schedule_compound(Path* path, int index) noexcept nogil:
    """Do the same for a source with copies, batches or offsets."""
    cdef Source* source = &path.traffic.sources[index]
    cdef double gap
    cdef bint is_arrival = True
    if source.left:
        source.left -= 1
        schedule(&path.calendar, path.now, ARRIVAL, index)
        return
    if source.kind == CLOCKED:
        schedule_timetable(source, &path.calendar, path.now, index)
        return
    if source.kind == POISSON:
        gap = source.mean_gap * exponential(path.rng)
    elif source.kind == MODULATED:
        gap = next_of_phases(source, path.rng, &is_arrival)
    else:
        gap = next_of_renewals(&source.renewals, &source.gaps, path.rng)
    source.left = (source.batch - 1) * is_arrival
    schedule(&path.calendar, path.now + gap, ARRIVAL if is_arrival else SHIFT, index)


cdef inline void draw_next(Path* path) noexcept nogil:
    """Set the next arrival from the source that is due."""
    if rare(path.source != 0):
        schedule_source(path, path.source)
    else:
        draw_gap(path)


cdef inline void shift_phase(Path* path) noexcept nogil:
    cdef Source* source = &path.traffic.sources[path.source]
    if rare(not source.is_simple):
        shift_compound(path, source)
    else:
        source.phase = alias_draw(&source.phases[source.phase].successors, path.rng)
        schedule_source(path, path.source)


cdef inline outlined shift_compound(Path* path, Source* source) noexcept nogil:
    if source.kind == CLOCKED:
        begin_instant(&source.timetable, &path.calendar, path.now, path.source)
    else:
        move_copy(source, path.rng)
        schedule_compound(path, path.source)


cdef inline bint is_offered(const Path* path) noexcept nogil:
    """Return whether the packet that is due is real traffic, and no saturated queue's refill."""
    return not rare(path.saturated) or path.traffic.sources[path.source].kind != SATURATED


cdef inline void draw_clock(Path* path) noexcept nogil:
    """Let the next start be at any time of the shared clock, as in the steady state."""
    if path.traffic.clock.hyperperiod:
        path.traffic.start = any_time(&path.traffic.clock, path.rng)


cdef inline void start_compound(Path* path, int index) noexcept nogil:
    cdef Source* source = &path.traffic.sources[index]
    source.left = 0
    if source.kind == CLOCKED:
        start_timetable(&source.timetable, path.traffic.start)
    elif source.kind == MODULATED:
        start_phases(source, path.rng)
    elif source.kind == RENEWAL:
        start_renewals(&source.renewals, path.rng)
    schedule_compound(path, index)


cdef inline outlined path_start(Path* path) noexcept nogil:
    """Start empty, with every source but those with an offset running at a random phase."""
    cdef int i
    cdef Source* source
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
        elif not source.is_simple:
            start_compound(path, i)
        elif source.kind == RENEWAL:
            schedule(
                &path.calendar, uniform(path.rng) * law_draw(&source.gaps, path.rng), ARRIVAL, i
            )
        else:
            source.phase = alias_draw(&source.first_phase, path.rng)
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

"""Many copies of one source as a single stream, whose cost follows the arrivals."""

from libc.math cimport INFINITY

from slaq._kernel.base.alias cimport alias_draw
from slaq._kernel.base.counts cimport choose, least_uniform, multinomial
from slaq._kernel.base.laws cimport CONSTANT, Law, law_draw
from slaq._kernel.base.random cimport Rng, exponential, uniform
from slaq._kernel.port.traffic cimport MOST_PHASES, Renewals, Source


cdef inline void start_phases(Source* source, Rng* rng) noexcept nogil:
    multinomial(rng, source.copies, source.shares, source.phase_count, source.counts)


cdef inline double next_of_phases(Source* source, Rng* rng, bint* is_arrival) noexcept nogil:
    """Return the time to the next event of any copy, and set `phase` to that copy's."""
    cdef double rates[MOST_PHASES]
    cdef double total = 0
    cdef int i
    for i in range(source.phase_count):
        rates[i] = source.counts[i] / source.phases[i].mean_gap
        total += rates[i]
    source.phase = choose(rng, rates, source.phase_count, total)
    is_arrival[0] = uniform(rng) < source.phases[source.phase].arrival
    return exponential(rng) / total


cdef inline void move_copy(Source* source, Rng* rng) noexcept nogil:
    source.counts[source.phase] -= 1
    source.counts[alias_draw(&source.phases[source.phase].successors, rng)] += 1


cdef inline void draw_first_arrival(Renewals* copies, Rng* rng) noexcept nogil:
    """Find the earliest arrival of the copies that have had none yet."""
    copies.first_arrival = INFINITY
    if copies.started == copies.count:
        return
    copies.chance = least_uniform(rng, copies.chance, copies.count - copies.started)
    while copies.knot + 2 < copies.knots and copies.chances[copies.knot + 1] <= copies.chance:
        copies.knot += 1
    cdef const double* chances = copies.chances + copies.knot
    cdef const double* waits = copies.waits + copies.knot
    cdef double part = (copies.chance - chances[0]) / (chances[1] - chances[0])
    copies.first_arrival = waits[0] + part * (waits[1] - waits[0]) - copies.origin


cdef inline void start_renewals(Renewals* copies, Rng* rng) noexcept nogil:
    copies.started = copies.knot = copies.turn = 0
    copies.chance = copies.now = copies.origin = 0
    draw_first_arrival(copies, rng)


cdef inline void heap_add(double* heap, int hole, double time) noexcept nogil:
    while hole and time < heap[(hole - 1) >> 1]:
        heap[hole], hole = heap[(hole - 1) >> 1], (hole - 1) >> 1
    heap[hole] = time


cdef inline void heap_replace_least(double* heap, int count, double time) noexcept nogil:
    """A new time is mostly among the latest, so go down to a leaf and rise from there."""
    cdef int hole = 0, child = 1
    while child < count:
        child += child + 1 < count and heap[child + 1] < heap[child]
        heap[hole], hole, child = heap[child], child, 2 * child + 1
    heap_add(heap, hole, time)


cdef inline double next_of_renewals(Renewals* copies, const Law* gaps, Rng* rng) noexcept nogil:
    """Return the time from the last arrival of any copy to the next."""
    cdef double* times = copies.times
    cdef double last = copies.now, gap = law_draw(gaps, rng)
    cdef int i
    if gaps.kind == CONSTANT and copies.started == copies.count:
        copies.now = times[copies.turn]  # they keep their order, and need no heap
        times[copies.turn] += gap
    elif copies.started == 0 or copies.first_arrival <= times[0] or gaps.kind == CONSTANT:
        copies.now = copies.first_arrival
        heap_add(times, copies.started, copies.now + gap)
        copies.started += 1
        draw_first_arrival(copies, rng)
    else:
        copies.now = times[0]
        heap_replace_least(times, copies.started, copies.now + gap)
    gap = max(copies.now - last, 0)
    copies.turn += 1
    if copies.turn == copies.count:  # set the times back, so that they never lose digits
        for i in range(copies.started):
            times[i] -= copies.now
        copies.first_arrival -= copies.now
        copies.origin += copies.now
        copies.now = copies.turn = 0
    return gap

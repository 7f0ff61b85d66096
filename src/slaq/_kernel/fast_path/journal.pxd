"""What a pilot run of the fast path notes for cross-entropy tuning.

The elite are the packets beyond the marks. For each, the draws between its excursion's launch
and the settling of its delay are summed, by component and class, with its weight.
"""

from libc.math cimport INFINITY, ilogb
from libc.stdint cimport uint8_t, uint32_t

from slaq._core cimport borrow
from slaq._kernel.base.ring cimport Ring, ring_at, ring_count, ring_push
from slaq._kernel.fast_path.likelihood cimport Mixture, Terms, Ticket


cdef enum:
    LEVELS = 256  # octaves of the roulette level
    MOST_ENTRIES = 1 << 20


cdef struct Entry:
    # One draw in the open excursion, and the elite mass for which it is the last to count.
    double size
    double until_arrival, until_settled
    int cls
    uint8_t arrived, sized  # which of an arrival and a size were drawn under the tilt


cdef struct ClassSums:
    double arrivals, time, sizes, work


cdef struct LaunchSums:
    double count, packets, mass, squares


cdef struct Journal:
    const double* focus      # by band: the worth of a packet there; NULL outside pilots
    Ring entries
    ClassSums* open          # the open excursion's component's sums
    double opened            # when the tilt began
    double closed            # when the entries filled up, if they did
    double mass              # the open excursion's
    double time_to_arrival, time_to_settled  # its elite's, weighted
    double group             # the open group's mass
    double* totals           # this section's: the groups' mass and its squares
    double* levels           # this section's: mass by the gate's highest level, then the path's
    LaunchSums* launches     # this section's, by kind of launch
    ClassSums* classes       # this section's, by component and class


cdef inline int journal_build(Journal* journal, list arena, spec) except -1:
    journal.focus = NULL if spec.focus is None else borrow(arena, spec.focus)
    return 0


cdef inline void journal_open(Journal* journal, double* row, int launch_kinds) noexcept nogil:
    journal.totals = row
    journal.levels = row + 2
    journal.launches = <LaunchSums*>(journal.levels + 2 * <int>LEVELS)
    journal.classes = <ClassSums*>(journal.launches + launch_kinds)
    journal.group = 0


cdef inline Entry* entry_at(const Journal* journal, uint32_t position) noexcept nogil:
    return <Entry*>ring_at(&journal.entries, position, sizeof(Entry))


cdef inline void note_launch(Journal* journal, int component, int class_count) noexcept nogil:
    journal.entries.head = journal.entries.tail = 0
    journal.open = journal.classes + component * class_count
    journal.closed = INFINITY
    journal.mass = journal.time_to_arrival = journal.time_to_settled = 0


cdef inline void note_draw(
    Journal* journal, int cls, bint arrived, bint sized, double size, double now
) noexcept nogil:
    cdef Entry* entry = NULL
    if ring_count(&journal.entries) < MOST_ENTRIES:
        entry = <Entry*>ring_push(&journal.entries, sizeof(Entry))
    if entry == NULL:
        journal.closed = min(journal.closed, now)
    else:
        entry[0] = Entry(size, 0, 0, cls, arrived, sized)


cdef inline int octave(double level) noexcept nogil:
    return min(max(ilogb(level), 0), LEVELS - 1)


cdef inline void note_elite(
    Journal* journal, double mass, const Ticket* ticket, double now, double level
) noexcept nogil:
    journal.mass += mass
    journal.levels[octave(ticket.level)] += mass
    journal.levels[<int>LEVELS + octave(level)] += mass
    journal.time_to_settled += mass * (min(now, journal.closed) - journal.opened)
    if journal.entries.tail > 0:
        entry_at(journal, journal.entries.tail - 1).until_settled += mass
    if ticket.entry > 0:
        journal.time_to_arrival += mass * (min(ticket.arrival, journal.closed) - journal.opened)
        entry_at(journal, ticket.entry - 1).until_arrival += mass


cdef inline void note_unseen(
    Journal* journal, double mass, int cls, ClassSums draws
) noexcept nogil:
    """Take back the draws that an elite packet's delay did not depend on."""
    cdef ClassSums* sums = &journal.open[cls]
    if journal.closed == INFINITY:
        sums.arrivals -= mass * draws.arrivals
        sums.time -= mass * draws.time
        sums.sizes -= mass * draws.sizes
        sums.work -= mass * draws.work


cdef inline void fold(Journal* journal, const Mixture* mixture, uint32_t start) noexcept nogil:
    """Add up the entries from `start` on, and hand their elite mass back to the one before."""
    cdef Entry* entry
    cdef ClassSums* sums
    cdef const Terms* terms
    cdef double mass, until_arrival = 0, until_settled = 0
    while journal.entries.tail > start:
        journal.entries.tail -= 1
        entry = entry_at(journal, journal.entries.tail)
        sums, terms = &journal.open[entry.cls], &mixture.terms[entry.cls]
        until_arrival += entry.until_arrival
        until_settled += entry.until_settled
        mass = until_settled if terms.later or (terms.lazy and entry.sized) else until_arrival
        sums.arrivals += mass * entry.arrived
        sums.sizes += mass * entry.sized
        sums.work += mass * entry.sized * entry.size
    if start > 0:
        entry_at(journal, start - 1).until_arrival += until_arrival
        entry_at(journal, start - 1).until_settled += until_settled


cdef inline void note_end(
    Journal* journal, const Mixture* mixture, int kind, int class_count, double packets
) noexcept nogil:
    cdef LaunchSums* launch = &journal.launches[kind]
    cdef int cls
    launch.count += 1
    launch.packets += packets
    if journal.mass == 0:
        return
    launch.mass += journal.mass
    launch.squares += journal.mass * journal.mass
    journal.group += journal.mass
    fold(journal, mixture, 0)
    for cls in range(class_count):
        journal.open[cls].time += (
            journal.time_to_settled if mixture.terms[cls].later else journal.time_to_arrival
        )


cdef inline void note_group(Journal* journal) noexcept nogil:
    journal.totals[0] += journal.group
    journal.totals[1] += journal.group * journal.group
    journal.group = 0

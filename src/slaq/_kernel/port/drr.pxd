"""Deficit round robin: that of Linux's sch_drr, and the kind that may overdraw."""

from libc.math cimport INFINITY, floor

from slaq._kernel.port.queues cimport (
    NONE, OVERDRAW_DRR, Queue, Reader, Tier, ensure_size, head_of, list_append,
)


cdef inline void drr_join(Queue* queue) noexcept nogil:
    queue.credit = queue.weight


cdef inline double shortfall(const Tier* tier, const Queue* queue) noexcept nogil:
    """Return the credit that a queue lacks; it may send if this is negative."""
    # The margins make decimal sizes, such as three of 0.1 against 0.3, act as whole bytes do.
    if tier.discipline == OVERDRAW_DRR:
        return 1e-12 * queue.weight - queue.credit
    return head_of(queue).size * (1 - 1e-12) - queue.credit


cdef inline void skip_idle_rounds(const Tier* tier, Queue* queues) noexcept nogil:
    """Grant at once the credit of the rounds in which no queue could send."""
    cdef double rounds = INFINITY
    cdef int index = tier.first
    while index != NONE:
        rounds = min(rounds, floor(shortfall(tier, &queues[index]) / queues[index].weight))
        index = queues[index].next
    index = tier.first
    while rounds > 0 and index != NONE:
        queues[index].credit += rounds * queues[index].weight
        index = queues[index].next


cdef inline int drr_choose(Tier* tier, Queue* queues, const Reader* reader) noexcept nogil:
    """Return the queue that sends next, and charge it."""
    cdef int index = tier.first, start = index, rounds = 0
    ensure_size(reader, head_of(&queues[index]))
    while shortfall(tier, &queues[index]) >= 0:
        queues[index].credit += queues[index].weight
        tier.first = queues[index].next
        list_append(tier, queues, index)
        index = tier.first
        ensure_size(reader, head_of(&queues[index]))
        if index == start:
            rounds += 1
            if rounds > 8:  # the quantum is lost in the rounding of the deficit
                break
            if rounds > 1:
                skip_idle_rounds(tier, queues)
    queues[index].credit -= head_of(&queues[index]).size
    return index

"""Deficit round robin, as in Linux's sch_drr: a queue sends while its head fits its deficit."""

from libc.math cimport INFINITY, floor

from slaq._kernel.base.platform cimport outlined
from slaq._kernel.base.ring cimport ring_count
from slaq._kernel.port.buffers cimport ROUNDING
from slaq._kernel.port.queues cimport (
    NONE, Packet, Port, Queue, Tier, ensure_size, head_of, list_append, wire_size,
)


cdef enum:
    # After idle rounds are skipped some queue can send, unless its quantum is lost in the rounding
    # of its deficit. This many rounds end that loop.
    MOST_ROUNDS = 8


cdef struct QueueState:
    double deficit


cdef inline QueueState* state_of(Queue* queue) noexcept nogil:
    return <QueueState*>&queue.state


cdef inline void join(Port* port, Tier* tier, int index, Packet* packet) noexcept nogil:
    cdef Queue* queue = &port.queues[index]
    if ring_count(&queue.packets) == 1:
        state_of(queue).deficit = queue.weight


cdef inline int choose(Port* port, Tier* tier, double now) noexcept nogil:
    return choose_by_deficit(port, tier, False)


cdef inline int choose_by_deficit(Port* port, Tier* tier, bint overdraws) noexcept nogil:
    """Return the queue that sends next, and charge it."""
    cdef Queue* queues = port.queues
    cdef int index = tier.first, start = index, rounds = 0
    ensure_size(&port.reader, head_of(&queues[index]))
    while shortfall(port, &queues[index], overdraws) >= 0:
        state_of(&queues[index]).deficit += queues[index].weight
        tier.first = queues[index].next
        list_append(tier, queues, index)
        index = tier.first
        ensure_size(&port.reader, head_of(&queues[index]))
        if index == start:
            rounds += 1
            if rounds > MOST_ROUNDS:
                break
            if rounds > 1:
                skip_idle_rounds(port, tier, overdraws)
    state_of(&queues[index]).deficit -= wire_size(port, head_of(&queues[index]))
    return index


cdef inline double shortfall(const Port* port, Queue* queue, bint overdraws) noexcept nogil:
    """Return the credit that a queue lacks; it may send if this is negative."""
    if overdraws:
        return ROUNDING * queue.weight - state_of(queue).deficit
    return wire_size(port, head_of(queue)) * (1 - ROUNDING) - state_of(queue).deficit


cdef inline outlined skip_idle_rounds(Port* port, Tier* tier, bint overdraws) noexcept nogil:
    """Grant at once the credit of the rounds in which no queue could send."""
    cdef Queue* queues = port.queues
    cdef double lacking, rounds = INFINITY
    cdef int index = tier.first
    while index != NONE:
        lacking = shortfall(port, &queues[index], overdraws)
        rounds = min(rounds, floor(lacking / queues[index].weight))
        index = queues[index].next
    index = tier.first
    while rounds > 0 and index != NONE:
        state_of(&queues[index]).deficit += rounds * queues[index].weight
        index = queues[index].next

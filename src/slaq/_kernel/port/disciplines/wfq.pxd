"""Weighted fair queueing: packet-by-packet GPS (Parekh and Gallager).

Packets are sent in the order in which they would finish in a fluid system, which serves all the
queues at once in proportion to their weights. That system gets just the service that the tier's
packets get, so its virtual time stands still while the link sends for another tier.
"""

from slaq._kernel.base.platform cimport outlined, rare
from slaq._kernel.base.ring cimport ring_count
from slaq._kernel.port.queues cimport (
    NONE, UNREAD, Packet, Port, Queue, Tier, came_before, ensure_size, head_of, packet_at, tail_of,
    wire_size,
)


cdef struct QueueState:
    double finish  # the virtual finish time of its newest packet that has one
    int unread     # its last so many packets have no size yet, and so no finish time
    bint is_fluid  # whether it has a backlog in the fluid system
    int next       # in the list of such queues


cdef struct TierState:
    double virtual_time
    double owed     # service that the fluid system has not had yet
    double updated  # when `owed` was last brought up to date
    int first       # the list of queues with a backlog in the fluid system
    int serving     # servers at work on this tier


cdef inline QueueState* state_of(Queue* queue) noexcept nogil:
    return <QueueState*>&queue.state


cdef inline TierState* fluid_of(Tier* tier) noexcept nogil:
    return <TierState*>&tier.state


cdef inline void clear(Port* port, Tier* tier) noexcept nogil:
    fluid_of(tier).first = NONE


cdef inline void set_back(Port* port, Tier* tier, double shift) noexcept nogil:
    fluid_of(tier).updated -= shift


cdef inline void advance(Port* port, Tier* tier, double now) noexcept nogil:
    cdef TierState* fluid = fluid_of(tier)
    if tier.waiting + fluid.serving == 0:  # the fluid system empties with the real one
        empty_fluid(fluid, port.queues)
    else:
        account(port, fluid, now, 0)
        serve_fluid(port, fluid)


cdef inline void join(Port* port, Tier* tier, int index, Packet* packet) noexcept nogil:
    """Give the packet its finish time, unless that can wait until its size is needed."""
    cdef Queue* queue = &port.queues[index]
    cdef QueueState* state = state_of(queue)
    cdef TierState* fluid = fluid_of(tier)
    if not state.is_fluid:
        state.is_fluid, state.finish, state.next = True, fluid.virtual_time, fluid.first
        fluid.first = index
    elif rare(packet.flags & UNREAD) and ring_count(&queue.packets) > 1:
        state.unread += 1
        return
    set_finish(port, queue, packet)


cdef inline void withdraw(Port* port, Tier* tier, int index) noexcept nogil:
    """Take the packet out of the fluid system, as far as that has not served it."""
    cdef Queue* queue = &port.queues[index]
    cdef QueueState* state = state_of(queue)
    if state.unread:
        state.unread -= 1
    elif state.is_fluid:
        state.finish -= wire_size(port, tail_of(queue)) / queue.weight
        state.finish = max(state.finish, fluid_of(tier).virtual_time)


cdef inline int choose(Port* port, Tier* tier, double now) noexcept nogil:
    cdef Queue* queues = port.queues
    cdef int best = tier.first, index = queues[best].next
    while index != NONE:
        if finishes_before(head_of(&queues[index]), head_of(&queues[best])):
            best = index
        index = queues[index].next
    cdef int unread = state_of(&queues[best]).unread
    if rare(unread) and <int>ring_count(&queues[best].packets) == unread + 1:
        ensure_size(&port.reader, head_of(&queues[best]))  # sizes are read in the queue's order
        read_next(port, &queues[best])  # the next head needs its finish time
    return best


cdef inline void start(Port* port, Tier* tier, double now) noexcept nogil:
    account(port, fluid_of(tier), now, 1)


cdef inline void bypass(
    Port* port, Tier* tier, int index, Packet* packet, double now
) noexcept nogil:
    advance(port, tier, now)
    join(port, tier, index, packet)
    start(port, tier, now)


cdef inline void depart(Port* port, Tier* tier, double now) noexcept nogil:
    account(port, fluid_of(tier), now, -1)


cdef inline void account(Port* port, TierState* fluid, double now, int change) noexcept nogil:
    """Note the service given so far, and that `change` more servers now work for the tier."""
    fluid.owed += fluid.serving * (now - fluid.updated) * port.speed
    fluid.updated = now
    fluid.serving += change


cdef inline void set_finish(Port* port, Queue* queue, Packet* packet) noexcept nogil:
    ensure_size(&port.reader, packet)
    state_of(queue).finish += wire_size(port, packet) / queue.weight
    packet.finish = state_of(queue).finish


cdef inline outlined read_next(Port* port, Queue* queue) noexcept nogil:
    """Give a finish time to the oldest packet that has none."""
    set_finish(port, queue, packet_at(queue, queue.packets.tail - state_of(queue).unread))
    state_of(queue).unread -= 1


cdef inline bint finishes_before(const Packet* a, const Packet* b) noexcept nogil:
    return a.finish < b.finish or (a.finish == b.finish and came_before(a, b))


cdef inline void serve_fluid(Port* port, TierState* fluid) noexcept nogil:
    """Serve the fluid system what it is owed, one emptying queue at a time."""
    cdef Queue* queues = port.queues
    cdef int* link
    cdef int* soonest
    cdef QueueState* state
    cdef double weight, needed
    while fluid.first != NONE:
        link = soonest = &fluid.first
        weight = 0
        while link[0] != NONE:
            state = state_of(&queues[link[0]])
            weight += queues[link[0]].weight
            if state.finish < state_of(&queues[soonest[0]]).finish:
                soonest = link
            link = &state.next
        state = state_of(&queues[soonest[0]])
        needed = (state.finish - fluid.virtual_time) * weight
        if needed > fluid.owed:
            fluid.virtual_time += fluid.owed / weight
            break
        fluid.owed -= needed
        fluid.virtual_time = state.finish
        if rare(state.unread):
            read_next(port, &queues[soonest[0]])
        else:
            state.is_fluid = False
            soonest[0] = state.next
    fluid.owed = 0


cdef inline void empty_fluid(TierState* fluid, Queue* queues) noexcept nogil:
    while fluid.first != NONE:
        state_of(&queues[fluid.first]).is_fluid = False
        fluid.first = state_of(&queues[fluid.first]).next
    fluid.virtual_time = fluid.owed = 0

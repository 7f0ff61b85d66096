"""Weighted fair queueing: packet-by-packet GPS (Parekh and Gallager).

A tier's fluid system gets just the service that its packets get, so its virtual time stands
still while the link sends for another tier.
"""

from slaq._kernel.base.platform cimport rare
from slaq._kernel.base.ring cimport ring_count
from slaq._kernel.port.queues cimport (
    NONE, UNREAD, Packet, Queue, Reader, Tier, came_before, ensure_size, head_of, packet_at,
    tail_of,
)


cdef inline void wfq_account(Tier* tier, double now, double speed, int change) noexcept nogil:
    """Note the service given so far, and that `change` more servers now work for the tier."""
    tier.owed += tier.serving * (now - tier.stamp) * speed
    tier.stamp = now
    tier.serving += change


cdef inline void tag_packet(Queue* queue, Packet* packet, const Reader* reader) noexcept nogil:
    ensure_size(reader, packet)
    queue.credit += packet.size / queue.weight
    packet.tag = queue.credit


cdef inline void tag_next_unread(Queue* queue, const Reader* reader) noexcept nogil:
    tag_packet(queue, packet_at(queue, queue.packets.tail - queue.unread), reader)
    queue.unread -= 1


cdef inline void fluid_advance(Tier* tier, Queue* queues, const Reader* reader) noexcept nogil:
    """Serve the fluid system what it is owed, one emptying queue at a time."""
    cdef int* link
    cdef int* soonest
    cdef Queue* queue
    cdef double weight, needed
    while tier.first_fluid != NONE:
        link = soonest = &tier.first_fluid
        weight = 0
        while link[0] != NONE:
            queue = &queues[link[0]]
            weight += queue.weight
            if queue.credit < queues[soonest[0]].credit:
                soonest = link
            link = &queue.next_fluid
        queue = &queues[soonest[0]]
        needed = (queue.credit - tier.virtual_time) * weight
        if needed > tier.owed:
            tier.virtual_time += tier.owed / weight
            break
        tier.owed -= needed
        tier.virtual_time = queue.credit
        if rare(queue.unread):
            tag_next_unread(queue, reader)
        else:
            queue.fluid = False
            soonest[0] = queue.next_fluid
    tier.owed = 0


cdef inline void fluid_reset(Tier* tier, Queue* queues) noexcept nogil:
    while tier.first_fluid != NONE:
        queues[tier.first_fluid].fluid = False
        tier.first_fluid = queues[tier.first_fluid].next_fluid
    tier.virtual_time = tier.owed = 0


cdef inline void wfq_catch_up(
    Tier* tier, Queue* queues, const Reader* reader, double now, double speed
) noexcept nogil:
    """Bring the virtual time up to now, before a packet joins or is taken out."""
    if tier.waiting + tier.serving == 0:  # the fluid system empties with the real one
        fluid_reset(tier, queues)
    else:
        wfq_account(tier, now, speed, 0)
        fluid_advance(tier, queues, reader)


cdef inline void wfq_stamp(
    Tier* tier, Queue* queues, int index, Packet* packet, const Reader* reader
) noexcept nogil:
    """Give an arriving packet its virtual finishing time, unless that can wait."""
    cdef Queue* queue = &queues[index]
    if not queue.fluid:
        queue.fluid = True
        queue.credit = tier.virtual_time
        queue.next_fluid = tier.first_fluid
        tier.first_fluid = index
    elif rare(packet.flags & UNREAD) and ring_count(&queue.packets) > 1:
        queue.unread += 1
        return
    tag_packet(queue, packet, reader)


cdef inline void wfq_withdraw(const Tier* tier, Queue* queue) noexcept nogil:
    """Take a queue's newest packet out of the fluid system, as far as that has not served it."""
    if queue.unread:
        queue.unread -= 1
    elif queue.fluid:
        queue.credit = max(queue.credit - tail_of(queue).size / queue.weight, tier.virtual_time)


cdef inline bint finishes_before(const Packet* a, const Packet* b) noexcept nogil:
    return a.tag < b.tag or (a.tag == b.tag and came_before(a, b))


cdef inline int wfq_choose(const Tier* tier, const Queue* queues) noexcept nogil:
    cdef int best = tier.first, index = queues[best].next
    while index != NONE:
        if finishes_before(head_of(&queues[index]), head_of(&queues[best])):
            best = index
        index = queues[index].next
    return best

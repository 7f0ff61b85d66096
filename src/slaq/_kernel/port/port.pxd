"""A port's queues and its scheduler: strict priority between tiers, a discipline within each.

The build writes `slaq_disciplines`. Its `on_join` calls the `join` of a tier's discipline, if that
has one, and so on; see `disciplines/__init__.py`.
"""

from libc.math cimport INFINITY
from libc.stdint cimport uint64_t
from libc.string cimport memcpy, memset

from slaq._kernel.base.platform cimport lowest_bit, rare
from slaq._kernel.base.ring cimport Ring, ring_copy, ring_count, ring_free, ring_push
from slaq._kernel.port.buffers cimport buffers_clear, buffers_copy, occupy
from slaq._kernel.port.queues cimport (
    FIFO, NONE, Packet, Port, Queue, State, Tier, bucket_count, ensure_size, head_of, list_append,
    list_remove, packet_copy,
)
from slaq_disciplines cimport (
    on_advance, on_bypass, on_choose, on_clear, on_depart, on_join, on_start,
)


cdef inline void port_clear(Port* port) noexcept nogil:
    cdef int i
    cdef Tier* tier
    for i in range(port.queue_count):
        port.queues[i].packets.head = port.queues[i].packets.tail
        memset(&port.queues[i].state, 0, sizeof(State))
        tier = &port.tiers[port.queues[i].tier]
        tier.first = i if tier.discipline == FIFO else NONE
        tier.waiting, tier.chosen = 0, NONE
        if tier.discipline != FIFO:
            memset(&tier.state, 0, sizeof(State))
            on_clear(port, tier)
    port.waiting = 0
    buffers_clear(&port.buffers)
    for i in range(bucket_count(port)):
        port.buckets[i].full_at = -INFINITY
    for i in range(port.buffers.class_count if port.reds != NULL else 0):
        port.reds[i].average = 0
    memset(port.backlog, 0, sizeof(port.backlog))


cdef inline bint port_copy(Port* port, const Port* source) noexcept nogil:
    """Take on the state of a port that was built alike; false if there is no memory."""
    cdef int i
    cdef Ring packets
    for i in range(port.queue_count):
        packets = port.queues[i].packets
        if not ring_copy(&packets, &source.queues[i].packets, sizeof(Packet)):
            return False
        port.queues[i] = source.queues[i]
        port.queues[i].packets = packets
    memcpy(port.tiers, source.tiers, port.tier_count * sizeof(Tier))
    memcpy(port.backlog, source.backlog, sizeof(port.backlog))
    port.waiting = source.waiting
    buffers_copy(&port.buffers, &source.buffers)
    return True


cdef inline void set_buckets_back(Port* port, double shift) noexcept nogil:
    cdef int i
    for i in range(bucket_count(port)):
        port.buckets[i].full_at -= shift


cdef inline void port_free(Port* port) noexcept nogil:
    cdef int i
    for i in range(port.queue_count):
        ring_free(&port.queues[i].packets)


cdef inline Queue* queue_for(const Port* port, int cls) noexcept nogil:
    return &port.queues[port.queue_of[cls]]


cdef inline int tier_of(const Port* port, int cls) noexcept nogil:
    return queue_for(port, cls).tier


cdef inline void count_in(Port* port, int rank, const Packet* packet) noexcept nogil:
    port.tiers[rank].waiting += 1
    port.waiting += 1
    port.backlog[rank >> 6] |= <uint64_t>1 << (rank & 63)
    if rare(port.buffers.limited):
        occupy(&port.buffers, packet.cls, rank, 1, packet.size)


cdef inline void count_out(Port* port, int index, const Packet* packet) noexcept nogil:
    cdef int rank = port.queues[index].tier
    cdef Tier* tier = &port.tiers[rank]
    if tier.discipline != FIFO and ring_count(&port.queues[index].packets) == 0:
        list_remove(tier, port.queues, index)
    tier.waiting -= 1
    port.waiting -= 1
    port.backlog[rank >> 6] ^= <uint64_t>(tier.waiting == 0) << (rank & 63)
    if rare(port.buffers.limited):
        occupy(&port.buffers, packet.cls, rank, -1, packet.size)


cdef inline bint enqueue(Port* port, const Packet* packet, double now) noexcept nogil:
    """Put a packet at the back of its queue; false if there is no memory."""
    cdef int index = port.queue_of[packet.cls]
    cdef Queue* queue = &port.queues[index]
    cdef Tier* tier = &port.tiers[queue.tier]
    on_advance(port, tier, now)
    cdef Packet* place = <Packet*>ring_push(&queue.packets, sizeof(Packet))
    if place == NULL:
        return False
    packet_copy(place, packet)
    if tier.discipline != FIFO:
        if ring_count(&queue.packets) == 1:
            list_append(tier, port.queues, index)
        on_join(port, tier, index, place)
    count_in(port, queue.tier, packet)
    return True


cdef inline int top_tier(const Port* port) noexcept nogil:
    """Return the first tier that has a packet waiting; there must be one."""
    cdef int word = 0
    while port.backlog[word] == 0:
        word += 1
    return 64 * word + lowest_bit(port.backlog[word])


cdef inline void dequeue(Port* port, Packet* packet, double now) noexcept nogil:
    """Take the packet that the scheduler serves next; there must be one."""
    cdef int rank = top_tier(port)
    cdef Tier* tier = &port.tiers[rank]
    cdef int index = tier.first
    if tier.discipline != FIFO:
        index = on_choose(port, tier, now)
        on_start(port, tier, now)
    take_head(port, index, packet)


cdef inline void take_head(Port* port, int index, Packet* packet) noexcept nogil:
    cdef Queue* queue = &port.queues[index]
    packet_copy(packet, head_of(queue))
    queue.packets.head += 1
    ensure_size(&port.reader, packet)
    count_out(port, index, packet)


cdef inline void pass_through(Port* port, Packet* packet, double now) noexcept nogil:
    """Do what queueing and choosing would do to a packet that is alone in the port."""
    cdef int index
    ensure_size(&port.reader, packet)
    if port.follows_service:
        index = port.queue_of[packet.cls]
        on_bypass(port, &port.tiers[port.queues[index].tier], index, packet, now)


cdef inline void note_departure(Port* port, const Packet* packet, double now) noexcept nogil:
    if port.follows_service:
        on_depart(port, &port.tiers[tier_of(port, packet.cls)], now)

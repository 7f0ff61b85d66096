"""A port's queues and its scheduler: strict priority between tiers, a discipline within each."""

from libc.stdint cimport uint64_t
from libc.string cimport memcpy, memset

from slaq._kernel.base.platform cimport allot, lowest_bit, rare
from slaq._kernel.base.ring cimport (
    Ring, ring_copy, ring_count, ring_free, ring_push, ring_push_front,
)
from slaq._kernel.port.buffers cimport Buffers, buffers_build, buffers_clear, buffers_copy, occupy
from slaq._kernel.port.drr cimport drr_choose, drr_join
from slaq._kernel.port.queues cimport (
    FIFO, NONE, WFQ, Discipline, Packet, Queue, Reader, Tier, came_before, ensure_size, head_of,
    list_append, list_remove, packet_copy, tail_of,
)
from slaq._kernel.port.wfq cimport (
    tag_next_unread, wfq_account, wfq_catch_up, wfq_choose, wfq_stamp, wfq_withdraw,
)


cdef enum:
    TIER_WORDS = 4  # of 64 tiers each


cdef struct Port:
    double speed                  # size served in a unit of time
    int queue_count, tier_count
    int* queue_of                 # by class
    Queue* queues
    Tier* tiers
    Buffers buffers
    Reader reader
    bint fluid                    # whether any tier runs WFQ
    int waiting                   # packets
    uint64_t backlog[TIER_WORDS]  # a bit for each tier that has packets waiting


cdef inline int port_build(Port* port, list arena, spec) except -1:
    cdef int i
    port.speed = spec.speed
    port.queue_of = <int*>allot(arena, len(spec.queue_of) * sizeof(int))
    port.queues = <Queue*>allot(arena, len(spec.tier_of) * sizeof(Queue))
    port.tiers = <Tier*>allot(arena, len(spec.disciplines) * sizeof(Tier))
    port.queue_count = len(spec.tier_of)
    port.tier_count = len(spec.disciplines)
    port.fluid = "wfq" in spec.disciplines
    for i, queue in enumerate(spec.queue_of):
        port.queue_of[i] = queue
    for i, name in enumerate(spec.disciplines):
        port.tiers[i].discipline = <Discipline><int>("fifo", "drr", "overdraw", "wfq").index(name)
    for i, tier in enumerate(spec.tier_of):
        port.queues[i].tier = tier
        port.queues[i].weight = spec.weights[i]
    buffers_build(&port.buffers, arena, spec)
    port_clear(port)
    return 0


cdef inline void port_clear(Port* port) noexcept nogil:
    cdef int i
    cdef Tier* tier
    for i in range(port.queue_count):
        port.queues[i].packets.head = port.queues[i].packets.tail
        port.queues[i].fluid = False
        port.queues[i].unread = 0
        tier = &port.tiers[port.queues[i].tier]
        tier.first = i if tier.discipline == FIFO else NONE
        tier.first_fluid = NONE
        tier.waiting = tier.serving = 0
    port.waiting = 0
    buffers_clear(&port.buffers)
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
    if tier.discipline == WFQ:
        wfq_catch_up(tier, port.queues, &port.reader, now, port.speed)
    cdef Packet* place = <Packet*>ring_push(&queue.packets, sizeof(Packet))
    if place == NULL:
        return False
    packet_copy(place, packet)
    if tier.discipline != FIFO:
        if tier.discipline == WFQ:
            wfq_stamp(tier, port.queues, index, place, &port.reader)
        if ring_count(&queue.packets) == 1:
            list_append(tier, port.queues, index)
            if tier.discipline != WFQ:
                drr_join(queue)
    count_in(port, queue.tier, packet)
    return True


cdef inline bint put_back(Port* port, const Packet* packet) noexcept nogil:
    """Return an interrupted packet to the front of its FIFO tier; false if there is no memory."""
    cdef Queue* queue = queue_for(port, packet.cls)
    cdef Packet* place = <Packet*>ring_push_front(&queue.packets, sizeof(Packet))
    if place == NULL:
        return False
    packet_copy(place, packet)
    count_in(port, queue.tier, packet)
    return True


cdef inline void push_out(Port* port, Packet* packet, double now) noexcept nogil:
    """Take the newest packet of the last tier that has one waiting; there must be one."""
    cdef Tier* tier = &port.tiers[port.tier_count - 1]
    while tier.waiting == 0:
        tier -= 1
    cdef int newest = tier.first
    cdef int index = NONE if tier.discipline == FIFO else port.queues[newest].next
    while index != NONE:
        if came_before(tail_of(&port.queues[newest]), tail_of(&port.queues[index])):
            newest = index
        index = port.queues[index].next
    cdef Queue* queue = &port.queues[newest]
    if tier.discipline == WFQ:
        wfq_catch_up(tier, port.queues, &port.reader, now, port.speed)
        wfq_withdraw(tier, queue)
    packet_copy(packet, tail_of(queue))
    queue.packets.tail -= 1
    count_out(port, newest, packet)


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
    if port.fluid:
        wfq_account(tier, now, port.speed, 1)
    if tier.discipline == WFQ:
        index = wfq_choose(tier, port.queues)
    elif tier.discipline != FIFO:
        index = drr_choose(tier, port.queues, &port.reader)
    cdef Queue* queue = &port.queues[index]
    packet_copy(packet, head_of(queue))
    queue.packets.head += 1
    ensure_size(&port.reader, packet)
    if rare(queue.unread) and <int>ring_count(&queue.packets) == queue.unread:
        tag_next_unread(queue, &port.reader)  # the new head needs its tag
    count_out(port, index, packet)


cdef inline void pass_through(Port* port, Packet* packet, double now) noexcept nogil:
    """Do what queueing and choosing would do to a packet that is alone in the port."""
    cdef int index
    cdef Tier* tier
    ensure_size(&port.reader, packet)
    if port.fluid:
        index = port.queue_of[packet.cls]
        tier = &port.tiers[port.queues[index].tier]
        wfq_catch_up(tier, port.queues, &port.reader, now, port.speed)
        wfq_stamp(tier, port.queues, index, packet, &port.reader)
        wfq_account(tier, now, port.speed, 1)


cdef inline void note_departure(Port* port, const Packet* packet, double now) noexcept nogil:
    if port.fluid:
        wfq_account(&port.tiers[queue_for(port, packet.cls).tier], now, port.speed, -1)

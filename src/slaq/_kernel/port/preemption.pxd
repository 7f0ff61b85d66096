"""Pre-emption: a packet interrupts one of a lower tier, which resumes later."""

from libc.stdint cimport int32_t

from slaq._kernel.base.ring cimport ring_count, ring_push_front
from slaq._kernel.port.calendar cimport DEPARTURE, Event, calendar_remove
from slaq._kernel.port.path cimport release
from slaq._kernel.port.port cimport count_in, queue_for, tier_of, top_tier
from slaq._kernel.port.queues cimport (
    FIFO, NONE, RESUMED, Packet, Port, Queue, Tier, list_append, packet_copy,
)
from slaq._kernel.port.state cimport Path


cdef inline bint put_back(Port* port, const Packet* packet) noexcept nogil:
    """Return an interrupted packet to the front of its queue; false if there is no memory."""
    cdef Queue* queue = queue_for(port, packet.cls)
    cdef Packet* place = <Packet*>ring_push_front(&queue.packets, sizeof(Packet))
    if place == NULL:
        return False
    packet_copy(place, packet)
    cdef Tier* tier = &port.tiers[queue.tier]
    if tier.discipline != FIFO and ring_count(&queue.packets) == 1:  # shapers have split the tier
        list_append(tier, port.queues, port.queue_of[packet.cls])
    tier.chosen = NONE
    count_in(port, queue.tier, packet)
    return True


cdef inline int find_outranked(const Path* path, int tier) noexcept nogil:
    """Return where in the calendar the latest started of the lowest tier in service departs, if
    a packet of `tier` would interrupt it."""
    cdef const Event* heap = path.calendar.heap
    cdef int i, own, found = NONE
    if not path.preemptive or path.idle:
        return NONE
    for i in range(path.calendar.count):
        if heap[i].kind == DEPARTURE:
            own = tier_of(&path.port, path.servers[heap[i].index].packet.cls)
            if own > tier or (
                own == tier and found != NONE and <int32_t>(heap[i].order - heap[found].order) > 0
            ):
                found, tier = i, own
    return found


cdef inline Packet* interrupt(Path* path, int place) noexcept nogil:
    cdef Packet* packet = &release(path, path.calendar.heap[place].index).packet
    packet.finish = path.calendar.heap[place].time - path.now
    packet.flags |= RESUMED
    calendar_remove(&path.calendar, place)
    return packet


cdef inline bint preempt(Path* path) noexcept nogil:
    """Free a server for the first waiting packet, if that outranks one in service."""
    cdef int outranked = find_outranked(path, top_tier(&path.port)) if path.port.waiting else NONE
    if outranked != NONE and not put_back(&path.port, interrupt(path, outranked)):
        path.full = True
    return outranked != NONE

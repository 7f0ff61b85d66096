"""What happens when packets contend for a server or for room: pre-emption, drops and push-out.

`step` reaches it through `Path.resolve`.
"""

from libc.stdint cimport int32_t

from slaq._kernel.base.ring cimport ring_push_front
from slaq._kernel.port.buffers cimport Amount, Buffers, fits, used_against, used_in_all
from slaq._kernel.port.calendar cimport DEPARTURE, Event, calendar_remove
from slaq._kernel.port.path cimport join_queue, release, skip_queue, start_service
from slaq._kernel.port.port cimport count_in, count_out, queue_for, tier_of, top_tier
from slaq._kernel.port.queues cimport (
    FIFO, NONE, RESUMED, Packet, Port, Queue, Tier, came_before, packet_copy, tail_of,
)
from slaq._kernel.port.state cimport (
    DROPPED, HELD, NOTHING, PREEMPTING, STARTED, Path, Step, instant_is_over,
)
from slaq_disciplines cimport on_advance, on_withdraw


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
    on_advance(port, tier, now)
    on_withdraw(port, tier, newest)
    packet_copy(packet, tail_of(queue))
    queue.packets.tail -= 1
    count_out(port, newest, packet)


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


cdef inline Step find_room(Path* path) noexcept nogil:
    """Take the next step toward a place for the held packet, or drop it."""
    cdef Buffers* buffers = &path.port.buffers
    cdef Packet* packet = &path.held
    cdef Amount used = used_in_all(buffers)
    used.packets -= path.idle  # so many will start at this instant
    cdef bint shared_room = fits(used, buffers.shared, packet.size)
    cdef bint own_room = fits(buffers.used[packet.cls], buffers.own[packet.cls], packet.size)
    if own_room and shared_room:
        path.pending &= ~HELD
        join_queue(path, packet)
        return NOTHING

    # The room depends on which packets start at this instant, so the scheduler must choose now.
    if path.port.waiting and (path.idle or preempt(path)):
        start_service(path, False)
        return STARTED
    cdef int tier = tier_of(&path.port, packet.cls), outranked = find_outranked(path, tier)
    if outranked != NONE and shared_room:
        path.full |= not put_back(&path.port, interrupt(path, outranked))
    if path.idle:
        skip_queue(path, packet)
        start_service(path, True)
        return STARTED

    if buffers.push_out and (own_room or outranked != NONE):
        if fits(used_against(buffers, tier), buffers.shared, packet.size):
            push_out(&path.port, &path.dropped, path.now)
            return DROPPED
        if outranked != NONE:
            path.dropped = interrupt(path, outranked)[0]
            skip_queue(path, packet)
            return DROPPED
    path.pending &= ~HELD
    path.dropped = packet[0]
    return DROPPED


cdef inline Step resolve(Path* path) noexcept nogil:
    cdef Step happened = find_room(path) if path.pending & HELD else NOTHING
    if happened == NOTHING and path.pending & PREEMPTING and instant_is_over(path):
        if path.port.waiting == 0 or not (path.idle or preempt(path)):
            path.pending = 0
    return happened

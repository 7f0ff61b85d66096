"""Whether an arrival is admitted: by its policer, by RED, and by the limits on the waiting room.

`step` reaches it, and all else that most ports never need, through `Path.resolve`.
"""

from slaq._kernel.base.random cimport uniform
from slaq._kernel.base.ring cimport ring_count
from slaq._kernel.port.buffers cimport (
    CAUSES, EARLY_DROP, POLICER, SHARED_BUFFER, Amount, Buffers, Cause, NamedQueue, fits,
    named_queue, own_refusal, used_against, used_in_all,
)
from slaq._kernel.port.path cimport join_queue, skip_queue, start_service
from slaq._kernel.port.port cimport count_out, tier_of
from slaq._kernel.port.preemption cimport find_outranked, interrupt, preempt, put_back
from slaq._kernel.port.queues cimport (
    FIFO, NONE, Packet, Port, Queue, Tier, came_before, packet_copy, tail_of, wire_size,
)
from slaq._kernel.port.red cimport Red, averaged, drop_chance
from slaq._kernel.port.shaping cimport could_start, shaped_step, start_alone, start_eligible
from slaq._kernel.port.state cimport (
    DROPPED, HELD, NOTHING, PREEMPTING, SHAPED, STARTED, UNJUDGED, UNPOLICED, Path, Step,
    instant_is_over,
)
from slaq._kernel.port.token_bucket cimport police
from slaq_disciplines cimport on_advance, on_withdraw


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
    if tier.chosen == newest and ring_count(&queue.packets) == 0:
        tier.chosen = NONE


cdef inline bint start_waiting(Path* path) noexcept nogil:
    """Let the scheduler choose before the instant is over, since the room depends on what starts.
    Return whether a packet did."""
    if path.port.waiting and path.pending & SHAPED:
        return start_eligible(path)
    if path.port.waiting and (path.idle or preempt(path)):
        start_service(path, False)
        return True
    return False


cdef inline Step refuse(Path* path, Cause cause) noexcept nogil:
    path.pending &= ~(HELD | UNJUDGED)
    path.dropped, path.cause = path.held, cause
    return DROPPED


cdef inline Step judge_early(Path* path) noexcept nogil:
    """Take the next step toward RED's verdict on the held packet."""
    cdef Port* port = &path.port
    cdef const NamedQueue* queue = named_queue(&port.buffers, path.held.cls)
    cdef const Red* red = &port.reds[path.held.cls]
    cdef double chance = drop_chance(red, averaged(red, queue.used))
    cdef int i
    if chance and start_waiting(path):
        return STARTED
    path.pending &= ~UNJUDGED
    for i in range(queue.first, port.buffers.class_count):
        if port.reds[i].averaging < 1 and port.buffers.named[i].first == queue.first:
            port.reds[i].average = averaged(&port.reds[i], queue.used)
    if chance:
        path.risk = chance
        if chance == 1 or uniform(path.rng) < chance:
            return refuse(path, EARLY_DROP)
    return NOTHING


cdef inline Step find_room(Path* path) noexcept nogil:
    """Take the next step toward a place for the held packet, or drop it."""
    cdef Buffers* buffers = &path.port.buffers
    cdef Packet* packet = &path.held
    cdef bint is_shaped = path.pending & SHAPED
    if path.idle and path.port.waiting == 0 and instant_is_over(path):
        if not is_shaped:
            skip_queue(path, packet)
            start_service(path, True)
            return STARTED
        if start_alone(path, packet):
            return STARTED
    cdef Amount used = used_in_all(buffers)
    used.packets -= 0 if is_shaped else path.idle  # so many will start at this instant
    cdef bint shared_room = fits(used, buffers.shared, packet.size)
    cdef Cause cause = own_refusal(buffers, packet.cls, packet.size)
    if cause == CAUSES and shared_room:
        path.pending &= ~HELD
        join_queue(path, packet)
        return NOTHING
    if start_waiting(path):
        return STARTED

    cdef int tier = tier_of(&path.port, packet.cls), outranked = NONE
    if is_shaped and could_start(path, packet):
        if path.idle or shared_room:  # a packet that it interrupts takes that room
            path.pending &= ~HELD
            join_queue(path, packet)
            return STARTED if start_eligible(path) else NOTHING
        outranked = find_outranked(path, tier)
    if not is_shaped:
        outranked = find_outranked(path, tier)
        if outranked != NONE and shared_room:
            path.full |= not put_back(&path.port, interrupt(path, outranked))
        if path.idle:
            skip_queue(path, packet)
            start_service(path, True)
            return STARTED

    path.cause = SHARED_BUFFER
    if buffers.push_out and (cause == CAUSES or outranked != NONE):
        if fits(used_against(buffers, tier), buffers.shared, packet.size):
            push_out(&path.port, &path.dropped, path.now)
            return DROPPED
        if outranked != NONE:
            path.dropped = interrupt(path, outranked)[0]
            if is_shaped:
                path.pending &= ~HELD
                join_queue(path, packet)
            else:
                skip_queue(path, packet)
            return DROPPED
    return refuse(path, SHARED_BUFFER if cause == CAUSES else cause)


cdef inline Step resolve(Path* path) noexcept nogil:
    cdef Step happened = NOTHING
    if path.pending & UNPOLICED:
        path.pending &= ~UNPOLICED
        if not police(
            &path.port.buckets[path.held.cls], wire_size(&path.port, &path.held), path.now
        ):
            return refuse(path, POLICER)
    if path.pending & UNJUDGED:
        happened = judge_early(path)
    if happened == NOTHING and path.pending & HELD:
        happened = find_room(path)
    if happened == NOTHING and path.pending & SHAPED:
        return shaped_step(path)
    if happened == NOTHING and path.pending & PREEMPTING and instant_is_over(path):
        if path.port.waiting == 0 or not (path.idle or preempt(path)):
            path.pending = 0
    return happened

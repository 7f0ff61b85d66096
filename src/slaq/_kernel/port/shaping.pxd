"""The steps of a port with shapers, which may idle while packets wait for tokens.

It acts as Linux's tbf over prio over drr. The first tier with a queue that has its tokens makes its
choice, and that packet starts once the port has tokens too. A higher tier's arrival goes before it,
but within its tier the choice stands. One timer wakes the port when the next tokens have come.
"""

from libc.math cimport INFINITY

from slaq._kernel.base.ring cimport ring_count
from slaq._kernel.port.calendar cimport TIMER, Event, calendar_remove, set_timer
from slaq._kernel.port.path cimport next_event, occupy_server, serve, skip_queue, start_service
from slaq._kernel.port.port cimport take_head, tier_of
from slaq._kernel.port.preemption cimport find_outranked, interrupt, put_back
from slaq._kernel.port.queues cimport (
    FIFO, NONE, RESUMED, Packet, Port, Queue, Tier, head_of, list_append, shaper_of, wire_size,
)
from slaq._kernel.port.state cimport SHAPED, STARTED, Path, Step, instant_is_over
from slaq._kernel.port.token_bucket cimport Bucket, has_tokens, ready_at, take_tokens
from slaq_disciplines cimport on_choose, on_start


cdef enum:
    SHAPERS_TIMER = 0


cdef inline bint may_pass(
    const Port* port, int shaper, const Packet* packet, double now, double* wake
) noexcept nogil:
    """Return whether a shaper has a packet's tokens. If not, bring `wake` forward to then."""
    cdef const Bucket* bucket = shaper_of(port, shaper)
    if packet.flags & RESUMED or has_tokens(bucket, wire_size(port, packet), now):
        return True
    wake[0] = min(wake[0], ready_at(bucket, wire_size(port, packet)))
    return False


cdef inline int choose_eligible(Port* port, Tier* tier, double now, double* wake) noexcept nogil:
    """Return a backlogged tier's choice among the queues that have their tokens, or NONE."""
    cdef Queue* queues = port.queues
    cdef int later, index = tier.first
    cdef Tier passed_over
    if tier.discipline == FIFO:
        return index if may_pass(port, index, head_of(&queues[index]), now, wake) else NONE
    if tier.chosen != NONE:
        return tier.chosen
    tier.first = passed_over.first = passed_over.last = NONE
    while index != NONE:
        later = queues[index].next
        if may_pass(port, index, head_of(&queues[index]), now, wake):
            list_append(tier, queues, index)
        else:
            list_append(&passed_over, queues, index)
        index = later
    if tier.first != NONE:
        tier.chosen = on_choose(port, tier, now)
    if passed_over.first != NONE:
        later = queues[passed_over.first].next
        list_append(tier, queues, passed_over.first)
        queues[passed_over.first].next, tier.last = later, passed_over.last
    return tier.chosen


cdef inline void start_head(Path* path, int index) noexcept nogil:
    cdef Port* port = &path.port
    cdef Tier* tier = &port.tiers[port.queues[index].tier]
    cdef int server = occupy_server(path)
    cdef Packet* packet = &path.servers[server].packet
    tier.chosen = NONE
    on_start(port, tier, path.now)
    take_head(port, index, packet)
    if not packet.flags & RESUMED:
        take_tokens(shaper_of(port, index), wire_size(port, packet), path.now)
        take_tokens(shaper_of(port, port.queue_count), wire_size(port, packet), path.now)
    serve(path, &path.servers[server], server)


cdef inline bint start_eligible(Path* path) noexcept nogil:
    """Start the packet that may start now, if any, and return whether one did. Else set the timer
    for when one may."""
    cdef Port* port = &path.port
    cdef double wake = INFINITY
    cdef int rank, index = NONE, outranked = NONE
    for rank in range(port.tier_count if path.idle or path.preemptive else 0):
        if port.tiers[rank].waiting:
            outranked = find_outranked(path, rank)
            if outranked == NONE and not path.idle:
                break
            index = choose_eligible(port, &port.tiers[rank], path.now, &wake)
            if index != NONE:
                break
    cdef bint starts = index != NONE and may_pass(
        port, port.queue_count, head_of(&port.queues[index]), path.now, &wake
    )
    if starts:
        if outranked != NONE:
            path.full |= not put_back(port, interrupt(path, outranked))
        start_head(path, index)
        wake = INFINITY
    if path.awaits_tokens or wake < INFINITY:
        set_timer(&path.calendar, SHAPERS_TIMER, wake)
    path.awaits_tokens = wake < INFINITY
    return starts


cdef inline bint could_start(const Path* path, const Packet* packet) noexcept nogil:
    """Return whether an arrival would start at once, when none of the waiting packets can."""
    cdef const Port* port = &path.port
    cdef int i, index = port.queue_of[packet.cls], rank = tier_of(port, packet.cls)
    cdef double wake = INFINITY
    if not (path.idle or find_outranked(path, rank) != NONE):
        return False
    for i in range(port.queue_count):  # one that awaits only the port's tokens may be before it
        if ring_count(&port.queues[i].packets) and port.queues[i].tier <= rank:
            if i == index or may_pass(port, i, head_of(&port.queues[i]), path.now, &wake):
                return False
    return may_pass(port, index, packet, path.now, &wake) and may_pass(
        port, port.queue_count, packet, path.now, &wake
    )


cdef inline bint start_alone(Path* path, const Packet* packet) noexcept nogil:
    """Start an arrival at an idle port where nothing waits, if it has its tokens. Return whether
    it did."""
    cdef Port* port = &path.port
    cdef Bucket* own = shaper_of(port, port.queue_of[packet.cls])
    cdef Bucket* common = shaper_of(port, port.queue_count)
    cdef double size = wire_size(port, packet)
    if not (has_tokens(own, size, path.now) and has_tokens(common, size, path.now)):
        return False
    take_tokens(own, size, path.now)
    take_tokens(common, size, path.now)
    skip_queue(path, packet)
    start_service(path, True)
    path.pending = SHAPED
    return True


cdef inline Step shaped_step(Path* path) noexcept nogil:
    cdef const Event* event = path.calendar.heap
    while not (path.port.waiting and instant_is_over(path) and start_eligible(path)):
        if not (path.calendar.count and event.kind == TIMER and event.time <= path.next_arrival):
            return next_event(path)
        path.now, path.awaits_tokens = event.time, False
        calendar_remove(&path.calendar, 0)
    return STARTED

"""The step that moves a sample path on: arrivals, service, pre-emption and drops."""

from libc.stdint cimport int32_t, uint32_t

from slaq._kernel.base.platform cimport rare
from slaq._kernel.base.random cimport Rng
from slaq._kernel.port.buffers cimport Amount, Buffers, fits, used_against, used_in_all
from slaq._kernel.port.calendar cimport ARRIVAL, DEPARTURE, Event, calendar_remove, schedule
from slaq._kernel.port.port cimport (
    dequeue, enqueue, note_departure, pass_through, push_out, put_back, tier_of, top_tier,
)
from slaq._kernel.port.queues cimport NONE, RESUMED, Packet, packet_copy
from slaq._kernel.port.sources cimport draw_next, shift_phase
from slaq._kernel.port.state cimport (
    CONTEST, DEPARTED, DROPPED, DUE, HELD, NOTHING, PASSING, SHIFTED, STARTED, Path, Server, Step,
    instant_is_over, state_build,
)
from slaq._kernel.port.traffic cimport SATURATED, Traffic, draw_packet


cdef inline int path_build(Path* path, list arena, model, Traffic* traffic, Rng* rng) except -1:
    path.resolve = resolve
    return state_build(path, arena, model, traffic, rng)


cdef inline void join_queue(Path* path, const Packet* packet) noexcept nogil:
    if rare(path.port.waiting >= path.most_waiting or not enqueue(&path.port, packet, path.now)):
        path.full = True
    if rare(path.preemptive):
        path.pending |= CONTEST


cdef inline void skip_queue(Path* path, const Packet* packet) noexcept nogil:
    path.pending = PASSING
    packet_copy(&path.servers[path.idle_servers[path.idle - 1]].packet, packet)


cdef inline bint admit(Path* path, int cls, double size, uint32_t mark, int flags) noexcept nogil:
    """Let a packet arrive now, once the next is set; false if the backlog has outgrown memory."""
    cdef Packet packet = Packet(path.now, size, 0, mark, cls, flags)
    if path.idle and path.port.waiting == 0 and instant_is_over(path):
        skip_queue(path, &packet)
    elif rare(path.port.buffers.limited):
        path.pending |= HELD
        packet_copy(&path.held, &packet)
    else:
        join_queue(path, &packet)
    return not path.full


cdef inline bint arrive(Path* path, int* cls) noexcept nogil:
    """Draw and admit the packet that is due."""
    cdef double size = draw_packet(path.traffic, path.source, path.rng, cls)
    draw_next(path)
    return admit(path, cls[0], size, 0, 0)


cdef inline void start_service(Path* path, bint passing) noexcept nogil:
    path.idle -= 1
    cdef int source, index = path.idle_servers[path.idle]
    cdef Server* server = &path.servers[index]
    if passing:
        path.pending = 0
        pass_through(&path.port, &server.packet, path.now)
    else:
        dequeue(&path.port, &server.packet, path.now)
    path.server = server
    server.wait = path.now - server.packet.arrival
    cdef double left = server.packet.size / path.port.speed
    server.service = left
    if rare(server.packet.flags & RESUMED):
        left = server.packet.tag
        server.wait = max(server.wait - (server.service - left), 0)
    elif rare(path.saturated):
        source = path.traffic.source_of[server.packet.cls]
        if path.traffic.sources[source].kind == SATURATED:
            schedule(&path.calendar, path.now, ARRIVAL, source)
    schedule(&path.calendar, path.now + left, DEPARTURE, index)


cdef inline Server* release(Path* path, int index) noexcept nogil:
    path.idle_servers[path.idle] = index
    path.idle += 1
    return &path.servers[index]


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
    packet.tag = path.calendar.heap[place].time - path.now
    packet.flags |= RESUMED
    calendar_remove(&path.calendar, place)
    return packet


cdef inline bint settle_contest(Path* path) noexcept nogil:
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
    if path.port.waiting and (path.idle or settle_contest(path)):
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
    if happened == NOTHING and path.pending & CONTEST and instant_is_over(path):
        if path.port.waiting == 0 or not (path.idle or settle_contest(path)):
            path.pending = 0
    return happened


cdef inline Step step(Path* path) noexcept nogil:
    """Do the next thing. All that happens at one instant comes before the scheduler's choice."""
    cdef const Event* event = path.calendar.heap
    cdef Step happened
    if path.pending:
        if not rare(path.pending != PASSING):
            start_service(path, True)
            return STARTED
        happened = path.resolve(path)
        if happened != NOTHING:
            return happened
    if path.idle and path.port.waiting and instant_is_over(path):
        start_service(path, False)
        return STARTED
    if path.next_arrival < event.time:
        path.now = path.next_arrival
        path.source = 0
        return DUE
    cdef int kind = event.kind, index = event.index
    path.now = event.time
    calendar_remove(&path.calendar, 0)
    if not rare(kind != DEPARTURE):
        path.server = release(path, index)
        note_departure(&path.port, &path.server.packet, path.now)
        return DEPARTED
    path.source = index
    if kind == ARRIVAL:
        return DUE
    shift_phase(path)
    return SHIFTED

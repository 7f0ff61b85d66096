"""The step that moves a sample path on: arrivals, starts of service and departures."""

from libc.stdint cimport uint32_t

from slaq._kernel.base.platform cimport rare
from slaq._kernel.port.calendar cimport ARRIVAL, DEPARTURE, Event, calendar_remove, schedule
from slaq._kernel.port.port cimport dequeue, enqueue, note_departure, pass_through
from slaq._kernel.port.queues cimport RESUMED, Packet, packet_copy, wire_size
from slaq._kernel.port.sources cimport draw_next, shift_phase
from slaq._kernel.port.state cimport (
    DEPARTED, DUE, NOTHING, PASSING, PREEMPTING, SHIFTED, STARTED, Path, Server, Step,
    instant_is_over,
)
from slaq._kernel.port.traffic cimport SATURATED, draw_packet


cdef inline void join_queue(Path* path, const Packet* packet) noexcept nogil:
    if rare(path.port.waiting >= path.most_waiting or not enqueue(&path.port, packet, path.now)):
        path.full = True
    if rare(path.preemptive):
        path.pending |= PREEMPTING


cdef inline void skip_queue(Path* path, const Packet* packet) noexcept nogil:
    path.pending = PASSING
    packet_copy(&path.servers[path.idle_servers[path.idle - 1]].packet, packet)


cdef inline bint admit(Path* path, int cls, double size, uint32_t mark, int flags) noexcept nogil:
    """Let a packet arrive now, once the next is set; false if the backlog has outgrown memory."""
    cdef Packet packet = Packet(path.now, size, 0, mark, cls, flags)
    if path.idle and not (path.port.waiting | path.port.checks_arrivals) and instant_is_over(path):
        skip_queue(path, &packet)
    elif rare(path.port.buffers.limited):
        path.pending |= path.at_arrival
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
    cdef int index = occupy_server(path)
    cdef Server* server = &path.servers[index]
    if passing:
        path.pending = 0
        pass_through(&path.port, &server.packet, path.now)
    else:
        dequeue(&path.port, &server.packet, path.now)
    serve(path, server, index)


cdef inline int occupy_server(Path* path) noexcept nogil:
    path.idle -= 1
    return path.idle_servers[path.idle]


cdef inline void serve(Path* path, Server* server, int index) noexcept nogil:
    """Begin or resume the packet that a server has been given."""
    cdef int source
    path.server = server
    server.wait = path.now - server.packet.arrival
    cdef double left = wire_size(&path.port, &server.packet) / path.port.speed
    server.service = left
    if rare(server.packet.flags & RESUMED):
        left = server.packet.finish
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


cdef inline Step step(Path* path) noexcept nogil:
    """Do the next thing. All that happens at one instant comes before the scheduler's choice."""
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
    return next_event(path)


cdef inline Step next_event(Path* path) noexcept nogil:
    """Move on to the next arrival or event, which must be no timer."""
    cdef const Event* event = path.calendar.heap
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

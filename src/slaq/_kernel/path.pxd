"""A sample path: the whole state of a simulation, and the step that moves it on."""

from libc.stdint cimport uint32_t
from libc.string cimport memcpy

from slaq._kernel.alias cimport alias_draw
from slaq._kernel.calendar cimport (
    ARRIVAL, DEPARTURE, Calendar, Event, calendar_build, calendar_clear, calendar_copy,
    calendar_remove, schedule
)
from slaq._kernel.laws cimport law_draw
from slaq._kernel.platform cimport allot, rare
from slaq._kernel.port cimport (
    Port, dequeue, enqueue, note_departure, pass_through, port_build, port_clear, port_copy,
    port_free
)
from slaq._kernel.queues cimport Packet, packet_copy
from slaq._kernel.random cimport Rng, exponential
from slaq._kernel.traffic cimport SATURATED, Traffic, draw_packet


cdef enum Step:
    DUE       # a packet is due from `source`; the caller makes it and calls `admit`
    STARTED   # `server` has begun a packet
    DEPARTED  # `server` has finished its packet


cdef struct Server:
    Packet packet
    double wait, service  # of that packet


cdef struct Path:
    double now
    double next_arrival     # from source 0; the busiest stream stays out of the calendar
    Traffic* traffic        # the law in force
    Calendar calendar
    Port port
    Server* servers
    int* idle_servers       # a stack of `idle` indexes
    int idle, server_count
    int most_waiting        # the limit that bounds memory
    bint saturated          # whether any source is
    bint passing            # whether the next idle server holds a packet that skipped its queue
    int source              # see Step
    Server* server          # see Step


cdef inline int path_build(Path* path, list arena, model, Traffic* traffic) except -1:
    port_build(&path.port, arena, model.port)
    path.traffic = traffic
    path.server_count = model.port.servers
    path.most_waiting = model.most_waiting
    path.servers = <Server*>allot(arena, path.server_count * sizeof(Server))
    path.idle_servers = <int*>allot(arena, path.server_count * sizeof(int))
    path.saturated = any([source.kind == "saturated" for source in model.traffic.sources])
    calendar_build(&path.calendar, arena, path.server_count + 2 * traffic.source_count)
    return 0


cdef inline void path_free(Path* path) noexcept nogil:
    port_free(&path.port)


cdef inline void path_clear(Path* path) noexcept nogil:
    """Go to time 0, with nothing present and nothing to come but source 0's packet."""
    cdef int i
    port_clear(&path.port)
    calendar_clear(&path.calendar)
    path.now = path.next_arrival = 0
    path.idle = path.server_count
    path.passing = False
    for i in range(path.server_count):
        path.idle_servers[i] = i


cdef inline void path_start(Path* path) noexcept nogil:
    """Start empty, with every source running."""
    cdef int i
    path_clear(path)
    path.traffic.left = 0  # a section owes nothing to the one before it
    for i in range(1, path.traffic.source_count):
        # Two packets, so that the scheduler never sees the queue run empty.
        schedule(&path.calendar, 0, ARRIVAL, i)
        schedule(&path.calendar, 0, ARRIVAL, i)


cdef inline bint path_copy(Path* path, const Path* source) noexcept nogil:
    """Take on the state of a path that was built alike; false if there is no memory."""
    path.now = source.now
    path.next_arrival = source.next_arrival
    path.traffic = source.traffic
    path.source = source.source
    path.idle = source.idle
    path.passing = False
    memcpy(path.servers, source.servers, path.server_count * sizeof(Server))
    memcpy(path.idle_servers, source.idle_servers, path.server_count * sizeof(int))
    calendar_copy(&path.calendar, &source.calendar)
    return port_copy(&path.port, &source.port)


cdef inline bint is_empty(const Path* path) noexcept nogil:
    return path.port.waiting == 0 and path.idle == path.server_count and not path.passing


cdef inline void regenerate(Path* path) noexcept nogil:
    """Skip an idle period. Each cycle has its own clock, so that time never loses digits."""
    path.now = path.next_arrival = 0


cdef inline void draw_gap(Path* path, Rng* rng) noexcept nogil:
    path.next_arrival = path.now + path.traffic.mean_gap * exponential(rng)


cdef inline void change_law(Path* path, Traffic* traffic, Rng* rng) noexcept nogil:
    path.traffic = traffic
    draw_gap(path, rng)


cdef inline int draw_class(const Path* path, Rng* rng) noexcept nogil:
    return alias_draw(&path.traffic.sources[path.source].classes, rng)


cdef inline double draw_size(const Path* path, Rng* rng, int cls) noexcept nogil:
    return law_draw(&path.traffic.sizes[cls], rng)


cdef inline void draw_next(Path* path, Rng* rng) noexcept nogil:
    """Set the next arrival from the source that is due."""
    if path.source == 0:
        draw_gap(path, rng)


cdef inline bint instant_is_over(const Path* path) noexcept nogil:
    return min(path.calendar.heap[0].time, path.next_arrival) > path.now


cdef inline bint admit(Path* path, int cls, double size, uint32_t mark, int flags) noexcept nogil:
    """Let a packet arrive now, once the next is set; false if the backlog has outgrown memory."""
    cdef Packet packet = Packet(path.now, size, 0, mark, cls, flags)
    if path.idle and path.port.waiting == 0 and instant_is_over(path):
        path.passing = True
        packet_copy(&path.servers[path.idle_servers[path.idle - 1]].packet, &packet)
        return True
    return path.port.waiting < path.most_waiting and enqueue(&path.port, &packet, path.now)


cdef inline bint arrive(Path* path, Rng* rng, int* cls) noexcept nogil:
    """Draw and admit the packet that is due."""
    cdef double size = draw_packet(path.traffic, path.source, rng, cls)
    draw_next(path, rng)
    return admit(path, cls[0], size, 0, 0)


cdef inline double sojourn(const Path* path) noexcept nogil:
    # Not a difference of clock times: a packet that does not wait gets exactly its service time.
    return path.server.wait + path.server.service


cdef inline void start_service(Path* path) noexcept nogil:
    path.idle -= 1
    cdef int source, index = path.idle_servers[path.idle]
    cdef Server* server = &path.servers[index]
    if path.passing:
        path.passing = False
        pass_through(&path.port, &server.packet, path.now)
    else:
        dequeue(&path.port, &server.packet, path.now)
    server.wait = path.now - server.packet.arrival
    path.server = server
    server.service = server.packet.size / path.port.speed
    schedule(&path.calendar, path.now + server.service, DEPARTURE, index)
    if rare(path.saturated):
        source = path.traffic.source_of[server.packet.cls]
        if path.traffic.sources[source].kind == SATURATED:
            schedule(&path.calendar, path.now, ARRIVAL, source)


cdef inline Step step(Path* path) noexcept nogil:
    """Do the next thing. All that happens at one instant comes before the scheduler's choice."""
    cdef const Event* event = path.calendar.heap
    if path.passing or (path.idle and path.port.waiting and instant_is_over(path)):
        start_service(path)
        return STARTED
    if path.next_arrival < event.time:
        path.now = path.next_arrival
        path.source = 0
        return DUE
    cdef int kind = event.kind, index = event.index
    path.now = event.time
    calendar_remove(&path.calendar, 0)
    if kind == ARRIVAL:
        path.source = index
        return DUE
    path.server = &path.servers[index]
    path.idle_servers[path.idle] = index
    path.idle += 1
    note_departure(&path.port, &path.server.packet, path.now)
    return DEPARTED

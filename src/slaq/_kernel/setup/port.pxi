"""Builds a port, and a sample path around it."""

from slaq._kernel.base.random cimport Rng
from slaq._kernel.port.buffers cimport Amount, Buffers, NamedQueue, used_bytes
from slaq._kernel.port.calendar cimport Calendar, Event, calendar_clear
from slaq._kernel.port.admission cimport resolve
from slaq._kernel.port.port cimport port_clear
from slaq._kernel.port.queues cimport Port, Queue, Tier
from slaq._kernel.port.red cimport Red
from slaq._kernel.port.state cimport HELD, SHAPED, UNJUDGED, UNPOLICED, Path, Server
from slaq._kernel.port.token_bucket cimport Bucket
from slaq._kernel.port.traffic cimport SATURATED, Traffic
from slaq_disciplines cimport discipline_named, follows_service


cdef int calendar_build(Calendar* calendar, list arena, int capacity) except -1:
    calendar.heap = <Event*>allot(arena, (capacity + 1) * sizeof(Event))
    calendar.inserted = 0
    calendar_clear(calendar)
    return 0


cdef int buffers_build(Buffers* buffers, list arena, spec) except -1:
    cdef int i
    buffers.limited = spec.limits is not None
    if not buffers.limited:
        return 0
    buffers.push_out = spec.push_out
    buffers.class_count = len(spec.queue_of)
    buffers.tier_count = len(spec.disciplines)
    cdef const double* packets = borrow(arena, spec.packet_limits)
    cdef const double* sizes = borrow(arena, spec.size_limits)
    cdef Amount* limits = <Amount*>allot(arena, (buffers.class_count + 1) * sizeof(Amount))
    for i in range(buffers.class_count + 1):
        limits[i].packets, limits[i].size = packets[i], sizes[i]
    buffers.own, buffers.shared = limits, limits[buffers.class_count]
    buffers.used = <Amount*>allot(arena, used_bytes(buffers))
    return 0


cdef int controls_build(Port* port, list arena, spec) except -1:
    cdef int i
    cdef NamedQueue* queue
    cdef Red* red
    if spec.queues:
        port.buffers.named = <NamedQueue*>allot(arena, len(spec.queues) * sizeof(NamedQueue))
    for i in range(len(spec.queues)):
        queue, item = &port.buffers.named[i], spec.queues[i]
        queue.first, queue.alpha = item.first, item.alpha
        queue.limit.packets, queue.limit.size = item.packets, item.size
    if spec.reds:
        port.reds = <Red*>allot(arena, len(spec.reds) * sizeof(Red))
    for i in range(len(spec.reds)):
        red, item = &port.reds[i], spec.reds[i]
        red.least, red.most, red.probability = item.least, item.most, item.probability
        red.averaging, red.counts_packets = item.averaging, item.counts_packets
    if spec.buckets:
        port.buckets = <Bucket*>allot(arena, len(spec.buckets) * sizeof(Bucket))
    for i in range(len(spec.buckets)):
        item = spec.buckets[i]
        port.buckets[i].pace, port.buckets[i].depth = item.pace, item.depth
    port.checks_arrivals = port.reds != NULL or port.buckets != NULL
    return 0


cdef int port_build(Port* port, list arena, spec) except -1:
    cdef int i, class_count = len(spec.queue_of)
    cdef int queue_count = len(spec.tier_of), tier_count = len(spec.disciplines)
    port.speed, port.overhead = spec.speed, spec.overhead
    port.queue_of = <int*>allot(arena, class_count * sizeof(int))
    port.queues = <Queue*>allot(arena, queue_count * sizeof(Queue))
    port.tiers = <Tier*>allot(arena, tier_count * sizeof(Tier))
    port.queue_count, port.tier_count = queue_count, tier_count  # only now can it be freed
    for i in range(class_count):
        port.queue_of[i] = spec.queue_of[i]
    for i in range(tier_count):
        port.tiers[i].discipline = discipline_named(spec.disciplines[i])
        if port.tiers[i].discipline < 0:
            raise ValueError(f"the kernel has no discipline {spec.disciplines[i]}; build it again")
        port.follows_service |= follows_service(&port.tiers[i])
    for i in range(queue_count):
        port.queues[i].tier = spec.tier_of[i]
        port.queues[i].weight = spec.weights[i]
    buffers_build(&port.buffers, arena, spec)
    controls_build(port, arena, spec.controls)
    port_clear(port)
    return 0


cdef int path_build(Path* path, list arena, model, Traffic* traffic, Rng* rng) except -1:
    cdef int i
    port_build(&path.port, arena, model.port)
    path.traffic, path.rng, path.resolve = traffic, rng, resolve
    path.at_start = SHAPED if model.port.controls.is_shaped else 0
    path.at_arrival = HELD | UNJUDGED * (path.port.reds != NULL)
    path.at_arrival |= UNPOLICED * (path.port.buckets != NULL)
    path.server_count = model.port.servers
    path.preemptive = model.port.preemptive
    path.most_waiting = model.most_waiting
    path.horizon = model.horizon
    path.servers = <Server*>allot(arena, path.server_count * sizeof(Server))
    path.idle_servers = <int*>allot(arena, path.server_count * sizeof(int))
    for i in range(traffic.source_count):
        path.saturated |= traffic.sources[i].kind == SATURATED
    calendar_build(&path.calendar, arena, path.server_count + 2 * traffic.source_count + 1)
    return 0

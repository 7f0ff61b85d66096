"""Runs a node's inputs through its plain port, from empty, and says what became of the probe."""

from libc.math cimport INFINITY, fabs
from libc.stdint cimport int32_t

from slaq._kernel.base.platform cimport loop, rare
from slaq._kernel.port.buffers cimport (
    CAUSES, CLASS_BUFFER, EARLY_DROP, POLICER, QUEUE_BUFFER, SHARED_BUFFER, THRESHOLD, Amount,
    Buffers, Cause, NamedQueue, fits, fullness, named_queue, own_refusal, threshold_fullness,
    used_against, used_in_all,
)
from slaq._kernel.port.calendar cimport DEPARTURE, Event
from slaq._kernel.port.path cimport admit, step
from slaq._kernel.port.port cimport dequeue, enqueue, note_departure, pass_through, tier_of
from slaq._kernel.port.queues cimport NONE, UNREAD, Packet, Port, packet_copy, wire_size
from slaq._kernel.port.red cimport red_fullness
from slaq._kernel.port.state cimport DEPARTED, DROPPED, DUE, STARTED, Path, Step, path_clear
from slaq._kernel.port.token_bucket cimport emptiness
from slaq._kernel.probe.inputs cimport Input, Inputs, append, may_have_row
from slaq._kernel.probe.reading cimport Reading, read_size
from slaq._kernel.sums.tally cimport LOST


cdef enum:
    MOST_SERVERS = 32  # for one queue without a calendar


cdef enum Engine:
    CALENDAR  # the port's own event loop, which serves every port
    ONE_SERVER
    ONE_QUEUE


cdef struct Leg:
    # The packets of one source at one node of their route.
    int32_t node, cls
    int32_t next    # their leg at the next node; NONE if that cannot affect the probe
    int32_t source  # that draws their sizes here; NONE if they bring them
    int32_t group   # 0 in the probe's queue or a higher tier here, 1 in its tier, or else NONE
    int32_t rank    # of those that arrive at one instant, the lowest come first
    double lag      # of the link to there, beyond what the nodes' clocks take up


cdef struct Unfinished:
    # A packet that is in service when the replay ends.
    Input* packet
    double served  # of its size


cdef struct Replay:
    const Leg* legs
    Input* packets
    Py_ssize_t count
    Inputs* sent       # takes the packets that go on to another node
    double* starts     # room for a number for each packet
    double tolerance   # times closer than this are one instant, but for rounding
    int probe          # its leg here; NONE off the route
    int target         # its class here
    bint is_lazy       # whether the port has yet to read the sizes, and only as it needs them
    int rows           # behind the probe, in the sums of any source
    Reading reading
    const double* now
    bint ends_early    # whether nothing matters once the probe's delay here is certain,
    bint ends_at_once  # or even once it has been admitted
    # Without a probe, the target's drops are counted from a time until 0; else both are infinite.
    double counts_from, until
    double lost[<int>CAUSES]  # those drops or the probe's, by cause; for RED, their expectation
    # What became of the probe:
    bint is_dropped
    double wait, service
    double fills[<int>CAUSES]  # how near each came to dropping it, up to 1; or else LOST
    double ended       # when the replay did; infinite if it ran to the end
    Unfinished* unfinished  # room for one at each server; NULL if they are of no use
    int unfinished_count


cdef inline void mark_read(void* context, Packet* packet) noexcept nogil:
    cdef Replay* replay = <Replay*>context
    packet.size = read_size(&replay.reading, &replay.packets[packet.mark], replay.now[0])


cdef inline void send(Replay* replay, const Input* packet, double time) noexcept nogil:
    cdef const Leg* leg = &replay.legs[packet.leg]
    if leg.next != NONE:
        append(replay.sent, time + leg.lag, packet.size, packet.cell, leg.next)


cdef inline bint is_counted(const Replay* replay, int cls, double time) noexcept nogil:
    return time >= replay.counts_from and cls == replay.target


cdef inline bint is_watched(const Replay* replay, const Input* item) noexcept nogil:
    return item.leg == replay.probe or is_counted(replay, replay.legs[item.leg].cls, item.time)


cdef inline void raise_fill(Replay* replay, Cause cause, double fill) noexcept nogil:
    replay.fills[<int>cause] = max(replay.fills[<int>cause], fill)


cdef inline void note_fill(Replay* replay, const Path* path, bint with_own) noexcept nogil:
    """Note how near a packet of the target is to a drop; once admitted, only to a push-out."""
    cdef const Buffers* buffers = &path.port.buffers
    cdef int servers = path.server_count, busy = servers - path.idle, cls = replay.target
    cdef Amount shared = used_against(buffers, tier_of(&path.port, cls))
    cdef const NamedQueue* queue
    raise_fill(replay, SHARED_BUFFER, fullness(shared, buffers.shared, busy, servers))
    if not with_own:
        return
    raise_fill(replay, CLASS_BUFFER, fullness(buffers.used[cls], buffers.own[cls], busy, servers))
    if buffers.named != NULL:
        queue = named_queue(buffers, cls)
        raise_fill(replay, QUEUE_BUFFER, fullness(queue.used, queue.limit, busy, servers))
        raise_fill(replay, THRESHOLD, threshold_fullness(buffers, cls))
        if path.port.reds != NULL:
            raise_fill(replay, EARLY_DROP, red_fullness(&path.port.reds[cls], queue.used))
    if path.port.buckets != NULL:
        raise_fill(replay, POLICER, emptiness(&path.port.buckets[cls], path.now))


cdef inline void note_loss(
    Replay* replay, const Packet* packet, double now, Cause cause, double chance
) noexcept nogil:
    """Note that a packet is lost with some chance, if it is the probe or is counted."""
    if replay.packets[packet.mark].leg == replay.probe or is_counted(replay, packet.cls, now):
        replay.lost[<int>cause] += chance
        replay.fills[<int>cause] = LOST


cdef inline void note_drop(
    Replay* replay, const Packet* packet, double now, Cause cause
) noexcept nogil:
    replay.is_dropped = replay.packets[packet.mark].leg == replay.probe
    if cause != EARLY_DROP:  # RED counts by its chance, which is far less noisy
        note_loss(replay, packet, now, cause, 1)


cdef inline void note_unfinished(Replay* replay, Py_ssize_t index, double left) noexcept nogil:
    """Note a packet in service, of whose size so much is `left` as the replay ends."""
    cdef Input* packet = &replay.packets[index]
    if replay.unfinished != NULL and left > 0 and packet.leg != replay.probe:
        replay.unfinished[replay.unfinished_count] = Unfinished(packet, max(packet.size - left, 0))
        replay.unfinished_count += 1


cdef inline void end_port(Replay* replay, const Path* path, double time) noexcept nogil:
    cdef const Event* event
    cdef int i
    replay.ended = time
    for i in range(path.calendar.count):
        event = &path.calendar.heap[i]
        if event.kind == DEPARTURE:
            note_unfinished(
                replay, path.servers[event.index].packet.mark, (event.time - time) * path.port.speed
            )


cdef inline loop replay_port(Replay* replay, Path* path) noexcept nogil:
    cdef Py_ssize_t arrived = 0, gone = 0
    cdef Input* packet
    cdef Step happened
    cdef bint is_waiting = False, is_limited = path.port.buffers.limited
    path_clear(path)
    path.port.reader.read, path.port.reader.context = mark_read, replay
    path.now = replay.packets[0].time
    set_next_arrival(replay, path, 0)
    while gone < replay.count and not path.full:
        happened = step(path)
        if rare(path.risk > 0):
            note_loss(replay, &path.held, path.held.arrival, EARLY_DROP, path.risk)
            path.risk = 0
        if happened == DUE:
            packet = &replay.packets[arrived]
            if rare(is_limited and (is_waiting or is_watched(replay, packet))):
                note_fill(replay, path, not is_waiting)
                is_waiting |= path.port.buffers.push_out and packet.leg == replay.probe
                if replay.ends_at_once:  # nothing later bears on its admission
                    replay.count = arrived + 1
            set_next_arrival(replay, path, arrived + 1)
            admit(path, replay.legs[packet.leg].cls, packet.size, arrived, UNREAD * replay.is_lazy)
            arrived += 1
            continue
        if happened == DROPPED:
            gone += 1
            note_drop(replay, &path.dropped, path.now, path.cause)
            if rare(replay.is_dropped):
                end_port(replay, path, path.now)
                return
        elif rare(path.now > (replay.tolerance if replay.ends_at_once else replay.until)):
            if happened == DEPARTED:
                note_unfinished(replay, path.server.packet.mark, path.now * path.port.speed)
            end_port(replay, path, 0)
            return
        else:
            packet = &replay.packets[path.server.packet.mark]
            if happened == DEPARTED:
                gone += 1
                send(replay, packet, path.now)
            if rare(packet.leg == replay.probe):
                replay.wait, replay.service = path.server.wait, path.server.service
                is_waiting = is_waiting and path.preemptive and happened == STARTED
                if replay.ends_early and (happened == DEPARTED or not path.preemptive):
                    if happened == STARTED:
                        send(replay, packet, path.now + replay.service)
                    end_port(replay, path, path.now)
                    return
        set_next_arrival(replay, path, arrived)


cdef inline void set_next_arrival(
    const Replay* replay, Path* path, Py_ssize_t index
) noexcept nogil:
    # Packets sent back to back arrive just as the one before is done. Rounding must not decide
    # whether another class gets in between.
    cdef double time = replay.packets[index].time if index < replay.count else INFINITY
    cdef double event = path.calendar.heap[0].time
    time = event if fabs(time - event) < replay.tolerance else time
    path.next_arrival = path.now if time < path.now + replay.tolerance else time


cdef inline Engine engine_for(const Path* path) noexcept nogil:
    """Return the quickest replay that serves a port."""
    cdef const Buffers* buffers = &path.port.buffers
    cdef int i
    cdef bint is_one_queue = path.port.queue_count == 1 and path.server_count <= MOST_SERVERS
    if path.port.checks_arrivals:
        return CALENDAR
    is_one_queue &= buffers.named == NULL
    for i in range(buffers.class_count):
        is_one_queue &= min(buffers.own[i].packets, buffers.own[i].size) == INFINITY
    if is_one_queue and not (path.preemptive or buffers.push_out):
        return ONE_QUEUE
    return CALENDAR if path.server_count > 1 or path.preemptive or buffers.push_out else ONE_SERVER


cdef inline bint has_room(const Buffers* buffers, const Packet* packet) noexcept nogil:
    return not buffers.limited or (
        fits(used_in_all(buffers), buffers.shared, packet.size)
        and own_refusal(buffers, packet.cls, packet.size) == CAUSES
    )


cdef inline bint begin(
    Replay* replay, const Port* port, const Packet* packet, double* now
) noexcept nogil:
    """Send a packet from now on, and return whether that ends the replay."""
    cdef const Input* item = &replay.packets[packet.mark]
    cdef double start = now[0], service = wire_size(port, packet) / port.speed
    now[0] += service
    send(replay, item, now[0])
    if rare(item.leg == replay.probe):
        replay.wait, replay.service = max(start - packet.arrival, 0), service
        replay.ended = start if replay.ends_early else INFINITY
        return replay.ends_early
    return False


cdef inline Py_ssize_t skip_busy_periods(
    Replay* replay, const Path* path, Py_ssize_t first, Py_ssize_t* scanned
) noexcept nogil:
    """From an empty port, return the first packet of the next busy period that needs a replay.

    Whatever the scheduler, the port is empty again by the time that Lindley's recursion says. So a
    busy period leaves no trace unless one of its packets is watched or goes on to another node.
    """
    cdef Py_ssize_t i = first, start = first
    cdef const Input* item
    cdef double free_at = -INFINITY, pace = 1 / path.port.speed
    # With a drop, not every size would be read. That matters within the sums.
    cdef double most = least_places(&path.port.buffers) if replay.is_lazy else INFINITY
    cdef double until = replay.reading.timed_from if replay.is_lazy else INFINITY
    for i in range(first, replay.count):
        item = &replay.packets[i]
        start += (i - start) * (item.time > free_at + replay.tolerance)
        free_at = max(free_at, item.time) + (item.size + path.port.overhead) * pace
        if rare(
            (replay.legs[item.leg].next != NONE) | (item.leg == replay.probe)
            | (item.time >= replay.counts_from) | (free_at >= until)
            | ((i - start >= most) & may_have_row(item, replay.rows))
        ):
            break
    scanned[0] = i
    for i in range(first, start if replay.is_lazy else 0):
        replay.packets[i].read = 1 + replay.reading.cell
    return start


cdef inline double least_places(const Buffers* buffers) noexcept nogil:
    cdef double least = INFINITY
    cdef int i
    for i in range((buffers.class_count + 1) * buffers.limited):  # the last is the shared limit
        least = min(least, buffers.own[i].packets)
    return least if buffers.named == NULL else 0  # a threshold may leave a queue no place


cdef inline loop replay_server(Replay* replay, Path* path) noexcept nogil:
    """Do the same for one server that neither interrupts nor pushes out. It needs no calendar."""
    cdef Port* port = &path.port
    cdef Py_ssize_t i = -1, scanned = -1
    cdef Input* item
    cdef Packet packet, sending
    cdef Cause cause
    cdef double now, free_at = -INFINITY, tolerance = replay.tolerance
    cdef bint is_busy = False
    path_clear(path)
    port.reader.read, port.reader.context = mark_read, replay
    while True:
        i += 1
        item = &replay.packets[i]
        now = item.time if i < replay.count else replay.until
        while free_at <= now + tolerance:
            if is_busy:
                note_departure(port, &sending, free_at)
            # All that arrives at one instant comes before the scheduler's choice.
            is_busy = port.waiting and free_at < now - tolerance
            if not is_busy:
                now = free_at = free_at if port.waiting else max(now, free_at)
                break
            path.now = free_at
            dequeue(port, &sending, free_at)
            if begin(replay, port, &sending, &free_at):
                return
        if i == replay.count:
            break
        if i > scanned and not (is_busy or port.waiting):
            i = skip_busy_periods(replay, path, i, &scanned)
            item = &replay.packets[i]
            now = free_at = max(item.time, now)
        path.now = now
        packet = Packet(now, item.size, 0, i, replay.legs[item.leg].cls, UNREAD * replay.is_lazy)
        if rare(port.buffers.limited and is_watched(replay, item)):
            path.idle = not is_busy
            note_fill(replay, path, True)
        if not is_busy and port.waiting and not has_room(&port.buffers, &packet):
            dequeue(port, &sending, free_at)
            is_busy = True
            if begin(replay, port, &sending, &free_at):
                return
        if not (is_busy or port.waiting) and (
            i + 1 == replay.count or item[1].time > now + tolerance
            or not has_room(&port.buffers, &packet)
        ):
            pass_through(port, &packet, now)
            packet_copy(&sending, &packet)
            is_busy = True
            if begin(replay, port, &sending, &free_at):
                return
        elif has_room(&port.buffers, &packet):
            path.full |= not enqueue(port, &packet, now)
        else:
            cause = own_refusal(&port.buffers, packet.cls, packet.size)
            note_drop(replay, &packet, now, SHARED_BUFFER if cause == CAUSES else cause)
        if rare(item.leg == replay.probe and (replay.is_dropped or replay.ends_at_once)):
            replay.ended = now
            break
    if is_busy:
        note_unfinished(replay, sending.mark, (free_at - now) * port.speed)

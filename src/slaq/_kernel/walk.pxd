"""What each event at a node does to a walk."""

from libc.math cimport INFINITY

from slaq._kernel.ledger cimport ARRIVALS
from slaq._kernel.network cimport (
    Hop, Leg, Network, draw_next_local, hop_admit, hop_step, is_last, look_upstream, network_build,
    relay, take_relayed
)
from slaq._kernel.pages cimport (
    anchor_slices, columns_of, draw_size, enter_gap, enter_size, pass_slices, read_size, turn_page
)
from slaq._kernel.platform cimport allot, loop, rare
from slaq._kernel.queues cimport NONE, TICKETED, UNREAD, Packet, Reader
from slaq._kernel.route cimport (
    ARRIVED, NEXT_ARRIVAL, SENT, TURNED_AWAY, Page, Place, Post, Route, Walk, starts_at
)
from slaq._kernel.state cimport DEPARTED, DROPPED, DUE, NOTHING, RELAYED, STARTED, Server, Step
from slaq._kernel.tally cimport SOJOURN, WAIT
from slaq._kernel.traffic cimport RENEWAL, draw_packet
from slaq._kernel.watch cimport must_stop, need


cdef inline int walk_build(
    Walk* walk, list arena, Route* route, spec, const Network* model
) except -1:
    cdef int i, hops = model.hop_count, times = route.steps * (route.ledger.rows + 2)
    cdef Place* places = <Place*>allot(arena, hops * sizeof(Place))
    walk.route = route
    network_build(&walk.network, arena, spec, model, route.rng)
    walk.size = hops * sizeof(Page) + times * sizeof(double)
    for i in range(hops):
        walk.size += route.ledger.accounts[i].columns * sizeof(double)
        places[i] = Place(walk, i)
        walk.network.hops[i].path.port.reader = Reader(read_size, &places[i])
    walk.memory = <char*>allot(arena, walk.size)
    walk.pages = <Page*>walk.memory
    walk.delays = <double*>(walk.pages + hops)
    walk.starts = walk.delays + route.steps
    walk.columns = <double**>allot(arena, hops * sizeof(double*))
    walk.columns[0] = walk.delays + times
    for i in range(1, hops):
        walk.columns[i] = walk.columns[i - 1] + route.ledger.accounts[i - 1].columns
    return 0


cdef inline void let_in(Walk* walk, int index, Packet* packet, double limit) noexcept nogil:
    walk.route.tally.counts.packets += 1
    need(walk.route.watch, hop_admit(&walk.network, &walk.network.hops[index], packet, limit))


cdef inline loop let_tag_in(Walk* walk, int index, Packet* packet) noexcept nogil:
    cdef Page* page = &walk.pages[index]
    cdef int row, slices = walk.route.ledger.slices
    cdef double now = walk.network.hops[index].path.now
    while page.row < slices and not walk.closed:
        turn_page(walk, index)
    if walk.step == 0 or walk.network.redraw:
        draw_size(walk, index, packet)
        enter_size(walk, index, packet)
    for row in range(slices + 1, slices + 2 + walk.step):
        starts_at(walk, walk.step)[row] = now
    packet.flags, walk.fate = TICKETED, ARRIVED
    if walk.route.tally.metric == WAIT:
        walk.exempt = packet.size / walk.network.hops[index].path.port.speed
    let_in(walk, index, packet, now)


cdef inline void note_tag_served(Walk* walk, double now) noexcept nogil:
    cdef int step
    for step in range(walk.step + 1):
        starts_at(walk, step)[walk.route.ledger.slices + 2 + walk.step] = now


cdef inline bint on_packet(Walk* walk, int index, bint local, double limit) noexcept nogil:
    """Return whether the packet that has come is the tag."""
    cdef Hop* hop = &walk.network.hops[index]
    cdef const Post* post = &walk.route.posts[index]
    cdef Packet packet = Packet(0, 0, 0, 0, 0, 0)
    cdef double gap
    cdef int cls
    if local:
        packet.size = draw_packet(hop.path.traffic, hop.path.source, hop.path.rng, &cls)
        packet.cls = cls
        columns_of(walk, index, cls)[<int>ARRIVALS] += 1
        gap = draw_next_local(hop)
        if rare(hop.path.source != 0) and hop.truth.sources[hop.path.source].kind == RENEWAL:
            enter_gap(walk, index, cls, gap)
            if walk.fate == NEXT_ARRIVAL and cls == post.target:
                packet.flags = TICKETED
    else:
        take_relayed(&walk.network, hop, &packet)
    if rare(packet.flags):
        let_tag_in(walk, index, &packet)
        return True
    if local or walk.network.redraw:
        if rare(post.roles[packet.cls].lazy > 0):
            packet.flags = UNREAD
        else:
            if not local:
                draw_size(walk, index, &packet)
            enter_size(walk, index, &packet)
    let_in(walk, index, &packet, limit)
    return False


cdef inline bint on_departure(Walk* walk, int index) noexcept nogil:
    """Return whether the packet that has left is the tag."""
    cdef Hop* hop = &walk.network.hops[index]
    cdef const Post* post = &walk.route.posts[index]
    cdef const Server* server = hop.path.server
    cdef const Leg* leg = &hop.legs[server.packet.cls]
    cdef Page* page = &walk.pages[index]
    cdef bint is_tag = server.packet.flags & TICKETED
    if not is_last(leg):
        need(walk.route.watch, relay(&walk.network, hop, leg))
        if rare(is_tag):
            anchor_slices(walk, index, hop.path.now + walk.network.wires[leg.wire].lag)
    if post.target != NONE and page.passed <= page.row:
        pass_slices(walk, index)
    if rare(is_tag):
        walk.delays[walk.step] = server.wait + server.service * (walk.route.tally.metric == SOJOURN)
        walk.fate = SENT
        if hop.path.preemptive:
            note_tag_served(walk, hop.path.now)
    return is_tag


cdef inline loop run_hop(Walk* walk, int index, double until) noexcept nogil:
    """Run a node up to a time, or to the gate, or until the tag comes or goes."""
    cdef Route* route = walk.route
    cdef Hop* hop = &walk.network.hops[index]
    cdef const Page* page = &walk.pages[index]
    cdef const double* starts = starts_at(walk, route.posts[index].step)
    cdef double start, limit
    cdef double* phases
    cdef Step happened
    cdef int cls
    look_upstream(&walk.network, hop)
    while True:
        start = INFINITY if walk.closed else starts[page.row + 1]
        limit = max(min(until, start), hop.path.now)
        happened = hop_step(&walk.network, hop, limit)
        if happened == DUE or happened == RELAYED:
            if must_stop(route.watch, 1) or on_packet(walk, index, happened == DUE, limit):
                return
        elif happened == STARTED:
            if rare(hop.path.server.packet.flags & TICKETED) and not hop.path.preemptive:
                note_tag_served(walk, hop.path.now)
        elif happened == DEPARTED:
            if on_departure(walk, index):
                return
        elif happened == NOTHING:
            if start > hop.path.now or page.row + 1 == walk.gate:
                return
            turn_page(walk, index)
        elif must_stop(route.watch, 1):
            return
        elif happened == DROPPED:
            if hop.path.dropped.flags & TICKETED:
                walk.fate = TURNED_AWAY
                return
        else:
            cls = hop.truth.sources[hop.path.source].classes.columns[0].label[0]
            phases = walk.columns[index] + <int>route.posts[index].roles[cls].first_phase
            phases[hop.path.phases[hop.path.source]] += 1
            phases[hop.path.last_phase] -= 1

"""A feed-forward network: a sample path for each node, and the links between them.

Nothing flows backward, so the nodes need no common clock. They are kept in an order in which every
link runs forward, and a node may be run up to any time that those before it have reached.
"""

from libc.math cimport INFINITY, fabs
from libc.stdint cimport int64_t, uint32_t

from slaq._kernel.base.platform cimport rare
from slaq._kernel.base.ring cimport Ring, ring_at, ring_count, ring_free, ring_push
from slaq._kernel.port.path cimport admit, step
from slaq._kernel.port.port cimport set_buckets_back
from slaq._kernel.port.queues cimport NONE, TRACKED, Packet, packet_at, packet_copy
from slaq._kernel.port.sources cimport draw_gap, draw_next, path_start
from slaq._kernel.port.state cimport DUE, NOTHING, RELAYED, Path, Step, has_work_now, path_free
from slaq_disciplines cimport on_set_back


cdef enum:
    SHIFTS_PER_PACKET = 16     # about so many packets are set back in the time to simulate one
    MOST_SHIFT_COST = 1 << 24  # more than any `Watch.period`, and far from overflowing an int


cdef struct Leg:
    # One class at one node.
    int cls       # its number in the network
    int step      # how many nodes of its route come before
    int link      # that it leaves on; NONE at the end of its route
    int next_cls  # its number at the next node


cdef struct Link:
    Ring packets  # with `arrival` and `cls` as at the far end
    double lag    # the time to cross it


cdef struct Hop:
    # `path.next_arrival` is the first of the two arrivals below and the time to stop at.
    Path path             # with the classes that enter here for its traffic
    const Leg* legs       # by class
    double next_local     # from source 0
    double next_relayed   # from `link`, which is the first to deliver
    int link, first_link, last_link


cdef struct Network:
    Hop* hops
    Link* links
    int hop_count, link_count
    bint redraw       # whether a packet gets a new size at each node
    double tolerance  # times closer than this are one instant, but for rounding
    double block      # a time in which enough happens to repay a turn through all the nodes
    double horizon    # the time beyond which the clocks would begin to lose digits
    int64_t shifted   # the packets whose times were set back since `take_shift_cost`


cdef inline void network_free(Network* network) noexcept nogil:
    cdef int i
    for i in range(network.hop_count):
        path_free(&network.hops[i].path)
    for i in range(network.link_count):
        ring_free(&network.links[i].packets)


cdef inline void network_start(Network* network) noexcept nogil:
    """Start empty at time 0, with the shared clock at the first node's `start`."""
    cdef int i
    cdef Hop* hop
    for i in range(network.hop_count):
        hop = &network.hops[i]
        hop.path.traffic.start = network.hops[0].path.traffic.start
        path_start(&hop.path)
        draw_gap(&hop.path)
        hop.next_local = hop.path.next_arrival
    for i in range(network.link_count):
        network.links[i].packets.head = network.links[i].packets.tail


cdef inline int take_shift_cost(Network* network) noexcept nogil:
    """Return the work that grows with the backlog, in packets that take as long to simulate."""
    cdef int64_t shifted = network.shifted
    network.shifted = 0
    return min(shifted // SHIFTS_PER_PACKET, <int>MOST_SHIFT_COST)


cdef inline Packet* link_at(const Link* link, uint32_t position) noexcept nogil:
    return <Packet*>ring_at(&link.packets, position, sizeof(Packet))


cdef inline void look_upstream(const Network* network, Hop* hop) noexcept nogil:
    """Find the next packet on a node's links; call this whenever those may have changed."""
    cdef int i
    cdef const Link* link
    cdef double arrival
    hop.next_relayed = INFINITY
    for i in range(hop.first_link, hop.last_link):
        link = &network.links[i]
        if ring_count(&link.packets):
            arrival = link_at(link, link.packets.head).arrival
            if arrival < hop.next_relayed - network.tolerance:  # at one instant, the first link
                hop.next_relayed, hop.link = arrival, i


cdef inline void set_next_arrival(const Network* network, Hop* hop, double limit) noexcept nogil:
    # Packets sent back to back arrive just as the one before is done. Rounding must not decide
    # whether another class gets in between.
    cdef double relayed = hop.next_relayed, event = hop.path.calendar.heap[0].time
    relayed = event if fabs(relayed - event) < network.tolerance else relayed
    relayed = hop.path.now if relayed < hop.path.now + network.tolerance else relayed
    hop.path.next_arrival = min(relayed, hop.next_local, limit)


cdef inline Step hop_step(const Network* network, Hop* hop, double limit) noexcept nogil:
    """Do a node's next thing, or NOTHING if its clock has reached `limit`."""
    set_next_arrival(network, hop, limit)
    cdef Step happened = step(&hop.path)
    if happened != DUE or rare(hop.path.source != 0):
        return happened
    if hop.path.now >= limit:
        return NOTHING
    return DUE if hop.path.now == hop.next_local else RELAYED


cdef inline void draw_next_local(Hop* hop) noexcept nogil:
    """Set the next arrival from the source that is due."""
    draw_next(&hop.path)
    if hop.path.source == 0:
        hop.next_local = hop.path.next_arrival


cdef inline void take_relayed(Network* network, Hop* hop, Packet* packet) noexcept nogil:
    cdef Link* link = &network.links[hop.link]
    packet_copy(packet, link_at(link, link.packets.head))
    link.packets.head += 1
    look_upstream(network, hop)


cdef inline bint hop_admit(
    const Network* network, Hop* hop, const Packet* packet, double limit
) noexcept nogil:
    set_next_arrival(network, hop, limit)
    return admit(&hop.path, packet.cls, packet.size, packet.mark, packet.flags)


cdef inline bint relay(Network* network, const Hop* hop, const Leg* leg) noexcept nogil:
    """Put the packet that has departed on its link; false if that has outgrown memory."""
    cdef Link* link = &network.links[leg.link]
    cdef const Packet* sent = &hop.path.server.packet
    cdef Packet* packet = <Packet*>ring_push(&link.packets, sizeof(Packet))
    if rare(packet == NULL):
        return False
    packet[0] = Packet(
        hop.path.now + link.lag, sent.size, 0, sent.mark, leg.next_cls, sent.flags & TRACKED
    )
    return <int>ring_count(&link.packets) < hop.path.most_waiting


cdef inline void set_back(Network* network, double shift) noexcept nogil:
    """Take `shift` from every time that the state holds."""
    cdef int i, j
    cdef uint32_t k
    cdef Path* path
    cdef Ring* packets
    for i in range(network.hop_count):
        path = &network.hops[i].path
        network.shifted += path.port.waiting
        path.now -= shift
        path.held.arrival -= shift
        set_buckets_back(&path.port, shift)
        network.hops[i].next_local -= shift
        for j in range(path.calendar.count):
            path.calendar.heap[j].time -= shift
        for j in range(path.server_count):
            path.servers[j].packet.arrival -= shift
        for j in range(path.port.tier_count):
            on_set_back(&path.port, &path.port.tiers[j], shift)
        for j in range(path.port.queue_count):
            packets = &path.port.queues[j].packets
            for k in range(ring_count(packets)):
                packet_at(&path.port.queues[j], packets.head + k).arrival -= shift
    for i in range(network.link_count):
        packets = &network.links[i].packets
        network.shifted += ring_count(packets)
        for k in range(ring_count(packets)):
            link_at(&network.links[i], packets.head + k).arrival -= shift


cdef inline double plan_block(Network* network, double* left, double block) noexcept nogil:
    """Return the time to which to run next all the nodes, whose clocks must agree, and take that
    much from `left`. Time in which nothing happens is skipped."""
    cdef int i
    cdef Hop* hop
    cdef double now = network.hops[0].path.now, upcoming = now + left[0]
    for i in range(network.hop_count):
        hop = &network.hops[i]
        look_upstream(network, hop)
        upcoming = min(upcoming, hop.next_local, hop.next_relayed, hop.path.calendar.heap[0].time)
        if has_work_now(&hop.path):
            upcoming = now
    if upcoming > network.horizon:
        left[0] = 0 if upcoming == now + left[0] else max(left[0] - (upcoming - now), 0)
        for i in range(network.hop_count):
            network.hops[i].path.now = upcoming
        set_back(network, upcoming)
        now = upcoming = 0
    cdef double span = min(max(upcoming - now, 0) + block, left[0])
    left[0] -= span
    return now + span


cdef inline bint is_last(const Leg* leg) noexcept nogil:
    return leg.link == NONE

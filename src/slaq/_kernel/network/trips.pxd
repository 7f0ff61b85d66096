"""Runs of a network under the true law: single runs, and the sections of `naive`.

A trip is one packet's passage along its whole route.
"""

from libc.math cimport INFINITY
from libc.stdint cimport int64_t, uint32_t
from libc.stdlib cimport realloc

from slaq._kernel.base.histogram cimport cell_of
from slaq._kernel.base.laws cimport law_draw
from slaq._kernel.base.platform cimport loop, rare
from slaq._kernel.base.watch cimport Watch, must_stop, need
from slaq._kernel.network.network cimport (
    Hop, Leg, Network, draw_next_local, hop_admit, hop_step, is_last, look_upstream, network_start,
    plan_block, relay, take_relayed, take_shift_cost,
)
from slaq._kernel.plain.plain cimport Census, count_departure, count_drop
from slaq._kernel.port.queues cimport TRACKED, Packet
from slaq._kernel.port.sources cimport draw_clock
from slaq._kernel.port.state cimport DEPARTED, DROPPED, DUE, NOTHING, RELAYED, Step, sojourn
from slaq._kernel.port.traffic cimport draw_packet
from slaq._kernel.sums.shares cimport Shares, note_delay, note_drop
from slaq._kernel.sums.tally cimport (
    ALL, SOJOURN, Budget, Tally, close_cycle, is_for_loss, warmup_of,
)


cdef enum:
    # A trip's record: its wait and its sojourn so far, and then the metric at each step.
    WAITED, SPENT, STEPS


cdef enum:
    # A single run gives up once setting the clocks back has taken hundreds of times the rest of its
    # work, as it does under a huge backlog.
    FREE_SHIFTS = 2_000_000_000
    SHIFTS_PER_ARRIVAL = 10_000


cdef struct Trips:
    # A packet that is TRACKED has its record at `mark`. A free record holds the next free one.
    double* records
    uint32_t capacity, used, free
    int width
    Network* network
    Watch* watch
    const double* offsets  # by class: its propagation delay, where that is to count
    double arrival_rate
    int target
    bint by_sojourn        # or else by the wait
    int64_t arrivals       # still allowed
    Tally* tally           # NULL while nothing is to be scored
    Shares shares
    Census* census         # by class; NULL except in a single run
    double* histograms
    int64_t first_cell
    int bins


cdef inline double* record_of(const Trips* trips, const Packet* packet) noexcept nogil:
    return trips.records + <size_t>packet.mark * trips.width


cdef inline bint open_trip(Trips* trips, Packet* packet) noexcept nogil:
    """Give a packet a record; false if there is no memory."""
    cdef void* grown
    if rare(trips.free == trips.capacity):
        grown = realloc(trips.records, (2 * <size_t>trips.capacity + 64) * trips.width * 8)
        if grown == NULL:
            return False
        trips.records, trips.capacity = <double*>grown, 2 * trips.capacity + 64
    packet.mark, packet.flags = trips.free, TRACKED
    cdef double* record = record_of(trips, packet)
    if trips.free == trips.used:
        trips.used += 1
        trips.free = trips.used
    else:
        trips.free = <uint32_t>record[0]
    record[<int>WAITED] = record[<int>SPENT] = 0
    return True


cdef inline void close_trip(Trips* trips, const Packet* packet) noexcept nogil:
    record_of(trips, packet)[0] = trips.free
    trips.free = packet.mark


cdef inline void on_entry(Trips* trips, const Leg* leg, Packet* packet) noexcept nogil:
    trips.arrivals -= 1
    packet.mark = packet.flags = 0
    if trips.target == ALL or leg.cls == trips.target:
        need(trips.watch, open_trip(trips, packet))
        if trips.census != NULL:
            trips.census[leg.cls].arrivals += 1
        elif trips.tally != NULL:
            trips.tally.counts.offered += 1


cdef inline void on_departure(Trips* trips, const Hop* hop, const Leg* leg) noexcept nogil:
    cdef Tally* tally = trips.tally
    cdef double* record = record_of(trips, &hop.path.server.packet)
    cdef double delay, wait = hop.path.server.wait, spent = sojourn(&hop.path)
    record[<int>WAITED] += wait
    record[<int>SPENT] += spent
    if trips.target != ALL:
        record[<int>STEPS + leg.step] = spent if trips.by_sojourn else wait
    if not is_last(leg):
        return
    wait, spent = record[<int>WAITED], record[<int>SPENT] + trips.offsets[leg.cls]
    if trips.census != NULL:
        count_departure(
            &trips.census[leg.cls], trips.histograms + leg.cls * trips.bins, trips.first_cell,
            trips.bins, wait, spent
        )
    elif tally != NULL and not is_for_loss(tally):
        tally.counts.delivered += 1
        delay = spent if trips.by_sojourn else wait
        if delay > tally.floor or tally.by_delay:
            note_delay(&trips.shares, tally, record + <int>STEPS, delay, 1)
    close_trip(trips, &hop.path.server.packet)


cdef inline void on_drop(Trips* trips, const Hop* hop) noexcept nogil:
    cdef const Leg* leg = &hop.legs[hop.path.dropped.cls]
    if trips.census != NULL:
        count_drop(&trips.census[leg.cls], hop.path.cause)
    elif trips.tally != NULL and is_for_loss(trips.tally):
        note_drop(&trips.shares, trips.tally, leg.step, 1)
        trips.tally.causes[<int>hop.path.cause] += 1
    close_trip(trips, &hop.path.dropped)


cdef inline void run_hop(Trips* trips, Hop* hop, double limit) noexcept nogil:
    cdef Network* network = trips.network
    cdef Packet packet
    cdef const Leg* leg
    cdef Step happened
    cdef int cls
    look_upstream(network, hop)
    while True:
        happened = hop_step(network, hop, limit)
        if happened == DUE:
            if trips.arrivals == 0:
                return
            packet.size = draw_packet(hop.path.traffic, hop.path.source, hop.path.rng, &cls)
            packet.cls = cls
            draw_next_local(hop)
            on_entry(trips, &hop.legs[cls], &packet)
        elif happened == RELAYED:
            take_relayed(network, hop, &packet)
            if network.redraw:
                packet.size = law_draw(&hop.path.traffic.sizes[packet.cls], hop.path.rng)
        elif happened == DEPARTED:
            leg = &hop.legs[hop.path.server.packet.cls]
            if hop.path.server.packet.flags & TRACKED:
                on_departure(trips, hop, leg)
            if not is_last(leg):
                need(trips.watch, relay(network, hop, leg))
            continue
        elif happened == NOTHING:
            return
        else:
            if happened == DROPPED and hop.path.dropped.flags & TRACKED:
                on_drop(trips, hop)
            continue
        if must_stop(trips.watch, 1):
            return
        need(trips.watch, hop_admit(network, hop, &packet, limit))


cdef inline loop run_block(Trips* trips, double limit) noexcept nogil:
    cdef int i
    for i in range(trips.network.hop_count):
        run_hop(trips, &trips.network.hops[i], limit)


cdef inline void trips_start(Trips* trips, int64_t arrivals) noexcept nogil:
    network_start(trips.network)
    trips.used = trips.free = 0
    trips.arrivals = arrivals
    trips.tally = NULL


cdef inline void run_network_census(Trips* trips, int64_t packets, double least) noexcept nogil:
    """Run from empty for some arrivals, and count every class."""
    cdef double block, left, shifted = 0
    trips.first_cell = cell_of(least)
    trips_start(trips, packets)
    while trips.arrivals and shifted < (
        FREE_SHIFTS + <double>SHIFTS_PER_ARRIVAL * (packets - trips.arrivals)
    ):
        shifted += trips.network.shifted
        if must_stop(trips.watch, trips.network.hop_count + take_shift_cost(trips.network)):
            return
        # Ever shorter turns, so that no node's sources get the last packets out of turn.
        block = min(trips.network.block, trips.arrivals / trips.arrival_rate / 4)
        left = INFINITY
        run_block(trips, plan_block(trips.network, &left, block))


cdef inline void run_for(Trips* trips, int64_t arrivals) noexcept nogil:
    """Go on for the time that so many arrivals take on average."""
    cdef double left = arrivals / trips.arrival_rate
    cdef Network* network = trips.network
    while left > 0 and not must_stop(trips.watch, network.hop_count + take_shift_cost(network)):
        run_block(trips, plan_block(network, &left, network.block))


cdef inline void run_network_naive(Trips* trips, const Budget* budget, Tally* tally) noexcept nogil:
    """Run batches as long as the warm-up, for a network seldom empties."""
    cdef int64_t warmup
    cdef bint fresh = True
    trips.by_sojourn = tally.metric == SOJOURN
    while not must_stop(trips.watch, 0):
        if fresh:
            draw_clock(&trips.network.hops[0].path)
            trips_start(trips, -1)
            warmup = warmup_of(budget, trips.network.hops[0].path.rng)
            run_for(trips, warmup)
            tally.counts.packets += warmup
        trips.tally, fresh = tally, budget.restarts
        run_for(trips, budget.warmup)
        tally.counts.arrivals += budget.warmup
        tally.counts.packets += budget.warmup
        if close_cycle(tally, budget):
            return

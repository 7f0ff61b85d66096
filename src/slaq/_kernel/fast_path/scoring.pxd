"""Gives a packet of the target its weight, and adds it to the histogram."""

from slaq._kernel.base.platform cimport outlined, rare
from slaq._kernel.base.ring cimport Ring, ring_count
from slaq._kernel.fast_path.elite_sums cimport DrawSums, EliteSums, record_elite, take_back
from slaq._kernel.fast_path.likelihood cimport (
    MOST_COMPONENTS, Arrival, Behind, Mixture, Terms, arrival_at, divisor, keep_ratios, leave_out,
)
from slaq._kernel.fast_path.weighted_path cimport Shared, WeightedPath
from slaq._kernel.port.buffers cimport Buffers, fullness, used_against
from slaq._kernel.port.port cimport queue_for, tier_of
from slaq._kernel.port.queues cimport TRACKED, Packet, Queue, head_of
from slaq._kernel.port.state cimport Path
from slaq._kernel.sums.tally cimport delay_of, score


cdef inline void keep_arrival(WeightedPath* weighted, Arrival* arrival) noexcept nogil:
    keep_ratios(arrival, &weighted.ratios, weighted.shared.own_size_counts)
    arrival.weight = weighted.arrival_roulette.weight
    arrival.importance = weighted.arrival_roulette.importance
    arrival.draws = weighted.shared.elite.draws.tail if weighted.recording else 0


cdef inline double fill_for(const Path* path, int cls) noexcept nogil:
    """Return how near a class is to its own limit or to the shared one, whichever is nearer."""
    cdef const Buffers* buffers = &path.port.buffers
    cdef int busy = 1 - path.idle
    return max(
        fullness(buffers.used[cls], buffers.own[cls], busy, 1),
        fullness(used_against(buffers, tier_of(&path.port, cls)), buffers.shared, busy, 1),
    )


cdef inline bint find_behind(
    const WeightedPath* weighted, int cls, const Arrival* arrival, Behind* behind
) noexcept nogil:
    """Find what a peer has behind its head; false unless that came after all the launch points
    that count for this arrival."""
    cdef const Queue* queue = queue_for(&weighted.path.port, cls)
    cdef double since = max(arrival.time, weighted.ratios.last_jump)
    if ring_count(&queue.packets) == 0 or head_of(queue).arrival <= since:
        return False
    cdef double head_size = min(head_of(queue).size, weighted.regime.mixture.terms[cls].cut)
    behind.packets = ring_count(&queue.packets) - 1
    behind.work = weighted.work[cls] - head_size
    behind.time = weighted.path.now - head_of(queue).arrival
    return True


cdef inline double find_divisor(
    const WeightedPath* weighted, const Arrival* arrival, bint settled
) noexcept nogil:
    """Return a packet's D: its final one if it is `settled`, or else as it stands."""
    cdef const Shared* shared = weighted.shared
    cdef const Mixture* mixture = &weighted.regime.mixture
    cdef const Terms* own = &mixture.terms[shared.tally.target]
    cdef double unseen[MOST_COMPONENTS]
    cdef Behind behind
    cdef int i
    for i in range(MOST_COMPONENTS):
        unseen[i] = 0
        if rare(own.lazy > 0) and settled and not shared.own_size_counts:  # it was just read
            unseen[i] = own.theta[i] * min(weighted.path.server.packet.size, own.cut) + own.size[i]
    for i in range(shared.head_only_count):
        if find_behind(weighted, shared.head_only[i], arrival, &behind):
            leave_out(unseen, mixture, &mixture.terms[shared.head_only[i]], &behind)
    return divisor(arrival, &weighted.ratios, mixture, weighted.path.now, unseen)


cdef inline void add_to_elite(
    WeightedPath* weighted, const Arrival* arrival, double mass
) noexcept nogil:
    cdef Shared* shared = weighted.shared
    cdef EliteSums* elite = &shared.elite
    cdef Behind behind
    cdef int i, target = shared.tally.target
    cdef double size
    if not weighted.recording:
        elite.group_mass += mass
        return
    record_elite(elite, mass, arrival, weighted.path.now, weighted.waiting_roulette.importance)
    if arrival.draws > 0 and not shared.own_size_counts:
        size = min(weighted.path.server.packet.size, weighted.regime.mixture.terms[target].cut)
        take_back(elite, mass, target, DrawSums(arrivals=0, time=0, sizes=1, work=size))
    for i in range(shared.head_only_count):
        if find_behind(weighted, shared.head_only[i], arrival, &behind):
            take_back(elite, mass, shared.head_only[i], DrawSums(
                arrivals=behind.packets, time=behind.time, sizes=behind.packets, work=behind.work
            ))


cdef inline outlined score_arrival(
    WeightedPath* weighted, const Arrival* arrival, double value
) noexcept nogil:
    cdef Shared* shared = weighted.shared
    if value <= shared.tally.floor or not weighted.scoring:
        return
    cdef double weight = (
        weighted.waiting_roulette.weight * arrival.weight / find_divisor(weighted, arrival, True)
    )
    cdef int band = score(shared.tally, value, weight)
    if rare(shared.elite.worth != NULL) and shared.elite.worth[band] > 0:
        add_to_elite(weighted, arrival, weight * shared.elite.worth[band])


cdef inline void settle(WeightedPath* weighted, Packet* packet, bint delivered) noexcept nogil:
    """If a packet is to score on this path, score it if it is delivered, and forget it."""
    cdef Ring* unsettled = &weighted.unsettled
    if not packet.flags & TRACKED or packet.mark - unsettled.head >= ring_count(unsettled):
        return
    cdef Arrival* arrival = arrival_at(unsettled, packet.mark)
    packet.flags &= ~TRACKED
    if delivered:
        score_arrival(weighted, arrival, delay_of(weighted.shared.tally, &weighted.path))
    arrival.weight = 0
    while ring_count(unsettled) and arrival_at(unsettled, unsettled.head).weight == 0:
        unsettled.head += 1

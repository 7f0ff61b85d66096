"""Moves a weighted path on: what each of the port's events does to its ratios and its scores."""

from libc.stdint cimport uint32_t

from slaq._kernel.base.laws cimport law_draw
from slaq._kernel.base.platform cimport rare
from slaq._kernel.base.ring cimport ring_push
from slaq._kernel.base.watch cimport must_stop, need
from slaq._kernel.fast_path.elite_sums cimport record_draw
from slaq._kernel.fast_path.likelihood cimport (
    Arrival, Mixture, Terms, add_launches, ratios_clear, weigh_arrival, weigh_jump,
    weigh_overtaking, weigh_size,
)
from slaq._kernel.fast_path.multi_jump cimport MULTI_JUMP_COMPONENT, weigh_multi_jump
from slaq._kernel.fast_path.scoring cimport fill_for, keep_arrival, score_arrival, settle
from slaq._kernel.fast_path.weighted_path cimport (
    NO_COMPONENT, Shared, WeightedPath, begin_tilt, update_regime,
)
from slaq._kernel.port.path cimport admit, step
from slaq._kernel.port.queues cimport BIG_JUMP, RESUMED, TRACKED, UNREAD, Packet
from slaq._kernel.port.sources cimport draw_gap
from slaq._kernel.port.state cimport DEPARTED, DROPPED, DUE, NOTHING, STARTED, Path, Step
from slaq._kernel.port.traffic cimport draw_packet
from slaq._kernel.sums.tally cimport LOST, is_counted_drop, is_for_loss


cdef inline void read_size(void* context, Packet* packet) noexcept nogil:
    """Draw a lazy size, at the moment that something first depends on it."""
    cdef WeightedPath* weighted = <WeightedPath*>context
    cdef const Terms* terms = &weighted.regime.mixture.terms[packet.cls]
    if not packet.flags & BIG_JUMP:
        packet.size = law_draw(&weighted.path.traffic.sizes[packet.cls], weighted.path.rng)
    cdef double size = min(packet.size, terms.cut)
    if not weighted.ratios.zero:
        weigh_size(&weighted.ratios, terms, size)
    if weighted.recording:
        record_draw(&weighted.shared.elite, packet.cls, False, True, size, weighted.path.now)


cdef inline void weigh_packet(WeightedPath* weighted, Packet* packet, bint opening) noexcept nogil:
    """Weigh the packet that is due. An `opening` one is a launch's own."""
    cdef const Mixture* mixture = &weighted.regime.mixture
    cdef const Terms* terms = &mixture.terms[packet.cls]
    cdef double now = weighted.path.now, size = min(packet.size, terms.cut)
    weighted.shared.tally.counts.packets += 1
    weighted.present += terms.relevant
    weighted.work[packet.cls] += size
    if rare(terms.lazy > 0):
        packet.flags |= UNREAD
    if not weighted.arriving:
        weigh_overtaking(&weighted.ratios, mixture, terms, now, size)
    elif terms.relevant or not weighted.ratios.zero:
        weigh_arrival(&weighted.ratios, mixture, terms, now, size)
        if rare(packet.size > terms.jump_at_arrival):
            weigh_jump(&weighted.ratios, mixture, packet.cls, now, packet.size, False)
    cdef double launches
    cdef int i
    for i in range(weighted.shared.multi_jump_count * weighted.arriving):
        launches = weigh_multi_jump(
            &weighted.shared.multi_jumps[i], mixture, packet, weighted.unfinished.sums[i]
        )
        if launches > 0:
            add_launches(&weighted.ratios, mixture, MULTI_JUMP_COMPONENT, now, launches)
    if rare(weighted.recording):
        record_draw(
            &weighted.shared.elite, packet.cls, not opening,
            not terms.lazy and not packet.flags & BIG_JUMP, size, now
        )


cdef inline void draw_due(WeightedPath* weighted, Packet* packet) noexcept nogil:
    """Draw the packet that is due from the path's own law, and weigh it."""
    cdef int cls
    packet.size = draw_packet(weighted.path.traffic, 0, weighted.path.rng, &cls)
    packet.cls = cls
    packet.flags = 0
    weigh_packet(weighted, packet, False)


cdef inline void let_in(WeightedPath* weighted, Packet* packet, bint wanted) noexcept nogil:
    """Admit a packet that has been weighed; if it is `wanted`, it is to score."""
    cdef Path* path = &weighted.path
    cdef Shared* shared = weighted.shared
    cdef const Terms* terms = &weighted.regime.mixture.terms[packet.cls]
    cdef uint32_t mark = weighted.unsettled.tail
    cdef Arrival* arrival
    if rare(is_for_loss(shared.tally)):
        keep_arrival(weighted, &weighted.newest)
        if wanted and shared.tally.floor < 1:
            score_arrival(weighted, &weighted.newest, fill_for(path, packet.cls))
    elif wanted:
        arrival = <Arrival*>ring_push(&weighted.unsettled, sizeof(Arrival))
        need(shared.watch, arrival != NULL)
        if arrival != NULL:
            keep_arrival(weighted, arrival)
            packet.flags |= TRACKED
    draw_gap(path)
    need(shared.watch, admit(path, packet.cls, packet.size, mark, packet.flags))
    if shared.regime_table.rows:
        # D leaves out the other arrivals behind a packet, so they must not even prompt a look.
        if terms.overtaking:
            weighted.cleared = max(weighted.cleared, path.now) + packet.size / path.port.speed
        if terms.overtaking or weighted.regime == shared.regimes:
            update_regime(weighted)


cdef inline bint on_start(WeightedPath* weighted) noexcept nogil:
    """Return whether the packet that has started is the big jump that launched this branch."""
    cdef Path* path = &weighted.path
    cdef Shared* shared = weighted.shared
    cdef Packet* packet = &path.server.packet
    cdef const Terms* terms = &weighted.regime.mixture.terms[packet.cls]
    cdef bint awaited = False
    weighted.work[packet.cls] -= min(packet.size, terms.cut)
    if rare(packet.size > terms.jump_at_start) and not packet.flags & RESUMED:
        if not shared.own_size_counts:  # a jump counts in its own weight only if its size does
            settle(weighted, packet, True)
        weigh_jump(
            &weighted.ratios, &weighted.regime.mixture, packet.cls, path.now, packet.size, True
        )
        awaited = packet.flags & BIG_JUMP
        if awaited:
            begin_tilt(weighted, terms.jump_component)
    if not shared.at_departure:
        settle(weighted, packet, True)
    if shared.regime_table.rows and not terms.overtaking:
        weighted.cleared = path.now + (0 if shared.at_departure else path.server.service)
        update_regime(weighted)
    return awaited


cdef inline Step advance(WeightedPath* weighted) noexcept nogil:
    """Go on to a packet that is DUE, or to a departure that leaves the relevant classes empty.

    Also stop when an awaited jump has STARTED or is DROPPED, and with NOTHING if the run must.
    """
    cdef Path* path = &weighted.path
    cdef Shared* shared = weighted.shared
    cdef Step happened
    cdef int cls
    while True:
        happened = step(path)
        if happened == DUE:
            return DUE
        if happened == STARTED:
            if on_start(weighted):
                return STARTED
        elif happened == DEPARTED:
            cls = path.server.packet.cls
            if rare(shared.at_departure):
                settle(weighted, &path.server.packet, True)
                if shared.regime_table.rows and not weighted.regime.mixture.terms[cls].overtaking:
                    update_regime(weighted)
            if weighted.component == NO_COMPONENT and cls == shared.tally.target:
                shared.tally.counts.delivered += weighted.scoring
            weighted.present -= weighted.regime.mixture.terms[cls].relevant
            if weighted.present == 0:
                ratios_clear(&weighted.ratios)
                return DEPARTED
        elif must_stop(shared.watch, 1):
            return NOTHING
        else:
            cls = path.dropped.cls
            weighted.present -= weighted.regime.mixture.terms[cls].relevant
            settle(weighted, &path.dropped, False)
            if is_counted_drop(shared.tally, path) and weighted.arriving:
                score_arrival(weighted, &weighted.newest, LOST)
            if path.dropped.flags & BIG_JUMP and not weighted.scoring:
                return DROPPED

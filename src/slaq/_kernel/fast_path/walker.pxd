"""A sample path with the fast path's weights: what each event does to them, and the scoring."""

from libc.math cimport INFINITY
from libc.stdint cimport uint32_t
from libc.string cimport memcpy

from slaq._kernel.base.laws cimport law_draw
from slaq._kernel.base.platform cimport rare
from slaq._kernel.base.random cimport exponential
from slaq._kernel.base.ring cimport Ring, ring_count, ring_push
from slaq._kernel.base.watch cimport Watch, must_stop, need
from slaq._kernel.fast_path.chains cimport LONGEST_CHAIN, Chain, OpenChains, weigh_link
from slaq._kernel.fast_path.journal cimport ClassSums, Journal, note_draw, note_elite, note_unseen
from slaq._kernel.fast_path.likelihood cimport (
    MOST_COMPONENTS, Behind, Mixture, Ratios, Terms, Ticket, add_launches, divisor, fill_ticket,
    leave_out, ratios_clear, ticket_at, weigh_arrival, weigh_giant, weigh_later, weigh_size,
    weigh_time,
)
from slaq._kernel.fast_path.steering cimport Steering, find_regime
from slaq._kernel.port.buffers cimport Buffers, fullness, used_against
from slaq._kernel.port.calendar cimport calendar_copy
from slaq._kernel.port.path cimport admit, step
from slaq._kernel.port.port cimport port_copy, queue_for, tier_of
from slaq._kernel.port.queues cimport GIANT, RESUMED, TICKETED, UNREAD, Packet, Queue, head_of
from slaq._kernel.port.sources cimport draw_gap
from slaq._kernel.port.state cimport DEPARTED, DROPPED, DUE, NOTHING, STARTED, Path, Step
from slaq._kernel.port.traffic cimport Traffic
from slaq._kernel.sums.tally cimport LOST, Tally, delay_of, is_counted_drop, is_for_loss, score


cdef struct Regime:
    Mixture mixture
    Traffic* laws[MOST_COMPONENTS][2]  # by gate; shut, the law for the packets that still wait


cdef struct Weighing:
    # What all the paths of a run share.
    Steering steering
    Chain chains[LONGEST_CHAIN - 1]
    int chain_count
    Regime* regimes
    bint own_size      # whether a packet's size can change its own delay
    bint at_departure  # whether its delay is open until then, and not just until it starts
    int* peers         # the classes whose `peer` term is set
    int peer_count
    Journal journal
    Tally* tally
    Watch* watch


cdef struct Roulette:
    double weight, bar
    double level  # the highest so far


cdef struct Walker:
    Path path
    Weighing* run
    Ratios ratios
    Regime* regime
    int component    # whose law it follows; NO_COMPONENT under the true law
    double cleared   # when the work that the target's queue waits for will be done
    OpenChains chains
    double expiry    # when the gate shuts of itself
    Ring tickets     # of the target's packets that are to score, oldest first
    Ticket newest    # of any class's last arrival, for the drops that it causes
    double present   # packets of the watched classes
    double* work     # waiting, by class
    Roulette gate    # on M: whether the packets still to come are to score
    Roulette life    # once the gate is shut, on D: whether those that wait are to
    bint open        # the gate
    bint scoring     # false while an excursion waits for its giant to start
    bint journaled


cdef enum:
    NO_COMPONENT = -1


cdef inline bint path_copy(Path* path, const Path* source) noexcept nogil:
    """Take on the state of a like path, of one server and one source; false without memory."""
    path.now, path.next_arrival, path.traffic = source.now, source.next_arrival, source.traffic
    path.idle, path.pending, path.held = source.idle, source.pending, source.held
    path.servers[0] = source.servers[0]
    calendar_copy(&path.calendar, &source.calendar)
    return port_copy(&path.port, &source.port)


cdef inline bint walker_copy(Walker* walker, const Walker* source) noexcept nogil:
    """Take on another's state, but for its tickets; false if the run must stop."""
    need(walker.run.watch, path_copy(&walker.path, &source.path))
    walker.ratios = source.ratios
    walker.regime = source.regime
    walker.component = source.component
    walker.cleared = source.cleared
    walker.chains = source.chains
    walker.expiry = INFINITY
    walker.tickets.head = walker.tickets.tail = source.tickets.tail
    walker.present = source.present
    memcpy(walker.work, source.work, walker.path.traffic.class_count * sizeof(double))
    walker.gate, walker.life, walker.open = source.gate, source.life, source.open
    walker.scoring, walker.journaled = source.scoring, source.journaled
    return not must_stop(walker.run.watch, 1 + walker.path.port.waiting // 16)


cdef inline void follow_law(Walker* walker) noexcept nogil:
    walker.path.traffic = walker.regime.laws[walker.component][walker.open]
    draw_gap(&walker.path)  # the clock is memoryless


cdef inline void begin_tilt(Walker* walker, int component) noexcept nogil:
    cdef double hazard = walker.regime.mixture.hazard[component]
    walker.component = component
    walker.scoring = True
    walker.journaled = walker.run.journal.focus != NULL
    walker.run.journal.opened = walker.path.now
    if hazard > 0:
        walker.expiry = walker.path.now + exponential(walker.path.rng) / hazard
    follow_law(walker)


cdef inline void steer(Walker* walker) noexcept nogil:
    """Move to the regime that the path's own state calls for, whichever law made the path."""
    cdef Path* path = &walker.path
    cdef Weighing* run = walker.run
    cdef Regime* regime = run.regimes + find_regime(
        &run.steering, path, run.tally.target, walker.cleared
    )
    if regime != walker.regime:
        weigh_time(&walker.ratios, &walker.regime.mixture, path.now)
        walker.regime = regime
        if walker.component != NO_COMPONENT:
            follow_law(walker)


cdef inline void read_size(void* context, Packet* packet) noexcept nogil:
    """Draw a size at the moment that something first depends on it."""
    cdef Walker* walker = <Walker*>context
    cdef const Terms* terms = &walker.regime.mixture.terms[packet.cls]
    if not packet.flags & GIANT:
        packet.size = law_draw(&walker.path.traffic.sizes[packet.cls], walker.path.rng)
    cdef double size = min(packet.size, terms.cut)
    if not walker.ratios.zero:
        weigh_size(&walker.ratios, terms, size)
    if walker.journaled:
        note_draw(&walker.run.journal, packet.cls, False, True, size, walker.path.now)


cdef inline void weigh_packet(Walker* walker, Packet* packet, bint opening) noexcept nogil:
    """Weigh the packet that is due. An `opening` one is a launch's own."""
    cdef const Mixture* mixture = &walker.regime.mixture
    cdef const Terms* terms = &mixture.terms[packet.cls]
    cdef double now = walker.path.now, size = min(packet.size, terms.cut)
    walker.run.tally.counts.packets += 1
    walker.present += terms.watched
    walker.work[packet.cls] += size
    if rare(terms.lazy > 0):
        packet.flags |= UNREAD
    if not walker.open:
        weigh_later(&walker.ratios, mixture, terms, now, size)
    elif terms.watched or not walker.ratios.zero:
        weigh_arrival(&walker.ratios, mixture, terms, now, size)
        if rare(packet.size > terms.prompt_floor):
            weigh_giant(&walker.ratios, mixture, packet.cls, now, packet.size, False)
    cdef double launches
    cdef int i
    for i in range(walker.run.chain_count * walker.open):
        launches = weigh_link(&walker.run.chains[i], mixture, packet, walker.chains.sums[i])
        if launches > 0:
            add_launches(&walker.ratios, mixture, 0, now, launches)
    if rare(walker.journaled):
        note_draw(
            &walker.run.journal, packet.cls, not opening,
            not terms.lazy and not packet.flags & GIANT, size, now
        )


cdef inline void write_ticket(Walker* walker, Ticket* ticket) noexcept nogil:
    fill_ticket(ticket, &walker.ratios, walker.run.own_size)
    ticket.weight, ticket.level = walker.gate.weight, walker.gate.level
    ticket.entry = walker.run.journal.entries.tail if walker.journaled else 0


cdef inline void let_in(Walker* walker, Packet* packet, bint wanted) noexcept nogil:
    """Admit a packet that has been weighed; if it is `wanted`, it is to score."""
    cdef Path* path = &walker.path
    cdef Weighing* run = walker.run
    cdef const Terms* terms = &walker.regime.mixture.terms[packet.cls]
    cdef uint32_t mark = walker.tickets.tail
    cdef Ticket* ticket
    if rare(is_for_loss(run.tally)):
        write_ticket(walker, &walker.newest)
        if wanted and run.tally.floor < 1:
            score_ticket(walker, &walker.newest, fill_for(path, packet.cls))
    elif wanted:
        ticket = <Ticket*>ring_push(&walker.tickets, sizeof(Ticket))
        need(run.watch, ticket != NULL)
        if ticket != NULL:
            write_ticket(walker, ticket)
            packet.flags |= TICKETED
    draw_gap(path)
    need(run.watch, admit(path, packet.cls, packet.size, mark, packet.flags))
    if run.steering.rows:
        # D leaves out the other arrivals behind a packet, so they must not even prompt a look.
        if terms.later:
            walker.cleared = max(walker.cleared, path.now) + packet.size / path.port.speed
        if terms.later or walker.regime == run.regimes:
            steer(walker)


cdef inline double fill_for(const Path* path, int cls) noexcept nogil:
    """Return how near a class is to its own limit or to the shared one, whichever is nearer."""
    cdef const Buffers* buffers = &path.port.buffers
    cdef int busy = 1 - path.idle
    return max(
        fullness(buffers.used[cls], buffers.own[cls], busy, 1),
        fullness(used_against(buffers, tier_of(&path.port, cls)), buffers.shared, busy, 1),
    )


cdef inline bint find_behind(
    const Walker* walker, int cls, const Ticket* ticket, Behind* behind
) noexcept nogil:
    """Return whether a peer's head came after each start of a ticket's D, and what followed."""
    cdef const Queue* queue = queue_for(&walker.path.port, cls)
    cdef double since = max(ticket.arrival, walker.ratios.last_giant)
    if ring_count(&queue.packets) == 0 or head_of(queue).arrival <= since:
        return False
    behind.packets = ring_count(&queue.packets) - 1
    behind.work = walker.work[cls] - min(head_of(queue).size, walker.regime.mixture.terms[cls].cut)
    behind.time = walker.path.now - head_of(queue).arrival
    return True


cdef inline double find_divisor(
    const Walker* walker, const Ticket* ticket, bint settled
) noexcept nogil:
    cdef const Weighing* run = walker.run
    cdef const Mixture* mixture = &walker.regime.mixture
    cdef const Terms* own = &mixture.terms[run.tally.target]
    cdef double unseen[MOST_COMPONENTS]
    cdef Behind behind
    cdef int i
    for i in range(MOST_COMPONENTS):
        unseen[i] = 0
        if rare(own.lazy > 0) and settled and not run.own_size:  # its size has just been read
            unseen[i] = own.theta[i] * min(walker.path.server.packet.size, own.cut) + own.size[i]
    for i in range(run.peer_count):
        if find_behind(walker, run.peers[i], ticket, &behind):
            leave_out(unseen, mixture, &mixture.terms[run.peers[i]], &behind)
    return divisor(ticket, &walker.ratios, mixture, walker.path.now, unseen)


cdef inline void note_packet(Walker* walker, const Ticket* ticket, double mass) noexcept nogil:
    cdef Weighing* run = walker.run
    cdef Journal* journal = &run.journal
    cdef Behind behind
    cdef int i, target = run.tally.target
    cdef double size
    if not walker.journaled:
        journal.group += mass
        return
    note_elite(journal, mass, ticket, walker.path.now, walker.life.level)
    if ticket.entry > 0 and not run.own_size:
        size = min(walker.path.server.packet.size, walker.regime.mixture.terms[target].cut)
        note_unseen(journal, mass, target, ClassSums(0, 0, 1, size))
    for i in range(run.peer_count):
        if find_behind(walker, run.peers[i], ticket, &behind):
            note_unseen(
                journal, mass, run.peers[i],
                ClassSums(behind.packets, behind.time, behind.packets, behind.work)
            )


cdef inline void score_ticket(Walker* walker, const Ticket* ticket, double value) noexcept nogil:
    cdef Weighing* run = walker.run
    if value <= run.tally.floor or not walker.scoring:
        return
    cdef double weight = walker.life.weight * ticket.weight / find_divisor(walker, ticket, True)
    cdef int band = score(run.tally, value, weight)
    if rare(run.journal.focus != NULL) and run.journal.focus[band] > 0:
        note_packet(walker, ticket, weight * run.journal.focus[band])


cdef inline void settle(Walker* walker, Packet* packet, bint delivered) noexcept nogil:
    """Use up a packet's ticket, if it holds one of this path, and score it if it is delivered."""
    cdef Ring* tickets = &walker.tickets
    if not packet.flags & TICKETED or packet.mark - tickets.head >= ring_count(tickets):
        return
    cdef Ticket* ticket = ticket_at(tickets, packet.mark)
    packet.flags &= ~TICKETED
    if delivered:
        score_ticket(walker, ticket, delay_of(walker.run.tally, &walker.path))
    ticket.weight = 0
    while ring_count(tickets) and ticket_at(tickets, tickets.head).weight == 0:
        tickets.head += 1


cdef inline bint on_start(Walker* walker) noexcept nogil:
    """Return whether the packet that has started is this excursion's giant."""
    cdef Path* path = &walker.path
    cdef Weighing* run = walker.run
    cdef Packet* packet = &path.server.packet
    cdef const Terms* terms = &walker.regime.mixture.terms[packet.cls]
    cdef bint awaited = False
    walker.work[packet.cls] -= min(packet.size, terms.cut)
    if rare(packet.size > terms.giant_floor) and not packet.flags & RESUMED:
        if not run.own_size:  # a giant counts in its own weight only if its size does
            settle(walker, packet, True)
        weigh_giant(&walker.ratios, &walker.regime.mixture, packet.cls, path.now, packet.size, True)
        awaited = packet.flags & GIANT
        if awaited:
            begin_tilt(walker, <int>terms.giant_law)
    if not run.at_departure:
        settle(walker, packet, True)
    if run.steering.rows and not terms.later:
        walker.cleared = path.now + (0 if run.at_departure else path.server.service)
        steer(walker)
    return awaited


cdef inline Step advance(Walker* walker) noexcept nogil:
    """Go on to a packet that is DUE, or to a departure that leaves the watched classes empty.

    Also stop when an awaited giant has STARTED or is DROPPED, and with NOTHING if the run must.
    """
    cdef Path* path = &walker.path
    cdef Weighing* run = walker.run
    cdef Step happened
    cdef int cls
    while True:
        happened = step(path)
        if happened == DUE:
            return DUE
        if happened == STARTED:
            if on_start(walker):
                return STARTED
        elif happened == DEPARTED:
            cls = path.server.packet.cls
            if rare(run.at_departure):
                settle(walker, &path.server.packet, True)
                if run.steering.rows and not walker.regime.mixture.terms[cls].later:
                    steer(walker)
            if walker.component == NO_COMPONENT and cls == run.tally.target:
                run.tally.counts.delivered += walker.scoring
            walker.present -= walker.regime.mixture.terms[cls].watched
            if walker.present == 0:
                ratios_clear(&walker.ratios)
                return DEPARTED
        elif must_stop(run.watch, 1):
            return NOTHING
        else:
            cls = path.dropped.cls
            walker.present -= walker.regime.mixture.terms[cls].watched
            settle(walker, &path.dropped, False)
            if is_counted_drop(run.tally, path) and walker.open:
                score_ticket(walker, &walker.newest, LOST)
            if path.dropped.flags & GIANT and not walker.scoring:
                return DROPPED

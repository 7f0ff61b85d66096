"""The sections of `tilted`: a main line under the true law, and the excursions launched from it."""

from libc.stdint cimport uint32_t
from libc.string cimport memcpy, memset

from slaq._kernel.alias cimport Alias, alias_build, alias_draw
from slaq._kernel.journal cimport (
    ClassSums, Journal, journal_build, note_arrival, note_elite, note_end, note_group, note_launch,
    note_unseen
)
from slaq._kernel.laws cimport law_draw_between
from slaq._kernel.likelihood cimport (
    MOST_COMPONENTS, Behind, Mixture, Ratios, Terms, Ticket, divisor, fill_ticket,
    leave_out, mixture_build, ratios_clear, ticket_at, total_ratio, weigh_arrival, weigh_giant,
    weigh_later, weigh_time
)
from slaq._kernel.path cimport (
    DEPARTED, DUE, STARTED, Path, Step, admit, change_law, draw_next, draw_size,
    is_empty, path_build, path_copy, path_free, path_start, regenerate, sojourn, step
)
from slaq._kernel.platform cimport allot, borrow, rare
from slaq._kernel.port cimport queue_for
from slaq._kernel.queues cimport GIANT, Packet, Queue, head_of
from slaq._kernel.random cimport Rng, next_bits, uniform
from slaq._kernel.ring cimport Ring, ring_copy, ring_count, ring_free, ring_push
from slaq._kernel.steering cimport Steering, find_regime, steering_build
from slaq._kernel.tally cimport Budget, Tally, close_cycle, close_group, count_arrival, score
from slaq._kernel.traffic cimport Traffic, draw_packet, traffic_build
from slaq._kernel.watch cimport Watch, must_stop, need


cdef enum:
    NO_STRATUM = -1
    TICKETED = 4  # packet flag: `mark` is its ticket


cdef struct Launch:
    int component, cls, stratum  # a stratum makes its first packet a giant


cdef struct Launcher:
    # The launches at the arrivals of one source.
    double rate, credit
    Alias kinds


cdef struct Roulette:
    double weight, bar
    double level  # the highest so far


cdef struct Regime:
    Mixture mixture
    Traffic* laws[MOST_COMPONENTS][2]  # by gate: shut, it leaves only the `later` classes


cdef struct Walker:
    # A path with its weights.
    Path path
    Ratios ratios
    Regime* regime
    int component    # of an excursion
    double cleared   # when the work that the target's queue waits for will be done
    Ring tickets     # of the target's packets that are to score, oldest first
    double present   # packets of the watched classes
    double* work     # waiting, by class
    Roulette gate    # on M: whether the packets still to come are to score
    Roulette life    # once the gate is shut, on D: whether those that wait are to
    bint open        # the gate
    bint scoring     # false while an excursion waits for its giant to start
    bint journaled


cdef struct Tilted:
    Walker line, excursion
    Steering steering
    Regime* regimes
    Traffic* traffics
    int traffic_count
    Launch* launches
    int launch_kinds
    Launcher* launchers  # by source
    double gate_bar, gate_step, life_bar
    bint own_size        # whether a packet's size can change its own delay
    int* peers           # the classes whose `peer` term is set
    int peer_count
    Journal journal
    Tally* tally
    Rng* rng
    Watch* watch


cdef inline int tilted_build(
    Tilted* run, list arena, model, Traffic* truth, spec
) except -1:
    cdef int i, j
    path_build(&run.line.path, arena, model, truth)
    path_build(&run.excursion.path, arena, model, truth)
    run.line.work = <double*>allot(arena, truth.class_count * sizeof(double))
    run.excursion.work = <double*>allot(arena, truth.class_count * sizeof(double))
    run.peers = <int*>allot(arena, truth.class_count * sizeof(int))
    steering_build(&run.steering, arena, spec.steering)
    journal_build(&run.journal, arena, spec)
    run.traffic_count = len(spec.traffics)
    run.traffics = <Traffic*>allot(arena, run.traffic_count * sizeof(Traffic))
    for i, traffic in enumerate(spec.traffics):
        traffic_build(&run.traffics[i], arena, traffic)
    run.regimes = <Regime*>allot(arena, len(spec.terms) * sizeof(Regime))
    for i, terms in enumerate(spec.terms):
        mixture_build(&run.regimes[i].mixture, arena, spec, terms)
        for j, (shut, wide) in enumerate(spec.laws[i]):
            run.regimes[i].laws[j][0] = &run.traffics[<int>shut]
            run.regimes[i].laws[j][1] = &run.traffics[<int>wide]
    run.launch_kinds = len(spec.launches)
    run.launches = <Launch*>allot(arena, run.launch_kinds * sizeof(Launch))
    cdef const double* kinds = borrow(arena, spec.launches)
    for i in range(run.launch_kinds):
        run.launches[i] = Launch(<int>kinds[3 * i], <int>kinds[3 * i + 1], <int>kinds[3 * i + 2])
    run.launchers = <Launcher*>allot(arena, truth.source_count * sizeof(Launcher))
    for i, rates in enumerate(spec.launch_rates):
        run.launchers[i].rate = rates.sum()
        alias_build(&run.launchers[i].kinds, arena, borrow(arena, rates), run.launch_kinds)
    run.peer_count = 0
    for i in range(truth.class_count):
        if run.regimes[0].mixture.terms[i].peer:
            run.peers[run.peer_count] = i
            run.peer_count += 1
    run.gate_bar, run.gate_step, run.life_bar = spec.bars
    run.own_size = spec.own_size
    return 0


cdef inline void tilted_free(Tilted* run) noexcept nogil:
    path_free(&run.line.path)
    path_free(&run.excursion.path)
    ring_free(&run.line.tickets)
    ring_free(&run.excursion.tickets)
    ring_free(&run.journal.entries)


cdef inline void follow_law(Tilted* run, Walker* walker) noexcept nogil:
    change_law(&walker.path, walker.regime.laws[walker.component][walker.open], run.rng)


cdef inline void steer(Tilted* run, Walker* walker) noexcept nogil:
    """Move to the regime that the path's own state calls for, whichever law made the path."""
    cdef Path* path = &walker.path
    cdef Regime* regime = run.regimes + find_regime(
        &run.steering, queue_for(&path.port, run.tally.target), path.now, walker.cleared
    )
    if regime != walker.regime:
        weigh_time(&walker.ratios, &walker.regime.mixture, path.now)
        walker.regime = regime
        if walker != &run.line and walker.scoring:
            follow_law(run, walker)


cdef inline void weighted_arrival(
    Tilted* run, Walker* walker, int cls, double size, int flags, bint opening
) noexcept nogil:
    cdef Path* path = &walker.path
    cdef const Terms* terms = &walker.regime.mixture.terms[cls]
    cdef Ticket* ticket
    cdef uint32_t mark = walker.tickets.tail, entry = 0
    run.tally.counts.packets += 1
    walker.present += terms.watched
    walker.work[cls] += size
    if not walker.open:
        weigh_later(&walker.ratios, &walker.regime.mixture, terms, path.now, size)
    elif terms.watched or not walker.ratios.zero:
        weigh_arrival(&walker.ratios, &walker.regime.mixture, terms, path.now, size)
    if rare(walker.journaled):
        note_arrival(&run.journal, cls, size, opening, path.now)
        entry = run.journal.entries.tail
    if cls == run.tally.target and walker.open:
        ticket = <Ticket*>ring_push(&walker.tickets, sizeof(Ticket))
        need(run.watch, ticket != NULL)
        if ticket != NULL:
            fill_ticket(ticket, &walker.ratios, run.own_size)
            ticket.weight, ticket.level, ticket.entry = walker.gate.weight, walker.gate.level, entry
            flags |= TICKETED
    draw_next(path, run.rng)
    need(run.watch, admit(path, cls, size, mark, flags))
    if run.steering.rows:
        # D leaves out the other arrivals behind a packet, so they must not even prompt a look.
        if terms.later:
            walker.cleared = max(walker.cleared, path.now) + size / path.port.speed
        if terms.later or walker.regime == run.regimes:
            steer(run, walker)


cdef inline void drawn_arrival(Tilted* run, Walker* walker) noexcept nogil:
    cdef int cls
    cdef double size = draw_packet(walker.path.traffic, walker.path.source, run.rng, &cls)
    weighted_arrival(run, walker, cls, size, 0, False)


cdef inline bint find_behind(
    const Walker* walker, int cls, const Ticket* ticket, Behind* behind
) noexcept nogil:
    """Return whether a peer's head came after each start of a ticket's D, and what followed."""
    cdef const Queue* queue = queue_for(&walker.path.port, cls)
    cdef double since = max(ticket.arrival, walker.ratios.last_giant)
    if ring_count(&queue.packets) == 0 or head_of(queue).arrival <= since:
        return False
    behind.packets = ring_count(&queue.packets) - 1
    behind.work = walker.work[cls] - head_of(queue).size
    behind.time = walker.path.now - head_of(queue).arrival
    return True


cdef inline double find_divisor(
    const Tilted* run, const Walker* walker, const Ticket* ticket
) noexcept nogil:
    cdef const Mixture* mixture = &walker.regime.mixture
    cdef double unseen[MOST_COMPONENTS]
    cdef Behind behind
    cdef int i
    for i in range(MOST_COMPONENTS):
        unseen[i] = 0
    for i in range(run.peer_count):
        if find_behind(walker, run.peers[i], ticket, &behind):
            leave_out(unseen, mixture, &mixture.terms[run.peers[i]], &behind)
    return divisor(ticket, &walker.ratios, mixture, walker.path.now, unseen)


cdef inline void note_packet(
    Tilted* run, const Walker* walker, const Ticket* ticket, double mass
) noexcept nogil:
    cdef Journal* journal = &run.journal
    cdef Behind behind
    cdef int i
    if not walker.journaled:
        journal.group += mass
        return
    note_elite(journal, mass, ticket, walker.path.now, walker.life.level)
    if ticket.entry > 0 and not run.own_size:
        note_unseen(
            journal, mass, run.tally.target, ClassSums(0, 0, 1, walker.path.server.packet.size)
        )
    for i in range(run.peer_count):
        if find_behind(walker, run.peers[i], ticket, &behind):
            note_unseen(
                journal, mass, run.peers[i],
                ClassSums(behind.packets, behind.time, behind.packets, behind.work)
            )


cdef inline void settle(Tilted* run, Walker* walker) noexcept nogil:
    """Score the packet that has just started, if it holds a ticket of this path."""
    cdef Path* path = &walker.path
    cdef Packet* packet = &path.server.packet
    if not packet.flags & TICKETED or packet.mark != walker.tickets.head:
        return
    cdef Ticket* ticket = ticket_at(&walker.tickets, packet.mark)
    walker.tickets.head += 1
    cdef double delay = sojourn(path) if run.tally.sojourn else path.server.wait
    if delay <= run.tally.floor or not walker.scoring:
        return
    cdef double weight = walker.life.weight * ticket.weight / find_divisor(run, walker, ticket)
    cdef int band = score(run.tally, delay, weight)
    if rare(run.journal.focus != NULL) and run.journal.focus[band] > 0:
        note_packet(run, walker, ticket, weight * run.journal.focus[band])


cdef inline void start_giant(Tilted* run, Walker* walker) noexcept nogil:
    cdef Path* path = &walker.path
    cdef Packet* packet = &path.server.packet
    weigh_giant(&walker.ratios, &walker.regime.mixture, packet.cls, path.now, packet.size)
    if packet.flags & GIANT:
        follow_law(run, walker)
        begin_scoring(run, walker)


cdef inline void begin_scoring(Tilted* run, Walker* walker) noexcept nogil:
    walker.scoring = True
    walker.journaled = run.journal.focus != NULL
    run.journal.opened = walker.path.now


cdef inline Step advance(Tilted* run, Walker* walker) noexcept nogil:
    """Go on to a packet that is due, or to a departure that leaves the watched classes empty."""
    cdef Path* path = &walker.path
    cdef const Terms* terms
    cdef Step happened
    while True:
        happened = step(path)
        if happened == DUE:
            return DUE
        terms = &walker.regime.mixture.terms[path.server.packet.cls]
        if happened == STARTED:
            walker.work[path.server.packet.cls] -= path.server.packet.size
            if rare(path.server.packet.size > terms.giant_floor):
                # A giant counts in its own weight only if its size does.
                if not run.own_size:
                    settle(run, walker)
                start_giant(run, walker)
            settle(run, walker)
            if run.steering.rows and not terms.later:
                walker.cleared = path.now + path.server.service
                steer(run, walker)
        else:
            walker.present -= terms.watched
            if walker.present == 0:
                ratios_clear(&walker.ratios)
                return DEPARTED


cdef inline bint spin(Roulette* roulette, double level, double rise, Rng* rng) noexcept nogil:
    """At each bar that the level has passed, stop with probability 1/2 or double the weight."""
    roulette.level = max(roulette.level, level)
    while rare(level > roulette.bar):
        if next_bits(rng) & 1:
            return False
        roulette.weight *= 2
        roulette.bar *= rise
    return True


cdef inline bint survives(Tilted* run, Walker* walker, bint look) noexcept nogil:
    """Play roulette with an excursion whose packets can add little any more.

    The packets that wait have a roulette of their own: one of them with a small D would otherwise
    turn into a rare, huge outlier.
    """
    cdef double rise = run.gate_step if walker.gate.bar < run.life_bar else 4
    if walker.open and not spin(
        &walker.gate, total_ratio(&walker.ratios, &walker.regime.mixture), rise, run.rng
    ):
        walker.open = False
        follow_law(run, walker)
    if ring_count(&walker.tickets) == 0:
        return walker.open
    if not look or (walker.open and not walker.journaled):
        return True
    cdef double level = find_divisor(run, walker, ticket_at(&walker.tickets, walker.tickets.head))
    if walker.open:  # a pilot notes the level all the same
        walker.life.level = max(walker.life.level, level)
        return True
    return spin(&walker.life, level, 4, run.rng)


cdef inline void open_excursion(Tilted* run, const Launch* launch) noexcept nogil:
    """Copy the main line at a packet that is due, and put the launch's own in its place."""
    cdef Walker* walker = &run.excursion
    cdef const Ring* tickets = &run.line.tickets
    cdef const double* bounds
    cdef double size
    need(run.watch, path_copy(&walker.path, &run.line.path))
    if must_stop(run.watch, 1 + walker.path.port.waiting // 16):
        return
    walker.ratios = run.line.ratios
    walker.regime = run.line.regime
    walker.cleared = run.line.cleared
    walker.component = launch.component
    walker.present = run.line.present
    memcpy(walker.work, run.line.work, walker.path.traffic.class_count * sizeof(double))
    walker.gate = Roulette(1, run.gate_bar, 1)
    walker.life = Roulette(1, run.life_bar, 1)
    walker.open = True
    if launch.stratum == NO_STRATUM:
        # The D of a packet that is already waiting leaves this launch out, so it must not score.
        walker.tickets.head = walker.tickets.tail = tickets.tail
        follow_law(run, walker)
        begin_scoring(run, walker)
        size = draw_size(&walker.path, run.rng, launch.cls)
        weighted_arrival(run, walker, launch.cls, size, 0, True)
    else:
        need(run.watch, ring_copy(&walker.tickets, tickets, sizeof(Ticket)))
        walker.scoring = walker.journaled = False
        bounds = walker.regime.mixture.bounds + launch.stratum
        size = law_draw_between(
            &walker.path.traffic.sizes[launch.cls], run.rng, bounds[0], bounds[1]
        )
        weighted_arrival(run, walker, launch.cls, size, GIANT, True)


cdef inline void run_excursion(Tilted* run, int kind) noexcept nogil:
    cdef Walker* walker = &run.excursion
    cdef double packets = run.tally.counts.packets
    cdef int arrivals = 0, classes = run.line.path.traffic.class_count
    if run.journal.focus != NULL:
        note_launch(&run.journal, run.launches[kind].component, classes)
    open_excursion(run, &run.launches[kind])
    while not must_stop(run.watch, 1):
        if walker.scoring and not survives(run, walker, arrivals & 7 == 7):
            break
        if advance(run, walker) == DUE:
            drawn_arrival(run, walker)
            arrivals += 1
        elif walker.scoring:
            break
    if run.journal.focus != NULL:
        packets = run.tally.counts.packets - packets
        note_end(&run.journal, &walker.regime.mixture, kind, classes, packets)


cdef inline void run_tilted(Tilted* run, const Budget* budget) noexcept nogil:
    cdef Walker* line = &run.line
    cdef Tally* tally = run.tally
    cdef Launcher* launcher
    cdef int j, source
    for j in range(run.traffic_count):
        run.traffics[j].left = 0
    path_start(&line.path)
    ratios_clear(&line.ratios)
    line.tickets.head = line.tickets.tail
    line.present = line.cleared = 0
    line.regime = run.regimes
    memset(line.work, 0, line.path.traffic.class_count * sizeof(double))
    line.gate = line.life = Roulette(1, 0, 1)
    line.open = True
    line.scoring = line.journaled = False
    for source in range(line.path.traffic.source_count):
        # Evenly spaced launches from a random start: every arrival expects `rate` of them.
        run.launchers[source].credit = uniform(run.rng)

    # The weights run through a warm-up as if it had launches, so that they are steady too.
    cdef double warmup = budget.warmup
    while not must_stop(run.watch, 1):
        if advance(run, line) == DUE:
            if line.path.source == 0:
                line.scoring = warmup <= 0
                warmup -= 1
                if line.scoring and count_arrival(tally, budget):
                    break
            if line.scoring:
                launcher = &run.launchers[line.path.source]
                launcher.credit += launcher.rate
                while launcher.credit >= 1 and not must_stop(run.watch, 0):
                    launcher.credit -= 1
                    run_excursion(run, alias_draw(&launcher.kinds, run.rng))
            drawn_arrival(run, line)
            continue
        close_group(tally)
        if run.journal.focus != NULL:
            note_group(&run.journal)
        if not budget.warmup and is_empty(&line.path):
            if close_cycle(tally, budget):
                break
            regenerate(&line.path)
            line.cleared = 0
    if run.journal.focus != NULL:
        note_group(&run.journal)

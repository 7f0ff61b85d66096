"""The sections of `tilted`: a main line under the true law, and the excursions launched from it."""

from libc.stdint cimport uint32_t

from slaq._kernel.alias cimport Alias, alias_build, alias_draw
from slaq._kernel.journal cimport (
    Journal, journal_build, note_arrival, note_elite, note_end, note_group, note_launch
)
from slaq._kernel.laws cimport law_draw_between
from slaq._kernel.likelihood cimport (
    GIANTS, MOST_COMPONENTS, Mixture, Ratios, Terms, Ticket, divisor, issue_ticket, mixture_build,
    ratios_clear, ticket_at, total_ratio, weigh_arrival, weigh_giant
)
from slaq._kernel.path cimport (
    DEPARTED, DUE, STARTED, Path, Step, admit, change_law, draw_next, draw_size,
    is_empty, path_build, path_copy, path_free, path_start, regenerate, sojourn, step
)
from slaq._kernel.platform cimport allot, borrow, rare
from slaq._kernel.queues cimport GIANT, Packet
from slaq._kernel.random cimport Rng, next_bits, uniform
from slaq._kernel.ring cimport Ring, ring_copy, ring_count, ring_free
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


cdef struct Walker:
    # A path with its weights.
    Path path
    Ratios ratios
    Ring tickets     # of the target's packets that are to score, oldest first
    double present   # packets of the watched classes
    double weight    # from roulette
    double level     # the highest that roulette has seen
    bint scoring     # false while an excursion waits for its giant to start
    bint journaled


cdef struct Tilted:
    Walker line, excursion
    Mixture mixture
    Traffic traffics[MOST_COMPONENTS]
    Launch* launches
    int launch_kinds
    Launcher* launchers  # by source
    double bar           # roulette's first
    bint own_size        # whether a packet's size can change its own delay
    Journal journal
    Tally* tally
    Rng* rng
    Watch* watch


cdef inline int tilted_build(
    Tilted* run, list arena, model, Traffic* truth, spec
) except -1:
    cdef int i
    path_build(&run.line.path, arena, model, truth)
    path_build(&run.excursion.path, arena, model, truth)
    mixture_build(&run.mixture, arena, spec)
    journal_build(&run.journal, arena, spec)
    for i, traffic in enumerate(spec.traffics):
        traffic_build(&run.traffics[i], arena, traffic)
    run.launch_kinds = len(spec.launches)
    run.launches = <Launch*>allot(arena, run.launch_kinds * sizeof(Launch))
    cdef const double* kinds = borrow(arena, spec.launches)
    for i in range(run.launch_kinds):
        run.launches[i] = Launch(<int>kinds[3 * i], <int>kinds[3 * i + 1], <int>kinds[3 * i + 2])
    run.launchers = <Launcher*>allot(arena, truth.source_count * sizeof(Launcher))
    for i, rates in enumerate(spec.launch_rates):
        run.launchers[i].rate = rates.sum()
        alias_build(&run.launchers[i].kinds, arena, borrow(arena, rates), run.launch_kinds)
    run.bar = spec.bar
    run.own_size = spec.own_size
    return 0


cdef inline void tilted_free(Tilted* run) noexcept nogil:
    path_free(&run.line.path)
    path_free(&run.excursion.path)
    ring_free(&run.line.tickets)
    ring_free(&run.excursion.tickets)
    ring_free(&run.journal.entries)


cdef inline void weighted_arrival(
    Tilted* run, Walker* walker, int cls, double size, int flags, bint opening
) noexcept nogil:
    cdef Path* path = &walker.path
    cdef const Terms* terms = &run.mixture.terms[cls]
    cdef uint32_t mark = walker.tickets.tail, entry = 0
    run.tally.counts.packets += 1
    walker.present += terms.watched
    if terms.watched or not walker.ratios.zero:
        weigh_arrival(&walker.ratios, &run.mixture, terms, path.now, size)
    if rare(walker.journaled):
        note_arrival(&run.journal, cls, size, opening)
        entry = run.journal.entries.tail
    if cls == run.tally.target:
        need(run.watch, issue_ticket(&walker.tickets, &walker.ratios, run.own_size, entry))
        flags |= TICKETED
    draw_next(path, run.rng)
    need(run.watch, admit(path, cls, size, mark, flags))


cdef inline void drawn_arrival(Tilted* run, Walker* walker) noexcept nogil:
    cdef int cls
    cdef double size = draw_packet(walker.path.traffic, walker.path.source, run.rng, &cls)
    weighted_arrival(run, walker, cls, size, 0, False)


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
    cdef double weight = walker.weight / divisor(ticket, &walker.ratios, &run.mixture, path.now)
    cdef int band = score(run.tally, delay, weight)
    if rare(run.journal.focus != NULL) and run.journal.focus[band] > 0:
        weight *= run.journal.focus[band]
        if walker.journaled:
            note_elite(
                &run.journal, weight, ticket.entry, packet.arrival, path.now, walker.level,
                run.own_size
            )
        else:
            run.journal.group += weight


cdef inline void start_giant(Tilted* run, Walker* walker) noexcept nogil:
    cdef Path* path = &walker.path
    cdef Packet* packet = &path.server.packet
    weigh_giant(&walker.ratios, &run.mixture, packet.cls, path.now, packet.size)
    if packet.flags & GIANT:
        change_law(path, &run.traffics[<int>GIANTS], run.rng)
        begin_scoring(run, walker)


cdef inline void begin_scoring(Tilted* run, Walker* walker) noexcept nogil:
    walker.scoring = True
    walker.journaled = run.journal.focus != NULL
    note_launch(&run.journal, walker.path.now)


cdef inline Step advance(Tilted* run, Walker* walker) noexcept nogil:
    """Go on to a packet that is due, or to a departure that leaves the watched classes empty."""
    cdef Path* path = &walker.path
    cdef Step happened
    while True:
        happened = step(path)
        if happened == DUE:
            return DUE
        if happened == STARTED:
            if rare(path.server.packet.size > run.mixture.terms[path.server.packet.cls].giant_floor):
                # A giant counts in its own weight only if its size does.
                if not run.own_size:
                    settle(run, walker)
                start_giant(run, walker)
            settle(run, walker)
        else:
            walker.present -= run.mixture.terms[path.server.packet.cls].watched
            if walker.present == 0:
                ratios_clear(&walker.ratios)
                return DEPARTED


cdef inline bint survives(Tilted* run, Walker* walker, double* bar) noexcept nogil:
    """Play roulette with a path whose packets can add little any more."""
    cdef double level = total_ratio(&walker.ratios, &run.mixture)
    if level <= (walker.level if walker.journaled else bar[0]):
        return True
    # A packet with a small D would turn into a rare, huge outlier: wait until it has scored.
    cdef Ticket* oldest
    if ring_count(&walker.tickets):
        oldest = ticket_at(&walker.tickets, walker.tickets.head)
        level = min(level, divisor(oldest, &walker.ratios, &run.mixture, walker.path.now))
    walker.level = max(walker.level, level)
    while level > bar[0]:
        if next_bits(run.rng) & 1:
            return False
        walker.weight *= 2
        bar[0] *= 4
    return True


cdef inline void open_excursion(Tilted* run, const Launch* launch) noexcept nogil:
    """Copy the main line at a packet that is due, and put the launch's own in its place."""
    cdef Walker* walker = &run.excursion
    cdef const Ring* tickets = &run.line.tickets
    cdef double size
    need(run.watch, path_copy(&walker.path, &run.line.path))
    if must_stop(run.watch, 1 + walker.path.port.waiting // 16):
        return
    walker.ratios = run.line.ratios
    walker.present = run.line.present
    walker.weight = walker.level = 1
    if launch.stratum == NO_STRATUM:
        # The D of a packet that is already waiting leaves this launch out, so it must not score.
        walker.tickets.head = walker.tickets.tail = tickets.tail
        walker.path.traffic = &run.traffics[launch.component]
        if walker.path.source != 0:
            change_law(&walker.path, walker.path.traffic, run.rng)
        begin_scoring(run, walker)
        size = draw_size(&walker.path, run.rng, launch.cls)
        weighted_arrival(run, walker, launch.cls, size, 0, True)
    else:
        need(run.watch, ring_copy(&walker.tickets, tickets, sizeof(Ticket)))
        walker.scoring = walker.journaled = False
        size = law_draw_between(
            &walker.path.traffic.sizes[launch.cls], run.rng, run.mixture.bounds[launch.stratum],
            run.mixture.bounds[launch.stratum + 1]
        )
        weighted_arrival(run, walker, launch.cls, size, GIANT, True)


cdef inline void run_excursion(Tilted* run, int kind) noexcept nogil:
    cdef Walker* walker = &run.excursion
    cdef double bar = run.bar, packets = run.tally.counts.packets
    cdef int arrivals = 0
    note_launch(&run.journal, 0)
    open_excursion(run, &run.launches[kind])
    while not must_stop(run.watch, 1):
        if advance(run, walker) == DUE:
            drawn_arrival(run, walker)
            arrivals += 1
            if arrivals & 3 == 0 and walker.scoring and not survives(run, walker, &bar):
                break
        elif walker.scoring:
            break
    if run.journal.focus != NULL:
        note_end(
            &run.journal, &run.mixture, kind, run.launches[kind].component,
            run.line.path.traffic.class_count, run.tally.target,
            run.tally.counts.packets - packets
        )


cdef inline void run_tilted(Tilted* run, const Budget* budget) noexcept nogil:
    cdef Walker* line = &run.line
    cdef Tally* tally = run.tally
    cdef Launcher* launcher
    cdef int j, source
    for j in range(run.mixture.count):
        run.traffics[j].left = 0
    path_start(&line.path)
    ratios_clear(&line.ratios)
    line.tickets.head = line.tickets.tail
    line.present = 0
    line.weight = 1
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
    if run.journal.focus != NULL:
        note_group(&run.journal)

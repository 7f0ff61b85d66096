"""The fast path's sections: a main line under the true law, and excursions launched from it."""

from libc.math cimport INFINITY
from libc.stdint cimport uint32_t
from libc.string cimport memset

from slaq._core cimport alias_build, allot, borrow, path_build, traffic_build
from slaq._kernel.base.alias cimport Alias, alias_draw
from slaq._kernel.base.laws cimport Law, law_draw, law_draw_between
from slaq._kernel.base.platform cimport loop, rare
from slaq._kernel.base.random cimport Rng, next_bits, uniform
from slaq._kernel.base.ring cimport ring_copy, ring_count, ring_free
from slaq._kernel.base.watch cimport must_stop, need
from slaq._kernel.fast_path.chains cimport Chain, chain_build, draw_link
from slaq._kernel.fast_path.journal cimport fold, journal_build, note_end, note_group, note_launch
from slaq._kernel.fast_path.likelihood cimport (
    Ticket, mixture_build, ratios_clear, ticket_at, total_ratio,
)
from slaq._kernel.fast_path.steering cimport steering_build
from slaq._kernel.fast_path.walker cimport (
    NO_COMPONENT, Regime, Roulette, Walker, Weighing, advance, begin_tilt, find_divisor, follow_law,
    let_in, read_size, walker_copy, weigh_packet,
)
from slaq._kernel.port.queues cimport GIANT, Packet, Reader
from slaq._kernel.port.sources cimport path_start, skip_idle_time
from slaq._kernel.port.state cimport DEPARTED, DUE, STARTED, Step, is_empty, path_free
from slaq._kernel.port.traffic cimport Traffic, draw_packet
from slaq._kernel.sums.tally cimport Budget, Tally, close_cycle, close_group, is_for_loss


cdef enum:
    NO_STRATUM = -1
    FIRST_CHAIN = -2  # and the further chains count down from it


cdef struct Launch:
    int component, cls, stratum  # a stratum makes its first packet a giant


cdef struct Tilted:
    Weighing shared
    Walker line, excursion, probe
    Traffic* traffics
    int traffic_count
    Launch* launches
    int launch_kinds
    Alias kinds
    double launch_rate   # for each arrival of the main line
    double gate_bar, gate_step, life_bar
    double probing       # the chance of a probe for each packet of the target; 0 if none is needed
    Rng* rng


cdef inline int walker_build(
    Tilted* run, Walker* walker, list arena, model, Traffic* truth
) except -1:
    path_build(&walker.path, arena, model, truth, run.rng)
    walker.path.port.reader = Reader(read_size, walker)
    walker.run = &run.shared
    walker.work = <double*>allot(arena, truth.class_count * sizeof(double))
    return 0


cdef inline int laws_build(Tilted* run, list arena, spec) except -1:
    cdef int i, j
    run.traffic_count = len(spec.traffics)
    run.traffics = <Traffic*>allot(arena, run.traffic_count * sizeof(Traffic))
    for i, traffic in enumerate(spec.traffics):
        traffic_build(&run.traffics[i], arena, traffic)
    cdef Regime* regimes = <Regime*>allot(arena, len(spec.terms) * sizeof(Regime))
    for i, terms in enumerate(spec.terms):
        mixture_build(&regimes[i].mixture, arena, spec, terms)
        for j, (shut, wide) in enumerate(spec.laws[i]):
            regimes[i].laws[j][0] = &run.traffics[<int>shut]
            regimes[i].laws[j][1] = &run.traffics[<int>wide]
    run.shared.regimes = regimes
    run.shared.peers = <int*>allot(arena, len(spec.terms[0]) * sizeof(int))
    for i in range(len(spec.terms[0])):
        if regimes[0].mixture.terms[i].peer:
            run.shared.peers[run.shared.peer_count] = i
            run.shared.peer_count += 1
    return 0


cdef inline int tilted_build(Tilted* run, list arena, model, Traffic* truth, spec) except -1:
    """Fill in a zeroed run, whose random stream, tally and watch are set."""
    cdef int i
    walker_build(run, &run.line, arena, model, truth)
    walker_build(run, &run.excursion, arena, model, truth)
    walker_build(run, &run.probe, arena, model, truth)
    laws_build(run, arena, spec)
    steering_build(&run.shared.steering, arena, spec.steering)
    run.shared.chain_count = len(spec.chains)
    for i, chain in enumerate(spec.chains):
        chain_build(&run.shared.chains[i], arena, chain)
    journal_build(&run.shared.journal, arena, spec)
    run.launch_kinds = len(spec.launches)
    run.launches = <Launch*>allot(arena, run.launch_kinds * sizeof(Launch))
    cdef const double* kinds = borrow(arena, spec.launches)
    for i in range(run.launch_kinds):
        run.launches[i] = Launch(<int>kinds[3 * i], <int>kinds[3 * i + 1], <int>kinds[3 * i + 2])
    run.launch_rate = spec.launch_rates.sum()
    alias_build(&run.kinds, arena, borrow(arena, spec.launch_rates), run.launch_kinds)
    run.gate_bar, run.gate_step, run.life_bar = spec.bars
    run.probing = spec.probing
    run.shared.own_size = spec.own_size
    run.shared.at_departure = model.port.preemptive
    return 0


cdef inline void walker_free(Walker* walker) noexcept nogil:
    path_free(&walker.path)
    ring_free(&walker.tickets)


cdef inline void tilted_free(Tilted* run) noexcept nogil:
    walker_free(&run.line)
    walker_free(&run.excursion)
    walker_free(&run.probe)
    ring_free(&run.shared.journal.entries)


cdef inline void draw_due(Walker* walker, Packet* packet) noexcept nogil:
    cdef int cls
    packet.size = draw_packet(walker.path.traffic, 0, walker.path.rng, &cls)
    packet.cls = cls
    packet.flags = 0
    weigh_packet(walker, packet, False)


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
        follow_law(walker)
    if ring_count(&walker.tickets) == 0:
        return walker.open
    if not look or (walker.open and not walker.journaled):
        return True
    cdef double level = find_divisor(walker, ticket_at(&walker.tickets, walker.tickets.head), False)
    if walker.open:  # a pilot notes the level all the same
        walker.life.level = max(walker.life.level, level)
        return True
    return spin(&walker.life, level, 4, run.rng)


cdef inline void run_probe(Tilted* run, Packet* due, double chance) noexcept nogil:
    """Settle some packets on a copy of the excursion, in which what comes behind them is true.

    That is needed where later packets can change a delay, as in a shared buffer. The probe takes
    the packet that is `due`, or else all that wait.
    """
    cdef Walker* probe = &run.probe
    cdef Walker* source = &run.excursion
    cdef uint32_t fork = run.shared.journal.entries.tail
    cdef Packet packet
    if not walker_copy(probe, source):
        return
    probe.gate.weight /= chance
    probe.open = False
    follow_law(probe)
    if due == NULL:
        need(run.shared.watch, ring_copy(&probe.tickets, &source.tickets, sizeof(Ticket)))
        source.tickets.head = source.tickets.tail
        follow(run, probe, NULL)
    else:
        packet = due[0]
        follow(run, probe, &packet)
    if probe.journaled:
        fold(&run.shared.journal, &probe.regime.mixture, fork)


cdef inline loop follow(Tilted* run, Walker* walker, Packet* first) noexcept nogil:
    """Run an excursion or a probe to its end, from a packet that is weighed but not let in yet."""
    cdef Packet packet
    cdef int arrivals = 0, target = run.shared.tally.target
    cdef bint wanted, expired = False, due = first != NULL
    cdef bint for_loss = is_for_loss(run.shared.tally)
    cdef double chance = 1  # the first packet of the target is often the one that matters
    cdef Step happened
    if due:
        packet = first[0]
    while not must_stop(run.shared.watch, 1):
        if due:
            # A probe's gate is shut behind its first packet.
            wanted = packet.cls == target and (walker.open or arrivals == 0)
            if rare(run.probing > 0) and wanted and walker.open and walker.scoring:
                if uniform(run.rng) < chance:
                    run_probe(run, &packet, chance)
                wanted, chance = False, run.probing
            let_in(walker, &packet, wanted)
            if rare(expired):
                follow_law(walker)
        arrivals += 1
        if walker.scoring and not for_loss and not survives(run, walker, arrivals & 7 == 0):
            return
        happened = advance(walker)
        due = happened == DUE
        if due:
            # A drop comes in the step after its arrival, and the roulette must not get in between.
            if rare(for_loss) and walker.scoring:
                if walker.path.now > walker.expiry or not survives(run, walker, False):
                    return
            # This packet is still the open law's, for its time was.
            expired = walker.open and walker.path.now > walker.expiry
            walker.open &= not expired
            draw_due(walker, &packet)
        elif happened == STARTED:
            if run.probing > 0 and ring_count(&walker.tickets):
                run_probe(run, NULL, 1)
        elif walker.scoring or happened != DEPARTED:
            return


cdef inline bint run_chain(Tilted* run, const Chain* chain, Packet* packet) noexcept nogil:
    """Go on to a chain's last giant, weighed but not let in; false if the system empties first."""
    cdef Walker* walker = &run.excursion
    cdef int links = 0
    cdef Step happened
    walker.scoring = False
    while not must_stop(run.shared.watch, 1):
        if links and uniform(run.rng) >= chain.chance:
            draw_due(walker, packet)
        else:
            draw_link(chain, &walker.regime.mixture, &walker.path, packet)
            weigh_packet(walker, packet, True)
            links += 1
            if links == chain.length:
                begin_tilt(walker, 0)
                return True
        let_in(walker, packet, False)
        happened = advance(walker)
        while happened == DEPARTED and not is_empty(&walker.path):
            happened = advance(walker)
        if happened != DUE:
            break
    return False


cdef inline void open_excursion(Tilted* run, const Launch* launch, Packet* packet) noexcept nogil:
    cdef Walker* walker = &run.excursion
    cdef const Law* sizes = &walker.path.traffic.sizes[launch.cls]
    cdef const double* bounds = walker.regime.mixture.bounds
    if launch.stratum != NO_STRATUM:
        packet.flags = GIANT
        packet.size = law_draw_between(
            sizes, run.rng, bounds[launch.stratum], bounds[launch.stratum + 1]
        )
    if packet.flags and walker.regime.mixture.terms[launch.cls].giant_floor < INFINITY:
        # The tilt waits for the giant to start. From then on every packet scores.
        need(run.shared.watch, ring_copy(&walker.tickets, &run.line.tickets, sizeof(Ticket)))
        walker.scoring = False
    else:
        # The D of a packet that is already waiting leaves this launch out, so it must not score.
        begin_tilt(walker, launch.component)
        if not packet.flags:
            packet.size = law_draw(&walker.path.traffic.sizes[launch.cls], run.rng)
    weigh_packet(walker, packet, True)


cdef inline loop run_excursion(Tilted* run, int kind) noexcept nogil:
    """Copy the main line at a packet that is due, and put the launch's own in its place."""
    cdef Walker* walker = &run.excursion
    cdef const Launch* launch = &run.launches[kind]
    cdef Weighing* shared = &run.shared
    cdef double packets = shared.tally.counts.packets
    cdef int classes = run.line.path.traffic.class_count
    cdef Packet packet = Packet(0, 0, 0, 0, launch.cls, 0)
    if shared.journal.focus != NULL:
        note_launch(&shared.journal, launch.component, classes)
    if not walker_copy(walker, &run.line):
        return
    walker.gate = Roulette(1, run.gate_bar, 1)
    walker.life = Roulette(1, run.life_bar, 1)
    if launch.stratum > FIRST_CHAIN:
        open_excursion(run, launch, &packet)
        follow(run, walker, &packet)
    elif run_chain(run, &shared.chains[FIRST_CHAIN - launch.stratum], &packet):
        follow(run, walker, &packet)
    if shared.journal.focus != NULL:
        packets = shared.tally.counts.packets - packets
        note_end(&shared.journal, &walker.regime.mixture, kind, classes, packets)


cdef inline void start_line(Tilted* run) noexcept nogil:
    cdef Walker* line = &run.line
    cdef int i
    for i in range(run.traffic_count):
        run.traffics[i].left = 0  # a section owes nothing to the one before it
    path_start(&line.path)
    ratios_clear(&line.ratios)
    line.regime = run.shared.regimes
    line.component = NO_COMPONENT
    line.tickets.head = line.tickets.tail
    line.present = line.cleared = 0
    memset(&line.chains, 0, sizeof(line.chains))
    memset(line.work, 0, line.path.traffic.class_count * sizeof(double))
    line.gate = line.life = Roulette(1, 0, 1)
    line.open = line.scoring = True
    line.journaled = False


cdef inline void end_group(Tilted* run) noexcept nogil:
    close_group(run.shared.tally)
    if run.shared.journal.focus != NULL:
        note_group(&run.shared.journal)


cdef inline loop run_tilted(Tilted* run, const Budget* budget) noexcept nogil:
    """Run a section, which ends with a cycle."""
    cdef Walker* line = &run.line
    cdef Tally* tally = run.shared.tally
    cdef Packet packet
    cdef Step happened
    start_line(run)
    # Evenly spaced launches from a random start: every arrival expects `launch_rate` of them.
    cdef double credit = uniform(run.rng)
    while not must_stop(run.shared.watch, 1):
        happened = advance(line)
        if happened == DUE:
            tally.counts.arrivals += 1
            credit += run.launch_rate
            while credit >= 1 and not must_stop(run.shared.watch, 0):
                credit -= 1
                run_excursion(run, alias_draw(&run.kinds, run.rng))
            draw_due(line, &packet)
            tally.counts.offered += packet.cls == tally.target
            let_in(line, &packet, packet.cls == tally.target)
        elif happened == DEPARTED:
            end_group(run)
            if is_empty(&line.path):
                line.cleared = 0
                memset(&line.chains, 0, sizeof(line.chains))
                if close_cycle(tally, budget):
                    return
                skip_idle_time(&line.path)

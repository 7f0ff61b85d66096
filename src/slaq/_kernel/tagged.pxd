"""The sections of `tilted` on a network: trials on a main line, each with a few tagged packets.

A trial is the time up to an arrival of the target. Each of its excursions draws a schedule, leaves
the main line before the first switch comes on, and follows that one packet to the end of its route.
"""

from libc.math cimport log
from libc.stdint cimport int64_t

from slaq._kernel.branching cimport (
    DELAY_BINS, RATIO_BINS, Branching, Standing, backlog_worth, branching_build, count_branches,
    note_promise
)
from slaq._kernel.ledger cimport (
    CLASS_COLUMNS, FIRST_CLASS, Extra, Ledger, extra_at, hazards_at, integers, ledger_build
)
from slaq._kernel.network cimport (
    Hop, Network, network_free, network_start, plan_block, set_back, take_toil
)
from slaq._kernel.pages cimport clear_pages, close_ledger, next_event, ratio_so_far
from slaq._kernel.platform cimport allot, borrow, loop
from slaq._kernel.queues cimport NONE, Packet
from slaq._kernel.random cimport uniform
from slaq._kernel.ring cimport ring_free
from slaq._kernel.route cimport (
    ARRIVED, NEXT_ARRIVAL, QUEUED, SENT, TURNED_AWAY, UNDER_WAY, Route, Walk, route_build,
    starts_at, walk_copy
)
from slaq._kernel.shares cimport Shares, note_delay, note_drop
from slaq._kernel.tally cimport Budget, Tally, close_cycle, is_for_loss, warmup_of
from slaq._kernel.traffic cimport MODULATED, Phase
from slaq._kernel.walk cimport let_tag_in, run_hop, walk_build
from slaq._kernel.watch cimport must_stop


cdef enum:
    THINNING = 6  # one in so many tags goes on beyond `far`


cdef struct Notes:
    # What a pilot adds up for tuning. That is the mass beyond the levels.
    const double* focus  # by band: the worth of a packet there; NULL outside pilots
    double trial         # the open trial's
    double* totals       # the trials' mass, and its squares
    double* chances      # as the hazards are laid out: where a switch was off,
    double* starts       # and where it came on
    double** giants      # by node: by row and class, and then by class and stratum


cdef struct Tagged:
    Route route
    Walk* walks           # the main line, an excursion, and its branches at each check
    int walk_count
    int forks             # excursions in a trial
    int* fork_at          # by the first switch's row: the slice at which to leave the main line
    int* schedules        # by excursion: each switch's row, and then that slice
    int* schedule         # the open excursion's
    int* states           # by row: its switches; and then as many zeros, for the main line
    Branching branching
    double chunk          # a time in which few packets come
    double deadline       # the tag's delay beyond which tilts are of no use
    double far            # and beyond which it weighs so little that few tags need to go on
    double arrival_rate, target_rate, arrivals  # the last is for one trial, on average
    bint sealed           # whether nothing behind the tag at one node can matter at the next
    Shares shares
    Notes notes


cdef inline int tagged_build(
    Tagged* run, list arena, model, const Network* network, spec
) except -1:
    """Fill in a zeroed run, whose random stream, tally and watch are set."""
    cdef int i
    cdef Ledger* ledger = &run.route.ledger
    ledger_build(ledger, arena, spec)
    route_build(&run.route, arena, spec)
    run.forks, run.fork_at = spec.forks, integers(arena, spec.fork_at)
    run.schedules = <int*>allot(arena, run.forks * (ledger.switches + 1) * sizeof(int))
    run.states = <int*>allot(arena, 2 * (ledger.slices + 1) * sizeof(int))
    branching_build(&run.branching, arena, spec.branching)
    run.chunk, run.deadline, run.far = spec.chunk, spec.deadline, spec.far
    run.sealed = spec.sealed
    run.arrival_rate, run.target_rate = model.arrival_rate, spec.target_rate
    run.arrivals = spec.arrivals
    run.notes.focus = NULL if spec.focus is None else borrow(arena, spec.focus)
    run.notes.giants = <double**>allot(arena, network.hop_count * sizeof(double*))
    run.walks = <Walk*>allot(arena, (2 + run.branching.checks) * sizeof(Walk))
    run.walk_count = 2 + run.branching.checks
    for i in range(run.walk_count):
        walk_build(&run.walks[i], arena, &run.route, model, network)
    return 0


cdef inline void tagged_free(Tagged* run) noexcept nogil:
    cdef int i
    for i in range(run.walk_count):
        network_free(&run.walks[i].network)
    ring_free(&run.route.ledger.extras)


cdef inline Py_ssize_t notes_open(Tagged* run, double* row) noexcept nogil:
    """Lay a pilot's notes out from `row`, unless that is NULL, and return their number."""
    cdef const Ledger* ledger = &run.route.ledger
    cdef Notes* notes = &run.notes
    cdef Py_ssize_t i, checks = run.branching.checks
    cdef Py_ssize_t hazards = 2 * ledger.switches * (ledger.slices + 1), used = 2 + 2 * hazards
    if row != NULL:
        notes.trial, notes.totals, notes.chances = 0, row, row + 2
        notes.starts = notes.chances + hazards
        run.branching.elite = <Standing*>(row + used)
        run.branching.visits = <double*>(run.branching.elite + checks)
    used += checks * (2 + DELAY_BINS * RATIO_BINS)
    for i in range(run.walks.network.hop_count):
        if ledger.accounts[i].strata:
            notes.giants[i] = NULL if row == NULL else row + used
            used += run.walks.network.hops[i].truth.class_count * (
                ledger.rows + ledger.accounts[i].strata
            )
    return used


cdef inline void note_elite(Tagged* run, const Walk* walk, double mass) noexcept nogil:
    cdef const Ledger* ledger = &run.route.ledger
    cdef Notes* notes = &run.notes
    cdef const Extra* extra
    cdef int i, row, cell, cls, classes
    notes.trial += mass
    for i in range(ledger.switches):
        for row in range(min(run.schedule[i], ledger.slices) + 1):
            cell = 2 * (i * (ledger.slices + 1) + row) + (i > 0 and run.schedule[i - 1] <= row)
            notes.chances[cell] += mass
            notes.starts[cell] += mass * (row == run.schedule[i])
    note_promise(&run.branching, mass)
    for i in range(<int>ledger.extras.tail):
        extra = extra_at(ledger, i)
        if extra.stratum != NONE:
            cls = (extra.column - FIRST_CLASS) // CLASS_COLUMNS
            classes = walk.network.hops[extra.hop].truth.class_count
            notes.giants[extra.hop][extra.row * classes + cls] += mass
            notes.giants[extra.hop][
                ledger.rows * classes + cls * ledger.accounts[extra.hop].strata + extra.stratum
            ] += mass


cdef inline loop score_tag(Tagged* run, Walk* walk, double delay, double weight) noexcept nogil:
    cdef Tally* tally = run.route.tally
    cdef int band
    if walk.fate == SENT and (is_for_loss(tally) or delay <= tally.floor):
        return
    weight /= run.forks * ratio_so_far(walk)
    if walk.fate == TURNED_AWAY and not is_for_loss(tally):
        tally.counts.delivered -= weight
        return
    if walk.fate == SENT:
        band = note_delay(&run.shares, tally, walk.delays, delay, weight)
    else:
        band = note_drop(&run.shares, tally, walk.step, weight)
    if run.notes.focus != NULL and run.notes.focus[band] > 0:
        note_elite(run, walk, weight * run.notes.focus[band])


cdef inline void advance(Walk* walk, int first, int last, double until) noexcept nogil:
    cdef int i
    for i in range(first, last + 1):
        run_hop(walk, i, until)


cdef inline bint survives(Tagged* run, Walk* walk, double delay, double* weight) noexcept nogil:
    """Play roulette, once, with a tag whose delay is already this long."""
    if delay <= run.far or walk.thinned:
        return True
    walk.thinned = True
    weight[0] *= <int>THINNING
    return uniform(run.route.rng) * <int>THINNING < 1


cdef inline loop follow(Tagged* run, Walk* walk, double weight) noexcept nogil:
    """Take the tag on until it comes to a node or leaves one, and from there on each branch."""
    cdef Route* route = &run.route
    cdef int i, step = walk.step, last = route.hop_at[step]
    cdef int first = route.hop_at[step - 1] + 1 if step and run.sealed else 0
    cdef double arrival = starts_at(walk, step)[route.ledger.slices], delay = 0
    for i in range(step):
        delay += walk.delays[i]
    while walk.fate < ARRIVED:
        if delay + walk.waited - walk.exempt > run.deadline:
            close_ledger(walk)
        if not walk.closed:
            walk.reached = last + 1
        advance(walk, first, last, arrival + walk.waited)
        if walk.fate == QUEUED:
            if not survives(run, walk, delay + walk.waited - walk.exempt, &weight):
                return
        if walk.fate != ARRIVED:
            walk.waited += run.chunk + walk.waited / 32
        if must_stop(route.watch, 1):
            return
    cdef int check = 2 * step + (walk.fate == SENT), count = 1
    if walk.fate == SENT:
        delay += walk.delays[step]
        if not survives(run, walk, delay, &weight):
            return
    if walk.fate == TURNED_AWAY or check == 2 * route.steps - 1:
        score_tag(run, walk, delay, weight)
        return
    if walk.fate == SENT:
        walk.step, walk.fate, walk.waited = step + 1, UNDER_WAY, 4 * walk.network.tolerance
    else:
        delay += backlog_worth(&walk.network.hops[last], route.posts[last].worths)
        walk.fate = QUEUED
    if run.branching.checks:
        count = count_branches(
            &run.branching, check, delay, log(ratio_so_far(walk)), &weight, route.rng
        )
    cdef int extras = route.ledger.extras.tail
    for i in range(count):
        route.ledger.extras.tail = extras
        if i == count - 1:
            follow(run, walk, weight)
        elif walk_copy(walk + 1, walk):
            follow(run, walk + 1, weight)


cdef inline void reach_slice(Tagged* run, Walk* walk, int row) noexcept nogil:
    """Run the route's first node until a slice is about to begin there."""
    cdef int first = run.route.hop_at[0]
    cdef const Hop* hop = &walk.network.hops[first]
    cdef double until
    walk.gate = row
    while not must_stop(run.route.watch, 1):
        until = walk.starts[row]
        if run.route.count:  # no further than the slices are known
            until = min(until, next_event(hop, run.route.posts[first].target).time)
        advance(walk, 0, first, until)
        if hop.path.now >= walk.starts[row]:
            return


cdef inline double phase_weight(const Tagged* run, const Walk* walk) noexcept nogil:
    """Return how many times likelier than on average an arrival of the target is just now."""
    cdef int first = run.route.hop_at[0]
    cdef const Hop* hop = &walk.network.hops[first]
    cdef int source = hop.truth.source_of[run.route.posts[first].target]
    if hop.truth.sources[source].kind != MODULATED:
        return 1
    cdef const Phase* phase = &hop.truth.sources[source].phases[hop.path.phases[source]]
    return phase.arrival / phase.mean_gap / run.target_rate


cdef inline void run_excursion(Tagged* run) noexcept nogil:
    cdef Route* route = &run.route
    cdef Walk* walk = run.walks + 1
    cdef int row, i, first = route.hop_at[0], slices = route.ledger.slices
    cdef Packet tag = Packet(0, 0, 0, 0, route.posts[first].target, 0)
    if not walk_copy(walk, run.walks):
        return
    for row in range(slices + 1):
        run.states[row] = 0
        for i in range(route.ledger.switches):
            run.states[row] |= (run.schedule[i] <= row) << i
    walk.states, walk.reached, run.branching.branches = run.states, first + 1, 0
    walk.waited, walk.exempt, walk.thinned = 4 * walk.network.tolerance, 0, False
    reach_slice(run, walk, slices)
    walk.gate = NONE
    cdef double weight = phase_weight(run, walk)
    if route.count:
        walk.fate = NEXT_ARRIVAL
    elif weight > 0:
        let_tag_in(walk, first, &tag)
    if weight > 0:
        follow(run, walk, weight)


cdef inline void draw_schedules(Tagged* run) noexcept nogil:
    cdef const Ledger* ledger = &run.route.ledger
    cdef int fork, i, row, first
    cdef int* schedule
    cdef double off, bar
    for fork in range(run.forks):
        schedule, first = run.schedules + fork * (ledger.switches + 1), ledger.slices + 1
        for i in range(ledger.switches):
            row, off, bar = 0, 1, uniform(run.route.rng)
            while row <= ledger.slices:
                off *= 1 - hazards_at(ledger, i, row)[i > 0 and schedule[i - 1] <= row]
                if off <= bar:
                    break
                row += 1
            schedule[i], first = row, min(first, row)
        schedule[ledger.switches] = run.fork_at[first]


cdef inline void run_trial(Tagged* run) noexcept nogil:
    cdef Route* route = &run.route
    cdef Walk* line = run.walks
    cdef const double* now = &line.network.hops[route.hop_at[0]].path.now
    cdef int row, fork, extras, slices = route.ledger.slices, switches = route.ledger.switches
    cdef int first = route.hop_at[0], last = line.network.hop_count - 1
    if now[0] > line.network.horizon:
        set_back(&line.network, now[0])
    clear_pages(line)
    # A random pause, so that the trials keep in step with no periodic source.
    cdef double arrival = now[0] + route.leads[0] * (1 + uniform(route.rng) / 8)
    for row in range((slices + 1) * (route.count == 0)):
        line.starts[row] = arrival - route.leads[row]
    draw_schedules(run)
    for row in range(slices + 1):
        for fork in range(run.forks):
            run.schedule = run.schedules + fork * (switches + 1)
            if run.schedule[switches] == row:
                if line.gate != row:
                    reach_slice(run, line, row)
                    advance(line, first + 1, last, now[0])
                extras = route.ledger.extras.tail
                run_excursion(run)
                route.ledger.extras.tail = extras
    reach_slice(run, line, slices)
    advance(line, first + 1, last, now[0])
    line.gate = NONE


cdef inline void warm_up(Tagged* run, int64_t arrivals) noexcept nogil:
    cdef Walk* line = run.walks
    cdef int last = line.network.hop_count - 1
    cdef double left = arrivals / run.arrival_rate
    network_start(&line.network)
    clear_pages(line)
    line.states = run.states + run.route.ledger.slices + 1
    line.gate, line.position = NONE, run.route.count
    while left > 0 and not must_stop(run.route.watch, last + 1 + take_toil(&line.network)):
        advance(line, 0, last, plan_block(&line.network, &left, line.network.block))


cdef inline void run_tagged(Tagged* run, const Budget* budget) noexcept nogil:
    cdef Route* route = &run.route
    cdef Notes* notes = &run.notes
    cdef int i
    cdef bint fresh = True
    for i in range(route.ledger.traffic_count):
        route.ledger.traffics[i].left = 0
    while not must_stop(route.watch, take_toil(&run.walks.network)):
        if fresh:
            warm_up(run, warmup_of(budget, route.rng))
        fresh = budget.restarts
        run_trial(run)
        route.tally.counts.arrivals += run.arrivals
        route.tally.counts.offered += 1  # its tags together stand for one packet
        route.tally.counts.delivered += 1
        if notes.focus != NULL:
            notes.totals[0] += notes.trial
            notes.totals[1] += notes.trial * notes.trial
            notes.trial = 0
        if close_cycle(route.tally, budget):
            return

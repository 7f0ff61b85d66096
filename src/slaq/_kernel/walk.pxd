"""A network's sample path that keeps a ledger, and may carry a tagged packet along its route."""

from libc.math cimport INFINITY
from libc.stdint cimport int32_t, uint32_t
from libc.string cimport memcpy, memset

from slaq._kernel.alias cimport alias_draw
from slaq._kernel.calendar cimport ARRIVAL, Event, calendar_reorder
from slaq._kernel.laws cimport law_draw, law_draw_between
from slaq._kernel.ledger cimport (
    ARRIVALS, CLASS_COLUMNS, FIRST_CLASS, GAP_TIME, GAPS, SIZES, SPARED, TIME, WORK, Account, Extra,
    Ledger, add_rows, average_ratio, clear_totals, integers, variant_at
)
from slaq._kernel.network cimport (
    Hop, Leg, Network, change_hop_law, draw_next_local, hop_admit, hop_step, is_last, look_upstream,
    network_build, network_copy, relay, take_relayed, take_toil
)
from slaq._kernel.platform cimport allot, borrow, loop, rare
from slaq._kernel.port cimport queue_for, top_tier
from slaq._kernel.queues cimport NONE, TICKETED, UNREAD, Packet, Queue, Reader
from slaq._kernel.random cimport Rng, uniform
from slaq._kernel.ring cimport ring_count, ring_push
from slaq._kernel.state cimport (
    DEPARTED, DROPPED, DUE, NOTHING, RELAYED, STARTED, Server, Step
)
from slaq._kernel.tally cimport SOJOURN, Tally
from slaq._kernel.traffic cimport RENEWAL, Source, draw_packet
from slaq._kernel.watch cimport Watch, must_stop, need


cdef enum Fate:
    UNBORN
    NEXT_ARRIVAL  # of the target is to be the tag
    UNDER_WAY     # to the node at `step`
    QUEUED        # there
    ARRIVED       # there, just now
    SENT          # by that node
    TURNED_AWAY   # there


cdef struct Role:
    # One class at one node.
    double cut
    double lazy         # 1 if a size that is drawn here waits until something reads it
    double first_phase  # its first column among the phases


cdef struct Post:
    # A node's part in the route.
    int step    # the first step of the route that it can affect; it follows that one's slices
    int target  # the target's number at this node, if that is on the route; else NONE
    const Role* roles
    const double* worths  # see `branching`
    uint32_t* marked  # by slice: the end of the target's queue when that began


cdef struct Route:
    # What all the walks of a run share.
    Ledger ledger
    Post* posts           # by node
    int* hop_at           # by step
    int steps
    const double* leads   # by slice, and then 0: how long before the tag it begins at the source
    int count             # if the leads are in arrivals of the target: those in a trial; else 0
    int anchored          # from this slice on, later steps too count back from the tag's arrival,
    const double* anchors  # by these times
    Tally* tally
    Watch* watch
    Rng* rng


cdef struct Page:
    # A node's open row.
    int row          # -1 before the first
    int variant      # NONE outside the rows, under the true law
    int passed       # the slices that have begun at the next step too
    double opened


cdef struct Walk:
    Network network
    Route* route
    Page* pages       # by node
    double** columns  # by node: the open row
    double* starts    # by step and row: when that begins; infinite until it is known
    double* delays    # of the tag, by step
    char* memory      # of the above, but for the network
    size_t size
    const int* states  # by row, up to the tag's: the switches that are on
    int gate          # the row that the source is not to begin yet
    int position      # the target's arrivals in this trial, less one
    int step
    Fate fate
    int reached       # the nodes that the excursion has run while its ledger was open
    bint closed       # whether the tilts are off for good, and the ledger complete
    bint thinned      # whether it has survived roulette for a very long delay
    double waited     # for how long the nodes have been run beyond the tag's arrival


cdef struct Place:
    Walk* walk
    int hop


cdef inline int route_build(Route* route, list arena, spec) except -1:
    cdef int i
    route.steps = len(spec.hop_at)
    route.hop_at = integers(arena, spec.hop_at)
    route.leads, route.count = borrow(arena, spec.leads), spec.arrivals_counted
    route.anchors, route.anchored = borrow(arena, spec.anchors), spec.anchored
    route.posts = <Post*>allot(arena, len(spec.posts) * sizeof(Post))
    for i, (step, target, roles, worths) in enumerate(spec.posts):
        route.posts[i] = Post(
            step, target, <Role*>borrow(arena, roles), borrow(arena, worths),
            <uint32_t*>allot(arena, route.ledger.slices * sizeof(uint32_t))
        )
    return 0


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


cdef inline bint walk_copy(Walk* walk, const Walk* source) noexcept nogil:
    """Take on another's state; false if the run must stop."""
    need(walk.route.watch, network_copy(&walk.network, &source.network))
    memcpy(walk.memory, source.memory, walk.size)
    walk.states, walk.gate, walk.position = source.states, source.gate, source.position
    walk.step, walk.fate, walk.closed = source.step, source.fate, source.closed
    walk.waited, walk.reached, walk.thinned = source.waited, source.reached, source.thinned
    walk.route.tally.counts.packets += walk.network.hop_count
    return not must_stop(walk.route.watch, walk.network.hop_count + take_toil(&walk.network))


cdef inline double* starts_at(const Walk* walk, int step) noexcept nogil:
    return walk.starts + step * (walk.route.ledger.rows + 1)


cdef inline void clear_pages(Walk* walk) noexcept nogil:
    """Begin a trial: no row is open, and it is not known when any will be."""
    cdef int i
    for i in range(walk.network.hop_count):
        walk.pages[i].row, walk.pages[i].variant, walk.pages[i].passed = -1, NONE, 0
    for i in range(walk.route.steps * (walk.route.ledger.rows + 1)):
        walk.starts[i] = INFINITY
    walk.route.ledger.extras.head = walk.route.ledger.extras.tail = 0
    walk.step, walk.fate, walk.closed, walk.position = 0, UNBORN, False, -1


cdef inline void file_row(Walk* walk, int index) noexcept nogil:
    cdef const Page* page = &walk.pages[index]
    cdef const Account* account = &walk.route.ledger.accounts[index]
    if page.row >= 0:
        walk.columns[index][<int>TIME] = walk.network.hops[index].path.now - page.opened
        memcpy(
            account.rows + page.row * account.columns, walk.columns[index],
            account.columns * sizeof(double)
        )


cdef inline double ratio_so_far(Walk* walk) noexcept nogil:
    """Return D. The later nodes' rows end where the main line was left, which is no part of the
    path but depends on the schedule, so they must not count."""
    cdef int i
    cdef Ledger* ledger = &walk.route.ledger
    clear_totals(ledger)
    for i in range(walk.reached):
        if not walk.closed:
            file_row(walk, i)
        add_rows(ledger, i, walk.pages[i].row + 1)
    walk.route.tally.counts.packets += ledger.states * ledger.slices // 24  # as much work as that
    return average_ratio(ledger)


cdef inline void close_ledger(Walk* walk) noexcept nogil:
    """File every open row, and go on under the true law."""
    cdef int i
    cdef Hop* hop
    for i in range(walk.network.hop_count * (not walk.closed)):
        hop = &walk.network.hops[i]
        file_row(walk, i)
        walk.pages[i].variant = NONE
        change_hop_law(hop, hop.truth)
    walk.closed = True


cdef inline void pass_slices(Walk* walk, int index) noexcept nogil:
    """Begin at the next step the slices that this node has reached in its queue.

    A slice moves along the route as an empty packet of the target would, unless it is anchored.
    """
    cdef const Post* post = &walk.route.posts[index]
    cdef const Hop* hop = &walk.network.hops[index]
    cdef const Leg* leg = &hop.legs[post.target]
    cdef const Queue* queue = queue_for(&hop.path.port, post.target)
    cdef Page* page = &walk.pages[index]
    cdef int ahead
    if is_last(leg) or page.passed >= walk.route.anchored:
        page.passed = walk.route.ledger.rows
    elif hop.path.port.waiting and top_tier(&hop.path.port) < queue.tier:
        return
    while page.passed < min(page.row + 1, walk.route.anchored):
        ahead = <int32_t>(post.marked[page.passed] - queue.packets.head)
        if ahead > 0 and ring_count(&queue.packets):
            return
        starts_at(walk, post.step + 1)[page.passed] = (
            hop.path.now + walk.network.wires[leg.wire].lag
        )
        page.passed += 1


cdef inline void anchor_slices(Walk* walk, int index, double arrival) noexcept nogil:
    """Settle the next step's slices, now that it is known when the tag will arrive there."""
    cdef const Route* route = walk.route
    cdef double* starts = starts_at(walk, route.posts[index].step + 1)
    cdef int row
    # No excursion leaves the main line later than this, so it is not in the next node's past.
    cdef double earliest = walk.starts[route.anchored]
    for row in range(route.anchored, route.ledger.slices + 1):
        starts[row] = max(arrival - route.anchors[row], earliest)
    for row in range(route.anchored):
        starts[row] = min(starts[row], starts[route.anchored])
    walk.pages[index].passed = route.ledger.rows


cdef inline loop turn_page(Walk* walk, int index) noexcept nogil:
    cdef const Ledger* ledger = &walk.route.ledger
    cdef const Account* account = &ledger.accounts[index]
    cdef const Post* post = &walk.route.posts[index]
    cdef Hop* hop = &walk.network.hops[index]
    cdef Page* page = &walk.pages[index]
    file_row(walk, index)
    memset(walk.columns[index], 0, account.columns * sizeof(double))
    page.row += 1
    page.opened = hop.path.now
    page.variant = variant_at(ledger, index, page.row, walk.states[min(page.row, ledger.slices)])
    if account.laws[page.variant] != hop.path.traffic:
        change_hop_law(hop, account.laws[page.variant])
    if post.target != NONE and page.row < ledger.slices:
        post.marked[page.row] = queue_for(&hop.path.port, post.target).packets.tail
        if hop.path.idle:
            pass_slices(walk, index)


cdef inline void note_extra(Walk* walk, Extra extra) noexcept nogil:
    cdef Extra* place = <Extra*>ring_push(&walk.route.ledger.extras, sizeof(Extra))
    need(walk.route.watch, place != NULL and walk.route.ledger.extras.tail < 1 << 22)
    if place != NULL:
        place[0] = extra


cdef inline void weigh_giant(Walk* walk, int index, Packet* packet) noexcept nogil:
    """Make a size that was just drawn a giant by chance, and note it if it could be one."""
    cdef const Account* account = &walk.route.ledger.accounts[index]
    cdef const Page* page = &walk.pages[index]
    cdef const Hop* hop = &walk.network.hops[index]
    cdef int stratum = 0, drawn = NONE, cell = page.row * hop.truth.class_count + packet.cls
    cdef double ratio, chance = account.chances[cell]
    if chance == 0:
        return
    walk.columns[index][<int>SPARED] += account.spared[cell]
    if account.coefficients[<int>SPARED * account.variant_count + page.variant]:
        if uniform(walk.route.rng) < chance:
            drawn = alias_draw(&account.giants[packet.cls], walk.route.rng)
            packet.size = law_draw_between(
                &hop.truth.sizes[packet.cls], walk.route.rng, account.bounds[drawn],
                account.bounds[drawn + 1]
            )
    if account.bounds[0] < packet.size <= account.bounds[account.strata]:
        while packet.size > account.bounds[stratum + 1]:
            stratum += 1
        ratio = account.ratios[packet.cls * account.strata + stratum]
        if ratio > 0:
            note_extra(walk, Extra(
                index, page.row, FIRST_CLASS + packet.cls * CLASS_COLUMNS + SIZES, drawn,
                min(packet.size, walk.route.posts[index].roles[packet.cls].cut), 1,
                ratio * chance / (1 - chance)
            ))


cdef inline double* columns_of(const Walk* walk, int index, int cls) noexcept nogil:
    return walk.columns[index] + <int>FIRST_CLASS + cls * <int>CLASS_COLUMNS


cdef inline void enter_size(Walk* walk, int index, Packet* packet) noexcept nogil:
    cdef double* columns = columns_of(walk, index, packet.cls)
    if rare(walk.route.ledger.accounts[index].strata) and walk.pages[index].variant != NONE:
        weigh_giant(walk, index, packet)
    columns[<int>SIZES] += 1
    columns[<int>WORK] += min(packet.size, walk.route.posts[index].roles[packet.cls].cut)


cdef inline void draw_size(Walk* walk, int index, Packet* packet) noexcept nogil:
    packet.size = law_draw(&walk.network.hops[index].path.traffic.sizes[packet.cls], walk.route.rng)


cdef inline void read_size(void* context, Packet* packet) noexcept nogil:
    cdef Place* place = <Place*>context
    draw_size(place.walk, place.hop, packet)
    enter_size(place.walk, place.hop, packet)


cdef inline Event* next_event(const Hop* hop, int cls) noexcept nogil:
    """Return the arrival that a renewal class has in a node's calendar."""
    cdef Event* event = hop.path.calendar.heap
    while event.kind != ARRIVAL or event.index != hop.truth.source_of[cls]:
        event += 1
    return event


cdef inline void enter_gap(Walk* walk, int index, int cls, double gap) noexcept nogil:
    cdef Route* route = walk.route
    cdef Hop* hop = &walk.network.hops[index]
    cdef const Source* source = &hop.truth.sources[hop.path.source]
    cdef double* columns = columns_of(walk, index, cls)
    cdef double part
    cdef int row
    columns[<int>GAPS] += 1
    columns[<int>GAP_TIME] += gap
    if source.caution and walk.pages[index].variant != NONE:
        note_extra(walk, Extra(
            index, walk.pages[index].row, FIRST_CLASS + cls * CLASS_COLUMNS + GAPS, NONE, gap,
            1 - source.caution, source.caution
        ))
    if cls == route.posts[index].target and walk.fate == UNBORN and walk.position < route.count:
        # The slices that begin within this gap, the tag's own just before it ends.
        if gap < 2 * walk.network.tolerance:
            gap = 2 * walk.network.tolerance
            next_event(hop, cls).time = hop.path.now + gap
            calendar_reorder(&hop.path.calendar)
        walk.position += 1
        for row in range(route.ledger.slices + 1):
            part = route.count - route.leads[row] - walk.position
            if 0 < part <= 1:
                walk.starts[row] = hop.path.now + part * (gap - walk.network.tolerance)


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

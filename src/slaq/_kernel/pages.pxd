"""How a walk enters its draws in the ledger, and moves each node from row to row."""

from libc.math cimport INFINITY
from libc.stdint cimport int32_t
from libc.string cimport memcpy, memset

from slaq._kernel.alias cimport alias_draw
from slaq._kernel.calendar cimport ARRIVAL, Event, calendar_reorder
from slaq._kernel.laws cimport law_draw, law_draw_between
from slaq._kernel.ledger cimport (
    CLASS_COLUMNS, FIRST_CLASS, GAPS, GAP_TIME, SIZES, SPARED, TIME, WORK, Account, Extra, Ledger,
    add_rows, average_ratio, clear_totals, variant_at
)
from slaq._kernel.network cimport Hop, Leg, change_hop_law, is_last
from slaq._kernel.platform cimport loop, rare
from slaq._kernel.port cimport queue_for, top_tier
from slaq._kernel.queues cimport NONE, Packet, Queue
from slaq._kernel.random cimport uniform
from slaq._kernel.ring cimport ring_count, ring_push
from slaq._kernel.route cimport UNBORN, Page, Place, Post, Route, Walk, starts_at
from slaq._kernel.traffic cimport Source
from slaq._kernel.watch cimport need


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

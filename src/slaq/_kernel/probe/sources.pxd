"""Draws a source's packets outward from the probe, in its steady state and under a tilt.

Behind the probe a source runs backward in time. Times here are distances from the probe.
"""

from libc.math cimport INFINITY, expm1, log1p
from libc.stdint cimport int32_t, uint32_t

from slaq._core cimport alias_build, allot, borrow, borrow_records, law_build, marked
from slaq._kernel.base.alias cimport Alias, alias_draw
from slaq._kernel.base.clock cimport Beat, Clock, ClockTime, age_at
from slaq._kernel.base.counts cimport FEW_COPIES, binomial, choose, least_uniform, multinomial
from slaq._kernel.base.laws cimport Law, law_draw, law_draw_between
from slaq._kernel.base.random cimport Rng, exponential, uniform
from slaq._kernel.probe.inputs cimport Input, Inputs, append, put_in_order, reserve, reverse
from slaq._kernel.probe.statistics cimport AHEAD, ARRIVALS, BEHIND, Block, Jump, later_stratum


cdef enum Kind:
    MODULATED  # Poisson, at a rate that follows a chain of phases; it may have just one
    PERIODIC
    RENEWAL
    CLOCKED    # periodic, with an offset
    MATES      # the rest of the probe's batch
    PROBE
    RESIZING   # no packets of its own, but new sizes for those that come from another node


cdef enum:
    MOST_PHASES = 32
    MOST_TRIES = 10_000  # of a rejection that only rounding can have made hopeless


cdef struct Tilt:
    # One side of one source in one component: it is tilted from one point to another.
    int32_t near, far
    int32_t sized        # its sizes are tilted only from this point on, which is not before `near`
    int32_t sizes, gaps  # the laws that it draws from there; 0 is the true one
    int32_t read_sizes   # the law of the sizes that are read there, where that goes for `sizes`
    double growth        # of a modulated source's packet rate


cdef struct Source:
    Kind kind
    int leg, copies, batch
    int backlog             # its packets that are there as the window begins
    bint is_own             # it sent the probe, and is seen from that packet
    bint is_censored        # see `censor` in `summing.pxd`
    Block blocks[2]         # by side
    const Tilt* tilts       # by component and side
    Law* sizes
    double cut              # a tilt weighs min(size, cut)
    const double* strata    # the bounds of those of large sizes, and two that are infinite
    int stratum_count
    # By component. MODULATED: each phase's chance at the probe, then by side the factors that it
    # makes each phase likelier by. MATES: the tilt of the probe's place. Several RENEWAL copies:
    # the chances of `draw_renewals`. Else the ends of three ranges of phase, and their chances.
    const double* shapes
    int phases
    const double* rates     # MODULATED, by phase
    const double* moves[2]  # MODULATED, by side: the generator, with 0 on its diagonal
    double period           # for RENEWAL, the typical gap around the probe
    Law* gaps
    double gap_cut          # a tilt weighs min(gap, gap_cut)
    const double* spans     # RENEWAL: the bounds of strata of the gap around the probe,
    Alias span_chances      # and their chances, were each gap as long as its stratum allows
    const double* span_masses  # those chances as they are
    int span_count
    double mean_gap
    Beat beat               # CLOCKED
    double batch_time       # CLOCKED: that its packets of one instant take to send


cdef struct Draw:
    # What all the sources of a stage draw with, and into.
    Rng* rng
    Inputs* packets
    Inputs* spare
    Inputs* pending  # additions to sums ahead, which count only if the probe is still there
    double* sums
    const double* points[2]  # by side; the last is infinite
    double extent[2]         # by side
    int component
    Clock clock              # with a hyperperiod of 0 if no stream has an offset
    ClockTime time           # that it shows at the probe


cdef struct Cursor:
    # How far one side of a source has been drawn.
    int side, cell
    double start, sized, end  # of the tilt


cdef inline Law* laws_build(list arena, samplers) except NULL:
    cdef Law* laws = <Law*>allot(arena, len(samplers) * sizeof(Law))
    cdef int i
    for i, sampler in enumerate(samplers):
        law_build(&laws[i], arena, sampler)
    return laws


cdef inline int source_build(Source* source, list arena, spec) except -1:
    cdef const Tilt* tilts = <Tilt*>borrow_records(
        arena, spec.tilts, sizeof(Tilt), (<Tilt*>marked())[0]
    )
    kinds = ("modulated", "periodic", "renewal", "clocked", "mates", "probe", "resizing")
    source.kind = <Kind><int>kinds.index(spec.kind)
    source.leg, source.copies, source.is_own = spec.leg, spec.copies, spec.is_own
    source.is_censored, source.batch, source.backlog = spec.is_censored, spec.batch, spec.backlog
    source.blocks[BEHIND], source.blocks[AHEAD] = [block._asdict() for block in spec.blocks]
    source.tilts, source.shapes = tilts, borrow(arena, spec.shapes)
    source.sizes, source.cut = laws_build(arena, spec.sizes), spec.cut
    source.strata, source.stratum_count = borrow(arena, spec.strata), len(spec.strata) - 3
    if source.kind == MODULATED:
        source.phases, source.rates = len(spec.process.rates), borrow(arena, spec.process.rates)
        source.moves[BEHIND] = borrow(arena, spec.process.backward)
        source.moves[AHEAD] = borrow(arena, spec.process.forward)
    elif source.kind == PERIODIC or source.kind == RENEWAL:
        source.period = spec.process.period
    elif source.kind == CLOCKED:
        source.beat = Beat(period=spec.process.beat.period, offset=spec.process.beat.offset)
        source.batch_time = spec.process.batch_time
    if source.kind == RENEWAL:
        source.gaps, source.spans = laws_build(arena, spec.gaps), borrow(arena, spec.process.spans)
        source.gap_cut, chances = spec.process.cut, spec.process.span_chances
        source.span_masses, source.span_count = borrow(arena, chances), len(chances)
        source.mean_gap = spec.process.mean
        alias_build(&source.span_chances, arena, source.span_masses, source.span_count)
    return 0


cdef inline const Tilt* tilt_of(const Draw* draw, const Source* source, int side) noexcept nogil:
    return &source.tilts[2 * draw.component + side]


cdef inline Cursor cursor_of(const Draw* draw, const Source* source, int side) noexcept nogil:
    cdef const Tilt* tilt = tilt_of(draw, source, side)
    cdef const double* points = draw.points[side]
    return Cursor(side, 0, points[tilt.near], points[tilt.sized], points[tilt.far])


cdef inline int cell_at(const Draw* draw, Cursor* cursor, double time) noexcept nogil:
    while time >= draw.points[cursor.side][cursor.cell + 1]:
        cursor.cell += 1
    return cursor.cell


cdef inline int row_of(const Block* block, int cell) noexcept nogil:
    """Return the row from which on something in a cell is counted."""
    return block.start + min(cell + 1, block.points) * block.width


cdef inline void note(
    Draw* draw, const Source* source, Cursor* cursor, double time, int column, double amount
) noexcept nogil:
    """Add to a source's sums, from a time on."""
    column += row_of(&source.blocks[cursor.side], cell_at(draw, cursor, time))
    if cursor.side == AHEAD and source.kind != PERIODIC:
        append(draw.pending, time, amount, column, 0)
    else:
        draw.sums[column] += amount


cdef inline void emit_sized(
    Draw* draw, const Source* source, Cursor* cursor, double time, double size
) noexcept nogil:
    append(
        draw.packets, time if cursor.side == AHEAD else -time, size,
        2 * cell_at(draw, cursor, time) + cursor.side, source.leg
    )


cdef inline const Law* size_law(
    const Draw* draw, const Source* source, const Cursor* cursor, double time
) noexcept nogil:
    cdef bint is_tilted = cursor.sized <= time < cursor.end
    return &source.sizes[tilt_of(draw, source, cursor.side).sizes * is_tilted]


cdef inline void emit(
    Draw* draw, const Source* source, Cursor* cursor, double time, int count
) noexcept nogil:
    cdef const Law* law = size_law(draw, source, cursor, time)
    for _ in range(count):
        emit_sized(draw, source, cursor, time, law_draw(law, draw.rng))


cdef inline void draw_poisson(
    Draw* draw, const Source* source, Cursor* cursor, double time, double end, double gap
) noexcept nogil:
    """Add the packets of a time with one rate, cell by cell."""
    cdef Inputs* packets = draw.packets
    cdef Input* item
    cdef Input* last
    cdef Law law
    cdef uint32_t cell
    cdef int leg = source.leg
    cdef double stop, sign = 1 if cursor.side == AHEAD else -1
    time += gap * exponential(draw.rng)
    if source.batch > 1:
        while time < end and not packets.full:
            emit(draw, source, cursor, time, source.batch)
            time += gap * exponential(draw.rng)
        return
    while time < end and reserve(packets, 64):
        cell = 2 * cell_at(draw, cursor, time) + cursor.side
        stop = min(draw.points[cursor.side][cursor.cell + 1], end)
        law = size_law(draw, source, cursor, time)[0]
        item, last = packets.items + packets.count, packets.items + packets.capacity
        while time < stop and item < last:
            item[0] = Input(sign * time, law_draw(&law, draw.rng), cell, leg, 0)
            item += 1
            time += gap * exponential(draw.rng)
        packets.count = item - packets.items


cdef inline void draw_phases(
    Draw* draw, const Source* source, Cursor* cursor, double* counts, double time, double end,
    const double* factors, double growth
) noexcept nogil:
    """Run all the copies of a modulated source as one chain, over a time with one law."""
    cdef int i, j, phases = source.phases
    cdef const double* moves = source.moves[cursor.side]
    cdef double leaving[MOST_PHASES]
    cdef double weights[MOST_PHASES]
    cdef double rate, total, change
    for i in range(phases if time < end else 0):
        leaving[i] = 0
        for j in range(phases):
            leaving[i] += moves[i * phases + j] * (factors[j] / factors[i] if factors else 1)
    while time < end and not (draw.packets.full or draw.pending.full):
        rate = total = 0
        for i in range(phases):
            weights[i] = counts[i] * leaving[i]
            total += weights[i]
            rate += counts[i] * source.rates[i]
        change = time + exponential(draw.rng) / total if total else INFINITY
        if rate:
            draw_poisson(draw, source, cursor, time, min(change, end), 1 / (rate * growth))
        time = change
        if time < end:
            i = choose(draw.rng, weights, phases, total)
            for j in range(phases):
                weights[j] = moves[i * phases + j] * (factors[j] / factors[i] if factors else 1)
            j = choose(draw.rng, weights, phases, leaving[i])
            counts[i] -= 1
            counts[j] += 1
            # The copies in each phase; then what `close_phases` makes their time in it from.
            note(draw, source, cursor, time, ARRIVALS + i, -1)
            note(draw, source, cursor, time, ARRIVALS + j, 1)
            note(draw, source, cursor, time, ARRIVALS + phases + i, time)
            note(draw, source, cursor, time, ARRIVALS + phases + j, -time)


cdef inline bint has_phase_sums(const Source* source, int side) noexcept nogil:
    return source.phases > 1 or side == AHEAD  # behind the probe, one phase lasts a known time


cdef inline void draw_modulated(Draw* draw, const Source* source) noexcept nogil:
    cdef int i, side, phases = source.phases
    cdef const double* shape = source.shapes + 3 * phases * draw.component
    cdef double first[MOST_PHASES]
    cdef double counts[MOST_PHASES]
    cdef Py_ssize_t start = draw.packets.count
    cdef Cursor cursor
    cdef double end
    for i in range(phases):
        first[i] = 0
    if source.copies > FEW_COPIES:
        multinomial(draw.rng, source.copies, shape, phases, first)
    else:
        for _ in range(source.copies):
            first[choose(draw.rng, shape, phases, 1) if phases > 1 else 0] += 1
    for side in range(2):
        for i in range(phases):
            counts[i] = first[i]
            if has_phase_sums(source, side):
                draw.sums[source.blocks[side].start + ARRIVALS + i] = first[i]
        cursor, end = cursor_of(draw, source, side), draw.extent[side]
        draw_phases(draw, source, &cursor, counts, 0, cursor.start, NULL, 1)
        draw_phases(
            draw, source, &cursor, counts, cursor.start, cursor.end, shape + (1 + side) * phases,
            tilt_of(draw, source, side).growth
        )
        draw_phases(draw, source, &cursor, counts, cursor.end, end, NULL, 1)
        if side == BEHIND:
            emit(draw, source, &cursor, end, source.backlog)
            reverse(draw.packets, start)


cdef inline void close_phases(
    const Source* source, double* sums, const double** points
) noexcept nogil:
    """Complete the time that a modulated source's copies have spent in each phase."""
    cdef int side, point, i
    cdef double* row
    cdef double time
    for side in range(2):
        for point in range(source.blocks[side].points * has_phase_sums(source, side)):
            row = sums + source.blocks[side].start + point * source.blocks[side].width + ARRIVALS
            time = min(points[side][point], sums[0] if side == AHEAD else INFINITY)
            for i in range(source.phases):
                row[source.phases + i] += row[i] * time


cdef inline double draw_phase(Draw* draw, const Source* source) noexcept nogil:
    """Return the part of the gap around the probe that lies behind it."""
    cdef const double* shape = source.shapes + 7 * draw.component
    cdef int i = choose(draw.rng, shape + 4, 3, 1)
    return shape[i] + uniform(draw.rng) * (shape[i + 1] - shape[i])


cdef inline double phase_at(const double* shape, double chance) noexcept nogil:
    """Return a quantile of the law that `draw_phase` draws from."""
    cdef int i
    for i in range(3):
        if chance < shape[4 + i]:
            return shape[i] + chance / shape[4 + i] * (shape[i + 1] - shape[i])
        chance -= shape[4 + i]
    return 1


cdef inline void draw_near_phases(Draw* draw, const Source* source) noexcept nogil:
    """Add, in order, the phases of those periodic copies that have a packet within the window.

    They are the least and the greatest of all, which are drawn one by one from either end.
    """
    cdef const double* shape = source.shapes + 7 * draw.component
    cdef int left = source.copies
    cdef double phase, low = 0, part = 0
    while left:
        low, left = least_uniform(draw.rng, low, left), left - 1
        phase = phase_at(shape, low)
        append(draw.packets, phase, 0, 0, 0)
        if phase * source.period >= draw.extent[BEHIND]:
            break
    cdef Py_ssize_t first = draw.packets.count
    while left:
        part, left = least_uniform(draw.rng, part, left), left - 1
        phase = phase_at(shape, 1 - part * (1 - low))
        if (1 - phase) * source.period >= draw.extent[AHEAD]:
            break
        append(draw.packets, phase, 0, 0, 0)
    reverse(draw.packets, first)


cdef inline void draw_periodic(Draw* draw, const Source* source) noexcept nogil:
    cdef Inputs* packets = draw.packets
    cdef Py_ssize_t i, start = packets.count, first, period
    cdef int side
    cdef double time, phase
    cdef Cursor cursor
    # The phases, in order, are kept at the head of the packets until those are all drawn.
    if source.copies > FEW_COPIES:
        draw_near_phases(draw, source)
    else:
        for _ in range(source.copies):
            append(packets, 1 if source.is_own else draw_phase(draw, source), 0, 0, 0)
        put_in_order(packets, start, draw.spare)
    first = packets.count
    for side in range(2):
        cursor, period, time = cursor_of(draw, source, side), 0, 0
        while time < draw.extent[side] and not packets.full:
            for i in range(first - start):
                phase = packets.items[first - 1 - i if side == AHEAD else start + i].time
                if side == AHEAD and not source.is_own:
                    phase = 1 - phase
                time = (period + phase) * source.period
                if time >= draw.extent[side]:
                    break
                note(draw, source, &cursor, time, ARRIVALS, 1)
                emit(draw, source, &cursor, time, source.batch)
            period += 1
        if side == BEHIND:
            reverse(packets, first)
    for i in range(first, packets.count):
        packets.items[i - first + start] = packets.items[i]
    packets.count -= first - start


cdef inline double draw_span(Draw* draw, const Source* source) noexcept nogil:
    """Return the gap around the probe, whose law is biased by its length."""
    cdef const double* bounds
    cdef double gap
    while True:
        bounds = source.spans + alias_draw(&source.span_chances, draw.rng)
        gap = law_draw_between(&source.gaps[0], draw.rng, bounds[0], bounds[1])
        if uniform(draw.rng) * bounds[1] <= gap:
            return gap


cdef inline void draw_gaps(
    Draw* draw, const Source* source, int side, double time, double counted
) noexcept nogil:
    """Add one side of a renewal copy, from its first arrival on.

    The sums count that arrival at a time of its own; then gaps, by where they begin, and their
    lengths.
    """
    cdef Cursor cursor = cursor_of(draw, source, side)
    cdef Py_ssize_t start = draw.packets.count
    cdef int law
    cdef double gap
    draw.sums[row_of(&source.blocks[side], cell_at(draw, &cursor, counted)) + ARRIVALS] += 1
    cursor.cell = 0
    while time < draw.extent[side] and not draw.packets.full:
        if time or not source.is_own:
            emit(draw, source, &cursor, time, source.batch)
        law = tilt_of(draw, source, side).gaps * (cursor.start <= time < cursor.end)
        gap = max(law_draw(&source.gaps[law], draw.rng), 1e-300)
        note(draw, source, &cursor, time, ARRIVALS + 1, 1)
        note(draw, source, &cursor, time, ARRIVALS + 2, min(gap, source.gap_cut))
        time += gap
    if side == BEHIND:
        reverse(draw.packets, start)


cdef inline void draw_renewal(Draw* draw, const Source* source) noexcept nogil:
    """Draw a single copy, whose first arrivals are tilted and counted by its phase."""
    cdef double phase = 0, span = 0
    if not source.is_own:
        phase, span = draw_phase(draw, source), draw_span(draw, source)
    draw_gaps(draw, source, BEHIND, phase * span, phase * source.period)
    draw_gaps(draw, source, AHEAD, (1 - phase) * span, (1 - phase) * source.period)


cdef inline void draw_around(
    Draw* draw, const Source* source, double behind, double ahead
) noexcept nogil:
    draw_gaps(draw, source, BEHIND, behind, behind)
    draw_gaps(draw, source, AHEAD, ahead, ahead)


cdef inline void draw_untilted(Draw* draw, const Source* source, int count) noexcept nogil:
    """Add copies in their steady state; in a short window, only those that have a packet there.

    The gap around the probe and either part of it have the density dx dF(gap) / mean, for x < gap.
    """
    cdef double gap, time, behind = draw.extent[BEHIND], length = behind + draw.extent[AHEAD]
    if length >= source.mean_gap:
        for _ in range(count):
            gap = draw_span(draw, source)
            time = uniform(draw.rng) * gap
            draw_around(draw, source, time, gap - time)
        return
    for _ in range(binomial(draw.rng, count, length / source.mean_gap)):
        time, gap = uniform(draw.rng) * length, law_draw(&source.gaps[0], draw.rng)
        if time < min(gap, behind):
            draw_around(draw, source, time, gap - time)
        elif time < gap:  # the last packet lies beyond the window, and the next within it
            draw_around(draw, source, gap - (time - behind), time - behind)


cdef inline void draw_within(Draw* draw, const Source* source, int side) noexcept nogil:
    """Add a copy, given that it has a packet within the tilt on one side."""
    cdef double time = 0, gap = 0, end = cursor_of(draw, source, side).end
    while time >= min(gap, end):
        if end < source.mean_gap:
            time, gap = uniform(draw.rng) * end, law_draw(&source.gaps[0], draw.rng)
        else:
            gap = draw_span(draw, source)
            time = uniform(draw.rng) * gap
    time = gap - time if side == AHEAD else time
    draw_around(draw, source, time, gap - time)


cdef inline double most_overlap(
    const Source* source, int stratum, double behind, double ahead
) noexcept nogil:
    """Return over how long a time at most a gap can begin, and have an end within each time."""
    return min(source.spans[stratum + 1], behind, ahead, behind + ahead - source.spans[stratum])


cdef inline void draw_within_both(Draw* draw, const Source* source) noexcept nogil:
    """Add a copy, given that it has a packet within the tilt on each side."""
    cdef double behind = cursor_of(draw, source, BEHIND).end
    cdef double ahead = cursor_of(draw, source, AHEAD).end
    cdef double gap, time, mass, total
    cdef const double* bounds
    cdef int i, chosen
    for _ in range(MOST_TRIES):
        total, chosen = 0, -1
        for i in range(source.span_count):
            mass = source.span_masses[i] / source.spans[i + 1]
            mass *= max(most_overlap(source, i, behind, ahead), 0)
            total += mass
            if mass > 0 and uniform(draw.rng) * total < mass:
                chosen = i
        if chosen < 0:
            return
        bounds = source.spans + chosen
        gap = law_draw_between(source.gaps, draw.rng, bounds[0], bounds[1])
        time = max(gap - ahead, 0) + uniform(draw.rng) * most_overlap(source, chosen, behind, ahead)
        if time < min(gap, behind):
            draw_around(draw, source, time, gap - time)
            return


cdef inline void draw_renewals(Draw* draw, const Source* source) noexcept nogil:
    """Draw several copies. A tilt favours those with a packet within it, which makes each copy's
    law a mixture: of the true one, and that given a packet behind, ahead, or both."""
    cdef double counts[4]
    cdef int side
    multinomial(draw.rng, source.copies, source.shapes + 4 * draw.component, 4, counts)
    draw_untilted(draw, source, <int>counts[0])
    for side in range(2):
        for _ in range(<int>counts[1 + side]):
            draw_within(draw, source, side)
    for _ in range(<int>counts[3]):
        draw_within_both(draw, source)


cdef inline void draw_clocked(Draw* draw, const Source* source) noexcept nogil:
    """Those at the probe's own instant count as behind it; `order_instants` places them."""
    cdef double period = source.beat.period * draw.clock.tick
    cdef double age = age_at(&draw.clock, &source.beat, draw.time)
    cdef Py_ssize_t i = source.is_own, start = draw.packets.count
    cdef Cursor cursor = cursor_of(draw, source, BEHIND)
    while age + i * period < draw.extent[BEHIND] and not draw.packets.full:
        emit(draw, source, &cursor, age + i * period, source.batch)
        i += 1
    reverse(draw.packets, start)
    cursor, i = cursor_of(draw, source, AHEAD), 1
    while i * period - age < draw.extent[AHEAD] and not draw.packets.full:
        emit(draw, source, &cursor, i * period - age, source.batch)
        i += 1


cdef inline void draw_mates(Draw* draw, const Source* source) noexcept nogil:
    """Add the rest of the probe's batch. A tilt makes the number after the probe geometric."""
    cdef double zeta = source.shapes[draw.component], place = uniform(draw.rng)
    place = -log1p(place * expm1(-zeta * source.batch)) / zeta if zeta else place * source.batch
    cdef int later = min(<int>place, source.batch - 1)
    cdef Cursor cursor = cursor_of(draw, source, BEHIND)
    emit(draw, source, &cursor, 1e-300, source.batch - 1 - later)  # just enough to sort first
    cursor = cursor_of(draw, source, AHEAD)
    emit(draw, source, &cursor, 0, later)


cdef inline void draw_sizes(Draw* draw, const Source* source, Py_ssize_t first) noexcept nogil:
    """Give new sizes to a leg's packets from `first` on, tilted by when they left their source."""
    cdef Py_ssize_t i
    cdef Input* packet
    cdef const Tilt* tilt
    for i in range(first, draw.packets.count):
        packet = &draw.packets.items[i]
        if packet.leg == source.leg:
            tilt = tilt_of(draw, source, packet.cell & 1)
            packet.size = law_draw(
                &source.sizes[tilt.sizes * (tilt.sized <= <int>(packet.cell >> 1) < tilt.far)],
                draw.rng
            )


cdef inline void draw_source(Draw* draw, const Source* source, Py_ssize_t first) noexcept nogil:
    """Add a source's packets to those of its node, which begin at `first`."""
    if source.kind == MODULATED:
        draw_modulated(draw, source)
    elif source.kind == PERIODIC:
        draw_periodic(draw, source)
    elif source.kind == RENEWAL and source.copies == 1:
        draw_renewal(draw, source)
    elif source.kind == RENEWAL:
        draw_renewals(draw, source)
    elif source.kind == CLOCKED:
        draw_clocked(draw, source)
    elif source.kind == MATES:
        draw_mates(draw, source)
    else:
        if source.kind == PROBE:
            append(draw.packets, 0, 0, 0, source.leg)
        draw_sizes(draw, source, first)


cdef inline void draw_jump(Draw* draw, const Source* source, const Jump* jump) noexcept nogil:
    cdef const double* bounds
    cdef Cursor cursor = Cursor(jump.side, 0, 0, 0, 0)
    for _ in range(jump.copies):
        cursor.cell = 0
        bounds = source.strata + jump.stratum + later_stratum(jump, uniform(draw.rng))
        emit_sized(
            draw, source, &cursor, jump.start + uniform(draw.rng) * (jump.end - jump.start),
            law_draw_between(&source.sizes[0], draw.rng, bounds[0], bounds[1])
        )

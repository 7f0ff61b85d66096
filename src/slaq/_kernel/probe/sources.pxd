"""Draws a source's packets outward from the probe, in its steady state and under a tilt.

Behind the probe a source runs backward in time. Times here are distances from the probe.
"""

from libc.math cimport INFINITY
from libc.stdint cimport int32_t, uint32_t

from slaq._core cimport alias_build, allot, borrow, borrow_records, law_build, marked
from slaq._kernel.base.alias cimport Alias, alias_draw
from slaq._kernel.base.laws cimport Law, law_draw, law_draw_between
from slaq._kernel.base.random cimport Rng, exponential, uniform
from slaq._kernel.probe.inputs cimport Input, Inputs, append, put_in_order, reserve, reverse
from slaq._kernel.probe.statistics cimport AHEAD, ARRIVALS, BEHIND, Block, Jump, later_stratum


cdef enum Kind:
    MODULATED  # Poisson, at a rate that follows a chain of phases; it may have just one
    PERIODIC
    RENEWAL
    PROBE
    RESIZING   # no packets of its own, but new sizes for those that come from another node


cdef enum:
    MOST_PHASES = 32


cdef struct Tilt:
    # One side of one source in one component: it is tilted from one point to another.
    int32_t near, far
    int32_t sized        # its sizes are tilted only from this point on, which is not before `near`
    int32_t sizes, gaps  # the laws that it draws from there; 0 is the true one
    int32_t read_sizes   # the law of the sizes that are read there, where that goes for `sizes`
    double growth        # of a modulated source's packet rate


cdef struct Source:
    Kind kind
    int leg, copies
    bint is_own             # it sent the probe, and is seen from that packet
    bint is_censored        # see `censor` in `summing.pxd`
    Block blocks[2]         # by side
    const Tilt* tilts       # by component and side
    Law* sizes
    double cut              # a tilt weighs min(size, cut)
    const double* strata    # the bounds of those of large sizes, and two that are infinite
    int stratum_count
    # By component. MODULATED: each phase's chance at the probe, then by side the factors that it
    # makes each phase likelier by. Otherwise the ends of three ranges of phase, and their chances.
    const double* shapes
    int phases
    const double* rates     # MODULATED, by phase
    const double* moves[2]  # MODULATED, by side: the generator, with 0 on its diagonal
    double period           # for RENEWAL, the typical gap around the probe
    Law* gaps
    double gap_cut          # a tilt weighs min(gap, gap_cut)
    const double* spans     # RENEWAL: the bounds of strata of the gap around the probe,
    Alias span_chances      # and their chances, were each gap as long as its stratum allows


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
    kinds = ("modulated", "periodic", "renewal", "probe", "resizing")
    source.kind = <Kind><int>kinds.index(spec.kind)
    source.leg, source.copies, source.is_own = spec.leg, spec.copies, spec.is_own
    source.is_censored = spec.is_censored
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
    if source.kind == RENEWAL:
        source.gaps, source.spans = laws_build(arena, spec.gaps), borrow(arena, spec.process.spans)
        source.gap_cut, chances = spec.process.cut, spec.process.span_chances
        alias_build(&source.span_chances, arena, borrow(arena, chances), len(chances))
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


cdef inline void emit(Draw* draw, const Source* source, Cursor* cursor, double time) noexcept nogil:
    cdef double size = law_draw(size_law(draw, source, cursor, time), draw.rng)
    emit_sized(draw, source, cursor, time, size)


cdef inline int choose(Rng* rng, const double* weights, int count, double total) noexcept nogil:
    cdef int i, chosen = 0
    cdef double left = uniform(rng) * total
    for i in range(count):
        if weights[i] > 0:
            chosen = i
            left -= weights[i]
            if left < 0:
                break
    return chosen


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


cdef inline void draw_periodic(Draw* draw, const Source* source) noexcept nogil:
    cdef Inputs* packets = draw.packets
    cdef Py_ssize_t i, start = packets.count, first, period
    cdef int side
    cdef double time, phase
    cdef Cursor cursor
    # The phases, in order, are kept at the head of the packets until those are all drawn.
    for _ in range(source.copies):
        append(packets, 1 if source.is_own else draw_phase(draw, source), 0, 0, 0)
    put_in_order(packets, start, draw.spare)
    first = packets.count
    for side in range(2):
        cursor, period, time = cursor_of(draw, source, side), 0, 0
        while time < draw.extent[side] and not packets.full:
            for i in range(source.copies):
                phase = packets.items[first - 1 - i if side == AHEAD else start + i].time
                if side == AHEAD and not source.is_own:
                    phase = 1 - phase
                time = (period + phase) * source.period
                if time >= draw.extent[side]:
                    break
                note(draw, source, &cursor, time, ARRIVALS, 1)
                emit(draw, source, &cursor, time)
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


cdef inline void draw_renewal(Draw* draw, const Source* source) noexcept nogil:
    """The sums count first packets by their phase; then gaps, by where they begin, and their
    lengths."""
    cdef int side, law
    cdef Py_ssize_t start
    cdef double time, gap, phase = 0, span = 0
    cdef Cursor cursor
    for _ in range(source.copies):
        start = draw.packets.count
        if not source.is_own:
            phase, span = draw_phase(draw, source), draw_span(draw, source)
        for side in range(2):
            cursor = cursor_of(draw, source, side)
            phase = 1 - phase if side == AHEAD else phase
            law = cell_at(draw, &cursor, phase * source.period)
            draw.sums[row_of(&source.blocks[side], law) + ARRIVALS] += 1
            cursor.cell, time = 0, phase * span
            while time < draw.extent[side] and not draw.packets.full:
                if time or not source.is_own:
                    emit(draw, source, &cursor, time)
                law = tilt_of(draw, source, side).gaps * (cursor.start <= time < cursor.end)
                gap = max(law_draw(&source.gaps[law], draw.rng), 1e-300)
                note(draw, source, &cursor, time, ARRIVALS + 1, 1)
                note(draw, source, &cursor, time, ARRIVALS + 2, min(gap, source.gap_cut))
                time += gap
            if side == BEHIND:
                reverse(draw.packets, start)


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
    elif source.kind == RENEWAL:
        draw_renewal(draw, source)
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

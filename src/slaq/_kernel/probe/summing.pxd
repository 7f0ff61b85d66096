"""Adds up those of a stage's inputs that the replay has depended on, for the likelihood ratios."""

from libc.math cimport exp

from slaq._kernel.base.laws cimport law_draw
from slaq._kernel.base.platform cimport loop, rare
from slaq._kernel.port.queues cimport NONE
from slaq._kernel.probe.inputs cimport Input, may_have_row
from slaq._kernel.probe.replay cimport Replay, Unfinished
from slaq._kernel.probe.sources cimport MODULATED, Source, Tilt, close_phases, tilt_of
from slaq._kernel.probe.stage cimport Stage, Window
from slaq._kernel.probe.statistics cimport BEHIND, PACKETS, Block


cdef inline void count_stratum(double* counts, const Source* source, double size) noexcept nogil:
    """The first count is that of all sizes."""
    cdef const double* bounds = source.strata
    # How many bounds it has passed; for the first few without a branch.
    cdef int passed = (size > bounds[0]) + (size > bounds[1]) + (size > bounds[2])
    while rare(size > bounds[passed]):
        passed += 1
    passed *= passed <= source.stratum_count
    counts[passed] += passed > 0
    counts[0] += 1


cdef inline double* reading_row(
    double* sums, const Source* source, const Input* packet
) noexcept nogil:
    """Return the row of the time at which a packet's size was read, if it has one."""
    cdef const Block* block = &source.blocks[BEHIND]
    if block.reads and 0 < packet.read < block.points and packet.cell & 1 == BEHIND:
        return sums + block.start + packet.read * block.width
    return NULL


cdef inline double* arrival_row(
    double* sums, const Source* source, const Input* packet, double end
) noexcept nogil:
    """Return the row of a packet's arrival, if it has one."""
    cdef const Block* block = &source.blocks[packet.cell & 1]
    cdef int point = packet.cell // 2 + 1
    if point < block.points and packet.time <= end:
        return sums + block.start + point * block.width
    return NULL


cdef inline void add_size(double* pair, double count, double size) noexcept nogil:
    pair[0] += count
    pair[1] += size


cdef inline const Source* censored_source(const Window* window, const Input* packet) noexcept nogil:
    cdef int index = window.legs[packet.leg].source
    return &window.sources[index] if index != NONE and window.sources[index].is_censored else NULL


cdef inline void expect_strata(double* counts, const Source* source, double served) noexcept nogil:
    """Count an exponential size by its chance to be in each stratum, given the part served."""
    cdef double above, beyond = 1
    cdef int i
    for i in range(source.stratum_count + 1):
        above, beyond = beyond, exp(min(served - source.strata[i], 0) / source.sizes[0].scale)
        counts[i] += (above - beyond) * (i > 0)


cdef inline void censor(
    Window* window, const Unfinished* item, bint is_longest, double end
) noexcept nogil:
    """Leave the rest of an exponential size out of the sums, for it has had no effect.

    A tilt then has the ratio of the part that was served. A jump's ratio is linear in the chances
    of one size only, so that goes for the longest served; for the others, a tilt ends with the
    replay and the rest follows the true law.
    """
    cdef Input* packet = item.packet
    cdef const Source* source = censored_source(window, packet)
    cdef const Tilt* tilt = tilt_of(&window.draw, source, packet.cell & 1)
    cdef const Block* block = &source.blocks[BEHIND]
    cdef int cell = packet.read - 1 if tilt.read_sizes else packet.cell // 2
    if is_longest:
        packet.size = 0
    elif (tilt.sizes or tilt.read_sizes) and tilt.sized <= cell < tilt.far:
        packet.size = item.served + law_draw(&source.sizes[0], window.draw.rng)
    cdef double* row = reading_row(window.sums, source, packet)
    if row != NULL:
        add_size(row + block.reads, -1, item.served - packet.size)
        if is_longest and block.read_strata:
            expect_strata(row + block.read_strata, source, item.served)
    block = &source.blocks[packet.cell & 1]
    row = arrival_row(window.sums, source, packet, end)
    if row != NULL:
        add_size(row + block.sizes, -1, item.served - packet.size)
        if is_longest and block.strata:
            expect_strata(row + block.strata, source, item.served)


cdef inline void censor_all(Window* window, const Replay* replay, double end) noexcept nogil:
    cdef const Unfinished* longest = NULL
    cdef const Unfinished* item
    cdef int i
    for i in range(replay.unfinished_count):
        item = &replay.unfinished[i]
        if censored_source(window, item.packet) != NULL:
            if longest == NULL or longest.served < item.served:
                longest = item
    for i in range(replay.unfinished_count):
        item = &replay.unfinished[i]
        if censored_source(window, item.packet) != NULL:
            censor(window, item, item == longest, end)


cdef inline void add_packet(
    double* sums, const Source* source, const Input* packet, double end
) noexcept nogil:
    cdef const Block* block = &source.blocks[BEHIND]
    cdef double* row = reading_row(sums, source, packet)
    if row != NULL:
        add_size(row + block.reads, 1, min(packet.size, source.cut))
        if block.read_strata:
            count_stratum(row + block.read_strata, source, packet.size)
    block = &source.blocks[packet.cell & 1]
    row = arrival_row(sums, source, packet, end)
    if row != NULL:
        row[PACKETS] += 1
        if block.sizes and packet.read:
            add_size(row + block.sizes, 1, min(packet.size, source.cut))
            if block.strata:
                count_stratum(row + block.strata, source, packet.size)


cdef inline loop add_up(Window* window, const Stage* stage, const Replay* replay) noexcept nogil:
    """Complete a stage's sums, from its inputs up to the time at which its last replay ended."""
    cdef Py_ssize_t i
    cdef int index, side
    cdef double end = max(replay.ended, 0) + window.tolerance
    cdef const Input* packet
    cdef const Source* source
    cdef const Block* block
    cdef int first_source = window.nodes[stage.first_node].first_source
    cdef int last_source = window.nodes[stage.last_node - 1].last_source
    window.sums[0] = min(end, 1e30)
    for i in range(window.pending.count):
        if window.pending.items[i].time <= end:
            window.sums[window.pending.items[i].cell] += window.pending.items[i].size
    censor_all(window, replay, end)
    for i in range(window.packets.count):
        packet = &window.packets.items[i]
        if not may_have_row(packet, stage.rows) and packet.read >= stage.reading_rows:
            continue
        index = window.legs[packet.leg].source
        if index != NONE:
            add_packet(window.sums, &window.sources[index], packet, end)
    for index in range(first_source, last_source):
        source = &window.sources[index]
        for side in range(2):
            block = &source.blocks[side]
            for i in range(block.width):
                accumulate(window.sums + block.start + i, block.points, block.width)
        if source.kind == MODULATED:
            close_phases(source, window.sums, window.draw.points)


cdef inline void accumulate(double* column, int count, int stride) noexcept nogil:
    cdef double total = 0
    cdef int i
    for i in range(count):
        total += column[i * stride]
        column[i * stride] = total

"""A particle filter along a route. A particle is one probe, with the traffic that goes with it.

A stage is a node of the route, with the nodes beside the route that first feed it there. A particle
draws the stage's sources from one component of a mixture, and replays its nodes. The first
components of a stage are spanning ones, which go on from the stage before, as likely as the
particle's inputs so far make them. The others are local.
"""

from libc.math cimport INFINITY, exp
from libc.stdint cimport int32_t
from libc.string cimport memcpy, memset

from slaq._kernel.alias cimport Alias, alias_build, alias_draw
from slaq._kernel.path cimport path_build
from slaq._kernel.platform cimport allot, borrow, loop, rare
from slaq._kernel.probe.inputs cimport Input, Inputs, append, inputs_free, put_in_order, reserve
from slaq._kernel.probe.replay cimport (
    ONE_QUEUE, ONE_SERVER, Engine, Leg, Replay, engine_for, replay_port, replay_queue, replay_server
)
from slaq._kernel.probe.sources cimport (
    MODULATED, Draw, Source, choose, close_phases, draw_jump, draw_source, row_of, source_build
)
from slaq._kernel.probe.statistics cimport (
    AHEAD, BEHIND, PACKETS, Block, Jump, Ratios, ratio, ratios_build
)
from slaq._kernel.queues cimport NONE
from slaq._kernel.random cimport Rng, uniform
from slaq._kernel.shares cimport Shares, note_delay, note_drop
from slaq._kernel.state cimport Path, path_free
from slaq._kernel.tally cimport LOST, SOJOURN, Tally, close_group, is_for_loss, score
from slaq._kernel.traffic cimport Traffic
from slaq._kernel.watch cimport Watch, must_stop, need


cdef enum:
    # The packets that a particle carries are summed by group, and by how long they precede it.
    GROUPS = 2
    LEADS = 6


cdef struct Node:
    Path path
    int first_source, last_source  # the range of those that draw here
    int probe, target              # the probe's leg and class; NONE off the route
    bint is_lazy
    Engine engine


cdef struct Stage:
    int first_node, last_node  # their range; the route's own is the last
    double extent[2]           # by side: how far from the probe the sources are drawn
    double jitter              # the most by which a particle's window begins later than that
    bint ends_early, ends_at_once  # see `Replay`
    # Where a loss is counted without a probe: over how long a time up to 0, and the part of the
    # loss that one drop then stands for.
    double counted_time, drop_share
    int width                  # of its sums
    Ratios ratios
    int spanning, going_on     # components that reach this stage, and the next
    # The shares of the local components, for each of some equal ranges of the delay so far.
    const double* shares
    Alias* choices
    int ranges
    double range_width
    double pace_ahead          # the time that the later nodes take for a unit of the probe's size
    const double* leads        # the ends of those ranges of time
    const double* slopes       # by group and range: the later delay that a unit there foretells
    # The log of the importance function, at equal steps of the delay so far; without one there is
    # no resampling.
    const double* importance
    int importance_count
    double importance_step


cdef struct Particle:
    double weight
    double delay, fill  # so far; where drops are counted, the delay is the loss
    double size         # the probe's
    double foretold     # the later delay that it carries packets for
    double arrival      # of the probe at the next stage
    double scale        # of `odds`
    Py_ssize_t first, count  # its packets that have nodes ahead of them
    int family          # its ancestor at the first stage
    int parent          # its place at the stage before
    int dropped_at      # a stage, or NONE


cdef struct Population:
    Particle* particles
    double* delays  # by particle and stage
    double* odds    # by particle: of each spanning component, and then of all the local ones
    Inputs packets


cdef struct Record:
    # What a pilot keeps of a particle at a stage; its sums follow, as floats.
    double parent
    double ratio   # of the mixture that it was drawn from; 0 if it had been dropped before
    double local   # the chance that it had of a local component
    double gain    # in its delay so far
    double stay    # at the route's node
    double value, weight  # so far
    double carried[GROUPS * LEADS]


cdef struct Filter:
    Node* nodes
    Stage* stages
    Source* sources
    const Leg* legs
    int node_count, stage_count, spanning
    const double* first_odds
    double tolerance
    Population old, new
    int* parents
    double* sums
    Inputs packets, spare, pending, sent, starts
    Draw draw
    Rng* rng
    Tally* tally
    Shares shares
    Watch* watch
    double* records  # of a pilot; else NULL


cdef inline int stage_build(Stage* stage, list arena, spec) except -1:
    stage.first_node, stage.last_node = spec.nodes
    stage.extent[BEHIND], stage.extent[AHEAD] = spec.extents
    stage.jitter = spec.jitter
    stage.ends_early, stage.ends_at_once = spec.ends_early, spec.ends_at_once
    stage.counted_time, stage.drop_share = spec.counted_time, spec.drop_share
    stage.width, stage.pace_ahead = spec.width, spec.pace_ahead
    ratios_build(&stage.ratios, arena, spec.ratios)
    cdef int i, count = spec.shares.shape[1]
    stage.spanning, stage.going_on = stage.ratios.count - count, spec.going_on
    stage.shares, stage.ranges = borrow(arena, spec.shares), len(spec.shares)
    stage.choices, stage.range_width = <Alias*>allot(arena, stage.ranges * sizeof(Alias)), spec.range_width
    for i in range(stage.ranges):
        alias_build(&stage.choices[i], arena, stage.shares + i * count, count)
    stage.importance, stage.importance_count = borrow(arena, spec.importance), len(spec.importance)
    stage.leads, stage.slopes = borrow(arena, spec.leads), borrow(arena, spec.slopes)
    stage.importance_step = spec.importance_step
    return 0


cdef inline int filter_build(Filter* run, list arena, spec, int size) except -1:
    """Fill in a zeroed filter, for populations up to a size."""
    cdef const Leg[::1] legs = spec.legs
    cdef Traffic* no_traffic = <Traffic*>allot(arena, sizeof(Traffic))
    cdef Population* population
    cdef Node* node
    cdef int i
    run.legs, run.tolerance = &legs[0], spec.tolerance
    run.nodes = <Node*>allot(arena, len(spec.nodes) * sizeof(Node))
    run.stages = <Stage*>allot(arena, len(spec.stages) * sizeof(Stage))
    run.sources = <Source*>allot(arena, len(spec.sources) * sizeof(Source))
    run.node_count, run.stage_count = len(spec.nodes), len(spec.stages)
    for i, item in enumerate(spec.nodes):
        node = &run.nodes[i]
        path_build(&node.path, arena, item.model, no_traffic, run.rng)
        node.first_source, node.last_source = item.sources
        node.probe, node.target, node.is_lazy = item.probe, item.target, item.is_lazy
        node.engine = engine_for(&node.path)
    for i, item in enumerate(spec.stages):
        stage_build(&run.stages[i], arena, item)
    for i, item in enumerate(spec.sources):
        source_build(&run.sources[i], arena, item)
    run.first_odds, run.spanning = borrow(arena, spec.odds), len(spec.odds) - 1
    for i in range(2):
        population = &run.new if i else &run.old
        population.particles = <Particle*>allot(arena, size * sizeof(Particle))
        population.delays = <double*>allot(arena, size * run.stage_count * sizeof(double))
        population.odds = <double*>allot(arena, size * len(spec.odds) * sizeof(double))
        run.draw.points[i] = borrow(arena, spec.points[i])
    run.parents = <int*>allot(arena, size * sizeof(int))
    run.sums = <double*>allot(arena, max([item.width for item in spec.stages]) * sizeof(double))
    run.draw.rng, run.draw.sums = run.rng, run.sums
    run.draw.packets, run.draw.spare, run.draw.pending = &run.packets, &run.spare, &run.pending
    run.shares.steps, run.shares.total_propagation = spec.steps, spec.propagation
    return 0


cdef inline void filter_free(Filter* run) noexcept nogil:
    cdef int i
    for i in range(run.node_count):
        path_free(&run.nodes[i].path)
    inputs_free(&run.old.packets)
    inputs_free(&run.new.packets)
    inputs_free(&run.packets)
    inputs_free(&run.spare)
    inputs_free(&run.pending)
    inputs_free(&run.sent)
    inputs_free(&run.starts)


cdef inline Py_ssize_t record_width(const Stage* stage) noexcept nogil:
    return sizeof(Record) // sizeof(double) + (stage.width + 1) // 2


cdef inline loop draw_node(Filter* run, const Stage* stage, int index) noexcept nogil:
    """Add a node's inputs to the stage's: those that were sent to it, and its own sources'."""
    cdef const Node* node = &run.nodes[index]
    cdef const Jump* jump = &stage.ratios.jumps[run.draw.component]
    cdef Py_ssize_t i, kept = 0, first = run.packets.count
    cdef Input* packet
    for i in range(run.sent.count):
        packet = &run.sent.items[i]
        if run.legs[packet.leg].node != index:
            run.sent.items[kept] = packet[0]
            kept += 1
        elif -run.draw.extent[BEHIND] <= packet.time <= (0 if stage.counted_time else INFINITY):
            append(&run.packets, packet.time, packet.size, packet.cell, packet.leg)
    run.sent.count = kept
    for i in range(node.first_source, node.last_source):
        draw_source(&run.draw, &run.sources[i], first)
        if jump.source == i:
            draw_jump(&run.draw, &run.sources[i], jump, first)
    put_in_order(&run.packets, first, &run.spare)


cdef inline void replay_nodes(Filter* run, const Stage* stage, Replay* replay) noexcept nogil:
    cdef int index
    cdef Py_ssize_t first
    cdef Node* node
    for index in range(stage.first_node, stage.last_node):
        node, first = &run.nodes[index], run.packets.count
        draw_node(run, stage, index)
        memset(replay, 0, sizeof(Replay))
        replay.legs, replay.sent, replay.tolerance = run.legs, &run.sent, run.tolerance
        replay.packets, replay.count = run.packets.items + first, run.packets.count - first
        replay.probe, replay.target, replay.is_lazy = node.probe, node.target, node.is_lazy
        replay.ends_early, replay.ends_at_once = stage.ends_early, stage.ends_at_once
        replay.ends_at_once &= node.probe != NONE
        replay.ended = replay.counts_from = replay.until = INFINITY
        if stage.counted_time:
            replay.counts_from, replay.until = -stage.counted_time, 0
        if replay.count == 0 or not reserve(&run.starts, replay.count // 3 + 1):
            continue
        replay.starts = <double*>run.starts.items
        if node.engine == ONE_QUEUE:
            replay_queue(replay, &node.path)
        elif node.engine == ONE_SERVER:
            replay_server(replay, &node.path)
        else:
            replay_port(replay, &node.path)
        need(run.watch, not node.path.full)


cdef inline loop add_up(Filter* run, const Stage* stage, double end) noexcept nogil:
    """Complete a stage's sums, from its inputs up to a time."""
    cdef Py_ssize_t i
    cdef int index, side, passed
    cdef const double* bounds
    cdef const Input* packet
    cdef const Source* source
    cdef const Block* block
    cdef double* row
    run.sums[0] = min(end, 1e30)
    for i in range(run.pending.count):
        if run.pending.items[i].time <= end:
            run.sums[run.pending.items[i].cell] += run.pending.items[i].size
    for i in range(run.packets.count):
        packet = &run.packets.items[i]
        index = run.legs[packet.leg].source
        if index == NONE or packet.time > end:
            continue
        source = &run.sources[index]
        block = &source.blocks[packet.cell & 1]
        row = run.sums + row_of(block, packet.cell >> 1)
        row[PACKETS] += 1
        if block.sizes:
            row[block.sizes] += packet.read
            row[block.sizes + 1] += packet.read * min(packet.size, source.cut)
        if block.strata:
            # How many bounds it has passed; for the first few without a branch.
            bounds = source.strata
            passed = (packet.size > bounds[0]) + (packet.size > bounds[1]) + (packet.size > bounds[2])
            while rare(packet.size > bounds[passed]):
                passed += 1
            passed *= passed <= source.stratum_count
            row[block.strata + passed - 1] += packet.read * (passed > 0)
    for index in range(
        run.nodes[stage.first_node].first_source, run.nodes[stage.last_node - 1].last_source
    ):
        source = &run.sources[index]
        for side in range(2):
            block = &source.blocks[side]
            row = run.sums + block.start
            for i in range(block.width, block.points * block.width):
                row[i] += row[i - block.width]
        if source.kind == MODULATED:
            close_phases(source, run.sums, run.draw.points)


cdef inline double weigh(Filter* run, const Stage* stage, double* odds, int row) noexcept nogil:
    """Return the ratio of the mixture that these odds make, and bring them up to date."""
    cdef int k
    cdef double total = 0, local = 0
    cdef const double* shares = stage.shares + row * (stage.ratios.count - stage.spanning)
    for k in range(stage.spanning, stage.ratios.count):
        local += shares[k - stage.spanning] * ratio(&stage.ratios, k, run.sums)
    local *= odds[run.spanning]
    for k in range(stage.spanning):
        if odds[k]:
            odds[k] *= ratio(&stage.ratios, k, run.sums)
        if k < stage.going_on:
            total += odds[k]
        else:
            local, odds[k] = local + odds[k], 0
    odds[run.spanning] = local
    total = max(total + local, 1e-300)
    for k in range(stage.going_on):
        odds[k] /= total
    odds[run.spanning] /= total
    return total


cdef inline void advance(Filter* run, int step, int place, Record* record) noexcept nogil:
    """Take a particle of the new population through a stage."""
    cdef const Stage* stage = &run.stages[step]
    cdef Particle* particle = &run.new.particles[place]
    cdef double* odds = run.new.odds + place * (run.spanning + 1)
    cdef const Input* packet
    cdef Py_ssize_t i
    cdef Replay replay
    run.packets.count = run.pending.count = run.sent.count = 0
    for i in range(particle.first, particle.first + particle.count):
        packet = &run.old.packets.items[i]
        append(&run.sent, packet.time - particle.arrival, packet.size, packet.cell, packet.leg)
    cdef double so_far = known_delay(run, step - 1, particle) + particle.foretold
    cdef int row = <int>min(max(so_far / stage.range_width, 0), stage.ranges - 1)
    run.draw.component = choose(run.rng, odds, run.spanning + 1, 1)
    if run.draw.component == run.spanning:
        run.draw.component = stage.spanning + alias_draw(&stage.choices[row], run.rng)
    run.draw.extent[AHEAD] = stage.extent[AHEAD]
    run.draw.extent[BEHIND] = stage.extent[BEHIND]
    if stage.jitter:
        run.draw.extent[BEHIND] -= stage.jitter * (uniform(run.rng) + uniform(run.rng)) / 2
    memset(run.sums, 0, stage.width * sizeof(double))
    replay_nodes(run, stage, &replay)
    add_up(run, stage, replay.ended)
    record.local = odds[run.spanning]
    record.ratio = weigh(run, stage, odds, row)
    particle.weight /= record.ratio
    particle.scale = min(particle.scale * record.ratio, 1e200)

    cdef bint is_sojourn = run.tally.metric == SOJOURN
    cdef double delay = replay.wait + replay.service * is_sojourn
    if stage.counted_time:
        delay = replay.lost * stage.drop_share
    record.gain, record.stay = -known_delay(run, step - 1, particle), replay.wait + replay.service
    if replay.is_dropped:
        particle.dropped_at, record.stay = step, max(replay.ended, 0)
    particle.size = replay.service * run.nodes[stage.last_node - 1].path.port.speed
    particle.delay += delay
    particle.fill = max(particle.fill, replay.fill)
    record.gain += known_delay(run, step, particle)
    run.new.delays[place * run.stage_count + step] = delay
    particle.first, particle.count = run.new.packets.count, 0
    if step + 1 < run.stage_count and not replay.is_dropped:
        carry(run, step, particle, record.carried)
    run.tally.counts.packets += run.packets.count
    need(
        run.watch,
        not (run.packets.full or run.pending.full or run.sent.full or run.starts.full)
    )
    must_stop(run.watch, run.packets.count + (stage.ratios.count + stage.width) // 16)


cdef inline double known_delay(
    const Filter* run, int step, const Particle* particle
) noexcept nogil:
    """Return the delay after a stage, with the service times to come that are known by then."""
    return particle.delay + particle.size * run.stages[step].pace_ahead if step >= 0 else 0


cdef inline void carry(Filter* run, int step, Particle* particle, double* carried) noexcept nogil:
    """Keep a particle's packets that have nodes ahead of them."""
    cdef int probe = run.nodes[run.stages[step + 1].last_node - 1].probe
    cdef const Stage* stage = &run.stages[step]
    cdef Inputs* kept = &run.new.packets
    cdef const Input* packet
    cdef const Leg* leg
    cdef double lead
    cdef int place
    cdef Py_ssize_t i
    need(run.watch, reserve(kept, run.sent.count))
    if not kept.full:
        memcpy(kept.items + kept.count, run.sent.items, run.sent.count * sizeof(Input))
        kept.count += run.sent.count
        particle.count = run.sent.count
    for i in range(run.sent.count):
        if run.sent.items[i].leg == probe:
            particle.arrival = run.sent.items[i].time
    for i in range(run.sent.count if stage.importance_count else 0):
        packet = &run.sent.items[i]
        lead, leg, place = particle.arrival - packet.time, &run.legs[packet.leg], 0
        if 0 < lead < stage.leads[LEADS - 1]:
            while lead >= stage.leads[place]:
                place += 1
            carried[leg.group * LEADS + place] += packet.size if leg.source == NONE else 1
    particle.foretold = 0
    for i in range(GROUPS * LEADS if stage.importance_count else 0):
        particle.foretold += stage.slopes[i] * carried[i]


cdef inline double importance(const Stage* stage, double delay) noexcept nogil:
    cdef double x = min(max(delay / stage.importance_step, 0), stage.importance_count - 1.001)
    cdef const double* pair = stage.importance + <int>x
    return exp(pair[0] + (x - <int>x) * (pair[1] - pair[0]))


cdef inline void resample(Filter* run, int step, int size) noexcept nogil:
    """Choose parents in proportion to weight times importance, at equal strides so that each
    family stays together."""
    cdef const Stage* stage = &run.stages[step]
    cdef int i, k, filled = 0
    cdef double* odds
    cdef Particle* particle
    cdef double local, worth, total = 0, reached = 0, offset = uniform(run.rng)
    for i in range(size):
        particle, odds = &run.new.particles[i], run.new.odds + i * (run.spanning + 1)
        if particle.dropped_at != NONE:
            particle.weight = 0
            continue
        # The delay so far tells more about the local components' chances than their ratios do.
        local = importance(stage, known_delay(run, step, particle) + particle.foretold)
        worth = local
        for k in range(stage.going_on):
            odds[k] *= particle.scale
            worth += odds[k]
        for k in range(stage.going_on):
            odds[k] /= worth
        odds[run.spanning], particle.scale = local / worth, worth
        total += particle.weight * worth
    for i in range(size if total else 0):
        particle = &run.new.particles[i]
        if particle.weight:
            reached += particle.weight * particle.scale / total * size
            particle.weight = total / size / particle.scale
            while filled < size and filled + offset < reached:
                run.parents[filled] = i
                filled += 1
    for i in range(filled, size if total else 0):  # rounding may have left one
        run.parents[i] = run.parents[filled - 1]


cdef inline double counted_loss(const Filter* run, const Particle* particle) noexcept nogil:
    return particle.delay if run.stages[0].counted_time else 0


cdef inline double value_of(const Filter* run, const Particle* particle) noexcept nogil:
    """Return a probe's delay, or for a loss its fill; a dropped one has no delay."""
    if counted_loss(run, particle):
        return LOST
    if is_for_loss(run.tally):
        return particle.fill if particle.dropped_at == NONE else <double>LOST
    return particle.delay if particle.dropped_at == NONE else -1


cdef inline void keep(Filter* run, int step, int place, Record* record) noexcept nogil:
    """Write a pilot's record of a particle."""
    cdef const Particle* particle = &run.new.particles[place]
    cdef float* sums = <float*>(run.records + sizeof(Record) // sizeof(double))
    cdef int i
    record.parent, record.weight = particle.parent, particle.weight * (counted_loss(run, particle) or 1)
    record.value = value_of(run, particle)
    (<Record*>run.records)[0] = record[0]
    for i in range(run.stages[step].width if record.ratio else 0):
        sums[i] = run.sums[i]
    run.records += record_width(&run.stages[step])


cdef inline void run_population(Filter* run, int size) noexcept nogil:
    """Take so many particles along the route. They end in `new`."""
    cdef int step, i, parent, steps = run.stage_count, width = run.spanning + 1
    cdef Record record
    for i in range(size):
        run.new.particles[i] = Particle(1, 0, 0, 0, 0, 0, 1, 0, 0, i, i, NONE)
        memcpy(run.new.odds + i * width, run.first_odds, width * sizeof(double))
    run.new.packets.count = 0
    for step in range(steps):
        if step:
            run.old, run.new = run.new, run.old
            run.new.packets.count = 0
        for i in range(size):
            if step:
                parent = run.parents[i]
                run.new.particles[i] = run.old.particles[parent]
                run.new.particles[i].parent = parent
                memcpy(
                    run.new.odds + i * width, run.old.odds + parent * width, width * sizeof(double)
                )
                memcpy(
                    run.new.delays + i * steps, run.old.delays + parent * steps,
                    steps * sizeof(double)
                )
            run.parents[i] = i
            memset(&record, 0, sizeof(Record))
            if run.new.particles[i].dropped_at == NONE:
                advance(run, step, i, &record)
            if run.records != NULL:
                keep(run, step, i, &record)
            if must_stop(run.watch, 1):
                return
        if run.stages[step].importance_count:
            resample(run, step, size)


cdef inline void score_population(Filter* run, int size) noexcept nogil:
    """Add the particles to the tally. Those of one family are one group of evidence."""
    cdef int i, step
    cdef const Particle* particle
    cdef double value
    for i in range(size):
        particle = &run.new.particles[i]
        value = value_of(run, particle)
        if is_for_loss(run.tally) and particle.dropped_at != NONE:
            note_drop(&run.shares, run.tally, particle.dropped_at, particle.weight)
        elif counted_loss(run, particle):
            for step in range(run.stage_count):
                note_drop(
                    &run.shares, run.tally, step,
                    particle.weight * run.new.delays[i * run.stage_count + step]
                )
        elif is_for_loss(run.tally):
            score(run.tally, value, particle.weight)
        elif value > run.tally.floor:
            note_delay(
                &run.shares, run.tally, run.new.delays + i * run.stage_count, value,
                particle.weight
            )
        run.tally.counts.delivered += particle.weight * (particle.dropped_at == NONE)
        if i + 1 == size or particle[1].family != particle.family:
            close_group(run.tally)
    run.tally.counts.arrivals += size
    run.tally.counts.offered += size
    run.tally.counts.cycles += size

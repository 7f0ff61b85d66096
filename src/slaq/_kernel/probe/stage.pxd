"""One probe at one stage: draws the sources, and replays the nodes.

A stage is a node of the route, with the nodes beside the route that first feed it there.
"""

from libc.math cimport INFINITY
from libc.string cimport memset

from slaq._core cimport allot, borrow, borrow_records, marked, path_build
from slaq._kernel.base.clock cimport Clock
from slaq._kernel.base.platform cimport loop
from slaq._kernel.base.random cimport Rng, uniform
from slaq._kernel.port.queues cimport NONE
from slaq._kernel.port.state cimport Path, path_free
from slaq._kernel.port.traffic cimport Traffic
from slaq._kernel.probe.fifo cimport replay_queue
from slaq._kernel.probe.inputs cimport Input, Inputs, append, inputs_free, put_in_order, reserve
from slaq._kernel.probe.offsets cimport order_instants
from slaq._kernel.probe.reading cimport Reading, Resizing, read_on_arrival
from slaq._kernel.probe.replay cimport (
    ONE_QUEUE, ONE_SERVER, Engine, Leg, Replay, Unfinished, engine_for, replay_port, replay_server,
)
from slaq._kernel.probe.sources cimport (
    Draw, Source, Tilt, draw_jump, draw_source, source_build, tilt_of,
)
from slaq._kernel.probe.statistics cimport AHEAD, BEHIND, Jump, Ratios, ratios_build


cdef struct Node:
    Path path
    int first_source, last_source  # the range of those that draw here
    int probe, target              # the probe's leg and class; NONE off the route
    bint is_lazy
    Engine engine
    Unfinished* unfinished  # see `Replay`


cdef struct Stage:
    int first_node, last_node  # their range; the route's own is the last
    double extent[2]           # by side: how far from the probe the sources are drawn
    double jitter              # the most by which a probe's window begins later than that
    bint ends_early, ends_at_once  # see `Replay`
    # Where a loss is counted without a probe: over how long a time up to 0, and the part of the
    # loss that one drop then stands for.
    double counted_time, drop_share
    int width                  # of its sums
    int rows, reading_rows     # of any of its sources behind the probe: by arrival, and by reading
    Ratios ratios


cdef struct Window:
    # The model, and the inputs of the probe that is at work.
    Node* nodes
    Stage* stages
    Source* sources
    const Leg* legs
    Resizing* resizings  # by leg
    int node_count, stage_count, source_count
    double tolerance
    double* sums
    Inputs packets  # that arrive at the stage's nodes
    Inputs sent     # that are on their way to a node
    Inputs spare, pending, starts
    Draw draw
    bint is_full    # whether a port has outgrown memory


cdef inline int stage_build(Stage* stage, list arena, spec) except -1:
    stage.first_node, stage.last_node = spec.nodes
    stage.extent[BEHIND], stage.extent[AHEAD] = spec.extents
    stage.jitter, stage.width = spec.jitter, spec.width
    stage.rows, stage.reading_rows = spec.rows
    stage.ends_early, stage.ends_at_once = spec.ends_early, spec.ends_at_once
    stage.counted_time, stage.drop_share = spec.counted_time, spec.drop_share
    return ratios_build(&stage.ratios, arena, spec.ratios)


cdef inline int window_build(Window* window, list arena, spec, Rng* rng) except -1:
    """Fill in a zeroed window."""
    cdef const Leg* legs = <Leg*>borrow_records(
        arena, spec.legs, sizeof(Leg), (<Leg*>marked())[0]
    )
    cdef Traffic* no_traffic = <Traffic*>allot(arena, sizeof(Traffic))
    cdef Draw* draw = &window.draw
    cdef Node* node
    cdef int i
    window.legs, window.tolerance = legs, spec.tolerance
    window.resizings = <Resizing*>allot(arena, len(spec.legs) * sizeof(Resizing))
    window.nodes = <Node*>allot(arena, len(spec.nodes) * sizeof(Node))
    window.stages = <Stage*>allot(arena, len(spec.stages) * sizeof(Stage))
    window.sources = <Source*>allot(arena, len(spec.sources) * sizeof(Source))
    window.node_count, window.stage_count = len(spec.nodes), len(spec.stages)
    for i, item in enumerate(spec.nodes):
        node = &window.nodes[i]
        path_build(&node.path, arena, item.model, no_traffic, rng)
        node.first_source, node.last_source = item.sources
        node.probe, node.target, node.is_lazy = item.probe, item.target, item.is_lazy
        node.engine = engine_for(&node.path)
        node.is_lazy &= node.engine != ONE_QUEUE or node.path.port.buffers.limited
        if any([source.is_censored for source in spec.sources[slice(*item.sources)]]):
            node.unfinished = <Unfinished*>allot(arena, node.path.server_count * sizeof(Unfinished))
    for i, item in enumerate(spec.stages):
        stage_build(&window.stages[i], arena, item)
    for i, item in enumerate(spec.sources):
        source_build(&window.sources[i], arena, item)
    window.sums = <double*>allot(arena, max([item.width for item in spec.stages]) * sizeof(double))
    window.source_count = len(spec.sources)
    if spec.clock is not None:
        draw.clock = Clock(
            tick=spec.clock.tick, hyperperiod=spec.clock.hyperperiod, tolerance=spec.clock.tolerance
        )
    draw.rng, draw.sums = rng, window.sums
    draw.packets, draw.spare, draw.pending = &window.packets, &window.spare, &window.pending
    for i in range(2):
        draw.points[i] = borrow(arena, spec.points[i])
    return 0


cdef inline void window_free(Window* window) noexcept nogil:
    cdef int i
    for i in range(window.node_count):
        path_free(&window.nodes[i].path)
    inputs_free(&window.packets)
    inputs_free(&window.sent)
    inputs_free(&window.spare)
    inputs_free(&window.pending)
    inputs_free(&window.starts)


cdef inline bint has_fitted(const Window* window) noexcept nogil:
    """Return whether there has been memory for everything."""
    return not (
        window.is_full or window.packets.full or window.sent.full or window.pending.full
        or window.starts.full
    )


cdef inline void take_in(
    Window* window, const Input* packets, Py_ssize_t count, double origin
) noexcept nogil:
    """Begin a stage with the packets from earlier ones, whose times count from `origin` on."""
    cdef Py_ssize_t i
    window.packets.count = window.pending.count = window.sent.count = 0
    if reserve(&window.sent, count):
        window.sent.count = count
        for i in range(count):
            window.sent.items[i] = packets[i]
            window.sent.items[i].time -= origin


cdef inline loop draw_node(Window* window, const Stage* stage, int index) noexcept nogil:
    """Add a node's inputs to the stage's: those that were sent to it, and its own sources'."""
    cdef const Node* node = &window.nodes[index]
    cdef const Jump* jump = &stage.ratios.jumps[window.draw.component]
    cdef Py_ssize_t i, kept = 0, first = window.packets.count
    cdef Input* packet
    for i in range(window.sent.count):
        packet = &window.sent.items[i]
        if window.legs[packet.leg].node != index:
            window.sent.items[kept] = packet[0]
            kept += 1
        elif -window.draw.extent[BEHIND] <= packet.time <= (0 if stage.counted_time else INFINITY):
            append(&window.packets, packet.time, packet.size, packet.cell, packet.leg)
    window.sent.count = kept
    for i in range(node.first_source, node.last_source):
        draw_source(&window.draw, &window.sources[i], first)
        if jump.source == i:
            draw_jump(&window.draw, &window.sources[i], jump)
    put_in_order(&window.packets, first, &window.spare)
    if window.draw.clock.hyperperiod:
        order_instants(&window.draw, first, window.legs, window.tolerance)


cdef inline Reading reading_at(Window* window, const Stage* stage, const Node* node) noexcept nogil:
    cdef const Jump* jump = &stage.ratios.jumps[window.draw.component]
    cdef const Source* source
    cdef const Tilt* tilt
    cdef Reading reading = Reading(
        window.draw.points[BEHIND], 0, INFINITY, window.resizings, window.draw.rng
    )
    cdef Resizing how
    cdef int i
    for i in range(node.first_source, node.last_source):
        source = &window.sources[i]
        if source.blocks[BEHIND].reads:
            reading.cell = source.blocks[BEHIND].points - 1
            reading.timed_from = -reading.points[reading.cell]
        tilt = tilt_of(&window.draw, source, BEHIND)
        how = Resizing(NULL, tilt.read_sizes, tilt.sized, tilt.far, NULL, NULL)
        if jump.source == i and jump.odds:
            how.jump, how.bounds = jump, source.strata + jump.stratum
        if how.law or how.jump != NULL:
            how.laws = source.sizes
        window.resizings[source.leg] = how
    return reading


cdef inline void run_stage(
    Window* window, const Stage* stage, int component, Replay* replay
) noexcept nogil:
    """Draw a stage's sources from one component, and replay its nodes."""
    cdef Draw* draw = &window.draw
    cdef int index
    cdef Py_ssize_t first
    cdef Node* node
    draw.component, draw.extent[AHEAD] = component, stage.extent[AHEAD]
    draw.extent[BEHIND] = stage.extent[BEHIND]
    if stage.jitter:
        draw.extent[BEHIND] -= stage.jitter * (uniform(draw.rng) + uniform(draw.rng)) / 2
    memset(window.sums, 0, stage.width * sizeof(double))
    for index in range(stage.first_node, stage.last_node):
        node, first = &window.nodes[index], window.packets.count
        draw_node(window, stage, index)
        memset(replay, 0, sizeof(Replay))
        replay.legs, replay.sent, replay.tolerance = window.legs, &window.sent, window.tolerance
        replay.packets, replay.count = window.packets.items + first, window.packets.count - first
        replay.probe, replay.target, replay.is_lazy = node.probe, node.target, node.is_lazy
        replay.ends_early, replay.ends_at_once = stage.ends_early, stage.ends_at_once
        replay.ends_at_once &= node.probe != NONE
        replay.unfinished, replay.rows = node.unfinished, stage.rows
        replay.ended = replay.counts_from = replay.until = INFINITY
        if stage.counted_time:
            replay.counts_from, replay.until = -stage.counted_time, 0
        if replay.count == 0 or not reserve(&window.starts, replay.count // 3 + 1):
            continue
        replay.starts, replay.now = <double*>window.starts.items, &node.path.now
        replay.reading = reading_at(window, stage, node)
        if not node.is_lazy:
            read_on_arrival(replay.reading, replay.packets, replay.count)
        if node.engine == ONE_QUEUE:
            replay_queue(replay, &node.path)
        elif node.engine == ONE_SERVER:
            replay_server(replay, &node.path)
        else:
            replay_port(replay, &node.path)
        window.is_full |= node.path.full

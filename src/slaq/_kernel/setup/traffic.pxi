"""Builds the law of a port's input."""

from libc.math cimport INFINITY

from slaq._kernel.base.clock cimport Beat, Clock
from slaq._kernel.base.laws cimport BLEND, Law
from slaq._kernel.port.traffic cimport (
    CLOCKED, MODULATED, POISSON, RENEWAL, SATURATED, Clocked, Phase, Renewals, Source, SourceKind,
    Timetable, Traffic,
)

cdef dict SOURCE_KINDS = {
    "poisson": <int>POISSON, "saturated": <int>SATURATED, "modulated": <int>MODULATED,
    "renewal": <int>RENEWAL, "clocked": <int>CLOCKED,
}


cdef int phases_build(Source* source, list arena, spec) except -1:
    cdef int i, count = len(spec.phase_rates)
    cdef const double* jumps = borrow(arena, spec.jumps)
    cdef const double* rates = borrow(arena, spec.phase_rates)
    cdef const double* leaving = borrow(arena, spec.jumps.sum(1))
    source.phases = <Phase*>allot(arena, count * sizeof(Phase))
    for i in range(count):
        source.phases[i].mean_gap = 1 / (rates[i] + leaving[i])
        source.phases[i].arrival = rates[i] / (rates[i] + leaving[i])
        alias_build(&source.phases[i].successors, arena, jumps + i * count, count)
    source.phase_count, source.shares = count, borrow(arena, spec.shares)
    source.counts = <double*>allot(arena, count * sizeof(double))
    alias_build(&source.first_phase, arena, source.shares, count)
    return 0


cdef int renewals_build(Renewals* copies, list arena, spec, int count) except -1:
    copies.count, copies.knots = count, len(spec.waits)
    copies.times = <double*>allot(arena, count * sizeof(double))
    copies.waits, copies.chances = borrow(arena, spec.waits), borrow(arena, spec.chances)
    return 0


cdef int timetable_build(Timetable* table, list arena, streams, Clock clock) except -1:
    cdef int i
    table.clock, table.count = clock, len(streams)
    table.streams = <Clocked*>allot(arena, table.count * sizeof(Clocked))
    for i in range(table.count):
        item = streams[i]
        table.streams[i].beat = Beat(period=item.beat.period, offset=item.beat.offset)
        table.streams[i].cls, table.streams[i].batch = item.cls, item.batch
    return 0


cdef int traffic_build(Traffic* traffic, list arena, spec) except -1:
    """Fill in a zeroed law."""
    cdef int i
    cdef Source* source
    traffic.class_count = len(spec.sizes)
    traffic.source_count = len(spec.sources)
    traffic.sources = <Source*>allot(arena, traffic.source_count * sizeof(Source))
    traffic.source_of = <int*>allot(arena, traffic.class_count * sizeof(int))
    traffic.sizes = <Law*>allot(arena, traffic.class_count * sizeof(Law))
    for i in range(traffic.class_count):
        law_build(&traffic.sizes[i], arena, spec.sizes[i])
        traffic.source_of[i] = spec.source_of[i]
        traffic.common = traffic.sizes[i].kind if i == 0 else traffic.common
        if traffic.sizes[i].kind != traffic.common:
            traffic.common = BLEND
    if spec.clock is not None:
        traffic.clock = Clock(
            tick=spec.clock.tick, hyperperiod=spec.clock.hyperperiod, tolerance=spec.clock.tolerance
        )
    for i in range(traffic.source_count):
        source, item = &traffic.sources[i], spec.sources[i]
        source.kind = <SourceKind><int>SOURCE_KINDS[item.kind]
        alias_build(&source.classes, arena, borrow(arena, item.rates), traffic.class_count)
        source.copies, source.batch = item.copies, item.batch
        source.is_simple = source.copies == source.batch == 1 and source.kind != CLOCKED
        if source.kind == MODULATED:
            phases_build(source, arena, item.process)
        elif source.kind == RENEWAL:
            law_build(&source.gaps, arena, item.process.gaps)
            renewals_build(&source.renewals, arena, item.process, source.copies)
        elif source.kind == CLOCKED:
            timetable_build(&source.timetable, arena, item.process, traffic.clock)
            source.classes.count = 1  # the timetable sets it to each stream's in turn
        elif source.kind == POISSON and i:
            source.mean_gap = source.batch / item.rates.sum()
    cdef double rate = spec.sources[0].rates.sum()
    traffic.mean_gap = 1 / rate if rate > 0 else INFINITY
    return 0

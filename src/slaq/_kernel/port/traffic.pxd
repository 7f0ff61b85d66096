"""The law of the input: where packets come from, and how large they are."""

from libc.math cimport INFINITY

from slaq._kernel.base.alias cimport Alias, alias_build, alias_draw, alias_label
from slaq._kernel.base.laws cimport BLEND, DISCRETE, EXPONENTIAL, Law, LawKind, law_build, law_draw
from slaq._kernel.base.platform cimport allot, borrow, loop, rare
from slaq._kernel.base.random cimport Rng, Stream, fraction, stream_bits, ziggurat


cdef enum SourceKind:
    POISSON    # source 0, and no other: all the Poisson classes, merged
    SATURATED  # stands in for an overloaded queue: a new packet replaces each one that leaves
    MODULATED  # Poisson, at a rate that follows a Markov chain of phases
    RENEWAL


cdef enum:
    DRAFTS = 128


cdef struct Draft:
    double size
    int cls


cdef struct Phase:
    double mean_gap  # to the next arrival or change of phase
    double arrival   # the chance that it is an arrival
    Alias successors


cdef struct Source:
    SourceKind kind
    Alias classes
    Phase* phases      # MODULATED
    Alias first_phase  # MODULATED
    Law gaps           # RENEWAL


cdef struct Traffic:
    int class_count, source_count
    double mean_gap  # of source 0
    Source* sources
    int* source_of   # by class
    Law* sizes       # by class
    LawKind common   # the kind of all the sizes; else BLEND
    # Source 0's packets are independent, so they too are drawn ahead, in a tight loop.
    Py_ssize_t left
    Draft drafts[DRAFTS]


cdef inline int phases_build(Source* source, list arena, spec) except -1:
    cdef int i, count = len(spec.phase_rates)
    cdef const double* jumps = borrow(arena, spec.jumps)
    source.phases = <Phase*>allot(arena, count * sizeof(Phase))
    for i, (rate, leaving) in enumerate(zip(spec.phase_rates, spec.jumps.sum(axis=1))):
        source.phases[i].mean_gap = 1 / (rate + leaving)
        source.phases[i].arrival = rate / (rate + leaving)
        alias_build(&source.phases[i].successors, arena, jumps + i * count, count)
    alias_build(&source.first_phase, arena, borrow(arena, spec.shares), count)
    return 0


cdef inline int traffic_build(Traffic* traffic, list arena, spec) except -1:
    """Fill in a zeroed law."""
    cdef int i
    cdef Source* source
    traffic.class_count = len(spec.sizes)
    traffic.source_count = len(spec.sources)
    traffic.sources = <Source*>allot(arena, traffic.source_count * sizeof(Source))
    traffic.source_of = <int*>allot(arena, traffic.class_count * sizeof(int))
    traffic.sizes = <Law*>allot(arena, traffic.class_count * sizeof(Law))
    for i, sampler in enumerate(spec.sizes):
        law_build(&traffic.sizes[i], arena, sampler)
        traffic.source_of[i] = spec.source_of[i]
        traffic.common = traffic.sizes[i].kind if i == 0 else traffic.common
        if traffic.sizes[i].kind != traffic.common:
            traffic.common = BLEND
    kinds = ("poisson", "saturated", "modulated", "renewal")
    for i, item in enumerate(spec.sources):
        source = &traffic.sources[i]
        source.kind = <SourceKind><int>kinds.index(item.kind)
        alias_build(&source.classes, arena, borrow(arena, item.rates), traffic.class_count)
        if source.kind == MODULATED:
            phases_build(source, arena, item.process)
        elif source.kind == RENEWAL:
            law_build(&source.gaps, arena, item.process)
    cdef double rate = spec.sources[0].rates.sum()
    traffic.mean_gap = 1 / rate if rate > 0 else INFINITY
    return 0


cdef inline loop fill_drafts(Traffic* traffic, Rng* rng) noexcept nogil:
    cdef int i
    cdef Alias classes = traffic.sources[0].classes
    cdef Stream stream = rng.stream  # a copy stays in registers
    cdef Draft* draft
    cdef const Law* law
    for i in range(DRAFTS):
        draft = &traffic.drafts[i]
        draft.cls = alias_label(&classes, fraction(stream_bits(&stream)))
        law = &traffic.sizes[draft.cls]
        if traffic.common == EXPONENTIAL:
            draft.size = law.scale * ziggurat(&stream)
        elif traffic.common == DISCRETE:
            draft.size = law.values[alias_label(&law.alias, fraction(stream_bits(&stream)))]
    rng.stream = stream
    if traffic.common != EXPONENTIAL and traffic.common != DISCRETE:
        for i in range(DRAFTS):
            traffic.drafts[i].size = law_draw(&traffic.sizes[traffic.drafts[i].cls], rng)
    traffic.left = DRAFTS


cdef inline double draw_packet(Traffic* traffic, int source, Rng* rng, int* cls) noexcept nogil:
    """Return the size of a source's next packet, and set its class."""
    if rare(source != 0):
        cls[0] = alias_draw(&traffic.sources[source].classes, rng)
        return law_draw(&traffic.sizes[cls[0]], rng)
    if rare(traffic.left == 0):
        fill_drafts(traffic, rng)
    traffic.left -= 1
    cls[0] = traffic.drafts[traffic.left].cls
    return traffic.drafts[traffic.left].size

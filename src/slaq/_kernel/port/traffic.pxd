"""The law of the input: where packets come from, and how large they are."""

from slaq._kernel.base.alias cimport Alias, alias_draw, alias_label
from slaq._kernel.base.laws cimport DISCRETE, EXPONENTIAL, Law, LawKind, law_draw
from slaq._kernel.base.platform cimport loop, rare
from slaq._kernel.base.random cimport Rng, Stream, fraction, stream_bits, ziggurat


cdef enum SourceKind:
    POISSON    # source 0, and no other: all the Poisson classes, merged
    SATURATED  # stands in for an overloaded queue: a new packet replaces each one that leaves
    MODULATED  # Poisson, at a rate that follows a Markov chain of phases
    RENEWAL


cdef enum:
    PREDRAWN = 128  # packets; more would spread the cost of a call thinner, but take more cache


cdef struct Predrawn:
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
    Predrawn predrawn[PREDRAWN]


cdef inline loop draw_ahead(Traffic* traffic, Rng* rng) noexcept nogil:
    cdef int i
    cdef Alias classes = traffic.sources[0].classes
    cdef Stream stream = rng.stream  # a copy stays in registers
    cdef Predrawn* packet
    cdef const Law* law
    for i in range(PREDRAWN):
        packet = &traffic.predrawn[i]
        packet.cls = alias_label(&classes, fraction(stream_bits(&stream)))
        law = &traffic.sizes[packet.cls]
        if traffic.common == EXPONENTIAL:
            packet.size = law.scale * ziggurat(&stream)
        elif traffic.common == DISCRETE:
            packet.size = law.values[alias_label(&law.alias, fraction(stream_bits(&stream)))]
    rng.stream = stream
    if traffic.common != EXPONENTIAL and traffic.common != DISCRETE:
        for i in range(PREDRAWN):
            traffic.predrawn[i].size = law_draw(&traffic.sizes[traffic.predrawn[i].cls], rng)
    traffic.left = PREDRAWN


cdef inline double draw_packet(Traffic* traffic, int source, Rng* rng, int* cls) noexcept nogil:
    """Return the size of a source's next packet, and set its class."""
    if rare(source != 0):
        cls[0] = alias_draw(&traffic.sources[source].classes, rng)
        return law_draw(&traffic.sizes[cls[0]], rng)
    if rare(traffic.left == 0):
        draw_ahead(traffic, rng)
    traffic.left -= 1
    cls[0] = traffic.predrawn[traffic.left].cls
    return traffic.predrawn[traffic.left].size

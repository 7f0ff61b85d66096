"""The law of the input: where packets come from, and how large they are."""

from slaq._kernel.base.alias cimport Alias, alias_draw, alias_label
from slaq._kernel.base.clock cimport Beat, Clock, ClockTime
from slaq._kernel.base.laws cimport DISCRETE, EXPONENTIAL, Law, LawKind, law_draw
from slaq._kernel.base.platform cimport loop, rare
from slaq._kernel.base.random cimport Rng, Stream, fraction, stream_bits, ziggurat


cdef enum SourceKind:
    POISSON    # source 0 is all the Poisson classes without batches, merged
    SATURATED  # stands in for an overloaded queue: a new packet replaces each one that leaves
    MODULATED  # Poisson, at a rate that follows a Markov chain of phases
    RENEWAL
    CLOCKED    # all the periodic streams with an offset


cdef enum:
    PREDRAWN = 128  # packets; more would spread the cost of a call thinner, but take more cache
    MOST_PHASES = 32


cdef struct Predrawn:
    double size
    int cls


cdef struct Phase:
    double mean_gap  # to the next arrival or change of phase
    double arrival   # the chance that it is an arrival
    Alias successors


cdef struct Renewals:
    # Copies of a renewal source. Each is made when its first packet comes.
    int count, started
    double* times         # a heap of the next arrivals of those that have started
    double first_arrival  # the earliest of the others,
    double chance         # and its place in the law of a first arrival,
    const double* waits   # which is linear between these knots
    const double* chances
    int knots, knot
    double now, origin    # the last arrival, and the time that all of these count from
    int turn              # arrivals since that was moved


cdef struct Clocked:
    Beat beat
    int cls, batch
    ClockTime next  # its ticks count from the last instant's


cdef struct Timetable:
    Clock clock
    Clocked* streams
    int count
    double reached   # the `rest` of the last instant
    double rounding  # that the time of the last event has lost


cdef struct Source:
    SourceKind kind
    Alias classes
    bint is_simple        # whether it has one copy, no batches and no offsets
    int copies
    int batch, left       # the packets of an arrival, and those of the next one beyond its first
    double mean_gap       # POISSON
    Phase* phases         # MODULATED, down to `counts`
    int phase_count
    int phase             # of the copy whose event is next
    Alias first_phase
    const double* shares  # of the phases, in the steady state
    double* counts        # of the copies in each phase
    Law gaps              # RENEWAL
    Renewals renewals     # RENEWAL
    Timetable timetable   # CLOCKED


cdef struct Traffic:
    int class_count, source_count
    double mean_gap  # of source 0
    Source* sources
    int* source_of   # by class
    Law* sizes       # by class
    LawKind common   # the kind of all the sizes; else BLEND
    Clock clock      # with a hyperperiod of 0 if no stream has an offset
    ClockTime start  # what it shows as a path starts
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

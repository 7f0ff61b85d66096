"""What a section of a run adds up: a weighted histogram, counts, and the evidence for its tail.

A section is an independent part of a run, with its own seed. A packet's weight is its likelihood
ratio, or 1 in a plain run. A few of the histogram's edges are marks, and the delays between two
marks are a band. For each mark the evidence, from which the variance comes, is the sum, the sum of
squares and the largest of the masses that independent groups of packets, such as cycles, put above.
"""

from libc.stdint cimport int64_t, uint8_t

from slaq._kernel.base.histogram cimport Bins, bin_of
from slaq._kernel.base.random cimport Rng, uniform
from slaq._kernel.port.state cimport Path, sojourn


cdef enum:
    ALL = -1  # the target that stands for every class
    LOST = 2  # the fill of a packet that is dropped


cdef enum Metric:
    WAIT
    SOJOURN
    # For a loss: how full an arrival finds a buffer, from 0 to 1, so that a loss is a tail too.
    FILL


cdef struct Counts:
    double arrivals   # on the nominal path, after any warm-up
    double offered    # of the target, likewise
    double delivered
    double cycles
    double packets    # all that were simulated
    double finished   # 1 if the section ran to its end


cdef struct Evidence:
    double total, squares, largest


cdef struct Budget:
    int64_t cycles, packets  # a section runs until it has both
    int64_t warmup           # arrivals; 0 for a path that regenerates, and then ends with a cycle
    int64_t restarts         # whether every batch needs a new start, as periodic phases never mix


cdef struct Tally:
    int target
    Metric metric
    bint by_delay        # weigh each packet by its delay, for a mean
    Bins bins
    double floor         # delays up to the first edge are not scored
    int mark_count
    uint8_t* band_of     # by bin: how many marks lie below it
    double* group        # by band: the mass of the open group
    int top_band         # the highest that the open group has reached
    double* mass         # this section's histogram
    Evidence* evidence   # this section's, by mark
    double* causes       # this section's drops by cause, in the runs that count them
    Counts* counts       # this section's


cdef inline bint is_target(const Tally* tally, int cls) noexcept nogil:
    return cls == tally.target or tally.target == ALL


cdef inline bint is_for_loss(const Tally* tally) noexcept nogil:
    return tally.metric == FILL


cdef inline bint is_counted_drop(const Tally* tally, const Path* path) noexcept nogil:
    return is_for_loss(tally) and is_target(tally, path.dropped.cls)


cdef inline double delay_of(const Tally* tally, const Path* path) noexcept nogil:
    """Return the metric of the packet at `path.server`."""
    return sojourn(path) if tally.metric == SOJOURN else path.server.wait * (tally.metric == WAIT)


cdef inline int score(Tally* tally, double delay, double weight) noexcept nogil:
    """Add a packet, and return its band."""
    cdef int index = bin_of(&tally.bins, delay)
    cdef int band = tally.band_of[index]
    if tally.by_delay:
        weight *= delay
    tally.mass[index] += weight
    tally.group[band] += weight
    tally.top_band = max(tally.top_band, band)
    return band


cdef inline void close_group(Tally* tally) noexcept nogil:
    cdef double mass = 0
    cdef Evidence* evidence
    while tally.top_band > 0:
        mass += tally.group[tally.top_band]
        tally.group[tally.top_band] = 0
        tally.top_band -= 1
        evidence = &tally.evidence[tally.top_band]
        evidence.total += mass
        evidence.squares += mass * mass
        evidence.largest = max(evidence.largest, mass)


cdef inline bint is_done(const Tally* tally, const Budget* budget) noexcept nogil:
    return tally.counts.cycles >= budget.cycles and tally.counts.arrivals >= budget.packets


cdef inline bint close_cycle(Tally* tally, const Budget* budget) noexcept nogil:
    """End a regenerative cycle, and return whether it was the section's last."""
    close_group(tally)
    tally.counts.cycles += 1
    return is_done(tally, budget)


cdef inline int64_t warmup_of(const Budget* budget, Rng* rng) noexcept nogil:
    # Of random length, so that a batch begins anywhere in a periodic pattern.
    return budget.warmup + (<int64_t>(uniform(rng) * budget.warmup) if budget.restarts else 0)


cdef inline bint count_arrival(Tally* tally, const Budget* budget) noexcept nogil:
    """Count an arrival after a warm-up, or return true if the path ends before it.

    On a path that never regenerates, batches as long as the warm-up stand in for cycles.
    """
    if budget.warmup and tally.counts.arrivals >= (tally.counts.cycles + 1) * budget.warmup:
        if close_cycle(tally, budget) or budget.restarts:
            return True
    tally.counts.arrivals += 1
    return False

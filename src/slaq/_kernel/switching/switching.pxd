"""Cycles under the switching change of measure of Guang et al. (arXiv 2207.03760).

A cycle starts under the sampling law, and returns to the true one at the first packet of the
target whose R', the work that it cannot overtake plus its own, exceeds a level.
"""

from libc.math cimport exp
from libc.string cimport memset

from slaq._core cimport allot, borrow_records, marked, traffic_build
from slaq._kernel.base.alias cimport alias_draw
from slaq._kernel.base.laws cimport law_draw
from slaq._kernel.base.platform cimport loop
from slaq._kernel.base.ring cimport Ring, ring_at, ring_push
from slaq._kernel.base.watch cimport Watch, must_stop, need
from slaq._kernel.port.path cimport admit, step
from slaq._kernel.port.port cimport queue_for
from slaq._kernel.port.queues cimport UNREAD, Packet
from slaq._kernel.port.sources cimport draw_gap, path_start, skip_idle_time
from slaq._kernel.port.state cimport DUE, STARTED, Path, Step, is_empty
from slaq._kernel.port.traffic cimport Traffic
from slaq._kernel.sums.tally cimport SOJOURN, Budget, Tally, close_cycle, delay_of, score


cdef struct Factors:
    # Logarithms of the sampling law over the true one, for one class.
    double arrival, theta, size  # a size x adds theta * x + size
    double excess_rate           # a gap t adds -excess_rate * t


cdef struct Draws:
    double arrivals, sizes, work  # of one class, under the sampling law


cdef struct Switching:
    Path* path
    Watch* watch
    Tally* tally
    Traffic* truth
    Traffic sampling
    Factors* factors     # by class
    int tier             # the target's
    double level         # for R'
    double excess_rate   # of all classes
    double excess_above  # of the tiers above the target's
    bint is_untilted
    double sampled       # the time spent under the sampling law
    double log_ratio     # so far, less the part from time
    double log_above     # the part of that from the tiers above
    double ahead         # service time waiting in the target's tier and above
    Ring log_ratios      # for each waiting packet of the target, that logarithm at its arrival
    Draws* draws         # this cycle's, by class
    Py_ssize_t peaks     # the room in a row for the cycles' longest delays


cdef inline int switching_build(Switching* run, list arena, Path* path, spec) except -1:
    cdef int cls
    run.path = path
    run.truth = path.traffic
    traffic_build(&run.sampling, arena, spec.traffic)
    run.factors = <Factors*>borrow_records(
        arena, spec.factors, sizeof(Factors), (<Factors*>marked())[0]
    )
    run.draws = <Draws*>allot(arena, run.truth.class_count * sizeof(Draws))
    run.level, run.peaks = spec.level, spec.peaks
    run.tier = queue_for(&path.port, spec.target).tier
    run.excess_rate = run.excess_above = 0
    for cls in range(run.truth.class_count):
        run.excess_rate += run.factors[cls].excess_rate
        if rank(run, cls) < 0:
            run.excess_above += run.factors[cls].excess_rate
    path.port.reader.read = read_lower_size
    path.port.reader.context = run
    return 0


cdef inline int rank(const Switching* run, int cls) noexcept nogil:
    """Return a number that is negative above the target's tier, and positive below it."""
    return queue_for(&run.path.port, cls).tier - run.tier


cdef inline double weighed_size(Switching* run, int cls, double* log_factor) noexcept nogil:
    cdef double size = law_draw(&run.path.traffic.sizes[cls], run.path.rng)
    if not run.is_untilted:
        log_factor[0] += run.factors[cls].theta * size + run.factors[cls].size
        run.draws[cls].sizes += 1
        run.draws[cls].work += size
    return size


cdef inline void read_lower_size(void* context, Packet* packet) noexcept nogil:
    # Below the target's tier, a size counts only from the start of its service.
    cdef Switching* run = <Switching*>context
    packet.size = weighed_size(run, packet.cls, &run.log_ratio)


cdef inline bint switching_arrival(Switching* run, const Tally* tally) noexcept nogil:
    cdef Path* path = run.path
    # The first class is the true law's: a cycle's opening gap has no part in the ratio.
    cdef int cls = alias_draw(&path.traffic.sources[0].classes, path.rng), order = rank(run, cls)
    cdef double size = 0, log_factor = 0, bound
    if not run.is_untilted:
        run.sampled = path.now
        if path.traffic == run.truth:
            path.traffic = &run.sampling
        else:
            log_factor = run.factors[cls].arrival
            run.draws[cls].arrivals += 1
    if order <= 0:
        size = weighed_size(run, cls, &log_factor)
        run.ahead += size / path.port.speed
    run.log_ratio += log_factor
    if order < 0:
        run.log_above += log_factor
    cdef double* own_part
    if cls == tally.target:
        own_part = <double*>ring_push(&run.log_ratios, sizeof(double))
        if own_part == NULL:
            return False
        # From here on only the tiers above can change this packet's delay, so only they count.
        own_part[0] = (
            run.log_ratio - run.log_above - (run.excess_rate - run.excess_above) * run.sampled
        )
        bound = run.ahead - (0 if tally.metric == SOJOURN else size / path.port.speed)
        if not path.idle:
            bound += path.calendar.heap[0].time - path.now
        if bound > run.level:
            run.is_untilted = True
            path.traffic = run.truth
    draw_gap(path)
    return admit(path, cls, size, 0, UNREAD if order > 0 else 0)


cdef inline double switching_cycle(
    Switching* run, Watch* watch, Tally* tally, double* peak
) noexcept nogil:
    """Run a cycle; return its mass above the last mark, and note its longest delay."""
    cdef Path* path = run.path
    cdef Ring* waiting = &run.log_ratios
    cdef Packet* packet
    cdef Step happened
    cdef double delay, weight, own_part, elite = 0
    path.traffic = run.truth
    run.is_untilted = False
    run.log_ratio = run.log_above = run.ahead = 0
    memset(run.draws, 0, run.truth.class_count * sizeof(Draws))
    skip_idle_time(path)
    while not must_stop(watch, 1):
        happened = step(path)
        if happened == DUE:
            tally.counts.packets += 1
            need(watch, switching_arrival(run, tally))
            continue
        if not run.is_untilted:
            run.sampled = path.now
        packet = &path.server.packet
        if happened != STARTED:
            if is_empty(path):
                break
        elif rank(run, packet.cls) <= 0:
            run.ahead -= packet.size / path.port.speed
            if packet.cls == tally.target:
                own_part = (<double*>ring_at(waiting, waiting.head, sizeof(double)))[0]
                waiting.head += 1
                delay = delay_of(tally, path)
                peak[0] = max(peak[0], delay)
                if delay > tally.floor:
                    weight = exp(run.excess_above * run.sampled - run.log_above - own_part)
                    if score(tally, delay, weight) == tally.mark_count:
                        elite += weight
    return elite


cdef inline int sums_width(const Switching* run) noexcept nogil:
    """Return how many terms equations 7 and 8 have: the time, and then each class's Draws."""
    return 1 + run.truth.class_count * sizeof(Draws) // sizeof(double)


cdef inline loop run_switching(Switching* run, const Budget* budget, double* sums) noexcept nogil:
    """Run a section. `sums` gets the terms of equations 7 and 8, and then any peaks."""
    cdef Watch* watch = run.watch
    cdef Tally* tally = run.tally
    cdef int i
    cdef double elite, peak
    run.path.traffic = run.truth
    path_start(run.path)
    while True:
        peak = 0
        elite = switching_cycle(run, watch, tally, &peak)
        if elite > 0:
            sums[0] += elite * run.sampled
            for i in range(sums_width(run) - 1):
                sums[1 + i] += elite * (<double*>run.draws)[i]
        if run.peaks:
            sums[sums_width(run) + <Py_ssize_t>tally.counts.cycles] = peak
        if must_stop(watch, 0) or close_cycle(tally, budget):
            return

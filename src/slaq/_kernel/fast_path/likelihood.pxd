"""The likelihood ratios of the fast path; docs/background/fast-path.md derives them.

Branches follow one of a few tilted laws, the components. For each component a path carries M:
the sum, over the points at which a branch could have been launched, of the expected launches there
times the likelihood ratio, tilted over true, of the path since then. A packet's weight is 1 / D,
where D is 1 plus the sum of the M, each taken without the randomness that cannot change this
packet's delay. That is the balance heuristic of multiple importance sampling.
"""

from libc.stdint cimport uint32_t

from slaq._kernel.base.exponential cimport quick_exp
from slaq._kernel.base.platform cimport outlined
from slaq._kernel.base.ring cimport Ring, ring_at


cdef enum:
    MOST_COMPONENTS = 3
    NO_STRATUM = -1


cdef struct Terms:
    # What one class adds to the log likelihood ratio of each component.
    double arrival[MOST_COMPONENTS]   # for an arrival
    double theta[MOST_COMPONENTS]     # a size x adds theta * min(x, cut) + size
    double size[MOST_COMPONENTS]
    double launches[MOST_COMPONENTS]  # not a logarithm: those that open with it, for each packet
    double excess[MOST_COMPONENTS]    # its tilted rate less the true: a time t adds -excess * t
    double cut
    # Flags are doubles, so that they can be factors.
    double lazy             # 1 if its sizes are drawn, and count, only once they are read
    double overtaking       # 1 if its arrivals can delay a packet of the target that came before
    double relevant         # 1 if a branch lasts while it has a packet present
    double head_only        # 1 if only its packets up to the head of its queue count; see `Behind`
    double jump_at_start    # larger sizes are big jumps from the start of their service,
    double jump_at_arrival  # or from their arrival
    int jump_component      # the one that follows its big jumps


cdef struct Mixture:
    int count                                  # of components
    const Terms* terms                         # by class
    double stop_rate[MOST_COMPONENTS]          # at which the target's arrivals stop of themselves
    double excess[MOST_COMPONENTS]             # the sum of that and the classes' `excess`
    double excess_overtaking[MOST_COMPONENTS]  # the part of it from the overtaking classes
    int strata                                 # of the big jumps' sizes
    const double* bounds                       # stratum i is bounds[i] < size <= bounds[i + 1]
    const double* jump_launches                # by class and stratum, for each such packet


cdef struct JumpSum:
    # The big jumps' part of a component's M, had only the overtaking classes counted.
    double value           # as of the last jump
    double log_overtaking  # the path's, then


cdef struct Ratios:
    # A path's likelihood ratios, by component.
    double m[MOST_COMPONENTS]               # M is m * exp(pending), as of `stamp`
    double pending[MOST_COMPONENTS]
    double log_overtaking[MOST_COMPONENTS]  # the running logarithm of the overtaking classes alone
    double stamp
    JumpSum jumps[MOST_COMPONENTS]
    double jump_count, last_jump            # how many have started, and when the last did
    bint zero                               # whether every M is 0


cdef struct Arrival:
    # The ratios as a packet of the target found them, kept until its delay is settled.
    double m[MOST_COMPONENTS]
    double offset[MOST_COMPONENTS]  # its M is m * exp(offset + the path's log_overtaking)
    JumpSum jumps[MOST_COMPONENTS]
    double jump_count, time
    double weight, importance       # of the roulette on arrivals; the weight is 0 once settled
    uint32_t draws                  # in a pilot, how many its branch had recorded


cdef struct Behind:
    # What a peer has brought since the head of its queue arrived. A round-robin or fair scheduler
    # has not looked at any of it.
    double packets, work, time


cdef inline void ratios_clear(Ratios* ratios) noexcept nogil:
    cdef int j
    for j in range(MOST_COMPONENTS):
        ratios.m[j] = ratios.pending[j] = ratios.log_overtaking[j] = 0
        ratios.jumps[j] = JumpSum(value=0, log_overtaking=0)
    ratios.jump_count = ratios.last_jump = 0
    ratios.zero = True


cdef inline double catch_up(Ratios* ratios, double now) noexcept nogil:
    """Return the time since the ratios last changed; none counts while they are all 0."""
    cdef double elapsed = 0 if ratios.zero else now - ratios.stamp
    ratios.stamp = now
    ratios.zero = False
    return elapsed


cdef inline void weigh_arrival(
    Ratios* ratios, const Mixture* mixture, const Terms* terms, double now, double size
) noexcept nogil:
    cdef int j
    cdef double elapsed = catch_up(ratios, now)
    for j in range(mixture.count):
        ratios.m[j] = terms.launches[j] + ratios.m[j] * quick_exp(
            ratios.pending[j] + terms.arrival[j] - elapsed * mixture.excess[j]
        )
        ratios.pending[j] = (1 - terms.lazy) * (terms.theta[j] * size + terms.size[j])
        ratios.log_overtaking[j] += (
            terms.overtaking * (terms.arrival[j] + ratios.pending[j])
            - elapsed * mixture.excess_overtaking[j]
        )


cdef inline void weigh_overtaking(
    Ratios* ratios, const Mixture* mixture, const Terms* terms, double now, double size
) noexcept nogil:
    """Weigh an arrival for the packets that wait, when no further one will need M."""
    cdef int j
    for j in range(MOST_COMPONENTS):
        ratios.log_overtaking[j] += (
            terms.overtaking * (
                terms.arrival[j] + (1 - terms.lazy) * (terms.theta[j] * size + terms.size[j])
            )
            - (now - ratios.stamp) * mixture.excess_overtaking[j]
        )
    ratios.stamp = now


cdef inline void weigh_size(Ratios* ratios, const Terms* terms, double size) noexcept nogil:
    """Weigh a lazy size as it is read. Whatever its class, it may delay the packets that wait."""
    cdef int j
    cdef double factor
    for j in range(MOST_COMPONENTS):
        factor = terms.theta[j] * size + terms.size[j]
        ratios.pending[j] += factor
        ratios.log_overtaking[j] += factor


cdef inline void weigh_time(Ratios* ratios, const Mixture* mixture, double now) noexcept nogil:
    cdef int j
    cdef double elapsed = catch_up(ratios, now)
    for j in range(mixture.count):
        ratios.pending[j] -= elapsed * mixture.excess[j]
        ratios.log_overtaking[j] -= elapsed * mixture.excess_overtaking[j]


cdef inline int stratum_of(const Mixture* mixture, double size) noexcept nogil:
    cdef int stratum = 0
    if not mixture.bounds[0] < size <= mixture.bounds[mixture.strata]:
        return NO_STRATUM
    while size > mixture.bounds[stratum + 1]:
        stratum += 1
    return stratum


cdef inline void add_launches(
    Ratios* ratios, const Mixture* mixture, int j, double now, double launches
) noexcept nogil:
    weigh_time(ratios, mixture, now)
    ratios.m[j] = launches + ratios.m[j] * quick_exp(ratios.pending[j])
    ratios.pending[j] = 0


cdef inline outlined weigh_jump(
    Ratios* ratios, const Mixture* mixture, int cls, double now, double size, bint started
) noexcept nogil:
    """Count a large packet as a launch point. Until now a big jump's branch has followed the true
    law, so its ratio is that of the one size. One that has `started` counts for all that wait."""
    cdef int j = mixture.terms[cls].jump_component, stratum = stratum_of(mixture, size)
    if stratum == NO_STRATUM:
        return
    cdef double launches = mixture.jump_launches[cls * mixture.strata + stratum]
    add_launches(ratios, mixture, j, now, launches)
    if started:
        ratios.jumps[j].value = launches + jump_sum(&ratios.jumps[j], ratios.log_overtaking[j])
        ratios.jumps[j].log_overtaking = ratios.log_overtaking[j]
        ratios.jump_count += 1
        ratios.last_jump = now


cdef inline double jump_sum(const JumpSum* jumps, double log_overtaking) noexcept nogil:
    return jumps.value * quick_exp(log_overtaking - jumps.log_overtaking)


cdef inline Arrival* arrival_at(const Ring* arrivals, uint32_t position) noexcept nogil:
    return <Arrival*>ring_at(arrivals, position, sizeof(Arrival))


cdef inline void keep_ratios(Arrival* arrival, const Ratios* ratios, bint own_size) noexcept nogil:
    """Keep the ratios for the packet just weighed, with its `own_size` or without."""
    cdef int j
    for j in range(MOST_COMPONENTS):
        arrival.m[j] = ratios.m[j]
        arrival.offset[j] = own_size * ratios.pending[j] - ratios.log_overtaking[j]
        arrival.jumps[j] = ratios.jumps[j]
    arrival.jump_count = ratios.jump_count
    arrival.time = ratios.stamp


cdef inline void leave_out(
    double* unseen, const Mixture* mixture, const Terms* terms, const Behind* behind
) noexcept nogil:
    """Add to `unseen`, by component, the log likelihood ratio of what is `behind`."""
    cdef int j
    for j in range(mixture.count):
        unseen[j] += (
            behind.packets * (terms.arrival[j] + terms.size[j]) + behind.work * terms.theta[j]
            - behind.time * terms.excess[j]
        )


cdef inline double divisor(
    const Arrival* arrival, const Ratios* ratios, const Mixture* mixture, double now,
    const double* unseen
) noexcept nogil:
    """Return D for a packet whose delay is settled now, less the logarithms in `unseen`."""
    cdef int j
    cdef double log_ratio, total = 1, elapsed = now - ratios.stamp
    for j in range(mixture.count):
        log_ratio = ratios.log_overtaking[j] - elapsed * mixture.excess_overtaking[j] - unseen[j]
        total += arrival.m[j] * quick_exp(arrival.offset[j] + log_ratio)
        if arrival.jump_count != ratios.jump_count and ratios.jumps[j].value > 0:
            total += max(  # the big jumps that started while it waited
                jump_sum(&ratios.jumps[j], log_ratio) - jump_sum(&arrival.jumps[j], log_ratio), 0
            )
    return total


cdef inline double total_ratio(const Ratios* ratios, const Mixture* mixture) noexcept nogil:
    """Return the sum of the M, but for the newest size."""
    cdef int j
    cdef double total = 0
    for j in range(mixture.count):
        total += ratios.m[j]
    return total

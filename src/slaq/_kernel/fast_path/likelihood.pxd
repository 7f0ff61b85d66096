"""The weights of the fast path; docs/background/fast-path.md derives them.

Excursions follow one of a few tilted laws, the components. For each component a path carries M:
the sum, over the points at which an excursion could have been launched, of the likelihood ratio
of the path since then. A packet's weight is 1 / D, where D is 1 plus the sum of the M, each
taken without the randomness that cannot change this packet's delay.
"""

from libc.stdint cimport uint32_t

from slaq._core cimport borrow
from slaq._kernel.base.exponential cimport quick_exp
from slaq._kernel.base.ring cimport Ring, ring_at


cdef enum:
    MOST_COMPONENTS = 3


cdef struct Terms:
    # One class under each component; all but `launches` are logarithms of tilted over true.
    double arrival[MOST_COMPONENTS]
    double theta[MOST_COMPONENTS]     # a size x adds theta * min(x, cut) + size
    double size[MOST_COMPONENTS]
    double launches[MOST_COMPONENTS]  # that open with this class, for each of its packets
    double excess[MOST_COMPONENTS]    # a time t adds -excess * t
    double cut
    double lazy          # 1 if its sizes are drawn, and count, only once they are read
    double later         # 1 if its arrivals can delay a packet of the target that came before them
    double watched       # 1 if excursions last while it has a packet present
    double peer          # 1 if only its packets up to the head of its queue can; see `Behind`
    double giant_floor   # larger sizes are giants from the start of their service,
    double prompt_floor  # or from their arrival
    double giant_law     # the component that follows one of its giants


cdef struct Mixture:
    int count                              # of components
    const Terms* terms                     # by class
    double hazard[MOST_COMPONENTS]         # the rate at which the gate shuts of itself
    double excess[MOST_COMPONENTS]         # a time t adds -excess * t to the logarithm
    double excess_later[MOST_COMPONENTS]   # the part of that from the `later` classes
    int strata                             # of giants' sizes
    const double* bounds                   # stratum i is bounds[i] < size <= bounds[i + 1]
    const double* giants                   # by class and stratum: launches for each such packet


cdef struct GiantSum:
    # The giants' part of a component's M, had only the `later` classes counted, at the last giant.
    double value, log_later


cdef struct Ratios:
    double m[MOST_COMPONENTS]          # M is m * exp(pending), as of `stamp`
    double pending[MOST_COMPONENTS]
    double log_later[MOST_COMPONENTS]  # the running logarithm from the `later` classes alone
    double stamp
    GiantSum giants[MOST_COMPONENTS]
    double giant_count, last_giant     # how many have started, and when the last did
    bint zero                          # whether every M is 0


cdef struct Ticket:
    # What a packet of the target keeps from its arrival.
    double m[MOST_COMPONENTS]
    double offset[MOST_COMPONENTS]  # its M is m * exp(offset + log_later)
    GiantSum giants[MOST_COMPONENTS]
    double giant_count, arrival
    double weight, level            # from the gate's roulette
    uint32_t entry                  # the journal's length


cdef struct Behind:
    # What a peer has brought since the head of its queue arrived. A round-robin or fair scheduler
    # has not looked at any of it.
    double packets, work, time


cdef inline int mixture_build(Mixture* mixture, list arena, spec, terms) except -1:
    cdef int j, cls
    mixture.count = spec.components
    mixture.terms = <Terms*>borrow(arena, terms)
    for j in range(mixture.count):
        mixture.excess[j] = mixture.hazard[j] = spec.hazards[j]
        mixture.excess_later[j] = 0
        for cls in range(len(terms)):
            mixture.excess[j] += mixture.terms[cls].excess[j]
            mixture.excess_later[j] += mixture.terms[cls].excess[j] * mixture.terms[cls].later
    mixture.strata = spec.giants.shape[1]
    mixture.bounds = borrow(arena, spec.bounds)
    mixture.giants = borrow(arena, spec.giants)
    return 0


cdef inline void ratios_clear(Ratios* ratios) noexcept nogil:
    cdef int j
    for j in range(MOST_COMPONENTS):
        ratios.m[j] = ratios.pending[j] = ratios.log_later[j] = 0
        ratios.giants[j] = GiantSum(0, 0)
    ratios.giant_count = ratios.last_giant = 0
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
        ratios.log_later[j] += (
            terms.later * (terms.arrival[j] + ratios.pending[j])
            - elapsed * mixture.excess_later[j]
        )


cdef inline void weigh_later(
    Ratios* ratios, const Mixture* mixture, const Terms* terms, double now, double size
) noexcept nogil:
    """Weigh an arrival for the tickets already issued, when there will be no more of them."""
    cdef int j
    for j in range(MOST_COMPONENTS):
        ratios.log_later[j] += (
            terms.later * (
                terms.arrival[j] + (1 - terms.lazy) * (terms.theta[j] * size + terms.size[j])
            )
            - (now - ratios.stamp) * mixture.excess_later[j]
        )
    ratios.stamp = now


cdef inline void weigh_size(Ratios* ratios, const Terms* terms, double size) noexcept nogil:
    """Weigh a size that is read. Whatever its class, it may delay the packets that wait."""
    cdef int j
    cdef double factor
    for j in range(MOST_COMPONENTS):
        factor = terms.theta[j] * size + terms.size[j]
        ratios.pending[j] += factor
        ratios.log_later[j] += factor


cdef inline void weigh_time(Ratios* ratios, const Mixture* mixture, double now) noexcept nogil:
    cdef int j
    cdef double elapsed = catch_up(ratios, now)
    for j in range(mixture.count):
        ratios.pending[j] -= elapsed * mixture.excess[j]
        ratios.log_later[j] -= elapsed * mixture.excess_later[j]


cdef inline int stratum_of(const Mixture* mixture, double size) noexcept nogil:
    """Return a size's stratum, or -1 if it has none."""
    cdef int stratum = 0
    if not mixture.bounds[0] < size <= mixture.bounds[mixture.strata]:
        return -1
    while size > mixture.bounds[stratum + 1]:
        stratum += 1
    return stratum


cdef inline void add_launches(
    Ratios* ratios, const Mixture* mixture, int j, double now, double launches
) noexcept nogil:
    weigh_time(ratios, mixture, now)
    ratios.m[j] = launches + ratios.m[j] * quick_exp(ratios.pending[j])
    ratios.pending[j] = 0


cdef inline void weigh_giant(
    Ratios* ratios, const Mixture* mixture, int cls, double now, double size, bint started
) noexcept nogil:
    """Count a large packet as a launch point. Until now a giant's excursion has followed the true
    law, so its ratio is that of the one size. One that has `started` counts for all that wait."""
    cdef int j = <int>mixture.terms[cls].giant_law, stratum = stratum_of(mixture, size)
    if stratum < 0:
        return
    cdef double launches = mixture.giants[cls * mixture.strata + stratum]
    add_launches(ratios, mixture, j, now, launches)
    if started:
        ratios.giants[j] = GiantSum(
            launches + giant_sum(&ratios.giants[j], ratios.log_later[j]), ratios.log_later[j]
        )
        ratios.giant_count += 1
        ratios.last_giant = now


cdef inline double giant_sum(const GiantSum* giants, double log_later) noexcept nogil:
    return giants.value * quick_exp(log_later - giants.log_later)


cdef inline Ticket* ticket_at(const Ring* tickets, uint32_t position) noexcept nogil:
    return <Ticket*>ring_at(tickets, position, sizeof(Ticket))


cdef inline void fill_ticket(Ticket* ticket, const Ratios* ratios, bint own_size) noexcept nogil:
    """Keep the ratios for the packet just weighed."""
    cdef int j
    for j in range(MOST_COMPONENTS):
        ticket.m[j] = ratios.m[j]
        ticket.offset[j] = own_size * ratios.pending[j] - ratios.log_later[j]
        ticket.giants[j] = ratios.giants[j]
    ticket.giant_count = ratios.giant_count
    ticket.arrival = ratios.stamp


cdef inline void leave_out(
    double* unseen, const Mixture* mixture, const Terms* terms, const Behind* behind
) noexcept nogil:
    cdef int j
    for j in range(mixture.count):
        unseen[j] += (
            behind.packets * (terms.arrival[j] + terms.size[j]) + behind.work * terms.theta[j]
            - behind.time * terms.excess[j]
        )


cdef inline double divisor(
    const Ticket* ticket, const Ratios* ratios, const Mixture* mixture, double now,
    const double* unseen
) noexcept nogil:
    """Return D for a packet whose delay is settled now, less the logarithms in `unseen`."""
    cdef int j
    cdef double log_later, total = 1, elapsed = now - ratios.stamp
    for j in range(mixture.count):
        log_later = ratios.log_later[j] - elapsed * mixture.excess_later[j] - unseen[j]
        total += ticket.m[j] * quick_exp(ticket.offset[j] + log_later)
        if ticket.giant_count != ratios.giant_count and ratios.giants[j].value > 0:
            total += max(  # the giants that started while it waited
                giant_sum(&ratios.giants[j], log_later) - giant_sum(&ticket.giants[j], log_later), 0
            )
    return total


cdef inline double total_ratio(const Ratios* ratios, const Mixture* mixture) noexcept nogil:
    """Return the sum of the M, but for the newest size."""
    cdef int j
    cdef double total = 0
    for j in range(mixture.count):
        total += ratios.m[j]
    return total

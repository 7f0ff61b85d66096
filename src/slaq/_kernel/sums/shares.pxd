"""Scores a trip along a route, and adds up where on it the delay or the drop came about."""

from slaq._kernel.sums.tally cimport LOST, Tally, score


cdef struct Shares:
    int steps                 # of the route; 0 if the target is all traffic
    double total_propagation  # it counts in the shares, but not in the histogram
    double* sums              # this section's, by band: each step's, then that of a unit of delay


cdef inline int note_delay(
    Shares* shares, Tally* tally, const double* delays, double delay, double weight
) noexcept nogil:
    """Score a packet with these delays by step, and return its band."""
    cdef int i, band = score(tally, delay, weight)
    if tally.by_delay:  # the shares of a mean are those of its sum, and a delay of 0 counts too
        band = tally.mark_count
    else:
        weight /= delay + shares.total_propagation
    for i in range(shares.steps):
        shares.sums[band * (shares.steps + 1) + i] += weight * delays[i]
    shares.sums[band * (shares.steps + 1) + shares.steps] += weight
    return band


cdef inline int note_drop(Shares* shares, Tally* tally, int step, double weight) noexcept nogil:
    cdef int band = score(tally, LOST, weight)
    if shares.steps:
        shares.sums[band * (shares.steps + 1) + step] += weight
    return band

"""What the likelihood ratios are functions of: each source's sums from the probe outward.

Time is cut at some points behind the probe, and at some ahead. A source has a block of numbers for
each side, with a row of sums for each point. `tilted.law.ratios` lays them out.
"""

from libc.stdint cimport int32_t
from libc.string cimport memcpy

from slaq._core cimport allot, borrow, borrow_records, marked
from slaq._kernel.base.exponential cimport quick_exp


cdef enum:
    BEHIND = 0
    AHEAD = 1
    # A stage's first number is the time ahead up to which its sums go. In a row, these come first:
    PACKETS = 0
    ARRIVALS = 1  # the first sum that depends on the kind of arrivals


cdef struct Block:
    int32_t start    # its first number
    int32_t points   # that it has a row for; one more row takes whatever lies beyond
    int32_t width    # of a row
    int32_t sizes    # the column that counts the sizes that were read, before their sum; or 0
    int32_t strata   # the column that counts them for the jumps, before those by stratum; or 0
    int32_t reads, read_strata  # the same two, by when the sizes were read


cdef struct Jump:
    # Packets from a stratum of large sizes, within a window. `source` is -1 if there is none.
    int32_t source, side, stratum
    int32_t copies     # how many are added to a Poisson source; with 0, some are resized
    int32_t near, far  # the rows at the window's ends
    int32_t read, large  # the columns of the packets that were read, and of those in the stratum
    double start, end  # of the window
    # A packet may be longer than it needs to be, so it comes from the next two strata as well.
    double chance, second, third  # of all its strata, and of those two
    double expected    # packets in the window
    double odds        # the chance of each size that is read in the window to be drawn anew
    double gain        # by what part that makes a size in its strata likelier than another
    double log_kept, log_gain  # of 1 - odds, and of 1 + gain


cdef struct Term:
    int32_t component, column
    double coefficient


cdef struct Ratios:
    # Each component's log likelihood ratio is linear in the sums, but for its jump's factor.
    int count, term_count, jump_count
    const double* constants
    const Term* terms   # neighbours are of different components, so that none waits for another
    const Jump* jumps   # by component
    int* jumping        # the components that have one


cdef inline int ratios_build(Ratios* ratios, list arena, spec) except -1:
    cdef const double* constants = borrow(arena, spec.constants)
    cdef const Term* terms = <Term*>borrow_records(
        arena, spec.terms, sizeof(Term), (<Term*>marked())[0]
    )
    cdef const Jump* jumps = <Jump*>borrow_records(
        arena, spec.jumps, sizeof(Jump), (<Jump*>marked())[0]
    )
    cdef int k, count = len(spec.constants)
    ratios[0] = Ratios(
        count, len(spec.terms), 0, constants, terms, jumps,
        <int*>allot(arena, count * sizeof(int))
    )
    for k in range(count):
        if jumps[k].source >= 0:
            ratios.jumping[ratios.jump_count] = k
            ratios.jump_count += 1
    return 0


cdef inline int later_stratum(const Jump* jump, double uniform) noexcept nogil:
    """Return which of a jump's strata a size comes from, counted from its first."""
    cdef double place = uniform * jump.chance
    return <int>(place < jump.third) + (place < jump.second + jump.third)


cdef inline double choices(const Jump* jump, double large, double unread) noexcept nogil:
    """Return the ordered choices of packets that could be the added ones, over their mean."""
    cdef double term, total = 0
    cdef int i, from_large
    for from_large in range(jump.copies + 1):
        term = 1
        for i in range(from_large):
            term *= (large - i) / jump.chance * (jump.copies - i) / (i + 1) / jump.expected
        for i in range(jump.copies - from_large):
            term *= (unread - i) / jump.expected
        total += term
    return total


cdef inline double jump_factor(const Jump* jump, const double* sums) noexcept nogil:
    """Return how much likelier a jump makes these inputs.

    A size that was never read is left out of the sample, so it counts by its expectation. So does
    the rest of one size in service, which makes the count of large ones a fraction.
    """
    cdef const double* near = sums + jump.near
    cdef const double* far = sums + jump.far
    cdef double read = far[jump.read] - near[jump.read]
    cdef double unread = far[PACKETS] - near[PACKETS] - read
    cdef double large = 0, factor, unseen = 0
    cdef int i
    for i in range(3 if jump.third else 1 + (jump.second > 0)):
        large += far[jump.large + i] - near[jump.large + i]
    cdef int whole = <int>large
    cdef double part = max(large - whole, 0)
    if jump.odds:
        return quick_exp(read * jump.log_kept + whole * jump.log_gain) * (1 + jump.gain * part)
    if jump.side == AHEAD:
        unseen = max(jump.end - max(sums[0], jump.start), 0) / (jump.end - jump.start)
    if jump.copies == 1:
        return (large / jump.chance + unread) / jump.expected + unseen
    factor = choices(jump, whole, unread)
    return factor + part * (choices(jump, whole + 1, unread) - factor) + unseen


cdef inline void find_linear_parts(
    const Ratios* ratios, const double* sums, double* logs
) noexcept nogil:
    """Write, by component, the log likelihood ratio without the jump's factor."""
    cdef const Term* terms = ratios.terms
    cdef int i
    memcpy(logs, ratios.constants, ratios.count * sizeof(double))
    for i in range(ratios.term_count):
        logs[terms[i].component] += terms[i].coefficient * sums[terms[i].column]


cdef inline void find_ratios(const Ratios* ratios, const double* sums, double* out) noexcept nogil:
    """Write each component's likelihood ratio."""
    cdef int i
    find_linear_parts(ratios, sums, out)
    for i in range(ratios.count):
        out[i] = quick_exp(out[i])
    for i in range(ratios.jump_count):
        out[ratios.jumping[i]] *= jump_factor(&ratios.jumps[ratios.jumping[i]], sums)

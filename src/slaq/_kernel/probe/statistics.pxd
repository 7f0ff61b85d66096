"""What the likelihood ratios are functions of: each source's sums from the probe outward.

Time is cut at some points behind the probe, and at some ahead. A source has a block of numbers for
each side, with a row of sums for each point. `tilted.ratios` lays them out.
"""

from libc.math cimport exp, expf, fabs
from libc.stdint cimport int32_t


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
    int32_t strata   # the column that counts those in the first stratum of sizes; or 0


cdef struct Jump:
    # Packets from a stratum of large sizes, within a window. `source` is -1 if there is none.
    int32_t source, side, stratum
    int32_t copies   # how many are added to a Poisson source; with 0, one packet is resized
    int32_t near, far  # the rows at the window's ends
    int32_t read, large  # the columns of the packets that were read, and of those in the stratum
    double start, end  # of the window
    double chance      # of the stratum
    double expected    # packets in the window


cdef struct Ratios:
    # Each component's log likelihood ratio is linear in the sums, but for its jump's factor.
    int count
    const double* constants
    const int32_t* starts  # by component, and one more: its first term
    const int32_t* columns
    const double* coefficients
    const Jump* jumps


cdef inline int ratios_build(Ratios* ratios, list arena, spec) except -1:
    cdef const double[::1] constants = spec.constants, coefficients = spec.coefficients
    cdef const int32_t[::1] starts = spec.starts, columns = spec.columns
    cdef const Jump[::1] jumps = spec.jumps
    arena.append(spec)
    ratios[0] = Ratios(
        constants.shape[0], &constants[0], &starts[0], &columns[0], &coefficients[0], &jumps[0]
    )
    return 0


cdef inline double jump_factor(const Jump* jump, const double* sums) noexcept nogil:
    """Return how much likelier a jump makes these inputs. A size that was never read is left out
    of the sample, so it counts by its expectation."""
    cdef const double* near = sums + jump.near
    cdef const double* far = sums + jump.far
    cdef double packets = far[PACKETS] - near[PACKETS]
    cdef double unread = packets - (far[jump.read] - near[jump.read])
    cdef double large = far[jump.large] - near[jump.large]
    cdef double term, total = 0, unseen = 0
    cdef int i, from_large
    if jump.copies == 0:
        return (large / jump.chance + unread) / packets if packets else 1
    if jump.side == AHEAD:
        unseen = max(jump.end - max(sums[0], jump.start), 0) / (jump.end - jump.start)
    # The ordered choices of so many packets that could be the added ones.
    for from_large in range(jump.copies + 1):
        term = 1
        for i in range(from_large):
            term *= (large - i) / jump.chance * (jump.copies - i) / (i + 1) / jump.expected
        for i in range(jump.copies - from_large):
            term *= (unread - i) / jump.expected
        total += term
    return total + unseen


cdef inline double log_ratio(const Ratios* ratios, int k, const double* sums) noexcept nogil:
    """Return the linear part of a component's log likelihood ratio."""
    cdef int i
    cdef double y = ratios.constants[k]
    for i in range(ratios.starts[k], ratios.starts[k + 1]):
        y += ratios.coefficients[i] * sums[ratios.columns[i]]
    return y


cdef inline double ratio(const Ratios* ratios, int k, const double* sums) noexcept nogil:
    cdef double y, factor = 1
    if ratios.jumps[k].source >= 0:
        factor = jump_factor(&ratios.jumps[k], sums)
        if factor == 0:
            return 0
    y = log_ratio(ratios, k, sums)
    # The true law is in every mixture, and beside it so small a ratio is nothing.
    return factor * (expf(y) if fabs(y) < 80 else exp(min(y, 200)) if y > 0 else 0)

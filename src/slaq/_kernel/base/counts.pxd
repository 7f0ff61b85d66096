"""Draws over many independent copies, at a cost that does not grow with their number."""

from libc.math cimport expm1

from slaq._kernel.base.random cimport Rng, exponential, uniform
from slaq._kernel.base.slow_draws cimport gamma


cdef enum:
    FEW_COPIES = 32  # so many are drawn about as quickly one by one


cdef inline double least_uniform(Rng* rng, double low, int count) noexcept nogil:
    """Draw the least of so many numbers that are uniform from `low` to 1."""
    return low - (1 - low) * expm1(-exponential(rng) / count)


cdef inline int binomial(Rng* rng, int count, double chance) noexcept nogil:
    """Count the uniform numbers below `chance`. The median of them has a beta law, and settles
    half of them at once (Knuth, The Art of Computer Programming, 3.4.1)."""
    cdef int rank, below = 0
    cdef double median
    while count > FEW_COPIES:
        rank = 1 + count // 2
        median = gamma(rng, rank)
        median /= median + gamma(rng, count + 1 - rank)
        if median < chance:
            below, count, chance = below + rank, count - rank, (chance - median) / (1 - median)
        else:
            count, chance = rank - 1, chance / median
    for _ in range(count):
        below += uniform(rng) < chance
    return below


cdef inline void multinomial(
    Rng* rng, int count, const double* chances, int kinds, double* counts
) noexcept nogil:
    cdef int i, j
    cdef double rest
    for i in range(kinds):
        rest = 0  # summed anew, as a difference would lose the rare kinds
        for j in range(i, kinds):
            rest += chances[j]
        counts[i] = binomial(rng, count, chances[i] / rest) if chances[i] < rest else count
        count -= <int>counts[i]


cdef inline int choose(Rng* rng, const double* weights, int count, double total) noexcept nogil:
    cdef int i, chosen = 0
    cdef double left = uniform(rng) * total
    for i in range(count):
        if weights[i] > 0:
            chosen = i
            left -= weights[i]
            if left < 0:
                break
    return chosen

"""The exponential function from a table, which each extension fills once by `powers_build`."""

from libc.math cimport exp2
from libc.stdint cimport uint64_t

from slaq._kernel.base.platform cimport bits_of, from_bits, powers


cdef inline void powers_build() noexcept nogil:
    cdef int i
    for i in range(128):
        powers[i] = bits_of(exp2(i / 128.0)) - (<uint64_t>i << 45)


cdef inline double quick_exp(double x) noexcept nogil:
    """Return exp(x) to a relative 1e-13, with x held within 300 of 0 so that products of two
    results neither overflow nor become subnormal."""
    cdef double magic = 6755399441055744.0  # adding it rounds to a whole number
    cdef double z = min(max(x, -300.0), 300.0) * 184.6649652337873  # 128 / ln 2
    cdef double whole = z + magic
    cdef uint64_t k = bits_of(whole)
    cdef double r = (z - (whole - magic)) * 0.0054152123481117272
    cdef double r2 = r * r
    return from_bits(powers[k & 127] + (k << 45)) * (
        (1 + r) + r2 * ((0.5 + r * (1.0 / 6)) + r2 * (1.0 / 24))
    )

"""The waiting room: how full it is, and whether a packet fits."""

from libc.string cimport memcpy, memset


cdef extern from *:
    # A relative margin that makes decimal sizes, such as three of 0.1 against 0.3, act as whole
    # bytes do.
    const double ROUNDING "1e-12"


cdef struct Amount:
    double packets, size


cdef struct Buffers:
    bint limited, push_out
    int class_count, tier_count
    Amount shared          # the limits, infinite where there is none
    const Amount* own      # by class
    Amount* used           # by class, then by tier, then in all; kept only if limited


cdef inline size_t used_bytes(const Buffers* buffers) noexcept nogil:
    return (buffers.class_count + buffers.tier_count + 1) * sizeof(Amount)


cdef inline void buffers_clear(Buffers* buffers) noexcept nogil:
    if buffers.limited:
        memset(buffers.used, 0, used_bytes(buffers))


cdef inline void buffers_copy(Buffers* buffers, const Buffers* source) noexcept nogil:
    if buffers.limited:
        memcpy(buffers.used, source.used, used_bytes(buffers))


cdef inline void add(Amount* used, double packets, double size) noexcept nogil:
    used.packets += packets
    used.size = (used.size + packets * size) * (used.packets > 0)  # rounding must not pile up


cdef inline void occupy(
    Buffers* buffers, int cls, int tier, double packets, double size
) noexcept nogil:
    """Count a packet in, or with `packets` at -1, out."""
    add(&buffers.used[cls], packets, size)
    add(&buffers.used[buffers.class_count + tier], packets, size)
    add(&buffers.used[buffers.class_count + buffers.tier_count], packets, size)


cdef inline bint fits(Amount used, Amount limit, double size) noexcept nogil:
    return used.packets < limit.packets and used.size + size <= limit.size * (1 + ROUNDING)


cdef inline Amount used_in_all(const Buffers* buffers) noexcept nogil:
    return buffers.used[buffers.class_count + buffers.tier_count]


cdef inline Amount used_against(const Buffers* buffers, int tier) noexcept nogil:
    """Return the part of the shared room that a packet of this tier cannot push out."""
    cdef Amount used = Amount(0, 0)
    cdef int i
    if not buffers.push_out:
        return used_in_all(buffers)
    for i in range(buffers.class_count, buffers.class_count + tier + 1):
        used.packets += buffers.used[i].packets
        used.size += buffers.used[i].size
    return used


cdef inline double fullness(Amount used, Amount limit, int busy, int servers) noexcept nogil:
    """Return how near a limit is, from 0 to 1. Servers count as places, for a limit may be 0."""
    cdef double by_size = used.size / limit.size if limit.size > 0 else 0
    return min(max((used.packets + busy) / (limit.packets + servers), by_size), 1)

"""The token bucket of a shaper or a policer.

Its state is the time at which it is full again, as in the virtual scheduling form of the generic
cell rate algorithm. So it needs no event to fill.
"""

from libc.math cimport fabs


cdef extern from *:
    # A packet that conforms on paper must do so despite rounding: it may lack this part of its own
    # tokens, and those of a few steps of the clock's last digit.
    const double TOKEN_SLACK "1e-7"
    const double CLOCK_SLACK "5e-16"


cdef struct Bucket:
    double pace     # the time in which one token comes; 0 if there is no bucket
    double depth    # the time in which it fills from empty
    double full_at


cdef inline double ready_at(const Bucket* bucket, double size) noexcept nogil:
    """Return the time from which it has so many tokens, or is full if it never has."""
    return bucket.full_at - max(bucket.depth - size * bucket.pace, 0)


cdef inline bint has_tokens(const Bucket* bucket, double size, double now) noexcept nogil:
    cdef double slack = TOKEN_SLACK * size * bucket.pace + CLOCK_SLACK * fabs(now)
    return ready_at(bucket, size) <= now + slack


cdef inline void take_tokens(Bucket* bucket, double size, double now) noexcept nogil:
    if bucket.pace:
        bucket.full_at = max(bucket.full_at, now) + size * bucket.pace


cdef inline bint police(Bucket* bucket, double size, double now) noexcept nogil:
    """Take a packet's tokens if there are enough, and return whether there were."""
    if size * bucket.pace > bucket.depth * (1 + TOKEN_SLACK) or not has_tokens(bucket, size, now):
        return False
    take_tokens(bucket, size, now)
    return True


cdef inline double emptiness(const Bucket* bucket, double now) noexcept nogil:
    """Return the part of its tokens that it lacks."""
    return min(max(bucket.full_at - now, 0) / bucket.depth, 1) if bucket.pace else 0

"""The clock that the streams with an offset share; see `simulation/offsets.py`.

Periods are whole numbers of ticks, so that streams never drift apart.
"""

from libc.math cimport floor
from libc.stdint cimport int64_t

from slaq._kernel.base.random cimport Rng, next_bits, uniform


cdef struct Clock:
    double tick
    int64_t hyperperiod  # in ticks
    double tolerance     # times closer than this are one instant, but for rounding


cdef struct ClockTime:
    int64_t ticks
    double rest  # of any size or sign


cdef struct Beat:
    # A stream on the clock.
    int64_t period  # in ticks
    double offset


cdef inline int64_t draw_below(Rng* rng, int64_t count) noexcept nogil:
    return next_bits(rng) % count


cdef inline ClockTime any_time(const Clock* clock, Rng* rng) noexcept nogil:
    cdef int64_t ticks = draw_below(rng, clock.hyperperiod)
    return ClockTime(ticks, uniform(rng) * clock.tick)


cdef inline ClockTime any_arrival(const Clock* clock, const Beat* beat, Rng* rng) noexcept nogil:
    return ClockTime(beat.period * draw_below(rng, clock.hyperperiod // beat.period), beat.offset)


cdef inline double age_at(const Clock* clock, const Beat* beat, ClockTime time) noexcept nogil:
    """Return the time since a stream's last arrival; exactly 0 at the instant of one."""
    cdef double period = beat.period * clock.tick
    cdef double age = time.ticks % beat.period * clock.tick + (time.rest - beat.offset)
    age -= period * floor((age + clock.tolerance) / period)
    return age if age > clock.tolerance else 0

"""Spares a single run the busy periods in which the scheduler has no choice.

On one server with no limit, Lindley's recursion finds the busy periods, whatever the scheduler. If
no two packets of a period ever wait together, it gives their delays too, and it does so without a
branch that the processor could miss. Under a light load that is most of the packets.
"""

from libc.math cimport INFINITY
from libc.stdint cimport int64_t, uint64_t

from slaq._kernel.base.platform cimport bits_of, from_bits
from slaq._kernel.base.random cimport Rng, Stream, ziggurat
from slaq._kernel.port.traffic cimport DRAFTS, Traffic, fill_drafts


cdef struct Sieve:
    double wait, service  # of the last packet, were the order first in, first out
    double waits[DRAFTS]
    double services[DRAFTS]
    double gaps[DRAFTS]   # before each draft; infinite at the start of a busy period
    int settled[DRAFTS]   # the drafts whose delays those are
    int left[DRAFTS]      # the others, latest first
    int settled_count, left_count


cdef inline double at_least_0(double x) noexcept nogil:
    # By its sign bit, since a compiler would branch.
    return from_bits(bits_of(x) & ~<uint64_t>(<int64_t>bits_of(x) >> 63))


cdef inline void sift(
    Sieve* sieve, Traffic* traffic, Rng* rng, double speed, int count
) noexcept nogil:
    """Draw the next packets, and sort them. A busy period that spans two calls is left whole."""
    cdef int i, opens, crowded = 1, settled = 0, left = 0
    cdef int joins[DRAFTS]  # whether it finds another waiting
    cdef double gap, wait = sieve.wait, service = sieve.service
    cdef double[2] gaps = [0, INFINITY]
    fill_drafts(traffic, rng)
    cdef Stream stream = rng.stream
    for i in range(count):
        gap = traffic.mean_gap * ziggurat(&stream)
        joins[i] = wait >= gap
        wait = at_least_0(wait + (service - gap))
        service = traffic.drafts[i].size / speed
        sieve.waits[i], sieve.services[i], sieve.gaps[i] = wait, service, gap
    rng.stream, sieve.wait, sieve.service = stream, wait, service
    # Forward and then backward, so that all of a busy period shares its fate.
    for i in range(count):
        crowded = joins[i] = joins[i] | (crowded & (sieve.waits[i] > 0))
    crowded = 1
    for i in range(count - 1, -1, -1):
        crowded |= joins[i]
        opens = sieve.waits[i] == 0
        sieve.gaps[i] += gaps[opens]
        sieve.settled[settled] = sieve.left[left] = i
        settled += 1 - crowded
        left += crowded
        crowded &= 1 - opens
    sieve.settled_count, sieve.left_count = settled, left

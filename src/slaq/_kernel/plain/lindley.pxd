"""A shortcut for a single run, through the busy periods in which the scheduler has no choice.

On one server with no limit, Lindley's recursion finds the busy periods, whatever the scheduler. If
no two packets of a period ever wait together, it gives their delays too, and it does so without a
branch that the processor could miss. Under a light load that is most of the packets.
"""

from libc.math cimport INFINITY
from libc.stdint cimport int64_t, uint64_t

from slaq._kernel.base.platform cimport bits_of, from_bits
from slaq._kernel.base.random cimport Rng, Stream, ziggurat
from slaq._kernel.port.traffic cimport PREDRAWN, Traffic, draw_ahead


cdef struct Batch:
    double wait, service  # of the last packet, were the order first in, first out
    double waits[PREDRAWN]
    double services[PREDRAWN]
    double gaps[PREDRAWN]      # before each packet; infinite at the start of a busy period
    int uncontended[PREDRAWN]  # the packets whose delays those are, whatever the scheduler
    int contended[PREDRAWN]    # the others, latest first, which the port has yet to simulate
    int uncontended_count, contended_count


cdef inline double at_least_0(double x) noexcept nogil:
    # By its sign bit, since a compiler would branch.
    return from_bits(bits_of(x) & ~<uint64_t>(<int64_t>bits_of(x) >> 63))


cdef inline void draw_batch(
    Batch* batch, Traffic* traffic, Rng* rng, double speed, int count
) noexcept nogil:
    """Draw the next packets, and sort them. A busy period that spans two calls is contended."""
    cdef int i, opens, has_choice = 1, uncontended = 0, contended = 0
    cdef int joins[PREDRAWN]  # whether it finds another waiting
    cdef double gap, wait = batch.wait, service = batch.service
    cdef double[2] gaps = [0, INFINITY]
    draw_ahead(traffic, rng)
    cdef Stream stream = rng.stream
    for i in range(count):
        gap = traffic.mean_gap * ziggurat(&stream)
        joins[i] = wait >= gap
        wait = at_least_0(wait + (service - gap))
        service = traffic.predrawn[i].size / speed
        batch.waits[i], batch.services[i], batch.gaps[i] = wait, service, gap
    rng.stream, batch.wait, batch.service = stream, wait, service
    # Forward and then backward, so that all of a busy period shares its fate.
    for i in range(count):
        has_choice = joins[i] = joins[i] | (has_choice & (batch.waits[i] > 0))
    has_choice = 1
    for i in range(count - 1, -1, -1):
        has_choice |= joins[i]
        opens = batch.waits[i] == 0
        batch.gaps[i] += gaps[opens]
        batch.uncontended[uncontended] = batch.contended[contended] = i
        uncontended += 1 - has_choice
        contended += has_choice
        has_choice &= 1 - opens
    batch.uncontended_count, batch.contended_count = uncontended, contended

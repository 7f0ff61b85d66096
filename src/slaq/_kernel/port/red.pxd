"""Random early detection: a class's chance of a drop, by what waits in its queue."""

from slaq._kernel.port.buffers cimport ROUNDING, Amount


cdef struct Red:
    double least, most  # the range in which the chance rises; `most` is 0 for a class without RED
    double probability  # just below `most`
    double averaging    # the weight of the newest length
    double average
    bint counts_packets


cdef inline double averaged(const Red* red, Amount waiting) noexcept nogil:
    """Return the length of the queue as RED sees it, if an arrival finds so much waiting."""
    cdef double length = waiting.packets if red.counts_packets else waiting.size
    return red.average + red.averaging * (length - red.average) if red.averaging < 1 else length


cdef inline double drop_chance(const Red* red, double length) noexcept nogil:
    if length <= red.least * (1 + ROUNDING) and (red.least < red.most or red.most == 0):
        return 0
    if length >= red.most * (1 - ROUNDING):
        return red.most > 0
    return red.probability * max(length - red.least, 0) / max(red.most - red.least, 1e-300)


cdef inline double red_fullness(const Red* red, Amount waiting) noexcept nogil:
    """Return how near the queue is to the length from which packets are at risk, from 0 to 1."""
    cdef double start = red.least if red.probability else red.most
    return min(averaged(red, waiting) / start, 1) if start else 0

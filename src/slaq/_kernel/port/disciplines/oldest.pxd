"""The oldest head goes first: first in, first out, in a tier that shapers have split."""

from slaq._kernel.port.queues cimport NONE, Port, Tier, came_before, head_of


cdef inline int choose(Port* port, Tier* tier, double now) noexcept nogil:
    cdef int best = tier.first, index = port.queues[best].next
    while index != NONE:
        if came_before(head_of(&port.queues[index]), head_of(&port.queues[best])):
            best = index
        index = port.queues[index].next
    return best

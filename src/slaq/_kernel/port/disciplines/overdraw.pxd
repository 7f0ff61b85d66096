"""Deficit round robin in which a queue sends while its deficit is positive, and may overdraw it."""

from slaq._kernel.port.disciplines.drr cimport choose_by_deficit, join as join_round
from slaq._kernel.port.queues cimport Packet, Port, Tier


cdef inline void join(Port* port, Tier* tier, int index, Packet* packet) noexcept nogil:
    join_round(port, tier, index, packet)


cdef inline int choose(Port* port, Tier* tier, double now) noexcept nogil:
    return choose_by_deficit(port, tier, True)

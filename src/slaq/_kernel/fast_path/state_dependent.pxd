"""Picks the regime of a state-dependent tilt: the one that settles the oldest packet of the
target's queue just after a deadline. `fast_path/state_dependent.py` makes the table."""

from libc.math cimport sqrt

from slaq._kernel.base.platform cimport rare
from slaq._kernel.base.ring cimport ring_count
from slaq._kernel.port.port cimport queue_for
from slaq._kernel.port.queues cimport RESUMED, Packet, Queue, head_of
from slaq._kernel.port.state cimport Path


cdef struct RegimeTable:
    const double* regimes  # by the square roots of the scaled time left and work ahead
    int rows, columns      # no rows: the tilt is fixed
    double row_scale, column_scale
    double margin          # added to the work ahead
    double deadline        # the delay to aim at
    double own_time        # for each unit of a packet's size, the time that counts toward it


cdef inline int find_regime(
    const RegimeTable* table, const Path* path, int target, double cleared
) noexcept nogil:
    """Return the regime, given when the work now ahead of the queue will be done; 0 if empty."""
    cdef const Queue* queue = queue_for(&path.port, target)
    cdef const Packet* oldest = &path.servers[0].packet
    cdef double ahead = max(cleared - path.now, 0)
    if rare(path.preemptive) and not path.idle and queue_for(&path.port, oldest.cls) == queue:
        ahead += path.calendar.heap[0].time - path.now
    elif ring_count(&queue.packets) == 0:
        return 0
    else:
        oldest = head_of(queue)
        if rare(path.preemptive):
            ahead += oldest.finish if oldest.flags & RESUMED else oldest.size / path.port.speed
    cdef double left = oldest.arrival + table.deadline - oldest.size * table.own_time - path.now
    cdef int row = <int>min(sqrt(max(left, 0) * table.row_scale), table.rows - 1)
    cdef int column = <int>min(sqrt((ahead + table.margin) * table.column_scale), table.columns - 1)
    return <int>table.regimes[row * table.columns + column]

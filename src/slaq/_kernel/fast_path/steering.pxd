"""Picks the regime, and so the tilt of the higher tiers, that settles the oldest packet of the
target's queue just after a deadline. `excursions/steering.py` makes the table."""

from libc.math cimport sqrt

from slaq._core cimport borrow
from slaq._kernel.base.platform cimport rare
from slaq._kernel.base.ring cimport ring_count
from slaq._kernel.port.port cimport queue_for
from slaq._kernel.port.queues cimport RESUMED, Packet, Queue, head_of
from slaq._kernel.port.state cimport Path


cdef struct Steering:
    const double* table            # regimes, by roots of the time left and of the work ahead
    int rows, columns              # no rows: no steering
    double row_scale, column_scale
    double margin                  # added to the work ahead
    double deadline
    double own_time                # the part of a packet's size that counts toward it


cdef inline int steering_build(Steering* steering, list arena, spec) except -1:
    steering.rows = 0
    if spec is not None:
        steering.table = borrow(arena, spec.table)
        steering.rows, steering.columns = spec.table.shape
        steering.row_scale, steering.column_scale = spec.row_scale, spec.column_scale
        steering.margin = spec.margin
        steering.deadline, steering.own_time = spec.deadline, spec.own_time
    return 0


cdef inline int find_regime(
    const Steering* steering, const Path* path, int target, double cleared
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
            ahead += oldest.tag if oldest.flags & RESUMED else oldest.size / path.port.speed
    cdef double left = (
        oldest.arrival + steering.deadline - oldest.size * steering.own_time - path.now
    )
    cdef int row = <int>min(sqrt(max(left, 0) * steering.row_scale), steering.rows - 1)
    cdef int column = <int>min(
        sqrt((ahead + steering.margin) * steering.column_scale), steering.columns - 1
    )
    return <int>steering.table[row * steering.columns + column]

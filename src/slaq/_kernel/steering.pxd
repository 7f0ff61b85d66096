"""Picks the regime, and so the tilt of the higher tiers, that brings the head of the target's
queue to service just after a deadline. `estimation/steering.py` makes the table."""

from libc.math cimport sqrt

from slaq._kernel.platform cimport borrow
from slaq._kernel.queues cimport Queue, head_of
from slaq._kernel.ring cimport ring_count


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
    const Steering* steering, const Queue* queue, double now, double cleared
) noexcept nogil:
    """Return the regime, given when the work now ahead of the queue will be done; 0 if empty."""
    if ring_count(&queue.packets) == 0:
        return 0
    cdef double left = (
        head_of(queue).arrival + steering.deadline - head_of(queue).size * steering.own_time - now
    )
    cdef int row = <int>min(sqrt(max(left, 0) * steering.row_scale), steering.rows - 1)
    cdef int column = <int>min(
        sqrt((max(cleared - now, 0) + steering.margin) * steering.column_scale),
        steering.columns - 1
    )
    return <int>steering.table[row * steering.columns + column]

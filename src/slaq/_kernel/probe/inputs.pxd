"""The packets that arrive at a node within a window, as a list that can be put in order."""

from libc.stdint cimport uint16_t, uint32_t
from libc.stdlib cimport free, realloc
from libc.string cimport memcpy

from slaq._kernel.base.platform cimport loop, rare


cdef enum:
    MOST_INPUTS = 1 << 23  # in one list


cdef struct Input:
    double time    # from the probe's arrival at the route's node of this stage
    double size
    uint32_t cell  # of its arrival at its source: twice the cell's number, and 1 more if ahead
    uint16_t leg   # see `Leg`
    uint16_t read  # 0 until the node looks at its size; then 1 more than the cell of that time


cdef struct Inputs:
    Input* items
    Py_ssize_t count, capacity
    bint full  # it has outgrown memory, and has lost some packets


cdef inline bint may_have_row(const Input* item, int rows) noexcept nogil:
    """Return whether a packet left its source ahead of the probe, or within so many rows behind."""
    return (item.cell & 1) | (<int>(item.cell // 2) + 1 < rows)


cdef inline bint reserve(Inputs* inputs, Py_ssize_t more) noexcept nogil:
    """Make room for some more packets; false if there is no memory."""
    cdef Py_ssize_t capacity = 2 * (inputs.count + more) + 64
    cdef Input* grown = NULL
    if inputs.count + more <= inputs.capacity:
        return True
    if inputs.count + more <= MOST_INPUTS:
        grown = <Input*>realloc(inputs.items, capacity * sizeof(Input))
    if grown == NULL:
        inputs.full = True
        return False
    inputs.items, inputs.capacity = grown, capacity
    return True


cdef inline void append(
    Inputs* inputs, double time, double size, uint32_t cell, int leg
) noexcept nogil:
    if rare(inputs.count == inputs.capacity) and not reserve(inputs, 1):
        return
    inputs.items[inputs.count] = Input(time, size, cell, leg, False)
    inputs.count += 1


cdef inline void inputs_free(Inputs* inputs) noexcept nogil:
    free(inputs.items)
    inputs[0] = Inputs(NULL, 0, 0, False)


cdef inline void reverse(Inputs* inputs, Py_ssize_t first) noexcept nogil:
    cdef Py_ssize_t last = inputs.count - 1
    while first < last:
        inputs.items[first], inputs.items[last] = inputs.items[last], inputs.items[first]
        first, last = first + 1, last - 1


cdef inline void merge(Input* out, Input* right, const Input* end, Input* spare) noexcept nogil:
    """Merge two neighbouring runs, the first of which has room in `spare`."""
    cdef Py_ssize_t lefts = right - out, rights = end - right
    cdef const Input* left = <Input*>memcpy(spare, out, lefts * sizeof(Input))
    cdef const Input* left_end = left + lefts
    cdef bint is_right
    if 8 * min(lefts, rights) < max(lefts, rights):  # the processor can foresee which is next
        while left < left_end and right < end:
            while right < end and right.time < left.time:
                out[0], out, right = right[0], out + 1, right + 1
            while left < left_end and right < end and left.time <= right.time:
                out[0], out, left = left[0], out + 1, left + 1
    while left < left_end and right < end:
        is_right = right.time < left.time
        # No branch, as none would be predictable.
        out[0] = (<Input*>(<size_t>left + is_right * (<size_t>right - <size_t>left)))[0]
        out, left, right = out + 1, left + (1 - is_right), right + is_right
    memcpy(out, left, (left_end - left) * sizeof(Input))


cdef inline loop put_in_order(Inputs* inputs, Py_ssize_t first, Inputs* spare) noexcept nogil:
    """Sort the packets from `first` by time. Each source's are in order, so merge such runs."""
    cdef Input* starts[32]  # of the runs that are left; each is over twice as long as the next
    cdef Input* reached = inputs.items + first
    cdef Input* end = inputs.items + inputs.count
    cdef int top = -1
    inputs.full |= not reserve(spare, inputs.count - first)
    while reached < end and not inputs.full:
        top += 1
        starts[top], reached = reached, reached + 1
        while reached < end and (reached - 1).time <= reached.time:
            reached += 1
        while top and (
            reached == end or starts[top] - starts[top - 1] <= 2 * (reached - starts[top])
        ):
            merge(starts[top - 1], starts[top], reached, spare.items)
            top -= 1

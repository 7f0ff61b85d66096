"""The packets that arrive at a node within a window, as a list that can be put in order."""

from libc.stdint cimport uint16_t, uint32_t
from libc.stdlib cimport free, realloc
from libc.string cimport memcpy

from slaq._kernel.platform cimport loop, rare


cdef enum:
    MOST_INPUTS = 1 << 23  # in one list


cdef struct Input:
    double time    # from the probe's arrival at the route's node of this stage
    double size
    uint32_t cell  # of its arrival at its source: twice the cell's number, and 1 more if ahead
    uint16_t leg   # see `Leg`
    uint16_t read  # whether the node has looked at its size


cdef struct Inputs:
    Input* items
    Py_ssize_t count, capacity
    bint full  # it has outgrown memory, and has lost some packets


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


cdef inline const Input* run_end(const Input* start, const Input* end) noexcept nogil:
    start += start < end
    while start < end and (start - 1).time <= start.time:
        start += 1
    return start


cdef inline loop put_in_order(Inputs* inputs, Py_ssize_t first, Inputs* spare) noexcept nogil:
    """Sort the packets from `first` by time. Each source's are in order, so merge such runs."""
    cdef Py_ssize_t count = inputs.count - first, runs = 2
    cdef Input* source = inputs.items + first
    cdef Input* out
    cdef const Input* left
    cdef const Input* right
    cdef const Input* middle
    cdef const Input* end
    cdef bint is_right
    if run_end(source, source + count) == source + count:
        return
    if not reserve(spare, count):
        inputs.full = True
        return
    cdef Input* target = spare.items
    while runs > 1:
        runs, out, end = 0, target, source
        while end < source + count:
            left = end
            right = middle = run_end(left, source + count)
            end = run_end(middle, source + count)
            while left < middle and right < end:
                is_right = right.time < left.time
                out[0] = (left + is_right * (right - left))[0]  # no branch, as none is predictable
                out, left, right = out + 1, left + (1 - is_right), right + is_right
            memcpy(out, left, (middle - left) * sizeof(Input))
            out += middle - left
            memcpy(out, right, (end - right) * sizeof(Input))
            out += end - right
            runs += 1
        source, target = target, source
    if source == spare.items:
        memcpy(target, source, count * sizeof(Input))

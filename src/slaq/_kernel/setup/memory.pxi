"""Memory and arrays that live for one call. `_core.pxd` says how to use them."""

from cpython.buffer cimport PyBUF_SIMPLE, PyBuffer_Release, PyObject_GetBuffer

from slaq._kernel.base.platform cimport forbid

import numpy as np

from slaq._kernel.records import MARKED, check_layout


cdef enum:
    PADDING = 64  # a cache line on either side of a block keeps threads from sharing one


cdef void* allot(list arena, size_t size) except NULL:
    cdef bytearray block = bytearray(size + 2 * PADDING)
    cdef char* start = block
    arena.append(block)
    forbid(start, PADDING)
    forbid(start + <int>PADDING + size, PADDING)
    return start + <int>PADDING


cdef void* borrow_as(list arena, array, dtype) except? NULL:
    cdef Py_buffer view
    if array.dtype != dtype:
        raise TypeError(f"expected an array of {dtype}, not of {array.dtype}")
    array = np.ascontiguousarray(array)
    arena.append(array)
    PyObject_GetBuffer(array, &view, PyBUF_SIMPLE)
    cdef void* data = view.buf if view.len else NULL
    PyBuffer_Release(&view)
    return data


cdef double* borrow(list arena, array) except? NULL:
    return <double*>borrow_as(arena, array, np.float64)


cdef const void* marked() except NULL:
    cdef bytes pattern = MARKED  # its module keeps it alive
    return <const char*>pattern


cdef void* borrow_records(list arena, array, size_t size, dict fields) except? NULL:
    check_layout(array.dtype, size, fields)
    return borrow_as(arena, array, array.dtype)

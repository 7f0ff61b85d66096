"""Compiler intrinsics, and memory that lives for one call."""

from libc.stdint cimport uint64_t


cdef extern from "platform.h" nogil:
    # The return type of a function into which all that it calls melts, but for other such ones.
    ctypedef void loop "slaq_loop"
    int lowest_bit "slaq_lowest_bit"(uint64_t word)
    bint rare "slaq_rare"(bint condition)
    void forbid "slaq_forbid"(const char* start, size_t size)
    uint64_t bits_of "slaq_bits"(double value)
    double from_bits "slaq_from_bits"(uint64_t bits)
    double layer_edge "slaq_layer_edge"[257]
    double layer_height "slaq_layer_height"[257]
    uint64_t powers "slaq_powers"[128]


cdef inline void* allot(list arena, size_t size) except NULL:
    """Return zeroed memory that lives as long as `arena`."""
    # A cache line on either side keeps threads from sharing one.
    cdef bytearray block = bytearray(size + 128)
    arena.append(block)
    forbid(<char*>block, 64)
    forbid(<char*>block + 64 + size, 64)
    return <char*>block + 64


cdef inline double* borrow(list arena, array) except? NULL:
    """Return the data of a C-contiguous float64 array, which `arena` keeps alive."""
    cdef const double[::1] flat = array.reshape(-1)
    arena.append(flat)
    return <double*>&flat[0] if flat.shape[0] else NULL

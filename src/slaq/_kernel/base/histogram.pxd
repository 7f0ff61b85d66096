"""Finds the bin of a delay. Bin i holds edges[i - 1] < delay <= edges[i]."""

from libc.stdint cimport int64_t

from slaq._kernel.base.platform cimport bits_of


cdef enum:
    CELL_SHIFT = 52 - 6  # a cell is a 64th of an octave: the top bits of a double


cdef struct Bins:
    const double* edges  # rising, not negative; one fewer than the bins
    int edge_count
    int64_t first_cell, last_cell
    int* guide           # by cell: the first bin that a delay in it can have


cdef inline int64_t cell_of(double delay) noexcept nogil:
    # Cells too are open on the left, so that edges on their bounds need no search.
    return (<int64_t>bits_of(delay) - 1) >> CELL_SHIFT


cdef inline int bin_of(const Bins* bins, double delay) noexcept nogil:
    cdef int64_t cell = min(max(cell_of(delay), bins.first_cell), bins.last_cell)
    cdef const int* guide = bins.guide + (cell - bins.first_cell)
    cdef int half, index = guide[0], span = guide[1] - index
    while span > 1:
        half = span >> 1
        index += half * (bins.edges[index + half - 1] < delay)
        span -= half
    return index + (span == 1 and bins.edges[index] < delay)

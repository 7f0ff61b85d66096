"""Builds a tally, and lays it over a section's row of output."""

from libc.stdint cimport uint8_t
from libc.string cimport memset

from slaq._kernel.base.histogram cimport CELL_SHIFT, Bins, cell_of
from slaq._kernel.base.platform cimport from_bits
from slaq._kernel.sums.tally cimport ALL, FILL, SOJOURN, WAIT, Counts, Evidence, Metric, Tally

cdef dict METRICS = {"wait": <int>WAIT, "sojourn": <int>SOJOURN, "fill": <int>FILL}


cdef int bins_build(Bins* bins, list arena, edges) except -1:
    bins.edges = borrow(arena, edges)
    bins.edge_count = len(edges)
    cdef int least = 1 if bins.edge_count > 1 and bins.edges[0] == 0 else 0
    bins.first_cell = cell_of(bins.edges[least])
    bins.last_cell = cell_of(bins.edges[bins.edge_count - 1]) + 1
    cdef int cell, index = 0, cells = <int>(bins.last_cell - bins.first_cell) + 1
    cdef double bound
    bins.guide = <int*>allot(arena, (cells + 1) * sizeof(int))
    for cell in range(1, cells):
        bound = from_bits((bins.first_cell + cell) << CELL_SHIFT)
        while index < bins.edge_count and bins.edges[index] <= bound:
            index += 1
        bins.guide[cell] = index
    bins.guide[cells] = bins.edge_count
    return 0


cdef int tally_build(Tally* tally, list arena, grid) except -1:
    tally.target = ALL if grid.target is None else grid.target
    tally.metric = <Metric><int>METRICS[grid.metric]
    tally.by_delay = grid.by_delay
    bins_build(&tally.bins, arena, grid.edges)
    tally.floor = tally.bins.edges[0]
    tally.mark_count = len(grid.marks)
    tally.group = <double*>allot(arena, (tally.mark_count + 1) * sizeof(double))
    tally.band_of = <uint8_t*>allot(arena, tally.bins.edge_count + 1)
    cdef const double* marks = borrow(arena, grid.marks)
    cdef int i, band = 0
    for i in range(tally.bins.edge_count):
        while band < tally.mark_count and marks[band] <= tally.bins.edges[i]:
            band += 1
        tally.band_of[i + 1] = band
    return 0


cdef Py_ssize_t tally_width(const Tally* tally) noexcept nogil:
    """Return how many doubles a section writes: its counts, evidence and histogram."""
    cdef Py_ssize_t size = sizeof(Counts) + tally.mark_count * sizeof(Evidence)
    return size // sizeof(double) + tally.bins.edge_count + 1


cdef void tally_open(Tally* tally, double* row) noexcept nogil:
    tally.counts = <Counts*>row
    tally.evidence = <Evidence*>(tally.counts + 1)
    tally.mass = <double*>(tally.evidence + tally.mark_count)
    tally.top_band = 0
    memset(tally.group, 0, (tally.mark_count + 1) * sizeof(double))

"""What the samplers' extensions call in `_core`, so that it is compiled only once."""

from libc.stdint cimport int64_t

from slaq._kernel.base.alias cimport Alias
from slaq._kernel.base.laws cimport Law
from slaq._kernel.base.random cimport Rng
from slaq._kernel.base.watch cimport Watch
from slaq._kernel.port.state cimport Path
from slaq._kernel.port.traffic cimport Traffic
from slaq._kernel.sums.tally cimport Budget, Tally

# Runs one section. `extra` is the rest of the section's row of output, after its tally.
ctypedef void (*Section)(void* run, const Budget* budget, double* extra) noexcept nogil


cdef class Call:
    cdef list arena    # keeps alive all the memory that is allotted or borrowed for the call
    cdef object stop   # says whether to give up
    cdef object error  # that `stop` raised
    cdef Tally tally
    cdef Rng rng
    cdef Watch watch

    cdef int check(self) except -1
    cdef run_sections(self, Section section, void* run, seeds, budgets, grid, int64_t extra)


# Returns zeroed memory.
cdef void* allot(list arena, size_t size) except NULL

# These return an array's data in C order, or NULL if it is empty. The array must have the dtype,
# which for `borrow` is float64. Typed memoryviews would add 20,000 lines of C to each extension.
cdef double* borrow(list arena, array) except? NULL
cdef void* borrow_as(list arena, array, dtype) except? NULL

# The same for an array of records, whose names, types and offsets must be those of a struct:
#
#     legs = <Leg*>borrow_records(arena, spec.legs, sizeof(Leg), (<Leg*>marked())[0])
#
# Cython turns the last argument into a dict, which shows where each field lies. The struct may
# hold numbers, and arrays and structs of them, but no pointer or bint. Give a dtype `align=True`
# if the struct has padding. To fill just one struct by name, assign a dict to it.
cdef void* borrow_records(list arena, array, size_t size, dict fields) except? NULL
cdef const void* marked() except NULL

# Each fills in a zeroed struct; see `_kernel/setup`.
cdef int alias_build(Alias* alias, list arena, const double* weights, int n) except -1
cdef int law_build(Law* law, list arena, sampler) except -1
cdef int traffic_build(Traffic* traffic, list arena, spec) except -1
cdef int path_build(Path* path, list arena, model, Traffic* traffic, Rng* rng) except -1

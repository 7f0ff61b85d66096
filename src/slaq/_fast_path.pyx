"""The fast path's entry point. It trusts its input, which `estimation.tilted.fast_path` makes."""

from slaq._core cimport Call, allot, borrow, traffic_build
from slaq._kernel.base.exponential cimport powers_build
from slaq._kernel.base.random cimport ziggurat_build
from slaq._kernel.fast_path.branches cimport Sampler
from slaq._kernel.fast_path.build cimport sampler_build, sampler_free
from slaq._kernel.fast_path.elite_sums cimport EliteSums, elite_open, elite_width
from slaq._kernel.fast_path.nominal_path cimport run_nominal
from slaq._kernel.port.traffic cimport Traffic
from slaq._kernel.sums.tally cimport Budget

ziggurat_build()
powers_build()


def run(stop, seeds, budgets, grid, model, mixture):
    """Return for each section its tally, and for a pilot its cross-entropy statistics."""
    cdef Call call = Call(stop, [model.port])
    cdef Traffic* truth = <Traffic*>allot(call.arena, sizeof(Traffic))
    cdef Sampler* sampler = <Sampler*>allot(call.arena, sizeof(Sampler))
    cdef Py_ssize_t extra = 0
    sampler.shared.tally, sampler.shared.watch, sampler.rng = &call.tally, &call.watch, &call.rng
    try:
        traffic_build(truth, call.arena, model.traffic)
        sampler_build(sampler, call.arena, model, truth, mixture)
        if mixture.elite_worth is not None:
            extra = elite_width(sampler.launch_kinds, mixture.components, truth.class_count)
        return call.run_sections(run_section, sampler, seeds, budgets, grid, extra)
    finally:
        sampler_free(sampler)


def name_elite_sums(row, int launch_kinds):
    """Return a pilot's sums as records: the totals, by octave, by launch, and of the draws."""
    cdef list arena = []
    cdef double* start = borrow(arena, row)
    cdef EliteSums elite
    elite_open(&elite, start, launch_kinds)
    cdef Py_ssize_t octaves = <double*>elite.octaves - start
    cdef Py_ssize_t launches = <double*>elite.launches - start
    cdef Py_ssize_t draws = <double*>elite.draw_sums - start
    return (
        as_records(row[:octaves], elite.totals[0]),
        as_records(row[octaves:launches], elite.octaves[0]),
        as_records(row[launches:draws], elite.launches[0]),
        as_records(row[draws:], elite.draw_sums[0]),
    )


cdef as_records(doubles, dict fields):
    """Give doubles the names of a struct's fields, which Cython lists in their order."""
    return doubles.view([(name, float) for name in fields])


cdef void run_section(void* run, const Budget* budget, double* extra) noexcept nogil:
    cdef Sampler* sampler = <Sampler*>run
    if sampler.shared.elite.worth != NULL:
        elite_open(&sampler.shared.elite, extra, sampler.launch_kinds)
    run_nominal(sampler, budget)

"""The entry point of `switching`. It trusts its input, which `estimation.switching` makes."""

from slaq._core cimport Call, allot, path_build, traffic_build
from slaq._kernel.base.random cimport ziggurat_build
from slaq._kernel.base.ring cimport ring_free
from slaq._kernel.port.state cimport Path, path_free
from slaq._kernel.port.traffic cimport Traffic
from slaq._kernel.sums.tally cimport Budget
from slaq._kernel.switching.switching cimport Switching, run_switching, sums_width, switching_build

ziggurat_build()


def run(stop, seeds, budgets, grid, model, spec):
    """Return for each section its tally, the cross-entropy sums, and any cycles' longest delays."""
    cdef Call call = Call(stop, [model.port])
    cdef Traffic* truth = <Traffic*>allot(call.arena, sizeof(Traffic))
    cdef Path* path = <Path*>allot(call.arena, sizeof(Path))
    cdef Switching* sampler = <Switching*>allot(call.arena, sizeof(Switching))
    sampler.watch, sampler.tally = &call.watch, &call.tally
    try:
        traffic_build(truth, call.arena, model.traffic)
        path_build(path, call.arena, model, truth, &call.rng)
        switching_build(sampler, call.arena, path, spec)
        return call.run_sections(
            run_section, sampler, seeds, budgets, grid, sums_width(sampler) + sampler.peaks
        )
    finally:
        path_free(path)
        ring_free(&sampler.log_ratios)


cdef void run_section(void* sampler, const Budget* budget, double* extra) noexcept nogil:
    run_switching(<Switching*>sampler, budget, extra)

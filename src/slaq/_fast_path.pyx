"""The fast path's entry point. It trusts its input, which `estimation.tilted.fast_path` makes."""

from slaq._core cimport Call, allot, traffic_build
from slaq._kernel.base.exponential cimport powers_build
from slaq._kernel.base.random cimport ziggurat_build
from slaq._kernel.fast_path.journal cimport LEVELS, journal_open
from slaq._kernel.fast_path.likelihood cimport MOST_COMPONENTS
from slaq._kernel.fast_path.tilted cimport Tilted, run_tilted, tilted_build, tilted_free
from slaq._kernel.port.traffic cimport Traffic
from slaq._kernel.sums.tally cimport Budget

COMPONENTS = MOST_COMPONENTS
ROULETTE_LEVELS = LEVELS

ziggurat_build()
powers_build()


def run(stop, seeds, budgets, question, model, mixture):
    """Return for each section its tally, and for a pilot its cross-entropy statistics."""
    cdef Call call = Call(stop, [model.port])
    cdef Traffic* truth = <Traffic*>allot(call.arena, sizeof(Traffic))
    cdef Tilted* sampler = <Tilted*>allot(call.arena, sizeof(Tilted))
    cdef Py_ssize_t extra = 0
    sampler.shared.tally, sampler.shared.watch, sampler.rng = &call.tally, &call.watch, &call.rng
    try:
        traffic_build(truth, call.arena, model.traffic)
        tilted_build(sampler, call.arena, model, truth, mixture)
        if mixture.focus is not None:
            extra = 2 + 2 * LEVELS + 4 * (
                sampler.launch_kinds + <int>mixture.components * truth.class_count
            )
        return call.run_sections(run_section, sampler, seeds, budgets, question, extra)
    finally:
        tilted_free(sampler)


cdef void run_section(void* run, const Budget* budget, double* extra) noexcept nogil:
    cdef Tilted* sampler = <Tilted*>run
    if sampler.shared.journal.focus != NULL:
        journal_open(&sampler.shared.journal, extra, sampler.launch_kinds)
    run_tilted(sampler, budget)

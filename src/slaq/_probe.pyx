"""The entry points of the general sampler. They trust their input: `estimation.tilted` makes it."""

from libc.math cimport INFINITY, log
from libc.stdint cimport int64_t

from slaq._core cimport Call, allot, borrow_as
from slaq._kernel.base.exponential cimport powers_build
from slaq._kernel.base.random cimport ziggurat_build
from slaq._kernel.base.watch cimport RUNNING
from slaq._kernel.port.buffers cimport CAUSES
from slaq._kernel.probe.filter cimport (
    Filter, filter_build, filter_free, record_width, run_population, score_population,
)
from slaq._kernel.probe.statistics cimport Ratios, find_linear_parts, jump_factor, ratios_build
from slaq._kernel.sums.tally cimport Budget

import numpy as np

powers_build()
ziggurat_build()


cdef struct Sampler:
    Filter filter
    int64_t population          # the largest
    Py_ssize_t shares, records  # the widths of those parts of a row


def run(stop, seeds, budgets, grid, spec):
    """Return for each section its tally, the hops' shares and the drops by cause, and for a pilot
    its records."""
    cdef Call call = Call(stop, [node.model.port for node in spec.nodes])
    cdef Sampler* sampler = <Sampler*>allot(call.arena, sizeof(Sampler))
    cdef Filter* filter = &sampler.filter
    cdef Py_ssize_t i, recorded = spec.recorded
    filter.rng, filter.tally, filter.watch = &call.rng, &call.tally, &call.watch
    sampler.population = spec.population
    try:
        filter_build(filter, call.arena, spec, sampler.population)
        sampler.shares = (len(grid.marks) + 1) * (filter.shares.steps + 1)
        for i in range(filter.stage_count):
            sampler.records += record_width(&filter.window.stages[i]) * recorded
        return call.run_sections(
            run_section, sampler, seeds, budgets, grid,
            sampler.shares + <int>CAUSES + sampler.records
        )
    finally:
        filter_free(filter)


cdef void run_section(void* run, const Budget* budget, double* extra) noexcept nogil:
    """Run as few equal populations as hold the particles of the budget."""
    cdef Sampler* sampler = <Sampler*>run
    cdef Filter* filter = &sampler.filter
    cdef int64_t size, left = max(budget.cycles, budget.packets)
    filter.shares.sums, filter.drops = extra, extra + sampler.shares
    filter.records = filter.drops + <int>CAUSES if sampler.records else NULL
    while left and filter.watch.status == RUNNING:
        size = left // ((left + sampler.population - 1) // sampler.population)
        run_population(filter, size)
        if filter.watch.status == RUNNING:
            score_population(filter, size)
        left -= size


def log_ratios(spec, samples):
    """Return, by sample of a stage's sums and by component, the log likelihood ratio."""
    cdef Ratios ratios
    cdef list arena = []
    ratios_build(&ratios, arena, spec)
    cdef Py_ssize_t count = len(samples), width = samples.shape[1]
    logs = np.empty((count, ratios.count), np.float32)
    cdef const float* sample = <float*>borrow_as(arena, samples, np.float32)
    cdef float* out = <float*>borrow_as(arena, logs, np.float32)
    cdef double* sums = <double*>allot(arena, width * sizeof(double))
    cdef double* parts = <double*>allot(arena, ratios.count * sizeof(double))
    cdef double factor
    cdef Py_ssize_t i, j, k
    with nogil:
        for i in range(count):
            for k in range(width):
                sums[k] = sample[i * width + k]
            find_linear_parts(&ratios, sums, parts)
            for j in range(ratios.jump_count):
                k = ratios.jumping[j]
                factor = jump_factor(&ratios.jumps[k], sums)
                parts[k] += log(factor) if factor else -INFINITY
            for k in range(ratios.count):
                out[i * ratios.count + k] = parts[k]
    return logs

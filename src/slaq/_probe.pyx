"""The entry points of the general sampler. They trust their input: `estimation.tilted` makes it."""

from libc.math cimport INFINITY, log
from libc.stdint cimport int64_t, uint64_t

from slaq._kernel.base.exponential cimport powers_build
from slaq._kernel.base.platform cimport allot
from slaq._kernel.base.random cimport Rng, rng_seed, ziggurat_build
from slaq._kernel.base.watch cimport OUT_OF_MEMORY, RUNNING, Watch, watch_build
from slaq._kernel.probe.filter cimport (
    Filter, filter_build, filter_free, record_width, run_population, score_population,
)
from slaq._kernel.probe.statistics cimport Ratios, find_linear_parts, jump_factor, ratios_build
from slaq._kernel.sums.tally cimport Tally, tally_build, tally_open, tally_width

import numpy as np

powers_build()
ziggurat_build()


cdef class Sampler:
    """One call's state. Not to be shared between threads."""

    cdef list arena, hooks
    cdef object spec
    cdef Filter filter
    cdef Tally tally
    cdef Rng rng
    cdef Watch watch

    def __init__(self, spec, stop):
        self.arena, self.hooks, self.spec = [], [stop], spec
        ports = [node.model.port for node in spec.nodes]
        queues = max([len(port.tier_of) + port.servers for port in ports])
        watch_build(&self.watch, self.hooks, queues)
        self.filter.rng, self.filter.tally = &self.rng, &self.tally
        self.filter.watch = &self.watch
        filter_build(&self.filter, self.arena, spec, spec.population)

    def __dealloc__(self):
        filter_free(&self.filter)

    def run(self, const uint64_t[:, ::1] seeds, const int64_t[:, ::1] budgets, question):
        """Return for each section its tally, the hops' shares and the limits' drops, and for a
        pilot its records.

        A section is as few equal populations as hold the particles of its budget.
        """
        cdef Filter* run = &self.filter
        cdef Py_ssize_t i, records = 0, most = self.spec.population
        cdef Py_ssize_t shares = (len(question.marks) + 1) * (run.shares.steps + 1)
        cdef Py_ssize_t parts = shares + 2
        cdef int64_t left, populations, size
        for i in range(run.stage_count):
            records += record_width(&run.window.stages[i]) * self.spec.recorded
        tally_build(&self.tally, self.arena, question)
        cdef Py_ssize_t width = tally_width(&self.tally)
        cdef double[:, ::1] rows = np.zeros((seeds.shape[0], width + parts + records))
        with nogil:
            for i in range(seeds.shape[0]):
                rng_seed(&self.rng, &seeds[i, 0])
                tally_open(&self.tally, &rows[i, 0])
                run.shares.sums, run.drops = &rows[i, width], &rows[i, width + shares]
                run.records = &rows[i, width + parts] if records else NULL
                left = max(budgets[i, 0], budgets[i, 1])
                while left and self.watch.status == RUNNING:
                    populations = (left + most - 1) // most
                    size = left // populations
                    run_population(run, size)
                    if self.watch.status == RUNNING:
                        score_population(run, size)
                    left -= size
                self.tally.counts.finished = self.watch.status == RUNNING
                if self.watch.status != RUNNING:
                    break
        if len(self.hooks) > 1:
            raise self.hooks.pop()
        if self.watch.status == OUT_OF_MEMORY:
            raise MemoryError
        return np.asarray(rows)


def log_ratios(spec, const float[:, ::1] samples):
    """Return, by sample of a stage's sums and by component, the log likelihood ratio."""
    cdef Ratios ratios
    cdef list arena = []
    ratios_build(&ratios, arena, spec)
    cdef float[:, ::1] logs = np.empty((samples.shape[0], ratios.count), np.float32)
    cdef double* sums = <double*>allot(arena, samples.shape[1] * sizeof(double))
    cdef double* parts = <double*>allot(arena, ratios.count * sizeof(double))
    cdef double factor
    cdef Py_ssize_t i, j, k
    with nogil:
        for i in range(samples.shape[0]):
            for k in range(samples.shape[1]):
                sums[k] = samples[i, k]
            find_linear_parts(&ratios, sums, parts)
            for j in range(ratios.jump_count):
                k = ratios.jumping[j]
                factor = jump_factor(&ratios.jumps[k], sums)
                parts[k] += log(factor) if factor else -INFINITY
            for k in range(ratios.count):
                logs[i, k] = parts[k]
    return np.asarray(logs)

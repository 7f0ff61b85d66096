"""Runs under the true law, and the setup that the samplers' extensions share (`_core.pxd`).

The entry points trust their input, the flat descriptions of `slaq.simulation`. Each runs without
the GIL, and calls `stop` every few hundredths of a second to ask whether it should give up.
"""

from libc.stdint cimport int32_t, int64_t, uint64_t
from libc.stdlib cimport free

from slaq._kernel.base.random cimport rng_seed, ziggurat_build
from slaq._kernel.base.watch cimport RUNNING
from slaq._kernel.network.network cimport Network, network_free
from slaq._kernel.network.trips cimport Trips, run_network_census, run_network_naive
from slaq._kernel.plain.plain cimport Census, run_census, run_naive, run_trace, run_unobserved
from slaq._kernel.plain.transient cimport Moments, Transient, run_from_empty, run_lindley
from slaq._kernel.port.buffers cimport CAUSES
from slaq._kernel.port.sources cimport path_start
from slaq._kernel.port.state cimport Path, path_free
from slaq._kernel.port.traffic cimport Traffic
from slaq._kernel.sums.tally cimport Budget, Counts

import numpy as np

include "_kernel/setup/memory.pxi"
include "_kernel/setup/laws.pxi"
include "_kernel/setup/traffic.pxi"
include "_kernel/setup/port.pxi"
include "_kernel/setup/network.pxi"
include "_kernel/setup/tally.pxi"
include "_kernel/setup/call.pxi"
include "_kernel/test_hooks.pxi"

ziggurat_build()


cdef class Simulator(Call):
    """The runs of one node."""

    cdef Traffic traffic
    cdef Path path

    def __init__(self, model, stop):
        Call.__init__(self, stop, [model.port])
        traffic_build(&self.traffic, self.arena, model.traffic)
        path_build(&self.path, self.arena, model, &self.traffic, &self.rng)

    def __dealloc__(self):
        path_free(&self.path)

    def replay(self, times, sizes, classes, seed):
        """Return each packet's departure time, or NaN, and the cause of its drop, or -1."""
        cdef int64_t count = len(times)
        departures, causes = np.full(count, np.nan), np.full(count, -1, np.int32)
        cdef const double* arriving = borrow(self.arena, times)
        cdef const double* size = borrow(self.arena, sizes)
        cdef const int32_t* cls = <int32_t*>borrow_as(self.arena, classes, np.int32)
        cdef double* departing = borrow(self.arena, departures)
        cdef int32_t* cause = <int32_t*>borrow_as(self.arena, causes, np.int32)
        rng_seed(&self.rng, borrow_seeds(self.arena, seed))
        if count:
            with nogil:
                run_trace(&self.path, &self.watch, arriving, size, cls, departing, cause, count)
        self.check()
        return departures, causes

    def census(self, seed, int64_t packets, double least, int bins):
        """Run once from empty. Return each class's Census and histogram, and the time taken."""
        counts = np.zeros((self.traffic.class_count, sizeof(Census) // sizeof(double)))
        histograms = np.zeros((self.traffic.class_count, bins))
        cdef Census* census = <Census*>borrow(self.arena, counts)
        cdef double* cells = borrow(self.arena, histograms)
        rng_seed(&self.rng, borrow_seeds(self.arena, seed))
        with nogil:
            run_census(&self.path, &self.watch, packets, least, bins, census, cells)
        self.check()
        return counts, histograms, self.path.now

    def backlogs(self, seeds, int64_t block, int blocks, weights):
        """Return, by run from empty and by block of arrivals, the mean backlog; None if stopped."""
        cdef Py_ssize_t i, j, runs = len(seeds)
        means = np.zeros((runs, blocks))
        cdef double* mean = borrow(self.arena, means)
        cdef const double* by_queue = borrow(self.arena, weights)
        cdef const uint64_t* words = borrow_seeds(self.arena, seeds)
        with nogil:
            for i in range(runs):
                rng_seed(&self.rng, words + i * SEED_WORDS)
                path_start(&self.path)
                for j in range(blocks):
                    mean[i * blocks + j] = run_unobserved(&self.path, &self.watch, block, by_queue)
        self.check()
        return means if self.watch.status == RUNNING else None

    def naive(self, seeds, budgets, grid):
        """Return each section's tally, and then its drops by cause."""
        return self.run_sections(node_section, <void*>self, seeds, budgets, grid, CAUSES)

    def transient(self, seeds, budgets, spec):
        """Return for each section its Counts, and then each order's Moments."""
        cdef Transient run
        run.target, run.count = spec.target, len(spec.orders)
        run.orders = <int64_t*>borrow_as(self.arena, spec.orders, np.int64)
        run.sojourn = spec.metric == "sojourn"
        cdef bint lindley = spec.lindley
        cdef Py_ssize_t i, sections = len(seeds)
        cdef Py_ssize_t width = (sizeof(Counts) + run.count * sizeof(Moments)) // sizeof(double)
        rows = np.zeros((sections, width))
        cdef double* row = borrow(self.arena, rows)
        cdef const uint64_t* words = borrow_seeds(self.arena, seeds)
        cdef const Budget* budget = borrow_budgets(self.arena, budgets)
        cdef Counts* counts
        with nogil:
            for i in range(sections):
                rng_seed(&self.rng, words + i * SEED_WORDS)
                counts = <Counts*>(row + i * width)
                run.moments, run.packets = <Moments*>(counts + 1), 0
                while counts.cycles < budget[i].cycles and self.watch.status == RUNNING:
                    if lindley:
                        run_lindley(&run, &self.path, &self.watch)
                    else:
                        run_from_empty(&run, &self.path, &self.watch)
                    counts.cycles += 1
                counts.packets, counts.finished = run.packets, self.watch.status == RUNNING
        self.check()
        return rows


cdef void node_section(void* run, const Budget* budget, double* extra) noexcept nogil:
    (<Simulator>run).tally.causes = extra
    run_naive(&(<Simulator>run).path, &(<Simulator>run).watch, budget, &(<Simulator>run).tally)


cdef class NetworkSimulator(Call):
    """The runs of a network."""

    cdef Network network
    cdef Trips trips
    cdef int class_count, share_count

    def __init__(self, model, stop):
        Call.__init__(self, stop, [hop.model.port for hop in model.hops])
        network_build(&self.network, self.arena, model, &self.rng)
        trips_build(&self.trips, self.arena, model)
        self.trips.network, self.trips.watch = &self.network, &self.watch
        self.class_count = len(model.offsets)

    def __dealloc__(self):
        network_free(&self.network)
        free(self.trips.records)

    def census(self, seed, int64_t packets, double least, int bins):
        """Run once from empty. Return each class's Census and histogram, and the time taken."""
        counts = np.zeros((self.class_count, sizeof(Census) // sizeof(double)))
        histograms = np.zeros((self.class_count, bins))
        self.trips.census = <Census*>borrow(self.arena, counts)
        self.trips.histograms, self.trips.bins = borrow(self.arena, histograms), bins
        rng_seed(&self.rng, borrow_seeds(self.arena, seed))
        with nogil:
            run_network_census(&self.trips, packets, least)
        self.check()
        return counts, histograms, self.network.hops[0].path.now

    def naive(self, seeds, budgets, grid):
        """Return each section's tally, and then the hops' shares and the drops by cause."""
        self.share_count = (len(grid.marks) + 1) * (self.trips.shares.steps + 1)
        cdef Py_ssize_t extra = self.share_count + <int>CAUSES
        return self.run_sections(network_section, <void*>self, seeds, budgets, grid, extra)


cdef void network_section(void* run, const Budget* budget, double* extra) noexcept nogil:
    cdef Trips* trips = &(<NetworkSimulator>run).trips
    trips.shares.sums = extra
    (<NetworkSimulator>run).tally.causes = extra + (<NetworkSimulator>run).share_count
    run_network_naive(trips, budget, &(<NetworkSimulator>run).tally)

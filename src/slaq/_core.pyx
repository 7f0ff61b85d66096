"""The compiled core's entry points. They trust their input: `slaq.estimation` checks it.

Each takes the flat description of `estimation.description`, runs without the GIL, and calls
`stop` every few hundredths of a second to ask whether it should give up.
"""

from libc.stdint cimport int32_t, int64_t, uint64_t
from libc.stdlib cimport free

from slaq._kernel.base.exponential cimport powers_build, quick_exp
from slaq._kernel.base.histogram cimport Bins, bin_of, bins_build
from slaq._kernel.base.laws cimport Law, law_build, law_draw, law_draw_between
from slaq._kernel.base.platform cimport allot, borrow
from slaq._kernel.base.random cimport Rng, next_bits, rng_seed, ziggurat_build
from slaq._kernel.base.ring cimport ring_free
from slaq._kernel.base.watch cimport OUT_OF_MEMORY, RUNNING, Watch, watch_build
from slaq._kernel.fast_path.journal cimport LEVELS, journal_open
from slaq._kernel.fast_path.likelihood cimport MOST_COMPONENTS
from slaq._kernel.fast_path.tilted cimport Tilted, run_tilted, tilted_build, tilted_free
from slaq._kernel.network.network cimport Network, network_build, network_free
from slaq._kernel.network.trips cimport Trips, run_network_census, run_network_naive, trips_build
from slaq._kernel.plain.plain cimport Census, run_census, run_naive, run_trace, run_unobserved
from slaq._kernel.plain.transient cimport Moments, Transient, run_from_empty, run_lindley
from slaq._kernel.port.calendar cimport (
    DEPARTURE, Calendar, calendar_build, calendar_remove, schedule,
)
from slaq._kernel.port.path cimport path_build
from slaq._kernel.port.sources cimport path_start
from slaq._kernel.port.state cimport Path, path_free
from slaq._kernel.port.traffic cimport Traffic, traffic_build
from slaq._kernel.sums.shares cimport Shares, shares_build
from slaq._kernel.sums.tally cimport Budget, Counts, Tally, tally_build, tally_open, tally_width
from slaq._kernel.switching.switching cimport Switching, run_switching, switching_build

import numpy as np

COMPONENTS = MOST_COMPONENTS
ROULETTE_LEVELS = LEVELS

ziggurat_build()
powers_build()


cdef class Call:
    """What one call needs, whatever its model. Not to be shared between threads."""

    cdef list arena, hooks
    cdef object model
    cdef Tally tally
    cdef Rng rng
    cdef Watch watch

    def __init__(self, model, stop, int queues):
        self.arena = []
        self.hooks = [stop]
        self.model = model
        watch_build(&self.watch, self.hooks, queues)

    cdef int check(self) except -1:
        if len(self.hooks) > 1:
            raise self.hooks.pop()
        if self.watch.status == OUT_OF_MEMORY:
            raise MemoryError
        return 0

    cdef double[:, ::1] rows(self, question, Py_ssize_t sections, Py_ssize_t extra):
        """Return zeroed output: for each section its tally, and then `extra` numbers."""
        tally_build(&self.tally, self.arena, question)
        return np.zeros((sections, tally_width(&self.tally) + extra))

    cdef double* open_section(self, const uint64_t* seed, double* row) noexcept nogil:
        rng_seed(&self.rng, seed)
        tally_open(&self.tally, row)
        return row + tally_width(&self.tally)

    cdef bint close_section(self) noexcept nogil:
        self.tally.counts.finished = self.watch.status == RUNNING
        return self.watch.status == RUNNING


cdef class Simulator(Call):
    """The runs of one node."""

    cdef Traffic traffic
    cdef Path path
    cdef Switching switching_run
    cdef Tilted tilted_run

    def __init__(self, model, stop):
        super().__init__(model, stop, len(model.port.tier_of) + model.port.servers)
        traffic_build(&self.traffic, self.arena, model.traffic)
        path_build(&self.path, self.arena, model, &self.traffic, &self.rng)

    def __dealloc__(self):
        path_free(&self.path)
        ring_free(&self.switching_run.tickets)
        tilted_free(&self.tilted_run)

    def replay(self, const double[::1] times, const double[::1] sizes, const int32_t[::1] classes):
        cdef double[::1] departures = np.full(times.shape[0], np.nan)
        if times.shape[0]:
            with nogil:
                run_trace(
                    &self.path, &self.watch, &times[0], &sizes[0], &classes[0], &departures[0],
                    times.shape[0]
                )
        self.check()
        return np.asarray(departures)

    def census(self, const uint64_t[::1] seed, int64_t packets, double least, int bins):
        cdef int classes = self.traffic.class_count
        cdef double[:, ::1] counts = np.zeros((classes, sizeof(Census) // sizeof(double)))
        cdef double[:, ::1] histograms = np.zeros((classes, bins))
        with nogil:
            rng_seed(&self.rng, &seed[0])
            run_census(
                &self.path, &self.watch, packets, least, bins, <Census*>&counts[0, 0],
                &histograms[0, 0]
            )
        self.check()
        return np.asarray(counts), np.asarray(histograms), self.path.now

    def backlogs(self, const uint64_t[:, ::1] seeds, int64_t block, int blocks, weights):
        cdef const double* by_queue = borrow(self.arena, weights)
        cdef double[:, ::1] means = np.zeros((seeds.shape[0], blocks))
        cdef Py_ssize_t i, j
        with nogil:
            for i in range(seeds.shape[0]):
                rng_seed(&self.rng, &seeds[i, 0])
                path_start(&self.path)
                for j in range(blocks):
                    means[i, j] = run_unobserved(
                        &self.path, &self.watch, block, by_queue
                    )
        self.check()
        return np.asarray(means) if self.watch.status == RUNNING else None

    def naive(self, const uint64_t[:, ::1] seeds, const int64_t[:, ::1] budgets, question):
        cdef double[:, ::1] rows = self.rows(question, seeds.shape[0], 0)
        cdef Py_ssize_t i
        with nogil:
            for i in range(seeds.shape[0]):
                self.open_section(&seeds[i, 0], &rows[i, 0])
                run_naive(&self.path, &self.watch, <Budget*>&budgets[i, 0], &self.tally)
                if not self.close_section():
                    break
        self.check()
        return np.asarray(rows)

    def switching(
        self, const uint64_t[:, ::1] seeds, const int64_t[:, ::1] budgets, question, sampling
    ):
        cdef Switching* run = &self.switching_run
        switching_build(run, self.arena, &self.path, sampling)
        cdef Py_ssize_t i, terms = 1 + 3 * self.traffic.class_count, peaks = sampling.peaks
        cdef double[:, ::1] rows = self.rows(question, seeds.shape[0], terms + peaks)
        cdef double* sums
        with nogil:
            for i in range(seeds.shape[0]):
                sums = self.open_section(&seeds[i, 0], &rows[i, 0])
                run_switching(
                    run, &self.watch, <Budget*>&budgets[i, 0], &self.tally, sums,
                    sums + terms if peaks else NULL
                )
                if not self.close_section():
                    break
        self.check()
        return np.asarray(rows)

    def tilted(
        self, const uint64_t[:, ::1] seeds, const int64_t[:, ::1] budgets, question, mixture
    ):
        cdef Tilted* run = &self.tilted_run
        run.shared.tally, run.shared.watch, run.rng = &self.tally, &self.watch, &self.rng
        tilted_build(run, self.arena, self.model, &self.traffic, mixture)
        cdef Py_ssize_t i, extra = 0
        if mixture.focus is not None:
            extra = 2 + 2 * LEVELS + 4 * (
                run.launch_kinds + mixture.components * self.traffic.class_count
            )
        cdef double[:, ::1] rows = self.rows(question, seeds.shape[0], extra)
        cdef double* sums
        with nogil:
            for i in range(seeds.shape[0]):
                sums = self.open_section(&seeds[i, 0], &rows[i, 0])
                if extra:
                    journal_open(&run.shared.journal, sums, run.launch_kinds)
                run_tilted(run, <Budget*>&budgets[i, 0])
                if not self.close_section():
                    break
        self.check()
        return np.asarray(rows)

    def transient(
        self, const uint64_t[:, ::1] seeds, const int64_t[:, ::1] budgets, question
    ):
        """Return for each section its Counts, and then each order's Moments."""
        cdef const int64_t[::1] orders = question.orders
        cdef Transient run = Transient(
            question.target, orders.shape[0], &orders[0], question.metric == "sojourn", NULL, 0
        )
        cdef bint lindley = question.lindley
        cdef double[:, ::1] rows = np.zeros(
            (seeds.shape[0], (sizeof(Counts) + run.count * sizeof(Moments)) // sizeof(double))
        )
        cdef Counts* counts
        cdef Py_ssize_t i
        with nogil:
            for i in range(seeds.shape[0]):
                rng_seed(&self.rng, &seeds[i, 0])
                counts = <Counts*>&rows[i, 0]
                run.moments, run.packets = <Moments*>(counts + 1), 0
                while counts.cycles < budgets[i, 0] and self.watch.status == RUNNING:
                    if lindley:
                        run_lindley(&run, &self.path, &self.watch)
                    else:
                        run_from_empty(&run, &self.path, &self.watch)
                    counts.cycles += 1
                counts.packets, counts.finished = run.packets, self.watch.status == RUNNING
        self.check()
        return np.asarray(rows)


cdef class NetworkSimulator(Call):
    """The runs of a network. A section's row holds the hops' shares after its tally."""

    cdef Network network
    cdef Trips trips

    def __init__(self, model, stop):
        super().__init__(model, stop, max([len(hop.legs) for hop in model.hops]))
        network_build(&self.network, self.arena, model, &self.rng)
        self.trips.network, self.trips.watch = &self.network, &self.watch
        trips_build(&self.trips, self.arena, model)
        shares_build(&self.trips.shares, model)

    def __dealloc__(self):
        network_free(&self.network)
        free(self.trips.records)

    def census(self, const uint64_t[::1] seed, int64_t packets, double least, int bins):
        cdef int classes = len(self.model.offsets)
        cdef double[:, ::1] counts = np.zeros((classes, sizeof(Census) // sizeof(double)))
        cdef double[:, ::1] histograms = np.zeros((classes, bins))
        self.trips.census = <Census*>&counts[0, 0]
        self.trips.histograms, self.trips.bins = &histograms[0, 0], bins
        with nogil:
            rng_seed(&self.rng, &seed[0])
            run_network_census(&self.trips, packets, least)
        self.check()
        return np.asarray(counts), np.asarray(histograms), self.network.hops[0].path.now

    def naive(self, const uint64_t[:, ::1] seeds, const int64_t[:, ::1] budgets, question):
        cdef Shares* shares = &self.trips.shares
        cdef Py_ssize_t i, extra = (len(question.marks) + 1) * (shares.steps + 1)
        cdef double[:, ::1] rows = self.rows(question, seeds.shape[0], extra)
        with nogil:
            for i in range(seeds.shape[0]):
                shares.sums = self.open_section(&seeds[i, 0], &rows[i, 0])
                run_network_naive(&self.trips, <Budget*>&budgets[i, 0], &self.tally)
                if not self.close_section():
                    break
        self.check()
        return np.asarray(rows)


# The rest lets the tests reach the kernel's parts.

def _raw_stream(const uint64_t[::1] seed, int count):
    cdef Rng rng
    rng_seed(&rng, &seed[0])
    return [next_bits(&rng) for _ in range(count)]


def _draws(sampler, const uint64_t[::1] seed, int count, between=None):
    cdef Rng rng
    cdef list arena = []
    cdef Law* law = <Law*>allot(arena, sizeof(Law))
    rng_seed(&rng, &seed[0])
    law_build(law, arena, sampler)
    if between is None:
        return np.array([law_draw(law, &rng) for _ in range(count)])
    return np.array([law_draw_between(law, &rng, between[0], between[1]) for _ in range(count)])


def _calendar_order(times, cancelled):
    """Schedule events, remove those at some places in the heap, and return the rest in turn."""
    cdef Calendar calendar
    cdef list arena = [], order = []
    calendar_build(&calendar, arena, len(times))
    for index, time in enumerate(times):
        schedule(&calendar, time, DEPARTURE, index)
    for place in cancelled:
        calendar_remove(&calendar, place)
    while calendar.count:
        order.append(calendar.heap[0].index)
        calendar_remove(&calendar, 0)
    return order


def _bins_of(edges, delays):
    cdef Bins bins
    cdef list arena = []
    bins_build(&bins, arena, edges)
    return [bin_of(&bins, delay) for delay in delays]


def _quick_exp(double x):
    return quick_exp(x)

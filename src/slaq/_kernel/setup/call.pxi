"""One call into an extension: its memory, its random stream, and its loop over sections."""

from libc.stdint cimport int64_t, uint64_t

from slaq._kernel.base.random cimport rng_seed
from slaq._kernel.base.watch cimport OUT_OF_MEMORY, RUNNING, STOPPED, Watch
from slaq._kernel.sums.tally cimport Budget

import numpy as np


cdef enum:
    SEED_WORDS = 3  # of SFC64's state
    # Work is counted in a scheduler's looks at a queue, of which a packet may take one for each.
    PACKET_WORK = 8      # the rest of a packet's
    POLL_WORK = 1 << 22  # between polls: some tens of milliseconds


cdef class Call:
    """What one call needs, whatever it runs. Not to be shared between threads."""

    def __init__(self, stop, ports):
        cdef Py_ssize_t queues = 0
        for port in ports:
            queues = max(queues, len(port.tier_of) + <Py_ssize_t>port.servers)
        self.arena, self.stop = [], stop
        self.watch.poll, self.watch.call = poll, <void*>self
        self.watch.period = self.watch.countdown = POLL_WORK // (PACKET_WORK + queues)

    cdef int check(self) except -1:
        """Raise what ended the run, if that was an error."""
        error, self.error = self.error, None
        if error is not None:
            raise error
        if self.watch.status == OUT_OF_MEMORY:
            raise MemoryError
        return 0

    cdef run_sections(self, Section section, void* run, seeds, budgets, grid, int64_t extra):
        """Return a row for each seed: the section's tally, and then `extra` numbers."""
        tally_build(&self.tally, self.arena, grid)
        cdef Py_ssize_t i, count = len(seeds), width = tally_width(&self.tally)
        rows = np.zeros((count, width + extra))
        cdef double* row = borrow(self.arena, rows)
        cdef const uint64_t* words = borrow_seeds(self.arena, seeds)
        cdef const Budget* budget = borrow_budgets(self.arena, budgets)
        with nogil:
            for i in range(count):
                rng_seed(&self.rng, words + i * SEED_WORDS)
                tally_open(&self.tally, row)
                section(run, budget + i, row + width)
                self.tally.counts.finished = self.watch.status == RUNNING
                if self.watch.status != RUNNING:
                    break
                row += width + extra
        self.check()
        return rows


cdef const uint64_t* borrow_seeds(list arena, seeds) except? NULL:
    return <uint64_t*>borrow_as(arena, seeds, np.uint64)


cdef const Budget* borrow_budgets(list arena, budgets) except? NULL:
    return <Budget*>borrow_records(arena, budgets, sizeof(Budget), (<Budget*>marked())[0])


cdef void poll(Watch* watch) noexcept with gil:
    cdef Call call = <Call>watch.call
    watch.countdown = watch.period
    try:
        if call.stop():  # calling Python code also runs pending signal handlers
            watch.status = STOPPED
    except BaseException as error:
        call.error = error
        watch.status = STOPPED

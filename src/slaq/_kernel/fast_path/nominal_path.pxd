"""A section of the fast path: a nominal path under the true law, which launches the branches."""

from libc.string cimport memset

from slaq._kernel.base.alias cimport alias_draw
from slaq._kernel.base.platform cimport loop, outlined
from slaq._kernel.base.random cimport uniform
from slaq._kernel.base.watch cimport must_stop
from slaq._kernel.fast_path.branches cimport Sampler, new_roulette, run_branch
from slaq._kernel.fast_path.elite_sums cimport record_group_end
from slaq._kernel.fast_path.events cimport advance, draw_due, let_in
from slaq._kernel.fast_path.likelihood cimport ratios_clear
from slaq._kernel.fast_path.weighted_path cimport NO_COMPONENT, WeightedPath
from slaq._kernel.port.queues cimport Packet
from slaq._kernel.port.sources cimport path_start, skip_idle_time
from slaq._kernel.port.state cimport DEPARTED, DUE, Step, is_empty
from slaq._kernel.sums.tally cimport Budget, Tally, close_cycle, close_group


cdef inline outlined start_nominal(Sampler* run) noexcept nogil:
    cdef WeightedPath* nominal = &run.nominal
    cdef int i
    for i in range(run.traffic_count):
        run.traffics[i].left = 0  # a section owes nothing to the one before it
    path_start(&nominal.path)
    ratios_clear(&nominal.ratios)
    nominal.regime = run.shared.regimes
    nominal.component = NO_COMPONENT
    nominal.unsettled.head = nominal.unsettled.tail
    nominal.present = nominal.cleared = 0
    memset(&nominal.unfinished, 0, sizeof(nominal.unfinished))
    memset(nominal.work, 0, nominal.path.traffic.class_count * sizeof(double))
    nominal.arrival_roulette = nominal.waiting_roulette = new_roulette(0)  # never played
    nominal.arriving = nominal.scoring = True
    nominal.recording = False


cdef inline loop run_nominal(Sampler* run, const Budget* budget) noexcept nogil:
    """Run a section, which ends with a cycle."""
    cdef WeightedPath* nominal = &run.nominal
    cdef Tally* tally = run.shared.tally
    cdef Packet packet
    cdef Step happened
    start_nominal(run)
    # Evenly spaced launches from a random start: every arrival expects `launch_rate` of them.
    cdef double credit = uniform(run.rng)
    while not must_stop(run.shared.watch, 1):
        happened = advance(nominal)
        if happened == DUE:
            tally.counts.arrivals += 1
            credit += run.launch_rate
            while credit >= 1 and not must_stop(run.shared.watch, 0):
                credit -= 1
                run_branch(run, alias_draw(&run.kinds, run.rng))
            draw_due(nominal, &packet)
            tally.counts.offered += packet.cls == tally.target
            let_in(nominal, &packet, packet.cls == tally.target)
        elif happened == DEPARTED:  # the last of the relevant classes, which ends a group
            close_group(tally)
            if run.shared.elite.worth != NULL:
                record_group_end(&run.shared.elite)
            if is_empty(&nominal.path):
                nominal.cleared = 0
                memset(&nominal.unfinished, 0, sizeof(nominal.unfinished))
                if close_cycle(tally, budget):
                    return
                skip_idle_time(&nominal.path)

"""Tilted branches: how one is launched from the nominal path, and followed until it ends."""

from libc.math cimport INFINITY
from libc.stdint cimport uint32_t

from slaq._kernel.base.alias cimport Alias
from slaq._kernel.base.laws cimport Law, law_draw, law_draw_between
from slaq._kernel.base.platform cimport loop, outlined, rare
from slaq._kernel.base.random cimport Rng, next_bits, uniform
from slaq._kernel.base.ring cimport ring_copy, ring_count
from slaq._kernel.base.watch cimport must_stop, need
from slaq._kernel.fast_path.elite_sums cimport record_branch_end, record_launch, sum_draws
from slaq._kernel.fast_path.events cimport advance, draw_due, let_in, weigh_packet
from slaq._kernel.fast_path.likelihood cimport NO_STRATUM, Arrival, arrival_at, total_ratio
from slaq._kernel.fast_path.multi_jump cimport MULTI_JUMP_COMPONENT, MultiJump, draw_jump
from slaq._kernel.fast_path.scoring cimport find_divisor
from slaq._kernel.fast_path.weighted_path cimport (
    Roulette, Shared, WeightedPath, begin_tilt, branch_off, update_law,
)
from slaq._kernel.port.queues cimport BIG_JUMP, Packet
from slaq._kernel.port.state cimport DEPARTED, DUE, STARTED, Step, is_empty
from slaq._kernel.port.traffic cimport Traffic
from slaq._kernel.sums.tally cimport is_for_loss


cdef enum:
    # From one threshold to the next, beyond those that tuning placed. A survivor's weight doubles,
    # so its score still halves at each.
    THRESHOLD_GROWTH = 4
    # The arrivals between looks at D, which costs an exponential for each component; a power of 2.
    LOOK_PERIOD = 8


cdef struct Launch:
    int component
    int cls, stratum  # of the first packet; a stratum makes it a big jump
    int multi_jump    # unless negative, the `MultiJump` that draws the first packets instead


cdef struct Sampler:
    Shared shared
    WeightedPath nominal, branch, fork  # one branch runs at a time, and one fork of it
    Traffic* traffics
    int traffic_count
    Launch* launches
    int launch_kinds
    Alias kinds          # draws a place in `launches`
    double launch_rate   # for each arrival of the nominal path
    double arrival_threshold, arrival_growth, waiting_threshold
    double fork_chance   # for each packet of the target; 0 if the branch itself can score it
    Rng* rng


cdef inline Roulette new_roulette(double threshold) noexcept nogil:
    return Roulette(weight=1, threshold=threshold, importance=1)


cdef inline bint play(
    Roulette* roulette, double importance, double growth, Rng* rng
) noexcept nogil:
    """At each threshold that has been passed, stop with probability 1/2 or double the weight."""
    roulette.importance = max(roulette.importance, importance)
    while rare(importance > roulette.threshold):
        if next_bits(rng) & 1:
            return False
        roulette.weight *= 2
        roulette.threshold *= growth
    return True


cdef inline bint survives(Sampler* run, WeightedPath* branch, bint look) noexcept nogil:
    """Play roulette with a branch whose packets can add little any more.

    The packets that wait have a roulette of their own, if it is time to `look`: one of them with a
    small D would otherwise turn into a rare, huge outlier.
    """
    cdef bint is_tuned = branch.arrival_roulette.threshold < run.waiting_threshold
    cdef double growth = run.arrival_growth if is_tuned else <double>THRESHOLD_GROWTH
    if branch.arriving and not play(
        &branch.arrival_roulette, total_ratio(&branch.ratios, &branch.regime.mixture), growth,
        run.rng
    ):
        branch.arriving = False
        update_law(branch)
    if ring_count(&branch.unsettled) == 0:
        return branch.arriving
    if not look or (branch.arriving and not branch.recording):
        return True
    cdef const Arrival* oldest = arrival_at(&branch.unsettled, branch.unsettled.head)
    cdef double importance = find_divisor(branch, oldest, False)
    if branch.arriving:  # a pilot records the importance all the same
        branch.waiting_roulette.importance = max(branch.waiting_roulette.importance, importance)
        return True
    return play(&branch.waiting_roulette, importance, THRESHOLD_GROWTH, run.rng)


cdef inline outlined run_fork(Sampler* run, Packet* due, double chance) noexcept nogil:
    """Settle some packets on a copy of the branch, in which what comes behind them is not tilted.

    That is needed where later packets can change a delay, as in a shared buffer. The fork takes
    the packet that is `due`, or else all that wait; `chance` is that with which it was made.
    """
    cdef WeightedPath* fork = &run.fork
    cdef WeightedPath* branch = &run.branch
    cdef uint32_t first_draw = run.shared.elite.draws.tail
    cdef Packet packet
    if not branch_off(fork, branch):
        return
    fork.arrival_roulette.weight /= chance
    fork.arriving = False
    update_law(fork)
    if due == NULL:
        need(run.shared.watch, ring_copy(&fork.unsettled, &branch.unsettled, sizeof(Arrival)))
        branch.unsettled.head = branch.unsettled.tail
        follow(run, fork, NULL)
    else:
        packet = due[0]
        follow(run, fork, &packet)
    if fork.recording:
        sum_draws(&run.shared.elite, &fork.regime.mixture, first_draw)


cdef inline loop follow(Sampler* run, WeightedPath* branch, Packet* first) noexcept nogil:
    """Run a branch or a fork to its end, from a packet that is weighed but not let in yet."""
    cdef Packet packet
    cdef int arrivals = 0, target = run.shared.tally.target
    cdef bint wanted, stopped = False, due = first != NULL
    cdef bint for_loss = is_for_loss(run.shared.tally)
    cdef double chance = 1  # of a fork; the first packet of the target is often the one to matter
    cdef Step happened
    if due:
        packet = first[0]
    while not must_stop(run.shared.watch, 1):
        if due:
            # A fork scores its first packet, although no more are arriving.
            wanted = packet.cls == target and (branch.arriving or arrivals == 0)
            if rare(run.fork_chance > 0) and wanted and branch.arriving and branch.scoring:
                if uniform(run.rng) < chance:
                    run_fork(run, &packet, chance)
                wanted, chance = False, run.fork_chance
            let_in(branch, &packet, wanted)
            if rare(stopped):
                update_law(branch)
        arrivals += 1
        if branch.scoring and not for_loss:
            if not survives(run, branch, arrivals & (LOOK_PERIOD - 1) == 0):
                return
        happened = advance(branch)
        due = happened == DUE
        if due:
            # A drop comes in the step after its arrival, and the roulette must not get in between.
            if rare(for_loss) and branch.scoring:
                if branch.path.now > branch.stop_time or not survives(run, branch, False):
                    return
            # The law changes only after this packet, as its time was drawn under the old one.
            stopped = branch.arriving and branch.path.now > branch.stop_time
            branch.arriving &= not stopped
            draw_due(branch, &packet)
        elif happened == STARTED:
            if run.fork_chance > 0 and ring_count(&branch.unsettled):
                run_fork(run, NULL, 1)
        elif branch.scoring or happened != DEPARTED:
            return


cdef inline bint open_with_jumps(
    Sampler* run, const MultiJump* kind, Packet* packet
) noexcept nogil:
    """Go on to the last of several jumps, weighed but not let in; false if the port empties."""
    cdef WeightedPath* branch = &run.branch
    cdef int jumps = 0
    cdef Step happened
    branch.scoring = False
    while not must_stop(run.shared.watch, 1):
        if jumps and uniform(run.rng) >= kind.chance:
            draw_due(branch, packet)
        else:
            draw_jump(kind, &branch.regime.mixture, &branch.path, packet)
            weigh_packet(branch, packet, True)
            jumps += 1
            if jumps == kind.jumps:
                begin_tilt(branch, MULTI_JUMP_COMPONENT)
                return True
        let_in(branch, packet, False)
        happened = advance(branch)
        while happened == DEPARTED and not is_empty(&branch.path):
            happened = advance(branch)
        if happened != DUE:
            break
    return False


cdef inline void open_with_one(Sampler* run, const Launch* launch, Packet* packet) noexcept nogil:
    """Draw and weigh a launch's first packet: an ordinary one, or a big jump."""
    cdef WeightedPath* branch = &run.branch
    cdef const Law* sizes = &branch.path.traffic.sizes[launch.cls]
    cdef const double* bounds = branch.regime.mixture.bounds
    cdef bint is_jump = launch.stratum != NO_STRATUM
    packet.cls, packet.flags = launch.cls, BIG_JUMP if is_jump else 0
    if is_jump:
        packet.size = law_draw_between(
            sizes, run.rng, bounds[launch.stratum], bounds[launch.stratum + 1]
        )
    if is_jump and branch.regime.mixture.terms[launch.cls].jump_at_start < INFINITY:
        # The tilt waits for the jump to start. From then on every packet scores.
        need(
            run.shared.watch, ring_copy(&branch.unsettled, &run.nominal.unsettled, sizeof(Arrival))
        )
        branch.scoring = False
    else:
        # The D of a packet that is already waiting leaves this launch out, so it must not score.
        begin_tilt(branch, launch.component)
        if not is_jump:
            packet.size = law_draw(&branch.path.traffic.sizes[launch.cls], run.rng)
    weigh_packet(branch, packet, True)


cdef inline outlined run_branch(Sampler* run, int kind) noexcept nogil:
    """Copy the nominal path at a packet that is due, and put the launch's own in its place."""
    cdef WeightedPath* branch = &run.branch
    cdef const Launch* launch = &run.launches[kind]
    cdef Shared* shared = &run.shared
    cdef double packets = shared.tally.counts.packets
    cdef int classes = run.nominal.path.traffic.class_count
    cdef Packet packet
    if shared.elite.worth != NULL:
        record_launch(&shared.elite, launch.component, classes)
    if not branch_off(branch, &run.nominal):
        return
    branch.arrival_roulette = new_roulette(run.arrival_threshold)
    branch.waiting_roulette = new_roulette(run.waiting_threshold)
    if launch.multi_jump < 0:
        open_with_one(run, launch, &packet)
        follow(run, branch, &packet)
    elif open_with_jumps(run, &shared.multi_jumps[launch.multi_jump], &packet):
        follow(run, branch, &packet)
    if shared.elite.worth != NULL:
        packets = shared.tally.counts.packets - packets
        record_branch_end(&shared.elite, &branch.regime.mixture, kind, classes, packets)

"""A sample path with its likelihood ratios, and the law that it follows."""

from libc.math cimport INFINITY
from libc.string cimport memcpy

from slaq._kernel.base.platform cimport outlined
from slaq._kernel.base.random cimport exponential
from slaq._kernel.base.ring cimport Ring
from slaq._kernel.base.watch cimport Watch, must_stop, need
from slaq._kernel.fast_path.elite_sums cimport EliteSums
from slaq._kernel.fast_path.likelihood cimport MOST_COMPONENTS, Arrival, Mixture, Ratios, weigh_time
from slaq._kernel.fast_path.multi_jump cimport MOST_JUMPS, MultiJump, Unfinished
from slaq._kernel.fast_path.state_dependent cimport RegimeTable, find_regime
from slaq._kernel.port.calendar cimport calendar_copy
from slaq._kernel.port.port cimport port_copy
from slaq._kernel.port.sources cimport draw_gap
from slaq._kernel.port.state cimport Path
from slaq._kernel.port.traffic cimport Traffic
from slaq._kernel.sums.tally cimport Tally


cdef enum:
    NO_COMPONENT = -1
    COPIES_PER_EVENT = 16  # so many waiting packets are copied in about the time of one event


cdef struct Regime:
    Mixture mixture
    Traffic* laws[MOST_COMPONENTS][2]  # by component, and by whether the target is `arriving`


cdef struct Shared:
    # What all the paths of a run have in common.
    RegimeTable regime_table
    MultiJump multi_jumps[MOST_JUMPS - 1]
    int multi_jump_count
    Regime* regimes
    bint own_size_counts  # whether a packet's size can change its own delay
    bint at_departure     # whether its delay is open until then, and not just until it starts
    int* head_only        # the classes whose `Terms` say so
    int head_only_count
    EliteSums elite
    Tally* tally
    Watch* watch


cdef struct Roulette:
    # Russian roulette on an importance function, which grows as a path's weight falls.
    double weight      # what the survivor's scores are multiplied by
    double threshold   # the next
    double importance  # the highest so far


cdef struct WeightedPath:
    Path path
    Shared* shared
    Ratios ratios
    Regime* regime
    int component    # whose law it follows; NO_COMPONENT under the true law
    double cleared   # when the work that the target's queue waits for will be done
    Unfinished unfinished
    double stop_time  # when the target's arrivals stop of themselves
    Ring unsettled   # the `Arrival` of each packet that is to score, oldest first
    Arrival newest   # of any class, for the drops that it causes
    double present   # packets of the relevant classes
    double* work     # waiting, by class
    Roulette arrival_roulette  # on the sum of the M: whether more of the target are to come
    Roulette waiting_roulette  # after that, on D: whether those that wait are to score
    bint arriving    # whether more of the target are to come, and to score
    bint scoring     # false while a branch waits for its big jump to start
    bint recording   # whether its draws enter the elite's sums


cdef inline bint path_copy(Path* path, const Path* source) noexcept nogil:
    """Take on the state of a like path, of one server and one source; false without memory."""
    path.now, path.next_arrival, path.traffic = source.now, source.next_arrival, source.traffic
    path.idle, path.pending, path.held = source.idle, source.pending, source.held
    path.servers[0] = source.servers[0]
    calendar_copy(&path.calendar, &source.calendar)
    return port_copy(&path.port, &source.port)


cdef inline bint branch_off(WeightedPath* copy, const WeightedPath* source) noexcept nogil:
    """Take on another's state, with none of its packets to score; false if the run must stop."""
    need(copy.shared.watch, path_copy(&copy.path, &source.path))
    copy.ratios = source.ratios
    copy.regime = source.regime
    copy.component = source.component
    copy.cleared = source.cleared
    copy.unfinished = source.unfinished
    copy.stop_time = INFINITY
    copy.unsettled.head = copy.unsettled.tail = source.unsettled.tail
    copy.present = source.present
    memcpy(copy.work, source.work, copy.path.traffic.class_count * sizeof(double))
    copy.arrival_roulette, copy.waiting_roulette = source.arrival_roulette, source.waiting_roulette
    copy.arriving, copy.scoring, copy.recording = source.arriving, source.scoring, source.recording
    return not must_stop(copy.shared.watch, 1 + copy.path.port.waiting // <int>COPIES_PER_EVENT)


cdef inline void update_law(WeightedPath* weighted) noexcept nogil:
    weighted.path.traffic = weighted.regime.laws[weighted.component][weighted.arriving]
    draw_gap(&weighted.path)  # the clock is memoryless


cdef inline outlined begin_tilt(WeightedPath* weighted, int component) noexcept nogil:
    cdef double stop_rate = weighted.regime.mixture.stop_rate[component]
    weighted.component = component
    weighted.scoring = True
    weighted.recording = weighted.shared.elite.worth != NULL
    weighted.shared.elite.tilted_from = weighted.path.now
    if stop_rate > 0:
        weighted.stop_time = weighted.path.now + exponential(weighted.path.rng) / stop_rate
    update_law(weighted)


cdef inline outlined update_regime(WeightedPath* weighted) noexcept nogil:
    """Move to the regime that the path's own state calls for, whichever law made the path."""
    cdef Path* path = &weighted.path
    cdef Shared* shared = weighted.shared
    cdef Regime* regime = shared.regimes + find_regime(
        &shared.regime_table, path, shared.tally.target, weighted.cleared
    )
    if regime != weighted.regime:
        weigh_time(&weighted.ratios, &weighted.regime.mixture, path.now)
        weighted.regime = regime
        if weighted.component != NO_COMPONENT:
            update_law(weighted)

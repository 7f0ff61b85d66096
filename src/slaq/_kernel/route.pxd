"""The state of a walk: a network's sample path, its open rows, and the tag that it may carry."""

from libc.stdint cimport uint32_t
from libc.string cimport memcpy

from slaq._kernel.ledger cimport Ledger, integers
from slaq._kernel.network cimport Network, network_copy, take_toil
from slaq._kernel.platform cimport allot, borrow
from slaq._kernel.random cimport Rng
from slaq._kernel.tally cimport Tally
from slaq._kernel.watch cimport Watch, must_stop, need


cdef enum Fate:
    UNBORN
    NEXT_ARRIVAL  # of the target is to be the tag
    UNDER_WAY     # to the node at `step`
    QUEUED        # there
    ARRIVED       # there, just now
    SENT          # by that node
    TURNED_AWAY   # there


cdef struct Role:
    # One class at one node.
    double cut
    double lazy         # 1 if a size that is drawn here waits until something reads it
    double first_phase  # its first column among the phases


cdef struct Post:
    # A node's part in the route.
    int step    # the first step of the route that it can affect; it follows that one's slices
    int target  # the target's number at this node, if that is on the route; else NONE
    const Role* roles
    const double* worths  # see `branching`
    uint32_t* marked  # by slice: the end of the target's queue when that began


cdef struct Route:
    # What all the walks of a run share.
    Ledger ledger
    Post* posts           # by node
    int* hop_at           # by step
    int steps
    const double* leads   # by slice, and then 0: how long before the tag it begins at the source
    int count             # if the leads are in arrivals of the target: those in a trial; else 0
    int anchored          # from this slice on, later steps too count back from the tag's arrival,
    const double* anchors  # by these times
    Tally* tally
    Watch* watch
    Rng* rng


cdef struct Page:
    # A node's open row.
    int row          # -1 before the first
    int variant      # NONE outside the rows, under the true law
    int passed       # the slices that have begun at the next step too
    double opened


cdef struct Walk:
    Network network
    Route* route
    Page* pages       # by node
    double** columns  # by node: the open row
    double* starts    # by step and row: when that begins; infinite until it is known
    double* delays    # of the tag, by step
    char* memory      # of the above, but for the network
    size_t size
    const int* states  # by row, up to the tag's: the switches that are on
    int gate          # the row that the source is not to begin yet
    int position      # the target's arrivals in this trial, less one
    int step
    Fate fate
    int reached       # the nodes that the excursion has run while its ledger was open
    bint closed       # whether the tilts are off for good, and the ledger complete
    bint thinned      # whether it has survived roulette for a very long delay
    double exempt     # the tag's service time at this node, if the metric leaves that out
    double waited     # for how long the nodes have been run beyond the tag's arrival


cdef struct Place:
    Walk* walk
    int hop


cdef inline int route_build(Route* route, list arena, spec) except -1:
    cdef int i
    route.steps = len(spec.hop_at)
    route.hop_at = integers(arena, spec.hop_at)
    route.leads, route.count = borrow(arena, spec.leads), spec.arrivals_counted
    route.anchors, route.anchored = borrow(arena, spec.anchors), spec.anchored
    route.posts = <Post*>allot(arena, len(spec.posts) * sizeof(Post))
    for i, (step, target, roles, worths) in enumerate(spec.posts):
        route.posts[i] = Post(
            step, target, <Role*>borrow(arena, roles), borrow(arena, worths),
            <uint32_t*>allot(arena, route.ledger.slices * sizeof(uint32_t))
        )
    return 0


cdef inline bint walk_copy(Walk* walk, const Walk* source) noexcept nogil:
    """Take on another's state; false if the run must stop."""
    need(walk.route.watch, network_copy(&walk.network, &source.network))
    memcpy(walk.memory, source.memory, walk.size)
    walk.states, walk.gate, walk.position = source.states, source.gate, source.position
    walk.step, walk.fate, walk.closed = source.step, source.fate, source.closed
    walk.waited, walk.exempt = source.waited, source.exempt
    walk.reached, walk.thinned = source.reached, source.thinned
    walk.route.tally.counts.packets += walk.network.hop_count
    return not must_stop(walk.route.watch, walk.network.hop_count + take_toil(&walk.network))


cdef inline double* starts_at(const Walk* walk, int step) noexcept nogil:
    return walk.starts + step * (walk.route.ledger.rows + 1)

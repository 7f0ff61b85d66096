"""Splitting and roulette, as a tag arrives at a node and as it leaves one.

A path's promise is an exponential of its delay and of the logarithm of its likelihood ratio, both
so far. At an arrival, the delay includes what the backlog there is worth.
"""

from libc.stdint cimport uint32_t

from slaq._kernel.likelihood cimport quick_exp
from slaq._kernel.network cimport Hop
from slaq._kernel.platform cimport allot, borrow
from slaq._kernel.queues cimport Packet, Queue, packet_at
from slaq._kernel.random cimport Rng, uniform
from slaq._kernel.ring cimport ring_count


cdef enum:
    DELAY_BINS = 96
    RATIO_BINS = 32
    MOST_BRANCHES = 4096  # of one excursion


cdef struct Promise:
    # Of one check: the weight of a path that passes is 1 / (least + exp(the rest)).
    double least, constant, by_delay, by_ratio


cdef struct Standing:
    double delay, ratio  # in bins


cdef struct Branching:
    int checks               # 0 if paths never branch
    double delay_step, ratio_step, least_ratio
    const Promise* promises  # by check
    Standing* passed         # by check, for the open path
    int branches
    double* visits           # in a pilot, by check and both bins: the paths' weights
    Standing* elite          # in a pilot, by check: the sums over the elite's mass


cdef inline int branching_build(Branching* branching, list arena, spec) except -1:
    branching.checks = len(spec.promises)
    branching.delay_step, branching.ratio_step = spec.delay_step, spec.ratio_step
    branching.least_ratio = spec.least_ratio
    branching.promises = <Promise*>borrow(arena, spec.promises)
    branching.passed = <Standing*>allot(arena, branching.checks * sizeof(Standing))
    return 0


cdef inline double backlog_worth(const Hop* hop, const double* worths) noexcept nogil:
    """Return about the delay that a node's packets stand for. `worths` is by class, for a unit of
    size that waits, and then for a unit of time that is left of a service."""
    cdef int i
    cdef uint32_t j
    cdef const Queue* queue
    cdef const Packet* packet
    cdef double total = 0
    for i in range(hop.path.port.queue_count):
        queue = &hop.path.port.queues[i]
        for j in range(ring_count(&queue.packets)):
            packet = packet_at(queue, queue.packets.head + j)
            total += worths[packet.cls] * packet.size
    if hop.path.server_count == 1 and not hop.path.idle:
        total += worths[hop.truth.class_count] * (
            hop.path.servers.packet.arrival + hop.path.servers.wait + hop.path.servers.service
            - hop.path.now
        )
    return total


cdef inline int count_branches(
    Branching* branching, int check, double delay, double log_ratio, double* weight, Rng* rng
) noexcept nogil:
    """Return how many paths are to go on in place of this one, and set the weight of each."""
    cdef const Promise* promise = &branching.promises[check]
    cdef double ratio = (log_ratio - branching.least_ratio) / branching.ratio_step
    cdef bint promising = ratio < RATIO_BINS  # beyond, its weight is too small to matter
    ratio = min(max(ratio, 0), RATIO_BINS - 0.5)
    delay = min(max(delay / branching.delay_step, 0), DELAY_BINS - 0.5)
    branching.passed[check] = Standing(delay, ratio)
    if branching.visits != NULL and promising:
        branching.visits[(check * DELAY_BINS + <int>delay) * RATIO_BINS + <int>ratio] += weight[0]
    cdef double mean = weight[0] * (
        promise.least + promising * quick_exp(
            promise.constant + promise.by_delay * delay + promise.by_ratio * ratio
        )
    )
    if 0.7 < mean < 2:  # too near to be worth the noise
        return 1
    mean = min(mean, 256, max(MOST_BRANCHES - branching.branches, 1))
    cdef int count = <int>(mean + uniform(rng))
    branching.branches += count
    weight[0] /= mean
    return count


cdef inline void note_promise(Branching* branching, double mass) noexcept nogil:
    cdef int i
    for i in range(branching.checks):
        branching.elite[i].delay += mass * branching.passed[i].delay
        branching.elite[i].ratio += mass * branching.passed[i].ratio

"""The waiting room: how full it is, and whether a packet fits."""

from libc.math cimport INFINITY
from libc.string cimport memcpy, memset

from slaq._kernel.base.platform cimport rare


cdef extern from *:
    # A relative margin that makes decimal sizes, such as three of 0.1 against 0.3, act as whole
    # bytes do.
    const double ROUNDING "1e-12"


cdef enum Cause:
    # Of a drop, in the order of `simulation.port.CAUSES`.
    SHARED_BUFFER
    CLASS_BUFFER
    QUEUE_BUFFER
    THRESHOLD
    EARLY_DROP
    POLICER
    CAUSES  # their number, and none


cdef struct Amount:
    double packets, size


cdef struct NamedQueue:
    # A queue as the user names it. The scheduler may serve several of them as one.
    int first     # the first class in it, whose entry has the rest
    Amount limit
    Amount used
    double alpha  # of its dynamic threshold; 0 without one


cdef struct Buffers:
    bint limited, push_out
    int class_count, tier_count
    Amount shared          # the limits, infinite where there is none
    const Amount* own      # by class
    Amount* used           # by class, then by tier, then in all; kept only if limited
    NamedQueue* named      # by class; NULL unless something depends on them


cdef inline size_t used_bytes(const Buffers* buffers) noexcept nogil:
    return (buffers.class_count + buffers.tier_count + 1) * sizeof(Amount)


cdef inline NamedQueue* named_queue(const Buffers* buffers, int cls) noexcept nogil:
    return &buffers.named[buffers.named[cls].first]


cdef inline void buffers_clear(Buffers* buffers) noexcept nogil:
    cdef int i
    if buffers.limited:
        memset(buffers.used, 0, used_bytes(buffers))
        for i in range(buffers.class_count if buffers.named != NULL else 0):
            buffers.named[i].used = Amount(0, 0)


cdef inline void buffers_copy(Buffers* buffers, const Buffers* source) noexcept nogil:
    if buffers.limited:
        memcpy(buffers.used, source.used, used_bytes(buffers))


cdef inline void add(Amount* used, double packets, double size) noexcept nogil:
    used.packets += packets
    used.size = (used.size + packets * size) * (used.packets > 0)  # rounding must not pile up


cdef inline void occupy(
    Buffers* buffers, int cls, int tier, double packets, double size
) noexcept nogil:
    """Count a packet in, or with `packets` at -1, out."""
    add(&buffers.used[cls], packets, size)
    add(&buffers.used[buffers.class_count + tier], packets, size)
    add(&buffers.used[buffers.class_count + buffers.tier_count], packets, size)
    if rare(buffers.named != NULL):
        add(&named_queue(buffers, cls).used, packets, size)


cdef inline bint fits(Amount used, Amount limit, double size) noexcept nogil:
    return used.packets < limit.packets and used.size + size <= limit.size * (1 + ROUNDING)


cdef inline Amount used_in_all(const Buffers* buffers) noexcept nogil:
    return buffers.used[buffers.class_count + buffers.tier_count]


cdef inline double threshold_fullness(const Buffers* buffers, int cls) noexcept nogil:
    """Return what a queue holds, as a part of the most that its threshold allows while the other
    queues hold what they do. It is 0 without a threshold."""
    cdef const NamedQueue* queue = named_queue(buffers, cls)
    cdef Amount used = used_in_all(buffers)
    cdef double held = queue.used.size, free = buffers.shared.size - used.size
    if not queue.alpha:
        return 0
    if buffers.shared.packets < INFINITY:
        held, free = queue.used.packets, buffers.shared.packets - used.packets
    if held >= queue.alpha * free * (1 - ROUNDING):
        return 1
    return min(held * (1 + queue.alpha) / (queue.alpha * (held + free)), 1 - ROUNDING)


cdef inline Cause own_refusal(const Buffers* buffers, int cls, double size) noexcept nogil:
    """Return the limit of its class or its queue that has no room for a packet; else CAUSES."""
    if not fits(buffers.used[cls], buffers.own[cls], size):
        return CLASS_BUFFER
    if buffers.named == NULL:
        return CAUSES
    cdef const NamedQueue* queue = named_queue(buffers, cls)
    if not fits(queue.used, queue.limit, size):
        return QUEUE_BUFFER
    return THRESHOLD if threshold_fullness(buffers, cls) == 1 else CAUSES


cdef inline Amount used_against(const Buffers* buffers, int tier) noexcept nogil:
    """Return the part of the shared room that a packet of this tier cannot push out."""
    cdef Amount used = Amount(0, 0)
    cdef int i
    if not buffers.push_out:
        return used_in_all(buffers)
    for i in range(buffers.class_count, buffers.class_count + tier + 1):
        used.packets += buffers.used[i].packets
        used.size += buffers.used[i].size
    return used


cdef inline double fullness(Amount used, Amount limit, int busy, int servers) noexcept nogil:
    """Return how near a limit is, from 0 to 1. Servers count as places, for a limit may be 0."""
    cdef double by_size = used.size / limit.size if limit.size > 0 else 0
    return min(max((used.packets + busy) / (limit.packets + servers), by_size), 1)

"""A growing ring buffer. An item keeps its position through growth and copies."""

from libc.stdint cimport uint32_t
from libc.stdlib cimport free, malloc
from libc.string cimport memcpy

from slaq._kernel.base.platform cimport outlined, rare


cdef struct Ring:
    char* items
    uint32_t head, tail  # positions, which wrap; the items are at head <= position < tail
    uint32_t capacity    # 0, or a power of two


cdef inline uint32_t ring_count(const Ring* ring) noexcept nogil:
    return ring.tail - ring.head


cdef inline void* ring_at(const Ring* ring, uint32_t position, size_t width) noexcept nogil:
    return ring.items + (position & (ring.capacity - 1)) * width


cdef inline void ring_fill(Ring* ring, const Ring* source, size_t width) noexcept nogil:
    cdef uint32_t run, position = source.head
    ring.head = source.head
    ring.tail = source.tail
    while position != source.tail:
        run = min(
            source.tail - position,
            source.capacity - (position & (source.capacity - 1)),
            ring.capacity - (position & (ring.capacity - 1)),
        )
        memcpy(ring_at(ring, position, width), ring_at(source, position, width), run * width)
        position += run


cdef inline outlined ring_grow(Ring* ring, uint32_t count, size_t width) noexcept nogil:
    """Make room for `count` items, unless there is no memory."""
    cdef Ring grown = Ring(NULL, 0, 0, 16)
    if count > 1U << 30:
        return
    while grown.capacity < count:
        grown.capacity *= 2
    grown.items = <char*>malloc(grown.capacity * width)
    if grown.items == NULL:
        return
    ring_fill(&grown, ring, width)
    free(ring.items)
    ring[0] = grown


cdef inline void* ring_push(Ring* ring, size_t width) noexcept nogil:
    """Return a new last item, or NULL if there is no memory."""
    if rare(ring_count(ring) == ring.capacity):
        ring_grow(ring, ring.capacity + 1, width)
        if ring_count(ring) == ring.capacity:
            return NULL
    ring.tail += 1
    return ring_at(ring, ring.tail - 1, width)


cdef inline void* ring_push_front(Ring* ring, size_t width) noexcept nogil:
    if ring_push(ring, width) == NULL:
        return NULL
    ring.tail -= 1
    ring.head -= 1
    return ring_at(ring, ring.head, width)


cdef inline bint ring_copy(Ring* ring, const Ring* source, size_t width) noexcept nogil:
    if rare(ring_count(source) > ring.capacity):
        ring_grow(ring, ring_count(source), width)
        if ring_count(source) > ring.capacity:
            return False
    ring_fill(ring, source, width)
    return True


cdef inline void ring_free(Ring* ring) noexcept nogil:
    free(ring.items)
    ring[0] = Ring(NULL, 0, 0, 0)

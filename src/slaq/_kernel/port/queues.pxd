"""Packets, the FIFO queues that they wait in, the tiers that group those, and the port."""

from libc.stdint cimport uint16_t, uint32_t, uint64_t

from slaq._kernel.base.platform cimport rare
from slaq._kernel.base.ring cimport Ring, ring_at
from slaq._kernel.port.buffers cimport Buffers
from slaq._kernel.port.red cimport Red
from slaq._kernel.port.token_bucket cimport Bucket


cdef enum:
    NONE = -1       # the end of a list of queues
    FIFO = 0        # the discipline of a tier that has one queue
    TIER_WORDS = 4  # of 64 tiers each


cdef enum:
    # A packet's flags:
    UNREAD = 1    # its size is not drawn yet, as nothing has depended on it
    BIG_JUMP = 2  # the fast path gave it a very large size, to start a tilted branch
    TRACKED = 4   # the run keeps a record of it, at `mark`
    RESUMED = 8   # it has been interrupted


cdef struct Packet:
    double arrival
    double size
    double finish   # its virtual finish time under WFQ; if RESUMED, the service time left
    uint32_t mark   # free for the run: a place in a trace, or that of a record
    uint16_t cls
    uint16_t flags  # not a byte, since the compiler must assume that one aliases everything


cdef union State:
    # Room for a discipline's own struct. It is zeroed with the port, and copied with it.
    char bytes[32]
    double alignment


cdef struct Queue:
    Ring packets
    int tier
    int next       # in the tier's list of queues with packets
    double weight  # or the quantum, for a scheduler that uses one
    State state


cdef struct Tier:
    int discipline   # FIFO, or the number that the build gave to a file in `disciplines`
    int waiting      # packets
    int first, last  # the list of queues with packets; under FIFO, the one queue
    State state
    int chosen       # the queue that was chosen and awaits the port's tokens; else NONE


cdef struct Reader:
    # Draws the size of an UNREAD packet. A sampler draws it late, so that its likelihood ratio
    # leaves out the sizes that have had no effect yet.
    void (*read)(void* context, Packet* packet) noexcept nogil
    void* context


cdef struct Port:
    double speed                  # size served in a unit of time
    int queue_count, tier_count
    int* queue_of                 # by class
    Queue* queues
    Tier* tiers
    Buffers buffers
    Reader reader
    bint follows_service          # whether any discipline has a `bypass` or a `depart`
    int waiting                   # packets
    bint checks_arrivals          # whether one that finds the port idle may not start at once
    uint64_t backlog[TIER_WORDS]  # a bit for each tier that has packets waiting
    double overhead               # what each packet adds to its size on the wire
    # These are NULL if the port has none. A run that branches does not copy them.
    Red* reds                     # by class
    Bucket* buckets               # the policers by class, the shapers by queue, and the port's


cdef inline double wire_size(const Port* port, const Packet* packet) noexcept nogil:
    return packet.size + port.overhead


cdef inline int bucket_count(const Port* port) noexcept nogil:
    return port.buffers.class_count + port.queue_count + 1 if port.buckets != NULL else 0


cdef inline Bucket* shaper_of(const Port* port, int index) noexcept nogil:
    """Return a queue's bucket, or for the index after the last queue, the port's."""
    return &port.buckets[port.buffers.class_count + index]


cdef inline void ensure_size(const Reader* reader, Packet* packet) noexcept nogil:
    if rare(packet.flags & UNREAD):
        packet.flags &= ~UNREAD
        reader.read(reader.context, packet)


cdef inline void packet_copy(Packet* packet, const Packet* source) noexcept nogil:
    # By field: a wide load of what narrow stores have just written would stall the processor.
    packet.arrival = source.arrival
    packet.size = source.size
    packet.finish = source.finish
    packet.mark = source.mark
    packet.cls = source.cls
    packet.flags = source.flags


cdef inline bint came_before(const Packet* a, const Packet* b) noexcept nogil:
    """Only a trace has ties, and there `mark` is the packet's place in it."""
    return a.arrival < b.arrival or (a.arrival == b.arrival and a.mark < b.mark)


cdef inline Packet* packet_at(const Queue* queue, uint32_t position) noexcept nogil:
    return <Packet*>ring_at(&queue.packets, position, sizeof(Packet))


cdef inline Packet* head_of(const Queue* queue) noexcept nogil:
    return packet_at(queue, queue.packets.head)


cdef inline Packet* tail_of(const Queue* queue) noexcept nogil:
    return packet_at(queue, queue.packets.tail - 1)


cdef inline void list_append(Tier* tier, Queue* queues, int index) noexcept nogil:
    queues[index].next = NONE
    if tier.first == NONE:
        tier.first = index
    else:
        queues[tier.last].next = index
    tier.last = index


cdef inline void list_remove(Tier* tier, Queue* queues, int index) noexcept nogil:
    cdef int previous = tier.first
    if previous == index:
        tier.first = queues[index].next
        return
    while queues[previous].next != index:
        previous = queues[previous].next
    queues[previous].next = queues[index].next
    if tier.last == index:
        tier.last = previous

"""The ways in which queues share a tier, one file each. The build finds the files.

A row of `model/schedulers.py` names its discipline by the file's name. The port keeps the packets,
and a list of the queues that have any: from `tier.first` along `queue.next` to NONE, in the order
in which they became backlogged. A discipline may reorder that list. It defines `choose`, and any
others of these functions, each `cdef inline` and `noexcept nogil`:

int choose(Port* port, Tier* tier, double now)
    Return the index of the queue whose head is sent next. The list is not empty, and lacks the
    queues that a shaper holds back; those then join its end. The port takes the packet out, and
    takes the queue off the list if that empties it.
void start(Port* port, Tier* tier, double now)
    The packet that was chosen starts: at once, unless it had to wait for the port's shaper.
void join(Port* port, Tier* tier, int index, Packet* packet)
    The packet has been put at the back of that queue.
void withdraw(Port* port, Tier* tier, int index)
    That queue's newest packet is about to be pushed out.
void advance(Port* port, Tier* tier, double now)
    A packet is about to join or to be withdrawn, at this time.
void bypass(Port* port, Tier* tier, int index, Packet* packet, double now)
    The packet found a server idle and nothing waiting, and starts without `join` or `choose`.
void depart(Port* port, Tier* tier, double now)
    A packet of the tier has been sent.
void clear(Port* port, Tier* tier)
    A run starts. The states have been zeroed.
void set_back(Port* port, Tier* tier, double shift)
    The clock has been set back by `shift`; so must be any time in the state.

Its state is a `struct QueueState` laid over `queue.state`, and a `struct TierState` over
`tier.state`. Both are optional, and no port is built if one exceeds the 32 bytes of `State` in
`queues.pxd`. They are copied byte by byte when a run branches, so they hold no pointers.

The samplers know nothing of a discipline, but they rely on two rules:

1. Call `ensure_size` before reading a packet's `wire_size`, which may be drawn only then.
2. What happened before the port was last empty has no bearing on a choice.
"""

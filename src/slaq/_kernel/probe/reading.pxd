"""When a node looks at each packet's size, and the jump that resizes packets at that moment.

A packet of a lower tier delays the probe by when it starts, however long it has waited. So a
resizing jump goes by the time of reading, which never depends on the size that is read.
"""

from slaq._kernel.laws cimport Law, law_draw_between
from slaq._kernel.platform cimport rare
from slaq._kernel.probe.inputs cimport Input
from slaq._kernel.probe.statistics cimport Jump, later_stratum
from slaq._kernel.random cimport Rng, uniform


cdef struct Reading:
    const double* points  # behind the probe
    int cell              # of the latest reading; all that come after the probe are in the first
    double timed_from     # the times of earlier readings do not matter
    int leg               # that the jump resizes, or -1
    const Jump* jump
    const Law* law
    const double* bounds  # of its stratum
    Rng* rng


cdef inline double read_size(Reading* reading, Input* packet, double now) noexcept nogil:
    while reading.cell and now > -reading.points[reading.cell]:
        reading.cell -= 1
    packet.read = 1 + reading.cell
    if rare(packet.leg == reading.leg):
        resize(reading, packet)
    return packet.size


cdef inline void read_on_arrival(Reading reading, Input* packets, Py_ssize_t count) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(count):
        read_size(&reading, &packets[i], packets[i].time)


cdef inline void resize(const Reading* reading, Input* packet) noexcept nogil:
    cdef const Jump* jump = reading.jump
    cdef const double* bounds
    if packet.time <= 0 and jump.start <= reading.points[reading.cell] < jump.end:
        if uniform(reading.rng) < jump.odds:
            bounds = reading.bounds + later_stratum(jump, uniform(reading.rng))
            packet.size = law_draw_between(reading.law, reading.rng, bounds[0], bounds[1])

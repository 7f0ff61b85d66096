"""When a node looks at each packet's size, and the tilts and jumps that draw it anew then.

A packet of a lower tier delays the probe by when it starts, however long it has waited. So its
size is tilted by the time of reading, which never depends on the size that is read.
"""

from slaq._kernel.base.laws cimport Law, law_draw, law_draw_between
from slaq._kernel.base.platform cimport rare
from slaq._kernel.base.random cimport Rng, uniform
from slaq._kernel.probe.inputs cimport Input
from slaq._kernel.probe.statistics cimport BEHIND, Jump, later_stratum


cdef struct Resizing:
    # What becomes of one leg's sizes as they are read.
    const Law* laws  # the true one first; NULL if the sizes stay
    int law, near, far  # the one that they are drawn from, in these cells
    const Jump* jump  # NULL, or one that draws some of them from its strata in other cells,
    const double* bounds  # which begin here


cdef struct Reading:
    const double* points  # behind the probe
    int cell              # of the latest reading; all that come after the probe are in the first
    double timed_from     # the times of earlier readings do not matter
    const Resizing* resizings  # by leg
    Rng* rng


cdef inline double read_size(Reading* reading, Input* packet, double now) noexcept nogil:
    while reading.cell and now > -reading.points[reading.cell]:
        reading.cell -= 1
    packet.read = 1 + reading.cell
    if rare(reading.resizings[packet.leg].laws != NULL) and packet.cell & 1 == BEHIND:
        resize(reading, &reading.resizings[packet.leg], packet)
    return packet.size


cdef inline void read_on_arrival(Reading reading, Input* packets, Py_ssize_t count) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(count):
        read_size(&reading, &packets[i], packets[i].time)


cdef inline void resize(const Reading* reading, const Resizing* how, Input* packet) noexcept nogil:
    cdef const Jump* jump = how.jump
    cdef const double* bounds
    cdef double time = reading.points[reading.cell]
    if how.law and how.near <= reading.cell < how.far:
        packet.size = law_draw(&how.laws[how.law], reading.rng)
    elif jump != NULL and jump.start <= time < jump.end and uniform(reading.rng) < jump.odds:
        bounds = how.bounds + later_stratum(jump, uniform(reading.rng))
        packet.size = law_draw_between(how.laws, reading.rng, bounds[0], bounds[1])

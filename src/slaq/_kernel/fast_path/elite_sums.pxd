"""The cross-entropy statistics of a pilot run.

The elite are the packets beyond the pilot's levels. For each, the draws between its branch's
launch and the settling of its delay are summed, by component and class, with its weight. A branch
records its draws, and adds them up backwards when it ends, so each is visited once.
"""

from libc.math cimport INFINITY, ilogb
from libc.stdint cimport uint8_t, uint32_t

from slaq._kernel.base.platform cimport outlined
from slaq._kernel.base.ring cimport Ring, ring_at, ring_count, ring_push
from slaq._kernel.fast_path.likelihood cimport Arrival, Mixture, Terms


cdef enum:
    OCTAVES = 256         # of the importance; 2 ** 256 is far beyond any that a question needs
    MOST_DRAWS = 1 << 20  # that one branch records; bounds the memory


# A section's row holds the Totals, OctaveSums by octave, LaunchSums by kind, and DrawSums by
# component and class. All their fields are doubles, so that rows can be added.
cdef struct Totals:
    double mass, group_squares


cdef struct OctaveSums:
    # By roulette: the mass that scored when the highest importance so far was in this octave.
    double arrivals, waiting


cdef struct LaunchSums:
    double count, packets, mass, squares


cdef struct DrawSums:
    double arrivals, time, sizes, work


cdef struct Draw:
    double size
    # The mass of the elite whose arrival, or whose settling, came next after this draw.
    double until_arrival, until_settled
    int cls
    uint8_t arrived, sized  # which of an arrival and a size were drawn under the tilt


cdef struct EliteSums:
    const double* worth    # of a packet, by the marks that it has passed; NULL outside pilots
    # Of the present branch:
    Ring draws
    DrawSums* branch_sums  # its component's, by class
    double tilted_from
    double recorded_until  # when the draws filled up, if they did
    double mass
    double time_to_arrival, time_to_settled  # its elite's, weighted
    double group_mass      # of the nominal path's present busy period, with its branches
    # The section's row:
    Totals* totals
    OctaveSums* octaves
    LaunchSums* launches
    DrawSums* draw_sums


cdef inline Py_ssize_t elite_width(int launch_kinds, int components, int classes) noexcept nogil:
    """Return how many doubles a section writes."""
    return (
        sizeof(Totals) + <int>OCTAVES * sizeof(OctaveSums) + launch_kinds * sizeof(LaunchSums)
        + components * classes * sizeof(DrawSums)
    ) // sizeof(double)


cdef inline void elite_open(EliteSums* elite, double* row, int launch_kinds) noexcept nogil:
    elite.totals = <Totals*>row
    elite.octaves = <OctaveSums*>(elite.totals + 1)
    elite.launches = <LaunchSums*>(elite.octaves + <int>OCTAVES)
    elite.draw_sums = <DrawSums*>(elite.launches + launch_kinds)
    elite.group_mass = 0


cdef inline Draw* draw_at(const EliteSums* elite, uint32_t position) noexcept nogil:
    return <Draw*>ring_at(&elite.draws, position, sizeof(Draw))


cdef inline void record_launch(EliteSums* elite, int component, int class_count) noexcept nogil:
    elite.draws.head = elite.draws.tail = 0
    elite.branch_sums = elite.draw_sums + component * class_count
    elite.recorded_until = INFINITY
    elite.mass = elite.time_to_arrival = elite.time_to_settled = 0


cdef inline outlined record_draw(
    EliteSums* elite, int cls, bint arrived, bint sized, double size, double now
) noexcept nogil:
    cdef Draw* draw = NULL
    if ring_count(&elite.draws) < MOST_DRAWS:
        draw = <Draw*>ring_push(&elite.draws, sizeof(Draw))
    if draw == NULL:
        elite.recorded_until = min(elite.recorded_until, now)
    else:
        draw[0] = Draw(
            size=size, until_arrival=0, until_settled=0, cls=cls, arrived=arrived, sized=sized
        )


cdef inline int octave(double importance) noexcept nogil:
    return min(max(ilogb(importance), 0), OCTAVES - 1)


cdef inline void record_elite(
    EliteSums* elite, double mass, const Arrival* arrival, double now, double importance
) noexcept nogil:
    """Count a packet whose delay is settled now, with the waiting packets' `importance`."""
    cdef double until = elite.recorded_until
    elite.mass += mass
    elite.octaves[octave(arrival.importance)].arrivals += mass
    elite.octaves[octave(importance)].waiting += mass
    elite.time_to_settled += mass * (min(now, until) - elite.tilted_from)
    if elite.draws.tail > 0:
        draw_at(elite, elite.draws.tail - 1).until_settled += mass
    if arrival.draws > 0:
        elite.time_to_arrival += mass * (min(arrival.time, until) - elite.tilted_from)
        draw_at(elite, arrival.draws - 1).until_arrival += mass


cdef inline void take_back(EliteSums* elite, double mass, int cls, DrawSums draws) noexcept nogil:
    """Take back the draws that an elite packet's delay did not depend on."""
    cdef DrawSums* sums = &elite.branch_sums[cls]
    if elite.recorded_until == INFINITY:
        sums.arrivals -= mass * draws.arrivals
        sums.time -= mass * draws.time
        sums.sizes -= mass * draws.sizes
        sums.work -= mass * draws.work


cdef inline void sum_draws(EliteSums* elite, const Mixture* mixture, uint32_t start) noexcept nogil:
    """Add up the draws from `start` on, and hand their elite mass back to the one before."""
    cdef Draw* draw
    cdef DrawSums* sums
    cdef const Terms* terms
    cdef double mass, until_arrival = 0, until_settled = 0
    while elite.draws.tail > start:
        elite.draws.tail -= 1
        draw = draw_at(elite, elite.draws.tail)
        sums, terms = &elite.branch_sums[draw.cls], &mixture.terms[draw.cls]
        until_arrival += draw.until_arrival
        until_settled += draw.until_settled
        mass = until_settled if terms.overtaking or (terms.lazy and draw.sized) else until_arrival
        sums.arrivals += mass * draw.arrived
        sums.sizes += mass * draw.sized
        sums.work += mass * draw.sized * draw.size
    if start > 0:
        draw_at(elite, start - 1).until_arrival += until_arrival
        draw_at(elite, start - 1).until_settled += until_settled


cdef inline void record_branch_end(
    EliteSums* elite, const Mixture* mixture, int kind, int class_count, double packets
) noexcept nogil:
    cdef LaunchSums* launch = &elite.launches[kind]
    cdef int cls
    launch.count += 1
    launch.packets += packets
    if elite.mass == 0:
        return
    launch.mass += elite.mass
    launch.squares += elite.mass * elite.mass
    elite.group_mass += elite.mass
    sum_draws(elite, mixture, 0)
    for cls in range(class_count):
        elite.branch_sums[cls].time += (
            elite.time_to_settled if mixture.terms[cls].overtaking else elite.time_to_arrival
        )


cdef inline void record_group_end(EliteSums* elite) noexcept nogil:
    elite.totals.mass += elite.group_mass
    elite.totals.group_squares += elite.group_mass * elite.group_mass
    elite.group_mass = 0

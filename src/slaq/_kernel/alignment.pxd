"""Starts periodic streams in step more often than chance would, and weighs that.

Their phases never change, so the worst delays come only in runs that start with them close.
"""

from libc.math cimport floor

from slaq._kernel.calendar cimport calendar_reorder
from slaq._kernel.platform cimport allot, borrow
from slaq._kernel.random cimport uniform
from slaq._kernel.state cimport Path


cdef struct Cluster:
    # Each stream starts within `window` after a leader, with probability `chance`.
    double chance, window


cdef struct Alignment:
    int count                # of clusters, all equally likely; 0 leaves the phases alone
    const Cluster* clusters
    int streams
    const double* periods    # by stream
    const double* stream_of  # by source; negative if it is not periodic
    double* phases           # by stream


cdef inline int alignment_build(Alignment* alignment, list arena, spec) except -1:
    if spec is not None:
        alignment.count = len(spec.clusters)
        alignment.clusters = <Cluster*>borrow(arena, spec.clusters)
        alignment.streams = len(spec.periods)
        alignment.periods = borrow(arena, spec.periods)
        alignment.stream_of = borrow(arena, spec.stream_of)
        alignment.phases = <double*>allot(arena, alignment.streams * sizeof(double))
    return 0


cdef inline double wrap(double time, double period) noexcept nogil:
    return time - period * floor(time / period)


cdef inline double cluster_density(
    const Alignment* alignment, const Cluster* cluster, int leader
) noexcept nogil:
    cdef int i
    cdef double period, window, density = 1
    for i in range(alignment.streams):
        if i != leader and density > 0:
            period = alignment.periods[i]
            window = min(cluster.window, period)
            density *= 1 - cluster.chance + cluster.chance * period / window * (
                wrap(alignment.phases[i] - alignment.phases[leader], period) <= window
            )
            density = min(density, 1e200)
    return density


cdef inline double align(Alignment* alignment, Path* path) noexcept nogil:
    """Draw the periodic phases of a path that has just started, and return their weight."""
    if alignment.count == 0:
        return 1
    cdef const Cluster* cluster = &alignment.clusters[<int>(uniform(path.rng) * alignment.count)]
    cdef int i, stream, leader = <int>(uniform(path.rng) * alignment.streams)
    cdef double period, density = 0
    for i in range(alignment.streams):
        alignment.phases[i] = uniform(path.rng) * alignment.periods[i]
    for i in range(alignment.streams):
        if i != leader and uniform(path.rng) < cluster.chance:
            period = alignment.periods[i]
            alignment.phases[i] = wrap(
                alignment.phases[leader] + uniform(path.rng) * min(cluster.window, period), period
            )
    for i in range(path.calendar.count):
        stream = <int>alignment.stream_of[path.calendar.heap[i].index]
        if stream >= 0:
            path.calendar.heap[i].time = alignment.phases[stream]
    calendar_reorder(&path.calendar)
    for i in range(alignment.count):
        for leader in range(alignment.streams):
            density += cluster_density(alignment, &alignment.clusters[i], leader)
    return alignment.count * alignment.streams / density

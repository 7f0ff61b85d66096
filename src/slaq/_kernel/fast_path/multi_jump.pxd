"""Launches of several big jumps in quick succession, for where one delay can hold them all.

Under DRR each peer's may be served in the same round. After the first jump, each packet is
replaced by the next with a fixed chance. The branch follows the true law until the last has
arrived. Each number of jumps has its own law of sizes.
"""

from slaq._kernel.base.alias cimport Alias, alias_draw
from slaq._kernel.base.laws cimport law_draw_between
from slaq._kernel.fast_path.likelihood cimport NO_STRATUM, Mixture, stratum_of
from slaq._kernel.port.queues cimport Packet
from slaq._kernel.port.state cimport Path


cdef enum:
    MOST_JUMPS = 4
    MULTI_JUMP_COMPONENT = 0  # the one that follows the last jump


cdef struct MultiJump:
    int jumps
    double chance         # that a packet becomes the next jump
    double launches       # of this kind, for each packet
    const double* ratios  # by class and stratum: a jump's law over the true one
    Alias shares          # draws a jump's class and stratum


cdef struct Unfinished:
    # The launches that a path may be in the middle of: the sum of their likelihood ratios, by
    # `MultiJump` and by the jumps so far, less one.
    double sums[MOST_JUMPS - 1][MOST_JUMPS - 1]


cdef inline void draw_jump(
    const MultiJump* kind, const Mixture* mixture, Path* path, Packet* packet
) noexcept nogil:
    cdef int drawn = alias_draw(&kind.shares, path.rng)
    cdef const double* bounds = mixture.bounds + drawn % mixture.strata
    packet.cls = drawn // mixture.strata
    packet.size = law_draw_between(&path.traffic.sizes[packet.cls], path.rng, bounds[0], bounds[1])
    packet.flags = 0


cdef inline double weigh_multi_jump(
    const MultiJump* kind, const Mixture* mixture, const Packet* packet, double* sums
) noexcept nogil:
    """Update a kind's unfinished sums, and return the ratios of those that this packet ends."""
    cdef double negligible = 1e-100  # sums are cut off here, as subnormal numbers are slow
    cdef double leaving, ratio = 0, entering = kind.launches
    cdef int i, stratum = stratum_of(mixture, packet.size)
    if stratum != NO_STRATUM:
        ratio = kind.ratios[packet.cls * mixture.strata + stratum]
    for i in range(kind.jumps - 1):
        leaving = sums[i] * kind.chance
        sums[i] += ratio * entering - leaving
        sums[i] *= sums[i] > negligible
        entering = leaving
    return ratio * entering

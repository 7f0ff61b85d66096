"""Launches of several giants in quick succession, for where one delay can hold them all.

Under DRR each peer's may be served in the same round. After a chain's first giant, each packet is
replaced by the next with a fixed chance. The excursion follows the true law until the last has
arrived. Chains of each length have their own law of sizes.
"""

from slaq._core cimport alias_build, borrow
from slaq._kernel.base.alias cimport Alias, alias_draw
from slaq._kernel.base.laws cimport law_draw_between
from slaq._kernel.fast_path.likelihood cimport Mixture, stratum_of
from slaq._kernel.port.queues cimport Packet
from slaq._kernel.port.state cimport Path


cdef enum:
    LONGEST_CHAIN = 4


cdef struct Chain:
    int length
    double chance         # that a packet becomes the next giant
    double launches       # of such chains, for each packet
    const double* ratios  # by class and stratum: a link's law over the true one
    Alias links           # a link's class and stratum


cdef struct OpenChains:
    # By chain and by the links that it has so far, less one: the sum of the ratios.
    double sums[LONGEST_CHAIN - 1][LONGEST_CHAIN - 1]


cdef inline int chain_build(Chain* chain, list arena, spec) except -1:
    chain.length, chain.chance, chain.launches = spec.length, spec.chance, spec.launches
    chain.ratios = borrow(arena, spec.ratios)
    alias_build(&chain.links, arena, borrow(arena, spec.links), spec.links.size)
    return 0


cdef inline void draw_link(
    const Chain* chain, const Mixture* mixture, Path* path, Packet* packet
) noexcept nogil:
    cdef int link = alias_draw(&chain.links, path.rng)
    cdef const double* bounds = mixture.bounds + link % mixture.strata
    packet.cls = link // mixture.strata
    packet.size = law_draw_between(&path.traffic.sizes[packet.cls], path.rng, bounds[0], bounds[1])
    packet.flags = 0


cdef inline double weigh_link(
    const Chain* chain, const Mixture* mixture, const Packet* packet, double* sums
) noexcept nogil:
    """Update a chain's sums, and return the ratios of those that this packet completes."""
    cdef double leaving, ratio = 0, entering = chain.launches
    cdef int i, stratum = stratum_of(mixture, packet.size)
    if stratum >= 0:
        ratio = chain.ratios[packet.cls * mixture.strata + stratum]
    for i in range(chain.length - 1):
        leaving = sums[i] * chain.chance
        sums[i] += ratio * entering - leaving
        sums[i] *= sums[i] > 1e-100  # subnormal numbers are slow
        entering = leaving
    return ratio * entering

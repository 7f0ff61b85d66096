"""Builds a network, and the records of the trips through it."""

from slaq._kernel.base.random cimport Rng
from slaq._kernel.network.network cimport Hop, Leg, Link, Network
from slaq._kernel.network.trips cimport STEPS, Trips
from slaq._kernel.port.traffic cimport Traffic
from slaq._kernel.sums.tally cimport ALL


cdef int network_build(Network* network, list arena, spec, Rng* rng) except -1:
    """Fill in a zeroed network."""
    cdef int i, j
    cdef Hop* hop
    cdef Leg* legs
    cdef Traffic* traffic
    network.hops = <Hop*>allot(arena, len(spec.hops) * sizeof(Hop))
    network.links = <Link*>allot(arena, len(spec.lags) * sizeof(Link))
    network.hop_count, network.link_count = len(spec.hops), len(spec.lags)
    network.redraw, network.tolerance = spec.redraw, spec.tolerance
    network.block, network.horizon = spec.block, spec.horizon
    for i in range(network.link_count):
        network.links[i].lag = spec.lags[i]
    for i in range(network.hop_count):
        hop, item = &network.hops[i], spec.hops[i]
        traffic = <Traffic*>allot(arena, sizeof(Traffic))
        traffic_build(traffic, arena, item.model.traffic)
        hop.legs = legs = <Leg*>allot(arena, len(item.legs) * sizeof(Leg))
        for j in range(len(item.legs)):
            leg = item.legs[j]
            legs[j] = Leg(cls=leg.cls, step=leg.step, link=leg.link, next_cls=leg.next_cls)
        hop.first_link, hop.last_link = item.links.start, item.links.stop
        path_build(&hop.path, arena, item.model, traffic, rng)
    return 0


cdef int trips_build(Trips* trips, list arena, spec) except -1:
    trips.target = ALL if spec.target is None else spec.target
    trips.width = STEPS + len(spec.propagation)
    trips.offsets = borrow(arena, spec.offsets)
    trips.arrival_rate = spec.arrival_rate
    trips.shares.steps = len(spec.propagation)
    trips.shares.total_propagation = spec.propagation.sum()
    return 0

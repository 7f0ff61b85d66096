"""Builds a network, and the records of the trips through it."""

from slaq._kernel.base.random cimport Rng
from slaq._kernel.network.network cimport Hop, Leg, Network, Wire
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
    network.wires = <Wire*>allot(arena, len(spec.lags) * sizeof(Wire))
    network.hop_count, network.wire_count = len(spec.hops), len(spec.lags)
    network.redraw, network.tolerance = spec.redraw, spec.tolerance
    network.block, network.horizon = spec.block, spec.horizon
    for i in range(network.wire_count):
        network.wires[i].lag = spec.lags[i]
    for i in range(network.hop_count):
        hop, item = &network.hops[i], spec.hops[i]
        traffic = <Traffic*>allot(arena, sizeof(Traffic))
        traffic_build(traffic, arena, item.model.traffic)
        hop.legs = legs = <Leg*>allot(arena, len(item.legs) * sizeof(Leg))
        for j in range(len(item.legs)):
            leg = item.legs[j]
            legs[j] = Leg(cls=leg.cls, step=leg.step, wire=leg.wire, next_cls=leg.next_cls)
        hop.first_wire, hop.last_wire = item.wires.start, item.wires.stop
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

"""The longest delay of streams with offsets along a route."""

import math

import pytest

import slaq
from slaq.estimation.theory.periodic_route import longest_on_route
from slaq.simulation.route import Route

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize(("size", "longest"), [(3, 5), (slaq.Exponential(mean=3), math.inf)])
def test_a_stream_waits_for_one_packet_of_a_lower_tier(size, longest):
    stream = slaq.Periodic(period=10, offset=0)
    classes = [
        slaq.TrafficClass("a", arrivals=stream, size=1, route=["x", "y"]),
        slaq.TrafficClass("b", arrivals=0.1, size=size, route=["x"]),
    ]
    network = slaq.Network([slaq.Hop("x", scheduler="priority"), slaq.Hop("y")], classes)
    assert longest_on_route(Route(network, 0))[0] == pytest.approx(longest)

"""The general sampler on copies and batches; `benchmarks/studies/test_traffic.py` has more."""

import slaq
from reference import solvers
from reference.traffic import batch_sojourn_tail
from slaq.estimation.tilted.law.windows import long_packet_reach
from support.general_sampler import plan_for
from support.ports import SURE, UNIT, assert_covers

TILTED = {"eps": 1e-9, "method": "tilted", **SURE}


def test_500_periodic_streams_follow_ndd1():
    calls = slaq.TrafficClass("a", arrivals=slaq.Periodic(period=800), size=1, count=500)
    truth = solvers.quantile(solvers.periodic_tail([499], [1], 800), 1e-9)
    assert_covers(slaq.quantile(slaq.Node([calls]), "a", metric="wait", **TILTED), truth)


def test_batches_follow_mxm1():
    port = slaq.Node([slaq.TrafficClass("a", arrivals=0.3, size=UNIT, batch=5)])
    truth = solvers.quantile(batch_sojourn_tail(0.3, 5), 1e-9)
    assert_covers(slaq.quantile(port, "a", **TILTED), truth)


def test_a_window_holds_nearly_all_the_long_packets_of_a_power_law():
    """Of the tail at x, one that is older than t makes up (1 + t (1 - load) / x) ** (1 - shape)."""
    sizes = slaq.Pareto(scale=0.6, shape=2.5)
    port = slaq.Node([slaq.TrafficClass("probe", arrivals=0.3, size=sizes, batch=5)])
    topology, tail = plan_for(port, 400).topology, 0.3 / 0.7 * 0.6**2.5 / 1.5 * 400**-1.5
    age = topology.lattice[long_packet_reach(topology, 0, 400, 0.02 * tail)]
    assert 0.015 < (1 + age * 0.7 / 400) ** -1.5 <= 0.02


def test_each_node_of_a_route_has_its_own_reach_for_long_packets():
    """At the second node, the servers that a long packet leaves can carry the load."""
    sizes = slaq.Pareto(scale=0.6, shape=2.5)
    classes = [slaq.TrafficClass(x, arrivals=0.3, size=sizes, route=[x]) for x in "abc"]
    classes.append(slaq.TrafficClass("probe", arrivals=1e-3, size=0.1, route=["a", "b", "c"]))
    network = slaq.Network([slaq.Hop("a"), slaq.Hop("b", servers=2), slaq.Hop("c")], classes)
    topology, tail = plan_for(network, 400).topology, 0.3 / 0.7 * 0.6**2.5 / 1.5 * 400**-1.5
    reaches = [long_packet_reach(topology, node, 400, 0.02 * tail) for node in range(3)]
    assert reaches[1] == 0
    for age in topology.lattice[reaches[::2]]:
        assert 0.015 < (1 + age * 0.7 / 400) ** -1.5 <= 0.02

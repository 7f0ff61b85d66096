"""The general sampler on copies and batches; `benchmarks/studies/test_traffic.py` has more."""

import slaq
from reference import solvers
from reference.traffic import batch_sojourn_tail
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

"""A proven bound lies above the sampled loss, for each cause of a drop."""

import numpy as np
import pytest

import slaq
from slaq.estimation.theory.upper_bounds import loss_bound


def configured_port(rng, room):
    """Return a port whose first class is dropped by one mechanism, from about so many packets."""
    sizes = [slaq.Discrete(values=[0.5, 2], weights=[2, 1]), 1.0, 2.0]
    loads, own = rng.dirichlet([6, 3, 3]) * rng.uniform(0.4, 0.55), {}
    queue, node = {}, {"overhead": rng.choice([0, 0.3]), "scheduler": "drr", "quantum": 2}
    match rng.integers(4):
        case 0:
            queue = {"buffer": room}
        case 1:
            queue, node["buffer"] = {"alpha": 1}, 2 * room
        case 2:
            own = {"red": {"min": room, "max": room + 1, "probability": 1}}
        case 3:
            own = {"policer": {"rate": 2 * loads[0], "burst": room + 2.5}}
    if rng.random() < 0.5:
        node |= {"rate": 5, "shaper": {"rate": 1, "burst": 2.5}}
    classes = [
        slaq.TrafficClass("c", arrivals=loads[0], size=sizes[0], weight=3, **own),
        slaq.TrafficClass("above", arrivals=loads[1], size=sizes[1], priority=1),
        slaq.TrafficClass("beside", arrivals=loads[2] / 2, size=sizes[2]),
    ]
    return slaq.Node(classes, queues={"c": queue}, **node)


@pytest.mark.parametrize("seed", range(10))
def test_the_first_bound_that_says_anything_holds(seed, limit_work):
    ports = (configured_port(np.random.default_rng(seed), room) for room in range(8, 400, 4))
    port = next(port for port in ports if loss_bound(port, 0) < 1e-2)
    sampled = slaq.loss(port, "c", method="tilted", rtol=0.5, rng=seed, **limit_work(5e6))
    assert sampled.value < loss_bound(port, 0)

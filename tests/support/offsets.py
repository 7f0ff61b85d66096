"""Random streams with offsets, in whole numbers so that ties abound, and their models."""

import numpy as np

import slaq

UNIT = 0.1  # of time in a model; its multiples do not add up exactly
ROUTES = ["abd", "acd", "bd", "cd", "d", "ab"]


def random_streams(seed, on_network):
    """Return streams and links' delays as `enumerated_sojourns` takes them."""
    rng = np.random.default_rng(seed)
    delays = {name: int(rng.integers(0, 30)) for name in "abcd"} if on_network else {"a": 0}
    while True:
        streams = [
            {
                "period": int(rng.choice([12, 18, 24, 36])),
                "offset": int(rng.integers(0, 8)),
                "batch": int(rng.integers(1, 4)),
                "size": int(rng.integers(1, 3)),
                "priority": int(rng.integers(1, 3)),
                "route": route if on_network else "a",
            }
            for route in ROUTES
        ]
        if sum(x["batch"] * x["size"] / x["period"] for x in streams) < 0.95:
            return streams, delays


def model_of(streams, delays):
    """Class i is named str(i)."""
    classes = [
        slaq.TrafficClass(
            str(i),
            arrivals=slaq.Periodic(period=x["period"] * UNIT, offset=x["offset"] * UNIT),
            size=x["size"] * UNIT,
            batch=x["batch"],
            priority=x["priority"],
            route=list(x["route"]) if len(delays) > 1 else None,
        )
        for i, x in enumerate(streams)
    ]
    if len(delays) == 1:
        return slaq.Node(classes, scheduler="priority")
    hops = [slaq.Hop(name, scheduler="priority", delay=x * UNIT) for name, x in delays.items()]
    return slaq.Network(hops, classes)

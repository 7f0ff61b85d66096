"""Seeded traces, and nodes to replay them on."""

from typing import NamedTuple

import numpy as np

import slaq


class Trace(NamedTuple):
    times: np.ndarray
    sizes: np.ndarray
    names: list[str]


def make_node(scheduler, names, *, priorities=None, weights=None, buffers=None, **options):
    """Return a node. Replay takes arrivals and sizes from the trace, so these are arbitrary."""
    classes = [
        slaq.TrafficClass(
            name,
            arrivals=1e-3,
            size=1.0,
            priority=(priorities or {}).get(name),
            weight=(weights or {}).get(name, 1),
            buffer=(buffers or {}).get(name),
        )
        for name in names
    ]
    return slaq.Node(classes, scheduler=scheduler, **options)


def smooth_trace(rng, names, packets, load=0.9):
    """Return Poisson arrivals of exponential sizes, in which nothing ties."""
    times = np.cumsum(rng.exponential(1 / load, packets))
    return Trace(times, rng.exponential(1, packets), rng.choice(list(names), packets).tolist())


def tied_trace(rng, names, packets, load=0.9, largest=12):
    """Return whole sizes and times: arrivals often tie with each other and with departures."""
    sizes = rng.integers(1, largest, packets, endpoint=True).astype(float)
    gaps = rng.poisson(2 * sizes.mean() / load, packets) * (rng.random(packets) < 0.5)
    return Trace(np.cumsum(gaps, dtype=float), sizes, rng.choice(list(names), packets).tolist())


def burst(**sizes_by_class):
    """Return a trace in which everything arrives at time 0, class by class."""
    sizes = np.concatenate(list(sizes_by_class.values()), dtype=float)
    names = [name for name, queue in sizes_by_class.items() for _ in queue]
    return Trace(np.zeros(len(names)), sizes, names)


def random_classes(rng, count, tiers):
    """Return whole weights and priorities for `count` classes, and each tier's class names."""
    weights = {f"c{i}": int(rng.integers(1, 8)) for i in range(count)}
    priorities = {name: int(rng.integers(tiers)) + 1 for name in weights}
    members = [[name for name in weights if priorities[name] == t + 1] for t in range(tiers)]
    return weights, priorities, members

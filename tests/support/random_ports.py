"""Ports with random mixes of mechanisms, and traces for them, to hold `replay` against a model."""

import math

import numpy as np
from numpy.testing import assert_allclose

import slaq
from reference.port import Port
from reference.traces import smooth_trace, tied_trace

SCHEDULERS = ("fifo", "priority", "preemptive", "drr", "overdraw", "wfq")
MECHANISMS = (
    *("overhead", "policer", "red", "class_buffer", "queue_buffer", "threshold", "shared_buffer"),
    *("push-out", "queue_shaper", "port_shaper", "servers"),
)
LARGEST = 12  # bytes, of a packet. A server sends a byte a second.
# No two of WFQ's tags tie. The others need weights whose sums do not round.
IRRATIONAL = (1, math.e, math.sqrt(3), math.pi, math.sqrt(2))
QUEUES = {"a": "a", "b": "bc", "c": "bc", "d": "d", "e": "e"}


def random_port(rng, scheduler, mechanisms):
    """Return a node on which a trace of whole numbers gives times that floats hold exactly."""

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    def some(mechanism, names, make):
        """Give a setting to one of the names for sure, and to the others by chance."""
        sure = pick(*names)
        is_on = mechanism in mechanisms
        return {x: make() if is_on and (x == sure or rng.random() < 0.4) else None for x in names}

    def bucket(*speeds):
        burst = LARGEST + overhead + pick(0, 3, 20)
        return {"rate": f"{pick(*speeds) * min(servers, 2)} B/s", "burst": f"{burst} B"}

    def room(most):
        return pick(int(rng.integers(most + 1)), f"{rng.integers(7 * most)} B")

    def curve():
        """Its chance is 0 or 1."""
        top = pick(1, 2, 3, "9 B", "20 B")
        shape = pick({"min": top, "probability": 0.5}, {"min": 0, "probability": 0})
        return {**shape, "max": top, "averaging": pick(1, 1, 0.5, 0.125)}

    overhead = pick(1, 3) if "overhead" in mechanisms else 0
    servers = pick(2, 3) if "servers" in mechanisms else 1
    names = list(dict.fromkeys(QUEUES.values()))
    policers = some("policer", QUEUES, lambda: bucket(1 / 16, 1 / 8, 1 / 4))
    curves, own = some("red", QUEUES, curve), some("class_buffer", QUEUES, lambda: room(2))
    buffers = some("queue_buffer", names, lambda: room(3))
    alphas = some("threshold", names, lambda: pick(0.25, 0.5, 1, 2))
    shapers = some("queue_shaper", names, lambda: bucket(1 / 16, 1 / 8, 1 / 4, 1 / 2))
    tiers = pick(1, 2, 2, 3)
    queues = {
        name: slaq.Queue(
            priority=int(rng.integers(tiers)) + 1,
            weight=IRRATIONAL[i] if scheduler == "wfq" else pick(1, 2, 5),
            buffer=buffers[name],
            alpha=alphas[name],
            shaper=shapers[name],
        )
        for i, name in enumerate(names)
    }
    traffic = {"arrivals": "0.1 B/s", "size": f"{LARGEST} B"}
    classes = [
        slaq.TrafficClass(x, **traffic, queue=q, buffer=own[x], policer=policers[x], red=curves[x])
        for x, q in QUEUES.items()
    ]
    is_shared = {"threshold", "shared_buffer", "push-out"} & set(mechanisms)
    return slaq.Node(
        classes,
        rate="1 B/s",
        scheduler="drr" if scheduler == "overdraw" else scheduler,
        overdraw=scheduler == "overdraw",
        quantum=f"{pick(2, 5, 16)} B",
        servers=servers,
        buffer=room(8) if is_shared else None,
        overflow="push-out" if "push-out" in mechanisms else "drop",
        queues=queues,
        shaper=bucket(1 / 4, 1 / 2) if "port_shaper" in mechanisms else None,
        overhead=f"{overhead} B",
    )


def random_trace(rng, node, packets, ties):
    """Return a trace that loads the port, or its shaper, to between 0.7 and 1.5."""
    speed = min(node.capacity, node.shaper.speed if node.shaper else math.inf)
    load = rng.uniform(0.7, 1.5) * speed
    if ties:
        return tied_trace(rng, QUEUES, packets, load, LARGEST)
    trace = smooth_trace(rng, QUEUES, packets, load)
    return trace._replace(times=6 * trace.times, sizes=rng.uniform(0.1, LARGEST, packets))


def random_mix(seed, packets):
    """Return a node with about half of the mechanisms, and a trace."""
    rng = np.random.default_rng(seed)
    share = rng.uniform(0.2, 0.7)
    mechanisms = [name for name in MECHANISMS if rng.random() < share]
    node = random_port(rng, SCHEDULERS[seed % len(SCHEDULERS)], mechanisms)
    return node, random_trace(rng, node, packets, ties=rng.random() < 0.5)


def assert_replay_matches(node, trace):
    """Return the model's run."""
    model = Port(node).run(*trace)
    assert_allclose(slaq.replay(node, *trace), model.departures, rtol=1e-9)
    return model

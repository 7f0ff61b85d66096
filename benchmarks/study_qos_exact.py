"""The random study's exact cases for shapers, policers, RED, thresholds, counts and batches."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.random import Generator
from study_case import Case, Table, between, pick, short
from study_exact import METRICS, by_delay, by_loss, exponential, flow, shifted

from reference import mechanisms, solvers  # study_exact has put tests on the path

UNIT = exponential(1)
FAST = 1000  # times a bucket's rate: a link whose own queue adds nothing to a rare wait


def _split(rng: Generator) -> tuple[float, Table]:
    """Return a constant size and a node whose overhead brings it to 1."""
    overhead = pick(rng, 0, 0, 0.125, 0.75)
    return 1 - overhead, {"overhead": overhead} if overhead else {}


def shaper(rng: Generator, place: str) -> Case:
    load, (size, node) = short(rng.uniform(0.15, 0.9)), _split(rng)
    bucket = {"rate": 1, "burst": pick(rng, 1, between(rng, 1, 5))}
    node |= {"rate": FAST, "scheduler": pick(rng, "fifo", "priority", "drr", "wfq")}
    node |= {"shaper": bucket} if place == "port" else {"queue": {"c0": {"shaper": bucket}}}
    tail = partial(mechanisms.shaper_wait_tail, load, 1, bucket["burst"])
    scenario = {"node": node, "class": [flow(0, load, size)]}
    return by_delay(rng, scenario, 0, "wait", tail, [node["scheduler"]])


def deep_bucket(rng: Generator) -> Case:
    """A shaper whose bucket seldom runs dry, so that most of a rare wait is in the tokens."""
    load, place = short(rng.uniform(0.3, 0.85)), pick(rng, "port", "queue")
    work = solvers.quantile(partial(mechanisms.md1_wait_tail, load), 1e-8)
    shaper = {"shaper": {"rate": 1, "burst": short(work * rng.uniform(0.7, 1))}}
    node = {"rate": FAST, **(shaper if place == "port" else {"queue": {"c0": shaper}})}
    tail = partial(mechanisms.shaper_wait_tail, load, 1, shaper["shaper"]["burst"])
    return by_delay(rng, {"node": node, "class": [flow(0, load, 1)]}, 0, "wait", tail, [])


def shaper_loss(rng: Generator) -> Case:
    """A bucket and the buffer before it lose what a policer with the sum of the two does."""
    load, share = short(rng.uniform(0.2, 0.85)), rng.uniform(0.1, 0.9)
    place = pick(rng, "port", "queue")

    def solve(room: int) -> tuple[Table, float]:
        burst, buffer = (max(round(room * x), 1) for x in (share, 1 - share))
        limits = {"shaper": {"rate": 1, "burst": burst}, "buffer": buffer}
        node = {"rate": FAST, **(limits if place == "port" else {"queue": {"c0": limits}})}
        scenario = {"node": node, "class": [flow(0, load, 1)]}
        return scenario, mechanisms.policer_loss(load, 1, burst + buffer)

    return by_loss(rng, solve, 0, [], most=300)


def policer(rng: Generator) -> Case:
    """Alone, beside other traffic, or at the start of a route."""
    load, (size, node) = short(rng.uniform(0.15, 0.85)), _split(rng)
    setting, rate = pick(rng, "alone", "beside", "network"), pick(rng, 2.5, 10)

    def solve(room: int) -> tuple[Table, float]:
        classes = [flow(0, load, size, policer={"rate": 1, "burst": room})]
        scenario: Table = {"node": {**node, "rate": rate}, "class": classes}
        if setting == "beside":
            classes.append(flow(1, 0.3 * rate, exponential(0.5)))
        if setting == "network":
            classes[0]["route"] = ["a", "b"]
            nodes = [{"name": name, **scenario["node"]} for name in "ab"]
            scenario = {"network": {"redraw_sizes": False}, "node": nodes, "class": classes}
        return scenario, mechanisms.policer_loss(load, 1, room)

    return by_loss(rng, solve, 0, [setting], most=300)


def red(rng: Generator, has_buffer: bool) -> Case:
    """One to three classes in one queue, each with its own curve, and perhaps the queue's limit."""
    count, servers = pick(rng, 1, 2, 2, 3), pick(rng, 1, 1, 1, 2)
    rates = [short(x) for x in rng.uniform(0.2, 0.8) * servers * rng.dirichlet([3] * count)]
    shapes = [(rng.uniform(0.6, 1), rng.uniform(1, 2), between(rng, 0.01, 1)) for _ in rates]
    target = int(rng.integers(count))

    def solve(room: int) -> tuple[Table, float]:
        curves = [(round(low * room), round(high * room), top) for low, high, top in shapes]
        tables = [dict(zip(("min", "max", "probability"), x, strict=True)) for x in curves]
        classes = [flow(i, rates[i], UNIT, queue="q", red=tables[i]) for i in range(count)]
        limit = {"room": curves[target][0] + 3} if has_buffer else {}
        node: Table = {"servers": servers}
        if has_buffer:
            node["queue"] = {"q": {"buffer": limit["room"]}}
        chain = mechanisms.BirthDeath(rates, curves, servers=servers, **limit)
        return {"node": node, "class": classes}, sum(chain.losses(target))

    return by_loss(rng, solve, target, ["servers"] * (servers > 1), most=300)


def red_delay(rng: Generator) -> Case:
    """The load may exceed the link, since RED bounds the queue."""
    load, low = short(rng.uniform(0.4, 1.3)), int(rng.integers(20))
    curve = {"min": low, "max": low + int(rng.integers(5, 40))}
    curve["probability"] = between(rng, 0.02, 1)
    tail = mechanisms.BirthDeath([load], [tuple(curve.values())]).wait_tail(0)
    scenario = {"node": {}, "class": [flow(0, load, UNIT, red=curve)]}
    return by_delay(rng, scenario, 0, "wait", tail, ["overloaded"] * (load > 1))


def queue_limit(rng: Generator, key: str) -> Case:
    """Two classes in one queue, which has a buffer or a dynamic threshold."""
    rates = [short(x) for x in rng.uniform(0.2, 0.85) * rng.dirichlet([2, 2])]
    alpha, scheduler = pick(rng, 0.25, 0.5, 1, 2, 8), pick(rng, "fifo", "priority", "drr", "wfq")
    classes = [flow(i, rate, UNIT, queue="q") for i, rate in enumerate(rates)]

    def solve(room: int) -> tuple[Table, float]:
        node: Table = {"scheduler": scheduler, "queue": {"q": {"buffer": room}}}
        if key == "alpha":
            node |= {"buffer": round(room * (1 + 1 / alpha)), "queue": {"q": {"alpha": alpha}}}
            room = mechanisms.threshold_room(alpha, node["buffer"])
        loss = sum(mechanisms.BirthDeath(rates, [None, None], room).losses(0))
        return {"node": node, "class": classes}, loss

    return by_loss(rng, solve, 0, [scheduler], most=300)


def two_thresholds(rng: Generator) -> Case:
    rates = [short(x) for x in rng.uniform(0.2, 0.75) * rng.dirichlet([2, 2])]
    alphas, target = [pick(rng, 0.5, 1, 2, 8) for _ in rates], int(rng.integers(2))
    queues = {f"c{i}": {"alpha": alpha} for i, alpha in enumerate(alphas)}

    def solve(room: int) -> tuple[Table, float]:
        node = {"scheduler": "priority", "buffer": room, "queue": queues}
        scenario = {"node": node, "class": [flow(i, x, UNIT) for i, x in enumerate(rates)]}
        return scenario, mechanisms.two_thresholds_loss(rates, alphas, room)[target]

    return by_loss(rng, solve, target, ["priority"], most=120)


def overhead(rng: Generator) -> Case:
    load, added = short(rng.uniform(0.15, 0.9)), pick(rng, 0.125, 0.5, 0.875)
    scenario = {"node": {"overhead": added}, "class": [flow(0, load, 1 - added)]}
    metric, wait = pick(rng, *METRICS), partial(mechanisms.md1_wait_tail, load)
    return by_delay(rng, scenario, 0, metric, wait if metric == "wait" else shifted(wait, 1), [])


def periodic_copies(rng: Generator) -> Case:
    count = round(between(rng, 20, 2000))
    period = short(count / rng.uniform(0.4, 0.95))
    classes = [flow(0, {"process": "periodic", "period": period}, 1, count=count)]
    tail = solvers.periodic_tail([count - 1], [1.0], period)
    return by_delay(rng, {"node": {}, "class": classes}, 0, "wait", tail, [])


def on_off_copies(rng: Generator) -> Case:
    count = round(between(rng, 3, 100))
    rate = short(rng.uniform(0.2, 0.8) / count)
    shape = {"rate": rate, "peak": short(rate * between(rng, 2, 20)), "burst": between(rng, 3, 100)}
    classes = [flow(0, {"process": "on-off", **shape}, UNIT, count=count)]
    metric = pick(rng, *METRICS)
    tail = solvers.mmpp_tail([solvers.on_off(**shape, copies=count)], 0, metric)
    return by_delay(rng, {"node": {}, "class": classes}, 0, metric, tail, [])


def batches(rng: Generator, is_lossy: bool) -> Case:
    load, batch = short(rng.uniform(0.15, 0.8)), round(between(rng, 2, 30))
    classes = [flow(0, load, UNIT, batch=batch)]

    def solve(room: int) -> tuple[Table, float]:
        scenario = {"node": {"buffer": room * batch}, "class": classes}
        return scenario, mechanisms.batch_loss(load, batch, room * batch)

    if is_lossy:
        return by_loss(rng, solve, 0, [], most=200)
    tail = mechanisms.batch_wait_tail(load, batch)
    return by_delay(rng, {"node": {}, "class": classes}, 0, "wait", tail, [])


def clocked(rng: Generator) -> Case:
    """Copies with an offset arrive together, as one batch."""
    count, batch = pick(rng, 1, 2, 6), pick(rng, 2, 3, 8)
    period = short(count * batch / rng.uniform(0.3, 0.85))
    arrivals = {"process": "periodic", "period": period, "offset": short(period * rng.random())}
    scenario = {"node": {}, "class": [flow(0, arrivals, UNIT, count=count, batch=batch)]}
    tail = mechanisms.periodic_batch_wait_tail(count * batch / period, count * batch)
    return by_delay(rng, scenario, 0, "wait", tail, [])


FAMILIES: dict[str, Callable[[np.random.Generator], Case]] = {
    "port-shaper": partial(shaper, place="port"),
    "queue-shaper": partial(shaper, place="queue"),
    "policer": policer,
    "RED": partial(red, has_buffer=False),
    "RED-and-buffer": partial(red, has_buffer=True),
    "RED-delay": red_delay,
    "queue-limit": partial(queue_limit, key="buffer"),
    "threshold": partial(queue_limit, key="alpha"),
    "two-thresholds": two_thresholds,
    "overhead": overhead,
    "periodic-count": periodic_copies,
    "on-off-count": on_off_copies,
    "batch-delay": partial(batches, is_lossy=False),
    "batch-loss": partial(batches, is_lossy=True),
    "offset": clocked,
    "deep-bucket": deep_bucket,
    "shaper-loss": shaper_loss,
}

"""Random ports and networks that combine everything a scenario may hold."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from study_case import Table, between, pick, short
from study_qos_models import equip

import slaq

SCHEDULERS = ("fifo", "priority", "preemptive", "wfq", "drr")
LAYOUTS = ("line", "tree", "diamond")
STRESSES = ("", "100-fold", "overloaded", "dozens", "thin", "servers", "push-out")
LAWS = (
    *("constant", "exponential", "gamma", "hyperexponential", "discrete"),
    *("uniform", "lognormal", "weibull", "pareto"),
)
OFFERED = 5e8  # bits a second, of all classes together
LEAST_SHARE = 1e-4  # of the packets, so that a plain run meets each class hundreds of times


class Traits(NamedTuple):
    """What a model must have. All else is left to chance."""

    layout: str  # "port", or one of LAYOUTS
    scheduler: str  # of the port, or of the last node
    stress: str
    by_loss: bool  # the target needs a limit
    mechanisms: tuple[str, ...] = ()  # for `equip`


class Draft(NamedTuple):
    scenario: Table
    target: str
    labels: list[str]
    hops: float  # the mean length of a packet's route


def draw(seed: list[int], traits: Traits, room: float) -> Draft:
    """Draw a model whose limits hold about `room` packets. Nothing else depends on `room`."""
    rng, stress = np.random.default_rng(seed), traits.stress
    routes = _routes(rng, traits)
    spread = 100 if stress == "100-fold" else pick(rng, 1, 2, 4, 10, 25)
    classes, means, bits = _classes(rng, routes, spread, stress)
    packets = bits / means
    # Only a class with many packets has a reference, and only a longer route tests a network.
    odds = packets * [traits.layout == "port" or len(item["route"]) > 1 for item in classes]
    odds = np.sqrt(odds) * (odds >= min(odds.max(), 0.04 * packets.sum()))
    target = classes[rng.choice(len(classes), p=odds / odds.sum())]
    names = sorted({name for route in routes for name in route})
    nodes = []
    for name in names:
        here = np.array([name in item["route"] for item in classes])
        is_last = name == target["route"][-1]
        node = _node(rng, bits[here].sum(), traits if is_last else None)
        size = np.average(means[here], weights=bits[here])
        _limit(rng, node, size, room, traits if is_last else None)
        nodes.append({"name": name, **node})
    last = nodes[names.index(target["route"][-1])]
    must = "buffer" not in last
    for item, mean in zip(classes, means, strict=True):
        limit, wanted = _buffer(rng, mean, room), rng.random() < 0.15
        if wanted or (must and (stress == "overloaded" or (traits.by_loss and item is target))):
            item["buffer"] = limit
    hops = float(np.average([len(item["route"]) for item in classes], weights=packets))
    scenario = _assemble(rng, nodes, classes)
    if traits.mechanisms:
        equip(rng, scenario, target["name"], traits.mechanisms, room)
    labels = [*_labels(scenario, traits, means), *traits.mechanisms]
    return Draft(scenario, target["name"], labels, hops)


def _routes(rng: np.random.Generator, traits: Traits) -> list[str]:
    """Return a route for each class, with a letter for each node."""
    if traits.layout == "port":
        return ["a"] * int(rng.integers(1 if traits.stress in ("", "servers") else 2, 6))
    if traits.layout == "tree":
        return [*pick(rng, ["ac", "bc"], ["ad", "bd", "cd"], ["ace", "bce", "de"])]
    if traits.layout == "diamond":
        return ["abd", "acd", *pick(rng, [], ["b"], ["cd"], ["ab", "d"])]
    line = "abcd"[: rng.integers(2, 5)]
    starts = rng.integers(len(line), size=rng.integers(1, 4))
    return [line, *(line[start : start + rng.integers(1, 3)] for start in starts)]


def _classes(
    rng: np.random.Generator, routes: list[str], spread: float, stress: str
) -> tuple[list[Table], np.ndarray, np.ndarray]:
    """Return the classes, their mean sizes in bytes and their bit rates."""
    count = len(routes)
    ranks = rng.permutation([0, 1, *rng.random(count)][:count])
    nominal = between(rng, 64, 9000 / spread) * float(spread) ** ranks
    shares = rng.dirichlet(np.full(count, 3))
    if stress == "thin":
        thin = pick(rng, nominal.argmax(), rng.integers(count))
        least = LEAST_SHARE * nominal[thin] * (shares / nominal).sum()
        shares[thin] = max(between(rng, 5e-4, 0.015), least)
    copied = rng.integers(count) if stress == "dozens" else None
    tiers = pick(rng, 0, 2, 2, 3, count)
    classes: list[Table] = []
    means, bits = [], []
    for index, route in enumerate(routes):
        size = _size(rng, nominal[index])
        mean = slaq.TrafficClass("any", arrivals="1 pps", size=size).size.mean
        service: Table = {"weight": pick(rng, 1, 1, 2, 3, 8)}
        if tiers and rng.random() < 0.85:
            service["priority"] = int(rng.integers(tiers)) + 1
        if classes and rng.random() < 0.2:
            classes[-1].setdefault("queue", f"q{index}")
            service = {k: v for k, v in classes[-1].items() if k in ("weight", "priority", "queue")}
        process = pick(rng, *["poisson"] * 4, "on-off", "on-off", "mmpp", "renewal", "periodic")
        copies = 1
        if index == copied:
            copies = int(rng.integers(12, 37))
            process = pick(rng, "periodic", "periodic", "on-off", "on-off", "renewal")
            if rng.random() < 0.6:
                service.setdefault("queue", f"q{index}")
        rate, jitter = OFFERED * shares[index] / copies, pick(rng, 0, 0.3)
        for _ in range(copies):
            own = rate * (1 + jitter * rng.uniform(-1, 1))
            arrivals = _arrivals(rng, process, own / 8 / mean)
            name = f"c{len(classes)}"
            classes.append(
                {"name": name, "arrivals": arrivals, "size": size, **service, "route": [*route]}
            )
            means.append(mean)
            bits.append(own)
    return classes, np.array(means), np.array(bits)


def _size(rng: np.random.Generator, mean: float) -> Table | str:
    if 250 < mean < 500 and rng.random() < 0.4:
        return "imix"
    return _law(rng, pick(rng, "constant", *LAWS), mean, "B")


def _law(rng: np.random.Generator, dist: str, mean: float, unit: str) -> Table:
    def times(factor: float) -> str:
        return f"{factor * mean:.4g} {unit}"

    law: Table = {"dist": dist}
    if dist == "constant":
        return law | {"value": times(1)}
    if dist == "uniform":
        reach = rng.uniform(0.2, 0.95)
        return law | {"low": times(1 - reach), "high": times(1 + reach)}
    if dist == "discrete":
        values = np.geomspace(1, between(rng, 2, 30), rng.integers(2, 5))
        weights = rng.integers(1, 10, len(values))
        values /= np.average(values, weights=weights)
        return law | {"values": [times(x) for x in values], "weights": weights.tolist()}
    law["mean"] = times(1)
    if dist == "hyperexponential":
        law["std"] = times(rng.uniform(1.1, 2.2))
    elif dist == "lognormal":
        law["sigma"] = between(rng, 0.3, 1)
    elif dist != "exponential":
        shapes = {"gamma": (0.5, 8), "weibull": (0.7, 3), "pareto": (3, 6)}
        law["shape"] = between(rng, *shapes[dist])
    if dist in ("lognormal", "weibull", "pareto") and rng.random() < 0.6:
        law["cap"] = times(between(rng, 2, 15))
        if dist == "pareto":  # a cap lets a plain run see all of a heavier tail
            law["shape"] = between(rng, 1.3, 3)
    return law


def _arrivals(rng: np.random.Generator, process: str, rate: float) -> Table:
    """Return a source of `rate` packets a second. Long bursts would leave no reference."""
    source: Table = {"process": process}
    if process == "renewal":
        dist = pick(rng, "gamma", "gamma", "hyperexponential", "uniform", "discrete", "lognormal")
        return source | {"gap": _law(rng, dist, 1e6 / rate, "us")}
    if process == "mmpp":
        count = int(rng.integers(2, 5))
        changes = rng.uniform(0.2, 1, (count, count)) * rate / count / between(rng, 2, 20)
        changes = np.vectorize(short)(changes) * (1 - np.eye(count))
        changes -= np.diag(changes.sum(axis=1))
        shares = np.linalg.solve(changes.T + 1, np.ones(count))
        rates = rng.uniform(0.2, 3, count)
        rates[0] *= pick(rng, 0, 1, 1)
        rates *= rate / (shares @ rates)
        generator = [[short(x, 9) for x in row] for row in changes]
        return source | {"rates": [f"{x:.4g} pps" for x in rates], "generator": generator}
    source["rate"] = f"{rate:.5g} pps"
    if process == "on-off":
        source |= {"peak": f"{rate * between(rng, 1.5, 10):.4g} pps", "burst": between(rng, 2, 15)}
    return source


def _node(rng: np.random.Generator, bits: float, traits: Traits | None) -> Table:
    stress = traits.stress if traits else ""
    node: Table = {"scheduler": traits.scheduler if traits else pick(rng, *SCHEDULERS)}
    servers = pick(rng, 2, 2, 3, 4, 8, 16) if stress == "servers" or rng.random() < 0.12 else 1
    load = rng.uniform(0.1, 0.7) ** (1 / math.sqrt(servers))
    if stress == "overloaded":
        load = rng.uniform(1.1, 1.6)
    node["rate"] = f"{bits / load / servers / 1e6:.4g} Mbps"
    if servers > 1:
        node["servers"] = servers
    if node["scheduler"] == "drr":
        node["quantum"] = f"{pick(rng, 200, 1500, 1500, 9000)} B"
        node["overdraw"] = bool(rng.random() < 0.35)
    return node


def _limit(
    rng: np.random.Generator, node: Table, size: float, room: float, traits: Traits | None
) -> None:
    """Give some nodes a shared buffer."""
    stress = traits.stress if traits else ""
    chance = 0.55 if traits and (traits.by_loss or stress == "overloaded") else 0.25
    if stress == "push-out" or rng.random() < chance:
        node["buffer"] = _buffer(rng, size, 1.5 * room)
        if stress == "push-out" or rng.random() < 0.3:
            node["overflow"] = "push-out"


def _buffer(rng: np.random.Generator, size: float, room: float) -> int | str:
    places = room * between(rng, 0.7, 1.4)
    return pick(rng, max(round(places), 1), f"{places * size:.0f} B")


def _assemble(rng: np.random.Generator, nodes: list[Table], classes: list[Table]) -> Table:
    if len(nodes) == 1:
        del nodes[0]["name"]
        for item in classes:
            del item["route"]
        return {"node": nodes[0], "class": classes}
    for node in nodes:
        if rng.random() < 0.3:
            node["delay"] = f"{between(rng, 1, 200)} us"
    for item in classes:
        if "queue" not in item and rng.random() < 0.2:
            other = {"priority": pick(rng, 1, 2, 3), "weight": pick(rng, 1, 4)}
            item["at"] = {pick(rng, *item["route"]): other}
    return {"network": {"redraw_sizes": bool(rng.random() < 0.4)}, "node": nodes, "class": classes}


def _labels(scenario: Table, traits: Traits, means: np.ndarray) -> list[str]:
    classes, is_network = scenario["class"], "network" in scenario
    nodes = scenario["node"] if is_network else [scenario["node"]]
    limits = [item["buffer"] for item in (*nodes, *classes) if "buffer" in item]
    is_redrawn = is_network and scenario["network"]["redraw_sizes"]
    tiered = [node for node in nodes if node["scheduler"] != "fifo"]
    features = {
        "network": is_network,
        "redrawn": is_redrawn,
        "kept": is_network and not is_redrawn,
        "servers": any("servers" in node for node in nodes),
        "overdraw": any(node.get("overdraw") for node in nodes),
        "shared-queue": tiered and any("queue" in item for item in classes),
        "own-limit": any("buffer" in item for item in classes),
        "shared-limit": any("buffer" in node for node in nodes),
        "packet-limit": any(isinstance(limit, int) for limit in limits),
        "byte-limit": any(isinstance(limit, str) for limit in limits),
        "push-out": any("overflow" in node for node in tiered),
        "overloaded": traits.stress == "overloaded",
        "dozens": traits.stress == "dozens",
        "thin": traits.stress == "thin",
        "100-fold": means.max() > 50 * means.min(),
    }
    processes = {item["arrivals"]["process"] for item in classes} - {"poisson"}
    labels = [traits.layout, traits.scheduler, *(sorted(processes) or ["all-poisson"])]
    return labels + [name for name, is_there in features.items() if is_there]

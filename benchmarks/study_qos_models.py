"""Shapers, policers, RED, thresholds, overhead, counts, batches and offsets for a random model."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from study_case import Table, between, build, pick

import slaq

DROPPERS = ("policer", "RED", "threshold", "queue-limit")
BUCKETS = ("policer", "queue-shaper", "port-shaper")
SOURCES = ("count", "batch", "offset")
MECHANISMS = (*DROPPERS, "queue-shaper", "port-shaper", "overhead", *SOURCES, "percent")


class Site(NamedTuple):
    """A class at a node: their tables, and the node as built before it gained any mechanism."""

    node: Table
    item: Table
    port: slaq.Node
    room: float  # about the packets that a limit holds

    @property
    def index(self) -> int:
        return self.port.index(self.item["name"])

    @property
    def mates(self) -> list[int]:
        first = self.port.placed[self.index].first
        return [i for i, queue in enumerate(self.port.placed) if queue.first == first]

    @property
    def queue(self) -> Table:
        name = self.port.placed[self.index].name
        return self.node.setdefault("queue", {}).setdefault(name, {})

    @property
    def own(self) -> Table:
        """Return the table for the class's settings at this node."""
        if "route" not in self.item:
            return self.item
        return self.item.setdefault("at", {}).setdefault(self.node["name"], {})

    def amount(self, packets: float, in_bytes: bool) -> int | str:
        mean = self.port.classes[self.index].size.mean
        return f"{packets * mean:.0f} B" if in_bytes else max(round(packets), 1)

    def bucket(self, members: list[int], load: float, packets: float) -> Table:
        """Return a bucket that those classes load so far, and with room for so many more."""
        port = self.port
        rate = 8 * port.capacity * sum(port.loads[i] for i in members) / load
        largest = max(port.classes[i].size.largest for i in members) + port.overhead
        burst = largest + packets * port.classes[self.index].size.mean
        return {"rate": f"{rate / 1e6:.5g} Mbps", "burst": f"{math.ceil(burst)} B"}


def equip(
    rng: np.random.Generator, scenario: Table, target: str, mechanisms: tuple[str, ...], room: float
) -> None:
    """Add the mechanisms. The first acts on the target, and each other on it or on any class."""
    classes = scenario["class"]
    nodes = scenario["node"] if "network" in scenario else [scenario["node"]]
    own = next(item for item in classes if item["name"] == target)
    subjects = {x: pick(rng, own, pick(rng, *classes)) for x in mechanisms} | {mechanisms[0]: own}
    if set(BUCKETS) & set(mechanisms):
        for item in classes:
            _bound_sizes(rng, item)
    for name in SOURCES:
        if name in mechanisms:
            _change_source(rng, name, subjects[name], classes)
    if "overhead" in mechanisms:
        least = min(item.size.mean for item in build(scenario).classes)
        for node in nodes:
            node["overhead"] = f"{least * between(rng, 0.03, 0.3):.0f} B"
    if mechanisms[0] in DROPPERS and rng.random() < 0.7:  # or the old limit may hide the new one
        own.pop("buffer", None)
    model = build(scenario)
    for name, item in subjects.items():
        node = pick(rng, *(x for x in nodes if x.get("name") in item.get("route", [None])))
        port = model.node(node["name"]) if isinstance(model, slaq.Network) else model
        _change_port(rng, name, Site(node, item, port, room * between(rng, 0.7, 1.4)))


def _traffic(item: Table) -> slaq.TrafficClass:
    return slaq.TrafficClass(**item)


def _bound_sizes(rng: np.random.Generator, item: Table) -> None:
    size = _traffic(item).size
    if size.largest == math.inf:
        low, high = (f"{size.mean * x:.4g} B" for x in (0.25, 1.75))
        item["size"] = pick(
            rng,
            f"{size.mean:.4g} B",
            {"dist": "uniform", "low": low, "high": high},
            {"dist": "discrete", "values": [low, high]},
        )


def _change_source(rng: np.random.Generator, name: str, item: Table, classes: list[Table]) -> None:
    """Keep each class's rate of packets."""
    rate = _traffic(item).packet_rate
    if name == "count":
        item["count"] = round(between(rng, 2, 300))
        own = rate / item["count"]
        bursts = {"peak": f"{own * between(rng, 2, 10):.4g} pps", "burst": between(rng, 2, 10)}
        process = pick(rng, {"process": "periodic"}, {"process": "on-off", **bursts})
        item["arrivals"] = {**process, "rate": f"{own:.5g} pps"}
    elif name == "batch":
        item["batch"] = round(between(rng, 2, 12))
        if item["arrivals"]["process"] == "renewal":
            gap = {"dist": "gamma", "mean": f"{1e6 * item['batch'] / rate:.5g} us", "shape": 3}
            item["arrivals"] = {"process": "renewal", "gap": gap}
    else:
        # The others get about the same period, as radios do, and a batch that keeps their rates.
        period = float(f"{1e6 * pick(rng, 1, 4) / rate:.3g}")
        for other in [item, *(x for x in classes if x is not item and rng.random() < 0.4)]:
            batch = round(_traffic(other).packet_rate * period / 1e6)
            if 1 <= batch <= 30:
                offset = f"{period * pick(rng, 0, 0, 0.25, 0.5):.6g} us"
                other["arrivals"] = {"process": "periodic", "period": f"{period} us"}
                other["arrivals"]["offset"] = offset
                other |= pick(rng, {"batch": batch, "count": 1}, {"batch": 1, "count": batch})


def _change_port(rng: np.random.Generator, name: str, site: Site) -> None:
    in_bytes, load, depth = rng.random() < 0.5, rng.uniform(0.3, 0.8), between(rng, 0.1, 10)
    if name == "policer":
        site.own["policer"] = site.bucket([site.index], load, site.room)
    elif name == "RED":
        low, high = (site.amount(site.room * x, in_bytes) for x in (0.7, between(rng, 1, 2.5)))
        curve = {"min": low, "max": high, "probability": between(rng, 0.02, 1)}
        site.own["red"] = curve | {"averaging": pick(rng, 1, 1, 0.25, 2**-5)}
    elif name == "threshold":
        site.queue["alpha"] = alpha = pick(rng, 0.5, 1, 2, 8)
        site.node["buffer"] = site.amount(site.room * (1 + 1 / alpha), in_bytes)
    elif name == "queue-limit":
        site.queue["buffer"] = site.amount(site.room, in_bytes)
    elif name == "queue-shaper":
        site.queue["shaper"] = site.bucket(site.mates, load, depth)
    elif name == "port-shaper":
        # The shaper takes the link's place as the bottleneck.
        everyone = list(range(len(site.port.classes)))
        site.node["shaper"] = site.bucket(everyone, sum(site.port.loads), depth)
        site.node["rate"] = f"{site.port.rate * pick(rng, 1.2, 2, 20) / 1e6:.5g} Mbps"
    elif name == "percent" and len(site.mates) == 1:
        site.own["weight"] = f"{pick(rng, 10, 30, 70)}%"

"""Networks with no closed form, each with something that a tilt could get wrong."""

from importlib.resources import files

import slaq
from slaq import Exponential, Hop, Network
from slaq import TrafficClass as Class
from support.lines import SIZE

IMIX = slaq.Discrete(values=[0.064, 0.594, 1.518], weights=[7, 4, 1])
EXP = Exponential(mean=0.5)
ABC = ["a", "b", "c"]


def hops(names=ABC, **settings):
    return [Hop(name, **settings) for name in names]


def local(name, names=ABC, **settings):
    return [Class(f"{name} {node}", route=[node], **settings) for node in names]


def pq_drr(size, rate, cross):
    """Three classes pass three equal nodes; with `cross`, the one above and a peer join at each."""
    rate /= 1 + cross / 2
    classes = [
        Class("voice", arrivals=0.15 * rate, size=size, priority=1, route=ABC),
        Class("video", arrivals=0.45 * rate, size=size, weight=3, route=ABC),
        Class("data", arrivals=0.4 * rate, size=size, route=ABC),
    ]
    if cross:
        classes += local("calls", arrivals=0.1 * rate, size=size, priority=1, queue="EF")
        classes += local("other", arrivals=0.4 * rate, size=size, weight=2)
    return Network(hops(scheduler="drr", quantum=1.5), classes)


def pair(target, other, **settings):
    """The class t passes three nodes, and meets another class at each."""
    redraw = settings.pop("redraw", False)
    classes = [Class("t", route=ABC, **target), *local("x", **other)]
    return Network(hops(**settings), classes, redraw_sizes=redraw)


def poisson(rate, size=IMIX, **more):
    return {"arrivals": rate, "size": size, **more}


BACKHAUL = slaq.load(files("slaq") / "scenarios" / "backhaul.toml")
ON_OFF = slaq.OnOff(rate=0.5, peak=2, burst=4)
GAPS = slaq.Renewal(gap=slaq.Gamma(mean=1.5, shape=2))
PARETO = slaq.Pareto(mean=0.4, shape=3.5, cap=30)

# By name: the network and its target.
DELAYS = {
    **{
        f"PQ+DRR, {name}{', cross traffic' * cross}": (pq_drr(IMIX, 1.8, cross), name)
        for cross in (False, True)
        for name in ("voice", "video", "data")
    },
    "PQ+DRR, exponential sizes, voice": (pq_drr(EXP, 1.2, True), "voice"),
    "PQ+DRR, exponential sizes, video": (pq_drr(EXP, 1.2, True), "video"),
    **{f"backhaul, {name}": (BACKHAUL, name) for name in ("urllc", "video", "data")},
    "FIFO, exponential sizes kept": (pair(poisson(0.5, EXP), poisson(0.6, EXP)), "t"),
    "blocked by long packets": (
        pair(poisson(0.2, 0.2), poisson(0.3, 1.5), scheduler="priority"),
        "t",
    ),
    "blocked by exponential packets": (
        pair(poisson(0.2, 0.2), poisson(0.8, EXP), scheduler="priority"),
        "t",
    ),
    "lowest priority, thin": (
        pair(poisson(0.002, priority=2), poisson(1.4, priority=1), scheduler="priority"),
        "t",
    ),
    "pre-empted": (
        pair(poisson(0.6, priority=2), poisson(0.8, priority=1), scheduler="preemptive"),
        "t",
    ),
    "WFQ": (pair(poisson(0.7), poisson(1.0, weight=2), scheduler="wfq"), "t"),
    "two servers": (pair(poisson(1, EXP), poisson(1.4, EXP), servers=2, redraw=True), "t"),
    "on-off target": (pair(poisson(ON_OFF), poisson(0.9)), "t"),
    "on-off cross traffic": (pair(poisson(0.9), poisson(ON_OFF)), "t"),
    "renewal target": (pair(poisson(GAPS), poisson(0.8)), "t"),
    "renewal cross traffic": (pair(poisson(0.8), poisson(GAPS)), "t"),
    "periodic target": (pair(poisson(slaq.Periodic(period=7), 0.3), poisson(1.4)), "t"),
    "capped Pareto cross traffic": (pair(poisson(0.5), poisson(0.7, PARETO)), "t"),
    "buffers": (pair(poisson(0.8), poisson(1.2), buffer=12), "t"),
    "fed by slow links, and overtaken": (
        Network(
            [
                Hop("feed", rate=0.6, delay=3),
                *(Hop(name, scheduler="priority", delay=2) for name in ABC),
            ],
            [
                Class("t", arrivals=0.7, size=IMIX, priority=2, route=ABC),
                Class("fed", arrivals=0.6, size=IMIX, priority=2, route=["feed", "b", "c"]),
                Class("skip", arrivals=0.4, size=IMIX, priority=1, route=["a", "c"]),
            ],
        ),
        "t",
    ),
}

LOSSES = {
    "loss, limits in packets": (pair(poisson(0.5, EXP), poisson(0.6, EXP), buffer=16), "t"),
    "loss, own limit under DRR": (
        pair(poisson(0.7, buffer=16), poisson(1.1), scheduler="drr", quantum=1.5),
        "t",
    ),
    "loss, pushed out": (
        pair(
            poisson(0.6, priority=2),
            poisson(0.8, priority=1),
            scheduler="priority",
            buffer=22,
            overflow="push-out",
        ),
        "t",
    ),
}


def two_nodes(classes, a=None, b=None, more=(), redraw=True):
    nodes = [Hop("a", **a or {}), Hop("b", **b or {}), *more]
    return slaq.Network(nodes, classes, redraw_sizes=redraw)


def stream(name, rate, route, **more):
    return slaq.TrafficClass(name, **{"size": SIZE, **more}, arrivals=rate, route=list(route))


def thin_across(*buffers):
    """A class so thin that each node is the M/M/1/K queue of its own cross traffic."""
    names = "abc"[: len(buffers)]
    nodes = [slaq.Hop(name, buffer=buffer) for name, buffer in zip(names, buffers, strict=True)]
    return slaq.Network(nodes, [stream("t", 1e-6, names), *(stream(x, 0.3, x) for x in names)])

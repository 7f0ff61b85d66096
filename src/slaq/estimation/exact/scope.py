"""Which questions have an exact answer, and why the others have none."""

import math

from slaq.estimation.exact.work import components, in_time
from slaq.model.arrivals import Poisson
from slaq.model.node import Node
from slaq.model.schedulers import WEIGHTED

_MOST_TIERS = 16  # in one tail of all traffic, which takes an inversion for each
_MOST_COMPONENTS = 2048  # distinct sizes and branches over all inversions: seconds of work
_FEATURES = {"copies of a source"}  # Poisson copies are one Poisson process


def refusal(node: Node, target: int | None, statistic: str) -> str | None:
    """Why there is no exact "mean", "tail", "quantile" or "loss", or None if there is one."""
    if statistic == "loss" and is_lossless(node, target):
        return None
    if node.scheduler not in ("fifo", "priority", "preemptive", "wfq", "drr"):
        return f"no exact formula covers the {node.scheduler} scheduler"
    for feature in node.features:
        if feature not in _FEATURES:
            return f"no exact formula covers {feature}"
    for i in affecting(node, target):
        if not isinstance(node.classes[i].arrivals, Poisson):
            return f"the arrivals of class {node.classes[i].name!r} are not Poisson"
    if limits(node, target):
        return _finite(node, target, statistic)
    if node.servers > 1:
        reason = _several_servers(node, target, statistic)
    else:
        reason = _one_server(node, target)
    return reason or (None if statistic == "mean" else _inversion(node, target, statistic))


def mixture(node: Node, target: int | None) -> dict[int, float]:
    """The target's classes, each with its share of the target's arrivals."""
    if target is not None:
        return {target: 1.0}
    total = math.fsum(node.packet_rates)
    return {i: rate / total for i, rate in enumerate(node.packet_rates) if rate > 0}


def affecting(node: Node, target: int | None) -> list[int]:
    """The classes that can affect the target: all, unless it pre-empts them and shares no room."""
    if target is None or node.scheduler != "preemptive" or node.buffer is not None:
        return list(range(len(node.classes)))
    return [i for i, tier in enumerate(node.tiers) if tier <= node.tiers[target]]


def limits(node: Node, target: int | None) -> list[float]:
    """The buffers that can affect the target."""
    buffers = [node.buffer, *(node.classes[i].buffer for i in affecting(node, target))]
    return [buffer for buffer in buffers if buffer is not None]


def is_lossless(node: Node, target: int | None) -> bool:
    """Whether no packet of the target can be dropped."""
    return not any(map(node.can_drop, mixture(node, target)))


def is_layered(node: Node) -> bool:
    """Whether each tier takes both servers and waiting places from those below it."""
    return node.scheduler == "preemptive" and node.overflow == "push-out"


def _one_server(node: Node, target: int | None) -> str | None:
    if node.scheduler in WEIGHTED:
        for i in mixture(node, target):
            if node.tiers.count(node.tiers[i]) > 1:
                return (
                    f"class {node.classes[i].name!r} shares its tier by {node.scheduler}, and no "
                    "exact formula covers that; only a class alone in its tier has one"
                )
    return None


def _several_servers(node: Node, target: int | None, statistic: str) -> str | None:
    if reason := _not_markov(node, target, "several servers"):
        return reason
    interrupted = node.scheduler == "preemptive" and any(
        node.tiers[i] for i in affecting(node, target)
    )
    if interrupted and statistic != "mean":
        return (
            f"with several servers and pre-emption, only the top tier has an exact {statistic}; "
            "the others have exact means"
        )
    return None


def _finite(node: Node, target: int | None, statistic: str) -> str | None:
    classes, buffers = affecting(node, target), limits(node, target)
    if not all(isinstance(buffer, int) for buffer in buffers):
        return "no exact formula covers a buffer that is limited by size, only by packet count"
    for traffic in (node.classes[i] for i in classes):
        if traffic.buffer is None or len(node.classes) == 1:
            continue
        # Alone above tiers that it pre-empts, a class fills its buffer only once it holds every
        # server. That fails for a buffer of 0, which is always full.
        if len(classes) > 1 or traffic.buffer == 0 or node.overflow != "drop":
            return (
                f"class {traffic.name!r} has a buffer of its own beside other classes, and no "
                "exact formula covers that"
            )
    if reason := _not_markov(node, target, "a finite buffer"):
        return reason
    one_tier = not any(node.tiers[i] for i in classes)
    if statistic == "loss":
        alike = one_tier or node.overflow == "drop" or node.buffer == 0
        if alike or target is None or is_layered(node):
            return None
        return "under push-out without pre-emption, only the loss of all traffic together is exact"
    if not (one_tier or (is_layered(node) and target is not None and node.tiers[target] == 0)):
        return (
            "with a finite buffer, delays are exact only under fifo, or for a top tier that "
            "both pre-empts and pushes out the others"
        )
    return None


def _not_markov(node: Node, target: int | None, feature: str) -> str | None:
    """Why the number of packets present is not a birth-death chain."""
    classes = [node.classes[i] for i in affecting(node, target)]
    means = set()
    for traffic in classes:
        parts = in_time([(1.0, traffic.size)], 1.0)
        if len(parts) != 1 or parts[0].shape != 1:
            return (
                f"with {feature}, exact formulas need exponential sizes, and those of class "
                f"{traffic.name!r} are not"
            )
        means.add(parts[0].mean)
        if len(means) > 1:
            return (
                f"with {feature}, exact formulas need one mean size, and classes "
                f"{classes[0].name!r} and {traffic.name!r} differ"
            )
    # These look at a packet's size before they choose it, so the next service is not memoryless.
    if node.scheduler in WEIGHTED and len(set(node.tiers)) < len(node.tiers):
        return (
            f"{node.scheduler} orders the packets of a shared tier by their sizes, and with "
            f"{feature} no exact formula covers that"
        )
    return None


def _inversion(node: Node, target: int | None, statistic: str) -> str | None:
    classes = [node.classes[i] for i in affecting(node, target)]
    for traffic in classes:
        if not components(traffic.size):
            return f"the size law of class {traffic.name!r} has no transform in closed form"
    tiers = len({node.tiers[i] for i in mixture(node, target)})
    if tiers > _MOST_TIERS:
        return (
            f"an exact {statistic} of all traffic together covers at most {_MOST_TIERS} tiers; "
            "ask for one class at a time"
        )
    sizes = len(in_time(((1.0, traffic.size) for traffic in classes), node.speed))
    if sizes * tiers > _MOST_COMPONENTS:
        return (
            f"the classes have {sizes} distinct sizes, and an exact {statistic} here covers at "
            f"most {_MOST_COMPONENTS // tiers}; group the sizes into fewer values"
        )
    return None

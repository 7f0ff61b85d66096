"""Proven upper bounds on a loss or a tail probability; see docs/background/methods.md.

Give each packet a value: theta times its size, or under a limit in packets at least mu. A drop or a
long delay takes a busy period whose arrivals are worth more than what the link has sent since it
began. Chernoff's inequality bounds that for each start on a grid of times, and the starts are
summed. Drops only remove traffic, so no scheduler and no other limit can break the bound.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from slaq.estimation.question import Question
from slaq.estimation.theory.drop_events import Event, drop_events
from slaq.estimation.theory.envelopes import EXTRA, envelope, log_value
from slaq.model.arrivals import Periodic
from slaq.model.distributions import Array
from slaq.model.network import Model, Network
from slaq.model.node import Node
from slaq.model.traffic import TrafficClass
from slaq.simulation.clock import is_overdue

BOUNDED = "there is no estimate"  # how the warning begins that goes with a bound alone

_THETAS = 24  # in each of two searches, the second around the best of the first
_PLACE_PRICES = 8  # that are tried for a limit in packets


class _Period(NamedTuple):
    """A busy period: whose traffic makes it, and how little is sent in it."""

    names: list[str]
    blocking: float  # the work by which the service may fall short
    feeders: list[Node]
    share: float = 1.0  # of what the `higher` tiers leave, that the other classes get at least
    higher: Sequence[str] = ()


def bound_warning(bound: float, is_sampled: bool = False) -> str:
    """Return the warning that goes with a bound in place of an estimate."""
    proof = "that of a commoner event shows" if is_sampled else "Chernoff's inequality proves"
    return (
        f"{BOUNDED}, but {proof} the probability to be below {bound:.2g}; use that bound, or ask "
        "about a commoner event"
    )


def is_bound(warnings: Sequence[str]) -> bool:
    """Return whether a result's only warning is that a bound stands in for an estimate."""
    return bool(warnings) and all(text.startswith(BOUNDED) for text in warnings)


def upper_bound(question: Question, level: float) -> float:
    """Return a bound on a loss, or on a tail at a level; 1 if there is none."""
    if question.target is None:
        return 1.0
    model, target = question.subject
    lost = loss_bound(model, target)
    if question.statistic == "loss" or lost == 1:
        return lost
    stops = _stops(model, target)
    late = sum(
        _chance(model, target, step, Event([local], delay=level / len(stops)))
        for step, (_, local) in enumerate(stops)
    )
    return min(late / (1 - lost), 1.0)  # delays are those of delivered packets


def loss_bound(model: Model, target: int) -> float:
    """Return a bound on a class's loss; 1 if there is none."""
    total = 0.0
    for bound in losses_by_step(model, target):
        if (total := total + bound) >= 1:
            return 1.0
    return total


def losses_by_step(model: Model, target: int) -> Iterator[float]:
    """Yield a bound on the class's loss at each node of its route; 0 where none can be."""
    for step, (node, local) in enumerate(_stops(model, target)):
        total = _by_policer(node, local, step)
        for events in drop_events(node, local):
            if total < 1:
                total += min((_drop_chance(model, target, step, x) for x in events), default=1.0)
        yield total


def _drop_chance(model: Model, target: int, step: int, event: Event) -> float:
    node, local = _stops(model, target)[step]
    chance, period = _chance(model, target, step, event), _round_robin_share(node, local, event)
    if period is None or period.blocking == math.inf or not chance or is_overdue():
        return chance
    if (
        isinstance(model, Network)
        and _feeders(model, model.routes[target][step], period.names) != []
    ):
        return chance
    return min(chance, _least(node, local, event, period))


def _by_policer(node: Node, local: int, step: int) -> float:
    """A policer's lack of tokens is the work in a queue of the class alone, at its rate."""
    item = node.classes[local]
    if item.policer is None or step:
        return float(item.policer is not None)
    source = TrafficClass(
        item.name, arrivals=item.arrivals, size=item.size, count=item.count, batch=item.batch
    )
    alone = Node([source], rate=item.policer.rate, overhead=node.overhead)
    return _chance(alone, 0, 0, Event([0], size=item.policer.burst))


def _least_service(node: Node, ahead: Array | None = None) -> tuple[float, float]:
    """Return a rate and a lag, such that while any of some classes waits for a time, the port
    sends at least that rate times the time, less the lag. The lag is infinite without a proof."""
    queues = (x for i, x in enumerate(node.placed) if ahead is None or ahead[i])
    is_simple = node.servers == 1 and node.scheduler != "preemptive"
    rate = min(node.capacity, node.shaper.speed if node.shaper else math.inf)
    if any(queue.settings.shaper for queue in queues) or (node.shaper and not is_simple):
        return rate, math.inf
    if rate == node.capacity:
        return rate, 0.0
    # No tokens are lost while packets wait. Those of two packets may be left, or not yet sent.
    largest = max(item.size.largest for item in node.classes) + node.overhead
    return rate, 2 * largest


def _stops(model: Model, target: int) -> list[tuple[Node, int]]:
    return model.stops(target) if isinstance(model, Network) else [(model, target)]


def _chance(model: Model, target: int, step: int, event: Event) -> float:
    """Bound the fraction of the target's packets that meet an event at one step of the route."""
    node, local = _stops(model, target)[step]
    largest = np.array([item.size.largest for item in node.classes]) + node.overhead
    ahead = np.array(node.tiers) <= max(node.tiers[i] for i in event.members)
    preemptive = node.scheduler == "preemptive"
    # The work that may be in service, or half served, without having arrived in the period.
    blocking = 0.0 if preemptive else largest[~ahead].max(initial=0)
    if node.servers > 1:
        blocking = node.servers * largest.max() * (2 if event.delay else 1)
    elif blocking == math.inf:
        ahead, blocking = np.ones_like(ahead), 0.0
    if preemptive and event.size:
        blocking += _interrupted(node) * largest[ahead].max()
    elif preemptive and event.packets:
        event = event._replace(packets=event.packets - _interrupted(node))
    blocking += _least_service(node, ahead)[1]
    names = [item.name for item, counts in zip(node.classes, ahead, strict=True) if counts]
    feeders: list[Node] | None = []
    if isinstance(model, Network):
        name = model.routes[target][step]
        if _never_fills(node, event, _longest_burst(model, name, names) + blocking):
            return 0.0
        feeders = _feeders(model, name, names)
    is_unproven = preemptive and event.delay and node.servers > 1
    if feeders is None or is_unproven or blocking == math.inf or is_overdue():
        return 1.0
    if any(_least_service(port)[1] == math.inf for port in feeders):
        return 1.0

    return _least(node, local, event, _Period(names, blocking, feeders))


def _round_robin_share(node: Node, local: int, event: Event) -> _Period | None:
    """Return the period for which the target's queue stays backlogged, if DRR then guarantees it a
    share of what the higher tiers leave. Its siblings' traffic has no part in that."""
    queues, tiers = np.array(node.queue_of), np.array(node.tiers)
    own, higher = queues == queues[local], tiers < tiers[local]
    beside = (tiers == tiers[local]) & ~own
    if node.scheduler != "drr" or node.servers > 1 or event.delay:
        return None
    if not (beside.any() and own[event.members].all()):
        return None
    largest = max(item.size.largest for item in node.classes) + node.overhead
    quanta = dict(zip(queues[beside], np.array(node.quanta)[beside], strict=True))
    share = node.quanta[local] / (node.quanta[local] + sum(quanta.values()))
    # A sibling may be ahead by its turn and its deficit; twice that leaves room for an overdraft.
    lead = 2 * sum(quantum + largest for quantum in quanta.values())
    # The link may lag once in the queue's period, and once in that of the higher tiers.
    lag = 2 * (largest + _least_service(node, own | higher)[1])
    names, above = ([node.classes[i].name for i in np.flatnonzero(x)] for x in (own, higher))
    return _Period([*names, *above], 2 * largest + share * (lead + lag), [], share, above)


def _least(node: Node, local: int, event: Event, period: _Period) -> float:
    """Return the bound at the best prices that a search finds."""
    laws = [item.size for item in node.classes]
    least = min(laws[i].mean for i in event.members)
    most = max(laws[i].mean for i in event.members)
    # A place is priced as a packet of each of these sizes in turn.
    places = (
        np.geomspace(least / 6, most, _PLACE_PRICES)[:, None] if event.packets else np.zeros((1, 1))
    )
    sizes = [item.size for port in (node, *period.feeders) for item in port.classes]
    thetas = np.geomspace(1e-7 / max(x.mean for x in sizes), 200 / least, _THETAS) + 0 * places
    best, ratio = 0.0, thetas[0, 1] / thetas[0, 0]
    for _ in range(2):
        with np.errstate(all="ignore"):
            logs = _log_chance(node, local, event, period, thetas, thetas * places)
            logs = np.nan_to_num(logs + thetas * period.blocking, nan=np.inf, posinf=np.inf)
        best = min(best, float(logs.min()))
        centre = np.take_along_axis(thetas, logs.argmin(axis=1)[:, None], axis=1)
        thetas = centre * np.geomspace(1 / ratio, ratio, _THETAS)
    return max(math.exp(best), 1e-300)


def _longest_burst(network: Network, name: str, classes: Sequence[str]) -> float:
    """Return by how much some classes can ever outrun a node: a little, if they are periodic or
    come over links that together are no faster."""
    node, rate, burst, links = network.node(name), 0.0, 0.0, dict[str, float]()
    for item in (node.classes[node.index(x)] for x in classes):
        route, largest = network.routes[network.index(item.name)], item.size.largest
        largest += node.overhead
        if route[0] != name and not network.redraw_sizes:
            before = route[route.index(name) - 1]
            links[before] = max(links.get(before, 0.0), largest)
        elif route[0] == name and isinstance(item.arrivals, Periodic):
            rate += node.packet_rates[node.index(item.name)] * largest
            burst += item.count * item.batch * largest
        else:
            return math.inf
    for before, largest in links.items():
        if network.node(before).overhead < node.overhead:
            return math.inf
        rate += network.node(before).capacity
        burst += _interrupted(network.node(before)) * largest
    return burst if rate <= _least_service(node)[0] else math.inf


def _never_fills(node: Node, event: Event, most: float) -> bool:
    """Return whether no more than so much waiting work rules a drop out."""
    if event.packets > 0 and most < math.inf:
        laws, size = (node.classes[i].size for i in event.members), most / event.packets
        return all(x.atoms[0] > size if x.is_discrete else x.survival(size) == 1 for x in laws)
    return most < event.size


def _interrupted(node: Node) -> int:
    """Return how many packets can be half served at once."""
    return node.servers * (max(node.tiers) + 1 if node.scheduler == "preemptive" else 1)


def _feeders(network: Network, name: str, classes: Sequence[str]) -> list[Node] | None:
    """Return the nodes upstream of some classes at a node; None unless they form a tree, and
    every packet there has a bounded size that it keeps."""
    found: list[str] = []
    waiting = [(name, classes)]
    while waiting:
        name, classes = waiting.pop()
        routes = [network.routes[network.index(item)] for item in classes]
        for before in {route[route.index(name) - 1] for route in routes if route[0] != name}:
            items = network.node(before).classes
            if before in found or network.redraw_sizes:
                return None
            if max(item.size.largest for item in items) == math.inf:
                return None
            found.append(before)
            waiting.append((before, [item.name for item in items]))
    return [network.node(name) for name in sorted(found)]


def _log_chance(
    node: Node,
    local: int,
    event: Event,
    period: _Period,
    theta: Array,
    mu: Array,
) -> Array:
    """Return the logarithm of the bound, but for the blocking, at each pair of prices."""
    names, _, feeders, share, higher = period
    target, members = node.classes[local], {node.classes[i].name for i in event.members}
    items = {item.name: item for port in (node, *feeders) for item in port.classes}
    counted = {*names, *(item.name for port in feeders for item in port.classes)}
    # The expected count of the target's packets in the event: N <= exp(nu N) / (e nu).
    nu = EXTRA * log_value(target.size, theta, mu)
    kind_of = {
        name: (
            x.arrivals,
            x.size,
            x.count,
            x.batch,
            name in members,
            name == target.name,
            name in higher,
        )
        for name, x in sorted(items.items())
        if name in counted
    }
    overhead = max(port.overhead for port in (node, *feeders))
    capacity = _least_service(node)[0] * share
    rates, logs = {}, -np.log(math.e * nu) - mu * event.packets - theta * event.size
    for kind, count in Counter(kind_of.values()).items():
        arrivals, law, copies, batch, is_member, is_target, is_higher = kind
        price = theta * share if is_higher else theta
        zeta = log_value(law, price, mu * is_member) + nu * is_target + price * overhead
        burst, rate = envelope(arrivals, law.mean, batch, batch * zeta)
        logs += count * copies * burst
        rates[kind] = copies * rate

    def rate_of(group: Sequence[str]) -> Array:
        return np.asarray(sum(rates[kind_of[name]] for name in group))

    def over_starts(speed: float, group: Sequence[str], cells: int) -> Array:
        """Sum over the period's start, on a grid of cells in which the link sends 1 / theta."""
        load = rate_of(group) / (theta * speed)
        return np.where(load < 1, cells * load - np.log(-np.expm1(load - 1)), np.inf)

    # The second cell is the time in which the events are counted.
    logs += over_starts(capacity, names, 2) - np.log(node.packet_rates[local] / (theta * capacity))
    for port in feeders:
        largest = max(item.size.largest for item in port.classes) + overhead
        partly_sent = 2 * _interrupted(port) * largest + _least_service(port)[1]
        group = [item.name for item in port.classes]
        logs += over_starts(_least_service(port)[0], group, 1) + theta * partly_sent
    if higher:  # their backlog at the period's start is as a feeder's
        logs += over_starts(capacity, higher, 1)
    later = [name for name in names if node.queue_of[node.index(name)] != node.queue_of[local]]
    return np.asarray(logs + event.delay * (rate_of(later) - theta * capacity))

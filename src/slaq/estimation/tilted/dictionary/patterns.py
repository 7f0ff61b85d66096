"""Patterns: which of a node's flows are tilted together, and in what proportions.

They know nothing of schedulers but who stands above, beside or below the probe; pilots find what is
of use.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from slaq.caching import cached_property
from slaq.estimation.tilted.law.components import BEHIND
from slaq.estimation.tilted.law.sources import ZETAS
from slaq.estimation.tilted.law.topology import Flow, Topology
from slaq.estimation.tilted.law.windows import own_buckets, spare_at, spare_capacity
from slaq.model.distributions import Array
from slaq.simulation.clock import check_time

_MOST_SINGLES = 12  # flows that get a pattern, or jumps, of their own; each costs time to tabulate
# The parts of the price that some flows get while the others get all of it. They only spread the
# patterns over the range; the fits then move each source's level.
_RIVAL_PARTS, _BESIDE_PARTS = (
    (0.25, 0.5),
    (0.3, 1),
)  # of all other queues; of that, for those beside
_FAINT_RIVALS, _MILD_OWN, _MILD_BELOW = 0.1, 0.4, 0.5
_HELD_PARTS = (0.1, 0.35)  # of a flow that an earlier node may hold back
# Prices rise by this step in their logarithm, or by more if they would be too many. So many finer
# ones are added near the last tilt of each of a few laws, where a small step changes much.
_PRICE_STEP, _MOST_PRICES, _FINER_PRICES, _FINER_LAWS = 0.1, 300, 40, 4


class Pattern(NamedTuple):
    """By flow and side: the parts of the price at which its arrivals and its sizes are tilted."""

    rates: Array
    sizes: Array
    by_count: bool = False  # whether every packet has the same price, whatever its size
    # By flow: whether its bursts are only made longer. Packets beyond a full queue do nothing.
    bursts_only: Array | bool = False
    # Whether a packet of a lower tier holds the link for about the horizon, whatever the price.
    is_blocked: bool = False
    spare: float = 0.0  # the capacity of the bucket that it aims at; 0 if it aims at the link


@dataclass(frozen=True, eq=False)
class Patterns:
    """The tilts that aim at one stage's node. Spanning ones reach back to the earlier stages."""

    topology: Topology
    step: int
    is_spanning: bool

    @property
    def node(self) -> int:
        return self.topology.stages[self.step].node

    @cached_property
    def sources(self) -> range:
        topology = self.topology
        whole = range(len(topology.sources))
        return whole if self.is_spanning else topology.stages[self.step].sources

    @cached_property
    def flows(self) -> list[Flow]:
        """Those at the node of which something can be tilted."""
        return [
            flow
            for flow in self.topology.flows[self.topology.counts_drops :]
            if flow.class_at(self.node) is not None and not flow.is_saturated
            if self.has_arrivals(flow) or self.has_sizes(flow)
        ]

    def has_arrivals(self, flow: Flow) -> bool:
        kind = flow.process.kind if flow.process else "probe"
        is_fixed = kind in ("probe", "clocked") or (flow.is_own and kind == "periodic")
        return not is_fixed and self.topology.source_of(flow) in self.sources

    def has_sizes(self, flow: Flow) -> bool:
        is_here = self.topology.source_of(flow, self.node) in self.sources
        return is_here and not flow.sizes.is_constant

    @cached_property
    def roles(self) -> tuple[Array, Array, Array, Array, Array]:
        """By flow: whether it is the probe, in the probe's queue, above, beside or below it."""
        system = self.topology.systems[self.node]
        classes = np.array([flow.class_at(self.node) for flow in self.flows], int)
        ranks = np.array([self.topology.rank(flow, self.node) for flow in self.flows], int)
        probe = np.array([flow.process is None for flow in self.flows], bool)
        own = system.queues[classes] == system.queues[system.target]
        return probe, own & ~probe, ranks < 0, (ranks == 0) & ~own, ranks > 0

    @cached_property
    def patterns(self) -> list[Pattern]:
        """The first tilts alike all that is served no later than the probe."""
        patterns = [x for part in self._parts() for x in self._by_resource(part)]
        patterns += self._with_flows_held(patterns[0])
        patterns += self._at_buckets()
        if self.blockers.any() and not self.topology.systems[self.node].port.preemptive:
            patterns += [patterns[i]._replace(is_blocked=True) for i in self.bases(patterns)]
        unique = {b"".join(np.array(y).tobytes() for y in x): x for x in patterns if x.rates.any()}
        return list(unique.values())

    def bases(self, patterns: list[Pattern]) -> list[int]:
        """Return the numbers of those that go with a long packet: the first by work, the first by
        count, and the first that counts all flows."""
        counted = [i for i, x in enumerate(patterns) if x.by_count]
        of_all = [i for i in counted if patterns[i].rates[~self.roles[0], BEHIND].all()]
        return sorted({0, *counted[:1], *of_all[:1]})

    @cached_property
    def _own(self) -> Array:
        """By flow: whether it is in the probe's queue, or is the probe and its size matters."""
        topology, (probe, own, *_) = self.topology, self.roles
        if topology.is_loss:
            return np.asarray(own | (probe & topology.limits_sizes(self.node)))
        port = topology.systems[self.node].port
        waits_by_size = port.preemptive or port.controls.is_shaped
        return np.asarray(own | (probe & (topology.question.metric == "sojourn" or waits_by_size)))

    def _parts(self) -> list[Array]:
        """Return some proportions in which the flows share the price."""
        node, own = self.topology.systems[self.node].node, self._own
        *_, above, beside, below = self.roles
        parts = [1.0 * (own | above | beside)]
        if beside.any():
            parts += [own + m * (above + p * beside) for m in _RIVAL_PARTS for p in _BESIDE_PARTS]
            parts += [own + _FAINT_RIVALS * (above | beside)]
        if (above | beside).any():
            parts += [1.0 * own, 1.0 * (above | beside), _MILD_OWN * own + (above | beside)]
        if below.any() and (node.buffer is not None or node.servers > 1 or node.shaper):
            parts += [
                1.0 * (own | above | beside | below),
                own + above + beside + _MILD_BELOW * below,
            ]
        if len(self.flows) > 1:
            parts += [np.eye(len(self.flows))[i] for i in self.strongest]
        return parts

    def _by_resource(self, part: Array) -> Iterator[Pattern]:
        """Yield a part's patterns: by work, and by whatever else this node can run short of."""
        topology, own, (*_, above, beside, _) = self.topology, self._own, self.roles
        ahead = (above | beside) & topology.stages[self.step].looks_ahead
        both, counts = np.column_stack([part, part * ahead]), topology.limits_packets(self.node)
        yield Pattern(both, both)
        if topology.systems[self.node].node.servers > 1 or (counts and topology.is_loss):
            yield Pattern(both, 0 * both, by_count=True)
        if counts and not topology.is_loss:  # behind a full buffer, more arrivals only get dropped
            yield Pattern(both * np.where(own, _MILD_OWN, 1)[:, None], both)
        capped = self._is_capped & (part > 0) & ~(own & topology.is_loss)
        if capped.any():
            yield Pattern(both, both * ~(capped & ~own)[:, None], bursts_only=capped)

    def _at_buckets(self) -> Iterator[Pattern]:
        """Yield the patterns that use up the tokens of the probe's policer or shaper."""
        classes = np.array([flow.class_at(self.node) for flow in self.flows], int)
        for bucket in own_buckets(self.topology, self.node):
            for pattern in self._by_resource(1.0 * bucket.members[classes]):
                yield pattern._replace(spare=spare_at(bucket))

    def _with_flows_held(self, first: Pattern) -> Iterator[Pattern]:
        """An earlier node may hold a flow back, so that more of its arrivals do little here."""
        is_held = np.array([x.visits[0].node != self.node and bool(x.process) for x in self.flows])
        for passed in _HELD_PARTS if is_held.any() else ():
            held = np.where(is_held, passed, 1)[:, None]
            yield Pattern(first.rates * held, first.sizes * (1 if self.topology.redraws else held))

    def lasting_levels(self, index: int, points: Array) -> Array:
        """Return the levels at which a flow's sizes hold a server for about these horizons."""
        laws, speed = self.flows[index].sizes, self.topology.systems[self.node].speed
        return np.searchsorted(laws.means[: laws.levels[1]], speed * self.topology.lattice[points])

    @cached_property
    def blockers(self) -> Array:
        """By flow: whether it is in a lower tier, and its sizes can be tilted as they start."""
        by_reading, source_of = self.topology.by_reading, self.topology.source_of
        return np.array(
            [self.has_sizes(x) and by_reading[source_of(x, self.node)] for x in self.flows], bool
        )

    @cached_property
    def _is_capped(self) -> Array:
        """By flow: whether it is bursty and has a limit or a bucket of its own."""
        topology, system = self.topology, self.topology.systems[self.node]
        is_capped = np.isfinite(system.limits[:-1]).any(axis=1)
        is_capped |= np.any([item.members for item in system.buckets], axis=0)
        return np.array(
            [
                topology.sources[topology.source_of(flow)].is_bursty
                and is_capped[flow.class_at(self.node)]
                for flow in self.flows
            ],
            bool,
        )

    @cached_property
    def strongest(self) -> list[int]:
        """The flows that can do the most alone, by the work that one deep tilt of each adds."""
        gains = []
        for flow in self.flows:
            packets, entropy = self.topology.effects(flow)
            levels = np.minimum((entropy < self.topology.depth).sum(axis=0), len(packets)) - 1
            extra = (packets[levels, np.arange(len(levels))] - packets[0]) * flow.sizes.law.mean
            spent = spare_capacity(self.topology, self.node) * self.topology.lattice
            gains.append((extra - spent).max() + flow.sizes.strata.bounds[-1])
        return sorted(range(len(gains)), key=gains.__getitem__, reverse=True)[:_MOST_SINGLES]

    @cached_property
    def prices(self) -> Array:
        """For a unit of size: rising by tenths, and more finely toward each law's last tilt."""
        laws = dict.fromkeys(flow.sizes for flow in self.flows)  # a set's order would vary
        least, most = min(x.rising[1] for x in laws), max(x.rising[-1] for x in laws)
        steps = max(_PRICE_STEP, np.log(most / least) / _MOST_PRICES)
        unbounded = [x for x in laws if not x.law.is_bounded][:_FINER_LAWS]
        finer = [x.rising[np.searchsorted(ZETAS, 1) :][:_FINER_PRICES] for x in unbounded]
        coarse = np.exp(np.arange(np.log(least), np.log(most) + steps, steps))
        return np.unique(np.concatenate([[0], coarse, *finer]))

    @cached_property
    def levels(self) -> Array:
        """By pattern, price, flow and side: the levels of the arrivals, and those of the sizes."""
        levels = np.zeros((len(self.patterns), len(self.prices), len(self.flows), 2, 2), np.int16)
        typical = max(flow.sizes.law.mean for flow in self.flows)
        middles = (ZETAS[1:] + ZETAS[:-1]) / 2
        by_count = np.array([pattern.by_count for pattern in self.patterns])[:, None, None]
        for i, flow in enumerate(self.flows):
            rates, sizes = (
                np.array([getattr(x, field)[i] for x in self.patterns])[:, None]
                * self.prices[:, None]
                for field in ("rates", "sizes")
            )
            if self.has_arrivals(flow):
                assert flow.process is not None
                counted = np.searchsorted(middles, rates * typical)
                level = flow.sizes.level(rates)
                if overhead := self.topology.systems[self.node].node.overhead:
                    level = np.searchsorted(middles, ZETAS[level] + rates * overhead)
                level = np.where(by_count, counted, level)
                levels[:, :, i, :, 0] = np.minimum(level, flow.process.most_level)
            if self.has_sizes(flow):
                levels[:, :, i, :, 1] = flow.sizes.level(sizes)
        return levels

    def blocks(self, index: int) -> Array:
        """Return, by pattern, whether one packet of a flow holds the link for the horizon."""
        return np.array([x.is_blocked and self.blockers[index] for x in self.patterns], bool)

    def effects(self, patterns: Sequence[int], side: int, points: Array) -> Array:
        """Return by pattern its relative entropy and the work that it adds, by price and point."""
        effects = np.zeros((len(patterns), 2, len(self.prices), len(points)))
        for i in range(len(self.flows)):
            check_time()
            known: dict[tuple[bool, bytes], Array] = {}  # many patterns treat a flow alike
            blocks = self.blocks(i) & (side == BEHIND)
            for total, pattern in zip(effects, patterns, strict=True):
                levels = self.levels[pattern, :, i, side]
                key = blocks[pattern], levels.tobytes()
                if key not in known and (blocks[pattern] or levels.any()):
                    known[key] = self._effects_of(i, blocks[pattern], levels, points)
                if key in known:
                    total += known[key]
        return effects

    def _effects_of(self, index: int, blocks: bool, levels: Array, points: Array) -> Array:
        rates, sizes = levels[:, 0], levels[:, 1:]
        laws, table = self.flows[index].sizes, self.topology.effects(self.flows[index])
        packets = table.packets[:, points].astype(float)[rates] * (points > 0)
        if blocks:  # few start before the others take over
            packets = np.minimum(packets, self.topology.systems[self.node].node.servers)
            sizes = self.lasting_levels(index, points)
        entropies, means = laws.entropies[sizes], laws.means[sizes]
        entropy = table.entropy[:, points][rates] + packets * entropies
        overhead = (packets - packets[0]) * self.topology.systems[self.node].node.overhead
        work = packets * means - packets[0] * laws.law.mean + overhead
        return np.array([entropy, work])

"""Patterns: which of a node's flows are tilted together, and in what proportions.

They know nothing of schedulers but who stands above, beside or below the probe; pilots find what is
of use.
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import compress
from typing import NamedTuple

import numpy as np

from slaq.caching import cached_property
from slaq.estimation.tilted.components import BEHIND
from slaq.estimation.tilted.sources import ZETAS
from slaq.estimation.tilted.topology import Flow, Topology
from slaq.estimation.tilted.windows import spare_capacity
from slaq.model.distributions import Array

_MOST_SINGLES = 12  # flows that get a pattern, or jumps, of their own
_UNPRICED = 1e6  # a part of a price that leaves the horizon alone to limit a tilt


class Pattern(NamedTuple):
    """By flow and side: the parts of the price at which its arrivals and its sizes are tilted."""

    rates: Array
    sizes: Array
    by_count: bool = False  # whether every packet has the same price, whatever its size
    # By flow: whether its bursts are only made longer. Packets beyond a full queue do nothing.
    bursts_only: Array | bool = False
    blocks: bool = False  # whether the lower tiers' sizes are tilted to last about the horizon
    fixed: Array | float = 0.0  # by flow: a price that it has behind, whatever the others' is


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
        is_fixed = flow.process is None or (flow.is_own and flow.process.kind == "periodic")
        return not is_fixed and self.topology.source_of(flow) in self.sources

    def has_sizes(self, flow: Flow) -> bool:
        is_here = self.topology.source_of(flow, self.node) in self.sources
        return is_here and not flow.sizes.is_constant

    @cached_property
    def roles(self) -> tuple[Array, Array, Array, Array, Array]:
        """By flow: whether it is the probe, in the probe's queue, above, beside or below it."""
        system = self.topology.systems[self.node]
        classes = np.array([flow.class_at(self.node) for flow in self.flows], int)
        ranks = system.tiers[classes] - system.tiers[system.target]
        probe = np.array([flow.process is None for flow in self.flows], bool)
        own = system.queues[classes] == system.queues[system.target]
        return probe, own & ~probe, ranks < 0, (ranks == 0) & ~own, ranks > 0

    @cached_property
    def patterns(self) -> list[Pattern]:
        """The first tilts alike all that is served no later than the probe."""
        topology, system = self.topology, self.topology.systems[self.node]
        probe, own, above, beside, below = self.roles
        stage, counts = topology.stages[self.step], topology.limits_packets(self.node)
        if topology.is_loss:
            own = own | (probe & topology.limits_sizes(self.node))
        else:  # the probe's own size matters to its sojourn, and to how often it is interrupted
            own = own | (probe & (topology.question.metric == "sojourn" or system.port.preemptive))
        is_shared = system.node.buffer is not None
        ahead = (above | beside) & stage.looks_ahead
        parts = [1.0 * (own | above | beside)]
        if beside.any():
            parts += [own + m * (above + p * beside) for m in (0.25, 0.5) for p in (0.3, 1)]
            parts += [own + 0.1 * (above | beside)]
        if (above | beside).any():
            parts += [1.0 * own, 1.0 * (above | beside), 0.4 * own + (above | beside)]
        if below.any() and (is_shared or system.node.servers > 1):
            parts += [1.0 * (own | above | beside | below), own + above + beside + 0.5 * below]
        if len(self.flows) > 1:
            parts += [np.eye(len(self.flows))[i] for i in self.strongest]
        patterns = []
        for number, part in enumerate(parts):
            both = np.column_stack([part, part * ahead])
            patterns.append(Pattern(both, both))
            if system.node.servers > 1 and not (counts and topology.is_loss):  # each holds one
                patterns.append(Pattern(both, 0 * both, by_count=True))
            if counts and (number == 0 or not topology.is_loss or part.min() > 0 or number < 9):
                if topology.is_loss:
                    patterns.append(Pattern(both, 0 * both, by_count=True))
                else:  # behind a full buffer, more arrivals only get dropped
                    patterns.append(Pattern(both * np.where(own, 0.4, 1)[:, None], both))
            capped = self._is_capped & (part > 0) & ~(own & topology.is_loss)
            if capped.any():
                patterns.append(Pattern(both, both * ~(capped & ~own)[:, None], False, capped))
        # The link's time has one price, also while a packet of a lower tier holds it.
        if self.blockers.any() and not system.port.preemptive:
            rates, sizes, *_ = patterns[0]
            blockers, everyone = np.outer(self.blockers, [1, 0]), np.outer(~probe, [1.0, 0])
            patterns.append(Pattern(rates, sizes + blockers, blocks=True))
            if topology.is_loss and counts and is_shared:  # a count does not price its time
                patterns.append(Pattern(everyone, _UNPRICED * blockers, by_count=True, blocks=True))
        # A queue can also fill because the tiers above it keep the link busy.
        for load in (1, 2) if topology.is_loss and above.any() else ():
            both = np.outer(own | above, [1.0, 0])
            fixed = above * self._price_for(above, load)
            patterns.append(Pattern(both, both * (not counts), counts, fixed=fixed))
        # An earlier node may hold a flow back, so that more of its arrivals do little here.
        is_held = np.array([x.stops[0].node != self.node and bool(x.process) for x in self.flows])
        for passed in (0.1, 0.35) if is_held.any() else ():
            rates, sizes, *_ = patterns[0]
            held = np.where(is_held, passed, 1)[:, None]
            patterns.append(Pattern(rates * held, sizes * (1 if topology.redraws else held)))
        unique = {b"".join(np.array(y).tobytes() for y in x): x for x in patterns if x.rates.any()}
        return list(unique.values())

    def _price_for(self, chosen: Array, load: float) -> float:
        """Return the least price at which some of the flows offer a load, or else the highest."""
        topology, work = self.topology, np.zeros(len(self.prices))
        for flow in compress(self.flows, chosen):
            levels = flow.sizes.level(self.prices)
            most = flow.process.most_level if flow.process else 0
            packets = topology.effects(flow).packets[np.minimum(levels, most), -1]
            work += packets * flow.sizes.means[levels] / topology.lattice[-1]
        place = np.searchsorted(work, load * topology.systems[self.node].node.capacity)
        return float(self.prices[np.clip(place, 1, len(work) - 1)])

    def lasting_levels(self, index: int, points: Array) -> Array:
        """Return the levels at which a flow's sizes hold a server for about these horizons."""
        laws, speed = self.flows[index].sizes, self.topology.systems[self.node].node.speed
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
        """By flow: whether it is bursty and has a limit of its own."""
        topology, classes = self.topology, self.topology.systems[self.node].node.classes
        return np.array(
            [
                topology.sources[topology.source_of(flow)].is_bursty
                and classes[flow.class_at(self.node) or 0].buffer is not None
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
        laws = {flow.sizes for flow in self.flows}
        least, most = min(x.rising[1] for x in laws), max(x.rising[-1] for x in laws)
        steps = max(0.1, np.log(most / least) / 300)
        finer = [x.rising[np.searchsorted(ZETAS, 1) :][:40] for x in laws if not x.law.is_bounded][
            :4
        ]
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
            fixed = np.array([np.broadcast_to(x.fixed, len(self.flows))[i] for x in self.patterns])
            for prices in (rates, sizes):
                prices[fixed > 0, :, BEHIND] = fixed[fixed > 0, None]
            if self.has_arrivals(flow):
                assert flow.process is not None
                counted = np.searchsorted(middles, rates * typical)
                level = np.where(
                    by_count & (fixed == 0)[:, None, None], counted, flow.sizes.level(rates)
                )
                levels[:, :, i, :, 0] = np.minimum(level, flow.process.most_level)
            if self.has_sizes(flow):
                levels[:, :, i, :, 1] = flow.sizes.level(sizes)
        return levels

    def effects(self, pattern: int, side: int, points: Array) -> Array:
        """Return by price and horizon a pattern's relative entropy, and the work that it adds."""
        effects = np.zeros((2, len(self.prices), len(points)), np.float32)
        blocks = self.blockers * self.patterns[pattern].blocks
        for i, levels in enumerate(self.levels[pattern, :, :, side].swapaxes(0, 1)):
            if levels.any():
                key = (i, blocks[i], levels.tobytes(), points.tobytes())  # patterns share parts
                if key not in self.flow_effects:
                    self.flow_effects[key] = self._effects_of(i, blocks[i], levels, points)
                effects += self.flow_effects[key]
        return effects

    def _effects_of(self, index: int, is_blocker: bool, levels: Array, points: Array) -> Array:
        rates, sizes = levels[:, 0], levels[:, 1:]
        laws, table = self.flows[index].sizes, self.topology.effects(self.flows[index])
        packets = table.packets[:, points][rates] * (points > 0)
        if is_blocker:  # few start before the others take over
            packets = np.minimum(packets, self.topology.systems[self.node].node.servers)
            sizes = np.minimum(sizes, self.lasting_levels(index, points))
        entropies, means = (x.astype(np.float32)[sizes] for x in (laws.entropies, laws.means))
        entropy = table.entropy[:, points][rates] + packets * entropies
        return np.array([entropy, packets * means - packets[0] * laws.law.mean], np.float32)

    @cached_property
    def flow_effects(self) -> dict[tuple[int, bool, bytes, bytes], Array]:
        return {}

"""The dictionary of tilts: patterns over a node's flows, times horizons, times depths.

A depth is a relative entropy, which fixes the price of a pattern. The dictionary knows nothing of
schedulers but who stands above, beside or below the probe; pilots find what is of use.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import compress
from typing import NamedTuple

import numpy as np

from slaq.caching import cached_property
from slaq.estimation.clock import check_time
from slaq.estimation.tilted.components import AHEAD, BEHIND, Components, systematic
from slaq.estimation.tilted.sources import ZETAS, Phases
from slaq.estimation.tilted.topology import Flow, Topology
from slaq.estimation.tilted.windows import least_times, spare_capacity
from slaq.model.distributions import Array

_DEPTH_STEP = 0.8  # in standard deviations, so that neighbours overlap
_MOST_SINGLES = 12  # flows that get a pattern, or jumps, of their own
_SPARE_POINTS = 5  # so that a horizon can grow once without new entries
_JUMPS = 0.35  # their share, where there are any
_UNPRICED = 1e6  # a part of a price that leaves the horizon alone to limit a tilt
_FLOOR = 0.03  # of the best prior, for a component that seems to build no backlog


class Pattern(NamedTuple):
    """By flow and side: the parts of the price at which its arrivals and its sizes are tilted."""

    rates: Array
    sizes: Array
    by_count: bool = False  # whether every packet has the same price, whatever its size
    # By flow: whether its bursts are only made longer. Packets beyond a full queue do nothing.
    bursts_only: Array | bool = False
    blocks: bool = False  # whether the lower tiers' sizes are tilted to last about the horizon
    fixed: Array | float = 0.0  # by flow: a price that it has behind, whatever the others' is


class _Entries(NamedTuple):
    """Components by number; `flow` is that of a jump, or -1."""

    pattern: Array
    price: Array
    behind: Array
    ahead: Array
    prior: Array
    flow: Array
    stratum: Array
    copies: Array
    side: Array
    end: Array  # of a jump's window, which begins at `behind`, or ahead at the probe


class _Made(NamedTuple):
    reach: int
    ahead: int
    depth: float
    entries: _Entries


@dataclass(frozen=True, eq=False)
class Dictionary:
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
            if self._has_arrivals(flow) or self._has_sizes(flow)
        ]

    def _has_arrivals(self, flow: Flow) -> bool:
        is_fixed = flow.process is None or (flow.is_own and flow.process.kind == "periodic")
        return not is_fixed and self.topology.source_of(flow) in self.sources

    def _has_sizes(self, flow: Flow) -> bool:
        is_here = self.topology.source_of(flow, self.node) in self.sources
        return is_here and not flow.sizes.is_constant

    @cached_property
    def _roles(self) -> tuple[Array, Array, Array, Array, Array]:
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
        probe, own, above, beside, below = self._roles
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
            parts += [np.eye(len(self.flows))[i] for i in self._singles]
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
        if self._blocks.any() and not system.port.preemptive:
            rates, sizes, *_ = patterns[0]
            blockers, everyone = np.outer(self._blocks, [1, 0]), np.outer(~probe, [1.0, 0])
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

    def _longest(self, index: int, points: Array) -> Array:
        """Return the levels at which a flow's sizes hold a server for about these horizons."""
        laws, speed = self.flows[index].sizes, self.topology.systems[self.node].node.speed
        return np.searchsorted(laws.means[: laws.levels[1]], speed * self.topology.lattice[points])

    @cached_property
    def _blocks(self) -> Array:
        """By flow: whether it is in a lower tier, and its sizes can be tilted as they start."""
        by_reading, source_of = self.topology.by_reading, self.topology.source_of
        return np.array(
            [self._has_sizes(x) and by_reading[source_of(x, self.node)] for x in self.flows], bool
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
    def _singles(self) -> list[int]:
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
    def _levels(self) -> Array:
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
            if self._has_arrivals(flow):
                assert flow.process is not None
                counted = np.searchsorted(middles, rates * typical)
                level = np.where(
                    by_count & (fixed == 0)[:, None, None], counted, flow.sizes.level(rates)
                )
                levels[:, :, i, :, 0] = np.minimum(level, flow.process.most_level)
            if self._has_sizes(flow):
                levels[:, :, i, :, 1] = flow.sizes.level(sizes)
        return levels

    def _effects(self, pattern: int, side: int, points: Array) -> Array:
        """Return by price and horizon a pattern's relative entropy, and the work that it adds."""
        effects = np.zeros((2, len(self.prices), len(points)), np.float32)
        blocks = self._blocks * self.patterns[pattern].blocks
        for i, levels in enumerate(self._levels[pattern, :, :, side].swapaxes(0, 1)):
            if levels.any():
                key = (i, blocks[i], levels.tobytes(), points.tobytes())  # patterns share parts
                if key not in self._flow_effects:
                    self._flow_effects[key] = self._effects_of(i, blocks[i], levels, points)
                effects += self._flow_effects[key]
        return effects

    def _effects_of(self, index: int, is_blocker: bool, levels: Array, points: Array) -> Array:
        rates, sizes = levels[:, 0], levels[:, 1:]
        laws, table = self.flows[index].sizes, self.topology.effects(self.flows[index])
        packets = table.packets[:, points][rates] * (points > 0)
        if is_blocker:  # few start before the others take over
            packets = np.minimum(packets, self.topology.systems[self.node].node.servers)
            sizes = np.minimum(sizes, self._longest(index, points))
        entropies, means = (x.astype(np.float32)[sizes] for x in (laws.entropies, laws.means))
        entropy = table.entropy[:, points][rates] + packets * entropies
        return np.array([entropy, packets * means - packets[0] * laws.law.mean], np.float32)

    @cached_property
    def _flow_effects(self) -> dict[tuple[int, bool, bytes, bytes], Array]:
        return {}

    def _grid(
        self, pattern: int, behind: Array, aheads: Array, depths: Array
    ) -> tuple[Array, Array]:
        """Return by horizon ahead, depth and horizon behind a price, and the backlog it builds."""
        (entropy, work), later = self._effects(pattern, BEHIND, behind), aheads
        more_entropy, more_work = self._effects(pattern, AHEAD, later)
        spent = spare_capacity(self.topology, self.node) * self.topology.lattice[behind]
        prices, backlogs = [], []
        for v in range(len(later)):
            total = entropy + more_entropy[:, v, None]
            # Where a pattern cannot get so deep, the first price at which it gets nearly as far.
            aims = np.minimum(depths[:, None], 0.98 * total.max(axis=0))
            price = _first_reaching(total, aims)
            prices.append(price)
            backlogs.append(work[price, np.arange(len(behind))] + more_work[price, v] - spent)
        return np.array(prices), np.array(backlogs)

    def natural_reach(self, depth: float, needed: float) -> int:
        """Return the furthest point from which a backlog of so much work, or one as rare as the
        depth, is likely to have built up."""
        if not self.patterns:
            return 1
        points, reach = np.arange(1, len(self.topology.lattice), 2), 1
        widest = int(np.argmax([np.count_nonzero(x.rates[:, BEHIND]) for x in self.patterns]))
        for pattern in {0, widest}:
            backlogs = self._grid(pattern, points, np.zeros(1, int), _depths(depth))[1][0]
            enough = np.flatnonzero(backlogs.max(axis=1) >= needed)
            backlog = backlogs[enough[0] if len(enough) else -1]
            furthest = np.flatnonzero(backlog >= 0.6 * backlog.max()).max(initial=0)
            reach = max(reach, int(points[furthest]))
        return reach

    def sample(
        self, reach: int, aheads: Array, depth: float, count: int, offset: float
    ) -> Components:
        """Return about so many components, with horizons up to a point behind and at some ahead.

        Those that would build the most backlog are the likeliest to be among them.
        """
        if not self.patterns:
            return Components.untilted(self.sources, 0)
        return self._components(self._entries_for(reach, aheads, depth), count, offset)

    def singles(self, reach: int, count: int, offset: float) -> Components:
        """Return components that tilt just one flow, at any horizon and to moderate depths."""
        chosen = [i for i, x in enumerate(self.patterns) if np.count_nonzero(x.rates[:, 0]) == 1]
        if len(self.flows) < 2 or not chosen or not self._made:
            return Components.untilted(self.sources, 0)
        entries = self._made[0].entries
        prior = entries.prior * np.isin(entries.pattern, chosen) * (entries.flow < 0)
        prior *= entries.behind <= reach
        prior /= np.bincount(entries.pattern, prior)[entries.pattern] + 1e-300
        return self._components(entries._replace(prior=prior), count, offset)

    @property
    def jumping(self) -> set[tuple[int, bool]]:
        """As of `Components`, for the entries that were made last."""
        codes = [
            i for x in self._made for i in np.unique(2 * x.entries.flow + (x.entries.copies > 0))
        ]
        return {
            (self.topology.source_of(self.flows[code // 2], self.node), bool(code % 2))
            for code in codes
            if code >= 0
        }

    def _entries_for(self, reach: int, aheads: Array, depth: float) -> _Entries:
        """Return the entries, from those that were made last if they still serve."""
        if not any(
            reach <= x.reach and -2 <= x.ahead - aheads[-1] <= 8 and depth == x.depth
            for x in self._made
        ):
            most = min(reach + _SPARE_POINTS, len(self.topology.lattice) - 1)
            entries = self._entries(np.arange(1, most + 1), aheads, _depths(depth))
            self._made[:] = [_Made(most, aheads[-1], depth, entries)]
        entries = self._made[0].entries
        is_within = np.maximum(entries.behind, entries.end * (entries.side == BEHIND)) <= reach
        return entries._replace(prior=entries.prior * is_within)

    @cached_property
    def _made(self) -> list[_Made]:
        return []

    def _entries(self, behind: Array, aheads: Array, depths: Array) -> _Entries:
        steady, jumps, grids, best = [], [], [], np.full((len(depths), 1), 1e-300)
        for number, pattern in enumerate(self.patterns):
            check_time()
            later = aheads if pattern.rates[:, AHEAD].any() else np.zeros(1, int)
            grids.append((later, *self._grid(number, behind, later, depths)))
            best = np.maximum(best, grids[-1][2].max(axis=(0, 2))[:, None])
        self._flow_effects.clear()
        for number, (later, prices, backlogs) in enumerate(grids):
            own_best = backlogs.max(axis=2, keepdims=True)
            prior = _promise(backlogs) * np.clip(own_best / best, 0.15, 1) / len(later) ** 0.5
            steady.append(_rows(number, prices, behind, later[:, None, None], prior))
        # A jump comes just before a horizon, with or without a tilt from there on.
        bases = [i for i, x in enumerate(self.patterns) if i == 0 or x.by_count][:1]
        bases += [i for i, x in enumerate(self.patterns) if x.by_count and x.rates[1:, 0].all()][:1]
        for flow in self._singles:
            jumps += self._jumps(flow, [(i, *grids[i]) for i in set(bases)], behind, aheads, depths)
        parts = [np.concatenate(rows, axis=1) for rows in (steady, jumps) if rows]
        # Far within one packet's time the horizons are much alike.
        system = self.topology.systems[self.node]
        brief = min(map(system.service_time, np.flatnonzero(system.rates).tolist())) / 8
        for part in parts:
            lengths = self.topology.lattice[np.maximum(part[2], part[9]).astype(int)]
            part[4] *= np.where((lengths < brief) & (part[9] != 1), 0.2, 1)
        for part, share in zip(parts, (1 - _JUMPS, _JUMPS), strict=False):
            part[4] *= share / part[4].sum()
        table = np.concatenate(parts, axis=1)
        return _Entries(*(row if i == 4 else row.astype(int) for i, row in enumerate(table)))

    def _jumps(
        self,
        index: int,
        bases: list[tuple[int, Array, Array, Array]],
        behind: Array,
        aheads: Array,
        depths: Array,
    ) -> list[Array]:
        topology, flow, rows = self.topology, self.flows[index], []
        system, lattice = topology.systems[self.node], topology.lattice
        probe, _, above, beside, below = (role[index] for role in self._roles)
        process, (bounds, chances) = flow.process, flow.sizes.strata
        is_poisson = isinstance(process, Phases) and len(process.rates) == 1
        adds = is_poisson and topology.source_of(flow, self.node) == topology.source_of(flow)
        if not (self._has_sizes(flow) or (adds and self._has_arrivals(flow))):
            return []
        typical = system.loads.sum() * system.node.capacity / system.rates.sum()
        # A tilt brings the usual sizes of a light tail, if it bears on their class and they are
        # alike in what they do.
        law, counts = flow.sizes.law, topology.limits_packets(self.node)
        is_odd = law.largest > 10 * typical and (
            law.tail_rate * typical < 0.3 or law.tail_rate == np.inf
        )
        if not (below or beside or is_odd or counts or system.node.servers > 1):
            return []
        strata = np.flatnonzero((chances > 0) & ((bounds[1:] > 3 * typical) | below | beside))
        spent = spare_capacity(topology, self.node) * lattice[behind]
        least = least_times(topology, flow, self.node)
        # By `copies`: packets are added to a Poisson source, and resized if they may have waited.
        kinds = list(range(1, 1 + min(system.node.servers, 3))) if adds else []
        if self._has_sizes(flow) and (below or beside or not adds):
            kinds += [0, -2]

        def end_of(starts: Array, ends: Array, copies: int) -> Array:
            ends = np.maximum(ends, np.searchsorted(lattice, lattice[starts] + least[copies <= 0]))
            ends = np.minimum(ends, behind[-1])
            # Where packets come anyway, resizing them brings more of the paths than adding does.
            is_needless = flow.rate * (lattice[ends] - lattice[starts]) > 0.3
            return np.where(is_needless & (copies > 0) & (min(kinds) < 0), starts, ends)

        starts, widths = behind * [[1], [1], [0]], np.array([[2], [8], [0]])
        ends_alone = {copies: end_of(starts, behind + widths, copies) for copies in kinds}
        ends_before = {x: end_of(behind, behind + widths[:2, None, None], x) for x in kinds}
        for stratum in strata.tolist():
            size, chance = bounds[stratum], chances[stratum]
            left = depths[-1] + np.log(
                min(chance * max(flow.rate * size / system.node.speed, 1), 1)
            )
            if probe:
                rows.append(_rows(0, 0, 0, 0, 4, index, stratum, 0, BEHIND, 1))
                continue
            lasting = np.clip(lattice[behind] * 20 * system.node.speed / size, 0.01, 1)
            prior = _promise(size - spent) * lasting
            for copies, ends in ends_alone.items():
                window = (index, stratum, copies, BEHIND, ends)
                rows.append(_rows(0, 0, starts, 0, prior * (ends > starts), *window))
            if adds and (above or beside) and aheads.any():
                rows.append(_rows(0, 0, 0, 0, 1.0 * (aheads > 0), index, stratum, 1, AHEAD, aheads))
            for pattern, later, prices, backlogs in bases:
                deep = depths <= max(left, 0) + depths[0]
                prior = _promise(backlogs[:, deep] + size) * lasting / len(later)
                tilt = (pattern, prices[:, deep], behind, later[:, None, None])
                for copies in (x for x in kinds if x <= 1):
                    end = ends_before[copies]
                    window = (index, stratum, copies, BEHIND, end)
                    rows.append(_rows(*tilt, prior * (end > behind) / 2, *window, most=300))
        return rows

    def _components(self, entries: _Entries, count: int, offset: float) -> Components:
        topology, first = self.topology, self.sources.start
        if not entries.prior.any():
            return Components.untilted(self.sources, 0)
        chosen, shares = systematic(entries.prior / entries.prior.sum(), count, offset)
        entries = _Entries(*(column[chosen] for column in entries))
        components = Components.untilted(self.sources, len(shares))
        tilts, jumps = components.tilts, components.jumps
        levels = self._levels[entries.pattern, entries.price]
        bursts_only = np.array(
            [x.bursts_only & np.ones(len(self.flows), bool) for x in self.patterns]
        )
        blocks = np.array([x.blocks for x in self.patterns])
        horizons = np.column_stack([entries.behind, entries.ahead])
        for i, flow in enumerate(self.flows):
            if self._blocks[i]:
                sizes = levels[:, i, BEHIND, 1]
                longest = np.minimum(sizes, self._longest(i, entries.behind))
                sizes[:] = np.where(blocks[entries.pattern], longest, sizes)
            pairs = [(None, "rate", self._has_arrivals), (self.node, "size", self._has_sizes)]
            for column, (node, field, has) in enumerate(pairs):
                if has(flow):
                    source = topology.source_of(flow, node) - first
                    stage = next(x for x in topology.stages if source + first in x.sources)
                    tilts["far"][:, source] = horizons * [1, stage.looks_ahead]
                    tilts[field][:, source] = levels[:, i, :, column] * (
                        tilts["far"][:, source] > 0
                    )
                    components.full_levels[:, source] = flow.sizes.level(self.prices[entries.price])
            if self._has_arrivals(flow) and topology.sources[topology.source_of(flow)].is_bursty:
                own = tilts[:, topology.source_of(flow) - first]
                own["burst"] = own["rate"]
                own["rate"] *= ~bursts_only[entries.pattern, i, None]
            jumps["source"][entries.flow == i] = topology.source_of(flow, self.node)
        for name in ("side", "stratum", "copies"):
            jumps[name] = getattr(entries, name)
        jumps["near"], jumps["far"] = entries.behind * (entries.flow >= 0), entries.end
        families = (self.step * 256 + entries.pattern) * 256 + entries.flow + 1
        return replace(
            components, shares=shares, stages=0 * families + self.step, families=families
        )


def _depths(depth: float) -> Array:
    """Return relative entropies up to a little past the depth."""
    return np.arange(1, np.sqrt(2 * depth) + 1.5, _DEPTH_STEP) ** 2 / 2


def _first_reaching(table: Array, aims: Array) -> Array:
    """Return where each rising column first reaches each of its aims, all in one search."""
    top, columns = float(aims.max()) + 1, np.arange(table.shape[1])
    rising = np.minimum(table.T, top, dtype=float, order="C") + 2 * top * columns[:, None]
    places = np.searchsorted(rising.ravel(), aims + 2 * top * columns) - columns * len(table)
    return np.asarray(np.clip(places, 0, len(table) - 1))


def _promise(backlogs: Array) -> Array:
    """Return a prior over the horizons, by how near each gets to the most backlog."""
    best = backlogs.max(axis=-1, keepdims=True)
    near = np.maximum(backlogs / np.where(best > 0, best, np.inf), 0)
    return np.asarray(near * near * near + _FLOOR)


def _rows(*columns: Array | float, most: int = 2000) -> Array:
    """Return at most so many entries as the columns of a table, from fields that broadcast."""
    fields = [np.asarray(x) for x in (*columns, *(-1, 0, 0, 0, 0)[len(columns) - 5 :])]
    shape = np.broadcast(*fields).shape or (1,)
    prior = (fields[4] + np.zeros(shape)).ravel()
    chosen = np.flatnonzero(prior)
    chosen, prior = systematic(prior, most, 0.5) if len(chosen) > most else (chosen, prior[chosen])
    places, table = np.unravel_index(chosen, shape), np.empty((len(fields), len(chosen)))
    for row, field in zip(table, fields, strict=True):
        axes = zip(places[len(shape) - field.ndim :], field.shape, strict=True)
        row[:] = field[tuple(place if length > 1 else 0 for place, length in axes)]
    table[4] = prior
    return table

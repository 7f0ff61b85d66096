"""The dictionary of tilts: patterns over a node's flows, times horizons, times depths, and jumps.

A depth is a relative entropy. It fixes the price: the tilt for a unit of work, of which each flow
of a pattern gets its part.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from slaq.caching import cached_property
from slaq.estimation.tilted.dictionary.patterns import Patterns
from slaq.estimation.tilted.law.components import AHEAD, BEHIND, Components, systematic
from slaq.estimation.tilted.law.sources import Phases
from slaq.estimation.tilted.law.windows import least_times, spare_capacity
from slaq.model.distributions import Array
from slaq.simulation.clock import check_time

_DEPTH_STEP = 0.8  # in standard deviations, so that neighbours overlap
_SPARE_POINTS = 5  # so that a horizon can grow once without new entries
_JUMPS = 0.35  # their share, where there are any
_FLOOR = 0.03  # of the best prior, for a component that seems to build no backlog
_LEAST_PATTERN = 0.15  # the same for a whole pattern, against the one that builds the most
_NEARLY_AS_DEEP = 0.98  # of its greatest depth, for a pattern that cannot get as deep as wanted
_LIKELY = 0.6  # of the greatest backlog: a horizon that builds so much is a likely one
_AHEAD_DRIFT = (-2, 8)  # points by which the reach ahead may differ, before entries are made anew
_BRIEF, _BRIEF_PRIOR = 8, 0.2  # horizons below this part of a packet's time are much alike
_MOST_ENTRIES, _MOST_JUMP_ENTRIES = 2000, 300  # of one pattern, alone and with one kind of jump

# A tilt brings a light tail's usual sizes by itself. Jumps are for a law that reaches so many times
# the node's typical size, with a tail that decays by less than this in one such size.
_ODD_SIZE, _ODD_DECAY = 10, 0.3
_LARGE = 3  # times the typical size, from which a stratum gets jumps
_MOST_COPIES = 3  # long packets that one jump adds, to hold as many servers
_COMMON = 0.3  # packets in a window, from which resizing brings more of the paths than adding does
_LASTING = 20  # a jump's prior is full for horizons from one such part of its service time
_NARROW, _WIDE = 2, 8  # points, of a jump's window
_OWN_JUMP_PRIOR = 4  # of a long probe, which needs no horizon and so has few entries


class _Entries(NamedTuple):
    """Components by number; `flow` is that of a jump, or -1."""

    prior: Array
    pattern: Array
    price: Array
    behind: Array
    ahead: Array
    flow: Array
    stratum: Array
    copies: Array
    side: Array
    end: Array  # of a jump's window, which begins at `behind`, or ahead at the probe


class _Grid(NamedTuple):
    """By horizon ahead, depth and horizon behind: a pattern's price, and the backlog it builds."""

    aheads: Array
    prices: Array
    backlogs: Array


class _Made(NamedTuple):
    reach: int
    ahead: int
    depth: float
    entries: _Entries


@dataclass(frozen=True, eq=False)
class Dictionary(Patterns):
    """The components that a stage's patterns make, each with a prior."""

    def _grids(
        self, patterns: Sequence[int], behind: Array, aheads: Array, depths: Array
    ) -> Iterator[_Grid]:
        """The first of the horizons ahead is 0."""
        spare = spare_capacity(self.topology, self.node)
        sides = self.effects(patterns, BEHIND, behind), self.effects(patterns, AHEAD, aheads)
        for pattern, (entropy, work), (more_entropy, more_work) in zip(
            patterns, *sides, strict=True
        ):
            check_time()
            spent = (self.patterns[pattern].spare or spare) * self.topology.lattice[behind]
            later = aheads if self.patterns[pattern].rates[:, AHEAD].any() else aheads[:1]
            prices, backlogs = [], []
            for v in range(len(later)):
                total = entropy + more_entropy[:, v, None]
                # Where a pattern cannot get so deep, the first price that gets nearly as far.
                aims = np.minimum(depths[:, None], _NEARLY_AS_DEEP * total.max(axis=0))
                price = _first_reaching(total, aims)
                prices.append(price)
                backlogs.append(work[price, np.arange(len(behind))] + more_work[price, v] - spent)
            yield _Grid(later, np.array(prices), np.array(backlogs))

    def natural_reach(self, depth: float, needed: float) -> int:
        """Return the furthest point from which a backlog of so much work, or one as rare as the
        depth, is likely to have built up."""
        if not self.patterns:
            return 1
        points, reach = np.arange(1, len(self.topology.lattice), 2), 1
        widest = int(np.argmax([np.count_nonzero(x.rates[:, BEHIND]) for x in self.patterns]))
        chosen = list({0, widest, *(i for i, x in enumerate(self.patterns) if x.spare)})
        for grid in self._grids(chosen, points, np.zeros(1, int), _depths(depth)):
            backlogs = grid.backlogs[0]
            enough = np.flatnonzero(backlogs.max(axis=1) >= needed)
            backlog = backlogs[enough[0] if len(enough) else -1]
            furthest = np.flatnonzero(backlog >= _LIKELY * backlog.max()).max(initial=0)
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
        least, most = _AHEAD_DRIFT
        if not any(
            reach <= x.reach and least <= x.ahead - aheads[-1] <= most and depth == x.depth
            for x in self._made
        ):
            last = min(reach + _SPARE_POINTS, len(self.topology.lattice) - 1)
            entries = self._entries(np.arange(1, last + 1), aheads, _depths(depth))
            self._made[:] = [_Made(last, aheads[-1], depth, entries)]
        entries = self._made[0].entries
        is_within = np.maximum(entries.behind, entries.end * (entries.side == BEHIND)) <= reach
        return entries._replace(prior=entries.prior * is_within)

    @cached_property
    def _made(self) -> list[_Made]:
        return []

    def _entries(self, behind: Array, aheads: Array, depths: Array) -> _Entries:
        grids = list(self._grids(range(len(self.patterns)), behind, aheads, depths))
        best = np.max([x.backlogs.max(axis=(0, 2)) for x in grids], axis=0)
        best = np.maximum(best, 1e-300)[:, None]
        steady, jumps = [], []
        for number, (later, prices, backlogs) in enumerate(grids):
            own_best = backlogs.max(axis=2, keepdims=True)
            prior = (
                _horizon_prior(backlogs)
                * np.clip(own_best / best, _LEAST_PATTERN, 1)
                / len(later) ** 0.5
            )
            steady.append(
                _table(
                    prior, pattern=number, price=prices, behind=behind, ahead=later[:, None, None]
                )
            )
        # A jump comes just before a horizon, with or without a tilt from there on.
        bases = [(i, *grids[i]) for i in self.bases(self.patterns)]
        for flow in self.strongest:
            jumps += self._jumps(flow, bases, behind, aheads, depths)
        parts = [_joined(rows) for rows in (steady, jumps) if rows]
        system = self.topology.systems[self.node]
        brief = min(map(system.service_time, np.flatnonzero(system.rates).tolist())) / _BRIEF
        for part, share in zip(parts, (1 - _JUMPS, _JUMPS), strict=False):
            lengths = self.topology.lattice[np.maximum(part.behind, part.end)]
            part.prior[(lengths < brief) & (part.end != 1)] *= _BRIEF_PRIOR
            part.prior[:] *= share / part.prior.sum()
        return _joined(parts)

    def _jumps(
        self,
        index: int,
        bases: list[tuple[int, Array, Array, Array]],
        behind: Array,
        aheads: Array,
        depths: Array,
    ) -> list[_Entries]:
        topology, flow, rows = self.topology, self.flows[index], []
        system, lattice = topology.systems[self.node], topology.lattice
        probe, _, above, beside, below = (role[index] for role in self.roles)
        process, (bounds, chances) = flow.process, flow.sizes.strata
        is_poisson = isinstance(process, Phases) and len(process.rates) == process.batch == 1
        adds = is_poisson and topology.source_of(flow, self.node) == topology.source_of(flow)
        if not (self.has_sizes(flow) or (adds and self.has_arrivals(flow))):
            return []
        typical = system.loads.sum() * system.capacity / system.rates.sum()
        law, counts = flow.sizes.law, topology.limits_packets(self.node)
        is_odd = law.largest > _ODD_SIZE * typical and (
            law.tail_rate * typical < _ODD_DECAY or law.tail_rate == np.inf
        )
        if not (below or beside or is_odd or counts or system.node.servers > 1):
            return []
        strata = np.flatnonzero((chances > 0) & ((bounds[1:] > _LARGE * typical) | below | beside))
        spent = spare_capacity(topology, self.node) * lattice[behind]
        least = least_times(topology, flow, self.node)
        # By `copies`: packets are added to a Poisson source, and resized if they may have waited.
        kinds = list(range(1, 1 + min(system.node.servers, _MOST_COPIES))) if adds else []
        if self.has_sizes(flow) and (below or beside or not adds):
            kinds += [0, -2]

        def end_of(starts: Array, ends: Array, copies: int) -> Array:
            ends = np.maximum(ends, np.searchsorted(lattice, lattice[starts] + least[copies <= 0]))
            ends = np.minimum(ends, behind[-1])
            is_needless = flow.rate * (lattice[ends] - lattice[starts]) > _COMMON
            return np.where(is_needless & (copies > 0) & (min(kinds) < 0), starts, ends)

        starts, widths = behind * [[1], [1], [0]], np.array([[_NARROW], [_WIDE], [0]])
        ends_alone = {copies: end_of(starts, behind + widths, copies) for copies in kinds}
        ends_before = {x: end_of(behind, behind + widths[:2, None, None], x) for x in kinds}
        for stratum in strata.tolist():
            size, chance = bounds[stratum], chances[stratum]
            left = depths[-1] + np.log(min(chance * max(flow.rate * size / system.speed, 1), 1))
            jump = partial(_table, flow=index, stratum=stratum)
            if probe:
                rows.append(jump(_OWN_JUMP_PRIOR, end=1))
                continue
            lasting = np.clip(lattice[behind] * _LASTING * system.speed / size, 0.01, 1)
            prior = _horizon_prior(size - spent) * lasting
            for copies, ends in ends_alone.items():
                rows.append(jump(prior * (ends > starts), behind=starts, copies=copies, end=ends))
            if adds and (above or beside) and aheads.any():
                rows.append(jump(1.0 * (aheads > 0), copies=1, side=AHEAD, end=aheads))
            for pattern, later, prices, backlogs in bases:
                deep = depths <= max(left, 0) + depths[0]
                prior = _horizon_prior(backlogs[:, deep] + size) * lasting / len(later)
                tilted = partial(
                    jump,
                    pattern=pattern,
                    price=prices[:, deep],
                    behind=behind,
                    ahead=later[:, None, None],
                    most=_MOST_JUMP_ENTRIES,
                )
                for copies in (x for x in kinds if x <= 1):
                    end = ends_before[copies]
                    rows.append(tilted(prior * (end > behind) / 2, copies=copies, end=end))
        return rows

    def _components(self, entries: _Entries, count: int, offset: float) -> Components:
        topology, first = self.topology, self.sources.start
        if not entries.prior.any():
            return Components.untilted(self.sources, 0)
        chosen, shares = systematic(entries.prior / entries.prior.sum(), count, offset)
        entries = _Entries(*(column[chosen] for column in entries))
        components = Components.untilted(self.sources, len(shares))
        tilts, jumps = components.tilts, components.jumps
        levels = self.levels[entries.pattern, entries.price]
        bursts_only = np.array(
            [x.bursts_only & np.ones(len(self.flows), bool) for x in self.patterns]
        )
        horizons = np.column_stack([entries.behind, entries.ahead])
        for i in np.flatnonzero(self.blockers).tolist():
            blocks = self.blocks(i)[entries.pattern]
            levels[blocks, i, BEHIND, 1] = self.lasting_levels(i, entries.behind[blocks])
        for i, flow in enumerate(self.flows):
            pairs = [(None, "rate", self.has_arrivals), (self.node, "size", self.has_sizes)]
            for column, (node, field, has) in enumerate(pairs):
                if has(flow):
                    source = topology.source_of(flow, node) - first
                    stage = next(x for x in topology.stages if source + first in x.sources)
                    tilts["far"][:, source] = horizons * [1, stage.looks_ahead]
                    tilts[field][:, source] = levels[:, i, :, column] * (
                        tilts["far"][:, source] > 0
                    )
                    components.full_levels[:, source] = flow.sizes.level(self.prices[entries.price])
            if self.has_arrivals(flow) and topology.sources[topology.source_of(flow)].is_bursty:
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


def _horizon_prior(backlogs: Array) -> Array:
    """Return a prior over the horizons, by how near each gets to the most backlog."""
    best = backlogs.max(axis=-1, keepdims=True)
    near = np.maximum(backlogs / np.where(best > 0, best, np.inf), 0)
    return np.asarray(near * near * near + _FLOOR)


def _table(prior: Array | float, most: int = _MOST_ENTRIES, **given: Array | int) -> _Entries:
    """Return at most so many entries, from fields that broadcast. The others are as for no tilt
    and no jump."""
    defaults = dict.fromkeys(_Entries._fields[1:], 0) | {"flow": -1, "side": BEHIND}
    fields = {name: np.asarray(given.get(name, value)) for name, value in defaults.items()}
    shape = np.broadcast(prior, *fields.values()).shape or (1,)
    priors = (prior + np.zeros(shape)).ravel()
    chosen = np.flatnonzero(priors)
    chosen, kept = systematic(priors, most, 0.5) if len(chosen) > most else (chosen, priors[chosen])
    places, table = np.unravel_index(chosen, shape), np.empty((len(fields), len(chosen)), int)
    for row, field in zip(table, fields.values(), strict=True):
        axes = zip(places[len(shape) - field.ndim :], field.shape, strict=True)
        row[:] = field[tuple(place if length > 1 else 0 for place, length in axes)]
    return _Entries(kept, **dict(zip(fields, table, strict=True)))


def _joined(parts: Sequence[_Entries]) -> _Entries:
    return _Entries(*map(np.concatenate, zip(*parts, strict=True)))

"""Each component's likelihood ratio, as terms that are linear in a stage's sums.

`_kernel/probe/statistics.pxd` has the layout of the sums, and `sources.pxd` beside it the laws.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from slaq.estimation.tilted.law.components import AHEAD, BEHIND, Components, is_resizing
from slaq.estimation.tilted.law.sources import ZETAS, Gaps, Mates, Phases
from slaq.estimation.tilted.law.topology import Source, Topology
from slaq.model.distributions import Array

_PACKETS, _ARRIVALS = 0, 1  # columns
_MOST_ODDS = 0.9  # that a jump resizes a packet; at 1 the others would have a ratio of 0
_TERM = np.dtype([("component", "i4"), ("column", "i4"), ("coefficient", "f8")])
_JUMP = np.dtype(
    [
        *(
            (x, "i4")
            for x in ("source", "side", "stratum", "copies", "near", "far", "read", "large")
        ),
        *((x, "f8") for x in ("start", "end", "chance", "second", "third", "expected")),
        *((x, "f8") for x in ("odds", "gain", "log_kept", "log_gain")),
    ]
)


class Block(NamedTuple):
    start: int
    points: int
    width: int
    sizes: int
    strata: int
    reads: int
    read_strata: int


@dataclass(frozen=True)
class Layout:
    """Where the sums of each source lie among those of its stage."""

    topology: Topology
    points: tuple[Array, Array]  # by side: the points of the lattice that have a row
    blocks: list[tuple[Block, Block]]  # by source and side
    widths: list[int]  # by stage

    def place(self, side: int, points: Array) -> Array:
        return np.searchsorted(self.points[side], points)

    def holds(self, components: Components) -> Array:
        """Return, by component, whether there are sums for its ratio."""
        sources, tilts, jumps = components.sources, components.tilts, components.jumps
        held = np.ones(len(components), bool)
        for side, points in enumerate(self.points if sources else ()):
            lasts = points[[self.blocks[index][side].points - 1 for index in sources]]
            far = tilts["far"][:, :, side]
            held &= ((far <= lasts) & (np.isin(far, points) | (side == BEHIND))).all(axis=1)
            last = lasts[np.maximum(jumps["source"] - sources.start, 0)]
            fits = np.isin(jumps["far"], points) & (jumps["far"] <= last)
            held &= fits | (jumps["source"] < 0) | (jumps["side"] != side)
        for index, is_added in components.jumping:
            block = self.blocks[index][BEHIND]
            if block.sizes and not (block.strata if is_added else block.read_strata):
                held &= (jumps["source"] != index) | ((jumps["copies"] > 0) != is_added)
        return held

    def rows_behind(self, step: int) -> tuple[int, int]:
        """Return how many rows a stage's sources have by arrival, and by reading."""
        blocks = [self.blocks[index][BEHIND] for index in self.topology.stages[step].sources]
        rows = max((block.points for block in blocks), default=0)
        return rows, rows * any(block.reads for block in blocks)

    def row(self, source: int, side: int, points: Array) -> Array:
        block = self.blocks[source][side]
        return np.asarray(block.start + block.width * self.place(side, points))


class Terms(NamedTuple):
    """By component: its log ratio is the constant, plus the coefficients times those columns."""

    constants: Array
    columns: Array
    coefficients: Array


class RatiosSpec(NamedTuple):
    constants: Array
    terms: Array
    jumps: Array


def lay_out(
    topology: Topology, points: tuple[Array, Array], reaches: Array, jumping: set[tuple[int, bool]]
) -> Layout:
    """Return a layout with rows up to each stage's reach, and strata for the `jumping` sources."""
    blocks, widths = [], []
    for stage, reach in zip(topology.stages, reaches, strict=True):
        start = 1
        for index in stage.sources:
            source, pair = topology.sources[index], []
            process, sizes = source.process, source.flow.sizes
            phases = len(process.rates) if isinstance(process, Phases) else 0
            is_sized = not sizes.is_constant
            count = (1 + len(sizes.strata.chances)) * is_sized
            for side in (BEHIND, AHEAD):
                is_resized = side == BEHIND and (index, False) in jumping
                is_timed = is_resized or (side == BEHIND and topology.by_reading[index])
                first = _ARRIVALS + (3 if source.kind == "renewal" else source.kind == "periodic")
                first += 2 * phases * (phases > 1 or side == AHEAD)
                counts = [2 * is_sized, count * ((index, True) in jumping)]
                counts += [2 * is_timed, count * is_resized]
                *columns, width = accumulate(map(int, counts), initial=first)
                rows = int(np.searchsorted(points[side], reach[side], side="right"))
                pairs = zip(columns, counts, strict=True)
                pair.append(Block(start, rows, width, *(x * bool(used) for x, used in pairs)))
                start += (rows + 1) * width
            blocks.append((pair[0], pair[1]))
        widths.append(start)
    return Layout(topology, points, blocks, widths)


def size_terms(layout: Layout, index: int, tilts: Array) -> Terms:
    """Return the terms of a source's sizes, under tilts by component and side."""
    sizes, pairs, tilts = layout.topology.sources[index].flow.sizes, [], tilts.copy()
    tilts["near"] = tilts["sized"]
    for side in (BEHIND, AHEAD):
        levels, block = tilts["size"][:, side], layout.blocks[index][side]
        column = (
            block.reads if side == BEHIND and layout.topology.by_reading[index] else block.sizes
        )
        if column and levels.any():
            pairs += _between(layout, index, side, tilts, column, -sizes.log_mgfs[levels])
            pairs += _between(layout, index, side, tilts, column + 1, sizes.thetas[levels])
    return _terms(np.zeros(len(tilts)), pairs)


def arrival_terms(layout: Layout, index: int, tilts: Array) -> tuple[Terms, Array]:
    """Return the terms of a source's arrivals, and the shapes that the core draws them by."""
    source = layout.topology.sources[index]
    if isinstance(source.process, Phases):
        return _modulated(layout, index, source, source.process, tilts)
    if isinstance(source.process, Gaps):
        return _renewal(layout, index, source, source.process, tilts)
    if isinstance(source.process, Mates):
        levels, from_probe = (tilts["rate"] * (tilts["far"] > 0))[:, BEHIND], tilts.copy()
        from_probe["near"] = 0
        pairs = _between(layout, index, BEHIND, from_probe, _PACKETS, ZETAS[levels])
        return _terms(-source.process.log_means[levels], pairs), ZETAS[levels]
    return _terms(np.zeros(len(tilts)), []), np.empty(0)


def _between(
    layout: Layout, index: int, side: int, tilts: Array, column: int, factor: Array
) -> list[tuple[Array, Array]]:
    """Return the terms of a factor times what a sum gains while a tilt lasts."""
    near, far = (tilts[end][:, side] * (factor != 0) for end in ("near", "far"))
    pairs = [(layout.row(index, side, far) + column, factor)]
    if near.any():
        pairs.append((layout.row(index, side, near) + column, -factor * (near > 0)))
    return pairs


def _terms(constants: Array, pairs: Sequence[tuple[Array, Array]]) -> Terms:
    columns = np.array([pair[0] for pair in pairs], np.int32).reshape(len(pairs), len(constants))
    coefficients = np.array([pair[1] for pair in pairs]).reshape(len(pairs), len(constants))
    return Terms(constants, columns.T, coefficients.T)


def _modulated(
    layout: Layout, index: int, source: Source, process: Phases, tilts: Array
) -> tuple[Terms, Array]:
    """The chain's changes are tilted by the packets that each phase leads to over half the time,
    and its phase at the probe by those over all of it (a Doob transform)."""
    lattice, phases, count = layout.topology.lattice, len(process.rates), len(tilts)
    start_logs, factors = np.zeros((count, phases)), np.ones((2, count, phases))
    first_row = np.full(count, layout.blocks[index][BEHIND].start + _ARRIVALS)
    pairs, at_probe, constants = [], np.zeros((count, phases)), np.zeros(count)
    for side, moves in ((BEHIND, process.backward), (AHEAD, process.forward)):
        tilt = tilts[:, side]
        levels, bursts = (tilt[x] * (tilt["far"] > tilt["near"]) for x in ("rate", "burst"))
        if not (levels.any() or bursts.any()):
            continue
        excess = np.outer(np.expm1(process.zetas[levels]), process.rates)
        length, is_near = lattice[tilt["far"]] - lattice[tilt["near"]], tilt["near"] == 0
        pairs += _between(layout, index, side, tilts, _PACKETS, ZETAS[levels])
        if phases == 1 and side == BEHIND:
            constants -= excess[:, 0] * length
            continue
        if phases > 1:
            logs = process.log_growth(side, bursts, np.array([length, length / 2]))
            whole, half = ((logs - logs.max(axis=0)) * (bursts > 0)).transpose(1, 2, 0)
            start_logs += whole * is_near[:, None]
            at_probe -= half * is_near[:, None]
            factors[side] = np.exp(half)
            leaving = factors[side] @ moves.T / factors[side] - moves.sum(axis=1)
            excess += leaving * (bursts > 0)[:, None]
            for phase in range(phases):
                pairs += _between(layout, index, side, tilts, _ARRIVALS + phase, half[:, phase])
        for phase in range(phases):
            column = _ARRIVALS + phases + phase
            pairs += _between(layout, index, side, tilts, column, -excess[:, phase])
    true = process.shares * (process.rates / process.rate if source.flow.is_own else 1)
    chances = true * np.exp(start_logs)
    total = chances.sum(axis=1)
    if phases > 1:
        pairs += [(first_row + i, (start_logs + at_probe)[:, i]) for i in range(phases)]
    shapes = np.hstack([chances / total[:, None], *factors])
    return _terms(constants - source.flow.copies * np.log(total), pairs), shapes


def _renewal(
    layout: Layout, index: int, source: Source, process: Gaps, tilts: Array
) -> tuple[Terms, Array]:
    """The first arrival on each side is tilted, and then the gaps. Both helpers return the log of
    a copy's mean weight, and its shapes."""
    levels, times = tilts["rate"] * (tilts["far"] > 0), layout.topology.lattice[tilts["far"]]
    zetas, pairs = process.zetas[levels] * (not source.flow.is_own), []
    log_totals, shapes = (_by_time if process.by_time else _by_phase)(process, times, zetas)
    from_probe, gaps = tilts.copy(), gap_levels(layout.topology, process, tilts)
    from_probe["near"] = 0
    for side in (BEHIND, AHEAD):
        if levels[:, side].any():
            pairs += _between(layout, index, side, from_probe, _ARRIVALS, zetas[:, side])
        if gaps[:, side].any() and process.kind == "renewal":
            factors = process.log_transforms[gaps[:, side]], process.discounts[gaps[:, side]]
            for column, factor in enumerate(factors, _ARRIVALS + 1):
                pairs += _between(layout, index, side, tilts, column, -factor)
    return _terms(-source.flow.copies * log_totals, pairs), shapes


def gap_levels(topology: Topology, process: Gaps, tilts: Array) -> Array:
    is_tilted = (tilts["far"] > 0) & process.tilts_gaps(topology.lattice[tilts["far"]])
    return np.asarray(tilts["rate"] * is_tilted)


def _by_phase(process: Gaps, times: Array, zetas: Array) -> tuple[Array, Array]:
    """The phase is the part of the gap that lies behind the probe. Its density has three steps,
    by whether a packet comes within the tilt behind, and within that ahead."""
    whole, rest = process.lattice(times)
    behind, ahead = rest[:, BEHIND], 1 - rest[:, AHEAD]
    cuts = np.sort([0 * behind, behind, ahead, 0 * behind + 1], axis=0).T
    both = zetas.sum(axis=1) * (ahead < behind)
    masses = np.diff(cuts) * np.exp([zetas[:, BEHIND], both, zetas[:, AHEAD]]).T
    total = masses.sum(axis=1)
    return (zetas * whole).sum(axis=1) + np.log(total), np.hstack([cuts, masses / total[:, None]])


def _by_time(process: Gaps, times: Array, zetas: Array) -> tuple[Array, Array]:
    """A copy weighs (1 + a A)(1 + b B), where A and B say whether it has a packet on each side."""
    a, b = np.expm1(zetas).T
    extra = (np.array([a, b, a * b]) * process.within_each(*times.T)).T
    masses = np.column_stack([np.ones(len(extra)), extra])
    return np.log1p(extra.sum(axis=1)), masses / masses.sum(axis=1, keepdims=True)


def describe_ratios(
    layout: Layout, step: int, components: Components
) -> tuple[RatiosSpec, list[Array]]:
    """Return the ratios at one stage, and each of its sources' shapes."""
    parts, shapes = [_terms(np.zeros(len(components)), [])], []
    for index, tilts in tilts_at(layout.topology, step, components):
        terms, shape = arrival_terms(layout, index, tilts)
        parts += [terms, size_terms(layout, index, tilts)]
        shapes.append(shape)
    columns = np.vstack([part.columns.T for part in parts])
    coefficients = np.vstack([part.coefficients.T for part in parts])
    used = np.nonzero(coefficients)
    table = np.zeros(len(used[0]) + 1, _TERM)  # never empty
    table["component"][:-1], table["column"][:-1] = used[1], columns[used]
    table["coefficient"][:-1] = coefficients[used]
    constants = np.sum([part.constants for part in parts], axis=0)
    return RatiosSpec(constants, table, _jumps(layout, step, components.jumps)), shapes


def tilts_at(topology: Topology, step: int, components: Components) -> Iterator[tuple[int, Array]]:
    """Yield each source of a stage, with its tilts by component and side."""
    for index in topology.stages[step].sources:
        yield index, components.tilts[:, index - components.sources.start]


def _jumps(layout: Layout, step: int, jumps: Array) -> Array:
    topology, described = layout.topology, np.zeros(len(jumps), _JUMP)
    described["source"] = -1
    for code in np.unique(2 * jumps["source"].astype(int) + jumps["side"]).tolist():
        index, side = divmod(code, 2)
        if index not in topology.stages[step].sources:
            continue
        chosen = (jumps["source"] == index) & (jumps["side"] == side)
        flow, block, own = topology.sources[index].flow, layout.blocks[index][side], jumps[chosen]
        start, end = topology.lattice[own["near"]], topology.lattice[own["far"]]
        expected, resizes = flow.rate * (end - start), is_resizing(own)
        if flow.process and flow.process.batch > 1:  # a window that holds any holds a batch
            expected = np.maximum(expected, flow.process.batch - 1)
        # A constant size has no columns, and all its packets count.
        read = np.where(resizes, block.read_strata, block.strata)
        chances = np.append(flow.sizes.strata.chances, [0, 0])
        second, third = (chances[own["stratum"] + i] for i in (1, 2))
        chance = chances[own["stratum"]] + second + third
        odds = np.minimum(0.5 ** own["copies"] / (expected + 0.5), _MOST_ODDS) * resizes
        gain = odds / (1 - odds) / chance
        values = {
            **{name: own[name] for name in ("source", "side", "stratum")},
            **{name: layout.row(index, side, own[name]) for name in ("near", "far")},
            "copies": own["copies"] * ~resizes,
            "read": read,
            "large": (read + 1 + own["stratum"]) * (block.sizes > 0),
            "start": start,
            "end": end,
            "chance": chance,
            "second": second,
            "third": third,
            "expected": expected,
            "odds": odds,
            "gain": gain,
            "log_kept": np.log1p(-odds),
            "log_gain": np.log1p(gain),
        }
        for name, value in values.items():
            described[name][chosen] = value
    return described

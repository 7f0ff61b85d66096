"""A sampling law, and the form in which the core takes it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from slaq import _probe
from slaq.estimation.tilted.law.components import (
    AHEAD,
    BEHIND,
    ENDS,
    TILT,
    Components,
    is_active,
    joined,
)
from slaq.estimation.tilted.law.ratios import (
    Block,
    Layout,
    RatiosSpec,
    describe_ratios,
    gap_levels,
    lay_out,
    tilts_at,
)
from slaq.estimation.tilted.law.sources import Clocked, Gaps, Phases
from slaq.estimation.tilted.law.topology import Topology
from slaq.estimation.tilted.law.windows import carried, jitter
from slaq.model.distributions import Array, Sampler
from slaq.simulation.offsets import SIMULTANEOUS, Beat, SharedClock
from slaq.simulation.port import CAUSES
from slaq.simulation.runner import Stop, slow_to_start
from slaq.simulation.settling import backlog_time
from slaq.simulation.system import MOST_WAITING, ModelSpec, System, TallySpec, TrafficSpec

CARRIED = 12  # sums of the packets that a particle carries, as in `_kernel/probe/filter.pxd`

# What a pilot keeps of a particle at a stage: `Record` in that file.
_SCALARS = ("parent", "ratio", "local", "gain", "stay", "value", "weight")
RECORD = np.dtype(
    [*((name, "f8") for name in _SCALARS), ("fills", "f8", len(CAUSES)), ("carried", "f8", CARRIED)]
)

_LEG = np.dtype(
    [*((x, "i4") for x in ("node", "cls", "next", "source", "group", "rank")), ("lag", "f8")],
    align=True,
)
_TILT = np.dtype(
    [
        *((x, "i4") for x in ("near", "far", "sized", "sizes", "gaps", "read_sizes")),
        ("growth", "f8"),
    ]
)
# A carried packet bears on the probe if it leads by a little over one service time at least, and at
# most by a few times that in which a backlog builds up, and so many services.
_LEAST_LEAD, _LEAD_BACKLOGS, _BACKLOG_MULTIPLE, _LEAD_SERVICES = 1.1, 3, 4, 30
# A saturated source starts with so many packets, which its arrivals then seldom let run out. If the
# link idled, a periodic stream could restart it, and set the rhythm of constant sizes for good.
_BACKLOG = 8


class Importance(NamedTuple):
    """By stage but the last: the log of the importance function, at equal steps of the delay so
    far, and the slopes by which the packets that a particle carries add to that delay."""

    logs: list[Array]
    slopes: Array
    step: float
    # By stage: the local components' shares in each of some equal ranges of that delay.
    shares: list[Array] | None = None
    range_width: float = 1.0
    populations: Array | None = None  # by stage, as parts of the largest


@dataclass(frozen=True)
class Law:
    """A mixture of the spanning components and, with what share they leave, of each stage's
    local ones in turn. The first local one is the true law."""

    spanning: Components  # those that go on the furthest come first
    local: list[Components]
    reaches: Array  # by stage and side: the furthest point of the lattice that may be tilted
    extents: Array  # by stage and side: how far the sources are drawn
    counted_times: Array  # by stage: over which the drops are counted, if they are
    importance: Importance | None = None  # without one there is no resampling
    floor: float = -np.inf  # few of the probes that end below it are weighed, to save time

    @property
    def populations(self) -> Array:
        """By stage, the part of the largest number of particles that it takes."""
        parts = self.importance.populations if self.importance else None
        return np.ones(len(self.local)) if parts is None else parts

    @property
    def jumping(self) -> set[tuple[int, bool]]:
        return set.union(*(part.jumping for part in (self.spanning, *self.local)))


class PhasesSpec(NamedTuple):
    rates: Array
    backward: Array
    forward: Array


class GapsSpec(NamedTuple):
    period: float
    cut: float = np.inf
    spans: Array | None = None
    span_chances: Array | None = None
    mean: float = np.nan


class ClockedSpec(NamedTuple):
    beat: Beat
    batch_time: float


class SourceSpec(NamedTuple):
    kind: str
    leg: int
    copies: int
    batch: int
    backlog: int
    is_own: bool
    is_censored: bool
    blocks: tuple[Block, Block]
    tilts: Array
    shapes: Array
    sizes: list[Sampler]
    cut: float
    strata: Array
    process: PhasesSpec | GapsSpec | ClockedSpec | None
    gaps: list[Sampler]


class NodeSpec(NamedTuple):
    model: ModelSpec
    sources: tuple[int, int]
    probe: int
    target: int
    is_lazy: bool


class StageSpec(NamedTuple):
    nodes: tuple[int, int]
    extents: tuple[float, float]
    jitter: float
    ends_early: bool
    ends_at_once: bool
    counted_time: float
    drop_share: float
    width: int
    rows: tuple[int, int]
    pace_ahead: float
    ratios: RatiosSpec
    going_on: int
    population: float
    shares: Array
    range_width: float
    leads: Array
    slopes: Array
    importance: Array
    importance_step: float


class FilterSpec(NamedTuple):
    """See `_kernel/probe/filter.pxd`."""

    nodes: list[NodeSpec]
    stages: list[StageSpec]
    sources: list[SourceSpec]
    legs: Array
    points: list[Array]
    odds: Array
    floor: float
    tolerance: float
    clock: SharedClock | None
    steps: int
    propagation: float
    population: int
    recorded: int  # the particles of a pilot's section; else 0
    record: Array = np.zeros(0, RECORD)  # for the core to check against its own


@slow_to_start
def run_filter(
    stop: Stop, seeds: Array, budgets: Array, grid: TallySpec, spec: FilterSpec
) -> Array:
    """Run sections of the general sampler's particle filter, and return a row for each."""
    return _probe.run(stop, seeds, budgets, grid, spec)


def used_points(law: Law) -> tuple[Array, Array]:
    """Return, by side, the points of the lattice at which a tilt or a jump begins or ends."""
    points = []
    for side in (BEHIND, AHEAD):
        ends = [np.zeros(1, np.int16)]
        for part in (law.spanning, *law.local):
            tilts, jumps = part.tilts[:, :, side], part.jumps
            ends += [tilts[end][is_active(tilts)] for end in ENDS]
            ends += [jumps[end][jumps["side"] == side] for end in ("near", "far")]
        points.append(np.unique(np.concatenate(ends)))
    return points[0], points[1]


def least_layout(topology: Topology, law: Law) -> Layout:
    """Return a layout with just the sums that a law's own ratios take."""
    return lay_out(topology, used_points(law), law.reaches, law.jumping)


def components_at(topology: Topology, law: Law, step: int) -> Components:
    """Return all that can be drawn at a stage, for its sources alone."""
    sources, spanning = topology.stages[step].sources, law.spanning[law.spanning.stages >= step]
    window = slice(sources.start, sources.stop)
    cut = (spanning.tilts[:, window], spanning.jumps, spanning.shares, spanning.stages)
    own = Components(sources, *cut, spanning.families, spanning.full_levels[:, window])
    return joined([own, law.local[step]])


def describe_law(layout: Layout, law: Law, population: int, is_pilot: bool = False) -> FilterSpec:
    topology, stages, sources = layout.topology, [], []
    route, last = topology.question.route, len(topology.stages) - 1
    paces = [1 / topology.systems[node].node.speed for node in topology.route_nodes]
    # A size that is kept tells the later service times in advance.
    is_known = topology.question.metric == "sojourn" and not topology.redraws
    shares = [part.with_total(1).shares[None] for part in law.local]
    shares = (law.importance and law.importance.shares) or shares
    odds = np.append(law.spanning.shares, 1 - law.spanning.shares.sum())
    if last == 0:  # nothing goes on, and local components are quicker to choose among
        shares, odds = [odds[None]], np.ones(1)
    parts = np.ones(last + 1) if is_pilot else law.populations
    for step, stage in enumerate(topology.stages):
        components = components_at(topology, law, step)
        ratios, shapes = describe_ratios(layout, step, components)
        for (index, tilts), shape in zip(tilts_at(topology, step, components), shapes, strict=True):
            sources.append(_source(layout, index, tilts, shape))
        importance, counted = law.importance if step < last else None, law.counted_times[step]
        stages.append(
            StageSpec(
                nodes=(stage.nodes.start, stage.nodes.stop),
                extents=tuple(law.extents[step]),
                jitter=jitter(topology, stage),
                ends_early=stage.ends_early,
                ends_at_once=topology.is_loss and step == last and not stage.looks_ahead,
                counted_time=counted,
                drop_share=counted and 1 / (counted * topology.target_flow.rate),
                width=layout.widths[step],
                rows=layout.rows_behind(step),
                pace_ahead=sum(paces[step + 1 :]) * is_known,
                ratios=ratios,
                going_on=int(np.count_nonzero(law.spanning.stages > step)),
                population=parts[step],
                shares=shares[step],
                range_width=law.importance.range_width if law.importance else 1.0,
                leads=_leads(topology, step + 1) if importance else np.empty(0),
                slopes=importance.slopes[step] if importance else np.empty(0),
                importance=importance.logs[step] if importance else np.empty(0),
                importance_step=importance.step if importance else 1.0,
            )
        )
    shortest = min(x.mean / system.node.speed for system in topology.systems for x in system.sizes)
    clock = topology.systems[0].clock
    has_ties = bool(route or clock) or any(source.batch > 1 for source in sources)
    return FilterSpec(
        nodes=[_node(topology, node) for node in range(len(topology.systems))],
        stages=stages,
        sources=sources,
        legs=_legs(topology),
        points=[np.append(topology.lattice[points], np.inf) for points in layout.points],
        odds=odds,
        floor=law.floor,
        tolerance=clock.tolerance if clock else SIMULTANEOUS * shortest * has_ties,
        clock=clock,
        steps=len(route.path) if route else 0,
        propagation=topology.question.offset,
        population=population,
        recorded=population * is_pilot,
    )


def _leads(topology: Topology, step: int) -> Array:
    """Return times from a short packet's to that in which a long backlog builds up at a stage."""
    node = topology.route_nodes[step]
    system = topology.systems[node]
    least = _LEAST_LEAD * system.service_time(system.target or 0)
    least = max(least, _LEAST_LEAD * min(map(system.service_time, range(len(system.sizes)))))
    most = _LEAD_BACKLOGS * backlog_time(carried(topology, node), _BACKLOG_MULTIPLE)
    most += _LEAD_SERVICES * least
    return np.geomspace(least, most, CARRIED // 2)


def _source(layout: Layout, index: int, tilts: Array, shapes: Array) -> SourceSpec:
    assert tilts.dtype == TILT
    source, described = layout.topology.sources[index], np.zeros(tilts.shape, _TILT)
    flow, process, active = source.flow, source.process, is_active(tilts)
    for side in (BEHIND, AHEAD):
        for end in ENDS:
            described[end][:, side] = layout.place(side, (tilts[end] * active)[:, side])
    # In the order of unsigned numbers, so that the true law is the first.
    levels = (tilts["size"] * (not flow.sizes.is_constant)).astype(np.uint16)
    size_levels = np.union1d(np.uint16(0), levels)
    described["sizes"] = np.searchsorted(size_levels, levels)
    if layout.topology.by_reading[index]:
        behind = described[:, BEHIND]
        behind["read_sizes"], behind["sizes"] = behind["sizes"].copy(), 0
    arrivals: PhasesSpec | GapsSpec | ClockedSpec | None = None
    gaps = []
    if isinstance(process, Phases):
        arrivals = PhasesSpec(process.rates, process.backward, process.forward)
        described["growth"] = np.exp(process.zetas[tilts["rate"]])
    elif isinstance(process, Clocked):
        system, cls = layout.topology.systems[source.node], flow.visits[0].cls
        assert system.clock is not None
        beat = system.clock.beat(system.node.classes[cls])
        arrivals = ClockedSpec(beat, process.batch * system.service_time(cls))
    elif isinstance(process, Gaps) and process.kind == "periodic":
        arrivals = GapsSpec(process.period)
    elif isinstance(process, Gaps):
        spans = process.spans, process.span_chances
        arrivals = GapsSpec(process.period, process.cut, *spans, process.law.mean)
        levels = gap_levels(layout.topology, process, tilts)
        used = np.union1d(0, levels)
        described["gaps"] = np.searchsorted(used, levels)
        gaps = [process.law.sampler(-float(psi)) for psi in process.discounts[used]]
    return SourceSpec(
        kind=source.kind,
        leg=source.leg,
        copies=flow.copies,
        batch=process.batch if process else 1,
        backlog=_BACKLOG * flow.is_saturated,
        is_own=flow.is_own,
        is_censored=layout.topology.is_censored(source),
        blocks=layout.blocks[index],
        tilts=described,
        shapes=np.ascontiguousarray(shapes),
        sizes=[flow.sizes.sampler(level) for level in size_levels.astype(np.int16).tolist()],
        cut=flow.sizes.law.cut,
        strata=np.append(flow.sizes.strata.bounds, [np.inf, np.inf]),
        process=arrivals,
        gaps=gaps,
    )


def _node(topology: Topology, node: int) -> NodeSpec:
    system, probe = topology.systems[node], topology.flows[0]
    sources = topology.sources_at(range(node, node + 1))
    legs = [step for step, visit in enumerate(probe.visits) if visit.node == node]
    return NodeSpec(
        model=ModelSpec(system.port, TrafficSpec([], [], []), MOST_WAITING, np.inf),
        sources=(sources.start, sources.stop),
        probe=legs[0] if legs and not topology.counts_drops else -1,
        target=topology.target_flow.visits[legs[0]].cls if legs else -1,
        is_lazy=topology.is_lazy(node),
    )


def _legs(topology: Topology) -> Array:
    drawn_by = {source.leg: index for index, source in enumerate(topology.sources)}
    route, legs = topology.question.route, []
    for flow, first in zip(topology.flows, topology.first_legs, strict=True):
        for leg, (node, cls, lag) in enumerate(flow.visits, first):
            system, after = (
                topology.systems[node],
                leg + 1 if leg + 1 < first + len(flow.visits) else -1,
            )
            rank = cls  # those that enter here go first, and then the others by their link
            if route and leg > first:
                rank = len(system.sizes) + route.places[flow.visits[leg - first - 1].node]
            legs.append((node, cls, after, drawn_by.get(leg, -1), _group(system, cls), rank, lag))
    return np.array(legs, _LEG)


def _group(system: System, cls: int) -> int:
    """See `Leg` in `_kernel/probe/replay.pxd`."""
    if system.target is None or system.tiers[cls] > system.tiers[system.target]:
        return -1
    is_beside = system.tiers[cls] == system.tiers[system.target]
    return int(is_beside and system.queues[cls] != system.queues[system.target])

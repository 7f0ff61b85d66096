"""Components that are derived from others, so that a mixture covers what lies around its best."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from slaq.estimation.tilted.law.components import (
    AHEAD,
    BEHIND,
    ENDS,
    LEVELS,
    Components,
    is_active,
    is_resizing,
)
from slaq.estimation.tilted.law.sources import ZETAS
from slaq.estimation.tilted.law.topology import Source, Topology
from slaq.model.distributions import Array

_SCALES = (0.7, 0.7, 1.4, 1.4, 2.8)  # of the steps: what a fit has not seen may lie far off
_MOST_DOUBLINGS = 6  # of the packets that a jump resizes
# The spreads of the random steps, in points or levels. They are small, so that a variation still
# overlaps with what it came from.
_HORIZON_STEP, _AHEAD_STEP, _SIZED_STEP = 1, 0.5, 1.5
_LEVEL_STEP, _OWN_LEVEL_STEP = 0.6, 1.5  # of all sources alike, and of one by itself
_JUMP_STEP, _COPIES_STEP = 0.7, 0.6  # of a jump's window and stratum, and of its strength
# The chances, at most, of a source to move its horizon by itself, and its level.
_OWN_HORIZON, _OWN_LEVEL = 0.25, 0.3
_NEW_WIDTH, _WIDTHS = 0.3, (1, 2, 4, 8)  # the chance of a jump's window to take one of these
# The chance that a backlog is put before a lower tier's long packet, the range of its zeta, and the
# most points that it lasts.
_BACKLOG, _BACKLOG_ZETAS, _BACKLOG_POINTS = 0.5, (0.2, 0.7), 4


def _drawn(components: Components, count: int, rng: np.random.Generator) -> Components:
    """Return so many components with equal shares, each as often as its share says."""
    strides = (rng.permutation(count) + 0.5) / count
    chosen = np.searchsorted(np.cumsum(components.with_total(1).shares)[:-1], strides)
    return replace(components[chosen], shares=np.full(count, 1 / count))


def perturbed(
    topology: Topology, components: Components, count: int, rng: np.random.Generator
) -> Components:
    """Return components whose horizons, levels and jumps are a few steps from these."""
    if not (len(components) and count and components.sources):
        return components[:0]
    drawn = _drawn(components, count, rng)
    tilts, jumps = drawn.tilts, drawn.jumps
    sources = [topology.sources[index] for index in components.sources]

    scales = rng.choice(_SCALES, count)

    def steps(spread: float, *shape: int) -> Array:
        drawn = spread * scales * rng.laplace(size=(*shape[::-1], count))
        return np.asarray(np.rint(drawn).T, np.int16)

    shifts = np.column_stack([steps(_HORIZON_STEP), 2 * steps(_AHEAD_STEP)])
    before = tilts[:, :, BEHIND].copy()
    for end in ENDS:
        tilts[end] = np.maximum(tilts[end] + shifts[:, None], 0) * (tilts[end] > 0)
    # One source in a few also moves by itself.
    alone = rng.random((count, len(sources))) < min(_OWN_HORIZON, 1 / len(sources))
    behind, is_free = tilts[:, :, BEHIND], np.array([x.kind != "probe" for x in sources])
    own_steps = steps(_HORIZON_STEP, len(sources)) * (alone & is_free)
    behind["far"] = np.maximum(behind["far"] + own_steps, 0) * (behind["far"] > 0)
    behind["sized"] = np.maximum(
        behind["sized"] + steps(_SIZED_STEP, len(sources)) * (behind["sized"] > 0), 0
    )
    behind["near"] = np.minimum(behind["near"], behind["far"])
    behind["sized"] = np.clip(behind["sized"], behind["near"], behind["far"])
    # Mostly all alike, and a longer horizon needs a milder tilt.
    is_apart = rng.random((count, len(sources), 1)) < min(_OWN_LEVEL, 1 / max(len(sources), 1))
    alike = steps(_LEVEL_STEP) - shifts[:, BEHIND] // 2
    levels = alike[:, None, None] + steps(_OWN_LEVEL_STEP, len(sources), 2) * is_apart
    for field in LEVELS:
        least, most = np.array([x.levels[field] for x in sources]).T[:, :, None]
        moved = np.maximum(abs(tilts[field]) + levels, 0) * np.sign(tilts[field])
        tilts[field] = np.clip(moved, least, most) * (tilts["far"] > tilts["near"])
    if topology.is_loss and any(map(topology.limits_packets, topology.route_nodes)):
        _keep_counts(topology, before[::2], behind[::2], sources)

    rows = np.flatnonzero(jumps["source"] >= 0)
    own, places = jumps[rows], jumps["source"][rows] - components.sources.start
    shift = shifts[rows, own["side"]] + steps(_JUMP_STEP)[rows] * (own["side"] == BEHIND)
    widths = own["far"] - own["near"]
    is_redrawn = (own["near"] > 0) & (rng.random(len(rows)) < _NEW_WIDTH)
    widths = np.where(
        is_redrawn, rng.choice(_WIDTHS, len(rows)), widths + shift * (own["near"] == 0)
    )
    tilt = tilts[rows, places, own["side"]]  # the window must lie beyond it
    own["near"] = np.maximum(
        (own["near"] + shift) * (own["near"] > 0),
        tilt["far"] * is_active(tilt) * (own["copies"] > 0),
    )
    own["far"] = own["near"] + np.maximum(widths, 1 + own["side"])
    for row, (place, step) in enumerate(
        zip(places.tolist(), steps(_JUMP_STEP)[rows].tolist(), strict=True)
    ):
        chances, stratum = sources[place].flow.sizes.strata.chances, own["stratum"][row] + step
        if 0 <= stratum < len(chances) and chances[stratum] > 0:
            own["stratum"][row] = stratum
    stronger = np.clip(own["copies"] + steps(_COPIES_STEP)[rows], -_MOST_DOUBLINGS, 0)
    own["copies"] = np.where(own["copies"] > 0, own["copies"], stronger)
    jumps[rows] = own
    _add_backlogs(topology, drawn, rng)
    for end in ENDS:
        tilts[end] = np.minimum(tilts[end], len(topology.lattice) - 1)
    return drawn[(jumps["side"] != AHEAD) | (jumps["near"] == 0)]


def _keep_counts(topology: Topology, old: Array, new: Array, sources: list[Source]) -> None:
    """Let new tilts bring as many packets as the old, for that many fill a buffer in any time."""
    times = [topology.lattice.take(np.maximum(x["far"], 1), mode="clip") for x in (old, new)]
    batches = [x.process.batch if x.process else 1 for x in sources]
    zetas = ZETAS[old["rate"]] + np.log(times[0] / times[1]) / batches
    levels = np.minimum(np.searchsorted(ZETAS, zetas), [x.levels["rate"][1] for x in sources])
    is_kept = (old["rate"] > 0) & (new["rate"] > 0) & (zetas > 0) & (times[0] != times[1])
    new["rate"] = np.where(is_kept, levels, new["rate"])


def _add_backlogs(topology: Topology, components: Components, rng: np.random.Generator) -> None:
    """Let some of the long packets of a lower tier follow a backlog of that tier."""
    jumps, behind = components.jumps, components.tilts[:, :, BEHIND]
    rows = np.flatnonzero(is_resizing(jumps) & topology.by_reading[jumps["source"]])
    for row in rows.tolist():
        index, end = jumps["source"][row], jumps["far"][row]
        tilt, most = behind[row, index - components.sources.start], topology.sources[index].levels
        if not tilt["size"] and rng.random() < _BACKLOG:
            level = np.searchsorted(ZETAS, rng.uniform(*_BACKLOG_ZETAS))
            tilt["far"] = end + rng.integers(1, _BACKLOG_POINTS + 1)
            tilt["rate"] = tilt["rate"] or min(level, most["rate"][1])
            tilt["size"] = min(level, most["size"][1])
        if tilt["size"]:
            tilt["sized"] = min(end, tilt["far"])


def crossed(
    components: Components, others: Components, count: int, rng: np.random.Generator
) -> Components:
    """Return components of the first kind, each with the tilts that one of the others has.

    A path may need two sources on different scales of time, which no pattern has.
    """
    if not (len(components) and len(others)):
        return components[:0]
    first, second = _drawn(components, count, rng), _drawn(others, count, rng)
    taken = np.asarray(is_active(second.tilts).any(axis=2))
    return replace(
        first,
        tilts=np.where(taken[:, :, None], second.tilts, first.tilts),
        stages=np.maximum(first.stages, second.stages),
        full_levels=np.where(taken, second.full_levels, first.full_levels),
    )

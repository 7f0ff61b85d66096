"""The sampling law of `tilted` on a network, and where theory starts it."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from slaq.estimation.network.branching import Branching
from slaq.estimation.network.crowds import Crowd
from slaq.estimation.network.layout import Layout
from slaq.estimation.network.ways import Backlog, Overflow
from slaq.model.distributions import Array


@dataclass(frozen=True)
class Plan:
    """What tuning can change."""

    hazards: Array  # of a switch: by switch, slice or the tag, and whether the one before is on
    counts: Array  # by stream of giants and row: how many an excursion draws, once they are on
    shares: list[Array]  # by stream: of the strata
    branching: Branching
    deadline: float  # the tag's delay at which all tilts end
    far: float = math.inf  # and at which it plays roulette


def as_hazards(chances: Array) -> Array:
    """Return the hazards of the laws along the last axis but one, whose last entry is for never."""
    left = np.cumsum(chances[..., ::-1, :], axis=-2)[..., :0:-1, :]
    return np.ascontiguousarray(chances[..., :-1, :] / np.maximum(left, 1e-300))


def as_chances(hazards: Array) -> Array:
    return np.asarray(-np.diff(np.cumprod(1 - hazards, axis=-2), axis=-2, prepend=1, append=0))


def first_plan(layout: Layout, deadline: float) -> Plan:
    """Return an untuned law."""
    streams = layout.giants.streams
    priors = [
        _prior(layout, *pair) for pair in zip(layout.ways.switches, layout.build_ups, strict=True)
    ]
    priors += [_crowd_prior(layout, crowd) for crowd in layout.thin.crowds]
    counts = np.reshape([_giant_rows(layout, i) for i in range(len(streams))], (-1, layout.rows))
    if streams:
        # Giants come on a little before they are drawn.
        slices = counts.sum(axis=0)[: len(layout.leads)]
        prior = np.append(slices[1:], 0) + slices / 2
        used = np.clip(2 * max(item.worth for item in streams) ** 0.25, 0.2, 0.75)
        priors.append(np.append(used * prior / prior.sum(), 1 - used))
    checks = (2 * len(layout.route.path) - 1) * layout.branches
    return Plan(
        _hazards(layout, np.array(priors).reshape(-1, len(layout.leads) + 1)),
        counts,
        [item.shares for item in streams],
        Branching.neutral(checks, 1.15 * layout.delay, layout.ways.tilts[0].depth),
        deadline,
    )


def _hazards(layout: Layout, priors: Array) -> Array:
    """Return the hazards of switches that come on by these laws, each by itself.

    But a node without cross traffic takes all of the price from those before it. So a run of
    such nodes that are equally slow has to come on in order, and they share one build-up.
    """
    hazards = as_hazards(np.repeat(priors[..., None], 2, axis=2))
    for run in layout.ways.relays if layout.is_queued and not layout.thin.is_likely else ():
        mean = layout.build_ups[run[0]] * len(run) / 2.5
        first = np.diff(np.exp(-layout.leads / mean) * (1 + layout.leads / mean))
        first = np.append(0.95 * first / first.sum(), [0.02, 0.03])
        hazards[run[0]] = as_hazards(first[:, None])
        for left, switch in enumerate(reversed(run[1:]), 1):
            hazards[switch, :, 0] *= 0.05
            kept = (layout.leads[1:] / layout.leads[:-1]) ** left
            hazards[switch, :, 1] = np.minimum(np.append(1 - kept, 1), 0.6)
    return hazards


def _prior(layout: Layout, ways: list[Backlog | Overflow], mean: float) -> Array:
    decays = [way.decay for way in ways if isinstance(way, Backlog)]
    nearness = 0.7 if layout.rivals else 1 / len(layout.ways.switches)
    if decays and layout.rivals:
        nearness = (layout.ways.decay / min(decays)) ** 4
    slices = np.diff(np.exp(-layout.leads / mean))
    at_tag = 0.3 if any(layout.ways.theories[way.step].later.any() for way in ways) else 0.05
    # A crowd's packets count for little on top of a build-up.
    used = min(0.3 + 0.6 * nearness, 0.5 if layout.thin.is_likely else 1)
    return np.append(used * np.append((1 - at_tag) * slices / slices.sum(), at_tag), 1 - used)


def _crowd_prior(layout: Layout, crowd: Crowd) -> Array:
    slices = np.diff(np.exp(-((layout.leads / crowd.window) ** 1.5)))
    return np.append(0.45 * slices / slices.sum(), [0.05, 0.5])


def _giant_rows(layout: Layout, number: int) -> Array:
    streams, slices = layout.giants.streams, len(layout.leads) - 1
    item, rows = streams[number], np.zeros(layout.rows)
    rows[:slices] = np.diff(1 / (1 + layout.leads / item.lead))
    index = layout.route.members[item.hop][item.local]
    rows[slices] = 0.5 * (index == layout.route.target)
    for step, local in layout.ways.stops[index]:
        if step in item.steps and layout.ways.theories[step].later[local]:
            rows[slices + 1 + step] = 0.5
    worths = np.array([other.worth for other in streams])
    counts = 0.8 * (worths / worths.max()) ** 0.25
    counts *= min(len(layout.route.path) / counts.sum(), 1)
    return np.asarray(counts[number] * rows / rows.sum())

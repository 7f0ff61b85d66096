"""Makes a sampling law of what a pilot has fitted, what lies around that, and the dictionary."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from slaq.estimation.tilted.dictionary.entries import Dictionary
from slaq.estimation.tilted.dictionary.upstream import congested, held_back, shared_out, sped_up
from slaq.estimation.tilted.dictionary.variations import crossed, perturbed
from slaq.estimation.tilted.law.components import (
    AHEAD,
    BEHIND,
    ENDS,
    LEVELS,
    Components,
    is_active,
    is_resizing,
    joined,
)
from slaq.estimation.tilted.law.spec import CARRIED, Importance, Law
from slaq.estimation.tilted.tuning.plan import Aim, Plan
from slaq.model.distributions import Array

CANDIDATES = 1500  # from the dictionaries, for the first law and for each fit
UNTILTED = 0.03  # the least share of the true law, which bounds every weight

_NEARBY = 0.55  # the share of the variations on what was fitted, since a fit sees few samples
_DEFENSIVE, _EXPLORING = 0.1, 0.25  # that of the dictionary; and while the level is not reached
_PER_STAGE = 40  # variations of the spanning components, where much traffic goes through
_MOST_SPANNING = 0.85  # where there are local components too
_FIRST_TILTED = 0.9  # a stage's share of tilted components, before any fit
_FIRST_SPANNING = 0.1  # that of the spanning ones then, if no traffic goes through
COUPLED_SPANNING = 0.6  # and what they get for the most through traffic
_PLAIN, _SHARED_OUT = 0.4, 0.6  # the shares of a spanning dictionary as it is, and shared out

# A law keeps one fitted component for so many packets of a window, as its ratio costs nearly one.
# The least is lower on a route, where each stage has as many.
_PACKETS_EACH, _FEWEST_KEPT, _FEWEST_ON_ROUTE, _MOST_KEPT = 6, 100, 50, 150
# With one stage only the probes near the level are weighed, which pays for so many times the
# variations and the dictionary's components.
_MORE_NEARBY, _MORE_DEFENSIVE = 5, 3
FULL_AT = 3  # a mixture has all its variations once its fitted share is one in so many
_MANY_SOURCES, _LEAST_DRAWN = (
    12,
    0.25,
)  # beyond so many, fewer candidates are drawn, as each is dear
_AHEAD_POINTS = 13  # every other point, down to a thirtieth of the reach
_AHEAD_TRIED = [1, 3, 6, 10]  # those of them that the dictionary uses, from the furthest
_MOST_DEPTHS, _MOST_EXCESS = 4, 40  # a tilt's entropy stays below so many depths, and so much more
_HOLDING = 0.3  # the share, and the part of the number, of the components that aim at earlier nodes


class Fitted(NamedTuple):
    """Tilted components, whose shares leave room for the true law or the local components."""

    spanning: Components
    local: list[Components]


def kept_count(plan: Plan, aim: Aim) -> int:
    """Return how many components to keep of a fit."""
    packets = plan.costs(plan.extents(aim)).mean()
    return int(
        np.clip(
            packets / _PACKETS_EACH, _FEWEST_ON_ROUTE if plan.local else _FEWEST_KEPT, _MOST_KEPT
        )
    )


def points_ahead(reach: int) -> Array:
    """Return the points at which a tilt ahead may end."""
    return np.unique(np.append(0, np.maximum(reach // 2 * 2 - 2 * np.arange(_AHEAD_POINTS), 0)))


def from_dictionaries(
    plan: Plan, aim: Aim, dictionaries: list[Dictionary], count: int, rng: np.random.Generator
) -> list[Components]:
    """Return about so many components in all, and fewer if each has very many sources."""
    parts, topology = [], plan.topology
    for item in dictionaries:
        points = points_ahead(plan.reaches(aim)[item.step, AHEAD])[::-1]
        aheads = np.unique(np.append(0, points[_AHEAD_TRIED[: len(points) // 3]]))
        drawn = np.clip(_MANY_SOURCES / (len(item.sources) or 1), _LEAST_DRAWN, 1)
        own = int(count / len(dictionaries) * drawn) + 1
        part = item.sample(int(aim.horizons[item.step]), aheads, aim.depth, own, rng.random())
        if item.is_spanning and plan.local and len(part):
            shared = shared_out(topology, part, rng)
            part = joined([part.with_total(_PLAIN), shared.with_total(_SHARED_OUT)]).thinned(
                len(part)
            )
        if topology.is_loss and item.step and len(part):
            held = held_back(topology, part, rng)
            part = joined([part.with_total(0.5), held.with_total(0.5)])
        part = sped_up(topology, part, rng)
        if nodes := sorted({hold.node for hold, _ in plan.strong_holds(item.step, aim.depth)}):
            each, reach = int(_HOLDING * own / len(nodes)) + 1, int(aim.horizons[item.step])
            busy = joined([congested(item, node, reach, each, rng) for node in nodes])
            part = joined([part.with_total(1 - _HOLDING), busy.with_total(_HOLDING)])
        parts.append(part.with_total(1 / len(dictionaries)))
    return parts


def within(plan: Plan, aim: Aim, components: Components) -> Components:
    """Return those that can be drawn within the windows, with their tilts ahead cut short."""
    tilts, jumps, reaches = components.copy_tilts(), components.jumps, plan.reaches(aim)
    most = reaches[components.stages, BEHIND]
    fits = components.reach(BEHIND) <= most
    for end in ENDS:
        tilts[end][:, :, BEHIND] = np.minimum(tilts[end][:, :, BEHIND], most[:, None])
    for stage, reach in zip(plan.topology.stages, reaches[:, AHEAD], strict=True):
        if stage.sources and stage.sources.start in components.sources:
            start = stage.sources.start - components.sources.start
            own = tilts[:, start : start + len(stage.sources), AHEAD]
            own["far"] = np.minimum(own["far"], reach // 2 * 2)
            for field in LEVELS:
                own[field] *= own["far"] > 0
            is_here = (stage.sources.start <= jumps["source"]) & (
                jumps["source"] < stage.sources.stop
            )
            fits &= ~is_here | (jumps["side"] == BEHIND) | (jumps["far"] <= reach)
    # The ratio of added packets takes their window to be untilted.
    rows = np.flatnonzero(jumps["copies"] > 0)
    tilt = tilts[rows, jumps["source"][rows] - components.sources.start, jumps["side"][rows]]
    fits[rows] &= ~is_active(tilt) | (tilt["far"] <= jumps["near"][rows])
    components = replace(components, tilts=tilts).consistent(plan.topology.by_reading)[fits]
    return components[_is_moderate(plan, aim, components) & _is_wide(plan, components)]


def _is_wide(plan: Plan, components: Components) -> Array:
    """Return, by component, whether it bears on each source for that one's `least_times`."""
    lattice, sources, jumps = plan.topology.lattice, components.sources, components.jumps
    least, tilts = plan.least_times[sources.start : sources.stop], components.tilts[:, :, BEHIND]
    needs = np.maximum(
        least[:, 0] * (tilts["rate"] | tilts["burst"] > 0), least[:, 1] * is_active(tilts)
    )
    wide = (lattice[tilts["far"]] >= needs).all(axis=1)
    window = lattice[jumps["far"]] - lattice[jumps["near"]]
    is_free = (jumps["source"] < 0) | (jumps["side"] == AHEAD)
    needed = plan.least_times[jumps["source"], is_resizing(jumps).astype(int)]
    return np.asarray(wide & (is_free | (window >= needed)))


def _is_moderate(plan: Plan, aim: Aim, components: Components) -> Array:
    """Return, by component, whether its arrivals stay within about the depth that is aimed at.

    Variations can make any tilt last for any time, and so bring more packets than memory holds.
    """
    entropy, topology = np.zeros(len(components)), plan.topology
    for place, index in enumerate(components.sources):
        source, tilts = topology.sources[index], components.tilts[:, place]
        if source.process is not None:
            table = topology.effects(source.flow).entropy
            # Longer bursts alone bring no more than the peak rate.
            spent = table[tilts["rate"], tilts["far"]] - table[tilts["rate"], tilts["near"]]
            entropy += np.maximum(spent, 0).sum(axis=1)
    return entropy < _MOST_DEPTHS * aim.depth + _MOST_EXCESS


def make_law(
    plan: Plan, aim: Aim, fitted: Fitted | None, explores: bool, rng: np.random.Generator
) -> Law:
    """Without anything `fitted`, the law is the dictionary."""
    topology, local = plan.topology, []
    for step, stage in enumerate(topology.stages):
        parts = [replace(Components.untilted(stage.sources), stages=np.array([step]))]
        if plan.local:
            own = fitted.local[step] if fitted else None
            tilted = _mixed(plan, aim, plan.local[step : step + 1], own, explores, rng)
            share = min(tilted.shares.sum(), 1 - UNTILTED if fitted else _FIRST_TILTED)
            parts = [parts[0].with_total(1 - share), tilted.with_total(share)]
        local.append(joined(parts))
    spanning = Components.untilted(range(len(topology.sources)), 0)
    if plan.spanning:
        own = fitted.spanning if fitted else None
        spanning = _mixed(plan, aim, plan.spanning, own, explores, rng)
    most = _MOST_SPANNING if fitted else _FIRST_SPANNING + COUPLED_SPANNING * plan.coupling
    spanning = spanning.with_total(min(spanning.shares.sum(), most if plan.local else 1 - UNTILTED))
    # Until there is an importance function, the particles are resampled by their weights alone.
    flat = Importance([np.zeros(2)] * len(local), np.zeros((len(local), CARRIED)), 1.0)
    return Law(
        spanning=spanning[np.argsort(-spanning.stages, kind="stable")],
        local=local,
        reaches=plan.reaches(aim),
        extents=plan.extents(aim),
        counted_times=plan.counted_times(aim),
        importance=flat if plan.local else None,
    )


def _mixed(
    plan: Plan,
    aim: Aim,
    dictionaries: list[Dictionary],
    fitted: Components | None,
    explores: bool,
    rng: np.random.Generator,
) -> Components:
    if fitted is None:
        parts = from_dictionaries(
            plan, aim, dictionaries, CANDIDATES // (1 + bool(plan.local)), rng
        )
        return _usable(plan, aim, parts)
    topology, kept, total = plan.topology, kept_count(plan, aim), fitted.shares.sum()
    if plan.local and dictionaries[0].is_spanning:  # each stage adds paths to a delay
        kept = max(kept, int(_PER_STAGE * len(plan.local) * plan.coupling))
    share, count = (_EXPLORING, kept) if explores else (_DEFENSIVE, kept // 2)
    if not plan.local:
        kept, count = _MORE_NEARBY * kept, _MORE_DEFENSIVE * count
    elif not dictionaries[0].is_spanning:
        kept *= 2
    fresh = joined(from_dictionaries(plan, aim, dictionaries, count, rng))
    singles = joined([x.singles(aim.horizons[x.step], count, rng.random()) for x in dictionaries])
    crosses = crossed(fitted, singles, count // 2, rng)
    nearby = perturbed(topology, fitted, int(kept * min(FULL_AT * total, 1)), rng)
    if plan.local and dictionaries[0].is_spanning and len(nearby):
        shared = sped_up(topology, shared_out(topology, nearby[::2], rng), rng)
        nearby = joined([nearby[1::2], shared])
    elif topology.is_loss and len(nearby):
        nearby = sped_up(topology, nearby, rng)
    parts = [
        fresh.with_total(share),
        crosses.with_total(total * share / 2),
        nearby.with_total(total * _NEARBY),
        fitted.with_total(total * (1 - _NEARBY - share * (1.5 if len(crosses) else 1))),
    ]
    return _usable(plan, aim, parts)


def _usable(plan: Plan, aim: Aim, parts: list[Components]) -> Components:
    mixture = joined(parts)
    return within(plan, aim, mixture).merged().with_total(mixture.shares.sum())

"""Fits a mixture to the elite of a pilot: the weighted samples that reached the level."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from slaq import _probe
from slaq.estimation.tilted.dictionary.variations import perturbed
from slaq.estimation.tilted.law.components import (
    AHEAD,
    BEHIND,
    TILT,
    Components,
    is_active,
    joined,
    systematic,
)
from slaq.estimation.tilted.law.ratios import (
    Layout,
    Terms,
    arrival_terms,
    describe_ratios,
    size_terms,
    tilts_at,
)
from slaq.estimation.tilted.tuning.products import product
from slaq.model.distributions import Array

_MOST_ELITE = 300  # a fit takes time in proportion
LEAST_ELITE = 5  # the effective size that the largest weights are clipped to, lest a few decide
_SAMPLES_PER_STEP, _STEPS = 6, (3, 10)  # of a fit of the shares
_SIGNIFICANT = 1.5  # the gain in log likelihood, over the effective sample, that a change needs
# A step of the shares is damped, and a sample's scarcity counts only up to this logarithm, lest a
# few samples decide.
_DAMPING, _MOST_SCARCITY = 0.6, 2
_LEAST_TILTED = 1e-3  # the share of the tilted components, below which the event is common
_NEARBY = 5  # variations that are tried for each of the best components
_LEAST_SHARE = 0.02  # of an even share, below which a candidate has no part in the second fit
_RANGE_FIT, _RANGE_COMMON = (
    0.8,
    0.2,
)  # a range has few samples, so a part of the common shares stays
_FEW_SOURCES = 3  # with more, each further one is another chance of a false gain
_TRIAL_DEPTHS = (0.25, 0.7, 1.5, 3)  # for a source that was not tilted; mild, as it is a side part
_TRIAL_SHIFTS = (0, -1, 1, -2, 2, -4, 4, -7, 7, -12)  # of a level
_TRIAL_PARTS = (0, -4, -8, -15)  # levels at about 1, 0.7, 0.45 and 0.25 of the price
_DEPENDENT = (
    0.93  # the part of a sample's ratio that some components must have, for it to need them
)


@dataclass(frozen=True)
class Elite:
    """Samples of the inputs at some stages, weighted so as to follow the best sampling law."""

    layout: Layout
    sums: dict[int, Array]  # by stage and sample; NaN if it was dropped before that stage
    weights: Array
    # By stage: the log ratio of the local mixture, which follows a component that ends before it.
    rest: dict[int, Array]

    def log_ratios(self, components: Components) -> Array:
        logs = np.zeros((len(self.weights), len(components)), np.float32)
        for step, sums in self.sums.items():
            bearing, drawn = components.stages >= step, ~np.isnan(sums[:, 0])
            own = np.empty_like(logs)
            own[:] = self.rest[step][:, None] if step in self.rest else 0
            if bearing.any():
                spec = describe_ratios(self.layout, step, components[bearing])[0]
                own[:, bearing] = _probe.log_ratios(spec, sums)
            own[~drawn] = 0
            logs += own
        return logs


class Fit(NamedTuple):
    components: Components
    parts: Array  # by sample and component: its part of the mixture's ratio


def effective_size(weights: Array) -> float:
    scaled = weights / max(weights.max(initial=0), 1e-300)
    return float(scaled.sum() ** 2 / max((scaled**2).sum(), 1e-300))


def choose_elite(masses: Array) -> tuple[Array, Array]:
    """Return a few of the samples, and their clipped weights."""
    hits = np.flatnonzero(masses > 0)
    ordered = np.sort(masses[hits]) / masses.max()
    # The effective size, were the weights clipped at each one of them.
    above = np.arange(len(hits))[::-1]
    sizes = (np.cumsum(ordered) + above * ordered) ** 2
    sizes /= np.cumsum(ordered**2) + above * ordered**2 + 1e-300
    enough = np.flatnonzero(sizes >= min(LEAST_ELITE, len(hits) / 3)).max(initial=0)
    weights = np.minimum(masses[hits] / masses.max(), ordered[enough])
    chosen, weights = systematic(weights, _MOST_ELITE, 0.5)
    return hits[chosen], weights / weights.sum()


def fit_mixture(elite: Elite, candidates: Components, count: int, rng: np.random.Generator) -> Fit:
    """Return the candidates, and some that are derived from the best `count`, with the shares
    that give the estimator about the least second moment."""
    logs = elite.log_ratios(candidates)
    fit = _fit_shares(elite, candidates, logs)
    is_tilted = candidates.families >= 0
    if not fit.components.shares[is_tilted].sum() > _LEAST_TILTED:
        return fit
    best = replace(candidates, shares=fit.components.shares * is_tilted).diversified().shares
    chosen, shares = systematic(best, count, 0.5)
    tuned = _retilted(elite, replace(candidates[chosen], shares=shares), fit.parts[:, chosen])
    nearby = perturbed(elite.layout.topology, tuned, _NEARBY * count, rng)
    derived = joined([tuned, nearby[elite.layout.holds(nearby)].with_total(tuned.shares.sum())])
    derived = derived.consistent(elite.layout.topology.by_reading)
    kept = np.flatnonzero((best > _LEAST_SHARE / len(logs.T)) | ~is_tilted)
    logs = np.hstack([logs[:, kept], elite.log_ratios(derived)])
    return _fit_shares(elite, joined([fit.components[kept], derived]), logs)


def _fit_shares(elite: Elite, components: Components, logs: Array, steps: int = 0) -> Fit:
    """The second moment is convex in the shares, and each step moves them down its gradient.

    Too many steps would fit the samples rather than their law, so they go by the evidence.
    """
    steps = steps or int(np.clip(effective_size(elite.weights) / _SAMPLES_PER_STEP, *_STEPS))
    tops = logs.max(axis=1)
    ratios = np.exp(np.maximum(logs - tops[:, None], -60))
    shares = components.shares / components.shares.sum()
    for step in range(steps + 1):
        mixed = product(ratios, shares.astype(np.float32)) + 1e-30
        if step == steps:
            break
        # A sample counts for more the less likely the mixture is to draw it, but only so far.
        scarcity = -(tops + np.log(mixed))
        scarcity = np.clip(scarcity - elite.weights @ scarcity, -_MOST_SCARCITY, _MOST_SCARCITY)
        slopes = product((elite.weights * np.exp(scarcity) / mixed).astype(np.float32), ratios)
        shares = shares * slopes.astype(float) ** _DAMPING
        shares /= shares.sum()
    parts = ratios * shares.astype(np.float32) / mixed[:, None]
    return Fit(replace(components, shares=shares), parts)


def shares_by_range(elite: Elite, components: Components, weights: Array) -> Array:
    """Return a mixture's shares again for each row of other weights on the same samples."""
    logs = elite.log_ratios(components)
    fits = (_fit_shares(replace(elite, weights=row), components, logs, 2) for row in weights)
    return np.array(
        [_RANGE_FIT * fit.components.shares + _RANGE_COMMON * components.shares for fit in fits]
    )


def _retilted(elite: Elite, components: Components, parts: Array) -> Components:
    """Move each source's levels toward the greatest likelihood, alike within a family."""
    layout, tilts = elite.layout, components.copy_tilts()
    owned = parts * elite.weights[:, None]
    members = np.unique(components.families, return_inverse=True)[1]
    family = np.eye(members.max() + 1)[members]
    # By family, what turns a gain in the weighted mean of the log ratio into one in likelihood.
    scales = np.array([effective_size(x) / (x.sum() + 1e-300) for x in product(owned, family).T])
    needed = _SIGNIFICANT + np.log(max(len(components.sources) / _FEW_SOURCES, 1))
    for step, sums in elite.sums.items():
        drawn = ~np.isnan(sums[:, 0])
        totals = product(owned[drawn].T.astype(np.float32, order="C"), sums[drawn])
        masses = owned[drawn].sum(axis=0)
        for index, _ in tilts_at(layout.topology, step, components):
            place, source = index - components.sources.start, layout.topology.sources[index]
            for field, (least, most) in source.levels.items():
                for side in (BEHIND, AHEAD) if most else ():
                    tilt = tilts[:, place, side]
                    if not tilt["far"].any():
                        continue
                    levels = _trials(tilt[field], components.full_levels[:, place])
                    levels = np.clip(levels, least, most) * (tilt["far"] > tilt["near"])
                    trials = np.tile(tilts[:, place], (len(levels), 1))
                    trials[field][:, side] = levels.ravel()
                    if field != "size":
                        terms = arrival_terms(layout, index, trials)[0]
                    else:
                        terms = size_terms(layout, index, trials)
                    scores = _expected(terms, totals, masses) @ family
                    gains = (scores - scores[0]) * scales
                    best = gains.argmax(axis=0) * (gains.max(axis=0) > needed)
                    tilt[field] = levels[best[members], np.arange(len(members))]
            idle = ~is_active(tilts[:, place, BEHIND]) & (components.jumps["source"] != index)
            idle &= components.stages >= step
            if idle.any() and source.kind not in ("periodic", "probe"):
                weights = owned[drawn][:, idle].sum(axis=1)
                tilt, gain = _own_horizon(layout, index, totals[idle].sum(axis=0), weights.sum())
                # So many trials call for more evidence.
                if gain * effective_size(weights) > 2 * _SIGNIFICANT * weights.sum():
                    tilts[idle, place, BEHIND] = tilt
    return replace(components, tilts=tilts)


def _own_horizon(layout: Layout, index: int, totals: Array, mass: float) -> tuple[Array, float]:
    """Return the best tilt of an untilted source over any time behind the probe, for samples with
    these weighted sums, and its weighted log ratio."""
    source = layout.topology.sources[index]
    points = layout.points[BEHIND][: layout.blocks[index][BEHIND].points][:0:-2]
    packets, entropy = (table[:, points] for table in layout.topology.effects(source.flow))
    most_rate, most_size = (source.levels[field][1] for field in ("rate", "size"))
    trials = [np.zeros((1, 2), TILT)]
    for rate, size in sorted({(most_rate, most_size), (most_rate, 0), (0, most_size)} - {(0, 0)}):
        levels = np.arange(max(rate, size) + 1)
        rates, sizes = np.minimum(levels, rate), np.minimum(levels, size)
        total = entropy[rates] + packets[rates] * source.flow.sizes.entropies[sizes, None]
        for depth in _TRIAL_DEPTHS:
            level = np.minimum((total < depth).sum(axis=0), levels[-1])
            trials.append(np.zeros((len(points), 2), TILT))
            for name, value in (("far", points), ("rate", rates[level]), ("size", sizes[level])):
                trials[-1][name][:, BEHIND] = value
    trial = np.concatenate(trials)
    trial["burst"] = trial["rate"] * source.is_bursty
    parts = (arrival_terms(layout, index, trial)[0], size_terms(layout, index, trial))
    gains = sum(_expected(terms, totals[None], np.array([mass]))[:, 0] for terms in parts)
    return trial[np.argmax(gains), BEHIND], float(np.max(gains))


def _trials(levels: Array, full: Array) -> Array:
    """Return other levels to try; the first row is these."""
    shifts, parts = (np.array(steps)[:, None] for steps in (_TRIAL_SHIFTS, _TRIAL_PARTS))
    return np.vstack(
        [
            np.maximum(abs(levels) + shifts, 0) * np.sign(levels),
            (full + parts) * (full > 0),
            0 * levels,
        ]
    )


def _expected(terms: Terms, totals: Array, masses: Array) -> Array:
    """Return, by trial and component, the sum of its log ratios over the samples that it owns."""
    owners = np.arange(len(terms.constants)) % len(masses)
    linear = (terms.coefficients * totals[owners[:, None], terms.columns]).sum(axis=1)
    return np.asarray((terms.constants * masses[owners] + linear).reshape(-1, len(masses)))


def needed_reach(fit: Fit, weights: Array, step: int, parts: Sequence[float]) -> list[int]:
    """Return the nearest point behind at which the components that end at a stage could be cut
    off, if the mixture is to draw all but each part of the elite about as often as before."""
    reaches = fit.components.reach(BEHIND) * (fit.components.stages == step)
    order = np.argsort(-reaches, kind="stable")
    cut_off = np.cumsum(fit.parts[:, order], axis=1) > _DEPENDENT
    needs = reaches[order][cut_off.argmax(axis=1)]
    beyond = np.cumsum(np.bincount(needs, weights)[::-1])[::-1]
    return [int(np.flatnonzero(beyond > part).max(initial=0)) for part in parts]

"""How long a run must be to meet the paths that the pilots have met and its law seldom takes.

Each pilot had a law of its own. Its hits, weighed again under the last law, show whether a good
part of the probability lies where the run would hardly ever draw.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from slaq.estimation.tilted.law.components import Components
from slaq.estimation.tilted.tuning.cross_entropy import Elite
from slaq.estimation.tilted.tuning.pilot import Pilot
from slaq.estimation.tilted.tuning.products import product
from slaq.model.distributions import Array

_KEPT = 64  # of a pilot's hits
_PART = 0.2  # of the probability: about the widest margin that an interval ends with
_MEETINGS = 3  # that a run must expect with that part, to miss it once in twenty
_HELD = 0.95  # the share of a law that a pilot must have the sums for


class Hits(NamedTuple):
    """A pilot's heaviest hits."""

    places: Array
    inputs: Elite
    ratios: Array  # of the pilot's law


class Trial(NamedTuple):
    """What is kept of a pilot."""

    values: Array
    weights: Array
    hits: Hits | None

    @classmethod
    def of(cls, pilot: Pilot, keeps_inputs: bool) -> Trial:
        masses = pilot.weights * (pilot.values > pilot.levels.values[-1])
        if not (keeps_inputs and masses.any()):
            return cls(pilot.values, pilot.weights, None)
        heaviest = np.argsort(-masses)[: min(_KEPT, np.count_nonzero(masses))]
        lines = pilot.ancestors(heaviest)
        ratios = np.array([x.ratio[line] for x, line in zip(pilot.stages, lines, strict=True)])
        sums = {step: pilot.sums(step, line) for step, line in enumerate(lines)}
        inputs = Elite(pilot.layout, sums, masses[heaviest], {})
        hits = Hits(heaviest, inputs, np.prod(ratios + (ratios == 0), axis=0))
        return cls(pilot.values, pilot.weights, hits)


def probes_needed(trials: Sequence[Trial], law: Components, level: float) -> float:
    """Return in how many probes a law with no resampling meets its scarcest part of a tail."""
    masses, chances, total = [np.zeros(0)], [np.zeros(0)], 0.0
    count = sum(len(trial.values) for trial in trials)
    for values, weights, kept in trials:
        total += len(values) * weights[values > level].sum() / count
        if kept is None:
            continue
        heaviest, inputs, old_ratios = kept
        hits, held = values[heaviest] > level, law[inputs.layout.holds(law)]
        if hits.any() and len(held) and held.shares.sum() >= _HELD * law.shares.sum():
            logs = np.minimum(inputs.log_ratios(held).astype(float), 500)
            ratios = product(np.exp(logs), held.shares) + 1 - law.shares.sum()
            masses.append(len(values) * weights[heaviest[hits]] / count)
            chances.append((ratios / old_ratios)[hits] / count)
    mass, chance = np.concatenate(masses), np.concatenate(chances)
    order = np.argsort(chance / mass)
    last = int(np.searchsorted(np.cumsum(mass[order]), _PART * total))
    return float(_MEETINGS / chance[order[: last + 1]].sum()) if last < len(order) else 0.0

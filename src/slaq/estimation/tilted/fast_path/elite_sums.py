"""A pilot's cross-entropy statistics: weighted sums over its elite, the packets beyond its levels.

`_kernel/fast_path/elite_sums.pxd` gathers them, and alone knows how they lie in a row.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from slaq import _fast_path
from slaq.estimation.tilted.fast_path.design import Design
from slaq.estimation.tilted.fast_path.mixture import COMPONENTS, Mixture
from slaq.model.distributions import Array
from slaq.simulation.sums import ARRIVALS, Sums

_LAUNCH_COST = 3  # in packets: the copy of the state


class Draws(NamedTuple):
    """What the elite's delays depended on, by component and class."""

    arrivals: Array
    time: Array  # in which those came
    sizes: Array  # how many were drawn
    work: Array  # their sum


@dataclass(frozen=True)
class EliteSums:
    arrivals: float  # on the nominal path
    mass: float
    group_squares: float  # of the mass, by busy period of the nominal path with its branches
    # The mass by the octave of the highest importance that each roulette saw before it scored:
    arrival_octaves: Array
    waiting_octaves: Array
    # By kind of launch, as in `Launches.flat`:
    packets: Array  # the work spent
    masses: Array
    squares: Array  # of the mass, by branch
    draws: Draws

    @property
    def effective_size(self) -> float:
        return self.mass**2 / self.group_squares if self.group_squares else 0.0

    @property
    def cost(self) -> float:
        """In packets."""
        return float(self.arrivals + self.packets.sum())


def read_elite_sums(sums: Sums, design: Design, mixture: Mixture) -> EliteSums:
    """Return the statistics of a pilot run under this law, with 0 for what it never launches."""
    launched, used = mixture.launches.flat > 0, design.components(mixture)
    row = sums.extra.sum(axis=0)
    (totals,), octaves, launches, draws = _fast_path.name_elite_sums(row, launched.sum())

    def by_kind(name: str) -> Array:
        values = np.zeros(len(launched))
        values[launched] = launches[name]
        return values

    def by_component(name: str) -> Array:
        values = np.zeros((len(COMPONENTS), len(design.system.rates)))
        values[used] = draws[name].reshape(len(used), -1)
        return values

    return EliteSums(
        arrivals=sums.total(ARRIVALS),
        mass=totals["mass"],
        group_squares=totals["group_squares"],
        arrival_octaves=octaves["arrivals"],
        waiting_octaves=octaves["waiting"],
        packets=by_kind("packets") + _LAUNCH_COST * by_kind("count"),
        masses=by_kind("mass"),
        squares=by_kind("squares"),
        draws=Draws(*map(by_component, Draws._fields)),
    )

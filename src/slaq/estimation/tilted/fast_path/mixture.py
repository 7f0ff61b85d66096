"""The fast path's sampling law: a mixture of tilts, and the rates at which branches are launched.

A branch is a copy of the nominal path that goes on under one component of the mixture. It opens
with an ordinary packet, with a big jump, or with several big jumps.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from slaq.estimation.theory.poisson_tilts import Tilt
from slaq.model.distributions import Array

# The components. The first follows a big jump. The defensive one keeps its tilt from theory, in
# case tuning misses a dominant path.
COMPONENTS = AFTER_JUMP, TUNED, DEFENSIVE = range(3)


class Thresholds(NamedTuple):
    """Where Russian roulette begins; `_kernel/fast_path/likelihood.pxd` defines M and D."""

    arrivals: float  # on the sum of the M: whether more packets of the target are to come
    arrivals_growth: float  # the factor from one such threshold to the next
    waiting: float  # on D: whether the packets that wait are to be followed further


class Launches(NamedTuple):
    """A number for each kind of launch. Leading axes may come before those named here."""

    ordinary: Array  # by component, and the class of the first packet
    jumps: Array  # by class and stratum
    multi_jumps: Array  # by the number of jumps

    @property
    def flat(self) -> Array:
        """Every kind in one row. The kernel has those with a rate above 0, in this order."""
        return np.concatenate([part.ravel() for part in self])

    def unflatten(self, rows: Array) -> Launches:
        """Return the parts of rows that are laid out like `flat`."""
        parts = np.split(rows, np.cumsum([self.ordinary.size, self.jumps.size]), axis=-1)
        pairs = zip(parts, self, strict=True)
        return Launches(*(part.reshape(rows.shape[:-1] + like.shape) for part, like in pairs))


@dataclass(frozen=True)
class Mixture:
    """What tuning can change."""

    tilts: tuple[Tilt, ...]  # by component
    stop_rates: Array  # by component: the rate at which the target's arrivals stop of themselves
    launches: Launches  # per unit of time on the nominal path
    multi_jump_shares: Array  # by the number of jumps, class and stratum: the law of each jump
    thresholds: Thresholds
    deadline: float | None  # the delay that a state-dependent tilt aims at; None if it is fixed

    def with_rates(self, rates: Array) -> Mixture:
        """Return this with other flat launch rates, and the thresholds moved along as D does."""
        scale = rates.sum() / self.launches.flat.sum()
        arrivals, growth, waiting = self.thresholds
        return replace(
            self,
            launches=self.launches.unflatten(rates),
            thresholds=Thresholds(arrivals * scale, growth, waiting * scale),
        )

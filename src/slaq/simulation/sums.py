"""The mergeable sums that the core returns, a row for each independent section."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from slaq.caching import cached_property
from slaq.model.distributions import Array
from slaq.simulation.system import TallySpec

# The columns of a row, as `_kernel/sums/tally.pxd` lays them out.
ARRIVALS, OFFERED, DELIVERED, CYCLES, PACKETS, FINISHED, COUNTS = range(7)
_EVIDENCE = 3  # columns for each mark: the mass beyond it, its squares, and the largest


@dataclass(frozen=True)
class Sums:
    """Counts, evidence by mark, and a histogram; then whatever the method adds for tuning."""

    grid: TallySpec
    rows: Array

    def total(self, column: int) -> int:
        return int(self.rows[:, column].sum())

    @property
    def _histogram_start(self) -> int:
        return COUNTS + _EVIDENCE * len(self.grid.marks)

    @property
    def _extra_start(self) -> int:
        return self._histogram_start + len(self.grid.edges) + 1

    @property
    def _largest_columns(self) -> slice:
        return slice(COUNTS + 2, self._histogram_start, _EVIDENCE)

    @cached_property
    def above(self) -> Array:
        """The mass beyond each edge, by section."""
        histogram = self.rows[:, self._extra_start - 1 : self._histogram_start : -1]
        return np.cumsum(histogram, axis=1)[:, ::-1]

    @property
    def extra(self) -> Array:
        return self.rows[:, self._extra_start :]

    @cached_property
    def mass(self) -> Array:
        """By mark, the mass beyond it."""
        return np.asarray(self.rows[:, COUNTS : self._histogram_start : _EVIDENCE].sum(axis=0))

    @cached_property
    def squares(self) -> Array:
        """By mark, the sum of the squares of the groups' masses beyond it."""
        return np.asarray(self.rows[:, COUNTS + 1 : self._histogram_start : _EVIDENCE].sum(axis=0))

    @cached_property
    def effective_size(self) -> Array:
        """By mark, how many equal groups would be as good as those that passed it (Kish)."""
        return np.asarray(self.mass**2 / np.where(self.squares > 0, self.squares, np.inf))

    @cached_property
    def largest(self) -> Array:
        """By mark, the most mass that one group put beyond it."""
        return np.asarray(self.rows[:, self._largest_columns].max(axis=0, initial=0))

    def scaled(self, factors: Array) -> Sums:
        """Multiply the weights in each section by a factor."""
        rows = self.rows.copy()
        rows[:, COUNTS:] *= factors[:, None]
        rows[:, COUNTS + 1 : self._histogram_start : _EVIDENCE] *= factors[:, None]
        return Sums(self.grid, rows)

    def __add__(self, other: Sums) -> Sums:
        """Lengthen each section with the like section of a later round."""
        longer, shorter = sorted((self.rows, other.rows), key=len, reverse=True)
        rows, count, largest = longer.copy(), len(shorter), self._largest_columns
        rows[:count] += shorter
        rows[:count, largest] = np.maximum(longer[:count, largest], shorter[:, largest])
        return Sums(self.grid, rows)

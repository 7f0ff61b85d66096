"""The components of a mixture: each tilts some sources over some times, and may add a big jump."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace

import numpy as np

from slaq.model.distributions import Array

BEHIND, AHEAD = 0, 1  # the sides of the probe

# Times are points of the lattice, and tilts are levels; see `sources`. Arrivals are tilted from
# `near` to `far`, and sizes from `sized`, which lies between those. Of a modulated source, `rate`
# tilts the packets within each phase and `burst` the changes of phase.
ENDS, LEVELS = ("near", "sized", "far"), ("rate", "burst", "size")
TILT = np.dtype([(name, "i2") for name in (*ENDS, *LEVELS)])
# So many `copies` are added to a source within a window. With 0 or fewer, about 2 ** -copies of the
# sizes that are read in the window are drawn from the stratum instead.
JUMP = np.dtype([(name, "i2") for name in ("source", "side", "stratum", "copies", "near", "far")])

# The part of a fit that is spread more evenly over the families, since a weak one may hold the
# paths that no pilot has met; and the power that their shares are raised to there.
_EVENED, _EVENING = 0.4, 0.25


@dataclass(frozen=True)
class Components:
    """Components that bear on one range of sources, and the share of each in a mixture."""

    sources: range
    tilts: Array  # by component, source and side
    jumps: Array  # by component; its source is -1 if it has none
    shares: Array
    stages: Array  # by component, the last that it bears on
    families: Array  # by component; those of one family tilt their sources in like proportions
    full_levels: Array  # by component and source: the level of a tilt at the component's price

    @classmethod
    def untilted(cls, sources: range, count: int = 1) -> Components:
        jumps = np.zeros(count, JUMP)
        jumps["source"] = -1
        tilts, zeros = np.zeros((count, len(sources), 2), TILT), np.zeros(count, int)
        levels = np.zeros((count, len(sources)), np.int16)
        return cls(sources, tilts, jumps, np.ones(count), zeros, zeros - 1, levels)

    def __len__(self) -> int:
        return len(self.shares)

    def __getitem__(self, chosen: Array | slice) -> Components:
        rows = np.arange(len(self))[chosen]  # `take` copies records far faster than indexing does
        return Components(self.sources, *(array.take(rows, axis=0) for array in self._arrays()))

    def _arrays(self) -> list[Array]:
        return [getattr(self, item.name) for item in fields(self)[1:]]

    def copy_tilts(self) -> Array:
        return _concatenated([self.tilts])

    def with_total(self, total: float) -> Components:
        return replace(self, shares=self.shares * (total / (self.shares.sum() or 1)))

    def diversified(self) -> Components:
        """Return them with a part of the shares spread far more evenly over the families.

        Another path to the samples that were met is the likeliest to lead to those that were not.
        """
        members = np.unique(self.families, return_inverse=True)[1]
        totals = np.bincount(members, self.shares) + 1e-300
        evened = self.shares * totals[members] ** (_EVENING - 1)
        evened *= self.shares.sum() / (evened.sum() or 1)
        return replace(self, shares=(1 - _EVENED) * self.shares + _EVENED * evened)

    def reach(self, side: int) -> Array:
        """Return, by component, the furthest point that it bears on."""
        tilts, jumps = self.tilts[:, :, side], self.jumps
        tilted = (tilts["far"] * is_active(tilts)).max(axis=1, initial=0)
        jumping = (jumps["source"] >= 0) & (jumps["side"] == side)
        return np.asarray(np.maximum(tilted, jumps["far"] * jumping))

    def consistent(self, by_reading: Array) -> Components:
        """Return them without the tilts of sizes that a jump's ratio leaves no room for: of those
        that it may resize, or that it adds to a source whose tilt goes `by_reading`."""
        tilts, sources, resizes = self.copy_tilts(), self.jumps["source"], is_resizing(self.jumps)
        is_timed = (sources >= 0) & by_reading[sources]
        rows = np.flatnonzero(resizes | is_timed)
        places = sources[rows] - self.sources.start
        behind = tilts[rows, places, BEHIND]
        is_earlier = (behind["sized"] >= self.jumps["far"][rows]) & (resizes & is_timed)[rows]
        tilts["size"][rows, places] = 0
        tilts["size"][rows, places, BEHIND] = behind["size"] * is_earlier
        return replace(self, tilts=tilts)

    @property
    def jumping(self) -> set[tuple[int, bool]]:
        """The sources that have jumps, and whether these add packets."""
        jumps = self.jumps[self.jumps["source"] >= 0]
        return set(zip(jumps["source"].tolist(), (jumps["copies"] > 0).tolist(), strict=True))

    def merged(self) -> Components:
        """Return each component once, with the shares of its copies together."""
        tilts = np.where(is_active(self.tilts), self.tilts, np.zeros(1, TILT))
        places: dict[tuple[bytes, bytes, int], int] = {}
        keys = zip(
            map(np.ndarray.tobytes, tilts), self.jumps.tolist(), self.stages.tolist(), strict=True
        )
        firsts = np.array([places.setdefault(key, i) for i, key in enumerate(keys)], int)
        kept = np.unique(firsts)
        return replace(self[kept], shares=np.bincount(firsts, self.shares)[kept])

    def thinned(self, count: int) -> Components:
        """Return at most so many, drawn at equal strides through the shares."""
        if len(self) <= count:
            return self
        chosen, shares = systematic(self.shares, count, 0.5)
        return replace(self[chosen], shares=shares)


def joined(parts: Sequence[Components]) -> Components:
    columns = zip(*(part._arrays() for part in parts), strict=True)
    return Components(parts[0].sources, *map(_concatenated, columns))


def _concatenated(arrays: Sequence[Array]) -> Array:
    """NumPy would copy records field by field."""
    kind = arrays[0].dtype
    if kind.names is None:
        return np.concatenate(arrays)
    return np.concatenate([array.view(f"V{kind.itemsize}") for array in arrays]).view(kind)


def is_active(tilts: Array) -> Array:
    return np.asarray((tilts["rate"] | tilts["burst"] | tilts["size"]) != 0)


def is_resizing(jumps: Array) -> Array:
    return np.asarray((jumps["source"] >= 0) & (jumps["copies"] <= 0))


def systematic(weights: Array, count: int, offset: float) -> tuple[Array, Array]:
    """Return the items that so many equal strides land on, with weights of the same mean."""
    total = weights.sum()
    ends = np.searchsorted(np.cumsum(weights), (np.arange(count) + offset) / count * total)
    chosen = np.unique(np.minimum(ends, len(weights) - 1))
    return chosen, np.maximum(weights[chosen], total / count)

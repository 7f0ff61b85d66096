"""The exponential tilts of a source's arrivals and sizes, on one scale of levels.

At level l, arrivals are weighed by exp(ZETAS[l]) a packet, and sizes by the exp(theta x) whose mean
is that factor. So a source's work is tilted by theta when both are at one level. A batch is
weighed by the product over its packets.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np

from slaq.caching import cached_property
from slaq.estimation.theory.renewal import steepest_tilt
from slaq.model.distributions import Array, Distribution, Sampler
from slaq.model.markov import stationary
from slaq.simulation.streams import (
    ClockedStream,
    ModulatedStream,
    RenewalStream,
    Stream,
    first_arrival_between,
    first_arrivals,
)

# Neighbours differ by a tenth, in the tilt or in the rate that it gives.
ZETAS = np.concatenate(
    [[0], np.geomspace(1e-7, 1, 170)[:-1], np.arange(1, 8, 0.1), np.arange(8, 50, 0.3)]
)

_MOST_STRATA = 24  # each is a column of every row of sums
_LEAST_FACTOR = 1e-14  # of one phase against another, which is as far as eigenvectors are precise
_MOST_SHRINKING = 2.5  # the zeta of the tilt that makes sizes the smallest, to a tenth or so
_SIZE_STEP = 1.04  # between the sizes at which a stratum may end
_STRATA_MARGIN = 10  # beyond the depth, so that the sizes that are left out are nothing beside it
_LEAST_SPAN = 1e-18  # the chance of the longest gap around a probe that is drawn
# The strata of that gap begin so many steps below the mean. Among copies, far shorter ones show.
_SHORTEST_SPAN, _SHORTEST_OF_COPIES = 150, 350
_ROUNDING = 1e-9  # of a chance, below which a difference of such chances is taken to be 0


class Strata(NamedTuple):
    """Ranges of large sizes, for big jumps."""

    bounds: Array
    chances: Array


@dataclass(frozen=True, eq=False)
class Sizes:
    """A size law's tilts, for tails down to about exp(-depth)."""

    law: Distribution
    depth: float

    @property
    def is_constant(self) -> bool:
        return self.law.is_discrete and len(self.law.atoms) == 1

    @cached_property
    def rising(self) -> Array:
        """The tilts by level, up to the last that is of use."""
        law = self.law
        if self.is_constant:
            return np.asarray(ZETAS / law.mean)
        top, most = law.tilt_limits(2 * self.depth)
        # Dense in the logarithm, and toward a pole of the transform.
        trial = top * np.union1d(np.geomspace(1e-10, 1, 70), 1 - np.geomspace(1e-6, 0.7, 30))
        with np.errstate(over="ignore", invalid="ignore"):
            grown = law.mgf_minus_one(trial)
            useful = (law.mgf_slope(trial) / (1 + grown) <= most) & (grown < 1e30)
        useful[:2] = True
        trial, logs = trial[useful], np.log1p(grown[useful])
        zetas = ZETAS[: max(np.searchsorted(ZETAS, logs[-1]), 2)]
        return np.asarray(np.minimum(zetas * np.interp(zetas, logs, trial / logs), trial[-1]))

    @cached_property
    def thetas(self) -> Array:
        """The same, and at negative levels the tilts that make sizes smaller."""
        if self.is_constant:
            return self.rising
        trial = -np.geomspace(1e-8, 30, 40) / self.law.mean
        logs = -self.law.log_mgf(trial)
        zetas = ZETAS[1 : np.searchsorted(ZETAS, min(logs[-1], _MOST_SHRINKING))]
        return np.append(self.rising, (zetas * np.interp(zetas, logs, trial / logs))[::-1])

    @property
    def levels(self) -> tuple[int, int]:
        """The least and the greatest."""
        most = len(self.rising) - 1
        return (0, 0) if self.is_constant else (most + 1 - len(self.thetas), most)

    @cached_property
    def log_mgfs(self) -> Array:
        return np.asarray(np.log1p(self.law.mgf_minus_one(self.thetas)))

    @cached_property
    def means(self) -> Array:
        if self.is_constant:
            return np.full(len(ZETAS), float(self.law.mean))
        return np.asarray(self.law.mgf_slope(self.thetas) / np.exp(self.log_mgfs))

    @cached_property
    def entropies(self) -> Array:
        """By level, the relative entropy of one size."""
        entropies = np.maximum(self.thetas * self.means - self.log_mgfs, 0)
        return np.asarray(entropies * (not self.is_constant))

    def level(self, theta: Array) -> Array:
        """Return the levels nearest to some tilts."""
        return np.searchsorted((self.rising[1:] + self.rising[:-1]) / 2, theta)

    def rare_size(self, depth: float) -> float:
        """Return about the size that is exceeded with a chance of exp(-depth)."""
        bounds, chances = self.strata
        return float(bounds[1:][np.flatnonzero(chances > np.exp(-depth)).max(initial=0)])

    def sampler(self, level: int) -> Sampler:
        if level not in self._samplers:
            self._samplers[level] = self.law.sampler(float(self.thetas[level]))
        return self._samplers[level]

    @cached_property
    def _samplers(self) -> dict[int, Sampler]:
        return {}

    @cached_property
    def strata(self) -> Strata:
        """From the mean up: a new one whenever sizes have doubled or got e squared times rarer."""
        law = self.law
        sizes = law.mean * (1 - 1e-9) * _SIZE_STEP ** np.arange(1200)
        above = law.survival(sizes)
        is_negligible = above * sizes / law.mean < np.exp(-self.depth - _STRATA_MARGIN)
        last = int(np.argmax(np.append(is_negligible, True)))
        last = min(max(last, 1), len(sizes) - 1)
        hazards = -np.log(np.maximum(above[: last + 1], above[last - 1] / 7 + 1e-300))
        steps = np.maximum(np.diff(hazards) / 2, np.log2(_SIZE_STEP)).cumsum()
        steps = np.floor(steps / max(steps[-1] / _MOST_STRATA, 1))
        kept = np.union1d(np.flatnonzero(np.diff(steps)) + 1, [0, last])
        return Strata(sizes[kept], -np.diff(above[kept]))


class Effects(NamedTuple):
    """By level and horizon, what a tilt does to one copy of a source."""

    packets: Array
    entropy: Array


def _zetas(batch: int) -> Array:
    """Return by level the tilt of one arrival, as far as those of single packets go."""
    return np.asarray(batch * ZETAS[batch * ZETAS <= ZETAS[-1]])


@dataclass(frozen=True, eq=False)
class Phases:
    """Poisson arrivals whose rate follows a chain of phases. A Poisson process has one."""

    rates: Array
    generator: Array
    batch: int = 1

    kind = "modulated"

    @cached_property
    def zetas(self) -> Array:
        return _zetas(self.batch)

    @property
    def most_level(self) -> int:
        return len(self.zetas) - 1

    @cached_property
    def shares(self) -> Array:
        return stationary(self.generator)

    @property
    def rate(self) -> float:
        return float(self.shares @ self.rates)

    @cached_property
    def forward(self) -> Array:
        """The rates of the changes of phase."""
        return np.asarray(self.generator - np.diag(self.generator.diagonal()))

    @cached_property
    def backward(self) -> Array:
        """Those of the chain in reversed time."""
        shares = np.maximum(self.shares, 1e-300)
        return np.ascontiguousarray(self.forward.T * shares / shares[:, None])

    @cached_property
    def _spectra(self) -> list[tuple[Array, Array, Array]]:
        """By side: the tilted generator's top eigenvalue, each one's distance from it, and each
        one's part in each phase. The level is the last axis, as sums over a short one are slow."""
        spectra = []
        for moves in (self.backward, self.forward):
            tilts = np.multiply.outer(np.expm1(self.zetas), np.diag(self.rates))
            values, vectors = np.linalg.eig(moves + np.diag(self.generator.diagonal()) + tilts)
            parts, top = np.linalg.pinv(vectors).sum(axis=-1), values.real.max(axis=-1)
            spectra.append((top, values.T - top, (vectors * parts[:, None, :]).T))
        return spectra

    def log_growth(self, side: int, levels: Array, times: Array) -> Array:
        """Return about ln E exp(zeta N) over some times, from each phase, which is the first axis.

        It only aims a tilt.
        """
        levels = levels.reshape((1,) * (times.ndim - levels.ndim) + levels.shape)
        top, gaps, parts = (table[..., levels] for table in self._spectra[side])
        terms = (part * np.exp(gap * times) for part, gap in zip(parts, gaps, strict=True))
        growth = np.abs(sum(terms, np.zeros(1))) + 1e-300
        growth = np.maximum(growth, _LEAST_FACTOR * growth.max(axis=0))
        return np.asarray(np.log(growth) + top * times)

    def effects(self, times: Array) -> Effects:
        zetas = self.zetas
        if len(self.rates) == 1:
            arrivals = np.outer(self.rate * np.exp(zetas), times)
            return Effects(self.batch * arrivals, arrivals * (zetas + np.expm1(-zetas))[:, None])
        logs = self.log_growth(1, np.arange(len(zetas))[:, None], times[None, :])
        top = logs.max(axis=0)
        cumulants = top + np.log(np.einsum("i,i...", self.shares, np.exp(logs - top)) + 1e-300)
        arrivals, entropy = _from_cumulants(cumulants, zetas, self.rate * times)
        return Effects(self.batch * arrivals, entropy)


@dataclass(frozen=True, eq=False)
class Gaps:
    """A renewal process. Its phase at the probe is tilted as if it were periodic, and then its
    gaps, unless those are constant.

    Where there are several copies, a mismatch of each would add up. So their first arrivals are
    tilted by when they come, and their gaps only by a tilt that lasts for a mean gap.
    """

    law: Distribution
    batch: int = 1
    has_copies: bool = False

    @cached_property
    def zetas(self) -> Array:
        return _zetas(self.batch)

    @property
    def by_time(self) -> bool:
        return self.has_copies and self.kind == "renewal"

    def tilts_gaps(self, times: Array) -> Array:
        return np.asarray(times >= self.law.mean * self.by_time)

    @cached_property
    def _first_arrivals(self) -> tuple[Array, Array]:
        return first_arrivals(self.law)

    def within(self, times: Array) -> Array:
        """Return the chance of an arrival within each time."""
        knots, chances = self._first_arrivals
        last = np.searchsorted(knots, times, side="right") - 1
        rest = first_arrival_between(self.law, knots[last], times)
        return np.asarray(np.minimum(chances[last] + rest, 1))

    def within_each(self, behind: Array, ahead: Array) -> Array:
        """Return the chances of an arrival within some times behind, ahead, and both."""
        times, places = np.unique([behind, ahead, behind + ahead], return_inverse=True)
        first, second, either = self.within(times)[places].reshape(3, -1)
        both = first + second - either
        return np.array([first, second, both * (both > _ROUNDING * either)])

    @property
    def kind(self) -> str:
        return "periodic" if self.law.is_discrete and len(self.law.atoms) == 1 else "renewal"

    @property
    def rate(self) -> float:
        return 1 / self.law.mean

    @property
    def cut(self) -> float:
        return self.law.cut

    @cached_property
    def spans(self) -> Array:
        """The bounds of strata for the gap around the probe, narrow enough for rejection."""
        law = self.law
        sizes = law.mean * 1.1 ** np.arange(
            -float(_SHORTEST_OF_COPIES if self.by_time else _SHORTEST_SPAN), 4000
        )
        above = law.survival(sizes)
        return np.asarray(sizes[: np.count_nonzero(above * sizes > _LEAST_SPAN * law.mean) + 2])

    @cached_property
    def span_chances(self) -> Array:
        return np.asarray(np.maximum(-np.diff(self.law.survival(self.spans)), 0) * self.spans[1:])

    @cached_property
    def period(self) -> float:
        """The median gap around the probe."""
        if self.kind == "periodic":
            return float(self.law.mean)
        chances = np.cumsum(self.span_chances)
        return float(self.spans[np.searchsorted(chances, chances[-1] / 2)] * 1.05)

    @cached_property
    def discounts(self) -> Array:
        """By level, the psi of the gaps' tilt exp(-psi gap), as far as that can be drawn."""
        trial = self.rate * np.geomspace(1e-9, 1e6, 120)
        zetas = -self.law.log_mgf(-trial)
        known = zetas < steepest_tilt(self.law)
        levels = self.zetas[zetas[known][-1] >= self.zetas]
        return np.asarray(levels * np.interp(levels, zetas[known], (trial / zetas)[known]))

    @cached_property
    def log_transforms(self) -> Array:
        return np.asarray(self.law.log_mgf(-self.discounts) * (self.discounts > 0))

    @property
    def most_level(self) -> int:
        return len(self.zetas if self.kind == "periodic" else self.discounts) - 1

    def lattice(self, times: Array) -> tuple[Array, Array]:
        """Return the packets that the phase's tilt surely counts within some times, and the part
        of the phases at which it counts one more."""
        if self.by_time:
            return 0 * times, self.within(times)
        whole, rest = np.divmod(times / self.period, 1)
        if self.kind == "periodic":
            return whole, rest
        return np.minimum(whole, 1), rest * (whole == 0)

    def effects(self, times: Array, is_own: bool = False) -> Effects:
        whole, rest = self.lattice(times)
        zetas = self.zetas
        rest, growth = rest * (not is_own), np.expm1(zetas)[:, None]
        within = rest * (1 + growth) / (1 + rest * growth)
        entropy = zetas[:, None] * within - np.log1p(rest * growth)
        if self.kind == "periodic":
            return Effects(self.batch * (whole + within), entropy)
        psi = np.append(
            self.discounts, self.discounts[-1:].repeat(len(zetas) - self.most_level - 1)
        )
        # Gaps are tilted from the first packet on, which may not come in time.
        begun = 1.0 if is_own else np.minimum(within + whole, 1)
        cumulants = np.outer(psi, times * self.tilts_gaps(times))
        steady = _from_cumulants(cumulants, zetas, self.rate * times)
        arrivals = np.maximum(steady.packets * begun, within)
        return Effects(self.batch * arrivals, entropy + steady.entropy * begun)


@dataclass(frozen=True, eq=False)
class Clocked:
    """A periodic stream with an offset. Its arrivals follow from the clock, and have no tilt."""

    rate: float
    batch: int

    kind = "clocked"
    most_level = 0

    def effects(self, times: Array) -> Effects:
        return Effects(self.batch * self.rate * times[None], 0 * times[None])


@dataclass(frozen=True, eq=False)
class Mates:
    """The rest of the probe's batch. A tilt weighs those that come before the probe."""

    batch: int

    kind = "mates"
    rate = 0.0
    most_level = len(ZETAS) - 1

    @cached_property
    def log_means(self) -> Array:
        """By level, ln E exp(zeta N) for N uniform below `batch`."""
        zetas = ZETAS[1:]
        sums = np.expm1(-zetas * self.batch) / np.expm1(-zetas)
        return np.append(0, zetas * (self.batch - 1) + np.log(sums / self.batch))

    def effects(self, times: Array) -> Effects:
        zetas, batch = ZETAS[1:], self.batch
        later = batch / np.expm1(-zetas * batch) - 1 / np.expm1(-zetas) + batch - 1
        before = np.append((batch - 1) / 2, batch - 1 - later)
        entropy = np.maximum.accumulate(ZETAS * before - self.log_means)
        return Effects(np.outer(before, times > 0), np.outer(entropy, times > 0))


Process: TypeAlias = Phases | Gaps | Clocked | Mates


def _from_cumulants(cumulants: Array, zetas: Array, least: Array) -> Effects:
    packets = np.maximum.accumulate(np.maximum(np.gradient(cumulants, zetas, axis=0), least))
    # The entropy rises by zeta for each packet more, which needs no difference of large terms.
    middles = np.append(0, (zetas[1:] + zetas[:-1]) / 2)[:, None]
    return Effects(packets, np.cumsum(middles * np.diff(packets, axis=0, prepend=packets[:1]), 0))


def process_of(stream: Stream, copies: int) -> Process:
    """Return the arrivals of one of so many copies; if they are Poisson, those of all."""
    if isinstance(stream, ClockedStream):
        return Clocked(stream.rate, stream.batch)
    if isinstance(stream, RenewalStream):
        return Gaps(stream.gaps, stream.batch, copies > 1)
    if isinstance(stream, ModulatedStream):
        return Phases(stream.phase_rates, stream.generator, stream.batch)
    return Phases(np.array([copies * stream.rate]), np.zeros((1, 1)), stream.batch)

"""Arrival processes."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from slaq.model.distributions import Constant, Distribution
from slaq.model.errors import ModelError
from slaq.model.fields import choose, from_table, show, within
from slaq.model.floats import quiet
from slaq.model.laws import as_distribution
from slaq.model.markov import balanced, by_phase, read_generator, stationary
from slaq.model.units import dimension_of, measured, parse, parse_packets

_RATES = ("bitrate", "frequency", "share")
# Each change of phase is an event, so far more of them than packets would make a run crawl.
_MAX_CHANGES_PER_PACKET = 1e4


class Arrivals:
    """The base of all arrival processes.

    Attributes
    ----------
    rate : float
        The long-run mean rate: a bit rate, a packet rate or a plain number. Any rate may also be a
        share such as ``"30%"``, which a model turns into that part of the first node's rate.
    """

    rate: float

    @property
    def dimension(self) -> str | None:
        """``"bitrate"``, ``"frequency"``, ``"share"``, or None without units."""
        return dimension_of(self.rate)

    @property
    def is_relative(self) -> bool:
        """Whether a rate is in percent, and so unknown outside a model."""
        return self.dimension == "share"

    def packet_rate(self, mean_size: float, batch: int = 1) -> float:
        """Return packets per unit of time, if each arrival is a `batch` of them. A bit rate is
        divided among `mean_size` bytes each."""
        return _in_packets(self.rate, mean_size)

    def check_size(self, size: Distribution) -> None:
        """Raise ModelError if this process cannot carry packets of that law."""
        if self.dimension == "bitrate" and size.dimension == "time":
            raise ModelError(
                f"arrivals = {self.rate!r} is a bit rate, but sizes are times; "
                'give a packet rate such as "12500 pps"'
            )


class Modulated(Arrivals, ABC):
    """Poisson arrivals whose rate follows the phase of a Markov chain."""

    @abstractmethod
    def modulation(
        self, mean_size: float, batch: int = 1
    ) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """Return the rate of arrivals in each phase, and the generator, whose rows sum to 0."""

    @quiet
    def check_size(self, size: Distribution) -> None:
        super().check_size(size)
        _, generator = self.modulation(size.mean)
        changes = float(-stationary(generator) @ generator.diagonal()) / self.packet_rate(size.mean)
        if changes > _MAX_CHANGES_PER_PACKET:
            raise ModelError(
                f"arrivals change phase {changes:.3g} times for each packet, and the most is "
                f"{_MAX_CHANGES_PER_PACKET:g}; lengthen the bursts or phases, or use Poisson"
            )


class Renewing(Arrivals, ABC):
    """Arrivals whose gaps are independent draws from one law."""

    @abstractmethod
    def gaps(self, mean_size: float, batch: int = 1) -> Distribution:
        """Return the law of the time from one arrival to the next."""

    def check_size(self, size: Distribution) -> None:
        super().check_size(size)
        with within("the gap between arrivals"):
            self.gaps(size.mean)


@dataclass(frozen=True, init=False)
class Poisson(Arrivals):
    """Poisson arrivals.

    Parameters
    ----------
    rate : float or str
        Packets per unit of time (``0.2``, ``"12500 pps"``), or a bit rate (``"10 Mbps"``), which
        becomes a packet rate through the class's mean size. ``"30%"`` is that share of the first
        node's rate, here and in the other processes.

    Examples
    --------
    >>> Poisson(rate="10 Mbit/s")
    Poisson(rate='10 Mbps')
    """

    rate: float

    def __init__(self, *, rate: float | str) -> None:
        vars(self).update(rate=parse(rate, "rate", *_RATES))


@dataclass(frozen=True, init=False)
class MMPP(Modulated):
    """A Markov-modulated Poisson process.

    Parameters
    ----------
    rates : sequence of float or str
        The rate in each of up to 32 phases: all bit rates, all packet rates or all plain numbers.
        Some may be 0.
    generator : sequence of sequences
        Entry (i, j) is the rate of change from phase i to phase j, and each row sums to 0. Every
        phase must be reachable from every other. With units, a plain number is per second.

    Examples
    --------
    >>> source = MMPP(rates=["1 kpps", "9 kpps"], generator=[[-10, 10], [30, -30]])
    >>> round(source.rate)
    3000
    """

    rates: tuple[float, ...]
    generator: tuple[tuple[float, ...], ...]

    @quiet
    def __init__(
        self, *, rates: Iterable[float | str], generator: Iterable[Iterable[float | str]]
    ) -> None:
        levels = [parse(item, "rates", *_RATES, zero=True) for item in by_phase(rates, "rates")]
        dimensions = {dimension_of(level) for level in levels if level}  # 0 needs no unit.
        if not dimensions:
            raise ModelError("rates are all 0; at least one must be positive")
        if len(dimensions) > 1:
            raise ModelError(
                "rates mix units; give all bit rates, all packet rates, all percentages or no units"
            )
        (dimension,) = dimensions
        matrix = read_generator(generator, len(levels), has_units=dimension is not None)
        mean = float(stationary(balanced(matrix)) @ np.array(levels))
        vars(self).update(
            rates=tuple(measured(level, dimension) for level in levels),
            generator=matrix,
            rate=parse(measured(mean, dimension), "the mean rate", *_RATES),
        )

    def modulation(
        self, mean_size: float, batch: int = 1
    ) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        rates = [_in_packets(rate, mean_size) for rate in self.rates]
        return np.array(rates) / batch, balanced(self.generator)


@dataclass(frozen=True, init=False)
class OnOff(Modulated):
    """A source that is Poisson at a peak rate while on, and silent while off.

    Both periods are exponential.

    Parameters
    ----------
    rate : float or str
        The long-run mean rate: a bit rate, a packet rate or a plain number.
    peak : float or str
        The rate while on; above `rate`, and of the same kind.
    burst : float or str
        The mean on period, as a number of packets (``20``, ``"20 packets"``), an amount of data
        (``"30 kB"``) or a duration (``"2 ms"``).

    Examples
    --------
    >>> OnOff(rate="100 Mbps", peak="1 Gbps", burst="20 packets")
    OnOff(rate='100 Mbps', peak='1 Gbps', burst=20.0)
    """

    rate: float
    peak: float
    burst: float
    # Compared, since "20 B" equals 20 but is not 20 packets.
    _burst_dimension: str | None = field(init=False, repr=False)

    def __init__(self, *, rate: float | str, peak: float | str, burst: float | str) -> None:
        rate = parse(rate, "rate", *_RATES)
        peak = _parse_peak(peak, dimension_of(rate))
        burst = parse_packets(burst, "burst", "data", "time")
        kinds = {dimension_of(rate), dimension_of(peak)}
        if len(kinds - {"share"}) > 1:
            raise ModelError(
                f"rate = {rate!r} and peak = {peak!r} mix units; "
                "give two bit rates, two packet rates or two plain numbers"
            )
        if len(kinds) == 1 and peak <= rate:  # or else once the share is a rate
            raise ModelError(
                f"peak = {peak!r} must be above the mean rate = {rate!r}; "
                "for a source that is always on, use Poisson"
            )
        if dimension_of(burst) and not dimension_of(rate):
            raise ModelError(
                f"mixed units: burst = {burst!r} has a unit, but rate = {rate!r} has none; "
                "give the rates units, or the burst as a number of packets"
            )
        vars(self).update(rate=rate, peak=peak, burst=burst, _burst_dimension=dimension_of(burst))

    @property
    def is_relative(self) -> bool:
        return "share" in (self.dimension, dimension_of(self.peak))

    def modulation(
        self, mean_size: float, batch: int = 1
    ) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """Return the rates of arrivals and the generator; phase 0 is off and phase 1 is on."""
        peak = _in_packets(self.peak, mean_size)
        if self._burst_dimension == "time":
            stop = 1 / self.burst
        else:
            stop = peak / (self.burst / mean_size if self._burst_dimension else self.burst)
        start = stop * self.rate / (self.peak - self.rate)
        return np.array([0.0, peak / batch]), np.array([[-start, start], [stop, -stop]])

    def check_size(self, size: Distribution) -> None:
        if self._burst_dimension == "data" and size.dimension == "time":
            raise ModelError(
                f"burst = {self.burst!r} is an amount of data, but sizes are times; "
                "give a number of packets or a duration"
            )
        super().check_size(size)


@dataclass(frozen=True, init=False)
class Renewal(Renewing):
    """Arrivals with independent gaps of any law.

    Parameters
    ----------
    gap : Distribution, float, str or mapping
        The time from one packet to the next.

    Examples
    --------
    >>> Renewal(gap={"dist": "gamma", "mean": "2 ms", "shape": 4}).rate
    '500 pps'
    """

    gap: Distribution

    def __init__(self, *, gap: Distribution | float | str | Mapping[str, Any]) -> None:
        law = as_distribution(gap, "gap", ("time",))
        if law.dimension == "data":
            raise ModelError(f'gap (mean {law.mean!r}) must be a time, such as "80 us"')
        if not 0 < law.mean < math.inf:
            raise ModelError("gap has no finite mean; give it a cap or a lighter tail")
        vars(self).update(gap=law, rate=_per(law.mean))

    def gaps(self, mean_size: float, batch: int = 1) -> Distribution:
        return self.gap

    def packet_rate(self, mean_size: float, batch: int = 1) -> float:
        return float(self.rate * batch)


@dataclass(frozen=True, init=False, repr=False)
class Periodic(Renewing):
    """Evenly spaced arrivals.

    Parameters
    ----------
    rate : float or str, optional
        A packet rate, or a bit rate, which becomes one through the class's mean size.
    period : float or str, optional
        The time from one packet to the next, in place of `rate`.
    offset : float or str, optional
        A fixed phase, on a clock that all streams with an offset share. Without it the phase is
        uniformly random.

    Examples
    --------
    >>> Periodic(period="20 ms").rate
    '50 pps'
    """

    rate: float
    period: float | None  # Kept if given, since 1 / (1 / period) may round to another float.
    offset: float | None = None

    def __init__(
        self,
        *,
        rate: float | str | None = None,
        period: float | str | None = None,
        offset: float | str | None = None,
    ) -> None:
        if (rate is None) == (period is None):
            raise ModelError('give either rate or period, such as period = "20 ms"')
        if period is None:
            vars(self).update(rate=parse(rate, "rate", *_RATES), period=None)
        else:
            period = parse(period, "period", "time")
            vars(self).update(rate=_per(period), period=period)
        if offset is not None:
            vars(self).update(offset=parse(offset, "offset", "time", zero=True))
        is_mixed = bool(dimension_of(self.offset)) != bool(self.dimension)
        if self.offset and is_mixed and not self.is_relative:
            given = f"rate = {self.rate!r}" if period is None else f"period = {period!r}"
            raise ModelError(
                f"mixed units: offset = {self.offset!r} and {given}; give both a unit, or neither"
            )

    def gaps(self, mean_size: float, batch: int = 1) -> Distribution:
        if self.period is not None:
            return Constant(value=self.period)
        per_packet = 8.0 * mean_size if self.dimension == "bitrate" else 1.0
        return Constant(value=measured(batch * per_packet / self.rate, self.dimension and "time"))

    def __repr__(self) -> str:
        given = f"rate={self.rate!r}" if self.period is None else f"period={self.period!r}"
        offset = "" if self.offset is None else f", offset={self.offset!r}"
        return f"Periodic({given}{offset})"

    def packet_rate(self, mean_size: float, batch: int = 1) -> float:
        return super().packet_rate(mean_size) * (1 if self.period is None else batch)


def _parse_peak(value: object, kind: str | None) -> float:
    """Read a peak. One that leaves its kind open, as "1G" does, is of the mean rate's `kind`."""
    with suppress(ModelError):
        return parse(value, "peak", *_RATES)
    return parse(value, "peak", *((kind, "share") if kind and kind != "share" else _RATES))


def _in_packets(rate: float, mean_size: float) -> float:
    if dimension_of(rate) == "share":
        raise ModelError(f"rate = {rate!r} is a share of a node's; take the class from a model")
    return rate / (8.0 * mean_size) if dimension_of(rate) == "bitrate" else float(rate)


def _per(gap: float) -> float:
    return measured(1 / gap, dimension_of(gap) and "frequency")


PROCESSES: dict[str, type[Arrivals]] = {
    "poisson": Poisson,
    "mmpp": MMPP,
    "on-off": OnOff,
    "renewal": Renewal,
    "periodic": Periodic,
}


def as_arrivals(value: object, field: str) -> Arrivals:
    """Turn a process, a bare rate (Poisson) or a table with a ``process`` key into a process."""
    if isinstance(value, Arrivals) and type(value) is not Arrivals:  # The base is no process.
        return value
    if isinstance(value, Distribution):
        raise ModelError(f"{field} = {show(value)} is no process; for gaps, use Renewal(gap=...)")
    if not isinstance(value, Mapping):
        return Poisson(rate=parse(value, field, *_RATES))
    with within(field):
        process = PROCESSES[choose(value.get("process", "poisson"), "process", PROCESSES)]
        if "process" not in value:
            _check_poisson_is_meant(value)
        return from_table(process, value, "process")


def _check_poisson_is_meant(table: Mapping[str, Any]) -> None:
    owners = {"generator": "mmpp", "peak": "on-off", "gap": "renewal", "period": "periodic"}
    for key, name in owners.items():
        if key in table:
            raise ModelError(f'Poisson arrivals have no {key!r}; add process = "{name}"')

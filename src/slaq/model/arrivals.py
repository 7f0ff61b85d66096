"""Arrival processes."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, fields

from slaq.model.fields import check_keys, choose, within
from slaq.model.units import dimension_of, parse

_RATES = ("bitrate", "frequency")


@dataclass(frozen=True, kw_only=True)
class Arrivals:
    """The base of all arrival processes.

    Attributes
    ----------
    rate : float
        The long-run mean rate: a bit rate, a packet rate or a plain number.
    """

    rate: float

    @property
    def dimension(self) -> str | None:
        """``"bitrate"``, ``"frequency"``, or None without units."""
        return dimension_of(self.rate)

    def packet_rate(self, mean_size: float) -> float:
        """Return packets per unit of time; a bit rate is divided among `mean_size` bytes each."""
        return self.rate / (8.0 * mean_size) if self.dimension == "bitrate" else float(self.rate)


@dataclass(frozen=True, init=False)
class Poisson(Arrivals):
    """Poisson arrivals.

    Parameters
    ----------
    rate : float or str
        Packets per unit of time (``0.2``, ``"12500 pps"``), or a bit rate (``"10 Mbps"``), which
        becomes a packet rate through the class's mean size.

    Examples
    --------
    >>> Poisson(rate="10 Mbit/s")
    Poisson(rate='10 Mbps')
    """

    def __init__(self, *, rate: float | str) -> None:
        super().__init__(rate=parse(rate, "rate", *_RATES))


PROCESSES: dict[str, type[Arrivals]] = {"poisson": Poisson}


def as_arrivals(value: object, field: str) -> Arrivals:
    """Turn a process, a bare rate (Poisson) or a table with a ``process`` key into a process."""
    if isinstance(value, Arrivals) and type(value) is not Arrivals:  # The base is no process.
        return value
    if not isinstance(value, Mapping):
        return Poisson(rate=parse(value, field, *_RATES))
    with within(field):
        process = PROCESSES[choose(value.get("process", "poisson"), "process", PROCESSES)]
        names = [item.name for item in fields(process)]
        check_keys(value, ["process", *names], required=names)
        return process(**{name: value[name] for name in names})

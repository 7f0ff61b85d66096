"""Numbers with units: reading ``"400 Mbps"`` and writing ``"12.5 us"``."""

from __future__ import annotations

import math
import numbers
import re
import unicodedata
from decimal import Decimal
from fractions import Fraction
from typing import NoReturn, Self

from slaq.model.errors import ModelError
from slaq.model.fields import hint, show

__all__ = [
    "Quantity",
    "dimension_of",
    "format_quantity",
    "format_time",
    "measured",
    "parse",
    "parse_packets",
]

# Within these, products and ratios of a few inputs stay far from overflow.
_SMALLEST, _LARGEST = 1e-30, 1e30

_EXAMPLES = {
    "time": 'a time such as "50 us"',
    "data": 'a size such as "1500 B"',
    "bitrate": 'a bit rate such as "400 Mbps"',
    "frequency": 'a packet rate such as "12500 pps"',
}
_SI = {"": 1, "k": 10**3, "M": 10**6, "G": 10**9, "T": 10**12}
_BINARY = {"Ki": 2**10, "Mi": 2**20, "Gi": 2**30, "Ti": 2**40}
_SECONDS = {
    "ps": Fraction(1, 10**12),
    "ns": Fraction(1, 10**9),
    "us": Fraction(1, 10**6),
    "ms": Fraction(1, 10**3),
    "s": Fraction(1),
}
# The units used for output, from the smallest to the largest.
_DISPLAY = {
    "time": list(_SECONDS),
    "data": ["B"],
    "bitrate": [f"{prefix}bps" for prefix in _SI],
    "frequency": [f"{prefix}pps" for prefix in _SI],
}
_NUMBER = re.compile(r"([+-]?(?:\d+(?:_\d+)*\.?\d*|\.\d+)(?:[eE][+-]?\d{1,3})?) ?(.*)", re.ASCII)
_PACKETS = re.compile(r"(.{0,99}[\d.])\s{0,9}(?:packets?|pkts?)", re.IGNORECASE)


def _unit_table() -> dict[str, tuple[str, Fraction]]:
    """Map each spelling to its dimension and its size in base units."""
    table: dict[str, tuple[str, Fraction]] = {}

    def add(names: str, dimension: str, factor: Fraction | int, prefix: str = "") -> None:
        table.update({prefix + name: (dimension, Fraction(factor)) for name in names.split()})

    for name, seconds in {**_SECONDS, "min": Fraction(60), "h": Fraction(3600)}.items():
        add(f"{name} {name}ec" if name in _SECONDS else name, "time", seconds)
        add(f"/{name}", "frequency", 1 / seconds)
    # "K" is 1000 before bits and packets, but before bytes many mean 1024 by it.
    for prefix, scale in {**_SI, "K": 1000, **_BINARY}.items():
        add("bps bit/s bits/s b/s", "bitrate", scale, prefix)
        add("bit bits", "data", Fraction(scale, 8), prefix)
        if prefix != "K":
            add("B byte bytes", "data", scale, prefix)
            add("B/s byte/s bytes/s", "bitrate", 8 * scale, prefix)
        if prefix not in _BINARY:
            add("pps Hz", "frequency", scale, prefix)
    add("packets/s", "frequency", 1)
    return table


_UNITS = _unit_table()


class Quantity(float):
    """A float in base units that remembers its dimension.

    Arithmetic gives plain floats. Quantities of different dimensions are never equal, while a
    quantity equals the plain number of its base units.

    Parameters
    ----------
    value : float
        The amount in seconds, bytes, bits per second or events per second.
    dimension : {"time", "data", "bitrate", "frequency"}
        What it measures.
    """

    __slots__ = ("dimension",)
    dimension: str

    def __new__(cls, value: float, dimension: str) -> Self:
        if dimension not in _DISPLAY:
            raise ModelError(f"unknown dimension {show(dimension)}; {hint(dimension, _DISPLAY)}")
        self = super().__new__(cls, value)
        object.__setattr__(self, "dimension", dimension)
        return self

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise AttributeError("a Quantity is immutable")

    def __delattr__(self, name: str) -> NoReturn:
        raise AttributeError("a Quantity is immutable")

    def __reduce__(self) -> tuple[type[Self], tuple[float, str]]:
        return type(self), (float(self), self.dimension)

    def __eq__(self, other: object) -> bool:
        if isinstance(other, Quantity) and other.dimension != self.dimension:
            return False
        return float.__eq__(self, other)

    def __ne__(self, other: object) -> bool:
        return not self == other

    def __hash__(self) -> int:
        return float.__hash__(self)

    def __str__(self) -> str:
        return format_quantity(self, self.dimension, digits=None)

    def __repr__(self) -> str:
        # Quoted, so that a model's repr can be pasted back into Python.
        return repr(str(self))


def measured(value: float, dimension: str | None) -> float:
    """Return a plain float, or with a dimension a Quantity."""
    return float(value) if dimension is None else Quantity(value, dimension)


def dimension_of(value: object) -> str | None:
    """Return the dimension of a Quantity, and None for anything else."""
    return value.dimension if isinstance(value, Quantity) else None


def parse(value: object, field: str, *dimensions: str, zero: bool = False) -> float:
    """Read a positive number, with a unit of one of `dimensions` or with none.

    Returns a Quantity if there is a unit and a plain float if not. `zero` also admits 0.
    Anything else raises a ModelError that names `field`.
    """
    wanted = " or ".join([*(_EXAMPLES[name] for name in dimensions), "a plain number"])
    return _parse(value, value, field, dimensions, wanted, zero)


def parse_packets(value: object, field: str, *dimensions: str, zero: bool = False) -> float:
    """Read as `parse` does, where a plain number counts packets and may say so: "100 packets"."""
    wanted = " or ".join(["a number of packets", *(_EXAMPLES[name] for name in dimensions)])
    counted = isinstance(value, str) and _PACKETS.fullmatch(value.strip())
    return _parse(counted[1] if counted else value, value, field, dimensions, wanted, zero)


def _parse(
    value: object, given: object, field: str, dimensions: tuple[str, ...], wanted: str, zero: bool
) -> float:
    try:
        amount, dimension = _read(value, wanted)
        if dimension is not None and dimension not in dimensions:
            raise ModelError(f"has the wrong kind of unit; give {wanted}")
        _check_range(amount, zero)
    except ModelError as error:
        raise ModelError(f"{field} = {show(given)} {error}") from None
    number = abs(float(amount))  # No negative zero.
    return number if dimension is None else Quantity(number, dimension)


def _read(value: object, wanted: str) -> tuple[float | Fraction, str | None]:
    if isinstance(value, str):
        return _read_text(value, wanted)
    if isinstance(value, bool) or not isinstance(value, numbers.Real | Decimal):
        raise ModelError(f"is not a number; give {wanted}")
    try:
        return float(value), dimension_of(value)
    except (OverflowError, ValueError):
        return math.nan, None


def _read_text(value: str, wanted: str) -> tuple[Fraction, str | None]:
    """Read exactly, so that "0.1 ms" and "100 us" round to the same float."""
    if len(value) > 100:
        raise ModelError(f"is too long; give {wanted}")
    if re.search(r"\d[,']\d|\d\s+\d", value):
        raise ModelError("is ambiguous; write the digits ungrouped, with a point for decimals")
    match = _NUMBER.fullmatch(" ".join(value.split()))
    if match is None:
        raise ModelError(f"is not a finite number; give {wanted}")
    # NFKC folds the micro sign into the Greek mu.
    unit = unicodedata.normalize("NFKC", match[2]).replace("\u03bc", "u").replace(" ", "")
    amount = Fraction(match[1])
    if not unit:
        return amount, None
    if unit not in _UNITS:
        raise ModelError(_explain_unit(unit, wanted))
    dimension, factor = _UNITS[unit]
    return amount * factor, dimension


def _explain_unit(unit: str, wanted: str) -> str:
    if unit.startswith("K") and f"Ki{unit[1:]}" in _UNITS:
        return f"is ambiguous; write k{unit[1:]} for 1000 bytes or Ki{unit[1:]} for 1024"
    if match := re.fullmatch(r"([kmgt]i?|)b(ps|/s|)", unit, re.IGNORECASE):
        prefix = "k" if match[1].lower() == "k" else match[1].capitalize()
        per = "/s" if match[2] else ""
        return f"is ambiguous; write {prefix}bit{per} for bits or {prefix}B{per} for bytes"
    if unit.lower() in ("k", "m", "g", "t", "u", "n"):
        return f"is ambiguous, as {unit!r} is only a prefix; give {wanted}"
    advice = hint(unit, _UNITS, fallback=f"give {wanted}")
    return f"has the unknown unit {unit!r}; {advice}"


def _check_range(amount: float | Fraction, zero: bool) -> None:
    if isinstance(amount, float) and not math.isfinite(amount):
        raise ModelError("must be a finite number")
    if amount < 0 or (amount == 0 and not zero):
        raise ModelError("must be 0 or more" if zero else "must be greater than 0")
    if amount != 0 and not _SMALLEST * (1 - 1e-15) <= amount <= _LARGEST:
        raise ModelError(f"is out of range; keep it between {_SMALLEST:g} and {_LARGEST:g}")


def format_quantity(value: float, dimension: str, digits: int | None = 5) -> str:
    """Write `value` in a readable unit; with ``digits=None``, so that it reads back exactly."""
    if not math.isfinite(value):
        return str(float(value))
    # Round first, so that 999.999 us becomes 1 ms.
    amount = Decimal(repr(float(value)) if digits is None else f"{value:.{digits}g}")
    names = _DISPLAY[dimension]
    size = abs(Fraction(amount)) or 1
    unit = next((name for name in reversed(names) if _UNITS[name][1] <= size), names[0])
    sign, figures, exponent = amount.as_tuple()
    scaled = Decimal((sign, figures, int(exponent) - round(math.log10(_UNITS[unit][1]))))
    if not amount or -5 < scaled.adjusted() < 10:
        text = f"{scaled:f}"
        return f"{text.rstrip('0').rstrip('.') if '.' in text else text} {unit}"
    return f"{scaled.normalize():e} {unit}"


def format_time(seconds: float) -> str:
    """Write a time with five significant digits, such as ``"12.346 us"``."""
    return format_quantity(seconds, "time")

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
from slaq.model.unit_names import SECONDS, SI, UNITS, explain_unit, find_unit

__all__ = [
    "Derived",
    "Quantity",
    "dimension_of",
    "format_quantity",
    "format_time",
    "measured",
    "parse",
    "parse_fraction",
    "parse_packets",
    "parse_ratio",
]

# Within these, products and ratios of a few inputs stay far from overflow.
_SMALLEST, _LARGEST = 1e-30, 1e30
_LONGEST = 100  # characters
_COMPLEMENT_RTOL = 1e-6  # how much of 1 - p may be lost as the text of p becomes a float

_EXAMPLES = {
    "time": 'a time such as "50 us"',
    "data": 'a size such as "1500 B"',
    "bitrate": 'a bit rate such as "400 Mbps"',
    "frequency": 'a packet rate such as "12500 pps"',
    "share": 'a share of the link such as "30%"',
}
# Whether the time will do depends on more than the key, so it gets no example to copy.
_SIZE_OR_TIME = f"{_EXAMPLES['data']} (a time only for a gap, or on a node without a rate)"
# The units used for output, from the smallest to the largest.
_DISPLAY = {
    "time": list(SECONDS),
    "data": ["B"],
    "bitrate": [f"{prefix}bps" for prefix in SI],
    "frequency": [f"{prefix}pps" for prefix in SI],
    "share": ["%"],
}
_NUMBER = re.compile(r"([+-]?(?:\d+(?:_\d+)*\.?\d*|\.\d+)(?:[eE][+-]?\d{1,3})?) ?(.*)", re.ASCII)
_PACKETS = re.compile(r"(.{0,99}[\d.])\s{0,9}(?:packets?|pkts?)", re.IGNORECASE)


class Quantity(float):
    """A float in base units that remembers its dimension.

    Arithmetic gives plain floats. Quantities of different dimensions are never equal, while a
    quantity other than a share equals the plain number of its base units.

    Parameters
    ----------
    value : float
        The amount in seconds, bytes, bits per second, events per second or parts of a link.
    dimension : {"time", "data", "bitrate", "frequency", "share"}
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

    def __reduce__(self) -> tuple[type[Self], tuple[object, ...]]:
        return type(self), (float(self), self.dimension)

    def __eq__(self, other: object) -> bool:
        is_strict = isinstance(other, Quantity) or self.dimension == "share"
        if is_strict and dimension_of(other) != self.dimension:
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


class Derived(Quantity):
    """A size or a bit rate that a node worked out from its rate and a `given` time or share."""

    __slots__ = ("given",)
    given: Quantity

    def __new__(cls, value: float, dimension: str, given: Quantity) -> Self:
        self = super().__new__(cls, value, dimension)
        object.__setattr__(self, "given", given)
        return self

    def __reduce__(self) -> tuple[type[Self], tuple[object, ...]]:
        return type(self), (float(self), self.dimension, self.given)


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
    offers = [_EXAMPLES[name] for name in dimensions]
    if set(dimensions) == {"data", "time"}:
        offers = [_SIZE_OR_TIME]
    if not dimensions:
        offers = ["a plain number"]
    elif not (dimension_of(value) or (isinstance(value, str) and _NUMBER.match(value.strip()))):
        offers.append("a plain number in a model without units")
    return _parse(value, value, field, dimensions, " or ".join(offers), zero)


def parse_packets(value: object, field: str, *dimensions: str, zero: bool = False) -> float:
    """Read as `parse` does, where a plain number counts packets and may say so: "100 packets"."""
    wanted = " or ".join(["a number of packets", *(_EXAMPLES[name] for name in dimensions)])
    counted = isinstance(value, str) and _PACKETS.fullmatch(value.strip())
    return _parse(counted[1] if counted else value, value, field, dimensions, wanted, zero)


def parse_ratio(value: object, field: str, zero: bool = False) -> float:
    """Read a positive plain number, which may be written in percent: "30%" is 0.3."""
    return float(_parse(value, value, field, ("share",), "a plain number or a percentage", zero))


def parse_fraction(
    value: object, field: str, example: str = "0.999", *, ends: bool = False
) -> float:
    """Read a number between 0 and 1, or a percentage such as "99.999%". `ends` admits 0 and 1.

    The result is the nearest float, so its repr has the digits that were written, from which
    1 - p follows exactly.
    """
    number = _exact_ratio(value)
    if number is None or not (0 <= number <= 1 if ends else 0 < number < 1 and float(number)):
        span = "from 0 to 1" if ends else "a number between 0 and 1"
        is_percent = number is not None and 1 < number < 100 and "%" not in str(value)
        mend = f'; for a percentage, write "{value}%"' if is_percent else ""
        if number == 1 and field == "p":
            mend = "; for more than 15 nines, give eps = 1 - p"
        raise ModelError(f"{field} = {show(value)} must be {span}, such as {example}{mend}")
    rounded = float(number)
    if abs(Fraction(repr(rounded)) - number) > _COMPLEMENT_RTOL * (1 - number):
        raise ModelError(f"{field} = {show(value)} is too close to 1 for a float to hold")
    return rounded


def _exact_ratio(value: object) -> Fraction | None:
    """Return a plain number or a percentage as it was written, or None for anything else."""
    try:
        amount, dimension = _read(value, ("share",), "")
    except ModelError:
        return None
    if dimension not in (None, "share"):
        return None
    if isinstance(amount, Fraction):
        return amount
    return Fraction(repr(amount)) if math.isfinite(amount) else None


def _parse(
    value: object, given: object, field: str, dimensions: tuple[str, ...], wanted: str, zero: bool
) -> float:
    try:
        amount, dimension = _read(value, dimensions, wanted)
        if dimension is not None and dimension not in dimensions:
            raise ModelError(f"has the wrong kind of unit; give {wanted}")
        _check_range(amount, zero)
    except ModelError as error:
        raise ModelError(f"{field} = {show(given)} {error}") from None
    if isinstance(value, Derived):
        return value
    return measured(abs(float(amount)), dimension)  # No negative zero.


def _read(
    value: object, dimensions: tuple[str, ...], wanted: str
) -> tuple[float | Fraction, str | None]:
    if isinstance(value, str):
        return _read_text(value, dimensions, wanted)
    if isinstance(value, bool) or not isinstance(value, numbers.Real | Decimal):
        raise ModelError(f"is not a number; give {wanted}")
    try:
        return float(value), dimension_of(value)
    except (OverflowError, ValueError):
        return math.nan, None


def _read_text(value: str, dimensions: tuple[str, ...], wanted: str) -> tuple[Fraction, str | None]:
    """Read exactly, so that "0.1 ms" and "100 us" round to the same float."""
    if len(value) > _LONGEST:
        raise ModelError(f"is too long; give {wanted}")
    if re.search(r"\d[,']\d|\d\s+\d", value):
        raise ModelError("is ambiguous; write the digits ungrouped, with a point for decimals")
    match = _NUMBER.fullmatch(" ".join(value.split()))
    if match is None:
        raise ModelError(f"is not a finite number; give {wanted}")
    # NFKC folds the micro sign into the Greek mu.
    name = unicodedata.normalize("NFKC", match[2]).replace("\u03bc", "u").replace(" ", "")
    amount = Fraction(match[1])
    if not name:
        return amount, None
    if (unit := find_unit(name, dimensions)) is None:
        raise ModelError(explain_unit(name, dimensions, wanted))
    dimension, factor = unit
    return amount * factor, dimension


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
    unit = next((name for name in reversed(names) if UNITS[name][1] <= size), names[0])
    sign, figures, exponent = amount.as_tuple()
    scaled = Decimal((sign, figures, int(exponent) - round(math.log10(UNITS[unit][1]))))
    suffix = unit if dimension == "share" else f" {unit}"
    if not amount or -5 < scaled.adjusted() < 10:
        text = f"{scaled:f}"
        return f"{text.rstrip('0').rstrip('.') if '.' in text else text}{suffix}"
    return f"{scaled.normalize():e}{suffix}"


def format_time(seconds: float) -> str:
    """Write a time with five significant digits, such as ``"12.346 us"``."""
    return format_quantity(seconds, "time")

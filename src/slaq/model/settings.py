"""Checks of the settings that classes, queues and nodes have in common."""

from __future__ import annotations

import numbers

from slaq.model.errors import ModelError
from slaq.model.fields import show
from slaq.model.units import dimension_of, parse, parse_packets

MAX_BUFFER = 2_000_000  # Packets.
_MAX_PRIORITY = 10**30  # As for any amount; Python refuses to print thousands of digits.


class Percent(float):
    """A weight that is a share of its tier. It equals no plain number."""

    __slots__ = ()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Percent) and float(self) == float(other)

    def __ne__(self, other: object) -> bool:
        return not self == other

    __hash__ = float.__hash__

    def __str__(self) -> str:
        return f"{float(self)!r}".removesuffix(".0") + "%"

    def __repr__(self) -> str:
        return repr(str(self))


def check_name(value: object, field: str, example: str = "voice") -> str:
    if not isinstance(value, str) or not value.strip() or len(value) > 200:
        raise ModelError(
            f'{field} = {show(value)} must be a text of 1 to 200 characters, such as "{example}"'
        )
    return str(value)


def check_buffer(value: object, field: str = "buffer") -> int | float | None:
    if value is None:
        return None
    amount = parse_packets(value, field, "data", "time", zero=True)
    if dimension_of(amount) is not None:
        return amount
    if not amount.is_integer() or amount > MAX_BUFFER:
        raise ModelError(
            f"{field} = {show(value)} counts packets, so it must be a whole number from 0 to "
            f'{MAX_BUFFER:,}; for a size give a unit, as in "2 MB", and for no limit leave it out'
        )
    return int(amount)


def check_priority(value: object) -> int | None:
    if value is None:
        return None
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < 1:
        raise ModelError(
            f"priority = {show(value)} must be a whole number from 1 (served first), without quotes"
        )
    if int(value) > _MAX_PRIORITY:
        raise ModelError(f"priority = {show(value)} is out of range; number the tiers from 1")
    return int(value)


def check_weight(value: object) -> float:
    if isinstance(value, str) and value.rstrip().endswith("%"):
        value = Percent(parse(value.rstrip()[:-1], "weight in percent"))
    if not isinstance(value, Percent):
        return parse(value, "weight")
    if value > 100:
        raise ModelError(f"weight = {show(value)} is a share of its tier, so it is 100% at most")
    return value


def check_count(value: object, field: str, most: int) -> int:
    count = int(value) if isinstance(value, numbers.Integral) else 0
    if isinstance(value, bool) or not 1 <= count <= most:
        raise ModelError(
            f"{field} = {show(value)} must be a whole number from 1 to {most}, without quotes"
        )
    return count

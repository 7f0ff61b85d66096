"""Checks of the parameters that laws are built from."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import TypeAlias

import numpy as np

from slaq.model.errors import ModelError
from slaq.model.fields import listed
from slaq.model.units import dimension_of, measured, parse, parse_ratio

Amount: TypeAlias = float | str

MAX_VALUES = 100_000


def amount(value: object, field: str, zero: bool = False) -> float:
    """Return a size or a time, with its unit if it has one."""
    return parse(value, field, "data", "time", zero=zero)


def in_range(value: float, field: str, low: float, high: float) -> float:
    """Return a plain number that is checked to lie in a range."""
    number = parse(value, field)
    if not low <= number <= high:
        raise ModelError(f"{field} is {number:g}; it must be from {low:g} to {high:g}")
    return number


def like(value: float, model: float) -> float:
    """Return `value` with the unit of `model`."""
    return measured(value, dimension_of(model))


def same_units(amounts: Iterable[float], fields: str) -> None:
    """Refuse amounts of which some have another unit than the rest, or none."""
    if len({dimension_of(item) for item in amounts}) > 1:
        raise ModelError(f"{fields} mix units: give all of them a unit of the same kind, or none")


def weighted(
    values: Iterable[Amount], weights: Iterable[float] | None, field: str
) -> tuple[tuple[float, ...], tuple[float, ...], float]:
    """Check values and their weights, and return both with the weighted mean."""
    amounts = tuple(amount(value, field) for value in _flat(values, field))
    same_units(amounts, field)
    given = [1.0] * len(amounts) if weights is None else _flat(weights, "weights")
    shares = tuple(parse_ratio(weight, "weights", zero=True) for weight in given)
    if len({"%" in str(x) for x, share in zip(given, shares, strict=True) if share}) > 1:
        raise ModelError("weights mix percentages and plain numbers; give all in one way")
    if len(shares) != len(amounts):
        raise ModelError(f"there are {len(amounts)} {field} but {len(shares)} weights")
    if not any(shares):
        raise ModelError("weights are all 0; at least one must be positive")
    total = math.fsum(item * share for item, share in zip(amounts, shares, strict=True))
    return amounts, shares, like(total / math.fsum(shares), amounts[0])


def _flat(items: Iterable[Amount], field: str) -> list[Amount]:
    if isinstance(items, np.ndarray) and items.ndim != 1:
        raise ModelError(f"{field} has {items.ndim} dimensions; give a flat list")
    return listed(items, field, MAX_VALUES)

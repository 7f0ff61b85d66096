"""Generators of the Markov chains that modulate arrivals."""

from __future__ import annotations

import math
import numbers
from collections.abc import Sequence
from decimal import Decimal
from typing import Any

import numpy as np
from numpy.typing import NDArray

from slaq.model.errors import ModelError
from slaq.model.fields import listed, show, within
from slaq.model.units import dimension_of, parse

MAX_PHASES = 32
_ROUNDING = 1e-5  # A row written with six significant digits passes.
_MAX_SPREAD = 1e12  # Beyond this, the small entries of a row vanish in its sum.


def by_phase(value: object, field: str) -> list[Any]:
    """Return the entries of a list that has one for each phase."""
    return listed(value, field, MAX_PHASES, each="phase")


def read_generator(value: object, phases: int, has_units: bool) -> tuple[tuple[float, ...], ...]:
    """Check an irreducible generator, and return it as plain numbers (per second, with units)."""
    rows = by_phase(value, "generator")
    if len(rows) != phases:
        raise ModelError(f"there are {phases} rates, so generator needs {phases} rows")
    matrix = []
    for phase, row in enumerate(rows):
        with within(f"generator row {phase + 1}"):
            matrix.append(_read_row(row, phase, phases, has_units))
    _check_irreducible(np.array(matrix))
    return tuple(matrix)


def balanced(generator: Sequence[Sequence[float]]) -> NDArray[np.float64]:
    """Return the generator with rows that sum to exactly 0, in whatever order they are added."""
    matrix = np.array(generator, dtype=np.float64)
    np.fill_diagonal(matrix, 0.0)
    # Multiples of the last bit of a row's total add without rounding.
    grain = np.spacing(matrix.sum(axis=1, keepdims=True) * (1 + 1e-13))
    matrix[:] = np.rint(matrix / grain) * grain
    np.fill_diagonal(matrix, 0.0 - matrix.sum(axis=1))
    return matrix


def stationary(generator: NDArray[np.float64]) -> NDArray[np.float64]:
    """Return the long-run fraction of time in each phase of an irreducible chain."""
    # Grassmann, Taksar and Heyman's elimination never subtracts, so rare phases keep their digits.
    # In logarithms, since a long chain's fractions can span more than a float does.
    with np.errstate(divide="ignore"):
        logs = np.log(np.maximum(generator, 0.0))
    for last in range(len(logs) - 1, 0, -1):
        logs[:last, last] -= np.logaddexp.reduce(logs[last, :last])
        detours = np.add.outer(logs[:last, last], logs[last, :last])
        logs[:last, :last] = np.logaddexp(logs[:last, :last], detours)
    times = np.zeros(len(logs))
    for phase in range(1, len(logs)):
        times[phase] = np.logaddexp.reduce(times[:phase] + logs[:phase, phase])
    times = np.exp(times - times.max())
    return np.asarray(times / times.sum())


def _read_row(value: object, phase: int, phases: int, has_units: bool) -> tuple[float, ...]:
    entries = by_phase(value, "the row")
    if len(entries) != phases:
        raise ModelError(f"there are {phases} rates, so each row needs {phases} entries")
    diagonal = entries[phase]
    sign, entries[phase] = _split_sign(diagonal)
    row = [parse(item, f"entry {n}", "frequency", zero=True) for n, item in enumerate(entries, 1)]
    if not has_units and any(map(dimension_of, row)):
        raise ModelError("mixed units: it has a unit, but rates has none; give rates one too")
    others = row[:phase] + row[phase + 1 :]
    leaving = math.fsum(others)
    if abs(leaving + sign * row[phase]) > _ROUNDING * leaving:
        raise ModelError(
            f"it must sum to 0, so entry {phase + 1} must be {0.0 - leaving:.10g} and not "
            f"{show(diagonal)}; a generator holds rates of change, not probabilities"
        )
    if any(0 < item * _MAX_SPREAD < leaving for item in others):
        raise ModelError(f"its entries differ more than {_MAX_SPREAD:g}-fold; make the least 0")
    row[phase] = 0.0 - leaving
    return tuple(map(float, row))


def _split_sign(value: Any) -> tuple[int, object]:
    """Take off a minus sign, which `parse` refuses."""
    if isinstance(value, str) and value.lstrip().startswith("-"):
        return -1, value.lstrip()[1:]
    if isinstance(value, Decimal) and value.is_signed():
        return -1, value.copy_abs()
    if isinstance(value, numbers.Real) and value < 0:
        return -1, -value
    return 1, value


def _check_irreducible(generator: NDArray[np.float64]) -> None:
    reaches = (generator > 0) | np.eye(len(generator), dtype=bool)
    for via in range(len(generator)):
        reaches |= np.outer(reaches[:, via], reaches[via])
    if not reaches.all():
        start, end = np.argwhere(~reaches)[0] + 1
        raise ModelError(
            f"generator never leads from phase {start} to phase {end}; "
            "every phase must be reachable from every other"
        )

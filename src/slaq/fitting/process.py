"""What a fit says of one class's arrivals."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

from slaq.model.units import Quantity, format_time


class Process(NamedTuple):
    """A fitted arrival process."""

    table: dict[str, Any]  # As in a scenario file.
    about: str
    doubts: list[str]
    rate_error: float = 0.0  # The relative standard error of the data rate.
    copies: int = 1
    batch: int = 1
    is_even: bool = False  # Whether all packets are to have the mean size.
    left_out: Sequence[str] = ()  # What may explain it if the model and the replay disagree.
    is_approximate: bool = False  # Whether batches stand for frames that are unlike them.
    is_rate_bound: bool = False  # Whether it holds only near the rate of the port.


def rounded(value: float) -> float:
    return float(f"{value:.7g}")


def pps(rate: float) -> Quantity:
    return Quantity(rounded(rate), "frequency")


def brief(seconds: float) -> str:
    return format_time(float(f"{seconds:.3g}"))

"""Quantile levels, read as decimals: in binary, 1 - 0.999999999 is not 1e-9."""

from __future__ import annotations

import argparse
from collections.abc import Iterable
from decimal import Decimal, DecimalException
from functools import partial
from typing import NamedTuple


class Level(NamedTuple):
    """A level, its complement, each correctly rounded, and how to print it."""

    p: float
    eps: float
    label: str


def add_levels(parser: argparse.ArgumentParser, default: str) -> None:
    """Add ``--p`` and ``--eps``, which both extend ``args.levels``. `default` is for the help."""
    add = partial(parser.add_argument, dest="levels", nargs="+", action="extend")
    add("--p", type=from_p, metavar="P", help=f"levels ({default})")
    add("--eps", type=_from_eps, metavar="E", help="levels as 1 - p, such as 1e-9")


def distinct(levels: Iterable[Level]) -> list[Level]:
    """Return each level once, however it was spelt."""
    return list({level.eps: level for level in levels}.values())


def from_p(text: str) -> Level:
    """Read a level such as ``0.99999`` or ``99.999%``."""
    p = _fraction(text, "0.999")
    return Level(float(p), float(1 - p), f"{p:g}")


def _from_eps(text: str) -> Level:
    """Read a tail probability such as ``1e-9``."""
    eps = _fraction(text, "1e-9")
    return Level(float(1 - eps), float(eps), f"1-{eps.normalize():e}")


def _fraction(text: str, example: str) -> Decimal:
    try:
        digits, percent, rest = text.strip().partition("%")
        number = Decimal(digits).scaleb(-2) if percent and not rest else Decimal(text)
        if 0 < number < 1 and float(number) > 0 and float(1 - number) > 0:
            return number
    except DecimalException:
        pass
    raise argparse.ArgumentTypeError(
        f"{text!r} must be a number strictly between 0 and 1, such as {example}, or a "
        "percentage with its % sign"
    )

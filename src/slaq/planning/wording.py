"""Lists and amounts in a few words, however large the model."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from slaq.model.fields import show
from slaq.model.node import Node
from slaq.model.stability import cap
from slaq.model.units import format_quantity

_BYTES = ((1e9, 1e9, "GB"), (1e6, 1e6, "MB"), (1e4, 1e3, "kB"))  # from, scale, unit


def some(texts: Sequence[str], most: int) -> str:
    """Join at most `most` texts, and count the others."""
    if len(texts) <= most:
        return ", ".join(texts)
    return f"{', '.join(texts[: most - 1])} and {len(texts) - most + 1} more"


def show_names(names: Iterable[str], most: int = 3) -> str:
    return some([show(name) for name in dict.fromkeys(names)], most)


def show_count(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"


def show_size(port: Node, size: float, digits: int = 6) -> str:
    """Write an amount that is measured like the port's packets."""
    size, dimension = float(f"{size:.{digits}g}"), port.classes[0].size.dimension
    if dimension != "data":
        return format_quantity(size, dimension, digits) if dimension else f"{size:g}"
    scale, unit = next((row[1:] for row in _BYTES if size >= row[0]), (1, "B"))
    return f"{size / scale:.{digits + 3}g} {unit}"


def show_sending(port: Node, size: float) -> str:
    """Write about how long the whole port takes to send an amount, at its shaper's rate."""
    time = float(f"{size / port.capacity / min(cap(port, port.shaper), 1):.3g}")
    return format_quantity(time, "time") if port.has_units else f"{time:g} units of time"

"""The bytes that a link spends on each packet besides those that were measured."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from slaq.model.distributions import Array
from slaq.model.errors import ModelError
from slaq.model.units import parse

_LEAST_FRAME = 60  # Without the checksum.
_ETHERNET = 4 + 8 + 12  # Checksum, preamble and gap.


def read_overhead(overhead: float | str) -> float | None:
    """Return the bytes to add, or None for Ethernet's rules."""
    if isinstance(overhead, str) and overhead.strip().lower() == "ethernet":
        return None
    try:
        return float(parse(overhead, "overhead", "data", zero=True))
    except ModelError as error:
        raise ModelError(f'{error}; "ethernet" will also do') from None


def add_overhead(sizes: Array, extra: float | None, framing: NDArray[np.int8] | int = 0) -> Array:
    """Return the sizes on the link, given what `read_overhead` returned."""
    if extra is None:
        return np.maximum(sizes + framing, _LEAST_FRAME) + _ETHERNET
    return sizes + extra

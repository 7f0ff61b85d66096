"""The result type of the exact method."""

import sys
from typing import NamedTuple

# An error bound takes a small multiple of this for the several roundings in its formula.
ROUNDING = sys.float_info.epsilon
TINY = sys.float_info.min  # covers whatever underflows


class Bounded(NamedTuple):
    """A computed value, and limits on the true one that allow for numerical error."""

    value: float
    low: float
    high: float

    @classmethod
    def around(cls, value: float, relative: float) -> "Bounded":
        """A positive value with a relative error, which may have underflowed."""
        low = max(0.0, value * (1 - relative) - TINY)
        return cls(value, low, value * (1 + relative) + TINY)

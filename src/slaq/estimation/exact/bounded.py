"""The result type of the exact method."""

import sys
from typing import NamedTuple

ROUNDING = sys.float_info.epsilon


class Bounded(NamedTuple):
    """A computed value, and limits on the true one that allow for numerical error."""

    value: float
    low: float
    high: float

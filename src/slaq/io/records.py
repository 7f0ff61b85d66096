"""What every reader of packets returns."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from slaq.model.distributions import Array

UNCLASSIFIED = "all"
LARGEST_NUMBER = 1e30  # In a trace; the most that `replay` takes.
LARGEST_SIZE = 1e15  # In a table. Beyond any real size, and floats still hold each whole number.


@dataclass
class Records:
    """Packets in the order of the file."""

    times: Array  # Seconds from the first in the file.
    sizes: Array
    marks: NDArray[np.uint8]  # Positions in `labels`, or DSCPs if there are no labels.
    labels: list[str] | None = None
    # Bytes to add to each size for an Ethernet frame without its checksum.
    framing: NDArray[np.int8] | int = 0
    warnings: list[str] = field(default_factory=list)

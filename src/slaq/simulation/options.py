"""How long a call may run, with what seed, and where."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Seed: TypeAlias = (
    "int | Sequence[int] | NDArray[np.integer[Any]] | np.random.SeedSequence"
    " | np.random.BitGenerator | np.random.Generator | None"
)


@dataclass(frozen=True)
class Options:
    """How long to run, and where."""

    method: str
    rtol: float
    confidence: float
    cycles: int | None
    max_time: float
    seed: int
    workers: int
    executor: Executor | None
    progress: Callable[[float], object] | None
    negligible: float = 0.0  # a probability that is shown to be below this needs no precision

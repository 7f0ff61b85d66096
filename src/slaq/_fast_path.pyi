from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from slaq.simulation.system import ModelSpec, TallySpec

def run(
    stop: Callable[[], bool],
    seeds: NDArray[np.uint64],
    budgets: NDArray[np.void],
    question: TallySpec,
    model: ModelSpec,
    mixture: object,
) -> NDArray[np.float64]: ...
def name_elite_sums(
    row: NDArray[np.float64], launch_kinds: int
) -> tuple[dict[str, Any], list[dict[str, float]], list[dict[str, float]]]: ...

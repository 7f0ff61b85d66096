from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from slaq.simulation.system import ModelSpec, TallySpec

def run(
    stop: Callable[[], bool],
    seeds: NDArray[np.uint64],
    budgets: NDArray[np.void],
    grid: TallySpec,
    model: ModelSpec,
    mixture: object,
) -> NDArray[np.float64]: ...
def name_elite_sums(
    row: NDArray[np.float64], launch_kinds: int
) -> tuple[NDArray[np.void], ...]: ...

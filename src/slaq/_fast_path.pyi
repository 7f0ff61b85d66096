from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from slaq.simulation.system import ModelSpec, TallySpec

COMPONENTS: int
ROULETTE_LEVELS: int

def run(
    stop: Callable[[], bool],
    seeds: NDArray[np.uint64],
    budgets: NDArray[np.int64],
    question: TallySpec,
    model: ModelSpec,
    mixture: object,
) -> NDArray[np.float64]: ...

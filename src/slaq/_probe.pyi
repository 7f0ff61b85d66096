from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from slaq.estimation.tilted.law.ratios import RatiosSpec
from slaq.estimation.tilted.law.spec import FilterSpec
from slaq.simulation.system import TallySpec

def run(
    stop: Callable[[], bool],
    seeds: NDArray[np.uint64],
    budgets: NDArray[np.void],
    grid: TallySpec,
    spec: FilterSpec,
) -> NDArray[np.float64]: ...
def log_ratios(spec: RatiosSpec, samples: NDArray[np.float32]) -> NDArray[np.float32]: ...

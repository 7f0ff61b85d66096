from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from slaq.estimation.naive.transient import TransientSpec
from slaq.estimation.switching.cycles import SwitchingSpec
from slaq.estimation.tilted.fast_path.mixture import MixtureSpec
from slaq.simulation.route import NetworkSpec
from slaq.simulation.system import ModelSpec, TallySpec

_Floats: TypeAlias = NDArray[np.float64]
_Seeds: TypeAlias = NDArray[np.unsignedinteger]
_Budgets: TypeAlias = NDArray[np.int64]

COMPONENTS: int
ROULETTE_LEVELS: int

class Simulator:
    def __init__(self, model: ModelSpec, stop: Callable[[], bool]) -> None: ...
    def replay(self, times: _Floats, sizes: _Floats, classes: NDArray[np.int32]) -> _Floats: ...
    def census(
        self, seed: _Seeds, packets: int, least: float, bins: int
    ) -> tuple[_Floats, _Floats, float]: ...
    def backlogs(
        self, seeds: _Seeds, block: int, blocks: int, weights: _Floats
    ) -> _Floats | None: ...
    def naive(self, seeds: _Seeds, budgets: _Budgets, question: TallySpec) -> _Floats: ...
    def switching(
        self, seeds: _Seeds, budgets: _Budgets, question: TallySpec, sampling: SwitchingSpec
    ) -> _Floats: ...
    def tilted(
        self, seeds: _Seeds, budgets: _Budgets, question: TallySpec, mixture: MixtureSpec
    ) -> _Floats: ...
    def transient(self, seeds: _Seeds, budgets: _Budgets, question: TransientSpec) -> _Floats: ...

class NetworkSimulator:
    def __init__(self, model: NetworkSpec, stop: Callable[[], bool]) -> None: ...
    def census(
        self, seed: _Seeds, packets: int, least: float, bins: int
    ) -> tuple[_Floats, _Floats, float]: ...
    def naive(self, seeds: _Seeds, budgets: _Budgets, question: TallySpec) -> _Floats: ...

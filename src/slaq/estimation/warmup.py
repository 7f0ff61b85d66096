"""The warm-up of a system that never starts afresh, by White's MSER rule."""

from __future__ import annotations

import numpy as np

from slaq import _core
from slaq.estimation.description import System
from slaq.estimation.runner import Runner
from slaq.estimation.twist import ModulatedTwist, Twist
from slaq.model.distributions import Array

_RUNS = 16  # averaged, so that a slow drift stands out from the noise
_BLOCKS = 64
_MARGIN = 4  # MSER cuts the bias that its short runs can see; a long run can see far less


def truncation(series: Array) -> int:
    """Return how many leading values to drop for the least standard error of the rest's mean."""
    kept = np.arange(len(series), 0, -1)
    centred = series - series[-1]
    mean, square = (np.cumsum(power[::-1])[::-1] / kept for power in (centred, centred**2))
    return int(np.argmin(((square - mean**2) / kept)[: len(series) // 2 + 1]))


def find_warmup(system: System, runner: Runner) -> int:
    """Return a number of arrivals after which the empty start no longer shows."""
    watched = np.zeros(len(system.port.tier_of))
    watched[system.queues[system.stable]] = 1
    least = _MARGIN * system.arrival_rate * max(map(_memory, system.twists))
    block, settled = int(max(8, least / _MARGIN / _BLOCKS)), 0
    while True:
        simulator = _core.Simulator(system.spec, runner.stop)
        backlogs = simulator.backlogs(runner.seeds(_RUNS), block, _BLOCKS, watched)
        runner.packets += _RUNS * block * _BLOCKS
        if backlogs is None or runner.stop():
            return block * _BLOCKS
        cut = truncation(backlogs.mean(axis=0))
        # Twice in a row, since noise can hide a drift once.
        settled = settled + 1 if cut <= _BLOCKS // 8 else 0
        if settled == 2:
            return int(max(_MARGIN * max(cut, 2) * block, least))
        block *= 2


def _memory(twist: Twist) -> float:
    """Return the time in which a source forgets its phase, which short pilots could miss."""
    if not isinstance(twist, ModulatedTwist):
        return 0.0
    return float(1 / np.sort(np.abs(np.linalg.eigvals(twist.generator).real))[1])

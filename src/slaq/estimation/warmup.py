"""The warm-up of a system that never starts afresh, by White's MSER rule."""

from __future__ import annotations

import numpy as np

from slaq import _core
from slaq.estimation.description import System
from slaq.estimation.runner import Runner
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
    watched[np.array(system.port.queue_of)[system.stable]] = 1
    block, settled = 8, 0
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
            return _MARGIN * max(cut, 2) * block
        block *= 2

"""The warm-up of a system that never starts afresh: White's MSER rule, above a floor from theory.

MSER alone mistakes a slow drift for noise, such as a large buffer that is still filling.
"""

from __future__ import annotations

import numpy as np

from slaq import _core
from slaq.model.distributions import Array
from slaq.simulation.runner import Runner
from slaq.simulation.settling import settling_time, warmup_arrivals
from slaq.simulation.system import System

_BLOCKS = 64  # of a run, whose mean backlogs the rule looks at
_MARGIN = 4  # MSER cuts the bias that its short runs can see; a long run can see far less
_LEAST_BLOCK = 8  # arrivals
_LONGEST_TESTED = 1e5  # arrivals of warm-up, beyond which pilots would cost as much as the run
# Runs are averaged, so that a drift stands out from the noise: enough for so many arrivals in each
# block, within this range.
_BLOCK_ARRIVALS, _FEWEST_RUNS, _MOST_RUNS = 20_000, 4, 16
_SETTLED = _BLOCKS // 4  # the latest cut at which the rest of a run counts as steady


def truncation(series: Array) -> int:
    """Return how many leading values to drop for the least standard error of the rest's mean."""
    kept = np.arange(len(series), 0, -1)
    centred = series - series[-1]
    mean, square = (np.cumsum(power[::-1])[::-1] / kept for power in (centred, centred**2))
    return int(np.argmin(((square - mean**2) / kept)[: len(series) // 2 + 1]))


def least_warmup(system: System) -> int:
    """Return the arrivals in which theory says that the empty start is forgotten."""
    return warmup_arrivals(system.arrival_rate * settling_time(system), [system])


def find_warmup(system: System, runner: Runner) -> int:
    """Return a number of arrivals after which the empty start no longer shows."""
    watched = np.zeros(len(system.port.tier_of))
    watched[system.queues[system.stable]] = 1
    least = least_warmup(system)
    block, settled = int(max(_LEAST_BLOCK, 2 * least / _BLOCKS)), 0
    while least < _LONGEST_TESTED:
        runs = min(max(_BLOCK_ARRIVALS // block, _FEWEST_RUNS), _MOST_RUNS)
        simulator = _core.Simulator(system.spec, runner.stop)
        backlogs = simulator.backlogs(runner.seeds(runs), block, _BLOCKS, watched)
        runner.packets += runs * block * _BLOCKS
        if backlogs is None or runner.stop():
            return block * _BLOCKS
        cut = truncation(backlogs.mean(axis=0))
        # Twice in a row, since noise can hide a drift once.
        settled = settled + 1 if cut <= _SETTLED else 0
        if settled == 2:
            return int(max(_MARGIN * min(cut, _SETTLED // 2) * block, least))
        block += block // 2
    return int(least)

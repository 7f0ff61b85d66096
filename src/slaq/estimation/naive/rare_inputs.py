"""How long a plain run must be to meet the rare sizes and phases that shape its result."""

from __future__ import annotations

import numpy as np

from slaq.estimation.theory.large_sizes import size_range, survival
from slaq.simulation.offsets import alignments
from slaq.simulation.streams import ModulatedStream
from slaq.simulation.system import System

# The Pareto shapes above which a cycle's sum has a finite variance: for a tail, and for a mean.
TAIL_SHAPE, MEAN_SHAPE = 2, 4

_VISITS = 100  # to a rare size or phase, which tell its part to a tenth
_LARGEST_PART = 0.1  # of E X**2, that the largest packets make up
_LEAST_SHAPE = 2.4  # of a Pareto law, below which those packets are too rare for any run


def _rate_of_largest(system: System, part: float, rarest: float) -> np.float64:
    """Return the arrival rate of the largest packets that make up `part` of E X**2."""
    sizes = size_range(system, rarest)
    above = survival(system, sizes).sum(axis=0)
    moment = np.cumsum((-np.diff(above, append=0) * sizes**2)[::-1])[::-1]
    return np.float64(above[np.flatnonzero(moment >= moment[0] * part)[-1]])


def arrivals_to_see_all(system: System) -> float:
    """Return the arrivals that hold enough visits to each phase of each source, and enough of the
    largest packets that make up a good part of E X**2.

    Waits grow with that moment. A run that has met none of those cannot tell.
    """
    heavy = min(law.tail_index for law in system.sizes) < _LEAST_SHAPE
    rate = system.arrival_rate if heavy else _rate_of_largest(system, _LARGEST_PART, 1e-12)
    sizes = float(_VISITS * system.arrival_rate / rate)
    return max(sizes, _arrivals_to_see_phases(system), _arrivals_to_see_batches(system))


def arrivals_for_mean(system: System, rtol: float) -> float:
    """Return the arrivals that hold one of the largest packets that make up `rtol` of E X**2.

    However rare those are, a mean wait without them is too low by about that much.
    """
    if min(law.tail_index for law in system.sizes) <= MEAN_SHAPE:  # it warns instead
        return 0.0
    return float(system.arrival_rate / _rate_of_largest(system, rtol, 1e-60))


def _arrivals_to_see_batches(system: System) -> float:
    """Return those that hold enough batches of each class, and enough meetings of the streams with
    an offset."""
    rates = [x.copies * x.rate for x in system.streams if x.batch > 1]
    if system.clock and system.timetable:
        fastest = max(system.streams[x.cls].rate for x in system.timetable)
        rates.append(fastest / alignments(system.clock, [system.node]))
    return float(_VISITS * system.arrival_rate / min(rates, default=np.inf))


def _arrivals_to_see_phases(system: System) -> float:
    visits = [
        (-stream.shares * stream.generator.diagonal())[stream.shares > 0].min(initial=np.inf)
        * stream.copies
        for stream in system.streams
        if isinstance(stream, ModulatedStream)
    ]
    return float(_VISITS * system.arrival_rate / min(visits, default=np.inf))

"""The bins of the delay histogram: coarse over a wide range, and fine where a quantile is."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from slaq.estimation.question import Question
from slaq.model.distributions import Array
from slaq.simulation.system import TallySpec

# These keep a section's row, and the work of closing a cycle, small.
MOST_MARKS, _MOST_FINE_BINS, _MOST_ATOMS = 250, 8192, 256
# The wide grid runs from far below the shortest service to beyond any backlog that memory holds.
_BELOW, _ABOVE, _WIDE_BIN = 2**12, 2**24, 1 / 12
_OPEN_SPAN = 16  # with no upper bound yet, an exponential tail likely ends within this factor
_SLACK = 1.25  # the factor below the lowest window from which delays are still counted
_WINDOW_MARKS = 16  # so that a quantile's evidence is read close below it


def first_grid(question: Question) -> TallySpec:
    """Return the grid of a mean or a tail, or a wide one on which to look for a quantile."""
    if question.statistic != "quantile":
        return grid_at(question, np.unique(question.levels))
    system = question.system
    times = [system.service_time(index) for index in np.flatnonzero(system.rates).tolist()]
    edges = np.append(0.0, _lattice(min(times) / _BELOW, max(times) * _ABOVE, _WIDE_BIN))
    return grid_at(question, edges, edges)


def grid_at(question: Question, edges: Array, marks: Array | None = None) -> TallySpec:
    """Return a grid with these edges, and as many of the marks, or of the edges, as fit."""
    marks = edges if marks is None else marks
    if len(marks) > MOST_MARKS:
        marks = marks[np.linspace(0, len(marks) - 1, MOST_MARKS).round().astype(int)]
    by_delay = question.statistic == "mean"
    return TallySpec(question.target, question.metric, by_delay, np.union1d(edges, marks), marks)


def grid_around(
    question: Question, windows: Sequence[tuple[float, float]], resolution: float
) -> TallySpec:
    """Return a grid whose bins have about the relative width `resolution` within the windows."""
    wide = first_grid(question).edges
    spans = [(max(low, wide[1]), max(high, wide[1])) for low, high in windows]
    spans = [(low, high if high < math.inf else low * _OPEN_SPAN) for low, high in spans]
    resolution = max(resolution, sum(math.log(b / a) for a, b in spans) / _MOST_FINE_BINS)
    floor = 0.0 if question.whole else min(low for low, _ in windows) / _SLACK
    marks = [wide[wide >= floor][::2], np.array([floor])]
    per_window = max(2, min(_WINDOW_MARKS, MOST_MARKS // (2 * len(spans))))
    marks += [np.geomspace(low, high, per_window) for low, high in spans]
    atoms = _atoms(question)
    atoms = atoms[atoms >= floor]
    edges = [wide[wide >= floor], atoms, *(_lattice(a, b, resolution) for a, b in spans)]
    return grid_at(question, np.unique(np.concatenate(edges)), np.unique(np.concatenate(marks)))


def _lattice(low: float, high: float, step: float) -> Array:
    first, last = math.floor(math.log(low) / step), math.ceil(math.log(high) / step)
    return np.asarray(np.exp(step * np.arange(first, last + 1)))


def _atoms(question: Question) -> Array:
    """Return edges that give a bin of its own to each sojourn of a packet that does not wait."""
    system, target = question.system, question.target
    sizes = system.sizes if target is None else [system.sizes[target]]
    atoms = np.array([atom for size in sizes for atom in size.atoms]) / system.node.speed
    if question.metric != "sojourn" or question.route or len(atoms) > _MOST_ATOMS:
        return np.empty(0)
    return np.concatenate([np.nextafter(atoms, 0), atoms])

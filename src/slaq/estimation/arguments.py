"""Checks of the arguments that the estimators share."""

from __future__ import annotations

import math
import numbers
import os
from decimal import Decimal

import numpy as np

from slaq.estimation.question import LEAST_EPS, Keywords
from slaq.model.errors import ModelError
from slaq.model.fields import choose, hint, is_list, listed, show
from slaq.model.network import Model
from slaq.model.units import dimension_of, parse, parse_fraction
from slaq.simulation.arguments import MOST_COUNT, seed_of, whole
from slaq.simulation.options import Options

METHODS = ("auto", "exact", "tilted", "switching", "naive")
MOST_LEVELS = 1000
MOST_WORKERS = 1024
_MOST_ORDER = 10**9  # of the packet that `transient` asks about; one run takes a minute


def check_options(keywords: Keywords, default_rtol: float) -> Options:
    for name in keywords:
        if name not in Keywords.__annotations__:
            raise TypeError(f"unexpected keyword {name!r}; {hint(name, Keywords.__annotations__)}")
    rtol, cycles, workers = keywords.get("rtol"), keywords.get("cycles"), keywords.get("workers")
    executor, progress = keywords.get("executor"), keywords.get("progress")
    max_time = keywords.get("max_time", 60)
    if rtol is not None and cycles is not None:
        raise ModelError("rtol and cycles each say when to stop; give one of them")
    if executor is not None and not callable(getattr(executor, "submit", None)):
        raise ModelError(f"executor = {show(executor)} must be a concurrent.futures.Executor")
    if progress is not None and not callable(progress):
        raise ModelError(f"progress = {show(progress)} must be a function of the fraction done")
    unlimited = isinstance(max_time, float) and max_time == math.inf
    return Options(
        method=choose(keywords.get("method", "auto"), "method", METHODS),
        rtol=default_rtol if rtol is None else fraction(rtol, "rtol", "0.01"),
        confidence=_probability(keywords.get("confidence", 0.95), "confidence", "0.95"),
        cycles=None if cycles is None else whole(cycles, "cycles", MOST_COUNT),
        max_time=math.inf if unlimited else float(parse(max_time, "max_time", "time")),
        seed=seed_of(keywords.get("rng")),
        workers=_cores() if workers is None else whole(workers, "workers", MOST_WORKERS),
        executor=executor,
        progress=progress,
    )


def metric_of(keywords: Keywords) -> str:
    return choose(keywords.get("metric", "sojourn"), "metric", ("sojourn", "wait"))


def fraction(value: object, field: str, example: str) -> float:
    """Return a number that is checked to lie strictly between 0 and 1."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not 0.0 < value < 1.0:  # type: ignore[operator]
        raise ModelError(
            f"{field} = {show(value)} must be a number between 0 and 1, such as {example}"
        )
    return float(value)


def _probability(value: object, field: str, example: str) -> float:
    """Return a `fraction`, which may be written as a percentage."""
    is_quoted_number = isinstance(value, str) and "%" not in value
    return (fraction if is_quoted_number else parse_fraction)(value, field, example)


def is_several(value: object) -> bool:
    """Return whether a level is a sequence of levels."""
    return is_list(value, sets=True)


def check_eps(p: object, eps: object) -> tuple[float, ...]:
    """Return each tail probability that `p` or `eps` asks for."""
    if (p is None) == (eps is None):
        raise ModelError("give either p, such as 0.99999, or eps = 1 - p, such as 1e-5")
    if eps is None:
        # In decimal, since 1 - 0.999999999999999 is 0.08% off in binary.
        given = (_probability(item, "p", "0.99999") for item in _listed(p, "p"))
        return tuple(float(1 - Decimal(repr(item))) for item in given)
    levels = tuple(_probability(item, "eps", "1e-9") for item in _listed(eps, "eps"))
    if min(levels) < LEAST_EPS:
        raise ModelError(f"eps = {min(levels):g} is too small; the least is {LEAST_EPS:g}")
    return levels


def check_orders(n: object) -> tuple[float, ...]:
    return tuple(whole(item, "n", _MOST_ORDER) for item in _listed(n, "n"))


def check_delays(model: Model, delay: object, field: str = "delay") -> tuple[float, ...]:
    """Return each delay of a tail. A plain number is in the unit of results."""
    delays = [parse(item, field, "time", zero=True) for item in _listed(delay, field)]
    for item in delays:
        if dimension_of(item) and not model.has_units:
            raise ModelError(f"mixed units: {field} = {item!r} has a unit, but the model has none")
    return tuple(map(float, delays))


def _listed(value: object, field: str) -> list[object]:
    if not is_several(value):
        return [value.item() if isinstance(value, np.ndarray) else value]
    return listed(value, field, MOST_LEVELS, sets=True)


def _cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1

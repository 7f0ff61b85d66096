"""Why a reading cannot be trusted, and how far it can be vouched for then."""

from __future__ import annotations

import math

from slaq.estimation.question import Question
from slaq.estimation.statistics.intervals import (
    Reading,
)
from slaq.estimation.theory.lower_bound import lower_bound
from slaq.simulation.options import Options

_LEEWAY = 3  # half-widths from the estimate, which chance alone never spans


def lower_bound_doubts(question: Question, level: float, reading: Reading) -> list[str]:
    """Warn if a reading lies clearly below what one other packet alone would cause."""
    if question.statistic == "loss":
        return []
    most = reading.value + _LEEWAY * (reading.high - reading.value)
    delay, tail = (most, level) if question.statistic == "quantile" else (level, most)
    if not math.isfinite(most) or lower_bound(question, delay) <= tail * (1 + 1e-6):
        return []
    return [
        "this is too low: one other packet alone makes such a delay likelier than the run found, "
        'as can happen under a very light load; use method="exact" if it applies'
    ]


def evidence_doubts(reading: Reading, options: Options, cycles: int, advice: str) -> list[str]:
    """Return why a reading from so many cycles cannot be trusted, and what to do about it."""
    done = options.cycles is not None and cycles >= options.cycles
    more = ("raise cycles, or give rtol in its place" if done else "raise max_time") + advice
    if not math.isfinite(reading.high) or reading.effective_size == 0:
        return [f"the run saw too few such packets to give this value; {more}"]
    if reading.effective_size < reading.least_size:
        return [
            f"the effective sample size is {reading.effective_size:.0f}, below "
            f"{reading.least_size:.0f}, so the value may be too low; {more}"
        ]
    if reading.largest_share > reading.most_share:
        return [
            f"one busy period carries {reading.largest_share:.1%} of the result, so the value "
            f"may be too low; {more}"
        ]
    return []


def judge(
    reading: Reading, doubts: list[str], options: Options, cycles: int, most: float = math.inf
) -> tuple[Reading, tuple[str, ...]]:
    """Return a reading as far as it can be vouched for, and all its warnings.

    What a run has not met can only add to a delay or a loss. So with any doubt the interval is
    open above, up to the `most` that is proven.
    """
    warnings = tuple(doubts)
    if options.cycles is not None:
        if cycles < options.cycles:
            warnings += (f"time ran out after {cycles:,} cycles; raise max_time",)
    elif not doubts and excess_width(reading, options) > 1:
        reached = f"{reading.half_width / reading.value:.2g}" if reading.value else "more"
        warnings += (
            f"time ran out with a relative half-width of {reached}, not {options.rtol:g}; "
            "raise max_time or rtol",
        )
    if doubts:
        value = most if reading.value > most else reading.value
        reading = reading._replace(value=value, low=min(reading.low, most), high=most)
    return reading, warnings


def excess_width(reading: Reading, options: Options) -> float:
    """Return a reading's half-width over the one that was asked for."""
    if reading.half_width == 0 or reading.high < options.negligible:
        return 0.0
    return reading.half_width / (options.rtol * reading.value) if reading.value else math.inf

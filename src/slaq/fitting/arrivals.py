"""One class's arrival process, and the reasons to doubt it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from slaq.fitting.bursts import Source, fit_sources, modulation, shortfall
from slaq.fitting.scales import Scales, measure
from slaq.model.distributions import Array
from slaq.model.units import Quantity, format_time

_FEWEST = 64  # Packets; fewer show no bursts.
_ENOUGH = 1000  # Packets, or bursts: their mean length is then known to about 5%.
_JITTER = 0.1  # The most that a periodic stream's gaps deviate, as a fraction of the period.
_FEWEST_PERIODIC = 10  # Packets; fewer can be evenly spaced by chance.
# A periodic stream should span this part of the trace, give or take a few periods at its ends.
_LEAST_SPAN, _END_PERIODS = 0.9, 3
_LONGEST_WINDOWS = 3  # Their variance gives the rate's error; one alone is noisy.
# With short memory, the variance per unit of time levels off well before the longest windows. It
# has not if it grows by this factor over four octaves, to this many times that of Poisson traffic.
_STILL_GROWING, _OVER_POISSON = 2, 2
_MOST_SHORTFALL = 1.2  # The trace's variance over the model's, beyond which delays may be too low.


class Process(NamedTuple):
    """A fitted arrival process."""

    table: dict[str, Any]  # As in a scenario file.
    about: str
    doubts: list[str]
    rate_error: float = 0.0  # The relative standard error of the data rate.


def fit_arrivals(times: Array, sizes: Array, duration: float, speed: float) -> Process:
    """Fit the packets of one class, seen for `duration` seconds, at a port of `speed` bytes/s."""
    count, rate = len(times), len(times) / duration
    doubts = []
    if count < _ENOUGH:
        doubts.append(
            f"the trace is too short, with {count:,} of its packets; a fit needs {_ENOUGH:,}"
        )
    gaps = np.diff(times)
    if count >= _FEWEST_PERIODIC and _is_periodic(gaps):
        table = {"process": "periodic", "period": Quantity(_round(gaps.mean()), "time")}
        about = f"Periodic; the gaps deviate by {gaps.std() / gaps.mean():.1%}, which is left out."
        if times[-1] - times[0] + _END_PERIODS * gaps.mean() < _LEAST_SPAN * duration:
            doubts.append("it runs for only a part of the trace, but all the time in the model")
        return Process(table, about, doubts)
    poisson = {"process": "poisson", "rate": _pps(rate)}
    if count < _FEWEST:
        return Process(poisson, "Poisson, for want of packets to show anything else.", doubts)
    # Bursts much shorter than a packet's service all look alike to the queue.
    scales = measure(times / duration, sizes, min(sizes.mean() / speed * rate, 1.0) / 2)
    sources = fit_sources(scales)
    doubts += _doubts(sources, scales, count, rate)
    error = float(np.sqrt(scales.second[-_LONGEST_WINDOWS:].mean() / count))
    if not sources:
        return Process(poisson, "Poisson; the trace shows no bursts beyond chance.", doubts, error)
    return Process(*_bursty(sources, rate), doubts, error)


def _is_periodic(gaps: Array) -> bool:
    return bool(gaps.std() < _JITTER * gaps.mean() and gaps.min() > gaps.mean() / 2)


def _bursty(sources: Sequence[Source], rate: float) -> tuple[dict[str, Any], str]:
    first = sources[0]
    if first.share == 1:
        burst = _round(first.peak / first.stop)
        table = {"rate": _pps(rate), "peak": _pps(first.peak * rate), "burst": burst}
        return {"process": "on-off", **table}, f"On and off, in bursts of {burst:.3g} packets."
    rates, generator = modulation(sources)
    rows = np.array([[_round(max(item, 0.0) * rate) for item in row] for row in generator])
    np.fill_diagonal(rows, [-_round(total) for total in rows.sum(axis=1)])
    lengths = sorted(1 / (source.stop * rate) for source in sources)
    about = f"Poisson, plus bursts that last {', '.join(map(_brief, lengths))} on average."
    levels = [_pps(item * rate) for item in rates]
    return {"process": "mmpp", "rates": levels, "generator": rows.tolist()}, about


def _doubts(sources: Sequence[Source], scales: Scales, count: int, rate: float) -> list[str]:
    doubts = []
    if len(scales.windows) > 5:
        longest = scales.second[-2:].mean()
        growth = longest / scales.second[-6:-4].mean()
        if growth > _STILL_GROWING and longest > _OVER_POISSON * scales.size_moments[0]:
            doubts.append(
                "it is too bursty for a trace of this length: its variability still grows at "
                f"{_brief(scales.windows[-1] / rate)}, the longest scale that can be measured, "
                "so longer bursts and longer delays than the model's are likely"
            )
    bursts = min((count / (1 / item.start + 1 / item.stop) for item in sources), default=_ENOUGH)
    if bursts < _ENOUGH:
        doubts.append(
            f"the trace is too short, with about {max(bursts, 1):.0f} of its rarest bursts; "
            f"a fit needs {_ENOUGH:,}"
        )
    if (factor := shortfall(sources, scales)) > _MOST_SHORTFALL:
        doubts.append(
            f"it is too bursty for the model, with {factor:.1f} times its variance at some scale"
        )
    return doubts


def _round(value: float) -> float:
    return float(f"{value:.7g}")


def _pps(rate: float) -> Quantity:
    return Quantity(_round(rate), "frequency")


def _brief(seconds: float) -> str:
    return format_time(float(f"{seconds:.3g}"))

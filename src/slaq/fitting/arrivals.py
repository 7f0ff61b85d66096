"""One class's arrival process, and the reasons to doubt it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from slaq.fitting.batches import Port
from slaq.fitting.bursts import Source, fit_sources, modulation, shortfall
from slaq.fitting.periods import hidden_period
from slaq.fitting.process import Process, brief, pps, rounded
from slaq.fitting.regular import fit_regular
from slaq.fitting.scales import Scales, measure
from slaq.model.distributions import Array

_FEWEST = 64  # Packets; fewer show no bursts.
_ENOUGH = 1000  # Packets, or bursts: their mean length is then known to about 5%.
_LONGEST_WINDOWS = 3  # Their variance gives the rate's error; one alone is noisy.
# With short memory, the variance per unit of time levels off well before the longest windows. It
# has not if it grows by this factor over four octaves, to this many times that of Poisson traffic.
_STILL_GROWING, _OVER_POISSON = 2, 2
_MOST_SHORTFALL = 1.2  # The trace's variance over the model's, beyond which delays may be too low.


def fit_arrivals(times: Array, sizes: Array, port: Port) -> Process:
    """Fit the packets of one class."""
    count = len(times)
    regular = fit_regular(times, sizes, port) if times[-1] > times[0] else None
    process = regular or _random(times, sizes, port)
    if count >= _ENOUGH:
        return process
    short = f"the trace is too short, with {count:,} of its packets; a fit needs {_ENOUGH:,}"
    return process._replace(doubts=[short, *process.doubts])


def _random(times: Array, sizes: Array, port: Port) -> Process:
    count, rate = len(times), len(times) / port.duration
    poisson = {"process": "poisson", "rate": pps(rate)}
    if count < _FEWEST:
        return Process(poisson, "Poisson, for want of packets to show anything else.", [])
    # Bursts much shorter than a packet's service all look alike to the queue.
    scales = measure(times / port.duration, sizes, min(sizes.mean() / port.speed * rate, 1.0) / 2)
    sources = fit_sources(scales)
    doubts = _doubts(sources, scales, count, rate)
    if period := hidden_period(times):
        doubts.append(
            f"some of it repeats every {brief(period)}, or a multiple of that, but it is no steady "
            "set of streams of one period, so the model takes it as random; if it mixes several "
            "kinds of source, give each a class"
        )
    error = float(np.sqrt(scales.second[-_LONGEST_WINDOWS:].mean() / count))
    if not sources:
        return Process(poisson, "Poisson; the trace shows no bursts beyond chance.", doubts, error)
    return Process(*_bursty(sources, rate), doubts, error)


def _bursty(sources: Sequence[Source], rate: float) -> tuple[dict[str, Any], str]:
    first = sources[0]
    if first.share == 1:
        burst = rounded(first.peak / first.stop)
        table = {"rate": pps(rate), "peak": pps(first.peak * rate), "burst": burst}
        return {"process": "on-off", **table}, f"On and off, in bursts of {burst:.3g} packets."
    rates, generator = modulation(sources)
    rows = np.array([[rounded(max(item, 0.0) * rate) for item in row] for row in generator])
    np.fill_diagonal(rows, [-rounded(total) for total in rows.sum(axis=1)])
    lengths = sorted(1 / (source.stop * rate) for source in sources)
    about = f"Poisson, plus bursts that last {', '.join(map(brief, lengths))} on average."
    levels = [pps(item * rate) for item in rates]
    return {"process": "mmpp", "rates": levels, "generator": rows.tolist()}, about


def _doubts(sources: Sequence[Source], scales: Scales, count: int, rate: float) -> list[str]:
    doubts = []
    if len(scales.windows) > 5:
        longest = scales.second[-2:].mean()
        growth = longest / scales.second[-6:-4].mean()
        if growth > _STILL_GROWING and longest > _OVER_POISSON * scales.size_moments[0]:
            doubts.append(
                "it is too bursty for a trace of this length: its variability still grows at "
                f"{brief(scales.windows[-1] / rate)}, the longest scale that can be measured, "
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

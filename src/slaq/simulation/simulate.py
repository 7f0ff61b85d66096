"""A single run under the true law: `simulate`."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from slaq.model.distributions import Array
from slaq.model.errors import ModelError
from slaq.model.floats import quiet
from slaq.model.network import Model, Network
from slaq.notebook import html_table
from slaq.simulation.arguments import MOST_COUNT, check_model, seed_of, whole
from slaq.simulation.clock import time_limit
from slaq.simulation.options import Seed
from slaq.simulation.port import CAUSES
from slaq.simulation.route import NetworkSpec, Route
from slaq.simulation.runner import simulator
from slaq.simulation.steady import find_system, require_steady
from slaq.simulation.system import MOST_WAITING, ModelSpec

_BINS_IN_OCTAVE = 64
_OCTAVES_BELOW, _OCTAVES_ABOVE = 10, 24  # of the histogram, beyond the mean service times


@dataclass(frozen=True, kw_only=True, eq=False)
class ClassSummary:
    """What happened to one class in a plain run; ``arrivals = departures + drops + present``.

    Attributes
    ----------
    arrivals, departures, drops, present : int
    mean_wait, mean_sojourn : float
        Of the packets that departed; NaN if none did.
    drops_by_cause : dict of str to int
        Those causes that dropped any, as in `Estimate.loss_causes`.
    loss : float
        The fraction of the arrivals that were dropped.
    histogram, edges : ndarray
        ``histogram[i]`` sojourns were above ``edges[i]`` and at most ``edges[i + 1]``. There are
        64 bins to an octave.
    """

    arrivals: int
    departures: int
    drops: int
    present: int
    mean_wait: float
    mean_sojourn: float
    loss: float
    histogram: Array = field(repr=False)
    edges: Array = field(repr=False)
    drops_by_cause: dict[str, int] | None = None  # a pickle of release 0.1 lacks it


@dataclass(frozen=True, kw_only=True, eq=False)
class Simulation:
    """One plain run. ``run["voice"]`` is short for ``run.classes["voice"]``.

    Attributes
    ----------
    classes : dict of str to ClassSummary
    packets : int
    seed : int
        Pass it as ``rng`` to repeat the run.
    """

    classes: dict[str, ClassSummary]
    packets: int
    seed: int

    def __getitem__(self, name: str) -> ClassSummary:
        return self.classes[name]

    def _repr_html_(self) -> str:
        header = ["class", "arrivals", "departures", "drops", "loss", "mean wait", "mean sojourn"]
        rows = [
            [
                name,
                *(f"{count:,}" for count in (item.arrivals, item.departures, item.drops)),
                f"{item.loss:.3g}",
                *(f"{time:.5g}" for time in (item.mean_wait, item.mean_sojourn)),
            ]
            for name, item in self.classes.items()
        ]
        caption = f"{self.packets:,} packets, seed {self.seed}; with units, times are in seconds"
        return html_table(header, rows, caption)


@quiet
def simulate(model: Model, packets: int = 1_000_000, *, rng: Seed = None) -> Simulation:
    """Run a model once, from empty, on one core. There are no intervals: `mean` gives those.

    Parameters
    ----------
    model : Node or Network
        Every class must be stable, or have a buffer limit.
    packets : int
        Arrivals, of all classes together.
    rng : None, int, sequence of int, SeedSequence or Generator

    Examples
    --------
    >>> import slaq
    >>> port = slaq.Node([slaq.TrafficClass("data", arrivals=0.5, size=1)])
    >>> slaq.simulate(port, packets=1000, rng=1)["data"].arrivals
    1000
    """
    model = check_model(model)
    packets, seed = whole(packets, "packets", MOST_COUNT), seed_of(rng)
    spec: ModelSpec | NetworkSpec
    if isinstance(model, Network) and len(model.order) == 1 and not model.order[0].delay:
        model = model.node(model.order[0].name)
    if isinstance(model, Network):
        route = Route(model, None)
        route.require_steady(delivered=False)
        systems, spec = route.systems, route.spec
    else:
        with time_limit(math.inf):  # even if an estimator's `progress` is the caller
            systems = [find_system(model, None)]
        require_steady(systems[0], None)
        spec = systems[0].spec
    times = [item.service_time(i) for item in systems for i in range(len(item.sizes))]
    longest = max(*times, *(spec.offsets if isinstance(spec, NetworkSpec) else [0]))
    octaves = np.arange(
        math.floor(math.log2(min(times))) - _OCTAVES_BELOW, math.log2(longest) + _OCTAVES_ABOVE
    )
    edges = np.outer(2.0**octaves, 1 + np.arange(_BINS_IN_OCTAVE) / _BINS_IN_OCTAVE).ravel()
    words = np.random.SeedSequence(seed).generate_state(3, np.uint64)
    try:
        counts, histograms, _ = simulator(spec, _never).census(
            words, packets, edges[0], len(edges) + 1
        )
    except MemoryError:
        raise ModelError(
            f"more than {MOST_WAITING:,} packets were waiting at once; lower the load or the "
            "largest sizes"
        ) from None
    if isinstance(spec, NetworkSpec) and counts[:, 0].sum() < packets:
        raise ModelError(
            "a long backlog beside a far faster node makes this run too slow; lower the load, the "
            "buffers or the number of packets, or leave out the fastest node"
        )
    edges = np.concatenate([[0], edges, [np.inf]])
    summaries = {
        item.name: _summary(row, histogram, edges)
        for item, row, histogram in zip(model.classes, counts, histograms, strict=True)
    }
    return Simulation(classes=summaries, packets=packets, seed=seed)


def _never() -> bool:
    return False


def _summary(row: Array, histogram: Array, edges: Array) -> ClassSummary:
    arrivals, departures, drops, wait, sojourn, *causes = row.tolist()
    used = np.flatnonzero(histogram)
    first, last = (used[0], used[-1] + 1) if len(used) else (0, 0)
    return ClassSummary(
        arrivals=int(arrivals),
        departures=int(departures),
        drops=int(drops),
        drops_by_cause={name: int(n) for name, n in zip(CAUSES, causes, strict=True) if n},
        present=int(arrivals - departures - drops),
        mean_wait=wait / (departures or math.nan),
        mean_sojourn=sojourn / (departures or math.nan),
        loss=drops / (arrivals or math.nan),
        histogram=histogram[first:last].astype(np.int64),
        edges=edges[first : last + 1],
    )

"""A scenario from a trace."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, Unpack

import numpy as np

from slaq.estimation.arguments import check_eps
from slaq.estimation.question import Keywords
from slaq.fitting.arrivals import fit_arrivals
from slaq.fitting.batches import Port
from slaq.fitting.comparison import Comparison, compare, disagreements
from slaq.fitting.process import Process, rounded
from slaq.fitting.replayed import replay_doubts, sojourns
from slaq.fitting.sizes import condense
from slaq.fitting.text import class_text, comment, node_text, trace_text
from slaq.io.scenario import parse_scenario
from slaq.io.trace import Trace
from slaq.io.trace_options import table_of
from slaq.model.errors import ModelError
from slaq.model.fields import choose, show
from slaq.model.floats import quiet
from slaq.model.node import Node
from slaq.model.schedulers import SCHEDULERS
from slaq.model.units import dimension_of, format_quantity, format_time, parse
from slaq.simulation.arguments import check_node

_LEVELS = (1e-2, 1e-3, 1e-4)
_RTOL, _MAX_TIME = 0.02, 10.0  # The fit itself is rarely closer.
_MOST_LOAD_ERROR = 0.1  # Of the spare capacity, and so of the delays; a good fit is about as close.


@dataclass(frozen=True, kw_only=True, eq=False)
class Fit:
    """A model of a trace, and the evidence for it.

    Attributes
    ----------
    model : Node
    text : str
        A commented scenario file, from which `slaq.load` reads `model`.
    quantiles : tuple
        A row for each class and level, with ``name``, ``p``, ``eps``, the ``model``'s Estimate of
        the sojourn (None if unstable), the ``replay``'s figure (None if the trace is too short)
        and their ``ratio``. The Estimate's interval covers the simulation's error, not the fit's.
    warnings : tuple of str
        The reasons not to trust the model, the trace's own among them.
    """

    model: Node = field(repr=False)
    text: str = field(repr=False)
    quantiles: tuple[Comparison, ...]
    warnings: tuple[str, ...]


@quiet
def fit(
    trace: Trace,
    *,
    rate: float | str,
    scheduler: str = "fifo",
    p: float | Sequence[float] | None = None,
    eps: float | Sequence[float] | None = None,
    **keywords: Unpack[Keywords],
) -> Fit:
    """Fit a model to a trace, and set its delays beside those of the replayed trace.

    Each class gets its measured sizes. Periodic streams get a ``count``, and frames a ``batch``.
    Other traffic gets Poisson, on-off or Markov-modulated arrivals: the simplest that varies as the
    trace does over windows of every length.

    Parameters
    ----------
    trace : Trace
    rate : str
        The port's rate, such as ``"1 Gbps"``.
    scheduler : str, default "fifo"
        Priorities follow the order of ``trace.names``.
    p, eps : float or sequence of float, optional
        The levels to compare; by default p = 0.99, 0.999 and 0.9999.
    **keywords
        For `slaq.quantile`, but for ``metric``. Here ``rtol`` is 0.02 and ``max_time`` is 10
        seconds a class by default. The model does not depend on them.

    Returns
    -------
    Fit
        Read its ``warnings``.

    Examples
    --------
    >>> import numpy as np
    >>> times = np.random.default_rng(1).exponential(1e-3, 50_000).cumsum()
    >>> result = fit(Trace(times, np.full(50_000, 500)), rate="10 Mbps", p=0.99)
    >>> type(result.model.classes[0].arrivals).__name__, round(result.quantiles[0].ratio, 1)
    ('Poisson', 1.0)
    """
    if not isinstance(trace, Trace):
        raise ModelError(f"trace = {show(trace)} must be a Trace; read_trace(path) gives one")
    if "metric" in keywords:
        raise ModelError("a fit compares sojourns; leave out metric")
    link, scheduler = link_rate(rate), choose(scheduler, "scheduler", tuple(SCHEDULERS))
    levels = _LEVELS if p is None and eps is None else check_eps(p, eps)
    if not trace.times[-1]:
        raise ModelError("all packets of the trace arrive at once, so it has no rate to fit")
    tables, processes = zip(*(_fit_class(trace, name, link) for name in trace.names), strict=True)
    body = node_text(link, scheduler) + trace_text(table_of(trace)) + "".join(tables)
    model = check_node(parse_scenario(body), "fit")

    options: dict[str, Any] = {"max_time": _MAX_TIME, **keywords}
    if options.get("cycles") is None:
        options.setdefault("rtol", _RTOL)
    delays = sojourns(model, trace)
    groups = list(compare(model, trace, delays, levels, options))
    warnings = [
        *trace.warnings,
        *replay_doubts(model, trace, delays),
        *_load_doubts(model, processes),
    ]
    fitted = dict(zip(trace.names, processes, strict=True))
    for (name, process), rows in zip(fitted.items(), groups, strict=True):
        found = disagreements(rows, list(_causes(name, fitted)))
        warnings += [f"class {name!r}: {text}" for text in (*process.doubts, *found)]
    header = [
        f"Fitted by slaq to {len(trace):,} packets in {format_time(trace.times[-1])}. The model "
        "takes the classes, and the sizes of packets, to be independent, and knows no traffic "
        "but that of the trace.",
        *(f"Warning: {text}." for text in warnings),
    ]
    return Fit(
        model=model,
        text=comment(header) + body,
        quantiles=tuple(row for rows in groups for row in rows),
        warnings=tuple(warnings),
    )


def link_rate(rate: float | str) -> float:
    """Read a port's rate, which needs a unit since measured sizes have one."""
    link = parse(rate, "rate", "bitrate")
    if dimension_of(link) is None:
        raise ModelError(f'rate = {show(rate)} needs a unit, as in "1 Gbps"')
    return link


def _fit_class(trace: Trace, name: str, link: float) -> tuple[str, Process]:
    own = trace.codes == trace.names.index(name)
    times, sizes = trace.times[own], trace.sizes[own]
    duration = float(trace.times[-1]) * len(trace) / (len(trace) - 1)  # n packets span n - 1 gaps.
    process = fit_arrivals(times, sizes, Port(link / 8, duration, trace.sizes[~own]))
    values, counts = np.unique(
        rounded(sizes.mean()) if process.is_even else sizes, return_counts=True
    )
    summary = (
        f"{len(times):,} packets, {format_quantity(8 * sizes.sum() / duration, 'bitrate', 4)}, "
        f"with a mean size of {sizes.mean():.6g} B."
    )
    law = condense(values, counts.astype(float))
    keys = {"count": process.copies, "batch": process.batch, "arrivals": process.table}
    source = {key: value for key, value in keys.items() if value != 1}
    if process.is_rate_bound:
        source["fitted_rate"] = link
    return class_text(name, [summary, process.about], source, *law), process


def _causes(name: str, processes: dict[str, Process]) -> Iterator[str]:
    """Yield what is known to set a class's model apart from its replay."""
    yield from processes[name].left_out
    periodic = (item for item in processes.values() if item.table["process"] == "periodic")
    if (streams := sum(item.copies for item in periodic)) > 1:
        yield (
            f"the replay has only the phases that the {streams:,} periodic streams had in the "
            "trace, while the model averages over all phases"
        )
    others = [key for key, item in processes.items() if key != name and item.is_approximate]
    if others:
        yield f"batches only approximate the frames of {', '.join(map(repr, others))}"


def _load_doubts(model: Node, processes: Sequence[Process]) -> list[str]:
    """Delays go as one over the spare capacity, which magnifies an error in the load."""
    load = sum(model.loads)
    pairs = zip(model.loads, processes, strict=True)
    error = 2 * math.hypot(*(share * process.rate_error for share, process in pairs))
    if load >= 1 or error < _MOST_LOAD_ERROR * (1 - load):
        return []
    return [
        f"the trace is too short to fix the load, {load:.3f} +/- {error:.3f}, closely enough: "
        f"that alone can move delays by over {_MOST_LOAD_ERROR:.0%}"
    ]

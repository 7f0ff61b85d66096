"""A scenario from a size law and a stated arrival rate."""

from __future__ import annotations

import numpy as np

from slaq.fitting.fitted import Fit, link_rate
from slaq.fitting.sizes import condense
from slaq.fitting.text import class_text, comment, node_text
from slaq.io.overhead import add_overhead, read_overhead
from slaq.io.scenario import parse_scenario
from slaq.io.sizes import read_sizes
from slaq.model.errors import ModelError
from slaq.model.fields import show
from slaq.model.units import dimension_of, parse
from slaq.simulation.arguments import check_node

_JUMBO = 9216  # Bytes in the largest jumbo frame that switches commonly take.


def fit_size_table(
    path: str, *, name: str, rate: str, arrivals: str, overhead: float | str, interpolate: bool
) -> Fit:
    """Give the sizes of a table Poisson arrivals. There is no trace to compare with."""
    link, extra = link_rate(rate), read_overhead(overhead)
    offered = parse(arrivals, "arrivals", "bitrate", "frequency")
    if dimension_of(offered) is None:
        raise ModelError(f'arrivals = {show(arrivals)} needs a unit, as in "1 Mbps" or "500 pps"')
    law = read_sizes(path, interpolate=interpolate)
    values, where = np.unique(add_overhead(np.array(law.values), extra), return_inverse=True)
    sizes = condense(values, np.bincount(where, law.weights))
    warnings = ["the table says nothing of timing; arrivals are taken as Poisson, without bursts"]
    if not interpolate and len(law.values) > 1:
        warnings.append(
            "each row's share has the row's own size; if sizes lie between the rows, "
            "use --interpolate"
        )
    if values[-1] > _JUMBO:
        warnings.append(
            f"sizes reach {values[-1]:,.0f} B, so they are messages or flows; "
            "the model sends each whole, like one packet"
        )
    note = f"The mean size is {np.average(sizes[0], weights=sizes[1]):.7g} B."
    table = {"arrivals": {"process": "poisson", "rate": offered}}
    body = node_text(link, "fifo") + class_text(name, [note], table, *sizes)
    model = check_node(parse_scenario(body), "fit")
    if model.loads[0] >= 1:
        warnings.append(
            f"the load is {model.loads[0]:.3g}, so the port is unstable; raise the rate"
        )
    header = ["Made by slaq from a table of sizes.", *(f"Warning: {text}." for text in warnings)]
    return Fit(model=model, text=comment(header) + body, quantiles=(), warnings=tuple(warnings))

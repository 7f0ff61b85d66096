"""Run a trace through a scenario's port, and print each class's losses and delays."""

from __future__ import annotations

import argparse
import csv
import io
import math
import secrets
from collections.abc import Sequence
from contextlib import nullcontext
from typing import Any

import numpy as np
from numpy.typing import NDArray

from slaq.cli import options
from slaq.cli.levels import Level
from slaq.cli.terminal import escape, format_json, format_table, format_warnings
from slaq.cli.traces import add_trace, as_typed, levels_of, trace_keywords
from slaq.fitting.replayed import FEWEST_BEYOND, quantiles, replay_doubts
from slaq.io import Trace, read_trace
from slaq.io.output import check_output, write_whole
from slaq.io.overhead import read_overhead
from slaq.model.distributions import Array
from slaq.model.dscp import taken_as_standard
from slaq.model.errors import ModelError
from slaq.model.fields import show, within
from slaq.model.node import Node
from slaq.model.units import format_time
from slaq.planning.display import show_causes
from slaq.planning.outline import outline
from slaq.planning.remarks import level_remarks, port_remarks
from slaq.simulation.arguments import check_node
from slaq.simulation.port import CAUSES
from slaq.simulation.replay import replay_with_causes
from slaq.text import inert

_ROWS_AT_ONCE = 1 << 16  # As Python objects, all the rows of a long trace would fill the memory.
_MOST_NAMES = 12  # In a message; as many as the default classes of a capture.


def configure(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s FILE TRACE [options]"
    options.add_scenario(parser)
    add_trace(parser)
    parser.add_argument("-o", "--output", metavar="CSV", help="write a row for each packet")
    parser.add_argument(
        "--seed", type=options.seed, metavar="N", help="repeat RED's draws (default: a fresh seed)"
    )


def execute(args: argparse.Namespace) -> int:
    node = check_node(options.read_scenario(args.file), "replay")
    if not node.has_units or node.rate is None:
        raise ModelError(
            f"{args.file}: a trace is in seconds and bytes, so the port needs a rate with a unit, "
            'such as rate = "1 Gbps"'
        )
    if args.output is not None:
        check_output(args.output, [args.file, args.trace])
    noted = options.read_trace_options(args.file)
    given = trace_keywords(args)
    remembered = {key: value for key, value in noted.items() if key not in given}
    keywords = given | remembered
    flags, levels = as_typed(remembered), levels_of(args)
    with within(f"read with {flags}, as the scenario says") if flags else nullcontext():
        trace, warnings = _with_standard(node, read_trace(args.trace, **keywords))
    _check_classes(node, trace, "classes" in remembered)
    seed = secrets.randbits(32) if args.seed is None else args.seed
    departures, causes = replay_with_causes(node, trace.times, trace.sizes, trace.classes, seed)
    delays, results = departures - trace.times, []
    for name in (item.name for item in node.classes if item.name in trace.names):
        own = trace.codes == trace.names.index(name)
        results.append(_result(name, delays[own], causes[own], levels))
    seed = seed if any(item.red for item in node.classes) else None  # Nothing else is random.
    warnings += replay_doubts(node, trace, delays)
    if node.overhead and read_overhead(keywords.get("overhead", 0)) != 0:
        added = "the overhead under [trace]" if "overhead" in remembered else "--overhead"
        warnings.append(f"{added} adds to the node's own; give the same bytes only once")
    if absent := [show(item.name) for item in node.classes if item.name not in trace.names]:
        warnings.append(f"the trace has no packets of {', '.join(absent)}, and none are added")
    warnings += [*port_remarks(node), *level_remarks(level.eps for level in levels)]
    setup = outline(node, traffic=False)
    if flags:
        setup += (f"The trace is read as the scenario says: {flags}",)
    if args.output is not None:
        write_whole(args.output, _packets(trace, delays), [args.file, args.trace])
    if args.json:
        print(format_json({"results": results, "warnings": warnings, "setup": setup, "seed": seed}))
    else:
        print(_text(trace, setup, results, levels, seed))
        if warnings:
            print(format_warnings(warnings, args))
    return 0


def _with_standard(node: Node, trace: Trace) -> tuple[Trace, list[str]]:
    """Return the trace as a port takes it that may know only RFC 4594, and its warnings."""
    taken, warnings = taken_as_standard([item.name for item in node.classes]), list(trace.warnings)
    unknown = [name for name in trace.names if name in taken]
    if not unknown:
        return trace, warnings
    names = np.array(["standard" if name in unknown else name for name in trace.names], object)
    warnings.append(
        f"the scenario has no class {', '.join(map(show, unknown))}, so 'standard' takes those "
        "packets; use --map if the port treats them otherwise"
    )
    return Trace(trace.times, trace.sizes, names[trace.codes]), warnings


def _check_classes(node: Node, trace: Trace, is_remembered: bool) -> None:
    known = [item.name for item in node.classes]
    if missing := [name for name in trace.names if name not in known]:
        lacks, has = (", ".join(map(show, names[:_MOST_NAMES])) for names in (missing, known))
        mend = "change classes under [trace], or " if is_remembered else ""
        raise ModelError(
            f"the scenario has no class {lacks}, but the trace has; {mend}"
            f"use --map FROM=TO or --one-class, with {has}"
        )


def _result(
    name: str, delays: Array, causes: NDArray[np.int32], levels: Sequence[Level]
) -> dict[str, Any]:
    drops = np.bincount(causes[causes >= 0], minlength=len(CAUSES)).tolist()
    delivered = delays[~np.isnan(delays)]
    values = quantiles(delivered, [level.eps for level in levels])
    return {
        "class": name,
        "packets": len(delays),
        "dropped": len(delays) - len(delivered),
        "drops_by_cause": {cause: n for cause, n in zip(CAUSES, drops, strict=True) if n},
        "loss": (len(delays) - len(delivered)) / len(delays),
        "mean": float(delivered.mean()) if len(delivered) else None,
        "max": float(delivered.max()) if len(delivered) else None,
        "quantiles": [
            {"p": level.p, "eps": level.eps, "value": value}
            for level, value in zip(levels, values, strict=True)
        ],
    }


def _text(
    trace: Trace,
    setup: Sequence[str],
    results: Sequence[dict[str, Any]],
    levels: Sequence[Level],
    seed: int | None,
) -> str:
    rows = [["class", "packets", "dropped", "loss", "mean", *(x.label for x in levels), "max"]]
    for item in results:
        delays = [item["mean"], *(level["value"] for level in item["quantiles"]), item["max"]]
        counts = f"{item['packets']:,}", f"{item['dropped']:,}", f"{item['loss']:.3g}"
        rows.append(
            [item["class"], *counts, *("-" if x is None else format_time(x) for x in delays)]
        )
    numbers = range(1, len(rows[0]))
    if any(causes := [show_causes(item["drops_by_cause"]) for item in results]):
        rows = [[*row, text] for row, text in zip(rows, ["cause", *causes], strict=True)]
    seeded = "" if seed is None else f", seed {seed}"
    lines = [
        f"Sojourns of {len(trace):,} packets in {format_time(trace.times[-1])}, "
        f"from an empty port{seeded}",
        *map(escape, setup),
        "",
        format_table(rows, numbers),
    ]
    if any("-" in row[1:] for row in rows):
        lines += ["", f"-: fewer than {FEWEST_BEYOND} delivered packets lie beyond the level"]
    return "\n".join(lines)


def _packets(trace: Trace, delays: Array) -> bytes:
    names = list(map(inert, trace.names))
    data = io.BytesIO()
    text = io.TextIOWrapper(data, "utf-8", "backslashreplace", newline="")
    writer = csv.writer(text)
    writer.writerow(["time", "size", "class", "sojourn", "dropped"])
    for start in range(0, len(trace), _ROWS_AT_ONCE):
        columns = (trace.times, trace.sizes, trace.codes, delays)
        rows = zip(*(item[start : start + _ROWS_AT_ONCE].tolist() for item in columns), strict=True)
        writer.writerows(
            (time, f"{size:.15g}", names[code], *(("", 1) if math.isnan(delay) else (delay, 0)))
            for time, size, code, delay in rows
        )
    text.flush()
    return data.getvalue()

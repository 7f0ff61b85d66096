"""The keywords of `read_trace` that a scenario remembers, in its ``[trace]`` table."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from numbers import Integral
from typing import Any

from slaq.io.classify import read_map
from slaq.io.markings import read_marking
from slaq.io.overhead import read_overhead
from slaq.io.packet_table import read_columns, read_time_unit
from slaq.io.selection import read_selection
from slaq.io.trace import Trace
from slaq.model.errors import ModelError
from slaq.model.fields import show

# Each keyword, and what refuses a wrong value. Its flag has the same name, but for `classes`.
TRACE_OPTIONS: dict[str, Callable[[Any], object]] = {
    "classes": read_map,
    "overhead": read_overhead,
    "interface": lambda value: read_selection(value, None, None, None),
    "direction": lambda value: read_selection(None, value, None, None),
    "source": lambda value: read_selection(None, None, value, None),
    "destination": lambda value: read_selection(None, None, None, value),
    "marking": read_marking,
    "columns": read_columns,
    "time_unit": read_time_unit,
}


def remember(trace: Trace, options: Mapping[str, Any]) -> Trace:
    """Note on a trace that was just read the keywords that were given for it."""
    vars(trace)["_options"] = {key: _plain(key, x) for key, x in options.items() if x is not None}
    return trace


def table_of(trace: Trace) -> dict[str, Any]:
    """Return the ``[trace]`` table that says how a trace was read."""
    table = dict(vars(trace).get("_options", {}))
    if isinstance(table.get("classes"), Mapping):
        # As keys, the names would lose their letter case.
        table["classes"] = [list(pair) for pair in table["classes"].items()]
    return table


def _plain(key: str, value: Any) -> object:
    """Return a copy of a valid keyword's value, in the types that a scenario file can hold."""
    if isinstance(value, str):
        return str.__str__(value)  # Of an enumeration's member, the value and not the name.
    if key == "classes":
        return read_map(value)
    if key == "columns":
        return read_columns(value)
    if key == "overhead":
        return read_overhead(value)
    if isinstance(value, set | frozenset):
        return sorted(map(str, value))
    if isinstance(value, list | tuple):
        return list(map(str, value))
    return int(value) if isinstance(value, Integral) else str(value)


def read_table(table: Mapping[str, Any]) -> dict[str, Any]:
    """Return the keywords that a ``[trace]`` table with known keys stands for."""
    options = dict(table)
    if isinstance(options.get("classes"), list):
        options["classes"] = _pairs(options["classes"])
    for key, value in options.items():
        TRACE_OPTIONS[key](value)
    return options


def _pairs(pairs: list[Any]) -> dict[str, Any]:
    names: dict[str, Any] = {}
    for pair in pairs:
        if not (isinstance(pair, list) and len(pair) == 2 and isinstance(pair[0], str | int)):
            raise ModelError(f'classes holds {show(pair)}; write pairs, as in [["EF", "voice"]]')
        if names.setdefault(str(pair[0]), pair[1]) != pair[1]:
            raise ModelError(f"classes gives {show(pair[0])} two classes; keep one")
    return names

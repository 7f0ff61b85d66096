"""A fitted model as the text of a scenario file."""

from __future__ import annotations

import textwrap
from collections.abc import Iterable, Mapping
from typing import Any

from slaq.model.distributions import Array
from slaq.model.units import Quantity
from slaq.text import printable

_WIDTH = 100  # Columns of the file.
_MOST_INLINE = 4  # Items of a list that stays on the line of its key.


def comment(paragraphs: Iterable[str]) -> str:
    """Return comment lines that no name from a file can break out of."""
    safe = map(printable, paragraphs)
    return "".join(f"# {line}\n" for text in safe for line in textwrap.wrap(text, _WIDTH - 2))


def node_text(rate: float, scheduler: str) -> str:
    """Return the ``[node]`` table."""
    return f"\n[node]\nrate = {_value(rate)}\nscheduler = {_value(scheduler)}\n"


def trace_text(table: Mapping[str, Any]) -> str:
    """Return the ``[trace]`` table, if there is anything to say."""
    note = comment(["How the trace was read. `slaq replay` reads a trace in the same way."])
    return f"\n{note}[trace]\n{_lines(table)}" if table else ""


def class_text(
    name: str, notes: Iterable[str], source: Mapping[str, Any], values: Array, weights: Array
) -> str:
    """Return a ``[[class]]`` table with the keys of `source`, and sizes in bytes."""
    sizes = [Quantity(value, "data") for value in values]
    size = {"dist": "discrete", "values": sizes, "weights": [float(f"{w:.12g}") for w in weights]}
    return (
        f"\n{comment(notes)}[[class]]\nname = {_value(name)}\n"
        '# sla = { delay = "1 ms", p = 0.9999 }\n'
        + _lines({**source, "size": size if len(sizes) > 1 else sizes[0]})
    )


def _lines(table: Mapping[str, Any]) -> str:
    return "".join(f"{key} = {_value(value)}\n" for key, value in table.items())


def _value(value: object) -> str:
    if isinstance(value, Mapping):
        return "{ " + ", ".join(f"{key} = {_value(item)}" for key, item in value.items()) + " }"
    if isinstance(value, list | tuple):
        if value and isinstance(value[0], list):
            lines = [", ".join(map(_value, row)).join(("[", "],")) for row in value]
        else:
            items = [_value(item) for item in value]
            if len(items) <= _MOST_INLINE:
                return f"[{', '.join(items)}]"
            step = max((_WIDTH - 4) // (max(map(len, items)) + 2), 1)
            lines = [", ".join(items[at : at + step]) + "," for at in range(0, len(items), step)]
        return "[\n" + "".join(f"    {line}\n" for line in lines) + "]"
    if isinstance(value, str | Quantity):
        plain = (
            c if c.isprintable() and c not in '"\\' else f"\\U{ord(c):08X}" for c in str(value)
        )
        return f'"{"".join(plain)}"'
    return str(value).removesuffix(".0")

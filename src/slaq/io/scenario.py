"""Scenario files."""

from __future__ import annotations

import os
from collections.abc import Collection, Iterator, Mapping
from typing import Any

from slaq.io.text import file_name, read_text
from slaq.io.toml import parse_toml
from slaq.io.trace_options import TRACE_OPTIONS, read_table
from slaq.model.errors import ModelError
from slaq.model.fields import check_keys, show, within
from slaq.model.network import Hop, Model, Network
from slaq.model.node import SETTINGS, Node
from slaq.model.queues import QUEUE_KEYS
from slaq.model.settings import check_name
from slaq.model.traffic import TrafficClass

_MAX_BYTES = 4_000_000  # Bounds the time to parse; a larger file is likely the wrong one.
_REQUIRED = ("name", "arrivals", "size")
_CLASS_KEYS = (
    *_REQUIRED,
    "priority",
    "weight",
    "queue",
    "buffer",
    "sla",
    "route",
    "at",
    "count",
    "batch",
    "policer",
    "red",
    "fitted_rate",
)
# Each table [node.queue.NAME] is one of the node's `queues`.
_NODE_KEYS = tuple("queue" if key == "queues" else key for key in SETTINGS)
_HOMES = {
    "[node]": _NODE_KEYS,
    "a [[class]]": _CLASS_KEYS,
    "[network]": ("redraw_sizes",),
    "a [node.queue.NAME]": QUEUE_KEYS,
    "[trace]": tuple(TRACE_OPTIONS),
}


def load(path: str | os.PathLike[str]) -> Model:
    """Read the model in a scenario file.

    Parameters
    ----------
    path : str or path-like
        A TOML file in UTF-8, UTF-16 or cp1252. Keys may be in any letter case.

    Returns
    -------
    Node or Network
        A network if the file has ``[[node]]`` tables.

    Raises
    ------
    ModelError
        If the file cannot be read or is no valid scenario. The message names the file, the class
        and the field.
    """
    name = file_name(path)
    with within(name or "''"):
        return parse_scenario(read_text(name, _MAX_BYTES))


def load_trace_options(path: str | os.PathLike[str]) -> dict[str, Any]:
    """Read how a scenario's trace was read, which `slaq fit` notes in its ``[trace]`` table.

    Parameters
    ----------
    path : str or path-like
        A scenario file.

    Returns
    -------
    dict
        Keywords for `read_trace`, as in ``read_trace(capture, **load_trace_options(scenario))``.
        It is empty if the file has no such table.

    Raises
    ------
    ModelError
        If the file cannot be read, or the table is not valid.
    """
    name = file_name(path)
    with within(name or "''"):
        return _trace_options(parse_toml(read_text(name, _MAX_BYTES)))


def parse_scenario(text: str) -> Model:
    """Build the model that the text of a scenario file describes."""
    document = parse_toml(text)
    _check_table(document, ("node", "class", "network", "trace"))
    _trace_options(document)
    nodes = document.get("node", {})
    if isinstance(nodes, list) and all(isinstance(table, dict) for table in nodes):
        hops = [_hop(table, n) for n, table in enumerate(nodes, 1)]
        options = _table(document, "network")
        return Network(hops, _classes(document), **options)
    if isinstance(nodes, dict) and ("network" in document or {"name", "delay"} & set(nodes)):
        raise ModelError(
            "a name, a delay and [network] are for networks; start each node with the line "
            "[[node]], in double brackets"
        )
    settings = _table(document, "node")
    return Node(_classes(document), **_keywords(settings))


def _table(document: Mapping[str, Any], key: str) -> dict[str, Any]:
    table = document.get(key, {})
    if not isinstance(table, dict):
        raise ModelError(f"{key} = {show(table)} must be a table; start it with the line [{key}]")
    with within(f"[{key}]"):
        _check_table(table, _HOMES[f"[{key}]"])
    return table


def _trace_options(document: Mapping[str, Any]) -> dict[str, Any]:
    table = _table(document, "trace")
    with within("[trace]"):
        return read_table(table)


def _classes(document: Mapping[str, Any]) -> Iterator[TrafficClass]:
    tables = document.get("class")
    if not tables:
        raise ModelError("there is no class; add a [[class]] table with name, arrivals and size")
    if not isinstance(tables, list) or not all(isinstance(table, dict) for table in tables):
        raise ModelError("start each class with the line [[class]], in double brackets")
    return (_traffic_class(table, n) for n, table in enumerate(tables, 1))


def _traffic_class(table: Mapping[str, Any], number: int) -> TrafficClass:
    with within(_label("class", table, number)):
        _check_table(table, _CLASS_KEYS, _REQUIRED)
        check_name(table["name"], "name", "voice")
    return TrafficClass(**table)


def _hop(table: Mapping[str, Any], number: int) -> Hop:
    with within(_label("node", table, number)):
        _check_table(table, ("name", "delay", *_NODE_KEYS), ["name"])
        check_name(table["name"], "name", "core")
    return Hop(**_keywords(table))


def _keywords(table: Mapping[str, Any]) -> dict[str, Any]:
    if isinstance(table.get("queue"), str):
        raise ModelError(
            f"queue = {show(table['queue'])} belongs under a [[class]]; a node's queues are tables "
            "such as [node.queue.voice]"
        )
    return {"queues" if key == "queue" else key: value for key, value in table.items()}


def _label(kind: str, table: Mapping[str, Any], number: int) -> str:
    name = table.get("name")
    return f"{kind} {show(name)}" if name else f"{kind} number {number}"


def _check_table(
    table: Mapping[str, Any], known: Collection[str], required: Collection[str] = ()
) -> None:
    for key in table:
        for home, keys in _HOMES.items():
            # Elsewhere, `classes` is a slip for [[class]].
            if key not in known and key in keys and key != "classes":
                raise ModelError(f"unknown key {key!r} here; it belongs under {home}")
    check_keys(table, known, required)

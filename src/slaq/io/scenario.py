"""Scenario files."""

from __future__ import annotations

import os
from collections.abc import Collection, Mapping
from typing import Any

from slaq.io.text import file_name, read_text
from slaq.io.toml import parse_toml
from slaq.model.errors import ModelError
from slaq.model.fields import check_keys, show, within
from slaq.model.node import Node, TrafficClass

_MAX_BYTES = 4_000_000
_NODE_KEYS = ("scheduler", "rate", "quantum", "overdraw", "servers", "buffer", "overflow")
_REQUIRED = ("name", "arrivals", "size")
_CLASS_KEYS = (*_REQUIRED, "priority", "weight", "buffer", "sla")
_ONE_NODE = "a scenario has a single [node]"
_UNSUPPORTED = {"route": _ONE_NODE, "network": _ONE_NODE}


def load(path: str | os.PathLike[str]) -> Node:
    """Read the model in a scenario file.

    Parameters
    ----------
    path : str or path-like
        A TOML file in UTF-8 or UTF-16. Keys may be in any letter case.

    Returns
    -------
    Node

    Raises
    ------
    ModelError
        If the file cannot be read or is no valid scenario. The message names the file, the class
        and the field.
    """
    name = file_name(path)
    with within(name or "''"):
        return parse_scenario(read_text(name, _MAX_BYTES))


def parse_scenario(text: str) -> Node:
    """Build the model that the text of a scenario file describes."""
    document = parse_toml(text)
    _check_table(document, ("node", "class"))
    settings = document.get("node", {})
    if isinstance(settings, list):
        raise ModelError(f"[[node]] is not supported: {_ONE_NODE}, in single brackets")
    if not isinstance(settings, dict):
        raise ModelError(f"node = {show(settings)} must be a table; start it with the line [node]")
    with within("[node]"):
        _check_table(settings, _NODE_KEYS)
    tables = document.get("class")
    if not tables:
        raise ModelError("there is no class; add a [[class]] table with name, arrivals and size")
    if not isinstance(tables, list) or not all(isinstance(table, dict) for table in tables):
        raise ModelError("start each class with the line [[class]], in double brackets")
    return Node((_traffic_class(table, n) for n, table in enumerate(tables, 1)), **settings)


def _traffic_class(table: Mapping[str, Any], number: int) -> TrafficClass:
    with within(f"class {show(table['name'])}" if "name" in table else f"class number {number}"):
        _check_table(table, _CLASS_KEYS, _REQUIRED)
    return TrafficClass(**table)


def _check_table(
    table: Mapping[str, Any], known: Collection[str], required: Collection[str] = ()
) -> None:
    for key in table:
        if key in _UNSUPPORTED:
            raise ModelError(f"the key {key!r} is not supported: {_UNSUPPORTED[key]}; remove it")
        if key not in known and key in (*_NODE_KEYS, *_CLASS_KEYS):
            home = "[node]" if key in _NODE_KEYS else "a [[class]]"
            raise ModelError(f"unknown key {key!r} here; it belongs under {home}")
    check_keys(table, known, required)

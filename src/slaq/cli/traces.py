"""The arguments of the commands that read a trace."""

from __future__ import annotations

import argparse
import shlex
from collections.abc import Iterable, Mapping
from typing import Any

from slaq.cli.flags import flag
from slaq.cli.levels import Level, add_levels, distinct, from_p
from slaq.cli.options import add_json
from slaq.io.markings import MARKINGS
from slaq.io.selection import DIRECTIONS
from slaq.io.trace_options import TRACE_OPTIONS
from slaq.model.errors import ModelError
from slaq.model.fields import show

_DEFAULT_LEVELS = (from_p("0.99"), from_p("0.999"), from_p("0.9999"))


def add_trace(parser: argparse.ArgumentParser) -> None:
    """Add the arguments of every command that reads a trace."""
    parser.add_argument("trace", metavar="TRACE", help="pcap, pcapng, or a table of packets")
    add_levels(parser, "default 0.99 to 0.9999")
    choice = parser.add_mutually_exclusive_group().add_argument
    choice("--one-class", metavar="NAME", help="put all packets in this class")
    choice(
        "--map",
        nargs="+",
        action="extend",
        metavar="FROM=TO",
        help="rename classes, as in EF=voice 34=video '*=data'",
    )
    parser.add_argument(
        "--overhead", metavar="B", help="bytes to add to each packet, or 'ethernet'"
    )
    add_json(parser)
    add = parser.add_argument_group("one port in one direction").add_argument
    add("--interface", metavar="I", help="keep the packets of this interface, by number or name")
    add("--direction", type=str.lower, choices=DIRECTIONS, help="keep those received, or sent")
    for name, way in (("--source", "from"), ("--destination", "to")):
        about = f"keep those {way} these MAC or IP addresses, or prefixes"
        add(name, nargs="+", action="extend", metavar="ADDRESS", help=about)
    add = parser.add_argument_group("how to read the file").add_argument
    add(
        "--marking",
        type=str.lower,
        choices=MARKINGS,
        help="what gives the class (default: the DSCP, and the others where there is none)",
    )
    add(
        "--columns",
        nargs="+",
        action="extend",
        metavar="ROLE=COLUMN",
        help="a table's columns, by heading or number, as in time=rx size=3",
    )
    add("--time-unit", metavar="U", help="the unit of a table's times, such as us")


def trace_keywords(args: argparse.Namespace) -> dict[str, Any]:
    """Return the flags of `add_trace` that were given, as keywords of `read_trace`."""
    given = {name: getattr(args, name, None) for name in TRACE_OPTIONS}
    given["classes"] = _pairs(args.map, "--map", "EF=voice") or args.one_class
    given["columns"] = _pairs(args.columns, "--columns", "time=rx") or None
    return {name: value for name, value in given.items() if value is not None}


def as_typed(keywords: Mapping[str, Any]) -> str:
    """Return the flags that stand for some keywords of `read_trace`."""
    words = []
    for name, value in keywords.items():
        if name == "classes":
            name = "one_class" if isinstance(value, str) else "map"
        if isinstance(value, Mapping):
            value = [f"{old}={new}" for old, new in value.items()]
        words += [flag(name), *map(str, value if isinstance(value, list) else [value])]
    return shlex.join(words)


def levels_of(args: argparse.Namespace) -> list[Level]:
    """Return the levels that the arguments of `add_trace` ask for, each once."""
    return distinct(args.levels or _DEFAULT_LEVELS)


def _pairs(items: Iterable[str] | None, name: str, example: str) -> dict[str, str]:
    pairs: dict[str, str] = {}
    for item in items or ():
        # A name may start with the sign itself.
        key, _, value = item[1:].partition("=")
        key, value = (item[:1] + key).strip(), value.strip()
        if not key or not value or pairs.setdefault(key, value) != value:
            raise ModelError(f"{name} {show(item)} must be like {example}, and give each key once")
    return pairs

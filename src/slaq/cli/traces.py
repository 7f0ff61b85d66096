"""The arguments of the commands that read a trace."""

from __future__ import annotations

import argparse

from slaq.cli.levels import Level, add_levels, distinct, from_p
from slaq.cli.options import add_json
from slaq.io import Trace, read_trace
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
        "--overhead", default="0", metavar="B", help="bytes to add to each packet, or 'ethernet'"
    )
    add_json(parser)


def trace_of(args: argparse.Namespace) -> Trace:
    """Read the trace as the arguments of `add_trace` ask."""
    names: dict[str, str] = {}
    for item in args.map or ():
        # A name may start with the sign itself.
        old, _, new = item[1:].partition("=")
        old, new = (item[:1] + old).strip(), new.strip()
        if not old or not new or names.setdefault(old, new) != new:
            raise ModelError(f"--map {show(item)} must be like EF=voice, and give each key once")
    classes = names if args.one_class is None else args.one_class
    return read_trace(args.trace, classes=classes, overhead=args.overhead)


def levels_of(args: argparse.Namespace) -> list[Level]:
    """Return the levels that the arguments of `add_trace` ask for, each once."""
    return distinct(args.levels or _DEFAULT_LEVELS)

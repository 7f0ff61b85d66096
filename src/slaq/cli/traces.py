"""The arguments of the commands that read a trace."""

from __future__ import annotations

import argparse
import re
from collections.abc import Iterable

from slaq.cli.levels import Level, add_levels, distinct, from_p
from slaq.cli.options import add_json
from slaq.io import Trace, read_trace
from slaq.io.markings import MARKINGS
from slaq.io.selection import DIRECTIONS
from slaq.io.trace import reworded
from slaq.model.errors import ModelError
from slaq.model.fields import show

_DEFAULT_LEVELS = (from_p("0.99"), from_p("0.999"), from_p("0.9999"))
# Flags that are keywords of `read_trace` too, whose messages spell them as Python does.
_KEYWORDS = ("interface", "direction", "source", "destination", "marking", "columns", "time_unit")
_KEYWORD = re.compile(rf'\b({"|".join(_KEYWORDS)})=(?:"([\w.:]+)"|\{{"(\w+)": "?(\w+)"?\}})')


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
    add = parser.add_argument_group("one port in one direction").add_argument
    add("--interface", metavar="I", help="keep the packets of this interface, by number or name")
    add("--direction", type=str.lower, choices=DIRECTIONS, help="keep those received, or sent")
    for flag, way in (("--source", "from"), ("--destination", "to")):
        about = f"keep those {way} these MAC or IP addresses, or prefixes"
        add(flag, nargs="+", action="extend", metavar="ADDRESS", help=about)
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


def trace_of(args: argparse.Namespace) -> Trace:
    """Read the trace as the arguments of `add_trace` ask."""
    names = _pairs(args.map, "--map", "EF=voice")
    classes = names if args.one_class is None else args.one_class
    keywords = {name: getattr(args, name) for name in _KEYWORDS}
    keywords["columns"] = _pairs(args.columns, "--columns", "time=rx")
    try:
        trace = read_trace(args.trace, classes=classes, overhead=args.overhead, **keywords)
    except ModelError as error:
        raise ModelError(_in_flags(str(error))) from None
    return reworded(trace, _in_flags)


def reader_flags(args: argparse.Namespace) -> list[str]:
    """Return the flags given that choose packets, or say how to read them."""
    return [_flag(name) for name in _KEYWORDS if getattr(args, name) is not None]


def levels_of(args: argparse.Namespace) -> list[Level]:
    """Return the levels that the arguments of `add_trace` ask for, each once."""
    return distinct(args.levels or _DEFAULT_LEVELS)


def _pairs(items: Iterable[str] | None, flag: str, example: str) -> dict[str, str]:
    pairs: dict[str, str] = {}
    for item in items or ():
        # A name may start with the sign itself.
        key, _, value = item[1:].partition("=")
        key, value = (item[:1] + key).strip(), value.strip()
        if not key or not value or pairs.setdefault(key, value) != value:
            raise ModelError(f"{flag} {show(item)} must be like {example}, and give each key once")
    return pairs


def _flag(keyword: str) -> str:
    return f"--{keyword.replace('_', '-')}"


def _in_flags(text: str) -> str:
    return _KEYWORD.sub(lambda m: f"{_flag(m[1])} {m[2] or f'{m[3]}={m[4]}'}", text)

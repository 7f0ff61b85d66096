"""Arguments that several commands share."""

from __future__ import annotations

import argparse
import secrets
from typing import Any

from slaq.io.examples import example_text
from slaq.io.scenario import load, load_trace_options, parse_scenario
from slaq.model.network import Model

_EXAMPLE = "example:"


def add_scenario(parser: argparse.ArgumentParser) -> None:
    """Add the FILE argument, which `read_scenario` reads."""
    parser.add_argument("file", metavar="FILE", help=f"a scenario file, or {_EXAMPLE}NAME")


def read_scenario(source: str) -> Model:
    """Load a scenario file, or a shipped example."""
    if source.startswith(_EXAMPLE):
        return parse_scenario(example_text(source.removeprefix(_EXAMPLE)))
    return load(source)


def read_trace_options(source: str) -> dict[str, Any]:
    """Load how a scenario says that its trace is read. No shipped example has a trace."""
    return {} if source.startswith(_EXAMPLE) else load_trace_options(source)


def add_json(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print strict JSON, in base units")


def add_estimation(parser: argparse.ArgumentParser, budget: int | None = None) -> None:
    """Add the options that `estimation_keywords` passes on.

    A command with a `budget`, in seconds for all its runs, decides itself when each run stops.
    """
    add = parser.add_argument_group("estimation").add_argument
    add("--method", metavar="M", help="auto (default), exact, tilted, switching or naive")
    add("--metric", help="sojourn (default), or wait: sojourn less the packet's own service")
    add("--confidence", type=fraction, metavar="C", help="the level of confidence (default 0.95)")
    seconds = f"seconds for all runs together (default {budget})"
    if budget is None:
        seconds = "seconds per class, and per loss (default 60)"
        add("--rtol", type=float, metavar="R", help="quantiles' relative half-width (default 0.01)")
        add("--cycles", type=count, metavar="N", help="a fixed number of cycles, not --rtol")
    add("--max-time", type=float, metavar="S", help=seconds)
    add("--workers", type=count, metavar="N", help="threads (default: all cores)")
    add("--cluster", metavar="ADDRESS", help="a Dask scheduler to run on, in place of threads")
    add("--seed", type=seed, metavar="N", help="repeat a run (default: a fresh seed)")


def estimation_keywords(args: argparse.Namespace) -> dict[str, Any]:
    """Return the options that were given; the library checks them and has the defaults."""
    names = ("method", "metric", "rtol", "confidence", "cycles", "max_time", "workers", "executor")
    keywords = {name: value for name in names if (value := getattr(args, name, None)) is not None}
    # One seed for all classes, short enough to type, repeats the whole command.
    return {**keywords, "rng": secrets.randbits(32) if args.seed is None else args.seed}


def count(text: str) -> int:
    """Read a positive whole number, which may be written like ``1e6``."""
    number = float(text)
    if not (number >= 1 and number.is_integer()):
        raise argparse.ArgumentTypeError(f"{text!r} must be a whole number from 1")
    return int(number)


def fraction(text: str) -> float | str:
    """Leave a percentage for the library to read."""
    return text if "%" in text else float(text)


def seed(text: str) -> int:
    """Read a seed."""
    if not text.strip().isdecimal():
        raise argparse.ArgumentTypeError(f"{text!r} must be a whole number from 0")
    return int(text)

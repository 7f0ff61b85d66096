"""List the example scenarios, or print one as a starting point."""

from __future__ import annotations

import argparse

from slaq.cli.terminal import format_table
from slaq.io.examples import example_names, example_text


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", metavar="NAME", nargs="?", help="the example to print")


def execute(args: argparse.Namespace) -> int:
    if args.name is None:
        print(format_table([(name, _summary(name)) for name in example_names()]))
    else:
        print(example_text(args.name), end="")
    return 0


def _summary(name: str) -> str:
    return example_text(name).partition("\n")[0].removeprefix("# ")

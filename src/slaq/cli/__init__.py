"""The command line. Each command is a module with ``configure(parser)`` and ``execute(args)``."""

from __future__ import annotations

import argparse
import io
import os
import sys
from collections.abc import Sequence
from contextlib import suppress
from typing import NoReturn

import slaq
from slaq.cli import check, example, fit, replay, run, size, sweep
from slaq.cli.cluster import connect
from slaq.cli.flags import in_flags
from slaq.cli.terminal import tell
from slaq.model.errors import ModelError

__all__ = ["main"]

_COMMANDS = {
    "run": run,
    "check": check,
    "size": size,
    "sweep": sweep,
    "fit": fit,
    "replay": replay,
    "example": example,
}
_BAD_INPUT = 2
_INTERRUPTED, _BROKEN_PIPE = 130, 141  # As a shell reports SIGINT and SIGPIPE.


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise ModelError(f"{message} (see '{self.prog} --help')")


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    try:
        status = _dispatch(argv)
        print(end="", flush=True)  # Meet a failing write here and not at shutdown.
    except ModelError as error:
        return _fail(f"error: {error}", _BAD_INPUT)
    except KeyboardInterrupt:
        return _fail("interrupted", _INTERRUPTED)
    except BrokenPipeError:
        _discard_output()
        return _BROKEN_PIPE
    except OSError as error:
        _discard_output()
        return _fail(f"error: {error}", _BAD_INPUT)
    return status


def _dispatch(argv: Sequence[str] | None) -> int:
    parser = _Parser(
        prog="slaq",
        description="Rare delay quantiles of switch ports, with confidence intervals.",
        epilog="To start: slaq run example:switch-port",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"slaq {slaq.__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for name, module in _COMMANDS.items():
        about = module.__doc__
        module.configure(
            commands.add_parser(name, help=about, description=about, allow_abbrev=False)
        )
    try:
        args = parser.parse_args(argv)
    except SystemExit:  # Only --help and --version leave this way.
        return 0
    with connect(getattr(args, "cluster", None)) as args.executor:
        try:
            return int(_COMMANDS[args.command].execute(args))
        except ModelError as error:
            raise ModelError(in_flags(str(error), args)) from None


def _fail(message: str, status: int) -> int:
    tell(message)
    return status


def _discard_output() -> None:
    """Keep Python's last flush from failing again and printing a traceback."""
    with suppress(OSError), open(os.devnull, "wb") as sink:
        os.dup2(sink.fileno(), sys.stdout.fileno())

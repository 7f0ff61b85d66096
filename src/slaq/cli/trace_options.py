"""Between the flags that say how to read a trace, and what a scenario remembers of them."""

from __future__ import annotations

import argparse
import shlex
from collections.abc import Mapping
from typing import Any

from slaq.cli.traces import add_trace
from slaq.io.trace_options import TRACE_OPTIONS

_PLAIN = [key for key in TRACE_OPTIONS if key != "classes"]


def leave_unset(parser: argparse.ArgumentParser) -> None:
    """Have flags that are not given be None, so that one which states the default still counts."""
    parser.set_defaults(**dict.fromkeys(_PLAIN))


def given(args: argparse.Namespace) -> dict[str, Any]:
    """Return the flags that were given, as keywords of `read_trace`."""
    flags = {"classes": args.map or args.one_class, **{key: getattr(args, key) for key in _PLAIN}}
    return {key: _keyword(value) for key, value in flags.items() if value is not None}


def completed(args: argparse.Namespace, remembered: Mapping[str, Any]) -> argparse.Namespace:
    """Return the arguments with `remembered` in place, and the defaults for what is still unset."""
    parser = argparse.ArgumentParser()
    add_trace(parser)
    defaults = {key: parser.get_default(key) for key in _PLAIN if getattr(args, key) is None}
    return argparse.Namespace(**{**vars(args), **defaults, **_flags(remembered)})


def as_typed(options: Mapping[str, Any]) -> str:
    """Return the flags that stand for some keywords."""
    words = []
    for key, value in _flags(options).items():
        values = value if isinstance(value, list) else [value]
        words += [f"--{key.replace('_', '-')}", *map(str, values)]
    return shlex.join(words)


def _flags(options: Mapping[str, Any]) -> dict[str, Any]:
    flags = {}
    for key, value in options.items():
        if isinstance(value, Mapping):
            value = [f"{old}={new}" for old, new in value.items()]
        if key == "classes":
            key = "one_class" if isinstance(value, str) else "map"
        flags[key] = value
    return flags


def _keyword(value: object) -> object:
    """Turn a flag's words FROM=TO into a map. A name may start with the sign itself."""
    if not isinstance(value, list) or not all("=" in item[1:] for item in value):
        return value
    pairs = ((item[0], *item[1:].split("=", 1)) for item in value)
    return {(first + old).strip(): new.strip() for first, old, new in pairs}

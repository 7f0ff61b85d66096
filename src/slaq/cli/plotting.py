"""The ``--plot FILE`` option that several commands share."""

from __future__ import annotations

import argparse
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from slaq.cli.terminal import tell
from slaq.io.output import check_output, write_whole
from slaq.model.errors import ModelError
from slaq.plot.axes import new_axes, render

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FORMATS = ("png", "svg", "pdf")


def add_plot_option(parser: argparse.ArgumentParser) -> None:
    """Add ``--plot``, which `check_plot` and `save_plot` read."""
    parser.add_argument("--plot", metavar="FILE", help="also draw a picture: .png, .svg or .pdf")


def check_plot(args: argparse.Namespace, inputs: Sequence[str]) -> None:
    """Refuse, before the long work, a picture that could not be saved after it."""
    if args.plot is None:
        return
    _format(args.plot)
    check_output(args.plot, inputs)
    try:
        new_axes()
    except ImportError as error:
        raise ModelError(f"--plot: {error}") from None


def save_plot(
    args: argparse.Namespace, draw: Callable[[Axes], object], inputs: Sequence[str]
) -> None:
    """Call ``draw(ax)`` and write the picture, if one was asked for; never over an input."""
    if args.plot is None:
        return
    ax = new_axes()
    draw(ax)
    # Such as a letter that the font lacks: one line, in place of Python's two for each.
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        picture = render(ax, _format(args.plot), dpi=150)
    write_whole(args.plot, picture, inputs)
    if caught:
        tell(f"warning: --plot: {caught[0].message}")


def heading(args: argparse.Namespace) -> str:
    """Return the name of the scenario, for a picture's title."""
    return Path(args.file).name


def _format(path: str) -> str:
    suffix = Path(path).suffix.lower().removeprefix(".")
    if suffix not in _FORMATS:
        raise ModelError(f"--plot {path!r} must end in .png, .svg or .pdf")
    return suffix

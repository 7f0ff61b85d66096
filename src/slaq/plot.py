"""Pictures of results. They need matplotlib: the ``plot`` extra."""

from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def _new_axes() -> Axes:
    try:
        from matplotlib.figure import Figure
    except ImportError as error:
        raise ImportError("pictures need matplotlib: pip install 'slaq[plot]'") from error
    return Figure(figsize=(8, 4.5), layout="constrained").add_subplot()

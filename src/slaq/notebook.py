"""HTML for results, as notebooks show them."""

from __future__ import annotations

from collections.abc import Iterable
from html import escape

__all__ = ["html_table"]


def html_table(
    header: Iterable[object], rows: Iterable[Iterable[object]], caption: str = ""
) -> str:
    """Return a table with every cell escaped. The notebook's theme gives it its colours.

    Parameters
    ----------
    header : iterable
        The columns' titles.
    rows : iterable of iterables
        Cells are shown by `str`, and None as an empty cell.
    caption : str
        Shown above the table; it may have several lines.
    """
    title = f"<caption{_STYLE}>{_text(caption)}</caption>" if caption else ""
    body = "".join(_row("td", row) for row in rows)
    # The classes keep MathJax from reading what lies between two dollar signs as a formula.
    return (
        f'<table class="tex2jax_ignore mathjax_ignore">{title}'
        f"<thead>{_row('th', header)}</thead><tbody>{body}</tbody></table>"
    )


_STYLE = ' style="text-align: left"'


def _row(element: str, cells: Iterable[object]) -> str:
    inner = "".join(f"<{element}{_STYLE}>{_text(cell)}</{element}>" for cell in cells)
    return f"<tr>{inner}</tr>"


def _text(cell: object) -> str:
    return "" if cell is None else escape(str(cell)).replace("\n", "<br>")

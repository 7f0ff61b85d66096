"""Tables of sizes and their cumulative shares."""

from __future__ import annotations

import os
import re

import numpy as np

from slaq.io.cells import Numbers, unit_size
from slaq.io.compressed import unpack
from slaq.io.headings import Roles
from slaq.io.records import LARGEST_SIZE
from slaq.io.table import Table
from slaq.io.text import file_name, open_file
from slaq.model.distributions import Array, Discrete
from slaq.model.errors import ModelError
from slaq.model.fields import within
from slaq.model.floats import quiet
from slaq.model.parameters import MAX_VALUES
from slaq.model.units import Quantity

_HEADINGS = {
    "size": r"(?:frame |packet |pkt |message |flow )?(?:size|length|len|bytes)",
    "cumulative share": r"(?:cdf|cum|cumulative)(?: \w+)?|percent(?:ile|age)?|fraction"
    r"|probability",
}
_MEAN = re.compile(r'(?:mean\W{1,3})?"?(\d[\d.,]*?(?:e[-+]?\d+)?)"?[\s,;|]*', re.IGNORECASE)
_PIECES = 32  # Sizes for each interpolated row; more are smoother, but make a larger law.
# Relative. A table's last share and its stated mean are rounded, the mean often to a few digits.
_TOTAL_RTOL, _MEAN_RTOL = 1e-6, 0.01
_LONGEST_MEAN = 80  # Characters of a title that are matched, which bounds the time for that.


@quiet
def read_sizes(path: str | os.PathLike[str], *, interpolate: bool = False) -> Discrete:
    """Read a size law from a table of sizes, in bytes, and their cumulative shares.

    Parameters
    ----------
    path : str or path-like
        The shares end at 1, or at 100 if they are percentages. A lone number above the table is
        its mean, and is checked.
    interpolate : bool, default False
        Spread each row's share evenly between the size before and its own. By default all of it
        has the row's size, which is the largest law that the table allows.

    Returns
    -------
    Discrete

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "sizes.txt")
    ...     _ = path.write_text("100 50\\n1500 100\\n")
    ...     read_sizes(path).mean
    '800 B'
    """
    name = file_name(path)
    with within(name or "''"), open_file(name) as file:
        table = Table(unpack(file), Roles(_HEADINGS, ("data", None)), "'size,cdf'")
        unit = unit_size(table.columns["size"].unit, "data")
        sizes, cumulative = _rows(table)
        shares = np.diff(cumulative, prepend=0.0)
        if interpolate:
            pieces = min(_PIECES, MAX_VALUES // len(sizes))
            widths = np.diff(sizes, prepend=sizes[0])
            sizes = (sizes[:, None] - np.outer(widths, (np.arange(pieces) + 0.5) / pieces)).ravel()
            shares = np.repeat(shares, pieces)
        values, where = np.unique(sizes[shares > 0], return_inverse=True)
        weights = np.bincount(where, shares[shares > 0]) / shares.sum()
        if values[0] == 0:
            raise ModelError("the size 0 has a share above 0; start the table at 0 0, or above")
        _check_mean(table, float(values @ weights))
        return Discrete(values=[Quantity(unit * item, "data") for item in values], weights=weights)


def _rows(table: Table) -> tuple[Array, Array]:
    size, share = (table.columns[role].position for role in _HEADINGS)
    amounts, shares = Numbers("size", ".,"), Numbers("share", "")
    rows, line = [(0.0, 0.0)], 0
    for line, cells in table.rows():
        row = (
            float(amounts.read(cells[size], line)),
            float(shares.read(cells[share].strip().removesuffix("%"), line)),
        )
        for role, value, before in zip(_HEADINGS, row, rows[-1], strict=True):
            if not before <= value < LARGEST_SIZE:
                amounts.finish()  # Grouped digits would explain it.
                raise ModelError(
                    f"line {line}: the {role} {value:g} is out of order or range; "
                    "sizes and cumulative shares both rise from 0"
                )
        if len(rows) > MAX_VALUES:
            raise ModelError(f"the table has more than {MAX_VALUES:,} rows; thin it out")
        rows.append(row)
    amounts.finish()
    if table.cut_off:
        raise ModelError(f"line {table.cut_off} is cut off; the largest sizes matter most")
    if not line:
        raise ModelError("the table has no sizes; add rows under its header")
    if not any(abs(rows[-1][1] / whole - 1) < _TOTAL_RTOL for whole in (1, 100)):
        raise ModelError(
            f"line {line}: the cumulative shares end at {rows[-1][1]:.10g}, and not at 1 or 100; "
            "add the rows of the largest sizes"
        )
    sizes, cumulative = np.array(rows[1:]).T
    return sizes, cumulative


def _check_mean(table: Table, mean: float) -> None:
    for line, text in table.title[-1:]:
        if match := _MEAN.fullmatch(text.strip()[:_LONGEST_MEAN]):
            stated = float(Numbers("mean", "").read(match[1], line))
            if abs(stated - mean) > _MEAN_RTOL * mean:
                raise ModelError(
                    f"line {line} gives the mean {stated:g}, but the rows give {mean:g}; "
                    "check whether they should be interpolated, or remove the line"
                )

"""Tables with a row for each packet, Wireshark's CSV export among them."""

from __future__ import annotations

from array import array
from typing import BinaryIO

import numpy as np

from slaq.io.cells import Numbers, Times, unit_size
from slaq.io.dscp import code_point
from slaq.io.records import LARGEST_NUMBER, LARGEST_SIZE, UNCLASSIFIED, Records
from slaq.io.table import Column, Table
from slaq.model.distributions import Array
from slaq.model.errors import ModelError
from slaq.model.fields import show
from slaq.model.traffic import MAX_CLASSES

_HEADINGS = {
    "time": r"(?:frame |arrival |relative |epoch |utc )?time(?: ?stamp| relative| epoch)?"
    r"(?! delta)|arrival|seconds|ts?",
    "size": r"(?:frame |packet |pkt |wire )?(?:size|length|len|bytes)",
    "class": r"(?:traffic )?class(?: name)?$|queue$",
    "dscp": r"(?:ip |ip dsfield |ipv6 tclass )?dscp(?: value)?$|differentiated services codepoint$",
}
# Gaps, mistaken for times, fall about as often as they rise. Times that are a little out of order
# do so far less often: in at most this part of the rises, or in a few rows of a short table.
_BACKWARD_SHARE, _FEW_BACKWARD = 0.5, 10
_HALF_DAY = 12 * 3600  # Times of day that span more, and go backward, have likely passed midnight.
_SIZE_TABLE = "a table of sizes and cumulative shares needs read_sizes, or slaq fit --arrivals"


def read_packet_table(file: BinaryIO) -> Records:
    """Read times, sizes and, if there is a column of them, classes or DSCPs."""
    table = Table(file, _HEADINGS, "time,size,class")
    time, size = table.columns["time"], table.columns["size"]
    per_time, per_size = unit_size(time.unit, "time"), unit_size(size.unit, "data")
    mark = table.columns.get("class") or table.columns.get("dscp")
    marker = _Marker(by_name="class" in table.columns)
    # Where semicolons part the columns, it is the point that groups thousands.
    clock, amounts = Times("." if table.separator == ";" else ","), Numbers("size", ".,")
    times, sizes, marks = array("d"), array("d"), array("B")
    for line, cells in table:
        offset = clock.offset(cells[time.position], line)
        amount = float(amounts.read(cells[size.position], line))
        if not -LARGEST_NUMBER < offset * per_time < LARGEST_NUMBER:
            raise ModelError(f"line {line}: the time {show(cells[time.position])} is out of range")
        if not 1 / LARGEST_SIZE < amount < LARGEST_SIZE:
            advice = "mend or remove the row" if table.has_header or times else _SIZE_TABLE
            raise ModelError(f"line {line}: no packet has the size {amount:g}; {advice}")
        times.append(offset)
        sizes.append(amount)
        marks.append(marker.read(cells[mark.position], line) if mark else 0)
    if not times:
        raise ModelError("the table has no packets; add rows under its header")
    if cells[0].strip(" :\n").lower() in ("total", "totals", "sum") and mark != Column(0):
        raise ModelError(f"line {line} is a total and no packet; remove it")
    clock.finish()
    amounts.finish()
    records = Records(
        np.frombuffer(times) * (per_time if clock.form == "number" else 1.0),
        np.frombuffer(sizes) * per_size,
        np.frombuffer(marks, np.uint8),
        marker.labels if mark else [UNCLASSIFIED],
    )
    _check_meaning(records.times, records.sizes, table.has_header, clock.form)
    if len({name.casefold() for name in marker.labels or ()}) < len(marker.labels or ()):
        records.warnings.append("some classes differ only in letter case, and are kept apart")
    if table.cut_off:
        records.warnings.append(f"line {table.cut_off}, the last, is cut off and is left out")
    if table.title and not table.has_header:
        records.warnings.append(
            f"all up to line {table.title[-1][0]} is taken for a title, and the columns for "
            "seconds and bytes"
        )
    if not time.unit and records.times.any() and not (records.times % 1).any():
        records.warnings.append(
            "all times are whole numbers, and are read as seconds; "
            "for another unit, head the column like 'time (us)'"
        )
    return records


def _check_meaning(times: Array, sizes: Array, has_header: bool, form: str | None) -> None:
    """Refuse columns that can be read, but hardly mean arrival times and sizes."""
    steps = np.diff(times)
    backward = int((steps < 0).sum())
    rising = len(sizes) > 2 and sizes[0] < sizes[-1] and (np.diff(sizes) >= 0).all()
    if rising and not has_header and (backward or sizes[-1] in (1, 100) or sizes[0] < 1):
        raise ModelError(
            "the second column only grows, so it is hardly packet sizes; start the table "
            f"with a header such as 'time,size' or 'size,time'; {_SIZE_TABLE}"
        )
    if backward > max(_FEW_BACKWARD, (steps > 0).sum() * _BACKWARD_SHARE):
        raise ModelError(
            f"the time goes backward in {backward:,} of {len(times):,} rows, as gaps between "
            "packets would; export arrival times or, if these are such, sort the table by them"
        )
    if form == "time of day" and np.ptp(times) > _HALF_DAY and backward:
        raise ModelError("the times of day pass midnight; export seconds, or dates with the times")


class _Marker:
    """Turns the cells of a class or DSCP column into small numbers."""

    def __init__(self, by_name: bool) -> None:
        self.labels: list[str] | None = [] if by_name else None
        self._known: dict[str, int] = {}

    def read(self, cell: str, line: int) -> int:
        text = cell.strip()
        if text not in self._known:
            self._known[text] = self._learn(text, line)
        return self._known[text]

    def _learn(self, text: str, line: int) -> int:
        if self.labels is None:
            # What is not IP has none, and a tunnel lists the outer one first.
            point = code_point(text.partition(",")[0] or "0")
            if point is None:
                raise ModelError(f"line {line}: {show(text)} is no DSCP; write it like 46 or EF")
            return point
        if "\ufffd" in text:
            raise ModelError(f"line {line}: the class is not valid text; save the file as UTF-8")
        if not 0 < len(text) <= 200:
            raise ModelError(f"line {line}: the class needs a name of 1 to 200 characters")
        if len(self.labels) == MAX_CLASSES:
            raise ModelError(f"line {line}: there are more than {MAX_CLASSES} classes; merge some")
        self.labels.append(text)
        return len(self.labels) - 1

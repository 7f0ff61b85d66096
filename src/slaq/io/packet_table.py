"""Tables with a row for each packet, the exports of Wireshark and tshark among them."""

from __future__ import annotations

import math
from array import array
from collections.abc import Mapping
from numbers import Integral
from typing import BinaryIO

import numpy as np

from slaq.io.cells import Numbers, is_unit, unit_size
from slaq.io.dates import find_dates
from slaq.io.headings import Column, Roles
from slaq.io.records import LARGEST_SIZE, Records
from slaq.io.selection import Selection
from slaq.io.table import Table
from slaq.io.table_marks import MARKING_ROLES, choose_marker
from slaq.io.table_selection import SELECTION_ROLES, Rows
from slaq.io.times import Times
from slaq.model.distributions import Array
from slaq.model.errors import ModelError
from slaq.model.fields import choose, show
from slaq.model.units import dimension_of, parse

_HEADINGS = {
    "time": r"(?:frame |arrival |relative |absolute |epoch |utc |cls |abs |rel )?"
    r"time(?: ?stamp| relative| epoch| utc| of day)?(?! delta)|date ?time|arrival|seconds|ts?",
    "size": r"(?:frame |packet |pkt |wire )?(?:size|length|len|bytes)",
    "class": r"(?:traffic )?class(?: name)?$|queue$",
    "date": r"(?:arrival |capture |utc )?date|day$",
    "dscp": r"(?:ip |ipv[46] |ip dsfield |ipv6 tclass )?dscp(?: ?(?:ip ?)?v?[46])?(?: value)?$"
    r"|differentiated services codepoint$",
    "dsfield": r"(?:ip )?ds ?field$|ip tos$|ipv6 tclass$|differentiated services field$",
    "vlan": r"(?:vlan|ieee8021ad) priority$|(?:vlan )?pcp$",
    "mpls": r"mpls (?:exp|tc|experimental bits)$",
    "source": r"(?:(?:ip|ipv6|eth) )?(?:src|source)(?: ip| mac| address)?$|sll src eth$",
    "destination": r"(?:(?:ip|ipv6|eth) )?(?:dst|destination)(?: ip| mac| address)?$",
    "interface": r"(?:frame )?interface(?: id| name| index)?$|sll ifindex$",
    "direction": r"(?:frame packet flags )?direction$|sll pkttype$",
}
# tshark's fields say what they are, and its times are all the same but for their origin.
_PREFERRED = (
    "frame.time_epoch",
    "frame.time_utc",
    "frame.time",
    "frame.time_relative",
    "frame.len",
)
_LAST_RESORT = r"(?i)date ?time|(?:absolute|abs|rel|cls) time"
_EXAMPLE = "'time,size,class', or name the columns, as with columns={\"time\": 2}"
_AMBIGUOUS = 'name the right one, as with columns={"ROLE": "HEADING"}'
# Gaps, mistaken for times, fall about as often as they rise. Times that are a little out of order
# do so far less often: in at most this part of the rises, or in a few rows of a short table.
_BACKWARD_SHARE, _FEW_BACKWARD = 0.5, 10
_SIZE_TABLE = "a table of sizes and cumulative shares needs read_sizes, or slaq fit --arrivals"


def read_columns(columns: object) -> dict[str, str]:
    """Check the user's choice of columns, and return a heading or a number for each role."""
    if columns is None:
        return {}
    if not isinstance(columns, Mapping):
        raise ModelError(f'columns = {show(columns)} must be a map like {{"time": "rx"}}')
    named = {}
    for key, name in columns.items():
        role = choose(key, "a column's role", _HEADINGS)
        text = (
            show(int(name)) if not isinstance(name, bool) and isinstance(name, Integral) else name
        )
        if not isinstance(text, str) or text.strip() in ("", "0"):
            raise ModelError(f"the {role} column {show(name)} must be a heading or a number from 1")
        named[role] = text.strip()
    if len(set(named.values())) < len(named):
        raise ModelError("two roles are given the same column; give each its own")
    return named


def read_time_unit(unit: object) -> float | None:
    """Return the seconds in the user's unit of time, or in a tick such as "8 ns"."""
    if unit is None:
        return None
    if isinstance(unit, str):
        if is_unit(unit.strip(), "time"):
            return unit_size(unit.strip(), "time")
        try:
            if dimension_of(tick := parse(unit, "time_unit", "time")):
                return float(tick)
        except ModelError:
            pass
    raise ModelError(f"the time unit {show(unit)} must be s, ms, us, ns, or a tick such as '8 ns'")


def read_packet_table(
    file: BinaryIO,
    selection: Selection,
    marking: str | None,
    named: Mapping[str, str],
    tick: float | None,
) -> Records:
    """Read times, sizes and, if there are columns of them, classes or markings."""
    optional = (*MARKING_ROLES, *SELECTION_ROLES, "date")
    roles = Roles(
        _HEADINGS, ("time", "data"), optional, _PREFERRED, _LAST_RESORT, named, _AMBIGUOUS
    )
    table = Table(file, roles, _EXAMPLE)
    time, size = table.columns["time"], table.columns["size"]
    per_size = unit_size(size.unit, "data")
    marker, rows = choose_marker(table, marking, named), Rows(table.found, selection)
    dates = find_dates(table, "date" in named)
    # Where semicolons part the columns, it is the point that groups thousands.
    clock = Times("." if table.separator == ";" else ",", _time_unit(time, tick), dates)
    amounts, sizes, kept = Numbers("size", ".,"), array("d"), bytearray()
    for line, cells in table.rows(lambda row: any(x.lacks(row) for x in (clock, marker, rows))):
        clock.add(cells[time.position], cells, line)
        amount = float(amounts.read(cells[size.position], line))
        if not 1 / LARGEST_SIZE < amount < LARGEST_SIZE:
            advice = "mend or remove the row" if table.has_header or sizes else _SIZE_TABLE
            raise ModelError(f"line {line}: no packet has the size {amount:g}; {advice}")
        sizes.append(amount)
        kept.append(rows.keeps(cells))
        if kept[-1]:
            marker.add(cells, line)
    if not sizes:
        raise ModelError("the table has no packets; add rows under its header")
    named_first = "class" in table.columns and table.columns["class"].position == 0
    if cells[0].strip(" :\n").lower() in ("total", "totals", "sum") and not named_first:
        raise ModelError(f"line {line} is a total and no packet; remove it")
    if tick not in (None, 1) and clock.form != "number":
        raise ModelError(f"the time is a {clock.form}, which takes no time unit")
    warnings, chosen = table.warnings, np.frombuffer(kept, bool)
    times = clock.finish(warnings)
    amounts.finish()
    warnings += rows.report()
    marks, labels = marker.finish(warnings)
    records = Records(
        times[chosen], np.frombuffer(sizes)[chosen] * per_size, marks, labels, warnings=warnings
    )
    _check_meaning(records.times, records.sizes, table.has_header or bool(named))
    if table.cut_off:
        records.warnings.append(f"line {table.cut_off}, the last, is cut off and is left out")
    if table.title and not (table.has_header or tick):
        records.warnings.append(
            f"all up to line {table.title[-1][0]} is taken for a title, and the columns for "
            "seconds and bytes"
        )
    unstated = clock.form == "number" and not time.unit and not tick
    if unstated and times.any() and not (times % 1).any():
        records.warnings.append(
            "all times are whole numbers, and are read as seconds; "
            "for another unit, head the column like 'time (us)', or give time_unit=\"us\""
        )
    return records


def _time_unit(column: Column, tick: float | None) -> float:
    if tick is None:
        return unit_size(column.unit, "time")
    if is_unit(column.unit, "time") and not math.isclose(unit_size(column.unit, "time"), tick):
        raise ModelError(f"the table gives the time in {show(column.unit)}; give no other unit")
    return tick


def _check_meaning(times: Array, sizes: Array, has_header: bool) -> None:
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

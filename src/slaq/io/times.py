"""A table's times: numbers, times of day, or dates with them."""

from __future__ import annotations

import re
from array import array
from collections.abc import Sequence
from decimal import Context, Decimal

import numpy as np
from numpy.typing import NDArray

from slaq.io.cells import Numbers
from slaq.io.dates import AmbiguousDateError, Dates
from slaq.io.headings import Column
from slaq.io.records import LARGEST_NUMBER
from slaq.model.distributions import Array
from slaq.model.errors import ModelError
from slaq.model.fields import show

_CLOCK = re.compile(
    r"(?:(?P<day>[\w ,./-]{5,20}?)(?:T|,? +))?([01]?\d|2[0-3]):([0-5]\d):([0-5]\d)"
    r"(?:[.,](\d{1,18}))?(?: ?([AaPp])[Mm]\b)? ?(?P<zone>[-+]\d\d(?::?\d\d)?|[^\W\d][^\d:]{0,60})?"
)
# Hours east of UTC. They matter only where a table changes its zone, as for summer time.
_ZONES = {
    **dict.fromkeys(("", "Z", "UTC", "GMT", "WET"), 0),
    **{"WEST": 1, "BST": 1, "CET": 1, "CEST": 2, "EET": 2, "EEST": 3, "AEST": 10, "AEDT": 11},
    **{"EDT": -4, "EST": -5, "CDT": -5, "CST": -6, "MDT": -6, "MST": -7, "PDT": -7, "PST": -8},
}
_EXACT = Context(prec=80, traps=[])  # More than the 70 digits that `Numbers` admits.
_DIGITS = 18  # Of a fraction of a second, which then fits an integer of 64 bits.
_DAY = 86_400
_LATE = 60  # Seconds by which a row may be out of order across midnight.
_MOST_ZONES = 1000  # Far more than there are.
_MIDNIGHT = (
    "the times of day pass midnight and have no dates; where they fall by over 12 hours, "
    "the next day is taken to begin"
)

Days = NDArray[np.int64]


class Times:
    """Reads times as offsets from the first, in decimals: a float has no room for epoch ns."""

    def __init__(self, grouping: str, unit: float, dates: Sequence[Dates]) -> None:
        self.form: str | None = None  # "number", "date" or "time of day".
        self._numbers, self._unit = Numbers("time", grouping), unit
        self._origin = Decimal(0)
        self._seconds, self._fractions = array("d"), array("q")
        self._own, self._columns = Dates(Column(0), named=True), dates
        self._zones: dict[str, tuple[int, int]] = {}  # The number of each, and its first line.
        self._zone_of_row = array("H")

    def lacks(self, cells: Sequence[str]) -> bool:
        """Tell whether a row ends before a date that decides its time."""
        return self.form != "date" and any(
            dates.column.position >= len(cells)
            for dates in self._columns
            if dates.named or (len(dates) > 1 and self.form == "time of day")
        )

    def add(self, cell: str, cells: Sequence[str], line: int) -> None:
        """Take a row's time, and its dates from among all its cells."""
        if ":" in cell:
            match = _CLOCK.fullmatch(cell.strip())
            if match is None:
                raise ModelError(
                    f"line {line}: the time {show(cell.strip())} is not understood; "
                    "write seconds, or a date such as 2024-01-31 12:00:00.000123"
                )
            own, hours, minutes, seconds, fraction, half, zone = match.groups("")
            form = "date" if own else "time of day"
            if own:
                self._own.add(own, line)
            if zone not in self._zones:
                if len(self._zones) == _MOST_ZONES:
                    raise ModelError(f"line {line}: there are over {_MOST_ZONES:,} time zones")
                self._zones[zone] = len(self._zones), line
            self._zone_of_row.append(self._zones[zone][0])
            hour = int(hours) % 12 + 12 * (half in "Pp") if half else int(hours)
            self._seconds.append(3600 * hour + 60 * int(minutes) + int(seconds))
            self._fractions.append(int(fraction.ljust(_DIGITS, "0")))
        else:
            form, value = "number", Decimal(self._numbers.read(cell, line))
            if self.form is None:
                self._origin = value
            offset = float(_EXACT.subtract(value, self._origin)) * self._unit
            if not -LARGEST_NUMBER < offset < LARGEST_NUMBER:
                raise ModelError(f"line {line}: the time {show(cell)} is out of range")
            self._seconds.append(offset)
        if form != self.form:
            if self.form:
                raise ModelError(
                    f"line {line}: the time is a {form}, but the first is a {self.form}"
                )
            self.form = form
        if form != "date":
            for dates in self._columns:
                dates.add(cells[dates.column.position], line)

    def finish(self, warnings: list[str]) -> Array:
        """Return the seconds since the first row."""
        self._numbers.finish()
        seconds = np.frombuffer(self._seconds)
        if self.form == "number":
            return self._beside_dates(seconds, warnings)
        days = self._own.days() if self.form == "date" else self._days(seconds, warnings)
        seconds = seconds - self._offsets()[np.asarray(self._zone_of_row)] + _DAY * days
        borrowed, fractions = np.divmod(
            np.asarray(self._fractions) - self._fractions[0], 10**_DIGITS
        )
        return np.asarray(seconds - seconds[0] + borrowed + fractions / 10**_DIGITS)

    def _readings(self, seconds: Array, warnings: list[str]) -> list[tuple[Dates, Days]]:
        """Return each row's day by each column that can be read, the likeliest first."""
        readings, timed = [], self.form == "time of day"
        for dates in self._columns:
            if len(dates) <= dates.guessed:  # One date under another heading may be the first's.
                continue
            try:
                days, filled = dates.days(), dates.filled
            except ModelError as error:
                # Under a date's heading, ambiguous dates show that the times alone are wrong.
                certain = timed and not dates.guessed and isinstance(error, AmbiguousDateError)
                if dates.named or certain:
                    raise
                warnings.append(f"{dates.column} is ignored, so days may be merged: {error}")
                continue
            first = int(filled.argmax())
            if timed and np.ptp(dates.minutes[filled]):
                # A whole timestamp may be rounded or in another zone, and so turn at another time.
                ahead = 60 * dates.minutes - seconds
                days += np.rint((ahead - ahead[first]) / _DAY).astype(np.int64)
            # A blank cell has the date before it, or the first, but for any midnight between.
            given = np.maximum.accumulate(np.where(filled, np.arange(len(days)), first))
            passed = _midnights(seconds) if timed else np.zeros_like(days)
            if (passed != passed[given]).any():
                warnings.append(_MIDNIGHT)
            days = days[given] + passed - passed[given]
            readings.append((dates, days - days[0]))
        return readings

    def _days(self, seconds: Array, warnings: list[str]) -> Days:
        """Return the days that have passed at each time of day."""
        readings = self._readings(seconds, warnings)
        dates, days = readings[0] if readings else (None, _midnights(seconds))
        if dates is not None and dates.guessed:
            # Dates of something else, such as an expiry, would hardly be in order and agree.
            if (np.diff(days) >= 0).all() and all((days == x).all() for _, x in readings):
                warnings.append(
                    f"{dates.column} is taken for the packets' dates; remove it if it is not, "
                    f"or confirm it with {dates.column.option('date')}"
                )
            else:
                dates, days = None, _midnights(seconds)
        if dates is None and days.any() and _MIDNIGHT not in warnings:
            warnings.append(_MIDNIGHT)
        warnings += [_unused(x) for x, other in readings if other.any() and (other != days).any()]
        return days

    def _beside_dates(self, seconds: Array, warnings: list[str]) -> Array:
        """Tell a clock that runs on from one that starts again each day."""
        first = float(self._origin) * self._unit
        changing = any(len(dates) > 1 for dates in self._columns)
        if not changing or not 0 <= first + seconds.min() <= first + seconds.max() <= _DAY:
            return seconds
        for dates, days in self._readings(seconds, warnings):
            if not days.any():
                continue
            if np.ptp(days) <= 1 and (np.diff(seconds)[np.diff(days) > 0] >= 0).all():
                warnings.append(
                    "the date changes, and the times are taken to run on across it; if they "
                    "count from each midnight, write them like 12:00:00.5"
                )
                break
            if not dates.guessed:
                warnings.append("the times are taken to count from the midnight of each row's date")
                return np.asarray(seconds + _DAY * days)
            warnings.append(_unused(dates))
        return seconds

    def _offsets(self) -> Array:
        if len(self._zones) == 1:
            return np.zeros(1)
        offsets = []
        for zone, (_, line) in self._zones.items():
            if zone in _ZONES:
                offsets.append(3600 * _ZONES[zone])
            elif zone[0] in "+-":
                digits = zone[1:].replace(":", "").ljust(4, "0")
                offsets.append(int(f"{zone[0]}60") * (60 * int(digits[:2]) + int(digits[2:])))
            else:
                raise ModelError(
                    f"line {line}: the time zone changes, and {show(zone)} is not known; "
                    "export the times in UTC, or as seconds since the epoch"
                )
        return np.array(offsets, float)


def _unused(dates: Dates) -> str:
    return (
        f"{dates.column} has dates that change, and is not used; if the times count from the "
        f"midnight of each, choose {dates.column.option('date')}"
    )


def _midnights(seconds: Array) -> Days:
    """Return the days that have passed at each time of day, by the times alone."""
    steps = np.diff(seconds, prepend=seconds[0])
    forward = steps < -_DAY / 2
    if forward.any():
        return np.cumsum(forward) - np.cumsum(steps > _DAY - _LATE)
    return np.zeros(len(seconds), np.int64)

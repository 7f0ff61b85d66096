"""Sizes and DSCPs from the captured bytes of frames, many at a time."""

from __future__ import annotations

from collections import Counter
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from slaq.io.records import Records
from slaq.model.distributions import Array
from slaq.model.errors import ModelError

Integers = NDArray[np.int64]
Bytes = NDArray[np.uint8]

CHUNK = 1 << 22  # Bytes read at a time, so that payloads never pile up in memory.
MAX_RECORD = 1 << 24  # Bytes; far above any packet, so a greater length is damage.
CUT_OFF = "the file ends in the middle of a record, which is left out"

_ETHERNET_HEADER = 14
_VLAN_TAGS = (0x8100, 0x88A8, 0x9100)
_MOST_TAGS = 8  # VLAN tags in a frame. QinQ has two; each takes a pass over the packets.
_IPV4, _IPV6 = 0x0800, 0x86DD
_ENCAPSULATED = (0x8847, 0x8848, 0x8864)  # MPLS and PPPoE.
_HIDDEN = (
    "packets are cut before their DSCP, or are MPLS, PPPoE or of an unknown link type; "
    "they count as DSCP 0"
)


class _Layout(NamedTuple):
    ethertype: int | None  # Where it is, if there is one.
    header: int
    resize: int = 0  # A cooked header never was on the wire; Ethernet's takes its place.
    framing: int = 0


_RAW = _Layout(None, 0, framing=_ETHERNET_HEADER)
_LAYOUTS = {
    1: _Layout(12, _ETHERNET_HEADER),
    113: _Layout(14, 16, resize=_ETHERNET_HEADER - 16),
    276: _Layout(0, 20, resize=_ETHERNET_HEADER - 20),
    **dict.fromkeys((12, 14, 101, 228, 229), _RAW),
    **dict.fromkeys((0, 108), _Layout(None, 4, resize=-4, framing=_ETHERNET_HEADER)),  # Loopback.
}


class Link(NamedTuple):
    """What a capture says of an interface."""

    kind: int
    checksum: int = 0  # Bytes of it that the lengths include.


class Batch(NamedTuple):
    """Packets of one chunk of a file."""

    seconds: Array  # Whole, so that the fraction keeps its digits; NaN without a timestamp.
    fraction: Array
    start: Integers
    captured: Integers
    length: Integers
    link: Integers  # Positions in `Collector.links`.


def words(data: Bytes, at: Integers, order: str, width: int = 4) -> Integers:
    """Return the unsigned integers at the offsets `at`."""
    view = np.ndarray(len(data) - width + 1, f"{order}u{width}", data, strides=(1,))
    return np.asarray(view[at], dtype=np.int64)


class Collector:
    """Keeps the few numbers that matter of each packet."""

    def __init__(self) -> None:
        self.links: list[Link] = []
        self._count = 0
        self._origin: tuple[float, float] | None = None
        self._parts: list[tuple[Array, Array, Bytes, NDArray[np.int8]]] = []
        self._doubts: Counter[str] = Counter()
        self._used: set[int] = set()

    def refuse(self, wrong: NDArray[np.bool_], why: str) -> None:
        """Raise for the first packet of the next batch that is `wrong`."""
        if wrong.any():
            number = self._count + int(wrong.argmax()) + 1
            raise ModelError(f"the capture is corrupt: packet {number:,} {why}")

    def add(self, data: Bytes, batch: Batch) -> None:
        self.refuse((batch.length < 1) | (batch.length > MAX_RECORD), "has an impossible length")
        self.refuse(batch.captured > batch.length, "has more bytes captured than were on the wire")
        sizes = batch.length.astype(float)
        marks, framing = np.zeros(len(sizes), np.uint8), np.zeros(len(sizes), np.int8)
        for index in np.unique(batch.link).tolist():
            self._used.add(index)
            link, rows = self.links[index], np.flatnonzero(batch.link == index)
            layout = _LAYOUTS.get(link.kind)
            if layout is None:
                self._doubts[_HIDDEN] += len(rows)
                continue
            start = batch.start[rows]
            marks[rows], hidden = _dscp(data, start, start + batch.captured[rows], layout)
            self._doubts[_HIDDEN] += hidden
            sizes[rows] += layout.resize
            framing[rows] = layout.framing - link.checksum
        self.refuse(sizes < 1, "is shorter than its link's header")
        self._parts.append((self._times(batch), sizes, marks, framing))
        self._count += len(sizes)

    def finish(self, cut_off: bool) -> Records:
        if not self._count:
            raise ModelError("the capture has no whole packet")
        if self._origin is None:
            raise ModelError(
                "the capture has only simple packet blocks, which have no timestamps; "
                "capture again with timestamps"
            )
        times, sizes, marks, framing = map(np.concatenate, zip(*self._parts, strict=True))
        self._parts.clear()
        warnings = [f"{count:,} {doubt}" for doubt, count in self._doubts.items() if count]
        if (untimed := np.isnan(times)).any():
            last = np.maximum.accumulate(np.where(untimed, 0, np.arange(len(times))))
            times = np.nan_to_num(times[last])
            warnings.append(
                f"{untimed.sum():,} packets have no timestamp and take that of the one before, "
                "which makes the traffic look burstier"
            )
        if len(self._used) > 1:
            warnings.append(
                f"the packets of {len(self._used)} interfaces or sections are merged, as if all "
                "went to one port"
            )
        return Records(times, sizes, marks, None, framing, warnings + [CUT_OFF] * cut_off)

    def _times(self, batch: Batch) -> Array:
        if self._origin is None:
            timed = np.flatnonzero(~np.isnan(batch.seconds))
            if not len(timed):
                return batch.seconds
            self._origin = batch.seconds[timed[0]], batch.fraction[timed[0]]
        return (batch.seconds - self._origin[0]) + (batch.fraction - self._origin[1])


def _dscp(data: Bytes, start: Integers, end: Integers, layout: _Layout) -> tuple[Integers, int]:
    """Return the outer DSCPs, 0 for what is not IP, and how many could not be seen."""

    def pair(at: Integers) -> Integers:
        return np.where(at + 2 <= end, words(data, np.minimum(at, len(data) - 2), ">", 2), -1)

    payload = start + layout.header
    if layout.ethertype is None:
        is_ip, hidden = np.ones(len(start), bool), np.zeros(len(start), bool)
    else:
        kind = pair(start + layout.ethertype)
        for _ in range(_MOST_TAGS):
            if not (tagged := np.isin(kind, _VLAN_TAGS)).any():
                break
            kind = np.where(tagged, pair(payload + 2), kind)
            payload += 4 * tagged
        is_ip = (kind == _IPV4) | (kind == _IPV6)
        hidden = np.isin(kind, (-1, *_VLAN_TAGS, *_ENCAPSULATED))
    head = pair(payload)
    version = np.where(is_ip, head >> 12, 0)
    marks = np.select([version == 4, version == 6], [head >> 2, head >> 6]) & 63
    return marks, int((hidden | (is_ip & (head < 0))).sum())

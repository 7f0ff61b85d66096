"""Gathering the chosen packets of a capture, a batch at a time."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from slaq.io.addresses import IP, MAC, Addresses, Prefix, Stations
from slaq.io.headers import LAYOUTS, Bytes, Flags, Frames, Headers, Integers
from slaq.io.markings import ABSENT, Markings, choose_marks, spell_doubts
from slaq.io.records import Records
from slaq.io.selection import OUT, UNKNOWN, Interface, Selection, Senders, Tally
from slaq.model.distributions import Array
from slaq.model.errors import ModelError

CHUNK = 1 << 22  # Bytes read at a time, so that payloads never pile up in memory.
MAX_RECORD = 1 << 24  # Bytes; far above any packet, so a greater length is damage.
MOST_INTERFACES = 4096  # Bounds the work on a damaged file.
CUT_OFF = "the file ends in the middle of a record, which is left out"
TOO_MANY_INTERFACES = f"the capture has over {MOST_INTERFACES} interfaces; split it"

_HIDDEN = "packets are cut before their DSCP, or are of an unknown link type; they count as DSCP 0"
_OVERLONG = (
    "packets have a captured length above their original length; the original is their size, "
    "unless it is 0"
)


class Link(NamedTuple):
    """What a capture says of an interface."""

    kind: int
    checksum: int = 0  # Bytes of it that the lengths include.
    interface: Interface = Interface()


class Batch(NamedTuple):
    """Packets of one chunk of a file."""

    seconds: Array  # Whole, so that the fraction keeps its digits; NaN without a timestamp.
    fraction: Array
    start: Integers
    captured: Integers
    length: Integers
    link: Integers  # Positions in `Collector.links`.
    direction: Integers
    interface: Integers  # The kernel's index, or `ABSENT`.
    checksum: Integers  # Bytes, where the packet has its own; otherwise 0.


class Collector:
    """Keeps the few numbers that matter of each packet that is chosen."""

    def __init__(self, selection: Selection, marking: str | None) -> None:
        self.links: list[Link] = []
        self.used: set[int] = set()  # The links of the packets kept.
        self.count = 0  # Of all packets, kept or not.
        self._selection, self._marking = selection, marking
        self._origin: tuple[float, float] | None = None
        self._last_time = np.nan
        self._parts: list[tuple[Array, Array, Bytes, NDArray[np.int8]]] = []
        self._doubts: Counter[str] = Counter()
        self._untimed = 0
        self._seen: Tally = Counter()
        self._kept: Tally = Counter()
        self._stations = Stations(MAC), Stations(IP)
        self._senders = Senders()

    def refuse(self, wrong: Flags, why: str) -> None:
        """Raise for the first packet of the next batch that is `wrong`."""
        if wrong.any():
            number = self.count + int(wrong.argmax()) + 1
            raise ModelError(f"the capture is corrupt: packet {number:,} {why}")

    def add(self, data: Bytes, batch: Batch) -> None:
        length = np.where(batch.length == 0, batch.captured, batch.length)
        self.refuse((length < 1) | (length > MAX_RECORD), "has an impossible length")
        sizes, kept = length.astype(float), np.zeros(len(length), bool)
        marks, framing = np.zeros(len(sizes), np.uint8), np.zeros(len(sizes), np.int8)
        # Unknown kinds count as one, since each kind takes a pass over the packets.
        links = [(x.kind if x.kind in LAYOUTS else ABSENT, x.checksum) for x in self.links]
        kinds, checksums = np.array(links)[batch.link].T
        checksums = np.where(batch.checksum > 0, batch.checksum, checksums)
        for kind in np.unique(kinds).tolist():
            rows, layout = np.flatnonzero(kinds == kind), LAYOUTS.get(kind)
            part = Batch._make(column[rows] for column in batch)
            headers = Frames(data, part.start, part.captured, length[rows]).read(layout)
            kept[rows] = chosen = self._choose(part, headers)
            markings = Markings._make(column[chosen] for column in headers.markings)
            marks[rows[chosen]] = choose_marks(markings, self._marking, self._doubts)
            self._doubts[_HIDDEN] += int((headers.hidden & chosen & (marks[rows] == 0)).sum())
            if layout is not None:
                sizes[rows] += layout.resize
                framing[rows] = layout.framing - checksums[rows]
        self.refuse(sizes < 1, "is shorter than its link's header")
        self._doubts[_OVERLONG] += int((kept & (batch.captured > batch.length)).sum())
        self._untimed += int((kept & np.isnan(batch.seconds)).sum())
        self._parts.append((self._times(batch)[kept], sizes[kept], marks[kept], framing[kept]))
        self.count += len(sizes)

    def finish(self, cut_off: bool) -> Records:
        if not self.count:
            raise ModelError("the capture has no whole packet")
        if self._origin is None:
            raise ModelError(
                "the capture has only simple packet blocks, which have no timestamps; "
                "capture again with timestamps"
            )
        warnings = spell_doubts(self._doubts)
        if self._untimed:
            warnings.append(
                f"{self._untimed:,} packets have no timestamp and take that of the one before, "
                "which makes the traffic look burstier"
            )
        both_ways = [stations.both_ways() for stations in self._stations]
        warnings += self._selection.report(self._seen, self._kept, both_ways, self._senders)
        times, sizes, marks, framing = map(np.concatenate, zip(*self._parts, strict=True))
        self._parts.clear()
        np.nan_to_num(times, copy=False)
        return Records(times, sizes, marks, None, framing, warnings + [CUT_OFF] * cut_off)

    def _choose(self, batch: Batch, headers: Headers) -> Flags:
        """Return which packets to keep, and count them by interface, direction and address."""
        selection = self._selection
        direction = np.where(headers.direction != UNKNOWN, headers.direction, batch.direction)
        index = np.where(headers.interface != ABSENT, headers.interface, batch.interface)
        # One number for the three, which sorts far faster than rows do.
        keys, first, where = np.unique(
            batch.link << 40 | (index + 1) << 2 | direction, return_index=True, return_inverse=True
        )
        chosen = _among(selection.sources, headers.sources)
        chosen &= _among(selection.destinations, headers.destinations)
        seen, matched = np.bincount(where), np.bincount(where[chosen], minlength=len(keys))
        taken = np.zeros(len(keys), bool)
        for n, row in enumerate(first.tolist()):
            link = int(batch.link[row])
            interface = self.links[link].interface
            if index[row] != ABSENT:
                interface = interface._replace(number=str(index[row]))
            key = interface, int(direction[row])
            self._seen[key] += int(seen[n])
            if len(self._seen) > 3 * MOST_INTERFACES:  # Each may have three directions.
                raise ModelError(TOO_MANY_INTERFACES)
            if matched[n] and selection.takes(*key):
                taken[n] = True
                self._kept[key] += int(matched[n])
                self.used.add(link)
        chosen &= taken[where]
        for layer, stations in enumerate(self._stations):
            stations.add(headers.sources[layer], headers.destinations[layer], chosen)
        # Only a cooked header has a direction, and its first version has no interface.
        self._count_senders(
            headers.sources[MAC], (headers.direction == OUT) & (index == ABSENT), chosen
        )
        return chosen

    def _count_senders(self, sources: Addresses, outgoing: Flags, chosen: Flags) -> None:
        addresses = np.where(sources.known, sources.low, ABSENT)[outgoing]
        keys, where, seen = np.unique(addresses, return_inverse=True, return_counts=True)
        kept = np.bincount(where[chosen[outgoing]], minlength=len(keys))
        for key, *counts in zip(keys.tolist(), seen.tolist(), kept.tolist(), strict=True):
            self._senders.add("" if key == ABSENT else key.to_bytes(6).hex(":"), *counts)

    def _times(self, batch: Batch) -> Array:
        untimed = np.isnan(batch.seconds)
        if self._origin is None:
            if untimed.all():
                return batch.seconds
            self._origin = batch.seconds[untimed.argmin()], batch.fraction[untimed.argmin()]
        times = (batch.seconds - self._origin[0]) + (batch.fraction - self._origin[1])
        if untimed.any():
            last = np.maximum.accumulate(np.where(untimed, -1, np.arange(len(times))))
            times = np.append(times, self._last_time)[last]
        self._last_time = times[-1]
        return times


def _among(prefixes: Sequence[Prefix], addresses: Sequence[Addresses]) -> Flags:
    found = np.full(len(addresses[MAC].known), not prefixes)
    for prefix in prefixes:
        found |= prefix.matches(addresses[prefix.layer])
    return found

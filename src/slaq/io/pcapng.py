"""The pcapng format."""

from __future__ import annotations

import struct
from collections import Counter
from typing import BinaryIO, NoReturn

import numpy as np

from slaq.io.compressed import check_growth
from slaq.io.frames import (
    CHUNK,
    MAX_RECORD,
    MOST_INTERFACES,
    TOO_MANY_INTERFACES,
    Batch,
    Collector,
    Link,
)
from slaq.io.headers import Bytes, Integers, words
from slaq.io.markings import ABSENT
from slaq.io.records import Records
from slaq.io.selection import IN, OUT, UNKNOWN, Interface
from slaq.model.errors import ModelError

MAGIC = b"\n\r\r\n"
_SECTION, _INTERFACE, _OLD_PACKET, _SIMPLE, _STATISTICS, _ENHANCED = 0x0A0D0D0A, 1, 2, 3, 5, 6
_LEAST = {_SECTION: 28, _INTERFACE: 20, _OLD_PACKET: 32, _SIMPLE: 16, _ENHANCED: 32}
_ORDERS = {b"\x4d\x3c\x2b\x1a": "<", b"\x1a\x2b\x3c\x4d": ">"}
_VERSION = 1
_NAME, _RESOLUTION, _CHECKSUM, _OFFSET = 2, 9, 13, 14  # Options of an interface.
_FLAGS, _DROP_COUNT = (2, 4), (4, 8)  # Options of a packet, with their lengths.
_DROPS = (5, 8), (7, 8)  # Options of statistics: drops by the interface, and by the system.
_MOST_OPTIONS = 64  # Read of a packet, which has a few. Each takes a pass over the packets.
_NO_COUNT = 0xFFFF  # In an old packet block's count of drops.


def read_pcapng(file: BinaryIO, packets: Collector) -> Records:
    """Read a file that starts with `MAGIC`."""
    reader, rest = _Reader(packets), b""
    while more := file.read(CHUNK):
        chunk = rest + more
        rest = chunk[reader.walk(chunk) :]
        check_growth(file, reader.blocks)
    return reader.finish(cut_off=bool(rest))


class _Reader:
    def __init__(self, packets: Collector) -> None:
        self.packets = packets
        self.blocks = 0
        self._order = "<"
        self._position = 0  # Of the chunk in the file.
        self._first = 0  # Each section numbers its interfaces from 0.
        self._ticks: list[int] = []  # In a second, by interface.
        self._offsets: list[float] = []
        self._version = _VERSION  # Of this section.
        self._skipped: Counter[int] = Counter()  # Sections, by version.
        # Packets dropped at each interface. The two sources may tell of the same ones.
        self._between_packets = np.zeros(MOST_INTERFACES)
        self._in_statistics = np.zeros(MOST_INTERFACES)

    def finish(self, cut_off: bool) -> Records:
        skipped = [
            f"{self._skipped.total():,} sections of the unknown pcapng version {version} are "
            "skipped, with any packets in them"
            for version, _ in self._skipped.most_common(1)
        ]
        if skipped and not self.packets.count:
            raise ModelError(f"the capture has no packet that can be read: {skipped[0]}")
        records = self.packets.finish(cut_off)
        drops = np.maximum(self._between_packets, self._in_statistics)
        if dropped := drops[sorted(self.packets.used)].sum():
            records.warnings.append(
                f"the capture declares that it dropped {dropped:,.0f} packets, so the load and "
                "the bursts were greater than it shows; capture again with a larger buffer or a "
                "shorter snapshot"
            )
        records.warnings += skipped
        return records

    def walk(self, chunk: bytes) -> int:
        """Read the whole blocks of `chunk`, and return where the last ends."""
        pending: list[int] = []
        statistics: list[int] = []
        at, size = 0, len(chunk)
        head = struct.Struct(f"{self._order}II").unpack_from
        while at + 12 <= size:
            kind, length = head(chunk, at)
            if kind in (_SECTION, _INTERFACE):
                self._flush(chunk, pending)
            if kind == _SECTION:
                self._count_drops(chunk, statistics)
                if chunk[at + 8 : at + 12] not in _ORDERS:
                    self._corrupt(at, "has no byte-order mark")
                self._order, self._first = _ORDERS[chunk[at + 8 : at + 12]], len(self._ticks)
                head = struct.Struct(f"{self._order}II").unpack_from
                _, length = head(chunk, at)
            elif self._version != _VERSION:
                kind = 0  # Only the framing of its blocks is known.
            if length % 4 or not _LEAST.get(kind, 12) <= length <= MAX_RECORD:
                self._corrupt(at, "has an impossible length")
            end = at + length
            if end > size:
                self._check_unfinished(chunk, at, kind, length)
                break
            if chunk[end - 4 : end] != chunk[at + 4 : at + 8]:
                self._corrupt(at, "has two lengths that differ")
            if kind in (_ENHANCED, _SIMPLE, _OLD_PACKET):
                pending.append(at)
            elif kind == _INTERFACE:
                self._interface(chunk, at, end - 4)
            elif kind == _STATISTICS:
                statistics.append(at)
            elif kind == _SECTION:
                (self._version,) = struct.unpack_from(f"{self._order}H", chunk, at + 12)
                if self._version != _VERSION:
                    self._skipped[self._version] += 1
            at = end
            self.blocks += 1
        self._flush(chunk, pending)
        self._count_drops(chunk, statistics)
        self._position += at
        return at

    def _corrupt(self, at: int, why: str) -> NoReturn:
        raise ModelError(f"the capture is corrupt: the block at byte {self._position + at:,} {why}")

    def _check_unfinished(self, chunk: bytes, at: int, kind: int, length: int) -> None:
        """Keep a damaged length from passing for a cut-off file: the true one follows the data."""
        if kind == _ENHANCED and at + 24 <= len(chunk):
            (captured,) = struct.unpack_from(f"{self._order}I", chunk, at + 20)
            plain = 32 + captured + -captured % 4
            last = chunk[at + plain - 4 : at + plain]
            if plain > length or last == struct.pack(f"{self._order}I", plain):
                self._corrupt(at, "has an impossible length")

    def _interface(self, chunk: bytes, block: int, end: int) -> None:
        if len(self._ticks) == MOST_INTERFACES:
            raise ModelError(TOO_MANY_INTERFACES)
        options, at = {}, block + 16
        while at + 4 <= end:
            code, length = struct.unpack_from(f"{self._order}HH", chunk, at)
            if code == 0:
                break
            expected = {_RESOLUTION: 1, _OFFSET: 8}.get(code, length)
            if at + 4 + length > end or length != expected:
                self._corrupt(block, "has an option of impossible length")
            options[code] = chunk[at + 4 : at + 4 + length]
            at += 4 + length + -length % 4
        (power,) = options.get(_RESOLUTION, b"\x06")
        ticks = 2 ** (power & 127) if power & 128 else 10**power
        if ticks >= 2**64:
            self._corrupt(block, "has an impossible clock resolution")
        (offset,) = struct.unpack(f"{self._order}q", options.get(_OFFSET, bytes(8)))
        (kind,) = struct.unpack_from(f"{self._order}H", chunk, block + 8)
        # Writers differ on whether the checksum's length is in bits or in bytes.
        checksum = 4 if options.get(_CHECKSUM) in (b"\x04", b"\x20") else 0
        name = options.get(_NAME, b"").rstrip(b"\0").decode(errors="replace")
        self.packets.links.append(Link(kind, checksum, Interface(str(len(self._ticks)), name)))
        self._ticks.append(ticks)
        self._offsets.append(float(offset))

    def _flush(self, chunk: bytes, pending: list[int]) -> None:
        if not pending:
            return
        data, at = np.frombuffer(chunk, np.uint8), np.array(pending, np.int64)
        pending.clear()
        # A simple block is shorter than these fields; what is read beyond it is not used.
        kind, total, third, high, low, captured, length = (
            words(data, at + n, self._order) for n in range(0, 28, 4)
        )
        simple = kind == _SIMPLE
        old = words(data, at + 8, self._order, 2)
        link = self._first + np.select([simple, kind == _OLD_PACKET], [0, old], third)
        self.packets.refuse(link >= len(self._ticks), "names an interface that is not described")
        self.packets.refuse(~simple & (captured > total - 32), "is longer than its block")
        end = at + total - 4
        options = np.where(simple, end, at + 28 + captured + -captured % 4)
        flags, drops = self._options(data, options, end, _FLAGS, _DROP_COUNT)
        lost = words(data, at + 10, self._order, 2)
        drops = np.where(kind == _OLD_PACKET, lost % _NO_COUNT, drops)
        np.add.at(self._between_packets, link, drops.astype(float))
        stamp = high.astype(np.uint64) << np.uint64(32) | low.astype(np.uint64)
        ticks = np.array(self._ticks, np.uint64)[link]
        batch = Batch(
            seconds=np.where(simple, np.nan, stamp // ticks + np.array(self._offsets)[link]),
            fraction=stamp % ticks / ticks,
            start=at + np.where(simple, 12, 28),
            captured=np.where(simple, np.minimum(third, total - 16), captured),
            length=np.where(simple, third, length),
            link=link,
            direction=np.where(np.isin(flags & 3, (IN, OUT)), flags & 3, UNKNOWN),
            interface=np.full(len(at), ABSENT),
            checksum=flags >> 5 & 15,
        )
        self.packets.add(data, batch)

    def _count_drops(self, chunk: bytes, blocks: list[int]) -> None:
        """Read blocks of statistics, whose counts run from the start of the capture."""
        # Without an interface in the section, they tell of no packet.
        if blocks and self._first < len(self._ticks):
            data, at = np.frombuffer(chunk, np.uint8), np.array(blocks, np.int64)
            end = at + words(data, at + 4, self._order) - 4
            link = self._first + words(data, at + 8, self._order)
            drops = np.sum(self._options(data, at + 20, end, *_DROPS), axis=0, dtype=float)
            known = link < len(self._ticks)
            np.maximum.at(self._in_statistics, link[known], drops[known])
        blocks.clear()

    def _options(
        self, data: Bytes, at: Integers, end: Integers, *wanted: tuple[int, int]
    ) -> list[Integers]:
        """Return each block's values of the options with the `wanted` codes and lengths, or 0."""
        values, rows = [np.zeros_like(at) for _ in wanted], np.arange(len(at))
        for _ in range(_MOST_OPTIONS):
            code, length = (words(data, at + n, self._order, 2) for n in (0, 2))
            valid = (code != 0) & (at + 4 + length <= end[rows])
            if not valid.any():
                break
            rows, at, code, length = rows[valid], at[valid], code[valid], length[valid]
            for value, (own, width) in zip(values, wanted, strict=True):
                found = (code == own) & (length == width)
                # A count of all ones, which reads as -1, is one that is not known.
                value[rows[found]] = np.maximum(words(data, at[found] + 4, self._order, width), 0)
            at = at + 4 + length + -length % 4
        return values

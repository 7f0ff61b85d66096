"""The pcapng format."""

from __future__ import annotations

import struct
from typing import BinaryIO, NoReturn

import numpy as np

from slaq.io.frames import CHUNK, MAX_RECORD, Batch, Collector, Link, words
from slaq.io.records import Records
from slaq.model.errors import ModelError

MAGIC = b"\n\r\r\n"
_SECTION, _INTERFACE, _OLD_PACKET, _SIMPLE, _ENHANCED = 0x0A0D0D0A, 1, 2, 3, 6
_LEAST = {_SECTION: 28, _INTERFACE: 20, _OLD_PACKET: 32, _SIMPLE: 16, _ENHANCED: 32}
_ORDERS = {b"\x4d\x3c\x2b\x1a": "<", b"\x1a\x2b\x3c\x4d": ">"}
_RESOLUTION, _CHECKSUM, _OFFSET = 9, 13, 14  # Options of an interface.
_MOST_INTERFACES = 4096  # Bounds the work on a damaged file: each takes a pass over the packets.


def read_pcapng(file: BinaryIO) -> Records:
    """Read a file that starts with `MAGIC`."""
    reader, rest = _Reader(), b""
    while more := file.read(CHUNK):
        chunk = rest + more
        rest = chunk[reader.walk(chunk) :]
    return reader.packets.finish(cut_off=bool(rest))


class _Reader:
    def __init__(self) -> None:
        self.packets = Collector()
        self._order = "<"
        self._position = 0  # Of the chunk in the file.
        self._first = 0  # Each section numbers its interfaces from 0.
        self._ticks: list[int] = []  # In a second, by interface.
        self._offsets: list[float] = []

    def walk(self, chunk: bytes) -> int:
        """Read the whole blocks of `chunk`, and return where the last ends."""
        pending: list[int] = []
        at, size = 0, len(chunk)
        head = struct.Struct(f"{self._order}II").unpack_from
        while at + 12 <= size:
            kind, length = head(chunk, at)
            if kind in (_SECTION, _INTERFACE):
                self._flush(chunk, pending)
            if kind == _SECTION:
                if chunk[at + 8 : at + 12] not in _ORDERS:
                    self._corrupt(at, "has no byte-order mark")
                self._order, self._first = _ORDERS[chunk[at + 8 : at + 12]], len(self._ticks)
                head = struct.Struct(f"{self._order}II").unpack_from
                _, length = head(chunk, at)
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
            at = end
        self._flush(chunk, pending)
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
        if len(self._ticks) == _MOST_INTERFACES:
            raise ModelError(f"the capture has over {_MOST_INTERFACES} interfaces; split it")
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
        self.packets.links.append(Link(kind, checksum))
        self._ticks.append(ticks)
        self._offsets.append(float(offset))

    def _flush(self, chunk: bytes, pending: list[int]) -> None:
        if not pending:
            return
        data, at = np.frombuffer(chunk, np.uint8), np.array(pending, np.int64)
        pending.clear()
        # A simple block is shorter than these fields; what is read beyond it is not used.
        kind, total, third, high, low, captured, length = (
            words(data, np.minimum(at + n, len(data) - 4), self._order) for n in range(0, 28, 4)
        )
        simple = kind == _SIMPLE
        old = words(data, at + 8, self._order, 2)
        link = self._first + np.select([simple, kind == _OLD_PACKET], [0, old], third)
        self.packets.refuse(link >= len(self._ticks), "names an interface that is not described")
        self.packets.refuse(~simple & (captured > total - 32), "is longer than its block")
        stamp = high.astype(np.uint64) << np.uint64(32) | low.astype(np.uint64)
        ticks = np.array(self._ticks, np.uint64)[link]
        batch = Batch(
            seconds=np.where(simple, np.nan, stamp // ticks + np.array(self._offsets)[link]),
            fraction=stamp % ticks / ticks,
            start=at + np.where(simple, 12, 28),
            captured=np.where(simple, np.minimum(third, total - 16), captured),
            length=np.where(simple, third, length),
            link=link,
        )
        self.packets.add(data, batch)

"""The classic pcap format."""

from __future__ import annotations

import struct
from typing import BinaryIO

import numpy as np

from slaq.io.frames import CHUNK, MAX_RECORD, Batch, Collector, Link, words
from slaq.io.records import Records
from slaq.model.errors import ModelError

# The first four bytes give the byte order and the ticks in a second.
MAGICS = {
    struct.pack(f"{order}I", magic): (order, ticks)
    for order in "<>"
    for magic, ticks in ((0xA1B2C3D4, 10**6), (0xA1B23C4D, 10**9))
}
_FILE_HEADER, _HEADER = 24, 16
_HAS_CHECKSUM = 1 << 26


def read_pcap(file: BinaryIO) -> Records:
    """Read a file that starts with one of `MAGICS`."""
    header = file.read(_FILE_HEADER)
    if len(header) < _FILE_HEADER:
        raise ModelError("the capture ends within its header")
    order, ticks = MAGICS[header[:4]]
    (link,) = struct.unpack_from(f"{order}I", header, 20)
    packets = Collector()
    packets.links.append(Link(link & 0xFFFF, 2 * (link >> 28) if link & _HAS_CHECKSUM else 0))
    rest = b""
    while more := file.read(CHUNK):
        chunk = rest + more
        offsets, stop = _walk(chunk, order)
        rest = chunk[stop:]
        if offsets:
            data, at = np.frombuffer(chunk, np.uint8), np.array(offsets, np.int64)
            seconds, part, captured, length = (words(data, at + n, order) for n in (0, 4, 8, 12))
            packets.refuse(part > ticks, "has an impossible timestamp")
            times = seconds.astype(float), part / ticks
            packets.add(data, Batch(*times, at + _HEADER, captured, length, np.zeros_like(at)))
        if len(rest) >= _HEADER:
            # A damaged length must not pass for a cut-off file, and hide all that follows it.
            kept, whole = struct.unpack_from(f"{order}II", rest, 8)
            packets.refuse(np.array([not kept <= whole <= MAX_RECORD]), "has an impossible length")
    return packets.finish(cut_off=bool(rest))


def _walk(chunk: bytes, order: str) -> tuple[list[int], int]:
    """Return where each whole record starts, and where the last ends."""
    captured = struct.Struct(f"{order}8xI").unpack_from
    offsets, at, size = [], 0, len(chunk)
    while at + _HEADER <= size and (end := at + _HEADER + captured(chunk, at)[0]) <= size:
        offsets.append(at)
        at = end
    return offsets, at

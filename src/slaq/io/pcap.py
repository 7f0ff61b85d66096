"""The classic pcap format."""

from __future__ import annotations

import struct
from typing import BinaryIO

import numpy as np

from slaq.io.compressed import check_growth
from slaq.io.frames import CHUNK, MAX_RECORD, Batch, Collector, Link
from slaq.io.headers import words
from slaq.io.markings import ABSENT
from slaq.io.records import Records
from slaq.io.selection import UNKNOWN, cooked_direction
from slaq.model.errors import ModelError

# The modified format adds an interface and a packet type to each record's header.
_FILE_HEADER, _PLAIN, _MODIFIED = 24, 16, 24
# The first four bytes give the byte order, the ticks in a second and the size of that header.
MAGICS = {
    struct.pack(f"{order}I", magic): (order, ticks, header)
    for order in "<>"
    for magic, ticks, header in (
        (0xA1B2C3D4, 10**6, _PLAIN),
        (0xA1B23C4D, 10**9, _PLAIN),
        (0xA1B2CD34, 10**6, _MODIFIED),
    )
}
_HAS_CHECKSUM = 1 << 26
_LARGEST_SNAPSHOT = 1 << 18  # libpcap's. A record that is longer, and than its packet, is damage.
_IMPOSSIBLE = "has an impossible length"


def read_pcap(file: BinaryIO, packets: Collector) -> Records:
    """Read a file that starts with one of `MAGICS`."""
    start = file.read(_FILE_HEADER)
    if len(start) < _FILE_HEADER:
        raise ModelError("the capture ends within its header")
    order, ticks, header = MAGICS[start[:4]]
    (link,) = struct.unpack_from(f"{order}I", start, 20)
    packets.links.append(Link(link & 0xFFFF, 2 * (link >> 28) if link & _HAS_CHECKSUM else 0))
    rest, excess, most_excess = b"", 0, 0
    while more := file.read(CHUNK):
        chunk = rest + more
        offsets, stop = _walk(chunk, order, header)
        rest, excess = chunk[stop:], 0
        if offsets:
            data, at = np.frombuffer(chunk, np.uint8), np.array(offsets, np.int64)
            seconds, part, captured, length = (words(data, at + n, order) for n in (0, 4, 8, 12))
            packets.refuse(captured > np.maximum(length, _LARGEST_SNAPSHOT), _IMPOSSIBLE)
            packets.refuse(part > ticks, "has an impossible timestamp")
            most_excess = max(most_excess, int((captured - length).max()))
            zero = np.zeros_like(at)
            # Converters leave the added fields 0, which is no interface's index.
            index = words(data, at + 16, order) if header == _MODIFIED else zero
            way = np.where(index, cooked_direction(words(data, at + 22, order, 1)), UNKNOWN)
            times, place = (seconds.astype(float), part / ticks), np.where(index, index, ABSENT)
            packets.add(data, Batch(*times, at + header, captured, length, zero, way, place, zero))
            check_growth(file, packets.count)
        if len(rest) >= header:
            kept, whole = struct.unpack_from(f"{order}II", rest, 8)
            excess = kept - whole
            wrong = whole > MAX_RECORD or kept > max(whole, _LARGEST_SNAPSHOT)
            packets.refuse(np.array([wrong]), _IMPOSSIBLE)
    # A damaged length must not pass for a cut-off file, and hide all that follows it.
    packets.refuse(np.array([excess > most_excess]), _IMPOSSIBLE)
    return packets.finish(cut_off=bool(rest))


def _walk(chunk: bytes, order: str, header: int) -> tuple[list[int], int]:
    """Return where each whole record starts, and where the last ends."""
    captured = struct.Struct(f"{order}8xI").unpack_from
    offsets, at, size = [], 0, len(chunk)
    while at + header <= size and (end := at + header + captured(chunk, at)[0]) <= size:
        offsets.append(at)
        at = end
    return offsets, at

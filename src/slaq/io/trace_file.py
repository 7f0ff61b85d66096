"""Trace files of any kind."""

from __future__ import annotations

import os
from collections.abc import Mapping
from typing import BinaryIO

from slaq.io import pcap, pcapng
from slaq.io.classify import classify, read_map
from slaq.io.overhead import add_overhead, read_overhead
from slaq.io.packet_table import read_packet_table
from slaq.io.records import Records
from slaq.io.text import file_name, open_file
from slaq.io.trace import Trace, assemble
from slaq.model.errors import ModelError
from slaq.model.fields import within

_LARGEST_FRAME = 1600  # Leaves room for VLAN tags and tunnels.
# How files of gzip, zstd, xz, bzip2, lz4 and zip start.
_PACKED = (b"\x1f\x8b", b"\x28\xb5\x2f\xfd", b"\xfd7zX", b"BZh", b"\x04\x22\x4d\x18", b"PK\x03\x04")


def read_trace(
    path: str | os.PathLike[str],
    *,
    classes: str | Mapping[str, str] | Mapping[int, str] | Mapping[int | str, str] | None = None,
    overhead: float | str = 0,
) -> Trace:
    """Read the packets of a capture or a table. The content tells which, not the file's name.

    Parameters
    ----------
    path : str or path-like
        A pcap or pcapng file, Wireshark's CSV export, or a table of times, sizes and, optionally,
        classes.
    classes : str or mapping, optional
        By default, classes follow the DSCP as in RFC 4594, or a table's class column. A name puts
        all packets in one class. A map gives new names by DSCP (``46``, ``"EF"``) or by default
        class, and under ``"*"`` to all the rest.
    overhead : float or str, default 0
        Bytes to add to each packet. ``"ethernet"`` pads frames to 60 B and adds 24 B for the
        checksum, the preamble and the gap.

    Returns
    -------
    Trace
        Read its ``warnings``.

    Raises
    ------
    ModelError
        If the file is corrupt or ambiguous. The message names the line or the packet.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "trace.csv")
    ...     _ = path.write_text("time (ms),size,dscp\\n0,54,0\\n1.5,200,EF\\n")
    ...     trace = read_trace(path, overhead="ethernet")
    >>> trace.sizes.tolist(), trace.classes.tolist()
    ([84.0, 224.0], ['standard', 'telephony'])
    """
    name, wanted, extra = file_name(path), read_map(classes), read_overhead(overhead)
    with within(name or "''"), open_file(name) as file:
        records = _read(file)
    if large := int((records.sizes > _LARGEST_FRAME).sum()):
        records.warnings.append(
            f"{large:,} packets are over {_LARGEST_FRAME} B, up to {records.sizes.max():,.0f} B, "
            "and are sent whole; unless they are jumbo frames, segmentation or receive offload "
            "has merged them, so capture again with it off"
        )
    names, codes = classify(records, wanted)
    records.sizes = add_overhead(records.sizes, extra, records.framing)
    return assemble(records.times, records.sizes, names, codes, records.warnings)


def _read(file: BinaryIO) -> Records:
    start = file.read(4)
    file.seek(0)
    if start in pcap.MAGICS:
        return pcap.read_pcap(file)
    if start == pcapng.MAGIC:
        return pcapng.read_pcapng(file)
    if start.startswith(_PACKED):
        raise ModelError("the file is compressed, or a workbook; unpack it, or save it as CSV")
    return read_packet_table(file)

"""Trace files of any kind."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence

from slaq.io import pcap, pcapng
from slaq.io.classify import classify, read_map
from slaq.io.compressed import ends_early, first_bytes, unpack
from slaq.io.frames import Collector
from slaq.io.markings import read_marking
from slaq.io.overhead import add_overhead, read_overhead
from slaq.io.packet_table import read_columns, read_packet_table, read_time_unit
from slaq.io.selection import read_selection
from slaq.io.text import file_name, open_file
from slaq.io.trace import Trace, assemble
from slaq.io.trace_options import remember
from slaq.model.errors import ModelError
from slaq.model.fields import within
from slaq.model.floats import quiet

_LARGEST_FRAME = 1600  # Leaves room for VLAN tags and tunnels.
_CAPTURES = {**dict.fromkeys(pcap.MAGICS, pcap.read_pcap), pcapng.MAGIC: pcapng.read_pcapng}


@quiet
def read_trace(
    path: str | os.PathLike[str],
    *,
    classes: str | Mapping[str, str] | Mapping[int, str] | Mapping[int | str, str] | None = None,
    overhead: float | str = 0,
    interface: int | str | None = None,
    direction: str | None = None,
    source: str | Sequence[str] | None = None,
    destination: str | Sequence[str] | None = None,
    marking: str | None = None,
    columns: Mapping[str, str | int] | None = None,
    time_unit: str | None = None,
) -> Trace:
    """Read the packets of a capture or a table. The content tells which, not the file's name.

    Parameters
    ----------
    path : str or path-like
        A pcap or pcapng file, an export of Wireshark or tshark, or a table of times, sizes and,
        optionally, classes. It may be packed by gzip.
    classes : str or mapping, optional
        By default, classes follow the DSCP as in RFC 4594, or a table's class column. A name puts
        all packets in one class. A map gives new names by DSCP (``46``, ``"EF"``) or by default
        class, and under ``"*"`` to all the rest.
    overhead : float or str, default 0
        Bytes to add to each packet. ``"ethernet"`` pads frames to 60 B and adds 24 B for the
        checksum, the preamble and the gap.
    interface : int or str, optional
        Keep the packets of this interface: its number or name in pcapng, or its index in a cooked
        header.
    direction : {"in", "out"}, optional
        Keep the packets that the file records as received, or as sent.
    source, destination : str or sequence of str, optional
        Keep the packets from, or to, any of these MAC addresses, IP addresses or IP prefixes.
    marking : {"dscp", "vlan", "mpls"}, optional
        What gives the class: the DSCP alone, the VLAN priority or the MPLS traffic class. By
        default it is the DSCP, and the others where there is none.
    columns : mapping, optional
        A table's columns, by heading or by number from 1, as in ``{"time": "rx", "size": 3}``.
    time_unit : str, optional
        The unit of a table's times, such as ``"us"``, or a clock's tick, such as ``"8 ns"``.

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
    selection = read_selection(interface, direction, source, destination)
    marking, named, tick = read_marking(marking), read_columns(columns), read_time_unit(time_unit)
    with within(name or "''"), open_file(name) as packed:
        file = unpack(packed)
        read_capture = _CAPTURES.get(first_bytes(file))
        if read_capture is None:
            records = read_packet_table(file, selection, marking, named, tick)
        elif named or tick:
            raise ModelError("this is a capture; columns and a time unit are for tables")
        else:
            records = read_capture(file, Collector(selection, marking))
        if ends_early(file):
            records.warnings.append("the gzip file is cut off, and is read as far as it goes")
    if large := int((records.sizes > _LARGEST_FRAME).sum()):
        records.warnings.append(
            f"{large:,} packets are over {_LARGEST_FRAME} B, up to {records.sizes.max():,.0f} B, "
            "and are sent whole; unless they are jumbo frames, segmentation or receive offload "
            "has merged them, so capture again with it off"
        )
    names, codes = classify(records, wanted)
    records.sizes = add_overhead(records.sizes, extra, records.framing)
    trace = assemble(records.times, records.sizes, names, codes, records.warnings)
    options = {
        "classes": classes or None,
        "overhead": None if extra == 0 else overhead,
        "interface": interface,
        "direction": direction,
        "source": source,
        "destination": destination,
        "marking": marking,
        "columns": columns or None,
        "time_unit": time_unit,
    }
    return remember(trace, options)

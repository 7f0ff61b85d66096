"""Builds small pcap and pcapng files."""

from struct import pack

EPOCH = 1_700_000_000


def ip(dscp, version=4):
    """The start of a header, with both ECN bits set."""
    field = dscp << 2 | 3
    return pack(">H", 0x4500 | field if version == 4 else 0x600F | field << 4) + bytes(18)


def ethernet(dscp=0, version=4, tags=()):
    kind = pack(">H", {4: 0x0800, 6: 0x86DD}[version])
    return bytes(12) + b"".join(pack(">HH", tag, 7) for tag in tags) + kind + ip(dscp, version)


def pcap(packets, order="<", nano=False, link=1):
    data = pack(f"{order}IHHiIII", 0xA1B23C4D if nano else 0xA1B2C3D4, 2, 4, 0, 0, 96, link)
    for ticks, length, frame in packets:
        seconds, part = divmod(ticks, 10**9 if nano else 10**6)
        data += pack(f"{order}IIII", EPOCH + seconds, part, len(frame), length) + frame
    return data


def block(kind, body, order="<"):
    body += bytes(-len(body) % 4)
    return pack(f"{order}II", kind, len(body) + 12) + body + pack(f"{order}I", len(body) + 12)


def section(order="<"):
    return block(0x0A0D0D0A, pack(f"{order}IHHq", 0x1A2B3C4D, 1, 0, -1), order)


def interface(link=1, options=(), order="<"):
    body = pack(f"{order}HHI", link, 0, 0)
    for code, value in options:
        body += pack(f"{order}HH", code, len(value)) + value + bytes(-len(value) % 4)
    return block(1, body, order)


def enhanced(ticks, length, frame, link=0, order="<"):
    fields = link, *divmod(ticks, 2**32), len(frame), length
    return block(6, pack(f"{order}5I", *fields) + frame, order)


def pcapng(packets):
    return section() + interface() + b"".join(enhanced(*packet) for packet in packets)

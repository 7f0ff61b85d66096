"""Builds small pcap and pcapng files."""

from struct import pack

EPOCH = 1_700_000_000


def ip(dscp, version=4, source=0, destination=0):
    """A header with both ECN bits set, between two hosts of 192.0.2.0/24 or 2001:db8::/32."""
    field, ends = dscp << 2 | 3, (source, destination)
    if version == 4:
        return pack(">H10x", 0x4500 | field) + b"".join(bytes([192, 0, 2, n]) for n in ends)
    return pack(">H6x", 0x600F | field << 4) + b"".join(pack(">I11xB", 0x20010DB8, n) for n in ends)


def mac(host):
    return bytes([2, 0, 0, 0, 0, host])


def ethernet(dscp=0, version=4, tags=(), source=0, destination=0):
    kind = pack(">H", {4: 0x0800, 6: 0x86DD}[version])
    head = mac(destination) + mac(source) + b"".join(pack(">HH", tag, 7) for tag in tags)
    return head + kind + ip(dscp, version, source, destination)


def tagged(kind, payload, *priorities):
    """An Ethernet frame with a VLAN tag for each priority."""
    tags = b"".join(pack(">HH", 0x8100, priority << 13 | 7) for priority in priorities)
    return bytes(12) + tags + pack(">H", kind) + payload


def labels(*traffic_classes):
    """An MPLS stack, from the top."""
    last = len(traffic_classes) - 1
    return b"".join(
        pack(">I", 99 << 12 | value << 9 | (n == last) << 8 | 64)
        for n, value in enumerate(traffic_classes)
    )


def cooked(packet_type, payload, index=None):
    """Linux's cooked header: version 2 if it has an interface's index."""
    if index is None:
        return pack(">3H8sH", packet_type, 1, 6, mac(packet_type), 0x0800) + payload
    return pack(">H2xIHBB8s", 0x0800, index, 1, packet_type, 6, mac(packet_type)) + payload


def pcap(packets, order="<", nano=False, link=1):
    data = pack(f"{order}IHHiIII", 0xA1B23C4D if nano else 0xA1B2C3D4, 2, 4, 0, 0, 96, link)
    for ticks, length, frame in packets:
        seconds, part = divmod(ticks, 10**9 if nano else 10**6)
        data += pack(f"{order}IIII", EPOCH + seconds, part, len(frame), length) + frame
    return data


def block(kind, body, order="<"):
    body += bytes(-len(body) % 4)
    return pack(f"{order}II", kind, len(body) + 12) + body + pack(f"{order}I", len(body) + 12)


def section(order="<", version=1):
    return block(0x0A0D0D0A, pack(f"{order}IHHq", 0x1A2B3C4D, version, 0, -1), order)


def packed(options, order="<"):
    return b"".join(
        pack(f"{order}HH", code, len(value)) + value + bytes(-len(value) % 4)
        for code, value in options
    )


def interface(link=1, options=(), order="<"):
    return block(1, pack(f"{order}HHI", link, 0, 0) + packed(options, order), order)


def enhanced(ticks, length, frame, link=0, order="<", options=()):
    head = pack(f"{order}5I", link, *divmod(ticks, 2**32), len(frame), length)
    return block(6, head + frame + bytes(-len(frame) % 4) + packed(options, order), order)


def pcapng(packets):
    return section() + interface() + b"".join(enhanced(*packet) for packet in packets)

"""The fields in the captured bytes of frames, many frames at a time."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from slaq.io.addresses import IPV4_MAPPED, Addresses
from slaq.io.markings import ABSENT, Markings
from slaq.io.selection import UNKNOWN, cooked_direction

Integers = NDArray[np.int64]
Bytes = NDArray[np.uint8]
Flags = NDArray[np.bool_]

_ETHERNET_HEADER = 14
_VLAN_TAGS = (0x8100, 0x88A8, 0x9100)
_MOST_TAGS = 16  # VLAN tags, or MPLS labels, in a frame. Each takes a pass over the packets.
_IPV4, _IPV6, _MPLS, _PPPOE = 0x0800, 0x86DD, (0x8847, 0x8848), 0x8864
_PPP = {0x21: _IPV4, 0x57: _IPV6, 0x281: _MPLS[0], 0x283: _MPLS[1]}
_PPPOE_HEADER, _IPV6_HEADER = 6, 40
# ARP, RARP, LACP, PPPoE's discovery, EAPOL and LLDP. A value below the first type is a length,
# as in the spanning tree's frames.
_LINK_CONTROL, _FIRST_TYPE = (0x0806, 0x8035, 0x8809, 0x8863, 0x888E, 0x88CC), 0x0600
_CUT = -1  # In place of a field that lies beyond the snapshot.


class Layout(NamedTuple):
    """Where a link's header has its fields, if it has them."""

    header: int
    ethertype: int | None = None
    source: int | None = None
    destination: int | None = None
    packet_type: int | None = None  # Its low byte.
    address_length: int | None = None  # Its low byte.
    interface: int | None = None
    resize: int = 0  # A cooked header never was on the wire; Ethernet's takes its place.
    framing: int = 0


LAYOUTS = {
    1: Layout(_ETHERNET_HEADER, ethertype=12, source=6, destination=0),
    113: Layout(16, ethertype=14, source=6, packet_type=1, address_length=5, resize=-2),
    276: Layout(
        20, ethertype=0, source=12, packet_type=10, address_length=11, interface=4, resize=-6
    ),
    **dict.fromkeys((12, 14, 101, 228, 229), Layout(0, framing=_ETHERNET_HEADER)),  # Raw IP.
    **dict.fromkeys((0, 108), Layout(4, resize=-4, framing=_ETHERNET_HEADER)),  # Loopback.
}


class Headers(NamedTuple):
    """What the headers of some frames say."""

    markings: Markings
    hidden: Flags  # Whether there may be a DSCP that cannot be seen.
    direction: Integers
    interface: Integers  # The kernel's index, or `ABSENT`.
    sources: tuple[Addresses, Addresses]  # MAC and IP.
    destinations: tuple[Addresses, Addresses]


def words(data: Bytes, at: Integers, order: str, width: int = 4) -> Integers:
    """Return the unsigned integers at the offsets `at`; those of eight bytes wrap around."""
    view = np.ndarray(len(data) - width + 1, f"{order}u{width}", data, strides=(1,))
    return np.asarray(view[np.minimum(at, len(view) - 1)], dtype=np.int64)


class Frames:
    """Frames of one kind of link, within a chunk of a file."""

    def __init__(self, data: Bytes, start: Integers, captured: Integers, length: Integers) -> None:
        self._data, self._start = data, start
        self._end, self._wire_end = start + captured, start + length

    def read(self, layout: Layout | None) -> Headers:
        """Read the outermost marking and addresses of each kind; none, without a layout."""
        start, absent = self._start, np.full(len(self._start), ABSENT)
        if layout is None:
            layout, self._end = Layout(0), start
        at, priority, traffic_class = start + layout.header, absent, absent
        if layout.ethertype is None:
            kind = np.full(len(start), _IPV4)  # The packet itself gives its version.
        else:
            kind, at, priority = self._skip_tags(self._field(start + layout.ethertype), at)
            kind, at = self._skip_pppoe(kind, at)
            kind, at, traffic_class = self._skip_labels(kind, at)
        head, is_ip = self._field(at), (kind == _IPV4) | (kind == _IPV6)
        v4, v6 = is_ip & (head >> 12 == 4), is_ip & (head >> 12 == 6)
        dscp = np.select([v4, v6], [head >> 2 & 63, head >> 6 & 63], ABSENT)
        control = np.isin(kind, _LINK_CONTROL) | ((kind >= 0) & (kind < _FIRST_TYPE))
        direction, interface = np.full(len(start), UNKNOWN), absent
        if layout.packet_type is not None:
            direction = cooked_direction(self._field(start + layout.packet_type, 1))
        if layout.interface is not None:
            interface = self._field(start + layout.interface, 4)
        return Headers(
            Markings(dscp, priority, traffic_class, control),
            np.isin(kind, (_CUT, *_VLAN_TAGS, *_MPLS)) | (is_ip & (head < 0)),
            direction,
            interface,
            (self._mac(layout.source, layout), self._ip(v4, at + 12, v6, at + 8)),
            (self._mac(layout.destination, layout), self._ip(v4, at + 16, v6, at + 24)),
        )

    def _field(self, at: Integers, width: int = 2) -> Integers:
        return np.where(at + width <= self._end, words(self._data, at, ">", width), _CUT)

    def _skip_tags(self, kind: Integers, at: Integers) -> tuple[Integers, Integers, Integers]:
        priority = np.where(np.isin(kind, _VLAN_TAGS), self._field(at) >> 13, ABSENT)
        for _ in range(_MOST_TAGS):
            if not (tagged := np.isin(kind, _VLAN_TAGS)).any():
                break
            kind, at = np.where(tagged, self._field(at + 2), kind), at + 4 * tagged
        return kind, at, priority

    def _skip_pppoe(self, kind: Integers, at: Integers) -> tuple[Integers, Integers]:
        if not (session := kind == _PPPOE).any():
            return kind, at
        protocol = self._field(at + _PPPOE_HEADER)
        short = protocol >> 8 & 1  # RFC 1661 lets a leading zero byte be left out.
        protocol >>= 8 * short
        # The rest is PPP's own control traffic, for which 0 stands.
        inner = np.select([protocol == key for key in (_CUT, *_PPP)], [_CUT, *_PPP.values()])
        return np.where(session, inner, kind), at + session * (_PPPOE_HEADER + 2 - short)

    def _skip_labels(self, kind: Integers, at: Integers) -> tuple[Integers, Integers, Integers]:
        if not (labelled := np.isin(kind, _MPLS)).any():
            return kind, at, np.full(len(at), ABSENT)
        top = self._field(at + 2, 1)
        traffic_class = np.where(labelled & (top >= 0), top >> 1 & 7, ABSENT)
        deeper = labelled
        for _ in range(_MOST_TAGS):
            at, deeper = at + 4 * deeper, deeper & (self._field(at + 2, 1) & 1 == 0)
            if not deeper.any():
                break
        # No label says what follows it. A pseudowire's MAC address may start as IP does, but
        # seldom goes on with a length that fits.
        first, room = self._field(at, 1), self._wire_end - at
        v4 = (first >> 4 == 4) & (first & 15 >= 5) & (self._field(at + 2) <= room)
        v6 = (first >> 4 == 6) & (self._field(at + 4) <= np.maximum(room - _IPV6_HEADER, 0))
        inner = np.select([deeper | (first < 0), v4, v6], [_CUT, _IPV4, _IPV6], _FIRST_TYPE)
        return np.where(labelled, inner, kind), at, traffic_class

    def _mac(self, offset: int | None, layout: Layout) -> Addresses:
        zero = np.zeros(len(self._start), np.int64)
        if offset is None:
            return Addresses(zero, zero, zero != 0)
        at = self._start + offset
        known = at + 6 <= self._end
        if layout.address_length is not None:
            known &= self._field(self._start + layout.address_length, 1) == 6
        low = words(self._data, at, ">", 2) << 32 | words(self._data, at + 2, ">")
        return Addresses(zero, low, known)

    def _ip(self, v4: Flags, at4: Integers, v6: Flags, at6: Integers) -> Addresses:
        high, low = np.zeros(len(v4), np.int64), words(self._data, at4, ">") | IPV4_MAPPED
        rows = np.flatnonzero(v6)
        high[rows], low[rows] = (words(self._data, at6[rows] + n, ">", 8) for n in (0, 8))
        return Addresses(high, low, (v4 & (at4 + 4 <= self._end)) | (v6 & (at6 + 16 <= self._end)))

"""MAC and IP addresses: reading them, matching them, and counting who sends and receives."""

from __future__ import annotations

import ipaddress
import re
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

MAC, IP = 0, 1  # The layers, as positions in a pair.
IPV4_MAPPED = 0xFFFF << 32  # IPv4 addresses are kept among those of IPv6.
MOST_ADDRESSES = 50_000  # The busiest are counted, which bounds the memory on a backbone link.
_MAC = re.compile(r"[\da-f]{2}(?:[:-][\da-f]{2}){5}|[\da-f]{4}(?:\.[\da-f]{4}){2}", re.I | re.A)
_ALL = (1 << 128) - 1
_MIXER = 0x2545F4914F6CDD1D  # Odd, so that two halves hash to one number, which sorts fast.


class Addresses(NamedTuple):
    """An address of one layer for each packet, as two halves of 64 bits."""

    high: NDArray[np.int64]
    low: NDArray[np.int64]
    known: NDArray[np.bool_]


class Prefix(NamedTuple):
    """An address, or a network of them."""

    layer: int
    value: int
    mask: int = _ALL

    def holds(self, other: Prefix) -> bool:
        return self.layer == other.layer and other.value & self.mask == self.value

    def matches(self, addresses: Addresses) -> NDArray[np.bool_]:
        found = addresses.known.copy()
        for half, shift in ((addresses.high, 64), (addresses.low, 0)):
            mask, value = (np.uint64((n >> shift) % 2**64) for n in (self.mask, self.value))
            found &= half.view(np.uint64) & mask == value
        return found


def read_prefix(text: str) -> Prefix | None:
    """Return what a MAC address, an IP address or an IP prefix spells, or None."""
    if _MAC.fullmatch(text):
        return Prefix(MAC, int(re.sub("[-:.]", "", text), 16))
    try:
        network = ipaddress.ip_network(text, strict=False)
    except ValueError:
        return None
    value = int(network.network_address) | (IPV4_MAPPED if network.version == 4 else 0)
    return Prefix(IP, value, _ALL ^ int(network.hostmask))


class Stations:
    """Counts the packets that each address of one layer sends and receives."""

    def __init__(self, layer: int) -> None:
        self._layer = layer
        # Each part has four rows: the two halves, packets sent and packets received.
        self._parts = [np.zeros((4, 0), np.int64)]
        self._columns = 0

    def add(self, source: Addresses, destination: Addresses, kept: NDArray[np.bool_]) -> None:
        differ = (source.high != destination.high) | (source.low != destination.low)
        rows = np.flatnonzero(kept & source.known & destination.known & differ)
        one, zero = np.ones_like(rows), np.zeros_like(rows)
        self._parts.append(np.stack([source.high[rows], source.low[rows], one, zero]))
        self._parts.append(np.stack([destination.high[rows], destination.low[rows], zero, one]))
        self._columns += 2 * len(rows)
        if self._columns > MOST_ADDRESSES:
            self._merge()

    def both_ways(self) -> dict[str, tuple[int, int]]:
        """Return the packets sent and received by each address that does both."""
        self._merge()
        table = self._parts[0]
        rows = table[:, table[2:].all(axis=0)].T.tolist()
        return {self._text(high, low): (sent, received) for high, low, sent, received in rows}

    def _merge(self) -> None:
        table = np.concatenate(self._parts, axis=1)
        keys, where = np.unique(table[0] * _MIXER ^ table[1], return_inverse=True)
        merged = np.zeros((4, len(keys)), np.int64)
        for row in (0, 1):
            merged[row, where] = table[row]
            merged[row + 2] = np.bincount(where, table[row + 2], len(keys))
        busiest = np.argsort(-merged[2:].sum(axis=0), kind="stable")[:MOST_ADDRESSES]
        self._parts, self._columns = [merged[:, busiest]], 0

    def _text(self, high: int, low: int) -> str:
        if self._layer == MAC:
            return low.to_bytes(6).hex(":")
        address = ipaddress.IPv6Address(high % 2**64 << 64 | low % 2**64)
        return str(address.ipv4_mapped or address)

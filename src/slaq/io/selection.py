"""The packets of one port in one direction: the user's choice, and warnings where it is lacking."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from slaq.io.addresses import IP, MAC, MOST_ADDRESSES, Prefix, read_prefix
from slaq.model.errors import ModelError
from slaq.model.fields import choose, show

UNKNOWN, IN, OUT = 0, 1, 2  # As in pcapng's flags.
DIRECTIONS = {"in": IN, "out": OUT}
_OUTGOING = 4  # Linux's packet type. Those below it are received: for this host, or overheard.
_STRAY = 0.01  # A smaller share of the packets in the other direction, such as ARP, is let pass.
_MOST_LISTED = 8  # Interfaces in a message.
_WORDS = {UNKNOWN: "packets", IN: "in", OUT: "out"}


class Interface(NamedTuple):
    """Where packets were captured, as far as the file says."""

    number: str = ""
    name: str = ""

    def __str__(self) -> str:
        name = show(self.name) if self.name else ""
        return f"{self.number} ({name})" if self.number and name else self.number or name


Tally = Counter[tuple[Interface, int]]  # Packets by interface and direction.


class Senders:
    """Counts outgoing packets of no recorded interface by source MAC, which is their port's."""

    def __init__(self) -> None:
        self.seen: Counter[str] = Counter()
        self.kept: Counter[str] = Counter()

    def add(self, address: str, seen: int, kept: int) -> None:
        """Count packets from an address, which is empty on a link without any, as in a tunnel."""
        if address in self.seen or len(self.seen) < MOST_ADDRESSES:
            self.seen[address] += seen
            if kept:
                self.kept[address] += kept


@dataclass(frozen=True)
class Selection:
    """Which packets to keep. They must meet every part that is given."""

    interface: str | None = None
    direction: int | None = None
    sources: tuple[Prefix, ...] = ()
    destinations: tuple[Prefix, ...] = ()

    def takes(self, interface: Interface, direction: int) -> bool:
        return self.interface in (None, *interface) and self.direction in (None, direction)

    def report(
        self,
        seen: Tally,
        kept: Tally,
        both_ways: Sequence[Mapping[str, tuple[int, int]]],
        senders: Senders,
    ) -> list[str]:
        """Warn where the packets kept are not one port's in one direction, and refuse none at all.

        `both_ways` has, for each layer, the packets sent and received by addresses that do both.
        """
        if not kept:
            raise ModelError(self._why_none(seen))
        warnings = []
        interfaces, directions = (set(column) for column in zip(*kept, strict=True))
        several = len(interfaces) > 1 and self.interface is None
        if several and directions == {IN} and self.destinations:
            warnings.append(
                f"the arrivals on {len(interfaces)} interfaces are merged: {_listed(kept)}; "
                "that is right unless one is part of another, as in a bond, a bridge or a VLAN, "
                "where a packet counts twice"
            )
        elif several:
            busiest = kept.most_common(1)[0][0][0]
            warnings.append(
                f"the packets of {len(interfaces)} interfaces or sections are merged, as if all "
                f"went to one port: {_listed(kept)}; choose one, as with "
                f'interface="{busiest.number or "NAME"}"'
            )
        if directions >= {IN, OUT}:
            counts = _by_direction(kept)
            warnings.append(
                f"both directions are merged: {counts[IN]:,} packets came in and {counts[OUT]:,} "
                "went out, and one that is forwarded counts twice in a capture on 'any'; "
                'choose direction="in" or direction="out"'
            )
        else:
            # A router may send a conversation's two halves the same way, so a chosen MAC decides.
            by_mac = any(item.layer == MAC for item in (*self.sources, *self.destinations))
            layers = [both_ways[MAC]] if by_mac else [both_ways[MAC], both_ways[IP]]
            warnings += _two_way(layers, kept.total())
            warnings += self._several_ports(directions, senders)
        on_interface = {key: n for key, n in seen.items() if self.interface in (None, *key[0])}
        if self.direction and (unknown := _by_direction(on_interface)[UNKNOWN]):
            warnings.append(f"{unknown:,} packets have no recorded direction, and are left out")
        return warnings

    def _several_ports(self, directions: set[int], senders: Senders) -> list[str]:
        """Warn of several egress ports that only their addresses tell apart."""
        arriving = IN in directions
        counts = senders.seen if arriving else senders.kept
        chosen = self.destinations if arriving else any(x.layer == MAC for x in self.sources)
        if chosen or counts.total() - max(counts.values(), default=0) <= _STRAY * counts.total():
            return []
        busiest = counts.most_common(_MOST_LISTED)
        listed = ", ".join(f"{count:,} from {address or 'no MAC'}" for address, count in busiest)
        listed += ", ..." * (len(counts) > len(busiest))
        example = next(address for address, _ in busiest if address)
        return [
            "several ports seem to be merged: the file does not record interfaces, and packets go "
            f"out from {len(counts):,} addresses ({listed}); "
            + (
                'choose the prefixes that are routed to one port, with destination="PREFIX"'
                if arriving
                else f'choose one port, as with source="{example}"'
            )
        ]

    def _why_none(self, seen: Tally) -> str:
        advice = 'choose by address, with source="ADDRESS" or destination="ADDRESS"'
        if self.direction and not any(direction for _, direction in seen):
            return f"the file does not record directions; {advice}"
        if self.interface and not any(any(interface) for interface, _ in seen):
            return f"the file does not record interfaces; {advice}"
        if not any(self.takes(*key) for key in seen):
            return f"no packet has the chosen interface and direction; the file has {_listed(seen)}"
        return "no packet has the chosen source and destination, or the file does not show them"


def read_selection(
    interface: object, direction: object, source: object, destination: object
) -> Selection:
    """Check the keywords of `read_trace` that choose packets."""
    if interface is not None:
        if isinstance(interface, bool) or not isinstance(interface, str | Integral):
            raise ModelError(f"interface = {show(interface)} must be a number or a name")
        interface = interface.strip() if isinstance(interface, str) else show(int(interface))
        if not interface:
            raise ModelError("the interface needs a number or a name")
    return Selection(
        interface,
        None if direction is None else DIRECTIONS[choose(direction, "direction", DIRECTIONS)],
        _prefixes(source, "source"),
        _prefixes(destination, "destination"),
    )


def cooked_direction(packet_type: ArrayLike) -> NDArray[np.int64]:
    """Return the directions that Linux's packet types stand for."""
    kind = np.asarray(packet_type)
    return np.select([kind == _OUTGOING, (kind >= 0) & (kind < _OUTGOING)], [OUT, IN], UNKNOWN)


def _prefixes(value: object, name: str) -> tuple[Prefix, ...]:
    if value is None:
        return ()
    items = value if isinstance(value, list | tuple | set | frozenset) and value else [value]
    prefixes = []
    for item in items:
        # As text, so that the objects of `ipaddress` will do too.
        prefix = None if isinstance(item, int) else read_prefix(str(item).strip())
        if prefix is None:
            raise ModelError(
                f"the {name} {show(item)} is no address; "
                "write it like 02:00:00:00:00:01, 192.0.2.1 or 2001:db8::/32"
            )
        prefixes.append(prefix)
    return tuple(prefixes)


def _two_way(layers: Iterable[Mapping[str, tuple[int, int]]], packets: int) -> list[str]:
    """In one direction of a link, no address both sends and receives."""
    for counts in layers:
        # Each packet that goes against the stream is counted at both of its ends.
        if sum(map(min, counts.values())) > 2 * _STRAY * packets:
            address = max(counts, key=lambda key: (min(counts[key]), counts[key][0]))
            sent, received = counts[address]
            name, example = (address,) * 2 if read_prefix(address) else (show(address), "ADDRESS")
            return [
                f"both directions seem to be merged: {name} sends {sent:,} packets and receives "
                f'{received:,}; choose one direction, as with source="{example}" or '
                f'destination="{example}"'
            ]
    return []


def _by_direction(tally: Mapping[tuple[Interface, int], int]) -> Counter[int]:
    counts: Counter[int] = Counter()
    for (_, direction), count in tally.items():
        counts[direction] += count
    return counts


def _listed(tally: Tally) -> str:
    items = [
        f"{count:,} {_WORDS[direction]}" + (f" on {interface}" if any(interface) else "")
        for (interface, direction), count in tally.most_common(_MOST_LISTED)
    ]
    return ", ".join(items) + (", ..." if len(tally) > _MOST_LISTED else "")

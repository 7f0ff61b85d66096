"""A table's rows of one port in one direction, where its columns tell them apart."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from operator import itemgetter

from slaq.io.addresses import IP, MAC, MOST_ADDRESSES, Prefix, read_prefix
from slaq.io.headings import Columns
from slaq.io.selection import IN, OUT, UNKNOWN, Interface, Selection, Senders, Tally
from slaq.model.errors import ModelError

SELECTION_ROLES = ("source", "destination", "interface", "direction")
# Words, pcapng's flags as tshark prints them, and the cooked header's types as Wireshark does.
_DIRECTIONS = {
    **dict.fromkeys(("in", "inbound", "rx", "ingress", "0x00000001", "unicast to us"), IN),
    **dict.fromkeys(("broadcast", "multicast", "unicast to another host"), IN),
    **dict.fromkeys(("out", "outbound", "tx", "egress", "0x00000002", "sent by us"), OUT),
}
_PACKET_TYPES = {**dict.fromkeys("0123", IN), "4": OUT}
_LONGEST = 100  # Characters of a cell that are kept.


class Rows:
    """Says which rows to keep, and counts them by interface, direction and address."""

    def __init__(self, found: Columns, selection: Selection) -> None:
        self._selection = selection
        self._columns = [(role, x) for role in SELECTION_ROLES for x in found.get(role, ())]
        positions = [column.position for _, column in self._columns]
        # Twice the first, so that even one column gives a tuple.
        self._key = itemgetter(*positions, positions[0]) if positions else lambda _: ()
        self._verdicts: dict[tuple[str, ...], bool] = {}
        self._pending: Counter[tuple[str, ...]] = Counter()
        self._seen: Tally = Counter()
        self._kept: Tally = Counter()
        self._sent: Counter[str] = Counter()
        self._received: Counter[str] = Counter()
        self._senders = Senders()
        headings = {column.heading.lower() for _, column in self._columns}
        # Beside a cooked header, any other interface is just 'any'.
        cooked = any(heading.startswith("sll.") for heading in headings)
        self._has_ports = "sll.ifindex" in headings if cooked else "interface" in found
        self._warnings: list[str] = []

    def lacks(self, cells: Sequence[str]) -> bool:
        """Tell whether a row ends before a cell that the selection needs."""
        selection = self._selection
        parts = selection.sources, selection.destinations, selection.interface, selection.direction
        active = dict(zip(SELECTION_ROLES, parts, strict=True))
        return any(active.get(role) and x.position >= len(cells) for role, x in self._columns)

    def keeps(self, cells: Sequence[str]) -> bool:
        key = self._key(cells)
        if key not in self._verdicts:
            if len(self._verdicts) == MOST_ADDRESSES:
                self._count()
            port, sources, destinations = self._read(key)
            self._verdicts[key] = (
                self._selection.takes(*port)
                and _among(self._selection.sources, sources)
                and _among(self._selection.destinations, destinations)
            )
        self._pending[key] += 1
        return self._verdicts[key]

    def report(self) -> list[str]:
        self._count()
        both_ways: list[dict[str, tuple[int, int]]] = [{}, {}]
        for address, sent in self._sent.items():
            if received := self._received[address]:
                prefix = read_prefix(address)
                both_ways[MAC if prefix and prefix.layer == MAC else IP][address] = sent, received
        report = self._selection.report(self._seen, self._kept, both_ways, self._senders)
        return self._warnings + report

    def _count(self) -> None:
        for key, count in self._pending.items():
            port, sources, destinations = self._read(key)
            self._seen[port] += count
            if port[1] == OUT and not self._has_ports:
                macs = (x for x in sources if (prefix := read_prefix(x)) and prefix.layer == MAC)
                self._senders.add(next(macs, "").lower(), count, count * self._verdicts[key])
            if self._verdicts[key]:
                self._kept[port] += count
                for address in sorted(set(sources) ^ set(destinations)):
                    (self._sent if address in sources else self._received)[address] += count
        if len(self._seen) > MOST_ADDRESSES:
            self._ignore_interfaces()
        self._sent, self._received = (
            Counter(dict(counts.most_common(MOST_ADDRESSES)))
            for counts in (self._sent, self._received)
        )
        self._pending.clear()
        self._verdicts.clear()

    def _ignore_interfaces(self) -> None:
        excess = f"the table has over {MOST_ADDRESSES:,} interfaces"
        if self._selection.interface:
            raise ModelError(f"{excess}; split it")
        self._warnings.append(f"{excess}, so their column is ignored")
        self._columns = [("" if role == "interface" else role, x) for role, x in self._columns]
        for tally in (self._seen, self._kept):
            counts = list(tally.items())
            tally.clear()
            for (_, direction), count in counts:
                tally[Interface(), direction] += count

    def _read(self, key: Sequence[str]) -> tuple[tuple[Interface, int], list[str], list[str]]:
        number, name, direction = "", "", UNKNOWN
        addresses: dict[str, list[str]] = {"source": [], "destination": []}
        for cell, (role, column) in zip(key, self._columns, strict=False):
            text, heading = cell[:_LONGEST].partition(",")[0].strip(), column.heading.lower()
            if not text or not role:
                continue
            if role == "direction":
                words = _PACKET_TYPES if heading == "sll.pkttype" else _DIRECTIONS
                direction = words.get(text.lower(), direction)
            elif role != "interface":
                addresses[role].append(text)
            elif not text.isdecimal():
                name = text
            elif not number or heading == "sll.ifindex":
                number = text
        return (Interface(number, name), direction), addresses["source"], addresses["destination"]


def _among(prefixes: Sequence[Prefix], cells: Sequence[str]) -> bool:
    addresses = filter(None, map(read_prefix, cells))
    return not prefixes or any(x.holds(address) for address in addresses for x in prefixes)

"""A table's rows of one port in one direction, where its columns tell them apart."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from operator import itemgetter

from slaq.io.addresses import IP, MAC, MOST_ADDRESSES, Prefix, read_prefix
from slaq.io.headings import Columns
from slaq.io.selection import IN, OUT, UNKNOWN, Interface, Selection, Tally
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
        return self._selection.report(self._seen, self._kept, both_ways)

    def _count(self) -> None:
        for key, count in self._pending.items():
            port, sources, destinations = self._read(key)
            self._seen[port] += count
            if self._verdicts[key]:
                self._kept[port] += count
                for address in sorted(set(sources) ^ set(destinations)):
                    (self._sent if address in sources else self._received)[address] += count
        if len(self._seen) > MOST_ADDRESSES:
            raise ModelError(f"the table has over {MOST_ADDRESSES:,} interfaces; split it")
        self._sent, self._received = (
            Counter(dict(counts.most_common(MOST_ADDRESSES)))
            for counts in (self._sent, self._received)
        )
        self._pending.clear()
        self._verdicts.clear()

    def _read(self, key: Sequence[str]) -> tuple[tuple[Interface, int], list[str], list[str]]:
        number, name, direction = "", "", UNKNOWN
        addresses: dict[str, list[str]] = {"source": [], "destination": []}
        for cell, (role, column) in zip(key, self._columns, strict=False):
            text, heading = cell[:_LONGEST].partition(",")[0].strip(), column.heading.lower()
            if not text:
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

"""Whether slaq reads the packets that tshark reads, in captures and in tshark's own tables.

    python benchmarks/tshark.py

It needs tshark and editcap (on Debian, `apt install tshark`). It makes captures of random packets
for each link type that slaq reads, and compares every packet's time, size and class under each
marking and each choice of packets. Prints Markdown tables. Exits with 1 if anything differs, and
with 2 if the tools are missing.
"""

from __future__ import annotations

import gzip
import os
import random
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from decimal import Decimal
from pathlib import Path
from struct import pack

import slaq
from slaq.io.headers import LAYOUTS

PACKETS = 2000
START = 1_698_537_590  # Just before midnight in UTC, and an hour before Europe's summer time ends.
# Each link's name, and the bytes by which slaq's sizes are documented to differ from the lengths.
LINKS = {
    0: ("BSD loopback", -4),
    1: ("Ethernet", 0),
    12: ("raw IP", 0),
    14: ("raw IP", 0),
    101: ("raw IP", 0),
    108: ("OpenBSD loopback", -4),
    113: ("Linux cooked", -2),
    228: ("IPv4", 0),
    229: ("IPv6", 0),
    276: ("Linux cooked v2", -6),
}
FIELDS = (
    *("frame.time_epoch", "frame.len", "ip.dsfield.dscp", "ipv6.tclass.dscp", "mpls.exp"),
    *("ieee8021ad.priority", "vlan.priority", "frame.packet_flags_direction", "sll.pkttype"),
    *("frame.interface_id", "sll.ifindex", "eth.src", "sll.src.eth", "ip.dst", "ipv6.dst"),
)
# Each mark gets a class of its own, so that equal classes mean equal marks.
EVERY_DSCP = {str(point): f"dscp-{point}" for point in range(64)} | {"standard": "dscp-0"}
EVERY_MARK = EVERY_DSCP | {f"{x}-{n}": f"{x}-{n}" for x in ("pcp", "mpls-tc") for n in range(1, 8)}
Row = dict[str, str]
Packet = tuple[int, bytes]  # Nanoseconds since the epoch, and the frame.


def ip_packet(rng: random.Random, version: int) -> bytes:
    size, field, ends = rng.randrange(30, 1400), rng.randrange(256), rng.sample((1, 2, 3), 2)
    udp = pack(">4H", 40000, 40001, size + 8, 0) + bytes(size)
    if version == 4:
        head = pack(">BBH4xBB2x", 0x45, field, len(udp) + 20, 64, 17)
        return head + b"".join(bytes([192, 0, 2, end]) for end in ends) + udp
    head = pack(">IHBB", 6 << 28 | field << 20 | rng.randrange(1 << 20), len(udp), 17, 64)
    return head + b"".join(pack(">I11xB", 0x20010DB8, end) for end in ends) + udp


def payload(rng: random.Random) -> tuple[int, bytes]:
    """IP, bare or behind MPLS or PPPoE, or else eCPRI; under up to two VLAN tags."""
    version, carrier = rng.choice((4, 6)), rng.choice(("none", "none", "mpls", "pppoe", "ecpri"))
    kind, data = {4: 0x0800, 6: 0x86DD}[version], ip_packet(rng, version)
    if carrier == "mpls":
        for n in range(rng.randint(1, 4)):
            label = rng.randrange(16, 1 << 20) << 12 | rng.randrange(8) << 9 | (n == 0) << 8 | 64
            kind, data = 0x8847, pack(">I", label) + data
    elif carrier == "pppoe":
        data = pack(">H", {4: 0x21, 6: 0x57}[version])[rng.randrange(2) :] + data
        kind, data = 0x8864, pack(">BBHH", 0x11, 0, 1, len(data)) + data
    elif carrier == "ecpri":
        kind, data = 0xAEFE, pack(">BBH", 0x10, 3, 100) + bytes(100)
    for tag in rng.choice(([], [0x8100], [0x8100, 0x8100], [0x8100, 0x88A8])):
        kind, data = tag, pack(">HH", rng.randrange(1 << 16), kind) + data
    return kind, data


def frame(rng: random.Random, link: int) -> bytes:
    source, destination = (bytes([2, 0, 0, 0, 0, n]) for n in rng.sample((1, 2, 3), 2))
    if link in (1, 113, 276):
        (kind, data), way = payload(rng), rng.choice((0, 1, 2, 3, 4, 4))
        return {
            1: destination + source + pack(">H", kind),
            113: pack(">3H8sH", way, 1, 6, source, kind),
            276: pack(">H2xIHBB8s", kind, rng.randint(1, 3), 1, way, 6, source),
        }[link] + data
    version = {228: 4, 229: 6}.get(link) or rng.choice((4, 6))
    family = {4: 2, 6: 24}[version]
    data = ip_packet(rng, version)
    # On a raw link tshark takes these two bytes for PPP's, even within an IP header.
    while b"\xff\x03" in data[:8]:
        data = ip_packet(rng, version)
    return {0: pack("<I", family), 108: pack(">I", family)}.get(link, b"") + data


def packets(rng: random.Random, link: int, gap: int = 10**7) -> Iterator[Packet]:
    time = START * 10**9
    for _ in range(PACKETS):
        time += rng.randrange(1000, gap)
        yield time, frame(rng, link)


def pcap(link: int, items: Iterator[Packet], order: str = "<", excess: int = 0) -> bytes:
    parts = [pack(f"{order}IHHiIII", 0xA1B23C4D, 2, 4, 0, 0, 65535, link)]
    for time, data in items:
        lengths = len(data) + excess, len(data)
        parts += [pack(f"{order}4I", *divmod(time, 10**9), *lengths), data, bytes(excess)]
    return b"".join(parts)


def pcapng(link: int, items: Iterator[Packet], rng: random.Random) -> bytes:
    """Two interfaces, one counting nanoseconds, and packets with a comment and a direction."""

    def block(kind: int, body: bytes) -> bytes:
        return pack(">II", kind, len(body) + 12) + body + pack(">I", len(body) + 12)

    parts = [block(0x0A0D0D0A, pack(">IHHq", 0x1A2B3C4D, 1, 0, -1))]
    parts += [block(1, pack(">HHIHHB7x", link, 0, 0, 9, 1, power)) for power in (9, 6)]
    for time, data in items:
        port, kept = rng.randrange(2), data[:128]
        head = pack(">5I", port, *divmod(time // 1000**port, 2**32), len(kept), len(data))
        options = pack(">HH8sHHI4x", 1, 5, b"hello", 2, 4, rng.randint(1, 2))
        parts.append(block(6, head + kept + bytes(-len(kept) % 4) + options))
    return b"".join(parts)


def captures(folder: Path, link: int) -> list[Path]:
    rng = random.Random(link)
    made = {
        "little.pcap": pcap(link, packets(rng, link)),
        "big.pcap.gz": gzip.compress(pcap(link, packets(rng, link), ">")),
        "overlong.pcap": pcap(link, packets(rng, link), excess=4),
        "flags.pcapng": pcapng(link, packets(rng, link), rng),
    }
    for name, data in made.items():
        (folder / name).write_bytes(data)
    written = ("pcap", "modpcap", "pcapng")
    for kind in written:
        run("editcap", "-F", kind, "-s", "128", folder / "little.pcap", folder / kind)
    return [folder / name for name in (*made, *written)]


def run(*command: str | Path, zone: str = "UTC") -> str:
    environment = os.environ | {"TZ": zone}
    return subprocess.run(
        command, capture_output=True, encoding="utf-8", check=True, env=environment
    ).stdout


def export(path: Path, fields: str, *options: str, zone: str = "UTC") -> str:
    chosen = [word for field in fields.split() for word in ("-e", field)]
    return run("tshark", "-n", "-r", path, "-T", "fields", *chosen, *options, zone=zone)


def dissect(path: Path) -> list[Row]:
    text = export(path, " ".join(FIELDS), "-E", "occurrence=f")
    return [dict(zip(FIELDS, line.split("\t"), strict=True)) for line in text.splitlines()]


def mark(row: Row, marking: str | None) -> str:
    """The class that the manual promises for tshark's fields."""
    dscp = row["ip.dsfield.dscp"] or row["ipv6.tclass.dscp"]
    vlan = row["ieee8021ad.priority"] or row["vlan.priority"]
    if marking == "mpls" and row["mpls.exp"]:
        return f"mpls-tc-{row['mpls.exp']}".replace("mpls-tc-0", "dscp-0")
    if vlan and (marking == "vlan" or (marking is None and not dscp)):
        return f"pcp-{vlan}".replace("pcp-0", "dscp-0")
    return f"dscp-{dscp or 0}"


def is_sent(row: Row) -> bool:
    if row["sll.pkttype"]:
        return row["sll.pkttype"] == "4"
    return row["frame.packet_flags_direction"] == "0x00000002"


CHOICES: list[tuple[dict[str, object], Callable[[Row], bool]]] = [
    *(({"marking": marking}, lambda row: True) for marking in (None, "dscp", "vlan", "mpls")),
    ({"direction": "out"}, is_sent),
    ({"interface": 1}, lambda row: (row["sll.ifindex"] or row["frame.interface_id"]) == "1"),
    (
        {"source": "02:00:00:00:00:01"},
        lambda row: (row["eth.src"] or row["sll.src.eth"]).endswith(":01"),
    ),
    (
        {"destination": ["192.0.2.2/31", "2001:db8::1"]},
        lambda row: row["ip.dst"].endswith((".2", ".3")) or row["ipv6.dst"].endswith("::1"),
    ),
]


def differences(path: Path, rows: list[Row], resize: int, marks: bool = True, **keywords) -> int:
    """Return how many packets differ in their nanosecond, their size or their class."""
    try:
        trace = slaq.read_trace(path, classes=EVERY_MARK if marks else "any", **keywords)
    except slaq.ModelError as error:
        if rows:
            print(error, file=sys.stderr)
        return len(rows)
    times = [int(Decimal(row["frame.time_epoch"]) * 10**9) for row in rows]
    theirs = [
        (time - times[0], int(row["frame.len"]) + resize, mark(row, keywords.get("marking")))
        for time, row in zip(times, rows, strict=True)
    ]
    ours = zip((round(time * 1e9) for time in trace.times), trace.sizes, trace.classes, strict=True)
    unequal = sum(a[: 2 + marks] != b[: 2 + marks] for a, b in zip(ours, theirs, strict=False))
    return unequal + abs(len(trace) - len(rows))


def compare_captures(folder: Path) -> int:
    assert set(LINKS) == set(LAYOUTS), "a link type is read, but not compared"
    print("| link type | files | packets | bytes | differences |\n|---|---|---|---|---|")
    total = 0
    for link, (name, resize) in LINKS.items():
        paths, count, size, wrong = captures(folder, link), 0, 0, 0
        for path in paths:
            rows = dissect(path)
            count += len(rows)
            size += sum(int(row["frame.len"]) for row in rows)
            for keywords, keeps in CHOICES:
                wrong += differences(path, list(filter(keeps, rows)), resize, **keywords)
        print(f"| {link}, {name} | {len(paths)} | {count:,} | {size:,} | {wrong} |")
        total += wrong
    return total


def compare_tables(folder: Path) -> int:
    """Export one capture of some hours in many ways, and read each table."""
    capture, table = folder / "long.pcap", folder / "table"
    capture.write_bytes(pcap(1, packets(random.Random(0), 1, gap=10**10)))
    rows = dissect(capture)
    times = [
        *((f"frame.time{end}", "UTC", "r") for end in ("", "_epoch", "_relative")),
        ("frame.time frame.time_relative frame.time_delta frame.time_epoch", "UTC", "r"),
        *(("frame.time", zone, "r") for zone in ("Europe/Berlin", "Asia/Kathmandu")),
        *(("_ws.col.Time", "UTC", form) for form in ("r", "e", "a", "ad", "udoy")),
    ]
    styles = [
        "",
        "separator=, occurrence=f",
        "separator=, quote=d",
        "separator=; quote=s bom=y",
        "separator=/s quote=d aggregator=/s",
        "separator=/s",
    ]
    dscps = ("ip.dsfield.dscp ipv6.tclass.dscp", "ipv6.tclass ip.dsfield")
    count = wrong = 0
    for n, (time, zone, form) in enumerate(times):
        for m, style in enumerate(styles):
            if style == "separator=/s" and form in ("ad", "udoy"):
                continue  # One heading over two words is refused.
            fields = f"frame.number {time} ip.src {dscps[(n + m) % 2]} frame.len frame.cap_len"
            options = [word for item in ("header=y", *style.split()) for word in ("-E", item)]
            fields += " ieee8021ad.priority vlan.priority mpls.exp _ws.col.Info"
            table.write_text(export(capture, fields, "-t", form, *options, zone=zone), "utf-8")
            wrong += differences(table, rows, 0)
            count += 1
    for time in ("frame.time", "frame.time_epoch"):
        for separator in ("/t", ",", "/s"):
            table.write_text(export(capture, f"{time} frame.len", "-E", f"separator={separator}"))
            wrong += differences(table, rows, 0, marks=False)
            count += 1
    print("\n| tables | packets in each | differences |\n|---|---|---|")
    print(f"| {count} | {len(rows):,} | {wrong} |")
    return wrong


def main() -> int:
    if not (shutil.which("tshark") and shutil.which("editcap")):
        print("this needs tshark and editcap", file=sys.stderr)
        return 2
    print(run("tshark", "--version").splitlines()[0], end="\n\n")
    with tempfile.TemporaryDirectory() as folder:
        return int(compare_captures(Path(folder)) + compare_tables(Path(folder)) > 0)


if __name__ == "__main__":
    sys.exit(main())

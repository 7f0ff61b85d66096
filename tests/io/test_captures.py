"""Reading pcap and pcapng."""

import gzip
from contextlib import suppress
from struct import pack

import numpy as np
import pytest

from slaq import ModelError
from slaq.io import Trace
from support.captures import (
    EPOCH,
    block,
    enhanced,
    ethernet,
    interface,
    ip,
    packed,
    pcap,
    pcapng,
    section,
)

pytestmark = pytest.mark.filterwarnings("error")


MIXED = [(n * 1000, 100 + n, ethernet(dscp)) for n, dscp in enumerate([0, 46, 34, 36, 8, 46])]


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("nano", [False, True])
def test_pcap_keeps_every_tick_and_the_wire_length(read, order, nano):
    ticks = [999_999_999, 1_000_000_000, 86_400_000_000_007 if nano else 86_400_000_007]
    trace = read(pcap([(tick, 1514, ethernet(46)) for tick in ticks], order, nano))
    assert np.rint(trace.times * (1e9 if nano else 1e6)).tolist() == [t - ticks[0] for t in ticks]
    assert (trace.sizes.tolist(), trace.names, trace.warnings) == ([1514] * 3, ("telephony",), ())


@pytest.mark.parametrize(
    ("link", "frame", "size", "on_ethernet"),
    [
        (1, ethernet(46, 6), 200, 224),
        (1, ethernet(46, 4, [0x8100]), 200, 224),
        (1, ethernet(46, 6, [0x88A8, 0x8100]), 200, 224),
        (1 | 1 << 26 | 2 << 28, ethernet(46), 200, 220),
        (101, ip(46), 200, 238),
        (229, ip(46, 6), 200, 238),
        (113, bytes(14) + b"\x08\x00" + ip(46), 198, 222),
        (276, b"\x86\xdd" + bytes(18) + ip(46, 6), 194, 218),
        (0, pack("<I", 2) + ip(46), 196, 234),
    ],
)
def test_link_types(read, link, frame, size, on_ethernet):
    data = pcap([(0, 200, frame)], link=link)
    assert (read(data).names, read(data).sizes[0]) == (("telephony",), size)
    assert read(data, overhead="ethernet").sizes[0] == on_ethernet


def test_a_dscp_that_cannot_be_seen_is_reported(read):
    arp, mpls = (bytes(12) + kind + ip(46) for kind in (b"\x08\x06", b"\x88\x47"))
    frames = [ethernet(46)[:15], b"", arp, mpls]
    trace = read(pcap([(n, 100, frame) for n, frame in enumerate(frames)]))
    assert trace.names == ("standard",)
    assert trace.warnings[0].startswith("3 packets are cut before their DSCP")
    assert "unknown link type" in read(pcap(MIXED, link=127)).warnings[0]


def test_small_and_large_frames(read):
    data = pcap([(0, 54, ethernet()), (1, 1522, ethernet()), (2, 30_000, ethernet())])
    assert read(data).sizes.tolist() == [54, 1522, 30_000]
    assert read(data, overhead="20 B").sizes.tolist() == [74, 1542, 30_020]
    assert read(data, overhead="Ethernet").sizes.tolist() == [84, 1546, 30_024]
    assert "offload" in read(data).warnings[0]
    with pytest.raises(ModelError, match="overhead = -1"):
        read(data, overhead=-1)


def test_backward_times_are_sorted_and_ties_keep_their_order(read):
    trace = read(pcap([(tick, 100 + n, ethernet()) for n, tick in enumerate([5, 5, 2] * 20)]))
    assert trace.sizes.tolist() == sorted(range(100, 160), key=lambda size: size % 3 != 0)
    assert trace.times[0] == 0
    assert "20 timestamps go backward" in trace.warnings[0]


def test_classes(read):
    data = pcap(MIXED)
    default = ("telephony", "multimedia-conferencing", "standard", "low-priority-data")
    assert read(data).names == default
    assert read(data, classes="x").classes.tolist() == ["x"] * 6
    wanted = {"ef": "v", 36: "a", "multimedia-conferencing": "m", "*": "d"}
    assert "".join(read(data, classes=wanted).classes) == "dvmadv"
    assert "no class for DSCP 45" in read(pcap([(0, 99, ethernet(45))])).warnings[0]
    for wrong in ({"telefony": "v"}, {64: "v"}, {46: "a", "EF": "b"}, {46: ""}, ["v"]):
        with pytest.raises(ModelError):
            read(data, classes=wrong)


def test_pcapng_sections_interfaces_and_clocks(read):
    trace = read(
        section()
        + interface(1, [(2, b"eth0x"), (9, b"\x09")])
        + enhanced(EPOCH * 10**9 + 1, 100, ethernet(46))
        + interface(101, [(9, b"\x8a"), (14, pack("<q", EPOCH))])
        + block(5, bytes(12))
        + enhanced(512, 101, ip(8), link=1)
        + block(2, pack("<HH4I", 1, 9, 0, 768, 20, 102) + ip(8))
        + section(">")
        + interface(order=">")
        + enhanced((EPOCH + 1) * 10**6, 103, ethernet(48), order=">")
        + block(3, pack(">I", 104) + ethernet(46), ">")
    )
    nanoseconds = [0, 499_999_999, 749_999_999, 999_999_999, 999_999_999]
    assert np.rint(trace.times * 1e9).tolist() == nanoseconds
    assert trace.sizes.tolist() == [100, 101, 102, 103, 104]
    assert [name[:3] for name in trace.classes] == ["tel", "low", "low", "net", "tel"]
    assert "no timestamp" in trace.warnings[0]
    assert "3 interfaces" in trace.warnings[1]


@pytest.mark.parametrize("build", [pcap, pcapng])
def test_chunks_and_cut_off_files(read, build, monkeypatch):
    data = build(MIXED)
    monkeypatch.setattr(f"slaq.io.{build.__name__}.CHUNK", 37)
    assert read(data).sizes.tolist() == [100, 101, 102, 103, 104, 105]
    for end in range(len(build(MIXED[:-1])) + 1, len(data)):
        trace = read(data[:end])
        assert len(trace) == 5
        assert "middle of a record" in trace.warnings[0]


@pytest.mark.parametrize("order", "<>")
def test_modified_pcap_has_interfaces_and_directions(read, order):
    data = pack(f"{order}IHHiIII", 0xA1B2CD34, 2, 4, 0, 0, 96, 1)
    for n, (index, kind) in enumerate([(2, 0), (3, 4), (2, 0)]):
        data += pack(f"{order}5IHBx", EPOCH, n, 34, 100 + n, index, 8, kind) + ethernet(46)
    assert (read(data).sizes.tolist(), read(data).names) == ([100, 101, 102], ("telephony",))
    assert read(data, direction="out").sizes.tolist() == [101]
    assert read(data, interface=2).times.tolist() == [0, 2e-6]


@pytest.mark.parametrize("build", [pcap, pcapng])
def test_more_captured_than_sent(read, build, monkeypatch):
    monkeypatch.setattr(f"slaq.io.{build.__name__}.CHUNK", 37)
    data = build([(n, length, ethernet(46) + bytes(70)) for n, length in enumerate([100, 0, 99])])
    trace = read(data)
    assert (trace.sizes.tolist(), trace.names) == ([100, 104, 99], ("telephony",))
    assert trace.warnings[0].startswith("3 packets have a captured length above")
    assert len(read(data[:-9])) == 2


@pytest.mark.parametrize("order", "<>")
def test_a_packet_has_its_own_checksum_length(read, order):
    def packet(n, link, checksum):
        options = [(1, b"a comment"), (2, pack(f"{order}I", checksum << 5))]
        return enhanced(n, 200, ethernet(), link, order, options)

    data = section(order) + interface(order=order) + interface(1, [(13, b"\x04")], order)
    data += packet(0, 0, 0) + packet(1, 0, 4) + packet(2, 1, 0) + packet(3, 1, 2)
    assert read(data, overhead="ethernet").sizes.tolist() == [224, 220, 220, 222]
    assert read(data).sizes.tolist() == [200] * 4


def test_a_section_of_an_unknown_version_is_skipped(read):
    other = section(">", version=2) + block(1, b"", ">") + block(6, bytes(4), ">")
    trace = read(pcapng(MIXED[:2]) + other + pcapng(MIXED[4:]))
    assert trace.sizes.tolist() == [100, 101, 104, 105]
    assert "unknown pcapng version 2" in trace.warnings[-1]


def test_declared_drops(read):
    def statistics(link, *counts):
        return block(5, pack("<I8x", link) + packed((code, pack("<Q", n)) for code, n in counts))

    start = section() + interface() + interface() + enhanced(*MIXED[0])
    counted = enhanced(*MIXED[1], link=1, options=[(4, pack("<Q", 7))])
    assert read(start + statistics(0, (4, 50), (5, 0), (7, 2**64 - 1))).warnings == ()
    # Statistics are running totals, and may repeat what the packets said.
    data = start + counted + statistics(0, (5, 10)) + statistics(0, (5, 30), (7, 4))
    assert "dropped 41 packets" in read(data).warnings[-1]
    assert "dropped 41 packets" in read(data + statistics(1, (7, 7))).warnings[-1]
    assert "dropped 7 packets" in read(data, interface=1).warnings[-1]


def patched(data, at, value):
    return data[:at] + pack("<I", value) + data[at + 4 :]


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"", "empty"),
        (pcap([]), "no whole packet"),
        (pcap([])[:9], "header"),
        (gzip.compress(gzip.compress(pcap(MIXED), mtime=0), mtime=0), "compressed"),
        (section(version=2) + interface() + enhanced(*MIXED[0]), "unknown pcapng version 2"),
        (patched(pcap(MIXED), 82, 5000), "packet 2 has an impossible length"),
        (patched(pcap(MIXED), 28, 10**7), "packet 1 has an impossible timestamp"),
        (pcap(MIXED) + bytes(64), "packet 7"),
        (patched(pcapng(MIXED), 52, 0), "byte 48 has an impossible length"),
        (patched(pcapng(MIXED), 52, 5000), "byte 48 has an impossible length"),
        (patched(pcapng(MIXED), 56, 1), "interface"),
        (patched(pcapng(MIXED), 68, 90), "longer than its block"),
        (section() + interface(1, [(9, b"\x7f")]), "resolution"),
        (section() + interface() + block(3, pack("<I", 99) + ethernet()), "no timestamps"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_corrupt_files_name_their_fault(read, data, cause):
    with pytest.raises(ModelError, match=cause):
        read(data)


@pytest.mark.parametrize("build", [pcap, pcapng])
def test_damage_never_crashes(read, build):
    rng, survivors = np.random.default_rng(1), 0
    for _ in range(400):
        data = np.frombuffer(build(MIXED), np.uint8).copy()
        data[rng.integers(len(data), size=3)] = rng.choice([0, 1, 3, 6, 12, 128, 255], 3)
        with suppress(ModelError):
            trace = read(data.tobytes())
            assert (np.diff(trace.times) >= 0).all()
            assert trace.sizes.min() > 0
            survivors += 1
    assert survivors > 40


@pytest.mark.parametrize(
    "columns",
    [([], []), ([0], [1, 2]), ([np.nan], [1]), ([0], [0]), ([0], [1], "a"), ([0], [1], [3])],
)
def test_a_trace_from_arrays_is_checked(columns):
    with pytest.raises(ModelError):
        Trace(*columns)

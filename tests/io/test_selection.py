"""One port in one direction, from a capture or a table that has more."""

from struct import pack

import pytest

from slaq import ModelError
from slaq.cli import main
from support.captures import cooked, enhanced, ethernet, interface, ip, pcap, section

pytestmark = pytest.mark.filterwarnings("error")

# A router's view of two requests and a reply: the interface, the packet type, and the two hosts.
ROUTED = [(2, 0, 1, 9), (3, 4, 1, 9), (3, 0, 9, 1), (2, 4, 9, 1), (2, 0, 1, 9), (3, 4, 1, 9)]
ENDS = [(1, 2), (2, 1), (1, 2)]


def numbered(frames, link=1, first=100):
    return pcap([(1000 * n, first + n, frame) for n, frame in enumerate(frames)], link=link)


def kept(trace):
    """The packets' places in the file."""
    return [int(size) - 100 for size in trace.sizes]


def on_any():
    return numbered([cooked(way, ip(0, 4, *ends), port) for port, way, *ends in ROUTED], 276, 106)


def with_flags():
    data = section() + interface() + interface(1, [(2, b"lo")])
    data += interface(1, [(2, b"eth0")]) + interface(1, [(2, b"eth1\0")])
    for n, (port, way, *ends) in enumerate(ROUTED):
        flags = [(2, pack("<I", 2 if way else 1))]
        data += enhanced(n, 100 + n, ethernet(0, 4, (), *ends), port, options=flags)
    return data


def as_table():
    rows = [
        f"0.{n}\t{100 + n}\t{port}\t{way}\t192.0.2.{source}\t192.0.2.{destination}\n"
        for n, (port, way, source, destination) in enumerate(ROUTED)
    ]
    return "frame.time_epoch\tframe.len\tsll.ifindex\tsll.pkttype\tip.src\tip.dst\n" + "".join(rows)


@pytest.mark.parametrize("build", [on_any, with_flags, as_table])
def test_a_router_sees_each_packet_twice(read, build):
    data = build()
    everything = read(data)
    assert kept(everything) == [0, 1, 2, 3, 4, 5]
    assert "2 interfaces" in everything.warnings[0]
    assert "3 packets came in and 3 went out" in everything.warnings[1]
    assert "both directions" in read(data, interface=3).warnings[0]
    assert "2 interfaces" in read(data, direction="out").warnings[0]
    port = read(data, interface="3", direction="OUT")
    assert (kept(port), port.warnings) == ([1, 5], ())
    assert kept(read(data, direction="in", destination="192.0.2.8/30")) == [0, 4]
    with pytest.raises(ModelError, match="the file has 2 in on 2"):
        read(data, interface=7)


@pytest.mark.parametrize("form", ["capture", "table"])
def test_ports_that_only_their_macs_tell_apart(read, form):
    # The packet type, the last byte of the sender's MAC, and that of the destination.
    rows = [(0, 1, 8), (4, 5, 8), (0, 2, 9), (4, 6, 9), (0, 2, 8), (4, 5, 8)]
    if form == "capture":
        head = ">3H5sB2xH"
        frames = [pack(head, x, 1, 6, b"\2", mac, 0x0800) + ip(0, 4, 1, to) for x, mac, to in rows]
        data = numbered(frames, 113, 102)
    else:
        data = "time,len,sll.pkttype,sll.src.eth,ip.dst\n" + "".join(
            f"0.{n},{100 + n},{way},02:00:00:00:00:0{mac},192.0.2.{to}\n"
            for n, (way, mac, to) in enumerate(rows)
        )
    (warning,) = read(data, direction="out").warnings
    assert "1 from 02:00:00:00:00:06" in warning and 'source="02:00:00:00:00:05"' in warning
    assert 'destination="PREFIX"' in read(data, direction="in").warnings[0]
    for keywords, places in (
        ({"direction": "out", "source": "02:00:00:00:00:05"}, [1, 5]),
        ({"direction": "out", "destination": "192.0.2.9"}, [3]),
        ({"direction": "in", "destination": "192.0.2.8"}, [0, 4]),
    ):
        trace = read(data, **keywords)
        assert (kept(trace), trace.warnings) == (places, ())


def test_arrivals_for_one_port_may_come_from_several(read):
    data = numbered([cooked(0, ip(0, 4, port, 9), port) for port in (2, 3)], 276, 106)
    (warning,) = read(data, direction="in", destination="192.0.2.9").warnings
    assert "that is right unless" in warning


def test_an_interface_by_name(read):
    assert kept(read(with_flags(), interface="eth1")) == [1, 2, 5]


def test_the_first_cooked_header_has_no_interface(read):
    data = numbered([cooked(way, ip(0, 4, *ends)) for _, way, *ends in ROUTED], 113, 102)
    assert "counts twice" in read(data).warnings[0]
    assert "192.0.2.1 sends 2 packets and receives 1" in read(data, direction="in").warnings[0]
    trace = read(data, source="02:00:00:00:00:04", destination="192.0.2.9")
    assert (kept(trace), trace.warnings) == ([1, 5], ())


@pytest.mark.parametrize(
    ("data", "address"),
    [
        (numbered([ethernet(0, 4, (), *ends) for ends in ENDS]), "02:00:00:00:00:01"),
        (numbered([bytes(12) + b"\x08\0" + ip(0, 4, *ends) for ends in ENDS]), "192.0.2.1"),
        (numbered([ip(0, 6, *ends) for ends in ENDS], 101), "2001:db8::1"),
        (
            "Time,Source,Destination,Length\n0,::1,::2,100\n0.2,::2,::1,101\n0.3,::1,::2,102",
            "::1",
        ),
    ],
    ids=["ethernet", "no MACs", "raw", "table"],
)
def test_addresses_show_two_directions(read, data, address, monkeypatch):
    monkeypatch.setattr("slaq.io.pcap.CHUNK", 37)
    (warning,) = read(data).warnings
    assert f"{address} sends 2 packets and receives 1" in warning
    sent, received = read(data, source=address), read(data, destination=[address, "10.0.0.0/8"])
    assert (kept(sent), kept(received), sent.warnings + received.warnings) == ([0, 2], [1], ())
    with pytest.raises(ModelError, match="does not record directions"):
        read(data, direction="in")
    with pytest.raises(ModelError, match="no packet has the chosen source"):
        read(data, source="198.51.100.1")


def test_many_senders_and_a_stray_reply_are_one_direction(read, monkeypatch):
    monkeypatch.setattr("slaq.io.addresses.MOST_ADDRESSES", 20)
    frames = [ethernet(0, 4, (), 2 + n % 50, 1) for n in range(200)]
    assert read(numbered([*frames, ethernet(0, 4, (), 1, 2)])).warnings == ()
    assert "both directions" in read(numbered(frames + [ethernet(0, 4, (), 1, 2)] * 9)).warnings[0]


def test_packets_without_a_direction_are_counted(read):
    trace = read(with_flags() + enhanced(9, 109, ethernet(), 3), interface=3, direction="out")
    assert trace.warnings == ("1 packets have no recorded direction, and are left out",)


@pytest.mark.parametrize(
    "keywords",
    [
        *({"interface": value} for value in (True, "", 1.5, 10**5000)),
        *({"source": value} for value in ("host", 5, [], [None], "192.0.2.1/33")),
        {"direction": "both"},
        {"marking": "ecn"},
        {"time_unit": "us"},
        {"columns": {"time": 1}},
    ],
    ids=lambda keywords: next(iter(keywords)),
)
def test_a_bad_choice_is_refused(read, keywords):
    with pytest.raises(ModelError):
        read(on_any(), **keywords)


@pytest.mark.parametrize("command", ["fit", "replay"])
def test_both_commands_warn_and_choose(command, tmp_path, monkeypatch, capsys):
    def run(*words):
        start = {
            "fit": "fit -o out.toml --rate 1Gbps --p 0.5 --workers 1 --seed 1",
            "replay": "replay port.toml",
        }
        status = main([*start[command].split(), *words, "--one-class", "a"])
        out, err = capsys.readouterr()
        return err if status else " ".join(x for x in out.splitlines() if x.startswith("warning"))

    monkeypatch.chdir(tmp_path)
    scenario = '[node]\nrate = "1 Gbps"\n[[class]]\nname = "a"\narrivals = "1 Mbps"\nsize = "99 B"'
    (tmp_path / "port.toml").write_text(scenario)
    (tmp_path / "any.pcap").write_bytes(on_any())
    (tmp_path / "own.csv").write_text("rx,n\n0,100\n5000,100\n")
    assert "choose --direction in or --direction out" in run("any.pcap")
    for flags in ("--interface 3 --direction out", "--direction in --source 192.0.2.1"):
        text = run("any.pcap", *flags.split(), "--marking", "dscp")
        assert "merged" not in text and "error" not in text
    assert "--columns time=2" in run("own.csv")
    assert "--time-unit us" in run("own.csv", "--columns", "time=rx", "size=2")
    text = run("own.csv", "--columns", "time=rx", "size=2", "--time-unit", "us")
    assert "--time-unit" not in text and "error" not in text

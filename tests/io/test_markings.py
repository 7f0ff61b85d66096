"""Classes from the DSCP, the VLAN priority and the MPLS traffic class."""

from struct import pack

import pytest

from support.captures import ethernet, ip, labels, pcap, tagged

pytestmark = pytest.mark.filterwarnings("error")

ECPRI, MPLS, PPPOE, ARP = 0xAEFE, 0x8847, 0x8864, 0x0806
SESSION = pack(">BBHH", 0x11, 0, 1, 42)


def capture(*frames):
    return pcap([(n, 200, frame) for n, frame in enumerate(frames)])


@pytest.mark.parametrize(
    "frame",
    [
        tagged(MPLS, labels(3) + ip(46)),
        tagged(0x8848, labels(3, 0, 1) + ip(46, 6), 2),
        tagged(PPPOE, SESSION + b"\x00\x21" + ip(46), 1, 0),
        tagged(PPPOE, SESSION + b"\x57" + ip(46, 6)),
        tagged(PPPOE, SESSION + b"\x02\x81" + labels(0) + ip(46)),
    ],
)
def test_the_dscp_behind_mpls_and_pppoe(read, frame):
    trace = read(capture(frame))
    assert (trace.names, trace.warnings) == (("telephony",), ())


def test_other_markings_stand_in_for_a_missing_dscp(read):
    data = capture(
        tagged(ECPRI, bytes(20), 1),
        tagged(ECPRI, bytes(20), 0),
        tagged(ECPRI, bytes(20), 7, 2),
        tagged(MPLS, labels(5, 1) + bytes(30), 3),
        tagged(MPLS, labels(5) + bytes.fromhex("4cb8ffff0001") + bytes(30)),  # A MAC, and not IPv4.
        ethernet(46),
    )
    trace = read(data)
    assert trace.classes.tolist() == ["pcp-1", "standard", "pcp-7", *["mpls-tc-5"] * 2, "telephony"]
    assert trace.names == ("pcp-7", "telephony", "mpls-tc-5", "standard", "pcp-1")
    assert trace.warnings[0].startswith("4 packets have no DSCP")
    plain = read(data, marking="dscp")
    assert (plain.names, plain.warnings) == (("telephony", "standard"), ())
    assert "".join(read(data, classes={"pcp-7": "a", "*": "b"}).classes) == "bbabbb"


def test_a_marking_that_is_passed_over_is_named(read):
    data = capture(
        tagged(0x0800, ip(0), 5),
        tagged(ARP, bytes(28), 6),
        tagged(MPLS, labels(4) + ip(0)),
        tagged(0x0800, ip(46), 0),
    )
    trace = read(data)
    assert trace.classes.tolist() == ["standard"] * 3 + ["telephony"]
    assert trace.warnings[0].startswith("2 packets") and 'marking="vlan"' in trace.warnings[0]
    assert trace.warnings[1].startswith("1 packets") and 'marking="mpls"' in trace.warnings[1]
    assert read(data, marking="vlan").classes.tolist() == ["pcp-5", "pcp-6", "standard", "standard"]
    by_label = read(data, marking="mpls")
    assert by_label.classes.tolist() == ["standard", "standard", "mpls-tc-4", "telephony"]
    assert by_label.warnings[0].startswith("3 packets lack the chosen marking")


def test_code_points_of_later_rfcs(read):
    data = capture(*map(ethernet, (1, 0, 44, 46)))
    trace = read(data)
    assert trace.names == ("telephony", "voice-admit", "standard", "lower-effort")
    assert "RFC 5865" in trace.warnings[0] and "RFC 8622" in trace.warnings[1]
    assert "".join(read(data, classes={"standard": "d", "EF": "v"}).classes) == "dddv"
    named = read(data, classes={"standard": "d", "LE": "l", "voice-admit": "v", "EF": "v"})
    assert ("".join(named.classes), named.warnings) == ("ldvv", ())

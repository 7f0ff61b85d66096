"""Tables as tshark and Wireshark export them, their dates, and naming their columns."""

import pytest

from slaq import ModelError

pytestmark = pytest.mark.filterwarnings("error")

DAY = 86400


@pytest.mark.parametrize("separator", "\t,; ")
@pytest.mark.parametrize("quote", ["", '"', "'"])
@pytest.mark.parametrize("zone", ["UTC", "+0545", "W. Europe Standard Time"])
def test_tshark_fields(read, separator, quote, zone):
    rows = [
        (f"Nov 30, 2023 23:59:59.999999999 {zone}", "0xbb", "", "114", ""),
        (f"Dec  1, 2023 00:00:00.000000001 {zone}", "", "34", "115", "5"),
        (f"Dec  1, 2023 00:00:01.499999999 {zone}", "", "", "116", ""),
        (f"Dec  2, 2023 00:00:01.499999999 {zone}", "", "", "117", "7"),
    ]
    head = ("frame.time", "ip.dsfield", "ipv6.tclass.dscp", "frame.len", "vlan.priority")
    lines = [head, *([cell and quote + cell + quote for cell in row] for row in rows)]
    trace = read("".join(separator.join(line) + "\n" for line in lines))
    assert trace.times.tolist() == [0, 2e-9, 1.5, DAY + 1.5]
    assert trace.sizes.tolist() == [114, 115, 116, 117]
    assert trace.classes.tolist() == ["telephony", "multimedia-conferencing", "standard", "pcp-7"]


@pytest.mark.parametrize(
    ("first", "second", "gap"),
    [
        ("2024-02-28;12:00:00.0", "2024-03-01;12:00:00.25", 2 * DAY + 0.25),
        ("2023/365;23:59:59", "2024/001;00:00:01", 2),
        ("31/01/2024;11:59:59 PM", "01/02/2024;12:00:01 AM", 2),
        ("1/31/24;11:59:59 AM", "2/1/24;12:00:01 PM", DAY + 2),
        ("01.02.2024;10:00:00,5", "02.02.2024;10:00:00,5", DAY),
        ("01/02/2024;10:00:00", "01/02/2024;10:00:01", 1),
        ("1-Feb-2024;10:00:00", ";10:00:01", 1),
        ("20240201;10:00:00", "20240203;09:00:00", 2 * DAY - 3600),
        ("2024-02-01;0,5", "2024-02-03;0,75", 2 * DAY + 0.25),
        ("2024-02-01;86399,5", "2024-02-02;0,25", 0.75),
        ("2024-02-01;0,5", "2024-02-02;0,75", 0.25),
        ("2024-02-01;1706831999,5", "2024-02-02;1706832000,25", 0.75),
        (";Oct 29, 2023 02:59:59.5 CEST", ";Oct 29, 2023 02:00:00.5 CET", 1),
        (";2024-01-01T00:00:00+0530", ";2023-12-31 15:00:01 -03:30", 1),
    ],
)
def test_dates(read, first, second, gap):
    assert read(f"Date;Time;Length\n{first};60\n{second};61\n").times.tolist() == [0, gap]


def test_times_of_day_pass_midnight(read):
    times = ("23:59:59", "00:00:01", "23:59:59.5", "00:00:02", "13:00:00", "00:00:00")
    trace = read("time,size\n" + "".join(f"{time},{60 + n}\n" for n, time in enumerate(times)))
    assert "pass midnight" in trace.warnings[0]
    assert trace.times.tolist() == [0, 0.5, 2, 3, 13 * 3600 + 1, DAY + 1]


def test_several_columns_of_times(read):
    trace = read("frame.time_relative\tframe.time_epoch\tframe.len\n0\t7.5\t60\n0\t8\t60\n")
    assert (trace.times.tolist(), trace.warnings) == ([0, 0.5], ())
    trace = read("datetime,Absolute Time,ts,size\n1:00:00,1:00:00,7.5,60\n1:00:00,1:00:00,8,60\n")
    assert (trace.times.tolist(), trace.warnings) == ([0, 0.5], ())
    text = "No.,time 2,Length,Time\n1,0.0,100,0.5\n2,0.1,100,0.75\n"
    assert read(text).times.tolist() == [0, 0.25]
    assert "'Time' and 'time 2'" in read(text).warnings[0]
    assert read(text, columns={"time": "TIME 2"}).times.tolist() == [0, 0.1]


def test_tunnels_and_blank_cells(read):
    head = "time\tlen\tip.dsfield.dscp\tipv6.tclass.dscp\n"
    trace = read(head + "0.1\t60\t46,0\n0.2\t60\n0.3\t60\tNaN\t46.0\n0.4\t60\t0\t46\n")
    assert trace.classes.tolist() == ["telephony", "standard", "telephony", "standard"]
    assert trace.warnings[0].startswith("1 packets have two DSCPs")
    shifted = read("time,ip.dsfield.dscp,frame.len,_ws.col.Info\n0.1,48,46,114,Echo\n")
    assert "-E quote=d" in shifted.warnings[0]


def test_priorities_alone_are_an_option(read):
    text = "time,len,vlan.priority\n0.1,60,7\n0.2,60,0\n"
    assert read(text).names == read(text.replace("7", "high")).names == ("all",)
    assert 'marking="vlan"' in read(text).warnings[0]
    assert read(text, marking="vlan").names == ("pcp-7", "standard")


@pytest.mark.parametrize(
    ("text", "keywords"),
    [
        ("Probe 7\nrx,n,tos\n1,100,184\n3,100,0\n", {"time": "rx", "size": "N", "dsfield": "tos"}),
        ("Probe 7, left\nn,rx,q\n100,1,46\n100,3,0\n", {"time": 2, "size": 1, "dscp": 3}),
        ("a 100 1 EF\nb 100 3 BE\n", {"time": 3, "size": "2", "dscp": 4}),
        ("1\t100\t46\n3\t100\t\n", {"dscp": 3}),
        ("time (ticks),size,wire_bits,dscp\n1,9,800,46\n3,9,800,0\n", {"size": "wire_bits"}),
        ("rx [ms],size,class,q\n1,100,a,46\n3,100,a,0\n", {"time": "rx", "dscp": "q"}),
    ],
)
def test_named_columns(read, text, keywords):
    trace = read(text, columns=keywords, time_unit="ms")
    assert (trace.times.tolist(), trace.sizes.tolist()) == ([0, 0.002], [100, 100])
    assert (trace.classes.tolist(), trace.warnings) == (["telephony", "standard"], ())


def test_a_tick_as_the_unit(read):
    assert read("0 60\n125 60\n", time_unit="8 ns").times[1] == pytest.approx(1e-6)


@pytest.mark.parametrize(
    ("text", "keywords", "cause"),
    [
        ("date,time,len\n1/2/2024,1:00:00,60\n2/2/2024,1:00:00,60\n", {}, "line 3.*ambiguous"),
        (
            "d,time,len\n2024-02-28,1:00:00,60\n2024-02-30,1:00:00,60\n",
            {"columns": {"date": "d"}},
            "line 3: the date",
        ),
        ("time,len\n1:00:00 IDT,60\n1:00:01 IST,60\n", {}, "time zone changes"),
        ("time,ip.dsfield.dscp,len,ipv6.tclass\n0.1,48,46,114,\n", {}, "-E quote=d"),
        ("time,len,ip.dsfield\n0.1,60,256\n", {"marking": "dscp"}, "no DS field"),
        ("time,len\n0.1,60\n", {"marking": "mpls"}, "no column"),
        ("time,len\n0.1,60\n", {"columns": {"time": "rx"}}, "columns 'rx'"),
        ("time,len\n0.1,60\n", {"columns": {"tiem": 1}}, "did you mean 'time'"),
        ("time,len\n0.1,60\n", {"columns": {"time": 0}}, "from 1"),
        ("0.1,60\n", {"columns": {"time": 2}}, "its own number"),
        ("time (ms),len\n0.1,60\n", {"time_unit": "us"}, "no other unit"),
        ("time,len\n1:00:00,60\n", {"time_unit": "us"}, "takes no time unit"),
        ("time,len\n0.1,60\n", {"time_unit": "5"}, "time unit '5'"),
    ],
)
def test_what_is_ambiguous_or_wrong_is_named(read, text, keywords, cause):
    with pytest.raises(ModelError, match=cause):
        read(text, **keywords)

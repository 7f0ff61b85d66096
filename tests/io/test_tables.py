"""Reading tables of packets and of sizes, as people save them."""

import gzip
import random
from contextlib import suppress

import pytest

from slaq import ModelError
from slaq.io import read_sizes, read_trace

pytestmark = pytest.mark.filterwarnings("error")

CLEAN = "time,size,class\n0.5,64,voice\n0.75,1500,données\n2,594,voice\n"
WIRESHARK = """\
"No.","Time","Source","Destination","Protocol","Length","DSCP","Info"
"1","{}","10.0.0.1","10.0.0.2","RTP","214","Expedited Forwarding","PT=8, Seq=1; Mark"
"2","{}","a","b","ARP","42","","Who has ""b"", or "c", then?"
"""
CDF = "size,cdf\n100,0.25\n500,0.5\n1500,1\n"
SAVED = {
    "clean": lambda text: text,
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 without a mark": lambda text: text.encode("utf-16-be"),
    "cp1252": lambda text: text.encode("cp1252"),
    "gzip": lambda text: gzip.compress(text.encode("utf-16")),
    "crlf": lambda text: text.replace("\n", "\r\n"),
    "cr": lambda text: text.replace("\n", "\r"),
    "capitals": lambda text: text.replace("time", "Time").replace("size", " SIZE (Bytes)"),
    "semicolons": lambda text: text.replace(",", ";").replace(".", ","),
    "tabs": lambda text: text.replace(",", "\t"),
    "spaces": lambda text: text.replace(",", "   ").replace(".", ","),
    "blank rows": lambda text: "\n" + text.replace("\n", "\n,,\n\n"),
    "title": lambda text: "Time and size of packets\nPort 7, Monday\n" + text,
    "comments": lambda text: "# " + text + "# the end\n",
    "no header": lambda text: text.partition("\n")[2],
    "empty columns": lambda text: text.replace("\n", ",,\n"),
    "no last line end": str.rstrip,
}


@pytest.fixture
def save(tmp_path):
    def save(data):
        (tmp_path / "table").write_bytes(data.encode() if isinstance(data, str) else data)
        return tmp_path / "table"

    return save


@pytest.mark.parametrize("form", SAVED)
def test_every_form_gives_the_clean_result(save, form):
    trace = read_trace(save(SAVED[form](CLEAN)))
    assert (trace.times.tolist(), trace.sizes.tolist()) == ([0, 0.25, 1.5], [64, 1500, 594])
    assert (trace.classes.tolist(), trace.warnings) == (["voice", "données", "voice"], ())
    law = read_sizes(save(SAVED[form](CDF)))
    assert (law.values, law.weights) == ((100, 500, 1500), (0.25, 0.25, 0.5))


@pytest.mark.parametrize(
    "times",
    [
        ("0.000000000", "0.000000002"),
        ("1700000000.999999999", "1700000001.000000001"),
        ("2024-02-29 23:59:59.999999999", "2024-03-01 00:00:00.000000001"),
        ("9:59:59,999999999", "10:00:00,000000001"),
    ],
)
def test_wireshark_export(save, times):
    trace = read_trace(save(WIRESHARK.format(*times).encode().replace(b"Mark", b"\xe9")))
    assert (trace.times.tolist(), trace.sizes.tolist()) == ([0, 2e-9], [214, 42])
    assert trace.classes.tolist() == ["telephony", "standard"]


@pytest.mark.parametrize(
    "text",
    [
        "size [bits],time_us\n800,1\n800,2001\n",
        "Time (ms)  Length (B)\n1 100\n3 100\n",
        "frame.time_epoch,frame.time_delta,frame.len\n7.001,0,100\n7.003,0.002,100\n",
        "time,size\nms,bits\n1,800\n3,800\n",
        "time;size;dscp\n[µs];[Bytes];-\n1;100;0\n2001;100;0\n".encode("cp1252"),
        "time size dscp\n(ms) (B)\n1 100 0\n3 100 0\n",
        "# time size\n# ms B\n1 100\n3 100\n",
        "time,size\n# ms, as the probe had it\n0.001,100\n0.003,100\n",
        "time,size\nhh:mm:ss,bytes\n1:00:00.001,100\n1:00:00.003,100\n",
        "time,size,rssi\n-,,dBm\n0.001,100,-70\n0.003,100,-71\n",
        "timestampNs;packetSize\n1700000000000000001;100\n1700000000002000001;100\n",
    ],
)
def test_headings_and_units(save, text):
    trace = read_trace(save(text))
    assert trace.times.tolist() == pytest.approx([0, 0.002], rel=1e-12)
    assert (trace.sizes.tolist(), trace.warnings) == ([100, 100], ())


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("time,size\n", "no packets"),
        ("hello\n", "no table; line 1"),
        ("time,size\n0,64\n1,nan\n", "line 3: the size 'nan'"),
        ("time,size\n0,64\n1e999,64\n", "line 3: the time"),
        ("time,size\n0,-64\n", "line 2: no packet"),
        ("time,size\n0,64\n1\n2,64\n", "line 3 has 1 columns"),
        ("time,size\n0,5,64\n", "line 2 has 3 columns"),
        ("time;size\n0,5;64\n0,7;1.500\n", "line 3: the size '1.500' is ambiguous"),
        ('time,size\n999,64\n"1,001",64\n', "line 3: the time '1,001' is ambiguous"),
        ("time;size\n0,5;64\n0.7;64\n", "line 3.*one decimal mark"),
        ("time (ticks),size\n0,64\n", "unknown unit 'ticks'"),
        ("time,size (KB)\n0,64\n", "unknown unit 'KB'"),
        ("time,size,length\n0,64,50\n", "both 'size' and 'length'"),
        ("gap,size\n0.1,64\n", "line 1 is neither"),
        ("0.1,oops\n0.2,64\n", "line 1 is neither"),
        ("1 0.5 64\n2 0.7 64\n", "which is which"),
        ("64 0.1\n1500 0.2\n64 0.3\n", "hardly packet sizes"),
        ("200\n100 0.5\n200 0.75\n400 1\n", "read_sizes"),
        ("time,size\n" + "0.2,64\n0.1,64\n" * 20, "gaps"),
        ("time,size\nticks,bytes\n0,64\n", "unknown unit 'ticks'"),
        ("time (ms),size\nus,B\n0,64\n", "line 2 gives the unit 'us'"),
        ("no,time,size\n1,0.5,64\n2,0.7,64\nTotal,1.2,128\n", "line 4 is a total"),
        ("time,size,class\n0,64,\n", "line 2: the class"),
        ("time,size,dscp\n0,64,184\n", "line 2: '184' is no DSCP"),
        (b"time,size,class\n0,64,a\x81\n", "line 2.*UTF-8"),
        ("time,size,class\n" + "".join(f"0,1,c{n}\n" for n in range(257)), "line 258"),
        ("1" * 200_000, "line 1 is over"),
    ],
    ids=lambda value: ascii(value[:25]),
)
def test_what_is_ambiguous_or_wrong_is_named(save, text, cause):
    with pytest.raises(ModelError, match=cause):
        read_trace(save(text))


@pytest.mark.parametrize(
    ("text", "doubt"),
    [
        ("time,size\n0.5,64\n0.", "line 3, the last, is cut off"),
        ('time,size\n"0.5","64"\n"0.6","15', "cut off"),
        ("time,size\n1000,64\n2000,64\n", "read as seconds"),
        ("time,size,class\n0.1,64,a\n0.2,64,A\n", "letter case"),
        ("In microseconds\n0.5,64\n", "taken for a title"),
    ],
)
def test_guesses_are_reported(save, text, doubt):
    assert doubt in read_trace(save(text)).warnings[0]


def test_class_names_are_kept_and_mapped(save):
    path = save("class,time,size\n#1,0.1,64\nb,0.2,64\n")
    trace = read_trace(path, classes={"b": "c", "B": "d"})
    assert trace.names == ("#1", "c")
    assert "'B'" in trace.warnings[0]


def test_size_tables(save):
    assert read_sizes(save("900\n100 0.25\n500 0.5\n1500 1\n")).mean == 900
    assert read_sizes(save("Size (kB);Cumulative %\n1;50 %\n2;100 %\n")).mean == 1500
    assert read_sizes(save("size,cdf\nkB,%\n1,50\n2,100\n")).mean == 1500
    assert read_sizes(save("size cdf\n(kB) (-)\n1 0.5\n2 1\n")).mean == 1500
    percent = save("0 0\n100 50\n300 100\n")
    assert read_sizes(percent).values == (100, 300)
    assert read_sizes(percent, interpolate=True).mean == pytest.approx(125)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("100 0.5\n200 0.99\n", "line 2: the cumulative shares end at 0.99"),
        ("100 0.6\n200 0.4\n", "line 2: the cumulative share"),
        ("200 0.5\n100 1\n", "line 2: the size"),
        ("64;0,5\n1.500;1\n", "ambiguous"),
        ("0 0.5\n100 1\n", "size 0"),
        ("120\n100 0.5\n200 1\n", "line 1 gives the mean 120, but the rows give 150"),
        ("100 1\n200", "cut off"),
        ("size,cdf\n", "no sizes"),
    ],
)
def test_bad_size_tables(save, text, cause):
    with pytest.raises(ModelError, match=cause):
        read_sizes(save(text))


def test_damage_never_crashes(save):
    rng = random.Random(1)
    for _ in range(600):
        letters = list(rng.choice([CLEAN, "900\n" + CDF, WIRESHARK.format("1:00:00", "1:00:01")]))
        for _ in range(rng.randint(1, 4)):
            letters[rng.randrange(len(letters))] = rng.choice(["", *'",;.:#( \t\n\x0c-e09%٣'])
        path = save("".join(letters))
        for reader in (read_trace, read_sizes):
            with suppress(ModelError):
                reader(path)

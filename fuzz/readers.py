"""Fuzz slaq's readers. Anything but a ModelError is a finding: a warning, a hang or 2 GB too.

    pip install ".[fuzz]"
    python fuzz/readers.py --seconds 60 [READER ...]
    python fuzz/readers.py scenario --replay build/fuzz/scenario/crash-...

Each reader's corpus and findings are kept in build/fuzz.
"""

from __future__ import annotations

import argparse
import gzip
import random
import re
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from struct import pack

import atheris

# Each by name, since what slaq imports later, on first use, would guide no search.
with atheris.instrument_imports(include=["slaq"], enable_loader_override=False):
    import slaq
    import slaq.io.scenario
    import slaq.io.sizes
    import slaq.io.trace_file
    from slaq.model import units

ROOT = Path(__file__).resolve().parent.parent

# Bytes changed at random seldom leave valid syntax, so half of the mutations swap in one of these.
NUMBERS = [
    *("0", "-0.0", "-1", "1", "2", "0.5", "0.001", "170", "1024", "2000000", str(2**63), "inf"),
    *("1e-30", "1e30", "1e-9", "1e12", "1e-320", "1e308", "1e999", "nan", "0.9999999999999999"),
]
VALUES = [
    *NUMBERS,
    *("true", '""', '"a"', '"A"', '"b"', "[]", "{}", "[[]]", "[{}]", "[1, 2]", '["a", "a"]'),
    *('["b", "a"]', "{ a = 1 }", "{ a = {} }", "1979-05-27", "07:32:00", '"\\u0000"', '"imix"'),
    *('"1e30 B"', '"1e-30 s"', '"1e30 bps"', '"1e-30 pps"', '"0 packets"', "0x" + "f" * 4000),
]
CELLS = [*NUMBERS, "", '"', "1,5", "1.234,5", "٣", "²", "50%", "24:00:60", "0001-01-01 00:00+23:59"]
CELLS += ["ms", "(B)", "'", "0xff", "9999-12-31", "02/01/2024", "Feb 30, 2024 0:00:00 -0330"]
VALUE = re.compile(rb'"[^"\n]*"|\[[^\[\]\n]*\]|\{[^{}\n]*\}|\d[\d.e-]*')
CELL = re.compile(rb"[^\s,;]+|\d+")

KEYWORDS = [
    *[{}] * 6,
    {"direction": "in", "marking": "vlan"},
    {"interface": 0, "marking": "mpls"},
    {"source": ["0.0.0.0/0", "::/0"]},
    {"columns": {"time": 1, "size": 2}, "time_unit": "ms"},
    {"columns": {"size": "len"}},
]

ARRIVALS = (
    '{ process = "on-off", rate = 0.1, peak = 1, burst = 20 }',
    '{ process = "mmpp", rates = [0.1, 0.9], generator = [[-10, 10], [30, -30]] }',
    '{ process = "renewal", gap = { dist = "gamma", mean = 8, shape = 4 } }',
    '{ process = "periodic", period = 20 }',
)
SIZES = (
    '{ dist = "hyperexponential", means = [1, 10], weights = [9, 1] }',
    '{ dist = "hyperexponential", mean = 1, std = 3 }',
    '{ dist = "discrete", values = [1, 3], weights = [3, 1] }',
    '{ dist = "uniform", low = 1, high = 3, cap = 2 }',
    '{ dist = "lognormal", mean = 1, sigma = 2, cap = 9 }',
    '{ dist = "lognormal", mean = 1, std = 2 }',
    '{ dist = "weibull", scale = 1, shape = 0.7, cap = 9 }',
    '{ dist = "pareto", mean = 1, shape = 2.5, cap = 9 }',
)
NETWORK = """\
[network]
redraw_sizes = true
[[node]]
name = "a"
scheduler = "drr"
quantum = 2
overdraw = true
delay = 3
overhead = 0.5
shaper = { rate = 0.9, burst = 4 }
[node.queue.x]
weight = "30%"
shaper = { rate = 0.5, burst = 2 }
[[node]]
name = "b"
servers = 2
buffer = 10
overflow = "push-out"
queue.q = { alpha = 0.5, buffer = 8 }
[[class]]
name = "x"
arrivals = 0.1
size = 1
route = ["a", "b"]
at.b = { weight = 8, priority = 1, queue = "q", buffer = 5, policer = { rate = 1, burst = 2 } }
red = { min = 2, max = 4, probability = 0.5, averaging = 0.25 }
sla = { delay = 50, p = 0.999, loss = 1e-7 }
"""


def scenario_seeds() -> list[bytes]:
    shipped = sorted(Path(slaq.__file__).with_name("scenarios").glob("*.toml"))
    texts = [
        f'[[class]]\nname = "a"\narrivals = {ARRIVALS[n % len(ARRIVALS)]}\nsize = {size}\n'
        for n, size in enumerate(SIZES)
    ]
    made = [text.encode() for text in (*texts, NETWORK)]
    return [*map(Path.read_bytes, shipped), *made, NETWORK.encode("utf-16")]


def unit_seeds() -> list[bytes]:
    texts = "400 Mbps|1.5e3 KiB|12_500 pps|50 µs|100 packets|10 /ms|.5 min|64 KB|1,500 B|2 mb"
    return [text.encode() for text in texts.split("|")]


def capture_seeds() -> list[bytes]:
    def block(order: str, kind: int, body: bytes) -> bytes:
        body += bytes(-len(body) % 4)
        length = pack(f"{order}I", len(body) + 12)
        return pack(f"{order}I", kind) + length + body + length

    ip4, ip6 = b"\x45\xb8" + bytes(18), b"\x6b\x80" + bytes(6) + bytes(range(32))
    frames = {
        0: pack("<I", 2) + ip4,
        1: bytes(12) + b"\x81\x00\x00\x07\x08\x00" + ip4,
        101: ip6,
        113: bytes(14) + b"\x08\x00" + ip4,
        276: b"\x86\xdd" + bytes(18) + ip6,
    }
    inner = (
        b"\x88\x47\0\1\x0a\x40\0\1\x0b\x40" + ip4,  # MPLS.
        b"\x88\x64\x11\0\0\1\0\x2a\0\x57" + ip6,  # PPPoE.
        b"\x81\0\xe0\7\xae\xfe" + bytes(8),  # eCPRI.
    )
    seeds = []
    links = [*frames.items(), *((1, bytes(range(12)) + item) for item in inner)]
    for order, (link, frame) in zip("<>" * 4, links, strict=True):
        pcap = pack(f"{order}IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, 96, link)
        options = pack(f"{order}HHB3xHHqHHB3x", 9, 1, 9, 14, 8, 100, 13, 1, 4)
        pcapng = block(order, 0x0A0D0D0A, pack(f"{order}IHHq", 0x1A2B3C4D, 1, 0, -1))
        pcapng += block(order, 1, pack(f"{order}HHI", link, 0, 0) + options)
        modified = pack(f"{order}I", 0xA1B2CD34) + pcap[4:]
        for n in range(3):
            record = pack(f"{order}4I", 1_700_000_000, n, len(frame), 200)
            pcap += record + frame
            modified += record + pack(f"{order}IHBx", n, 8, 2 * n) + frame
            body = pack(f"{order}5I", 0, 7, n, len(frame), 200) + frame + bytes(-len(frame) % 4)
            pcapng += block(order, 6, body + pack(f"{order}HHIHHQ", 2, 4, 128 + n, 4, 8, n))
        pcapng += block(order, 5, pack(f"{order}I8xHHQ", 0, 5, 8, 3))
        pcapng += block(order, 0x0A0D0D0A, pack(f"{order}IHHq", 0x1A2B3C4D, 2, 0, -1))
        seeds += [pcap, modified, pcapng]
    return [*seeds, *(gzip.compress(seed, 0, mtime=0) for seed in seeds[:3])]


def packet_seeds() -> list[bytes]:
    texts = (
        "time (ms),size,dscp\n0,54,0\n1.5,200,EF\n",
        "Trace\ntime;size [bit];class\n0,5;1000;a\n1,5;200;b\n",
        "0.1 100\n0.2 64\n0.3 1500\n",
        '"No.","Time","Length","Info"\n"1","2024-01-02 03:04:05.678","60","a, b"\n',
        "time\tlen\n23:59:58.5\t60\n23:59:59\t70\n",
        "timestamp|bytes\n2024-01-02T03:04:05+01:00|60\n2024-01-02T03:04:06Z|70\n",
        "frame.time,frame.len,ip.dsfield,ipv6.tclass.dscp,vlan.priority,mpls.exp\n"
        "Oct 29, 2023 02:59:59.5 CEST,60,0xb8,,5,\nOct 29, 2023 02:00:00.5 CET,70,,46,,3\n",
        "date;time;size\n-;hh:mm:ss;B\n31/01/2024;11:59:59 PM;60\n01/02/2024;1:00:00 AM;70\n",
        "date time len\n2024/031 0.5 60\n2024/032 0.25 70\n",
        "time\tlen\tip.src\tip.dst\tsll.pkttype\tsll.ifindex\n"
        "0.1\t60\t192.0.2.0\t::1\t0\t0\n0.2\t70\t::1\t192.0.2.0\t4\t3\n",
    )
    legacy = "time,size,class\nµs,B,\n1,60,données\n".encode("cp1252")
    return [*map(str.encode, texts), texts[0].encode("utf-16"), legacy, gzip.compress(legacy, 0)]


def size_seeds() -> list[bytes]:
    texts = ("100 50\n1500 100\n", "mean 800\n800 1\n", "size (kB);cdf\n0;0%\n1,5;100%\n")
    return [text.encode() for text in texts]


def read_scenario(path: Path) -> None:
    repr(slaq.load(path))


def read_units(path: Path) -> None:
    text = path.read_bytes().decode(errors="replace")
    for parse in units.parse, units.parse_packets:
        with suppress(slaq.ModelError):
            value = parse(text, "x", "time", "data", "bitrate", "frequency", zero=True)
            try:
                again = units.parse(str(value), "x", units.dimension_of(value) or "time", zero=True)
            except slaq.ModelError as error:
                raise AssertionError(f"{text!r} does not read back") from error
            assert again == value


def read_trace(path: Path) -> None:
    size = path.stat().st_size
    keywords = KEYWORDS[size // 4 % len(KEYWORDS)]  # The blocks of pcapng are whole words.
    trace = slaq.read_trace(path, overhead="ethernet" if size % 2 else 0, **keywords)
    assert (trace.times[:-1] <= trace.times[1:]).all() and (trace.sizes > 0).all()
    repr(trace)


def read_sizes(path: Path) -> None:
    assert slaq.read_sizes(path, interpolate=bool(path.stat().st_size % 2)).mean > 0


READERS: dict[str, tuple[Callable[[Path], None], Callable[[], list[bytes]]]] = {
    "scenario": (read_scenario, scenario_seeds),
    "units": (read_units, unit_seeds),
    "capture": (read_trace, capture_seeds),
    "packets": (read_trace, packet_seeds),
    "sizes": (read_sizes, size_seeds),
}


def fuzz(name: str, arguments: list[str]) -> None:
    """Hand the process over to libFuzzer, which ends it."""
    pattern, words = (VALUE, VALUES) if name == "scenario" else (CELL, CELLS)

    def mutate(data: bytes, most: int, seed: int) -> bytes:
        rng, places = random.Random(seed), list(pattern.finditer(data))
        if name == "capture" or not places or rng.random() < 0.5:
            return bytes(atheris.Mutate(data, most))
        place = rng.choice(places)
        word = rng.choice(rng.choice([words, NUMBERS])).encode()
        return (data[: place.start()] + word + data[place.end() :])[:most]

    with tempfile.NamedTemporaryFile(dir=ROOT / "build/fuzz" / name) as file:

        def test(data: bytes) -> None:
            file.seek(0)
            file.write(data)
            file.truncate()
            with suppress(slaq.ModelError):
                READERS[name][0](Path(file.name))

        warnings.simplefilter("error")
        limits = ["-timeout=10", "-rss_limit_mb=2048", "-max_len=8192", "-print_final_stats=1"]
        atheris.Setup([sys.argv[0], *limits, *arguments], test, custom_mutator=mutate)
        atheris.Fuzz()


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("readers", nargs="*", metavar="READER", help=", ".join(READERS))
    parser.add_argument("--seconds", type=int, default=60, help="for each reader (default: 60)")
    parser.add_argument("--replay", type=Path, metavar="FILE", help="read one saved input")
    args = parser.parse_args()
    names = args.readers or list(READERS)
    if args.seconds < 1 or not set(names) <= set(READERS):
        parser.error(f"give at least 1 second, and readers from {', '.join(READERS)}")
    if args.replay:
        if len(names) > 1:
            parser.error("--replay needs one reader")
        warnings.simplefilter("error")
        READERS[names[0]][0](args.replay)
        return 0
    if len(names) > 1:
        command = [sys.executable, __file__, f"--seconds={args.seconds}"]
        failed = [name for name in names if subprocess.run([*command, name]).returncode]
        print(f"findings in: {', '.join(failed)}" if failed else "no findings")
        return int(bool(failed))
    folder = ROOT / "build/fuzz" / names[0]
    (folder / "corpus").mkdir(parents=True, exist_ok=True)
    for number, seed in enumerate(READERS[names[0]][1]()):
        (folder / f"corpus/seed-{number}").write_bytes(seed)
    options = [f"-max_total_time={args.seconds}", f"-artifact_prefix={folder}/"]
    fuzz(names[0], [*options, str(folder / "corpus")])
    return 0


if __name__ == "__main__":
    sys.exit(main())

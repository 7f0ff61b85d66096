"""`slaq fit` and `slaq replay`."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest

import slaq
from slaq.cli import main
from support.captures import ethernet, pcap

PORT = """
[node]
rate = "8 kbps"
scheduler = "priority"
buffer = 2
[[class]]
name = "=high"
arrivals = "1 pps"
size = "1 B"
[[class]]
name = "low"
arrivals = "1 pps"
size = "1 B"
"""
PACKETS = "time,size,class\n0,1000,low\n0.25,1000,low\n0.5,500,=high\n0.75,1000,low\n9,500,low\n"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("port.toml").write_text(PORT)
    Path("trace.csv").write_text(PACKETS)

    def run(command, status=0):
        assert main(command.split()) == status
        out, err = capsys.readouterr()
        return err if status else out

    return run


def test_replay_counts_and_writes_each_packet(run):
    high, low = json.loads(run("replay port.toml trace.csv --json -o out.csv"))["results"]
    assert (high["class"], high["packets"], high["max"]) == ("=high", 1, 1)
    assert (low["dropped"], low["loss"], low["mean"], low["max"]) == (1, 0.25, 1.25, 2.25)
    assert low["quantiles"][0] == {"p": 0.99, "eps": 0.01, "value": None}
    rows = list(csv.reader(Path("out.csv").read_text().splitlines()))
    assert rows[3:5] == [["0.5", "500", "'=high", "1.0", "0"], ["0.75", "1000", "low", "", "1"]]
    assert "2.25 s" in run("replay port.toml trace.csv")


def test_replay_needs_every_class_named_or_mapped(run):
    Path("trace.csv").write_text(PACKETS.replace("low", "bulk\x1b"))
    assert r"no class 'bulk\x1b'" in run("replay port.toml trace.csv", 2)
    assert "2.25 s" in run("replay port.toml trace.csv --map =high==high *=low")
    assert "no packets of '=high'" in run("replay port.toml trace.csv --one-class low")


def test_fit_writes_a_scenario_that_replays_alike(run):
    times = np.random.default_rng(1).exponential(1e-3, 20_000).cumsum()
    Path("trace.csv").write_text("".join(f"{time:.9f} 476\n" for time in times))
    options = "--overhead ethernet --p 0.9 --json"
    fitted = json.loads(run(f"fit trace.csv -o fit.toml --rate 10Mbps --workers 1 {options}"))
    replayed = json.loads(run(f"replay fit.toml trace.csv {options}"))
    assert fitted["results"][0]["replay"] == replayed["results"][0]["quantiles"][0]["value"]
    assert fitted["results"][0]["ratio"] == pytest.approx(1, abs=0.05)
    assert slaq.load("fit.toml").classes[0].size.mean == 500


def test_fit_shows_its_doubts(run):
    Path("trace.csv").write_text(PACKETS.replace("low", "bulk\x1b"))
    out = run("fit trace.csv -o fit.toml --rate 1kbps --workers 1")
    for text in (out, Path("fit.toml").read_text()):
        assert "too short" in text
        assert "unstable" in text
        assert "\x1b" not in text
    assert json.loads(run("fit trace.csv -o fit.toml --rate 1kbps --json"))["warnings"]


def test_fit_takes_a_size_table(run):
    Path("cdf").write_text("0 0\n100 50\n300 100\n")
    assert "--arrivals" in run("fit cdf -o fit.toml --rate 1Mbps", 2)
    run("fit cdf -o fit.toml --rate 1Mbps --arrivals 500pps --interpolate --overhead 25")
    assert slaq.load("fit.toml").loads[0] == pytest.approx(0.6)


def test_a_size_table_names_the_options_that_it_ignores(run, capsys):
    Path("cdf").write_text("100 50\n300 100\n")
    command = "fit cdf -o fit.toml --rate 1Mbps --arrivals 500pps --json"
    assert main(command.split()) == 0
    plain = capsys.readouterr()
    assert main(f"{command} --rtol 0.1 --max-time 1 --workers 1 --seed 0".split()) == 0
    out, err = capsys.readouterr()
    assert (out, plain.err) == (plain.out, "")
    assert "ignoring --rtol, --max-time, --workers, --seed" in err


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("fit trace.csv -o trace.csv --rate 1Gbps", "is the input"),
        ("replay port.toml trace.csv -o ./port.toml", "is the input"),
        ("fit trace.csv -o out --rate 1000", "needs a unit"),
        ("fit missing -o out --rate 1Gbps", "cannot read"),
        ("fit trace.csv -o out --rate 1Gbps --map low", "EF=voice"),
        ("replay example:two-class trace.csv", "rate with a unit"),
    ],
)
def test_bad_input_writes_nothing(run, command, cause):
    assert cause in run(command, 2)
    assert not Path("out").exists()
    assert (Path("port.toml").read_text(), Path("trace.csv").read_text()) == (PORT, PACKETS)


def test_replay_gives_the_causes_of_drops_and_repeats_red(run):
    policer = 'policer = { rate = "1 bps", burst = "90 B" }\n'
    red = "red = { min = 0, max = 200, probability = 1 }\n"
    Path("port.toml").write_text(PORT.replace("buffer = 2\n", "") + policer + red)
    Path("trace.csv").write_text("time,size,class\n" + "0,1,low\n" * 100)
    first = json.loads(run("replay port.toml trace.csv --json"))
    (low,) = first["results"]
    assert low["drops_by_cause"] == {"policer": 10, "red": low["dropped"] - 10}
    assert json.loads(run(f"replay port.toml trace.csv --json --seed {first['seed']}")) == first
    assert "policer" in run("replay port.toml trace.csv --seed 1").split("cause")[1]


def test_replay_reads_a_capture_as_fit_did_unless_told_otherwise(run):
    frames = [(476, ethernet(dscp=46)), (976, ethernet())]
    Path("a.pcap").write_bytes(pcap((10_000 * n, *frames[n % 2]) for n in range(40)))
    flags = "--map EF=Voice *=data --overhead ethernet"
    run(f"fit a.pcap -o fit.toml --rate 8Mbps --p 0.9 --rtol 0.2 {flags}")

    def means(flags=""):
        results = json.loads(run(f"replay fit.toml a.pcap --json {flags}"))["results"]
        return {item["class"]: round(item["mean"] * 1e6) for item in results}

    assert means() == {"Voice": 500, "data": 1000}
    assert means("--overhead 0") == {"Voice": 476, "data": 976}
    assert means("--one-class data") == {"data": 750}
    assert means("--map 0=Voice 46=data") == {"Voice": 1000, "data": 500}
    assert "--map EF=Voice '*=data' --overhead ethernet" in run("replay fit.toml a.pcap")
    trace = slaq.read_trace("a.pcap", **slaq.load_trace_options("fit.toml"))
    departures = slaq.replay(slaq.load("fit.toml"), trace.times, trace.sizes, trace.classes)
    assert departures[:2] == pytest.approx([0.0005, 0.011])
    assert "Voice" in run("run fit.toml --p 0.9 --rtol 0.2")


@pytest.mark.parametrize("flags", ["--one-class all", "--map LOW=a =high=b", ""])
def test_a_scenario_remembers_names_as_they_are_spelt(run, flags):
    Path("trace.csv").write_text(PACKETS.replace("low", "LOW"))
    run(f"fit trace.csv -o fit.toml --rate 1kbps {flags}")
    results = json.loads(run("replay fit.toml trace.csv --json"))["results"]
    assert sum(item["packets"] for item in results) == 5
    assert ("[trace]" in Path("fit.toml").read_text()) == bool(flags)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("clases = 'a'", "did you mean 'classes'"),
        ("classes = ['EF=voice']", "write pairs"),
        ("classes = [['EF', 'a'], ['EF', 'b']]", "two classes"),
        ("classes = [['EF', 1]]", "name"),
        ("classes = 3", "must be a name"),
        ("overhead = 'much'", "ethernet"),
    ],
)
def test_a_wrong_trace_table_is_refused(run, line, cause):
    Path("port.toml").write_text(f"{PORT}[trace]\n{line}\n")
    for command in ("replay port.toml trace.csv", "run port.toml"):
        message = run(command, 2)
        assert "port.toml: [trace]" in message and cause in message


def test_a_remembered_class_that_was_renamed_is_traced_to_its_table(run):
    Path("port.toml").write_text(f"{PORT}[trace]\nclasses = 'old'\n")
    assert "classes under [trace]" in run("replay port.toml trace.csv", 2)


def test_a_scenario_that_knows_only_rfc_4594_takes_later_code_points_as_standard(run):
    Path("port.toml").write_text(PORT.replace('"low"', '"standard"'))
    Path("trace.csv").write_text("time,size,dscp\n0,100,0\n1,100,44\n2,100,1\n")
    document = json.loads(run("replay port.toml trace.csv --json"))
    assert [(x["class"], x["packets"]) for x in document["results"]] == [("standard", 3)]
    assert any("no class 'voice-admit', 'lower-effort'" in x for x in document["warnings"])


def test_a_table_of_sizes_takes_no_flag_that_chooses_packets(run):
    command = "fit sizes.txt -o out.toml --rate 1G --arrivals 1Mbps --direction in"
    assert "--direction: for a trace" in run(command, status=2)

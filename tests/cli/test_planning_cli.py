"""The commands check, size and sweep."""

import json
import math

import pytest

from slaq.cli import main

LINK = """
[node]
rate = "{rate}"
[[class]]
name = "data"
arrivals = "400 Mbps"
size = {{ dist = "exponential", mean = "1000 B" }}
{sla}
"""
LEAST_RATE = 400e6 + 8000 * math.log(1e5) / 100e-6
SWEEP = ("--vary", "rate", "--values", "300Mbps", "2 Gbps")


@pytest.fixture
def slaq(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def call(command, *more, rate="1 Gbps", sla='sla = { delay = "100 us", p = 0.99999 }'):
        (tmp_path / "link.toml").write_text(LINK.format(rate=rate, sla=sla))
        return main([command, "link.toml", "--workers", "1", *more]), *capsys.readouterr()

    return call


@pytest.mark.parametrize(
    ("rate", "status", "verdict"),
    [
        ("2 Gbps", 0, "met"),
        ("1 Gbps", 1, "violated"),
        ("300 Mbps", 1, "violated"),
        (f"{LEAST_RATE!r} bps", 3, "undecided"),
    ],
)
def test_check(slaq, rate, status, verdict):
    code, out, err = slaq("check", rate=rate)
    assert (code, err) == (status, "") and out.startswith(f"SLAs {verdict}")
    code, out, _ = slaq("check", "--json", rate=rate)
    assert (code, json.loads(out)["results"][0]["verdict"]) == (status, verdict)


@pytest.mark.parametrize("command", ["check", "size"])
def test_no_sla_is_bad_input(slaq, command):
    code, out, err = slaq(command, sla="")
    assert (code, out) == (2, "") and "no class has an SLA" in err


def test_size(slaq):
    code, out, _ = slaq("size", "--json")
    assert code == 0 and 1 <= json.loads(out)["rate"] / LEAST_RATE <= 1.01
    assert slaq("size")[1].startswith("least rate: 1.32")


def test_size_without_a_value(slaq, tmp_path):
    code, out, err = slaq("size", "--vary", "traffic", "--json", "--plot", "a.svg", rate="500 Mbps")
    assert (code, json.loads(out)["value"]) == (1, None)
    assert "no picture" in err and not (tmp_path / "a.svg").exists()


def test_sweep(slaq, tmp_path):
    code, out, _ = slaq("sweep", *SWEEP, "--csv", "out.csv")
    assert code == 0 and "unstable" in out and "57.565 us" in out
    assert (tmp_path / "out.csv").read_text().startswith("parameter,setting,class,")
    records = json.loads(slaq("sweep", *SWEEP, "--json", "--eps", "1e-9")[1])["records"]
    assert [(x["setting"], x["eps"]) for x in records] == [(3e8, 1e-9), (2e9, 1e-9)]


@pytest.mark.parametrize("outputs", [("--csv", "link.toml"), ("--csv", "a.svg", "--plot", "a.svg")])
def test_no_output_replaces_another_file_in_use(slaq, tmp_path, outputs):
    assert slaq("sweep", *SWEEP, *outputs)[:2] == (2, "")
    assert "[node]" in (tmp_path / "link.toml").read_text()


@pytest.mark.parametrize("arguments", [("check",), ("size",), ("sweep", *SWEEP)])
def test_plot(slaq, tmp_path, arguments):
    assert slaq(*arguments, "--plot", "a.svg", rate="2 Gbps")[0] == 0
    assert "<svg" in (tmp_path / "a.svg").read_text()

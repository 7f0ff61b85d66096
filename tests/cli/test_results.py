"""SLAs in the table of `run`, pictures from the same runs, and the wording of warnings."""

import argparse
import json
import math

import numpy as np
import pytest

from slaq.cli import main, plotting
from slaq.cli.flags import in_flags
from slaq.estimation import dispatch

MM1 = '[[class]]\nname = "a"\narrivals = 0.5\nsize = { dist = "exponential", mean = 1 }\n'
CONTRACT = 'sla = [{ delay = 9, jitter = 10, p = "99%" }, { delay = 200, eps = 1e-30, mean = 1.9 }]'


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def call(command, options="", sla=CONTRACT):
        (tmp_path / "port.toml").write_text(MM1 + sla)
        main([command, "port.toml", "--seed", "1", *options.split()])
        return "".join(capsys.readouterr())

    return call


@pytest.fixture
def pictures(monkeypatch):
    drawn = []
    monkeypatch.setattr(plotting, "render", lambda ax, *_, **__: drawn.append(ax) or b"")
    return drawn


def test_run_shows_what_the_slas_limit(cli):
    rows = [" ".join(line.split()) for line in cli("run").splitlines()[5:]]
    assert [row.split()[2] for row in rows] == [
        "0.99",
        "0.999",
        "0.99999",
        "1-1e-30",
        "0.99",
        "mean",
    ]
    ends = [row.rpartition("exact")[2].strip() for row in rows]
    assert ends == ["9 OVER", "", "", "200 within", "10 within", "1.9 OVER"]
    document = json.loads(cli("run", "--json"))
    levels = [(1e-3, None), (1e-5, None), (1e-2, 9), (1e-30, 200)]
    assert [(x["eps"], x["sla"]) for x in document["results"]] == levels
    for record in (*document["results"], *document["jitters"]):
        assert record["value"] == pytest.approx(-2 * math.log(record["eps"]), rel=1e-4)
    assert [(x["value"], x["sla"]) for x in document["means"]] == [(2, 1.9)]


@pytest.mark.parametrize("options", ["", "--plot a.svg"])
def test_levels_that_are_asked_for_are_the_only_ones(cli, options):
    document = json.loads(cli("run", f"--p 0.9 --json {options}"))
    assert [x["eps"] for x in (*document["results"], *document["jitters"])] == [0.1, 0.1]


def test_a_wait_is_held_against_no_limit(cli):
    assert "SLA" not in cli("run", "--metric wait")


@pytest.mark.parametrize("command", ["run", "check", "sweep --vary load --values 0.5"])
def test_pictures_name_the_port_and_mark_violations(cli, pictures, command):
    name, _, options = command.partition(" ")
    cli(name, f"{options} --plot a.svg")
    (ax,) = pictures
    assert "port.toml" in ax.get_title() and "total load 0.5" in ax.get_title()
    legend = [text.get_text() for text in ax.get_legend().get_texts()]
    assert "SLA violated" in legend and (name == "sweep" or "a\nviolated: delay, mean" in legend)


@pytest.mark.parametrize("command", ["run", "check"])
def test_one_run_serves_the_table_and_the_picture(cli, pictures, monkeypatch, command):
    runs, real = [], dispatch.sample
    monkeypatch.setattr(dispatch, "sample", lambda *args: runs.append(args) or real(*args))
    cli(command, "--method tilted --plot a.svg", sla="sla = { delay = 60, eps = 1e-9 }")
    delay, tail = pictures[0].lines[0].get_data()
    assert len(runs) == 1 and tail[-1] < 2e-9
    assert np.log(tail) == pytest.approx(-delay / 2, rel=0.05, abs=0.05)


def test_the_runs_that_check_a_size_serve_its_picture(cli, pictures, monkeypatch):
    runs, real = [], dispatch.sample
    monkeypatch.setattr(dispatch, "sample", lambda *args: runs.append(args) or real(*args))
    options, sla = "--method tilted --json --plot a.svg", "sla = { delay = 30, eps = 1e-9 }"
    sizing = json.loads(cli("size", options, sla=sla))
    delay, tail = pictures[0].lines[0].get_data()
    assert len(runs) == sizing["runs"] and tail[-1] < 2e-9
    assert np.log(tail) == pytest.approx(-delay * (sizing["rate"] - 0.5), rel=0.05, abs=0.05)


def test_warnings_name_flags_and_json_keeps_the_keywords(cli):
    options = "--method naive --cycles 100 --eps 1e-9"
    assert "raise --cycles, or give --rtol in its place, or use --method tilted" in cli(
        "run", options
    )
    assert (
        'method="tilted"'
        in json.loads(cli("run", f"{options} --json"))["results"][0]["warnings"][0]
    )
    assert "--unit 'bytes' is for --vary buffer" in cli("size", "--unit bytes")


@pytest.mark.parametrize(
    ("message", "expected"),
    [
        (
            "a pilot's result; raise max_time or rtol",
            "a pilot's result; raise --max-time or --rtol",
        ),
        ("after 100 cycles; raise cycles", "after 100 cycles; raise --cycles"),
        ("wider than rtol = 0.01", "wider than --rtol 0.01"),
        ("name it with target=NAME, or --of NAME", "name it with --of NAME"),
        ("class 'max_time' in rtol.toml or a/rtol", None),
        ("a.toml: queue = 'x' is wrong", None),
    ],
)
def test_rewording(message, expected):
    args = argparse.Namespace(max_time=None, rtol=None, cycles=None, queue=None)
    assert in_flags(message, args) == (expected or message)


def test_loads_that_look_like_percentages(cli):
    out = cli("sweep", "--vary load --values 50 70 90", sla="")
    assert "for 90%, give 0.9 or 90%" in out and out.count("is unstable") == 1
    document = json.loads(cli("sweep", "--vary load --values 70% 0.9 1.2 --json", sla=""))
    assert [x["setting"] for x in document["records"]] == [0.7, 0.9, 1.2]
    assert not document["warnings"]

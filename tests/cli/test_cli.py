import dataclasses
import json
import math
import os
import subprocess
import sys

import pytest

import slaq
from slaq.cli import main

MM1 = '[[class]]\nname = "{}"\narrivals = {}\nsize = {{ dist = "exponential", mean = 1 }}\n'


@pytest.fixture
def cli(capsys):
    def call(*args):
        return main([str(arg) for arg in args]), *capsys.readouterr()

    return call


@pytest.fixture
def scenario(tmp_path):
    def write(*classes, node="", last=""):
        path = tmp_path / "port.toml"
        text = "".join(MM1.format(*item) for item in classes)
        path.write_text(f'[node]\nscheduler = "priority"\n{node}\n{text}{last}', encoding="utf-8")
        return path

    return write


def results(outcome):
    status, out, err = outcome
    assert (status, err) == (0, "")
    return json.loads(out, parse_constant=pytest.fail)["results"]


def spawn(*args, env=(), **streams):
    command = [sys.executable, "-m", "slaq", *map(str, args)]
    return subprocess.run(command, env={**os.environ, **dict(env)}, timeout=60, **streams)


def test_json_matches_the_closed_form(cli, scenario):
    path = scenario(("a", 0.5))
    rows = results(cli("run", path, "--p", "0.1", "0.999999999", "--eps", "1e-12", "--json"))
    assert [row["p"] for row in rows] == [0.1, 0.999999999, 0.999999999999]
    assert [row["eps"] for row in rows] == [0.9, 1e-9, 1e-12]
    for row in rows:
        assert list(row)[:7] == ["class", "p", "value", "ci", "method", "converged", "warnings"]
        assert row["value"] == pytest.approx(-2 * math.log(row["eps"]), rel=1e-5)
        assert row["ci"][0] <= row["value"] <= row["ci"][1]
        assert (row["method"], row["converged"], row["warnings"]) == ("exact", True, [])


def test_table_has_loads_and_readable_units(cli):
    status, out, err = cli("run", "example:switch-port", "--class", "BE", "EF")
    rows = [line.split() for line in out.splitlines()[5:]]
    assert (status, err) == (0, "")
    assert "rate 3 Gbps" in out
    assert [row[:3] for row in rows[:2]] == [["BE", "0.150", "0.999"], ["BE", "0.150", "0.99999"]]
    assert [row[4] for row in rows] == ["us"] * 4


def test_the_printed_seed_repeats_a_run_on_any_workers(cli):
    command = ("run", "example:two-class", "--p", 0.9, "--method", "naive", "--cycles", "2e4")
    first = cli(*command, "--workers", 1)
    seed = first[1].splitlines()[0].rpartition("seed ")[2]
    assert first[0] == 0
    assert cli(*command, "--workers", 2, "--seed", seed) == first


def test_an_unstable_class_is_marked_while_the_others_are_answered(cli, scenario):
    path = scenario(("a", 0.5), ("b", 0.7))
    good, bad = results(cli("run", path, "--p", 0.99, "--json"))
    assert good["value"] > 0
    assert (bad["value"], bad["ci"], bad["converged"]) == (None, [None, None], False)
    assert "unstable" in bad["warnings"][0]
    status, out, _ = cli("run", path)
    assert (status, out.count("warning: b")) == (0, 1)
    assert out.splitlines()[7].split() == ["b", "0.700", "0.999", "unstable"]
    status, out, err = cli("run", path, "--class", "b")
    assert (status, out) == (2, "")
    assert "class 'b' is unstable" in err


def test_starved_is_told_from_unstable_whatever_the_names(cli, scenario):
    out = cli("run", scenario(("a", 0.5), ("starved", 0.7), ("c", 0.1)), "--p", 0.9)[1]
    assert [line.split()[3] for line in out.splitlines()[6:8]] == ["unstable", "starved"]


def test_no_buffer_no_loss(cli):
    assert "losses" not in json.loads(cli("run", "example:two-class", "--json")[1])
    assert "loss" not in cli("run", "example:two-class")[1]


def test_loss_matches_the_closed_form(cli, scenario):
    command = ("run", scenario(("a", 0.5), node="buffer = 3"), "--p", 0.9, "--seed", 1)
    (loss,) = json.loads(cli(*command, "--json")[1])["losses"]
    assert list(loss) == ["class", "value", "ci", "method", "converged", "warnings", "loss_causes"]
    assert loss["value"] == pytest.approx(1 / 31, rel=0.1)  # M/M/1/4.
    assert loss["ci"][0] <= loss["value"] <= loss["ci"][1]
    out = cli(*command)[1]
    assert "buffer 3 packets (drop)" in out
    assert f"{loss['value']:.4g}  [" in out


def test_a_starved_class_still_shows_its_loss(cli, scenario):
    path = scenario(("a", 1.5), ("b", 0.1), last="buffer = 5")
    status, out, err = cli("run", path, "--p", 0.9, "--seed", 1)
    assert (status, err) == (0, "")
    unlimited, starved = (line.split() for line in out.splitlines()[5:7])
    assert unlimited[3:] == ["unstable"]
    assert (starved[3], float(starved[4])) == ("starved", pytest.approx(1, abs=0.01))


def test_the_options_and_notes_of_a_loss(cli, scenario, monkeypatch):
    answer = slaq.quantile(slaq.load(scenario(("a", 0.5))), "a", 0.9)
    calls = []

    def loss(model, target, **keywords):
        calls.append((target, keywords["method"], "rtol" in keywords, keywords["rng"]))
        changes = {"converged": False, "warnings": ("run longer",), "warmup": 4096}
        return dataclasses.replace(answer, value=1e-7, ci=slaq.Interval(0, math.inf), **changes)

    monkeypatch.setattr(slaq, "quantile", lambda *args, **keywords: [answer, answer])
    monkeypatch.setattr(slaq, "loss", loss, raising=False)
    path = scenario(("a", 0.5), ("b", 0.1), node="servers = 2", last="buffer = 5")
    command = ("run", path, "--method", "switching", "--rtol", 0.001, "--seed", 7)
    out = cli(*command)[1]
    assert calls == [("b", "auto", False, 7)]
    assert out.startswith("2 servers, ")
    assert out.count("1e-07  [0, inf] (not converged)") == 1
    assert out.endswith("warm-up: b: 4,096 arrivals\nwarning: loss of b: run longer\n")
    assert json.loads(cli(*command, "--json")[1])["losses"][0]["ci"] == [0, None]
    assert json.loads(cli(*command, "--json", "--class", "a")[1])["losses"] == []


def test_an_unbounded_interval(cli, monkeypatch):
    def doubtful(*args, real=slaq.quantile, **keywords):
        changes = {"converged": False, "warnings": ("run longer",)}
        return [
            dataclasses.replace(item, ci=item.ci._replace(high=math.inf), **changes)
            for item in real(*args, **keywords)
        ]

    monkeypatch.setattr(slaq, "quantile", doubtful)
    assert results(cli("run", "example:two-class", "--json"))[0]["ci"][1] is None
    out = cli("run", "example:two-class")[1]
    assert "(not converged)" in out
    assert out.endswith("high at p = 0.999, 0.99999; low at p = 0.999, 0.99999: run longer\n")
    assert out.count("run longer") == 1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("", "COMMAND"),
        ("run missing.toml", "missing.toml: cannot read"),
        ("run example:two-clas", "did you mean 'two-class'"),
        ("example ../cli", "choose from"),
        *[
            (f"run example:two-class {option}", message)
            for option, message in [
                ("--p 99.9", "between 0 and 1"),
                ("--p 1", "between 0 and 1"),
                ("--p nan", "between 0 and 1"),
                ("--eps 1e-999999999", "between 0 and 1"),
                ("--class hihg", "did you mean 'high'"),
                ("--method tilt", "tilted"),
                ("--metric delay", "sojourn"),
                ("--rtol nan", "rtol"),
                ("--confidence 95", "confidence"),
                ("--max-time -1", "--max-time -1.0 must"),
                ("--cycles inf", "whole number"),
                ("--workers 0", "whole number"),
                ("--seed -1", "whole number"),
                ("--\x1b[2J", "\\x1b[2J"),
            ]
        ],
    ],
)
def test_bad_input_gives_one_line_and_status_2(cli, arguments, message):
    status, out, err = cli(*arguments.split())
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert message in err


def test_a_printed_example_runs(cli, tmp_path):
    assert "switch-port  An eight-class" in cli("example")[1]
    path = tmp_path / "mine.toml"
    path.write_text(cli("example", "two-class")[1])
    mine, shipped = (results(cli("run", name, "--json")) for name in (path, "example:two-class"))
    assert [row["value"] for row in mine] == [row["value"] for row in shipped]


def test_version(cli):
    assert cli("--version") == (0, f"slaq {slaq.__version__}\n", "")


def test_ctrl_c_wipes_the_progress_bar(cli, monkeypatch):
    def interrupted(*args, **keywords):
        raise KeyboardInterrupt

    monkeypatch.setattr(slaq, "quantile", interrupted)
    assert cli("run", "example:two-class") == (130, "", "slaq: interrupted\n")
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    _, bar, wipe, message = cli("run", "example:two-class")[2].split("\r")
    assert bar.endswith("0% run")
    assert (wipe.strip(), message) == ("", "slaq: interrupted\n")


def test_odd_names_on_an_ascii_terminal(scenario):
    path = scenario(("é\\u001b[2J", 0.5))
    done = spawn("run", path, env={"PYTHONIOENCODING": "ascii"}, capture_output=True)
    assert (done.returncode, done.stderr) == (0, b"")
    assert b"\\xe9\\x1b[2J" in done.stdout


@pytest.mark.skipif(os.name != "posix", reason="Windows reports a closed pipe differently")
def test_a_closed_pipe_is_quiet():
    reader, writer = os.pipe()
    os.close(reader)
    with open(writer, "wb") as pipe:
        done = spawn("example", stdout=pipe, stderr=subprocess.PIPE)
    assert (done.returncode, done.stderr) == (141, b"")

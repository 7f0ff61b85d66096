import dataclasses
import math
import subprocess
import sys
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pytest
from matplotlib.figure import Figure

import slaq
from slaq import plot
from slaq.cli import main
from slaq.planning.results import Sweep
from slaq.plot.axes import render

pytestmark = pytest.mark.filterwarnings("error")

SIZE = slaq.Exponential(mean="1250 B")  # 10 us at 1 Gbps
SCENARIO = '[[class]]\nname = "{}"\narrivals = 0.5\nsize = {{ dist = "exponential", mean = 1 }}\n'


def link(*others, name="data", sla=None):
    data = slaq.TrafficClass(name, arrivals="500 Mbps", size=SIZE, sla=sla)
    return slaq.Node([data, *others], rate="1 Gbps", scheduler="preemptive")


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def marked(ax, marker):
    lines = (line for line in ax.lines if line.get_marker() == marker)
    return [tuple(point) for line in lines for point in line.get_xydata().tolist()]


def ticks(axis):
    axis.figure.draw_without_rendering()
    return [label.get_text() for label in axis.get_ticklabels()]


@pytest.fixture(scope="module")
def curve():
    return slaq.tail_curve(link(), "data", eps=1e-4)


def test_tails_draws_the_closed_form_and_the_sla():
    ax, done = Figure().add_subplot(), []
    flood = slaq.TrafficClass("flood", arrivals="900 Mbps", size=SIZE)
    model = link(flood, sla=slaq.SLA(delay="300 us", p=0.99999))
    assert plot.tails(model, ax, progress=done.append) is ax
    delay, tail = ax.lines[0].get_data()
    assert tail == pytest.approx(np.exp(-delay / 20e-6), rel=1e-4)
    assert (ax.get_yscale(), ax.get_ylim()[0]) == ("log", 1e-7)
    assert marked(ax, "D") == [(300e-6, 1e-5)]
    (margin,) = ax.collections[-1].get_segments()
    assert margin[:, 0] == pytest.approx([20e-6 * math.log(1e5), 300e-6], rel=1e-3)
    assert legend(ax) == ["data", "flood (no steady state)", "SLA"]
    assert "100 µs" in ticks(ax.xaxis)
    assert done == sorted(done) and all(0 <= fraction <= 0.5 for fraction in done)
    with pytest.raises(slaq.UnstableError, match="flood"):
        plot.tails(model, classes="flood")


def test_violations_are_marked_and_the_port_is_named():
    # The quantile at 1e-3 is 138 us.
    ax = plot.tails(link(sla=[{"delay": "130 us", "p": 0.999}, {"jitter": "150 us", "p": 0.999}]))
    assert (marked(ax, "X"), marked(ax, "D")) == ([(130e-6, 1e-3)], [(150e-6, 1e-3)])
    assert legend(ax) == ["data\nviolated: delay", "SLA", "SLA violated"]
    assert ax.get_title() == "rate 1 Gbps, scheduler preemptive, total load 0.5"
    ax = Figure().add_subplot(title="mine")
    assert plot.tails(link(), ax, eps=0.1).get_title() == "mine"


def test_a_jitter_is_marked_at_the_delay_that_it_allows():
    sla = {"jitter": "90 us", "p": 0.99}
    data = slaq.TrafficClass("data", arrivals="100 Mbps", size="1250 B", sla=sla)
    ax = plot.tails(slaq.Network([slaq.Hop("a", rate="1 Gbps", delay="1 ms")], [data]))
    assert marked(ax, "D") == [pytest.approx((1.1e-3, 0.01))]


def test_the_deepest_sla_can_be_drawn():
    ax = plot.tails(link(sla={"delay": "2 ms", "eps": 1e-30}))
    assert marked(ax, "D") == [(2e-3, 1e-30)] and ax.get_ylim()[0] < 1e-30


def test_a_run_without_evidence_marks_no_violation():
    model = link(sla={"delay": "30 us", "eps": 1e-9})
    ax = plot.tails(model, method="naive", cycles=500, rng=1)
    assert legend(ax) == ["data (not converged)", "SLA, undecided"]


def test_a_wait_has_no_sla_mark():
    ax = plot.tails(link(sla=slaq.SLA(delay="1 ms", p=0.9)), metric="wait", eps=1e-2)
    assert (legend(ax), marked(ax, "D"), ax.get_xlabel()) == (["data"], [], "wait time")


def test_a_curve_without_evidence_is_marked():
    doubtful = slaq.tail_curve(link(), "data", method="naive", cycles=500, rng=1, workers=1)
    ax = plot.tail_curve(doubtful)
    assert legend(ax) == ["data (not converged)"]
    assert ax.lines[0].get_linestyle() == ":"
    band = ax.collections[0].get_paths()[0].vertices[:, 1]
    assert set(band) == {*doubtful.low, *doubtful.high}


def test_names_stay_text(curve):
    names = ["_hidden", "$a^$", "SLA", "a\0<b>"]
    ax = plot.tail_curve(dataclasses.replace(curve, target=name) for name in names)
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        texts = set(ElementTree.fromstring(render(ax, "svg", 50)).itertext())
    assert {*names[:3], "a\\x00<b>"} <= texts


def test_calls_add_up_and_wide_spans_get_a_log_axis(curve):
    ax = plot.tail_curve(curve)
    assert ax.get_xscale() == "linear"
    slow = dataclasses.replace(curve, target=None, delay=curve.delay * 1e3)
    plot.tail_curve(slow, ax)
    assert (legend(ax), ax.get_xscale()) == (["data", "all traffic"], "log")
    assert "1 ms" in ticks(ax.xaxis)


def test_many_classes_leave_room_for_the_curves(curve):
    ax = plot.tail_curve(dataclasses.replace(curve, target=f"{n}" * 50) for n in range(64))
    assert legend(ax)[-1] == "and 44 more"
    assert ax._repr_png_().startswith(b"\x89PNG")
    assert ax.get_position().width > 0.5


def test_bad_input(curve):
    for call, message in [
        (lambda: plot.tail_curve([]), "results of slaq.tail_curve"),
        (lambda: plot.tail_curve(link()), "results of slaq.tail_curve"),
        (lambda: plot.tail_curve([curve, dataclasses.replace(curve, unit=None)]), "units"),
        (lambda: plot.tails(link(), classes=["dat"]), "did you mean 'data'"),
        (lambda: plot.tails(link(), classes=[]), "empty"),
        (lambda: plot.sweep(curve), "result of slaq.sweep"),
        (lambda: plot.sweep(table(row(1, 1)), statistic="loss"), "statistic"),
    ]:
        with pytest.raises(slaq.ModelError, match=message):
            call()


def row(setting, value, **changes):
    low, high = (None, None) if value is None else (0.9 * value, 1.1 * value)
    record = {"setting": setting, "class": "_a", "statistic": "quantile", "eps": 1e-3}
    return {
        **record,
        "value": value,
        "low": low,
        "high": high,
        "converged": True,
        "sla": None,
    } | changes


def table(*records, parameter="rate", **units):
    return Sweep(records=list(records), parameter=parameter, **units)


def test_sweep_of_a_rate():
    rows = [row(3e9, 1e-4, sla=2e-4), row(1e9, None, sla=2e-4), row(2e9, 3e-4, converged=False)]
    loss = row(1e9, 1e-7, statistic="loss", eps=None)
    result = table(*rows, loss, unit="s", setting_unit="bps")
    ax = plot.sweep(result)
    np.testing.assert_equal(ax.lines[0].get_data(), [[1e9, 2e9, 3e9], [np.nan, 3e-4, 1e-4]])
    assert legend(ax) == ["_a", "SLA", "not converged", "unstable or unknown"]
    assert marked(ax, "^") == [(1e9, 1)]
    assert ax.get_xlim()[0] < 1e9
    assert "2 Gbps" in ticks(ax.xaxis) and "100 µs" in ticks(ax.yaxis)
    assert ax.get_ylabel() == "99.9% sojourn"
    ax = plot.sweep(result, statistic="loss")
    assert (ax.get_yscale(), ax.get_ylabel()) == ("log", "loss")


def test_a_sweep_marks_only_clear_violations():
    rows = [row(1, 2.0, sla=1.0), row(2, 1.05, sla=1.0), row(3, 2.0, sla=1.0, converged=False)]
    others = (
        row(1, 0.1, statistic="mean", eps=None),
        row(1, 0.1, statistic="loss", eps=None, sla=0.01),
    )
    ax = plot.sweep(table(*rows, *others, setup=("rate 1 Gbps",)))
    assert marked(ax, "X") == [(1, 2.0)] and ax.get_title().endswith("rate 1 Gbps")
    assert legend(ax)[:2] == ["_a, 99.9%\nviolated: loss, at 1 of 3 settings", "_a, mean"]


def test_sweep_of_schedulers():
    rows = [row(name, 1.0, eps=eps) for name in ("wfq", "drr") for eps in (1e-3, 1e-12)]
    ax = plot.sweep(table(*rows, parameter="scheduler"))
    assert ticks(ax.xaxis) == ["wfq", "drr"]
    assert legend(ax) == ["_a, 99.9%", "_a, 1 − 1e-12"]
    assert len(set(marked(ax, "o"))) == 4  # equal answers stand side by side


@pytest.mark.parametrize("value", [None, 0.0])
def test_sweep_with_nothing_for_a_log_axis(value):
    rows = [row(setting, value, statistic="loss", eps=None) for setting in (1, 2)]
    assert plot.sweep(table(*rows))._repr_png_()


def test_matplotlib_is_imported_late_and_pyplot_never():
    code = """
import sys, slaq, slaq.cli, slaq.plot
assert "matplotlib" not in sys.modules
import matplotlib
before = dict(dict.items(matplotlib.rcParams))
slaq.plot.tails(slaq.Node([slaq.TrafficClass("a", arrivals=0.1, size=1)]), eps=0.1)._repr_png_()
assert "matplotlib.pyplot" not in sys.modules
assert before == dict(dict.items(matplotlib.rcParams))
"""
    subprocess.run([sys.executable, "-c", code], check=True, timeout=300)


@pytest.fixture
def scenario(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    path = tmp_path / "port.svg"  # a name that --plot would accept
    path.write_text(SCENARIO.format("a"))
    return path


@pytest.mark.parametrize(
    ("name", "start"), [("a.PNG", b"\x89PNG"), ("a.svg", b"<?xml"), ("a.pdf", b"%PDF")]
)
def test_run_writes_the_picture_and_the_same_table(scenario, capsys, name, start):
    command = ["run", str(scenario), "--p", "0.9"]
    assert main(command) == 0
    plain = capsys.readouterr()
    assert main([*command, "--plot", name]) == 0
    assert capsys.readouterr() == plain
    assert scenario.with_name(name).read_bytes().startswith(start)


def test_a_letter_that_no_font_has_gives_one_line(scenario, capsys):
    scenario.write_text(SCENARIO.format("\U00020000\U00020001"), encoding="utf-8")
    assert main(["run", str(scenario), "--p", "0.9", "--plot", "a.png"]) == 0
    assert capsys.readouterr().err.count("\n") == 1


@pytest.mark.parametrize(
    ("name", "message"),
    [("a.txt", ".png"), ("no/a.png", "does not exist"), ("port.svg", "input"), ("a.png", "extra")],
)
def test_run_refuses_a_picture_before_the_work(scenario, capsys, monkeypatch, name, message):
    monkeypatch.setattr(slaq, "quantile", None)
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    assert main(["run", str(scenario), "--plot", name]) == 2
    out, err = capsys.readouterr()
    assert (out, err.count("\n")) == ("", 1)
    assert message in err
    assert list(scenario.parent.iterdir()) == [scenario]
    assert scenario.read_text() == SCENARIO.format("a")

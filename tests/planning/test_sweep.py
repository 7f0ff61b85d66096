"""Sweeps and their tables."""

import csv
import io
import itertools
import json
import math

import pytest

import slaq

EXP = slaq.Exponential(mean=1)


def port(name="a", **settings):
    first = slaq.TrafficClass(name, arrivals=0.2, size=EXP, sla={"delay": 30, "p": 0.999})
    return slaq.Node([first, slaq.TrafficClass("b", arrivals=0.3, size=EXP)], **settings)


def test_load_with_an_unstable_point():
    table = slaq.sweep(port(), "load", [0.5, 0.8, 1.2])
    a, b = table.records[2:4]
    assert a["value"] == pytest.approx(math.log(1e3) / 0.2)
    assert (a["setting"], a["class"], a["p"], a["sla"]) == (0.8, "a", 0.999, 30)
    assert (b["p"], b["sla"], b["converged"], b["warnings"]) == (0.99999, None, True, "")
    last = table.records[-1]
    assert (last["value"], last["stable"]) == (None, False) and "unstable" in last["warnings"]
    assert len({tuple(record) for record in table.records}) == 1
    cells = {type(cell) for record in table.records for cell in record.values()}
    assert cells <= {str, float, bool, type(None)}
    assert json.loads(json.dumps(table.to_dict(), allow_nan=False))["records"] == table.records


def test_one_class_s_load_and_given_levels():
    table = slaq.sweep(port(), "load", [0.6], target="b", classes="a", eps=[1e-3, 1e-9])
    assert [x["value"] for x in table.records] == pytest.approx([34.539, 103.616], rel=1e-4)
    assert [x["sla"] for x in table.records] == [30, None]


def test_rate_with_units_and_loss():
    sizes = slaq.Exponential(mean="1 kB")
    data = slaq.TrafficClass("data", arrivals="1 Gbps", size=sizes, sla={"loss": 0.1})
    model = slaq.Node([data], rate="1 Gbps", buffer=2)
    table = slaq.sweep(model, "rate", ["2 Gbps"])
    loss = table.records[1]
    assert (table.unit, loss["setting"], loss["statistic"], loss["sla"]) == ("s", 2e9, "loss", 0.1)
    assert loss["value"] == pytest.approx(1 / 15) and loss["p"] is None
    with pytest.raises(slaq.ModelError, match="needs a unit"):
        slaq.sweep(model, "rate", [2])


def test_scheduler():
    table = slaq.sweep(port(), "scheduler", ["FIFO", "priority"], classes=["a"])
    assert [x["setting"] for x in table.records] == ["fifo", "priority"]
    assert table.records[0]["value"] > table.records[1]["value"]


def test_weight_and_seed():
    arguments = (port(scheduler="wfq"), "weight", [0.2, 5])
    keywords = {"target": "a", "classes": "a", "rtol": 0.05, "rng": 1}
    table = slaq.sweep(*arguments, **keywords, workers=1)
    assert table.records[0]["low"] > table.records[1]["high"]
    assert table == slaq.sweep(*arguments, **keywords, workers=2)


def test_a_sweep_without_time_has_all_its_rows(ticking):
    table = slaq.sweep(port(), "load", [0.5, 0.6], method="naive", eps=1e-12, max_time=1e-9)
    assert [(x["converged"], x["stable"]) for x in table.records] == [(False, True)] * 4


@pytest.mark.parametrize("name", ["=1+1", "+1", "-1", "@a", " =1", "\ta", '=a,"b"\n;=c'])
def test_csv_cells_stay_text(name, tmp_path):
    table = slaq.sweep(port(name), "load", [0.5])
    text = table.to_csv(tmp_path / "out.csv")
    assert (tmp_path / "out.csv").read_bytes() == text.encode()
    first, second = csv.DictReader(io.StringIO(text))
    assert (first["class"], second["sla"]) == ("'" + name, "")
    assert float(first["value"]) == table.records[0]["value"]


@pytest.mark.parametrize(
    ("vary", "values", "target", "cause"),
    [
        ("lode", [1], None, "did you mean 'load'"),
        ("load", [], None, "from 1 to 200"),
        ("load", itertools.count(1), None, "from 1 to 200"),
        ("load", 0.5, None, "must be a list"),
        ("load", [-1], None, "greater than 0"),
        ("rate", ["1 Gbps"], None, "wrong kind of unit"),
        ("rate", [1], "a", "name no class"),
        ("weight", [1], None, "belongs to a class"),
        ("weight", [1], "a", "ignores weights"),
        ("scheduler", ["wrr"], None, "not available"),
    ],
)
def test_bad_input(vary, values, target, cause):
    with pytest.raises(slaq.ModelError, match=cause):
        slaq.sweep(port(), vary, values, target=target)

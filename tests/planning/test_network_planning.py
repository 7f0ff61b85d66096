"""The planning calls and the commands, on networks."""

import json
import math
from dataclasses import replace

import pytest
from scipy.optimize import brentq
from scipy.stats import gamma

import slaq
from slaq.cli import main
from slaq.io.scenario import parse_scenario
from support.lines import Line

LINE = """
[network]
redraw_sizes = true
[[node]]
name = "a"
rate = 1
[[node]]
name = "b"
rate = 1
delay = 2
[[class]]
name = "t"
arrivals = 0.4
size = { dist = "exponential", mean = 1 }
route = ["a", "b"]
sla = { delay = 14, p = 0.99 }
"""


@pytest.fixture
def path(tmp_path):
    (tmp_path / "line.toml").write_text(LINE)
    return str(tmp_path / "line.toml")


def output(capsys, *arguments):
    status = main([*arguments, "--seed", "1"])
    return status, capsys.readouterr()


def test_run_shows_where_the_tail_comes_from(path, capsys):
    truth = 2 + gamma.isf(1e-3, 2, scale=1 / 0.6)
    status, (text, _) = output(capsys, "run", path, "--p", "0.999", "--rtol", "0.03", "--json")
    (record,) = json.loads(text)["results"]
    assert status == 0 and record["value"] == pytest.approx(truth, rel=0.05)
    assert record["hop_shares"] == pytest.approx({"a": 0.45, "b": 0.55}, abs=0.05)
    _, (text, _) = output(capsys, "run", path, "--p", "0.99", "--rtol", "0.1")
    assert "2 nodes, highest load 0.4" in text and "shares of the delay" in text


def test_check_tells_met_from_violated(path, capsys):
    assert output(capsys, "check", path)[0] == 0  # the truth is 13.06
    network = slaq.load(path)
    strict = [replace(network.classes[0], sla=slaq.SLA(delay=12, p=0.99))]
    assert slaq.check(replace(network, classes=strict), rng=1).verdict == "violated"


def test_size_scales_all_the_nodes_and_long_links_do_not_make_it_dearer(tmp_path, capsys):
    text = LINE.replace("p = 0.99", "p = 0.9")
    (tmp_path / "near.toml").write_text(text)
    status, (printed, _) = output(capsys, "size", str(tmp_path / "near.toml"), "--json")
    near, truth = json.loads(printed), 0.4 + gamma.isf(0.1, 2) / 12
    assert status == 0 and truth <= near["rate"] < 1.015 * truth
    assert near["rates"] == {"a": near["rate"], "b": near["rate"]}

    text = text.replace("delay = 2", "delay = 1002").replace("= 14", "= 1014")
    far = slaq.size(parse_scenario(text), rng=1)
    assert far.converged and far.rate == pytest.approx(near["rate"], rel=0.01)
    assert far.packets < 2 * near["packets"]


def test_size_of_a_named_node():
    def excess(rate):
        a, b = 0.6, rate - 0.4
        return (b * math.exp(-8 * a) - a * math.exp(-8 * b)) / (b - a) - 0.1

    truth = brentq(excess, 0.5, 0.99)
    network = parse_scenario(LINE.replace("delay = 14, p = 0.99", "delay = 10, p = 0.9"))
    sizing = slaq.size(network, node="b", rng=2)
    assert truth <= sizing.rate < 1.02 * truth
    assert sizing.rates == {"a": 1, "b": sizing.rate} and "at node 'b'" in repr(sizing)


def test_a_sizing_ends_where_a_class_without_an_sla_overloads_a_node():
    sla = slaq.SLA(delay=50, p=0.9)
    classes = [
        slaq.TrafficClass("t", arrivals=0.1, size=1, route=["a", "b"], priority=1, sla=sla),
        slaq.TrafficClass("bulk", arrivals=slaq.Periodic(period=2), size=1, route=["b"]),
    ]
    nodes = [slaq.Hop("a"), slaq.Hop("b", scheduler="priority")]
    sizing = slaq.size(slaq.Network(nodes, classes), rng=1)
    assert sizing.converged and sizing.binding is None and 0.6 < sizing.rate < 0.606
    assert "no SLA sets this value" in sizing.warnings[0] and "class 'bulk'" in sizing.warnings[0]
    assert sizing.runs < 8


def test_no_rate_makes_up_for_propagation(path):
    network = slaq.load(path)
    strict = [replace(network.classes[0], sla=slaq.SLA(delay=1.9, p=0.99))]
    result = slaq.size(replace(network, classes=strict), rng=3)
    assert (result.status, result.binding, result.runs) == ("impossible", "t", 0)
    assert "links' delays alone" in result.warnings[0]


def test_sweep_of_a_nodes_rate_and_of_the_load(path):
    options = {"p": 0.99, "rtol": 0.03, "rng": 4}
    table = slaq.sweep(slaq.load(path), "rate", [0.3, 1.4], node="a", **options)
    unstable, fast = table.records
    assert not unstable["stable"] and "node 'a' is overloaded" in unstable["warnings"]
    assert fast["value"] == pytest.approx(2 + Line(2, False, False, 0.4).quantile(0.01), rel=0.05)
    (loaded,) = slaq.sweep(slaq.load(path), "load", [0.6], **options).records
    assert loaded["value"] == pytest.approx(2 + Line(2, True, False, 0.6).quantile(0.01), rel=0.05)


def test_a_weight_changes_for_a_whole_queue_at_one_node():
    from slaq.planning.changes import with_weight
    from support.networks import BACKHAUL

    changed = with_weight(BACKHAUL, "hub", "video", 9)
    assert [item.weight for item in changed.node("hub").classes] == [1, 9, 1, 9, 1]
    assert changed.node("metro") == BACKHAUL.node("metro")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["size", "--node", "z"], "no node is named 'z'"),
        (["size", "--node", "a", "--vary", "traffic"], "name no node"),
        (["sweep", "--vary", "rate", "--values", "1Gbps"], "a rate is a factor"),
    ],
)
def test_bad_requests(path, capsys, arguments, message):
    status, (_, error) = output(capsys, arguments[0], path, *arguments[1:])
    assert status == 2 and message in error
    assert main(["size", "example:enterprise", "--node", "a"]) == 2

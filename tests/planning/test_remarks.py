"""What the commands say of a model that is valid, but may not be what its writer meant."""

import json
import math
import re
from dataclasses import replace

import pytest

import slaq
from slaq.cli import main
from slaq.io.examples import example_names, example_text
from slaq.io.scenario import parse_scenario
from slaq.planning import dropping, session
from slaq.planning.outline import outline
from slaq.planning.remarks import remarks

EXP = slaq.Exponential(mean=1)
SLA = {"delay": "1 ms", "p": 0.999}
NO_CLOCK = {"max_time": math.inf, "rng": 1, "workers": 1}


@pytest.fixture(autouse=True)
def unhurried(monkeypatch):
    monkeypatch.setattr(dropping, "MOST_SECONDS", math.inf)


@pytest.fixture
def cli(tmp_path, capsys):
    def call(command, text, *more):
        (tmp_path / "port.toml").write_text(text)
        limits = ("--max-time", "inf", "--seed", "1", "--workers", "1") * (command != "replay")
        status = main([command, str(tmp_path / "port.toml"), *more, *limits])
        out, err = capsys.readouterr()
        assert (status, err) == (0, "")
        return json.loads(out) if "--json" in more else out

    return call


def flow(name, **settings):
    return slaq.TrafficClass(name, **{"arrivals": "1 Mbps", "size": "1500 B", **settings})


def port(small=(), large=(), names=("a", "b"), **settings):
    classes = [
        flow(names[0], arrivals="100 Mbps", size="200 B", **dict(small)),
        flow(names[1], arrivals="600 Mbps", **dict(large)),
    ]
    return slaq.Node(classes, **{"rate": "1 Gbps", **settings})


def line(schedulers, *classes):
    hops = [slaq.Hop(f"n{i}", rate="1 Gbps", scheduler=x) for i, x in enumerate(schedulers)]
    route = [hop.name for hop in hops]
    return slaq.Network(hops, [flow(name, **{"route": route, **own}) for name, own in classes])


def lossy(buffer, **sla):
    """Return M/M/1/K at a load of 0.5, whose loss is 1 / (2 ** (buffer + 2) - 1)."""
    data = slaq.TrafficClass("data", arrivals=0.5, size=EXP, sla={"delay": 99, "p": 0.999, **sla})
    return slaq.Node([data], buffer=buffer)


P1, P2, P5 = ({"priority": number} for number in (1, 2, 5))
W30, W70 = {"weight": 30}, {"weight": 70}
FAST, SLOW = ({"rate": rate, "burst": "8 kB"} for rate in ("2 Gbps", "75 Mbps"))
RED = {"red": {"min": 20, "max": 40, "probability": 0.1}}


@pytest.mark.parametrize(
    ("model", "cause"),
    [
        (port({"sla": {"loss": 1e-6}}, {"buffer": 9}), "loss SLA of 'a' tests nothing"),
        (port({"sla": {**SLA, "p": 1e-5}}), "give p = 0.99999"),
        (port({"sla": {**SLA, "p": 1e-20}}), "shortest delays"),
        (port(P1, P2), "priority of 'a', 'b' is ignored"),
        (port(W30, W70, scheduler="priority"), "weight of 'a', 'b' is ignored"),
        (port(P1 | W30, P2 | W70, scheduler="drr"), "alone at its priority"),
        (port(W30, W70, scheduler="drr"), "45 kB for 'a', 105 kB for 'b'"),
        (port({}, {"weight": 99}, scheduler="drr"), "closer weights"),
        (port(buffer=16000), 'buffer = "16000 B"'),
        (port({}, {"buffer": 64000}, rate="100 Gbps"), "64000 of 'b' counts packets"),
        (port(P5, P1, scheduler="priority"), "802.1Q"),
        (port(P2, P1, ("VoIP", "bulk"), scheduler="wfq"), "802.1Q"),
        (line(["fifo", "fifo"], ("a", P1), ("b", P2)), "at nodes 'n0', 'n1': the priority"),
        (line(["priority", "fifo"], ("a", {"at": {"n1": P1}}), ("b", {})), "at node 'n1'"),
        (line(["drr"] * 3, ("a", W30), ("b", W70)), "likewise at 'n1', 'n2'"),
        (port(queues={"a": P1, "b": P2}), "priority of 'a', 'b' is ignored"),
        (port(queues={"a": P5, "b": P1}, scheduler="priority"), "'b' (priority 1) is served"),
        (port(P1, P1, queues={"a": W30 | {"shaper": SLOW}}, scheduler="priority"), "weight of 'a'"),
        (port(queues={"b": {"buffer": 16000}}), "16000 of queue 'b' counts packets"),
        (port(shaper=FAST), "the shaper of the port is faster than the link"),
        (port(queues={"b": {"shaper": FAST}}), "the shaper of queue 'b' is faster"),
        (port({"policer": SLOW}), "100 Mbps, so it drops at least 25%"),
        (port(RED, queues={"a": {"buffer": 20}}), "buffer of 20 packets, so RED never acts"),
        (port(RED, buffer=60, queues={"a": {"alpha": 1}}), "threshold of 30 packets, so the queue"),
        (port({"batch": 12, "buffer": 10}), "sends 12 packets at once"),
        (port({"batch": 41, "policer": FAST}), "more than its policer's burst"),
    ],
)
def test_a_slip_gets_one_remark_that_names_it(model, cause):
    (remark,) = remarks(model)
    assert cause in remark


@pytest.mark.parametrize(
    "model",
    [
        *(parse_scenario(example_text(name)) for name in example_names()),
        port({"sla": {"loss": 1e-6}}, buffer="16000 B"),
        port({"sla": {**SLA, "p": 0.5}}),
        port(P1, P1),
        port(RED, queues={"a": {"buffer": 40}}),
        port({"batch": 11, "buffer": 10}),
        port({"batch": 40, "policer": FAST}),
        port(W30, W70, scheduler="wfq"),
        port(W30, W70, scheduler="drr", quantum="50 B"),
        port({"weight": 5}, {}, scheduler="drr", quantum="9216 B"),
        port(buffer=4096),
        port(buffer=10000, rate="100 Gbps"),
        port(P1, P5, scheduler="priority"),
        port(P2, P1, scheduler="priority"),
        port(P5, P1, ("backup", "ecpri"), scheduler="priority"),
        port({"priority": 20}, {"priority": 10}, scheduler="priority"),
        line(["priority", "fifo"], ("a", P1), ("b", P2), ("cross", P2 | {"route": ["n1"]})),
        line(["wfq", "priority"], ("a", W30), ("b", W70)),
    ],
)
def test_no_false_alarm(model):
    assert remarks(model) == ()


def test_the_outline_has_order_quanta_and_buffers():
    classes = [flow("b", weight=3, buffer="30 kB"), flow("a", priority=1), flow("c", buffer=10)]
    assert outline(slaq.Node(classes, rate="1 Gbps", scheduler="drr", buffer=100)) == (
        "rate 1 Gbps, scheduler drr, total load 0.003",
        "order of service: 'a' (priority 1), then 'b', 'c' by weight",
        "quanta: 'b' 4500 B (75%), 'c' 1500 B (25%)",
        "shared buffer 100 packets (drop): about 150 kB, 1.2 ms to send",
        "own buffers: 'b' 30 kB (240 us to send), 'c' 10 packets (about 15 kB, 120 us to send)",
    )


@pytest.mark.parametrize(
    ("scheduler", "nodes"), [("fifo", 1), ("priority", 1), ("drr", 1), ("drr", 64)]
)
def test_the_largest_models_take_few_lines(scheduler, nodes):
    own = [{"weight": 20 + i, "buffer": 30000 + i} for i in range(256)]
    network = line([scheduler] * nodes, *((f"c{i}", x) for i, x in enumerate(own)))
    model = network if nodes > 1 else network.node("n0")
    assert len(outline(model)) <= 5 and len(remarks(model)) == 2
    assert max(map(len, outline(model) + remarks(model))) < 700


def test_a_delay_is_met_while_packets_are_dropped():
    result = slaq.check(lossy(2), **NO_CLOCK)
    (verdict,) = result.results
    assert verdict.verdict == "met" and verdict.loss.value == pytest.approx(1 / 15)
    assert "the loss is 0.067" in result.warnings[0] and "met      0.067" in repr(result)
    assert result.to_dict()["results"][0]["loss"]["value"] == verdict.loss.value


def test_a_loss_within_the_tail_is_shown_without_a_warning():
    result = slaq.check(lossy(10), **NO_CLOCK)
    assert result.results[0].loss.value == pytest.approx(1 / 4095) and not result.warnings
    assert slaq.check(lossy(None), **NO_CLOCK).results[0].loss is None


def test_a_deep_buffer_gets_a_bound():
    model = port({"sla": SLA}, buffer="20 MB")
    result = slaq.check(model, **NO_CLOCK)
    assert "met      below " in repr(result) and not result.warnings


def test_the_estimate_of_a_loss_verdict_is_reused():
    delay, loss = slaq.check(lossy(2, loss=0.1), **NO_CLOCK).results
    assert delay.loss is loss.estimate and loss.loss is None


@pytest.mark.parametrize(("value", "warns"), [(0.3, True), (0.0, False), (math.nan, False)])
def test_an_unconverged_loss_says_so_and_changes_nothing(monkeypatch, value, warns):
    before = slaq.size(lossy(2), **NO_CLOCK)
    rough = replace(
        before.verdicts.results[0].loss, value=value, ci=slaq.Interval(0, 1), converged=False
    )
    monkeypatch.setattr(session, "find_loss", lambda *args, **keywords: replace(rough, packets=99))
    after = slaq.size(lossy(2), **NO_CLOCK)
    assert after.converged and (after.value, after.packets) == (before.value, before.packets)
    assert "[0, 1] (not converged)" in repr(after)
    assert any("did not converge" in text for text in after.warnings) == warns


def test_a_refused_loss_leaves_the_verdict(monkeypatch):
    def refuse(*args, **keywords):
        raise slaq.ModelError("no formula")

    monkeypatch.setattr(session, "find_loss", refuse)
    result = slaq.check(lossy(2), **NO_CLOCK)
    assert result.verdict == "met" and "not estimated: no formula" in result.warnings[0]


def test_no_remark_on_the_setting_that_varies():
    assert slaq.size(lossy(None, loss=1e-4), "buffer", **NO_CLOCK).warnings == ()
    classes = [slaq.TrafficClass(x, arrivals=0.1, size=EXP, priority=len(x)) for x in ("a", "bb")]
    model = slaq.Node(classes)
    assert slaq.sweep(model, "scheduler", ["fifo", "priority"], **NO_CLOCK).warnings == ()
    assert "ignored" in slaq.sweep(model, "load", [0.5], **NO_CLOCK).warnings[0]


def test_names_stay_text():
    name = "<b>\x1b\n"
    classes = [slaq.TrafficClass(name, arrivals=0.5, size=EXP, sla={"loss": 0.1})]
    result = slaq.check(slaq.Node(classes, scheduler="priority"), **NO_CLOCK)
    assert "<b>" in result.setup[1] and "order of service" in result._repr_html_()
    assert "<b>" not in result._repr_html_() and "\x1b" not in repr(result)


FIFO = """
[node]
rate = "1 Gbps"
[[class]]
name = "a"
arrivals = "100 Mbps"
size = { dist = "exponential", mean = "500 B" }
priority = 1
sla = { delay = "1 ms", p = 0.999 }
[[class]]
name = "b"
arrivals = "100 Mbps"
size = { dist = "exponential", mean = "500 B" }
"""


@pytest.mark.parametrize("command", ["run", "check", "size", "sweep", "replay"])
def test_each_command_outlines_and_warns(cli, tmp_path, command):
    (tmp_path / "trace.csv").write_text("time,size,class\n0,500,a\n1,500,b\n")
    extra = {"sweep": ["--vary", "load", "--values", "0.5"], "replay": [f"{tmp_path}/trace.csv"]}
    more = extra.get(command, [])
    text, document = cli(command, FIFO, *more), cli(command, FIFO, *more, "--json")
    assert document["setup"][1].startswith("order of service")
    assert all(item in text.partition("\n\n")[0] for item in document["setup"])
    assert "priority of 'a' is ignored" in document["warnings"][-1]
    assert f"warning: {document['warnings'][-1]}" in text


def test_run_warns_of_a_low_level_and_of_drops(cli):
    text = FIFO.partition('[[class]]\nname = "b"')[0].replace("[node]", "[node]\nbuffer = 1")
    document = cli("run", text, "--p", "1e-5", "--json")
    dropped, level = document["warnings"]
    assert dropped.startswith("a: the loss is 0.009") and level.endswith("give p = 0.99999")
    assert document["results"][0]["converged"]


FIBRE = """
[[node]]
name = "busy"
rate = "1 Gbps"
[[node]]
name = "idle"
rate = "100 Gbps"
delay = "2 ms"
[[class]]
name = "data"
arrivals = "700 Mbps"
size = "1500 B"
route = ["busy", "idle"]
"""


@pytest.mark.parametrize("metric", ["sojourn", "wait"])
def test_the_hop_table_keeps_queueing_apart_from_the_links(cli, metric):
    row = cli("run", FIBRE, "--p", "0.99", "--rtol", "0.05", "--metric", metric).splitlines()[-1]
    assert "us  busy 100%, idle 0%" in row and row.endswith("idle 2 ms") == (metric == "sojourn")


def test_outline_of_queues_buckets_and_sources():
    branch, centre, radios = (
        "\n".join(outline(parse_scenario(example_text(name))))
        for name in ("branch", "data-centre", "radios")
    )
    assert "shaped to 50 Mbps (burst 25 kB), overhead 20 B" in branch
    assert "(0.7476 of the shaper's rate)" in branch
    assert "'calls' (priority 1), then 'video', 'business', queue 'default' by weight" in branch
    assert "quanta: 'video' 2024 B (40%), 'business' 1518 B (30%)" in branch
    assert "policers: 'calls' 10 Mbps (burst 8000 B)" in branch
    assert "'web' 48 to 96 packets (up to 10%, averaging 0.0625)" in branch
    assert "dynamic thresholds: 'control' alpha 8, 'storage' alpha 2" in centre
    assert "queue buffers: 'fronthaul' 256 kB (81.9 us to send)" in radios
    assert "'lte' x 3 in batches of 8 at offset 10 us" in radios
    shaped = "\n".join(outline(port(P1, P1, scheduler="priority", queues={"a": {"shaper": SLOW}})))
    assert "'a', 'b' as they arrive" in shaped and "shapers: 'a' 75 Mbps" in shaped


def test_a_loss_is_given_by_its_causes(cli):
    text = (
        '[[class]]\nname = "a"\narrivals = 0.9\nsize = 1\nbuffer = 1\nsla = { loss = 0.9 }\n'
        "policer = { rate = 0.8, burst = 3 }\n"
    )
    (loss,) = cli("run", text, "--p", "0.9", "--json")["losses"]
    counts = slaq.simulate(parse_scenario(text), 100_000, rng=2)["a"].drops_by_cause
    shares = {name: count / sum(counts.values()) for name, count in counts.items()}
    assert set(shares) == {"policer", "class_buffer"}
    assert loss["loss_causes"] == pytest.approx(shares, abs=0.03)
    for table in (cli("run", text, "--p", "0.9"), cli("check", text)):
        assert re.search(r"policer \d+%, class_buffer \d+%", table)

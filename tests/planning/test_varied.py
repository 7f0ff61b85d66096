"""The settings that `size` and `sweep` vary: the models that they build, and what they refuse."""

import json
import math

import pytest

import slaq
from slaq.cli import main
from slaq.io.examples import example_text
from slaq.io.scenario import parse_scenario
from slaq.planning.changes import with_rate, with_traffic, with_weight
from slaq.planning.goals import sla_goals
from slaq.planning.parameter import SIZED, find_parameter
from slaq.planning.varied import check_varied

BUCKET = {"rate": "20 Mbps", "burst": "8 kB"}
SLA = {"delay": "5 ms", "p": 0.999, "loss": 1e-4}


def example(name):
    return parse_scenario(example_text(name))


def parameter(model, vary, node=None, target=None, queue=None):
    varied = check_varied(model, SIZED, vary, node, target, queue)
    return find_parameter(model, sla_goals(model), varied, None)


def path(bulk_sla=None):
    def flow(name, **settings):
        return slaq.TrafficClass(name, arrivals="5 Mbps", route=["a", "b", "c"], **settings)

    shaped = {"rate": "1 Gbps", "queues": {"BULK": {"shaper": BUCKET}}}
    hops = [
        slaq.Hop("a", overhead="20 B", shaper=BUCKET, **shaped),
        slaq.Hop("b", **shaped),
        slaq.Hop("c", rate="1 Gbps"),
    ]
    at = {"c": {"policer": BUCKET}}
    voice = flow("voice", size="200 B", policer=BUCKET, at=at, sla=SLA)
    return slaq.Network(hops, [voice, flow("bulk", size="1500 B", sla=bulk_sla)])


def test_a_bucket_changes_wherever_there_is_one_or_at_the_named_node():
    def rates(model, read):
        return [(bucket := read(model.node(name))) and bucket.rate / 1e6 for name in "abc"]

    def policer(port):
        return port.classes[0].policer

    def shaper(port):
        return port.placed[1].settings.shaper

    def built(vary, node, **owner):
        return parameter(path(), vary, node, **owner).build(7e6)

    for node, expected in {None: [7, None, 7], "a": [7, None, 20], "c": [20, None, 7]}.items():
        model = built("policer-rate", node, target="voice")
        assert rates(model, policer) == expected and policer(model).rate == expected[0] * 1e6
    assert rates(built("shaper-rate", None, queue="bulk"), shaper) == [7, 7, None]
    assert rates(built("shaper-rate", "b", queue="bulk"), shaper) == [20, 7, None]
    port = parameter(path(), "shaper-burst").build(3000)
    assert [hop.shaper and hop.shaper.burst for hop in port.nodes] == [3000, None, None]
    limited = parameter(path(SLA), "buffer", queue="bulk").build(9)
    assert [limited.node(name).placed[1].settings.buffer for name in "abc"] == [9, 9, 9]
    assert rates(limited, shaper) == [20, 20, None]


def test_a_bucket_is_sized_for_its_own_classes_or_else_against_the_others():
    own = parameter(path(SLA), "shaper-burst", queue="bulk")
    assert {goal.target for goal in own.goals} == {"bulk"}
    assert (own.riskiest, own.is_floored) == (1520, True)  # the largest packet, on the wire
    others = parameter(path(), "shaper-rate", queue="bulk")
    assert {goal.target for goal in others.goals} == {"voice"}
    assert others.riskiest == -1e9 and -1.02 < others.safest / (5e6 * 1520 / 1500) < -1
    policer = parameter(path(), "policer-rate", target="voice")
    assert [goal.statistic for goal in policer.goals] == ["loss"]


def test_a_count_stays_within_what_the_model_allows():
    burst = slaq.TrafficClass(
        "a", arrivals=slaq.Periodic(period=1e9, offset=0), size=1, batch=300, sla={"loss": 0.1}
    )
    count = parameter(slaq.Node([burst]), "count", target="a")
    assert count.model(count.riskiest).classes[0].count == 333


def test_percentages_go_on_adding_up():
    shares = {"a": "50%", "b": "30%", "c": "20%"}
    classes = [slaq.TrafficClass(name, arrivals=0.1, size=1) for name in shares]
    queues = {name: {"weight": share} for name, share in shares.items()}
    model = slaq.Node(classes, scheduler="wfq", queues=queues)
    table = slaq.sweep(model, "weight", ["60%"], target="b", classes="b", p=0.9, rtol=0.2, rng=1)
    assert (table.records[0]["setting"], table.setting_unit) == (60, "%")
    weight = slaq.Queue(weight="60%").weight
    weights = [float(x.weight) for x in with_weight(model, None, "b", weight).placed]
    assert weights == pytest.approx([40 * 5 / 7, 60, 40 * 2 / 7])


def test_growth_keeps_the_phases_of_synchronised_streams():
    lte = with_traffic(example("radios"), None, 2).classes[1]
    assert (lte.arrivals.period, lte.arrivals.offset) == pytest.approx((35.714e-6, 5e-6))
    assert (lte.count, lte.batch) == (3, 8)


def test_speed_shrinks_all_that_is_measured_in_time():
    red = {"min": "2 ms", "max": "4 ms", "probability": 1}
    data = slaq.TrafficClass("data", arrivals="100 pps", size="1 ms", red=red)
    port = with_rate(slaq.Node([data], overhead="2 ms", queues={"data": {"buffer": "8 ms"}}), 2)
    red = port.classes[0].red
    assert (red.min, red.max, port.queues["data"].buffer) == (1e-3, 2e-3, 4e-3)
    assert port.loads == pytest.approx((0.15,))


def calls(each, **settings):
    """Return M/M/1, which meets its SLA up to a total rate of 1 - ln(1e5) / 50."""
    size, sla = slaq.Exponential(mean=1), {"delay": 50, "p": 0.99999}
    return [slaq.TrafficClass("calls", arrivals=each, size=size, sla=sla, **settings)]


@pytest.mark.parametrize(("each", "count"), [(0.5, 1), (0.1, 40), (0.007, 3), (1e-4, 1)])
def test_the_greatest_count(each, count):
    most = math.floor((1 - math.log(1e5) / 50) / each)
    result = slaq.size(slaq.Node(calls(each, count=count)), "count", target="calls", rng=1)
    assert result.converged and result.model.classes[0].count == result.value
    assert math.ceil(0.99 * most) <= result.value <= most
    assert most > 200 or result.value == most


def test_not_even_one_fits():
    assert slaq.size(slaq.Node(calls(0.9)), "count", target="calls").status == "impossible"


def test_how_many_calls_fit_is_one_command(tmp_path, capsys):
    file = tmp_path / "port.toml"
    file.write_text(
        '[[class]]\nname = "calls"\narrivals = 0.1\nsize = { dist = "exponential", mean = 1 }\n'
        "sla = { delay = 50, p = 0.99999 }\n"
    )
    options = [str(file), "--vary", "count", "--seed", "1", "--workers", "1"]
    assert main(["size", *options, "--class", "calls"]) == 0
    assert "greatest count of class 'calls': 7, bound by 'calls'" in capsys.readouterr().out
    assert main(["sweep", *options, "--of", "calls", "--values", "5", "9", "--json"]) == 0
    records = json.loads(capsys.readouterr().out)["records"]
    assert [item["setting"] for item in records] == [5, 9]
    delays = [math.log(1e5) / spare for spare in (0.5, 0.1)]
    assert [item["value"] for item in records] == pytest.approx(delays, rel=0.03)


@pytest.mark.parametrize(
    ("vary", "owner", "value", "cause"),
    [
        ("count", {}, 5, "belongs to a class"),
        ("count", {"target": "calls"}, 2.5, "whole number"),
        ("policer-rate", {"target": "video"}, "1 Mbps", "class 'video' has no policer"),
        ("policer-burst", {"target": "calls"}, "230 B", "below the largest packet"),
        ("policer-burst", {"target": "calls"}, 9000, "needs a unit"),
        ("shaper-rate", {"target": "calls"}, "1 Mbps", "the port's or a queue's"),
        ("shaper-rate", {"queue": "video"}, "1 Mbps", "queue 'video' has no shaper"),
        ("shaper.rate", {}, "1 Mbps", "did you mean 'shaper-rate'"),
        ("buffer", {"queue": "defualt"}, 9, "did you mean 'default'"),
        ("buffer", {"queue": "default", "target": "web"}, 9, "only one"),
        ("buffer", {"queue": "default"}, (9, "9 kB"), "mix units"),
        ("rate", {"queue": "default"}, "1 Gbps", "name no queue"),
        ("weight", {"target": "web"}, 3, "is in percent"),
        ("weight", {"target": "web"}, "100%", "leaves nothing"),
    ],
)
def test_bad_input(vary, owner, value, cause):
    values = value if isinstance(value, tuple) else [value]
    with pytest.raises(slaq.ModelError, match=cause):
        slaq.sweep(example("branch"), vary, values, **owner)


def test_a_swept_buffer_brings_a_loss():
    table = slaq.sweep(slaq.Node(calls(0.5)), "buffer", [1, 3], p=0.9)
    losses = [item["value"] for item in table.records if item["statistic"] == "loss"]
    assert losses == pytest.approx([1 / 7, 1 / 31])  # M/M/1/K

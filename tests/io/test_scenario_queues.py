"""Queues, token buckets, RED, counts, batches and offsets in scenario files."""

import re

import pytest

from slaq import RED, ModelError, Node, Periodic, Queue, TokenBucket, TrafficClass
from slaq.io.scenario import parse_scenario

PORT = """
[node]
rate = "1 Gbps"
scheduler = "drr"
overhead = "24 B"
shaper = { rate = "200 Mbps", burst = "32 kB" }
buffer = "2 MB"

[node.queue.EF]
priority = 1
buffer = 64

[node.queue.backup]
weight = "30%"
alpha = 1
shaper = { rate = "80 Mbps", burst = "16 kB" }

[[class]]
name = "calls"
queue = "EF"
count = 300
batch = 2
arrivals = { process = "periodic", period = "20 ms", offset = "1 ms" }
size = "218 B"
policer = { rate = "30 Mbps", burst = "8 kB" }

[[class]]
name = "backup"
arrivals = "60 Mbps"
size = "1518 B"
red = { min = "100 kB", max = "400 kB", probability = 0.1, averaging = 0.5 }
"""
CORE = """
[[node]]
name = "core"
rate = "10 Gbps"

[node.queue.all]
buffer = 7
"""
AT_CORE = """route = ["edge", "core"]
at.core.queue = "all"
at.core.policer = { rate = "70 Mbps", burst = "9 kB" }
at.core.red = { min = 2, max = 5, probability = 1 }
size ="""
NETWORK = PORT.replace("[node]", CORE + '[[node]]\nname = "edge"').replace("size =", AT_CORE)


def test_a_file_equals_the_python():
    calls = TrafficClass(
        "calls",
        queue="EF",
        count=300,
        batch=2,
        arrivals=Periodic(period="20 ms", offset="1 ms"),
        size="218 B",
        policer=TokenBucket(rate="30 Mbps", burst="8 kB"),
    )
    curve = RED(min="100 kB", max="400 kB", probability=0.1, averaging=0.5)
    bulk = Queue(weight="30%", alpha=1, shaper=TokenBucket(rate="80 Mbps", burst="16 kB"))
    assert parse_scenario(PORT) == Node(
        [calls, TrafficClass("backup", arrivals="60 Mbps", size="1518 B", red=curve)],
        rate="1 Gbps",
        scheduler="drr",
        overhead="24 B",
        shaper=TokenBucket(rate="200 Mbps", burst="32 kB"),
        buffer="2 MB",
        queues={"EF": Queue(priority=1, buffer=64), "backup": bulk},
    )


def test_keys_may_be_in_any_letter_case():
    shouted = re.sub(r"\w+(?= =|\]|\.[A-Za-z])", lambda match: match[0].upper(), NETWORK)
    assert parse_scenario(shouted) == parse_scenario(NETWORK)


def test_each_node_has_its_own_queues():
    network = parse_scenario(NETWORK)
    assert network.node("edge") == parse_scenario(PORT)
    core = network.node("core")
    assert (core.shaper, core.overhead, dict(core.queues)) == (None, 0, {"all": Queue(buffer=7)})
    for item in core.classes:
        assert (item.queue, item.policer.rate, item.red.max) == ("all", 70e6, 5)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("queue.EF", "queue.AF", "node 'edge': no class uses queue '(af|AF)'"),
        ("node.queue.EF", "node.queues.EF", "did you mean 'queue'"),
        ("[node.queue.EF]", "[node.queue]", "queue 'priority': 1 must be a table"),
        ("[node.queue.EF]", "[[node.queue]]", r"\[node.queue.\w+\]|line \d+"),
        ("[node.queue.all]\nbuffer = 7", 'queue = "all"', r"belongs under a \[\[class\]\]"),
        ("count = 300", "alpha = 1", r"'alpha' here; it belongs under a \[node.queue.NAME\]"),
        ("count = 300", "shaper = 1", r"class 'calls': unknown key 'shaper' here; it belongs"),
        ("alpha = 1", "red = 1", "queue 'backup': unknown key 'red'"),
        ('buffer = "2 MB"', "", "node 'edge': queue 'backup': alpha = 1 .* give it a buffer"),
        ('"9 kB"', '"200 B"', "node 'core': class 'calls': policer burst = '200 B' is below"),
        ("min = 2", "min = 6", "class 'calls': at node 'core': red: min = 6 is above max = 5"),
        ('core.queue = "all"', "core.count = 2", "at node 'core': unknown key 'count'"),
        ("count = 300", 'count = "300"', "count = '300' .* without quotes"),
    ],
)
def test_bad_settings_are_refused_by_name(old, new, message):
    assert old in NETWORK
    with pytest.raises(ModelError, match=message):
        parse_scenario(NETWORK.replace(old, new, 1))

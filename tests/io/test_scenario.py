import os
import re

import pytest

from slaq.io import load
from slaq.io.examples import example_names, example_text
from slaq.io.scenario import parse_scenario
from slaq.model.distributions import Exponential
from slaq.model.errors import ModelError
from slaq.model.node import Node, TrafficClass

TEXT = """\
[node]
rate = "1 Gbps"
scheduler = "drr"

[[class]]
name = "Vidéo"
weight = 2
arrivals = "10 Mbps"
size = { dist = "exponential", mean = "100 B" }
"""
MODEL = Node(
    [TrafficClass("Vidéo", arrivals="10 Mbps", size=Exponential(mean="100 B"), weight=2)],
    scheduler="drr",
    rate="1 Gbps",
)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "port.toml"


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]
)
def test_encodings_and_line_ends(path, encoding, newline):
    path.write_bytes(TEXT.replace("\n", newline).encode(encoding))
    assert load(path) == MODEL


def test_letter_case_of_keys_and_keywords():
    shouted = re.sub(r"\w+(?= =|\])|drr|exponential", lambda match: match[0].upper(), TEXT)
    assert parse_scenario(shouted) == MODEL


def test_servers_buffers_and_bursts():
    text = TEXT.replace("[node]", '[node]\nservers = 2\nbuffer = "2 MB"\noverflow = "Push-Out"')
    source = '{ process = "on-off", rate = "10 Mbps", peak = "1 Gbps", burst = 20 }\nbuffer = 100'
    node = parse_scenario(text.replace('"10 Mbps"', source))
    assert (node.servers, node.buffer, node.overflow) == (2, 2e6, "push-out")
    assert (node.classes[0].buffer, node.classes[0].arrivals.peak) == (100, 1e9)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("weight", "wieght", "class 'Vidéo': unknown key 'wieght'; did you mean 'weight'"),
        ("scheduler", "sheduler", r"\[node\]: unknown key 'sheduler'; did you mean 'scheduler'"),
        ("[node]", "", r"unknown key 'rate' here; it belongs under \[node\]"),
        ("[[class]]", "[[classes]]", "did you mean 'class'"),
        ("[[class]]", "[class]", "double brackets"),
        ("[node]", "[[node]]", "node number 1: the key 'name' is missing"),
        ("[node]", "[node]\nservers = 0", "servers = 0"),
        ("weight", "servers", r"'servers' here; it belongs under \[node\]"),
        ("weight = 2", "buffer = 2.5", "class 'Vidéo': buffer = 2.5"),
        ("weight = 2", 'route = ["a"]', r"a route needs .* \[\[node\]\] tables"),
        ('name = "Vidéo"', "", "class number 1: the key 'name' is missing"),
        ("weight = 2", "weight = 2\nWeight = 3", "spelt in two ways"),
        ('"10 Mbps"', "nan", "class 'Vidéo': arrivals = nan"),
        ('"10 Mbps"', "1979-05-27", "arrivals = .* is not a number"),
        ('"100 B"', '"-1 B"', "class 'Vidéo': size: mean = '-1 B'"),
        ('"10 Mbps"', "10 Mbps", "line 8 .* put words and units in quotes"),
        ('"drr"', "\u201cdrr\u201d", "line 3 .* straight quotes"),
        ("= 2", "= 2,5", "line 7 .* with a point"),
        pytest.param(TEXT, "", "there is no class", id="empty"),
        pytest.param("= 2", "= " + "9" * 5000, "digits", id="long number"),
        pytest.param("= 2", "= " + "[" * 5000, "nested", id="deep list"),
        pytest.param("= 2", "= " + "[" * 20 + "]" * 20, "nested", id="deep value"),
        pytest.param("weight", "a." * 100_000 + "a", "nested", id="deep key"),
        pytest.param("weight", "#" * 4_000_000, "larger than 4 MB", id="large"),
    ],
)
def test_errors_name_the_file_and_the_place(path, old, new, message):
    path.write_text(TEXT.replace(old, new), encoding="utf-8")
    with pytest.raises(ModelError, match=f"^{re.escape(str(path))}: .*{message}"):
        load(path)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (TEXT.encode("cp1252").replace(b"\xe9", b"\x81"), "line 6 is not valid"),
        (b"PK\3\4\0\0\xff", "binary"),
    ],
)
def test_bytes_that_are_not_unicode_text(path, data, message):
    path.write_bytes(data)
    with pytest.raises(ModelError, match=message):
        load(path)


def test_paths_that_are_not_files(path):
    cases = [(path, "cannot read"), ("a\0b", "cannot read"), (path.parent, "directory")]
    for bad, message in [*cases, (0, "name of a file")]:
        with pytest.raises(ModelError, match=message):
            load(bad)


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_a_pipe_is_refused_without_blocking(path):
    os.mkfifo(path)
    with pytest.raises(ModelError, match="pipe"):
        load(path)


def test_shipped_examples():
    loads = {name: sum(parse_scenario(example_text(name)).loads) for name in example_names()}
    assert loads == pytest.approx(
        {
            "backhaul": 0.59 + 0.54 + 0.75,  # each class's, at its slowest node
            "branch": 0.03738,
            "data-centre": 0.6446544,
            "radios": 0.7949826,
            "drr-three": 0.55,
            "enterprise": 0.75,
            "fronthaul": 0.52,
            "pq-drr": 2.1 * 4.342 / 12,
            "switch-port": 1280 / 3000,
            "two-class": 0.3,
            "wfq-three": 0.55,
        }
    )

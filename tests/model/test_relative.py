"""Loads in percent and buffers as times."""

import math
import pickle
from dataclasses import replace

import pytest

import slaq
from slaq.io.scenario import parse_scenario

SCENARIO = """
[node]
rate = "{rate}"
buffer = "{0}"
shaper = {{ rate = "{1}", burst = "8 kB" }}
[node.queue.a]
buffer = "{2}"
shaper = {{ rate = "{3}", burst = "8 kB" }}
[[class]]
name = "a"
arrivals = "{arrivals}"
size = "1000 B"
buffer = "{4}"
policer = {{ rate = "{5}", burst = "8 kB" }}
red = {{ min = "{6}", max = "{7}", probability = "10%" }}
"""
RELATIVE = "5 ms", "90%", "3 ms", "70%", "2 ms", "57%", "0.1 ms", "0.7 ms"
AT_100M = "62.5 kB", "90M", "37.5 kB", "70M", "25 kB", "57M", "1250 B", "8750 B"
AT_1G = "625 kB", "900M", "375 kB", "700M", "250 kB", "570M", "12.5 kB", "87.5 kB"


def scenario(settings, rate, arrivals):
    return parse_scenario(SCENARIO.format(*settings, rate=rate, arrivals=arrivals))


def source(arrivals, size="1000 B", **settings):
    return slaq.TrafficClass("a", arrivals=arrivals, size=size, **settings)


def test_they_are_the_rates_and_sizes_that_they_stand_for():
    assert scenario(RELATIVE, "100M", "7%") == scenario(AT_100M, "100M", "7 Mbps")


def test_settings_follow_the_rate_and_traffic_does_not():
    port = pickle.loads(pickle.dumps(scenario(RELATIVE, "100M", "7%")))
    assert replace(port, rate="1G") == scenario(AT_1G, "1G", "7 Mbps")
    assert replace(scenario(AT_100M, "100M", "7%"), rate="1G") == scenario(AT_100M, "1G", "7 Mbps")


def test_a_pasted_model_follows_the_rate_too():
    port = eval(
        repr(scenario(RELATIVE, "100M", "7%")), {name: getattr(slaq, name) for name in slaq.__all__}
    )
    assert replace(port, rate="1G") == scenario(AT_1G, "1G", "7 Mbps")


def test_a_bucket_is_swept_in_percent():
    port = slaq.Node([source("30%")], rate="1G", shaper={"rate": "60%", "burst": "1000 B"})
    keywords = {"p": 0.9, "rtol": 0.1, "rng": 1}
    shares, rates = (slaq.sweep(port, "shaper-rate", [x], **keywords) for x in ("57%", "570M"))
    assert (shares.setting_unit, shares.records[0]["setting"]) == ("%", 57)
    assert shares.records[0]["value"] == rates.records[0]["value"]


@pytest.mark.parametrize(
    ("relative", "absolute"),
    [
        (slaq.Periodic(rate="5%", offset="1 us"), slaq.Periodic(rate="50 Mbps", offset="1 us")),
        *(
            (
                slaq.OnOff(**given, burst="1 ms"),
                slaq.OnOff(rate="0.1 Gbps", peak="1G", burst="1 ms"),
            )
            for given in (
                {"rate": "10%", "peak": "100%"},
                {"rate": "10%", "peak": "1 Gbps"},
                {"rate": "100 Mbps", "peak": "100%"},
            )
        ),
        (
            slaq.MMPP(rates=[0, "80%"], generator=[[-1, 1], [3, -3]]),
            slaq.MMPP(rates=[0, "800 Mbps"], generator=[[-1, 1], [3, -3]]),
        ),
    ],
)
def test_every_process_takes_shares(relative, absolute):
    assert slaq.Node([source(relative)], rate="1G") == slaq.Node([source(absolute)], rate="1G")


@pytest.mark.parametrize(("size", "rate"), [(4, None), (4, 50), ("2 ms", None), ("imix", "1G")])
def test_a_share_is_the_load_of_one_copy_on_one_server(size, rate):
    assert slaq.Node([source("30%", size)], rate=rate).loads == pytest.approx([0.3])
    port = slaq.Node([source("30%", size, count=3)], rate=rate, servers=2)
    assert port.loads == pytest.approx([0.45])


def test_in_a_network_traffic_goes_by_the_first_node_and_a_buffer_by_its_own():
    hops = [slaq.Hop("core", rate="10G", buffer="1 ms"), slaq.Hop("edge", rate="1G")]
    item = source("30%", route=["edge", "core"], buffer="8 us", at={"edge": {"buffer": "16 us"}})
    path = slaq.Network(hops, [item])
    edge, core = path.node("edge"), path.node("core")
    assert path.packet_rates == (37_500,) and (edge.loads, core.loads) == ((0.3,), (0.03,))
    assert (core.buffer, core.classes[0].buffer, edge.classes[0].buffer) == (1.25e6, 1e4, 2e3)


def test_where_sizes_are_times_a_buffer_stays_one():
    assert str(slaq.Node([source("10 pps", "1 ms")], buffer="5 ms").buffer) == "5 ms"


def test_size_and_sweep_hold_the_traffic_and_scale_the_buffer():
    sizes, sla = slaq.Exponential(mean="1000 B"), {"delay": "100 us", "p": 0.99999}
    port = slaq.Node([source("40%", sizes, sla=sla)], rate="1G")
    least = 4e8 + 8000 * math.log(1e5) / 100e-6  # M/M/1
    assert least <= slaq.size(port).rate <= 1.01 * least
    records = slaq.sweep(port, "rate", ["1G", "2G"]).records
    delays = [8000 * math.log(1e5) / (rate - 4e8) for rate in (1e9, 2e9)]
    assert [record["value"] for record in records] == pytest.approx(delays)

    port = slaq.Node([source("80%", sla={"loss": 0.05})], rate="1G", buffer="20 us")
    sizing = slaq.size(port, rng=1)
    assert sizing.model.buffer == pytest.approx(sizing.rate * 20e-6 / 8)
    assert sizing.model.packet_rates == port.packet_rates


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: source("30%").packet_rate, "is a share of a node's"),
        (lambda: source("0%"), "greater than 0"),
        (lambda: slaq.Node([source(1, 0.5)], buffer="1 ms"), "mixed units"),
        (lambda: slaq.Node([source(1, 0.5)], shaper={"rate": "5%", "burst": 9}), "be a bit rate"),
        (lambda: slaq.Node([source("1%")], rate="1e30 bps", buffer="1 h"), "out of range"),
        (
            lambda: slaq.Node([source(slaq.OnOff(rate="50%", peak="1 Mbps", burst=5))], rate="1G"),
            "class 'a': arrivals: peak = '1 Mbps' must be above the mean rate = '500 Mbps'",
        ),
    ],
)
def test_refusals(build, message):
    with pytest.raises(slaq.ModelError, match=message):
        build()


def test_a_share_is_no_plain_rate():
    assert source("30%") == source("30 %") != source(0.3)
    assert source(0.3) != source("30%")

"""What planners type: each key takes what has one meaning there, and offers only what it takes."""

import re
from decimal import Decimal

import numpy as np
import pytest

import slaq
from slaq.cli.levels import from_p
from slaq.estimation.arguments import check_eps
from slaq.model.units import parse_fraction, parse_ratio


def port(*, arrivals="1 Mbps", size="100 B", **settings):
    data = slaq.TrafficClass("data", arrivals=arrivals, size=size)
    return slaq.Node([data], **{"rate": "1 Gbps", **settings})


@pytest.mark.parametrize(
    ("bits", "spellings"),
    [
        (1e9, ["1G", "1 g", "1 gbps", "1GbE", "1 GE", "1 GigE", "1gbit", "1 Gb", "1 GBit/s"]),
        (1e8, ["100M", "100m", "100 mbps", "100 mb/s", "100mbit", "12.5 MB/s", "12.5 MBytes/s"]),
        (1e10, ["10GbE", "10 gbe", "0.01T"]),
        (64e3, ["64k", "64K", "64 Kbps"]),
    ],
)
def test_rates(bits, spellings):
    for text in spellings:
        assert port(rate=text).rate == slaq.TokenBucket(rate=text, burst="1 kB").rate == bits
        assert slaq.OnOff(rate="1 kbps", peak=text, burst=5).peak == bits


@pytest.mark.parametrize(
    "text", ["200 Bytes", "200 BYTES", "200 octets", "0.2 kBytes", "1600 Bits"]
)
def test_sizes(text):
    assert port(size=text) == port(size="200 B")


@pytest.mark.parametrize("text", ["20 MS", "20 mSec", "20 Milliseconds", "0.02 seconds"])
def test_times(text):
    assert slaq.Periodic(period=text).period == 0.02


@pytest.mark.parametrize(
    ("name", "spellings"), [("priority", "SP sp PQ Pq Strict-Priority"), ("drr", "DWRR dwrr WDRR")]
)
def test_schedulers(name, spellings):
    for text in spellings.split():
        assert port(scheduler=text).scheduler == slaq.Hop("a", scheduler=text).scheduler == name


@pytest.mark.parametrize(
    "settings",
    [
        {"arrivals": "100M"},  # bits or packets
        {"rate": "1 GBps"},
        {"rate": "1 GBPS"},
        {"rate": "1 GB"},
        {"buffer": "64k"},
        {"buffer": "2 Mb"},
        {"buffer": "64 KBytes"},
        {"size": "1500 b"},
        {"arrivals": "5 mHz"},
        {"scheduler": "WRR"},
    ],
    ids=str,
)
def test_what_has_two_meanings_or_another_is_refused(settings):
    with pytest.raises(slaq.ModelError, match=f"^(class 'data': )?{next(iter(settings))} = "):
        port(**settings)


KEYS = {
    "rate": lambda x: port(rate=x),
    "buffer": lambda x: port(buffer=x),
    "quantum": lambda x: port(quantum=x),
    "overhead": lambda x: port(overhead=x),
    "size": lambda x: port(size=x),
    "mean": lambda x: port(size={"dist": "exponential", "mean": x}),
    "arrivals": lambda x: port(arrivals=x),
    "gap": lambda x: port(arrivals={"process": "renewal", "gap": x}),
    "peak": lambda x: port(arrivals={"process": "on-off", "rate": "1 bps", "peak": x, "burst": 9}),
    "shaper rate": lambda x: port(shaper={"rate": x, "burst": "1 kB"}),
    "shaper burst": lambda x: port(shaper={"rate": "1 Mbps", "burst": x}),
    "delay": lambda x: slaq.Hop("a", delay=x),
}


@pytest.mark.parametrize("key", KEYS)
def test_every_hint_can_be_followed(key):
    followed = 0
    for unit in [
        "k",
        "G",
        "u",
        "GbE",
        "Gbsp",
        "GBps",
        "KB",
        "KBytes",
        "KB/s",
        "mb",
        "Byts",
        "ppss",
        "furlongs",
    ]:
        try:
            KEYS[key](f"6400 {unit}")
        except slaq.ModelError as error:
            units = re.findall(r"(?:write|or) (\S+) for |did you mean '(.*)'", str(error))
            offers = [f"6400 {one or other}" for one, other in units]
            offers += re.findall(r'such as "(.*?)"', str(error))
            assert offers, error
            followed += len([KEYS[key](text) for text in offers])
    assert followed >= 8


@pytest.mark.parametrize("nines", range(1, 14))
def test_a_percentage_has_an_exact_complement(nines):
    text, eps = f"99.{'9' * nines}%", float(f"1e-{nines + 2}")
    assert parse_fraction(text, "p") == float(f"0.99{'9' * nines}")
    assert check_eps(text, None) == (eps,) and from_p(text).eps == eps


def test_percentages_serve_wherever_a_probability_does():
    model = slaq.Node([slaq.TrafficClass("a", arrivals=0.5, size=slaq.Exponential(mean=1))])
    result = slaq.quantile(model, "a", "99.999%", confidence="99 %")
    assert (result.eps, result.confidence) == (1e-5, 0.99)
    assert result.value == pytest.approx(2 * np.log(1e5))
    assert slaq.quantile(model, "a", eps="0.001%").eps == 1e-5
    for text, chance in ("0%", 0), ("10%", 0.1), ("100%", 1):
        assert slaq.RED(min=1, max=2, probability=text).probability == chance
    assert slaq.Discrete(values=[1, 11], weights=["90%", "10%"]).mean == pytest.approx(2)
    with pytest.raises(slaq.ModelError, match="mix percentages"):
        slaq.Discrete(values=[1, 11], weights=["90%", 10])
    assert parse_ratio("7%", "load") == 0.07 and parse_ratio("1.5", "load") == 1.5
    assert parse_fraction(Decimal("0.25"), "p") == parse_fraction(np.float32(0.25), "p") == 0.25


@pytest.mark.parametrize(
    ("value", "message"),
    [
        (99.999, 'write "99.999%"'),
        ("99.99999999999999999999%", "too close to 1"),
        *((x, "between 0 and 1") for x in ("100%", "0%", "-1%", "1e-999", "5 ms", "%", True, None)),
        (float("nan"), "between 0 and 1"),
    ],
)
def test_bad_probabilities(value, message):
    with pytest.raises(slaq.ModelError, match=f"^p = .*{message}"):
        parse_fraction(value, "p")


def test_a_set_has_no_order_to_pair_with_weights():
    for values, weights in ({1, 2}, [3, 1]), ([1, 2], {3, 1}), (frozenset({1, 2}), None):
        with pytest.raises(slaq.ModelError, match="a set has no order"):
            slaq.Discrete(values=values, weights=weights)
    table = {9: 3, 1: 1}
    assert slaq.Discrete(values=table.keys(), weights=table.values()).mean == 7

"""Several SLAs for a class, with eps, a mean and a jitter, against closed forms."""

import json
import math

import pytest
from scipy.optimize import brentq

import slaq
from slaq.planning.jitter import least_delay

EXP = slaq.Exponential(mean="1000 B")
PACKETS = 50_000  # a second, of 1000 B at 400 Mbps


def link(sla, size=EXP, rate=1e9, **settings):
    data = slaq.TrafficClass("data", arrivals="400 Mbps", size=size, sla=sla)
    return slaq.Node([data], rate=f"{rate} bps", **settings)


def md1_wait(rate, eps):
    """The quantile of the wait, by Erlang's formula."""
    service = 8000 / rate

    def tail(t):
        loads = (PACKETS * (k * service - t) for k in range(int(t / service) + 1))
        terms = (x**k / math.factorial(k) * math.exp(-x) for k, x in enumerate(loads))
        return 1 - (1 - PACKETS * service) * math.fsum(terms)

    return brentq(lambda t: tail(t) - eps, 0, 15 * service, xtol=1e-15)


def tandem(sla):
    """Sojourns are independent and exponential, with a mean of 8000 / 600e6 s at each node."""
    hops = [slaq.Hop(name, rate="1 Gbps", delay="1 ms") for name in "ab"]
    data = slaq.TrafficClass("data", arrivals="400 Mbps", size=EXP, sla=sla, route=["a", "b"])
    return slaq.Network(hops, [data], redraw_sizes=True)


def test_each_limit_has_its_verdict():
    mean = 8000 / 600e6
    sla = [{"delay": "100 us", "p": "99.9%"}, {"delay": "900 us", "eps": 1e-30, "mean": "14 us"}]
    verdicts = slaq.check(link([*sla, sla[0]]))
    assert [(x.statistic, x.eps, x.verdict) for x in verdicts.results] == [
        ("quantile", 1e-3, "met"),
        ("quantile", 1e-30, "violated"),
        ("mean", None, "met"),
    ]
    truths = [mean * math.log(1e3), mean * math.log(1e30), mean]
    assert [x.estimate.value for x in verdicts.results] == pytest.approx(truths, rel=1e-4)
    assert "p=1-1e-30" in repr(verdicts) and "mean sojourn" in verdicts._repr_html_()
    assert json.loads(json.dumps(verdicts.to_dict(), allow_nan=False))["results"][1]["eps"] == 1e-30


@pytest.mark.parametrize("method", ["auto", "naive"])
@pytest.mark.parametrize(("factor", "verdict"), [(1.05, "met"), (0.95, "violated")])
def test_the_jitter_of_equal_packets_is_their_wait(method, factor, verdict):
    truth = md1_wait(1e9, 1e-3)
    model = link({"jitter": f"{factor * truth} s", "p": 0.999}, "1000 B")
    (result,) = slaq.check(model, method=method, rng=1).results
    assert (result.statistic, result.verdict, result.least_delay) == ("jitter", verdict, 8e-6)
    assert result.estimate.ci.low * (1 - 1e-6) <= truth <= result.estimate.ci.high * (1 + 1e-6)
    assert result.margin == pytest.approx(1 - 1 / factor, abs=0.04)


def test_packets_that_seldom_wait_have_no_jitter():
    (result,) = slaq.check(link({"jitter": "1 ns", "p": 0.9}, "1000 B", rate=1e10)).results
    assert (result.verdict, result.estimate.value) == ("met", 0)


@pytest.mark.parametrize(("factor", "verdict"), [(1.1, "met"), (0.9, "violated")])
def test_links_count_in_a_mean_but_not_in_a_jitter(factor, verdict):
    stay = 8000 / 600e6
    jitter = stay * brentq(lambda x: (1 + x) * math.exp(-x) - 1e-2, 1, 20)
    sla = {"jitter": f"{factor * jitter} s", "p": 0.99, "mean": f"{2e-3 + factor * 2 * stay} s"}
    results = slaq.check(tandem(sla), rng=1).results
    assert [x.verdict for x in results] == [verdict] * 2
    assert results[0].estimate.value == pytest.approx(jitter, rel=0.06)


@pytest.mark.parametrize(
    ("size", "smallest"),
    [
        ("imix", 64),
        (slaq.Discrete(values=["64 B", "100 B"], weights=[0, 1]), 100),
        (slaq.Uniform(low="80 B", high="900 B"), 80),
        (slaq.Pareto(scale="90 B", shape=3), 90),
        (slaq.Lognormal(mean="500 B", sigma=0.5, cap="1500 B"), 0),
    ],
)
def test_the_least_delay_of_a_path(size, smallest):
    hops = [
        slaq.Hop("a", rate="1 Gbps", delay="5 us", overhead="20 B"),
        slaq.Hop("b", rate="4 Gbps", delay="7 us", servers=2),
        slaq.Hop("aside", rate="1 Mbps", delay="1 s"),
    ]
    data = slaq.TrafficClass("data", arrivals="1 Mbps", size=size, route=["a", "b"])
    path = slaq.Network(hops, [data])
    truth = 12e-6 + (smallest + 20) * 8e-9 + smallest * 2e-9
    assert least_delay(path, "data", "sojourn") == pytest.approx(truth, rel=1e-12)
    assert least_delay(path, "data", "wait") == 0


def test_an_infinite_mean_violates():
    model = link({"mean": "1 s"}, slaq.Pareto(mean="1000 B", shape=1.5))
    assert slaq.check(model).verdict == "violated"


def test_a_mean_that_is_met_by_dropping_has_a_warning():
    (result,) = slaq.check(link({"mean": "20 us"}, buffer=1)).results
    assert result.verdict == "met" and "delivered packets only" in result.warnings[0]
    assert result.loss.value == pytest.approx(0.16 / 1.56)  # M/M/1/2


@pytest.mark.parametrize("method", ["auto", "naive"])
def test_the_rate_for_a_jitter(method):
    truth = brentq(lambda rate: md1_wait(rate, 1e-2) - 10e-6, 8e8, 1e10)
    model = link({"jitter": "10 us", "p": 0.99}, "1000 B", rate=5e8)
    result = slaq.size(model, method=method, rng=1)
    assert result.converged and 1 <= result.rate / truth <= 1.012
    assert result.verdicts.results[0].least_delay == pytest.approx(8000 / result.rate)


@pytest.mark.parametrize("mean", [5e-6, 50e-6])
def test_the_strictest_sla_sets_the_rate(mean):
    sla = [{"delay": "1 ms", "p": 0.99}, {"mean": f"{mean} s"}, {"delay": "1 ms", "eps": 1e-20}]
    truth = 400e6 + 8000 * max(1 / mean, math.log(1e20) / 1e-3)
    result = slaq.size(link(sla))
    assert result.converged and 1 <= result.rate / truth <= 1.01
    assert result.bracket[0] <= truth <= result.bracket[1] == result.rate


def test_a_mean_is_no_loss_target():
    with pytest.raises(slaq.ModelError, match="loss target"):
        slaq.size(link({"mean": "20 us"}), "buffer")
    assert slaq.size(link({"mean": "20 us", "loss": 1e-9}), "buffer").value == 22
    assert slaq.size(link({"mean": "10 us", "loss": 1e-9}), "buffer").status == "impossible"


def test_links_that_use_up_a_mean():
    assert slaq.size(tandem({"mean": "2 ms"})).status == "impossible"


def test_a_sweep_has_every_statistic_that_is_limited():
    sla = [{"jitter": "9 us", "p": 0.99, "mean": "1 ms"}, {"mean": "7 us"}]
    table = slaq.sweep(link(sla, "1000 B"), "rate", ["1 Gbps", "2 Gbps"])
    for rate, records in ((1e9, table.records[:3]), (2e9, table.records[3:])):
        service, load, wait = 8000 / rate, 400e6 / rate, md1_wait(rate, 1e-2)
        limits = [("quantile", None), ("jitter", 9e-6), ("mean", 7e-6)]
        assert [(x["statistic"], x["sla"]) for x in records] == limits
        truths = [wait + service, wait, service * (1 + load / 2 / (1 - load))]
        assert [x["value"] for x in records] == pytest.approx(truths, rel=1e-3)

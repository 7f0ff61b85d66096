"""Sizing a rate, traffic and a buffer, against closed forms."""

import json
import math

import numpy as np
import pytest

import slaq
from slaq.planning import session
from slaq.planning.changes import with_rate, with_traffic

EXP = slaq.Exponential(mean=1)
SLA = slaq.SLA(delay=10, p=0.99999)
SPARE = math.log(1e5) / 10  # the rate less the traffic, at which an M/M/1 link just meets SLA


def link(sla=SLA, arrivals=0.5, **settings):
    return slaq.Node([slaq.TrafficClass("data", arrivals=arrivals, size=EXP, sla=sla)], **settings)


@pytest.mark.parametrize("method", ["exact", "tilted"])
def test_rate_is_within_one_percent_above_the_closed_form(method):
    # A run misses either end about one time in a hundred, and then by a hair.
    results = [slaq.size(link(), method=method, rng=seed, workers=1) for seed in range(4)]
    excess = np.array([result.rate for result in results]) / (0.5 + SPARE) - 1
    assert np.sum((excess >= 0) & (excess <= 0.01)) >= 3 + (method == "exact")
    assert np.all(abs(excess - 0.005) < 0.008)
    for result in results:
        assert result.converged and not result.warnings and result.binding == "data"
        assert result.model.rate == result.value == result.to_dict()["rate"]
        assert result.verdicts.verdict == "met"


@pytest.mark.parametrize(
    ("arrivals", "mean", "rate", "scale"),
    [("4 Mbps", "1000 B", "1 kbps", 8e6), ("500 pps", "1 ms", None, 1)],
)
def test_units(arrivals, mean, rate, scale):
    sla, sizes = {"delay": "10 ms", "p": 0.99999}, slaq.Exponential(mean=mean)
    model = slaq.Node([slaq.TrafficClass("a", arrivals=arrivals, size=sizes, sla=sla)], rate=rate)
    result = slaq.size(model)
    assert 1 <= result.rate / scale / (0.5 + SPARE) <= 1.01
    assert result.unit == (rate and "bps")
    assert slaq.check(result.model).verdict == "met"


@pytest.mark.parametrize(("limits", "binding"), [((8, 100), "high"), ((100, 12), "low")])
def test_the_binding_class(limits, binding):
    classes = [
        slaq.TrafficClass(name, arrivals=0.3, size=EXP, sla={"delay": limit, "p": 0.9999})
        for name, limit in zip(("high", "low"), limits, strict=True)
    ]
    model = slaq.Node(classes, scheduler="priority")
    result = slaq.size(model)
    assert result.binding == binding
    assert slaq.check(with_rate(model, 0.99 * result.rate)).classes[binding] == "violated"


@pytest.mark.parametrize(
    ("target", "most"), [(None, (3 - SPARE) / 0.5), ("b", (2.8 - SPARE) / 0.3)]
)
def test_growth(target, most):
    classes = [
        slaq.TrafficClass("a", arrivals=0.2, size=EXP, sla=SLA),
        slaq.TrafficClass("b", arrivals=0.3, size=EXP),
    ]
    result = slaq.size(slaq.Node(classes, rate=3), "traffic", target=target)
    assert 0.99 <= result.value / most <= 1
    assert (result.rate, result.binding, result.converged) == (3, "a", True)


@pytest.mark.parametrize("method", ["exact", "tilted"])
def test_buffer_in_packets(method):
    least = next(k for k in range(99) if 0.5 ** (k + 2) / (1 - 0.5 ** (k + 2)) <= 1e-6 / 1.5)
    result = slaq.size(link({"loss": 1e-6 / 1.5}), "buffer", method=method, rng=1, workers=1)
    assert (result.value, result.unit, result.model.buffer) == (least, "packets", least)
    assert result.converged


def test_own_buffer_in_bytes_steps_by_whole_packets():
    data = slaq.TrafficClass("data", arrivals="600 Mbps", size="1500 B", sla={"loss": 1e-7})
    model, keywords = slaq.Node([data], rate="1 Gbps"), {"target": "data", "rng": 1, "workers": 1}
    packets = slaq.size(model, "buffer", **keywords)
    result = slaq.size(model, "buffer", unit="bytes", **keywords)
    assert 1 <= result.value / (1500 * packets.value) <= 1.01
    assert result.converged and str(result.model.classes[0].buffer) == f"{result.value} B"


def test_no_buffer_may_be_enough():
    result = slaq.size(link({"loss": 0.5}), "buffer")
    assert (result.value, result.converged, result.binding) == (0, True, None)


@pytest.mark.parametrize(
    ("model", "vary", "cause"),
    [
        (link(), "traffic", "no traffic meets"),
        (link({"loss": 1e-3}, arrivals=1.2), "buffer", "no buffer meets"),
        (link({"loss": 1e-6, "delay": 10, "p": 0.999}), "buffer", "not monotone"),
    ],
)
def test_no_value_can_do_it(model, vary, cause):
    result = slaq.size(model, vary)
    assert (result.value, result.model, result.converged) == (None, None, False)
    assert (result.status, result.binding) == ("impossible", "data")
    assert cause in result.warnings[0] and cause in repr(result)
    json.dumps(result.to_dict(), allow_nan=False)


def test_growth_that_no_sla_limits():
    high = slaq.TrafficClass("high", arrivals=0.2, size=EXP, sla={"delay": 30, "p": 0.999})
    low = slaq.TrafficClass("low", arrivals=0.2, size=EXP)
    result = slaq.size(slaq.Node([high, low], scheduler="priority"), "traffic", target="low")
    assert (result.value, result.status) == (None, "unbounded")


def test_a_value_that_is_not_shown_is_not_given(limit_work):
    model = link({"delay": 10, "p": 1 - 1e-12})
    result = slaq.size(model, method="naive", rng=1, workers=1, **limit_work(2e4))
    assert (result.value, result.status) == (None, "undecided")
    assert "max_time" in " ".join(result.warnings)


def size_with_a_hopeful_search(monkeypatch, factor):
    """Let the search, but not the final check, see a link that is faster by `factor`."""

    def quantile(model, target, eps, confidence, **keywords):
        is_search = confidence == 0.95
        return slaq.quantile(
            with_rate(model, model.rate * (factor if is_search else 1)), target, eps=eps
        )

    monkeypatch.setattr(session, "quantile", quantile)
    return slaq.size(link())


def test_the_final_check_corrects_a_search_that_is_a_little_off(monkeypatch):
    result = size_with_a_hopeful_search(monkeypatch, 1.005)
    assert result.status == "found" and 1 <= result.rate / (0.5 + SPARE) <= 1.01


def test_the_final_check_overrules_a_search_that_is_far_off(monkeypatch):
    result = size_with_a_hopeful_search(monkeypatch, 1.03)
    assert (result.status, result.rate, result.converged) == ("undecided", None, False)
    assert "could not be shown to meet its SLA" in result.warnings[0]


def test_a_seed_repeats():
    result = slaq.size(link(), method="tilted", workers=1)
    assert result == slaq.size(link(), method="tilted", workers=2, rng=result.seed)
    assert "<table" in result._repr_html_()


LAWS = [
    slaq.Constant(value="2 ms"),
    slaq.Gamma(mean="2 ms", shape=3),
    slaq.Hyperexponential(mean="2 ms", std="5 ms"),
    slaq.Discrete(values=["1 ms", "4 ms"], weights=[3, 1]),
    slaq.Uniform(low=0, high="4 ms", cap="3 ms"),
    slaq.Lognormal(mean="2 ms", std="2 ms", cap="3 ms"),
    slaq.Weibull(mean="2 ms", shape=0.7, cap="9 ms"),
    slaq.Pareto(mean="2 ms", shape=2.5),
]
SOURCES = [
    slaq.Poisson(rate="1 Mbps"),
    slaq.OnOff(rate="1 Mbps", peak="5 Mbps", burst="2 ms"),
    slaq.OnOff(rate="1 Mbps", peak="5 Mbps", burst="9 kB"),
    slaq.MMPP(rates=[0, "900 pps"], generator=[[-10, 10], [30, -30]]),
    slaq.Periodic(period="3 ms"),
    slaq.Periodic(rate="1 Mbps"),
    *(slaq.Renewal(gap=law) for law in LAWS),
]


@pytest.mark.parametrize("source", SOURCES, ids=repr)
def test_growth_is_the_same_pattern_on_a_faster_clock(source):
    model = slaq.Node([slaq.TrafficClass("a", arrivals=source, size="500 B")], rate="10 Mbps")
    grown = with_traffic(model, "a", 2)
    assert grown.loads[0] == pytest.approx(2 * model.loads[0])
    slow, fast = (
        slaq.simulate(item, packets=2000, rng=1)["a"] for item in (with_rate(model, 5e6), grown)
    )
    assert slow.mean_sojourn == pytest.approx(2 * fast.mean_sojourn, rel=1e-6)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"vary": "rat"}, "did you mean 'rate'"),
        ({"target": "data"}, "the link's"),
        ({"vary": "traffic", "target": "dta"}, "no class is named"),
        ({"vary": "buffer"}, "loss target"),
        ({"unit": "bytes"}, "is for vary"),
        ({"max_time": -1}, "max_time"),
    ],
)
def test_bad_input(arguments, cause):
    with pytest.raises(slaq.ModelError, match=cause):
        slaq.size(link(), **arguments)

"""The repr of a model, and of each part of one, evaluates to an equal one."""

from dataclasses import is_dataclass, replace

import numpy as np
import pytest

import slaq

NAMES = {name: getattr(slaq, name) for name in slaq.__all__}


def random_parts(rng):
    """Return an instance of each class, with awkward numbers, and with units or without."""
    has_units = rng.random() < 0.6

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    def number(low, high):
        return np.exp(rng.uniform(np.log(low), np.log(high)))

    def amount(low, high, unit):
        return f"{float(number(low, high))!r} {unit}" if has_units else number(low, high)

    def size(low=10, high=1e3):
        return amount(low, high, "B")

    def rates(*spans):
        unit = pick("Mbps", "pps", "%")
        return [amount(*span, unit) for span in spans]

    def buffer():
        return pick(None, 0, 64, *([size(1e3, 1e7), amount(1, 9, "ms")] if has_units else []))

    def bucket():
        return slaq.TokenBucket(rate=amount(1, 99, pick("Mbps", "%")), burst=size(1e6, 1e7))

    cap = pick(None, size(1e3, 1e4))
    bounded = [
        slaq.Constant(value=size()),
        slaq.Discrete(values=[size(), size()], weights=pick(None, rng.random(2))),
        slaq.Uniform(low=pick(0, size(1, 9)), high=size(), cap=cap),
    ]
    laws = [
        *bounded,
        slaq.Exponential(mean=size()),
        slaq.Gamma(mean=size(), shape=number(0.01, 100)),
        slaq.Hyperexponential(mean=size(), std=size(1e3, 1e5)),
        slaq.Lognormal(mean=size(), std=size(), cap=cap),
        slaq.Lognormal(mean=size(), sigma=number(0.01, 5), cap=cap),
        slaq.Weibull(mean=size(), shape=number(0.2, 9), cap=cap),
        slaq.Pareto(mean=size(), shape=number(1.1, 9), cap=cap),
    ]
    (mean, peak), (up, down) = rates((1, 9), (10, 99)), rng.uniform(0.1, 9, 2)
    sources = [
        slaq.Poisson(rate=mean),
        slaq.OnOff(rate=mean, peak=peak, burst=pick(number(1, 9), size(), amount(1, 9, "ms"))),
        slaq.MMPP(rates=[pick(0, mean), peak], generator=[[-up, up], [down, -down]]),
        slaq.Renewal(gap=slaq.Lognormal(mean=amount(1, 9, "ms"), sigma=number(0.1, 2))),
        slaq.Periodic(rate=mean, offset=pick(None, 0, amount(1, 9, "us"))),
        slaq.Periodic(period=amount(1, 99, "ms")),
    ]
    unit = pick("packets", "kB", "ms") if has_units else "packets"
    red = slaq.RED(min=pick(0, f"1.1 {unit}"), max=f"7.7 {unit}", probability=rng.random())
    sla = slaq.SLA(delay=amount(1, 99, "us"), p=rng.random(), loss=pick(None, number(1e-12, 0.1)))
    queue = slaq.Queue(weight=f"{float(number(1e-6, 99))!r}%", buffer=buffer(), shaper=bucket())
    first = slaq.TrafficClass(
        'it\'s "a"\n', arrivals=pick(*sources), size=pick(*laws), buffer=buffer(), sla=sla, red=red
    )
    second = slaq.TrafficClass(
        "b", arrivals=pick(*sources), size=pick(*bounded), queue="Q", count=3, policer=bucket()
    )
    settings = {
        "rate": amount(1, 99, "Gbps"),
        "scheduler": pick("fifo", "SP", "drr"),
        "quantum": pick(None, size()),
        "overhead": pick(0, size()),
        "buffer": buffer(),
        "queues": {"q": queue},
    }
    node = slaq.Node([first, second], **settings)
    hops = [slaq.Hop("Edge", delay=pick(0, amount(1, 9, "us")), **settings)]
    hops.append(slaq.Hop("core", rate=amount(1, 9, "Gbps"), shaper=bucket()))
    at = {"core": {"buffer": buffer(), "red": red, "weight": "5%", "policer": bucket()}}
    classes = [replace(first, route=["Edge"]), replace(second, route=["Edge", "core"], at=at)]
    network = slaq.Network(hops, classes, redraw_sizes=pick(True, False))
    models = [node, *node.classes, *hops, network, *network.classes, network.node("core")]
    return [*laws, *sources, red, sla, queue, bucket(), *classes, *models]


@pytest.mark.parametrize("seed", range(40))
def test_a_repr_evaluates_to_an_equal_model(seed):
    parts = random_parts(np.random.default_rng(seed))
    for part in parts:
        twin = eval(repr(part), NAMES)
        assert twin == part and hash(twin) == hash(part) and repr(twin) == repr(part)
        assert getattr(twin, "mean", None) == getattr(part, "mean", None)
    public = {x for x in NAMES.values() if isinstance(x, type) and is_dataclass(x)}
    assert set(map(type, parts)) == {x for x in public if x.__module__.startswith("slaq.model.")}


def test_a_lognormal_from_its_median():
    law = slaq.Lognormal(median="100 B", sigma=2)
    assert law.mean == pytest.approx(100 * np.exp(2)) and law.survival(100) == pytest.approx(0.5)
    for extra in {"mean": "1 B", "sigma": 1}, {"std": "1 B"}, {"mean": "1 B", "std": "1 B"}, {}:
        with pytest.raises(slaq.ModelError, match="its median and sigma"):
            slaq.Lognormal(median="100 B", **extra)

"""Fitting models to traces."""

import numpy as np
import pytest

import slaq
from slaq.fitting import fit
from slaq.fitting.replayed import quantiles
from slaq.io import Trace
from support.fitting import RUN, check_recovery, during, imix, on_off

pytestmark = pytest.mark.filterwarnings("error")

QUICK = {"rng": 1, "workers": 1, "method": "naive", "cycles": 2000, "p": 0.9}


def test_recovers_bursts_over_a_background():
    rng = np.random.default_rng(1)
    bursts = on_off(rng, 4e5, 2e4, 2e5, 20)
    times = np.sort(np.append(bursts, rng.uniform(0, bursts[-1], int(3e4 * bursts[-1]))))
    generator = [[-1e4 / 9, 1e4 / 9], [1e4, -1e4]]
    source = slaq.MMPP(rates=["30 kpps", "230 kpps"], generator=generator)
    check_recovery(Trace(times, np.full(len(times), 1000)), source, "1000 B")


def test_each_class_gets_its_process_and_the_text_reads_back(tmp_path):
    rng = np.random.default_rng(2)
    names = ['a"\\\n[node]\x7f', "données 😀", "bursty"]
    bursty = on_off(rng, 40_000, 400, 4000, 10)
    end = bursty[-1]
    steady = np.arange(0.01, end, 0.02)
    parts = [steady + rng.normal(0, 1e-4, len(steady)), rng.uniform(0, end, 30_000), bursty]
    times = np.concatenate(parts)
    trace = Trace(times, imix(rng, len(times)), np.repeat(names, list(map(len, parts))))
    result = fit(trace, rate="10 Mbps", scheduler="priority", **{**QUICK, "p": 0.9999})
    kinds = [type(item.arrivals) for item in result.model.classes]
    assert kinds == [slaq.Periodic, slaq.Poisson, slaq.OnOff]
    assert sum(result.model.loads) == pytest.approx(trace.sizes.sum() * 8 / end / 1e7, rel=1e-3)
    (tmp_path / "fit.toml").write_text(result.text, "utf-8")
    assert slaq.load(tmp_path / "fit.toml") == result.model
    assert [item.name for item in result.model.classes] == names


def test_a_long_poisson_trace_agrees_with_its_model_and_keeps_its_sizes():
    rng = np.random.default_rng(3)
    sizes = 60 + rng.gamma(2, 300, 200_000).round()
    trace = Trace(rng.exponential(1e-5, len(sizes)).cumsum(), sizes)
    result = fit(trace, rate="1 Gbps", p=[0.9, 0.99], **RUN)
    assert result.warnings == ()
    assert [row.ratio for row in result.quantiles] == pytest.approx([1, 1], abs=0.05)
    law = result.model.classes[0].size
    assert len(law.values) <= 128
    assert (law.mean, max(law.values)) == (pytest.approx(sizes.mean(), rel=1e-10), sizes.max())
    assert 1 <= law.second_moment / np.mean(sizes**2) < 1.005


def doubts(times, rate="1 Gbps", classes=None, **keywords):
    trace = Trace(times, np.full(len(times), 1000), classes)
    return " ".join(fit(trace, rate=rate, **{**QUICK, **keywords}).warnings)


def test_warns_of_short_traces():
    rng = np.random.default_rng(4)
    assert "with 2 of its packets" in doubts([0, 1])
    assert "too short to check the model at p = 0.9," in doubts([0, 1])
    assert "rarest bursts" in doubts(on_off(rng, 20_000, 1e4, 5e4, 200))
    assert "fix the load" in doubts(rng.exponential(9e-6, 3000).cumsum())


def test_warns_of_bursts_on_every_scale():
    rng = np.random.default_rng(5)
    on, off = (1e-4 * (1 + rng.pareto(1.1, 3000)) for _ in range(2))
    assert "too bursty" in doubts(during(rng, on, off, 1e5))


def test_warns_when_the_replay_disagrees():
    times = np.repeat(np.random.default_rng(6).exponential(1e-3, 5000).cumsum(), 2)
    assert "(too low)" in doubts(times, classes=["a", "b"] * 5000, method="auto", cycles=None)


def test_warns_of_overload_and_of_packets_spaced_by_their_link():
    gaps = np.random.default_rng(7).exponential(1e-5, 2000)
    assert "unstable" in doubts(gaps.cumsum(), "100 Mbps")
    assert "hides the queue" in doubts((gaps + 8e-6).cumsum())


def test_replayed_quantiles_need_packets_beyond_them():
    assert quantiles(np.arange(1.0, 1001), [0.5, 1 - 0.99, 0.009]) == [500, 990, None]


@pytest.mark.parametrize(
    ("trace", "keywords", "cause"),
    [
        ("file.pcap", {}, "read_trace"),
        (Trace([1, 1], [64, 64]), {}, "at once"),
        (Trace([0, 1], [64, 64]), {"rate": 1e9}, "needs a unit"),
        (Trace([0, 1], [64, 64]), {"p": 1}, "p = 1"),
        (Trace([0, 1], [64, 64]), {"metric": "wait"}, "metric"),
    ],
)
def test_bad_input(trace, keywords, cause):
    with pytest.raises(slaq.ModelError, match=cause):
        fit(trace, **{"rate": "1 Gbps", **keywords})

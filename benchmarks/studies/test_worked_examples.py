"""The rare delays and losses that the tutorial quotes from its longer examples."""

import dataclasses

import pytest

import slaq
from support.scripts import script


def test_fronthaul():
    port, verdicts, missed = script("fronthaul.py").main(workers=1)
    assert verdicts.classes == {"ecpri": "met", "backhaul": "met"}
    delay, loss = (item.estimate for item in verdicts.results if item.target == "ecpri")
    assert delay.eps == 1e-7 and 60e-6 < delay.value < 72e-6
    # A full buffer drains in 82 us, so no delivered sample is late: all that are missed are lost.
    assert missed.converged and 1e-10 < missed.value < 1e-9
    assert missed.value == pytest.approx(loss.value, rel=0.3)

    slower = dataclasses.replace(port, rate="20 Gbps")
    assert slaq.loss(slower, "ecpri", rtol=0.3, rng=1, workers=1).ci.low > 1e-7


def test_backhaul():
    ((true, added),) = script("backhaul.py").main(workers=1, classes=["video"], rtol=0.03).values()
    assert true == pytest.approx(121e-6, rel=0.04)
    assert added / true == pytest.approx(1.56, rel=0.06)


def test_branch():
    shaped, slower, lost = script("branch.py").main(workers=1)
    assert shaped.converged and slower.converged
    assert 18 < slower.value / shaped.value < 24
    # The bucket is never full, so the policer passes exactly its rate.
    assert lost.value == pytest.approx(1 - 10e6 / (110 * 95.2e3), rel=0.02)
    assert lost.loss_causes == {"policer": 1}


def test_data_centre():
    low, high = script("data_centre.py").main(workers=1, alphas=(0.25, 0.5)).values()
    assert low.loss_causes == high.loss_causes == {"threshold": 1}
    assert high.converged and high.ci.high < 1e-3 < low.value  # the SLA
    assert 7 < low.value / high.value < 16


def test_enterprise():
    port, sizing = script("enterprise.py").main(workers=1)
    assert (sizing.converged, sizing.binding) == (True, "video")
    assert sizing.rate == pytest.approx(935e6, rel=0.02)
    slower = dataclasses.replace(port, rate=f"{0.97 * sizing.rate} bps")
    assert slaq.quantile(slower, "video", 0.99999, rtol=0.03, rng=2, workers=1).ci.low > 250e-6


def test_schedulers(tmp_path):
    table = script("schedulers.py").main(workers=1, picture=tmp_path / "a.png", rtol=0.05)
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
    assert all(item["converged"] and item["high"] < item["sla"] for item in table.records)
    priority, wfq, drr = (
        {item["class"]: item["value"] for item in table.records if item["setting"] == name}
        for name in ("priority", "wfq", "drr")
    )
    for shared in (wfq, drr):
        assert shared["voice"] == pytest.approx(priority["voice"], rel=1e-3)
        assert shared["video"] / priority["video"] == pytest.approx(3, rel=0.1)
        assert shared["web"] < priority["web"] and shared["backup"] < priority["backup"]
    assert drr == pytest.approx(wfq, rel=0.2)

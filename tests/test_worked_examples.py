"""Runs the planner's examples, and checks the conclusions that the tutorial draws from them."""

import dataclasses

import pytest

import slaq
from support.scripts import script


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


def test_radios(limit_work):
    limit_work(1e6)
    verdicts = script("radios.py").main(workers=1)
    assert verdicts.verdict == "met"
    # A symbol's 48 packets, behind one full packet of backhaul.
    longest = (48 * (1170 + 20) + 1518 + 20) * 8 / 25e9
    assert verdicts.results[0].estimate.ci.high == pytest.approx(longest, rel=1e-3)

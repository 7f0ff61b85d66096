"""Runs the planner's examples, and checks the conclusions that the tutorial draws from them."""

import dataclasses
import runpy
from pathlib import Path

import pytest

import slaq

OPTIONS = {"workers": 1}


def run(name, **options):
    path = Path(__file__).parent.parent / "examples" / f"{name}.py"
    return runpy.run_path(str(path))["main"](**OPTIONS, **options)


def test_fronthaul():
    port, verdicts, missed = run("fronthaul")
    assert verdicts.classes == {"ecpri": "met", "backhaul": "met"}
    delay, loss = (item.estimate for item in verdicts.results if item.target == "ecpri")
    assert delay.eps == 1e-7 and 60e-6 < delay.value < 72e-6
    # A full buffer drains in 82 us, so no delivered sample is late: all that are missed are lost.
    assert missed.converged and 1e-10 < missed.value < 1e-9
    assert missed.value == pytest.approx(loss.value, rel=0.3)

    slower = dataclasses.replace(port, rate="20 Gbps")
    assert slaq.loss(slower, "ecpri", rtol=0.3, rng=1, **OPTIONS).ci.low > 1e-7


def test_enterprise():
    port, sizing = run("enterprise")
    assert (sizing.converged, sizing.binding) == (True, "video")
    assert sizing.rate == pytest.approx(935e6, rel=0.02)
    slower = dataclasses.replace(port, rate=f"{0.97 * sizing.rate} bps")
    assert slaq.quantile(slower, "video", 0.99999, rtol=0.03, rng=2, **OPTIONS).ci.low > 250e-6


def test_schedulers(tmp_path):
    table = run("schedulers", picture=tmp_path / "a.png", rtol=0.05)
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


def test_backhaul():
    ((true, added),) = run("backhaul", classes=["video"], rtol=0.03).values()
    assert true == pytest.approx(121e-6, rel=0.04)
    assert added / true == pytest.approx(1.56, rel=0.06)

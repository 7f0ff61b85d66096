"""Runs the scripts in examples/ in their quick forms, and checks their numbers."""

import runpy
from pathlib import Path
from types import SimpleNamespace

import pytest

EXAMPLES = Path(__file__).parent.parent / "examples"


def script(name):
    return SimpleNamespace(**runpy.run_path(str(EXAMPLES / name)))


@pytest.fixture(scope="module")
def lab():
    return script("preemptive_lab.py")


@pytest.fixture(scope="module")
def tables():
    return script("mm1_tables.py")


def test_quick_lab(lab, tmp_path, capsys):
    picture = tmp_path / "lab.png"
    points = lab.main(["--quick", "--workers", "1", "--max-time", "60", "--output", str(picture)])
    assert picture.read_bytes().startswith(b"\x89PNG")
    assert len(points) == 3 * 2 * 2 * 3
    printed = capsys.readouterr().out
    assert all(lab.cell(point.delay) in printed for point in points)

    checked = [point for point in points if point.exact is not None]
    assert len(checked) == 8
    assert all(abs(point.z) < 4 for point in checked)
    for point in checked:
        if point.target == "high":  # M/M/2
            service = lab.SETTINGS[point.setting][0]
            assert point.exact == pytest.approx(service / (1 - (point.rate * service / 2) ** 2))

    delay = {point[:4]: point.delay.value for point in points}
    for setting in lab.SETTINGS:
        for law in ("deterministic", "exponential"):
            high, low, both = (delay[law, setting, 0.8, target] for target in lab.COLOURS)
            assert high < low
            assert both == pytest.approx((high + low) / 2, rel=0.1)
        steady, random, wild = (delay[law, setting, 0.8, "low"] for law in lab.LAWS)
        assert steady < random < wild / 5


def test_lab_laws_have_the_papers_moments(lab):
    for mean in (0.5, 1.0, 1.5):
        law = lab.LAWS["hyperexponential"](mean)
        second = sum(2 * w * m**2 for w, m in zip((0.99, 0.01), law.means, strict=True))
        assert law.mean == pytest.approx(mean)
        assert second - mean**2 == pytest.approx((10 * mean) ** 2)


def test_overloaded_lab(lab):
    options = {"cycles": 64, "rng": 1, "workers": 1}
    high, low = (lab.measure("exponential", "a", 2.8, name, **options) for name in ("high", "low"))
    assert high.delay.warmup > 1000 / (2.8 - 2) * 5.6  # the arrivals until high fills the buffer
    assert high.exact == pytest.approx((1002 - 1 / 0.4) / 2)  # Little's law, 2.5 places free
    assert abs(high.z) < 4
    few = lab.measure("exponential", "a", 2.8, "high", **options | {"cycles": 12})
    assert high.delay.converged and lab.cell(few.delay).endswith("*")
    assert lab.cell(low.delay) == "starved"
    panels = lab.plot([high, low]).axes
    assert [text.get_text() for axes in panels for text in axes.texts] == ["starved"]


def test_quick_tables(tables, capsys):
    rows = tables.main(["--quick", "--workers", "1"])
    assert [row.table for row in rows] == [2] * 3 + [3] + [6] * 6
    assert "0.4090" in capsys.readouterr().out
    for row in rows:
        ours_paper, ours_exact, paper_exact, paper_opener = row.scores()
        assert row.ours.converged
        assert abs(ours_exact) < 4
        assert row.table != 6 or abs(paper_opener) < 2
        if (row.target, row.n) == ("low", 2):  # the paper counts differently
            assert ours_paper > 8 and paper_exact < -20
        else:
            assert abs(ours_paper) < 4 and abs(paper_exact) < 2
        # As many runs as the paper made give intervals as wide as its own.
        if row.n not in (1, 2):
            width = row.ours.ci.high - row.ours.ci.low
            assert width == pytest.approx(row.paper[2] - row.paper[1], rel=0.15)


def test_exact_waits_meet_closed_forms(tables):
    waits = tables.exact_waits(tables.FIFO, "all", [1, 2, 10_000])
    assert waits == pytest.approx([0, 1.5 / 3.5 * 0.5, 1.5])
    for target, cobham in (("high", 0.5), ("low", 1.0)):
        assert tables.exact_waits(tables.PRIORITY, target, [10_000]) == pytest.approx([cobham])
    behind = tables.exact_waits(tables.PRIORITY, "low", [1], start=["high", "low"])
    assert behind == pytest.approx([0.5 / 0.7])  # one busy period of the high class

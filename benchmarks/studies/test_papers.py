"""The scripts in examples/ reproduce their papers' tables, in their quick forms."""

import math

import pytest

from support.ports import assert_out_of_reach
from support.scripts import one_table, script


@pytest.fixture(scope="module")
def lab():
    return script("preemptive_lab.py")


@pytest.fixture(scope="module")
def papers():
    return script("paper_tables.py")


def test_quick_lab(lab, tmp_path, capsys):
    picture = tmp_path / "lab.png"
    points = lab.main(["--quick", "--workers", "1", "--output", str(picture)])
    assert picture.read_bytes().startswith(b"\x89PNG")
    assert len(points) == 3 * 2 * 2 * 3
    printed = capsys.readouterr().out
    assert all(lab.cell(point.delay) in printed for point in points)

    checked = [point for point in points if point.exact is not None]
    assert len(checked) == 8
    for point in checked:
        if point[1:4] == ("b", 0.2, "high"):  # too few arrivals to rule out rare long packets
            assert_out_of_reach(point.delay, point.exact)
            assert point.delay.value == pytest.approx(point.exact, rel=0.035)  # 4 standard errors
        else:
            assert point.delay.converged and abs(point.z) < 4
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


def test_blockers_of_late_packets(papers, capsys):
    *rows, ldp, _, ldp_low, _, _, learnt_low = one_table(papers, "1")
    assert "does not give its sampling laws" in capsys.readouterr().out
    # The paper's point: most late packets follow a low one, which only the learnt law keeps.
    assert ldp_low.ours[2] < 0.65 < learnt_low.ours[1]
    assert [ldp.ours[0], ldp_low.ours[0]] == pytest.approx([ldp.paper, ldp_low.paper], rel=0.25)
    # To first order the tail is exp(-delay), and a cycle has 2/3 of a high packet.
    by_hand = [1e6 * 2 / 3 * math.exp(-6.913), 2 / 3]
    assert [row.exact for row in rows[3:]] == pytest.approx(by_hand, rel=0.005)
    for row in rows:
        value, low, high = row.ours
        error = (high - low) / (2 * 1.96)
        assert error < 0.2 * value
        if row.exact is None:  # the paper's run is as long, and so as noisy
            assert abs(value - row.paper) < 4 * math.sqrt(2) * error
        else:
            assert abs(value - row.exact) < 4 * error


def test_quick_eight_class_quantiles(papers):
    rows = one_table(papers, "5", "--quick")
    assert [row.setting.target for row in rows] == ["CS7", "BE"]
    for row in rows:
        assert row.exact * 1e6 == pytest.approx(row.setting.quantile[0], rel=0.003)
        assert row.switching.cycles == pytest.approx(row.setting.cycles / 100, abs=1)
        assert row.tilted.value == pytest.approx(row.exact, rel=0.025)
        assert row.switching.value == pytest.approx(row.exact, rel=0.06)
        assert 0.5 < row.tail.value / row.exact_tail < 2


def test_quick_mm1_tails(papers):
    rows = one_table(papers, "yang4", "--quick")
    assert [row.exact for row in rows] == pytest.approx(
        [1e-3] * 4 + [1e-5] * 4 + [1e-10] * 4, rel=1e-3, abs=0
    )
    for row in rows:
        assert row.ours.value / row.exact == pytest.approx(1, abs=0.2)
        if row.setting:
            assert row.ours.tilt["all"]["rate"] == pytest.approx(0.9 + row.setting.theta)

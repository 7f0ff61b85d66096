"""Runs the scripts in examples/ in their quick forms, and checks their numbers."""

import pytest

import slaq
from support.scripts import one_table, script


@pytest.fixture(scope="module")
def lab():
    return script("preemptive_lab.py")


@pytest.fixture(scope="module")
def tables():
    return script("mm1_tables.py")


@pytest.fixture(scope="module")
def papers():
    return script("paper_tables.py")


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


def test_quick_two_class_quantiles(papers, capsys):
    rows = one_table(papers, "2", "--quick")
    assert len(rows) == 10
    printed = capsys.readouterr().out
    for row in rows:
        (ours,), setting = row.ours, row.setting
        assert f"{ours.value:.3f}" in printed
        assert ours.cycles == setting.cycles
        assert row.exact == pytest.approx(papers.paper.QUANTILES[setting.target][1e-3], abs=5e-4)
        # Plain simulation sees only a few packets beyond the quantile.
        assert ours.value == pytest.approx(row.exact, rel=0.6 if row.method == "Naive" else 0.06)
        if row.method == "LDP":  # a service rate of 0.3 in place of 1
            assert ours.tilt["low"] == pytest.approx({"rate": 0.5, "theta": 0.7}, rel=1e-3)


def test_published_figures_against_exact_values(papers):
    def exact(model, target, eps):
        return slaq.quantile(model, target, eps=eps, method="exact").value

    figures = papers.paper
    misprinted = [
        (target, eps)
        for target, quantiles in figures.QUANTILES.items()
        for eps, value in quantiles.items()
        if round(exact(papers.TWO_CLASS, target, eps), 3) != value
    ]
    assert misprinted == [("low", 1e-5), ("low", 1e-10)]
    for name, expected in (("5", []), ("6", ["CS7", "CS6", "EF", "AF4"])):
        *_, rows, eps = papers.TABLES[name]
        missed = []
        for row in rows:
            value, low, high = row.quantile
            assert value == pytest.approx((low + high) / 2, abs=0.001)
            if not low <= round(exact(papers.PORT, row.target, eps) * 1e6, 3) <= high:
                missed.append(row.target)
        assert missed == expected
    heavy = papers.node({"all": figures.YANG_5_RATES}, "fifo")
    tails = slaq.tail(heavy, "all", [row.delay for row in figures.YANG_5[::3]], metric="wait")
    assert [tail.value for tail in tails] == pytest.approx([1e-3, 1e-5, 1e-10], rel=1e-3, abs=0)


@pytest.mark.parametrize("bad", ["--tables 4", "--rounds 0", "--fraction nan", "--seed -1"])
def test_paper_tables_refuses_bad_options(papers, bad, capsys):
    with pytest.raises(SystemExit):
        papers.main(bad.split())
    assert not capsys.readouterr().out

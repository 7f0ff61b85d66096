import dataclasses
from xml.etree import ElementTree

import slaq
from slaq.notebook import html_table

NAME = '<b a="1">&'
PORT = slaq.Node(
    [slaq.TrafficClass(NAME, arrivals="500 Mbps", size=slaq.Exponential(mean="1250 B"))],
    rate="1 Gbps",
)


def read(html):
    """Return the caption and the rows' cells, as a browser shows them."""
    table = ElementTree.fromstring(html.replace("<br>", "\n"))
    return table.findtext("caption"), [[cell.text for cell in row] for row in table.iter("tr")]


def test_everything_is_escaped():
    html = html_table([NAME, 1], [[NAME, None], ["a\nb", 0]], NAME)
    assert read(html) == (NAME, [[NAME, "1"], [NAME, None], ["a\nb", "0"]])


def test_estimate():
    exact = slaq.quantile(PORT, NAME, 0.999)
    _, (header, row) = read(exact._repr_html_())
    assert header == ["question", "value", "within", "method"]
    assert row[:2] == [f"sojourn of {NAME!r} at eps=0.001", "138.16 us"]

    short = slaq.quantile(PORT, NAME, eps=1e-9, method="naive", cycles=100, rng=7, workers=1)
    cells = dict(zip(*read(short._repr_html_())[1], strict=True))
    assert (cells["method"], cells["seed"]) == ("naive, NOT CONVERGED", "7")
    assert cells["warnings"].split("\n") == list(short.warnings)


def test_tail_curve():
    curve = slaq.tail_curve(PORT, NAME, eps=1e-3)
    caption, rows = read(curve._repr_html_())
    assert NAME in caption and len(rows) == 12
    assert rows[-1][:2] == ["138.16 us", "0.001"]

    empty = dict.fromkeys(("delay", "probability", "low", "high"), curve.delay[:0])
    curve = dataclasses.replace(curve, converged=False, warnings=("too short",), **empty)
    caption, rows = read(curve._repr_html_())
    assert caption.endswith("NOT CONVERGED\nwarning: too short") and len(rows) == 1


def test_simulation():
    run = slaq.simulate(PORT, packets=2000, rng=1)
    cells = dict(zip(*read(run._repr_html_())[1], strict=True))
    assert (cells["class"], cells["arrivals"], cells["drops"]) == (NAME, "2,000", "0")
    assert cells["mean sojourn"] == f"{run[NAME].mean_sojourn:.5g}"

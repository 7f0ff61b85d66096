"""A class that holds only near the rate that it was fitted at."""

import json
import pickle

import pytest

import slaq
from slaq.cli import main
from slaq.planning.remarks import remarks

PLAN = {"rng": 1, "workers": 1}
SCENARIO = """
[node]
rate = "50M"
[[class]]
name = "cam"
arrivals = "10 Mbps"
size = "1000 B"
fitted_rate = "100M"
"""


def cam(fitted_rate="100 Mbps", delay="5 ms", **keywords):
    keywords = {"arrivals": "10 Mbps", "size": slaq.Exponential(mean="1000 B"), **keywords}
    sla = slaq.SLA(delay=delay, p=0.999)
    return slaq.TrafficClass("cam", sla=sla, fitted_rate=fitted_rate, **keywords)


def about_it(warnings):
    return [text for text in warnings if "fitted_rate" in text]


@pytest.mark.parametrize(("rate", "count"), [("100M", 0), ("102M", 0), ("95M", 1), ("1G", 1)])
def test_check_warns_at_other_rates(rate, count):
    found = about_it(slaq.check(slaq.Node([cam()], rate=rate), **PLAN).warnings)
    assert len(found) == count
    assert all("'cam'" in text and "again at that rate" in text for text in found)


def test_run_warns(tmp_path, capsys):
    (path := tmp_path / "cam.toml").write_text(SCENARIO)
    main(["run", str(path), "--json", "--p", "0.99", "--workers", "1"])
    (text,) = about_it(json.loads(capsys.readouterr().out)["warnings"])
    assert "100 Mbps; at 50 Mbps" in text


def test_a_sweep_names_the_rates_that_it_tries_and_not_the_given_one():
    node = slaq.Node([cam()], rate="70M")
    (text,) = slaq.sweep(node, "rate", ["50M", "100M", "200M"], **PLAN).warnings
    assert "50 Mbps" in text and "200 Mbps" in text and "70" not in text
    assert not slaq.sweep(node, "rate", ["100M"], **PLAN).warnings


def test_size_converges_only_near_the_fitted_rate():
    # In M/M/1, 99.9% of the sojourns are within ln(1000) * 8000 / (rate - 10 Mbps).
    far = slaq.size(slaq.Node([cam()], rate="100M"), **PLAN)
    assert far.rate == pytest.approx(21.05e6, rel=0.015)
    assert not far.converged and len(about_it(far.warnings)) == 1
    near = slaq.size(slaq.Node([cam(delay="614 us")], rate="1G"), **PLAN)
    assert near.converged and not near.warnings


def test_other_traffic_is_warned_of():
    node = slaq.Node([cam()], rate="100M")
    sizing = slaq.size(node, "count", target="cam", **PLAN)
    assert not sizing.converged and "other traffic" in sizing.warnings[0]
    assert about_it(slaq.sweep(node, "load", [0.5], **PLAN).warnings)


def test_each_node_of_the_route_counts_and_so_does_a_shaper():
    hops = [slaq.Hop("access", rate="100M"), slaq.Hop("core", rate="1G")]
    (text,) = about_it(remarks(slaq.Network(hops, [cam(route=["access", "core"])])))
    assert "1 Gbps (node 'core')" in text and "access" not in text
    shaped = slaq.Node([cam(size="1 kB")], rate="100M", shaper={"rate": "40M", "burst": "1 MB"})
    assert "at 40 Mbps" in remarks(shaped)[0]


def test_it_changes_no_estimate():
    nodes = (slaq.Node([cam(fitted)], rate="50M") for fitted in (None, "100M"))
    plain, fitted = (slaq.quantile(x, "cam", 0.99, method="naive", **PLAN) for x in nodes)
    assert plain.value == fitted.value


def test_it_is_kept_by_repr_and_missing_from_old_pickles():
    item = cam()
    assert eval(repr(item), vars(slaq)) == item
    del vars(item)["fitted_rate"]
    assert pickle.loads(pickle.dumps(item)) == cam(None)


@pytest.mark.parametrize("value", [100, "5 ms", "-1 Mbps", "0 Mbps", True, [1]])
def test_it_must_be_a_bit_rate(value):
    with pytest.raises(slaq.ModelError, match="fitted_rate"):
        cam(value)

import math

import numpy as np
import pytest

import slaq
from support.ports import TWO, example, port

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize("packets", [1, 2, 1000, 50_001])
@pytest.mark.parametrize("name", ["two-class", "switch-port", "wfq-three", "pq-drr"])
def test_every_packet_is_accounted_for(name, packets, capfd):
    run = slaq.simulate(example(name), packets, rng=1)
    assert sum(item.arrivals for item in run.classes.values()) == run.packets == packets
    for item in run.classes.values():
        assert item.arrivals == item.departures + item.drops + item.present
        assert item.drops == 0 and 0 <= item.present < 100
        assert item.loss == 0 if item.arrivals else math.isnan(item.loss)
        assert item.histogram.sum() == item.departures
        assert len(item.edges) == len(item.histogram) + 1 and (np.diff(item.edges) > 0).all()
        if item.departures:
            shares = item.histogram / item.departures
            assert shares @ item.edges[:-1] <= item.mean_sojourn * (1 + 1e-12)
            assert item.mean_sojourn <= shares @ item.edges[1:] * (1 + 1e-12)
        else:
            assert math.isnan(item.mean_wait) and math.isnan(item.mean_sojourn)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(("name", "share"), [("high", 1 / 3), ("low", 2 / 3)])
def test_means_and_histogram_match_exact(name, share):
    runs = [slaq.simulate(TWO, 50_000, rng=seed)[name] for seed in range(30)]
    rows = np.array(
        [
            (
                run.arrivals / 50_000,
                run.mean_wait,
                run.mean_sojourn,
                run.histogram[run.edges[:-1] >= 4].sum() / run.departures,
            )
            for run in runs
        ]
    )
    exact = slaq.mean(TWO, name, metric="wait"), slaq.mean(TWO, name), slaq.tail(TWO, name, 4)
    errors = rows.mean(axis=0) - [share, *(item.value for item in exact)]
    assert (abs(errors) < 4.5 * rows.std(axis=0, ddof=1) / math.sqrt(len(rows))).all()


def test_bins_are_closed_on_the_right():
    summary = slaq.simulate(port([1e-9], [2]), 1000, rng=1)["0"]
    assert (summary.mean_wait, summary.mean_sojourn) == (0, 2)
    assert len(summary.histogram) == 1 and summary.edges[1] == 2


def test_seed_repeats_a_run():
    first = slaq.simulate(TWO, 1000)
    assert slaq.simulate(TWO, 1000, rng=first.seed)["low"].mean_wait == first["low"].mean_wait
    assert slaq.simulate(TWO, 1000)["low"].mean_wait != first["low"].mean_wait


@pytest.mark.parametrize("scheduler", ["fifo", "priority", "wfq", "drr"])
def test_256_classes_conserve_work(scheduler):
    run = slaq.simulate(port([0.5 / 256] * 256, [1] * 256, scheduler=scheduler), 200_000, rng=1)
    waits = sum(item.mean_wait * item.departures for item in run.classes.values())
    assert waits / run.packets == pytest.approx(0.5, rel=0.06)  # M/D/1, in any order


@pytest.mark.parametrize(
    ("name", "value"),
    [*(("packets", x) for x in (0, -1, 1.5, "9", None, 1e30)), ("rng", -1), ("model", "a.toml")],
)
def test_bad_argument(name, value):
    with pytest.raises(slaq.ModelError, match=name):
        slaq.simulate(**{"model": TWO, name: value})


def test_overload_is_refused():
    with pytest.raises(slaq.UnstableError):
        slaq.simulate(port([0.3, 2]))

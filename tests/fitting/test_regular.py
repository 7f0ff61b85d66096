"""Fitting periodic streams, and frames."""

import numpy as np
import pytest

import slaq
from slaq.fitting import fit
from slaq.fitting.batches import Port
from slaq.fitting.periods import hidden_period
from slaq.fitting.regular import fit_regular
from slaq.io import Trace
from support.fitting import RUN, calls, camera, on_off

pytestmark = pytest.mark.filterwarnings("error")


def fitted(times, sizes, rate="100 Mbps", classes=None, p=0.999):
    result = fit(Trace(times, np.broadcast_to(sizes, len(times)), classes), rate=rate, p=p, **RUN)
    return result.model.classes[0], result.quantiles[0], " ".join(result.warnings)


def regular(times):
    """The periodic streams or frames that are found, at a port that is too slow for trials."""
    times = np.sort(times)
    return fit_regular(times, np.full(len(times), 200.0), Port(1.0, np.ptp(times), np.array([])))


def test_a_camera_on_a_fast_link_is_a_batch_in_each_period():
    item, row, warnings = fitted(*camera(np.random.default_rng(1), np.full(900, 56_000), 1e10))
    assert (item.count, item.batch, warnings) == (1, 40, "")
    assert item.arrivals.period == pytest.approx(1 / 30, rel=1e-4)
    assert row.model.value == pytest.approx(56_000 * 8 / 1e8, rel=0.03)


@pytest.mark.parametrize("rate", [30e6, 100e6, 500e6])
@pytest.mark.parametrize("kind", ["steady", "short last packet", "varying", "key frames"])
def test_a_camera_gets_the_delay_and_the_load_of_its_replay(kind, rate):
    rng = np.random.default_rng(2)
    frames = {
        "steady": np.full(1200, 42_000),
        "short last packet": np.full(1200, 14_100),
        "varying": rng.lognormal(10, 0.3, 1200),
        "key frames": np.resize([120_000] + [12_000] * 29, 1200) * rng.uniform(0.8, 1.2, 1200),
    }[kind]
    item, row, _ = fitted(*camera(rng, frames, 1e9, loss=0.002), f"{rate} bps")
    assert isinstance(item.arrivals, slaq.Periodic)
    assert row.ratio == pytest.approx(1, abs=0.1)
    assert item.packet_rate * item.size.mean == pytest.approx(30 * frames.mean(), rel=0.02)


def test_a_camera_among_other_traffic():
    rng = np.random.default_rng(3)
    times, sizes = camera(rng, np.full(600, 56_000), 2e8)
    names = ["camera"] * len(times) + ["data"] * 80_000
    times, sizes = np.append(times, rng.uniform(0, 20, 80_000)), np.append(sizes, [1000] * 80_000)
    assert fitted(times, sizes, classes=names)[1].ratio == pytest.approx(1, abs=0.1)


def test_warnings_name_what_a_batch_cannot_state():
    rng = np.random.default_rng(4)
    item, _, slow = fitted(*camera(rng, np.full(600, 56_000), 2e8))
    assert item.batch in (20, 21)  # Half of a frame has left when its last packet comes.
    assert "sent at 200 Mbps" in slow and "fit again" in slow
    assert "frames vary" in fitted(*camera(rng, rng.uniform(1e4, 6e4, 600), 1e10))[2]
    assert "mean size" in fitted(*camera(rng, np.full(600, 2900), 1e10))[2]


@pytest.mark.parametrize("count", [1, 4, 30, 300])
@pytest.mark.parametrize(("jitter", "loss"), [(0, 0), (1e-4, 0.01), (1e-3, 0.002)])
def test_calls_are_counted(count, jitter, loss):
    process = regular(calls(np.random.default_rng(5), count, 6, jitter=jitter, loss=loss).round(6))
    assert (process.copies, process.batch) == (pytest.approx(count, rel=0.01), 1)
    assert process.table["period"] == pytest.approx(0.02, rel=2e-3)
    assert not process.doubts


def test_two_calls_at_any_distance():
    for phase in np.arange(0.02, 0.45, 0.03):
        assert regular((np.arange(1000)[:, None] + [0, phase]).ravel() * 0.02).copies == 2


def test_one_stream_with_much_jitter():
    process = regular(calls(np.random.default_rng(6), 1, 30, jitter=2.5e-3))
    assert (process.copies, process.table["period"]) == (1, pytest.approx(0.02, rel=1e-3))


def test_calls_whose_phases_never_meet_disagree_for_that_reason():
    phases = np.array([0, 0.1, 0.15, 0.3, 0.38, 0.6, 0.67, 0.9])
    item, _, warnings = fitted((np.arange(1500)[:, None] + phases).ravel() * 0.02, 200, "2 Mbps")
    assert item.count == 8
    assert "only the phases that the 8 periodic streams had" in warnings


def test_calls_that_end_are_kept_with_a_warning():
    rng = np.random.default_rng(7)
    process = regular(np.append(calls(rng, 16, 20), calls(rng, 4, 8)))
    assert process.copies == 20
    assert "come and go" in process.doubts[0]


def test_several_cameras():
    rng = np.random.default_rng(8)
    parts = [camera(rng, np.full(300, 14_000), 1e10)[0] for _ in range(3)]
    process = regular(np.concatenate(parts))
    assert (process.copies, process.batch) == (3, 10)


def test_poisson_batches():
    times = np.repeat(np.random.default_rng(9).exponential(5e-3, 20_000).cumsum(), 8)
    item, row, warnings = fitted(np.sort(times + np.arange(len(times)) % 8 * 1e-6), 1000)
    assert (type(item.arrivals), item.batch, warnings) == (slaq.Poisson, 8, "")
    assert item.packet_rate == pytest.approx(1600, rel=0.02)
    assert row.ratio == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("seed", range(5))
def test_random_traffic_is_neither_periodic_nor_frames(seed):
    rng = np.random.default_rng(seed)
    poisson = rng.exponential(1e-5, 10_000).cumsum()
    spurts = np.where(rng.random(10_000) < 0.02, rng.exponential(1.5, 10_000), 0) + 0.02
    for times in (
        poisson,
        poisson.round(6),
        poisson.round(4),  # A coarse clock.
        poisson + np.arange(10_000) * 12e-6,  # Spaced by a link.
        rng.gamma(10, 1e-4, 10_000).cumsum(),
        on_off(rng, 10_000, 1e3, 3e3, 20),
        on_off(rng, 10_000, 1e3, 1e6, 10),
    ):
        assert regular(times) is None
        assert hidden_period(times) is None
    assert regular(spurts.cumsum()) is None


def test_a_period_among_random_packets_is_named():
    rng = np.random.default_rng(10)
    times = np.append(calls(rng, 1, 60), rng.uniform(0, 60, 3000))
    item, _, warnings = fitted(times, 200, p=0.9)
    assert not isinstance(item.arrivals, slaq.Periodic)
    assert "repeats every 20 ms" in warnings

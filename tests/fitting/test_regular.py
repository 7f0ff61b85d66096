"""Fitting periodic streams, and frames."""

import numpy as np
import pytest

import slaq
from slaq.fitting import fit
from slaq.fitting.batches import Port
from slaq.fitting.periods import hidden_period
from slaq.fitting.regular import fit_regular
from slaq.io import Trace
from slaq.io.scenario import parse_scenario
from support.fitting import RUN, calls, camera, on_off

pytestmark = pytest.mark.filterwarnings("error")
PLAN = {"rng": 1, "workers": 1}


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


def replayed(times, sizes, rate):
    """The 99.9% sojourn at a FIFO port, by Lindley's recursion."""
    order, free, delays = np.argsort(times), 0.0, []
    for time, size in zip(times[order], sizes[order], strict=True):
        free = max(free, time) + 8 * size / rate
        delays.append(free - time)
    return np.quantile(delays, 0.999)


def test_the_frames_own_batch_is_kept_within_a_tenth():
    # A batch's delay is 1 / (1 - 29 / 30 / 11) = 1.096 times that of such a frame.
    item, _, warnings = fitted(*camera(np.random.default_rng(1), np.full(600, 42_000), 1.1e9))
    assert (item.batch, item.fitted_rate, warnings) == (30, None, "")
    assert item.arrivals.period == pytest.approx(1 / 30, rel=1e-4)


def test_a_model_without_a_fitted_rate_sizes_the_port_safely():
    times, sizes = camera(np.random.default_rng(1), np.full(600, 42_000), 1e9)
    text = fit(Trace(times, sizes), rate="100M", p=0.999, **RUN).text
    sizing = slaq.size(parse_scenario(text + 'sla = {delay = "15 ms", p = 0.999}'), **PLAN)
    assert sizing.converged and "fitted_rate" not in text
    assert replayed(times, sizes, sizing.rate) == pytest.approx(0.015, rel=0.04)


def test_a_model_that_holds_at_one_rate_does_not_size_the_port():
    times, sizes = camera(np.random.default_rng(1), np.full(600, 42_000), 1.5e8)
    text = fit(Trace(times, sizes), rate="100M", p=0.999, **RUN).text
    sizing = slaq.size(parse_scenario(text + 'sla = {delay = "5 ms", p = 0.999}'), **PLAN)
    assert replayed(times, sizes, sizing.rate) > 0.01
    assert not sizing.converged and "fitted_rate, 100 Mbps" in sizing.warnings[0]


def test_varying_frames_get_a_fitted_rate_even_if_their_own_batch_matches():
    rng = np.random.default_rng(12)
    # The longest frames are 1.5 times the mean, and a third has left when the last packet comes.
    item, _, warnings = fitted(*camera(rng, rng.integers(20, 61, 900) * 1400, 3e8))
    assert (item.batch, item.fitted_rate) == (40, 1e8)
    assert "fit again" in warnings


@pytest.mark.parametrize(("strays", "skipped"), [(0.01, 0), (0.05, 0), (0, 0.12), (0.01, 0.3)])
def test_a_camera_with_stray_packets_or_skipped_frames(strays, skipped):
    rng = np.random.default_rng(13)
    times, sizes = camera(rng, np.full(900, 42_000), 1e9)
    sent = np.repeat(rng.random(900) >= skipped, 30)
    count = round(strays * sent.sum())
    times = np.append(times[sent], rng.uniform(0, 30, count))
    sizes = np.append(sizes[sent], np.full(count, 120))
    item, row, warnings = fitted(times, sizes)
    assert (type(item.arrivals), item.count) == (slaq.Periodic, 1)
    assert item.arrivals.period == pytest.approx(1 / 30, rel=0.07)
    assert row.model.value == pytest.approx(replayed(times, sizes, 1e8), rel=0.1)
    assert ("sends nothing in" in warnings) == bool(skipped)


def test_short_frames_are_no_strays():
    rng = np.random.default_rng(14)
    frames = np.where(rng.random(900) < 0.08, 1400, 42_000)
    process = regular(camera(rng, frames, 1e9)[0])
    assert not any("between the frames" in x or "nothing" in x for x in process.doubts)


def cameras(phases, packets, jitter):
    rng = np.random.default_rng(15)
    starts = (np.arange(600) / 30 + phase + rng.normal(0, jitter, 600) for phase in phases)
    parts = (x[:, None] + np.arange(n) * 12e-6 for x, n in zip(starts, packets, strict=True))
    return np.concatenate([part.ravel() for part in parts])


@pytest.mark.parametrize(
    ("phases", "jitter"),
    [((0, 6e-4, 0.02), 2e-4), ((0, 1e-4, 0.02), 1e-5), ((0, 2e-4), 1e-4)],
)
def test_like_cameras_whose_frames_overlap(phases, jitter):
    process = regular(cameras(phases, [22] * len(phases), jitter))
    assert (process.copies, process.batch) == (len(phases), 22)
    assert process.table["period"] == pytest.approx(1 / 30, rel=1e-3)
    assert not any("vary" in text or "come and go" in text for text in process.doubts)


def test_cameras_that_always_send_together_are_one_stream():
    process = regular(cameras((0, 0, 5e-4), [22] * 3, 2e-4))
    assert (process.copies, process.batch) == (1, 66)


def test_frames_of_twice_the_length_are_not_taken_for_two():
    assert regular(cameras((0, 0.012), (22, 44), 1e-4)).copies == 2
    rng = np.random.default_rng(16)
    keyed = [camera(rng, np.resize([56_000] + [28_000] * 9, 600), 1e9)[0] for _ in range(2)]
    for count in (1, 2):
        process = regular(np.concatenate(keyed[:count]))
        assert (process.copies, process.batch) == (count, 22)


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

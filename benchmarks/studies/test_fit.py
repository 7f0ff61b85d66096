"""A fit recovers the delay of a random source from its trace."""

import numpy as np
import pytest

import slaq
from slaq.io import Trace
from support.fitting import RUN, camera, check_recovery, imix, on_off

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize("seed", range(2))
def test_recovers_a_random_on_off_source(seed):
    rng = np.random.default_rng(seed)
    size = slaq.IMIX if seed % 2 else slaq.Constant(value="1000 B")
    rate = rng.uniform(0.1, 0.7) * 1.25e8 / size.mean
    peak, burst = rate * 1.5 * 15 ** rng.random(), 2 * 20 ** rng.random()
    times = on_off(rng, 1e6, rate, peak, burst)
    trace = Trace(times, imix(rng, len(times)) if seed % 2 else np.full(len(times), 1000))
    check_recovery(trace, slaq.OnOff(rate=f"{rate} pps", peak=f"{peak} pps", burst=burst), size)


# Each gives the bytes of its frames, and the keywords of `camera`.
SENSORS = {
    "steady": lambda rng: (np.full(1800, rng.uniform(2e4, 9e4)), {}),
    "varying": lambda rng: (rng.lognormal(10.3, 0.4, 1800), {"fps": 29.97, "jitter": 1e-3}),
    "key frames": lambda rng: (
        np.resize([2e5] + [2e4] * 59, 1800) * rng.gamma(40, 1 / 40, 1800),
        {},
    ),
    "lidar": lambda rng: (rng.normal(2.5e5, 1e4, 400), {"fps": 10, "mtu": 1500}),
}


@pytest.mark.parametrize("others", [0, 0.3])
@pytest.mark.parametrize("rate", [50e6, 200e6, 600e6])
@pytest.mark.parametrize("sensor", SENSORS)
def test_a_sensor_gets_the_delay_of_its_replay(sensor, rate, others):
    rng = np.random.default_rng(11)
    frames, keywords = SENSORS[sensor](rng)
    times, sizes = camera(rng, frames, 1e9, loss=0.001, **keywords)
    count = round(others * rate / 8 / 1500 * times[-1])
    trace = Trace(
        np.append(times, rng.uniform(0, times[-1], count)),
        np.append(sizes, np.full(count, 1500)),
        ["sensor"] * len(times) + ["data"] * count,
    )
    ratio = slaq.fit(trace, rate=f"{rate} bps", p=0.999, **RUN).quantiles[0].ratio
    print(f"{sensor}, {rate / 1e6:g} Mbps, other load {others}: {ratio:.3f}")
    assert ratio == pytest.approx(1, abs=0.1)

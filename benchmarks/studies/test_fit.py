"""A fit recovers the delay of a random source from its trace."""

import numpy as np
import pytest

import slaq
from slaq.io import Trace
from support.fitting import check_recovery, imix, on_off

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

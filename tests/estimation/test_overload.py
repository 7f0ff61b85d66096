"""Classes that have a steady state on a link that has none."""

import math

import numpy as np
import pytest

import slaq
from support.ports import (
    SURE,
    assert_covers,
    assert_matches_exact,
    port,
)

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize("method", ["tilted", "naive"])
def test_stable_high_class_on_an_overloaded_link(method):
    eps = 1e-9 if method == "tilted" else 1e-2
    model = port([0.3, 2, 0.1])
    result = assert_matches_exact(slaq.quantile, model, "0", eps=eps, method=method, rtol=0.03)
    assert (result.warmup > 0) == (method == "naive")  # a probe has a window of its own


@pytest.mark.parametrize("scheduler", ["drr", "wfq"])
def test_class_within_its_share_matches_an_overloaded_trace(scheduler):
    model = port([0.3, 1.2], weights=[2, 1], scheduler=scheduler)
    rng, count = np.random.default_rng(1), 1_000_000
    times = np.cumsum(rng.exponential(1 / 1.5, count))
    ours = rng.uniform(size=count) < 0.2
    names = np.where(ours, "0", "1").tolist()
    sojourns = (slaq.replay(model, times, rng.exponential(1, count), names) - times)[ours]
    batches = np.array([np.mean(part > 6) for part in np.array_split(sojourns[1000:], 50)])
    slack = 4.3 * batches.std(ddof=1) / math.sqrt(len(batches))
    assert slack < 0.15 * batches.mean()
    for method in ("tilted", "naive"):
        result = slaq.tail(model, "0", 6, method=method, rtol=0.1, **SURE)
        assert_covers(result, batches.mean(), slack)
